"""The Kalman update on the group, in whitened form. Every sensor and the wheels go through it.

With S = L Lᵀ and C = P Hᵀ L⁻ᵀ, a gain G on the whitened innovation leaves P − C Cᵀ + (G − C)(G − C)ᵀ.
That holds for any G, so a sensor can be kept from moving some states while the covariance stays true.
"""

import math
from typing import NamedTuple

from ...core import so3
from ...core.algebra import (
    EYE,
    NIL,
    ZERO,
    Mat,
    Vec,
    across,
    block,
    column,
    cross,
    diagonal,
    diagonal_of,
    hat,
    norm,
    outer,
    put_block,
    put_column,
    put_vec,
    trace,
    vec_at,
    weigh_rows,
)
from ...core.covariance_axes import to_body_axes
from ...core.declaration import RATE_BIAS, WORLD_RATE
from ...core.dense import dot
from ...core.directions import turned_by_heading
from ...core.gaussian import (
    ATTITUDE,
    MOMENTUM,
    MOTION_SIZE,
    Gaussian,
    accumulate,
    transform,
    transform_vector,
    world_vector,
)
from ...core.jit import inlined, kernel
from ...core.record import call
from ...core.so3 import Quat
from ...models.dynamics import (
    follow_inertia,
    linearise_rate,
    modelled_load,
    momentum_at,
    momentum_rate,
    rate_of,
    wheel_momentum,
)
from ...models.inertia import inertia_of, inertia_slope, size_variance, triangle_excess, triangle_slope
from ...models.sensors.kind import Measurement, Sample
from ..prediction.commands import applied_torque
from ..records import BlockRow, Filter, Sensor

# Of a prediction's variance. An exact measurement would leave a variance and covariances that are only rounding. P is
# then indefinite, and a smoother, which divides by it, diverges. This keeps them four digits above rounding.
_LEAST_NOISE = 1e-12
_LEVEL = 0.97  # the length of `Translation.mean_up`, from which the body stays as level as a vehicle does


class Innovation(NamedTuple):
    value: Vec
    covariance: Mat  # S
    whitener: Mat  # L⁻¹
    dof: int


@inlined
def _acceleration(f: Filter, rate: Vec) -> Vec:
    """The rate's slope, by the model."""
    dynamics = f.dynamics
    torque = applied_torque(f.commands) + modelled_load(dynamics, f.belief.attitude_xyzw, rate).torque
    modelled = dynamics.inverse_inertia @ momentum_rate(dynamics.damping, f.belief.momentum, rate, torque)
    return modelled - dynamics.inverse_inertia @ f.wheels.torque


@kernel
def take_sample(f: Filter, sensor: Sensor) -> None:
    """Turn the event's reading into body axes by the sensor's mount, without its bias, and on to the event's time."""
    sample, raw, noise, states = f.sample, f.event.value, f.event.noise, f.belief.states
    turn, rate = so3.IDENTITY, rate_of(f.dynamics, f.belief.momentum)
    if f.needs_acceleration:
        # The slope that the sensors add is mostly a gyro's noise, from which that gyro would seem to learn its delay.
        sample.acceleration = _acceleration(f, rate) + (ZERO if sensor.is_rate else f.trust.slope)
    if sensor.is_uncertain:
        turn = so3.exp(-states[sensor.delay] * rate) @ so3.exp(vec_at(states, sensor.mount_rpy))
    mount = turn @ sensor.mount_xyzw
    sample.mount, sample.raw, sample.bias = so3.matrix(mount), Vec(raw.x, raw.y, raw.z), sensor.bias
    if sensor.is_attitude:
        sample.value_xyzw = sensor.world_xyzw @ raw @ mount.T
        noise = to_body_axes(sensor.covariance_axes, raw, noise)
    sample.value = sample.mount @ sample.raw - turn @ vec_at(states, sensor.bias)
    sample.mount_states, sample.delay_state, sample.in_world = sensor.mount_rpy, sensor.delay, sensor.in_world
    if sensor.in_world:
        sample.mount = so3.matrix(sensor.world_xyzw)
        sample.value = sample.mount @ (sample.raw - sensor.mount_xyzw.T @ vec_at(states, sensor.bias))
    sample.noise = sample.mount @ noise @ sample.mount.T


@kernel
def sample_at(f: Filter, attitude_xyzw: Quat) -> Sample:
    """The sample, ready to be measured at this attitude and the mean of all else."""
    sample, jacobian, rate = f.sample, f.sample.jacobian, rate_of(f.dynamics, f.belief.momentum)
    linearise_rate(f.dynamics, rate)
    sample.attitude_xyzw, sample.is_shared = attitude_xyzw, True
    sample.rate = rate + sample.rate_shift - f.belief.states[sample.delay_state] * sample.acceleration
    for i in range(len(f.belief.covariance)):
        put_column(jacobian, i, ZERO)
    return sample


