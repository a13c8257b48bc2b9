"""The smoother's equations: a clone of the state rides through each epoch, and the epochs are then joined backwards.

An epoch ends at a TICK. Its clone is the state at its start. `work.transition` holds X = Cov(error now, clone's error),
and the epoch's corrections move the clone's mean by m and its covariance by S. Later samples see the clone only through
the state at the epoch's end, so with G = Xᵀ P⁻¹ the smoothed mean is e = m + G e′ from the filter's, and the smoothed
covariance D = S + G D′ Gᵀ from it. That holds whatever gains the filter took.
"""

import math

import numpy as np

from ...core.algebra import Array, block, column, copy_into, norm, put_column, put_vec, trace, vec_at
from ...core.declaration import Declared
from ...core.dense import add_product, copy_matrix, fill, solve_covariance
from ...core.gaussian import ATTITUDE, MOMENTUM, MOTION_SIZE, Gaussian, loose_axis, set_chart, transform
from ...core.jit import compiled, inlined, kernel
from ...core.record import Matrix, Record, Vector
from ...models.dynamics import follow_inertia
from ..fusion.update import move_mean
from ..records import FIRST_SENSOR, TICK, Filter, Sensor, Summary
from ..summary import summarise

_BLIND_TIME = 0.2  # s without a sample
_LINEAR_TURN = 0.05  # rad
LEAP = 4.0  # of the attitude's variance, from one row to the one before: the filter has set it outright there


class Epoch(Record):
    """`join` turns the first three into those of the smoothed state at its start."""

    shift: Matrix  # 1 × states: m, and then e
    change: Matrix  # S, and then D
    cross: Matrix  # X, and then Gᵀ
    memory: Vector  # the filter's, at its start
    end_covariance: Matrix  # P
    is_cut: bool  # by a mixture, which the clone cannot follow
    joined: bool
    placed: bool  # the filter was not adrift at its start, or later samples have made up for that


class Epochs(Record):
    """Consecutive ones. The one past those that have ended is open."""

    epochs: Epoch
    ended: int
    paused: bool  # a TICK ends none
    summaries: Matrix  # a row for each: of the smoothed state at its start
    slopes: Matrix  # states × 3: P⁻¹ C, which is the whitened Hᵀ
    clone_gain: Matrix  # 3 × states
    square: Matrix  # states × states


def declare_epochs(f: Filter, count: int) -> Declared:
    n = len(f.belief.covariance)
    shapes = {"shift": (1, n), "memory": (len(f.memory),)}
    shapes |= dict.fromkeys(("change", "cross", "end_covariance"), (n, n))
    epochs = [Declared(Epoch, **{name: np.zeros(shape) for name, shape in shapes.items()}) for _ in range(count)]
    room = {"summaries": (count, Summary.SIZE + 2 * n), "slopes": (n, 3), "clone_gain": (3, n), "square": (n, n)}
    return Declared(Epochs, epochs=epochs, **{name: np.zeros(shape) for name, shape in room.items()})


def follow_correction(f: Filter) -> None:
    """The clone takes its optimal gain K, even where the filter holds a state back, so that S stays negative.

    A clone that was held back too would gather the filter's excess of variance, without bound in a long run.
    """
    own, cross, optimal = Epochs(f.belief.work.notes), f.belief.work.transition, f.optimal_gain
    epoch, of_clone, sensor = Epoch(own.epochs, own.ended), own.clone_gain, f.event.source - FIRST_SENSOR
    if f.trust.rate_unknown and sensor >= 0 and Sensor(f.sensors, sensor).is_rate:
        fill(cross, 0.0)  # a first sample of the rate may have set the mean, which leaves no innovation
    for i in range(len(cross)):
        put_vec(own.slopes[i], 0, column(optimal, i))
    solve_covariance(f.belief.covariance, own.slopes, own.square)
    fill(of_clone, 0.0)
    add_product(of_clone, 1.0, own.slopes, cross)  # K = Xᵀ P⁻¹ C
    shrunk = f.belief.work.scratch[:3]
    for i in range(len(cross)):
        epoch.shift[0, i] += column(of_clone, i) @ f.whitened
        put_column(shrunk, i, f.shrinkage @ column(of_clone, i))
    add_product(epoch.change, -1.0, of_clone, shrunk)
    add_product(cross, -1.0, optimal, shrunk)


