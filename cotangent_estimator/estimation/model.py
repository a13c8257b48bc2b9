"""Packs a configuration into the filter's arrays."""

import math

import numpy as np
from scipy.special import chdtri
from transforms3d.euler import euler2quat

from ..core import so3
from ..core.body import BODY_SIZE, packed
from ..core.covariance_axes import COVARIANCE_AXES
from ..core.filter import layout as at
from ..core.filter.acquire import UNKNOWN_RATE
from ..core.small import Array
from ..core.state import ATTITUDE, FLAT, HEADING_FREE, MOMENTUM, VERTICAL, WIDEST, bound_attitude, split
from ..parameters.config import Config
from ..parameters.schema import Sensor

_FRD_TO_FLU_XYZW = (1.0, 0.0, 0.0, 0.0)
_NED_TO_ENU_XYZW = (math.sqrt(0.5), math.sqrt(0.5), 0.0, 0.0)
_UP, _NORTH = np.array([0.0, 0.0, 1.0]), np.array([0.0, 1.0, 0.0])


def mount_xyzw(sensor: Sensor) -> so3.Quat:
    """Turns the axes of the sensor's messages into the body's."""
    mount = so3.IDENTITY
    if sensor.mount_xyzw is not None:
        mount = so3.quat_at(sensor.mount_xyzw, 0)
    if sensor.mount_rpy is not None:
        mount = so3.quat_at(np.roll(euler2quat(*sensor.mount_rpy), -1), 0)
    return so3.compose(mount, _FRD_TO_FLU_XYZW) if sensor.convention == "ned_frd" else mount


def world_xyzw(sensor: Sensor) -> so3.Quat:
    """Turns the world of the sensor's messages into ours."""
    return _NED_TO_ENU_XYZW if sensor.convention == "ned_frd" else so3.IDENTITY


def reference(sensor: Sensor) -> Array:
    if sensor.reference is not None:
        return sensor.reference
    return _NORTH if sensor.kind == "magnetometer" else _UP


def _own_states(sensor: Sensor) -> int:
    if sensor.kind == "gyro":
        return 3 if sensor.bias_std or sensor.bias_walk else 0
    return 2 if sensor.kind == "gravity" else 0


def _observability(config: Config) -> tuple[Array, bool, bool]:
    """The vertical (zero if there is none), and whether the sensors reveal the tilt and the heading."""
    kinds = [sensor.kind for sensor in config.sensors.values()]
    seen = [reference(s) for kind in ("gravity", "direction") for s in config.sensors.values() if s.kind == kind]
    vertical = seen[0] if seen else _UP if "magnetometer" in kinds else np.zeros(3)
    second = any(np.linalg.norm(np.cross(vertical, other)) > 1e-3 for other in seen)
    return (
        vertical,
        bool(seen) or "attitude" in kinds,
        second or "magnetometer" in kinds or "attitude" in kinds,
    )


