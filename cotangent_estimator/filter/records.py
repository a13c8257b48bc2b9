"""The records that the filter's compiled code works on. `assembly` lays them out for a configuration."""

from collections.abc import Callable

from ..core.algebra import Array, Mat, Vec, copy_into
from ..core.belief import Moments
from ..core.gaussian import Gaussian
from ..core.jit import inlined
from ..core.keys import MAX_SENSORS
from ..core.record import Matrix, Memory, Record, Vector
from ..core.so3 import Quat
from ..models.dynamics import Dynamics
from ..models.sensors.kind import Measurement, Sample
from ..models.translation import Translation
from .mixture.components import Components
from .prediction.commands import Commands

OUTCOMES = ("used", "outlier", "saturated", "free_fall", "disturbed", "no_information", "repeated", "no_reference")
USED, OUTLIER, SATURATED, FREE_FALL, DISTURBED, NO_INFORMATION, REPEATED, NO_REFERENCE = range(8)

# Sources, in the order in which events of one instant apply. A torque has three, for a delay on each axis.
TICK, TORQUE, FIRST_AUXILIARY = 0, 1, 4
MAGNETORQUERS, ORBIT, CHANGE, FIRST_REFERENCE = range(FIRST_AUXILIARY, FIRST_AUXILIARY + 4)  # then one for each sensor
WHEEL_SPEEDS, SET_ATTITUDE, FIRST_SENSOR = range(FIRST_REFERENCE + MAX_SENSORS, FIRST_REFERENCE + MAX_SENSORS + 3)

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


class Alarm(Memory):
    until: float  # s, as every time here, since the start
    raised: float  # when it last was
    since: float  # when this spell of trouble began
    lasted: float  # s for which it has stood in that
    lull: float  # s, the longest time in that from one raising to the next, across a lapse
    total: float  # s for which it has ever stood
    is_covered: bool  # all that it stands for is left out, and the covariance allows for that as for a silence
    slowness: float  # see `health.slowness`; 0 counts as 1


class Channel(Memory):
    """The course of one axis of an input."""

    last: float
    step: float  # the last change
    second_step: float  # and the change of that
    changes: int
    repeats: int  # in a row
    roughness: float  # the mean size of `second_step`
    alternation: float  # the fraction of second differences that oppose the one before
    resolution: float  # the least change seen
    coarseness: float  # the least roughness at which it has repeated briefly by itself; 0 if it never has


class RunningSum(Memory):
    """A fading sum of errors times a weight, axis by axis."""

    total: Vec
    variance: Vec
    added: Vec  # the part of that which the filter has put in
    usual: Vec  # the variance for a unit of `weight`, when the filter had put in none
    weight: Vec  # the integral of the weight's square


class Health(Memory):
    alarm: Alarm
    channels: Channel  # three
    surprise: Vec  # nats, of each axis's present run of repeats
    errors: RunningSum  # three, of the whitened innovations
    changed_time: float  # when the value last changed
    period: float
    shared_stamps: float  # the fraction of samples that have the stamp of the one before
    length: float  # of the samples, as a running mean
    length_spread: float  # their mean distance from that
    all_clipped: bool  # the last sample was, so the next may well equal it
    returned: bool  # from a silence, and no sample has passed the gate since
    needs_advice: bool  # a fault of its parameters has been learnt. That is no trouble, but calls for a diagnosis
    suspected: Mat  # see `monitor.suspicion`
    suspected_time: float
    outcomes: Vector  # a count for each
    nis_sum: float  # over the samples that were tested, rejected ones too
    nis_count: int
    recoveries: int  # times that it was accepted against the estimate
    recent_nis: float  # a running mean, for one degree of freedom
    samples: int
    last_time: float
    streak: int  # of rejected samples that agree with each other
    streak_start: float
    first_innovation: Vec  # of the streak
    last_innovation: Vec
    last_change: Vec


class Average(Memory):
    """Sums of a sensor's samples, in world axes."""

    count: int
    duration: float  # s
    total: Vec
    body_total: Vec  # in the body axes that each had
    turn: Mat  # of the attitude
    rate: Vec
    is_taken: bool  # the next sample starts them anew
    bias: Vec  # these three are the sensor's states before a correction
    mount: Vec
    delay: float
    run: int  # samples in a row whose frame a gyro or an attitude sensor has held
    last: Vec
    last_step: Vec
    roughness: float  # the mean square of the second difference
    weight_time: float  # when a sample was last no free fall
    strays: int  # wild samples in a row
    last_stray: Vec
    outcome: int  # of the last mean. It stands for the samples that follow
    is_started: bool  # the policy sets this. Until then it gets each sample


class Drift(Memory):
    """See `monitor.drift`. The first six are of the piece under way, and the next four of the run of pieces."""

    time: float
    reading: Vec  # in world axes, with the sensor's bias. These two are smoothed
    attitude: Mat
    first_reading: Vec
    first_attitude: Mat
    turn: Mat  # Σ R dt
    count: int
    information: Mat
    score: Vec
    squares: float
    misfits: float  # rad²: the vector's motion in earlier pieces
    turns: float  # rad²: the body's in those