def end_epoch(f: Filter) -> None:
    """At a TICK, which also opens the next."""
    own, cross, p = Epochs(f.belief.work.notes), f.belief.work.transition, f.belief.covariance
    if f.event.source != TICK or own.paused:
        return
    if own.ended >= 0:
        copy_matrix(Epoch(own.epochs, own.ended).cross, cross)
        copy_matrix(Epoch(own.epochs, own.ended).end_covariance, p)
        Epoch(own.epochs, own.ended).is_cut = f.mixture.has_cut
    own.ended, f.mixture.has_cut = own.ended + 1, False
    epoch = Epoch(own.epochs, own.ended)
    copy_matrix(cross, p)
    copy_into(epoch.memory, f.memory)
    fill(epoch.shift, 0.0)
    fill(epoch.change, 0.0)
    epoch.joined, epoch.placed = False, not _is_adrift(f)


@inlined
def _is_finite(shift: Array, change: Array) -> bool:
    total = 0.0
    for i in range(len(change)):
        total += shift[0, i] + change[i, i]
    return math.isfinite(total)


@kernel
def _displace(belief: Gaussian, shift: Array, change: Array) -> None:
    """From the filter's belief to the smoothed one, whose covariance is carried to its own mean."""
    p, on_group, by_heading = belief.covariance, belief.on_group, norm(loose_axis(belief)) > 0.0
    set_chart(belief, on_group and not by_heading)
    for i in range(len(p)):
        for j in range(i + 1):
            p[i, j] = p[j, i] = p[i, j] + change[i, j]
    for i in range(MOTION_SIZE, len(p)):
        belief.states[i] += shift[0, i]
    move_mean(belief, vec_at(shift[0], ATTITUDE), vec_at(shift[0], MOMENTUM), by_heading)
    size = MOTION_SIZE if belief.on_group else 3
    transform(belief, size, size)
    set_chart(belief, on_group)


@inlined
def _link(epoch: Epoch, later: Epoch, room: Array) -> None:
    solve_covariance(epoch.end_covariance, epoch.cross, room)
    for i in range(len(room)):
        for j in range(len(room)):
            epoch.shift[0, j] += later.shift[0, i] * epoch.cross[i, j]
    fill(room, 0.0)
    add_product(room, 1.0, later.change, epoch.cross)
    add_product(epoch.change, 1.0, room, epoch.cross)


@inlined
def _is_adrift(f: Filter) -> bool:
    """The filter will set the attitude or the momentum outright, which cuts their link with the past."""
    return f.belief.lost or f.trust.rate_unknown


@inlined
def _is_far_off(f: Filter, epoch: Epoch, later: Summary, is_placed: bool) -> bool:
    """Will the later state move the filter's by more than is linear, or has the filter cut their link?

    Under a direction alone nothing ever sets the rate, so no epoch is placed. Its outages are no more linear for that.
    """
    filtered, of_later = block(f.belief.covariance, ATTITUDE, ATTITUDE), block(later.covariance, ATTITUDE, ATTITUDE)
    if not is_placed and (f.belief.lost or later.lost):
        return False
    if is_placed and epoch.is_cut:
        return True
    leaps = trace(filtered + block(epoch.change, ATTITUDE, ATTITUDE)) > LEAP * trace(of_later)
    if is_placed and (_is_adrift(f) or leaps):
        # With no torque to go by, a gyro is the better guide: see `hindcast`.
        return f.commands.timeout < math.inf or f.clock.now - f.trust.rate_time > _BLIND_TIME
    is_blind = f.clock.now - max(f.trust.rate_time, f.trust.aided_time) > _BLIND_TIME
    shift = vec_at(epoch.shift[0], ATTITUDE)
    return is_blind and max(trace(filtered - of_later), shift @ shift) > _LINEAR_TURN**2


@compiled
def join(space: Array, last: int, first: int) -> int:
    """Smooth these epochs backwards, each only once, and leave the filter in the smoothed state of the last one done.

    `work.transition` is then that state's Jacobian by the epoch's `shift`. It stops early at an epoch that should be
    linearised anew, and gives its index; else −1.
    """
    f = Filter(space)
    own, transition = Epochs(f.belief.work.notes), f.belief.work.transition
    for k in range(last, first - 1, -1):
        epoch, is_far_off = Epoch(own.epochs, k), False
        copy_into(f.memory, epoch.memory)
        if not epoch.joined:
            later = Epoch(own.epochs, k + 1)
            _link(epoch, later, own.square)
            epoch.joined = True
            is_far_off = _is_far_off(f, epoch, Summary(own.summaries[k + 1]), later.placed)
        if not _is_finite(epoch.shift, epoch.change):  # the filter overflowed in this epoch, and gave up
            fill(epoch.shift, 0.0)
            fill(epoch.change, 0.0)
            fill(epoch.cross, 0.0)
        fill(transition, 0.0)
        for i in range(len(transition)):
            transition[i, i] = 1.0
        _displace(f.belief, epoch.shift, epoch.change)
        f.belief.lost &= not epoch.placed
        follow_inertia(f.dynamics)
        summarise(f, own.summaries[k])
        if is_far_off:
            return k
    return -1
