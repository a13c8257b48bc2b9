"""A controller holds an underwater vehicle on our output, with the file that `tune` wrote, through an outage of 6 s.

    python -m benchmarks.accuracy.closed_loop [SEEDS] [--params FILE]

Each seed runs with the default mixture and with `components: 1`. It exits 1 if a target is missed.
"""

import argparse
import contextlib
import gc
import io
import logging
import sys
import tempfile
import time
from collections import deque
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation
from scipy.stats import t as student

from cotangent_estimator import Estimator
from cotangent_estimator.cli.main import main as cotangent
from cotangent_estimator.estimation.estimate import raw
from cotangent_estimator.filter.records import Summary
from cotangent_estimator.io.bag_writer import write_bag
from cotangent_estimator.io.compose import Composer
from cotangent_estimator.io.standard_messages import new_message
from cotangent_estimator.parameters import parameter_file
from cotangent_estimator.parameters.config import Config, parse
from cotangent_estimator.simulation.faults import Event
from scenarios.invariants import MOST_STEP, Rows, steps_beyond_rate
from scenarios.rov import RATE, Rov, commands_for

START_NS, PERIOD_NS = 1_700_000_000 * 10**9, 10**9 // RATE
TRAINING, OUTAGE, END = 60.0, (8.0, 14.0), 17.0  # s
MOST_TICK = 0.02  # s of CPU
_FALSE_ALARM = 0.01  # the chance that one of two equally good filters is called the worse
_ROUNDING = 1e-9  # degrees
_TRACKER_LATENCY = 6  # ticks
_TOPICS = {
    "body.inertia": 1.0,
    "torque": {"topic": "thrusters", "type": "std_msgs/msg/Float64MultiArray", "scale": np.ones(18)},
    "sensors": ["gyro", "gravity", "compass", "tracker"],
    "gyro": {"kind": "gyro", "topic": "imu"},
    "gravity": {"kind": "gravity", "topic": "imu"},
    "compass": {"kind": "magnetometer", "topic": "mag"},
    "tracker": {"kind": "attitude", "topic": "tags/pose"},
}


class Dive(NamedTuple):
    largest_step: float  # degrees beyond the rate, on a tick with no new sample
    blind_error: float  # degrees that the vehicle is from where it should be, at the outage's end
    last_error: float  # the same, at the dive's end
    nees: float  # of the attitude, at the outage's end
    longest_tick: float  # s of CPU
    components: int


