"""One table of `OutageScore.summary` in words and degrees, for a terminal or a report."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

from .blindness import Blind, headline
from .outages import RECOVERY

_COLUMNS = {
    "attitude_rmse": "error RMS, °",
    "attitude_worst": "worst, °",
    "attitude_std": "predicted σ, °",
    "nees": "mean NEES",
    "held_rmse": "if held, °",
    "coasted_rmse": "if coasting, °",
}
_ALIKE = 1.1  # the ratio of two lengths that count as one


def rounded(value: float | None, scale: float = 1.0) -> str:
    """Three digits, or the whole number."""
    if value is None:
        return "–"
    return f"{scale * value:,.0f}" if 999 < scale * value < 1e9 else f"{scale * value:.3g}"


def in_degrees(angle: float | None) -> str:
    return rounded(angle, math.degrees(1))


def title_of(table: Mapping[str, Any]) -> str:
    names, count = ", ".join(table["sensors"]), table["count"]
    lengths = " to ".join(dict.fromkeys(rounded(table[key]) for key in ("shortest", "longest")))
    subject = f"every sensor ({names})" if table["all_sensors"] else f"{names} alone"
    return f"{count:,} outage{'s' * (count > 1)} of {subject}, {lengths} s long"


def _moments(table: Mapping[str, Any]) -> dict[str, Mapping[str, Any]]:
    moments = {f"{moment['seconds']:g} s": moment for moment in table["after"]}
    moments |= {"at the end": table["end"], f"{RECOVERY:g} s after it": table["recovery"]}
    return {label: moment for label, moment in moments.items() if moment}


def cells_of(table: Mapping[str, Any], others: Mapping[str, Mapping[str, Any]] | None = None) -> list[list[str]]:
    """The header and the rows, without empty columns. `others` has the same outages' tables of other estimators."""
    moments = _moments(table)
    columns = {"into the outage": list(moments), "outages": [f"{moment['count']:,}" for moment in moments.values()]}
    for key, label in _COLUMNS.items():
        if any(moment[key] is not None for moment in moments.values()):
            columns[label] = [(rounded if key == "nees" else in_degrees)(moment[key]) for moment in moments.values()]
    for name, other in (others or {}).items():
        errors = [_moments(other).get(label, {}).get("attitude_rmse") for label in moments]
        if any(error is not None for error in errors):
            columns[f"{name}'s error RMS, °"] = list(map(in_degrees, errors))
    return [list(columns), *map(list, zip(*columns.values(), strict=True))]


def aligned(cells: Sequence[Sequence[str]]) -> list[str]:
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return ["".join(map(str.rjust, row, (2 + width for width in widths))) for row in cells]


def lines_of(table: Mapping[str, Any]) -> list[str]:
    """With the title, in columns."""
    return [f"{title_of(table)}:", *aligned(cells_of(table))]


def points_of(table: Mapping[str, Any]) -> list[Blind]:
    """With the outages' end, if they are of one length that lies past the last mark."""
    moments = {moment["seconds"]: moment for moment in table["after"]}
    lengths = [each["length"] for each in table["each"] if _ALIKE * each["length"] >= table["longest"]]
    are_alike = table["end"] and len(lengths) >= min(table["end"]["count"], len(table["each"]))
    if are_alike and min(lengths) > _ALIKE * max(moments, default=0):
        moments[float(f"{min(lengths):.2g}")] = table["end"]
    keys = "attitude_rmse", "attitude_std", "held_rmse", "coasted_rmse"
    return [
        Blind(length, moment["count"], *(math.nan if moment[key] is None else moment[key] for key in keys))
        for length, moment in moments.items()
    ]


def headline_of(table: Mapping[str, Any]) -> list[str]:
    return headline(points_of(table), () if table["all_sensors"] else table["sensors"])
