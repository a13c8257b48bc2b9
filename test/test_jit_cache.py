"""A cache of machine code that is damaged, full or cannot be written stops nothing."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

from cotangent_estimator.core import jit

pytestmark = pytest.mark.skipif(not jit.COMPILED, reason="nothing is compiled")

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
    program, root = folder / "program.py", Path(__file__).parents[1]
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