class Strapdown(Memory):
    """See `strapdown`."""

    has_one_gyro: bool
    is_allowed: bool  # by the configuration
    bias: int  # these three are the gyro's states
    scale: int
    delay: int
    scale_std: float
    is_on: bool
    period: float
    age: float  # s since the last sample
    noise: Mat  # of that sample
    last_rate: Vec
    last_step: Vec  # of the rate
    roughness: float  # the mean square of its second difference
    straight_for: float  # s for which its samples have lain on a line
    loss: float  # rad²/s that such stretches lately left unknown
    is_behind: bool  # the covariance is as it was at `since`, when the attitude was `start_xyzw`
    since: float
    start_xyzw: Quat
    turn: Mat  # Σ R dt
    by_x: Mat  # Σ ω_x R dt
    by_y: Mat
    by_z: Mat
    lead: Vec  # Σ R Δω
    noise_time: float  # Σ dt²
    variance: float  # rad² about each axis, from vibration and from the scale's nonlinearity


class Sensor(Record):
    model: Record  # its kind's
    measure: Callable[..., Measurement]  # these two are its kind's, for a policy that knows no kind
    start: Callable[..., None]
    has_start: bool
    update: Callable[..., int]  # its policy, which takes the Filter and this, and gives the outcome
    memory: Record  # its policy's
    health: Health
    average: Average
    drift: Drift
    is_averaged: bool
    drives: bool  # it is an accelerometer
    in_world: bool
    rests: bool  # see `policy.rest`
    watch_for_rest: Callable[..., None]
    steady_rate: int  # its states
    heading_search: int  # those of `policy.heading`
    position: Vec  # see `SensorKeys.lever`
    least: float  # a shorter reading is free fall
    is_attitude: bool
    is_rate: bool
    is_velocity: bool
    checks_model: bool  # its corrections of the rate can show that the dynamics are wrong
    length: float  # of its mean reading, or 0
    bias: int  # these three are states: see `SensorKeys.blocks`
    mount_rpy: int
    delay: int
    is_uncertain: bool  # its mount, its delay, its reference or the bias of what it sees of the attitude is
    reference_source: int  # of the input that its reference comes by; else 0
    reference_timeout: float
    mount_xyzw: Quat  # the message's axes into the body's
    world_xyzw: Quat  # the message's world into ours
    covariance_axes: int
    is_ungated: bool
    gate: Vec  # the largest NIS that passes, for 1, 2 and 3 degrees of freedom


class Wheels(Memory):
    time: float  # of the last sample; negative before the first
    period: float
    last: Vec  # N m s
    torque: Vec  # N m, up to the last sample
    health: Health
    power: Vec  # (N m)²: the mean square of the slope between samples, with their noise
    activity: Mat  # (N m)²: a running mean of the square of their torque


class Signal(Memory):
    """The last sample of an auxiliary input, and how it came from the one before."""

    time: float
    value: Vec
    period: float
    turning: Vec  # rad/s
    growth: float  # 1/s


class Surroundings(Record):
    signals: Signal  # one for each source from FIRST_AUXILIARY, as far as any is used
    acts: bool  # on the motion
    field_source: int  # 0 where the field is fixed
    field_timeout: float
    coil_timeout: float
    change_time: float
    change_stds: Vector  # how far each of the inertia's states may go in that time


class Trust(Memory):
    """What the sensors have lately shown of the estimate and the model. The policies share it."""

    extra_rate_walk: float  # (rad/s)²/s of process noise, after the model was found wrong
    rate_unknown: bool  # no sensor has set the momentum yet
    frame_open: bool  # nothing ties the heading to a world: no parameter, no sensor, and no gyro sample yet
    rate_time: float  # when a whole sample of the rate was last used
    attitude_time: float  # when an attitude was
    rate_period: float  # of the sensors that gave those two
    attitude_period: float
    jump: float  # rad/s by which the rate lately jumped: a knock, or else a bias
    jump_time: float
    reinitialised_time: float  # when a sensor of part of the attitude last set it against the estimate
    bias_allowance: float  # rad/s by which other sensors have shown that a bias may exceed its parameters
    aided_time: float  # when a sensor of any part of the attitude was last used
    heading_time: float  # when one of the heading was
    bias_is_vague: bool  # a gyro's is too vague to hold a frame still
    model_alarm: Alarm
    model_errors: RunningSum  # three, of the corrections of the rate
    driven: Vec  # rad/s²: what the commands and the wheels have lately asked for
    reopened_time: float  # when the inertia was last given up as the cause of that; 0 if it never was
    checked_time: float  # of the last that entered those
    slope: Vec  # rad/s²: how the rate has lately changed beyond the model
    slope_time: float


