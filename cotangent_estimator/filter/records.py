"""The records that the filter's compiled code works on. `assembly` lays them out for a configuration."""

from collections.abc import Callable

from ..core.algebra import Mat, Vec
from ..core.belief import Moments
from ..core.gaussian import Gaussian
from ..core.record import Matrix, Memory, Record, Vector
from ..core.so3 import Quat
from ..models.dynamics import Dynamics
from ..models.sensors.kind import Measurement, Sample
from .commands import Commands

OUTCOMES = ("used", "outlier", "saturated", "free_fall", "disturbed", "no_information")
USED, OUTLIER, SATURATED, FREE_FALL, DISTURBED, NO_INFORMATION = range(6)

# Sources, in the order in which events of one instant apply. A torque has three, for a delay on each axis.
TICK, TORQUE, WHEEL_SPEEDS, SET_ATTITUDE, FIRST_SENSOR = 0, 1, 4, 5, 6

LONG_AGO = -1e9  # s, for what has never happened


class Input(Record):
    source: int
    value: Quat  # a vector leaves w zero. For a torque, w is a bit mask of the axes that it sets
    noise: Mat


class Event(Input):
    """What came in, and what the filter made of it."""

    outcome: int
    dof: int  # 0 where the sample was not tested
    nis: float
    log_likelihood: float
    innovation: Vec
    innovation_std: Vec


class Health(Memory):
    outcomes: Vector  # a count for each
    nis_sum: float  # over the samples that were tested, rejected ones too
    nis_count: int
    recoveries: int  # times that it was accepted against the estimate
    troubled_until: float  # s, as every time here, since the start
    recent_nis: float  # a running mean, for one degree of freedom
    samples: int
    last_time: float
    streak: int  # of rejected samples that agree with each other
    streak_start: float
    first_innovation: Vec  # of the streak
    last_innovation: Vec
    last_change: Vec


class Sensor(Record):
    model: Record  # its kind's
    measure: Callable[..., Measurement]  # these two are its kind's, for a policy that knows no kind
    start: Callable[..., None]
    has_start: bool
    update: Callable[..., int]  # its policy, which takes the Filter and this, and gives the outcome
    memory: Record  # its policy's
    health: Health
    is_attitude: bool
    checks_sign: bool  # its corrections of the momentum can show a torque of the wrong sign
    mount_xyzw: Quat  # the message's axes into the body's
    world_xyzw: Quat  # the message's world into ours
    covariance_axes: int
    gate: Vec  # the largest NIS that passes, for 1, 2 and 3 degrees of freedom


class Wheels(Memory):
    time: float  # of the last sample; negative before the first
    period: float
    last: Vec  # N m s
    activity: Mat  # (N m)²: a running mean of the square of their torque


class Trust(Memory):
    """What the sensors have lately shown of the estimate and the model. The policies share it."""

    extra_rate_walk: float  # (rad/s)²/s of process noise, after the model was found wrong
    rate_unknown: bool  # no sensor has set the momentum yet
    frame_open: bool  # nothing ties the heading to a world: no parameter, no sensor, and no gyro sample yet
    rate_time: float  # when a whole sample of the rate was last used
    attitude_time: float  # when an attitude was
    jump: float  # rad/s by which the rate lately jumped: a knock, or else a bias
    jump_time: float
    reinitialised_time: float  # when a sensor of part of the attitude last set it against the estimate
    bias_allowance: float  # rad/s by which other sensors have shown that a bias may exceed its parameters
    sign_time: float  # of the last correction that entered these three sums, each for an axis:
    sign_sum: Vec  # torque × correction
    sign_variance: Vec  # the variance of that
    sign_impulse: Vec  # torque × impulse


class Clock(Memory):
    now: float  # s since the start


class BlockRow(Record):
    """A block of uncertain states, for the rules that go by its role."""

    first: int
    size: int
    role: int
    considered: bool


class Filter(Record):
    belief: Gaussian
    dynamics: Dynamics
    commands: Commands
    clock: Clock
    trust: Trust
    wheels: Wheels
    wheel_noise: Mat  # (N m s)²
    update_wheels: Callable[..., None]
    sensors: Sensor
    sensor_count: int
    blocks: BlockRow
    block_count: int
    walks: Vector  # of each state, per √s
    eom: bool
    momentum_given: bool
    heading_observed: bool
    inertia_std: float
    # Work space for one event.
    event: Event
    sample: Sample
    h: Matrix  # 3 × states: the Jacobian of the last measurement
    optimal_gain: Matrix  # the same size, on the whitened innovation
    gain: Matrix
    event_numbers: Vector
    memory: Vector  # all of it: a snapshot is a copy of this
    prior: Vector  # where steps are tracked: the snapshot just before the correction


class Summary(Moments):
    """What is published of one instant. The means of the further states follow it."""

    expected_momentum: Vec
    rate: Vec
    rate_covariance: Mat
    troubled: bool
