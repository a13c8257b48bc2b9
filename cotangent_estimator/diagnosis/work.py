"""Work that is done a piece at a time, so that a node goes on publishing."""

from collections.abc import Generator
from typing import TypeVar

_Result = TypeVar("_Result")
Work = Generator[int, None, _Result]  # it yields the cost of each piece, before it does that
LIGHT, HEAVY = 1, 16  # a piece on the grid takes about 0.3 ms, and one that reads the samples up to 5 ms
