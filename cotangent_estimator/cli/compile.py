"""`cotangent compile`: fills the cache of machine code, by running each part on a tiny problem."""

import os
import time
from argparse import Namespace
from functools import partial
from typing import Any

import numpy as np

from ..core.belief import Belief
from ..core.errors import UserError
from ..core.jit import is_compiling
from ..core.jit.cache import root
from ..core.record import address_of
from ..estimation import arrays
from ..filter.assembly import assemble
from ..filter.mixture import filtering, tasks
from ..filter.monitor.policy import vehicle
from ..filter.records import Input
from ..filter.smoothing.smoother import smooth
from ..filter.timeline.timeline import Timeline
from ..models.body import packed
from ..models.motions import MOTIONS
from ..models.sensors import SENSORS
from ..models.torques import TORQUES
from ..parameters.config import parse
from ..propagation.mixture import Mixture
from ..propagation.propagate import propagate
from ..signals.turns import integrated_attitudes
from ..simulation.sampling import statistics
from ..simulation.sampling.paths import Paths
from ..simulation.world import World
from ..tuning.dynamics import forecast
from . import parameters
from .workers import Step, run_chains

_BODY = {"body.inertia": 1.0}


def _filter(given: dict[str, Any]) -> None:
    Timeline(parse(given))


def _arrays() -> None:
    arrays.run(parse(_BODY), {"torque": ([1], [[0.0, 0.0, 0.0]])})


def _smoother(given: dict[str, Any]) -> None:
    next(
        smooth(assemble(parse(given)).space, 0, np.empty(0, np.int64), np.empty((0, Input.SIZE)), np.zeros(1, np.int64))
    )


def _mixture() -> None:
    for function in (tasks.perform, filtering.predict_all, filtering.apply_event, filtering.summarise):
        address_of(function)


def _simulator(given: dict[str, Any]) -> None:
    World(parse(given), 0)


def _every_torque() -> dict[str, Any]:
    examples = {f"{kind.block}.{key}": value for kind in TORQUES.values() for key, value in kind.example.items()}
    compass = {"kind": "magnetometer", "topic": "mag", "noise": 1e-6, "reference_topic": "field"}  # for the dipoles
    imu = {name: {"kind": name, "topic": "imu"} for name in ("gyro", "gravity")}  # for the airspeed
    return {
        **_BODY,
        **examples,
        **imu,
        "body.motion": "rotors",
        "sensors": ["compass", *imu],
        "compass": compass,
        "components": 1,
    }


def _every_sensor() -> dict[str, Any]:
    """Apart from the torques, since their orbit leaves a compass with a fixed field out."""
    given: dict[str, Any] = {**_BODY, "wheels": {"topic": "wheels", "axes": [1, 0, 0], "inertia": 1.0}}
    # Any uncertain parameter of a sensor needs its kind's `measure` by itself, beside its policy.
    given |= {f"a_{k}": {"kind": k, "topic": k, "mount_std": 0.01, **kind.example} for k, kind in SENSORS.items()}
    return given | {"a_magnetometer.reference": [0.0, 2e-5, -4e-5], "sensors": [f"a_{name}" for name in SENSORS]}


def _motions() -> None:
    for kind in MOTIONS.values():
        address_of(kind.measure)
    address_of(vehicle.update)


def _comparison() -> None:
    body, belief = parse(_BODY).rigid_body, Belief()
    propagate(belief, body, np.zeros(3), 0.01)
    mixture = propagate(Mixture(Belief(covariance=np.eye(6))), body, np.zeros(3), 0.01)
    mixture.log_density(mixture.belief.attitude_xyzw, np.zeros(3))
    paths = Paths(16, (belief.attitude_xyzw, belief.momentum, np.full(6, 0.1)), 0)
    paths.advance(body, np.zeros((1, 3)), 0.001)
    statistics.group_mean(paths)


def _tuning() -> None:
    body, times, fresh, rows = packed(parse(_BODY).rigid_body), np.arange(2.0), np.ones(2, bool), np.zeros((2, 3))
    forecast.impulse(times, times, times, 0.0, 0.0)
    forecast.thrusts(times, rows, np.zeros(3), 1.0)
    forecast.modelled_impulse(body, times, np.zeros((2, 4)), rows)
    integrated_attitudes(times, rows, times)
    forecast.explained_motion(body, times, fresh, rows, rows, rows)
    forecast.follow_trend(times, fresh, times, times, False, np.ones(6))
    forecast.forecast(body, times, rows, rows, np.array([[0, 1]]), 1, np.ones((1, 16)), np.zeros(13))


def run(arguments: Namespace) -> None:
    if arguments.set and not arguments.params:
        raise UserError("--set: changes a parameter file; give one with --params")
    given = parameters.load(arguments).given if arguments.params else _every_sensor()
    if not is_compiling():
        raise UserError("there is nothing to compile with; install numba, and do not set NUMBA_DISABLE_JIT")
    os.makedirs(root(), exist_ok=True)
    if not os.access(root(), os.W_OK):
        raise UserError(f"{root()}: cannot be written; name another folder in NUMBA_CACHE_DIR")
    single = given | {"components": 1}
    # A chain stays in one process, since its later steps build on what the earlier ones compile.
    filters: list[Step] = [partial(_filter, _BODY), partial(_filter, single)]
    filters += (
        [] if arguments.params else [partial(_filter, _every_torque()), _motions, _arrays, partial(_smoother, single)]
    )
    chains: list[list[Step]] = [filters, [_mixture], [partial(_simulator, given)]]
    chains += [] if arguments.params else [[_comparison], [_tuning]]
    print(f"compiling into {root()}, which takes up to a few minutes", flush=True)
    start = time.monotonic()
    try:
        run_chains("compiling", chains)
    except KeyboardInterrupt:
        raise KeyboardInterrupt("the next run goes on from what is compiled") from None
    print(f"compiled in {time.monotonic() - start:.0f} s")
