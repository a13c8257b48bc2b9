"""Loads the nodes' code once, and forks a process for each node. Loading is most of what a short-lived node costs.

ROS is only imported here, so each node initialises its own. A request and its answer are a line of JSON each.
"""

import gc
import json
import os
import signal
import subprocess
import sys
import time


class NodeServer:
    def __init__(self, env):
        """Returns once numba's cache is filled, so that no deadline has to allow for compiling."""
        self.env = env
        self._server = subprocess.Popen(
            [sys.executable, __file__], env=env, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True
        )
        assert self._server.stdout.readline() == "loaded\n"

    def ask(self, *request):
        print(json.dumps(request), file=self._server.stdin, flush=True)
        return json.loads(self._server.stdout.readline())

    def close(self):
        self._server.communicate(timeout=60)


class Forked:
    """A node's process, with as much of `Popen` as the tests use."""

    def __init__(self, server, kind, arguments, env, log):
        self._server, self.returncode = server, None
        self.pid = server.ask("start", kind, arguments, env, os.getcwd(), str(log))

    def poll(self):
        if self.returncode is None:
            self.returncode = self._server.ask("poll", self.pid)
        return self.returncode

    def wait(self, timeout=60.0):
        deadline = time.monotonic() + timeout
        while self.poll() is None:
            if time.monotonic() > deadline:
                raise subprocess.TimeoutExpired(f"node {self.pid}", timeout)
            time.sleep(0.01)
        return self.returncode

    def send_signal(self, number):
        if self.poll() is None:  # until it is reaped, its number is its own
            os.kill(self.pid, number)

    def kill(self):
        self.send_signal(signal.SIGKILL)


def _load():
    from cotangent_estimator import Estimator
    from cotangent_estimator.nodes import estimator, imu_filter, main, simulator  # noqa: F401
    from cotangent_estimator.parameters.config import parse
    from cotangent_estimator.simulation.world import World

    config = parse({"body.inertia": 1.0, "body.torque_noise": 1.0})
    Estimator(config), World(config, 0)
    gc.freeze()
    return main


def _become_node(main, kind, arguments, env, folder, log):
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    output = os.open(log, os.O_WRONLY | os.O_APPEND)
    os.dup2(output, 1)
    os.dup2(output, 2)
    os.chdir(folder)
    os.environ.update(env)
    sys.argv[1:] = arguments
    sys.exit(getattr(main, kind)())


def _serve():
    main, running = _load(), set()
    print("loaded", flush=True)
    for line in sys.stdin:
        verb, *request = json.loads(line)
        if verb == "start":
            running.add(answer := os.fork() or _become_node(main, *request))
        else:
            ended, status = os.waitpid(*request, os.WNOHANG)
            running.discard(ended)
            answer = os.waitstatus_to_exitcode(status) if ended else None
        print(json.dumps(answer), flush=True)
    for pid in running:  # the tests were cut short
        os.kill(pid, signal.SIGKILL)


if __name__ == "__main__":
    _serve()
