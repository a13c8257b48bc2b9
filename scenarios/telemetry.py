"""A CubeSat's telemetry, made of a simulated orbit: a gyro, the wheels and the onboard attitude, every 2 s.

The stamps are good to a second, the wheels' speeds have spikes, and the attitude's world changes with the target.
"""

import numpy as np
from scipy.spatial.transform import Rotation, Slerp

from cotangent_estimator.drafting.survey import sources_of
from cotangent_estimator.io.recording import open_recording
from scenarios.recorded import blinded, cotangent, imu_entries, stamped, write
from scenarios.rig import ns

PERIOD = 2  # s
TARGETS = {30: 16.0, 120: 58.0}  # degrees RMS, by the seconds into an outage
_JITTER, _SPIKES, _TARGET_TIME = 0.5, 0.005, 400  # s either way; a fraction of the samples; s


def wheel_entries(times, speeds):
    for time, own in zip(times, speeds, strict=True):
        message = stamped("sensor_msgs/msg/JointState", time)
        message.name, message.velocity = [f"wheel_{k}" for k in range(len(own))], own
        yield "/wheel_states", ns(time), message


def record(orbit, path, begin, end, seed=0):
    """Of these seconds of the orbit. Gives the true attitude by the time in the recording."""
    with open_recording(orbit) as recording:
        found = {(source.kind, source.topic): source.values for source in sources_of(recording, ())}
    random, rows = np.random.default_rng(seed), np.arange(begin, end, PERIOD)
    stamps = rows - begin + random.uniform(-_JITTER, _JITTER, len(rows)) * (rows > begin)
    speeds, truth = found["wheels", "/wheels"][rows], Rotation.from_quat(found["attitude", "/truth/pose"][begin:end])
    speeds += (random.random(speeds.shape) < _SPIKES) * random.normal(0, 3 * speeds.std(), speeds.shape)
    worlds = Rotation.from_quat(random.normal(size=(len(rows), 4)))[(rows - begin) // _TARGET_TIME]
    onboard = worlds * truth[rows - begin] * Rotation.from_rotvec(random.normal(0, 0.002, (len(rows), 3)))
    write(
        path, imu_entries(stamps, found["gyro", "/imu"][rows], None, onboard.as_quat()), wheel_entries(stamps, speeds)
    )
    return Slerp(np.arange(len(truth)), truth)


def outages(orbit, folder, seconds=3600):
    """Tuned with no file on the first half, and blinded in the second."""
    record(orbit, folder / "train", 0, seconds)
    cotangent("tune", folder / "train", "--output", folder / "robot.yaml", "--no-report")
    truth = record(orbit, folder / "test", seconds, 2 * seconds, 1)
    return {
        length: blinded(folder / "test", folder / "robot.yaml", truth, length, 60, length + 60, 1.0, in_one_world=False)
        for length in TARGETS
    }
