"""Records: named numbers that lie over part of one flat array, in Python and in compiled code alike.

A flat array lets one compiled function serve every configuration, and makes a snapshot a plain copy.
"""

from collections.abc import Callable
from contextlib import suppress
from ctypes import CFUNCTYPE, POINTER, c_double, c_int, c_void_p, cast
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Annotated, Any, ClassVar, TypeVar, get_args, get_origin, get_type_hints

import numpy as np

from .jit import compiled_address, is_compiling, register

T = TypeVar("T")

Vector = Annotated[np.ndarray, 1]
Matrix = Annotated[np.ndarray, 2]
Matrix6 = Annotated[np.ndarray, (6, 6)]

_FUNCTIONS: dict[int, Callable[..., Any]] = {}  # by address, as Python calls them
_UNCOMPILED: set[Callable[..., Any]] = set()
_CALLBACKS: list[Any] = []  # their machine code lives as long as they do


@dataclass(frozen=True)
class Field:
    """`form` says what its numbers are.

    "number": a float, int or bool. "tuple": a named tuple of floats. "matrix": one of the shape `kind`.
    "array": the distance to an array of `kind` dimensions, and its shape. "link": the distance to another record.
    "function": the address of one that returns `kind`.
    """

    form: str
    kind: Any
    start: int
    size: int

    @cached_property
    def span(self) -> slice:
        return slice(self.start, self.start + self.size)

    def __get__(self, record: "Record", owner: type) -> Any:
        array, at = record.array, record.origin + self.start
        if self.form == "number":
            return self.kind(array.item(at))
        if self.form == "tuple":
            return tuple.__new__(self.kind, array[at : at + self.size].tolist())
        if self.form == "matrix":
            return array[at : at + self.size].reshape(self.kind)
        if self.form == "function":
            return _FUNCTIONS[int(array[at])]
        first = record.origin + int(array.item(at))
        if self.form == "link":
            return self.kind(array, start=first)
        rows, columns = int(array.item(at + 1)), int(array.item(at + 2))
        values = array[first : first + rows * columns]
        return values if self.kind == 1 else values.reshape(rows, columns)

    def __set__(self, record: "Record", value: Any) -> None:
        at = record.origin + self.start
        record.array[at : at + self.size] = value


def _field(kind: Any, start: int) -> Field:
    if get_origin(kind) is Annotated:
        shape = get_args(kind)[1]
        return (
            Field("array", shape, start, 3) if shape in (1, 2) else Field("matrix", shape, start, shape[0] * shape[1])
        )
    if get_origin(kind) is Callable:
        return Field("function", get_args(kind)[1], start, 1)
    if issubclass(kind, tuple):
        return Field("tuple", kind, start, len(kind._fields))
    return Field("link" if issubclass(kind, Record) else "number", kind, start, 1)


class Record:
    """A subclass declares its fields by annotations, after those that it inherits.

    `Cls(array)` reads an array's start as a Cls. `Cls(record, k)` reads the k-th Cls from where a record starts.
    Compiled, a record does not keep its array alive: the array must be an argument of the function.
    """

    FIELDS: ClassVar[dict[str, Field]] = {}
    SIZE: ClassVar[int] = 0

    def __init__(self, where: "np.ndarray | Record", index: int = 0, start: int = 0) -> None:
        array, start = (where.array, where.origin) if isinstance(where, Record) else (where, start)
        self.array: np.ndarray = array
        self.origin: int = start + index * self.SIZE

    def __init_subclass__(cls) -> None:
        cls.FIELDS = dict(cls.FIELDS)
        for name, kind in get_type_hints(cls, include_extras=True).items():
            if name not in cls.FIELDS and get_origin(kind) is not ClassVar:
                assert not hasattr(cls, name) and name not in ("array", "origin"), f"{name} cannot name a field"
                cls.FIELDS[name] = field = _field(kind, cls.SIZE)
                cls.SIZE += field.size
                setattr(cls, name, field)
        register("record", cls)

    def show(self, name: str, start: int, size: int, rows: int = 1) -> None:
        """Let a Vector field show this part of the whole array, or a Matrix so many rows of that size."""
        setattr(self, name, (start - self.origin, rows, size))

    def link(self, name: str, start: int) -> None:
        """Let a field stand for the record that starts there in the whole array."""
        setattr(self, name, start - self.origin)

    def place(self, name: str) -> int:
        """Where in the whole array the numbers of a Vector or a Matrix start."""
        return self.origin + int(self.array[self.origin + self.FIELDS[name].start])

    @classmethod
    def span(cls, name: str) -> slice:
        """Where a field lies in a row of numbers."""
        return cls.FIELDS[name].span

    @classmethod
    def table(cls, rows: np.ndarray) -> np.ndarray:
        """A copy of the rows, each of which is a record, as an array whose columns go by name."""
        columns = [(name, float, (field.size,) * (field.size > 1)) for name, field in cls.FIELDS.items()]
        return np.array(rows[:, : cls.SIZE], order="C").view(np.dtype(columns))[:, 0]


class Memory(Record):
    """A record that changes from one event to the next, and so is part of every snapshot."""


def call(function: Callable[..., T], *arguments: Any) -> T:
    """Call the function that a record's field holds. Compiled, that is a jump to code which is cached by itself."""
    return function(*arguments)


def call_python(function: Callable[..., None], record: Record) -> None:
    """The same for one that is `in_python`. Only what it wrote into the record tells whether it ran to its end."""
    function(record)


def in_python(function: Callable[[Any], None]) -> Callable[[Any], None]:
    """For a function of one record that compiled code is to call as it is. It sees that record's own fields alone."""
    _UNCOMPILED.add(function)
    return function


def _callback(function: Callable[[Any], None], cls: type[Record]) -> int:
    def called(result: int, error: int, pointer: Any) -> int:  # as numba calls. ctypes prints and drops an exception
        with suppress(KeyboardInterrupt):
            function(cls(np.ctypeslib.as_array(pointer, (cls.SIZE,))))
        return 0

    _CALLBACKS.append(CFUNCTYPE(c_int, c_void_p, c_void_p, POINTER(c_double))(called))
    return cast(_CALLBACKS[-1], c_void_p).value or 0


@cache
def address_of(function: Callable[..., Any]) -> int:
    """Compiles a function of records, numbers and flat arrays, by its annotations, or loads it from the cache."""
    *parameters, _ = get_type_hints(function).values()
    if not is_compiling():
        address = len(_FUNCTIONS)
    else:
        address = _callback(function, parameters[0]) if function in _UNCOMPILED else compiled_address(function)
    _FUNCTIONS[address] = lambda *arguments: function(
        *(cls(one) if isinstance(one, Record) else one for cls, one in zip(parameters, arguments, strict=True))
    )
    return address


register("call", call)
register("call_python", call_python)
