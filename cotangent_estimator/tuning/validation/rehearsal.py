"""Runs the filter over the samples: for its innovations, for what it learns, and for its predictions through gaps."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from ...core.algebra import Array
from ...core.gaussian import MOTION_SIZE
from ...estimation.learnt import Layout, Learnt
from ...evaluation.metrics import attitude_errors
from ...filter.assembly import assemble
from ...filter.records import FIRST_SENSOR, Event, Filter, Input, Summary
from ...filter.timeline.events import advance
from ...filter.timeline.timeline import slots_of
from ...parameters.config import Config, parse
from ..dynamics.commands import commands_in, settled_thrusts
from ..samples import Run, Stream

_SOURCE, _VALUE, _NOISE = Input.span("source").start, Input.span("value").start, Input.span("noise")
_ROUNDING_NS = 100


class GapScore(NamedTuple):
    gaps: int
    share: float  # the error at a gap's end, over that of holding the last reading
    nis: float  # of the first sample after a gap; 3 is honest


def _in_ns(times: Array) -> Array:
    return np.round(1e9 * times).astype(np.int64)


def _events_of(run: Run, config: Config) -> tuple[Array, Array]:
    """Their times in ns and their rows, in the order of a Timeline."""
    slots, gains, times_ns, rows = slots_of(config), config.gains_block().size, [], []
    for name, stream in run.items():
        if name == "torque" and not config.torque.topic:
            continue
        events = np.zeros((len(stream.times), Event.SIZE + gains))
        events[:, _VALUE : _VALUE + stream.values.shape[1]], events[:, _NOISE] = stream.values, stream.noises[:, :9]
        if name == "torque":  # it was read by the guess's scale
            commands = config.torque.effective(commands_in(stream))
            thrusts = settled_thrusts(commands, config.torque.exponent)
            events[:, _VALUE : _VALUE + 3] = thrusts @ config.command_to_torque.T
            events[:, Event.SIZE :] = commands[:, :gains]
        if name in config.sensors and (noise := config.sensors[name].noise) is not None:
            events[:, _NOISE] = np.diag(noise**2).ravel()
        for source, shift_ns, axes in slots[name]:
            events[:, _SOURCE], events[:, _VALUE + 3] = source, axes or events[:, _VALUE + 3]
            times_ns.append(_in_ns(stream.times) + shift_ns)
            rows.append(events.copy())
    all_ns, events = np.concatenate(times_ns), np.concatenate(rows)
    order = np.lexsort((events[:, _SOURCE], all_ns))
    return all_ns[order], events[order]


class _Pass:
    """The filter on its way through one run. It has no `initial`, which holds for one start at most."""

    def __init__(self, space: Array, run: Run, config: Config) -> None:
        self._space, self._next = space.copy(), 0
        self.times_ns, self.events = _events_of(run, config)
        self._now_ns = int(min(self.times_ns[0], *(_in_ns(stream.times[0]) for stream in run.values())))
        self._summary_size = Summary.SIZE + 2 * len(Filter(space).belief.covariance)

    def _rows_until(self, time_ns: int) -> slice:
        return slice(self._next, max(self._next, int(np.searchsorted(self.times_ns, time_ns + _ROUNDING_NS))))

    def go_to(self, time_ns: int) -> None:
        rows = self._rows_until(time_ns)
        advance(self._space, self._now_ns, self.times_ns[rows], self.events[rows], 0, np.empty(0))
        if rows.stop > rows.start:
            self._next, self._now_ns = rows.stop, int(self.times_ns[rows.stop - 1])

    def predict(self, time_ns: int, hidden: int | None = None, of_turn: bool = False) -> Array:
        """With every input but the source `hidden`, or else but the sensors.

        Gives a Summary, and the states' means and variances. `of_turn` leaves out the attitude's error up to now.
        """
        rows, summary = self._rows_until(time_ns), np.empty(self._summary_size)
        sources = self.events[rows, _SOURCE]
        heard = rows.start + np.flatnonzero(sources < FIRST_SENSOR if hidden is None else sources != hidden)
        until_ns = int(max([time_ns, self._now_ns, *self.times_ns[heard[-1:]]]))
        space = self._space.copy()
        if of_turn:
            covariance = Filter(space).belief.covariance
            covariance[:3], covariance[:, :3] = 0.0, 0.0
        advance(space, self._now_ns, self.times_ns[heard], self.events[heard], until_ns, summary)
        return summary


def _passes(runs: Sequence[Run], config: Config) -> tuple[Layout, Iterator[_Pass]]:
    given = {key: v for key, v in config.given.items() if not key.startswith("initial.")}
    space, blocks = assemble(parse(given | ({"components": 1} if "components" in config.keys else {})))
    return Layout(blocks, {}), (_Pass(space, run, config) for run in runs if run)


def innovations(runs: Sequence[Run], config: Config) -> dict[str, Array]:
    """For each sensor, the events of its samples that were tested."""
    batches = []
    for one in _passes(runs, config)[1]:
        one.go_to(one.times_ns[-1])
        batches.append(Event.table(one.events[one.events[:, Event.span("dof").start] > 0]))
    events = np.concatenate(batches)
    return {name: events[events["source"] == FIRST_SENSOR + k] for k, name in enumerate(config.sensors)}


def learnt_over(run: Run, config: Config) -> list[dict[str, Learnt]]:
    """What the filter knows after half of the run, and after all of it."""
    layout, (one,) = _passes([run], config)
    found = []
    for time_ns in one.times_ns[[len(one.times_ns) // 2, -1]]:
        one.go_to(time_ns)
        found.append(layout.learnt(one.predict(time_ns)[Summary.SIZE :]))
    return found


def states_over(runs: Sequence[Run], config: Config, key: str, times: Array) -> Array:
    """The means of one block of states at rising times, as the filter then has them; zero outside the runs."""
    layout, passes = _passes(runs, config)
    span, times_ns = layout.blocks[key][0], _in_ns(times)
    means = np.zeros((len(times), span.stop - span.start))
    for one in passes:
        for k in np.flatnonzero((one.times_ns[0] <= times_ns) & (times_ns <= one.times_ns[-1])):
            one.go_to(times_ns[k])
            means[k] = one.predict(times_ns[k])[Summary.SIZE :][span]
    return means


class Gaps(NamedTuple):
    """Spans with no sensor, each from one reading of the sensor `name` to a later one that judges the prediction."""

    name: str
    readings: Stream  # from `in_body_axes`
    rows: Array  # two for each gap
    is_alone: bool = False  # only that sensor is hidden
    of_turn: bool = False  # the readings are attitudes that a gyro has summed, so only their change counts


class Misses(NamedTuple):
    """At the ends of some gaps: of the rate, or of the attitude."""

    errors: Array
    held: Array  # the errors of holding the last reading
    covariances: Array
    scored: Array  # for each gap: it lies within a run, and so has a row in those three
    summaries: Array  # a table, for each gap

    def nis(self) -> Array:
        return np.einsum("ki,kij,kj->k", self.errors, np.linalg.inv(self.covariances), self.errors)

    def score(self) -> GapScore:
        if not len(self.errors):
            return GapScore(0, 1.0, 0.0)
        share = float(np.linalg.norm(self.errors)) / max(float(np.linalg.norm(self.held)), 1e-12)
        return GapScore(len(self.errors), share, float(self.nis().mean()))


def _misses(gaps: Gaps, config: Config, layout: Layout, summaries: Array, starts_xyzw: Array) -> Misses:
    scored = np.isfinite(summaries[:, 0])
    table, (last, seen) = Summary.table(summaries[scored]), gaps.readings.values[gaps.rows[scored].T]
    noise, biases = config.sensors[gaps.name].noise, np.zeros((len(seen), 3))
    variances = np.mean(gaps.readings.noises[:, 0:9:4] if noise is None else noise**2)
    if bias := layout.blocks.get(f"{gaps.name}.bias"):
        biases += summaries[scored, Summary.SIZE :][:, bias[0]] - bias[1].mean
    if seen.shape[1] == 4 and scored.any():
        held, spreads = attitude_errors(last, seen), table["covariance"].reshape(-1, 6, 6)[:, :3, :3]
        if gaps.of_turn:
            lengths = np.diff(gaps.readings.times[gaps.rows[scored]])
            turns = Rotation.from_rotvec(held) * Rotation.from_rotvec(-lengths * biases)
            seen = (Rotation.from_quat(starts_xyzw[scored]) * turns).as_quat()
            variances *= lengths.mean() * np.median(np.diff(gaps.readings.times))
        errors = attitude_errors(table["attitude_xyzw"], seen)
    else:
        errors, held = seen[:, :3] - table["rate"] - biases, seen - last
        spreads = table["rate_covariance"].reshape(-1, 3, 3)
    return Misses(errors, held, spreads + variances * np.eye(3), scored, Summary.table(summaries))


def rehearse(runs: Sequence[Run], config: Config, sets: Sequence[Gaps]) -> list[Misses]:
    """All in one pass. Each gap is by itself: the filter has had every sample before it."""
    # The misses are against the last sensor as the file has it, so it must stand for the body's axes and time.
    doubts = (f"{sets[-1].name}.{key}" for key in ("mount_std", "delay_std", "scale_std"))
    layout, passes = _passes(runs, config.changed({key: 0.0 for key in doubts if key in config.given}))
    sources = {name: FIRST_SENSOR + k for k, name in enumerate(config.sensors)}
    owners = [gaps for gaps in sets for _ in gaps.rows]
    spans_ns = _in_ns(np.concatenate([gaps.readings.times[gaps.rows] for gaps in sets]))
    states = max([MOTION_SIZE, *(span.stop for span, _ in layout.blocks.values())])
    summaries = np.full((len(spans_ns), Summary.SIZE + states), np.nan)  # with the states' means
    starts_xyzw = np.zeros((len(spans_ns), 4))
    for one in passes:
        for k in np.argsort(spans_ns[:, 0], kind="stable"):
            if one.times_ns[0] <= spans_ns[k, 0] and spans_ns[k, 1] <= one.times_ns[-1] + _ROUNDING_NS:
                one.go_to(spans_ns[k, 0])
                hidden, of_turn = sources[owners[k].name] if owners[k].is_alone else None, owners[k].of_turn
                summaries[k] = one.predict(spans_ns[k, 1], hidden, of_turn)[: summaries.shape[1]]
                if of_turn:
                    starts_xyzw[k] = one.predict(spans_ns[k, 0])[Summary.span("attitude_xyzw")]
    ends = np.cumsum([len(gaps.rows) for gaps in sets])[:-1]
    parts = zip(sets, np.split(summaries, ends), np.split(starts_xyzw, ends), strict=True)
    return [_misses(gaps, config, layout, *own) for gaps, *own in parts]


def score_gaps(runs: Sequence[Run], config: Config, name: str, motion: Stream, gaps: Array) -> GapScore:
    """Predict with no sensor from the sample gaps[i, 0] of `motion` to gaps[i, 1], for each i."""
    return rehearse(runs, config, [Gaps(name, motion, gaps)])[0].score()
