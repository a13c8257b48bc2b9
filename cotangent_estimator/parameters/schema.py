"""The parameters that belong to no kind of sensor or torque. With those, they are the whole schema.

The ROS declarations, the file checks and the reference page all come from it.
"""

from dataclasses import dataclass

from ..core import values as v
from ..core.algebra import Array
from ..core.covariance_axes import COVARIANCE_AXES
from ..core.keys import CONVENTION, MAX_COMPONENTS, MAX_DELAY, REQUIRED, Key, key, keys_of
from ..core.moments import BACKENDS
from ..models.actuator import effective
from ..models.motions import ANY, MOTIONS
from ..models.sensors import SENSORS
from ..models.sensors.kind import STAMP
from ..models.torques import TORQUES

MAX_WHEELS = 32
MAX_COMMANDS = 64
ACTUATOR_TYPE = "std_msgs/msg/Float64"
MAX_RATE = 10_000.0  # Hz
MAX_HISTORY = 60.0  # s
FAULTS = ("stuck", "repeated", "clipped", "spikes", "noisy", "scale", "offset", "turned", "late", "drift", "bursts")
# An older file may use these top-level names for something else.
LATER_KEYS = ("max_attitude_std", "magnetorquers", "orbit", "components", "save_file")

# fmt: off


@dataclass(frozen=True)
class General:
    backend: str = key(v.choice(*BACKENDS), "eom", "", "`eom`, the expansion of moments, or `ekf`.", live=True)
    rate: float = key(v.number(0.001, MAX_RATE), 100.0, "Hz", "Rate of the output.",
                      "Fresher output and more CPU; the estimate is the same.")
    world_frame: str = key(v.text, "odom", "", "Name of the world frame: east, north, up.")
    body_frame: str = key(v.text, "base_link", "", "Name of the body frame: forward, left, up.")
    orientation_covariance: str = key(v.choice(*COVARIANCE_AXES), "world", "",
                                      "Axes of the published attitude covariance: `world`, `body` or `rpy`.")
    history: float = key(v.number(0, MAX_HISTORY), 1.0, "s", "How late an input may be and still count.",
                         "Later inputs count; more memory; a clock must go back further to be a jump.")
    max_gap: float = key(v.number(0.001, 86_400), 3600.0, "s", "A longer step of the clock is a jump.",
                         "Longer silences are integrated, not restarted.")
    sensors: tuple[str, ...] = key(v.names, None, "", "Names of the sensors. Each has a block of that name.")
    max_attitude_std: float | None = key(v.number(1e-12), None, "rad", "Past it about any axis, observed or not, the "
                                         "status is `lost`.", "A vaguer attitude still counts.")
    components: int | None = key(v.whole(1, MAX_COMPONENTS), None, "", "The most Gaussians in the belief. One is used "
                                 "while one is enough. Left out: 16 with sensors, else 1.",
                                 "A long outage or a wide start is followed more closely, for more CPU.")
    save_file: str = key(v.text, "", "", "The file that `~/save` writes. If it exists, only our values change.")
    reliable: bool = key(v.flag, False, "",
                         "Subscribe reliably. Lost inputs are resent, but best-effort publishers are not heard.")
    publish_tf: bool = key(v.flag, False, "", "Publish the attitude on `/tf`, at the position zero.")


@dataclass(frozen=True)
class Body:
    inertia: Array = key(v.inertia, REQUIRED, "kg m²", "Inertia about the centre of mass: a matrix, or a URDF's 6 "
                         "numbers, ixx, ixy, ixz, iyy, iyz, izz.", "A torque turns the body less.")
    inertia_std: Array = key(v.symmetric_entries, 0.0, "kg m²",
                             "How well each entry of the inertia is known: 1 number, or 9.",
                             "It is learnt further, and until then the dynamics count for less.")
    damping: Array = key(v.numbers, 0.0, "N m s", "Viscous damping, a matrix.", "A spin dies sooner.", live=True)
    torque_noise: Array | None = key(v.numbers, None, "N m √s",
                                     "White noise of the torque, a matrix. Left out: 0.1 × the inertia.",
                                     "The covariance grows faster, and sensors count for more.", live=True)
    motion: str = key(v.choice(ANY, *MOTIONS), ANY, "", "How it may move: `any`; `rotors`, whose accelerometer reads "
                      "their drag; or `forward`, along its x axis with no slip, as on wheels or wings.")
    namespace: str = key(v.topic, "", "", "The robot's namespace, where the relative topics begin with it. A node in "
                         "another namespace puts its own in that place.")
    change_topic: str = key(v.topic, "", "", "Any message there says that the body is changing shape, as in a "
                            "deployment. The momentum is kept, and the inertia is learnt anew.")
    change_type: str = key(v.message_type, "std_msgs/msg/Empty", "", "Its message type.")
    change_time: float = key(v.number(1e-3, 86_400), 10.0, "s", "How long such a change lasts.",
                             "The inertia stays open for longer.")


