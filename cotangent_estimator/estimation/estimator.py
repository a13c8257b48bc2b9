"""The stateful estimator that the node and the replay share."""

import logging
import os
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from ..core import checks, so3
from ..core.covariance_axes import COVARIANCE_AXES, to_body_axes
from ..core.errors import UserError
from ..core.filter import layout as at
from ..core.filter.timeline import OUT_LOST, OUT_TROUBLED
from ..core.small import Array, mat_at
from ..parameters import parameter_file
from ..parameters.config import Config, flatten, parse
from .estimate import Estimate
from .history import History
from .inputs import NO_NOISE, Dropped, Input, SensorInput, build_inputs
from .model import build_model, initial_state
from .sequencer import Sample, Sequencer

log = logging.getLogger(__name__)

UNKNOWN_ATTITUDE_STD = 0.1  # rad, for an attitude that is set without a covariance
_LAST_NS = 2**62
_LONGEST_STALL_NS = 1_000_000_000  # of the output, while the present is behind its last stamp
_LONGEST_LEAD_NS = 50_000_000
_WARNING_PERIOD_NS = 900_000_000  # a sensor that is believed again stays troubled for a second
_new_tuple = tuple.__new__  # a third of the cost of a NamedTuple's own constructor


class Estimator:
    """Takes timed inputs, late or out of order, and gives the estimate for any recent or future time.

    `parameters` is the path of a ROS 2 parameter file, or a mapping with the same keys, nested or dotted.
    Times are integer nanoseconds. The same inputs in the same order give the same bits, however often
    `estimate` is called between them. It is not thread safe.
    """

    def __init__(self, parameters: Mapping[str, Any] | str | os.PathLike[str] | Config) -> None:
        if not isinstance(parameters, Config):
            is_mapping = isinstance(parameters, Mapping)
            parameters = parse(parameters) if is_mapping else parameter_file.load(parameters)  # type: ignore
            for warning in parameters.warnings:
                log.warning("%s", warning)
        self._config = parameters
        model = build_model(parameters)
        self._history = History(model, initial_state(parameters, model))
        rows = model[at.MODEL_SIZE :].reshape(-1, at.SENSOR_SIZE)
        self._biases = {
            name: int(row[at.INDEX])
            for name, row in zip(parameters.sensors, rows, strict=True)
            if row[at.KIND] == at.GYRO and row[at.INDEX]
        }
        self._disturbance = int(model[at.DISTURBANCE])
        delays = [parameters.wheels.delay, *(sensor.delay for sensor in parameters.sensors.values())]
        self._reach_ns = round(1e9 * (parameters.general.history + max([0.0, *delays]))) + 1
        self._max_gap_ns = round(1e9 * parameters.general.max_gap)
        self._has_initial = any(key.startswith("initial.") for key in parameters.given)
        # See OfflineEstimator.watch_time.
        self._due_ns = _LAST_NS
        self._on_due: Callable[[int], int] | None = None
        self._on_restart: Callable[[bool], None] | None = None
        # Compile now, so that the first input never waits.
        self._history.insert(1, at.TICK, 0.0, 0.0, 0.0, 0.0, NO_NOISE)
        self._history.predict(1)
        self.reset()

    def reset(self) -> None:
        """Back to the state of a new Estimator, counts included. Changed parameters stay."""
        self._inputs = build_inputs(self._config)
        self._clock = Input("clock")
        self._sequencer = Sequencer(
            self._inputs.values() or [self._clock],
            round(1e9 * self._config.general.history),
            self._max_gap_ns,
            self._accept,
            self._restart,
        )
        self._start_ns: int | None = None
        self._restarts = self._warned_ns = self._ticked_ns = self._ticked_at_ns = 0
        self._earlier_counters = np.zeros((len(self._config.sensors), at.COUNTERS))
        self._recoveries_told = np.zeros(len(self._config.sensors))
        self._attitude_to_set: tuple[so3.Quat, Array] | None = None

    def add(
        self,
        name: str,
        stamp_ns: int | None,
        values: Sequence[float],
        covariance: Sequence[float] | None = None,
        received_ns: int | None = None,
    ) -> None:
        """Offer one sample of "torque", "wheels" or a sensor. A bad one is counted in `report`, never raised.

        `values` are as the message has them, and `covariance` is its 9 numbers, or 3×3. `received_ns` is on
        any clock, and by default the stamp. A sample stamped None or 0 takes that time, moved onto the stamps' clock.
        """
        source = self._inputs.get(name)
        if source is None:
            raise UserError(f"{name!r} is not an input; the inputs are {', '.join(self._inputs) or 'none'}")
        source.received += 1
        try:
            stamp_ns = int(stamp_ns or 0)
            received_ns = stamp_ns if received_ns is None else int(received_ns)
            if not (0 < (stamp_ns or received_ns) < _LAST_NS and abs(received_ns) < _LAST_NS):
                raise Dropped("bad_stamp")
            value, noise = source.check(values, covariance)
        except Dropped as dropped:
            reason, *advice = dropped.args
            source.dropped[reason] += 1
            if advice and not source.advice:
                source.advice = advice[0]
                if not self._sequencer.offline:  # a replay says it at its end
                    log.warning("%s: %s", name, source.advice)
        except (TypeError, ValueError, IndexError, OverflowError):
            if np.array(covariance, object).shape == (3, 3):  # tested here, off the usual path
                source.received -= 1
                self.add(name, stamp_ns, values, np.array(covariance, object).ravel().tolist(), received_ns)
            else:
                source.dropped["malformed"] += 1
        else:
            self._sequencer.offer(_new_tuple(Sample, (source, stamp_ns, received_ns, value, noise)))

    def estimate(self, stamp_ns: int | None = None) -> Estimate | None:
        """The prediction for a time on the stamps' clock, by default that of the newest input.

        None before the first input, for a time older than the history, and across more than `max_gap`.
        """
        head_ns = self._sequencer.head_ns
        if head_ns is None:
            return None
        stamp_ns = head_ns if stamp_ns is None else int(stamp_ns)
        if stamp_ns < self._history.oldest_ns or (
            stamp_ns - head_ns > self._max_gap_ns and stamp_ns - self._history.reached_ns() > self._max_gap_ns
        ):
            return None
        values = self._history.predict(stamp_ns)
        if values[OUT_TROUBLED] and abs(stamp_ns - self._warned_ns) > _WARNING_PERIOD_NS:
            self._warned_ns = stamp_ns
            if not self._sequencer.offline:  # a replay says it at its end
                self._warn_of_recoveries()
        status = "lost" if values[OUT_LOST] else "degraded" if values[OUT_TROUBLED] or self._stale(stamp_ns) else "ok"
        return Estimate(stamp_ns, status, values, self._biases, self._disturbance)

    def tick(self, now_ns: int) -> Estimate | None:
        """The prediction for the present, which is `now_ns` on the clock of `received_ns`.

        Stamps rise strictly between restarts: None while the present is not past the last one given.
        With no inputs configured, these calls are what starts the estimate and carries it on.
        """
        if now_ns <= 0:
            return None
        if not self._inputs and now_ns != self._clock.last_stamp_ns:
            self._sequencer.offer(Sample(self._clock, now_ns, now_ns, (0.0, 0.0, 0.0, 0.0), NO_NOISE))
        self._sequencer.settle(now_ns)
        if self._awaits_second_stamp(now_ns):
            return None
        present_ns = self._present_ns(now_ns)
        behind_ns = self._ticked_ns - present_ns
        if behind_ns > _LONGEST_STALL_NS and abs(now_ns - self._ticked_at_ns) > _LONGEST_STALL_NS:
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
        self,
        attitude_xyzw: Sequence[float],
        covariance: Sequence[float] | None = None,
        now_ns: int | None = None,
    ) -> None:
        """Set the attitude at the present (see `tick`), by default at the newest input. The momentum stays.

        `covariance` is 9 numbers in the axes of `orientation_covariance`. None or zeros mean unknown.
        """
        attitude = so3.quat_at(checks.unit_quaternion("attitude_xyzw", attitude_xyzw), 0)
        given = np.zeros((3, 3)) if covariance is None else checks.vector("covariance", covariance, 9).reshape(3, 3)
        given = checks.symmetric("covariance", given + UNKNOWN_ATTITUDE_STD**2 * np.diag(np.diag(given) == 0))
        if np.linalg.eigvalsh(given)[0] <= 0:
            raise UserError("covariance: is not positive definite")
        axes = COVARIANCE_AXES.index(self._config.general.orientation_covariance)
        self._attitude_to_set = attitude, np.array(to_body_axes(axes, attitude, mat_at(given.ravel(), 0)))
        head_ns = self._sequencer.head_ns
        if head_ns is not None:
            present_ns = head_ns if now_ns is None else self._present_ns(now_ns)
            self._insert_attitude(present_ns if present_ns - head_ns <= self._max_gap_ns else head_ns)

    def set_parameters(self, changes: Mapping[str, Any]) -> None:
        """Change those that may change while it runs. Raises ValueError, and then changes nothing."""
        config = self._changed(changes)
        self._history.change_model(build_model(config))
        self._config = config
        for name, source in self._inputs.items():
            if isinstance(source, SensorInput):
                source.set_noise(config.sensors[name])

    def report(self) -> dict[str, Any]:
        """`restarts`, and for each of the `inputs`: `received`, `used`, `dropped` by reason, and the mean `nis`.

        A sample that waits for later ones to bear its stamp out stands under the reason "held".
        """
        counters = dict(zip(self._config.sensors, self._counters(), strict=True))
        inputs = {}
        for name, source in self._inputs.items():
            dropped, used, nis = (
                {**source.dropped, "held": self._sequencer.held(source)},
                source.accepted,
                None,
            )
            if name in counters:
                for outcome, count in zip(at.OUTCOMES[1:], counters[name][at.TALLY + 1 :], strict=False):
                    dropped[outcome] = dropped.get(outcome, 0) + int(count)
                    used -= int(count)
                if counters[name][at.NIS_COUNT]:
                    nis = float(counters[name][at.NIS_SUM] / counters[name][at.NIS_COUNT])
            dropped = {reason: count for reason, count in sorted(dropped.items()) if count}
            inputs[name] = {"received": source.received, "used": used, "dropped": dropped, "nis": nis}
        return {"restarts": self._restarts, "inputs": inputs}

    def _changed(self, changes: Mapping[str, Any]) -> Config:
        config = self._config.changed(changes)
        for name in flatten(changes):
            if name not in self._config.keys or not self._config.keys[name].live:
                raise UserError(f"{name}: cannot change while the estimator runs; edit the file and start again")
        return config

    def _present_ns(self, now_ns: int) -> int:
        offset_ns = self._sequencer.offset_ns()
        if -self._reach_ns <= offset_ns <= 0:  # latency, on one and the same clock
            offset_ns = 0
        # One stamp alone moves the present only a little: the output would then wait for the clock to catch up.
        present_ns, head_ns = max(now_ns + offset_ns, self._sequencer.runner_up_ns), self._sequencer.head_ns or 0
        return head_ns if 0 < head_ns - present_ns <= _LONGEST_LEAD_NS else present_ns

    def _awaits_second_stamp(self, now_ns: int) -> bool:
        """A first stamp that is far ahead of the clock may be wrong, and the output would then have to go back."""
        sequencer = self._sequencer
        if not sequencer.lone or sequencer.head_ns is None:
            return False
        waited_ns, lead_ns = now_ns - sequencer.head_received_ns, sequencer.head_ns - sequencer.head_received_ns
        return lead_ns > self._reach_ns and 0 <= waited_ns < _LONGEST_STALL_NS

    def _stale(self, stamp_ns: int) -> list[str]:
        start_ns = stamp_ns if self._start_ns is None else self._start_ns
        return [
            name
            for name, source in self._inputs.items()
            if stamp_ns - (source.heard_ns or start_ns) > source.patience_ns()
        ]

    def _sensor_memories(self) -> Array:
        if self._start_ns is None:
            return np.zeros((len(self._config.sensors), at.SENSOR_MEMORY_SIZE))
        return self._history.newest_memory()[at.MEMORY_SIZE :].reshape(-1, at.SENSOR_MEMORY_SIZE)

    def _warn_of_recoveries(self) -> None:
        """Of those since the last call."""
        recoveries = self._counters()[:, at.RECOVERIES]
        for name, count in zip(self._config.sensors, recoveries - self._recoveries_told, strict=True):
            if count > 0:
                log.warning(
                    "%s: was rejected but agreed with itself, so it is believed again%s. The model and the sensors "
                    "disagree: a knock, a wrong torque or mount, or too little noise in the parameters",
                    name, f" ({count:.0f} times)" if count > 1 else "",
                )  # fmt: skip
        self._recoveries_told = np.maximum(recoveries, self._recoveries_told)

    def _counters(self) -> Array:
        return self._earlier_counters + self._sensor_memories()[:, : at.COUNTERS]

    def _insert_attitude(self, time_ns: int) -> None:
        if self._attitude_to_set:
            (x, y, z, w), covariance = self._attitude_to_set
            if self._history.room < 3:
                self._history.make_room((self._sequencer.head_ns or time_ns) - self._reach_ns)
            self._history.insert(time_ns, at.SET_ATTITUDE, x, y, z, w, covariance)
            self._attitude_to_set = None

    def _accept(self, sample: Sample, stamp_ns: int) -> None:
        source, _, _, (x, y, z, w), noise = sample
        history = self._history
        if self._start_ns is None:
            self._start_ns = stamp_ns
            history.start(initial_state(self._config, history.model), stamp_ns)
            self._insert_attitude(stamp_ns)
        if stamp_ns > self._due_ns and self._on_due:
            self._due_ns = self._on_due(stamp_ns)
        if history.room < 3:
            history.make_room((self._sequencer.head_ns or stamp_ns) - self._reach_ns)
        first_shift_ns = source.slots[0][1]
        earliest_ns = stamp_ns + first_shift_ns if first_shift_ns < 0 else stamp_ns
        if earliest_ns < history.oldest_ns:
            # `initial` holds at the first stamp, so a sample of an earlier moment has no state to correct.
            if history.at_start:
                history.start_earlier(min(stamp_ns, history.oldest_ns) if self._has_initial else earliest_ns)
            if earliest_ns < history.oldest_ns:
                source.dropped["before_start" if history.at_start else "late"] += 1
                return
        for slot, shift_ns, mask in source.slots:
            if not history.insert(stamp_ns + shift_ns, slot, x, y, z, mask or w, noise):
                source.dropped["repeat"] += 1
                return
        source.accepted += 1

    def _restart(self, lone_first: bool) -> None:
        if self._on_restart:
            self._on_restart(lone_first)
            self._due_ns = 0
        if not lone_first:
            self._restarts, self._ticked_ns = self._restarts + 1, 0
            self._history.finish()
            self._earlier_counters = self._counters()
            log.warning(
                "the stamps' clock jumped from %.3f s; the estimate restarts",
                1e-9 * (self._sequencer.head_ns or 0),
            )
        else:
            for source in self._inputs.values():
                source.dropped["lone_stamp"] += source.accepted
                source.accepted = 0
        self._start_ns = None
