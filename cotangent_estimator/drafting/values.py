"""The values of a parameter file as it is drafted, with their comments and the notes to the user."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation

from ..core.algebra import Array
from ..parameters.config import Config, parse


@dataclass
class Draft:
    given: Mapping[str, Any]  # the user's own values, which settle choices
    to_tune: bool  # it leaves out what stands for a model
    values: dict[str, Any] = field(default_factory=dict)
    comments: dict[str, str] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)  # what was chosen, and what was left out
    may_be_calibrated: bool = False  # the commands' type says N m, and a first fit does not refute that
    fields: tuple[Array, Array] | None = None  # the compass's readings with and without an iron that was fitted
    messages: int = 0  # on the topics that it takes

    def put(self, key: str, value: Any, comment: str = "") -> None:
        if isinstance(value, np.ndarray | float):
            value = [float(f"{number:.6g}") for number in np.ravel(value)]
            value = value[0] if len(value) == 1 else value
        self.values[key], self.comments[key] = value, comment

    def put_all(self, values: Mapping[str, tuple[Any, str]]) -> None:
        for key, (value, comment) in values.items():
            self.put(key, value, comment)

    def leave_out(self, name: str) -> None:
        self.values = {key: value for key, value in self.values.items() if not key.startswith(f"{name}.")}
        self.values["sensors"].remove(name)

    def config(self) -> Config:
        """Of the sensors so far. The user's other values may need what is still to come."""
        own = tuple(f"{name}." for name in self.values["sensors"])
        given = {key: value for key, value in self.given.items() if key.startswith(own) or key == "body_frame"}
        return parse(self.values | given)

    def to_body(self, name: str) -> Rotation:
        return Rotation.from_quat(self.config().sensors[name].to_body_xyzw())
