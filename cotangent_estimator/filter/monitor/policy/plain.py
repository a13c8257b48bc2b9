"""The policy of a kind that has none of its own: start a lost attitude, gate, and correct."""

from ....core.record import call
from ...fusion.update import correct, innovate, sample_at
from ...records import OUTLIER, USED, Filter, Sensor
from ..gate import passes


def update(f: Filter, sensor: Sensor) -> int:
    sample = sample_at(f, f.belief.attitude_xyzw)
    if f.belief.lost and sensor.has_start:
        call(sensor.start, sensor.model, sample, f.belief)
        return USED
    innovation = innovate(f, call(sensor.measure, sensor.model, sample))
    if not passes(f, sensor, innovation):
        return OUTLIER
    correct(f, innovation, not f.belief.on_group)
    return USED
