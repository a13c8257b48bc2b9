"""Which inputs are stamped by a clock of their own. A lead is a stamp minus its time of receipt, in s."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from ..core.algebra import Array

LONGEST_LATENCY = 10.0  # s: stamps that are older than the others' by less may be true


class Stamps(NamedTuple):
    """Of one topic, in s."""

    received: Array
    leads: Array

    @property
    def stand_still(self) -> bool:
        return bool(np.ptp(self.received + self.leads) < 1e-3 * np.ptp(self.received))


def apart(leads: Mapping[str, float], most: float) -> dict[str, float]:
    """Those that are further than `most` ahead of the clock that is nearest to the receipts, or behind; and how far."""
    common = min(leads.values(), key=abs, default=0.0)
    return {name: lead - common for name, lead in leads.items() if abs(lead - common) > most}


def common_clock(topics: Mapping[str, Stamps]) -> Stamps | None:
    """Of those that run, the nearest to the receipts."""
    running = (own for own in topics.values() if not own.stand_still)
    return min(running, key=lambda own: np.median(abs(own.leads)), default=None)


def of_no_use(topics: Mapping[str, Stamps], history: float) -> dict[str, str]:
    """Why, for each topic whose stamps no latency explains. All may jump, so like moments are compared."""
    common, reasons = common_clock(topics), {}
    for topic, own in topics.items():
        if own.stand_still or not common:
            reasons[topic] = "its stamps stand still"
            continue
        ahead = float(np.median(own.leads - np.interp(own.received, *common)))
        if not -max(history, LONGEST_LATENCY) <= ahead <= history:
            reasons[topic] = on_another_clock(ahead)
    return reasons


def on_another_clock(ahead: float) -> str:
    return f"its stamps are on another clock, {abs(ahead):.1f} s {'ahead of' if ahead > 0 else 'behind'} the others'"
