"""One random fault a run: is the estimate silently wrong, is the right input blamed, and does the advice help?

    python -m benchmarks.accuracy.advice [RUNS] [FIRST_SEED]

The runs take turns over the files in config/ that have sensors. Their true bodies are drawn from the `_std` keys.
A fault that a parameter can cure is also run from the start to the end. Each line that is advised is written into the
parameters, and the run is repeated. It exits 1 if that makes an error worse.
"""

import logging
import math
import re
import sys
from collections import defaultdict
from concurrent.futures import ProcessPoolExecutor
from functools import cache, partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import yaml
from scipy.spatial.transform import Rotation

from cotangent_estimator.diagnosis.finding import Finding
from cotangent_estimator.estimation.inputs import Validator
from cotangent_estimator.estimation.pipeline import Pipeline
from cotangent_estimator.estimation.status import TRUSTED
from cotangent_estimator.models.sensors import SENSORS
from cotangent_estimator.parameters import parameter_file
from cotangent_estimator.parameters.config import Config, parse
from cotangent_estimator.simulation.world import TRUE_MOMENTUM, TRUE_POSE, Event, World

START_NS = 1_700_000_000 * 10**9
DURATION, SETTLED = 30.0, 3.0  # s
SILENT_NEES = 30.0
_OUTPUT_NS = 50_000_000
_WORSE, _NOTICED = 1.1, math.radians(0.05)  # an error is worse if it grows by that factor, and by that much
_CAUSES = {  # that name each kind of fault which a parameter can cure
    "scale": ("unit", "sign", "scale"),
    "late": ("delay",),
    "turned": ("mount",),
    "offset": ("offset",),
    "noisy": ("noise",),
    "clipped": ("clipped",),
}


class Outcome(NamedTuple):
    silent: float  # these two are shares of the outputs after the start
    trusted: float
    findings: list[Finding]
    error: float  # rad RMS, of the attitude
    cured: tuple[list[float], ...] = ()  # the same with each line, for each finding that has any


class Scene(NamedTuple):
    model: Config
    truth: Config


@cache
def scenes() -> dict[str, Scene]:
    found = {}
    for path in sorted((Path(__file__).parents[2] / "config").glob("*.yaml")):
        model, truth = parameter_file.load(path), parameter_file.load(path, parameter_file.SIMULATOR)
        if model.sensors:
            given = {key: value for key, value in truth.given.items() if not key.endswith((".outages", ".outliers"))}
            found[path.stem] = Scene(model, parse(given))
    return found


def events_of(config: Config, duration: float = DURATION) -> list[Event]:
    world = World(config, START_NS)
    return [event for _ in range(round(duration * config.simulation.rate)) for event in world.tick()]


def follow(config: Config, events: list[Event]) -> Outcome:
    pipeline, estimates, truths, due_ns = Pipeline(config), [], [], START_NS + round(1e9 * SETTLED)
    now_ns = START_NS
    for event in events:
        if event.name == TRUE_MOMENTUM:
            now_ns = event.stamp_ns + round(1e9 / config.simulation.rate)
        elif event.name != TRUE_POSE:
            pipeline.add(*event, received_ns=now_ns)
        elif event.stamp_ns >= due_ns and (estimate := pipeline.estimate(event.stamp_ns)):
            estimates.append(estimate)
            truths.append(event.values)
            due_ns += _OUTPUT_NS
    pipeline.watch.finish(now_ns)
    errors = (Rotation.from_quat([e.attitude_xyzw for e in estimates]).inv() * Rotation.from_quat(truths)).as_rotvec()
    nees = np.einsum("ki,kij,kj->k", errors, np.linalg.pinv([e.covariance[:3, :3] for e in estimates]), errors)
    trusted = np.array([estimate.status in TRUSTED for estimate in estimates])
    error = float(np.sqrt(3 * np.mean(errors**2)))
    return Outcome(float(np.mean(trusted & (nees > SILENT_NEES))), float(trusted.mean()), pipeline.findings(), error)


