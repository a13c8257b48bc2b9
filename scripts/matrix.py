"""Runs the tests on each supported platform, each in a venv of its own, and prints one table.

    python3 scripts/matrix.py [--full] [ENTRY...]

The venvs stay under .venv/ and use the checkout in place, so a later run tests the code as it then is.
The exit status is 0 only if every entry ran and passed.
"""

import argparse
import fcntl
import json
import os
import shutil
import subprocess
import sys
import time
from datetime import date
from pathlib import Path
from typing import NamedTuple
from xml.etree import ElementTree

from environment import ROOT, TEST, SetupError, check_platform, once, pip_install, run, sourced_ros, variables

PYTHONS = ("3.14", "3.13", "3.12", "3.11", "3.10")  # those that the ROS wheels are built for, newest first
UBUNTU_22 = ("numpy==1.21.5", "scipy==1.8.0", "matplotlib==3.5.1", "rich==11.2.0", "numba==0.55.1", "pandas==1.3.5")
# matplotlib 3.6 has no wheel for Python 3.12. colcon brings that coverage.
UBUNTU_24 = ("numpy==1.26.4", "scipy==1.11.4", "matplotlib==3.7.5", "coverage==7.4.4", "pandas==2.1.4")


class Entry(NamedTuple):
    wheels: str
    pythons: tuple[str, ...]  # the first that is found
    pins: tuple[str, ...] = ()
    newest_numpy: bool = False
    numba: bool = True


ENTRIES = {
    "jazzy": Entry("jazzy", ("3.12",), UBUNTU_24),
    "kilted": Entry("kilted", ("3.12",), UBUNTU_24),
    "oldest": Entry("jazzy", ("3.10",), UBUNTU_22),  # Humble's libraries; its rclpy has no wheels
    "newest": Entry("jazzy", PYTHONS, newest_numpy=True),
    "no-numba": Entry("jazzy", PYTHONS, numba=False),
}

# pytest fails on a name that it cannot find, so a renamed test does not drop out unseen.
QUICK_UNCOMPILED = (
    "parameters/test_parameters.py",
    "io/test_flat.py",
    "io/test_tables.py",
    "core/test_group.py",
    "core/test_moments.py::test_rates_match_the_reference",
    "filter/test_propagation.py::test_papers_trajectories_match_the_reference",
    "filter/test_propagation.py::test_one_long_call_equals_many_short_ones",
    "estimation/test_estimator.py::test_it_equals_propagate_with_each_torque_held",
    "parameters/test_examples.py::test_it_passes_check_without_a_warning",
    "parameters/test_examples.py::test_the_quadrotor_s_commented_sensors_work",
    "estimation/test_time.py::test_a_loop_restarts_once_and_its_straggler_is_dropped",
    "estimation/test_time.py::test_a_clock_set_six_years_ahead_is_not_integrated",
    "replay/test_replay.py::test_the_files_hold_the_estimators_own_numbers",
    "comparison/test_compare.py::test_the_command_writes_its_two_files_and_overwrites_nothing",
    "nodes/test_estimator_node.py::test_simulated_time",
    "nodes/test_simulator_node.py::test_an_estimator_follows_the_simulator_on_its_clock",
)
SMOKE = (
    *QUICK_UNCOMPILED,
    "estimation/test_time.py",
    "replay/test_replay.py::test_torque_comes_from_any_type_and_field",
    "parameters/test_examples.py::test_its_nees_is_honest[satellite]",
    "cli/test_workflow.py",
    "core/test_jit.py",
    "package/test_dependencies.py",
    "io/test_mounts.py",
    "io/test_recordings.py::test_a_ulogs_nested_types_dropouts_and_appended_data",
    "nodes/test_estimator_node.py::test_outputs_on_the_wall_clock",
    "nodes/test_sensor_nodes.py",
)

_VERSIONS = """
import json, platform
from importlib.metadata import version
import numpy, rclpy.node, scipy
from cotangent_estimator.core.jit import is_compiling
numba = version("numba") if is_compiling() else "none"
print(json.dumps([platform.python_version(), numpy.__version__, scipy.__version__, numba, version("ros-rclpy")]))
"""
HEADINGS = ("entry", "Python", "NumPy", "SciPy", "numba", "rclpy", "result", "")
PASSED, FAILED, NOT_RUN = "passed", "FAILED", "COULD NOT RUN"


def output_of(command, env=None):
    """None unless the command succeeds."""
    done = subprocess.run(command, env=env, cwd=ROOT, capture_output=True, text=True, check=False)
    return None if done.returncode else done.stdout.strip()


def find_python(releases):
    """The path and the full version of the first of these releases that is on PATH or in pyenv."""
    pyenv = Path(os.environ.get("PYENV_ROOT") or Path.home() / ".pyenv") / "versions"
    for release in releases:
        name = f"python{release}"
        for python in filter(None, [shutil.which(name), *sorted(pyenv.glob(f"{release}.*/bin/{name}"))]):
            # pyenv has a shim on PATH for every release, which fails unless that one is selected.
            if version := output_of([python, "-c", "import sys; print(sys.version)"]):
                return python, version
    raise SetupError(f"no {' or '.join(f'python{release}' for release in releases)} on PATH or in pyenv")


