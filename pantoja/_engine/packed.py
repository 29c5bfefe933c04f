"""A named tuple, as machine code sees it: one pointer to the bytes that `compiled.describe` wrote.

A field is loaded where it is read. Passing whole tuples of arrays by value would make hundreds of arguments for each
call, and Numba several times slower. Only a build imports this.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core.typing.templates import AttributeTemplate, infer_getattr
from numba.extending import intrinsic, lower_getattr_generic, models, register_model

_WORD = ir.IntType(64)


class Packed(types.Type):
    def __init__(self, name: str, **fields: Any) -> None:
        self.fields: dict[str, tuple[Any, int]] = {}
        self.words = 0
        for field, kind in fields.items():
            self.fields[field] = kind, self.words
            self.words += kind.words if isinstance(kind, Packed) else 1 + 2 * getattr(kind, "ndim", 0)
        super().__init__(f"pantoja.{name}")


def packed(kind: Any, default: Any, **others: Any) -> Packed:
    """The type of a named tuple whose fields have the `default` type, but for the `others`."""
    return Packed(kind.__name__, **{name: others.get(name, default) for name in kind._fields})


@register_model(Packed)
class _Pointer(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _WORD.as_pointer())


@infer_getattr
class _Fields(AttributeTemplate):
    key = Packed

    def generic_resolve(self, owner: Packed, name: str) -> Any:
        return owner.fields[name][0] if name in owner.fields else None


@lower_getattr_generic(Packed)
def _field(context: Any, builder: Any, owner: Packed, pointer: Any, name: str) -> Any:
    kind, start = owner.fields[name]

    def word(k: int, element: Any = _WORD) -> Any:
        value = builder.load(builder.bitcast(builder.gep(pointer, [_WORD(start + k)]), element.as_pointer()), align=1)
        value.set_metadata("invariant.load", builder.module.add_metadata([]))
        return value

    if isinstance(kind, Packed):
        return builder.gep(pointer, [_WORD(start)])
    if kind == types.float64:
        return word(0, ir.DoubleType())
    if not isinstance(kind, types.Array):
        return context.cast(builder, word(0), types.int64, kind)
    array = context.make_array(kind)(context, builder)
    shape, strides = ([word(first + k) for k in range(kind.ndim)] for first in (1, 1 + kind.ndim))
    size = context.get_abi_sizeof(context.get_data_type(kind.dtype))
    context.populate_array(
        array, data=word(0, array.data.type), shape=shape, strides=strides, itemsize=size, meminfo=None
    )
    return array._getvalue()


def viewer(kind: Packed) -> Any:
    """A function, for use in compiled code, that takes an address as a `kind`."""

    @intrinsic
    def view(typing: Any, address: Any) -> Any:
        return kind(types.int64), lambda context, builder, _, values: builder.inttoptr(values[0], _WORD.as_pointer())

    return view
