"""A body that lies still shows its gyro's bias: a zero-rate update."""

from ....core.algebra import EYE, NIL, ZERO, Vec, norm, outer, put_block, trace, vec_at
from ....core.directions import plane
from ....core.gaussian import ATTITUDE, add_covariance
from ....core.jit import inlined, kernel
from ....core.record import Memory
from ....models.sensors.kind import Measurement
from ...fusion.update import correct, innovate, sample_at, take_sample
from ...prediction.strapdown import prepare_update
from ...records import Filter, Sensor
from ..recovery import admit_drift

_WINDOW, _LEAST_SAMPLES = 0.5, 4  # s, and samples
_SCATTER = 0.02  # rad/s, of each axis: more is motion, whatever the noise
_STIR = 6e-4  # rad/√s by which a body at rest may yet turn
_CONVINCING = 4  # steady windows
_SLOWEST_TURN = 0.007  # rad/s that is left to a compass. With no help from rest, a weak one lets a magnet in
_GATE = 16.0  # χ² of three degrees of freedom


class Rest(Memory):
    """Sums over the present window, and the mean of the one before."""

    since: float
    count: int
    total: Vec
    squares: float
    mean: Vec
    variance: float  # of that mean, for each axis
    steady: int  # windows in a row with the same mean


@inlined
def _measure_bias(f: Filter, sensor: Sensor, own: Rest) -> None:
    """By `own.mean`. A slow turn about the vertical looks like rest, so a compass is left to judge that axis."""
    prepare_update(f)
    belief, now, prior = f.belief, f.clock.now, vec_at(f.prior_means, sensor.bias)
    up, bias = belief.attitude_xyzw.T @ belief.vertical, vec_at(belief.states, sensor.bias)
    may_turn = now - f.trust.heading_time < 2.0 and abs((own.mean - bias) @ up) > _SLOWEST_TURN
    rows, spread = plane(up) if may_turn else EYE, own.variance + _STIR**2 / (now - own.since)
    f.mount_states = f.delay_state = 0
    put_block(sample_at(f, belief.attitude_xyzw).jacobian, 0, sensor.bias, rows)
    innovation = innovate(f, Measurement(rows @ (own.mean - bias), spread * EYE, NIL, NIL, 3))
    whitened = innovation.whitener @ innovation.value
    if whitened @ whitened < _GATE:
        correct(f, innovation, True)
    elif own.steady >= _CONVINCING and norm(own.mean - prior) < 0.5 * norm(bias - prior):
        # This is the likelier bias, so an earlier rest was a slow turn. The heading has drifted since.
        drift = norm(own.mean - bias)
        admit_drift(f, drift)
        add_covariance(belief, ATTITUDE, ATTITUDE, (drift * min(now, 60.0)) ** 2 * outer(up, up))
        own.steady = 2


@kernel
def _close_window(f: Filter, sensor: Sensor, own: Rest) -> None:
    """The window before is used only now, when the next has shown that no motion was beginning in it."""
    mean, now, sample = own.total / own.count, f.clock.now, f.sample
    scatter, noise = max(0.0, own.squares / own.count - mean @ mean) / 3.0, trace(sample.noise) / 3.0
    last, variance = own.mean, min(max(scatter, 0.1 * noise), 4.0 * noise) / own.count
    is_steady = (mean - last) @ (mean - last) < _GATE * (variance + own.variance)
    is_calm = scatter < _SCATTER**2 and f.trust.shaken_time < own.since and f.trust.gravity_time > own.since
    own.steady = own.steady + 1 if is_steady and is_calm else 0
    if own.steady >= 2:
        _measure_bias(f, sensor, own)
        take_sample(f, sensor)
    own.mean, own.variance = mean, variance
    own.since, own.count, own.total, own.squares = now, 0, ZERO, 0.0


@inlined
def watch_for_rest(f: Filter, sensor: Sensor, own: Rest) -> None:
    if own.count >= _LEAST_SAMPLES and f.clock.now - own.since > _WINDOW:
        _close_window(f, sensor, own)
    reading = f.sample.mount @ f.sample.raw
    own.count, own.total, own.squares = own.count + 1, own.total + reading, own.squares + reading @ reading
