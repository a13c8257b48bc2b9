"""A package that is missing, too old or built for another NumPy gives one line with the cure, by every way in."""

import os
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pytest

from cotangent_estimator.core.dependencies import BrokenInstall, explained_imports

ROOT = Path(__file__).parents[2]
PIN = f"numpy=={np.__version__}"


@pytest.mark.parametrize(
    ("statement", "source", "words"),
    [
        ("import old", "import numpy; numpy.no_longer_there", f"--upgrade old {PIN}`"),
        (
            "import old",
            "raise ValueError('numpy.dtype size changed. Expected 96')",
            "(ValueError: numpy.dtype size changed)",
        ),
        ("import old", "import its_own_dependency", f"--upgrade old {PIN}`"),
        ("from old import Reader", "", f"--upgrade old {PIN}`"),
        ("import absent.inner", "", f"--upgrade absent {PIN}`"),
        ("from backports import absent", "", f"--upgrade backports.zstd rosbags {PIN}`"),
        ("import absent_msgs.msg", "", "source your ROS 2"),
    ],
)
def test_the_cure_names_the_package_that_we_asked_for(tmp_path, monkeypatch, statement, source, words):
    (tmp_path / "old.py").write_text(source)
    monkeypatch.syspath_prepend(tmp_path)
    with pytest.raises(BrokenInstall) as raised, explained_imports():
        exec(statement, {})
    sys.modules.pop("old", None)
    assert words in str(raised.value)


def test_any_other_error_passes():
    with pytest.raises(np.linalg.LinAlgError), explained_imports():
        np.linalg.inv(np.zeros((2, 2)))
    with pytest.raises(ModuleNotFoundError), explained_imports():
        import cotangent_estimator.absent  # noqa: F401


@pytest.mark.parametrize(
    ("arguments", "status"),
    [
        (["-m", "cotangent_estimator.cli", "check", "config/imu_only.yaml"], 2),
        (["-m", "cotangent_estimator.nodes.main", "estimator"], 2),
        (["-c", "try: from cotangent_estimator import Estimator\nexcept ImportError as e: exit(f'error: {e}')"], 1),
    ],
    ids=["command", "node", "Python"],
)
def test_ubuntu_s_transforms3d_beside_a_newer_numpy(tmp_path, arguments, status):
    if "estimator" in arguments and not find_spec("rclpy"):
        pytest.skip("needs ROS 2")
    (tmp_path / "transforms3d.py").write_text(
        "raise AttributeError(\"module 'numpy' has no attribute 'float'.\\nMore\")"
    )
    env = dict(os.environ, PYTHONPATH=os.pathsep.join([str(tmp_path), os.environ.get("PYTHONPATH", "")]))
    done = subprocess.run(
        [sys.executable, *arguments], cwd=ROOT, env=env, capture_output=True, text=True, timeout=60, check=False
    )
    (line,) = done.stderr.splitlines()
    assert done.returncode == status and line.startswith("error: transforms3d") and f"transforms3d {PIN}" in line
