"""The inertia of a URDF's body link, or else its root, and all that is fixed to it."""

from contextlib import redirect_stderr
from io import StringIO
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np
from scipy.spatial.transform import Rotation

from ..core.algebra import Array
from ..core.errors import UserError
from ..io.mounts import Pose

_KEPT = {"link": ("inertial",), "joint": ("origin", "parent", "child")}


def _placed(outer: Pose, origin: Any) -> Pose:
    rpy, xyz = (getattr(origin, name, None) or [0.0] * 3 for name in ("rpy", "xyz"))
    return outer[0] * Rotation.from_euler("xyz", rpy), outer[1] + outer[0].apply(xyz)


def _inertia(robot: Any, body_frame: str, notes: list[str]) -> Array:
    first = body_frame if body_frame in robot.link_map else robot.get_root()
    for _ in robot.joints:  # up to the first of the links that are fixed to the body's
        if first in robot.parent_map and robot.joint_map[robot.parent_map[first][0]].type == "fixed":
            first = robot.parent_map[first][1]
    reached = [first]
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
        raise ValueError(f"neither its link {first} nor one that is fixed to it has a mass")
    moving = sum(link.inertial.mass for link in robot.links if link.inertial and link.name not in poses)
    left_out = f", without {moving:.4g} kg on joints that move" * bool(moving)
    notes.append(f"body.inertia: is that of the {sum(masses):.4g} kg that are fixed to {first}{left_out}")
    for mass, arm in zip(masses, centres - np.average(centres, axis=0, weights=masses), strict=True):
        total += mass * (arm @ arm * np.eye(3) - np.outer(arm, arm))
    axes = poses.get(body_frame, poses[reached[0]])[0].as_matrix()
    return axes.T @ total @ axes


def _skeleton(text: bytes) -> bytes:
    """Only what holds masses and places. The parser refuses much of the rest, such as an old <transmission>."""
    root = ElementTree.fromstring(text)
    if root.tag != "robot":
        kind = "an SDF file" if root.tag in ("sdf", "gazebo") else f"a <{root.tag}>, not a <robot>"
        raise ValueError(f"it is {kind}; give a URDF, or else the inertia with --set body.inertia=[XX,YY,ZZ]")
    has_macros = any("xacro" in own.tag for own in root.iter())  # which would leave links out unseen
    root[:] = [part for part in root if part.tag in _KEPT]
    for part in root:
        part[:] = [own for own in part if own.tag in _KEPT[part.tag]]
    kept = ElementTree.tostring(root)
    if has_macros or b"${" in kept:
        raise ValueError("it has macros; run xacro on it first")
    return kept


def inertia_in(path: Path, body_frame: str, notes: list[str]) -> Array:
    """About the centre of mass, in the axes of the body's link, or else of the root."""
    from urdf_parser_py.urdf import URDF  # nothing else needs it

    text = path.read_bytes()
    try:
        with redirect_stderr(StringIO()):  # it remarks on each attribute that a simulator has added
            robot = URDF.from_xml_string(_skeleton(text))
        return _inertia(robot, body_frame, notes)
    except Exception as error:  # the parser has no one type for these
        cure = "; run xacro on it first" * (isinstance(error, ElementTree.ParseError) and b"<xacro:" in text)
        raise UserError(f"{path}: cannot be read as a URDF: {' '.join(str(error).split())}{cure}") from None
