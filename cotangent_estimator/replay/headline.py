"""What a replay with `--hide` says first."""

from collections.abc import Mapping, Sequence
from typing import Any

from ..evaluation.outage_table import headline_of
from .hiding import Outage


def _rehearsed_table(summary: Mapping[str, Any], outages: Sequence[Outage]) -> Mapping[str, Any] | None:
    """The largest set of hidden sensors, with as few as can be that the recording itself lacks."""
    hidden = {name for outage in outages if outage.placed.ends_ns for name in outage.inputs}
    tables = [table for table in summary.get("outages", []) if hidden.intersection(table["sensors"])]
    return min(tables, key=lambda table: len(set(table["sensors"]) - hidden), default=None)


def replay_headline(summary: Mapping[str, Any], outages: Sequence[Outage]) -> list[str]:
    """Empty if no sensor was hidden."""
    table = _rehearsed_table(summary, outages)
    lines = headline_of(table) if table else []
    if lines and (name := summary.get("hidden_tracker")):
        lines.append(
            f"The recording has no truth, so errors are against the hidden samples of {name}, with their noise."
        )
    return lines
