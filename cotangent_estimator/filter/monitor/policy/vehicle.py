"""The update by a vehicle's prior on motion. What that cannot explain weakens it, and is reported once it lasts."""

from ....core.algebra import Vec, block, diagonal, diagonal_of, trace, vec_at
from ....core.gaussian import add_covariance
from ....core.record import call
from ....models.sensors.kind import Measurement
from ....models.translation import body_covariance
from ...fusion.averaging import SPAN
from ...fusion.update import correct, innovate, own_sample_at, restrict_heading
from ...records import Filter, Sensor
from ..health import raise_alarm

_MEMORY = 1.0  # s, of what is unexplained
_LASTING = 0.3  # s for which that is taken to last
_SLACK = 3.0  # 1/s: the density of the walk that it gives a wind, as at a take-off or in a gust
_TAILS = 5.0  # Student's degrees of freedom
_WRONG, _WRONG_TIME = 3.0, 3.0  # times its own variance for so many s, from which the prior is reported as wrong


def update(f: Filter, sensor: Sensor) -> None:
    """After the accelerometer's own, while `f.sample` is its mean."""
    own, belief, translation, dt = f.vehicle, f.belief, f.translation, f.sample.duration
    sample = own_sample_at(f, belief.attitude_xyzw)
    sample.linear_acceleration, sample.velocity_covariance = (
        translation.acceleration,
        body_covariance(translation, belief),
    )
    sample.velocity = vec_at(belief.states, translation.velocity)
    miss, noise, by_attitude, by_rate, dof = call(own.measure, own.model, sample)
    learnt = noise + _LASTING / dt * diagonal(own.misfit)
    innovation = innovate(f, Measurement(miss, learnt, by_attitude, by_rate, dof))
    whitened = innovation.whitener @ miss
    x, y, _ = miss * miss - diagonal_of(innovation.covariance - learnt) - own.misfit
    fraction = min(1.0, dt / _MEMORY)
    own.misfit = Vec(max(0.0, own.misfit.x + fraction * x), max(0.0, own.misfit.y + fraction * y), 0.0)
    weight = (_TAILS + whitened @ whitened) / (_TAILS + dof)
    if own.slack:
        by_slack = block(f.h, 0, own.slack)
        gain = 0.5 * trace(by_slack @ by_slack.T)
        add_covariance(
            belief, own.slack, own.slack, dt * _SLACK / gain**2 * (by_slack.T @ diagonal(own.misfit) @ by_slack)
        )
    if weight > 1.0 or own.slack:
        weight = max(weight, 1.0)
        innovation = innovate(f, Measurement(miss, weight * learnt, by_attitude, by_rate, dof))
    restrict_heading(f)
    correct(f, innovation, True)
    excess = (own.misfit.x + own.misfit.y) / (dt * (noise.xx + noise.yy) / SPAN)
    own.excess += min(1.0, dt / _WRONG_TIME) * (min(excess, 3.0 * _WRONG) - own.excess)
    if own.excess > _WRONG:
        raise_alarm(own.alarm, f.clock.now, 1.0)
