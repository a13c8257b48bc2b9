"""The estimator node's subscriptions."""

import time
from collections import Counter, defaultdict
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import partial
from operator import itemgetter
from typing import Any

from geometry_msgs.msg import PoseWithCovarianceStamped
from rclpy.callback_groups import ReentrantCallbackGroup
from rclpy.executors import Executor
from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy

from ..core.errors import UserError
from ..estimation.pipeline import Pipeline
from ..io import mounts
from ..io.actuators import sinks_of
from ..io.feed import ByClass, Connect, Deliver, connect
from ..io.fields import Wire, check_one_type, stamp_getter
from ..io.frames import absence_test, frame_getter
from ..models.sensors import SENSORS
from ..parameters.config import Config
from .cdr import reader
from .mounts import Mounts, transform_class
from .startup import may_use_private_names, message_class

QUEUE_DEPTH = 2000  # messages a topic; past it the middleware drops the oldest
WORK_LIMIT = 0.25  # s of CPU time for the inputs of one turn of the loop; the wall clock would count others' work
OTHER_CLOCK_NS = 1_000_000_000  # a stamp further ahead of the node's time is on another clock
LATCHED = QoSProfile(depth=100, durability=DurabilityPolicy.TRANSIENT_LOCAL)  # as tf2's listener has /tf_static
_CHUNK = 32  # messages between two looks at the time spent


class _Polled(ReentrantCallbackGroup):
    """Keeps the executor off the subscriptions that the loop empties itself."""

    polling = False

    def can_execute(self, entity: Any) -> bool:
        return not self.polling


@dataclass(eq=False)
class Route:
    wires: list[Wire]
    delivers: ByClass
    read: Callable[[bytes], Any]
    subscription: Any = None
    sequence_number: int | None = None  # of the last message taken, where the middleware gives one
    taken_ns: int = 0  # when the queue was last emptied, on the wall clock
    last_heard: float = field(default_factory=time.monotonic)


Entry = tuple[int, Route, bytes]  # with its time of receipt


