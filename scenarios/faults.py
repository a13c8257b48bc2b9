"""Seeded faults between a simulated robot and the estimator: one at a time, with quiet between them."""

import heapq
import itertools
import math
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from cotangent_estimator.simulation.world import Event

SECOND = 1_000_000_000
RECOVERY_NS = 5 * SECOND  # after a fault's end, when the estimate must be honest again
KINDS = ("nan", "huge", "outage", "burst", "repeats", "disorder", "stray", "jump", "restart", "reset")

ROBOT: dict[str, Any] = {
    "body": {"inertia": [2.0, 0.1, 0.2, 0.1, 1.5, -0.1, 0.2, -0.1, 1.2], "damping": 0.3, "torque_noise": 0.02},
    "sensors": ["gyro", "tracker"],
    "gyro": {"kind": "gyro", "topic": "imu", "noise": 0.005},
    "tracker": {"kind": "attitude", "topic": "tracker", "noise": 0.01},
    "simulation": {"rate": 50.0, "profile": "steps", "torque": [1.0, 0.8, 1.2], "tracker": {"rate": 10.0}},
}


class Fault(NamedTuple):
    kind: str
    victims: tuple[str, ...]
    start_ns: int
    end_ns: int


class Faults:
    """Times are on the simulation's clock. The robot's own is `shift_ns` ahead of it, and that is what jumps.

    The caller carries out a "reset", and may add to a "restart" by making the victims' publishers anew.
    """

    def __init__(self, seed: int, inputs: Sequence[str], start_ns: int) -> None:
        self._random, self._inputs = np.random.default_rng(seed), tuple(inputs)
        self._delayed: list[tuple[int, int, Event]] = []
        self._order = itertools.count()
        self._kinds: list[str] = []
        self.shift_ns = 0
        self._begun = False
        self.fault = self._plan(start_ns + RECOVERY_NS)

    def _plan(self, start_ns: int) -> Fault:
        self._kinds = self._kinds or list(self._random.permutation(KINDS))  # so that a short run has them all
        kind, everything = str(self._kinds.pop()), self._random.random() < 0.3
        victims = self._inputs if everything else (str(self._random.choice(self._inputs)),)
        length = 0.0 if kind in ("jump", "reset") else self._random.uniform(0.1, 6.0 if kind == "outage" else 2.5)
        return Fault(kind, victims, start_ns, start_ns + round(1e9 * length))

    def begins(self, now_ns: int) -> bool:
        """True once, when the present fault starts. Call it before `pass_on`."""
        if self._begun or now_ns < self.fault.start_ns:
            return False
        self._begun = True
        if self.fault.kind == "jump":
            forward = self.shift_ns <= 0 and self._random.random() < 0.5
            years = 6 * 365 * 86_400 * SECOND
            self.shift_ns += (
                years if forward else -years if self.shift_ns > 0 else -int(self._random.uniform(3, 60) * 1e9)
            )
        return True

    def is_due(self, now_ns: int) -> bool:
        """The present fault has been over for long enough. Judge the estimate, then call `move_on`."""
        return now_ns >= self.fault.end_ns + RECOVERY_NS

    def move_on(self, now_ns: int) -> None:
        self.fault, self._begun = self._plan(now_ns + round(self._random.uniform(0.1, 2.0) * 1e9)), False

    def pass_on(self, events: Iterable[Event], now_ns: int) -> list[Event]:
        """What reaches the estimator now, stamped by the robot's clock."""
        fault, arrived = self.fault, []
        for event in events:
            shifted = event._replace(stamp_ns=event.stamp_ns + self.shift_ns) if self.shift_ns else event
            if fault.start_ns <= now_ns < fault.end_ns and event.name in fault.victims:
                for due_ns, spoilt in self._spoil(shifted, now_ns):
                    heapq.heappush(self._delayed, (due_ns, next(self._order), spoilt))
            else:
                arrived.append(shifted)
        released = []
        while self._delayed and self._delayed[0][0] <= now_ns:
            released.append(heapq.heappop(self._delayed)[2])
        return released + arrived

    def _spoil(self, event: Event, now_ns: int) -> list[tuple[int, Event]]:
        kind, random = self.fault.kind, self._random
        if kind in ("nan", "huge") and random.random() < 0.5:
            values = list(event.values)
            choices = (math.nan, math.inf, -math.inf) if kind == "nan" else (1e2, -9e2, 1e4, -1e9, 1e30, 1e308)
            values[random.integers(len(values))] = float(random.choice(choices))
            return [(now_ns, event._replace(values=values))]
        if kind == "outage":
            return []
        if kind == "burst":
            return [(self.fault.end_ns, event)]
        if kind in ("repeats", "disorder"):
            late = min(now_ns + round(random.uniform(0, 0.4) * 1e9), self.fault.end_ns), event
            return [late] if kind == "disorder" else [(now_ns, event), (now_ns, event), late]
        if kind == "stray" and random.random() < 0.05:
            return [(now_ns, event._replace(stamp_ns=event.stamp_ns + int(random.choice([-1e4, -20, 20, 1e7]) * 1e9)))]
        if kind == "restart":  # silence, and then a moment before the new process has the time
            return [(now_ns, event._replace(stamp_ns=0))] if now_ns > self.fault.end_ns - SECOND // 10 else []
        return [(now_ns, event)]
