"""Teach numba the functions of `lanes.py`, as operations on an LLVM vector. Importing this module does so."""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import lower_builtin, models, register_model, type_callable

from pepaqn.runtime import lanes

_VECTOR = ir.VectorType(ir.DoubleType(), lanes.WIDTH)
_FUSED = ("contract",)


class _LanesType(types.Type):
    def __init__(self) -> None:
        super().__init__(name="Lanes")


_LANES = _LanesType()


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _VECTOR)


def _vectors(context: Any, builder: Any, signature: Any, values: Any) -> list[Any]:
    """The arguments, with each number repeated in all lanes."""
    vectors = []
    for kind, value in zip(signature.args, values, strict=True):
        vector = value
        if kind != _LANES:
            vector, number = _VECTOR(None), context.cast(builder, value, kind, types.float64)
            for lane in range(lanes.WIDTH):
                vector = builder.insert_element(vector, number, ir.IntType(32)(lane))
        vectors.append(vector)
    return vectors


def _address(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    array = cgutils.create_struct_proxy(signature.args[0])(context, builder, value=values[0])
    first = context.cast(builder, values[1], signature.args[1], types.uintp)
    return builder.bitcast(builder.gep(array.data, [first]), _VECTOR.as_pointer())


def _is_row(array: Any, first: Any) -> bool:
    is_floats = isinstance(array, types.Array) and (array.dtype, array.ndim, array.layout) == (types.float64, 1, "C")
    return is_floats and isinstance(first, types.Integer)


def _lanewise(*kinds: Any) -> Any:
    return _LANES if _LANES in kinds and all(kind == _LANES or kind in types.number_domain for kind in kinds) else None


def _define(function: Callable[..., Any], typer: Callable[..., Any], *kinds: Any) -> Callable[..., Any]:
    type_callable(function)(lambda _: typer)
    return lower_builtin(function, *kinds)


@_define(lanes.filled, lambda value: _lanewise(_LANES, value), types.Number)
def _filled(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    return _vectors(context, builder, signature, values)[0]


@_define(lanes.load, lambda array, first: _LANES if _is_row(array, first) else None, types.Array, types.Integer)
def _load(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    return builder.load(_address(context, builder, signature, values), align=8)


@_define(
    lanes.store,
    lambda array, first, value: types.none if _is_row(array, first) and value == _LANES else None,
    types.Array,
    types.Integer,
    _LanesType,
)
def _store(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    builder.store(values[2], _address(context, builder, signature, values), align=8)
    return context.get_dummy_value()


@_define(lanes.where_greater, lambda a, b, c, d: _lanewise(a, b, c, d), *[types.Any] * 4)
def _where_greater(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    left, right, then, otherwise = _vectors(context, builder, signature, values)
    return builder.select(builder.fcmp_ordered(">", left, right), then, otherwise)


def _define_operator(function: Callable[..., Any], instruction: str) -> None:
    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return getattr(builder, instruction)(*_vectors(context, builder, signature, values), flags=_FUSED)

    _define(function, lambda left, right: _lanewise(left, right), _LanesType, _LanesType)(lower)
    lower_builtin(function, _LanesType, types.Number)(lower)
    lower_builtin(function, types.Number, _LanesType)(lower)


_define_operator(operator.add, "fadd")
_define_operator(operator.sub, "fsub")
_define_operator(operator.mul, "fmul")
_define_operator(operator.truediv, "fdiv")
