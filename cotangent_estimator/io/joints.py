"""Tells the wheels' messages from those of other joints, which usually share `/joint_states` with them."""

import logging
import re
from typing import Any

from .fields import Wire

log = logging.getLogger(__name__)

OTHERS = "others"  # not the wheels' message, and so not counted
_MEMORY_NS = 2_000_000_000  # for which a set of joints counts as present
_MAX_SETS = 64
_WHEEL = re.compile(r"wheel|(?<![a-z])rw(?![a-z]{2})", re.IGNORECASE)


class JointSorter:
    def __init__(self, wire: Wire, wheels: int) -> None:
        self._wire, self._wheels, self._joints = wire, wheels, frozenset(wire.joints)
        self._heard_ns: dict[frozenset[str], int] = {}  # each set of joints that could be the wheels
        self._ours_ns: int | None = None  # when the wheels were last heard, or else the first message
        self._told: set[str] = set()

    def reason(self, message: Any, received_ns: int) -> str | None:
        """None for a message to read the speeds from. Otherwise OTHERS, or why it is dropped."""
        names = frozenset(getattr(message, "name", ()))
        if self._ours_ns is None:
            self._ours_ns = received_ns
        if self._joints:
            is_ours = not names.isdisjoint(self._joints)
        else:
            is_ours = len(names) in (0, self._wheels)
            if names and is_ours:
                rivals = self._likeliest(names, received_ns)
                if names not in rivals:
                    return OTHERS
                if len(rivals) > 1:
                    listed = " and ".join(str(sorted(rival)) for rival in rivals[:2])
                    return self._tell("ambiguous_joints", f"has both {listed}; name the wheels in wheels.joints")
        if is_ours:
            self._ours_ns = received_ns
        elif abs(received_ns - self._ours_ns) <= _MEMORY_NS:
            return OTHERS
        elif self._joints:
            return self._tell("missing_joint", f"has {sorted(names)}, but not the wheels; check wheels.joints")
        if not len(message.velocity):
            return self._tell("no_velocity", "has an empty `velocity`; its publisher must give the speeds, in rad/s")
        return None

    def _likeliest(self, names: frozenset[str], received_ns: int) -> list[frozenset[str]]:
        """Of the sets that are present and of the right size: those that are named as wheels, or else all."""
        recent = [item for item in self._heard_ns.items() if abs(received_ns - item[1]) <= _MEMORY_NS]
        self._heard_ns = {**dict(recent[-_MAX_SETS:]), names: received_ns}
        present = list(self._heard_ns)
        if len(present) == 1:
            return present
        return [joints for joints in present if all(map(_WHEEL.search, joints))] or present

    def _tell(self, reason: str, text: str) -> str:
        if reason not in self._told:
            self._told.add(reason)
            log.warning("%s: %s %s", self._wire.name, self._wire.topic, text)
        return reason
