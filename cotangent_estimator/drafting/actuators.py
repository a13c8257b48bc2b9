"""The values of a first file that say what turns the body: its commands and its wheels."""

import math
import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation

from ..core import values as v
from ..core.algebra import Array
from ..parameters.config import FRD_TO_FLU, Config
from ..signals.euler import Turning
from ..signals.mixer import Mixer, mixer_of
from ..signals.noise import scatter
from ..signals.series import interpolated
from ..signals.wheels import Wheels, wheels_of
from .choice import BY_TYPE, NAMES
from .survey import Source

Values = dict[str, tuple[Any, str]]  # each with its comment
_ALONE = 1.3  # a row's sum over its diagonal entry, up to which each command counts as one axis's
_TRIANGLE_MARGIN = 1.3  # for the error of a first fit
_AS_WELL = 0.15  # of the variance
_DISTURBANCE_TIME = 0.05  # s
_IDLE_WHEEL = 1e-6  # of the largest wheel's inertia


def _in_body_axes(config: Config, source: Source) -> Source:
    mount = Rotation.from_quat(config.sensors[NAMES[source.kind]].to_body_xyzw())
    is_attitude = source.kind == "attitude"
    values = (Rotation.from_quat(source.values) * mount.inv()).as_quat() if is_attitude else mount.apply(source.values)
    return source._replace(values=values)


def _turning(config: Config, chosen: Mapping[str, Source]) -> Turning | None:
    source = chosen.get("gyro") or chosen.get("attitude")
    return Turning.of(source.times, _in_body_axes(config, source).values) if source else None


def find_wheels(config: Config, chosen: Mapping[str, Source], wheels: Source) -> Wheels | None:
    if "gyro" in chosen:
        times, rates = chosen["gyro"].times, _in_body_axes(config, chosen["gyro"]).values
    elif turning := _turning(config, chosen):
        times, rates = turning.rates()
    else:
        return None
    return wheels_of(times, rates, wheels.times, wheels.values)


def wheel_values(source: Source, found: Wheels, inertia: Array | None) -> Values:
    """`inertia` is the body's, where that is known."""
    body = found.inertia if inertia is None else inertia
    momenta = body @ np.linalg.solve(found.inertia, found.momenta)
    least = _IDLE_WHEEL * abs(momenta).max()
    momenta[:, abs(momenta).max(axis=0) < least] = [[least], [0.0], [0.0]]
    sizes = np.linalg.norm(momenta, axis=0)
    values: Values = {"body.inertia": (body.ravel(), "a first fit of its shape")} if inertia is None else {}
    return values | {
        "wheels.topic": (source.topic, ""),
        "wheels.axes": ((momenta / sizes).T.ravel(), "a first fit, wheel by wheel"),
        "wheels.noise": (float(np.median(scatter(source.values, 3))), "rad/s, as measured"),
        "wheels.inertia": (sizes, "in proportion to the body's"),
    }


def is_mixed(commands: Source) -> bool:
    """It has one command for each axis."""
    return commands.values.shape[1] == 3 and bool(re.search(BY_TYPE["torque"], commands.type))


def _mixer(
    config: Config,
    chosen: Mapping[str, Source],
    commands: Source,
    given: Mapping[str, Any],
    wheels: tuple[Source, Wheels] | None,
) -> Mixer | None:
    """Of what the wheels leave."""
    if not (turning := _turning(config, chosen)):
        return None
    if wheels:
        rates = wheels[0].values @ np.linalg.solve(wheels[1].inertia, wheels[1].momenta).T
        by_wheels = Turning.of(turning.times, interpolated(turning.times, wheels[0].times, rates))
        turning = turning._replace(turns=turning.turns + by_wheels.turns)
    ups = _in_body_axes(config, chosen["gravity"]) if "gravity" in chosen else None
    neutral = v.numbers("torque.neutral", given["torque.neutral"]).mean() if "torque.neutral" in given else None
    timeout = config.torque.timeout
    if commands.silence > timeout:  # joined topics are held, but each would time out by itself
        timeout = float(f"{2 * commands.silence:.2g}")
    return mixer_of(
        turning,
        commands.times,
        commands.values,
        v.number(1e-6)("torque.timeout", given.get("torque.timeout", timeout)),
        ups and (ups.times, ups.values),
        0.0 if is_mixed(commands) and neutral is None else neutral,
        may_hold="torque.timeout" not in given,
        is_one_way=config.body.motion == "rotors",
    )


def find_commands(
    config: Config,
    chosen: Mapping[str, Source],
    offers: Sequence[Source],
    given: Mapping[str, Any],
    wheels: tuple[Source, Wheels] | None,
) -> tuple[Source, Mixer | None]:
    """The first of the offers that explains the motion about as well as any does; or else the first."""
    mixers = [_mixer(config, chosen, own, given, wheels) for own in offers]
    enough = _AS_WELL + min((mixer.unexplained for mixer in mixers if mixer), default=0.0)
    fitting = ((own, mixer) for own, mixer in zip(offers, mixers, strict=True) if mixer and mixer.unexplained < enough)
    return next(fitting, (offers[0], None))


def may_be_calibrated(commands: Source, found: Mixer | None) -> bool:
    """Their type says N m, and a first fit does not refute that."""
    if not (is_mixed(commands) and "Wrench" in commands.type):
        return False
    responses = np.linalg.svd(found.matrix if found else np.eye(3))[1]
    largest, *others = 1.0 / responses[responses > 0.01 * responses[0]][::-1]  # the body's moments
    return len(others) < 2 or largest < _TRIANGLE_MARGIN * sum(others)


def torque_values(
    config: Config, commands: Source, found: Mixer, inertia: Array, is_frd: bool, to_tune: bool
) -> Values:
    values: Values = {"torque.neutral": (found.neutral, "the command that gives no thrust")} if found.neutral else {}
    if found.timeout != config.torque.timeout:
        values["torque.timeout"] = found.timeout, "s: a command holds until the next"
    if to_tune and is_mixed(commands):
        return values
    mixer = (FRD_TO_FLU if is_frd else np.eye(3)) @ inertia @ found.matrix
    if is_mixed(commands) or (mixer.size == 9 and (abs(mixer).sum(axis=1) < _ALONE * abs(np.diag(mixer))).all()):
        mixer = np.diag(np.diag(mixer))
    values["torque.scale"] = mixer.ravel(), "a first fit of the torque for a unit of each command, row by row"
    values["torque.delay"] = found.delay, "s"
    if not to_tune:
        left = abs(inertia) @ found.left
        values["body.disturbance_std"] = left, "what that fit leaves unexplained"
        values["body.disturbance_walk"] = left / math.sqrt(_DISTURBANCE_TIME), ""
    return values
