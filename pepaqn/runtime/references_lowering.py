"""Teach numba `by_reference`, as a pointer to a copy on the caller's stack. Importing this module does so."""

from typing import Any

from numba import types
from numba.core import cgutils
from numba.core.typing.templates import AttributeTemplate
from numba.extending import infer_getattr, lower_builtin, lower_getattr_generic, models, register_model, type_callable

from pepaqn.runtime.references import by_reference


class _TupleReference(types.Type):
    def __init__(self, target: Any) -> None:
        self.target = target
        super().__init__(name=f"Reference({target})")

    def field_type(self, name: str) -> Any:
        """A tuple within the tuple is a reference too."""
        kind = self.target[self.target.fields.index(name)]
        return _TupleReference(kind) if isinstance(kind, types.BaseNamedTuple) else kind


@register_model(_TupleReference)
class _TupleReferenceModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _TupleReference) -> None:
        super().__init__(manager, kind, cgutils.voidptr_t)


@type_callable(by_reference)
def _type_reference(_: Any) -> Any:
    return lambda fields: _TupleReference(fields) if isinstance(fields, types.BaseNamedTuple) else None


@lower_builtin(by_reference, types.BaseNamedTuple)
def _reference(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    return builder.bitcast(cgutils.alloca_once_value(builder, values[0]), cgutils.voidptr_t)


@infer_getattr
class _Fields(AttributeTemplate):
    key = _TupleReference

    def generic_resolve(self, kind: _TupleReference, name: str) -> Any:  # type: ignore[override]
        return kind.field_type(name) if name in kind.target.fields else None


@lower_getattr_generic(_TupleReference)
def _field(context: Any, builder: Any, kind: _TupleReference, address: Any, name: str) -> Any:
    whole = builder.bitcast(address, context.get_value_type(kind.target).as_pointer())
    field = cgutils.gep_inbounds(builder, whole, 0, kind.target.fields.index(name))
    if isinstance(kind.field_type(name), _TupleReference):
        return builder.bitcast(field, cgutils.voidptr_t)
    return builder.load(field)
