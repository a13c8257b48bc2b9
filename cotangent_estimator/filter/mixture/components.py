"""The records of a mixture, and its room in a flat array.

A component is a whole copy of what one Gaussian's steps work on. Its shape is followed in the states that make the
motion nonlinear: attitude and momentum, and an inertia that is learnt. These are its *bent* states here.
"""

import math

import numpy as np

from ...core.algebra import Array, Vec, copy_into
from ...core.declaration import Declared, States, lay_out
from ...core.dense import fill
from ...core.gaussian import MOTION_SIZE, Gaussian, Mean
from ...core.jit import inlined, kernel
from ...core.record import Matrix, Record, Vector

OVERSHOOT = 1.4  # times the most components: how many a round's splits may make, before they are merged


class Component(Record):
    weight: float
    pace: float  # rad/s at which its shape may change
    divergence: float  # nats, from a Gaussian
    long_axis: Vec  # of its attitude, where that is too wide for one chart; else zero
    skewed_axis: Vector  # the direction of its largest skew, in the columns of `frame`
    growth: float  # of E|ℓ|² by linearising, per second, at the last round
    mean: Mean
    states: Vector
    covariance: Matrix
    frame: Matrix  # takes the coordinates of `cumulant` to the bent states' errors
    cumulant: Matrix  # the third, as size × size²
    numbers: Vector  # the whole copy, of which the mean, the states and the covariance are parts


class Room(Record):
    """Work space."""

    root: Matrix  # these four are squares of the bent states
    whitener: Matrix
    first: Matrix
    second: Matrix
    curvature: Matrix  # these three are shaped as a cumulant
    kick: Matrix
    scratch: Matrix
    squares: Matrix  # 6 × size
    whole: Matrix  # these two are squares of all uncertain states
    whole_root: Matrix
    lead_transition: Matrix  # and so is a smoother's `work.transition`, which waits here while components use that
    vectors: Matrix  # a few, of all states
    covariances: Matrix  # of each component's bent states, one below the other
    whiteners: Matrix
    events: Matrix  # two rows
    scores: Matrix  # a few rows, with a number for each component


class Components(Record):
    count: int  # 0 while one narrow Gaussian stands by itself. With 1, that is only watched
    most: int
    size: int  # of the bent states
    inertia_states: int
    free_axis: Vec  # in the world, or zero: a turn about it is a free choice, which is never split
    elapsed: float  # s since the last round
    turned: float  # rad that its pace has made since then
    blind_rounds: int  # since a sample was last used
    trial_until: float  # s: a hypothesis is too young to be judged before
    has_cut: bool  # a smoother's link with the past, since that last looked
    is_split: bool  # since the lead was last one of the components
    is_smoothed: bool  # the lead is tracked
    rows: Matrix  # a row for each Component, and the last for the lead
    room: Room


@inlined
def component(mixture: Components, k: int) -> Component:
    return Component(mixture.rows[k])


@inlined
def lead_of(mixture: Components) -> Component:
    """See `leading`."""
    return Component(mixture.rows[len(mixture.rows) - 1])


@inlined
def bent_state(mixture: Components, i: int) -> int:
    """Its index among all states."""
    return i if i < MOTION_SIZE else mixture.inertia_states + i - MOTION_SIZE


@kernel
def heaviest(mixture: Components) -> int:
    best = 0
    for k in range(mixture.count):
        if component(mixture, k).weight > component(mixture, best).weight:
            best = k
    return best


@kernel
def add_copy(mixture: Components, k: int) -> Component:
    copy_into(mixture.rows[mixture.count], mixture.rows[k])
    mixture.count += 1
    return component(mixture, mixture.count - 1)


@kernel
def drop_below(mixture: Components, fraction: float) -> None:
    """Those of no more than this fraction of the weight. The rest's weights then sum to 1."""
    total, kept = 0.0, 0.0
    for k in range(mixture.count):
        total += component(mixture, k).weight
    for k in range(mixture.count - 1, -1, -1):
        if component(mixture, k).weight > fraction * total:
            kept += component(mixture, k).weight
        else:
            mixture.count -= 1
            copy_into(mixture.rows[k], mixture.rows[mixture.count])
    for k in range(mixture.count):
        component(mixture, k).weight /= kept


@kernel
def forget_shape(own: Component) -> None:
    """It counts as a Gaussian."""
    own.divergence, own.long_axis = 0.0, Vec(0.0, 0.0, 0.0)
    fill(own.frame, 0.0)
    fill(own.cumulant, 0.0)


@kernel
def lend_frame(mixture: Components, own: Component, belief: Gaussian) -> None:
    """Until `take_frame`, it follows each linear map of the belief's error."""
    transition, frame = belief.work.transition, own.frame
    fill(transition, 0.0)
    for i in range(len(frame)):
        for j in range(len(frame)):
            transition[bent_state(mixture, i), j] = frame[i, j]
    belief.work.tracking = True


@kernel
def take_frame(mixture: Components, own: Component, belief: Gaussian) -> None:
    transition, frame = belief.work.transition, own.frame
    for i in range(len(frame)):
        for j in range(len(frame)):
            frame[i, j] = transition[bent_state(mixture, i), j]
    belief.work.tracking = False


def _blank_row(size: int, belief: Gaussian, copied: slice) -> Array:
    n, shapes = len(belief.covariance), {"skewed_axis": size, "frame": (size, size), "cumulant": (size, size**2)}
    head = lay_out(Declared(Component, **{name: np.zeros(shape) for name, shape in shapes.items()}), States([]))[0]
    row, shift = np.concatenate([head, np.zeros(copied.stop - copied.start)]), len(head) - copied.start
    own = Component(row)
    own.show("numbers", len(head), len(row) - len(head))
    own.show("states", belief.place("states") + shift, len(belief.states))
    own.link("mean", belief.origin + shift)
    own.show("covariance", belief.place("covariance") + shift, n, n)
    return row


def with_components(
    space: Array, belief: Gaussian, copied: slice, most: int, inertia_states: int = 0, event_size: int = 0
) -> Array:
    """`space`, followed by a Components and its rows, and then by room to work in.

    `belief` lies in `space`, within the part that a component copies. Its `work.transition` gets room too.
    """
    n, size = len(belief.covariance), MOTION_SIZE + 6 * bool(inertia_states)
    row, rows = _blank_row(size, belief, copied), (math.ceil(OVERSHOOT * most) + 4) * (most > 1)
    shapes = dict.fromkeys(("root", "whitener", "first", "second"), (size, size))
    shapes |= dict.fromkeys(("curvature", "kick", "scratch"), (size, size**2))
    shapes |= dict.fromkeys(("covariances", "whiteners"), (rows * size, size))
    shapes |= dict.fromkeys(("whole", "whole_root", "lead_transition"), (n, n))
    shapes |= {"squares": (6, size), "vectors": (4, n), "scores": (5, rows), "events": (2, event_size)}
    room = lay_out(Declared(Room, **{name: np.zeros(shape) for name, shape in shapes.items()}), States([]))[0]
    longer = np.concatenate([space, np.zeros(Components.SIZE), np.tile(row, rows), room, np.zeros(n * n)])
    mixture, work = Components(longer, start=len(space)), Gaussian(longer, start=belief.origin).work
    mixture.most, mixture.size, mixture.inertia_states = most, size, inertia_states
    mixture.show("rows", len(space) + Components.SIZE, len(row), rows)
    mixture.link("room", len(longer) - n * n - len(room))
    work.show("transition", len(longer) - n * n, n, n)
    return longer
