"""What the filter has learnt of the uncertain parameters, in the form and the units of their keys."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..core import so3
from ..core.algebra import Array, Mat, Vec, vec
from ..core.declaration import Block
from ..models.sensors import gravity
from ..parameters.config import Config


class Learnt(NamedTuple):
    value: Array
    std: Array


def listed(numbers: ArrayLike) -> str:
    return ", ".join(f"{number:.4g}" for number in np.ravel(numbers))


class Accelerometer(NamedTuple):
    """The first gravity sensor, whose reading is published."""

    name: str
    mount: Mat
    bias: Vec  # as it is given, in body axes


class Layout(NamedTuple):
    """Where the states lie that follow a Summary. Their variances follow them."""

    blocks: Mapping[str, tuple[slice, Block]]  # the uncertain ones, by key
    biases: Mapping[str, slice]  # by sensor
    accelerometer: Accelerometer | None = None

    @classmethod
    def of(cls, config: Config, blocks: Mapping[str, tuple[slice, Block]]) -> "Layout":
        biases = {name: blocks[key][0] for name in config.sensors if (key := f"{name}.bias") in blocks}
        for name, own in config.sensors.items():
            if isinstance(own, gravity.Keys):
                mount = so3.matrix(own.to_body_xyzw())
                return cls(blocks, biases, Accelerometer(name, mount, mount @ vec(own.bias)))
        return cls(blocks, biases)

    def learnt(self, numbers: Array) -> dict[str, Learnt]:
        means, variances = numbers.reshape(2, -1)
        shown = {
            key: block.shown(means[span], variances[span]) for key, (span, block) in self.blocks.items() if block.shown
        }
        return {key: Learnt(value.copy(), std) for key, (value, std) in shown.items()}