@inlined
def own_sample_at(f: Filter, attitude_xyzw: Quat) -> Sample:
    """The same, for a measurement that writes its whole Jacobian by itself."""
    sample_at(f, attitude_xyzw).is_shared = False
    return f.sample


@kernel
def complete_jacobian(f: Filter, measured: Measurement) -> None:
    """Write H into `f.h`, from the kind's parts. A mount is a turn of the attitude and the rate; a delay, of time."""
    h, own, of_rate, n = f.h, f.sample.jacobian, f.dynamics.rate_jacobian, len(f.belief.covariance)
    by_rate, rate = measured.by_rate - f.belief.states[f.sample.delay_state] * measured.by_attitude, f.sample.rate
    by_rate -= f.sample.age * (measured.by_attitude @ f.sample.mean_turn)
    put_block(h, 0, ATTITUDE, measured.by_attitude + block(own, 0, ATTITUDE))
    for i in range(MOMENTUM, n):
        put_column(h, i, by_rate @ column(of_rate, i) + column(own, i))
    mount, delay = f.sample.mount_states, f.sample.delay_state
    if f.sample.is_shared and MOTION_SIZE <= mount < n:
        by_mount = measured.by_attitude @ f.sample.mean_turn + measured.by_rate @ hat(rate)
        put_block(h, 0, mount, block(own, 0, mount) + by_mount)
    if f.sample.is_shared and MOTION_SIZE <= delay < n:
        put_column(
            h, delay, column(own, delay) - measured.by_attitude @ rate - measured.by_rate @ f.sample.acceleration
        )


@inlined
def _reciprocal_root(variance: float) -> float:
    return 1.0 / math.sqrt(variance) if variance > 0.0 else 0.0


@inlined
def _whitener(s: Mat) -> Mat:
    """L⁻¹. A row that adds no variance to those before it becomes zero."""
    a = _reciprocal_root(s.xx)
    l10, l20 = s.yx * a, s.zx * a
    b = _reciprocal_root(s.yy - l10 * l10)
    l21 = (s.zy - l20 * l10) * b
    c = _reciprocal_root(s.zz - l20 * l20 - l21 * l21)
    return Mat(a, 0.0, 0.0, -l10 * a * b, b, 0.0, (l21 * l10 * b - l20) * a * c, -l21 * b * c, c)


@kernel
def innovate(f: Filter, measured: Measurement) -> Innovation:
    """Complete H, which is left in `f.h`, and set the gain: the optimal one, but none on a consider state."""
    p, h, optimal, gain, s = f.belief.covariance, f.h, f.optimal_gain, f.gain, NIL
    complete_jacobian(f, measured)
    for k in range(3):
        weigh_rows(optimal[k], h[k], len(p), p)
    for i in range(len(p)):
        s += outer(column(h, i), column(optimal, i))
    s += f.underweighting * s + measured.noise + _LEAST_NOISE * diagonal(diagonal_of(s))
    whitener = _whitener(s)
    for i in range(len(p)):
        c = whitener @ column(optimal, i)
        put_column(optimal, i, c)
        put_column(gain, i, c)
    for b in range(f.block_count):
        if BlockRow(f.blocks, b).considered:
            hold(f, BlockRow(f.blocks, b).first, BlockRow(f.blocks, b).size)
    f.turning = whitener @ (measured.by_attitude @ f.sample.rate)
    whitened, volume = whitener @ measured.innovation, max(whitener.xx * whitener.yy * whitener.zz, 1e-300)
    f.event.log_likelihood = math.log(volume) - 0.5 * (whitened @ whitened + measured.dof * math.log(2.0 * math.pi))
    return Innovation(measured.innovation, s, whitener, measured.dof)


@inlined
def hold(f: Filter, first: int, count: int) -> None:
    """Keep this correction from moving these states."""
    for i in range(first, first + count):
        put_column(f.gain, i, ZERO)


@kernel
def restrict(f: Filter, first: int, keep: Mat) -> None:
    """Pass the gain of three states through `keep`."""
    for row in range(3):
        put_vec(f.gain[row], first, keep @ vec_at(f.gain[row], first))


@kernel
def carry_gain(f: Filter, part: Mat) -> None:
    """Let the velocities turn with this part of the attitude's correction."""
    for k in range(f.belief.work.world_vectors):
        first, by_turn = world_vector(f.belief, k)
        for row in range(3):
            put_vec(f.gain[row], first, vec_at(f.gain[row], first) + by_turn @ (part @ vec_at(f.gain[row], ATTITUDE)))


