"""`cotangent compile` on an empty cache, as a user at a terminal ends it."""

import os
import pty
import select
import signal
import subprocess
import sys
import time
from contextlib import suppress

import pytest

from cotangent_estimator.core.jit import is_compiling

pytestmark = pytest.mark.skipif(not is_compiling(), reason="nothing is compiled")


def read_until(terminal, words):
    shown, deadline = b"", time.monotonic() + 60
    while words not in shown:
        assert time.monotonic() < deadline, shown
        if select.select([terminal], [], [], 0.1)[0]:
            shown += os.read(terminal, 4096)
    return shown


@pytest.mark.parametrize(
    ("send", "number"), [(os.killpg, signal.SIGINT), (os.kill, signal.SIGTERM)], ids=["Ctrl-C", "kill"]
)
def test_it_shows_progress_and_a_signal_ends_it_with_its_workers(tmp_path, send, number):
    terminal, its_end = pty.openpty()
    command = [sys.executable, "-m", "cotangent_estimator.cli", "compile"]
    env = dict(os.environ, NUMBA_CACHE_DIR=str(tmp_path), TERM="xterm")
    process = subprocess.Popen(command, env=env, stdout=its_end, stderr=its_end, start_new_session=True)
    try:
        assert b"compiling into" in read_until(terminal, b"0%")
        send(process.pid, number)
        assert b"Traceback" not in read_until(terminal, b"interrupted")
        assert process.wait(60) == 130
        assert len(list(tmp_path.rglob("*.nbc"))) < 5  # of about forty
        with pytest.raises(ProcessLookupError):
            os.killpg(process.pid, 0)
    finally:
        with suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)
        process.wait()
        os.close(terminal)
        os.close(its_end)
