"""Merges components by Runnalls' bound on the divergence that it costs."""

import math

from ...core.algebra import Array, Vec, across, block, put_vec
from ...core.dense import cholesky, copy_matrix, dot, invert_lower, log_determinant
from ...core.gaussian import MOMENTUM, MOTION_SIZE
from ...core.jit import inlined, kernel
from .chart import carry, displace, gather, offset
from .components import Component, Components, bent_state, component, drop_below

NEGLIGIBLE = 1e-9  # a weight
_SAME = 0.02  # nats: such a pair is always merged
_CANDIDATES = 4  # of the nearest heavier ones
_LOG_SIZE, _PARTNER, _COST, _BOUND, _WEIGHT = range(5)  # rows of `room.scores`


@inlined
def _part(squares: Array, k: int) -> Array:
    return squares[k * squares.shape[1] : (k + 1) * squares.shape[1]]


@inlined
def _without_free_turn(mixture: Components, centre: Component, a: Vec) -> Vec:
    axis = mixture.free_axis
    return across(centre.mean.attitude_xyzw.T @ axis) @ a if axis @ axis else a


@inlined
def _bent_difference(mixture: Components, centre: Component, other: Component, a: Vec, out: Array) -> None:
    put_vec(out, 0, _without_free_turn(mixture, centre, a))
    put_vec(out, MOMENTUM, other.mean.momentum - centre.mean.momentum)
    for i in range(MOTION_SIZE, mixture.size):
        out[i] = other.states[bent_state(mixture, i)] - centre.states[bent_state(mixture, i)]


@inlined
def _distance(mixture: Components, i: int, j: int, limit: float) -> float:
    """Squared, of j's mean in i's covariance, by a cheap stand-in for the logarithm. It stops past `limit`."""
    centre, other, x = component(mixture, i), component(mixture, j), mixture.room.vectors[0]
    q, whitener = centre.mean.attitude_xyzw.T @ other.mean.attitude_xyzw, _part(mixture.room.whiteners, i)
    a = math.copysign(6.0 / (2.0 + abs(q.w)), q.w) * Vec(q.x, q.y, q.z)
    of_attitude = block(whitener, 0, 0) @ _without_free_turn(mixture, centre, a)
    total = of_attitude @ of_attitude
    if total < limit:
        _bent_difference(mixture, centre, other, a, x)
        for r in range(MOMENTUM, mixture.size):
            total += dot(whitener[r], x) ** 2
    return total


@inlined
def _rate_pair(mixture: Components, i: int, j: int) -> None:
    """Note i as the partner of j, if it is the cheapest so far. The ranking is by the roots of the weights."""
    room, centre, other = mixture.room, component(mixture, i), component(mixture, j)
    scores, merged, own, x = room.scores, room.first, _part(room.covariances, i), room.vectors[0]
    total = math.sqrt(centre.weight) + math.sqrt(other.weight)
    fraction = math.sqrt(other.weight) / total
    a, jacobian = offset(centre.mean.attitude_xyzw, other.mean.attitude_xyzw, mixture.free_axis)
    _bent_difference(mixture, centre, other, a, x)
    copy_matrix(merged, _part(room.covariances, j))
    carry(merged, jacobian)
    for r in range(len(merged)):
        for c in range(r + 1):
            merged[r, c] = fraction * merged[r, c] + (1.0 - fraction) * (own[r, c] + fraction * x[r] * x[c])
    cholesky(merged, room.root)
    bound = 0.5 * (
        log_determinant(room.root) - (1.0 - fraction) * scores[_LOG_SIZE, i] - fraction * scores[_LOG_SIZE, j]
    )
    if bound * total < scores[_COST, j]:
        scores[_PARTNER, j], scores[_COST, j] = i, bound * total
        scores[_BOUND, j] = bound / (4.0 * fraction * (1.0 - fraction))


