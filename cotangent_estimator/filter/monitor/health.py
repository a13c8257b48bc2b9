"""The one monitor of every input: do its values repeat as noise would not, and are its errors white?"""

import math

from ...core.algebra import ONES, ZERO, Mat, Vec
from ...core.jit import inlined, kernel
from ..records import Alarm, Channel, Health, RunningSum

SURPRISING_SAMPLE = 7.0  # nats: a whole sample that repeats so improbably is old
SURPRISING_AXIS = 20.0  # nats: an axis that does is stuck or clipped
SIGNIFICANT = 30.0  # χ² of one degree of freedom; a sound input passes it about once in a day
TIME_CONSTANTS = (0.4, 4.0, 10.0)  # s, of the running sums. The last is of the errors times a regressor
_EPISODE_GAP = 10.0  # s without trouble, after which the next is another fault
_LEAST_HOLD, _MAX_HOLD = 0.2, 20.0  # s. The output is ahead of a sample by its delay and latency
_SLOW_PERIOD, _SLOWEST = 0.25, 40.0  # s, and a factor
_STEP_FRACTION = 0.3  # of its coarseness, that an axis's steps are taken to be
_MOST_SURPRISE = 5.0  # nats, of one repeat
_ROUNDING = 1e-5  # fraction of a value below which its changes are not noise


@inlined
def slowness(health: Health) -> float:
    """A test needs samples, so the times here and in `model_check` are so many times longer for a slow input."""
    return min(max(health.period / _SLOW_PERIOD, 1.0), _SLOWEST)


@inlined
def returns_from_silence(health: Health, now: float) -> bool:
    return health.period > 0.0 and now - health.last_time > max(10.0 * health.period, 0.5)


@kernel
def raise_alarm(alarm: Alarm, now: float, seconds: float) -> None:
    """For `seconds`, or for twice the longest lull of this spell: a fault that shows only at times is still there."""
    stood, slow = max(0.0, min(now, alarm.until) - alarm.raised), max(1.0, alarm.slowness)
    if now > alarm.until + slow * _EPISODE_GAP:
        alarm.lasted, alarm.lull, alarm.since = 0.0, 0.0, now
    else:
        alarm.lasted += stood
        alarm.lull = max(alarm.lull, now - alarm.raised if now > alarm.until else 0.0)
    hold = min(2.0 * alarm.lull, now - alarm.since, slow * _MAX_HOLD)
    alarm.is_covered = False
    alarm.raised, alarm.until, alarm.total = now, max(alarm.until, now + max(seconds, hold)), alarm.total + stood


@kernel
def flag(health: Health, now: float, seconds: float) -> None:
    """Report the input as troubled, at least until its next sample is due."""
    due = 2.0 * min(now - health.last_time, 2.0 * health.period, 5.0)
    raise_alarm(health.alarm, now, max(slowness(health) * seconds, _LEAST_HOLD, due))


@kernel
def _watch_channel(channel: Channel, value: float, was_alone: bool) -> float:
    """The surprise, in nats, of the run of repeats that this value is in. It is 0 for a smooth or a coarse signal.

    `was_alone` says that some axis changed in the sample before. A calibration can hide a converter's steps from the
    least change, but not from the brief repeats of single axes.
    """
    step = value - channel.last
    if step == 0.0:
        channel.repeats += 1
        resolution = max(channel.resolution, _STEP_FRACTION * channel.coarseness)
        noisy = channel.changes > 5 and channel.alternation > 0.35 and channel.roughness > 3.0 * resolution
        return channel.repeats * min(math.log(channel.roughness / resolution), _MOST_SURPRISE) if noisy else 0.0
    if was_alone and 0 < channel.repeats <= 2 and channel.changes > 5:
        channel.coarseness = min(channel.roughness, channel.coarseness or math.inf)
    second_step, channel.changes = step - channel.step, channel.changes + 1
    if channel.changes > 2:
        fraction, resolved = (
            max(0.1, 1.0 / (channel.changes - 2)),
            abs(second_step) > _ROUNDING * (abs(value) + abs(step)),
        )
        # Noise makes the second difference change its sign three times in four. Smooth motion does not.
        channel.alternation += fraction * (
            (1.0 if resolved and second_step * channel.second_step < 0.0 else 0.0) - channel.alternation
        )
        limit = 4.0 * channel.roughness + channel.resolution if channel.changes > 10 else math.inf
        channel.roughness += fraction * (min(abs(second_step), limit) - channel.roughness)
        channel.resolution = min(channel.resolution, abs(step), abs(second_step) if resolved else math.inf)
    channel.last, channel.step, channel.second_step, channel.repeats = value, step, second_step, 0
    return 0.0


