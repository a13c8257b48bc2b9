"""Logs an outage, the loss of the attitude, and the recovery from either."""

import logging
import math

import numpy as np

from ..estimation.estimate import Estimate
from ..estimation.pipeline import Pipeline

log = logging.getLogger(__name__)

_START_NS = 2_000_000_000  # to be lost for so long after a start is normal
_INTERVAL_NS = 1_000_000_000  # between two lines, so that an input that comes and goes does not flood the log


class OutageLog:
    def __init__(self, estimator: Pipeline) -> None:
        self._estimator, self._start_ns = estimator, estimator.timeline.start_ns
        self._told: tuple[bool, list[str]] = False, []  # whether it is lost, and the silent inputs
        self._since_ns = self._next_ns = 0
        self._was_found = False

    def note(self, estimate: Estimate) -> None:
        now_ns, start_ns, lost = estimate.stamp_ns, self._estimator.timeline.start_ns, estimate.status == "lost"
        if start_ns != self._start_ns:
            self._start_ns, self._told, self._next_ns, self._was_found = start_ns, (False, []), 0, False
        self._was_found |= not lost
        if now_ns < self._next_ns or not (self._was_found or now_ns > (start_ns or 0) + _START_NS):
            return
        silent = [] if estimate.status == "ok" else self._estimator.stale(now_ns)
        if (lost, silent) == self._told:
            return
        if not any(self._told):
            self._since_ns = now_ns
        self._told, self._next_ns = (lost, silent), now_ns + _INTERVAL_NS
        std = math.degrees(math.sqrt(np.trace(estimate.covariance[:3, :3])))
        outage = f"an outage of {', '.join(silent)}"
        if lost:
            log.warning("lost%s: the attitude is unsure by %.0f°; do not use it", f" in {outage}" * bool(silent), std)
        elif silent:
            log.warning("%s through %s; the attitude is known to %.2f°", estimate.status, outage, std)
        else:
            seconds = 1e-9 * (now_ns - self._since_ns)
            log.info("recovered after %.1f s: every input is heard, and the attitude is known to %.2f°", seconds, std)
