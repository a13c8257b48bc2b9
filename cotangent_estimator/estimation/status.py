"""The status of an estimate."""

from typing import Any

STATUSES = ("ok", "coasting", "degraded", "lost")  # from the best to the worst
OK, COASTING, DEGRADED, LOST = range(4)
TRUSTED = STATUSES[:DEGRADED]  # these vouch for the covariance


def status_index(lost: Any, troubled: Any, unresolved: Any, silent: Any) -> Any:
    """For booleans, or arrays of them. The first three are a Summary's, and `silent` says that an input is overdue."""
    degraded = lost | troubled | (silent & unresolved)
    return 1 * (degraded | silent) + 1 * degraded + 1 * lost