@inlined
def _find_partners(mixture: Components) -> None:
    room, count = mixture.room, mixture.count
    scores, nearest, distances = room.scores, room.second[0], room.second[1]
    for k in range(count):
        own = component(mixture, k)
        gather(mixture, own.covariance, own.mean.attitude_xyzw.T @ mixture.free_axis, _part(room.covariances, k))
        cholesky(_part(room.covariances, k), room.root)
        invert_lower(room.root, _part(room.whiteners, k))
        scores[_LOG_SIZE, k], scores[_COST, k], scores[_WEIGHT, k] = log_determinant(room.root), math.inf, own.weight
    for j in range(count):
        farthest, weight = 0, scores[_WEIGHT, j]
        for k in range(_CANDIDATES):
            distances[k] = math.inf
        for i in range(count):
            if scores[_WEIGHT, i] > weight or (scores[_WEIGHT, i] == weight and i < j):
                distance = _distance(mixture, i, j, distances[farthest])
                if distance < distances[farthest]:
                    nearest[farthest], distances[farthest] = i, distance
                    for k in range(_CANDIDATES):
                        if distances[k] > distances[farthest]:
                            farthest = k
        for k in range(_CANDIDATES):
            if distances[k] < math.inf:
                _rate_pair(mixture, int(nearest[k]), j)


@inlined
def difference(mixture: Components, centre: Component, other: Component, carried: Array) -> Array:
    """Of the means of all states. `carried` gets the other's covariance, in the centre's chart."""
    x = mixture.room.vectors[0]
    a, jacobian = offset(centre.mean.attitude_xyzw, other.mean.attitude_xyzw, mixture.free_axis)
    copy_matrix(carried, other.covariance)
    carry(carried, jacobian)
    put_vec(x, 0, a)
    put_vec(x, MOMENTUM, other.mean.momentum - centre.mean.momentum)
    for i in range(MOTION_SIZE, len(x)):
        x[i] = other.states[i] - centre.states[i]
    return x


@kernel
def _absorb(mixture: Components, own: Component, other: Component) -> None:
    """It takes the mean and the covariance of both, and keeps its own shape."""
    p, added = own.covariance, mixture.room.whole
    fraction, x = other.weight / (own.weight + other.weight), difference(mixture, own, other, added)
    for i in range(len(p)):
        for j in range(len(p)):
            p[i, j] = fraction * added[i, j] + (1.0 - fraction) * (p[i, j] + fraction * (x[i] * x[j]))
    own.weight, other.weight = own.weight + other.weight, 0.0
    displace(own, x, fraction, mixture.free_axis)


@inlined
def _merge_cheapest(mixture: Components) -> None:
    """Pairs that share no component: down to the most, from the cheapest third, and any that are the same."""
    scores, count, excess = mixture.room.scores, mixture.count, mixture.count - mixture.most
    for rank in range(count):
        j = 0
        for k in range(count):
            if scores[_COST, k] < scores[_COST, j]:
                j = k
        if not scores[_COST, j] < math.inf:
            break
        i, scores[_COST, j] = int(scores[_PARTNER, j]), math.inf
        is_wanted = scores[_BOUND, j] < _SAME or (excess > 0 and 3 * rank < count)
        if is_wanted and scores[_WEIGHT, i] and scores[_WEIGHT, j]:
            _absorb(mixture, component(mixture, i), component(mixture, j))
            scores[_WEIGHT, i] = scores[_WEIGHT, j] = 0.0
            excess -= 1


@kernel
def reduce(mixture: Components) -> None:
    """To no more than the most."""
    drop_below(mixture, NEGLIGIBLE)
    for attempt in range(len(mixture.rows)):
        if mixture.count <= (mixture.most if attempt else 1):
            return
        _find_partners(mixture)
        _merge_cheapest(mixture)
        drop_below(mixture, 0.0)
    mixture.count = min(mixture.count, mixture.most)  # only where no cost is a number