@kernel
def restrict_turn(f: Filter, keep: Mat) -> None:
    """Let this correction change the attitude, the rate and each gyro's bias only about the axes that `keep` does."""
    carry_gain(f, keep - EYE)
    restrict(f, ATTITUDE, keep)
    turn = so3.matrix(f.belief.attitude_xyzw)
    restrict(f, MOMENTUM, f.dynamics.inertia @ keep @ f.dynamics.inverse_inertia)
    for b in range(f.block_count):
        if BlockRow(f.blocks, b).role == RATE_BIAS:
            restrict(f, BlockRow(f.blocks, b).first, keep)
        elif BlockRow(f.blocks, b).role == WORLD_RATE:
            restrict(f, BlockRow(f.blocks, b).first, turn @ keep @ turn.T)


@inlined
def restrict_heading(f: Filter) -> None:
    """Unless a sensor shows the heading. A path in circles, which no prior expects, must not be learnt as a bias."""
    if f.clock.now - f.trust.heading_time > 2.0 and norm(f.translation.mean_up) > _LEVEL:
        restrict_turn(f, across(f.belief.attitude_xyzw.T @ f.translation.up))


@inlined
def change(f: Filter, first: int, whitened: Vec) -> Vec:
    """What the gain would add to three states."""
    gain = f.gain
    return Vec(column(gain, first) @ whitened, column(gain, first + 1) @ whitened, column(gain, first + 2) @ whitened)


@inlined
def _corrected_inertia(f: Filter, whitened: Vec) -> Mat:
    at, trial = f.dynamics.inertia_states, f.belief.work.scratch[0]
    for k in range(6):
        trial[k] = f.belief.states[at + k] + column(f.gain, at + k) @ whitened
    return inertia_of(trial, 0)


@inlined
def _keep_inertia_physical(f: Filter, whitened: Vec) -> None:
    """Change the gain so that the inertia obeys the triangle inequality, or breaks it no more than before.

    The mean goes to the likeliest point on the inequality's edge. A correction that was only cut short there would
    leave a slender or a flat body stuck on it.
    """
    at, p, slopes = f.dynamics.inertia_states, f.belief.covariance, f.belief.work.scratch[1]
    allowed = max(1.0, triangle_excess(f.dynamics.inertia))
    for attempt in range(8):
        inertia = _corrected_inertia(f, whitened)
        excess = triangle_excess(inertia) - allowed
        if excess <= 0.0:
            return
        by_inertia, variance = triangle_slope(inertia), 0.0
        for k in range(6):
            slopes[k] = trace(by_inertia @ inertia_slope(f.belief.work.scratch[0], 0, k))
        for k in range(6):
            variance += slopes[k] * dot(slopes[:6], p[at + k, at:])
        if attempt < 4 and variance > 0.0:
            back = 1.01 * excess / (variance * (whitened @ whitened)) * whitened
            for i in range(len(p)):
                put_column(f.gain, i, column(f.gain, i) - dot(slopes[:6], p[i, at:]) * back)
        else:
            for i in range(at, at + 6):
                put_column(f.gain, i, (0.5 if attempt < 7 else 0.0) * column(f.gain, i))


@kernel
def correct(f: Filter, innovation: Innovation, by_heading: bool) -> None:
    """Shrink the covariance, and move the mean. For `by_heading`, see `move_mean`."""
    p, optimal, gain = f.belief.covariance, f.optimal_gain, f.gain
    f.whitened = innovation.whitener @ innovation.value
    if f.dynamics.learns_inertia:
        _keep_inertia_physical(f, f.whitened)
    if f.belief.work.tracking:
        call(f.belief.work.before_correction, f)
    for i in range(len(p)):
        c, g = column(optimal, i), column(gain, i) - column(optimal, i)
        for j in range(len(p)):  # whole rows vectorise, and each product is the same from either side
            p[i, j] -= c @ column(optimal, j)
        for j in range(len(p) if g @ g else 0):
            p[i, j] += g @ (column(gain, j) - column(optimal, j))
        p[i, i] = max(p[i, i], 0.0)  # for a state that others determine exactly
    shift(f, f.whitened, by_heading)


@kernel
def shift(f: Filter, amount: Vec, by_heading: bool) -> None:
    """Move the mean by the gain times `amount`, and carry the covariance to the new mean."""
    belief, dynamics, gain, states = f.belief, f.dynamics, f.gain, f.belief.states
    rate, before, rate_gain = rate_of(dynamics, belief.momentum), belief.momentum, NIL
    wheels = wheel_momentum(dynamics)
    for i in range(MOMENTUM, dynamics.driving):
        rate_gain += outer(column(dynamics.rate_jacobian, i), column(gain, i))
    for i in range(MOTION_SIZE, len(belief.covariance)):
        states[i] += column(gain, i) @ amount
    f.rate_gain, e = rate_gain, change(f, MOMENTUM, amount)
    a, attitude = change(f, ATTITUDE, amount), belief.attitude_xyzw
    move_mean(belief, a, e, by_heading)
    for k in range(0 if belief.work.is_in_world else belief.work.world_vectors):
        first = belief.work.first_world_vector + 3 * k
        _carry_velocity(belief, first, change(f, first, amount), a, attitude)
    size = MOTION_SIZE if belief.on_group else 3
    transform(belief, size, size)
    if dynamics.learns_inertia and _momentum_is_surer(f, before - wheels):
        follow_inertia(dynamics)
    elif dynamics.learns_inertia:
        rate += rate_gain @ amount + dynamics.inverse_inertia @ (belief.momentum - before - e)
        _carry_rate(f, rate, dynamics.inverse_inertia @ (wheels - wheel_momentum(dynamics)))


