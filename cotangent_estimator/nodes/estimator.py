"""estimator_node: a thin shell round the pipeline."""

import gc
import logging
import time
from collections.abc import Callable
from typing import Any, Protocol

import numpy as np
from rcl_interfaces.msg import SetParametersResult
from rclpy.clock import Clock, ClockType
from rclpy.executors import SingleThreadedExecutor
from rclpy.node import Node
from rclpy.parameter import Parameter
from rclpy.qos import DurabilityPolicy, QoSProfile
from std_msgs.msg import String
from std_srvs.srv import Trigger

from ..core.errors import UserError
from ..estimation.estimate import Estimate
from ..estimation.pipeline import Pipeline
from ..estimation.status import TRUSTED
from ..parameters.config import Config
from ..parameters.parameter_file import ESTIMATOR
from ..parameters.real_time import check_for_nodes
from .compiling import mixture_meanwhile
from .health import Health
from .intake import Intake
from .main import Stop
from .outages import OutageLog
from .outputs import Outputs
from .qos import warn_of_unused
from .saving import save
from .startup import plain, started

log = logging.getLogger(__name__)

_SERVICE_PERIOD = 0.05  # s between turns of the executor, where the loop runs without it
_HEALTH_PERIOD = 1.0
_LONGEST_PAUSE_NS = 1_000_000_000  # of the output, on the node's clock


class Publishes(Protocol):
    def connect(self, intake: Intake) -> None: ...

    def publish(self, estimate: Estimate) -> None: ...


