"""Builds the filter that a configuration asks for, out of what its models declare."""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy.special import chdtri

from ..core import so3
from ..core.algebra import ZERO, Array, Vec, cross, norm
from ..core.covariance_axes import COVARIANCE_AXES
from ..core.declaration import TORQUE, WORLD_RATE, Block, Declared, Mode, States, blank, lay_out
from ..core.directions import UP
from ..core.gaussian import UNIFORM_VARIANCE, bound_attitude
from ..core.jit import is_compiling
from ..core.record import in_python
from ..models.dynamics import declare_dynamics, declare_torques
from ..models.inertia import change_stds, inertia_block, shape_variance, size_variance
from ..models.motions import MOTIONS
from ..models.sensors import SENSORS, gyro
from ..models.sensors.direction import MovingKeys
from ..models.sensors.kind import Observes, Sample, SensorKeys
from ..models.translation import declare_translation
from ..parameters.config import Config
from .fusion.step import apply_event
from .fusion.wheels import update_wheels
from .mixture import filtering
from .mixture.components import Components, with_components
from .mixture.shapes import VAGUE_SHAPE, shapes_of
from .monitor import policy
from .monitor.policy import vehicle
from .monitor.policy.rest import watch_for_rest
from .monitor.recovery import UNKNOWN_RATE
from .prediction.actuators import declare_commands
from .prediction.predict import predict
from .records import (
    CHANGE,
    FIRST_AUXILIARY,
    FIRST_REFERENCE,
    LONG_AGO,
    MAGNETORQUERS,
    ORBIT,
    OUTCOMES,
    Alarm,
    Average,
    BlockRow,
    Changes,
    Channel,
    Clock,
    Drift,
    Event,
    Filter,
    Health,
    RunningSum,
    Sensor,
    Signal,
    Strapdown,
    Surroundings,
    Trust,
    Vehicle,
    Wheels,
)
from .summary import summarise

_USUAL_COMPONENTS = 16


class Assembly(NamedTuple):
    space: Array  # a Filter, in its initial state
    blocks: dict[str, tuple[slice, Block]]  # the uncertain ones and their place among the states, by key


def _observability(config: Config) -> tuple[Vec, bool, bool]:
    """The vertical (zero if there is none), and whether the tilt and the heading are tied to the world."""
    shown = [keys.reveals() for keys in config.sensors.values()]
    verticals = [one for one in shown if one.vertical is not None]
    vertical = (max(verticals, key=lambda one: one.precedence).vertical if verticals else None) or ZERO
    second = any(one.tilt and norm(cross(vertical, one.vertical or ZERO)) > 1e-3 for one in shown)
    tilt, heading = any(one.tilt for one in shown), second or any(one.heading or one.ties_heading for one in shown)
    # A torque that depends on the attitude ties it to the world, whether or not a sensor sees that.
    reads = config.reads() if config.sensors else set()
    if "up" in reads:
        vertical, tilt, heading = vertical if any(vertical) else UP, True, heading or norm(cross(vertical, UP)) > 1e-3
    return (vertical, True, True) if reads - {"up"} else (vertical, tilt, heading)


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
    return bool(config.torque.topic or config.wheels.topic or "magnetorquers" in config.auxiliaries)


def _righting_is_uncertain(config: Config) -> bool:
    is_sensed = any(keys.reveals().tilt for keys in config.sensors.values())
    return is_sensed and config.reads() == {"up"} and bool(config.torques["righting"].righting_std.any())


def _rests(config: Config, keys: SensorKeys) -> bool:
    if not isinstance(keys, gyro.Keys) or keys.blocks()["bias"].is_fixed:
        return False
    is_usual = bool(config.observing(Observes.FORCE)) and not config.observing(Observes.ATTITUDE)
    return is_usual if keys.rest is None else keys.rest


def _may_seek_heading(config: Config, keys: SensorKeys) -> bool:
    return keys.in_world() is not False and not _observability(config)[2]


