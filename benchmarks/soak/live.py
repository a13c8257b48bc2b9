"""Live minutes through both nodes under seeded faults: `python -m benchmarks.soak.live [MINUTES [SEED]]`.

A relay between the two processes spoils the simulator's messages. The estimator is judged by what it publishes
alone. It exits 1 if a promise is broken. Linux only.
"""

import argparse
import sys
import time
from bisect import bisect_right
from collections import Counter, deque
from collections.abc import Callable
from operator import itemgetter
from typing import Any

import numpy as np
import rclpy
from scipy.spatial.transform import Rotation, Slerp
from sensor_msgs.msg import Imu
from std_msgs.msg import Float64MultiArray
from std_srvs.srv import Trigger

from benchmarks.processes import Accounts, Tap, overrides, wait
from benchmarks.soak.simulated import Findings, resident_mib
from cotangent_estimator import Belief
from cotangent_estimator.io.compose import TRUTH_WIRES, Composer
from cotangent_estimator.io.fields import Wire, value_getter, wires_of
from cotangent_estimator.nodes.sandbox import Sandbox, sandbox
from cotangent_estimator.nodes.startup import message_class
from cotangent_estimator.parameters.config import parse
from cotangent_estimator.parameters.parameter_file import ESTIMATOR
from cotangent_estimator.simulation.world import TRUE_MOMENTUM, TRUE_POSE, Event
from scenarios.faults import RECOVERY_NS, ROBOT, SECOND, Faults

_KEPT = 2000  # of each list of the recent past
_JUDGING_NS = SECOND // 2  # after a fault is due, in which an output is looked for
_DOWNTIME_NS = SECOND  # added to a restart. The publishers go halfway through, and with them what was not taken


class Source:
    """One of the simulator's topics, as events."""

    def __init__(self, box: Sandbox, wire: Wire, topic: str) -> None:
        kind = message_class(wire.type)
        self._name, self._tap, self._get_values = wire.name, Tap(box, kind, topic), value_getter(wire, kind())

    def take(self) -> list[Event]:
        return [
            Event(self._name, m.header.stamp.sec * SECOND + m.header.stamp.nanosec, self._get_values(m))
            for m, _ in self._tap
        ]


class Relay:
    """Takes the simulator's inputs from `clean/`, and publishes what it is given."""

    def __init__(self, box: Sandbox) -> None:
        config = parse(ROBOT)
        self._node, self.wires = box.node, {wire.name: wire for wire in wires_of(config)}
        self._composer = Composer(config, lambda name: message_class(name)())
        self._sources = [Source(box, wire, f"clean/{wire.topic}") for wire in self.wires.values()]
        self._publishers: dict[str, Any] = {}
        self.sent, self.last_sent_ns = Counter[str](), 0
        for name in self.wires:
            self.renew(name)

    def renew(self, name: str) -> None:
        wire = self.wires[name]
        if name in self._publishers:
            self._node.destroy_publisher(self._publishers[name])
        self._publishers[name] = self._node.create_publisher(message_class(wire.type), wire.topic, 2000)

    def take(self) -> list[Event]:
        return sorted((event for source in self._sources for event in source.take()), key=itemgetter(1))

    def send(self, events: list[Event]) -> None:
        for event in events:
            [(_, message)] = self._composer.messages([event])
            self._publishers[event.name].publish(message)
            self.sent[event.name] += 1
            self.last_sent_ns = time.time_ns()


class Witness:
    """Hears the estimator's outputs and the truth."""

    def __init__(self, box: Sandbox, findings: Findings) -> None:
        self._findings = findings
        self._beliefs, self._imus = (
            Tap(box, Float64MultiArray, f"{ESTIMATOR}/belief"),
            Tap(box, Imu, f"{ESTIMATOR}/imu"),
        )
        self._truths = {wire.name: (Source(box, wire, wire.topic), deque[Event](maxlen=_KEPT)) for wire in TRUTH_WIRES}
        self._recent: deque[tuple[int, np.ndarray]] = deque(maxlen=_KEPT)
        self.falls = 0  # outputs whose stamp did not rise

    def listen(self) -> None:
        for source, events in self._truths.values():
            events += source.take()  # noqa: PLW2901
        for message, _ in self._beliefs:
            data = np.array(message.data)
            stamp_ns = int(data[0]) * SECOND + int(data[1])
            if self._recent and stamp_ns <= self._recent[-1][0]:
                self.falls += 1
                self._recent.clear()  # or an output from before a jump back could be judged for one after it
            self._recent.append((stamp_ns, data))
            self._findings.see(data, np.r_[data[9:45:7], data[45::7]], rose=True)  # `falls` are judged later
        for m, _ in self._imus:
            covariances, rate = np.array([m.orientation_covariance, m.angular_velocity_covariance]), m.angular_velocity
            self._findings.see(np.r_[covariances.ravel(), rate.x, rate.y, rate.z], covariances[:, ::4], rose=True)

    def estimate_and_truth(
        self, due_ns: int, shift_ns: int, is_informed: Callable[[int], bool]
    ) -> tuple[Belief | None, Any, Any]:
        """Of the first output from `due_ns` on that `is_informed`; if none is, of the first."""
        outputs = [(t - shift_ns, data) for t, data in self._recent if 0 <= t - shift_ns - due_ns < _JUDGING_NS]
        if not outputs:
            return None, None, None
        time_ns, data = next((output for output in outputs if is_informed(output[0])), outputs[0])
        poses, momenta = (self._truths[name][1] for name in (TRUE_POSE, TRUE_MOMENTUM))
        attitude = Slerp([e.stamp_ns - time_ns for e in poses], Rotation.from_quat([e.values for e in poses]))(0)
        times = [e.stamp_ns - time_ns for e in momenta]
        momentum = [np.interp(0, times, axis) for axis in np.transpose([e.values for e in momenta])]
        return Belief(data[2:6], data[6:9], data[45:].reshape(6, 6)), attitude.as_quat(), momentum

    @property
    def truth_ns(self) -> int:
        """How far the truth is known."""
        return min(events[-1].stamp_ns if events else 0 for _, events in self._truths.values())


