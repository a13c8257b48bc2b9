"""All the work on the components, behind one function, so that it is compiled once and only when it is needed."""

from ...core.algebra import Array, copy_into
from ...core.gaussian import is_sound, set_chart
from ...core.jit import inlined, kernel
from ...core.record import call
from ..prediction.commands import applied_torque
from ..prediction.surroundings import surround
from ..records import FIRST_SENSOR, SET_ATTITUDE, Filter, Sensor
from .closure import close_round, pace_of
from .components import component, drop_below, heaviest, lend_frame, take_frame
from .lifetime import (
    begin_mixture,
    change_charts,
    collapse,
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

BEGIN, PASS, APPLY, COLLAPSE = range(4)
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


def perform(f: Filter, task: int, span_ns: int, commands: Array) -> float:
    """APPLY gives 1 if the filter's own belief has taken the event too, and COLLAPSE the weight of the mode."""
    source = f.event.source
    if task == BEGIN:
        begin_mixture(f)
    elif task == PASS:
        _pass_stride(f, span_ns)
    elif task == COLLAPSE:
        return collapse(f)
    elif source < SET_ATTITUDE:
        _tell_all(f, commands)
    elif source == SET_ATTITUDE or Sensor(f.sensors, source - FIRST_SENSOR).is_averaged:
        end_mixture(f)  # an accelerometer's and a compass's policies find the tilt and the heading from any spread
    else:
        return 1.0 * _sense_with_all(f, Sensor(f.sensors, source - FIRST_SENSOR), commands)
    return 0.0
