"""The random walks of the further states."""

from ...core.algebra import Vec
from ...core.declaration import TORQUE
from ...core.jit import kernel
from ..fusion.wheels import walk_wheels
from ..records import BlockRow, Filter


@kernel
def walk(f: Filter, growth: Vec, dt: float) -> None:
    """`growth` is the factor on a torque's, for each axis."""
    p, walks = f.belief.covariance, f.walks
    for b in range(f.block_count):
        block = BlockRow(f.blocks, b)
        for k in range(block.size):
            i = block.first + k
            p[i, i] += dt * walks[i] ** 2 * (growth[k] ** 2 if block.role == TORQUE else 1.0)
    walk_wheels(f, dt)
