"""The keys of a sensor of the velocity, and `body.motion`, as far as the samples prove them."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from ..models.sensors.velocity import BODY, UNITS, WORLD
from ..parameters.config import Config
from .inertial import VelocityFit, fit_drag, fit_velocity, windows_of
from .measures import noise_of
from .survey import Source

Values = dict[str, tuple[Any, str]]  # with a comment each, by key

_MOST_LEFT = 0.5  # of its variance, that the IMU does not account for
_CLEARLY_LESS = 0.7  # of what its frame's axes leave, that each change of them must
_SCALE_ERROR, _UNIT_ERROR = 0.25, 0.08  # by which a fit may miss m/s, and another unit
_LEAST_NOISE, _UNMEASURED = 0.1, 100.0  # m/s
_LEAST_DRAG, _MOST_DRAG = 0.1, 1.5  # 1/s, of real multirotors
_MOST_SWING, _MOST_LEFT_BY_DRAG = 0.5, 0.9  # a carried IMU swings by about 1, and on an aeroplane the drag leaves 0.99
_ACCELEROMETER_BIAS = 0.09  # m/s². A velocity shows the tilt so well that a cheap one's mount and gains count too


class _Axes(NamedTuple):
    axes: str
    convention: str


def _in_body(config: Config, name: str, source: Source) -> Source:
    return source._replace(values=Rotation.from_quat(config.sensors[name].to_body_xyzw()).apply(source.values))


def _imu(config: Config, chosen: Mapping[str, Source]) -> tuple[Source, Source]:
    return _in_body(config, "gyro", chosen["gyro"]), _in_body(config, "gravity", chosen["gravity"])


def _fits(config: Config, chosen: Mapping[str, Source], given: Mapping[str, Any]) -> dict[_Axes, VelocityFit]:
    """For all axes that the user has left open."""
    source, fits = chosen["velocity"], {}
    if not (windows := windows_of(*_imu(config, chosen), source)):
        return {}
    # No velocity in world axes has a y that is exactly zero throughout.
    for axes in (BODY, WORLD) if source.values[:, 1].any() and "velocity.axes" not in given else (None,):
        for convention in ("enu_flu", "ned_frd") if "velocity.convention" not in given else (None,):
            changes = {"velocity.axes": axes or given.get("velocity.axes", BODY)}
            changes |= {"velocity.convention": convention} if convention else {}
            keys = config.changed(changes).sensors["velocity"]
            in_world = bool(keys.in_world())
            turn = Rotation.from_quat(keys.to_world_xyzw() if in_world else keys.to_body_xyzw())
            turned = source._replace(values=np.round(turn.apply(source.values), 9))
            fits[_Axes(WORLD if in_world else BODY, keys.convention)] = fit_velocity(windows, turned, in_world)
    return fits


def velocity_values(config: Config, chosen: Mapping[str, Source], given: Mapping[str, Any]) -> tuple[Values, str]:
    """And why the data do not vouch for them; empty if they do. `config` has what its frame says of its axes."""
    source, keys, fits = chosen["velocity"], config.sensors["velocity"], _fits(config, chosen, given)
    axes = _Axes(WORLD if keys.in_world() else BODY, keys.convention)
    best = min(fits, key=lambda own: fits[own].left / _CLEARLY_LESS ** len({*own} - {*axes}), default=axes)
    values: Values = {"gravity.bias_std": (_ACCELEROMETER_BIAS, "a guess, as for a MEMS IMU")}
    fit, doubt = fits.get(best), ""
    if not fit or fit.left > _MOST_LEFT:
        doubt = "its changes are too small, or are not those that the IMU feels"
        values["velocity.delay_std"] = 0.1, "s: a guess"
    else:
        sizes = {"": 1.0, **UNITS}
        unit = min(sizes, key=lambda unit: abs(abs(fit.gain) / sizes[unit] - 1.0))
        if abs(fit.gain / sizes[unit] - 1.0) > (_UNIT_ERROR if unit else _SCALE_ERROR):
            doubt = f"the IMU feels {fit.gain:.3g} times its changes"
        elif unit and "velocity.scale" not in given:
            values["velocity.scale"] = sizes[unit], f"its readings are in {unit}"
        axes = best
        values["velocity.delay"] = round(fit.delay + config.sensors["gravity"].delay, 3), "s, against the IMU"
        values["velocity.delay_std"] = round(fit.delay_std, 3), ""
    values["velocity.axes"] = axes.axes, "" if doubt else "as fits the IMU"
    if axes.convention != keys.convention:
        values["velocity.convention"] = axes.convention, "as fits the IMU"
    scale = values.get("velocity.scale", (1.0,))[0]
    noise = np.full(3, max(scale * noise_of(source), _LEAST_NOISE))
    if not source.variance and axes.axes == WORLD and not source.values[:, 2].any():
        values["velocity.noise"] = np.r_[noise[:2], _UNMEASURED], "m/s. Its z is always zero, so that is left out"
    elif not source.variance:
        values["velocity.noise"] = float(noise[0]), "m/s, at the least"
    values["velocity.position_std"] = 0.3, "m: a guess"
    if axes.axes == BODY:
        values |= {"velocity.mount_std": (0.05, "rad: a guess"), "velocity.scale_std": (0.02, "a guess")}
    return values, doubt


def motion_values(config: Config, chosen: Mapping[str, Source]) -> Values:
    """Empty for `any`. `forward` is never chosen: where it does harm, as on a straight road, no sample shows that."""
    fit = fit_drag(*_imu(config, chosen))
    if not fit or fit.swing.max() > _MOST_SWING or fit.left.min() > _MOST_LEFT_BY_DRAG:
        return {}
    if not _LEAST_DRAG < fit.drag.min() <= fit.drag.max() < _MOST_DRAG:
        return {}
    drag = float(np.average(fit.drag, weights=1.0 / (fit.left + 0.01)))
    return {
        "body.motion": ("rotors", "across z, its accelerometer reads their drag"),
        "body.rotor_drag": (round(drag, 2), "1/s"),
    }
