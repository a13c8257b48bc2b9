"""Where the filter's numbers lie in its three flat arrays: the model, a state and an event.

Flat arrays let one compiled function serve every configuration, and make a snapshot a plain copy.
"""

from ..body import BODY_SIZE
from ..jit import inlined
from ..small import Array
from ..state import EXTRA

# The model: the packed body, these, then a row for each sensor.
STATES = BODY_SIZE  # n, the number of error states
DRIVING = STATES + 1  # how many of them, from the first, drive the motion
DISTURBANCE = STATES + 2  # index of the disturbance torque, or 0
WHEELS = STATES + 3  # index of the wheels' momentum, or 0
EKF = STATES + 4
TIMEOUT = STATES + 5  # s; infinite without a torque input
SENSORS = STATES + 6  # how many
MOMENTUM_GIVEN = STATES + 7
HEADING_OBSERVED = STATES + 8
LAG = STATES + 9  # 3, s
NOISE_GROWTH = LAG + 3  # 3, 1/(N m)²
DISTURBANCE_WALK = NOISE_GROWTH + 3  # 3, (N m)²/s
WHEEL_NOISE = DISTURBANCE_WALK + 3  # 9, (N m s)²
INERTIA_VARIANCE = WHEEL_NOISE + 9  # (kg m²)², of each entry
MODEL_SIZE = INERTIA_VARIANCE + 1

# A sensor's row of the model.
KIND = 0
INDEX = 1  # of its own error states
MOUNT = 2  # quaternion, the message's axes into the body's
WORLD = 6  # quaternion, the message's world into ours
GATE = 10  # 3: the largest NIS that passes, for 1, 2 and 3 degrees of freedom
BIAS_VARIANCE = 13
BIAS_WALK = 14  # (rad/s)²/s
RANGE = 15
REFERENCE = 16  # 3, a unit vector in the world
AXES = 19  # of the covariance
SENSOR_SIZE = 20

KINDS = ("gyro", "attitude", "gravity", "magnetometer", "direction")
GYRO, ATTITUDE_SENSOR, GRAVITY, MAGNETOMETER, DIRECTION = range(5)

# A state: mean and covariance (core.state), the filter's memory, then each sensor's.
COMMAND = 0  # 3, N m, as it reaches the actuator
APPLIED = 3  # 3, N m, after the lag
HELD_FOR = 6  # 3, s left until the command times out
COMMAND_POWER = 9  # 3, (N m)², a running mean
DOUBT = 12  # (rad/s)²/s of extra process noise, after the model was caught out
RATE_UNKNOWN = 13  # 1 until a sensor has set the momentum
ELAPSED = 14  # s since the start
GYRO_TIME = 15  # ELAPSED when a whole gyro sample was last used
WHEEL_TIME = 16  # ELAPSED at the last wheel sample; negative before the first
WHEEL_PERIOD = 17
WHEEL_LAST = 18  # 3, N m s
WHEEL_MOTION = 21  # 9, (N m)²: a running mean of the square of the wheels' torque
ATTITUDE_TIME = 30  # ELAPSED when an attitude sample was last used
JUMP = 31  # rad/s by which a gyro lately jumped: a knock, or else its bias
JUMP_TIME = 32  # ELAPSED
OVERRULED_TIME = 33  # ELAPSED when a direction, gravity or a compass was last believed against the estimate
BIAS_ALLOWANCE = 34  # rad/s by which other sensors have shown that a bias may exceed its parameters
SIGN_TIME = 35  # ELAPSED at the last correction that entered the three sums
SIGN_SUMS = 36  # 3 × 3, for each axis: torque × correction, the variance of that, torque × impulse
EFFORT = 45  # 3, (N m)²: see core.effort
FRAME_OPEN = 48  # 1 while nothing ties the heading to a world: no parameter, no sensor, and no gyro sample yet
COMMAND_PERIOD = 49  # 3, s; 0 before the first
COMMAND_MEAN = 52  # 3, N m, over about the last second
COMMAND_SPREAD = 55  # 3, (N m)²: the variance about that mean
MEMORY_SIZE = 58
LONG_AGO = -1e9  # s, where those times start

# A sensor's memory.
TALLY = 0  # a count for each outcome
NIS_SUM = 6  # over the samples that were tested, rejected ones too
NIS_COUNT = 7
RECOVERIES = 8  # times that it was believed again
COUNTERS = 9  # those above outlive a restart
TROUBLED_UNTIL = 9  # ELAPSED
RECENT_NIS = 10  # a running mean, for one degree of freedom
SEEN = 11  # samples so far
LAST_TIME = 12  # ELAPSED at the last of them
STREAK = 13  # of rejected samples that agree with each other
STREAK_START = 14  # ELAPSED
FIRST_INNOVATION = 15  # 3, of the streak
LAST_INNOVATION = 18  # 3
LAST_CHANGE = 21  # 3
OWN = 24  # 38, for the kind's own use
SENSOR_MEMORY_SIZE = 62

OUTCOMES = ("used", "outlier", "saturated", "free_fall", "disturbed", "no_information")
USED, OUTLIER, SATURATED, FREE_FALL, DISTURBED, NO_INFORMATION = range(6)

# An event: what came in, then what the filter made of it.
SOURCE = 0
VALUE = 1  # 4. A torque's fourth is a bit mask of the axes that it sets
NOISE = 5  # 9, the covariance
EVENT_INPUT = 14
OUTCOME = 14
DOF = 15  # 0 where the sample was not tested
NIS = 16
LOG_DETERMINANT = 17  # of the innovation's covariance
INNOVATION = 18  # 3
INNOVATION_STD = 21  # 3
EVENT_SIZE = 24

# Sources, in the order in which events of one instant apply. A torque has three, for a delay on each axis.
TICK, TORQUE, WHEEL_SPEEDS, SET_ATTITUDE, FIRST_SENSOR = 0, 1, 4, 5, 6


@inlined
def memory_start(model: Array) -> int:
    n = int(model[STATES])
    return EXTRA + n + n * n


@inlined
def sensor_row(model: Array, index: int) -> Array:
    return model[MODEL_SIZE + index * SENSOR_SIZE : MODEL_SIZE + (index + 1) * SENSOR_SIZE]


@inlined
def sensor_memory(memory: Array, index: int) -> Array:
    return memory[MEMORY_SIZE + index * SENSOR_MEMORY_SIZE : MEMORY_SIZE + (index + 1) * SENSOR_MEMORY_SIZE]
