"""Any motion: the velocity swings about m + R u. A wrong tilt makes it run away, and real motion does not."""

from ...core import so3
from ...core.algebra import NIL, Vec, diagonal, hat, outer, put_block, vec_at
from ...core.directions import UP, plane
from ...core.gaussian import ATTITUDE
from ...core.jit import inlined
from ..sensors.kind import Measurement, Sample
from ..translation import Translation


@inlined
def measure(own: Translation, sample: Sample, level: float, vertical: float) -> Measurement:
    """The swing is measured as zero, with these variances: along the rows of plane(up), and then up.

    It is divided by the sample's duration, so that the innovation of a calm accelerometer is in that one's own unit.
    Its axes turn with the attitude's error, so that it cannot show the heading.
    """
    dt, turn, states = sample.duration, so3.matrix(sample.attitude_xyzw), sample.states
    rows = (plane(own.up) + outer(UP, own.up)) / dt
    relative = vec_at(states, own.velocity) - vec_at(states, own.world_steady)
    put_block(sample.jacobian, 0, ATTITUDE, rows @ hat(relative) @ turn)
    put_block(sample.jacobian, 0, own.velocity, rows)
    put_block(sample.jacobian, 0, own.world_steady, -rows)
    put_block(sample.jacobian, 0, own.body_steady, -(rows @ turn))
    innovation = rows @ (turn @ vec_at(states, own.body_steady) - relative)
    return Measurement(innovation, diagonal(Vec(level, level, vertical) / (dt * dt)), NIL, NIL, 3)