@dataclass(frozen=True)
class Initial:
    attitude_xyzw: Array | None = key(v.quaternion, None, "", "Attitude at the start. Left out: from the sensors.")
    momentum: Array | None = key(v.vector, None, "N m s",
                                 "Angular momentum at the start, wheels included. Left out: from the sensors.")
    attitude_std: Array | None = key(v.per_axis(0, 1e3), None, "rad",
                                     "Its standard deviation, in body axes. Left out: 0 for a given attitude.",
                                     "The first samples count for more.")
    momentum_std: Array | None = key(v.per_axis(0), None, "N m s",
                                     "Its standard deviation. Left out: 0 for a given momentum.",
                                     "The first samples count for more.")


@dataclass(frozen=True)
class Torque:
    topic: str | tuple[str, ...] = key(v.topics, "cmd_torque", "", "Topic of the commands, or a list with a topic for "
                                       'each actuator; `""` for none.')
    type: str = key(v.message_type, "geometry_msgs/msg/WrenchStamped", "", "Its message type. Left out with a list of "
                    f"topics: `{ACTUATOR_TYPE}`. A replay takes the type from the recording.")
    field: str = key(v.text, "", "", "Path to a vector or an array in the message, such as `wrench.torque` or "
                     "`control[0:4]`. Left out: by the type.")
    neutral: Array = key(v.some_numbers(-1e30), 0.0, "the commands'", "The command that gives no thrust, such as 1500: "
                         "1 number, or one each. It comes off first, and is what a timeout gives.")
    dead_band: Array = key(v.some_numbers(0), 0.0, "the commands'", "So near the neutral there is no thrust. Past "
                           "that, the thrust grows from zero. 1 number, or one each.", "Small commands count for less.")
    limit: Array | None = key(v.some_numbers(1e-30), None, "the commands'", "A command further from the neutral acts "
                              "as one that is this far. 1 number, or one each.", "Larger commands count in full.")
    scale: Array = key(v.numbers, 1.0, "N m per unit",
                       "From commands to torque: a matrix, or 3 × n numbers, row by row, for n commands. "
                       "For one command, `field` names one number, such as `data[0]`.",
                       "A command turns the body more.")
    scale_std: Array = key(v.some_numbers(0, 1e3), 0.0, "", "How well each actuator's gain is known, as a share: "
                           "1 number, or one each.", "The gains are learnt further, and until then count for less.")
    actuator_lag: Array = key(v.some_numbers(0, 1e3), 0.0, "s", "First-order lag of each command, before `exponent`: "
                              "1 number, or one each.", "Commands act more gradually.")
    exponent: float = key(v.number(0.1, 10), 1.0, "", "Each command s becomes sign(s) abs(s) to this power, before "
                          "`scale`: 2 for a propeller's speed.", "Large commands count for more.")
    calibrated: bool = key(v.flag, True, "", "False if the commands have no unit: `tune` then fits `scale`.")
    delay: Array = key(v.per_axis(0, MAX_DELAY), 0.0, "s", "Dead time of the actuators.", "Commands act later.")
    latency: float = key(v.number(0, MAX_DELAY), 0.0, "s", "By how much the commands' times are late in the mean, as "
                         "where they have no stamp.", "Commands are taken to be older.")
    jitter: float = key(v.number(0, 1), 0.0, "s", "RMS error of a command's time, as where it has no stamp and comes "
                        "late.", "Changes of the commands are trusted less.")
    stamp: str = key(STAMP, "header", "", "`receipt` to go by the time of arrival, where the stamps are of no use.")
    lag: Array = key(v.per_axis(0, 1e3), 0.0, "s", "First-order lag of the torque about each body axis.",
                     "Commands act more gradually.")
    noise_growth: Array = key(v.per_axis(0, 1e12), 0.0, "1/(N m)",
                              "On each axis, `body.torque_noise` and `.disturbance_walk` grow by √(1 + (this × τ)²), "
                              "with τ the command's RMS over about the last 0.1 s.",
                              "Hard commands are trusted less.", live=True)
    timeout: float = key(v.number(1e-6, 1e9), 0.5, "s",
                         "After it without a command, the neutral stands in, and the torque is less certain.",
                         "The last command is held longer.")
    convention: str = key(CONVENTION, "enu_flu", "", "`ned_frd` if `scale` gives forward-right-down torque.")

    def topics(self) -> tuple[str, ...]:
        return self.topic if isinstance(self.topic, tuple) else (self.topic,) * bool(self.topic)

    def lead(self) -> float:
        """s. A change may have come before its message, so the filter begins it this early, and lags it by as much."""
        return 2.0 * self.jitter

    def is_shaped(self) -> bool:
        """Can what acts differ from the command?"""
        return bool(self.neutral.any() or self.dead_band.any() or self.limit is not None)

    def effective(self, commands: Array) -> Array:
        return effective(commands, self.neutral, self.dead_band, self.limit)


