"""The Kalman update on the group, in whitened form. Every sensor and the wheels go through it.

With S = L Lᵀ and C = P Hᵀ L⁻ᵀ, a gain G on the whitened innovation leaves P − C Cᵀ + (G − C)(G − C)ᵀ.
That holds for any G, so a sensor can be kept from moving some states while the covariance stays true.
"""

import math
from typing import NamedTuple

from ..core import so3
from ..core.algebra import (
    NIL,
    ZERO,
    Mat,
    Vec,
    across,
    column,
    copy_into,
    cross,
    hat,
    outer,
    put_block,
    put_column,
    put_vec,
    vec_at,
)
from ..core.covariance_axes import to_body_axes
from ..core.gaussian import ATTITUDE, MOMENTUM, MOTION_SIZE, Gaussian, transform
from ..core.jit import inlined, kernel
from ..core.so3 import Quat
from ..models.dynamics import rate_of
from ..models.sensors.kind import Measurement, Sample
from .records import BlockRow, Filter, Sensor


class Innovation(NamedTuple):
    value: Vec
    covariance: Mat  # S
    whitener: Mat  # L⁻¹
    dof: int


@kernel
def take_sample(f: Filter, sensor: Sensor) -> None:
    """Turn the event's reading into body axes, by the sensor's mount."""
    sample, raw, noise = f.sample, f.event.value, f.event.noise
    sample.mount, sample.raw = so3.matrix(sensor.mount_xyzw), Vec(raw.x, raw.y, raw.z)
    if sensor.is_attitude:
        sample.value_xyzw = sensor.world_xyzw @ raw @ sensor.mount_xyzw.T
        noise = to_body_axes(sensor.covariance_axes, raw, noise)
    sample.value, sample.noise = sample.mount @ sample.raw, sample.mount @ noise @ sample.mount.T


@kernel
def sample_at(f: Filter, attitude_xyzw: Quat) -> Sample:
    """The sample, ready to be measured at this attitude and the mean of all else."""
    sample, jacobian = f.sample, f.sample.jacobian
    sample.attitude_xyzw, sample.rate = attitude_xyzw, rate_of(f.dynamics, f.belief.momentum)
    for i in range(jacobian.shape[1]):
        put_column(jacobian, i, ZERO)
    return sample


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
    p, h, optimal, gain, s = f.belief.covariance, f.h, f.optimal_gain, f.gain, measured.noise
    own, of_rate = f.sample.jacobian, f.dynamics.rate_jacobian
    put_block(h, 0, ATTITUDE, measured.by_attitude)
    for i in range(MOMENTUM, len(p)):
        put_column(h, i, measured.by_rate @ column(of_rate, i) + column(own, i))
    for i in range(len(p)):
        c = ZERO
        for j in range(len(p)):
            c += p[i, j] * column(h, j)
        put_column(optimal, i, c)
        s += outer(column(h, i), c)
    whitener = _whitener(s)
    for i in range(len(p)):
        c = whitener @ column(optimal, i)
        put_column(optimal, i, c)
        put_column(gain, i, c)
    for b in range(f.block_count):
        if BlockRow(f.blocks, b).considered:
            hold(f, BlockRow(f.blocks, b).first, BlockRow(f.blocks, b).size)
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


@inlined
def change(f: Filter, first: int, innovation: Innovation) -> Vec:
    """What the gain would add to three states."""
    whitened, gain = innovation.whitener @ innovation.value, f.gain
    return Vec(column(gain, first) @ whitened, column(gain, first + 1) @ whitened, column(gain, first + 2) @ whitened)


@kernel
def note_prior(f: Filter) -> None:
    """Where the step is tracked, this is the end of its transition."""
    if f.belief.work.tracking:
        f.belief.work.tracking = False
        copy_into(f.prior, f.memory)


@kernel
def correct(f: Filter, innovation: Innovation, by_heading: bool) -> None:
    """Move the mean, shrink the covariance, and carry it to the new mean. For `by_heading`, see `move_mean`."""
    note_prior(f)
    p, states, optimal, gain = f.belief.covariance, f.belief.states, f.optimal_gain, f.gain
    for i in range(len(p)):
        c, g = column(optimal, i), column(gain, i) - column(optimal, i)
        for j in range(i + 1):
            p[i, j] = p[j, i] = p[i, j] - c @ column(optimal, j) + g @ (column(gain, j) - column(optimal, j))
        p[i, i] = max(p[i, i], 0.0)  # a perfect measurement leaves only rounding
        if i >= MOTION_SIZE:
            states[i] += column(gain, i) @ (innovation.whitener @ innovation.value)
    move_mean(f.belief, change(f, ATTITUDE, innovation), change(f, MOMENTUM, innovation), by_heading)
    size = MOTION_SIZE if f.belief.on_group else 3
    transform(f.belief, size, size)


@inlined
def move_mean(belief: Gaussian, a: Vec, e: Vec, by_heading: bool) -> None:
    """Move by the error (a, e), and put into `work.rows` the Jacobian of the new error by the old.

    On the group that is the exponential and its left Jacobian. `by_heading`, off the group, reads `a`
    as a turn about the vertical and then a tilt: a vague heading then stays exactly about the vertical.
    """
    attitude, momentum, rows = belief.attitude_xyzw, belief.momentum, belief.work.rows
    axis = attitude.T @ belief.vertical if by_heading else ZERO
    heading = (a @ axis) * axis
    tilt, jacobian = so3.exp(a - heading), so3.right_jacobian(a - heading)
    belief.attitude_xyzw = so3.normalised(attitude @ so3.exp(heading) @ tilt)
    put_block(rows, ATTITUDE, ATTITUDE, jacobian @ across(axis) + outer(tilt.T @ axis, axis))
    if not belief.on_group:
        belief.momentum = momentum + e
        return
    belief.momentum = momentum + jacobian @ e
    # T′ J_l(a, b) T⁻¹, with b = e − ℓ_μ × a.
    corner = so3.right_jacobian_derivative(a, e - cross(momentum, a))
    put_block(rows, ATTITUDE, MOMENTUM, NIL)
    put_block(rows, MOMENTUM, ATTITUDE, corner + hat(belief.momentum) @ jacobian - jacobian @ hat(momentum))
    put_block(rows, MOMENTUM, MOMENTUM, jacobian)
