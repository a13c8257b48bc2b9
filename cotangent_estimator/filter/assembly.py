"""Builds the filter that a configuration asks for, out of what its models declare."""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy.special import chdtri

from ..core import so3
from ..core.algebra import ZERO, Array, Vec, cross, norm
from ..core.covariance_axes import COVARIANCE_AXES
from ..core.declaration import Block, Declared, Mode, States, lay_out
from ..core.gaussian import UNIFORM_VARIANCE, bound_attitude
from ..models.dynamics import declare_dynamics, declare_torques
from ..models.inertia import inertia_block
from ..models.sensors import SENSORS, gyro
from ..models.sensors.kind import Sample, SensorKeys
from ..parameters.config import Config
from . import policy
from .commands import Axis, Commands, Shares
from .predict import pass_time
from .records import (
    LONG_AGO,
    OUTCOMES,
    Alarm,
    Average,
    BlockRow,
    Channel,
    Clock,
    Event,
    Filter,
    Health,
    RunningSum,
    Sensor,
    Strapdown,
    Trust,
    Wheels,
)
from .recovery import UNKNOWN_RATE
from .step import apply_event
from .summary import summarise
from .wheels import update_wheels


class Assembly(NamedTuple):
    space: Array  # a Filter, in its initial state
    blocks: dict[str, tuple[slice, Block]]  # the uncertain ones and their place among the states, by key


def _observability(config: Config) -> tuple[Vec, bool, bool]:
    """The vertical (zero if there is none), and whether the sensors reveal the tilt and the heading."""
    shown = [keys.reveals() for keys in config.sensors.values()]
    verticals = [one for one in shown if one.vertical is not None]
    vertical = (max(verticals, key=lambda one: one.precedence).vertical if verticals else None) or ZERO
    second = any(one.tilt and norm(cross(vertical, one.vertical or ZERO)) > 1e-3 for one in shown)
    return vertical, any(one.tilt for one in shown), second or any(one.heading or one.ties_heading for one in shown)


def _declare_health() -> Declared:
    return Declared(
        Health,
        alarm=Declared(Alarm, until=LONG_AGO),
        channels=[Declared(Channel, resolution=1e30) for _ in range(3)],
        errors=[Declared(RunningSum) for _ in range(3)],
        outcomes=np.zeros(len(OUTCOMES)),
    )


def _is_driven(config: Config) -> bool:
    """Does any input tell the torque?"""
    return bool(config.torque.topic or config.wheels.topic)


def _rests(config: Config, keys: SensorKeys) -> bool:
    if not isinstance(keys, gyro.Keys) or keys.blocks()["bias"].is_fixed:
        return False
    kinds = {other.kind for other in config.sensors.values()}
    return "gravity" in kinds and "attitude" not in kinds if keys.rest is None else keys.rest


def _declare_strapdown(config: Config, sensors: dict[str, Declared], drives: bool) -> Declared:
    """`drives` says whether a modelled torque or an uncertain inertia acts on the motion."""
    gyros = [(keys, sensors[name].fields) for name, keys in config.sensors.items() if isinstance(keys, gyro.Keys)]
    if len(gyros) != 1 or drives or _is_driven(config):
        return Declared(Strapdown)
    keys, own = gyros[0]
    states = {"bias": own["bias"], "scale": own["model"].fields["scale"], "delay": own["delay"]}
    return Declared(Strapdown, is_allowed=not keys.mount_std, scale_std=keys.scale_std, **states)


def _declare_sensor(config: Config, keys: SensorKeys) -> Declared:
    kind, rules = SENSORS[keys.kind], policy.POLICIES.get(keys.kind, policy.DEFAULT)
    blocks = keys.blocks()
    uncertain = not all(block.is_fixed for name, block in blocks.items() if name != "bias" or not kind.is_rate)
    # A policy of the kind's own has these compiled in.
    by_address: dict[str, Any] = {"measure": kind.measure} if uncertain and not kind.is_rate else {}
    if rules is policy.DEFAULT:
        by_address = {"measure": kind.measure} | ({"start": kind.start, "has_start": True} if kind.start else {})
    return Declared(
        Sensor,
        model=kind.declare(keys),
        update=rules.update,
        memory=Declared(rules.memory),
        health=_declare_health(),
        average=Declared(Average),
        is_averaged=rules.averages,
        rests=_rests(config, keys),
        position=keys.lever(),
        least=kind.least,
        is_attitude=kind.is_attitude,
        is_rate=kind.is_rate,
        checks_model=rules.checks_model
        and (_is_driven(config) or keys.gate < 1),  # with neither, the model claims nothing
        length=kind.length,
        is_uncertain=uncertain,
        **blocks,
        mount_xyzw=keys.to_body_xyzw(),
        world_xyzw=keys.to_world_xyzw(),
        covariance_axes=COVARIANCE_AXES.index(keys.covariance_axes() if keys.noise is None else "body"),
        gate=chdtri([1, 2, 3], 1.0 - keys.gate) if keys.gate < 1 else math.inf,
        **by_address,
    )


def _declare_commands(config: Config, gains: Block) -> Declared:
    timeout = config.torque.timeout if config.torque.topic else math.inf
    axes = [Declared(Axis, held_for=timeout) for _ in range(3)]
    mixer = config.command_to_torque[:, : gains.size]
    return Declared(
        Commands,
        axes=axes,
        timeout=timeout,
        lag=config.torque.lag,
        noise_growth=config.torque.noise_growth,
        gains=gains,
        mixer=mixer,
        shares=Declared(Shares, commanded=np.zeros(mixer.shape), applied=np.zeros(mixer.shape)),
    )