def prepare(name, entry):
    """Brings the entry's venv up to date, and returns it with its variables."""
    if ros := sourced_ros():
        raise SetupError(f"ROS 2 ({ros}) is sourced, and the wheels must not mix with it: use a shell with no ROS")
    check_platform(None)
    python, version = find_python(entry.pythons)
    folder, wheels = ROOT / ".venv" / f"matrix-{name}", ROOT / "requirements" / f"ros-{entry.wheels}.txt"
    env = variables(folder, None)
    env.pop("NUMBA_DISABLE_JIT", None)

    def create():
        shutil.rmtree(folder, ignore_errors=True)
        run([python, "-m", "venv", folder], env, f"{python} cannot make a venv")
        pip_install(folder, env, "--editable", ROOT, "-r", wheels, "-r", TEST, *entry.pins)
        if not entry.numba:
            uninstall = [folder / "bin" / "python", "-m", "pip", "uninstall", "--quiet", "--yes", "numba", "llvmlite"]
            run(uninstall, env, "pip cannot remove numba")

    def upgrade():
        pip_install(folder, env, "--upgrade", "numba", "scipy", "matplotlib", "pandas")
        pip_install(folder, env, "--upgrade", "numpy")  # alone, or numba's upper bound would hold it back unseen

    inputs = [str(ROOT), version, entry, *(source.read_bytes() for source in (ROOT / "setup.py", wheels, TEST))]
    once(folder / "package.done", inputs, f"the entry {name}", create)
    if entry.newest_numpy:
        once(folder / "numpy.done", date.today(), "today's NumPy", upgrade)
    return folder, env


def selection(entry, full):
    """What the tests are called in the table, and pytest's arguments for them."""
    if full and entry.numba:
        return "all tests", []
    label, names = ("smoke set", SMOKE) if entry.numba else ("uncompiled set", QUICK_UNCOMPILED)
    return label, [f"test/{name}" for name in names if "::" not in name or name.partition("::")[0] not in names]


def counts(report):
    """The numbers of tests that passed, failed and were skipped."""
    cases = [{child.tag for child in case} for case in ElementTree.parse(report).iter("testcase")]
    failed = sum(bool(tags & {"failure", "error"}) for tags in cases)
    skipped = sum("skipped" in tags for tags in cases)
    return len(cases) - failed - skipped, failed, skipped


def row_of(name, full):
    entry, unknown = ENTRIES[name], ["-"] * 5
    try:
        folder, env = prepare(name, entry)
    except (SetupError, OSError) as error:
        return [name, *unknown, NOT_RUN, str(error)]
    python, report = folder / "bin" / "python", folder / "report.xml"
    # Without this check, an rclpy that does not load could pass as skipped tests.
    probe = subprocess.run([python, "-c", _VERSIONS], env=env, cwd=ROOT, stdout=subprocess.PIPE, check=False)
    if probe.returncode:
        return [name, *unknown, FAILED, "rclpy or the package does not load, as it says above"]
    versions = json.loads(probe.stdout)
    if (versions[3] != "none") != entry.numba:
        return [name, *versions, FAILED, "numba does not load, as it says above" if entry.numba else "numba is present"]
    env["NUMBA_CACHE_DIR"] = str(folder.parent / "matrix-cache")
    if entry.numba and subprocess.call([python, "-m", "cotangent_estimator.cli", "compile"], env=env, cwd=ROOT):
        return [name, *versions, FAILED, "the kernels do not compile, as it says above"]
    label, tests = selection(entry, full)
    report.unlink(missing_ok=True)
    start = time.monotonic()
    options = ["-q", "--disable-warnings", "-n", "2", "--dist", "loadfile", f"--junitxml={report}"]
    status = subprocess.call([python, "-m", "pytest", *options, *tests], env=env, cwd=ROOT)
    if status not in (0, 1) or not report.exists():
        return [name, *versions, FAILED, f"pytest ended with status {status}; is a listed test gone?"]
    passed, failed, skipped = counts(report)
    detail = f"{label}: {passed} passed, {failed} failed, {skipped} skipped in {time.monotonic() - start:.0f} s"
    return [name, *versions, PASSED if passed and not status else FAILED, detail]


def main():
    parser = argparse.ArgumentParser(prog="make matrix", description=__doc__.splitlines()[0])
    parser.add_argument("entries", nargs="*", metavar="ENTRY", help=f"{', '.join(ENTRIES)}; by default all")
    parser.add_argument("--full", action="store_true", help="every test, in the entries that have numba")
    arguments = parser.parse_intermixed_args()
    for name in arguments.entries:
        if name not in ENTRIES:
            parser.error(f"{name} is no entry; give any of {', '.join(ENTRIES)}")
    rows = []
    (ROOT / ".venv").mkdir(exist_ok=True)
    with open(ROOT / ".venv" / "matrix-lock", "w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)  # a second run waits for the first
        for name in arguments.entries or ENTRIES:
            print(f"\n=== {name}", flush=True)
            rows.append(row_of(name, arguments.full))
    widths = [max(map(len, column)) for column in zip(HEADINGS, *rows, strict=True)]
    print()
    for row in (HEADINGS, *rows):
        print("  ".join(cell.ljust(width) for cell, width in zip(row, widths, strict=True)).rstrip())
    return any(row[-2] != PASSED for row in rows)


if __name__ == "__main__":
    try:
        sys.exit(main())
    except KeyboardInterrupt:
        sys.exit("interrupted")
