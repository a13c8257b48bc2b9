"""Logs an outage, the loss of the attitude, and the recovery from either."""

import logging
import math

import numpy as np

from ..estimation.estimate import Estimate
from ..estimation.pipeline import Pipeline
from ..estimation.status import TRUSTED

log = logging.getLogger(__name__)

_START_NS = 2_000_000_000  # to be lost for so long after a start is normal
_INTERVAL_NS = 1_000_000_000  # between two lines, so that an input that comes and goes does not flood the log


class OutageLog:
    def __init__(self, estimator: Pipeline) -> None:
        self._estimator, self._start_ns = estimator, estimator.timeline.start_ns
        self._told: tuple[bool, list[str]] = False, []  # whether it is lost, and the silent inputs
        self._since_ns = self._told_ns = 0
        self._was_found = False

    def note(self, estimate: Estimate) -> None:
        now_ns, start_ns, lost = estimate.stamp_ns, self._estimator.timeline.start_ns, estimate.status == "lost"
        if start_ns != self._start_ns:
            self._start_ns, self._told, self._told_ns, self._was_found = start_ns, (False, []), 0, False
        self._was_found |= not lost
        is_early = now_ns <= (start_ns or 0) + _START_NS
        is_starting = is_early and not self._was_found
        if is_starting or abs(now_ns - self._told_ns) < _INTERVAL_NS:  # the output's stamps can go back
            return
        silent = [] if estimate.status == "ok" else self._estimator.stale(now_ns)
        if (lost, silent) == self._told or (is_early and lost and not silent):  # a start may set the tilt twice
            return
        if not any(self._told):
            self._since_ns = now_ns
        self._told, self._told_ns = (lost, silent), now_ns
        std = math.degrees(math.sqrt(np.trace(estimate.covariance[:3, :3])))
        outage = f"an outage of {', '.join(silent)}"
        known = f"the attitude is known to {std:.2f}°"
        if lost:
            log.warning("lost%s: the attitude is unsure by %.0f°; do not use it", f" in {outage}" * bool(silent), std)
        elif estimate.status not in TRUSTED:
            heard = f"through {outage}" if silent else "though every input is heard"
            log.warning("%s %s; the attitude may be off by more than its %.2f°", estimate.status, heard, std)
        elif silent:
            log.warning("%s through %s; %s", estimate.status, outage, known)
        else:
            seconds = 1e-9 * max(now_ns - self._since_ns, 0)
            log.info("recovered after %.1f s: every input is heard, and %s", seconds, known)
