"""Plans and runs the experiment."""

import logging
import math
from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..core import so3
from ..core.algebra import ZERO, Array
from ..core.belief import Belief
from ..core.errors import UserError
from ..core.jit import is_compiling
from ..models.body import RigidBody, packed, under
from ..models.dynamics import declare_torques
from ..parameters.config import Config, parse
from ..propagation.mixture import Mixture
from ..propagation.propagate import BACKENDS, propagate
from ..simulation.path import MAX_TURN
from ..simulation.profiles import profile_torque, start_of
from ..simulation.sampling.paths import Paths
from ..simulation.surroundings import Sky, surround
from .coverage import LEVELS, coverage
from .measures import is_regular, measure, whitening

log = logging.getLogger(__name__)

FORMAT = 1
TIMES = 20
FEWEST_PARTICLES = 100  # a 6×6 covariance from these is still some 25% off
MAX_PARTICLES = 15_000_000  # 840 MB
MAX_STEPS = 2_000_000
_LEAST_BIAS = 0.01  # standard deviations: about the sampling noise of 60,000 paths
_MAX_REFINED_STEPS = 100_000
_COMPONENTS = 64
_MIXTURE_STEPS = 100  # between two of the times, each under its mean torque
_COVERAGE_PATHS = 10_000
_DEFAULT_WORK = 3e8 if is_compiling() else 3e5  # path-steps: a few seconds. Fixed, so that a seed repeats anywhere.


def paper_config(trajectory: int) -> Config:
    body = {"inertia": [2.070, 1.532, 1.236], "damping": 1.0, "torque_noise": 1.0}
    return parse({"body": body, "simulation.profile": f"paper{trajectory}"})


@dataclass(frozen=True)
class Comparison:
    config: Config
    results: dict[str, Any]  # the contents of results.json
    beliefs: dict[str, Belief]  # at the end
    attitudes_xyzw: Array  # some of the paths at the end
    momenta: Array
    mixture: Mixture | None  # at the end; None without numba


def _body(config: Config, noise: float = 1.0) -> RigidBody:
    """With the torques that depend on its state, in the surroundings of the simulation's start."""
    plain = config.rigid_body
    own = config.torques["righting"].righting, config.torques["drag"].drag
    body = RigidBody(plain.inertia, plain.damping, noise * plain.torque_noise, *own)
    if config.reads() - {"up"}:  # these two alone have a faster Monte Carlo
        body = under(body, [one for one in declare_torques(config.torques) if not one.fields["is_steady"]])
        surround(packed(body), Sky(config).during(0)._replace(coils=ZERO))
    return body


def _torques(config: Config, duration: float, steps: int) -> Array:
    times = (np.arange(steps) + 0.5) * duration / steps
    return profile_torque(config.simulation.profile, config.simulation.torque, config.rigid_body, times)


def _steps(config: Config, start: Belief, duration: float) -> int:
    """The paper's 1 ms; up to 10 ms over a long horizon; less where the fastest paths need it."""
    body = _body(config)
    inverse_inertia = np.linalg.inv(body.inertia)
    needed = duration / min(max(1e-3, duration / 10_000), 1e-2)
    if needed <= MAX_STEPS:
        belief, fastest = start, 0.0
        for torque in _torques(config, duration, 1000):
            belief = propagate(belief, body, torque, duration / 1000, "ekf")
            spread = math.sqrt(np.trace(inverse_inertia @ belief.covariance[3:, 3:] @ inverse_inertia))
            fastest = max(fastest, float(np.linalg.norm(inverse_inertia @ belief.momentum)) + 4 * spread)
        # Half the usual turn: over many turns, this scheme's phase error would pass for a backend's.
        needed = max(
            needed, duration * (fastest + np.linalg.norm(body.damping @ inverse_inertia, 2)) / (0.5 * MAX_TURN)
        )
    if needed > MAX_STEPS:
        raise UserError(f"--duration: {duration:g} s of this motion takes over {MAX_STEPS:,} steps; shorten it")
    return TIMES * max(10, math.ceil(needed / TIMES - 1e-9))


def _forecasts(config: Config, start: Belief, torques: Array, dt: float) -> list[dict[str, Belief]]:
    beliefs, forecasts = dict.fromkeys(BACKENDS, start), []
    body = _body(config)
    for interval in np.split(torques, TIMES):
        for torque in interval.tolist():
            beliefs = {name: propagate(b, body, torque, dt, name) for name, b in beliefs.items()}
        if not all(is_regular(belief.covariance) for belief in beliefs.values()):
            cause = "reaches too few axes" if config.rigid_body.torque_noise.any() else "is zero"
            raise UserError(
                f"body.torque_noise: {cause}, so the paths have no density to compare with; give noise on every axis"
            )
        forecasts.append(beliefs)
    return forecasts


def _step_bias(config: Config, start: Belief, torques: Array, dt: float, forecasts: list[dict[str, Belief]]) -> float:
    """The paths' own error of integration, in standard deviations.

    Without noise a path should follow the EKF's mean, which is integrated to fourth order.
    """
    body = _body(config, noise=0.0)
    path, worst = Paths(1, (start.attitude_xyzw, start.momentum, np.zeros(6)), 0), 0.0
    for interval, beliefs in zip(np.split(torques, TIMES), forecasts, strict=True):
        path.advance(body, interval, dt)
        (attitude,), (momentum,) = path.first(1)
        ekf = beliefs["ekf"]
        turn = so3.between(so3.quat(ekf.attitude_xyzw), so3.quat(attitude))
        worst = max(worst, float(np.linalg.norm(whitening(ekf.covariance) @ np.r_[turn, momentum - ekf.momentum])))
    return worst


