"""The true values of declared states: drawn from their priors, and then walking."""

import math
from collections.abc import Mapping

import numpy as np
from scipy.special import exprel

from ..core.algebra import Array
from ..core.declaration import Block, Mode


class TrueStates:
    def __init__(self, blocks: Mapping[str, Block], random: np.random.Generator) -> None:
        self.values = {name: block.each(block.mean).copy() for name, block in blocks.items()}
        varying = {name: block for name, block in blocks.items() if block.mode is not Mode.FIXED}
        self.walks = {name: block.each(block.walk) for name, block in varying.items() if np.any(block.walk)}
        drawn = {name: block for name, block in varying.items() if np.any(block.std) or name in self.walks}
        # At least three, so that switching a block of three on or off changes no other number.
        draws = random.standard_normal(max(3, sum(block.size for block in drawn.values())))
        for name, block in drawn.items():
            self.values[name] += block.root @ draws[: block.size]
            draws = draws[block.size :]
        self._fading = {name: block for name, block in drawn.items() if np.isfinite(block.time).any()}
        self._times = {name: self._fading.pop(name).time for name in self.walks if name in self._fading}
        self.draws = sum(map(len, self.walks.values())) + sum(b.size for b in self._fading.values())  # for one step

    def walk(self, draws: Array, dt: float, factors: Mapping[str, Array | float]) -> None:
        for name, walk in self.walks.items():
            fading = dt / np.asarray(self._times.get(name, math.inf))
            step = factors.get(name, 1.0) * np.sqrt(dt * exprel(-2.0 * fading)) * walk * draws[: len(walk)]
            self.values[name] = np.exp(-fading) * self.values[name] + step
            draws = draws[len(walk) :]
        for name, block in self._fading.items():
            kept = np.exp(-dt / np.asarray(block.time))
            self.values[name] = kept * self.values[name] + np.sqrt(1 - kept**2) * block.root @ draws[: block.size]
            draws = draws[block.size :]
