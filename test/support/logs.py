"""An IMU that swings about x, as arrays and as the text of a table."""

import numpy as np
from scipy.spatial.transform import Rotation

HEADER = "time (s),gyro_x (rad/s),gyro_y (rad/s),gyro_z (rad/s),acc_x (m/s^2),acc_y (m/s^2),acc_z (m/s^2)"
TIMES = 1700000000 + np.arange(400) / 100
ANGLES = np.sin(3 * (TIMES - TIMES[0]))
RATES = np.outer(3 * np.cos(3 * (TIMES - TIMES[0])), [1, 0, 0]).round(5) + np.array([0.001, 0.002, -0.001])
FORCES = Rotation.from_rotvec(np.outer(-ANGLES, [1, 0, 0])).apply([0, 0, 9.81]).round(5)


def text(header=HEADER, times=None, columns=(RATES, FORCES), separator=","):
    times = [f"{t:.2f}" for t in TIMES] if times is None else times
    rows = (separator.join([t, *map(repr, row)]) for t, row in zip(times, np.hstack(columns).tolist(), strict=True))
    return "\n".join([header.replace(",", separator), *rows]) + "\n"