def build_model(config: Config) -> Array:
    model = np.zeros(at.MODEL_SIZE + len(config.sensors) * at.SENSOR_SIZE)
    model[:BODY_SIZE] = packed(config.rigid_body)
    n = 6
    if config.body.disturbance_std.any() or config.body.disturbance_walk.any():
        model[at.DISTURBANCE], n = n, n + 3
    if config.wheels.topic:
        model[at.WHEELS], n = n, n + 3
    model[at.DRIVING] = n
    for index, sensor in enumerate(config.sensors.values()):
        row = at.sensor_row(model, index)
        row[at.KIND] = at.KINDS.index(sensor.kind)
        if _own_states(sensor):
            row[at.INDEX], n = n, n + _own_states(sensor)
        so3.put_quat(row, at.MOUNT, mount_xyzw(sensor))
        so3.put_quat(row, at.WORLD, world_xyzw(sensor))
        row[at.GATE : at.GATE + 3] = chdtri([1, 2, 3], 1.0 - sensor.gate) if sensor.gate < 1 else math.inf
        if sensor.kind == "gyro":
            row[at.BIAS_VARIANCE], row[at.BIAS_WALK] = sensor.bias_std**2, sensor.bias_walk**2
        row[at.RANGE] = sensor.range or math.inf
        row[at.REFERENCE : at.REFERENCE + 3] = reference(sensor)
        row[at.AXES] = COVARIANCE_AXES.index(sensor.orientation_covariance if sensor.noise is None else "body")
    model[at.STATES], model[at.SENSORS] = n, len(config.sensors)
    model[at.EKF] = config.general.backend == "ekf"
    model[at.TIMEOUT] = config.torque.timeout if config.torque.topic else math.inf
    model[at.MOMENTUM_GIVEN] = config.initial.momentum is not None
    model[at.HEADING_OBSERVED] = _observability(config)[2]
    model[at.INERTIA_VARIANCE] = config.body.inertia_std**2
    model[at.LAG : at.LAG + 3] = config.torque.lag
    model[at.NOISE_GROWTH : at.NOISE_GROWTH + 3] = config.torque.noise_growth**2
    model[at.DISTURBANCE_WALK : at.DISTURBANCE_WALK + 3] = config.body.disturbance_walk**2
    speeds = config.speeds_to_momentum
    model[at.WHEEL_NOISE : at.WHEEL_NOISE + 9] = (config.wheels.noise**2 * speeds @ speeds.T).ravel()
    return model


def initial_state(config: Config, model: Array) -> Array:
    """What is given stands. What the sensors can reveal starts wide. The rest is identity or rest, exactly."""
    start = at.memory_start(model)
    state = np.zeros(start + at.MEMORY_SIZE + len(config.sensors) * at.SENSOR_MEMORY_SIZE)
    (mean, covariance), memory = split(state, int(model[at.STATES])), state[start:]
    initial, inertia = config.initial, config.rigid_body.inertia
    vertical, tilt_seen, heading_seen = _observability(config)
    mean[ATTITUDE : ATTITUDE + 4] = so3.IDENTITY if initial.attitude_xyzw is None else initial.attitude_xyzw
    mean[MOMENTUM : MOMENTUM + 3] = 0.0 if initial.momentum is None else initial.momentum
    mean[FLAT] = model[at.EKF]
    mean[VERTICAL : VERTICAL + 3] = vertical
    mean[HEADING_FREE] = tilt_seen and not heading_seen

    if initial.attitude_std is not None:
        covariance[:3, :3] = np.diag(initial.attitude_std**2)
    elif initial.attitude_xyzw is None:
        heading = np.outer(vertical, vertical)
        covariance[:3, :3] = WIDEST * (tilt_seen * (np.eye(3) - heading) + heading_seen * heading)
        memory[at.FRAME_OPEN] = not heading_seen
    unknown_momentum = UNKNOWN_RATE**2 * inertia @ inertia
    if initial.momentum_std is not None:
        covariance[3:6, 3:6] = np.diag(initial.momentum_std**2)
    elif initial.momentum is None and config.sensors:
        covariance[3:6, 3:6], memory[at.RATE_UNKNOWN] = unknown_momentum, 1.0

    if index := int(model[at.DISTURBANCE]):
        covariance[index : index + 3, index : index + 3] = np.diag(config.body.disturbance_std**2)
    if (index := int(model[at.WHEELS])) and initial.momentum is not None:
        covariance[index : index + 3, index : index + 3] = unknown_momentum
    for row in model[at.MODEL_SIZE :].reshape(-1, at.SENSOR_SIZE):
        if row[at.KIND] == at.GYRO and (index := int(row[at.INDEX])):
            covariance[index : index + 3, index : index + 3] = row[at.BIAS_VARIANCE] * np.eye(3)
    memory[at.HELD_FOR : at.HELD_FOR + 3] = model[at.TIMEOUT]
    memory[[at.WHEEL_TIME, at.GYRO_TIME, at.ATTITUDE_TIME, at.JUMP_TIME, at.OVERRULED_TIME]] = at.LONG_AGO
    bound_attitude(mean, covariance)
    return state