@inlined
def _carry_velocity(belief: Gaussian, first: int, step: Vec, a: Vec, before_xyzw: Quat) -> None:
    """Its mean has taken a `step`, of which θ × v is a turn. Its error in body axes stays: see `core.gaussian`."""
    old, new = so3.matrix(before_xyzw), so3.matrix(belief.attitude_xyzw)
    moved, turn = vec_at(belief.states, first), new @ old.T
    velocity = turn @ (moved - cross(old @ a, moved - step))
    put_vec(belief.states, first, velocity)
    by_attitude = turn @ hat(moved - step) @ old - hat(velocity) @ new @ block(belief.work.rows, ATTITUDE, ATTITUDE)
    transform_vector(belief, first, turn, by_attitude)


@inlined
def _momentum_is_surer(f: Filter, own: Vec) -> bool:
    """Than the inertia's size would let it be, as after a change of shape. `own` is without the wheels'."""
    p, at = f.belief.covariance, f.dynamics.inertia_states
    return trace(block(p, MOMENTUM, MOMENTUM)) < 0.25 * size_variance(p, at) * (own @ own)


@inlined
def _carry_rate(f: Filter, rate: Vec, by_wheels: Vec) -> None:
    """The inertia has moved. Sensors see the rate, so it is the rate, and its error, that the new momentum keeps.

    The wheels' part of the correction is real motion at a constant momentum, and so as unsure as the inertia.
    """
    belief, dynamics, rows, at = f.belief, f.dynamics, f.belief.work.rows, f.dynamics.inertia_states
    inertia = inertia_of(belief.states, at)
    for i in range(dynamics.driving):
        of_momentum = inertia @ column(dynamics.rate_jacobian, i)
        if at <= i < at + 6:
            of_momentum += inertia_slope(belief.states, at, i - at) @ (rate - by_wheels)
        for k in range(3):
            rows[k, i], rows[MOMENTUM + k, i] = 1.0 * (i == k), of_momentum[k] + 1.0 * (i == dynamics.wheels + k)
    transform(belief, MOTION_SIZE, dynamics.driving)
    belief.momentum = momentum_at(inertia, rate, wheel_momentum(dynamics))
    follow_inertia(dynamics)


@inlined
def catch_up(f: Filter, delay: int) -> None:
    """After a late gyro's correction. A change of the rate that the model missed has turned the body for the delay."""
    belief, slopes, missed = f.belief, f.optimal_gain, f.rate_gain @ f.whitened
    belief.attitude_xyzw = so3.turned(belief.attitude_xyzw, belief.states[delay] * missed)
    for i in range(len(belief.covariance)):
        put_column(slopes, i, missed if i == delay else ZERO)
    accumulate(belief, ATTITUDE, 3, EYE, slopes)


@inlined
def move_mean(belief: Gaussian, a: Vec, e: Vec, by_heading: bool) -> None:
    """Move by the error (a, e), and put into `work.rows` the Jacobian of the new error by the old.

    On the group that is the exponential and its left Jacobian. `by_heading`, off the group, reads `a`
    as a turn about the vertical and then a tilt: a vague heading then stays exactly about the vertical.
    """
    attitude, momentum, rows = belief.attitude_xyzw, belief.momentum, belief.work.rows
    axis = attitude.T @ belief.vertical if by_heading else ZERO
    belief.attitude_xyzw, of_attitude, jacobian = turned_by_heading(attitude, a, axis)
    put_block(rows, ATTITUDE, ATTITUDE, of_attitude)
    if not belief.on_group:
        belief.momentum = momentum + e
        return
    belief.momentum = momentum + jacobian @ e
    # T′ J_l(a, b) T⁻¹, with b = e − ℓ_μ × a.
    corner = so3.right_jacobian_derivative(a, e - cross(momentum, a))
    put_block(rows, ATTITUDE, MOMENTUM, NIL)
    put_block(rows, MOMENTUM, ATTITUDE, corner + hat(belief.momentum) @ jacobian - jacobian @ hat(momentum))
    put_block(rows, MOMENTUM, MOMENTUM, jacobian)
