"""The commanded torque: how long a command holds, what the actuator makes of it, and the price of a missing one."""

import math

from ...core.algebra import Array, Mat, Vec, diagonal, diagonal_of
from ...core.jit import inlined, kernel
from ...core.record import Matrix, Memory, Record, Vector
from ...core.so3 import Quat
from ...models.actuator import driven, exerted, lagged
from ...models.point import Point

UNKNOWN_TORQUE_TIME = 1.0  # s for which a torque that we no longer hear of is taken to keep its value
_SHORTEST_HOLE = 0.1  # s without a command; less is jitter
_TIME_ROUNDING = 1e-6  # s


class Axis(Memory):
    command: float  # N m, as it reaches the actuator
    applied: float  # N m, after the lag
    torque: float  # N m, the mean over the last step
    held_for: float  # s left until the command times out
    effort: float  # (N m)²: see models.actuator
    power: float  # (N m)², a running mean
    period: float  # s; 0 before the first command
    mean: float  # N m, over about the last second
    variance: float  # (N m)², about that mean


class Contributions(Memory):
    """3 × actuators, since each body axis has its own delay."""

    commanded: Matrix
    speeds: Matrix  # the commands, after the actuators' own lags
    applied: Matrix  # N m at the nominal gain, after the axis's lag


class Commands(Record):
    axes: Axis  # three
    timeout: float  # s; infinite without a torque input
    lag: Vec  # s
    noise_growth: Vec  # 1/(N m)
    gains: int  # states: the logarithm of each actuator's
    mixer: Matrix  # 3 × actuators, N m a unit. It has no columns where only their sum matters
    actuator_lags: Vector  # s
    exponent: float
    settling: float  # 1/s: see `stepping.step_length`
    contributions: Contributions


@kernel
def take_command(commands: Commands, value: Quat, each: Array) -> None:
    """`value` is a torque, and a bit mask of the axes that it sets. `each` has the actuators' own commands."""
    for k in range(3):
        if not int(value.w) >> k & 1:
            continue
        for j in range(commands.mixer.shape[1]):
            commands.contributions.commanded[k, j] = each[j]
        axis = Axis(commands.axes, k)
        since, change = max(0.0, commands.timeout - axis.held_for), value[k] - axis.mean
        axis.power += min(1.0, since / 2.0) * (axis.command**2 - axis.power)
        axis.command, axis.held_for = value[k], commands.timeout
        # How often the commands come and how much they vary: that is what a hole in them hides.
        if axis.period == 0.0:  # it takes some dozens of commands to show a pace
            axis.period, axis.mean = commands.timeout, value[k]
            continue
        fraction = min(1.0, since / UNKNOWN_TORQUE_TIME)
        axis.period = max(axis.period + 0.1 * (min(since, 10.0 * axis.period) - axis.period), 1e-6)
        axis.mean += fraction * change
        axis.variance += fraction * (change * change - axis.variance)


@inlined
def last_command(commands: Commands) -> Vec:
    return Vec(Axis(commands.axes, 0).command, Axis(commands.axes, 1).command, Axis(commands.axes, 2).command)


@inlined
def applied_torque(commands: Commands) -> Vec:
    return Vec(Axis(commands.axes, 0).torque, Axis(commands.axes, 1).torque, Axis(commands.axes, 2).torque)


@inlined
def _held(axis: Axis) -> float:
    return axis.command if axis.held_for > 0.0 else 0.0


@inlined
def held_command(commands: Commands) -> Vec:
    """Zero on an axis where it has timed out."""
    return Vec(_held(Axis(commands.axes, 0)), _held(Axis(commands.axes, 1)), _held(Axis(commands.axes, 2)))


@inlined
def _until_overdue(commands: Commands, axis: Axis) -> float:
    """Seconds until a varying command that is still held has probably gone unheard; 0 or less from then on."""
    # A long timeout is for commands that are sent only when they change.
    if axis.variance == 0.0 or commands.timeout > UNKNOWN_TORQUE_TIME:
        return math.inf
    return max(4.0 * axis.period, _SHORTEST_HOLE) - (commands.timeout - axis.held_for)


@kernel
def steady_span(commands: Commands, span: float) -> float:
    """How much of `span` passes before a command times out or becomes overdue."""
    for k in range(3):
        axis = Axis(commands.axes, k)
        if axis.held_for < 1e-12:
            axis.held_for = 0.0
        else:
            overdue_in = _until_overdue(commands, axis)
            span = min(span, axis.held_for, overdue_in if overdue_in >= _TIME_ROUNDING else span)
    return span


@kernel
def _unheard(commands: Commands, k: int, usual: float) -> float:
    axis = Axis(commands.axes, k)
    if axis.held_for <= 0.0:
        return usual + UNKNOWN_TORQUE_TIME * max(axis.power, axis.command**2)
    return 0.5 * UNKNOWN_TORQUE_TIME * axis.variance if _until_overdue(commands, axis) < _TIME_ROUNDING else 0.0


@inlined
def unheard_diffusion(commands: Commands, diffusion: Mat) -> Mat:
    """What missing commands add to Q."""
    x, y, z = diagonal_of(diffusion)
    return diagonal(Vec(_unheard(commands, 0, x), _unheard(commands, 1, y), _unheard(commands, 2, z)))


@kernel
def _actuate_axis(commands: Commands, point: Point, k: int, dt: float) -> tuple[float, float]:
    axis, growth = Axis(commands.axes, k), 1.0
    if commands.noise_growth[k] != 0.0:
        axis.effort, growth = exerted(axis.effort, _held(axis), commands.noise_growth[k], dt)
    axis.applied, torque = lagged(axis.applied, _held(axis), commands.lag[k], dt)
    commanded, speeds, applied = (
        commands.contributions.commanded,
        commands.contributions.speeds,
        commands.contributions.applied,
    )
    torque = 0.0 if commanded.shape[1] else torque
    for j in range(commanded.shape[1]):
        command = commanded[k, j] * (axis.held_for > 0.0)
        speeds[k, j], thrust = driven(speeds[k, j], command, commands.actuator_lags[j], commands.exponent, dt)
        applied[k, j], contribution = lagged(applied[k, j], commands.mixer[k, j] * thrust, commands.lag[k], dt)
        point.jacobian[k, commands.gains + j] = contribution * math.exp(point.states[commands.gains + j])
        torque += point.jacobian[k, commands.gains + j]
    axis.held_for = max(0.0, axis.held_for - dt)
    axis.torque = torque
    return torque, growth


@inlined
def actuate(commands: Commands, point: Point, dt: float) -> tuple[Vec, Vec]:
    """Move the actuators on. Gives their mean torque over the step, and the factor on each axis's noises.

    The torque's Jacobian by the gains is left in `point`.
    """
    x, y, z = (
        _actuate_axis(commands, point, 0, dt),
        _actuate_axis(commands, point, 1, dt),
        _actuate_axis(commands, point, 2, dt),
    )
    return Vec(x[0], y[0], z[0]), Vec(x[1], y[1], z[1])
