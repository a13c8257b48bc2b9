"""A stretch of the recent inputs, sorted out by input."""

from typing import NamedTuple

import numpy as np

from ..core.algebra import Array
from ..filter.records import FIRST_AUXILIARY, OUTLIER, REPEATED, SATURATED, TORQUE
from ..filter.timeline import recent
from ..filter.timeline.timeline import Timeline
from ..models.sensors.kind import LEFT_OUT_VARIANCE, Observes
from ..parameters.config import Config
from .work import HEAVY, Work

LEAST_SAMPLES = 8
_AT_TOP = 0.97  # of the largest reading. Those in another unit pass the range, and are not cut off


class Samples(NamedTuple):
    seconds: Array  # since the window's start, without the declared delay
    values: Array  # in the message's axes, times `scale`; the wheels' are their momentum
    stds: Array  # of the worst axis
    outcomes: Array

    def where(self, chosen: Array) -> "Samples":
        return Samples(*(column[chosen] for column in self))

    def sound(self) -> "Samples":
        """Without repeats, what is cut off at the range, and the lone outliers that any sensor has."""
        rejected, sizes = np.pad(self.outcomes == OUTLIER, 1), abs(self.values[:, :3]).max(axis=1)
        cut_off = (self.outcomes == SATURATED) & (sizes > _AT_TOP * sizes.max())
        return self.where((self.outcomes != REPEATED) & ~cut_off & ~(rejected[1:-1] & ~rejected[:-2] & ~rejected[2:]))


class Window(NamedTuple):
    duration: float  # s
    age: float  # s from the estimate's start to the window's end
    samples: dict[str, Samples]  # of the wheels and the sensors
    commands: list[tuple[Array, Array]]  # for each body axis, seconds and N m. They begin before the window
    references: dict[str, tuple[Array, Array]]  # for each sensor whose reference moves, seconds and values


def window_of(config: Config, timeline: Timeline, since_ns: int, until_ns: int) -> Work[Window]:
    yield HEAVY
    times_ns, rows = timeline.history.recent_events()
    since_ns = max(since_ns, int(times_ns[0])) if len(times_ns) else until_ns
    seconds, sources, samples = 1e-9 * (times_ns - since_ns), rows[:, recent.SOURCE], {}
    for name in ("wheels", *config.sensors):
        yield HEAVY // 2
        own = (sources == timeline.source_of(name)) & (times_ns >= since_ns) & (times_ns <= until_ns)
        if own.sum() >= LEAST_SAMPLES:
            variances = rows[own, recent.VARIANCES]
            if name in config.observing(Observes.VELOCITY):
                is_left_out = variances >= LEFT_OUT_VARIANCE
                rows[own, recent.VALUE.start : recent.VALUE.start + 3] *= ~is_left_out
                variances = variances * ~is_left_out
            stds = np.sqrt(variances.max(axis=1))
            if name == "wheels":
                stds += config.wheels.noise * np.linalg.norm(config.speeds_to_momentum, 2)
            samples[name] = Samples(seconds[own], rows[own, recent.VALUE], stds, rows[own, recent.OUTCOME])
    yield HEAVY // 2
    is_torque = (sources >= TORQUE) & (sources < FIRST_AUXILIARY)
    times, values = seconds[is_torque], rows[is_torque, recent.VALUE]
    sets = [values[:, 3].astype(int) & (1 << axis) > 0 for axis in range(3)]
    commands = [(times[own], values[own, axis]) for axis, own in enumerate(sets)]
    moving = {
        name: sources == timeline.source_of(key)
        for name in samples
        if (key := f"{name}.reference") in config.auxiliaries
    }
    references = {name: (seconds[own], rows[own, recent.VALUE][:, :3]) for name, own in moving.items() if own.any()}
    samples = {name: own for name, own in samples.items() if name in references or name not in moving}
    age = 1e-9 * abs(until_ns - (timeline.start_ns or 0))
    return Window(1e-9 * (until_ns - since_ns), age, samples, commands, references)
