"""Listens to a replay, and keeps what its report and verdict need, in bounded memory."""

from collections import Counter, deque

import numpy as np
from scipy.spatial.transform import Rotation

from ...core.algebra import Array
from ...diagnosis.finding import Finding
from ...estimation.status import STATUSES
from ...evaluation.metrics import nees
from ...filter.timeline.history import Steps
from ..player import Replay
from ..scoring import Scored, Tally
from ..spans import Spans
from .commands import DRIVES, Commands
from .envelope import Envelope
from .evidence import Evidence
from .innovations import Innovations
from .learning import Learning

SMOOTHED = "smoothed"
# The channels of a quantity, three of each. BOUND is 3σ of the value, and ERROR_BOUND of the error.
VALUE, LOWER, UPPER, BOUND, TRUTH, ERROR, ERROR_BOUND = range(0, 21, 3)
SIZE, SIZE_STD = 21, 22  # the length of the error, and the RMS that the covariance predicts for that
NEES_NAMES = ("attitude", "momentum", "attitude and momentum")

_MAX_RUNS = 200  # that are marked
_EVENT_BATCH = 4096


def _roll_pitch_yaw(attitudes_xyzw: Array) -> Array:
    """SciPy's would refuse NaN, and warn at a pitch of 90°."""
    x, y, z, w = attitudes_xyzw.T
    return np.column_stack(
        [
            np.arctan2(2 * (w * x + y * z), w * w - x * x - y * y + z * z),
            np.arcsin(np.clip(2 * (w * y - x * z) / (attitudes_xyzw**2).sum(axis=1), -1, 1)),
            np.arctan2(2 * (w * z + x * y), w * w + x * x - y * y - z * z),
        ]
    )


def _angle_covariance(angles: Array, covariance: Array) -> Array:
    """Of roll, pitch and yaw, from that in body axes."""
    sin, cos, pitch = np.sin(angles[:, 0]), np.cos(angles[:, 0]), angles[:, 1]
    jacobian = np.zeros_like(covariance)
    jacobian[:, 1, 1], jacobian[:, 1, 2] = cos, -sin
    jacobian[:, 2, 1], jacobian[:, 2, 2] = sin / np.cos(pitch), cos / np.cos(pitch)
    jacobian[:, 0] = np.sin(pitch)[:, np.newaxis] * jacobian[:, 2]
    jacobian[:, 0, 0] = 1.0
    return jacobian @ covariance @ jacobian.transpose(0, 2, 1)


def _bound(covariance: Array) -> Array:
    return 3 * np.sqrt(np.maximum(np.einsum("kii->ki", covariance), 0.0))


def _channels(value: Array, bound: Array, truth: Array, error: Array, error_bound: Array) -> Array:
    sizes = np.linalg.norm(error, axis=1), np.linalg.norm(error_bound, axis=1) / 3
    return np.column_stack([value, value - bound, value + bound, bound, truth, error, error_bound, *sizes])


def _whitened(errors: Array, covariance: Array, attitude: Rotation) -> Array:
    """P^−½ ε in body axes, then in world axes."""
    variances, axes = np.linalg.eigh(covariance)
    along = np.einsum("kij,ki->kj", axes, np.nan_to_num(errors))
    body = np.einsum("kij,kj->ki", axes, along / np.sqrt(np.where(variances > 1e-200, variances, np.inf)))
    return np.hstack([body, attitude.apply(body)])


