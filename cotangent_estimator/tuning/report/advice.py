"""Picks the one motion that would help most, from what a recording did not reveal."""

import re
from collections.abc import Sequence

# By how much an outage suffers without the value. What is not here takes no motion, or hardly counts.
_RANKS = (
    r"torque\.scale",
    r"torque\.delay|wheels\.",
    r"body\.inertia (xx|yy|zz)(?!.*size)",  # the rates do not depend on the body's size
    r"body\.righting [xyz]",  # without axes, it is a sensor that is missing
    r"\w+\.mount$",
    r"body\.damping",
    r"body\.inertia (xy|xz|yz)",
    r"(body|torque)\.(?!inertia|righting|lag|disturbance|\w*noise)",
)
_LIVELY = "command sharp, varied steps about each axis for a minute, as hard as the body will ever move"


def split(unrevealed: str) -> tuple[str, str]:
    """Into the values, and what would reveal them."""
    values, _, cure = unrevealed.partition(": ")
    return values, cure


def best_motion(unrevealed: Sequence[str], lacks_dynamics: bool) -> str:
    if lacks_dynamics:
        return f"What would help most: {_LIVELY}."
    for rank in _RANKS:
        for values, cure in map(split, unrevealed):
            if re.match(rank, values):
                return f"What would help most, to reveal {values}: {cure}."
    return "No further motion is called for."
