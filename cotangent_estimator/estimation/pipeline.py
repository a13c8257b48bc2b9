"""Joins the three stages, and makes estimates for the present. No stage calls an earlier one, or its caller."""

import logging
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ..core import checks, so3
from ..core.algebra import mat
from ..core.covariance_axes import COVARIANCE_AXES, to_body_axes
from ..core.errors import UserError
from ..diagnosis.finding import Finding
from ..filter.records import OUTCOMES, Summary
from ..filter.timeline.timeline import CLOCK, NO_NOISE, Keep, Timeline
from ..parameters.config import Config, flatten
from .clock import ClockWatch, Jump
from .estimate import Estimate
from .inputs import Input, Sample, Validator
from .learnt import Layout
from .pace import patience_ns
from .status import STATUSES, status_index
from .watch import Watch

log = logging.getLogger(__name__)

UNKNOWN_ATTITUDE_STD = 0.1  # rad, for an attitude that is set without a covariance
_MAX_STALL_NS = 1_000_000_000  # of the output, while the present is behind its last stamp
_MAX_LEAD_NS = 50_000_000
_MAX_HOLD_NS = 100_000_000  # of an accelerometer's sample, for the output
_WARNING_PERIOD_NS = 900_000_000  # a sensor that is accepted again stays troubled for a second
_LOST, _VAGUE, _TROUBLED, _UNRESOLVED, _COASTS = (
    Summary.span(name).start for name in ("lost", "too_vague", "troubled", "unresolved", "coasts")
)
_DOUBTS_MODEL = Summary.span("doubts_model").start