class RowTrace:
    """Of the rows that a score sees. Times are seconds on the replay's timeline since `origin_ns`, angles degrees."""

    def __init__(self, name: str, score: Tally, origin_ns: int) -> None:
        """`name` is the backend's, or SMOOTHED."""
        self.name, self.origin_ns = name, origin_ns
        self.attitude, self.rate, self.momentum = (Envelope(SIZE_STD + 1) for _ in range(3))
        self.status, self.nees = Envelope(len(STATUSES)), Envelope(len(NEES_NAMES))
        self.status_counts: Counter[str] = Counter()
        self.evidence = dict(zip(NEES_NAMES, (Evidence(6), Evidence(6), Evidence(12)), strict=True))
        score.listeners.append(self._add_rows)

    def _add_rows(self, scored: Scored) -> None:
        rows, miss = scored.rows, scored.momentum_error
        seconds, nothing = 1e-9 * (rows.timeline_ns - self.origin_ns), np.full_like(miss, np.nan)
        of_turn, of_spin = rows.covariance[:, :3, :3], rows.covariance[:, 3:, 3:]
        angles, true_angles = _roll_pitch_yaw(rows.attitude_xyzw), _roll_pitch_yaw(scored.true_attitude_xyzw)
        bound = np.minimum(_bound(_angle_covariance(angles, of_turn)), 2 * np.pi)
        channels = _channels(angles, bound, true_angles, scored.attitude_error, _bound(of_turn))
        self.attitude.add(seconds, np.degrees(channels))
        self.rate.add(seconds, _channels(rows.rate, _bound(rows.rate_covariance), nothing, nothing, nothing))
        momentum, bound = rows.expected_momentum, _bound(of_spin)
        self.momentum.add(seconds, _channels(momentum, bound, momentum + miss, miss, bound))

        statuses = [estimate.status for estimate in rows.estimates]
        self.status_counts.update(statuses)
        flags = np.array(statuses)[:, np.newaxis] == np.array(STATUSES)
        self.status.add(seconds, flags)
        if np.isfinite(miss).any() or np.isfinite(scored.attitude_nees).any():
            self._add_errors(seconds, scored, lost=flags[:, STATUSES.index("lost")])

    def _add_errors(self, seconds: Array, scored: Scored, lost: Array) -> None:
        rows, attitude = scored.rows, Rotation.from_quat(np.array(scored.rows.attitude_xyzw))
        of_turn, of_spin = rows.covariance[:, :3, :3], rows.covariance[:, 3:, 3:]
        momentum_nees = nees(scored.momentum_error, of_spin)
        self.nees.add(seconds, np.column_stack([scored.attitude_nees, momentum_nees, scored.nees]))
        turn, spin = (
            _whitened(scored.attitude_error, of_turn, attitude),
            _whitened(scored.momentum_error, of_spin, attitude),
        )
        of_attitude, of_momentum, of_both = self.evidence.values()
        # A lost attitude claims nothing.
        of_attitude.add(np.where(lost, np.nan, scored.attitude_nees / 3), turn)
        of_momentum.add(momentum_nees / 3, spin)
        of_both.add(np.where(lost, np.nan, scored.nees / 6), np.hstack([turn, spin]))


class Trace(RowTrace):
    """With the filter's runs, outages, innovations, commands and learnt values too."""

    def __init__(self, replay: Replay, origin_ns: int) -> None:
        super().__init__(replay.config.general.backend, replay.score, origin_ns)
        self.config = replay.config
        self.sensors = {name: Innovations(sensor.kind) for name, sensor in self.config.sensors.items()}
        self.commands = {name: Commands(name, replay, origin_ns) for name in DRIVES if name in replay.estimator.inputs}
        self.learning, self.outages = Learning(), Spans()
        self.start: float | None = None
        self.end = 0.0
        self.restarts: deque[float] = deque(maxlen=_MAX_RUNS)
        self._replay = replay
        self._events: list[tuple[Array, Array]] = []
        self._waiting = 0
        replay.score.listeners.append(lambda scored: self.learning.add(scored.rows, origin_ns))
        replay.outages.listeners.append(self._add_outage)
        replay.on_run.append(self._add_run)
        replay.on_steps.append(self._add_steps)
        self.seconds_of_wrong_model = replay.estimator.timeline.seconds_of_wrong_model
        self.recoveries = replay.estimator.recoveries

    def seconds(self, timeline_ns: int) -> float:
        return 1e-9 * (timeline_ns - self.origin_ns)

    def findings(self, insist: bool) -> list[Finding]:
        """With `insist`, the last inputs are examined even though the filter found no fault in them."""
        estimator = self._replay.estimator
        if insist and not estimator.findings():
            return estimator.watch.examine(estimator.clock.head_ns or 0)
        return estimator.findings()

    def finish(self) -> None:
        """Take in what still waits."""
        for commands in self.commands.values():
            commands.finish()
        if self._events:
            seconds, events = map(np.concatenate, zip(*self._events, strict=True))
            self._events, self._waiting = [], 0
            for name, sensor in self.sensors.items():
                own = events["source"] == self._replay.estimator.timeline.source_of(name)
                sensor.add(seconds[own], events[own])

    def _add_outage(self, start_ns: int, end_ns: int) -> None:
        self.outages.add(start_ns + self._replay.shift_ns, end_ns + self._replay.shift_ns)

    def _add_run(self, start_ns: int, end_ns: int) -> None:
        if self.start is None:
            self.start = self.seconds(start_ns)
        else:
            self.restarts.append(self.seconds(start_ns))
        self.end = self.seconds(end_ns)

    def _add_steps(self, steps: Steps) -> None:
        self._events.append((1e-9 * (steps.times_ns + (self._replay.shift_ns - self.origin_ns)), steps.events))
        self._waiting += len(steps.events)
        if self._waiting >= _EVENT_BATCH:
            self.finish()
