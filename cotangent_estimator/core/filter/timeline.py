"""Events sorted by time, each with the state after it. A late event only marks later states as out of date.

Entry 0 is the state to start from. The order of events depends on their time and source, never on their
arrival, and integration steps depend on the events alone. So the same events give the same bits.
"""

from ..body import MOBILITY
from ..jit import compiled, kernel
from ..small import (
    Array,
    apply,
    block,
    copy_into,
    dot,
    mat_at,
    mplus,
    put_mat,
    put_vec,
    sandwich,
    sub,
    trace,
    twice_symmetric,
    vec_at,
)
from ..state import ATTITUDE, LOST, LOST_TRACE, MOMENTUM, expected_momentum, split
from ..stepping import MOST_STEPS, extra_mean
from . import layout as at
from .events import apply_event
from .predict import advance

# The cursor. Entries below FRESH have their state. The last row of `states` holds a state at COAST_NS,
# past all events, so that the cost of a prediction does not grow with the length of a silence.
COUNT, FRESH, COAST_NS = range(3)
NO_COAST = -(2**62)
STRIDE_NS = 250_000_000  # time passes in whole strides and then the rest, with or without that state

# A summary, which is followed by the whole state.
OUT_ATTITUDE = 0  # 4
OUT_MOMENTUM = 4  # 3, expected
OUT_RATE = 7  # 3
OUT_COVARIANCE = 10  # 36
OUT_RATE_COVARIANCE = 46  # 9
OUT_GROUP_MOMENTUM = 55  # 3
OUT_LOST = 58
OUT_TROUBLED = 59
OUT_STATE = 60


@compiled
def insert(
    times: Array,
    events: Array,
    cursor: Array,
    time_ns: int,
    source: int,
    x: float,
    y: float,
    z: float,
    w: float,
    noise: Array,
) -> bool:
    """Put an event in its place. False if it is there already."""
    count = place = cursor[COUNT]
    while place > 1 and (
        times[place - 1] > time_ns or (times[place - 1] == time_ns and events[place - 1, at.SOURCE] > source)
    ):
        place -= 1
    for i in range(place - 1, 0, -1):
        if times[i] != time_ns or events[i, at.SOURCE] != source:
            break
        v = at.VALUE
        if events[i, v] == x and events[i, v + 1] == y and events[i, v + 2] == z and events[i, v + 3] == w:
            return False
        if source < at.FIRST_SENSOR:  # of the commands of one instant the last holds, whatever came before
            break
    for i in range(count, place, -1):
        times[i] = times[i - 1]
        for k in range(at.EVENT_INPUT):
            events[i, k] = events[i - 1, k]
    times[place], event = time_ns, events[place]
    event[at.SOURCE] = source
    event[at.VALUE], event[at.VALUE + 1], event[at.VALUE + 2], event[at.VALUE + 3] = x, y, z, w
    for k in range(9):
        event[at.NOISE + k] = noise[k]
    cursor[COUNT], cursor[FRESH], cursor[COAST_NS] = count + 1, min(cursor[FRESH], place), NO_COAST
    return True


@kernel
def _summarise(model: Array, out: Array) -> None:
    state = out[OUT_STATE:]
    mean, covariance = split(state, int(model[at.STATES]))
    memory, wheels, mobility = state[at.memory_start(model) :], int(model[at.WHEELS]), mat_at(model, MOBILITY)
    momentum, own = expected_momentum(mean, covariance), block(covariance, 3, 3)
    if wheels:
        own = mplus(own, -1.0, twice_symmetric(block(covariance, 3, wheels)))
        own = mplus(own, 1.0, block(covariance, wheels, wheels))
    copy_into(out[OUT_ATTITUDE:], mean[ATTITUDE : ATTITUDE + 4])
    copy_into(out[OUT_GROUP_MOMENTUM:], mean[MOMENTUM : MOMENTUM + 3])
    put_vec(out, OUT_MOMENTUM, momentum)
    put_vec(out, OUT_RATE, apply(mobility, sub(momentum, extra_mean(mean, wheels))))
    put_mat(out, OUT_RATE_COVARIANCE, sandwich(mobility, own))
    for k in range(0, 9, 4):  # where the terms of `own` cancel, rounding can leave less than nothing
        out[OUT_RATE_COVARIANCE + k] = max(0.0, out[OUT_RATE_COVARIANCE + k])
    for i in range(6):
        for j in range(6):
            out[OUT_COVARIANCE + 6 * i + j] = covariance[i, j]
        out[OUT_COVARIANCE + 7 * i] = max(0.0, covariance[i, i])  # rounding, where a state is known exactly
    for k in range(3, 6):  # the sensors show the rate; the momentum is no better known than the inertia
        out[OUT_COVARIANCE + 7 * k] += model[at.INERTIA_VARIANCE] * dot(vec_at(out, OUT_RATE), vec_at(out, OUT_RATE))
    vague = model[at.HEADING_OBSERVED] != 0.0 and trace(block(covariance, 0, 0)) > LOST_TRACE
    out[OUT_LOST], out[OUT_TROUBLED] = 1.0 if vague else mean[LOST], 0.0
    for index in range(int(model[at.SENSORS])):
        if at.sensor_memory(memory, index)[at.TROUBLED_UNTIL] > memory[at.ELAPSED]:
            out[OUT_TROUBLED] = 1.0


@kernel
def _pass_time(model: Array, state: Array, span_ns: int) -> None:
    mean, covariance = split(state, int(model[at.STATES]))
    memory, steps_left = state[at.memory_start(model) :], MOST_STEPS
    while span_ns > 0:
        stride = min(span_ns, STRIDE_NS)
        steps_left = advance(model, mean, covariance, memory, 1e-9 * stride, steps_left)
        span_ns -= stride


@compiled
def run(model: Array, times: Array, events: Array, states: Array, cursor: Array, until_ns: int, out: Array) -> None:
    """Bring the states up to date as far as `until_ns`. Unless `out` is empty, predict for then into it."""
    i = cursor[FRESH]
    while i < cursor[COUNT] and times[i] <= until_ns:
        state = states[i]
        copy_into(state, states[i - 1])
        _pass_time(model, state, times[i] - times[i - 1])
        mean, covariance = split(state, int(model[at.STATES]))
        apply_event(model, mean, covariance, state[at.memory_start(model) :], events[i])
        i += 1
    cursor[FRESH] = i
    if len(out) == 0:
        return
    while i > 1 and times[i - 1] > until_ns:
        i -= 1
    start, start_ns = states[i - 1], times[i - 1]
    if i == cursor[COUNT] and until_ns - start_ns >= STRIDE_NS:
        coast = states[len(states) - 1]
        if not start_ns <= cursor[COAST_NS] <= until_ns:
            copy_into(coast, start)
            cursor[COAST_NS] = start_ns
        strides_ns = (until_ns - cursor[COAST_NS]) // STRIDE_NS * STRIDE_NS
        _pass_time(model, coast, strides_ns)
        cursor[COAST_NS] += strides_ns
        start, start_ns = coast, cursor[COAST_NS]
    copy_into(out[OUT_STATE:], start)
    _pass_time(model, out[OUT_STATE:], until_ns - start_ns)
    _summarise(model, out)
