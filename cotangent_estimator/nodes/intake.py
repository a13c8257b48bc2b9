"""The estimator node's subscriptions."""

import time
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from operator import itemgetter
from typing import Any

from rclpy.callback_groups import ReentrantCallbackGroup
from rclpy.node import Node
from rclpy.qos import QoSProfile, ReliabilityPolicy

from ..core.errors import UserError
from ..estimation.config import Config
from ..estimation.estimator import Estimator
from ..io.feed import Deliver, connect
from ..io.fields import Wire, stamp_getter, wires_of
from .startup import message_class

QUEUE_DEPTH = 2000  # messages a topic; past it the middleware drops the oldest
WORK_LIMIT_NS = 250_000_000  # for the inputs of one turn of the loop
OTHER_CLOCK_NS = 1_000_000_000  # a stamp further ahead of the node's time is on another clock


class _Polled(ReentrantCallbackGroup):
    """Keeps the executor off the subscriptions that the loop empties itself."""

    polling = False

    def can_execute(self, entity: Any) -> bool:
        return not self.polling


@dataclass
class Route:
    wires: list[Wire]
    delivers: list[Deliver]
    get_stamp: Callable[[Any], tuple[int, int]] | None
    subscription: Any = None
    last_heard: float = field(default_factory=time.monotonic)


class Intake:
    def __init__(self, node: Node, config: Config, estimator: Estimator) -> None:
        self._node, self._estimator = node, estimator
        self._group = _Polled()
        self._simulated = bool(node.get_parameter("use_sim_time").value)
        self._inbox: list[tuple[int, Route, Any]] = []
        self.overloads = 0
        self.routes: list[Route] = []
        by_topic = defaultdict(list)
        for wire in wires_of(config):
            by_topic[node.resolve_topic_name(wire.topic)].append(wire)
        # A best-effort subscription hears reliable publishers too.
        reliability = ReliabilityPolicy.RELIABLE if config.general.reliable else ReliabilityPolicy.BEST_EFFORT
        qos = QoSProfile(depth=QUEUE_DEPTH, reliability=reliability)
        for topic, wires in by_topic.items():
            if len({wire.type for wire in wires}) > 1:
                raise UserError(f"{wires[-1].name}.type: differs from {wires[0].name}'s on {topic}; give one type")
            if any(publisher.topic_name == topic for publisher in node.publishers):
                raise UserError(f"{wires[0].name}.topic: {topic} is this node's own output; give another topic")
            kind = message_class(wires[0].type, f"{wires[0].name}.type")
            route = Route(wires, [connect(wire, kind(), config, estimator) for wire in wires], stamp_getter(kind()))
            route.subscription = node.create_subscription(
                kind, topic, partial(self._receive, route), qos, callback_group=self._group
            )
            self.routes.append(route)
        self._can_take = self._try_taking()

    def _receive(self, route: Route, message: Any) -> None:
        self._inbox.append((self._receipt_ns(route, message), route, message))

    def _receipt_ns(self, route: Route, message: Any) -> int:
        now_ns = int(self._node.get_clock().now().nanoseconds)
        if self._simulated and route.get_stamp:
            # /clock comes in steps, and may begin late. A stamp just ahead of it shows the time, not another clock.
            sec, nanosec = route.get_stamp(message)
            lead_ns = sec * 1_000_000_000 + nanosec - now_ns
            if lead_ns > 0 and (lead_ns <= OTHER_CLOCK_NS or not now_ns):
                return now_ns + lead_ns
        return now_ns

    def _try_taking(self) -> bool:
        """`_take` uses a call that is private to rclpy. False where this release does not have it in our form."""
        try:
            for route in self.routes:
                self._take(route)
        except (AttributeError, TypeError):
            return False
        return True

    def start_polling(self) -> bool:
        """Leave the subscriptions to `collect`, which costs far less than the executor. False if that cannot be."""
        self._group.polling = self._can_take
        return self._can_take

    def _take(self, route: Route) -> None:
        subscription, inbox, simulated = route.subscription, self._inbox, self._simulated
        with subscription.handle:
            take, kind = subscription.handle.take_message, subscription.msg_type
            for _ in range(QUEUE_DEPTH):
                taken = take(kind, False)
                if taken is None:
                    return
                # Not every middleware gives a time of receipt, and none gives it on simulated time.
                received_ns = not simulated and taken[1].get("received_timestamp")
                inbox.append((received_ns or self._receipt_ns(route, taken[0]), route, taken[0]))
        self.overloads += 1

    def collect(self, everything: bool = False) -> None:
        """Hand what was received to the estimator, in order; with `everything`, also what waits in the middleware."""
        if everything and self._can_take:
            for route in self.routes:
                self._take(route)
            if len(self.routes) > 1:
                self._inbox.sort(key=itemgetter(0))
        if not self._inbox:
            return
        inbox, self._inbox = self._inbox, []
        began_ns, now, done = time.monotonic_ns(), time.monotonic(), 0
        while done < len(inbox):
            for received_ns, route, message in inbox[done : done + 64]:
                route.last_heard = now
                for deliver in route.delivers:
                    deliver(message, received_ns)
            done += 64
            if done < len(inbox) - 64:
                self._estimator.estimate()  # does the filter's share of the work, so that it is timed too
                if time.monotonic_ns() - began_ns > WORK_LIMIT_NS:
                    self._shed(inbox[done:-64])
                    done = len(inbox) - 64

    def _shed(self, entries: list[tuple[int, Route, Any]]) -> None:
        for _, route, _ in entries:
            for wire in route.wires:
                self._estimator._drop(wire.name, "overload")
        self.overloads += 1

    def clear(self) -> None:
        """Forget what has arrived but was not yet used."""
        for route in self.routes:
            route.last_heard = time.monotonic()
            if self._can_take:
                self._take(route)
        self._inbox.clear()
        self.overloads = 0