def files_after(config: Config, text: str) -> list[Config]:
    """The parameters as a user would edit them, for each line in a finding."""
    files = []
    for cure in text.split("Write ")[1:]:
        written = re.findall(r"`([\w.]+: .*?)`", cure)
        kept = {key: value for key, value in config.given.items() if f"Take out `{key}`" not in cure}
        files.append(parse(kept | yaml.safe_load("\n".join(written))))
    return files


def random_fault(config: Config, random: np.random.Generator) -> dict[str, Any]:
    """Sizes are log-uniform. Those of a value go by the input's own noise and usual size in a short sound run."""
    name = str(random.choice([name for name in Validator(config).inputs if name not in config.auxiliaries]))
    values = np.array([event.values for event in events_of(config, 10.0) if event.name == name])
    sensor, usual = config.sensors.get(name), float(np.sqrt(np.mean(values**2)))
    is_attitude = bool(sensor and SENSORS[sensor.kind].is_attitude)
    is_direction = bool(sensor and not is_attitude and not SENSORS[sensor.kind].is_rate)
    noise = float(np.max(sensor.noise)) if sensor and sensor.noise is not None else config.wheels.noise
    noise = 0.05 * usual if name == "torque" else noise

    def between(low: float, high: float) -> float:
        return math.exp(random.uniform(math.log(low), math.log(high)))

    sizes = {
        "stuck": 1.0,
        "repeated": float(random.integers(3, 11)),
        "spikes": noise * between(30, 300),
        "noisy": noise * between(5, 30),
        "offset": between(0.05, 1.0) if is_attitude else max(usual * between(0.1, 1.0), 5 * noise),
        "late": between(0.02, 0.2),
        "drift": between(0.002, 0.02),
        "bursts": float(random.integers(3, 9)),
    }
    if not is_attitude:
        sizes["clipped"] = usual * random.uniform(0.4, 1.0)
    if not (is_attitude or is_direction):
        sizes["scale"] = float(random.choice([-1.0, 57.3, between(1.1, 2.0), between(0.5, 0.9)]))
    if is_attitude or values.shape[1] == 3:
        sizes["turned"] = between(0.1, 3.0)
    kind, start = str(random.choice(list(sizes))), random.uniform(5.0, 15.0)
    end = start + random.uniform(5.0, 10.0) if random.random() < 0.3 else 1e9
    axis = random.standard_normal(3).tolist()
    return {"kind": kind, "input": name, "size": sizes[kind], "axis": axis, "start": start, "end": end}


def run(label: str, seed: int, is_sound: bool = False, is_permanent: bool = False) -> tuple[dict[str, Any], Outcome]:
    scene = scenes()[label]
    config = scene.truth.changed({"simulation.seed": seed})
    fault = {} if is_sound else random_fault(config, np.random.default_rng([seed, 77]))
    fault |= {"start": 0.0, "end": 1e9} if is_permanent else {}
    events = events_of(config.changed({f"simulation.fault.{key}": value for key, value in fault.items()}))
    outcome = follow(scene.model, events)
    lines = [files for finding in outcome.findings if (files := files_after(scene.model, finding.text))]
    return fault, outcome._replace(cured=tuple([follow(file, events).error for file in files] for files in lines))


def _is_a_new_world(config: Config, fault: dict[str, Any]) -> bool:
    """The offset of the one sensor of the attitude. The estimate is meant to follow it, and is then scored as wrong."""
    aids = [name for name, keys in config.sensors.items() if not SENSORS[keys.kind].is_rate]
    return fault["kind"] == "offset" and aids == [fault["input"]]


def _line(label: str, runs: list[tuple[dict[str, Any], Outcome]]) -> str:
    blamed = [outcome.findings[0].input == fault["input"] for fault, outcome in runs if outcome.findings]
    return (
        f"{label:12} {len(runs):4} runs, silent {np.mean([outcome.silent for _, outcome in runs]):6.2%}; "
        f"blame in {len(blamed):3}, of the right input in {sum(blamed):3} ({sum(blamed) / max(1, len(blamed)):.1%})"
    )


