"""What pip and colcon install, built from a copy of the checkout."""

import configparser
import email
import os
import re
import shutil
import subprocess
import sys
import zipfile
from importlib.util import find_spec
from pathlib import Path

import pytest

pytestmark = pytest.mark.skipif(
    not (find_spec("setuptools") and find_spec("pip")), reason="building the package needs setuptools and pip"
)

ROOT = Path(__file__).resolve().parents[2]
NAME = "cotangent_estimator"
EXECUTABLES = {
    "cotangent": f"{NAME}.cli.main:main",
    "estimator_node": f"{NAME}.nodes.main:estimator",
    "imu_filter_node": f"{NAME}.nodes.main:imu_filter",
    "simulator_node": f"{NAME}.nodes.main:simulator",
}


def run(*command, **options):
    done = subprocess.run(command, capture_output=True, text=True, timeout=300, check=False, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def files_under(folder):
    found = (path for path in (ROOT / folder).rglob("*") if path.is_file())
    return {path.relative_to(ROOT).as_posix() for path in found if "__pycache__" not in path.parts}


@pytest.fixture(scope="module")
def source(tmp_path_factory):
    copy = tmp_path_factory.mktemp("source")
    for folder in (NAME, "config", "launch", "resource", "rviz", "scripts"):
        shutil.copytree(ROOT / folder, copy / folder, ignore=shutil.ignore_patterns("__pycache__"))
    for file in ("LICENSE", "MANIFEST.in", "package.xml", "pyproject.toml", "setup.py"):
        shutil.copy(ROOT / file, copy)
    return copy


@pytest.fixture(scope="module")
def wheel(source, tmp_path_factory):
    """Built by way of the source distribution, so that what that leaves out is missed too."""
    dist = tmp_path_factory.mktemp("dist")
    run(sys.executable, "setup.py", "sdist", "--dist-dir", dist, cwd=source)
    (sdist,) = dist.iterdir()
    run(sys.executable, "-m", "pip", "wheel", "--no-deps", "--no-cache-dir", "--wheel-dir", dist, sdist)
    (built,) = dist.glob("*.whl")
    return built


@pytest.fixture(scope="module")
def pip_prefix(wheel, tmp_path_factory):
    prefix = tmp_path_factory.mktemp("pip")
    options = ["--no-deps", "--no-index", "--ignore-installed", "--prefix", prefix]
    run(sys.executable, "-m", "pip", "install", *options, wheel)
    return prefix


@pytest.fixture(scope="module")
def colcon_prefix(source, tmp_path_factory):
    """Installed by the command that colcon runs for an ament_python package."""
    prefix = tmp_path_factory.mktemp("colcon")
    options = ["--prefix", prefix, "--record", prefix / "log", "--single-version-externally-managed"]
    run(sys.executable, "setup.py", "install", *options, cwd=source)
    return prefix


@pytest.fixture(params=["pip_prefix", "colcon_prefix"])
def prefix(request):
    return request.getfixturevalue(request.param)


def metadata(wheel, file):
    with zipfile.ZipFile(wheel) as archive:
        (name,) = (name for name in archive.namelist() if name.endswith(f".dist-info/{file}"))
        return archive.read(name).decode()


def test_the_wheel_holds_the_whole_package_and_no_other(wheel):
    with zipfile.ZipFile(wheel) as archive:
        names = {name for name in archive.namelist() if not name.startswith(f"{NAME}-")}
    assert names == files_under(NAME)
    assert {f"{NAME}/py.typed", f"{NAME}/nodes/demo/demo.yaml"} <= names


def test_the_wheel_declares_the_entry_points(wheel):
    entry_points = configparser.ConfigParser()
    entry_points.read_string(metadata(wheel, "entry_points.txt"))
    assert dict(entry_points["console_scripts"]) == EXECUTABLES


def test_a_plain_install_brings_what_the_offline_commands_need_and_no_ros(wheel):
    required = email.message_from_string(metadata(wheel, "METADATA")).get_all("Requires-Dist")
    plain = {re.match(r"[\w-]+", line)[0].lower() for line in required if "extra" not in line}
    assert plain >= {
        "matplotlib",
        "mcap",
        "numba",
        "numpy",
        "orjson",
        "pandas",
        "pymavlink",
        "pyulog",
        "pyyaml",
        "rich",
        "rosbags",
        "scipy",
    }
    assert not [name for name in plain if name.startswith(("ros-", "rclpy"))]


def test_after_colcon_no_requirement_can_stop_an_executable(colcon_prefix):
    (requires,) = colcon_prefix.rglob("requires.txt")
    assert requires.read_text().strip().startswith("[test]")


def test_ros_finds_the_package_its_launch_files_and_its_examples(prefix):
    (marker,) = prefix.rglob(f"share/ament_index/resource_index/packages/{NAME}")
    share = marker.parents[3] / NAME
    for file in {
        "package.xml",
        "config/paper.yaml",
        *files_under("config"),
        *files_under("launch"),
        *files_under("rviz"),
    }:
        assert (share / file).read_bytes() == (ROOT / file).read_bytes()


def test_each_executable_is_both_on_the_path_and_where_ros_looks(prefix, tmp_path):
    (libexec,) = prefix.rglob(f"lib/{NAME}")
    for name in EXECUTABLES:
        assert os.access(libexec / name, os.X_OK)
        assert os.access(libexec.parents[1] / "bin" / name, os.X_OK)

    (site,) = prefix.rglob("*-packages")
    env = dict(os.environ, PYTHONPATH=str(site))
    assert "replay" in run(libexec / "cotangent", "--help", cwd=tmp_path, env=env)