def _plan(config: Config, start: Belief, duration: float) -> tuple[Array, list[dict[str, Belief]], float]:
    """The torque of each step, the backends' beliefs and the step bias.

    A body with little noise gets up to ten times the steps, or the bias would pass for overconfidence.
    """

    def with_steps(steps: int) -> tuple[Array, list[dict[str, Belief]], float]:
        torques, dt = _torques(config, duration, steps), duration / steps
        forecasts = _forecasts(config, start, torques, dt)
        return torques, forecasts, _step_bias(config, start, torques, dt, forecasts)

    steps = _steps(config, start, duration)
    plan = with_steps(steps)
    finer = min(math.ceil(math.sqrt(plan[2] / _LEAST_BIAS)), 10, _MAX_REFINED_STEPS // steps)  # second order
    return with_steps(finer * steps) if finer > 1 else plan


def _later(mixture: Mixture, body: RigidBody, torques: Array, dt: float) -> Mixture:
    is_steady = not np.ptp(torques, axis=0).any()
    for part in np.array_split(torques, 1 if is_steady else min(len(torques), _MIXTURE_STEPS)):
        mixture = propagate(mixture, body, part.mean(axis=0), dt * len(part))
    return mixture


def _coverages(paths: Paths, mixture: Mixture, beliefs: dict[str, Belief]) -> Iterator[tuple[str, dict[str, float]]]:
    for name, own in {"mixture": mixture, **{name: Mixture(b, 1) for name, b in beliefs.items()}}.items():
        nll, shares = coverage(own, *paths.first(_COVERAGE_PATHS))
        held = {f"in_{round(100 * level)}": share for level, share in zip(LEVELS, shares, strict=True)}
        yield name, {"nll_haar": nll, **held, "components": len(own)}


def _check(config: Config, duration: float, particles: int | None) -> None:
    if not 1e-6 <= duration < math.inf:
        raise UserError(f"--duration: {duration:g} s is too short; give a microsecond or more")
    if particles is not None and not FEWEST_PARTICLES <= particles <= MAX_PARTICLES:
        why = "too few for a covariance" if particles < FEWEST_PARTICLES else "over the limit"
        raise UserError(f"--particles: {particles} is {why}; give {FEWEST_PARTICLES} to {MAX_PARTICLES:,}")
    if config.simulation.profile == "external":
        raise UserError("simulation.profile: `external` needs a live controller; choose another to compare under")
    unused = {
        "the wheels": bool(config.wheels.topic),
        "the disturbance": any(torque.fields["is_steady"] for torque in declare_torques(config.torques)),
        "the magnetorquers": "magnetorquers" in config.auxiliaries,
        "the motion along the orbit": "orbit" in config.auxiliaries or isinstance(config.field, str),
        "the actuators' delay and lag": config.torque.delay.any()
        or config.torque.lag.any()
        or config.torque.actuator_lag.any(),
        "torque.noise_growth": config.torque.noise_growth.any(),
    }
    if any(unused.values()):
        log.warning(
            "the comparison is of the rigid body alone, without %s", " or ".join(k for k in unused if unused[k])
        )


def compare(
    config: Config,
    duration: float,
    particles: int | None = None,
    progress: Callable[[float], None] = lambda share: None,
    threads: int | None = None,
) -> Comparison:
    _check(config, duration, particles)
    attitude, momentum, stds = start_of(config)
    start = Belief(attitude, momentum, np.diag(stds**2))
    torques, forecasts, step_bias = _plan(config, start, duration)
    steps, dt = len(torques), duration / len(torques)
    particles = particles or int(np.clip(float(f"{_DEFAULT_WORK / steps:.1g}"), 256, 200_000))
    paths = Paths(particles, (attitude, momentum, stds), config.simulation.seed, threads)

    times = [duration * (k / TIMES) for k in range(1, TIMES + 1)]
    series: dict[str, dict[str, list[float]]] = defaultdict(lambda: defaultdict(list))
    held: dict[str, dict[str, list[float]]] = defaultdict(lambda: defaultdict(list))
    mixture, done = Mixture(start, config.general.components or _COMPONENTS) if is_compiling() else None, 0

    def on_steps(count: int) -> None:
        nonlocal done
        done += count
        progress(done / steps)

    for time, interval, beliefs in zip(times, np.split(torques, TIMES), forecasts, strict=True):
        paths.advance(_body(config), interval, dt, on_steps)
        try:
            measured = measure(paths, beliefs)
        except UserError as error:
            raise UserError(f"at {time:.4g} s {error}; give a shorter --duration") from None
        for name, values in measured.items():
            for key, value in values.items():
                series[name][key].append(float(value))
        if mixture:
            mixture = _later(mixture, _body(config), interval, dt)
            for name, values in _coverages(paths, mixture, beliefs):
                for key, value in values.items():
                    held[name][key].append(value)
    lost_at = {
        name: next((time for time, beliefs in zip(times, forecasts, strict=True) if beliefs[name].lost), None)
        for name in BACKENDS
    }
    header = {"format": FORMAT, "particles": particles, "seed": config.simulation.seed, "step": dt, "times": times}
    results = {**header, **{name: dict(values) for name, values in series.items()}}
    results["step_bias"], results["coverage"] = step_bias, {name: dict(values) for name, values in held.items()}
    results["lost_at"] = {name: time for name, time in lost_at.items() if time is not None}
    return Comparison(config, results, forecasts[-1], *paths.first(100_000), mixture)