class Pipeline:
    """The methods that `Estimator` has too are described there."""

    def __init__(self, config: Config, offline: bool = False, keep: Keep = Keep.NOTHING) -> None:
        """Nobody waits for one that is `offline`: its start can wait for a stamp, and it does not warn as it goes."""
        self.config, self._offline = config, offline
        self.timeline = Timeline(config, keep)
        self.layout = Layout.of(config, self.timeline.blocks)
        self._max_gap_ns = round(1e9 * config.general.max_gap)
        self.reset()

    def reset(self) -> None:
        self.validator = Validator(self.config, warns=not self._offline)
        self.inputs, self._ticks = self.validator.inputs, Input(CLOCK)
        self.clock = ClockWatch(self.inputs.values() or [self._ticks], self.config.general, self._offline)
        self.timeline.reset()
        self._accelerometer = self.inputs.get(self.layout.accelerometer.name) if self.layout.accelerometer else None
        self._force: Sample | None = None  # its newest sample
        self.watch = Watch(self.config, self.timeline, warns=not self._offline)
        self._restarts = self._warned_ns = self._ticked_ns = self._ticked_at_ns = self._fresh_until_ns = 0
        # Of the runs before this one.
        self._earlier_counts = {name: Counter[str]() for name in ("wheels", *self.config.sensors)}
        self._recoveries_told = Counter[str]()

    def add(
        self,
        name: str,
        stamp_ns: int | None,
        values: Sequence[float],
        covariance: Sequence[float] | None = None,
        received_ns: int | None = None,
    ) -> None:
        if sample := self.validator.check(name, stamp_ns, values, covariance, received_ns):
            self.clock.offer(sample, self.apply)

    def drop(self, name: str, reason: str, count: int = 1) -> None:
        self.validator.drop(name, reason, count)

    def apply(self, item: Sample | Jump) -> None:
        """Take what the clock's stage has let through."""
        if isinstance(item, Jump):
            self._restart(item)
            return
        source, stamp_ns, _, value, noise = item
        if reason := self.timeline.add(source.name, stamp_ns, value, noise):
            source.dropped[reason] += 1
        else:
            source.accepted += 1
            if source is self._accelerometer and (self._force is None or stamp_ns >= self._force[1]):
                self._force = item

    def estimate(self, stamp_ns: int | None = None) -> Estimate | None:
        head_ns, history = self.clock.head_ns, self.timeline.history
        if head_ns is None or self.timeline.start_ns is None:
            return None
        stamp_ns = head_ns if stamp_ns is None else int(stamp_ns)
        if stamp_ns < history.oldest_ns or (
            stamp_ns - head_ns > self._max_gap_ns and stamp_ns - history.reached_ns() > self._max_gap_ns
        ):
            return None
        values = history.predict(stamp_ns)
        troubled = values.item(_TROUBLED)
        if troubled and abs(stamp_ns - self._warned_ns) > _WARNING_PERIOD_NS:
            self._warned_ns = stamp_ns
            if not self._offline:  # a replay says it at its end
                self.warn_of_recoveries()
        lost = bool(values.item(_LOST) or values.item(_VAGUE))
        silent = bool(values.item(_COASTS) or (stamp_ns > self._fresh_until_ns and self.stale(stamp_ns)))
        is_wrong = bool(troubled) or self.validator.has_seconds
        status = STATUSES[status_index(lost, is_wrong, bool(values.item(_UNRESOLVED)), silent)]
        force = self._force
        if force and not -_MAX_HOLD_NS < stamp_ns - force[1] < max(_MAX_HOLD_NS, 2.0 * force[0].period_ns):
            force = None
        estimate = Estimate(stamp_ns, status, values, self.layout, force)
        is_suspect = bool(troubled or values.item(_DOUBTS_MODEL))
        if is_suspect or stamp_ns >= self.watch.next_ns:
            self.watch.note(estimate, min(stamp_ns, head_ns), is_suspect)
        return estimate

    def tick(self, now_ns: int) -> Estimate | None:
        if now_ns <= 0:
            return None
        if not self.inputs and now_ns != self._ticks.last_stamp_ns:
            self.clock.offer(Sample(self._ticks, now_ns, now_ns, (0.0, 0.0, 0.0, 0.0), NO_NOISE), self.apply)
        for item in self.clock.settle(now_ns):
            self.apply(item)
        if self._awaits_second_stamp(now_ns):
            return None
        present_ns = self.present_ns(now_ns)
        behind_ns = self._ticked_ns - present_ns
        if behind_ns > _MAX_STALL_NS and abs(now_ns - self._ticked_at_ns) > _MAX_STALL_NS:
            # As when a paused bag goes on, without /clock. To wait would be to fall silent for as long.
            log.warning(
                "the inputs' clock fell %.1f s behind the output's; the stamps restart from it", 1e-9 * behind_ns
            )
            self._restarts += 1
        elif behind_ns >= 0:
            return None
        estimate = self.estimate(present_ns)
        if estimate:
            self._ticked_ns, self._ticked_at_ns = present_ns, now_ns
        return estimate

    def set_attitude(
        self, attitude_xyzw: Sequence[float], covariance: Sequence[float] | None, now_ns: int | None
    ) -> None:
        attitude = so3.quat(checks.unit_quaternion("attitude_xyzw", attitude_xyzw))
        given = np.zeros((3, 3)) if covariance is None else checks.vector("covariance", covariance, 9).reshape(3, 3)
        given = checks.symmetric("covariance", given + UNKNOWN_ATTITUDE_STD**2 * np.diag(np.diag(given) == 0))
        if np.linalg.eigvalsh(given)[0] <= 0:
            raise UserError("covariance: is not positive definite")
        axes, head_ns = COVARIANCE_AXES.index(self.config.general.orientation_covariance), self.clock.head_ns or 0
        present_ns = self.present_ns(now_ns) if head_ns and now_ns is not None else head_ns
        time_ns = present_ns if present_ns - head_ns <= self._max_gap_ns else head_ns
        self.timeline.set_attitude(time_ns, attitude, np.array(to_body_axes(axes, attitude, mat(given))))

    def set_parameters(self, changes: Mapping[str, Any]) -> None:
        config = self.config.changed(changes)
        for name in flatten(changes):
            if name not in self.config.keys or not self.config.keys[name].live:
                raise UserError(f"{name}: cannot change while the estimator runs; edit the file and start again")
        self.timeline.reconfigure(config)
        self.validator.reconfigure(config)
        self.config = self.watch.config = config

    def remount(self, changes: Mapping[str, Any]) -> None:
        """Changes mounts and positions. The estimate restarts if it already rests on the old ones."""
        old, config = self.config.sensors, self.config.changed(changes)
        moved = [
            name
            for name, own in config.sensors.items()
            if (own.to_body_xyzw(), own.lever(), own.frame, own.in_world())
            != (old[name].to_body_xyzw(), old[name].lever(), old[name].frame, old[name].in_world())
        ]
        # A given bias is a state from the start, in body axes.
        is_in_use = any(self.inputs[n].accepted or np.any(getattr(old[n], "bias", 0)) for n in moved)
        if any(config.sensors[name].in_world() for name in moved) and self.timeline.start_ns:
            log.info("%s: is in world axes, so the estimate restarts with the heading unknown", ", ".join(moved))
            self._end_run()
            self._begin_run()
        elif self.timeline.start_ns and is_in_use:
            log.warning("%s: its place on the body has changed; the estimate restarts", ", ".join(moved))
            self._end_run()
            self._begin_run()
        self.timeline.reconfigure(config)
        self.config = self.watch.config = config
        self.layout = Layout.of(config, self.timeline.blocks)

    def report(self) -> dict[str, Any]:
        counts, inputs = self._counts(), {}
        for name, source in self.inputs.items():
            own = counts.get(name, Counter())
            unused = Counter({outcome: own[outcome] for outcome in OUTCOMES[1:]})
            dropped = source.dropped + unused + Counter(held=self.clock.held(source))
            inputs[name] = {
                "received": source.received,
                "used": source.accepted - unused.total(),
                "dropped": dict(sorted(dropped.items())),
                "nis": own["nis_sum"] / own["nis_count"] if own["nis_count"] else None,
            }
        return {"restarts": self._restarts, "inputs": inputs}

    def present_ns(self, now_ns: int) -> int:
        """A time of receipt, on the stamps' clock."""
        offset_ns = self.clock.offset_ns()
        if -self.timeline.reach_ns <= offset_ns <= 0:  # latency, on one and the same clock
            offset_ns = 0
        # One stamp alone moves the present only a little: the output would then wait for the clock to catch up.
        present_ns, head_ns = max(now_ns + offset_ns, self.clock.runner_up_ns), self.clock.head_ns or 0
        return head_ns if 0 < head_ns - present_ns <= _MAX_LEAD_NS else present_ns

    def stale(self, stamp_ns: int) -> list[str]:
        start_ns = self.timeline.start_ns or stamp_ns
        soonest = ((own.heard_ns or 0) + int(own.timeout_ns or patience_ns(1.0)) for own in self.inputs.values())
        self._fresh_until_ns = min(soonest, default=0)  # whatever their periods become
        return [
            name
            for name, source in self.inputs.items()
            if (stamp_ns - (source.heard_ns or start_ns) > source.patience_ns() and not source.intermittent)
            or source.in_seconds
        ]

    def troubled(self) -> list[str]:
        """The sensors that keep disagreeing with the estimate."""
        return list(self.watch.troubled())

    def findings(self) -> list[Finding]:
        """What is wrong with the inputs, as far as it has been found since the start."""
        return [
            *(source.in_seconds for source in self.inputs.values() if source.in_seconds),
            *self.clock.others.found.values(),
            *self.watch.found.values(),
        ]

    def recoveries(self, name: str) -> int:
        """How often a sensor that the gate kept rejecting had to be accepted after all."""
        return self._counts()[name]["recoveries"]

    def warn_of_recoveries(self) -> None:
        """Of those since the last call."""
        for name, counts in self._counts().items():
            if (count := counts["recoveries"] - self._recoveries_told[name]) > 0:
                self._recoveries_told[name] += count
                log.warning(
                    "%s: was rejected but agreed with itself, so the estimate is reinitialised from it%s",
                    name, f" ({count} times)" if count > 1 else "",
                )  # fmt: skip

    def _counts(self) -> dict[str, Counter[str]]:
        """For each sensor, over all runs."""
        counts = {name: earlier.copy() for name, earlier in self._earlier_counts.items()}
        for name, health in self.timeline.healths()[1].items():
            counts[name].update(dict(zip(OUTCOMES, map(int, health.outcomes), strict=True)))
            counts[name].update({item: getattr(health, item) for item in ("nis_sum", "nis_count", "recoveries")})
        return counts

    def _awaits_second_stamp(self, now_ns: int) -> bool:
        """A first stamp that is far ahead of the clock may be wrong, and the output would then have to go back."""
        clock = self.clock
        if not clock.lone or clock.head_ns is None:
            return False
        waited_ns, lead_ns = now_ns - clock.head_received_ns, clock.head_ns - clock.head_received_ns
        return lead_ns > self.timeline.reach_ns and 0 <= waited_ns < _MAX_STALL_NS

    def _restart(self, jump: Jump) -> None:
        if jump.from_lone_stamp:
            for source in self.inputs.values():
                source.dropped["lone_stamp"] += source.accepted
                source.accepted = 0
        else:
            self._end_run()
            self._ticked_ns = 0
            log.warning("the stamps' clock jumped from %.3f s; the estimate restarts", 1e-9 * jump.from_ns)
        self._begin_run()

    def _end_run(self) -> None:
        self._restarts += 1
        self.timeline.finish()
        self._earlier_counts = self._counts()

    def _begin_run(self) -> None:
        self._force, self._fresh_until_ns = None, 0
        self.timeline.reset()
        self.watch.restart()
