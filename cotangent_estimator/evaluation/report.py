"""A report: one HTML file that opens offline. Every text given to it stays text."""

import base64
import io
from collections.abc import Iterable, Sequence
from html import escape
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator

from .. import __version__

# Told apart with any kind of colour vision.
BLUE, ORANGE, GREEN, PURPLE, GREY = "#0072b2", "#d55e00", "#009e73", "#8e44ad", "#777777"

_FOOTER = "<footer>cotangent_estimator "
_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #1c1c1c; max-width: 62rem; margin: 2rem auto; padding: 0 1rem }
h1 { font-size: 1.6rem; overflow-wrap: anywhere } h2 { font-size: 1.2rem; margin-top: 2rem }
.verdict { background: #f2f6fa; border-left: 5px solid #0072b2; padding: .3rem 1.2rem; margin: 1rem 0 }
.verdict p:first-child { font-weight: 600; font-size: 1.1rem }
figure { margin: 1rem 0 } img { width: 100% } figcaption, footer { color: #555; font-size: .9rem }
footer { margin-top: 3rem } .table { overflow-x: auto }
table { border-collapse: collapse; font-variant-numeric: tabular-nums }
th, td { text-align: left; padding: .25rem 1.2rem .25rem 0; border-bottom: 1px solid #ddd }
"""


def new_figure(rows: int, columns: int, height: float, **options: Any) -> tuple[Figure, Any]:
    """A figure as wide as the page, and its 2-D array of axes."""
    figure = Figure(figsize=(10, height), constrained_layout=True)
    axes = figure.subplots(rows, columns, squeeze=False, **options)
    for axis in axes.flat:
        axis.grid(alpha=0.25)
    return figure, axes


def logarithmic(axis: Any, decades: float) -> None:
    """Values far below the highest, zero among them, stay off the bottom."""
    values = np.concatenate([np.empty(0), *(np.asarray(line.get_ydata(), float) for line in axis.lines)])
    values = values[np.isfinite(values) & (values > 0)]
    if len(values):
        axis.set_ylim(max(np.percentile(values, 0.2), values.max() * 10**-decades) / 2, 2 * values.max())
        axis.set_yscale("log")
        low, high = axis.get_ylim()
        axis.yaxis.set_major_locator(LogLocator(subs=(1.0, 2.0, 5.0) if high < 100 * low else (1.0,), numticks=6))
        axis.yaxis.set_major_formatter("{x:g}")
        axis.minorticks_off()


def legend_above(axis: Any, columns: int, *entries: Any) -> Any:
    place = {"loc": "lower left", "bbox_to_anchor": (0, 1), "borderaxespad": 0, "frameon": False}
    return axis.legend(*entries, ncol=columns, fontsize="small", **place)


def is_report(path: Path) -> bool:
    """One that a `Report` wrote."""
    try:
        with path.open("rb") as file:
            file.seek(-100, io.SEEK_END)
            return _FOOTER.encode() in file.read()
    except OSError:
        return False


class Report:
    def __init__(self, title: str, *verdicts: Sequence[str]) -> None:
        """Each verdict that has lines gets a box, with the first in bold."""
        self._title = escape(title)
        self._parts: list[str] = []
        for lines in filter(None, verdicts):
            self._parts += ['<section class="verdict">', *(f"<p>{escape(line)}</p>" for line in lines), "</section>"]

    def heading(self, text: str) -> None:
        self._parts.append(f"<h2>{escape(text)}</h2>")

    def paragraph(self, text: str) -> None:
        self._parts.append(f"<p>{escape(text)}</p>")

    def items(self, texts: Iterable[str]) -> None:
        self._parts.append(f"<ul>{''.join(f'<li>{escape(text)}</li>' for text in texts)}</ul>")

    def table(self, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
        lines = ["".join(f"<th>{escape(cell)}</th>" for cell in header)]
        lines += ["".join(f"<td>{escape(str(cell))}</td>" for cell in row) for row in rows]
        self._parts.append(f'<div class="table"><table>{"".join(f"<tr>{line}</tr>" for line in lines)}</table></div>')

    def figure(self, figure: Figure, caption: str) -> None:
        picture = io.BytesIO()
        figure.set_dpi(130)
        FigureCanvasAgg(figure).print_png(picture, metadata={"Software": None})  # `savefig` would draw it twice
        source, text = base64.b64encode(picture.getvalue()).decode(), escape(caption)
        self._parts.append(
            f'<figure><img alt="{text}" src="data:image/png;base64,{source}"><figcaption>{text}</figcaption></figure>'
        )

    def write(self, path: Path) -> None:
        policy = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
        lines = [
            '<!doctype html><html lang="en"><head><meta charset="utf-8">',
            f'<meta http-equiv="Content-Security-Policy" content="{policy}">',
            '<meta name="viewport" content="width=device-width, initial-scale=1">',
            f"<title>{self._title}</title><style>{_STYLE}</style></head><body><h1>{self._title}</h1>",
            *self._parts,
            f"{_FOOTER}{__version__}</footer></body></html>\n",
        ]
        path.write_text("\n".join(lines), encoding="utf-8", errors="replace")