def tuned(folder: Path) -> Path:
    """On a lively minute, in which the controller knows the truth."""
    rov, random, composer = Rov(1000), np.random.default_rng(0), Composer(parse(_TOPICS), new_message)
    with write_bag(folder / "dive") as bag:
        for tick in range(round(TRAINING * RATE)):
            now_ns, read = START_NS + tick * PERIOD_NS, rov.samples(tick)
            if tick % (3 * RATE // 2) == 0:
                wanted = Rotation.from_rotvec(random.normal(0, [0.35, 0.35, 0.7]))
            if tick % (RATE // 2) == 0:
                dither = random.normal(0, 0.15, 6)
            if tick % 2 == 0:
                commands = np.clip(commands_for(rov.attitude, rov.rate, wanted) + dither, -1, 1)
                read["torque"] = commands.tolist()
            for topic, message in composer.messages(Event(name, now_ns, values) for name, values in read.items()):
                bag.write(topic, now_ns, message)
            rov.step(commands)
    with contextlib.redirect_stdout(io.StringIO()):
        status = cotangent(["tune", str(folder / "dive"), "--output", str(folder / "rov.yaml")])
    assert status == 0
    return folder / "rov.yaml"


def dive(config: Config, seed: int) -> Dive:
    rov, estimator, commands = Rov(seed), Estimator(config), np.zeros(6)
    wanted = rov.attitude * Rotation.from_rotvec(np.random.default_rng(seed).normal(0, 0.2, 3))
    poses: deque[tuple[int, list[float]]] = deque()
    estimates, is_sampled, seconds, errors, truths = [], [], [], [], []
    for tick in range(round(END * RATE)):
        now_ns, read = START_NS + tick * PERIOD_NS, rov.samples(tick)
        read = {} if OUTAGE[0] <= tick / RATE < OUTAGE[1] else read
        poses += [(now_ns, read.pop("tracker"))] if "tracker" in read else []
        samples = [(name, now_ns, values) for name, values in read.items()]
        if poses and now_ns - poses[0][0] >= _TRACKER_LATENCY * PERIOD_NS:
            samples.append(("tracker", *poses.popleft()))
        began = time.thread_time()
        for sample in (sample for sample in samples if sample[0] in config.sensors):
            estimator.add(*sample, received_ns=now_ns)
        estimate = estimator.estimate(now_ns)
        seconds.append(time.thread_time() - began)
        if tick % 2 == 0:
            commands = commands_for(Rotation.from_quat(estimate.attitude_xyzw), estimate.rate, wanted)
            began = time.thread_time()
            estimator.add("torque", now_ns, commands.tolist())
            seconds[-1] += time.thread_time() - began
        estimates.append(estimate)
        is_sampled.append(bool(samples))
        truths.append(rov.attitude)
        errors.append(np.degrees((rov.attitude.inv() * wanted).magnitude()))
        rov.step(commands)
    rows = Rows._make(np.array([getattr(own, name) for own in estimates]) for name in Rows._fields)
    last_blind = round(OUTAGE[1] * RATE) - 1
    miss = (Rotation.from_quat(rows.attitude_xyzw[last_blind]).inv() * truths[last_blind]).as_rotvec()
    return Dive(
        steps_beyond_rate(rows)[~np.array(is_sampled[1:])].max(),
        errors[last_blind],
        errors[-1],
        miss @ np.linalg.solve(rows.covariance[last_blind, :3, :3], miss),
        max(seconds),
        max(Summary(raw(own)).components for own in estimates),
    )


def excess(errors: np.ndarray, others: np.ndarray) -> tuple[float, float]:
    """The mean of the seeds' paired differences, and the most that chance explains, by a one-sided t-test."""
    differences, count = errors - others, len(errors)
    return differences.mean(), student.isf(_FALSE_ALARM, count - 1) * differences.std(ddof=1) / np.sqrt(count)


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.accuracy.closed_loop", description=__doc__)
    parser.add_argument("seeds", nargs="?", type=int, default=20)
    parser.add_argument("--params", type=Path, help="run with this file, in place of the one that `tune` writes")
    arguments = parser.parse_args()
    if arguments.seeds < 2:
        parser.error("a comparison needs at least 2 seeds")
    logging.disable(logging.WARNING)
    with tempfile.TemporaryDirectory() as folder:
        config = parameter_file.load(arguments.params or tuned(Path(folder)))
    dive(config, arguments.seeds)  # a node loads its machine code before it is ready, and this loads it here
    gc.freeze()  # as the node does
    found = {}
    for label, own in (("mixture", config), ("components: 1", config.changed({"components": 1}))):
        dives = Dive._make(np.array([dive(own, seed) for seed in range(arguments.seeds)]).T)
        ends = np.sqrt(np.mean(np.square([dives.blind_error, dives.last_error]), axis=1))
        print(
            f"{label:14} largest step {dives.largest_step.max():.2g}°; RMS {ends[0]:.2f}° off at the outage's end "
            f"with a NEES of {dives.nees.mean():.2g}, and {ends[1]:.2f}° 3 s later; longest tick "
            f"{1e3 * dives.longest_tick.max():.1f} ms; {(dives.components > 1).sum()} became mixtures",
            flush=True,
        )
        found[label] = dives
    ours, plain = found.values()
    is_met = ours.largest_step.max() <= MOST_STEP and ours.longest_tick.max() <= MOST_TICK
    for label, name in (("at the outage's end", "blind_error"), ("3 s later", "last_error")):
        mean, by_chance = excess(getattr(ours, name), getattr(plain, name))
        print(f"{label}, the mixture is {mean:+.2g}° further off on the same seed; chance explains {by_chance:.2g}°")
        is_met &= mean <= by_chance + _ROUNDING
    return 0 if is_met else 1


if __name__ == "__main__":
    sys.exit(main())
