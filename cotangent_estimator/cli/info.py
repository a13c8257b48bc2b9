"""`cotangent info`."""

import json
from argparse import Namespace
from typing import Any

from ..info.describe import describe
from ..io.recording import open_recording
from .console import printable, progress_bar

_HEADINGS = ("topic", "type", "count", "rate", "gaps", "offset", "could be")
_RIGHT = ("count", "rate", "offset")


def _span(seconds: float) -> str:
    if abs(seconds) < 0.9995:
        return f"{1000 * seconds:.3g} ms"
    return f"{seconds:.3g} s" if abs(seconds) < 100 else f"{seconds:.0f} s"


def _cells(name: str, topic: dict[str, Any]) -> list[str]:
    gaps = [f"{topic['gaps']}, up to {_span(topic['longest_gap'])}"] if topic["gaps"] else []
    if topic["backward"]:
        gaps.append(f"{topic['backward']} back in time")
    uses = [f"{kind} ({field})" if field else kind for kind, field in topic["inputs"].items()]
    if topic["undecodable"]:
        uses.append(f"[{topic['undecodable']} cannot be decoded]")
    return [
        printable(name),
        printable(topic["type"]),
        str(topic["count"]),
        "" if topic["rate"] is None else f"{topic['rate']:.4g} Hz",
        "; ".join(gaps),
        "" if topic["offset"] is None else _span(topic["offset"]),
        ", ".join(uses),
    ]


def _table(info: dict[str, Any]) -> str:
    lines = [f"{info['count']} messages on {len(info['topics'])} topics, over {info['duration']:.1f} s"]
    if info["topics"]:
        rows = [list(_HEADINGS), *([cell or "-" for cell in _cells(*item)] for item in info["topics"].items())]
        styles = [
            f"{'>' if heading in _RIGHT else '<'}{max(map(len, column))}"
            for heading, column in zip(_HEADINGS, zip(*rows, strict=True), strict=True)
        ]
        lines += ["", *("  ".join(map(format, row, styles)).rstrip() for row in rows)]
    if info["unread"]:
        lines += ["", *(printable(f"{name}: {why}") for name, why in info["unread"].items())]
    return "\n".join(lines)


def run(arguments: Namespace) -> None:
    with progress_bar("reading") as progress, open_recording(arguments.recording) as recording:
        info = describe(recording, progress)
    print(json.dumps(info, indent=2, allow_nan=False) if arguments.json else _table(info))
