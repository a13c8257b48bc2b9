"""What the filter has learnt of the uncertain parameters, in the form and the units of their keys."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..core.algebra import Array
from ..core.declaration import Block


class Learnt(NamedTuple):
    value: Array
    std: Array


def listed(numbers: ArrayLike) -> str:
    return ", ".join(f"{number:.4g}" for number in np.ravel(numbers))


class Layout(NamedTuple):
    """Where the states lie that follow a Summary. Their variances follow them."""

    blocks: Mapping[str, tuple[slice, Block]]  # the uncertain ones, by key
    biases: Mapping[str, slice]  # by sensor

    def learnt(self, numbers: Array) -> dict[str, Learnt]:
        means, variances = numbers.reshape(2, -1)
        shown = {
            key: block.shown(means[span], variances[span]) for key, (span, block) in self.blocks.items() if block.shown
        }
        return {key: Learnt(value.copy(), std) for key, (value, std) in shown.items()}
