"""What is compiled, and its cache. One that is damaged, full or cannot be written stops nothing."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from bags import cotangent, write_parameters
from probe import Probe
from scipy.spatial.transform import Rotation

from cotangent_estimator.cli.compile import _every_sensor, _every_torque
from cotangent_estimator.core import jit
from cotangent_estimator.core.algebra import EYE, ONES
from cotangent_estimator.core.moments import Blocks
from cotangent_estimator.core.so3 import IDENTITY, Quat
from cotangent_estimator.filter.records import Filter
from cotangent_estimator.models.torques import TORQUES
from cotangent_estimator.models.torques.disturbance import Disturbance
from cotangent_estimator.parameters.config import parse
from scenarios.rig import SENSORS, parameters

pytestmark = pytest.mark.skipif(not jit.is_compiling(), reason="nothing is compiled")

UNCERTAIN = {"body.inertia_std": 0.05, "gyro.scale_std": 0.01, "gyro.delay_std": 0.005, "tracker.mount_std": 0.02}

PROGRAM = """
from cotangent_estimator.core.algebra import EYE, Vec, norm
from cotangent_estimator.core.jit import compiled

double = compiled(lambda x: norm(2.0 * EYE @ Vec(x, 0.0, 0.0)))
print(round(double(21.0)), sum(double.stats.cache_hits.values()) if hasattr(double, "stats") else -1)
"""
QUICKLY = "import gc; gc.disable()\n{}\ngc.freeze()"  # collecting garbage is a third of a short program
COMPILED, LOADED, UNCOMPILED = (42, 0), (42, 1), (42, -1)


def run(folder, first=""):
    """The result with the number of hits in the cache, and the warnings. `first` is code that sets the scene."""
    (folder / "program.py").write_text(PROGRAM)
    path = os.pathsep.join([str(folder), str(Path(__file__).parents[2]), os.environ.get("PYTHONPATH", "")])
    settings = {**os.environ, "NUMBA_CACHE_DIR": str(folder / "cache"), "PYTHONPATH": path}
    command = [sys.executable, "-B", "-c", QUICKLY.format(f"{first}\nimport program")]
    done = subprocess.run(command, env=settings, capture_output=True, text=True, timeout=120, check=False)
    assert done.returncode == 0, done.stderr
    return tuple(map(int, done.stdout.split())), done.stderr


@pytest.fixture(scope="module")
def first_run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("first")
    assert run(folder) == (COMPILED, "")
    return folder


@pytest.fixture
def cached(first_run, tmp_path):
    """A copy, so the program has another path and another time of change, as in an image's layer."""
    shutil.copytree(first_run / "cache", tmp_path / "cache")
    return tmp_path


def test_a_damaged_cache_is_made_anew(cached):
    for pattern in ("*.nbc", "*.nbi"):
        (file,) = cached.rglob(pattern)
        file.write_bytes(b"")
        result, warnings = run(cached)
        assert result == COMPILED and "damaged" in warnings
    assert run(cached) == (LOADED, "")


def test_a_full_disk(cached):
    next(cached.rglob("*.nbc")).unlink()
    result, warnings = run(cached, "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (100, 100))")
    assert result == COMPILED and "cannot be saved" in warnings


# A mode would not bind root.
READ_ONLY = """
import os, sys
def refuse(event, arguments):
    if event == "os.mkdir" or event == "open" and arguments[2] & (os.O_WRONLY | os.O_RDWR):
        if str(arguments[0]).startswith(os.environ["NUMBA_CACHE_DIR"]):
            raise OSError(30, "Read-only file system")
sys.addaudithook(refuse)
"""


def test_a_read_only_cache_is_read_and_what_it_lacks_is_named(cached):
    assert run(cached, READ_ONLY) == (LOADED, "")
    next(cached.rglob("*.nbi")).unlink()
    result, warnings = run(cached, READ_ONLY)
    assert result == COMPILED and "cannot be saved (Read-only file system)" in warnings
    assert not list(cached.rglob("*.nbi"))  # nor beside the source


def test_a_coverage_that_numba_cannot_use(cached):
    (cached / "coverage.py").write_text("import types")  # as before 7.6.1, it has no `types.Tracer`
    assert run(cached, "import coverage, program, sys; assert sys.modules['coverage'] is coverage") == (LOADED, "")


def test_a_numba_for_another_numpy(cached):
    (cached / "numba.py").write_text("raise SystemError('initialization of _internal failed')")
    result, warnings = run(cached)
    (line,) = warnings.splitlines()
    assert result == UNCOMPILED and "SystemError" in line and f"'numba!=0.58.0' numpy=={np.__version__}" in line


