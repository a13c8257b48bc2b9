"""`run`: the three stages for samples that are all at hand, in arrays."""

import logging
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ..core.algebra import Array
from ..core.errors import UserError
from ..filter.assembly import assemble
from ..filter.timeline.batch import Estimates, Series, filter_all, queues_of, smooth_all
from .array_clock import mark_stale, row_times_ns, runs_of
from .estimator import Parameters, config_of
from .inputs import LAST_NS, Dropped, Input, Validator
from .status import STATUSES, status_index

log = logging.getLogger(__name__)

_SHORTEST_PERIOD_NS = 25_000  # the fastest gyros give 32 kHz
_LEAST_FOR_A_PERIOD = 10  # samples


@dataclass(frozen=True, eq=False)
class Result:
    """Made by `run`. Each array has a row for each 1/rate, which is what the `Estimate` of that time has."""

    stamp_ns: Array
    attitude_xyzw: Array
    rate: Array
    covariance: Array  # 6×6 each, of attitude and momentum
    status: Array  # "ok", "coasting", "degraded" or "lost"


def _arrays(source: Input, given: tuple[ArrayLike, ArrayLike]) -> tuple[Array, Array]:
    """Raises UserError for what is wrong with an input as a whole."""
    name, size = source.name, source.size
    if not isinstance(given, tuple | list) or len(given) != 2:
        raise UserError(f"{name}: give a pair, (stamps_ns, values)")
    try:
        stamps_ns, values = np.asarray(given[0]), np.asarray(given[1])
    except ValueError:
        raise UserError(f"{name}: its rows differ in length; give n stamps and n × {size} values") from None
    if stamps_ns.ndim != 1:
        raise UserError(f"{name}: its stamps have the shape {stamps_ns.shape}; give one stamp for each sample")
    count = len(stamps_ns)
    if not count and not values.size:
        return np.empty(0, np.int64), np.empty((0, size))
    if stamps_ns.dtype.kind not in "iu":
        raise UserError(
            f"{name}: its stamps are {stamps_ns.dtype}; give integer nanoseconds, "
            "which from seconds are `np.round(1e9 * t).astype(np.int64)`"
        )
    if not size:
        return stamps_ns.astype(np.int64, copy=False), np.empty((count, 0))
    if values.dtype.kind not in "fiu":
        raise UserError(f"{name}: its values are {values.dtype}; give real numbers")
    if values.shape != (count, size) and (size, values.shape) != (1, (count,)):
        raise UserError(f"{name}: its values have the shape {values.shape}; for {count} stamps give {(count, size)}")
    return stamps_ns.astype(np.int64, copy=False), values.astype(float, copy=False).reshape(count, size)


def _check_stamps(name: str, stamps_ns: Array) -> None:
    if (back := stamps_ns[1:] < stamps_ns[:-1]).any():
        before_ns, after_ns = stamps_ns[back.argmax() :][:2]
        raise UserError(f"{name}: its stamps go back from {before_ns} to {after_ns}; sort the samples by their stamps")
    if (
        len(stamps_ns) >= _LEAST_FOR_A_PERIOD
        and (period_ns := np.ptp(stamps_ns[[0, -1]]) / (len(stamps_ns) - 1)) < _SHORTEST_PERIOD_NS
    ):
        raise UserError(f"{name}: its stamps are {period_ns:.3g} apart, as if in s, ms or µs; give nanoseconds")


def _reason(source: Input, stamp_ns: int, values: Array) -> str:
    """Why a sample is dropped, in the words of `Estimator.report`."""
    try:
        source.check(values.tolist(), None)
    except Dropped as dropped:
        return str(dropped.args[0])
    return "out_of_range" if 0 < stamp_ns < LAST_NS else f"bad_stamp: {stamp_ns} is not between 0 and 2⁶²"


def _valid(source: Input, stamps_ns: Array, values: Array) -> Series:
    stamped = (stamps_ns > 0) & (stamps_ns < LAST_NS)
    _check_stamps(source.name, stamps_ns if stamped.all() else stamps_ns[stamped])
    with np.errstate(all="ignore"):
        series, valid = source.check_all(stamps_ns, values)
    valid &= stamped
    if valid.all():
        return series
    first = int(valid.argmin())
    log.warning(
        "%s: %d of %d samples are dropped, the first in row %d as %s",
        source.name, len(valid) - valid.sum(), len(valid), first, _reason(source, stamps_ns[first], values[first]),
    )  # fmt: skip
    return series.where(valid)


def _series_of(sources: Mapping[str, Input], samples: Mapping[str, tuple[ArrayLike, ArrayLike]]) -> dict[str, Series]:
    """Of the inputs that have a valid sample."""
    for name in samples:
        if name not in sources:
            raise UserError(f"{name!r} is not an input; the inputs are {', '.join(sources) or 'none'}")
    checked = {name: _valid(sources[name], *_arrays(sources[name], given)) for name, given in samples.items()}
    found = {name: series for name, series in checked.items() if len(series.stamps_ns)}
    if not found:
        raise UserError("samples: are empty or all dropped, so there is no estimate")
    for name, source in sources.items():
        if name not in found and not source.intermittent:
            log.warning("%s: is configured but has no samples, so the status is never ok", name)
    return found


def run(parameters: Parameters, samples: Mapping[str, tuple[ArrayLike, ArrayLike]], smooth: bool = False) -> Result:
    """The rows of a replay of these samples, each of which is received at its stamp.

    `parameters` are as `Estimator` takes them. `samples` has `(stamps_ns, values)` for each input, by its name:
    n sorted integers, and n rows such as `Estimator.add` takes. A bad sample is dropped, with a warning.
    With `smooth`, each row knows the later samples too.
    """
    config = config_of(parameters)
    sources = Validator(config).inputs
    if not isinstance(samples, Mapping):
        raise UserError("samples: give a mapping from each input's name to (stamps_ns, values)")
    inputs = _series_of(sources, {name: own for name, own in samples.items() if name not in config.left_out})
    runs_ns = runs_of({sources[name]: series.stamps_ns for name, series in inputs.items()}, config.general.max_gap)
    rows_ns = row_times_ns(runs_ns, config.general.rate)
    stamp_ns, space, first = np.concatenate(rows_ns), assemble(config).space, 0
    out, silent = Estimates.empty(len(stamp_ns)), np.zeros(len(stamp_ns), bool)
    for (start_ns, end_ns), own_ns in zip(runs_ns.tolist(), rows_ns, strict=True):
        own = {
            name: series.where(slice(*np.searchsorted(series.stamps_ns, [start_ns, end_ns + 1])))
            for name, series in inputs.items()
        }
        part = Estimates._make(column[first : first + len(own_ns)] for column in out)
        queues = queues_of(config, own, start_ns)
        filter_all(space, queues, own_ns, part)
        if smooth:  # its statuses rest on the filter's
            smooth_all(space, queues, own_ns, part)
        for name, source in sources.items():
            mark_stale(source, own[name].stamps_ns if name in own else own_ns[:0], own_ns, silent[first:])
        first += len(own_ns)
    status = np.array(STATUSES)[status_index(out.lost, out.troubled, out.unresolved, silent | out.coasts)]
    return Result(stamp_ns, out.attitude_xyzw, out.rate, out.covariance.reshape(-1, 6, 6), status)
