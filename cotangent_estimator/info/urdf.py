"""The inertia of a URDF's root link and all that is fixed to it."""

from pathlib import Path
from xml.etree import ElementTree

import numpy as np
from scipy.spatial.transform import Rotation

from ..core.algebra import Array
from ..core.errors import UserError
from .mounts import Pose

_ENTRIES = ("ixx", "ixy", "ixz"), ("ixy", "iyy", "iyz"), ("ixz", "iyz", "izz")


def _attribute(element: ElementTree.Element, tag: str, name: str, default: str) -> str:
    inner = element.find(tag)
    return default if inner is None else inner.get(name, default)


def _placed(outer: Pose, element: ElementTree.Element) -> Pose:
    rpy, xyz = (np.array(_attribute(element, "origin", name, "0 0 0").split(), float) for name in ("rpy", "xyz"))
    return outer[0] * Rotation.from_euler("xyz", rpy), outer[1] + outer[0].apply(xyz)


def _inertia(robot: ElementTree.Element, body_frame: str) -> Array:
    links, joints = {link.get("name", ""): link for link in robot.findall("link")}, robot.findall("joint")
    children = {_attribute(joint, "child", "link", "") for joint in joints}
    reached = [name for name in links if name not in children][:1]
    poses = dict.fromkeys(reached, (Rotation.identity(), np.zeros(3)))
    for name in reached:
        for joint in joints:
            child = _attribute(joint, "child", "link", "")
            if joint.get("type") == "fixed" and _attribute(joint, "parent", "link", "") == name and child not in poses:
                poses[child] = _placed(poses[name], joint)
                reached.append(child)
    total, masses, centres = np.zeros((3, 3)), [], []
    for name in reached:
        for inertial in links[name].findall("inertial"):
            turn, centre = _placed(poses[name], inertial)
            own = np.array([[float(_attribute(inertial, "inertia", entry, "0")) for entry in row] for row in _ENTRIES])
            total += turn.as_matrix() @ own @ turn.as_matrix().T
            masses.append(float(_attribute(inertial, "mass", "value", "0")))
            centres.append(centre)
    if not sum(masses) > 0:
        raise ValueError("neither its root link nor one that is fixed to it has a mass")
    for mass, arm in zip(masses, centres - np.average(centres, axis=0, weights=masses), strict=True):
        total += mass * (arm @ arm * np.eye(3) - np.outer(arm, arm))
    axes = poses.get(body_frame, poses[reached[0]])[0].as_matrix()
    return axes.T @ total @ axes


def inertia_in(path: Path, body_frame: str) -> Array:
    """About the centre of mass, in the axes of the body's link, or else of the root."""
    try:
        return _inertia(ElementTree.parse(path).getroot(), body_frame)
    except (ElementTree.ParseError, ValueError, KeyError) as error:
        cure = "; run xacro on it first" * (b"xacro" in path.read_bytes())
        raise UserError(f"{path}: cannot be read as a URDF: {error}{cure}") from None
