"""The commanded torque: how long a command holds, what the actuator makes of it, and the price of a missing one.

Two errors are impulses that come out as slowly as the actuators settle: that of their state at the start, and that
of a command's time. `Axis.doubt` holds both. It fades as exp(−t / T) and adds 2 doubt² / T to Q, so its square in all.
"""

import math

from ...core.algebra import Array, Mat, Vec, diagonal, diagonal_of
from ...core.jit import inlined, kernel
from ...core.record import Matrix, Memory, Record, Vector
from ...core.so3 import Quat
from ...models.actuator import driven, exerted, lagged, thrust_of
from ...models.point import Point

UNKNOWN_TORQUE_TIME = 1.0  # s for which a torque that we no longer hear of is taken to keep its value
_SHORTEST_HOLE = 0.1  # s without a command; less is jitter
_TIME_ROUNDING = 1e-6  # s


class Axis(Memory):
    command: float  # N m, as it reaches the actuator
    applied: float  # N m, after the lag
    timed: float  # N m, after `Commands.lead` too
    torque: float  # N m, the mean over the last step
    held_for: float  # s left until the command times out
    effort: float  # (N m)²: see models.actuator
    power: float  # (N m)², a running mean
    period: float  # s; 0 before the first command
    mean: float  # N m, over about the last second
    variance: float  # (N m)², about that mean
    longest_gap: float  # s, between the messages of this cycle
    gaps: float  # how many those were
    doubt: float  # N m s
    is_starting: float  # 1 until time passes under a command, if the actuators were not at rest before that
    waited: float  # s for the first command


class Contributions(Memory):
    """3 × actuators, since each body axis has its own delay."""

    commanded: Matrix
    speeds: Matrix  # the commands, after the actuators' own lags
    applied: Matrix  # N m at the nominal gain, after the axis's lag


class Commands(Record):
    axes: Axis  # three
    timeout: float  # s; infinite without a torque input
    cycle: int  # messages that it takes to command every actuator
    lag: Vec  # s
    jitter: float  # s
    lead: float  # s by which a command's event comes early. A further lag of that length takes it back
    response_time: Vec  # s: all the lags together
    doubt_time: Vec  # s: T
    first_due: Vec  # s by which the commands that were running at the start have shown
    unknown_diffusion: Vec  # (N m)² s until then
    noise_growth: Vec  # 1/(N m)
    gains: int  # states: the logarithm of each actuator's
    mixer: Matrix  # 3 × actuators, N m a unit. It has no columns where only their sum matters
    actuator_lags: Vector  # s
    exponent: float
    settling: float  # 1/s: see `stepping.step_length`
    contributions: Contributions


@inlined
def _start_running(commands: Commands, k: int, torque: float) -> None:
    """The actuators are likeliest where their first commands would hold them, but may be off by as much."""
    axis, own, variance = Axis(commands.axes, k), commands.contributions, 0.0
    for j in range(commands.mixer.shape[1]):
        own.speeds[k, j] = own.commanded[k, j]
        own.applied[k, j] = commands.mixer[k, j] * thrust_of(own.commanded[k, j], commands.exponent)
        variance += own.applied[k, j] ** 2
    axis.applied, axis.timed, axis.effort = torque, torque, torque * torque
    axis.doubt = commands.response_time[k] * math.sqrt(max(variance, torque * torque))


@inlined
def _note_gap(commands: Commands, axis: Axis, since: float) -> None:
    """Where each actuator has a topic the messages come in bursts, and the pace is a cycle's longest gap."""
    axis.longest_gap, axis.gaps = max(axis.longest_gap, since), axis.gaps + (since > 0.0)
    if axis.gaps >= commands.cycle:
        axis.period = max(axis.period + 0.1 * (min(axis.longest_gap, 10.0 * axis.period) - axis.period), 1e-6)
        axis.longest_gap = axis.gaps = 0.0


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
        axis.doubt += commands.jitter * (value[k] - _held(axis))
        if axis.is_starting:
            _start_running(commands, k, value[k])
        axis.command, axis.held_for = value[k], commands.timeout
        # How often the commands come and how much they vary: that is what a hole in them hides.
        if axis.period == 0.0:  # it takes some dozens of commands to show a pace
            axis.period, axis.mean = commands.timeout, value[k]
            continue
        fraction = min(1.0, since / UNKNOWN_TORQUE_TIME)
        _note_gap(commands, axis, since)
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


@kernel
def _doubted(commands: Commands, k: int, dt: float) -> float:
    """The mean over the next `dt`."""
    axis = Axis(commands.axes, k)
    if axis.is_starting and axis.period == 0.0:
        return commands.unknown_diffusion[k]
    return axis.doubt**2 * -math.expm1(-2.0 * dt / commands.doubt_time[k]) / dt if axis.doubt else 0.0


@inlined
def doubted_diffusion(commands: Commands, dt: float) -> Mat:
    """What the start and the commands' jitter add to Q."""
    return diagonal(Vec(_doubted(commands, 0, dt), _doubted(commands, 1, dt), _doubted(commands, 2, dt)))


@inlined
def unheard_diffusion(commands: Commands, diffusion: Mat) -> Mat:
    """What missing commands add to Q."""
    x, y, z = diagonal_of(diffusion)
    return diagonal(Vec(_unheard(commands, 0, x), _unheard(commands, 1, y), _unheard(commands, 2, z)))


@inlined
def _fade_doubt(commands: Commands, k: int, dt: float) -> None:
    axis = Axis(commands.axes, k)
    if axis.doubt:
        axis.doubt *= math.exp(-dt / commands.doubt_time[k]) if abs(axis.doubt) > 1e-30 else 0.0
    if axis.is_starting:
        axis.waited += dt
        axis.is_starting = 1.0 * (axis.period == 0.0 and axis.waited <= commands.first_due[k])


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
    axis.timed, torque = lagged(axis.timed, torque, commands.lead, dt)
    axis.held_for = max(0.0, axis.held_for - dt)
    axis.torque = torque
    _fade_doubt(commands, k, dt)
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
