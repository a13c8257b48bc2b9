"""The mixture around the filter: each component is a whole filter's memory, and samples weigh the components.

These three take the places of the Filter's `pass_time`, `apply_event` and `summarise`. Between their calls the
filter's own memory is that of the heaviest component.
"""

from ...core.algebra import Array, copy_into
from ...core.dense import fill
from ...core.gaussian import (
    bound_attitude,
    is_sound,
    set_chart,
)
from ...core.jit import inlined, kernel
from ...core.record import call
from ..commands import applied_torque
from ..predict import STRIDE_NS
from ..records import FIRST_SENSOR, SET_ATTITUDE, Filter, Sensor, Summary
from ..recovery import rate_is_live
from ..surroundings import surround
from .closure import close_round, pace_of
from .components import component, drop_below, heaviest, lend_frame, take_frame
from .lifetime import change_charts, collapse, consider, end_mixture, load_component, settle
from .merging import NEGLIGIBLE, reduce
from .rounds import ends_round, next_round, parts_of
from .splitting import split
from .weighing import weigh

_MOST_BLIND_ROUNDS = 2000  # about a hundred turns. The mixture has long been steady then
_WORTH_A_ROUND = 0.1  # rad, before a sample


@inlined
def _keep_sound(f: Filter) -> None:
    """Drop the components of no weight. If that is all of them, the filter goes on with the last one by itself."""
    if component(f.mixture, heaviest(f.mixture)).weight > 0.0:
        drop_below(f.mixture, NEGLIGIBLE)
    else:
        f.mixture.count = 0


@kernel
def _round(f: Filter, span_ns: int, is_ending: bool) -> None:
    belief, mixture = f.belief, f.mixture
    belief.work.is_component = mixture.count > 1
    for k in range(mixture.count):
        own = load_component(f, k)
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


@inlined
def _pass_stride(f: Filter, span_ns: int) -> None:
    mixture, is_smoothed = f.mixture, f.belief.work.tracking
    while span_ns > 0 and mixture.count:
        part_ns = max(1, int(span_ns / parts_of(mixture, 1e-9 * span_ns)))
        _round(f, part_ns, ends_round(mixture, 1e-9 * part_ns))
        span_ns -= part_ns
        if mixture.count and mixture.blind_rounds > _MOST_BLIND_ROUNDS:
            end_mixture(f)
    settle(f, is_smoothed)
    if span_ns > 0:
        call(f.pass_one, f, span_ns)


def pass_time(f: Filter, span_ns: int) -> None:
    if span_ns <= 0 and not f.mixture.count:
        call(f.pass_one, f, span_ns)
    while span_ns > 0:
        if f.mixture.count:
            _pass_stride(f, min(span_ns, STRIDE_NS))
        else:
            call(f.pass_one, f, min(span_ns, STRIDE_NS))
        span_ns -= STRIDE_NS
        if not (f.mixture.count or rate_is_live(f)):
            consider(f)


@kernel
def _apply_to_all(f: Filter, commands: Array) -> None:
    mixture, source, is_smoothed = f.mixture, f.event.source, f.belief.work.tracking
    sensor, f.belief.work.tracking = Sensor(f.sensors, max(0, source - FIRST_SENSOR)), False
    if source >= FIRST_SENSOR and not sensor.is_averaged and mixture.turned > _WORTH_A_ROUND:
        _round(f, 0, True)
    # An accelerometer's and a compass's own policies find the tilt and the heading from any spread.
    if mixture.count and (source == SET_ATTITUDE or (source >= FIRST_SENSOR and sensor.is_averaged)):
        end_mixture(f)
    if not mixture.count:
        call(f.apply_one, f, commands)
    elif source >= FIRST_SENSOR:
        weigh(f, sensor, commands)
    else:
        f.belief.work.is_component = mixture.count > 1
        for k in range(mixture.count):
            own = load_component(f, k)
            call(f.apply_one, f, commands)
            copy_into(own.numbers, f.memory)
    settle(f, is_smoothed)
    if is_smoothed and mixture.count > 1:  # it goes back from the one Gaussian that stands for all
        f.belief.work.tracking = False
        collapse(f)
        change_charts(f, False)
        load_component(f, mixture.count)
        bound_attitude(f.belief)
        f.belief.work.tracking = True
        fill(f.belief.work.transition, 0.0)


def apply_event(f: Filter, commands: Array) -> None:
    if f.mixture.count:
        _apply_to_all(f, commands)
    else:
        call(f.apply_one, f, commands)
    if f.event.source >= FIRST_SENSOR and not (f.mixture.count or rate_is_live(f)):
        consider(f)


def summarise(f: Filter, numbers: Array) -> None:
    """It spoils the components, so the caller loads a state again before it goes on."""
    count, weight = f.mixture.count, 1.0
    if count:
        weight = collapse(f)
    call(f.summarise_one, f, numbers)
    Summary(numbers).components, Summary(numbers).cluster_weight = max(1, count), weight
