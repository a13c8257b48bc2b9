"""`cotangent demo`, which starts both nodes in a domain and a namespace of its own."""

import re
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import numpy as np
from matplotlib.image import imread
from ros_harness import DEADLINE, environment, node_server

from cotangent_estimator.nodes.demo.plot import Moment, figure_of


def test_the_demo_shows_an_outage_and_ends_by_itself_with_a_plot(tmp_path: Path) -> None:
    node_server()  # which compiles
    command = [sys.executable, "-m", "cotangent_estimator.cli", "demo", "--duration", "10.5"]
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
    # Without a terminal it prints a table every 2 s. The sensors are out from 4 s to 9 s.
    tables = re.findall(r"t = +([\d.]+) s +(\w+).*?roll ° +(\S+) +(\S+) +(\S+)", output, re.DOTALL)
    before, during, after = (min(tables, key=lambda table: abs(float(table[0]) - time)) for time in (2, 8, 10))
    assert (before[1], during[1], after[1]) == ("ok", "coasting", "ok"), output
    estimate, truth, bound = map(float, during[2:])
    assert bound > 3 * max(float(before[4]), float(after[4]))
    assert abs(truth - estimate) < bound
    assert imread(tmp_path / "cotangent_demo.png").std() > 0
    for arguments in Path("/proc").glob("[0-9]*/cmdline"):
        with suppress(OSError):
            assert f"__ns:=/demo_{demo.pid}\0".encode() not in arguments.read_bytes(), "a node outlived the demo"


def test_a_wide_start_does_not_set_the_plot_s_scale() -> None:
    zero = np.zeros(6)
    moments = [Moment(0.1 * k, "ok", zero, zero, zero, np.full(6, 2.0 if k else 300.0)) for k in range(30)]
    assert all(2 < axis.get_ylim()[1] < 3 for axis in figure_of(moments).axes[3:])
    assert figure_of(moments[:1]).axes[3].get_ylim()[1] > 300  # unless the start is all there is
