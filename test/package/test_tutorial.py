"""Runs the `bash` blocks of docs/tutorial.md as they are written. Those that need ROS are marked `sh`."""

import json
import re
import shlex
import subprocess
from pathlib import Path

import numpy as np
import pytest
from bags import cotangent

from cotangent_estimator.parameters import parameter_file

ROOT = Path(__file__).resolve().parents[2]


def test_the_tutorial_ends_with_an_honest_file(tmp_path, monkeypatch):
    """Our own commands run in this process, which has the compiled code loaded."""
    blocks = re.findall(r"^```bash\n(.*?)^```", (ROOT / "docs" / "tutorial.md").read_text(), re.DOTALL | re.MULTILINE)
    script = (
        "".join(blocks) + "cotangent replay second_flight --params robot.yaml --no-report --output with_every_sensor\n"
    )
    monkeypatch.chdir(tmp_path)
    for part in filter(str.strip, re.split(r"^(cotangent .*)$", script, flags=re.MULTILINE)):
        if part.startswith("cotangent "):
            assert cotangent(*shlex.split(part, comments=True)[1:]) == 0, part
        else:
            subprocess.run(["bash", "-ec", part], check=True)
    truth, tuned = (parameter_file.load(tmp_path / name) for name in ("truth.yaml", "robot.yaml"))
    inertia = truth.rigid_body.inertia
    assert np.linalg.norm(tuned.rigid_body.inertia - inertia) < 0.03 * np.linalg.norm(inertia)
    assert tuned.torque.delay == pytest.approx(0.03, abs=0.002)
    assert 4.5 < json.loads((tmp_path / "with_every_sensor" / "summary.json").read_text())["nees"] < 8
    # Three outages are three draws of the error, so they get the verdict's wider band.
    assert json.loads((tmp_path / "result" / "summary.json").read_text())["verdict"]["word"] == "honest"
