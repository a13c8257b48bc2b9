"""What the nodes ask of the parameters, beyond what an offline command does."""

import numpy as np

from ..core.errors import UserError
from .config import Config

FASTEST_DECAY = 1e4  # 1/s: the integration's steps shrink with it, and then take most of a core


def check_for_nodes(config: Config) -> None:
    body = config.rigid_body
    decay = float(np.abs(np.linalg.eigvals(np.linalg.solve(body.inertia, body.damping))).max())
    if decay > FASTEST_DECAY * (1 + 1e-9):
        raise UserError(
            f"body.damping: stops this inertia in {1 / decay:.2g} s, and a node cannot follow less than "
            f"{1 / FASTEST_DECAY:g} s in real time; check the units of both"
        )
