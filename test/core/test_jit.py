"""What is compiled, and its cache. One that is damaged, full or cannot be written stops nothing."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from bags import cotangent, write_parameters
from probe import Probe

from cotangent_estimator.cli.compile import _every_model
from cotangent_estimator.core import jit
from cotangent_estimator.filter.records import Filter
from cotangent_estimator.models.torques.disturbance import Disturbance
from scenarios.rig import SENSORS, parameters

pytestmark = pytest.mark.skipif(not jit.is_compiling(), reason="nothing is compiled")

UNCERTAIN = {"body.inertia_std": 0.05, "gyro.scale_std": 0.01, "gyro.delay_std": 0.005, "tracker.mount_std": 0.02}

PROGRAM = """
import resource, sys
from cotangent_estimator.core.jit import compiled

if sys.argv[1:]:
    resource.setrlimit(resource.RLIMIT_FSIZE, (100, 100))
double = compiled(lambda x: 2 * x)
print(double(21), sum(double.stats.cache_hits.values()))
"""


def run(folder, *arguments):
    """The result, the number of hits in the cache, and the warnings."""
    program, root = folder / "program.py", Path(__file__).parents[2]
    if not program.exists():
        program.write_text(PROGRAM)
    path = os.pathsep.join([str(root), os.environ.get("PYTHONPATH", "")])
    settings = {**os.environ, "NUMBA_CACHE_DIR": str(folder / "cache"), "PYTHONPATH": path}
    command = [sys.executable, "-B", program, *arguments]
    done = subprocess.run(command, env=settings, capture_output=True, text=True, timeout=120, check=True)
    return (*map(int, done.stdout.split()), done.stderr)


def test_a_damaged_cache_is_made_anew(tmp_path):
    assert run(tmp_path) == (42, 0, "")
    for pattern in ("*.nbc", "*.nbi"):
        (file,) = tmp_path.rglob(pattern)
        file.write_bytes(b"")
        result, hits, warnings = run(tmp_path)
        assert (result, hits) == (42, 0) and "damaged" in warnings
    assert run(tmp_path) == (42, 1, "")


def test_a_full_disk(tmp_path):
    result, _, warnings = run(tmp_path, "full")
    assert result == 42 and "cannot be saved" in warnings


def test_nothing_is_kept_beside_the_source(tmp_path):
    (tmp_path / "cache").touch()  # a file, in which not even root can write
    assert run(tmp_path) == (42, 0, "")
    assert not list(tmp_path.rglob("*.nb?"))


KINDS = """
from cotangent_estimator.core.jit.cache import folder
from cotangent_estimator.filter import events, policy
for name in ("events", "policy.gyro", "policy.attitude", "policy.gravity"):
    print(folder(f"cotangent_estimator.filter.{name}", False))
"""


@pytest.mark.parametrize(
    ("edited", "stale"),
    [("models/sensors/gravity.py", [3]), ("filter/policy/gyro.py", [1]), ("core/so3.py", [0, 1, 2, 3])],
)
def test_an_edit_outdates_just_the_code_that_imports_it(tmp_path, edited, stale):
    shutil.copytree(Path(jit.__file__).parents[2], tmp_path / "cotangent_estimator")

    def folders():
        done = subprocess.run([sys.executable, "-c", KINDS], cwd=tmp_path, capture_output=True, text=True, check=True)
        return done.stdout.splitlines()

    before = folders()
    with (tmp_path / "cotangent_estimator" / edited).open("a") as file:
        file.write("# edited\n")
    assert [k for k, (old, new) in enumerate(zip(before, folders(), strict=True)) if old != new] == stale


def compiled_file(path, given):
    file = write_parameters(path, given)
    assert cotangent("compile", "--params", file) == 0
    return file


def loaded_by(file):
    """The functions that an Estimator takes from the cache. It must compile none."""
    program = f"from cotangent_estimator import Estimator; Estimator({str(file)!r})"
    settings = {**os.environ, "NUMBA_DEBUG_CACHE": "1"}
    log = subprocess.run(
        [sys.executable, "-c", program], env=settings, capture_output=True, text=True, check=True
    ).stdout
    assert "saved" not in log
    return set(re.findall(r"data loaded from .*/(\w+\.\w+)-", log))


@pytest.mark.parametrize(("stds", "more"), [({}, set()), (UNCERTAIN, {"attitude.measure"})], ids=["exact", "uncertain"])
def test_only_the_configured_kinds_are_loaded_and_compile_has_cached_them(tmp_path, stds, more):
    file = compiled_file(tmp_path / "a.yaml", parameters("gyro", "tracker", body__disturbance_std=0.1, **stds))
    usual = {"events.insert", "events.run", "gyro.update", "attitude.update", "disturbance.exert"}
    usual |= {"predict.pass_time", "step.apply_event", "summary.summarise"}
    usual |= {"filtering.pass_time", "filtering.apply_event", "filtering.summarise"}
    assert loaded_by(file) == usual | more


def test_compile_without_a_file_covers_uncertain_parameters(tmp_path):
    given = parameters(*SENSORS, **{f"{name}.mount_std": 0.01 for name in SENSORS})
    needed = loaded_by(compiled_file(tmp_path / "uncertain.yaml", given))
    assert needed <= loaded_by(compiled_file(tmp_path / "every.yaml", _every_model()))


@pytest.mark.skipif(os.environ.get("NUMBA_BOUNDSCHECK") != "1", reason="indices are checked with NUMBA_BOUNDSCHECK=1")
def test_a_wrong_index_in_a_kind_s_code_is_raised():
    probe = Probe({"body.inertia": 1.0, "body.disturbance_std": 1.0})
    Disturbance(Filter(probe.space).dynamics.torques.model).disturbance = 100
    with pytest.raises(IndexError):
        probe.step(0.01)
