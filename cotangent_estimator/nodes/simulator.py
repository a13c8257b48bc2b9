"""simulator_node: publishes one true path, in real time or on /clock."""

import gc
import logging
import time
from collections.abc import Callable, Sequence
from typing import Any

from rclpy.executors import SingleThreadedExecutor
from rclpy.node import Node
from rclpy.qos import qos_profile_sensor_data
from rosgraph_msgs.msg import Clock

from ..estimation.inputs import Dropped, TorqueInput
from ..io.actuators import sinks_of
from ..io.compose import Composer
from ..io.feed import Sink, input_getter
from ..io.fields import Wire
from ..parameters.config import Config
from ..parameters.parameter_file import SIMULATOR
from ..simulation.world import World
from .main import Stop
from .qos import warn_of_unused
from .startup import message_class, started

log = logging.getLogger(__name__)

OWN_CLOCK_START_NS = 1_000_000_000  # ROS reads the time zero as "no time yet"
_DISCOVERY_TIME = 0.5  # s for the subscribers that exist to find us
_LONGEST_CATCH_UP_NS = 10_000_000_000


class _Obedience:
    """The sink of a controller's commands."""

    def __init__(self, node: Node, config: Config, world: World) -> None:
        self._logger, self._torque, self._world = node.get_logger(), TorqueInput(config), world

    def add(
        self, name: str, stamp_ns: int, values: Sequence[float], covariance: Sequence[float] | None, received_ns: int
    ) -> None:
        self._torque.check(values, None)
        self._world.obey(values)

    def drop(self, name: str, reason: str) -> None:
        self._logger.warning(f"a command is skipped: {reason}", throttle_duration_sec=5.0)


class SimulatorNode:
    def __init__(self, node: Node, config: Config) -> None:
        self._node, self._config = node, config
        self._world = World(config, 0)
        self._composer = Composer(config, lambda name: message_class(name)())
        self._publishers = {
            topic: node.create_publisher(message_class(name), topic, 1000)
            for topic, name in self._composer.types.items()
        }
        self._clock_publisher = node.create_publisher(Clock, "/clock", 10) if config.simulation.clock else None
        self._executor = SingleThreadedExecutor()
        self._executor.add_node(node)
        if self._world.external:
            self._listen_to_controller()

    def _listen_to_controller(self) -> None:
        for wire, sink in sinks_of(self._config, _Obedience(self._node, self._config, self._world)).items():
            if wire.kind == "torque":
                self._listen(wire, sink)

    def _listen(self, wire: Wire, sink: Sink) -> None:
        kind = message_class(wire.type, "torque.type")
        get_values = input_getter(wire, kind(), self._config)

        def obey(message: Any) -> None:
            try:
                sink.add(wire.name, 0, get_values(message), None, self._world.next_ns)
            except (Dropped, LookupError, TypeError, ValueError) as error:
                sink.drop(wire.name, str(error))

        self._node.create_subscription(kind, wire.topic, obey, qos_profile_sensor_data)

    def _wait(self, stop: Stop, until: Callable[[], bool]) -> None:
        while not (stop.requested or until()):
            self._executor.spin_once(timeout_sec=0.05)

    def spin(self, stop: Stop) -> None:
        wanted, first = self._config.simulation.subscribers, next(iter(self._publishers.values()))
        if wanted and not first.topic.startswith("truth/"):
            log.info("waiting for %d subscriber(s) of %s", wanted, first.topic_name)
            self._wait(stop, lambda: first.get_subscription_count() >= wanted)
        gc.freeze()  # a full collection would walk all of numba, and delay several ticks
        # What is sent before discovery ends is lost, and an estimator that misses the start stays wrong.
        ready = time.monotonic() + _DISCOVERY_TIME
        self._wait(stop, lambda: time.monotonic() > ready)
        began_ns, clock = time.monotonic_ns(), self._node.get_clock()

        def now_ns() -> int:
            if self._clock_publisher:
                return OWN_CLOCK_START_NS + time.monotonic_ns() - began_ns
            return int(clock.now().nanoseconds)

        self._wait(stop, lambda: now_ns() > 0)
        world = self._world
        world.start_ns = OWN_CLOCK_START_NS if self._clock_publisher else now_ns()
        log.info("ready: the profile %s, seed %d", self._config.simulation.profile, self._config.simulation.seed)
        while not stop.requested:
            wait_ns = world.next_ns - now_ns()
            if not -_LONGEST_CATCH_UP_NS < wait_ns < 1e9 / self._config.simulation.rate + 1e9:
                log.warning("the clock jumped by %.1f s; the path goes on from the new time", -1e-9 * wait_ns)
                world.start_ns -= wait_ns
            elif wait_ns <= 0:
                self._tick()
            self._executor.spin_once(timeout_sec=min(max(1e-9 * (world.next_ns - now_ns()), 0.0), 0.1))

    def _tick(self) -> None:
        if self._clock_publisher:
            clock = Clock()
            clock.clock.sec, clock.clock.nanosec = divmod(self._world.next_ns, 1_000_000_000)
            self._clock_publisher.publish(clock)
        for topic, message in self._composer.messages(self._world.tick()):
            self._publishers[topic].publish(message)


def run(stop: Stop) -> None:
    with started(SIMULATOR) as (node, config):
        shell = SimulatorNode(node, config)
        warn_of_unused(node)
        stop.running = True
        shell.spin(stop)
