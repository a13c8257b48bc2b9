"""Runs the nodes as real processes, and talks to them over the real rclpy.

Import the fixtures `ros` and `ros_context` into a test module. Every wait is on a condition, with a deadline.
"""

import atexit
import itertools
import os
import signal
import subprocess
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pytest
import yaml
from node_server import Forked, NodeServer

pytest.importorskip("rclpy")

import rclpy
from diagnostic_msgs.msg import DiagnosticArray
from geometry_msgs.msg import WrenchStamped
from rcl_interfaces.srv import GetParameters, SetParametersAtomically
from rclpy.context import Context
from rclpy.executors import SingleThreadedExecutor
from rclpy.parameter import Parameter, parameter_value_to_python
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy
from rclpy.signals import SignalHandlerOptions
from rosgraph_msgs.msg import Clock
from std_msgs.msg import Float64MultiArray, String
from std_srvs.srv import Trigger

ROOT = Path(__file__).resolve().parents[2]
# A domain for each run, and within a run for each of pytest-xdist's workers: gw0, gw1 and so on.
_WORKER = os.environ.get("PYTEST_XDIST_WORKER")
DOMAIN = 20 + (os.getppid() + int(_WORKER[2:]) if _WORKER else os.getpid()) % 40
DEADLINE = 60.0  # s; only a failing test waits this long
SECOND = 1_000_000_000
SPHERE = {"body": {"inertia": 1.0, "torque_noise": 0.001}}

RELIABLE = QoSProfile(depth=5000)
BEST_EFFORT = QoSProfile(depth=5000, reliability=ReliabilityPolicy.BEST_EFFORT)
LATCHED = QoSProfile(depth=100, durability=DurabilityPolicy.TRANSIENT_LOCAL)

_numbers = itertools.count()


def environment() -> dict[str, str]:
    return {
        "OPENBLAS_NUM_THREADS": "1",
        **{name: value for name, value in os.environ.items() if name != "PYTEST_CURRENT_TEST"},
        "ROS_AUTOMATIC_DISCOVERY_RANGE": "LOCALHOST",
        "ROS_DOMAIN_ID": str(DOMAIN),
        "PYTHONPATH": os.pathsep.join(filter(None, [str(ROOT), os.environ.get("PYTHONPATH")])),
    }


@cache
def node_server() -> NodeServer:
    server = NodeServer(environment())
    atexit.register(server.close)
    return server


def stamp_ns(message: Any) -> int:
    return int(message.header.stamp.sec * SECOND + message.header.stamp.nanosec)


def stamped(message: Any, time_ns: int, frame: str = "") -> Any:
    message.header.stamp.sec, message.header.stamp.nanosec = divmod(time_ns, SECOND)
    message.header.frame_id = frame
    return message


def wrench(torque: Any, time_ns: int = 0, frame: str = "") -> WrenchStamped:
    message = WrenchStamped()
    message.wrench.torque.x, message.wrench.torque.y, message.wrench.torque.z = map(float, torque)
    return stamped(message, time_ns, frame)


def xyz(vector: Any) -> np.ndarray:
    return np.array([vector.x, vector.y, vector.z])


def xyzw(quaternion: Any) -> np.ndarray:
    return np.array([quaternion.x, quaternion.y, quaternion.z, quaternion.w])


class BeliefMessage(NamedTuple):
    stamp_ns: int
    attitude_xyzw: np.ndarray
    momentum: np.ndarray
    group_covariance: np.ndarray
    covariance: np.ndarray


def read_belief(message: Float64MultiArray) -> BeliefMessage:
    data = np.array(message.data)
    time_ns = int(data[0]) * SECOND + int(data[1])
    return BeliefMessage(time_ns, data[2:6], data[6:9], data[9:45].reshape(6, 6), data[45:].reshape(6, 6))


