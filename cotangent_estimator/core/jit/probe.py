"""A tiny program that needs all that we teach numba. A numba that has changed fails here, and not in the filter."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..algebra import Mat, Vec, cross
from ..record import Record, Vector, call
from .direct import direct


class _Sample(Record):
    matrix: Mat
    values: Vector
    function: Callable[..., float]
    result: float


def run(dispatcher: Any, address: Any, kernel: Any, inlined: Any) -> None:
    """Compiles it by the means given, and checks its result."""

    @inlined
    def first(sample: _Sample) -> float:
        return sample.values[0]

    @kernel
    def product(sample: _Sample) -> float:
        return (sample.matrix.T @ cross(Vec(first(sample), 0.0, 0.0), Vec(0.0, 1.0, 0.0))).x

    def called(sample: _Sample) -> float:
        return product(sample)

    def caller(array: np.ndarray) -> None:
        sample = _Sample(array)
        sample.result = call(sample.function, sample)

    sample: Any = _Sample(np.full(_Sample.SIZE + 1, 7.0))
    sample.matrix, sample.function = range(9), address(dispatcher(called, no_cpython_wrapper=True))
    sample.show("values", _Sample.SIZE, 1)
    direct(dispatcher(caller), sample.array)(sample.array)
    if sample.result != sample.matrix.zx * sample.values[0]:
        raise ArithmeticError("compiled code gives a wrong result")
