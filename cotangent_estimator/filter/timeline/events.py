"""Events sorted by time, each with the state after it. A late event only marks later states as out of date.

Entry 0 is the state to start from. The order of events depends on their time and source, never on their
arrival, and integration steps depend on the events alone. So the same events give the same bits.
"""

from ...core.algebra import Array, copy_into
from ...core.jit import compiled, inlined
from ...core.record import call
from ...core.so3 import Quat
from ..prediction.predict import STRIDE_NS
from ..prediction.stepping import MAX_STEPS
from ..records import FIRST_SENSOR, Event, Filter, Input, load, state_of

# The cursor. Entries below FRESH have their state, from `places[i]` in `states`. Before those lies a state at COAST_NS,
# past all events, so that the cost of a prediction does not grow with the length of a silence.
COUNT, FRESH, COAST_NS = range(3)
NO_COAST = -(2**62)
END_OF_TIME = 2**63 - 1

_INPUT_SIZE, _EVENT_SIZE, _NOISE = Input.SIZE, Event.SIZE, Input.span("noise").start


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
    """Put an event in its place. False if it is there already.

    What `noise` has past its 9 numbers goes after the Event: a torque's commands, where each actuator has a gain.
    """
    count = place = cursor[COUNT]
    while place > 1 and (
        times[place - 1] > time_ns or (times[place - 1] == time_ns and Input(events[place - 1]).source > source)
    ):
        place -= 1
    for i in range(place - 1, 0, -1):
        other = Input(events[i])
        if times[i] != time_ns or other.source != source:
            break
        if other.value.x == x and other.value.y == y and other.value.z == z and other.value.w == w:
            return False
        if source < FIRST_SENSOR:  # of the commands of one instant the last holds, whatever came before
            break
    for i in range(count, place, -1):
        times[i] = times[i - 1]
        for k in range(events.shape[1]):
            events[i, k] = events[i - 1, k]
    times[place], event = time_ns, Input(events[place])
    event.source, event.value = source, Quat(x, y, z, w)
    for k in range(9):
        events[place, _NOISE + k] = noise[k]
    for k in range(9, len(noise)):
        events[place, _EVENT_SIZE + k - 9] = noise[k]
    cursor[COUNT], cursor[FRESH], cursor[COAST_NS] = count + 1, min(cursor[FRESH], place), NO_COAST
    return True


@inlined
def pass_time(f: Filter, span_ns: int) -> None:
    f.steps_left = MAX_STEPS
    call(f.pass_time, f, span_ns)


@inlined
def take_step(f: Filter, span_ns: int, event: Array) -> None:
    """Go forward to an event and apply it. Its row gets what the filter made of it."""
    pass_time(f, span_ns)
    for k in range(_INPUT_SIZE, _EVENT_SIZE):
        event[k] = 0.0
    copy_into(f.event_numbers, event[:_EVENT_SIZE])
    call(f.apply_event, f, event[_EVENT_SIZE:])
    if f.belief.work.tracking:
        call(f.belief.work.after_event, f)
    copy_into(event, f.event_numbers)


@compiled
def advance(space: Array, now_ns: int, times_ns: Array, events: Array, until_ns: int, summary: Array) -> None:
    """Take the Filter in `space` through the events. Unless `summary` is empty, go on to `until_ns` and fill it."""
    f = Filter(space)
    for k in range(len(times_ns)):
        take_step(f, times_ns[k] - now_ns, events[k])
        now_ns = times_ns[k]
    if len(summary):
        pass_time(f, until_ns - now_ns)
        call(f.summarise, f, summary)


@compiled
def run(
    space: Array, times: Array, events: Array, states: Array, places: Array, cursor: Array, until_ns: int, out: Array
) -> bool:
    """Bring the states up to date as far as `until_ns`. Unless `out` is empty, predict a Summary for then into it.

    `space` holds the Filter. False if `states` is full: it then goes on from there when it is called again.
    """
    f, i, loaded = Filter(space), cursor[FRESH], -1
    while len(out) and i > 1 and times[i - 1] > until_ns:
        i -= 1
    while places[i] == places[i - 1]:  # that state was thinned out
        cursor[FRESH] = i = i - 1
    i = cursor[FRESH]
    while i < cursor[COUNT] and times[i] <= until_ns:
        if loaded < 0:
            load(f, states[places[i - 1] :])
        take_step(f, times[i] - times[i - 1], events[i])
        places[i + 1] = places[i] + len(state_of(f))
        if places[i + 1] > len(states):
            return False
        copy_into(states[places[i] :], state_of(f))
        loaded, i, cursor[FRESH] = i, i + 1, i + 1
    if len(out) == 0:
        return True
    while i > 1 and times[i - 1] > until_ns:
        i -= 1
    start_ns = times[i - 1]
    coasts = i == cursor[COUNT] and until_ns - start_ns >= STRIDE_NS
    if coasts and start_ns <= cursor[COAST_NS] <= until_ns:
        load(f, states)
        start_ns = cursor[COAST_NS]
    elif i - 1 != loaded:
        load(f, states[places[i - 1] :])
    if coasts:
        cursor[COAST_NS] = until_ns - (until_ns - start_ns) % STRIDE_NS
        pass_time(f, cursor[COAST_NS] - start_ns)
        copy_into(states, state_of(f))
        start_ns = cursor[COAST_NS]
    pass_time(f, until_ns - start_ns)
    call(f.summarise, f, out)
    return True