@kernel
def watch_values(health: Health, value: Vec) -> bool:
    """True for the last sample over again. The surprise of each axis's repeats is left in `health`."""
    x, y, z = Channel(health.channels, 0), Channel(health.channels, 1), Channel(health.channels, 2)
    alone = min(x.repeats, y.repeats, z.repeats) == 0
    health.surprise = Vec(
        _watch_channel(x, value.x, alone), _watch_channel(y, value.y, alone), _watch_channel(z, value.z, alone)
    )
    return health.samples > 0 and min(x.repeats, y.repeats, z.repeats) > 0


@inlined
def roughness(health: Health) -> float:
    """The usual size of the second differences."""
    return (
        Channel(health.channels, 0).roughness
        + Channel(health.channels, 1).roughness
        + Channel(health.channels, 2).roughness
    )


@inlined
def _excess(channel: Channel, variance: float) -> float:
    """The mean size of white noise's second difference is 1.95 σ. The margin keeps its own scatter out."""
    return max(0.0, (channel.roughness / 1.95) ** 2 - 2.0 * variance) if channel.changes > 10 else 0.0


@inlined
def vibration(health: Health, noise: Mat) -> Vec:
    """The variance of each axis beyond its declared `noise`."""
    x, y, z = Channel(health.channels, 0), Channel(health.channels, 1), Channel(health.channels, 2)
    return Vec(_excess(x, noise.xx), _excess(y, noise.yy), _excess(z, noise.zz))


@kernel
def note_repeat(health: Health, now: float) -> None:
    """A sample was left out as old. That is reported once a new one is overdue."""
    if now - health.last_time > max(4.0 * health.period, 0.3):
        is_covered = health.alarm.is_covered or health.alarm.until <= health.last_time
        raise_alarm(health.alarm, now, max(0.1, 2.0 * health.period))
        health.alarm.is_covered = is_covered


@kernel
def note_time(health: Health, now: float) -> None:
    """Of a new sample. Samples that share their stamps cannot all be of that moment."""
    gap = now - health.last_time
    if health.samples:
        health.shared_stamps += 0.05 * ((1.0 if gap < 1e-6 else 0.0) - health.shared_stamps)
        if health.shared_stamps > 0.3:
            raise_alarm(health.alarm, now, 1.0)
        health.period += 0.1 * (min(gap, 10.0 * health.period) - health.period) if health.period else gap
    health.alarm.slowness = slowness(health)
    health.samples += 1
    health.last_time = now


@inlined
def _fraction(own: RunningSum, axis: int) -> float:
    return max(0.0, own.variance[axis] - own.added[axis]) / max(own.weight[axis], 1e-300)


@kernel
def accumulate_errors(
    sums: RunningSum, dt: float, error: Vec, variance: Vec, regressor: Vec, added: float, floor: float, slow: float
) -> float:
    """Add one error of known variance to the three running sums. If the errors are white, each sum stays small.

    Gives 0 while they do, and else the square of the errors' mean for a second. `added` is the part of the variance
    that the filter has put in since it found them large. `floor` is what that leaves in a sum.
    """
    found = 0.0
    for k in range(3):
        own, weight, time = RunningSum(sums, k), ONES if k < 2 else regressor, max(slow * TIME_CONSTANTS[k], 3.0 * dt)
        keep, square = 1.0 - dt / time, weight * weight
        own.total = keep * own.total + weight * error
        own.variance = keep * keep * own.variance + square * variance
        own.added = keep * keep * own.added + added * square
        own.weight = keep * own.weight + dt * square
        shrink = 1.0
        if not added:
            own.usual = Vec(_fraction(own, 0), _fraction(own, 1), _fraction(own, 2))
        for axis in range(3):
            allowed = max(own.variance[axis] - 0.99 * own.added[axis], 0.01 * own.added[axis])
            allowed = max(allowed, own.usual[axis] * own.weight[axis])
            allowed = SIGNIFICANT * (allowed + floor * own.weight[axis] / time)
            if own.total[axis] ** 2 > allowed > 0.0:
                found = max(found, own.total[axis] ** 2 / max(own.weight[axis] * time, 1e-300))
                shrink = min(shrink, math.sqrt(2.0 * allowed) / abs(own.total[axis]))
        if k and shrink < 1.0:  # or a long sum would stay large long after the fault
            own.total = shrink * own.total
    return found


@kernel
def forget_errors(sums: RunningSum) -> None:
    for k in range(3):
        own = RunningSum(sums, k)
        own.total = own.variance = own.added = own.weight = ZERO
