"""The wheels' momentum is a state that their speeds measure, so that a gap in those has its price."""

from ..body import MOBILITY
from ..jit import kernel
from ..small import (
    EYE,
    Array,
    add,
    add_covariance,
    apply,
    block,
    dot,
    mat_at,
    mplus,
    mscale,
    outer,
    put_block,
    put_mat,
    put_vec,
    scale,
    sub,
    trace,
    vec_at,
)
from ..state import EXTRA, MOMENTUM
from . import layout as at
from .update import JACOBIAN, correct, prepare

_MEMORY = 2.0  # s, of the wheels' motion
_SURPRISE = 16.0  # NIS past which the wheels have begun a new move


@kernel
def _remember_motion(memory: Array, dt: float, seen: tuple[float, float, float]) -> None:
    torque, motion = scale(1.0 / dt, sub(seen, vec_at(memory, at.WHEEL_LAST))), mat_at(memory, at.WHEEL_MOTION)
    period = memory[at.WHEEL_PERIOD]
    share = 0.5 if dot(torque, torque) > 4.0 * trace(motion) else min(dt, 2.0 * period, 0.5 * _MEMORY) / _MEMORY
    put_mat(memory, at.WHEEL_MOTION, mplus(mscale(1.0 - share, motion), share, outer(torque, torque)))
    memory[at.WHEEL_PERIOD] = period + 0.1 * (min(dt, 3.0 * period) - period) if period else dt


@kernel
def update_wheels(model: Array, mean: Array, covariance: Array, memory: Array, event: Array, work: Array) -> None:
    index, seen, noise = int(model[at.WHEELS]), vec_at(event, at.VALUE), mat_at(model, at.WHEEL_NOISE)
    first, innovation = memory[at.WHEEL_TIME] < 0.0, sub(seen, vec_at(mean, EXTRA + index))
    dt = memory[at.ELAPSED] - max(memory[at.WHEEL_TIME], 0.0)
    if not first and dt > 0.0:
        _remember_motion(memory, dt, seen)
    memory[at.WHEEL_TIME] = memory[at.ELAPSED]
    put_vec(memory, at.WHEEL_LAST, seen)
    if first and not model[at.MOMENTUM_GIVEN]:  # so far the momentum was the body's own
        put_vec(mean, EXTRA + index, seen)
        put_vec(mean, MOMENTUM, add(vec_at(mean, MOMENTUM), seen))
        for row, column in ((3, 3), (3, index), (index, index)):
            add_covariance(covariance, row, column, noise)
        return
    # With fewer than three wheels and no noise S is singular. A trace of noise keeps it solvable.
    noise = mplus(noise, 1e-9 * (trace(block(covariance, index, index)) + dot(innovation, innovation)), EYE)
    put_block(work, JACOBIAN, index, EYE)
    whitened = apply(prepare(covariance, work, noise)[1], innovation)
    if dot(whitened, whitened) > _SURPRISE:  # take the move as even over the interval
        turn = apply(mat_at(model, MOBILITY), scale(-0.5 * dt, innovation))
        add_covariance(covariance, 0, 0, mscale(4.0 / 3.0, outer(turn, turn)))
        add_covariance(covariance, 0, index, outer(turn, innovation))
        add_covariance(covariance, index, index, outer(innovation, innovation))
        whitened = apply(prepare(covariance, work, noise)[1], innovation)
    correct(mean, covariance, work, whitened, True)
