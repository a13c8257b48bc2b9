"""One sequential test for a lasting fault of any learnt parameter: a bias, a scale, a clock, a gain or the inertia.

If a parameter is as the filter believes, its corrections are white. Their sum over its variance is the score test for a
step or a drift of it, with the filter's own gains as the signature. The parameter that fails worst is learnt anew.
"""

from ...core.algebra import column
from ...core.declaration import RATE_BIAS
from ...core.jit import inlined, kernel
from ..records import BlockRow, Filter, Sensor
from .health import flag, slowness

_SIGNIFICANT = 20.0  # χ² of one degree of freedom. Sound parameters pass it about once an hour
_MEMORY = 8.0  # s, of the sums
_START = 1.0  # s in which the corrections are too large to be linear
_DRIFT_MEMORY = 60.0  # s for which a parameter that has moved is taken to go on moving
_LARGEST = 6.0  # times its `_std`, of one step: the estimate of a larger one is not linear
_HOLD = 2.5  # s, which a diagnosis needs to begin


@inlined
def _admit(f: Filter, i: int, time: float) -> None:
    """Every state goes with it as far as the two are correlated, as the fault may have moved it."""
    own, p, ties = f.changes, f.belief.covariance, f.belief.work.scratch[0]
    step = min(p[i, i] * abs(own.sums[i]) / own.variances[i], _LARGEST * f.prior_stds[i])
    for j in range(len(p)):
        ties[j] = step * p[i, j] / p[i, i]
    for j in range(len(p)):
        own.sums[j] = 0.0
        for k in range(len(p)):
            p[j, k] += ties[j] * ties[k]
    own.walks[i] = min(own.walks[i] + (2.0 * step) ** 2 / time, (_LARGEST * f.prior_stds[i]) ** 2 / time)


@kernel
def check_parameters(f: Filter, sensor: Sensor) -> None:
    """After a correction by a sensor whose errors are white."""
    own, now, worst, largest, is_bias = f.changes, f.clock.now, 0, _SIGNIFICANT, False
    own.slowness = max(own.slowness, slowness(sensor.health))
    dt, own.time, time = now - own.time, now, own.slowness * _MEMORY
    kept, walk_kept = max(0.0, 1.0 - dt / time), max(0.0, 1.0 - dt / (own.slowness * _DRIFT_MEMORY))
    for b in range(f.block_count * (now > own.slowness * _START)):
        block = BlockRow(f.blocks, b)
        # To a gyro, a wrong torque looks like a drift of its own bias.
        weight = 0.0 if sensor.is_rate and block.role == RATE_BIAS else 1.0
        for i in range(block.first, block.first + block.size * block.is_tested):
            gain = weight * column(f.gain, i)
            own.sums[i] = kept * own.sums[i] + gain @ f.whitened
            own.variances[i] = kept * kept * own.variances[i] + gain @ gain
            own.walks[i] *= walk_kept
            if own.sums[i] ** 2 > largest * own.variances[i] > 0.0:
                worst, largest, is_bias = i, own.sums[i] ** 2 / own.variances[i], block.role == RATE_BIAS
    # A gyro's bias that moves freely can follow any error of an attitude, and would hide one that is being reported.
    hides = sensor.health.alarm.until > now and is_bias
    if worst and f.belief.covariance[worst, worst] > 0.0 and not hides:
        _admit(f, worst, time)
        if own.found_until and now < own.found_until + time:  # the last change did not explain it
            flag(sensor.health, now, _HOLD)
        own.found_until = now + own.slowness * _HOLD
