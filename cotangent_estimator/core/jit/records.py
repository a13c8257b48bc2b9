"""Teaches numba the records of `core.record`. Compiled, a record is a bare pointer, and a field one load or store."""

import gc
from collections.abc import Callable
from typing import Any, get_type_hints

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.imputils import lower_getattr_generic, lower_setattr_generic
from numba.core.typing.templates import AbstractTemplate, AttributeTemplate, infer_getattr, infer_global
from numba.extending import lower_builtin, models, register_model, type_callable

_NUMBERS = {float: types.float64, int: types.int64, bool: types.boolean, type(None): types.none, None: types.none}
_POINTER = ir.DoubleType().as_pointer()
_YOUNG_OBJECTS = 200_000  # between two collections. At Python's own threshold, numba spends much of its time in them
_loaded: list[Any] = []  # machine code lives as long as its dispatcher


class RecordType(types.Type):
    def __init__(self, cls: Any) -> None:
        self.cls = cls
        super().__init__(f"{cls.__module__.rpartition('.')[2]}.{cls.__name__}")

    @property
    def key(self) -> Any:
        return self.cls


class FunctionType(types.Type):
    def __init__(self, result: Any) -> None:
        self.result = result
        super().__init__(f"function giving {result}")


register_model(RecordType)(lambda manager, kind: models.PrimitiveModel(manager, kind, _POINTER))
register_model(FunctionType)(lambda manager, kind: models.PrimitiveModel(manager, kind, ir.IntType(64)))


def _type_of(annotation: Any) -> Any:
    if annotation in _NUMBERS:
        return _NUMBERS[annotation]
    if annotation is np.ndarray:
        return types.Array(types.float64, 1, "C")
    if issubclass(annotation, tuple):
        return types.BaseTuple.from_types([_type_of(item) for item in get_type_hints(annotation).values()], annotation)
    return RecordType(annotation)


@infer_getattr
class _Fields(AttributeTemplate):
    key = RecordType

    def generic_resolve(self, record: RecordType, name: str) -> Any:
        return _field_type(record.cls.FIELDS[name]) if name in record.cls.FIELDS else None


def _field_type(field: Any) -> Any:
    if field.form in ("array", "matrix"):
        return types.Array(types.float64, field.kind if field.form == "array" else 2, "C")
    return FunctionType(_type_of(field.kind)) if field.form == "function" else _type_of(field.kind)


def _place(builder: ir.IRBuilder, pointer: ir.Value, offset: int) -> ir.Value:
    return builder.gep(pointer, [ir.IntType(64)(offset)], inbounds=True)


@lower_getattr_generic(RecordType)
def _get(context: Any, builder: ir.IRBuilder, record: RecordType, pointer: ir.Value, name: str) -> ir.Value:
    field = record.cls.FIELDS[name]
    kind = _field_type(field)

    def load(k: int, to: Any = types.int64) -> ir.Value:
        return context.cast(builder, builder.load(_place(builder, pointer, field.start + k)), types.float64, to)

    if field.form == "number":
        return load(0, kind)
    if field.form == "tuple":
        return context.make_tuple(builder, kind, [load(k, types.float64) for k in range(field.size)])
    if field.form == "function":
        return load(0)
    if field.form == "matrix":
        data, shape = _place(builder, pointer, field.start), [ir.IntType(64)(size) for size in field.kind]
    else:
        data = builder.gep(pointer, [load(0)], inbounds=True)
        if field.form == "link":
            return data
        shape = [load(1), load(2)][2 - field.kind :]
    array, step = context.make_array(kind)(context, builder), ir.IntType(64)(8)
    strides = [builder.mul(shape[-1], step), step][2 - len(shape) :]
    context.populate_array(array, data=data, shape=shape, strides=strides, itemsize=step, meminfo=None)
    return array._getvalue()


@lower_setattr_generic(RecordType)
def _set(context: Any, builder: ir.IRBuilder, signature: Any, values: Any, name: str) -> None:
    field, (pointer, value) = signature.args[0].cls.FIELDS[name], values
    value = context.cast(builder, value, signature.args[1], kind := _field_type(field))
    is_tuple = field.form == "tuple"
    numbers = cgutils.unpack_tuple(builder, value) if is_tuple else [context.cast(builder, value, kind, types.float64)]
    for k, number in enumerate(numbers):
        builder.store(number, _place(builder, pointer, field.start + k))


def record(cls: Any) -> None:
    """The constructor of one class of record."""

    @type_callable(cls)
    def typing(context: Any) -> Callable[..., Any]:
        return lambda where, index=None: RecordType(cls) if isinstance(where, RecordType | types.Array) else None

    @lower_builtin(cls, types.VarArg(types.Any))
    def lower(context: Any, builder: ir.IRBuilder, signature: Any, values: Any) -> ir.Value:
        pointer = values[0]
        if isinstance(signature.args[0], types.Array):
            array = context.make_array(signature.args[0])(context, builder, pointer)
            if context.enable_boundscheck:
                cgutils.do_boundscheck(context, builder, ir.IntType(64)(cls.SIZE - 1), array.nitems)
            pointer = array.data
        if len(values) == 1:
            return pointer
        index = context.cast(builder, values[1], signature.args[1], types.int64)
        return builder.gep(pointer, [builder.mul(index, index.type(cls.SIZE))], inbounds=True)


def call(function: Callable[..., Any], has_status: bool = True) -> None:
    """`function` stands for a call of what its first argument points to."""

    class Typing(AbstractTemplate):
        def generic(self, kinds: tuple[Any, ...], keywords: Any) -> Any:
            return kinds[0].result(*kinds)

    Typing.key = function
    infer_global(function, types.Function(Typing))

    @lower_builtin(function, types.VarArg(types.Any))
    def lower(context: Any, builder: ir.IRBuilder, signature: Any, values: Any) -> ir.Value:
        """By numba's own convention, so that an error, such as an index out of bounds, is raised in the caller."""
        result, kinds = signature.return_type, signature.args[1:]
        callee = builder.inttoptr(values[0], context.call_conv.get_function_type(result, kinds).as_pointer())
        status, value = context.call_conv.call_function(builder, callee, result, kinds, values[1:])
        if has_status:
            with cgutils.if_unlikely(builder, status.is_error):
                context.call_conv.return_status_propagate(builder, status)
        return value


def call_python(function: Callable[..., Any]) -> None:
    """A callback that raises leaves any status at all."""
    call(function, has_status=False)


def address(dispatcher: Any) -> int:
    """Compiles it for the types that its annotations name."""
    *parameters, result = get_type_hints(dispatcher.py_func).values()
    kinds = tuple(map(_type_of, parameters))
    thresholds = gc.get_threshold()
    gc.set_threshold(_YOUNG_OBJECTS)
    try:
        dispatcher.compile(_type_of(result)(*kinds))
    finally:
        gc.set_threshold(*thresholds)
    _loaded.append(dispatcher)
    code = dispatcher.overloads[kinds]
    return int(code.library.get_pointer_to_function(code.fndesc.llvm_func_name))
