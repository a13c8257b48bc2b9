"""The mixture around the filter: each component is a whole filter's memory, and samples weigh the components.

These three take the places of the Filter's `pass_time`, `apply_event` and `summarise`. Between their calls the
filter's own memory is the lead's: see `leading`.
"""

from ...core.algebra import Array
from ...core.errors import Interrupted
from ...core.jit import inlined, kernel
from ...core.record import address_of, call, call_python
from ..monitor.recovery import rate_is_live
from ..prediction.predict import STRIDE_NS
from ..records import FIRST_SENSOR, Filter, Summary
from .lifetime import needs_mixture
from .tasks import APPLY, BEGIN, COLLAPSE, PASS, perform


def load_tasks(f: Filter) -> None:
    """Runs in Python. They are a third of all the code, and most recordings never need them."""
    f.perform, f.has_tasks = address_of(perform), True  # type: ignore[assignment]


@inlined
def _perform(f: Filter, task: int, span_ns: int, commands: Array) -> float:
    if not f.has_tasks:
        call_python(f.load_tasks, f)
    if not f.has_tasks:
        raise Interrupted
    return call(f.perform, f, task, span_ns, commands)


@kernel
def _consider(f: Filter) -> None:
    """Under a gyro one Gaussian will do: nothing then bends the attitude's error."""
    if not (f.mixture.count or rate_is_live(f)) and needs_mixture(f):
        _perform(f, BEGIN, 0, f.event_numbers)


def predict_all(f: Filter, span_ns: int) -> None:
    if span_ns <= 0:
        call(f.pass_one, f, span_ns)
    while span_ns > 0:
        if f.mixture.count:
            _perform(f, PASS, min(span_ns, STRIDE_NS), f.event_numbers)
        else:
            call(f.pass_one, f, min(span_ns, STRIDE_NS))
        span_ns -= STRIDE_NS
        _consider(f)


def apply_event(f: Filter, commands: Array) -> None:
    source = f.event.source
    if not (f.mixture.count and _perform(f, APPLY, 0, commands)):
        call(f.apply_one, f, commands)
    if source >= FIRST_SENSOR:
        _consider(f)


def summarise(f: Filter, numbers: Array) -> None:
    """It spoils the components, so the caller loads a state again before it goes on."""
    count = f.mixture.count
    weight = _perform(f, COLLAPSE, 0, numbers) if count else 1.0
    call(f.summarise_one, f, numbers)
    Summary(numbers).components, Summary(numbers).cluster_weight = max(1, count), weight
