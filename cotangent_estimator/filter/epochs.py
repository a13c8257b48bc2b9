"""The smoother's equations: a clone of the state rides through each epoch, and the epochs are then joined backwards.

An epoch ends at a TICK. Its clone is the state at its start. `work.transition` holds X = Cov(error now, clone's error),
and the epoch's corrections move the clone's mean by m and its covariance by S. Later samples see the clone only through
the state at the epoch's end, so with G = Xᵀ P⁻¹ the smoothed mean is e = m + G e′ from the filter's, and the smoothed
covariance D = S + G D′ Gᵀ from it. That holds whatever gains the filter took.
"""

import numpy as np

from ..core.algebra import Array, copy_into, norm, vec_at
from ..core.declaration import Declared
from ..core.dense import add_product, copy_matrix, fill, solve_covariance
from ..core.gaussian import ATTITUDE, MOMENTUM, MOTION_SIZE, Gaussian, loose_axis, set_chart, transform
from ..core.jit import compiled, inlined, kernel
from ..core.record import Matrix, Record, Vector
from ..models.dynamics import follow_inertia
from .records import FIRST_SENSOR, TICK, Filter, Sensor, Summary
from .summary import summarise
from .update import move_mean

_ROUNDING = 1e-9  # of a variance, as a share of the filter's


class Epoch(Record):
    """`join` turns the first three into those of the smoothed state at its start."""

    shift: Matrix  # 1 × states: m, and then e
    change: Matrix  # S, and then D
    cross: Matrix  # X, and then Gᵀ
    memory: Vector  # the filter's, at its start
    end_covariance: Matrix  # P


class Epochs(Record):
    """Consecutive ones. The one past those that have ended is open."""

    epochs: Epoch
    ended: int
    summaries: Matrix  # a row for each: of the smoothed state at its start
    gains: Matrix  # states × 6: the optimal gain and the one taken, and then P⁻¹ times those
    clone_gains: Matrix  # 6 × states
    square: Matrix  # states × states


def declare_epochs(f: Filter, count: int) -> Declared:
    n = len(f.belief.covariance)
    shapes = {"shift": (1, n), "memory": (len(f.memory),)}
    shapes |= dict.fromkeys(("change", "cross", "end_covariance"), (n, n))
    epochs = [Declared(Epoch, **{name: np.zeros(shape) for name, shape in shapes.items()}) for _ in range(count)]
    room = {"summaries": (count, Summary.SIZE + 2 * n), "gains": (n, 6), "clone_gains": (6, n), "square": (n, n)}
    return Declared(Epochs, epochs=epochs, **{name: np.zeros(shape) for name, shape in room.items()})


def follow_correction(f: Filter) -> None:
    """The clone's gain is the filter's, regressed. So a sensor that may not move a state does not move its past."""
    own, cross = Epochs(f.belief.work.notes), f.belief.work.transition
    epoch, gains, of_clone, optimal = Epoch(own.epochs, own.ended), own.gains, own.clone_gains, f.optimal_gain
    sensor, n = f.event.source - FIRST_SENSOR, len(cross)
    if f.trust.rate_unknown and sensor >= 0 and Sensor(f.sensors, sensor).is_rate:
        fill(cross, 0.0)  # a first sample of the rate may have set the mean, which leaves no innovation
    for i in range(n):
        for k in range(3):
            gains[i, k], gains[i, 3 + k] = optimal[k, i], f.gain[k, i] - optimal[k, i]
    solve_covariance(f.belief.covariance, gains, own.square)
    fill(of_clone, 0.0)
    add_product(of_clone, 1.0, gains, cross)
    # As in `correct`, the joint covariance loses C Cᵀ and regains (G − C)(G − C)ᵀ.
    shift, change = epoch.shift, epoch.change
    for k in range(3):
        for i in range(n):
            best, excess = of_clone[k, i], of_clone[3 + k, i]
            now_best, now_excess = optimal[k, i], f.gain[k, i] - optimal[k, i]
            shift[0, i] += (best + excess) * f.whitened[k]
            for j in range(n):
                change[i, j] += excess * of_clone[3 + k, j] - best * of_clone[k, j]
            for j in range(n):
                cross[i, j] += now_excess * of_clone[3 + k, j] - now_best * of_clone[k, j]


def end_epoch(f: Filter) -> None:
    """At a TICK, which also opens the next."""
    if f.event.source != TICK:
        return
    own, cross, p = Epochs(f.belief.work.notes), f.belief.work.transition, f.belief.covariance
    if own.ended >= 0:
        copy_matrix(Epoch(own.epochs, own.ended).cross, cross)
        copy_matrix(Epoch(own.epochs, own.ended).end_covariance, p)
    own.ended += 1
    epoch = Epoch(own.epochs, own.ended)
    copy_matrix(cross, p)
    copy_into(epoch.memory, f.memory)
    fill(epoch.shift, 0.0)
    fill(epoch.change, 0.0)


@inlined
def _is_sound(p: Array, shift: Array, change: Array) -> bool:
    sound = True
    for i in range(len(p)):
        sound &= abs(shift[0, i]) < 1e100 and -(1.0 + _ROUNDING) * p[i, i] - 1e-290 <= change[i, i] < 1e100
    return sound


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


@compiled
def join(space: Array) -> None:
    """Smooth the epochs that have ended. The open one has its smoothed `shift` and `change` already."""
    f = Filter(space)
    own = Epochs(f.belief.work.notes)
    for k in range(own.ended - 1, -1, -1):
        epoch, later = Epoch(own.epochs, k), Epoch(own.epochs, k + 1)
        solve_covariance(epoch.end_covariance, epoch.cross, own.square)
        for i in range(len(own.square)):
            for j in range(len(own.square)):
                epoch.shift[0, j] += later.shift[0, i] * epoch.cross[i, j]
        fill(own.square, 0.0)
        add_product(own.square, 1.0, later.change, epoch.cross)
        add_product(epoch.change, 1.0, own.square, epoch.cross)
        copy_into(f.memory, epoch.memory)
        if not _is_sound(f.belief.covariance, epoch.shift, epoch.change):  # as after an overflow: the filter's stands
            fill(epoch.shift, 0.0)
            fill(epoch.change, 0.0)
            fill(epoch.cross, 0.0)
        _displace(f.belief, epoch.shift, epoch.change)
        follow_inertia(f.dynamics)
        summarise(f, own.summaries[k])