def _described(fault: dict[str, Any]) -> str:
    return "{input} {kind} {size:.3g} from {start:.0f} to {end:.2g} s".format(**fault)


def _is_named(fault: dict[str, Any], outcome: Outcome) -> bool:
    findings = [own for finding in outcome.findings for own in (finding, *finding.rivals)]
    return any(own.input == fault["input"] and own.cause in _CAUSES[fault["kind"]] for own in findings)


def _judge_advice(title: str, runs: list[tuple[int, str, dict[str, Any], Outcome]]) -> int:
    """Prints what the lines did, and gives how many did harm. Where a finding gives a choice, its best line counts."""
    errors = []
    for seed, label, fault, outcome in runs:
        for cured in outcome.cured:
            errors.append((outcome.error, min(cured)))
            if max(cured) > max(_WORSE * outcome.error, outcome.error + _NOTICED):
                after = " or ".join(f"{math.degrees(error):.3g}°" for error in cured)
                print(f"seed {seed}, {label}, {_described(fault)}: from {math.degrees(outcome.error):.3g}° to {after}")
    before, after = np.reshape(errors, (-1, 2)).T
    worse = int(np.sum(after > np.maximum(_WORSE * before, before + _NOTICED)))
    print(
        f"{title}: {len(errors)} findings with a line, worse after {worse}, better after {sum(_WORSE * after < before)}"
    )
    for kind in _CAUSES:
        named = [_is_named(fault, outcome) for _, _, fault, outcome in runs if fault["kind"] == kind]
        print(f"    {kind:8} named in {sum(named)} of {len(named)}", flush=True)
    return worse


def main(count: int = 500, first_seed: int = 0) -> int:
    logging.disable(logging.WARNING)
    files, groups, seeds = list(scenes()), defaultdict(list), range(first_seed, first_seed + count)
    labels = [files[seed % len(files)] for seed in seeds]
    for scene in scenes().values():  # compile before the workers start
        Pipeline(scene.model), events_of(scene.truth, 0.1)
    with ProcessPoolExecutor() as pool:
        runs = []
        for seed, label, (fault, outcome) in zip(seeds, labels, pool.map(run, labels, seeds), strict=True):
            runs.append((seed, label, fault, outcome))
            is_new_world = _is_a_new_world(scenes()[label].model, fault)
            for group in ("all", label, fault["kind"], "new world" if is_new_world else "all others"):
                groups[group].append((fault, outcome))
            blamed = [f"{finding.input} ({finding.cause})" for finding in outcome.findings]
            if outcome.silent > 0.02 or (blamed and outcome.findings[0].input != fault["input"]):
                shares = f"silent {outcome.silent:.0%}, trusted {outcome.trusted:.0%}"
                print(f"seed {seed}, {label}, {_described(fault)}: {shares}, blamed {blamed}", flush=True)
        print(*(_line(group, runs) for group, runs in sorted(groups.items())), sep="\n")
        worse = _judge_advice("faults that begin during the run", runs)
        again = {(seed, label): pool.submit(run, label, seed, False, True) for seed, label, fault, _ in runs
                 if fault["kind"] in _CAUSES}  # fmt: skip
        worse += _judge_advice("permanent faults", [(*key, *own.result()) for key, own in again.items()])
        for label in files:
            own = seeds[: max(2, count // 25)]
            outcomes = [outcome for _, outcome in pool.map(partial(run, label, is_sound=True), own)]
            trusted, silent = np.mean([(outcome.trusted, outcome.silent) for outcome in outcomes], axis=0)
            print(f"{label:12} {len(own):4} runs with no fault: trusted {trusted:.2%}, silent {silent:.2%}")
    return int(worse > 0)


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
