"""Lowers the entries of arrays and the fields of records.

No two fields, and no two arrays with different types of entry, share memory. Each is a region of its own, so that a
value may stay in its register while others are written.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .ir import BOOL, FLOAT, INTEGER, POINTER, UNCHANGING, VOID, Access, Function, Type, Value, constant
from .structs import ArrayType
from .values import NUMBERS, Array, RecordType, Reference, Unsupported, assembled, in_words, kind_of, leaf_types, leaves

FLOATS = "float64"  # the region of all arrays of floats
_ELEMENTS = {FLOATS: FLOAT, "int64": INTEGER, "int32": INTEGER, "uint32": INTEGER}


@dataclass(frozen=True)
class Place:
    """Of a number."""

    type: Type
    pointer: Value
    access: Access

    def get(self, out: Function) -> Value:
        value = out.emit("load", INTEGER if self.type is BOOL else self.type, (self.pointer,), self.access)
        return out.emit("ne", BOOL, (value, constant(INTEGER, 0))) if self.type is BOOL else value

    def set(self, out: Function, value: Any) -> None:
        if self.access.stored:
            raise Unsupported("32-bit integers can only be read")
        (leaf,) = leaves(out, value, self.type)
        leaf = out.emit("convert", INTEGER, (leaf,)) if self.type is BOOL else leaf
        out.emit("store", VOID, (self.pointer, leaf), self.access)


def _place(element: np.dtype, pointer: Value, offset: int, region: str) -> Place:
    if element.name not in _ELEMENTS:
        raise Unsupported(f"entries of type {element} are not supported")
    return Place(
        _ELEMENTS[element.name], pointer, Access(offset, region, element.name if element.itemsize == 4 else None)
    )


def entry_address(out: Function, array: Array, indices: tuple[Any, ...]) -> Value:
    if len(indices) > array.type.dimensions:
        raise Unsupported(f"a {array.type} cannot take {len(indices)} indices")
    if any(kind_of(index) is not INTEGER or (isinstance(index, int) and index < 0) for index in indices):
        raise Unsupported("an index must be an int that is not negative")
    steps, pointer = [leaves(out, index, INTEGER)[0] for index in indices], array.data
    if array.type.strided:
        for step, stride in zip(steps, array.strides, strict=False):
            pointer = out.offset(pointer, out.emit("mul", INTEGER, (step, stride)), 1)
        return pointer
    flat = steps[0]
    for axis, size in enumerate(array.shape[1:], 1):
        flat = out.emit("mul", INTEGER, (flat, size))
        flat = out.emit("add", INTEGER, (flat, steps[axis])) if axis < len(steps) else flat
    return out.offset(pointer, flat, array.type.element.itemsize)


def subscript(out: Function, owner: Any, index: Any) -> Any:
    """A `Place`; or a part of an array, or one of its records."""
    if isinstance(owner, Reference) and isinstance(dtype := owner.type.layout, np.dtype):
        if not isinstance(index, str) or index not in (dtype.fields or ()):
            raise Unsupported(f"the record's fields are {dtype.names}")
        element, offset = dtype.fields[index][:2]  # type: ignore[index]
        return _place(element, owner.pointer, offset, f"{index} of {dtype.names}")
    if not isinstance(owner, Array):
        raise Unsupported(f"{in_words(kind_of(owner))} cannot be indexed so")
    indices, kind = index if type(index) is tuple else (index,), owner.type
    pointer, used = entry_address(out, owner, indices), len(indices)
    if used < kind.dimensions:
        return Array(
            replace(kind, dimensions=kind.dimensions - used), pointer, owner.shape[used:], owner.strides[used:]
        )
    if kind.element.names:
        return Reference(RecordType(kind.element), pointer)
    return _place(kind.element, pointer, 0, kind.element.name)


def field(out: Function, owner: Reference, name: str) -> Any:
    """Of a `Struct`: a `Place`, an array or another record."""
    struct = owner.type.layout
    kind, word = struct.layout[name]
    if kind in NUMBERS:
        return Place(NUMBERS[kind], owner.pointer, Access(8 * word, f"{struct.__module__}.{struct.__name__}.{name}"))
    kind = kind if isinstance(kind, ArrayType) else RecordType(kind)
    types = enumerate(leaf_types(kind), word)
    words = (out.emit("load", each, (owner.pointer,), Access(8 * k, UNCHANGING)) for k, each in types)
    return assembled(kind, words.__next__)


def pointer_to(out: Function, value: Any) -> Value:
    """An array's first entry, a record, or whatever an int is the address of."""
    if isinstance(value, Array | Reference):
        return value.data if isinstance(value, Array) else value.pointer
    return out.emit("convert", POINTER, leaves(out, value, INTEGER))
