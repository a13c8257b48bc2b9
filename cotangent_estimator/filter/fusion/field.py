"""Keeps a compass's correction linear, where nothing else shows the heading.

A reading is linear in the hard iron and in the field's vector as the body sees it, but not in that vector's heading,
strength and elevation, which are the states. Moved as they are, each correction would seem to reveal some of an iron
that only turning can. So the vector takes the step, its error stays what it was, and the states are read off it.
"""

from ...core import so3
from ...core.algebra import EYE, ZERO, Mat, Vec, cross, diagonal, hat, outer, put_block, put_column, vec_at
from ...core.directions import UP, turn_about
from ...core.gaussian import ATTITUDE, add_turn, transform_attitude, transform_vector, turn_world
from ...core.jit import inlined, kernel
from ...core.record import Memory
from ...core.so3 import Quat
from ...models.sensors.magnetometer import Compass, field_of, north_of, put_field
from ..records import Filter
from .update import Innovation, change, correct


class Linearisation(Memory):
    """Where the field's error was last read off the states."""

    time: float
    turn: Mat  # the attitude
    field: Vec  # these two are as `field_of` gives them
    by_field: Mat


@inlined
def note_point(f: Filter, own: Compass, point: Linearisation, attitude_xyzw: Quat) -> None:
    field, by_field = field_of(own, f.belief.states)
    point.time, point.turn, point.field, point.by_field = f.clock.now, so3.matrix(attitude_xyzw), field, by_field


@kernel
def keep_error(f: Filter, own: Compass, old: Linearisation) -> None:
    """The mean has moved, and the body has not. Make the field's error in body axes what it was.

    The strength and the elevation take its part in the meridian, and the heading takes what is left.
    """
    belief, turn = f.belief, so3.matrix(f.belief.attitude_xyzw)
    field, by_field = field_of(own, belief.states)
    moved, by_attitude, old_by_attitude = turn @ old.turn.T, hat(field) @ turn, hat(old.field) @ old.turn
    to_field = diagonal(Vec(1.0, 1.0 / belief.states[own.field] ** 2, 0.0)) @ by_field.T
    of_field = EYE + to_field @ (moved @ old.by_field - by_field)
    transform_vector(belief, own.field, of_field, to_field @ (moved @ old_by_attitude - by_attitude))
    axis, east = turn.T @ UP, cross(north_of(own, belief.states), UP)
    step = axis / ((moved @ east) @ (by_attitude @ axis))
    transform_attitude(belief, EYE + outer(step, old_by_attitude.T @ east - by_attitude.T @ (moved @ east)))
    for i in range(len(belief.covariance)):
        put_column(f.h, i, ZERO)
    put_block(f.h, 0, own.field, outer(step, old.by_field.T @ east - by_field.T @ (moved @ east)))
    add_turn(belief, f.h)


@inlined
def correct_as_vector(f: Filter, own: Compass, point: Linearisation, innovation: Innovation, turn: Vec) -> None:
    """For a measurement that was linearised a `turn` away from the mean."""
    belief, states, whitened = f.belief, f.belief.states, innovation.whitener @ innovation.value
    note_point(f, own, point, so3.turned(belief.attitude_xyzw, turn))
    step = cross(point.field, point.turn @ (change(f, ATTITUDE, whitened) - turn))
    seen = point.turn.T @ (point.field + step + point.by_field @ change(f, own.field, whitened))
    bend = states[own.field] * vec_at(states, own.bend)
    correct(f, innovation, True)
    back = belief.attitude_xyzw.T
    rest = turn_about(back @ UP, seen - back @ bend, back @ north_of(own, states))
    turn_world(belief, so3.turned(belief.attitude_xyzw, rest * (back @ UP)))
    put_field(own, belief, belief.attitude_xyzw @ seen - bend)
    keep_error(f, own, point)