def _start(f: Filter, config: Config) -> None:
    """What is given stands. What the sensors can reveal starts wide. The rest is identity or rest, exactly."""
    belief, trust, initial, p = f.belief, f.trust, config.initial, f.belief.covariance
    vertical, tilt_seen, f.heading_observed = _observability(config)
    belief.attitude_xyzw = so3.IDENTITY if initial.attitude_xyzw is None else so3.quat(initial.attitude_xyzw)
    belief.momentum = ZERO if initial.momentum is None else Vec(*initial.momentum)
    belief.on_group, belief.vertical, belief.heading_free = f.eom, vertical, tilt_seen and not f.heading_observed
    if initial.attitude_std is not None:
        p[:3, :3] = np.diag(initial.attitude_std**2)
    elif initial.attitude_xyzw is None:
        heading = np.outer(vertical, vertical)
        p[:3, :3] = UNIFORM_VARIANCE * (tilt_seen * (np.eye(3) - heading) + f.heading_observed * heading)
        trust.frame_open = not f.heading_observed
    unknown_momentum = UNKNOWN_RATE**2 * config.rigid_body.inertia @ config.rigid_body.inertia
    if initial.momentum_std is not None:
        p[3:6, 3:6] = np.diag(initial.momentum_std**2)
    elif initial.momentum is None and config.sensors:
        p[3:6, 3:6], trust.rate_unknown = unknown_momentum, True
    if config.wheels.topic and initial.momentum is not None:
        wheels = slice(f.dynamics.wheels, f.dynamics.wheels + 3)
        p[wheels, wheels] = unknown_momentum
    f.wheels.time = trust.rate_time = trust.attitude_time = trust.jump_time = trust.reinitialised_time = LONG_AGO
    trust.aided_time = trust.heading_time = trust.gravity_time = LONG_AGO
    bound_attitude(belief)


def assemble(config: Config) -> Assembly:
    """This compiles what is configured and not yet cached."""
    torques, wheels = (
        declare_torques(config.torques),
        Block(3, mode=Mode.ESTIMATED if config.wheels.topic else None, shown=None),
    )
    inertia, gains = inertia_block(config.rigid_body.inertia, config.body.inertia_std), config.gains_block()
    sensors = {name: _declare_sensor(config, keys) for name, keys in config.sensors.items()}
    blocks = {f"body.{name}": block for torque in torques for name, block in torque.blocks()}
    blocks |= {"wheels.momentum": wheels, "body.inertia": inertia, "torque.scale": gains}
    blocks |= {f"{owner}.{name}": block for owner, sensor in sensors.items() for name, block in sensor.blocks()}
    states, body, speeds = States(list(blocks.values())), config.rigid_body, config.speeds_to_momentum
    blocks = {name: block for name, block in blocks.items() if states.is_uncertain(block)}
    rows = [
        Declared(BlockRow, first=b, size=b.size, role=b.role, considered=b.mode is Mode.CONSIDERED)
        for b in blocks.values()
    ]
    root = Declared(
        Filter,
        belief=states.gaussian(),
        dynamics=declare_dynamics(
            body.inertia, body.damping, body.torque_noise, wheels, torques, states, inertia, gains
        ),
        commands=_declare_commands(config, gains),
        clock=Declared(Clock),
        pass_time=pass_time,
        apply_event=apply_event,
        summarise=summarise,
        trust=Declared(
            Trust, model_alarm=Declared(Alarm, until=LONG_AGO), model_errors=[Declared(RunningSum) for _ in range(3)]
        ),
        strapdown=_declare_strapdown(config, sensors, bool(torques or inertia.size)),
        averages=any(sensor.fields["is_averaged"] for sensor in sensors.values()),
        wheels=Declared(Wheels, health=_declare_health()),
        wheel_noise=config.wheels.noise**2 * speeds @ speeds.T,
        sensors=list(sensors.values()),
        sensor_count=len(sensors),
        blocks=rows,
        block_count=len(rows),
        walks=states.walks,
        eom=config.general.backend == "eom",
        momentum_given=config.initial.momentum is not None,
        heading_sensors=sum(keys.reveals().heading or keys.reveals().ties_heading for keys in config.sensors.values()),
        max_attitude_variance=(config.general.max_attitude_std or math.inf) ** 2,
        needs_acceleration=any(keys.needs_acceleration() for keys in config.sensors.values()),
        prior_means=states.means.copy(),
        prior_stds=np.sqrt(np.diag(states.covariance)),
        event=Declared(Event),
        sample=Declared(Sample, mean_turn=np.eye(3), states=states.means, jacobian=np.zeros((3, states.total))),
        **{name: np.zeros((3, states.total)) for name in ("h", "optimal_gain", "gain")},
        **({"update_wheels": update_wheels} if config.wheels.topic else {}),
    )
    space, memory_size = lay_out(root, states)
    f = Filter(space)
    f.show("memory", len(space) - memory_size, memory_size)
    f.show("event_numbers", f.event.origin, Event.SIZE)
    _start(f, config)
    return Assembly(space, {name: (states.span(block), block) for name, block in blocks.items()})
