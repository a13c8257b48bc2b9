"""Events sorted by time, each with the state after it. A late event only marks later states as out of date.

Entry 0 is the state to start from. The order of events depends on their time and source, never on their
arrival, and integration steps depend on the events alone. So the same events give the same bits.
"""

from ..core.algebra import Array, copy_into
from ..core.jit import compiled, inlined
from ..core.record import call
from ..core.so3 import Quat
from .predict import STRIDE_NS
from .records import FIRST_SENSOR, Event, Filter, Input

# The cursor. Entries below FRESH have their state. The last row of `states` holds a state at COAST_NS,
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
def take_step(f: Filter, span_ns: int, event: Array) -> None:
    """Go forward to an event and apply it. Its row gets what the filter made of it."""
    call(f.pass_time, f, span_ns)
    for k in range(_INPUT_SIZE, _EVENT_SIZE):
        event[k] = 0.0
    copy_into(f.event_numbers, event[:_EVENT_SIZE])
    call(f.apply_event, f, event[_EVENT_SIZE:])
    if f.belief.work.tracking:
        call(f.belief.work.after_event, f)
    copy_into(event, f.event_numbers)


@compiled
def run(space: Array, times: Array, events: Array, states: Array, cursor: Array, until_ns: int, out: Array) -> None:
    """Bring the states up to date as far as `until_ns`. Unless `out` is empty, predict a Summary for then into it.

    `space` holds the Filter. Past the last row of `states`, an event's state is not kept.
    """
    f, i = Filter(space), cursor[FRESH]
    state, loaded = f.memory, -1
    while i < cursor[COUNT] and times[i] <= until_ns:
        if loaded < 0:
            copy_into(state, states[i - 1])
        take_step(f, times[i] - times[i - 1], events[i])
        if i < len(states):
            copy_into(states[i], state)
        loaded, i = i, i + 1
    cursor[FRESH] = i
    if len(out) == 0:
        return
    while i > 1 and times[i - 1] > until_ns:
        i -= 1
    start, start_ns = i - 1, times[i - 1]
    coasts = i == cursor[COUNT] and until_ns - start_ns >= STRIDE_NS
    if coasts and start_ns <= cursor[COAST_NS] <= until_ns:
        start, start_ns = len(states) - 1, cursor[COAST_NS]
    if start != loaded:
        copy_into(state, states[start])
    if coasts:
        cursor[COAST_NS] = until_ns - (until_ns - start_ns) % STRIDE_NS
        call(f.pass_time, f, cursor[COAST_NS] - start_ns)
        copy_into(states[len(states) - 1], state)
        start_ns = cursor[COAST_NS]
    call(f.pass_time, f, until_ns - start_ns)
    call(f.summarise, f, out)
