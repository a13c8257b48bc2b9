"""Keeps a sensor to the messages of one frame, where several devices share its topic."""

import logging
from collections.abc import Callable
from operator import attrgetter
from typing import Any

from . import flat
from .fields import Wire, covariance_getter, own_frame_field

log = logging.getLogger(__name__)

MOST_FRAMES = 16  # of one topic that are told apart
_PATIENCE = 200  # messages of other frames, after which a given one seems not to come


def frame_getter(wire: Wire, first: Any) -> Callable[[Any], str]:
    """Gives a message's frame as it is written; "" for a type that names none."""
    field = own_frame_field(wire, flat.nested(first))
    return attrgetter("frame_id" if flat.is_flat(first) else field) if field else lambda message: ""


def absence_test(wire: Wire, first: Any) -> Callable[[Any], bool]:
    """Tells if a message marks this input as absent. Its frame is then another sensor's."""
    get_covariance = covariance_getter(wire, flat.nested(first))
    if get_covariance is None:
        return lambda message: False
    get_covariance = flat.numbers_getter(get_covariance, first)
    return lambda message: get_covariance(message)[0] == -1


class FramePicker:
    """Takes the given frame, or else the first that has a name."""

    def __init__(self, wire: Wire, first: Any, given: str | None, choose: Callable[[str], str] | None) -> None:
        """`choose` gets each named frame once, and gives the one to take."""
        self._wire, self._choose, self._is_absent = wire, choose, absence_test(wire, first)
        self._wanted, self._is_given = (given or "").lstrip("/"), bool(given)
        self._heard: list[str] = []
        self._passed = 0
        self.written: str | None = None  # a message whose frame is written so needs no further look

    def takes(self, frame: str, message: Any) -> bool:
        if self._is_absent(message):
            return True
        name, wire = frame.lstrip("/"), self._wire
        if name and name not in self._heard and len(self._heard) < MOST_FRAMES:
            self._heard.append(name)
            if self._choose:
                self._wanted = self._choose(name)
        self._wanted = self._wanted or name
        if name == self._wanted:
            self.written = frame
            return True
        self._passed += 1
        if self._passed == 1 and not self._is_given:
            log.warning(
                "%s: %s also has messages of the frame %r, which are left out; %r is used. To choose, set %s",
                wire.name, wire.topic, name, self._wanted, wire.key("frame"),
            )  # fmt: skip
        elif self._passed == _PATIENCE and self.written is None:
            log.warning(
                "%s: no message on %s has the frame %r, so none is used; they have %s",
                wire.key("frame"), wire.topic, self._wanted, ", ".join(self._heard) or "none",
            )  # fmt: skip
        return False
