"""`cotangent demo`, which starts both nodes in a domain and a namespace of its own."""

import re
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

from matplotlib.image import imread
from ros_harness import DEADLINE, environment, warm_up


def test_the_demo_ends_by_itself_with_a_plot(tmp_path: Path) -> None:
    warm_up()
    command = [sys.executable, "-m", "cotangent_estimator.cli", "demo", "--duration", "2.5"]
    env = {**environment(), "ROS_LOG_DIR": str(tmp_path / "log")}
    with subprocess.Popen(command, cwd=tmp_path, env=env, stdout=subprocess.PIPE, text=True) as demo:
        try:
            output, _ = demo.communicate(timeout=3 * DEADLINE)
        finally:
            demo.terminate()  # not a kill, so that it ends its nodes
    assert demo.returncode == 0
    assert all(word in output for word in ("estimate", "truth", "±3σ", "cotangent_demo.png"))
    inside = re.search(r"inside ±3σ ([\d.]+)%", output)
    assert inside
    assert float(inside[1]) > 90
    assert imread(tmp_path / "cotangent_demo.png").std() > 0
    for arguments in Path("/proc").glob("[0-9]*/cmdline"):
        with suppress(OSError):
            assert f"__ns:=/demo_{demo.pid}\0".encode() not in arguments.read_bytes(), "a node outlived the demo"