class EstimatorNode:
    def __init__(self, node: Node, config: Config, outputs: Callable[[Node, Config, Pipeline], Publishes]) -> None:
        self._node, self._config = node, config
        self._published_at_ns, self._stalled = 0, False
        with mixture_meanwhile(config):
            self._estimator = Pipeline(config)
        self._estimator.timeline.load_mixture()
        self._outputs = outputs(node, config, self._estimator)
        latched = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
        self._status_publisher, self._status = node.create_publisher(String, "~/status", latched), ""
        self._set_status("waiting")
        self._outages = OutageLog(self._estimator)
        self._executor = SingleThreadedExecutor()
        self._intake = Intake(node, config, self._estimator, self._executor, self._set_pose)
        self._outputs.connect(self._intake)
        self._health = Health(node, self._estimator, self._intake)
        self._executor.add_node(node)
        node.create_service(Trigger, "~/reset", self._reset)
        node.create_service(Trigger, "~/save", self._save)
        node.add_on_set_parameters_callback(self._set_parameters)
        log.info("ready: %s at %g Hz", config.general.backend, config.general.rate)

    def spin(self, stop: Stop) -> None:
        warn_of_unused(self._node)
        stop.running = True
        gc.freeze()  # a full collection would walk all of numba, and miss several ticks
        if not self._node.get_parameter("use_sim_time").value and self._intake.start_polling():
            self._poll(stop)
        else:
            self._execute(stop)

    def _poll(self, stop: Stop) -> None:
        """On the wall clock: sleep, take what has come, publish. The executor only serves the services."""
        period = 1.0 / self._config.general.rate
        tick_due = service_due = time.monotonic()
        health_due = tick_due + _HEALTH_PERIOD
        while not stop.requested:
            self._intake.gather()
            if self._intake.has_pose:  # a reset that was asked for before it must not wipe it
                for _ in range(3):  # a turn may only end the executor's last wait
                    self._executor.spin_once(timeout_sec=0.0)
            self._intake.deliver()
            now = time.monotonic()
            if now >= tick_due:
                self._tick(time.time_ns())
                tick_due = tick_due + period if now - tick_due < max(period, 0.02) else now + period
            if now >= service_due:
                self._executor.spin_once(timeout_sec=0.0)
                service_due = now + _SERVICE_PERIOD
            if now >= health_due:
                self._check_health()
                health_due = now + _HEALTH_PERIOD
            time.sleep(min(max(0.0, tick_due - time.monotonic()), _SERVICE_PERIOD))

    def _execute(self, stop: Stop) -> None:
        """The plain way, through the executor. On simulated time it also keeps /clock and the inputs in step."""
        steady, clock = Clock(clock_type=ClockType.STEADY_TIME), self._node.get_clock()
        simulated, due = self._node.get_parameter("use_sim_time").value, False
        if not simulated:
            log.info("taking the inputs through rclpy's executor, which costs more CPU time")

        def ring() -> None:
            nonlocal due
            due = True

        self._node.create_timer(1.0 / self._config.general.rate, ring, clock=clock if simulated else steady)
        self._node.create_timer(_HEALTH_PERIOD, self._check_health, clock=steady)
        while not stop.requested:
            self._executor.spin_once(timeout_sec=0.1)
            if due:
                self._intake.gather()  # the executor serves timers first
            self._intake.deliver()
            if due:
                due = False
                self._tick(clock.now().nanoseconds)

    def _tick(self, now_ns: int) -> None:
        estimate = self._estimator.tick(now_ns)
        self._stalled = estimate is None and abs(now_ns - self._published_at_ns) > _LONGEST_PAUSE_NS
        if estimate is not None:
            self._published_at_ns, self._health.published = now_ns, estimate
            self._set_status(estimate.status)
            self._outputs.publish(estimate)
            self._outages.note(estimate)

    def _set_status(self, status: str) -> None:
        if status != self._status:
            self._status = status
            self._status_publisher.publish(String(data=status))

    def _check_health(self) -> None:
        """With no estimate there is no status of its own, and the last one must not stay trusted."""
        self._health.check()
        if self._status in TRUSTED and (self._stalled or self._health.clock_is_stuck):
            self._set_status("degraded")
        self._health.publish(self._status)

    def _reset(self, request: Trigger.Request, response: Trigger.Response) -> Trigger.Response:
        self._intake.clear()
        self._health.clear()
        self._estimator.reset()
        self._set_status("waiting")
        response.success, response.message = True, "reset"
        return response

    def _save(self, request: Trigger.Request, response: Trigger.Response) -> Trigger.Response:
        try:
            name = self._node.get_fully_qualified_name()
            response.success, response.message = True, save(self._estimator, self._intake.mounts.taken, name)
        except (UserError, OSError) as error:
            response.success, response.message = False, str(error)
        return response

    def _set_pose(self, message: Any, received_ns: int) -> None:
        world, q = self._config.general.world_frame, message.pose.pose.orientation
        if message.header.frame_id.lstrip("/") not in ("", world):
            log.warning("set_pose: its frame_id is %r; it is read in %r", message.header.frame_id, world)
        try:
            covariance = np.reshape(message.pose.covariance, (6, 6))[3:, 3:].ravel().tolist()
            self._estimator.set_attitude((q.x, q.y, q.z, q.w), covariance, received_ns)
        except UserError as error:
            log.warning("set_pose is ignored: %s", error)

    def _set_parameters(self, parameters: list[Parameter]) -> SetParametersResult:
        try:
            if any(p.name == "use_sim_time" and p.value != self._node.get_parameter(p.name).value for p in parameters):
                raise UserError("use_sim_time: cannot change while the node runs; start it again")
            changes = {p.name: plain(p.value) for p in parameters if p.name in self._config.keys}
            for name, value in changes.items():
                if value is None:  # rclpy would undeclare it, and it could never be set again
                    raise UserError(f"{name}: cannot be unset while the node runs; give a value")
            check_for_nodes(self._estimator.config.changed(changes))
            self._estimator.set_parameters(changes)
        except UserError as error:
            return SetParametersResult(successful=False, reason=str(error))
        return SetParametersResult(successful=True)


def run(stop: Stop) -> None:
    with started(ESTIMATOR) as (node, config):
        EstimatorNode(node, config, Outputs).spin(stop)
