"""The true values of declared states: drawn from their priors, and then walking."""

from collections.abc import Iterable

import numpy as np

from ..core.algebra import Array
from ..core.declaration import Block, Mode


class TrueStates:
    def __init__(self, blocks: Iterable[Block], random: np.random.Generator) -> None:
        def joined(name: str) -> Array:
            parts = [b.each(getattr(b, name)) * (name == "mean" or b.mode is not Mode.FIXED) for b in blocks]
            return np.concatenate([np.zeros(0), *parts])

        blocks = list(blocks)
        self.size = sum(block.size for block in blocks)
        self.draws = max(3, self.size)  # so that switching a block of three on or off changes no other number
        self.values = joined("mean") + joined("std") * random.standard_normal(self.draws)[: self.size]
        self.walks = joined("walk")
