"""What a diagnosis gives."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

BODY = "body"  # takes the place of an input, where the fault is in the body's own parameters
UNKNOWN = "unknown"


@dataclass(frozen=True, eq=False)  # a value may be an array, which has no one truth value
class Finding:
    input: str
    cause: str  # one word: docs/faults.md lists them
    says: str  # what was seen, as a clause
    key: str = ""  # of the parameter that cures it
    value: Any = None  # to write there, if the data give one
    advice: str = ""  # a sentence, where no parameter does
    rivals: tuple["Finding", ...] = ()  # that fit the data as well
    is_unusual: bool = False  # it comes after a rival that fits as well
    may_pass: bool = False  # the surroundings can do the same for a while, with no fault of the input

    @property
    def has_line(self) -> bool:
        return any(own.value is not None for own in (self, *self.rivals))

    @property
    def cure(self) -> str:
        if self.value is not None:
            return f"Write `{self.key}: {as_yaml(self.value)}`. {self.advice}".strip()
        return self.advice

    @property
    def text(self) -> str:
        rivals = (f" The data cannot tell that from this: {rival.text}" for rival in self.rivals)
        return f"{self.input}: {self.says}. {self.cure}".strip() + "".join(rivals)

    def without_line(self, why: str) -> "Finding":
        rivals = tuple(replace(rival, key="", value=None, advice="") for rival in self.rivals)
        return replace(self, key="", value=None, advice=why, rivals=rivals)

    def passing(self) -> "Finding":
        """As it reads where the same input was sound in another stretch of the run."""
        if lasting := [own for own in (self, *self.rivals) if not own.may_pass]:
            finding = replace(lasting[0], rivals=tuple(lasting[1:]))
            return finding.without_line("That is so only in a part of the run, so no parameter cures it.")
        if self.input == BODY:  # its inertia was right, so a torque is as likely to be wrong
            return Finding("torque", UNKNOWN, "the body does not move as the model says, in a part of the run")
        return Finding(self.input, UNKNOWN, f"{self.says}, but only in a part of the run")

    def summary(self) -> dict[str, Any]:
        return {"input": self.input, "cause": self.cause, "parameter": self.key or None, "text": self.text}


def as_yaml(value: ArrayLike) -> str:
    """Each number has a point, or ROS would read an integer or a text."""
    if isinstance(value, str):
        return value
    numbers = np.ravel(value)
    texts = [
        np.format_float_scientific(x, 3, trim="0") if x and not 1e-3 <= abs(x) < 1e5 else repr(float(f"{x:.4g}") + 0.0)
        for x in np.where(abs(numbers) < 1e-4 * abs(numbers).max(), 0.0, numbers)
    ]
    return texts[0] if len(texts) == 1 else f"[{', '.join(texts)}]"
