"""Publishes /diagnostics, and warns once of each trouble with its likely cause."""

import logging
import time
from collections import Counter

from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue
from rclpy.node import Node
from rclpy.qos import ReliabilityPolicy

from ..core.jit import is_compiling
from ..diagnosis.finding import BODY
from ..estimation.estimate import Estimate, raw
from ..estimation.learnt import listed
from ..estimation.pipeline import Pipeline
from ..filter.records import Summary
from .intake import OTHER_CLOCK_NS, Intake, Route

log = logging.getLogger(__name__)

SILENCE = 2.0  # s of the wall clock
_CLOCK_PATIENCE = 10.0  # s for a source of /clock to start, while no input comes either
_EXPLAIN_OFFSETS = {("", "load"), ("", "clock")}
_DIAGNOSED = "diagnosed"  # the pipeline logs these itself
_SENDS_NOTHING = "its publisher sends nothing"
_LEVELS = {"ok": DiagnosticStatus.OK, "lost": DiagnosticStatus.ERROR}


class Health:
    def __init__(self, node: Node, estimator: Pipeline, intake: Intake) -> None:
        self._node, self._estimator, self._intake = node, estimator, intake
        self._publisher = node.create_publisher(DiagnosticArray, "/diagnostics", 10)
        self._name = node.get_fully_qualified_name().lstrip("/")
        self._last_now_ns = 0
        self._paused_at = 0.0  # when the node's clock was last seen to stand still
        self._began = time.monotonic()
        self._had_inputs = False  # at the last check
        self.clear()

    def clear(self) -> None:
        self._found: dict[tuple[str, str], str] = {}
        self._overloads = 0
        self.published: Estimate | None = None  # the last
        self._counted: dict[str, tuple[int, Counter[str]]] = {}  # received and dropped, when last judged
        self._mostly_dropped: dict[str, str] = {}  # the reason
        self.clock_is_stuck = False  # while the inputs run on

    def check(self) -> None:
        now_ns = self._node.get_clock().now().nanoseconds
        paused, self._last_now_ns = now_ns == self._last_now_ns, now_ns
        if paused:
            self._paused_at = time.monotonic()
        ahead = any(max(source.offsets, default=0) > OTHER_CLOCK_NS for source in self._estimator.inputs.values())
        self.clock_is_stuck = paused and ahead
        self._judge_drops()
        troubles = self._troubles(now_ns)
        for key, text in troubles.items():
            if key not in self._found and key[1] != _DIAGNOSED:
                log.warning("%s", text)
        self._found = troubles
        self._had_inputs = any(source.received for source in self._estimator.inputs.values())

    def publish(self, status: str) -> None:
        if self._publisher.get_subscription_count():
            now = self._node.get_clock().now()
            message = DiagnosticArray(status=self._statuses(status, self._found, now.nanoseconds))
            message.header.stamp = now.to_msg()
            self._publisher.publish(message)

    def _judge_drops(self) -> None:
        """On the messages since the last judgement, once there are enough."""
        for name, source in self._estimator.inputs.items():
            received, dropped = self._counted.get(name, (0, Counter()))
            received, dropped = source.received - received, source.dropped - dropped
            if received > 10:
                self._counted[name] = source.received, source.dropped.copy()
                self._mostly_dropped[name] = dropped.most_common(1)[0][0] if dropped.total() > received / 2 else ""

    def _troubles(self, now_ns: int) -> dict[tuple[str, str], str]:
        """By input ("" for the node) and kind of trouble."""
        found = {}
        if not now_ns and self._misses_clock():
            found["", "clock"] = "use_sim_time is set, but nothing has come on /clock; play the bag with --clock"
        elif self.clock_is_stuck:
            found["", "clock"] = "/clock stands still while the inputs' stamps run on, so nothing is published"
        if self._intake.overloads > self._overloads:
            cure = (
                "lower their rate or `history`" if is_compiling() else "it runs uncompiled, so install or enable numba"
            )
            found["", "load"] = f"the node cannot keep up, drops its oldest inputs and publishes less often; {cure}"
        self._overloads = self._intake.overloads
        others = self._estimator.clock.others
        strangers = others.found if others.shut_out() else {}
        found |= {(finding.input, _DIAGNOSED): finding.text for finding in strangers.values()}
        for route in self._intake.routes:
            for wire in route.wires:
                source, topic = self._estimator.inputs[wire.name], route.subscription.topic_name
                silent_for = time.monotonic() - max(route.last_heard, self._paused_at)
                if silent_for > max(SILENCE, 1e-9 * source.patience_ns() * bool(source.received)):
                    kind, cause = self._why_silent(route)
                    is_normal = cause == _SENDS_NOTHING or (kind == "silent" and not source.size)
                    if not (source.intermittent and is_normal):
                        found[wire.name, f"{kind} {topic}"] = f"{wire.name}: the topic {topic} is silent: {cause}"
                offset_ns = source.offsets[-1] if source.offsets and not found.keys() & _EXPLAIN_OFFSETS else 0
                if strangers and (source.topic in strangers or source in others.shut_out()):
                    if source.topic not in strangers:
                        names = " and ".join(finding.input for finding in strangers.values())
                        found[wire.name, _DIAGNOSED] = f"{wire.name}: is dropped, since {names} is on another clock"
                elif (
                    now_ns and not -max(OTHER_CLOCK_NS, self._estimator.timeline.reach_ns) < offset_ns < OTHER_CLOCK_NS
                ):
                    cure = "The output follows the stamps; for a bag or a simulator, set use_sim_time"
                    if self._node.get_parameter("use_sim_time").value:
                        cure = "The node follows /clock; check its source, and that the publisher uses it too"
                    cure += f". For a device's own clock, set {wire.name}.stamp to receipt" * source.has_stamp_key
                    found[wire.name, "clock"] = (
                        f"{wire.name}: the stamps on {topic} are on another clock, {1e-9 * offset_ns:+.1f} s from "
                        f"the node's. {cure}"
                    )
                elif reason := self._mostly_dropped.get(wire.name):
                    hint = "; are its stamps on another clock than the other inputs'?" * (
                        reason in ("late", "lone_stamp")
                    )
                    found[wire.name, "dropped"] = f"{wire.name}: most messages on {topic} are dropped as {reason}{hint}"
        troubled = self._estimator.troubled()
        findings = self._estimator.watch.current if troubled or self._estimator.timeline.model_is_wrong() else []
        found |= {(finding.input, _DIAGNOSED): finding.text for finding in findings}
        for name in troubled * (not findings):
            subject = "body.motion" if name == BODY else name
            found[name, "disagrees"] = f"{subject}: it disagrees with the estimate; a diagnosis follows if that lasts"
        return found

    def _misses_clock(self) -> bool:
        """A simulator that is still starting, or a bag that begins paused, sends neither /clock nor inputs."""
        overdue = time.monotonic() - self._began > _CLOCK_PATIENCE
        return self._had_inputs or (overdue and not self._node.get_publishers_info_by_topic("/clock"))

    def _why_silent(self, route: Route) -> tuple[str, str]:
        """The kind of trouble, and its cause. A mismatch is a kind of its own: its publisher may start late."""
        wire = route.wires[0]
        publishers = self._node.get_publishers_info_by_topic(wire.topic)  # this call remaps
        if not publishers:
            return "silent", f"nothing publishes it; check {wire.key('topic')} and the namespace"
        if all(publisher.topic_type != wire.type for publisher in publishers):
            return "type", f"it is published as {publishers[0].topic_type}, not {wire.type}; set {wire.key('type')}"
        best_effort = all(p.qos_profile.reliability == ReliabilityPolicy.BEST_EFFORT for p in publishers)
        if best_effort and route.subscription.qos_profile.reliability == ReliabilityPolicy.RELIABLE:
            return "reliability", "its publisher is best effort; set `reliable` to false, and check `qos_overrides`"
        return "silent", _SENDS_NOTHING

    def _statuses(self, status: str, troubles: dict[tuple[str, str], str], now_ns: int) -> list[DiagnosticStatus]:
        estimator, report = self._estimator, self._estimator.report()
        values = {
            "status": status,
            "restarts": report["restarts"],
            "backend": estimator.config.general.backend,
        }
        causes = list(troubles.values())
        if newest := self.published or estimator.estimate():
            summary = Summary(raw(newest))
            if summary.seeks_heading:
                causes.append("the heading is unknown until an acceleration shows it")
            values |= {"components": summary.components, "cluster_weight": f"{summary.cluster_weight:.3g}"}
            for key, (value, std) in newest.learnt.items():
                values |= {key: listed(value), f"{key}_std": listed(std)}
        level = _LEVELS.get(status, DiagnosticStatus.WARN)
        if troubles and status == "ok":
            level = DiagnosticStatus.WARN
        statuses = [self._status(self._name, level, "; ".join([status, *causes]), values)]
        present_ns = estimator.present_ns(now_ns)
        stale = estimator.stale(present_ns)
        for name, counts in report["inputs"].items():
            source = estimator.inputs[name]
            age_ns = None if source.last_stamp_ns is None else present_ns - source.last_stamp_ns
            values = {
                "received": counts["received"],
                "used": counts["used"],
                "rate_hz": f"{1e9 / source.period_ns:.1f}" if source.period_ns else "unknown",
                "age_s": "unknown" if age_ns is None else f"{1e-9 * age_ns:.3f}",
                **{f"dropped_{reason}": count for reason, count in counts["dropped"].items()},
            }
            if counts["nis"] is not None:
                values.update(nis=f"{counts['nis']:.3g}", recoveries=estimator.recoveries(name))
            texts = [text for (owner, _), text in troubles.items() if owner == name] or ["stale"] * (name in stale)
            level = DiagnosticStatus.WARN if texts else DiagnosticStatus.OK
            statuses.append(self._status(f"{self._name}: {name}", level, "; ".join(texts) or "ok", values))
        return statuses

    def _status(self, name: str, level: bytes, text: str, values: dict[str, object]) -> DiagnosticStatus:
        pairs = [KeyValue(key=key, value=str(value)) for key, value in values.items()]
        return DiagnosticStatus(level=level, name=name, message=text, hardware_id=self._name, values=pairs)
