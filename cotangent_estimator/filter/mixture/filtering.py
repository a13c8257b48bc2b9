"""The mixture around the filter: each component is a whole filter's memory, and samples weigh the components.

These three take the places of the Filter's `pass_time`, `apply_event` and `summarise`. Between their calls the
filter's own memory is the lead's: see `leading`.
"""

from ...core.algebra import Array, copy_into
from ...core.gaussian import is_sound, set_chart
from ...core.jit import inlined, kernel
from ...core.record import call
from ..monitor.recovery import rate_is_live
from ..prediction.commands import applied_torque
from ..prediction.predict import STRIDE_NS
from ..prediction.surroundings import surround
from ..records import FIRST_SENSOR, SET_ATTITUDE, Filter, Sensor, Summary
from .closure import close_round, pace_of
from .components import component, drop_below, heaviest, lend_frame, take_frame
from .lifetime import (
    change_charts,
    collapse,
    consider,
    end_mixture,
    load_component,
    one_will_do,
    set_lead_aside,
    take_lead_back,
)
from .merging import NEGLIGIBLE, reduce
from .rounds import ends_round, next_round, parts_of
from .splitting import split
from .weighing import weigh

_MOST_BLIND_ROUNDS = 2000  # about a hundred turns. The mixture has long been steady then
_WORTH_A_ROUND = 0.1  # rad, before a sample


@inlined
def _keep_sound(f: Filter) -> None:
    """Drop the components of no weight. If that is all of them, the filter goes on with the lead by itself."""
    if component(f.mixture, heaviest(f.mixture)).weight > 0.0:
        drop_below(f.mixture, NEGLIGIBLE)
    else:
        f.mixture.count = 0


@kernel
def _round(f: Filter, span_ns: int, is_ending: bool) -> None:
    belief, mixture = f.belief, f.mixture
    belief.work.is_component = mixture.count > 1
    for k in range(mixture.count):
        own = component(mixture, k)
        load_component(f, own)
        lend_frame(mixture, own, belief)
        call(f.pass_one, f, span_ns)
        if is_ending and not belief.lost:
            if f.surroundings.acts:
                surround(f, f.clock.now)
            set_chart(belief, False)
            close_round(mixture, own, belief, f.dynamics, applied_torque(f.commands))
        take_frame(mixture, own, belief)
        copy_into(own.numbers, f.memory)
        own.pace, own.weight = pace_of(belief, f.dynamics), own.weight * (is_sound(belief) and not belief.lost)
    _keep_sound(f)
    if is_ending and mixture.count:
        next_round(mixture)
        change_charts(f, True)
        if split(mixture):
            reduce(mixture)
        change_charts(f, False)


@kernel
def _resume(f: Filter, is_changed: bool) -> None:
    """After any work on the components."""
    mixture = f.mixture
    is_over = mixture.count > 0 and mixture.blind_rounds > _MOST_BLIND_ROUNDS
    if mixture.count == 1:
        load_component(f, component(mixture, 0))
        is_over |= one_will_do(f, mixture.free_axis)
    take_lead_back(f, is_changed)
    if is_over:
        end_mixture(f)


@inlined
def _pass_stride(f: Filter, span_ns: int) -> None:
    mixture = f.mixture
    call(f.pass_one, f, span_ns)
    if f.trust.rate_unknown:  # the motion was too wild to integrate
        mixture.count = 0
        return
    set_lead_aside(f)
    while span_ns > 0 and mixture.count:
        part_ns = max(1, int(span_ns / parts_of(mixture, 1e-9 * span_ns)))
        _round(f, part_ns, ends_round(mixture, 1e-9 * part_ns))
        span_ns -= part_ns
    _resume(f, False)


def predict_all(f: Filter, span_ns: int) -> None:
    if span_ns <= 0:
        call(f.pass_one, f, span_ns)
    while span_ns > 0:
        if f.mixture.count:
            _pass_stride(f, min(span_ns, STRIDE_NS))
        else:
            call(f.pass_one, f, min(span_ns, STRIDE_NS))
        span_ns -= STRIDE_NS
        if not (f.mixture.count or rate_is_live(f)):
            consider(f)


@inlined
def _tell_all(f: Filter, commands: Array) -> None:
    """Of an event that is no sensor's."""
    mixture = f.mixture
    set_lead_aside(f)
    f.belief.work.is_component = mixture.count > 1
    for k in range(mixture.count):
        own = component(mixture, k)
        load_component(f, own)
        call(f.apply_one, f, commands)
        copy_into(own.numbers, f.memory)
    _resume(f, False)


@inlined
def _sense_with_all(f: Filter, sensor: Sensor, commands: Array) -> bool:
    """False if no component was left to take the sample."""
    set_lead_aside(f)
    if f.mixture.turned > _WORTH_A_ROUND:
        _round(f, 0, True)
    is_taken = f.mixture.count > 0
    _resume(f, is_taken and weigh(f, sensor, commands))
    return is_taken


def apply_event(f: Filter, commands: Array) -> None:
    source, is_taken = f.event.source, False
    if f.mixture.count:
        sensor = Sensor(f.sensors, max(0, source - FIRST_SENSOR))
        if source < SET_ATTITUDE:
            _tell_all(f, commands)
        elif source == SET_ATTITUDE or sensor.is_averaged:
            end_mixture(f)  # an accelerometer's and a compass's policies find the tilt and the heading from any spread
        else:
            is_taken = _sense_with_all(f, sensor, commands)
    if not is_taken:
        call(f.apply_one, f, commands)
    if source >= FIRST_SENSOR and not (f.mixture.count or rate_is_live(f)):
        consider(f)


def summarise(f: Filter, numbers: Array) -> None:
    """It spoils the components, so the caller loads a state again before it goes on."""
    count = f.mixture.count
    weight = collapse(f) if count else 1.0
    call(f.summarise_one, f, numbers)
    Summary(numbers).components, Summary(numbers).cluster_weight = max(1, count), weight