def _newest(entries: list[Entry], count: int) -> tuple[list[Entry], Counter[Route]]:
    """About `count` entries, and how many are left out. The fastest topics give up their oldest; slow ones keep all."""
    waiting, excess = Counter(route for _, route, _ in entries), Counter[Route]()
    for rank, (route, size) in enumerate(reversed(waiting.most_common())):
        share = min(size, max(1, count // (len(waiting) - rank)))
        excess[route], count = size - share, count - share
    kept, passed = [], Counter[Route]()
    for entry in entries:
        passed[entry[1]] += 1
        if passed[entry[1]] > excess[entry[1]]:
            kept.append(entry)
    return kept, +excess


def arrival_ns(info: Mapping[str, Any], after_ns: int, taken_ns: int) -> int:
    """When a message came, that was not there at `after_ns` and was taken from `taken_ns` on.

    Fast DDS says so. Cyclone DDS gives the time of the take, or none: then the time of sending is the better guess.
    """
    received_ns = info.get("received_timestamp") or taken_ns
    if received_ns < taken_ns:
        return int(received_ns)
    return int(min(max(info.get("source_timestamp") or received_ns, after_ns), received_ns))


class Intake:
    def __init__(self, node: Node, config: Config, estimator: Pipeline, executor: Executor, set_pose: Deliver) -> None:
        self._node, self._estimator, self._executor = node, estimator, executor
        self._group = _Polled()
        self._simulated = bool(node.get_parameter("use_sim_time").value)
        self._inbox: list[Entry] = []
        topics = {name: node.resolve_topic_name(sensor.topic) for name, sensor in config.sensors.items()}
        self.mounts = Mounts(config, estimator, topics, self._reconnect)
        self.overloads = 0
        self.routes: list[Route] = []
        by_topic = defaultdict(list)
        self._sinks = sinks_of(config, estimator)
        for wire in self._sinks:
            by_topic[node.resolve_topic_name(wire.topic)].append(wire)
        # A best-effort subscription hears reliable publishers too.
        reliability = ReliabilityPolicy.RELIABLE if config.general.reliable else ReliabilityPolicy.BEST_EFFORT
        qos = QoSProfile(depth=QUEUE_DEPTH, reliability=reliability)
        own = {publisher.topic_name: "output" for publisher in node.publishers}
        own |= {node.resolve_topic_name("/diagnostics"): "output", node.resolve_topic_name("~/set_pose"): "topic"}
        for topic, wires in by_topic.items():
            check_one_type(wires, topic)
            if topic in own:
                raise UserError(f"{wires[0].key('topic')}: {topic} is this node's own {own[topic]}; give another topic")
            kind = message_class(wires[0].type, wires[0].key("type"))
            delivers = ByClass([partial(self._connect, wires, wire) for wire in wires])
            route = Route(wires, delivers, reader(wires[0].type, kind, flat=True))
            # By the name as given: the resolved one would be remapped a second time.
            self._subscribe(route, kind, wires[0].topic, qos)
        read_pose = reader("geometry_msgs/msg/PoseWithCovarianceStamped", PoseWithCovarianceStamped)
        self._poses = Route([], ByClass([lambda first: set_pose]), read_pose)
        self._subscribe(self._poses, PoseWithCovarianceStamped, "~/set_pose", QoSProfile(depth=10))
        if kind := transform_class(config):
            for topic in sorted({name for own in topics.values() for name in mounts.static_topics(own)}):
                hear = partial(self.mounts.hear_transforms, topic)
                self.listen(kind, topic, LATCHED, reader(mounts.TYPE, kind), hear)
        self._can_take = may_use_private_names() and self._try_taking()

    def _subscribe(self, route: Route, kind: Any, topic: str, qos: QoSProfile) -> None:
        route.subscription = self._node.create_subscription(
            kind, topic, partial(self._receive, route), qos, callback_group=self._group, raw=True
        )
        self.routes.append(route)

    def listen(self, kind: Any, topic: str, qos: QoSProfile, read: Callable[[bytes], Any], deliver: Deliver) -> None:
        """To a topic that is no input. Where `read` gives None, the message is passed over."""
        self._subscribe(Route([], ByClass([lambda first: deliver]), read), kind, topic, qos)

    def follow(self, name: str, follower: Connect) -> None:
        """It gets each message of an input, once the estimator has it."""
        (route,) = (route for route in self.routes if any(wire.name == name for wire in route.wires))
        route.delivers = ByClass([*(partial(self._connect, route.wires, wire) for wire in route.wires), follower])

    def _connect(self, wires: list[Wire], wire: Wire, first: Any) -> Deliver:
        """At a topic's first message, which shows the frame of all its `wires`."""
        present = [own for own in wires if own.kind in SENSORS and not absence_test(own, first)(first)]
        self.mounts.hear_frames({own.name: frame_getter(own, first)(first).lstrip("/") for own in present})
        self.mounts.check_world(wire, first)
        choose = partial(self.mounts.choose_frame, wire.name)
        return connect(wire, first, self._estimator.config, self._sinks[wire], choose)

    def _reconnect(self) -> None:
        for route in self.routes:
            route.delivers.clear()

    @property
    def has_pose(self) -> bool:
        return any(route is self._poses for _, route, _ in self._inbox)

    def _receive(self, route: Route, data: bytes) -> None:
        self._inbox.append((self._receipt_ns(route, data), route, data))

    def _receipt_ns(self, route: Route, data: bytes) -> int:
        now_ns = int(self._node.get_clock().now().nanoseconds)
        has_stamps = self._simulated and route.wires and not self._estimator.inputs[route.wires[0].name].by_receipt
        if has_stamps and (get_stamp := stamp_getter(message := route.read(data))):
            # /clock comes in steps, and may begin late. A stamp just ahead of it shows the time, not another clock.
            sec, nanosec = get_stamp(message)
            lead_ns = sec * 1_000_000_000 + nanosec - now_ns
            if lead_ns > 0 and (lead_ns <= OTHER_CLOCK_NS or not now_ns):
                return now_ns + lead_ns
        return now_ns

    def _try_taking(self) -> bool:
        """`_take` uses a call that is private to rclpy. False where this release does not have it in our form."""
        try:
            for route in self.routes:
                self._take(route)
        except (AttributeError, LookupError, TypeError):
            return False
        return True

    def start_polling(self) -> bool:
        """Leave the subscriptions to `gather`, which costs far less than the executor. False if that cannot be."""
        self._group.polling = self._can_take
        return self._can_take

    def gather(self) -> None:
        """Receive all that waits in the middleware. Not from a callback: it may have to turn the executor."""
        if not self._can_take:
            self._drain()
            return
        for route in self.routes:
            self._take(route)
        self._inbox.sort(key=itemgetter(0))

    def _take(self, route: Route) -> None:
        inbox, simulated, info = self._inbox, self._simulated, None
        take, kind, before = route.subscription.handle.take_message, route.subscription.msg_type, len(inbox)
        after_ns, route.taken_ns = route.taken_ns, time.time_ns()
        for _ in range(2 * QUEUE_DEPTH):
            taken = take(kind, True)
            if taken is None:
                break
            data, info = taken
            # The middleware knows nothing of simulated time.
            received_ns = self._receipt_ns(route, data) if simulated else arrival_ns(info, after_ns, route.taken_ns)
            inbox.append((received_ns, route, data))
        if info is not None:
            last, route.sequence_number = route.sequence_number, info.get("publication_sequence_number")
            if len(inbox) - before >= QUEUE_DEPTH and route.wires:
                self._note_overflow(route, last, len(inbox) - before)

    def _note_overflow(self, route: Route, last_number: int | None, taken: int) -> None:
        """The numbers of a lone publisher's messages tell how many the full queue has dropped."""
        self.overloads += 1
        alone = len(self._node.get_publishers_info_by_topic(route.wires[0].topic)) == 1
        if self._group.polling and alone and last_number and route.sequence_number:
            self._drop(route, "overload", route.sequence_number - last_number - taken)

    def _drain(self) -> None:
        """The executor gives one message a topic between two ticks, which need not be all that came."""
        idle = 0
        # Turns without a message also go to timers, services and new waits. Amid a backlog, make surer that it is over.
        while idle < (3 if len(self._inbox) < _CHUNK else 10):
            before = len(self._inbox)
            self._executor.spin_once(timeout_sec=0.0)
            idle = 0 if len(self._inbox) > before else idle + 1
            if len(self._inbox) >= QUEUE_DEPTH:
                self.overloads += 1
                return

    def deliver(self) -> None:
        """Hand what was received to the estimator, in order. What there is no time for is dropped, oldest first."""
        entries, self._inbox = self._inbox, []
        began, done = time.thread_time() if len(entries) > _CHUNK else 0.0, 0
        while len(entries) > _CHUNK:
            self._deliver(entries[:_CHUNK])
            entries, done = entries[_CHUNK:], done + _CHUNK
            self._estimator.estimate()  # does the filter's share of the work, so that it is timed too
            spent = time.thread_time() - began
            if spent > 0.2 * WORK_LIMIT:  # enough to know what a message costs
                affordable = max(_CHUNK, int(done * (WORK_LIMIT / spent - 1)))
                if len(entries) > affordable:
                    entries, excess = _newest(entries, affordable)
                    self.overloads += 1
                    for route, count in excess.items():
                        self._drop(route, "overload", count)
        self._deliver(entries)

    def _deliver(self, entries: list[Entry]) -> None:
        now = time.monotonic()
        for received_ns, route, data in entries:
            route.last_heard, message = now, route.read(data)
            if message is None:
                self._drop(route, "undecodable")
                continue
            for deliver in route.delivers[type(message)]:
                deliver(message, received_ns)

    def _drop(self, route: Route, reason: str, count: int = 1) -> None:
        for wire in route.wires:
            self._estimator.drop(wire.name, reason, count)

    def clear(self) -> None:
        """Forget the inputs that have arrived but were not yet used. A pose or a transform still holds after that."""
        for route in self.routes:
            route.last_heard = time.monotonic()
            if self._can_take:
                self._take(route)
        self._inbox = [entry for entry in self._inbox if not entry[1].wires]
        self.overloads = 0
