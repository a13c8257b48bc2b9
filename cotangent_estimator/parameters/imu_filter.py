"""imu_filter_node's parameters. They have the names and the defaults of imu_filter_madgwick's."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from ..core import values as v
from ..core.keys import key, keys_of
from .mems import MEMS, RATE_WALK

_DELAY = 0.004  # s, as in config/imu_only.yaml
_RATE = 200.0  # Hz at which the inputs are taken, so a message waits for 5 ms at most
_SENSORS = {
    "gyro": ("gyro", "imu/data_raw"),
    "gravity": ("gravity", "imu/data_raw"),
    "compass": ("magnetometer", "imu/mag"),
}
_IGNORED = ("gain", "zeta", "orientation_stddev", "stateless", "constant_dt", "publish_debug_topics")
_MAG_BIAS = ("mag_bias_x", "mag_bias_y", "mag_bias_z")


@dataclass(frozen=True)
class ImuFilter:
    use_mag: bool = key(v.flag, True, "", "Take the heading from `imu/mag`.")
    world_frame: str = key(v.choice("enu", "ned", "nwu"), "enu", "", "The world's axes: `enu`, `ned` or `nwu`.")
    fixed_frame: str = key(v.text, "odom", "", "The world's name on `/tf`.")
    publish_tf: bool | None = key(v.flag, None, "", "Left out: true, unless another node publishes that frame.")
    reverse_tf: bool = key(v.flag, False, "", "Make the IMU's frame the parent of `fixed_frame`.")
    remove_gravity_vector: bool = key(v.flag, False, "", "Take gravity out of the published acceleration.")
    yaw_offset: float = key(v.number(-1e3, 1e3), 0.0, "rad", "Is added to the yaw.")
    declination: float = key(v.number(-1e3, 1e3), 0.0, "rad", "Is taken from the yaw.")


def translated(given: Mapping[str, Any]) -> tuple[ImuFilter, dict[str, Any], list[str]]:
    """Its own values, the estimator's parameters, and the keys that are set to no effect.

    Any other key is the estimator's. The body is the IMU itself, so it has no frame of its own, and TF gives no mount.
    """
    keys = keys_of(ImuFilter)
    own = ImuFilter(**{k: one.parse(k, given[k]) if k in given else one.default for k, one in keys.items()})
    sensors = [name for name in _SENSORS if own.use_mag or name != "compass"]
    values: dict[str, Any] = {"rate": _RATE, "body.inertia": 1.0, "body.torque_noise": RATE_WALK, "gyro.gate": 1.0}
    fixed = {
        "sensors": sensors,
        "body_frame": "",
        "gyro.mount_rpy": [0.0, 0.0, 0.0],
        "torque.topic": "",
        "save_file": "",
    }
    for name, (kind, topic) in _SENSORS.items():
        usual = MEMS[kind] | {"kind": kind, "topic": topic, "delay": _DELAY}
        values |= {f"{name}.{item}": value for item, value in usual.items()}
    values["compass.bias"] = [v.number(-1e30)(name, given.get(name, 0.0)) for name in _MAG_BIAS]
    if "compass.mount_xyzw" not in given:
        values["compass.mount_rpy"] = [0.0, 0.0, 0.0]
    values |= {name: value for name, value in given.items() if name not in (*keys, *_IGNORED, *_MAG_BIAS)}
    values = {name: value for name, value in values.items() if own.use_mag or not name.startswith("compass.")}
    overruled = [name for name, value in fixed.items() if given.get(name, value) != value]
    return own, values | fixed, [*(name for name in _IGNORED if given.get(name)), *overruled]
