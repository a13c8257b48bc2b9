"""An attitude with a vague axis, such as a yaw from two antennas: only its other axes are measured."""

import math

from ....core import so3
from ....core.algebra import EYE, NIL, ONES, Mat, Vec, diagonal, diagonal_of, inverse, outer, trace, unit
from ....core.covariance_axes import BODY_AXES, RPY_AXES, to_body_turn
from ....core.directions import forget_heading, set_tilt
from ....core.gaussian import ATTITUDE, UNIFORM_VARIANCE, add_covariance, set_chart, variance_about
from ....core.jit import inlined
from ....core.so3 import Quat
from ....models.sensors.kind import Measurement
from ...fusion.update import correct, innovate
from ...records import NO_INFORMATION, OUTLIER, USED, Filter, Sensor
from ..gate import note_recovery, passes, persists
from ..recovery import attitude_is_live

VAGUE = 1.0  # rad²
_ACCEPT_AFTER = 1.0  # s


@inlined
def has_vague_axis(noise: Mat) -> bool:
    return max(diagonal_of(noise)) > VAGUE


@inlined
def _angles(q: Quat) -> Vec:
    r = so3.matrix(q)
    return Vec(math.atan2(r.zy, r.zz), math.atan2(-r.zx, math.hypot(r.zy, r.zz)), math.atan2(r.yx, r.xx))


@inlined
def _wrapped(angle: float) -> float:
    return (angle + math.pi) % (2.0 * math.pi) - math.pi


@inlined
def _difference(axes: int, expected: Quat, seen: Quat, sharp: Vec) -> Vec:
    """Along the sharp ones of the message's axes, whatever it says about the others."""
    if axes == RPY_AXES:
        x, y, z = _angles(seen) - _angles(expected)
        return sharp * Vec(_wrapped(x), _wrapped(y), _wrapped(z))
    turn = expected.T @ seen if axes == BODY_AXES else seen @ expected.T
    axis = sharp if sharp @ ONES == 1.0 else ONES - sharp
    twist = _wrapped(2.0 * math.atan2(Vec(turn.x, turn.y, turn.z) @ axis, turn.w)) * axis
    if sharp @ ONES == 1.0:
        return twist
    return sharp * so3.log(turn @ so3.exp(-twist) if axes == BODY_AXES else so3.exp(-twist) @ turn)


@inlined
def update_partial(f: Filter, sensor: Sensor) -> int:
    belief, health, noise, axes, now = f.belief, sensor.health, f.event.noise, sensor.covariance_axes, f.clock.now
    sharp = Vec(1.0 * (noise.xx <= VAGUE), 1.0 * (noise.yy <= VAGUE), 1.0 * (noise.zz <= VAGUE))
    dof, keep, mount = int(sharp @ ONES), diagonal(sharp), f.sample.mount
    noise = keep @ noise @ keep
    if dof == 0 or (belief.lost and dof == 1):
        return NO_INFORMATION
    set_chart(belief, False)
    # The vague axis of a tilt, or the sharp one of a heading, as the sample has it in the body and in the world.
    axis = unit(mount @ (to_body_turn(axes, f.event.value) @ (sharp if dof == 1 else ONES - sharp)))
    if belief.lost:
        # Alone, it leaves the turn about its vague axis a free choice.
        set_tilt(
            belief, axis, f.sample.value_xyzw @ axis, 0.5 * trace(noise), UNIFORM_VARIANCE * (f.heading_sensors > 1)
        )
        belief.heading_free = f.heading_sensors == 1
        return USED
    if dof == 1 and variance_about(belief, belief.vertical) > 0.9 * UNIFORM_VARIANCE:
        forget_heading(belief)
    expected = sensor.world_xyzw.T @ belief.attitude_xyzw @ (f.sample.value_xyzw.T @ sensor.world_xyzw @ f.event.value)
    rows = keep @ inverse(to_body_turn(axes, expected)) @ mount.T
    measured = Measurement(_difference(axes, expected, f.event.value, sharp), noise + EYE - keep, rows, NIL, dof)
    innovation = innovate(f, measured)
    if not passes(f, sensor, innovation):
        miss = innovation.value
        if not persists(
            health, now, miss, miss - health.last_innovation, noise, _ACCEPT_AFTER, False
        ) or attitude_is_live(f):
            return OUTLIER
        turn = rows.T @ miss
        add_covariance(belief, ATTITUDE, ATTITUDE, outer(turn, turn))
        note_recovery(health, now)
        innovation = innovate(f, measured)
    correct(f, innovation, True)
    return USED
