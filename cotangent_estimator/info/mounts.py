"""Where the sensors are on the body, by a recording's `/tf_static`."""

import numpy as np
from scipy.spatial.transform import Rotation

from ..core.algebra import Array
from ..io.recording import Recording

Pose = tuple[Rotation, Array]


def poses_in(recording: Recording, body_frame: str) -> dict[str, Pose]:
    """Of each frame that static transforms join to the body's, in the body's."""
    links: dict[tuple[str, str], Pose] = {}
    for _, _, message in recording.messages([name for name in recording.topics if name.endswith("tf_static")]):
        for own in getattr(message, "transforms", ()):
            q, t = own.transform.rotation, own.transform.translation
            parent, child = own.header.frame_id.lstrip("/"), own.child_frame_id.lstrip("/")
            if 0.5 < np.linalg.norm([q.x, q.y, q.z, q.w]) < 2.0:
                turn, shift = Rotation.from_quat([q.x, q.y, q.z, q.w]), np.array([t.x, t.y, t.z])
                links[parent, child], links[child, parent] = (turn, shift), (turn.inv(), -turn.inv().apply(shift))
    poses, reached = {body_frame: (Rotation.identity(), np.zeros(3))}, [body_frame]
    for frame in reached:
        for (parent, child), (turn, shift) in links.items():
            if parent == frame and child not in poses:
                poses[child] = poses[frame][0] * turn, poses[frame][1] + poses[frame][0].apply(shift)
                reached.append(child)
    return poses