class Changes(Memory):
    """See `monitor.parameters`. The vectors have a number for each state."""

    sums: Vector  # of the corrections
    variances: Vector  # of those sums
    walks: Vector  # the square of a random walk that a state has been found to have
    time: float
    slowness: float  # of the slowest sensor
    found_until: float  # a change calls for a diagnosis until then


class Vehicle(Memory):
    """The prior that `body.motion` names."""

    is_given: bool
    model: Record  # these two are its kind's
    measure: Callable[..., Measurement]
    update: Callable[..., None]  # takes the Filter and the accelerometer
    slack: int  # three states that take up a sudden miss, as a wind does; or 0
    drag: int  # the state of the rotors' drag; or 0
    airspeed: int  # the states of a torque from it; or 0
    misfit: Vec  # the square of what it lately could not explain, for each row
    excess: float  # that over its own noise, for longer
    alarm: Alarm


class Clock(Memory):
    now: float  # s since the start


class BlockRow(Record):
    """A block of uncertain states, for the rules that go by its role."""

    first: int
    size: int
    role: int
    considered: bool
    is_tested: bool  # it is a parameter, which could change


class Filter(Record):
    belief: Gaussian
    dynamics: Dynamics
    translation: Translation
    vehicle: Vehicle
    commands: Commands
    surroundings: Surroundings
    clock: Clock
    trust: Trust
    changes: Changes
    strapdown: Strapdown
    averages: bool  # some sensor does
    wheels: Wheels
    wheel_noise: Mat  # (N m s)²
    update_wheels: Callable[..., None]
    pass_time: Callable[..., None]  # these three are most of the machine code, which every loop over events shares
    apply_event: Callable[..., None]
    summarise: Callable[..., None]
    pass_one: Callable[..., None]  # the same three for one Gaussian, where those are a mixture's
    apply_one: Callable[..., None]
    summarise_one: Callable[..., None]
    perform: Callable[..., float]  # see `mixture.tasks`
    load_tasks: Callable[..., None]  # sets that, and the next
    has_tasks: bool
    mixture: Components
    shapes: Matrix  # see `mixture.shapes`
    unlearnt_shape: float  # the inertia's `shape_variance` from which those still stand for it
    world_moves: bool  # a reference, a field or an orbit does, so that no turn of the world is a symmetry
    sensors: Sensor
    sensor_count: int
    blocks: BlockRow
    block_count: int
    prior_means: Vector
    prior_stds: Vector
    walks: Vector  # of each state, per √s
    fading: Vector  # 1/s, of those that walk
    eom: bool
    momentum_given: bool
    follows_torque: bool  # a disturbance walks
    righting_is_uncertain: bool  # it is uncertain, no other torque depends on the attitude, and a sensor shows the tilt
    heading_observed: bool
    heading_sensors: int  # how many may reveal it
    max_attitude_variance: float
    needs_acceleration: bool
    # Work space for one event.
    steps_left: int
    event: Event
    sample: Sample
    h: Matrix  # 3 × states: the Jacobian of the last measurement
    optimal_gain: Matrix  # the same size, on the whitened innovation
    gain: Matrix
    rate_gain: Mat  # what the last correction did to the rate, for a whitened innovation
    whitened: Vec  # its innovation
    underweighting: float  # times the prediction's covariance, that counts as noise
    shrinkage: Mat  # the covariance falls by Cᵀ times this times C: the identity, except in `hypotheses`
    turning: Vec  # how fast the last innovation changes as the body turns, whitened
    event_numbers: Vector
    memory: Vector  # all of it, of one Gaussian
    state: Vector  # that, and then the mixture: a snapshot is a copy of `state_of`


class Summary(Moments):
    """What is published of one instant. The means of all states follow it, and then their variances."""

    expected_momentum: Vec
    rate: Vec
    rate_covariance: Mat
    troubled: bool
    unresolved: bool  # it was troubled at the last sample of any sensor, and a silence settles nothing
    doubts_model: bool  # which calls for a diagnosis, also where it is no trouble
    seeks_heading: bool  # a velocity has yet to show it
    coasts: bool  # for that, or since an input is left out
    too_vague: bool  # past `max_attitude_std`
    components: int
    cluster_weight: float  # of those whose attitude is within half a radian of this one


_MIXTURE_SIZE = Components.SIZE


@inlined
def state_of(f: Filter) -> Array:
    """The part of `f.state` that is in use."""
    return f.state[: len(f.memory) + _MIXTURE_SIZE + f.mixture.count * f.mixture.rows.shape[1]]


@inlined
def load(f: Filter, saved: Array) -> None:
    """From where a snapshot starts. Its head tells its length."""
    head = len(f.memory) + _MIXTURE_SIZE
    copy_into(f.state, saved[:head])
    if f.mixture.count:
        copy_into(f.state[head:], saved[head : len(state_of(f))])
