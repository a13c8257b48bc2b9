"""The second stage for sorted stamps that are all at hand: where the estimate restarts, and when an input is stale."""

import logging
from collections.abc import Mapping

import numpy as np

from ..core.algebra import Array
from ..core.errors import UserError
from ..core.jit import compiled
from .clock import WITNESSES
from .inputs import Input
from .pace import next_period_ns, patience_ns

log = logging.getLogger(__name__)

MAX_ROWS = 10_000_000  # 4 GB


def _messages(stamps_ns: Mapping[Input, Array], runs_ns: Array) -> Array:
    """How many each run has. Inputs may share a message."""
    counts = np.zeros(len(runs_ns), int)
    for topic in {source.topic for source in stamps_ns}:
        own_ns = np.unique(np.concatenate([own for source, own in stamps_ns.items() if source.topic == topic]))
        counts += np.searchsorted(own_ns, runs_ns[:, 1], "right") - np.searchsorted(own_ns, runs_ns[:, 0])
    return counts


def runs_of(stamps_ns: Mapping[Input, Array], max_gap: float) -> Array:
    """The first and the last stamp of each run between restarts. Stamps that nothing bears out are in none."""
    max_gap_ns, starts, ends = round(1e9 * max_gap), [], []
    for own_ns in stamps_ns.values():
        gaps = np.flatnonzero(np.diff(own_ns) > max_gap_ns)
        starts += [own_ns[:1], own_ns[gaps + 1]]
        ends += [own_ns[gaps], own_ns[-1:]]
    starts_ns, ends_ns = np.sort(np.concatenate(starts)), np.sort(np.concatenate(ends))
    jumps = starts_ns[1:] - ends_ns[:-1] > max_gap_ns
    runs_ns = np.column_stack([starts_ns[np.append(True, jumps)], ends_ns[np.append(jumps, True)]])
    if len(runs_ns) == 1:
        return runs_ns
    borne_out = _messages(stamps_ns, runs_ns) >= WITNESSES
    borne_out[0] = runs_ns[0, 1] > runs_ns[0, 0]  # a start is no jump, so one later stamp is enough
    if not borne_out.any():
        raise UserError(f"max_gap: is {max_gap:g} s, and the samples are further apart; give stamps in nanoseconds")
    if len(lone_ns := runs_ns[~borne_out, 0]):
        log.warning("samples far from all others are dropped as lone_stamp: at %d (1 of %d)", lone_ns[0], len(lone_ns))
    if restarts := len(runs_ns := runs_ns[borne_out]) - 1:
        log.warning("the stamps jump past max_gap, and the estimate restarts: at %d (1 of %d)", runs_ns[1, 0], restarts)
    return runs_ns


def row_times_ns(runs_ns: Array, rate: float) -> list[Array]:
    """For each run."""
    period_ns, spans_ns = 1e9 / rate, runs_ns[:, 1] - runs_ns[:, 0]
    if (count := spans_ns.sum() / period_ns) > MAX_ROWS:
        raise UserError(
            f"rate: {rate:g} Hz over the {1e-9 * spans_ns.sum():.4g} s of these stamps makes {count:.3g} rows, "
            f"and the limit is {MAX_ROWS}; lower it, or check that the stamps are in nanoseconds"
        )
    times_ns = []
    for start_ns, span_ns in zip(runs_ns[:, 0], spans_ns, strict=True):
        since_ns = np.rint(np.arange(int(span_ns / period_ns) + 2) * period_ns).astype(np.int64)
        times_ns.append(start_ns + since_ns[since_ns <= span_ns])
    return times_ns


@compiled
def _mark_stale(stamps_ns: Array, timeout_ns: float, rows_ns: Array, marks: Array) -> None:
    heard, heard_ns, period_ns = 0, rows_ns[0], 0.0
    for row in range(len(rows_ns)):
        while heard < len(stamps_ns) and stamps_ns[heard] <= rows_ns[row]:
            if heard and stamps_ns[heard] > heard_ns:
                period_ns = next_period_ns(period_ns, stamps_ns[heard] - heard_ns)
            heard, heard_ns = heard + 1, stamps_ns[heard]
        if rows_ns[row] - heard_ns > (timeout_ns or patience_ns(period_ns)):
            marks[row] = True


def mark_stale(source: Input, stamps_ns: Array, rows_ns: Array, marks: Array) -> None:
    """Set the marks of the rows of one run at which the input has been silent for too long."""
    if not source.intermittent:
        # A view that is strided or read-only would be another type to the compiler.
        _mark_stale(np.require(stamps_ns, requirements=["C", "A", "W"]), source.timeout_ns, rows_ns, marks)
