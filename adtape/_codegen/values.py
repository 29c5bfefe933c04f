"""What an expression stands for while it is lowered.

It is a Python object if it is known by then, an `ir.Value` if it is a number that is not, an `Array`, a `Reference`,
or a tuple of those. Its *kind* is all that is known of it, and its *leaves* are the `ir.Value`s that hold the rest.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

from .ir import BOOL, FLOAT, INTEGER, POINTER, Function, Type, Value, constant
from .structs import ArrayType

NUMBERS = {bool: BOOL, int: INTEGER, float: FLOAT}
_WIDENING = [BOOL, INTEGER, FLOAT]


class Unsupported(Exception):
    """Something is outside the language. Lowering adds the line."""


@dataclass(frozen=True)
class Array:
    type: ArrayType
    data: Value
    shape: tuple[Value, ...]
    strides: tuple[Value, ...] = ()  # in bytes, and only if it is strided


@dataclass(frozen=True)
class RecordType:
    """A subclass of `Struct`, or the dtype of one record in a NumPy array."""

    layout: Any

    def __str__(self) -> str:
        return getattr(self.layout, "__name__", "record")


@dataclass(frozen=True)
class Reference:
    type: RecordType
    pointer: Value


@dataclass(frozen=True)
class Known:
    thing: Any

    def __str__(self) -> str:
        return type(self.thing).__name__


def kind_of(value: Any) -> Any:
    if isinstance(value, Value | Array | Reference):
        return value.type
    if type(value) is tuple:
        return tuple(map(kind_of, value))
    return next((kind for known, kind in NUMBERS.items() if isinstance(value, known)), Known(value))


def is_known(value: Any) -> bool:
    return all(map(is_known, value)) if type(value) is tuple else not isinstance(value, Value | Array | Reference)


def is_number(kind: Any) -> bool:
    return kind in _WIDENING


def in_words(kind: Any) -> str:
    return f"({', '.join(map(in_words, kind))})" if type(kind) is tuple else str(kind)


def common_kind(a: Any, b: Any) -> Any:
    """The one that both convert to."""
    if is_number(a) and is_number(b):
        return max(a, b, key=_WIDENING.index)
    if type(a) is tuple and type(b) is tuple and len(a) == len(b):
        return tuple(map(common_kind, a, b))
    if a != b:
        raise Unsupported(f"{in_words(a)} and {in_words(b)} have no common type")
    return a


def leaves(out: Function, value: Any, kind: Any) -> list[Value]:
    """Of a value that is converted to this kind."""
    own = kind_of(value)
    if common_kind(own, kind) != kind:
        raise Unsupported(f"{in_words(own)} is given where {in_words(kind)} is needed")
    if type(value) is tuple:
        return [leaf for part, each in zip(value, kind, strict=True) for leaf in leaves(out, part, each)]
    if isinstance(value, Array):
        return [value.data, *value.shape, *value.strides]
    if isinstance(value, Reference):
        return [value.pointer]
    if isinstance(value, Value):
        return [value if own is kind else out.emit("convert", kind, (value,))]
    if kind is INTEGER and not -(2**63) <= value < 2**63:
        raise Unsupported(f"{value} does not fit in 64 bits")
    return [constant(kind, float(value) if kind is FLOAT else int(value))] if is_number(kind) else []


def leaf_types(kind: Any) -> Iterator[Type]:
    if type(kind) is tuple:
        for part in kind:
            yield from leaf_types(part)
    elif isinstance(kind, ArrayType):
        yield from (POINTER, *[INTEGER] * (kind.words - 1))
    elif not isinstance(kind, Known):
        yield POINTER if isinstance(kind, RecordType) else kind


def assembled(kind: Any, next_leaf: Callable[[], Value]) -> Any:
    if type(kind) is tuple:
        return tuple(assembled(part, next_leaf) for part in kind)
    if isinstance(kind, ArrayType):
        data, *sizes = (next_leaf() for _ in range(kind.words))
        return Array(kind, data, tuple(sizes[: kind.dimensions]), tuple(sizes[kind.dimensions :]))
    if isinstance(kind, RecordType):
        return Reference(kind, next_leaf())
    return kind.thing if isinstance(kind, Known) else next_leaf()


class Variable:
    """Holds values of one kind."""

    def __init__(self, out: Function, kind: Any, name: str) -> None:
        self._out, self.kind = out, kind
        self._cells = [out.variable(each, name) for each in leaf_types(kind)]

    def get(self) -> Any:
        return assembled(self.kind, map(self._out.get, self._cells).__next__)

    def set(self, value: Any) -> None:
        for cell, leaf in zip(self._cells, leaves(self._out, value, self.kind), strict=True):
            self._out.set(cell, leaf)
