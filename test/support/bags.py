"""Writes bags and parameter files, and runs the command line on them in this process."""

import json
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import yaml
from scipy.spatial.transform import Rotation

from cotangent_estimator.cli.main import main
from cotangent_estimator.io.bag_writer import write_bag
from cotangent_estimator.io.standard_messages import new_message as new

CONFIG = Path(__file__).resolve().parents[2] / "config"
START_NS = 1_700_000_000 * 10**9
SPHERE = {"body.inertia": 1.0, "body.torque_noise": 1e-6}


def ns(seconds):
    """The stamp so long after START_NS."""
    return START_NS + round(1e9 * seconds)


def stamped(type_name, stamp_ns):
    message = new(type_name)
    message.header.stamp.sec, message.header.stamp.nanosec = divmod(stamp_ns, 10**9)
    return message


def put(vector, values):
    for axis, value in zip("xyzw", values, strict=False):
        setattr(vector, axis, float(value))


def wrench(stamp_ns, torque):
    """With None, a Wrench, which has no header."""
    message = stamped("geometry_msgs/msg/WrenchStamped", stamp_ns or 0)
    put(message.wrench.torque, torque)
    return message.wrench if stamp_ns is None else message


def vector(stamp_ns, values):
    message = stamped("geometry_msgs/msg/Vector3Stamped", stamp_ns)
    put(message.vector, values)
    return message


def pose(stamp_ns, attitude_xyzw):
    message = stamped("geometry_msgs/msg/PoseStamped", stamp_ns)
    put(message.pose.orientation, attitude_xyzw)
    return message


def transforms(links, new=new):
    """Each link is a parent, a child, a turn and a shift."""
    message = new("tf2_msgs/msg/TFMessage")
    for parent, child, turn, shift in links:
        own = new("geometry_msgs/msg/TransformStamped")
        own.header.frame_id, own.child_frame_id = parent, child
        put(own.transform.rotation, turn.as_quat() if isinstance(turn, Rotation) else turn)
        put(own.transform.translation, shift)
        message.transforms.append(own)
    return message


def array(values, bits=64):
    message = new(f"std_msgs/msg/Float{bits}MultiArray")
    message.data = np.array(values, f"float{bits}")
    return message


def write(path, entries):
    """`entries` are topic, time of receipt in ns, and message."""
    with write_bag(path) as bag:
        for entry in entries:
            bag.write(*entry)
    return path


def write_parameters(path, parameters):
    path.write_text(yaml.safe_dump({"/**": {"ros__parameters": parameters}}))
    return path


def cotangent(*arguments):
    """The exit status."""
    try:
        return main([str(argument) for argument in arguments])
    except SystemExit as stop:
        return stop.code


@dataclass
class Result:
    stamps_ns: np.ndarray
    numbers: np.ndarray  # every column but the stamp and the status
    statuses: list
    summary: dict

    @property
    def momentum(self):
        return self.numbers[:, 4:7]

    @classmethod
    def read(cls, folder):
        rows = [line.split(",") for line in (folder / "estimate.csv").read_text().splitlines()[1:]]
        return cls(
            np.array([int(row[0]) for row in rows]),
            np.array([[float(cell) for cell in row[1:11] + row[12:33]] for row in rows]),
            [row[11] for row in rows],
            json.loads((folder / "summary.json").read_text()),
        )


def replay(bag, parameters, output, *options):
    """`parameters` is a file or a mapping."""
    if not isinstance(parameters, Path):
        parameters = write_parameters(output.with_suffix(".yaml"), parameters)
    assert cotangent("replay", bag, "--params", parameters, "--output", output, "--no-report", *options) == 0
    return Result.read(output)