def _declare_translation(config: Config) -> Declared:
    up = next((keys.reveals().vertical for keys in config.observing(Observes.FORCE).values()), None)
    return declare_translation(up, config.is_aided())


def _declare_vehicle(config: Config, airspeed: Block | int) -> Declared:
    alarm = Declared(Alarm, until=LONG_AGO)
    if not (model := config.declare_motion()):
        return Declared(Vehicle, alarm=alarm, airspeed=airspeed)
    kind = MOTIONS[config.body.motion]
    return Declared(
        Vehicle,
        is_given=True,
        model=model,
        measure=kind.measure,
        update=vehicle.update,
        alarm=alarm,
        slack=model.fields.get(kind.slack, 0),
        drag=model.fields.get("rotor_drag", 0),
        airspeed=airspeed,
    )


def _declare_strapdown(config: Config, sensors: dict[str, Declared], drives: bool) -> Declared:
    """`drives` says whether a modelled torque or an uncertain inertia acts on the motion."""
    gyros = [(keys, sensors[name].fields) for name, keys in config.sensors.items() if isinstance(keys, gyro.Keys)]
    if len(gyros) != 1 or drives or _is_driven(config):
        return Declared(Strapdown, has_one_gyro=len(gyros) == 1)
    keys, own = gyros[0]
    states = {"bias": own["bias"], "scale": own["model"].fields["scale"], "delay": own["delay"]}
    return Declared(Strapdown, has_one_gyro=True, is_allowed=not keys.mount_std, scale_std=keys.scale_std, **states)


def _declare_sensor(config: Config, name: str) -> Declared:
    keys, reference = config.sensors[name], config.auxiliaries.get(f"{name}.reference")
    kind, rules = SENSORS[keys.acts_as()], policy.policy_of(keys.acts_as())
    blocks = keys.blocks()
    uncertain = not all(block.is_fixed for item, block in blocks.items() if item != "bias" or not kind.is_rate)
    uncertain |= isinstance(keys, MovingKeys) and keys.reference_std > 0
    # A policy of the kind's own has these compiled in.
    by_address: dict[str, Any] = {"measure": kind.measure} if uncertain and not kind.is_rate else {}
    if rules.is_generic:
        by_address = {"measure": kind.measure} | ({"start": kind.start, "has_start": True} if kind.start else {})
    if _rests(config, keys):
        by_address["watch_for_rest"] = watch_for_rest
    return Declared(
        Sensor,
        model=kind.declare(keys),
        update=rules.update,
        memory=blank(rules.memory),
        health=_declare_health(),
        average=Declared(Average),
        drift=Declared(Drift, time=LONG_AGO),
        is_averaged=rules.averages,
        drives=kind.observes is Observes.FORCE,
        in_world=bool(keys.in_world()),
        rests=_rests(config, keys),
        steady_rate=Block(3, role=WORLD_RATE, mode=Mode.ESTIMATED if _rests(config, keys) else None, shown=None),
        heading_search=Block(3, mode=Mode.ESTIMATED if _may_seek_heading(config, keys) else None, shown=None),
        position=keys.lever(),
        least=kind.least,
        is_attitude=kind.is_attitude,
        is_rate=kind.is_rate,
        is_velocity=kind.observes is Observes.VELOCITY,
        checks_model=rules.checks_model
        and (_is_driven(config) or keys.gate < 1),  # with neither, the model claims nothing
        length=kind.length,
        is_uncertain=uncertain,
        **blocks,
        reference_source=auxiliary_source(config, f"{name}.reference") if reference else 0,
        reference_timeout=reference.timeout if reference else 0.0,
        mount_xyzw=keys.to_body_xyzw(),
        world_xyzw=keys.to_world_xyzw(),
        covariance_axes=COVARIANCE_AXES.index(keys.covariance_axes() if keys.noise is None else "body"),
        is_ungated=keys.gate >= 1,
        gate=chdtri([1, 2, 3], 1.0 - keys.gate) if keys.gate < 1 else math.inf,
        **by_address,
    )


