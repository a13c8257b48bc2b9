"""What tuning found, value by value: the new parameters, and the lines that explain them."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from ..parameters.config import Config, parse
from .dynamics.terms import Verdict

AXES = ("x", "y", "z")


class Line(NamedTuple):
    label: str
    before: float | None
    after: float
    std: float  # the 95% interval is ± twice this; NaN where there is none


def _rounded(value: Any, given: Any) -> Any:
    """To 6 digits, but for the numbers that the user gave."""
    if value is None or isinstance(value, str):
        return value
    short = np.vectorize(lambda number: float(f"{number:.6g}"))(value)
    return np.where(np.isin(value, [] if given is None else given), value, short) + 0.0


@dataclass
class Findings:
    changes: dict[str, Any] = field(default_factory=dict)
    lines: list[Line] = field(default_factory=list)
    unrevealed: list[str] = field(default_factory=list)  # each with the motion that would reveal it
    notes: list[str] = field(default_factory=list)
    verdicts: dict[str, Verdict] = field(default_factory=dict)  # on the terms of the physics that were tried
    barred: frozenset[str] = frozenset()  # axes that the body cannot turn about, so that no motion is asked for

    @classmethod
    def of(cls, *parts: "Findings") -> "Findings":
        whole = cls()
        for part in parts:
            whole.changes |= part.changes
            whole.lines += part.lines
            whole.unrevealed += part.unrevealed
            whole.notes += part.notes
            whole.verdicts |= part.verdicts
        return whole

    def applied(self, guess: Config) -> Config:
        """The new numbers rounded, so that what is scored is what is written. None takes a key out."""
        new = {key: _rounded(value, guess.given.get(key)) for key, value in self.changes.items()}
        return parse({key: value for key, value in (guess.given | new).items() if value is not None})

    def add(self, key: str, parts: Any, before: Any, after: Any, stds: Any, shown: Any = True, cure: str = "") -> None:
        """Lines for the parts of one key that are `shown`, and one remark on the rest."""
        columns = [np.broadcast_to(np.array(column, object), len(parts)) for column in (before, after, stds, shown)]
        hidden = []
        for part, old, new, std, is_shown in zip(parts, *columns, strict=True):
            if is_shown:
                self.lines.append(Line(f"{key} {part}".strip(), old, float(new), float(std)))
            elif part not in self.barred:
                hidden.append(part)
        if hidden:
            self.unrevealed.append(f"{key} {', '.join(hidden)}".strip() + f": {cure.format(', '.join(hidden))}")