class Process:
    """One of our nodes. Its own topics and services are under `name`."""

    def __init__(self, kind: str, space: str, arguments: list[str], log: Path, name: str, fresh: bool) -> None:
        self.space, self.name, self._log = space, f"{space}/{name or f'cotangent_{kind}'}", log
        self.diagnostics_topic = f"{self.name if name else space}/diagnostics"
        remaps = [f"__ns:={space}", f"/clock:={space}/clock", f"/diagnostics:={self.diagnostics_topic}"]
        remaps += [f"__node:={name}"] if name else []
        arguments = ["--ros-args", *arguments, *(part for remap in remaps for part in ("-r", remap))]
        env = {"ROS_LOG_DIR": str(log.parent), **environment()}
        with log.open("wb") as output:
            if fresh or environment() != node_server().env:  # some variables are read as the code is loaded
                command = [sys.executable, "-m", "cotangent_estimator.nodes.main", kind, *arguments]
                self.popen = subprocess.Popen(command, env=env, stdin=subprocess.DEVNULL, stdout=output, stderr=output)
            else:
                self.popen = Forked(node_server(), kind, arguments, env, log)
        self.should_run = True

    @property
    def output(self) -> str:
        return self._log.read_text(errors="replace")

    def warnings(self, *words: str) -> list[str]:
        return [line for line in self.output.splitlines() if all(word in line for word in ("[WARN]", *words))]

    def catches(self, number: int) -> bool:
        """True once the process has a handler for this signal. Linux only."""
        lines = Path(f"/proc/{self.popen.pid}/status").read_text().splitlines()
        return any(line.startswith("SigCgt:") and int(line.split()[1], 16) >> (number - 1) & 1 for line in lines)

    def ended(self) -> int:
        self.should_run = False
        return self.popen.wait(DEADLINE)

    def stop(self, number: int = signal.SIGINT) -> int:
        self.popen.send_signal(number)
        return self.ended()


class Ros:
    """A node of the test's own, in a namespace of its own, and the processes that the test starts."""

    def __init__(self, context: Context, folder: Path) -> None:
        self.folder, self.space = folder, f"/test_{os.getpid()}_{next(_numbers)}"
        self.node = rclpy.create_node("probe", namespace=self.space, context=context, start_parameter_services=False)
        self._executor = SingleThreadedExecutor(context=context)
        self._executor.add_node(self.node)
        self._processes: list[Process] = []
        self._clients: dict[str, Any] = {}

    def file(self, parameters: dict[str, Any] | str | bytes) -> Path:
        """A parameter file, from the keys of its `/**` section or from its whole text."""
        if isinstance(parameters, dict):
            parameters = yaml.safe_dump({"/**": {"ros__parameters": parameters}})
        path = self.folder / f"parameters_{next(_numbers)}.yaml"
        path.write_bytes(parameters if isinstance(parameters, bytes) else parameters.encode())
        return path

    def start(
        self,
        kind: str,
        parameters: Any,
        *overrides: str,
        under: str = "",
        name: str = "",
        remaps: Sequence[str] = (),
        fresh: bool = False,
    ) -> Process:
        """Returns at once. `overrides` are `key:=value`, and `under` is a namespace inside the test's.

        A node with a `name` of its own can share a namespace, and so its inputs, with another.
        A `fresh` one loads its own code, as a user's does.
        """
        arguments = [part for rule in overrides for part in ("-p", rule)]
        arguments += [part for rule in remaps for part in ("-r", rule)]
        files = parameters if isinstance(parameters, list) else [] if parameters is None else [parameters]
        for file in reversed(files):
            path = file if isinstance(file, Path) else self.file(file)
            arguments = ["--params-file", str(path), *arguments]
        space = f"{self.space}/{under}".rstrip("/")
        log = self.folder / f"{kind}_{next(_numbers)}.log"
        self._processes.append(Process(kind, space, arguments, log, name, fresh))
        return self._processes[-1]

    def until(self, condition: Callable[[], Any], what: str, meanwhile: Callable[[], Any] | None = None) -> Any:
        """Spin until `condition` gives something true, and return that. `meanwhile` runs about every 20 ms."""
        deadline, due = time.monotonic() + DEADLINE, 0.0
        while not (result := condition()):
            if time.monotonic() >= due:
                due = time.monotonic() + 0.02
                died = any(process.should_run and process.popen.poll() is not None for process in self._processes)
                if died or time.monotonic() > deadline:
                    logs = "\n".join(f"--- {process.name}\n{process.output}" for process in self._processes)
                    pytest.fail(f"{'a node ended while waiting' if died else 'waited in vain'} for {what}\n{logs}")
                if meanwhile:
                    meanwhile()
            self._executor.spin_once(timeout_sec=0.005)
        return result

    def ready(self, *processes: Process) -> None:
        for process in processes:
            self.until(lambda process=process: "ready:" in process.output, f"{process.name} to start")

    def warning(self, process: Process, *words: str, meanwhile: Callable[[], Any] | None = None) -> str:
        return self.until(lambda: process.warnings(*words), f"a warning with {words}", meanwhile)[0]

    def listen(self, kind: Any, topic: str, read: Callable[[Any], Any] | None = None, qos: Any = RELIABLE) -> list[Any]:
        """A list that grows while the test waits."""
        heard: list[Any] = []
        self.node.create_subscription(
            kind, topic, lambda message: heard.append(read(message) if read else message), qos
        )
        return heard

    def statuses(self, process: Process) -> list[str]:
        return self.listen(String, f"{process.name}/status", lambda message: message.data, LATCHED)

    def beliefs(self, process: Process) -> list[BeliefMessage]:
        return self.listen(Float64MultiArray, f"{process.name}/belief", read_belief)

    def diagnostics(self, process: Process) -> list[dict[str, dict[str, Any]]]:
        """Each is by input, with "" for the node: its values, its `level` and its `message`."""

        def read(array: DiagnosticArray) -> dict[str, dict[str, Any]]:
            return {
                status.name.partition(": ")[2]: {
                    "level": status.level,
                    "message": status.message,
                    **{pair.key: pair.value for pair in status.values},
                }
                for status in array.status
            }

        return self.listen(DiagnosticArray, process.diagnostics_topic, read)

    def publisher(self, kind: Any, topic: str, qos: Any = RELIABLE) -> Any:
        """Returns once it has a subscriber. That subscriber may not know of it yet: see `handshake`."""
        publisher = self.node.create_publisher(kind, topic, qos)
        self.until(publisher.get_subscription_count, f"a subscriber of {topic}")
        return publisher

    def handshake(self, process: Process) -> None:
        """Returns once the node has discovered every publisher and subscription that the test has made so far.

        Discovery announces them in order, and a new client's first answer needs one of each.
        """
        client = self.node.create_client(GetParameters, f"{process.name}/get_parameters")
        answers: list[Any] = []

        def ask() -> None:
            if client.service_is_ready():
                answers.append(client.call_async(GetParameters.Request()))

        self.until(lambda: any(answer.done() for answer in answers), f"{process.name} to answer", ask)

    def call(self, process: Process, kind: Any, service: str, **fields: Any) -> Any:
        name = f"{process.name}/{service}"
        if name not in self._clients:
            self._clients[name] = self.node.create_client(kind, name)
            self.until(self._clients[name].service_is_ready, name)
            self.handshake(process)
        answer = self._clients[name].call_async(kind.Request(**fields))
        self.until(answer.done, f"an answer from {name}")
        return answer.result()

    def reset(self, process: Process) -> None:
        assert self.call(process, Trigger, "reset").success

    def get(self, process: Process, name: str) -> Any:
        return parameter_value_to_python(self.call(process, GetParameters, "get_parameters", names=[name]).values[0])

    def set(self, process: Process, changes: dict[str, Any]) -> Any:
        """All or nothing. The result has `successful` and `reason`."""
        parameters = [Parameter(name, value=value).to_parameter_msg() for name, value in changes.items()]
        return self.call(process, SetParametersAtomically, "set_parameters_atomically", parameters=parameters).result

    def close(self) -> None:
        """Ends what still runs, which must exit with 0. No process may have printed a traceback."""
        running = [process for process in self._processes if process.should_run]
        try:
            for process in running:
                process.popen.send_signal(signal.SIGINT)
            for process in running:
                assert process.ended() == 0, process.output
        finally:
            for process in self._processes:
                process.popen.kill()
                process.popen.wait()
            self._executor.shutdown()
            self.node.destroy_node()
        for process in self._processes:
            assert "Traceback" not in process.output, process.output


