"""An input's usual period, and how long a silence of it may last."""

from ..core.jit import kernel


@kernel
def next_period_ns(period_ns: float, gap_ns: int) -> float:
    """An outage must not pass for a slower rate, so one gap moves the period only so far. 0 is unknown."""
    longest_ns = 10.0 * period_ns
    return period_ns + 0.1 * ((gap_ns if gap_ns < longest_ns else longest_ns) - period_ns) if period_ns else gap_ns


@kernel
def patience_ns(period_ns: float) -> float:
    return max(4.0 * period_ns, 0.3e9) if period_ns else 2e9
