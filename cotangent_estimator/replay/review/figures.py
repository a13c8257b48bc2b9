"""The figures of a replay's report. No text from the user's files is drawn, so none can be read as TeX."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure

from ...core.algebra import Array
from ...estimation.status import STATUSES
from ...evaluation.report import BLUE, GREEN, GREY, ORANGE, legend_above, logarithmic, new_figure
from . import innovations as sensed
from . import trace as traced
from .commands import Commands
from .envelope import Envelope
from .learning import Course
from .trace import SMOOTHED, RowTrace, Trace

COLOURS = {"eom": BLUE, "ekf": ORANGE, SMOOTHED: "#7b3294"}
_AXIS_COLOURS = ("black", GREEN, "#cc79a7")
_HIDDEN, _SILENT = "#f0e442", "#999999"
_LINE = {"linewidth": 0.8}
_QUANTITIES = {
    "attitude": (("roll", "pitch", "yaw"), "°"),
    "rate": ("xyz", "rad/s"),
    "momentum": ("xyz", "N m s"),
}
_INNOVATIONS = {
    "gyro": ("xyz", "rad/s"),
    "attitude": ("xyz", "rad"),
    "gravity": (("first", "second"), "σ"),
    "magnetometer": (("east", "north", "up"), "its unit"),
    "direction": (("first", "second"), "rad"),
    "velocity": ("xyz", "m/s"),
}
_MEANS = 120  # stretches that a NEES or a NIS is averaged over
MAX_PANELS = 24  # for one learnt key
_WIDEST_LINEAR = 8.0  # times the band between outages, past which a linear axis would flatten that
_SETTLING = 0.1  # share of the run in which a learnt value may leave its plot


def _limit(axis: Any, lows: Sequence[Array], highs: Sequence[Array], wide: Sequence[Array]) -> None:
    """Show all of `lows` and `highs`, and most of `wide`: a band at the start can be a thousand times the rest."""
    values = np.concatenate([*lows, *highs, *(np.percentile(band, [3, 97]) for band in wide if len(band))])
    if len(values) and values.max() - values.min() > 1e-12 * np.abs(values).max():
        margin = 0.08 * (values.max() - values.min())
        axis.set_ylim(values.min() - margin, values.max() + margin)


def _compress(axis: Any, usual: float, largest: float) -> None:
    """Linear up to twice `usual`, and logarithmic beyond that."""
    linear = max(2 * usual, 1e-6 * largest)
    powers = range(math.ceil(math.log10(2 * linear)), math.floor(math.log10(2 * largest)) + 1)
    decades = powers[:: -max(1, math.ceil(len(powers) / 2))][::-1]
    ticks = np.array([float(f"{0.6 * linear:.0e}"), *(10.0**power for power in decades)])
    axis.set_yscale("symlog", linthresh=linear, linscale=max(1.3, 0.6 * math.log10(largest / linear)))
    axis.set_ylim(-2 * largest, 2 * largest)
    axis.set_yticks([*-ticks[::-1], 0.0, *ticks])
    axis.yaxis.set_major_formatter("{x:g}")
    axis.minorticks_off()


def _without(spans: Sequence[tuple[float, float]], others: Sequence[tuple[float, float]]) -> list[tuple[float, float]]:
    """Those of `spans` that lie for the most part outside `others`."""
    starts, ends = np.reshape(others, (-1, 2)).T
    return [
        (start, end)
        for start, end in spans
        if np.maximum(np.minimum(ends, end) - np.maximum(starts, start), 0).sum() < 0.5 * (end - start)
    ]


class Figures:
    """Over one time axis, with the restarts and the outages marked. The first trace is the file's backend."""

    def __init__(
        self, traces: Sequence[Trace], hidden: Sequence[tuple[float, float]], smoothed: RowTrace | None = None
    ) -> None:
        """With `smoothed`, that is drawn in full, and the filter beside it as the other backend would be."""
        self._filters, self._main = traces, traces[0]
        self._traces: Sequence[RowTrace] = [smoothed, self._main] if smoothed else traces
        self._start = self._main.start or 0.0
        self._end = max(self._main.end, self._start + 1e-3)
        silent = [(self._main.seconds(start), self._main.seconds(end)) for start, end in self._main.outages.ends_ns]
        self._shades = ("hidden", _HIDDEN, sorted(set(hidden))), ("silent", _SILENT, _without(silent, hidden))

    def _new(self, rows: int, height: float = 1.35) -> tuple[Figure, Any]:
        figure, axes = new_figure(rows, 1, 0.7 + rows * height, sharex=True)
        axes[-1, 0].set(xlim=(self._start, self._end), xlabel="time in the recording, s")
        return figure, axes[:, 0]

    def _grid(self, count: int, columns: int, height: float) -> tuple[Figure, Any]:
        """So many panels, row by row."""
        rows = math.ceil(count / columns)
        figure, grid = new_figure(rows, columns, 0.7 + rows * height, sharex=True)
        axes = grid.ravel()
        for axis in axes[count:]:
            axis.remove()
        for axis in axes[:count][-columns:]:
            axis.set(xlim=(self._start, self._end), xlabel="time in the recording, s")
            axis.tick_params(labelbottom=True)
        return figure, axes[:count]

    def _done(self, figure: Figure) -> Figure:
        axes: list[Any] = figure.axes
        labelled = {}
        for axis in axes:
            for label, colour, spans in self._shades:
                if spans:
                    corners = [[(a, 0), (a, 1), (b, 1), (b, 0)] for a, b in np.clip(spans, self._start, self._end)]
                    shade = PolyCollection(corners, color=colour, alpha=0.25, linewidth=0, zorder=0, label=label)
                    shade.set_transform(axis.get_xaxis_transform())
                    axis.add_collection(shade, autolim=False)
            if restarts := list(self._main.restarts):
                style = {"color": "black", "linestyle": ":", "linewidth": 1, "label": "restart"}
                axis.vlines(restarts, 0, 1, transform=axis.get_xaxis_transform(), **style)
            labelled.update({label: handle for handle, label in zip(*axis.get_legend_handles_labels(), strict=True)})
        if labelled:
            legend = legend_above(axes[0], len(labelled), labelled.values(), labelled)
            if axes[0].get_gridspec().ncols > 1:  # the layout would widen the first column to hold it
                legend.set_in_layout(False)
                axes[0].set_title(" ")
        if axes[0].get_gridspec().ncols == 1:
            figure.align_ylabels()
        return figure

    def _breaks(self, seconds: Array) -> Array:
        """For each step between bins: is it a hole or a restart, which no line may cross?"""
        steps = np.diff(seconds)
        longest = max(4 * np.median(steps), (self._end - self._start) / 500) if len(steps) else 0
        return (steps > longest) | (np.diff(np.searchsorted(list(self._main.restarts), seconds + 1e-9)) > 0)

    def _line(
        self, axis: Any, envelope: Envelope, channel: int, wraps: bool = False, top: bool = False, **style: Any
    ) -> None:
        """Through each bin's least and greatest value, or with `top` the greatest alone."""
        seconds, low, high = envelope.peaks(channel)
        if not len(seconds):
            return
        low = high if top else low
        falling = np.diff(low + high, append=np.inf) < 0
        times = np.repeat(seconds, 2)
        values = np.column_stack([np.where(falling, high, low), np.where(falling, low, high)]).ravel()
        cuts = np.zeros(len(times) - 1, bool)
        cuts[1::2] = breaks = self._breaks(seconds)
        if wraps:
            cuts |= np.abs(np.diff(values)) > 300
        places = 1 + np.flatnonzero(cuts)
        axis.plot(np.insert(times, places, np.nan), np.insert(values, places, np.nan), **{**_LINE, **style})
        alone = np.repeat(np.append(breaks, True) & np.insert(breaks, 0, True), 2)
        axis.plot(times[alone], values[alone], ".", color=style["color"], markersize=2)

    def _band(self, axis: Any, trace: RowTrace, seconds: Array, low: Array, high: Array) -> None:
        """The second trace's is only outlined."""
        if not len(seconds):
            return
        places, colour = 1 + np.flatnonzero(self._breaks(seconds)), COLOURS[trace.name]
        seconds, low, high = (np.insert(series, places, np.nan) for series in (seconds, low, high))
        if trace is self._traces[0]:
            axis.fill_between(seconds, low, high, color=colour, alpha=0.22, linewidth=0, label="±3σ")
        else:
            axis.plot(seconds, low, seconds, high, color=colour, linewidth=0.5, linestyle=":")

    def _style(self, trace: RowTrace, label: str) -> dict[str, Any]:
        if len(self._traces) > 1:
            label = SMOOTHED if trace.name == SMOOTHED else trace.name.upper()
        style = {"color": COLOURS[trace.name], "label": label}
        return style if trace is self._traces[0] else {**style, "linestyle": (0, (4, 4))}

    def status(self) -> Figure:
        figure, (axis,) = self._new(1, 1.0)
        for level, colour in enumerate((GREEN, "#56b4e9", "#e69f00", ORANGE)):
            seconds, _, present = self._main.status.peaks(level)
            held, joined = present > 0, ~self._breaks(seconds)
            goes_on = held[:-1] & held[1:] & joined
            starts, ends = seconds[held & ~np.insert(goes_on, 0, False)], seconds[held & ~np.append(goes_on, False)]
            spans = list(zip(starts, ends - starts, strict=True))
            axis.broken_barh(spans, (level - 0.35, 0.7), color=colour, linewidth=1)
        axis.set_yticks(range(len(STATUSES)), STATUSES)
        axis.set_ylim(-0.6, len(STATUSES) - 0.4)
        return self._done(figure)

    def quantity(self, name: str) -> Figure:
        """The attitude, the rate or the momentum: each axis with its band, and then the bands' width."""
        (labels, unit), (figure, axes) = _QUANTITIES[name], self._new(4)
        main, wraps = getattr(self._main, name), name == "attitude"
        for k, axis in enumerate(axes[:3]):
            lows, highs, wide = [], [], []
            self._line(axis, main, traced.TRUTH + k, wraps, color="#b0b0b0", linewidth=2.4, label="truth")
            for trace in self._traces:
                envelope, style = getattr(trace, name), self._style(trace, "estimate")
                seconds, low, _ = envelope.peaks(traced.LOWER + k)
                high = envelope.peaks(traced.UPPER + k)[2]
                self._band(axis, trace, seconds, low, high)
                self._line(axis, envelope, traced.VALUE + k, wraps, **style)
                for channel in (traced.VALUE, traced.TRUTH):
                    lows.append(envelope.peaks(channel + k)[1])
                    highs.append(envelope.peaks(channel + k)[2])
                wide += [low, high]
                own: Any = {"label": f"3σ of {labels[k]}"} if trace is self._traces[0] else {"linestyle": "--"}
                self._line(axes[3], envelope, traced.BOUND + k, top=True, color=_AXIS_COLOURS[k], **own)
            _limit(axis, lows, highs, wide)
            if wraps:
                most = 100 if k == 1 else 200
                axis.set_ylim(*np.clip(axis.get_ylim(), -most, most))
            axis.set_ylabel(f"{labels[k]}, {unit}")
        logarithmic(axes[3], 6)
        axes[3].set_ylabel(f"3σ, {unit}")
        return self._done(figure)

    def _about_zero(self, axis: Any, envelopes: Sequence[Envelope], value: int, bound: int, label: str) -> None:
        lows, highs, wide, quiet = [], [], [], []
        for trace, envelope in zip(self._traces, envelopes, strict=False):
            style, (seconds, _, width) = self._style(trace, label), envelope.peaks(bound)
            self._band(axis, trace, seconds, -width, width)
            self._line(axis, envelope, value, **{"linewidth": 0.6, **style})
            lows.append(envelope.peaks(value)[1])
            highs.append(envelope.peaks(value)[2])
            width = width[np.isin(seconds, envelope.peaks(value)[0])]  # in a hole it would dwarf the rest
            wide += [-width, width]
            quiet += [np.percentile(width, 10)] if len(width) else []
        _limit(axis, lows, highs, wide)
        usual, largest = min(quiet, default=0.0), max(np.abs(axis.get_ylim()))
        if 0 < _WIDEST_LINEAR * usual < largest:
            _compress(axis, usual, largest)

    def errors(self, name: str) -> Figure:
        """Each axis with its band, and then the error's length."""
        (figure, axes), unit = self._new(4, 1.5), _QUANTITIES[name][1]
        envelopes = [getattr(trace, name) for trace in self._traces]
        for k, axis in enumerate(axes[:3]):
            self._about_zero(axis, envelopes, traced.ERROR + k, traced.ERROR_BOUND + k, "error")
            axis.set_ylabel(f"{'xyz'[k]}, {unit}")
        for trace, envelope in zip(self._traces, envelopes, strict=True):
            self._line(axes[3], envelope, traced.SIZE, top=True, **self._style(trace, "error"))
        self._line(axes[3], envelopes[0], traced.SIZE_STD, top=True, color="black", label="predicted σ")
        logarithmic(axes[3], 6)
        axes[3].set_ylabel(f"length, {unit}")
        return self._done(figure)

    def commands(self, commands: Commands) -> Figure:
        figure, axes = self._grid(commands.shown, 1 if commands.shown <= 4 else 2, 1.0)
        for k, axis in enumerate(axes):
            self._line(axis, commands.envelope, k, color="black", linewidth=0.6)
            axis.set_ylabel(f"[{k}]")
        return self._done(figure)

    def learnt(self, key: str) -> Figure:
        """Each uncertain entry with its band."""
        entries = list(self._main.learning.courses[key].entries().items())[:MAX_PANELS]
        columns = min(len(entries), 4 if len(entries) % 4 == 0 and len(entries) > 12 else 2 if len(entries) == 4 else 3)
        figure, axes = self._grid(len(entries), columns, 1.5)
        for (k, index), axis in zip(entries, axes, strict=True):
            ranges = [self._entry(axis, trace, trace.learning.courses[key], k) for trace in self._filters]
            _limit(axis, ranges, [], [])
            axis.yaxis.set_major_formatter("{x:.6g}")
            axis.locator_params(axis="y", nbins=4, min_n_ticks=3)
            axis.tick_params(labelsize="small")
            axis.set_ylabel(str(list(index)) if index else "value")
        return self._done(figure)

    def _entry(self, axis: Any, trace: Trace, course: Course, k: int) -> Array:
        """Gives the values that must be seen. A prior can be a thousand times as wide as what is learnt."""
        seconds, low, _ = course.envelope.peaks(course.size + k)
        high = course.envelope.peaks(2 * course.size + k)[2]
        self._band(axis, trace, seconds, low, high)
        self._line(axis, course.envelope, k, **self._style(trace, "estimate"))
        settled = seconds >= self._start + _SETTLING * (self._end - self._start)
        return np.concatenate([low[settled], high[settled]])

    def _squares(self, axis: Any, envelopes: Sequence[Envelope], channel: int, honest: int) -> None:
        """A NEES or a NIS: its peaks, and its mean over short stretches."""
        seconds, _, peaks = envelopes[0].peaks(channel)
        axis.plot(seconds, peaks, ".", color=GREY, alpha=0.4, markersize=2, label="peaks")
        for trace, envelope in zip(self._traces, envelopes, strict=True):
            if envelope.has(channel):
                axis.plot(*envelope.means(channel, _MEANS), **{**self._style(trace, "mean"), "linewidth": 1.3})
        axis.axhline(honest, color=GREEN, linestyle="--", linewidth=1.2, label="honest")

    def nees(self) -> Figure:
        shown = [k for k in range(len(traced.NEES_NAMES)) if self._main.nees.has(k)]
        figure, axes = self._new(len(shown), 1.5)
        for k, axis in zip(shown, axes, strict=True):
            self._squares(axis, [trace.nees for trace in self._traces], k, (3, 3, 6)[k])
            logarithmic(axis, 7)
            axis.set_ylabel(("attitude", "momentum", "joint")[k] + " NEES")
        return self._done(figure)

    def sensor(self, name: str) -> Figure:
        sensor = self._main.sensors[name]
        labels, unit = _INNOVATIONS.get(sensor.kind, ("123"[: sensor.dof], ""))
        figure, axes = self._new(len(labels) + 1)
        envelopes, last = [trace.sensors[name].envelope for trace in self._filters], axes[-1]
        for k, label in enumerate(labels):
            self._about_zero(axes[k], envelopes[:1], sensed.INNOVATION + k, sensed.BOUND + k, "innovation")
            axes[k].set_ylabel(f"{label}, {unit}")
        self._squares(last, envelopes, sensed.USED_RATIO, 1)
        seconds, _, rejected = envelopes[0].peaks(sensed.REJECTED_RATIO)
        if len(seconds):
            last.plot(seconds, rejected, "x", color="black", markersize=4, label="rejected")
        logarithmic(last, 9)
        seconds = envelopes[0].peaks(sensed.UNTESTED)[0]
        if len(seconds):
            style = {"color": _AXIS_COLOURS[2], "transform": last.get_xaxis_transform(), "label": "dropped untested"}
            last.vlines(seconds, 0, 0.12, linewidth=1, **style)
        last.set_ylabel("NIS / dof")
        return self._done(figure)
