"""A body that lies still shows its gyro's bias: a zero-rate update."""

from ...core.algebra import EYE, NIL, ZERO, Vec, put_block, trace, vec_at
from ...core.jit import inlined, kernel
from ...core.record import Memory
from ...models.sensors.kind import Measurement
from ..records import Filter, Sensor
from ..strapdown import prepare_update
from ..update import correct, innovate, sample_at, take_sample

_WINDOW, _LEAST_SAMPLES = 0.5, 4  # s, and samples
_SCATTER = 0.02  # rad/s, of each axis: more is motion, whatever the noise
_STIR = 6e-4  # rad/√s by which a body at rest may yet turn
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
        prepare_update(f)
        f.mount_states = f.delay_state = 0
        put_block(sample_at(f, f.belief.attitude_xyzw).jacobian, 0, sensor.bias, EYE)
        miss, spread = last - vec_at(f.belief.states, sensor.bias), own.variance + _STIR**2 / (now - own.since)
        innovation = innovate(f, Measurement(miss, spread * EYE, NIL, NIL, 3))
        whitened = innovation.whitener @ miss
        if whitened @ whitened < _GATE:
            correct(f, innovation, True)
        take_sample(f, sensor)
    own.mean, own.variance = mean, variance
    own.since, own.count, own.total, own.squares = now, 0, ZERO, 0.0


@inlined
def watch_for_rest(f: Filter, sensor: Sensor, own: Rest) -> None:
    if own.count >= _LEAST_SAMPLES and f.clock.now - own.since > _WINDOW:
        _close_window(f, sensor, own)
    reading = f.sample.mount @ f.sample.raw
    own.count, own.total, own.squares = own.count + 1, own.total + reading, own.squares + reading @ reading