@pytest.mark.parametrize(
    ("change", "expected", "words"),
    [
        ("rename(codegen.CPUCodeLibrary, '_optimize_final_module')", COMPILED, "three times as long"),
        ("codegen.JITCodeLibrary.__init__ = only_numba_s", COMPILED, "three times as long"),
        ("del caching.CompileResultCacheImpl", COMPILED, "each start compiles"),
        ("del imputils.lower_setattr_generic", UNCOMPILED, "runs uncompiled"),
        ("codegen.JITCodeLibrary.get_pointer_to_function = None", UNCOMPILED, "runs uncompiled"),
    ],
    ids=["renamed method", "other signature", "cache", "renamed function", "no address"],
)
def test_a_numba_that_has_changed_inside_gives_the_same_result_and_one_line(tmp_path, change, expected, words):
    scene = """
from numba.core import caching, codegen, imputils
from numba.experimental import jitclass
init = codegen.JITCodeLibrary.__init__
def rename(cls, name):
    method = getattr(cls, name)
    delattr(cls, name)
    cls.__getattr__ = lambda self, wanted: method.__get__(self) if wanted == name else self.__getattribute__(wanted)
def only_numba_s(self, *arguments):
    init(self, *arguments) if type(self) is codegen.JITCodeLibrary else init(self)
"""
    result, warnings = run(tmp_path, scene + change)
    (line,) = warnings.splitlines()
    assert result == expected and words in line


WRONG = (
    "m * 2; m * 2.0; v * 2; m * m; m * v; v * m; v + m; m - v; v + 1.0; v @ m; m @ q; q @ m; q + q; 2 * q; q * 2; v / v"
)


@pytest.mark.parametrize("expression", [*WRONG.split("; "), "b * 2", "b + m", "b @ v"])
def test_an_operator_refuses_a_wrong_operand(expression):
    with pytest.raises(TypeError, match="is not defined between"):
        eval(expression, {"m": EYE, "v": ONES, "q": IDENTITY, "b": Blocks(EYE, EYE, EYE, EYE)})


def test_components_may_be_arrays():
    turns = Rotation.random(5, 0)
    np.testing.assert_allclose(np.column_stack(Quat(*turns.as_quat().T) @ ONES), turns.apply(ONES), atol=1e-15)


def test_compiled_it_names_the_line():
    with pytest.raises(Exception, match=r"(?s)a number goes on the left.*test_jit\.py"):
        jit.compiled(lambda: EYE * 2.0)()


KINDS = """
from cotangent_estimator.core.jit.cache import folder
import cotangent_estimator.filter.timeline.timeline
for name in ("timeline.events", "monitor.policy.gyro", "monitor.policy.attitude", "monitor.policy.gravity"):
    print(folder(f"cotangent_estimator.filter.{name}"))
"""


def test_an_edit_outdates_just_the_code_that_imports_it(tmp_path):
    shutil.copytree(Path(jit.__file__).parents[2], tmp_path / "cotangent_estimator")

    def folders():
        done = subprocess.run(
            [sys.executable, "-c", QUICKLY.format(KINDS)], cwd=tmp_path, capture_output=True, text=True, check=True
        )
        return done.stdout.splitlines()

    after = folders()
    for edited, stale in (
        ("models/motions/free.py", [3]),
        ("filter/monitor/policy/gyro.py", [1]),
        ("core/so3.py", [0, 1, 2, 3]),
    ):
        with (tmp_path / "cotangent_estimator" / edited).open("a") as file:
            file.write("# edited\n")
        before, after = after, folders()
        assert [k for k, (old, new) in enumerate(zip(before, after, strict=True)) if old != new] == stale, edited


def compiled_file(path, given):
    file = write_parameters(path, given)
    assert cotangent("compile", "--params", file) == 0
    return file


def loaded_by(file):
    """The functions that an Estimator takes from the cache. It must compile none."""
    program = QUICKLY.format(f"from cotangent_estimator import Estimator; Estimator({str(file)!r})")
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
    usual |= {"predict.predict", "step.apply_event", "summary.summarise"}
    usual |= {"filtering.predict_all", "filtering.apply_event", "filtering.summarise", "tasks.perform"}
    assert loaded_by(file) == usual | more


def test_compile_without_a_file_covers_every_kind_and_uncertain_parameters(tmp_path):
    given = parameters(*SENSORS, **{f"{name}.mount_std": 0.01 for name in SENSORS})
    needed = loaded_by(compiled_file(tmp_path / "uncertain.yaml", given))
    assert needed <= loaded_by(compiled_file(tmp_path / "sensors.yaml", _every_sensor()))
    config = parse(_every_torque())
    assert all(kind.declare(config.torques[name]) for name, kind in TORQUES.items())


@pytest.mark.skipif(os.environ.get("NUMBA_BOUNDSCHECK") != "1", reason="indices are checked with NUMBA_BOUNDSCHECK=1")
def test_a_wrong_index_in_a_kind_s_code_is_raised():
    probe = Probe({"body.inertia": 1.0, "body.disturbance_std": 1.0})
    Disturbance(Filter(probe.space).dynamics.torques.model).disturbance = 100
    with pytest.raises(IndexError):
        probe.step(0.01)
