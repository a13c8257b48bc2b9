"""A Doppler radar, which reads the velocity along its own x axis alone."""

from cotangent_estimator.core.algebra import NIL, ZERO, Vec, diagonal, from_rows, hat, put_block
from cotangent_estimator.core.declaration import Declared
from cotangent_estimator.core.record import Record
from cotangent_estimator.core.so3 import matrix
from cotangent_estimator.models.sensors.kind import Measurement, Observes, Sample, SensorKind, Truth, VectorKeys

BEAM = Vec(1.0, 0.0, 0.0)


def measure(own: Record, sample: Sample) -> Measurement:
    back, along = matrix(sample.attitude_xyzw).T, from_rows(sample.mount @ BEAM, ZERO, ZERO)
    velocity = back @ sample.velocity
    put_block(sample.jacobian, 0, sample.velocity_states, along @ back)
    noise = along @ sample.noise @ along.T + diagonal(Vec(0.0, 1.0, 1.0))
    return Measurement(along @ (sample.value - velocity), noise, along @ hat(velocity), NIL, 1)


def simulate(keys: VectorKeys, truth: Truth):
    return truth.attitude_xyzw.T @ truth.velocity


KIND = SensorKind(
    VectorKeys,
    lambda keys: Declared(Record),
    measure,
    simulate,
    observes=Observes.VELOCITY,
    dof=1,
    message_type="geometry_msgs/msg/Vector3Stamped",
    fields=("vector",),
    guessed_noise=0.1,
    wild_size=5.0,
    example={"noise": 0.05},
    zero_reason=None,
)
