"""The auxiliary inputs in the filter: vectors that move between their samples, the magnetorquers, and a change."""

from ...core import so3
from ...core.algebra import EYE, ZERO, Mat, Vec, frobenius, norm, unit
from ...core.directions import shortest_turn
from ...core.gaussian import ATTITUDE, add_covariance
from ...core.jit import inlined, kernel
from ...models.dynamics import modelled_load, rate_of
from ..records import CHANGE, FIRST_AUXILIARY, MAGNETORQUERS, ORBIT, Filter, Signal
from .commands import UNKNOWN_TORQUE_TIME

_REACH = 10.0  # periods, for which a vector is taken to go on as it did
_BLIND_TIME = 300.0  # s for which the torque of a field that is no longer known may keep its sign
_CHANGE_WALK = 5e-3  # rad/√s, of the attitude while parts of the body move against each other


@inlined
def signal_of(f: Filter, source: int) -> Signal:
    return Signal(f.surroundings.signals, source - FIRST_AUXILIARY)


@kernel
def take_signal(f: Filter) -> None:
    own, (x, y, z, _) = signal_of(f, f.event.source), f.event.value
    gap, value = f.clock.now - own.time, Vec(x, y, z)
    if gap > 1e-6 and norm(own.value) * norm(value) > 0.0:
        own.turning = shortest_turn(unit(own.value), unit(value)) / gap
        own.growth, own.period = 2.0 * (norm(value) - norm(own.value)) / (norm(value) + norm(own.value)) / gap, gap
    own.time, own.value = f.clock.now, value


@kernel
def value_at(own: Signal, time: float) -> Vec:
    """It turns and grows as it did between its last two samples."""
    age = min(time - own.time, _REACH * own.period)
    return max(0.5, 1.0 + age * own.growth) * (so3.exp(age * own.turning) @ own.value)


@inlined
def _left(f: Filter, source: int, seconds: float) -> float:
    """How long its last sample still holds."""
    left = signal_of(f, source).time + seconds - f.clock.now
    return left if left > 1e-9 else 0.0


@inlined
def is_changing(f: Filter) -> bool:
    return _left(f, CHANGE, f.surroundings.change_time) > 0.0


@inlined
def unchanged_span(f: Filter, span: float) -> float:
    """How much of `span` passes before the magnetorquers time out."""
    return min(span, _left(f, MAGNETORQUERS, f.surroundings.coil_timeout) or span)


@kernel
def surround(f: Filter, time: float) -> None:
    """Give the torques their surroundings, as they are at this time."""
    own, at = f.surroundings, f.dynamics.point
    at.position = value_at(signal_of(f, ORBIT), time)
    at.coils = signal_of(f, MAGNETORQUERS).value if _left(f, MAGNETORQUERS, own.coil_timeout) else ZERO
    if own.field_source:
        at.field = value_at(signal_of(f, own.field_source), time)


@kernel
def unheard_surroundings(f: Filter) -> Mat:
    """What silent magnetorquers and a stale field add to Q."""
    own, at, variance = f.surroundings, f.dynamics.point, 0.0
    if not _left(f, MAGNETORQUERS, own.coil_timeout):
        coils = signal_of(f, MAGNETORQUERS)
        lasting = min(max(f.clock.now - coils.time, UNKNOWN_TORQUE_TIME), _BLIND_TIME)
        variance += lasting * (norm(coils.value) * norm(at.field)) ** 2
    if own.field_source and not _left(f, own.field_source, own.field_timeout):
        field = signal_of(f, own.field_source)
        age, load = f.clock.now - field.time, modelled_load(f.dynamics, at.attitude_xyzw, rate_of(f.dynamics, ZERO))
        variance += min(age, _BLIND_TIME) * (min(1.0, age * norm(field.turning)) * frobenius(load.by_attitude)) ** 2
    return variance / 3.0 * EYE


@kernel
def open_inertia(f: Filter, fraction: float) -> None:
    """By a fraction of a whole change's variance. The momentum is kept."""
    stds, at, p = f.surroundings.change_stds, f.dynamics.inertia_states, f.belief.covariance
    for k in range(6):
        p[at + k, at + k] += fraction * stds[k] ** 2


@inlined
def change_shape(f: Filter, dt: float) -> None:
    open_inertia(f, dt / f.surroundings.change_time)
    add_covariance(f.belief, ATTITUDE, ATTITUDE, dt * _CHANGE_WALK**2 * EYE)
