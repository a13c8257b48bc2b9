"""Compiles a formula by running it on symbols, each operation of which emits one instruction.

As ordinary numba functions, the small products would take most of the time of a first start.
"""

import math
import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core.errors import TypingError
from numba.core.typing.templates import AbstractTemplate, AttributeTemplate, infer_getattr, infer_global
from numba.extending import lower_builtin, lower_getattr

_OPERATORS = {
    operator.add: operator.iadd,
    operator.sub: operator.isub,
    operator.mul: operator.imul,
    operator.truediv: operator.itruediv,
    operator.matmul: operator.imatmul,
}
WITH_OPERATORS: set[type] = set()


def _instruction(name: str, reflected: bool = False) -> Callable[["_Symbol", Any], Any]:
    def emit(self: "_Symbol", other: Any) -> Any:
        if isinstance(other, tuple):
            return NotImplemented
        operands = [self.value, _instruction_of(other)]
        return _Symbol(self.builder, getattr(self.builder, name)(*(operands[::-1] if reflected else operands)))

    return emit


class _Symbol:
    def __init__(self, builder: ir.IRBuilder, value: ir.Value) -> None:
        self.builder, self.value = builder, value

    __add__, __radd__ = _instruction("fadd"), _instruction("fadd", reflected=True)
    __sub__, __rsub__ = _instruction("fsub"), _instruction("fsub", reflected=True)
    __mul__, __rmul__ = _instruction("fmul"), _instruction("fmul", reflected=True)
    __truediv__, __rtruediv__ = _instruction("fdiv"), _instruction("fdiv", reflected=True)

    def __neg__(self) -> "_Symbol":
        return self * -1.0

    def __bool__(self) -> bool:
        raise TypeError("a formula cannot branch on a number; make it a kernel")


def _instruction_of(number: Any) -> ir.Value:
    return number.value if isinstance(number, _Symbol) else ir.Constant(ir.DoubleType(), float(number))


def _example(kind: Any) -> Any:
    if isinstance(kind, types.BaseNamedTuple):
        return kind.instance_class(*map(_example, kind))
    return math.nan  # no arithmetic on it raises


def _type_of(value: Any) -> Any:
    if not isinstance(value, tuple):
        return types.float64
    return types.BaseTuple.from_types([_type_of(item) for item in value], type(value))


def _unpack(context: Any, builder: ir.IRBuilder, kind: Any, value: ir.Value) -> Any:
    if not isinstance(kind, types.BaseNamedTuple):
        return _Symbol(builder, context.cast(builder, value, kind, types.float64))
    items = (_unpack(context, builder, part, builder.extract_value(value, k)) for k, part in enumerate(kind))
    return kind.instance_class(*items)


def _pack(context: Any, builder: ir.IRBuilder, kind: Any, value: Any) -> ir.Value:
    if not isinstance(value, tuple):
        return _instruction_of(value)
    items = [_pack(context, builder, part, item) for part, item in zip(kind, value, strict=True)]
    return context.make_tuple(builder, kind, items)


def _lowering(function: Callable[..., Any]) -> Callable[..., ir.Value]:
    def lower(context: Any, builder: ir.IRBuilder, signature: Any, values: Any) -> ir.Value:
        arguments = (_unpack(context, builder, *pair) for pair in zip(signature.args, values, strict=True))
        return _pack(context, builder, signature.return_type, function(*arguments))

    return lower


def register(key: Callable[..., Any], function: Callable[..., Any], *patterns: tuple[Any, ...]) -> None:
    """Compile calls of `key` as `function`. With `patterns` of arguments, one of those must have operators."""

    class Typing(AbstractTemplate):
        def generic(self, kinds: tuple[Any, ...], keywords: Any) -> Any:
            if keywords or not all(isinstance(kind, types.Number | types.BaseNamedTuple) for kind in kinds):
                return None
            if patterns and not any(getattr(kind, "instance_class", None) in WITH_OPERATORS for kind in kinds):
                return None
            try:
                result = function(*map(_example, kinds))
            except TypeError as error:
                raise TypingError(str(error)) from None  # to which numba adds the caller's file and line
            return _type_of(result)(*map(types.unliteral, kinds))

    Typing.key = key
    infer_global(key, types.Function(Typing))
    for pattern in patterns or [(types.VarArg(types.Any),)]:
        lower_builtin(key, *pattern)(_lowering(function))


@infer_getattr
class _Transpose(AttributeTemplate):
    key = types.NamedUniTuple

    def resolve_T(self, kind: Any) -> Any:
        return kind if kind.instance_class in WITH_OPERATORS else None


@lower_getattr(types.NamedUniTuple, "T")
def _transpose(context: Any, builder: ir.IRBuilder, kind: Any, value: ir.Value) -> ir.Value:
    return _pack(context, builder, kind, _unpack(context, builder, kind, value).T)


_TUPLE, _NUMBER = types.BaseNamedTuple, types.Number
for _plain, _in_place in _OPERATORS.items():
    for _key in (_plain, _in_place):
        register(_key, _plain, (_TUPLE, _TUPLE), (_NUMBER, _TUPLE), (_TUPLE, _NUMBER))
register(operator.neg, operator.neg, (_TUPLE,))