@dataclass(frozen=True)
class Wheels:
    topic: str = key(v.topic, "", "", "Topic of the wheels' speeds, a `sensor_msgs/JointState`.")
    field: str = key(v.text, "", "", "Path to the speeds, such as a table's `columns[7,8,9]`. Left out: `velocity`.")
    axes: Array | None = key(v.numbers, None, "", "Spin axis of each wheel in the body frame, 3 numbers a wheel.")
    inertia: Array | None = key(v.some_numbers(1e-30), None, "kg m²", "Spin inertia: 1 number, or one a wheel.",
                                "A wheel's speed turns the body more.")
    joints: tuple[str, ...] = key(v.names, None, "", "The joints' names. Left out: all, in the message's order.")
    noise: float = key(v.number(0), 0.0, "rad/s", "Standard deviation of one sample of a wheel's speed.",
                       "The speeds are smoothed more.")
    delay: float = key(v.number(-MAX_DELAY, MAX_DELAY), 0.0, "s", "By how much the speeds' stamps are late.",
                       "A speed is taken to be older.")
    stamp: str = key(STAMP, "header", "", "`receipt` to go by the time of arrival, where the stamps are of no use.")


@dataclass(frozen=True)
class Simulation:
    seed: int = key(v.seed, 0, "", "The same seed gives the same path.")
    rate: float = key(v.number(0.001, MAX_RATE), 200.0, "Hz", "Rate of the torque and the truth.",
                      "More messages.")
    profile: str = key(v.choice("constant", "sine", "steps", "paper1", "paper2", "external"), "constant", "",
                       "`constant`, `sine`, `steps`, `paper1`, `paper2`, or `external` to obey `torque.topic`.")
    torque: Array = key(v.per_axis(-1e30), 0.0, "N m", "Size of `constant`, `sine` and `steps`.", "Faster motion.")
    clock: bool = key(v.flag, False, "", "Publish `/clock`, and stamp by it.")
    subscribers: float = key(v.number(0, 100), 0, "",
                             "Wait to start until this many nodes listen to the first input's topic.",
                             "More estimators see the path from its start.")
    linear_speed: float | None = key(v.number(0, 1e3), None, "m/s", "Size of the body's velocity. Left out: 3 with "
                                     "a velocity sensor or a `body.motion`, and else 0.", "Harder accelerations.")
    wheel_speed: float | None = key(v.number(0), None, "rad/s", "Amplitude of the wheels' speeds. Left out: "
                                    "what turns the body at about 0.3 rad/s.", "Faster motion.")
    dipole_amplitude: float = key(v.number(0), 0.1, "A m²", "Amplitude of the magnetorquers' commands.",
                                  "Faster motion.")
    orbit_altitude: float = key(v.number(0, 1e9), 500e3, "m", "Of the circular orbit round the Earth, along which "
                                "the position and the references move.", "A slower orbit in a weaker field.")
    orbit_inclination: float = key(v.number(0, 3.1416), 1.7, "rad", "Of that orbit.")
    changed_inertia: Array | None = key(v.inertia, None, "kg m²", "The inertia after a change of shape, which lasts "
                                        "`body.change_time`. Left out: there is none.")
    change_start: float = key(v.number(0), 10.0, "s", "When that change begins.")


@dataclass(frozen=True)
class SimulatedSensor:
    rate: float | None = key(v.number(0.001, MAX_RATE), None, "Hz",
                             "Its rate, rounded to a whole fraction of `simulation.rate`. Left out: that rate.",
                             "More samples.")
    latency: float = key(v.number(0, MAX_HISTORY), 0.0, "s", "How long after its stamp a sample is sent.",
                         "Samples arrive later.")
    outliers: float = key(v.number(0, 1), 0.0, "", "Share of samples that are wild.", "More of them.")
    outages: Array | None = key(v.some_numbers(0), None, "s", "Start and end of each silence, in pairs.")


@dataclass(frozen=True)
class Fault:
    kind: str = key(v.choice("none", *FAULTS), "none", "", "What goes wrong with one input's messages: see "
                    "[Faults](faults.md#trying-a-fault).")
    input: str = key(v.text, "", "", "`torque`, `wheels` or a sensor's name.")
    size: float = key(v.number(-1e30), 1.0, "by the kind", "How large the fault is.")
    axis: Array = key(v.direction, [1.0, 0.0, 0.0], "", "Of an offset or a turn, in the message's axes.")
    start: float = key(v.number(0), 0.0, "s", "When it begins.")
    end: float = key(v.number(0), 1e9, "s", "When it ends.")


# fmt: on

BLOCKS: dict[str, type] = {
    "": General,
    "body.": Body,
    "initial.": Initial,
    "torque.": Torque,
    "wheels.": Wheels,
    **{f"{kind.block}.": kind.keys for kind in TORQUES.values() if kind.block != "body"},
    "simulation.": Simulation,
    "simulation.fault.": Fault,
}


def body_keys() -> dict[str, Key]:
    """Of the kinds of torque and of motion whose keys join the block `body`."""
    blocks = [
        *(kind.keys for kind in TORQUES.values() if kind.block == "body"),
        *(own.keys for own in MOTIONS.values()),
    ]
    return {name: one for block in blocks for name, one in keys_of(block).items()}


def sensor_keys() -> dict[str, Key]:
    """Of every kind."""
    return {name: one for kind in SENSORS.values() for name, one in keys_of(kind.keys).items()}
