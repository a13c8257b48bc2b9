"""The inertia of a URDF's root link and all that is fixed to it."""

from contextlib import redirect_stderr
from io import StringIO
from pathlib import Path
from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation

from ..core.algebra import Array
from ..core.errors import UserError
from ..io.mounts import Pose


def _placed(outer: Pose, origin: Any) -> Pose:
    rpy, xyz = (getattr(origin, name, None) or [0.0] * 3 for name in ("rpy", "xyz"))
    return outer[0] * Rotation.from_euler("xyz", rpy), outer[1] + outer[0].apply(xyz)


def _inertia(robot: Any, body_frame: str) -> Array:
    reached = [robot.get_root()]
    poses = {reached[0]: (Rotation.identity(), np.zeros(3))}
    for name in reached:
        for joint, child in robot.child_map.get(name, ()):
            if robot.joint_map[joint].type == "fixed" and child not in poses:
                poses[child] = _placed(poses[name], robot.joint_map[joint].origin)
                reached.append(child)
    total, masses, centres = np.zeros((3, 3)), [], []
    for name in reached:
        if inertial := robot.link_map[name].inertial:
            turn, centre = _placed(poses[name], inertial.origin)
            total += turn.as_matrix() @ np.array(inertial.inertia.to_matrix()) @ turn.as_matrix().T
            masses.append(inertial.mass)
            centres.append(centre)
    if not sum(masses) > 0:
        raise ValueError("neither its root link nor one that is fixed to it has a mass")
    for mass, arm in zip(masses, centres - np.average(centres, axis=0, weights=masses), strict=True):
        total += mass * (arm @ arm * np.eye(3) - np.outer(arm, arm))
    axes = poses.get(body_frame, poses[reached[0]])[0].as_matrix()
    return axes.T @ total @ axes


def inertia_in(path: Path, body_frame: str) -> Array:
    """About the centre of mass, in the axes of the body's link, or else of the root."""
    from urdf_parser_py.urdf import URDF  # nothing else needs it

    text = path.read_bytes()
    try:
        with redirect_stderr(StringIO()):  # it remarks on each tag that a simulator has added
            robot = URDF.from_xml_string(text)
        if b"<xacro:" in text:  # whose macros would leave links out unseen
            raise ValueError("it has macros")
        return _inertia(robot, body_frame)
    except Exception as error:  # the parser has no one type for these
        cure = "; run xacro on it first" * (b"xacro" in text)
        raise UserError(f"{path}: cannot be read as a URDF: {' '.join(str(error).split())}{cure}") from None