class LiveSoak:
    def __init__(self, box: Sandbox, seed: int) -> None:
        self._box, self._seed, self.findings = box, seed, Findings()
        self._relay, self._witness = Relay(box), Witness(box, self.findings)
        self._reset_client = box.node.create_client(Trigger, f"{ESTIMATOR}/reset")
        self._accounts = Accounts(box)
        self._restarts = 0
        self._passed: deque[tuple[int, int]] = deque(maxlen=_KEPT)  # each sample's stamp, and when it was passed on
        # Reliably, so that a message that the estimator does not account for is its own loss.
        self._estimator = box.start("estimator", *overrides({**ROBOT, "reliable": True}))
        remaps = [part for w in self._relay.wires.values() for part in ("-r", f"{w.topic}:=clean/{w.topic}")]
        box.start("simulator", *overrides(ROBOT), "-p", f"simulation.seed:={seed}", *remaps)
        self._hold(lambda: self._accounts.read() and self._witness.truth_ns, "both nodes to start")

    def _hold(self, until: Callable[[], object], what: str) -> None:
        """Pass nothing on for a while."""

        def is_over() -> object:
            self._relay.take()
            self._witness.listen()
            return until()

        wait(self._box, is_over, what)

    def run(self, seconds: float) -> None:
        faults = Faults(self._seed, list(self._relay.wires), time.time_ns())
        end, renewal_ns = time.monotonic() + seconds, None
        while time.monotonic() < end:
            now_ns = time.time_ns()
            if faults.begins(now_ns) and faults.fault.kind in ("reset", "restart"):
                if faults.fault.kind == "reset":
                    self._reset()
                    faults.fault = faults.fault._replace(end_ns=time.time_ns())
                    continue
                faults.fault = faults.fault._replace(end_ns=faults.fault.end_ns + _DOWNTIME_NS)
                renewal_ns = now_ns + _DOWNTIME_NS // 2
            if renewal_ns and now_ns >= renewal_ns:
                renewal_ns = None
                for name in faults.fault.victims:
                    self._relay.renew(name)
            events = self._relay.take()
            self._relay.send(faults.pass_on(events, now_ns))
            self._passed += ((event.stamp_ns, self._relay.last_sent_ns) for event in events)
            self._witness.listen()
            if faults.is_due(self._witness.truth_ns - _JUDGING_NS):
                self._judge(faults)
                faults.move_on(time.time_ns())
            self._box.check()
            time.sleep(0.002)
        self._audit()

    def _is_informed(self, time_ns: int) -> bool:
        """The relay had passed on all earlier samples by then. No estimate can know of a torque that is in transit."""
        passed = sorted(self._passed)
        return all(sent_ns < time_ns - 1e6 for _, sent_ns in passed[: bisect_right(passed, (time_ns, 0))][-10:])

    def _judge(self, faults: Faults) -> None:
        due_ns = faults.fault.end_ns + RECOVERY_NS
        self.findings.judge(faults.fault, *self._witness.estimate_and_truth(due_ns, faults.shift_ns, self._is_informed))
        self.findings.memory.append(resident_mib(self._estimator))
        self._accounts.read()
        inputs = self._accounts.inputs
        self.findings.audit(inputs, Counter({name: counts["received"] for name, counts in inputs.items()}))
        self._judge_stamps()

    def _judge_stamps(self) -> None:
        allowed, self._restarts = self._accounts.restarts - self._restarts, self._accounts.restarts
        self.findings.broken["stamp did not rise"] += max(0, self._witness.falls - allowed)
        self._witness.falls = 0

    def _audit(self) -> None:
        """Against all that was sent since the last reset, which needs a pause."""
        relay = self._relay
        self._hold(lambda: self._accounts.have_caught_up(relay.sent, relay.last_sent_ns), "the diagnostics")
        self.findings.audit(self._accounts.inputs, relay.sent)
        self._judge_stamps()

    def _reset(self) -> None:
        self._audit()
        answer = self._reset_client.call_async(Trigger.Request())

        def is_answered() -> bool:
            rclpy.spin_once(self._box.node, timeout_sec=0)
            return answer.done()

        self._hold(is_answered, "the reset")
        self._relay.sent.clear()
        self._restarts = -1  # the stamps may fall once, as after a restart


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.soak.live", description=__doc__)
    parser.add_argument("minutes", nargs="?", type=float, default=10.0)
    parser.add_argument("seed", nargs="?", type=int, default=0)
    arguments = parser.parse_args()
    with sandbox("soak") as box:
        soak = LiveSoak(box, arguments.seed)
        soak.run(60 * arguments.minutes)
        box.check()
    return soak.findings.conclude()


if __name__ == "__main__":
    sys.exit(main())
