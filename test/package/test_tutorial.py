"""Runs the `bash` blocks of docs/tutorial.md as they are written. Those that need ROS are marked `sh`."""

import json
import os
import re
import shlex
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from cotangent_estimator.parameters import parameter_file

ROOT = Path(__file__).resolve().parents[2]


def test_the_tutorial_ends_with_an_honest_file(tmp_path):
    blocks = re.findall(r"^```bash\n(.*?)^```", (ROOT / "docs" / "tutorial.md").read_text(), re.DOTALL | re.MULTILINE)
    command = f'cotangent() {{ {shlex.quote(sys.executable)} -m cotangent_estimator.cli "$@"; }}\n'
    script = command + "".join(blocks)
    script += "cotangent replay second_flight --params robot.yaml --no-report --output with_every_sensor\n"
    path = os.pathsep.join(filter(None, [str(ROOT), os.environ.get("PYTHONPATH")]))
    done = subprocess.run(
        ["bash", "-ec", script],
        cwd=tmp_path,
        env={**os.environ, "PYTHONPATH": path},
        capture_output=True,
        text=True,
        check=False,
    )
    assert done.returncode == 0, done.stderr
    truth, tuned = (parameter_file.load(tmp_path / name) for name in ("truth.yaml", "robot.yaml"))
    inertia = truth.rigid_body.inertia
    assert np.linalg.norm(tuned.rigid_body.inertia - inertia) < 0.03 * np.linalg.norm(inertia)
    assert tuned.torque.delay == pytest.approx(0.03, abs=0.002)
    assert 4.5 < json.loads((tmp_path / "with_every_sensor" / "summary.json").read_text())["nees"] < 8
    # Three outages are three draws of the error, so they get the verdict's wider band.
    assert json.loads((tmp_path / "result" / "summary.json").read_text())["verdict"]["word"] == "honest"
