"""Runs the real Estimator over the samples: for its innovations, and for its predictions through gaps."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ..core.filter import layout as at
from ..core.small import Array
from ..estimation.hosted import OfflineEstimator
from ..evaluation.metrics import attitude_errors
from ..parameters.config import Config, parse
from .samples import Run, Stream


class GapScore(NamedTuple):
    gaps: int
    share: float  # the error at a gap's end, over that of holding the last reading
    nis: float  # of the first sample after a gap; 3 is honest


def _feeds(run: Run, guess: Config, config: Config, lead: float) -> list[tuple[Any, ...]]:
    """A time and the arguments of `add`, in order; the torque and the wheels come `lead` seconds early."""
    feeds: list = []
    matrices = {"torque": guess.command_to_torque, "wheels": guess.speeds_to_momentum}
    early = {"torque": lead, "wheels": lead + config.wheels.delay}
    for name, (times, values, noises) in run.items():
        raw = values @ np.linalg.pinv(matrices[name]).T if name in matrices else values
        order = times - (early[name] if name in matrices else config.sensors[name].delay)
        from_messages = name in config.sensors and config.sensors[name].noise is None
        covariances = noises.tolist() if from_messages else [None] * len(times)
        stamps_ns = np.round(1e9 * times).astype(np.int64).tolist()
        feeds += zip(order.tolist(), [name] * len(times), stamps_ns, raw.tolist(), covariances, strict=True)
    return sorted(feeds, key=lambda feed: feed[0])


def _estimator(config: Config, history: float) -> OfflineEstimator:
    """Without `initial`, which holds for one start at most."""
    delays = max(abs(source.delay) for source in config.sensors.values()) + abs(config.wheels.delay)
    given = {key: value for key, value in config.given.items() if not key.startswith("initial.")}
    return OfflineEstimator(parse(given | {"history": min(history + 2 * delays + 0.1, 60.0), "max_gap": 86_400.0}))


def innovations(runs: Sequence[Run], guess: Config, config: Config) -> dict[str, Array]:
    """For each sensor, the events (core.filter.layout) of its samples that were tested."""
    estimator, batches = _estimator(config, 0.0), [np.empty((0, at.EVENT_SIZE))]
    estimator.watch_events(lambda _, events: batches.append(events[events[:, at.DOF] > 0]))
    for run in runs:
        estimator.reset()
        for _, *sample in _feeds(run, guess, config, 0.0):
            estimator.add(*sample)
        estimator.end_events()
    events = np.vstack(batches)
    return {name: events[events[:, at.SOURCE] == at.FIRST_SENSOR + k] for k, name in enumerate(config.sensors)}


def score_gaps(runs: Sequence[Run], guess: Config, config: Config, name: str, motion: Stream, gaps: Array) -> GapScore:
    """Predict with no sensor from the sample gaps[i, 0] of `motion` to gaps[i, 1], for each i."""
    begin, end = motion.times[gaps[:, 0]], motion.times[gaps[:, 1]]
    lead = float((end - begin).max()) + 1e-6
    estimator, k, of_angle = _estimator(config, lead), 0, motion.values.shape[1] == 4
    misses: list[Array] = []
    spreads, scored = [], []
    for run in runs:
        estimator.reset()
        for order, *sample in _feeds(run, guess, config, lead):
            while k < len(gaps) and order > begin[k] + 1e-7:
                if estimate := estimator.estimate(round(1e9 * end[k])):
                    seen = motion.values[gaps[k, 1]]
                    if of_angle:
                        misses.append(attitude_errors(estimate.attitude_xyzw, seen))
                    else:
                        misses.append(seen - estimate.rate - estimate.biases.get(name, 0.0))
                    spreads.append(estimate.covariance[:3, :3] if of_angle else estimate.rate_covariance)
                    scored.append(k)
                k += 1
            estimator.add(*sample)
    if not scored:
        return GapScore(0, 1.0, 0.0)
    last, seen = (motion.values[gaps[scored, column]] for column in (0, 1))
    held = attitude_errors(last, seen) if of_angle else seen - last
    noise = config.sensors[name].noise
    total = np.array(spreads) + (1e-12 if noise is None else np.mean(noise**2)) * np.eye(3)
    nis = np.einsum("ki,kij,kj->k", misses, np.linalg.inv(total), misses)
    share = float(np.linalg.norm(misses)) / max(float(np.linalg.norm(held)), 1e-12)
    return GapScore(len(scored), share, float(nis.mean()))
