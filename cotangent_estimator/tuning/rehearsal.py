"""Runs the filter over the samples: for its innovations, and for its predictions through gaps."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ..core.algebra import Array
from ..evaluation.metrics import attitude_errors
from ..filter.records import Event, Summary
from ..filter.timeline import Keep, Timeline
from ..parameters.config import Config, parse
from .samples import Run, Stream


class GapScore(NamedTuple):
    gaps: int
    share: float  # the error at a gap's end, over that of holding the last reading
    nis: float  # of the first sample after a gap; 3 is honest


def _feeds(run: Run, guess: Config, config: Config, lead: float) -> list[tuple[Any, ...]]:
    """A time and the arguments of `Timeline.add`, in order; the torque and the wheels come `lead` seconds early."""
    feeds: list[tuple[Any, ...]] = []
    early = {"torque": lead, "wheels": lead + config.wheels.delay}
    for name, stream in run.items():
        times, values, noises = stream
        if name == "torque":  # it was read by the guess's scale
            values = values @ (config.command_to_torque @ np.linalg.pinv(guess.command_to_torque)).T
            if not config.gains_block().size:
                noises = noises[:, :9].copy()
            elif not guess.gains_block().size:  # the commands were not kept: take the least that give this torque
                noises = np.hstack([noises, values @ np.linalg.pinv(config.command_to_torque).T])
        if name in config.sensors and (noise := config.sensors[name].noise) is not None:
            noises = np.tile(np.diag(noise**2).ravel(), (len(times), 1))
        order = times - (early[name] if name in early else config.sensors[name].delay)
        stamps_ns = np.round(1e9 * times).astype(np.int64).tolist()
        values = np.pad(values, ((0, 0), (0, 4 - values.shape[1])))
        feeds += zip(order.tolist(), [name] * len(times), stamps_ns, values.tolist(), noises, strict=True)
    return sorted(feeds, key=lambda feed: feed[0])


def _timeline(config: Config, history: float, keep: Keep) -> Timeline:
    """Without `initial`, which holds for one start at most."""
    delays = max(abs(source.delay) for source in config.sensors.values()) + abs(config.wheels.delay)
    given = {key: value for key, value in config.given.items() if not key.startswith("initial.")}
    return Timeline(parse(given | {"history": min(history + 2 * delays + 0.1, 60.0)}), keep)


def innovations(runs: Sequence[Run], guess: Config, config: Config) -> dict[str, Array]:
    """For each sensor, the events of its samples that were tested."""
    timeline, batches = _timeline(config, 0.0, Keep.EVENTS), [Event.table(np.empty((0, Event.SIZE)))]
    for run in runs:
        timeline.reset()
        for _, *sample in _feeds(run, guess, config, 0.0):
            timeline.add(*sample)
        timeline.finish()
        batches += [steps.events[steps.events["dof"] > 0] for steps in timeline.final_steps()]
    events = np.concatenate(batches)
    return {name: events[events["source"] == timeline.source_of(name)] for name in config.sensors}


def score_gaps(runs: Sequence[Run], guess: Config, config: Config, name: str, motion: Stream, gaps: Array) -> GapScore:
    """Predict with no sensor from the sample gaps[i, 0] of `motion` to gaps[i, 1], for each i."""
    begin, end = motion.times[gaps[:, 0]], motion.times[gaps[:, 1]]
    lead = float((end - begin).max()) + 1e-6
    # The misses are against this sensor as the file has it, so it must stand for the body's axes and time.
    exact = {f"{name}.{key}": 0.0 for key in ("mount_std", "delay_std", "scale_std") if f"{name}.{key}" in config.given}
    timeline, k, of_angle = _timeline(config.changed(exact), lead, Keep.NOTHING), 0, motion.values.shape[1] == 4
    bias = timeline.blocks.get(f"{name}.bias")
    misses: list[Array] = []
    spreads, scored = [], []
    for run in runs:
        timeline.reset()
        for order, *sample in _feeds(run, guess, config, lead):
            while k < len(gaps) and order > begin[k] + 1e-7:
                if timeline.start_ns is not None and (end_ns := round(1e9 * end[k])) >= timeline.history.oldest_ns:
                    values, seen = timeline.history.predict(end_ns), motion.values[gaps[k, 1]]
                    belief = Summary(values)
                    if of_angle:
                        misses.append(attitude_errors(np.array(belief.attitude_xyzw), seen))
                    else:
                        learnt = values[Summary.SIZE :][bias[0]] - bias[1].mean if bias else 0.0
                        misses.append(seen - np.array(belief.rate) - learnt)
                    spreads.append(
                        belief.covariance[:3, :3] if of_angle else np.reshape(belief.rate_covariance, (3, 3))
                    )
                    scored.append(k)
                k += 1
            timeline.add(*sample)
    if not scored:
        return GapScore(0, 1.0, 0.0)
    last, seen = (motion.values[gaps[scored, column]] for column in (0, 1))
    held = attitude_errors(last, seen) if of_angle else seen - last
    noise = config.sensors[name].noise
    total = np.array(spreads) + (1e-12 if noise is None else np.mean(noise**2)) * np.eye(3)
    nis = np.einsum("ki,kij,kj->k", misses, np.linalg.inv(total), misses)
    share = float(np.linalg.norm(misses)) / max(float(np.linalg.norm(held)), 1e-12)
    return GapScore(len(scored), share, float(nis.mean()))
