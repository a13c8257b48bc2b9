"""Says in degrees and seconds how long a vehicle can go blind, beside two guesses that need no model."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

LIMIT = math.radians(10.0)  # of the RMS error, up to which an outage counts as bridged
HOLDING, COASTING = "holding its attitude", "coasting at its last rate"

_CLEARLY = 1.1  # the factor by which a plain guess must be better to be named


class Blind(NamedTuple):
    """The outages of one length. The angles are RMS in rad, and NaN where they are not known."""

    length: float  # s
    number: int
    error: float
    std: float  # the error that the covariance predicts
    held: float
    coasted: float


def _short(value: float) -> str:
    return f"{value:,.0f}" if value >= 10 else np.format_float_positional(value, 2, fractional=False, trim="-")


def _degrees(angle: float) -> str:
    return f"{_short(math.degrees(angle))}°"


def _beside(point: Blind, holding: str, coasting: str) -> str:
    if math.isnan(point.held + point.coasted):
        return ""
    return f", against {_degrees(point.held)} for {holding} and {_degrees(point.coasted)} for {coasting}"


def _beaten(points: Sequence[Blind]) -> list[str]:
    """From which length on a plain guess is better, by the one that is so soonest."""
    firsts = {}
    for name, errors in ((HOLDING, [p.held for p in points]), (COASTING, [p.coasted for p in points])):
        for point, error in zip(points[::-1], errors[::-1], strict=True):
            if not _CLEARLY * error < point.error:
                break
            firsts[name] = point.length
    if not firsts:
        return []
    name = min(firsts, key=firsts.__getitem__)
    return [f"From {_short(firsts[name])} s on, {name} does better than the estimate."]


def headline(points: Sequence[Blind], without: Sequence[str] = ()) -> list[str]:
    """`points` rise in length. `without` names the silent sensors, unless those are all."""
    blind = f"without {', '.join(without)}" if without else "blind"
    if not (scored := [point for point in points if math.isfinite(point.error)]):
        return [
            f"After {_short(last.length)} s {blind}, the filter expects to be {_degrees(last.std)} off (RMS). "
            "Nothing checks that: it takes a truth, or a hidden attitude sensor."
            for last in points[-1:]
        ]
    bridged = next((k for k, point in enumerate(scored) if point.error > LIMIT), len(scored))
    point = scored[max(bridged - 1, 0)]
    length = f"{_short(point.length)} s"
    if not bridged:
        claim = f"is over {_degrees(LIMIT)} off after only {length} {blind}"
    elif bridged == len(scored):
        claim = f"can go {blind} for {length}, the longest that was scored, and stay within {_degrees(LIMIT)} RMS"
    else:
        claim = f"can go {blind} for {length} and stay within {_degrees(LIMIT)} RMS"
    lines = [
        f"This vehicle {claim}.",
        f"After {length} it is {_degrees(point.error)} off (over {point.number:,} outage{'s' * (point.number > 1)})"
        f"{_beside(point, HOLDING, COASTING)}.",
    ]
    for later in scored[max(bridged, 1) :][:1]:
        beside = _beside(later, "holding", "coasting")
        lines.append(f"After {_short(later.length)} s it is {_degrees(later.error)} off{beside}.")
    return lines + _beaten(scored)