def auxiliary_source(config: Config, name: str) -> int:
    """An auxiliary input's number in the events."""
    of_body = {"magnetorquers": MAGNETORQUERS, "orbit": ORBIT, "change": CHANGE}
    return of_body.get(name) or FIRST_REFERENCE + list(config.sensors).index(name.partition(".")[0])


def _declare_surroundings(config: Config) -> Declared:
    inputs, field = config.auxiliaries, config.field if isinstance(config.field, str) else ""
    count = max([CHANGE, *(auxiliary_source(config, name) for name in inputs)]) + 1 - FIRST_AUXILIARY
    return Declared(
        Surroundings,
        signals=[Declared(Signal, time=2.0 * LONG_AGO) for _ in range(count if inputs else 1)],
        acts=bool(inputs and (config.reads() - {"up"} or "change" in inputs)),
        field_source=auxiliary_source(config, field) if field else 0,
        field_timeout=inputs[field].timeout if field else 0.0,
        coil_timeout=config.torques["magnetorquers"].timeout,
        change_time=config.body.change_time,
        change_stds=change_stds(config.rigid_body.inertia),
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
    trust.aided_time = trust.heading_time = f.translation.measured_time = f.translation.time = LONG_AGO
    f.translation.world_time = LONG_AGO
    if any(keys.in_world() for keys in config.sensors.values()) and not f.heading_observed:
        f.translation.seeks_heading = belief.heading_free = initial.attitude_xyzw is None
        f.heading_observed = True
    bound_attitude(belief)


def _most_components(config: Config, sensors: dict[str, Declared]) -> int:
    """A mixture follows the dynamics, so it is of no use where those claim nothing. Without numba it is slow."""
    helps = is_compiling() and any(sensor.fields["checks_model"] for sensor in sensors.values())
    return config.general.components or (_USUAL_COMPONENTS if helps else 1)


def may_split(config: Config) -> bool:
    """Into a mixture. This compiles nothing."""
    return _most_components(config, {name: _declare_sensor(config, name) for name in config.sensors}) > 1


def _declare_shapes(config: Config, inertia: Block, most: int) -> dict[str, Any]:
    covariance = inertia.root @ inertia.root.T
    if not inertia.size or shape_variance(covariance, 0) < VAGUE_SHAPE:
        return {"shapes": np.zeros((0, 0))}
    shapes = shapes_of(config.rigid_body.inertia, config.body.inertia_std, size_variance(covariance, 0), most)
    return {"shapes": shapes, "unlearnt_shape": 0.95 * shape_variance(covariance, 0)}


def assemble(config: Config) -> Assembly:
    """This compiles what is configured and not yet cached."""
    torques, wheels = (
        declare_torques(config.torques),
        Block(3, mode=Mode.ESTIMATED if config.wheels.topic else None, shown=None),
    )
    inertia = inertia_block(config.rigid_body.inertia, config.body.inertia_std, bool(config.body.change_topic))
    gains = config.gains_block()
    sensors = {name: _declare_sensor(config, name) for name in config.sensors}
    blocks = {f"body.{name}": block for torque in torques for name, block in torque.blocks()}
    blocks |= {"wheels.momentum": wheels, "body.inertia": inertia, "torque.scale": gains}
    translation, motion = _declare_translation(config), _declare_vehicle(config, blocks.get("body.airspeed", 0))
    blocks |= {
        f"body.{name}": block
        for own in (translation, motion.fields.get("model"))
        if own
        for name, block in own.blocks()
    }
    blocks |= {f"{owner}.{name}": block for owner, sensor in sensors.items() for name, block in sensor.blocks()}
    states, body, speeds = States(list(blocks.values())), config.rigid_body, config.speeds_to_momentum
    blocks = {name: block for name, block in blocks.items() if states.is_uncertain(block)}
    rows = [
        Declared(
            BlockRow,
            first=b,
            size=b.size,
            role=b.role,
            considered=b.mode is Mode.CONSIDERED,
            is_tested=bool(b.shown) and b.role != TORQUE,
        )
        for b in blocks.values()
    ]
    most = _most_components(config, sensors)
    root = Declared(
        Filter,
        belief=states.gaussian([blocks[key] for key in ("body.velocity", "body.world_steady") if key in blocks]),
        translation=translation,
        vehicle=motion,
        shrinkage=np.eye(3),
        dynamics=declare_dynamics(
            body.inertia, body.damping, body.torque_noise, wheels, torques, states, inertia, gains
        ),
        commands=declare_commands(config, gains),
        surroundings=_declare_surroundings(config),
        clock=Declared(Clock),
        pass_one=predict,
        apply_one=apply_event,
        summarise_one=summarise,
        pass_time=filtering.predict_all if most > 1 else predict,
        apply_event=filtering.apply_event if most > 1 else apply_event,
        summarise=filtering.summarise if most > 1 else summarise,
        load_tasks=in_python(filtering.load_tasks),
        **_declare_shapes(config, inertia, most),
        world_moves=bool(config.reads() - {"up"}) or any(own.fields["reference_source"] for own in sensors.values()),
        trust=Declared(
            Trust, model_alarm=Declared(Alarm, until=LONG_AGO), model_errors=[Declared(RunningSum) for _ in range(3)]
        ),
        changes=Declared(Changes, **{name: np.zeros(states.uncertain) for name in ("sums", "variances", "walks")}),
        strapdown=_declare_strapdown(config, sensors, bool(torques or inertia.size)),
        averages=any(sensor.fields["is_averaged"] for sensor in sensors.values()),
        wheels=Declared(Wheels, health=_declare_health()),
        wheel_noise=config.wheels.noise**2 * speeds @ speeds.T,
        sensors=list(sensors.values()),
        sensor_count=len(sensors),
        blocks=rows,
        block_count=len(rows),
        walks=states.walks,
        fading=states.fading,
        eom=config.general.backend == "eom",
        follows_torque="body.disturbance" in blocks and bool(np.any(blocks["body.disturbance"].walk)),
        momentum_given=config.initial.momentum is not None,
        righting_is_uncertain=_righting_is_uncertain(config),
        heading_sensors=sum(keys.reveals().heading or keys.reveals().ties_heading for keys in config.sensors.values()),
        max_attitude_variance=(config.general.max_attitude_std or math.inf) ** 2,
        needs_acceleration=any(keys.needs_acceleration() for keys in config.sensors.values()),
        prior_means=states.means.copy(),
        prior_stds=np.sqrt(np.diag(states.covariance)),
        event=Declared(Event),
        sample=Declared(
            Sample,
            mean_turn=np.eye(3),
            states=states.means,
            jacobian=np.zeros((3, states.total)),
            velocity_states=translation.fields.get("velocity", 0),
        ),
        **{name: np.zeros((3, states.total)) for name in ("h", "optimal_gain", "gain")},
        **({"update_wheels": update_wheels} if config.wheels.topic else {}),
    )
    space, memory_size = lay_out(root, states)
    memory, f = slice(len(space) - memory_size, len(space)), Filter(space)
    space = with_components(space, f.belief, memory, most, f.dynamics.point.inertia_states, Event.SIZE)
    f = Filter(space)
    f.link("mixture", memory.stop)
    f.show("memory", memory.start, memory_size)
    f.show("state", memory.start, memory_size + Components.SIZE + f.mixture.rows.size)
    f.show("event_numbers", f.event.origin, Event.SIZE)
    if not isinstance(config.field, str):
        f.dynamics.point.field = Vec(*config.field)
    _start(f, config)
    return Assembly(space, {name: (states.span(block), block) for name, block in blocks.items()})
