"""How a model declares its constants, its states and its memory, and how those are laid out in one flat array."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from enum import Enum, auto
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .algebra import Array
from .gaussian import MOTION_SIZE, Gaussian, Workspace
from .record import Memory, Record, address_of


class Mode(Enum):
    ESTIMATED = auto()
    CONSIDERED = auto()  # its error is in the covariance, but no measurement moves it (Schmidt)
    FIXED = auto()  # it is exact, and takes no room in the covariance


# What a block is to the others. A rule about a sort of state goes by this, and so knows no model.
PLAIN = 0
TORQUE = 1  # N m in body axes
RATE_BIAS = 2  # rad/s in body axes
WORLD_RATE = 3  # rad/s in world axes


def _as_it_is(mean: Array, variances: Array) -> tuple[Array, Array]:
    return mean, np.sqrt(variances)


@dataclass(frozen=True, eq=False)
class Block:
    """Some states. In a record's field it stands for the index of the first."""

    size: int
    std: ArrayLike = 0.0  # at the start; or a matrix, which times its transpose is the covariance
    walk: ArrayLike = 0.0  # per √s
    mean: ArrayLike = 0.0
    role: int = PLAIN
    mode: Mode | None = None  # left out: estimated, or fixed if `std` and `walk` are zero
    # s in which it fades. Without a walk it is renewed by its `std`, which its model does in the filter.
    time: ArrayLike = math.inf
    # From its means and variances to the value and the standard deviation that a user sees. None hides it.
    shown: Callable[[Array, Array], tuple[Array, Array]] | None = _as_it_is

    @property
    def is_fixed(self) -> bool:
        return self.mode is Mode.FIXED or not (self.mode or np.any(self.std) or np.any(self.walk))

    @property
    def root(self) -> Array:
        """Of the covariance at the start."""
        return np.asarray(self.std) if np.ndim(self.std) == 2 else np.diag(self.each(self.std))

    def each(self, values: ArrayLike) -> Array:
        return np.broadcast_to(np.asarray(values, float), self.size)


class Declared:
    """A record to be. A field takes its value, a Block, an array, a function, or one or a list of Declared."""

    def __init__(self, cls: type[Record], /, **fields: Any) -> None:
        self.cls, self.fields = cls, fields

    def blocks(self) -> Iterator[tuple[str, Block]]:
        """With the names of their fields."""
        for name, value in self.fields.items():
            if isinstance(value, Block):
                yield name, value
            elif isinstance(value, Declared):
                yield from value.blocks()


def blank(cls: type[Record]) -> Declared:
    """All zero, and so are the records that it links to."""
    return Declared(cls, **{name: blank(field.kind) for name, field in cls.FIELDS.items() if field.form == "link"})


class States:
    """The order of all states: attitude and momentum, the uncertain blocks as they are given, then the fixed ones."""

    def __init__(self, blocks: Sequence[Block], all_fixed: bool = False) -> None:
        self.index: dict[Block, int] = {}
        self.total = self.uncertain = MOTION_SIZE
        for block in sorted(blocks, key=lambda block: all_fixed or block.is_fixed):
            self.index[block], self.total = self.total, self.total + block.size
            self.uncertain += 0 if all_fixed or block.is_fixed else block.size
        self.means, self.walks = self._joined("mean"), self._joined("walk")
        self.fading = (self.walks > 0) / np.maximum(self._joined("time"), 1e-9)  # 1/s
        self.covariance = np.zeros((self.uncertain, self.uncertain))
        for block in filter(self.is_uncertain, self.index):
            self.covariance[self.span(block), self.span(block)] = block.root @ block.root.T

    def _joined(self, name: str) -> Array:
        return np.concatenate([np.zeros(MOTION_SIZE), *(block.each(getattr(block, name)) for block in self.index)])

    def span(self, block: Block) -> slice:
        return slice(self.index[block], self.index[block] + block.size)

    def is_uncertain(self, block: Block) -> bool:
        return self.index[block] < self.uncertain and not block.is_fixed

    def gaussian(self, world_vectors: Sequence[Block] = ()) -> Declared:
        """Their prior, with room to work on it. `world_vectors` follow each other, and turn with the attitude."""
        n = self.uncertain
        work = Declared(Workspace, rows=np.zeros((6, n)), scratch=np.zeros((6, n)), transition=np.zeros((0, 0)))
        work.fields |= (
            {"first_world_vector": world_vectors[0], "world_vectors": len(world_vectors)} if world_vectors else {}
        )
        return Declared(Gaussian, states=self.means, covariance=self.covariance, work=work)


def _gather(node: Any, in_memory: bool, found: dict[int, tuple[Any, bool]]) -> None:
    """Each array, record and list of records once, and whether it is memory. An array goes with its first owner."""
    if id(node) in found:
        return
    records = [] if isinstance(node, np.ndarray) else node if isinstance(node, list) else [node]
    in_memory = issubclass(records[0].cls, Memory) if records else in_memory
    found[id(node)] = node, in_memory
    for record in records:
        for name, value in record.fields.items():
            if record.cls.FIELDS[name].form in ("array", "link"):
                _gather(value, in_memory, found)


def _write(declared: Declared, record: Record, places: dict[int, int], states: States) -> None:
    for name, value in declared.fields.items():
        form = record.FIELDS[name].form
        if form == "link":
            number: Any = places[id(value)] - record.origin
        elif form == "array":
            number = places[id(value)] - record.origin, *np.atleast_2d(value).shape
        elif form == "function":
            number = address_of(value)
        else:
            number = states.index[value] if isinstance(value, Block) else np.ravel(value)
        setattr(record, name, number)


def lay_out(root: Declared, states: States) -> tuple[Array, int]:
    """One array that starts with `root`, and the size of its end, which holds all the memory."""
    found: dict[int, tuple[Any, bool]] = {}
    _gather(root, False, found)
    places, size, memory_size = {}, 0, 0
    for node, in_memory in sorted(found.values(), key=lambda item: item[1]):
        records = node if isinstance(node, list) else [node]
        own = node.size if isinstance(node, np.ndarray) else sum(record.cls.SIZE for record in records)
        places[id(node)], size, memory_size = size, size + own, memory_size + own * in_memory
    array = np.zeros(size)
    for node, _ in found.values():
        start = places[id(node)]
        if isinstance(node, np.ndarray):
            array[start : start + node.size] = node.ravel()
            continue
        for k, declared in enumerate(node if isinstance(node, list) else [node]):
            _write(declared, declared.cls(array, k, start), places, states)
    return array, memory_size
