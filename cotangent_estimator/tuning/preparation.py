"""From the runs to what the dynamics are fitted on: the motion while the commands act, and a first mixer."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ..core.algebra import Array
from ..core.errors import UserError
from ..models.sensors.kind import Observes
from ..parameters.auxiliary import CHANGE
from ..parameters.config import FRD_TO_FLU, Config
from ..signals.blemishes import is_wild
from ..signals.euler import Turning
from ..signals.mixer import Mixer, mixer_of
from ..signals.noise import denoised, rough_noise
from ..signals.series import lateness_of
from .cutting import before_a_change, without
from .dynamics.commands import commands_in, lone_actuators
from .dynamics.flight import Airspeeds, Flight, flight_of, stride_of
from .dynamics.free_flight import free_flights
from .dynamics.unknowns import ROUGH_GAIN_STD
from .dynamics.vertical import tilts_of, ups_at, ups_read
from .findings import Findings
from .samples import Run, Stream, in_body_axes, joined, streams_of
from .sensors.mounts import align_gyros
from .sensors.ranges import find_ranges
from .sensors.tracking import has_one_vertical, tracked_runs
from .sensors.world import level_worlds
from .validation.rehearsal import states_over

_AIRSPEED_PERIOD, _MOST_AIRSPEEDS = 0.03, 10_000  # s, and a count
_LEAST_JITTER, _MOST_JITTER = 0.002, 0.1  # s
_LOOSE = 10.0  # rad/s/√s: a rate's walk under which only the gyro counts
_CHANGED = "body.change_topic: the file describes the body at its start, so what follows is not used"


class Prepared(NamedTuple):
    runs: list[Run]
    guess: Config  # with what the commands' times and the first mixer show
    alignment: Findings  # of the sensors
    notes: list[str]  # on what was left out
    name: str  # of the motion's sensor
    bias_std: float  # of that
    motion: Stream
    tilts: Array | None
    mixer: Mixer | None


def _motion_sensor(runs: Sequence[Run], guess: Config) -> str:
    """The gyro with the most samples, or else the attitude sensor."""
    for kind in (Observes.RATE, Observes.ATTITUDE):
        if streams := streams_of(runs, guess, kind):
            return max(streams, key=lambda name: len(streams[name].times))
    raise UserError("the recording is too short: it has hardly a usable sample of a gyro or an attitude sensor")


def _motion_of(runs: Sequence[Run], config: Config, name: str, bias: Array | float) -> tuple[Stream, Array | None]:
    """The samples to fit, and their tilts."""
    stream = joined(runs, name)
    assert stream
    whole, thinned = in_body_axes(stream, config.sensors[name]), slice(None, None, stride_of(stream.times))
    whole = whole._replace(values=whole.values - bias)
    tilts = tilts_of(runs, config, whole) if len(whole.times) > 1 else None
    return whole.where(thinned), None if tilts is None else tilts[thinned]


def _ups(runs: Sequence[Run], config: Config, motion: Stream, tilts: Array | None) -> tuple[Array, Array] | None:
    """An accelerometer's readings serve best, since on a multirotor they go with the airspeed's torque instead."""
    for name, stream in streams_of(runs, config, Observes.FORCE).items():
        return ups_read(stream, config, name)[:2]
    if tilts is None:
        return None
    known = np.isfinite(tilts[:, 0])
    return motion.times[known], ups_at(tilts[known])


def _first_mixer(runs: Sequence[Run], config: Config, motion: Stream, tilts: Array | None) -> Mixer | None:
    """Of all the runs. Wheels would pass for an error of it."""
    if not (stream := joined(runs, "torque")) or config.wheels.topic or len(motion.times) < 3:
        return None
    ups = _ups(runs, config, motion, tilts)
    is_known = "torque.neutral" in config.given or lone_actuators(config.command_to_torque).all()
    return mixer_of(
        Turning.of(motion.times, motion.values),
        stream.times - config.torque.latency,
        commands_in(stream),
        config.torque.timeout,
        ups,
        float(config.torque.neutral.mean()) if is_known else None,
        is_one_way=config.body.motion == "rotors",
    )


def _with_mixer(guess: Config, mixer: Mixer, is_drafted: bool) -> Config:
    """With the neutral, if the user gave none. A draft has seen only the first recording."""
    changes: dict[str, Any] = {}
    if mixer.neutral and "torque.neutral" not in guess.given:
        changes["torque.neutral"] = mixer.neutral
    if is_drafted and not lone_actuators(guess.command_to_torque).all():
        to_own = FRD_TO_FLU if guess.torque.convention == "ned_frd" else np.eye(3)
        changes |= {"torque.scale": to_own @ guess.rigid_body.inertia @ mixer.matrix, "torque.delay": mixer.delay}
        changes["torque.scale_std"] = guess.torque.scale_std if "torque.scale_std" in guess.given else ROUGH_GAIN_STD
    return Findings(changes).applied(guess) if changes else guess


def _with_lateness(guess: Config, runs: Sequence[Run]) -> Config:
    if not (stream := joined(runs, "torque")) or {"torque.latency", "torque.jitter"} & guess.given.keys():
        return guess
    latency, jitter = lateness_of(stream.times)
    is_late = _LEAST_JITTER < jitter < _MOST_JITTER
    return Findings({"torque.latency": latency, "torque.jitter": jitter}).applied(guess) if is_late else guess


def _while_driven(runs: Sequence[Run], config: Config, name: str, mixer: Mixer, notes: list[str]) -> list[Run]:
    runs, seconds = without(runs, config, name, mixer.standing, mixer.off, mixer.wild)
    reasons = (
        "the body stood still",
        "the commands did not act, as when the motors are off",
        "the body was thrown about, as in a crash",
    )
    notes += [f"Left out {own:.1f} s in which {why}" for why, own in zip(reasons, seconds, strict=True) if own]
    return runs


def prepare(runs: list[Run], guess: Config, is_drafted: bool) -> Prepared:
    notes, alignment = [_CHANGED] * any(CHANGE in run for run in runs), Findings()
    has_vertical, runs = has_one_vertical(runs, guess), tracked_runs(before_a_change(runs), guess, notes)
    guess, name = _with_lateness(guess, runs), _motion_sensor(runs, guess)
    find_ranges(alignment, runs, guess)
    if not (guess.torque.topic or guess.reads()) and guess.observes(name) is Observes.RATE:
        runs, left_out = free_flights(runs, alignment.applied(guess), name)
        if left_out:
            notes.append(
                f"Left out {left_out:.1f} s in which something held or struck the body; {len(runs)} free flights remain"
            )
    bias, bias_std = align_gyros(alignment, runs, alignment.applied(guess)).get(name, (0.0, 0.0))
    level_worlds(alignment, runs, alignment.applied(guess))
    aligned = alignment.applied(guess)
    motion, tilts = _motion_of(runs, aligned, name, bias)
    if mixer := _first_mixer(runs, aligned, motion, tilts):
        guess, runs = _with_mixer(guess, mixer, is_drafted), _while_driven(runs, guess, name, mixer, notes)
        motion, tilts = _motion_of(runs, alignment.applied(guess), name, bias)
    return Prepared(runs, guess, alignment, notes, name, bias_std, motion, tilts if has_vertical else None, mixer)


def _turning_wheels(runs: Sequence[Run], guess: Config) -> Stream | None:
    """At their true times. None if their speeds are zero, or only noise."""
    wheels = joined(runs, "wheels")
    if not wheels or len(wheels.times) < 4:
        return None
    wheels = wheels.where(~is_wild(wheels.values / max(np.abs(wheels.values).max(), 1e-300)))
    turning = np.linalg.norm(wheels.values) > 2 * np.linalg.norm(rough_noise(wheels.values)) * len(wheels.times) ** 0.5
    # The fit takes them as exact, and a larger inertia would seem to explain the body's calm beside their noise.
    return wheels._replace(times=wheels.times - guess.wheels.delay, values=denoised(wheels.values)) if turning else None


def _airspeeds(runs: Sequence[Run], config: Config, name: str, times: Array) -> Airspeeds | None:
    """As the filter has them by the sensors alone. Only a multirotor's can be predicted without those."""
    if config.body.motion != "rotors" or not config.torque.topic:
        return None
    inertia, times = config.rigid_body.inertia, times[:: max(1, round(_AIRSPEED_PERIOD / np.median(np.diff(times))))]
    changes = {"torque.topic": "", "body.torque_noise": _LOOSE * inertia, f"{name}.gate": 1.0}
    plain = config.changed(changes | {"body.airspeed_torque": 1e-9 * inertia, "body.airspeed_torque_std": 0.0})
    times = times[:: 1 + len(times) // _MOST_AIRSPEEDS]
    return Airspeeds(times, states_over(runs, plain, "body.airspeed", times), config.motions["rotors"].rotor_drag)


def flight_in(data: Prepared, config: Config) -> Flight:
    runs, name, motion, tilts = data.runs, data.name, data.motion, data.tilts
    commands, wheels = joined(runs, "torque"), _turning_wheels(runs, config)
    commands = commands and commands._replace(times=commands.times - config.torque.latency)
    airspeeds = None if tilts is None else _airspeeds(runs, config, name, motion.times)
    return flight_of(motion, commands, config.torque.timeout, wheels, config.command_to_torque, tilts, airspeeds)