class Stepped:
    """An estimator on simulated time, whose /clock and torque the test gives."""

    def __init__(self, ros: Ros, process: Process) -> None:
        self._ros, self.process = ros, process
        self.beliefs, self.statuses = ros.beliefs(process), ros.statuses(process)
        self._clock = ros.publisher(Clock, f"{process.space}/clock")
        self._torque = ros.publisher(WrenchStamped, f"{process.space}/cmd_torque")
        ros.ready(process)
        ros.handshake(process)

    def torque(self, torque: Any, time_ns: int) -> None:
        self._torque.publish(wrench(torque, time_ns))

    def clock(self, time_ns: int) -> None:
        message = Clock()
        message.clock.sec, message.clock.nanosec = divmod(time_ns, SECOND)
        self._clock.publish(message)

    def advance(self, time_ns: int) -> BeliefMessage:
        """Set the clock, and return the next output at or after that time."""
        seen = len(self.beliefs)
        return self._ros.until(
            lambda: next((belief for belief in self.beliefs[seen:] if belief.stamp_ns >= time_ns), None),
            f"an estimate for {time_ns} ns",
            lambda: self.clock(time_ns),
        )


@pytest.fixture(scope="module")
def ros_context() -> Iterator[Context]:
    node_server()
    context = Context()
    rclpy.init(args=[], context=context, domain_id=DOMAIN, signal_handler_options=SignalHandlerOptions.NO)
    yield context
    context.try_shutdown()


@pytest.fixture
def ros(ros_context: Context, tmp_path: Path) -> Iterator[Ros]:
    harness = Ros(ros_context, tmp_path)
    yield harness
    harness.close()
