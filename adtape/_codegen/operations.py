"""Lowers operators, and calls of built-in functions and intrinsics. Each takes the function that is being written."""

import math
from collections.abc import Callable
from functools import partial, reduce
from typing import Any

from . import intrinsics
from .intrinsics import LANES
from .ir import BOOL, FLOAT, INTEGER, VOID, Access, Function, Type, Value, constant, vector_of
from .memory import FLOATS, entry_address, pointer_to
from .structs import ArrayType, Struct
from .values import (
    Array,
    RecordType,
    Reference,
    Unsupported,
    common_kind,
    in_words,
    is_known,
    is_number,
    kind_of,
    leaves,
)

VECTOR = vector_of(FLOAT, LANES)
_BITWISE = ("and", "or", "xor")


def _numbers(out: Function, values: tuple[Any, ...], least: Type = BOOL) -> list[Value]:
    """In their common type."""
    kinds = list(map(kind_of, values))
    if not all(map(is_number, kinds)):
        raise Unsupported(f"this needs numbers, but has {in_words(tuple(kinds))}")
    kind = reduce(common_kind, kinds, least)
    return [leaves(out, value, kind)[0] for value in values]


def binary(out: Function, op: str, a: Any, b: Any) -> Value:
    if kind_of(a) is kind_of(b) is BOOL and op not in _BITWISE:
        raise Unsupported("NumPy and Python disagree on arithmetic between two truth values")
    a, b = _numbers(out, (a, b), FLOAT if op == "div" else BOOL)
    if a.type is FLOAT and op not in ("add", "sub", "mul", "div"):
        raise Unsupported("this operator is for ints only")
    if op not in ("floordiv", "mod"):
        return out.emit(op, a.type, (a, b))
    # Python rounds a quotient down, and the processor towards zero.
    rest = out.emit("rem", INTEGER, (a, b))
    low = binary(out, "and", compare(out, "ne", rest, 0), compare(out, "lt", binary(out, "xor", rest, b), 0))
    if op == "mod":
        return out.emit("select", INTEGER, (low, binary(out, "add", rest, b), rest))
    return binary(out, "sub", out.emit("div", INTEGER, (a, b)), low)


def negative(out: Function, a: Any) -> Value:
    if kind_of(a) is BOOL:
        raise Unsupported("a truth value has no negative")
    return out.emit("neg", kind_of(a), _numbers(out, (a,)))


def compare(out: Function, op: str, a: Any, b: Any) -> Value:
    op, operands = {"gt": ("lt", (b, a)), "ge": ("le", (b, a))}.get(op, (op, (a, b)))
    return out.emit(op, BOOL, _numbers(out, operands, INTEGER))


def truth(out: Function, a: Any) -> Value | bool:
    if is_known(a):
        return bool(a)
    return a if kind_of(a) is BOOL else compare(out, "ne", a, 0)


def _extreme(op: str, out: Function, *values: Any) -> Value:
    """As in Python, a later value wins only if the comparison holds, which for NaN it never does."""
    if len(values) < 2:
        raise Unsupported("min and max need two numbers or more")
    best, *others = _numbers(out, values)
    for other in others:
        best = out.emit("select", best.type, (compare(out, op, other, best), other, best))
    return best


def _abs(out: Function, a: Any) -> Value:
    return _math("fabs", out, a) if kind_of(a) is FLOAT else _extreme("gt", out, a, negative(out, a))


def _math(name: str, out: Function, *values: Any) -> Value:
    if len(values) != 1 + (name == "copysign"):
        raise Unsupported(f"{name} cannot take {len(values)} arguments")
    return out.emit("math", FLOAT, _numbers(out, values, FLOAT), name)


def _int(out: Function, a: Any) -> Value:
    (a,) = _numbers(out, (a,), INTEGER)
    return a if a.type is INTEGER else out.emit("convert", INTEGER, (a,))


def _len(out: Function, a: Any) -> Any:
    if not isinstance(a, Array | tuple):
        raise Unsupported(f"{in_words(kind_of(a))} has no length")
    return a.shape[0] if isinstance(a, Array) else len(a)


def _entry(out: Function, matrix: Any, row: Any, column: Any) -> Value:
    if kind_of(matrix) != ArrayType(float, 2):
        raise Unsupported(f"vectors lie in a {ArrayType(float, 2)}, and not in {in_words(kind_of(matrix))}")
    return entry_address(out, matrix, (row, column))


def _load(out: Function, matrix: Any, row: Any, column: Any) -> Value:
    return out.emit("load", VECTOR, (_entry(out, matrix, row, column),), Access(region=FLOATS))


def _store(out: Function, matrix: Any, row: Any, column: Any, vector: Any) -> None:
    out.emit("store", VOID, (_entry(out, matrix, row, column), *leaves(out, vector, VECTOR)), Access(region=FLOATS))


def _add_multiple(out: Function, total: Any, factor: Any, vector: Any) -> Value:
    factors = out.emit("splat", VECTOR, leaves(out, factor, FLOAT))
    product = out.emit("mul", VECTOR, (factors, *leaves(out, vector, VECTOR)), True)
    return out.emit("add", VECTOR, (*leaves(out, total, VECTOR), product), True)


def _transpose(out: Function, source: Any, row: Any, column: Any, target: Any, to_row: Any, to_column: Any) -> None:
    rows = [_load(out, source, binary(out, "add", row, k), column) for k in range(LANES)]
    for gap in (1, 2, 4):  # Exchange the off-diagonal parts of ever larger blocks.
        low = [LANES + k - gap if k & gap else k for k in range(LANES)]
        high = [LANES + k if k & gap else k + gap for k in range(LANES)]
        for k in range(LANES):
            if not k & gap:
                pair = rows[k], rows[k + gap]
                rows[k], rows[k + gap] = (out.emit("shuffle", VECTOR, pair, lanes) for lanes in (low, high))
    for k, vector in enumerate(rows):
        _store(out, target, binary(out, "add", to_row, k), to_column, vector)


def _prefetch(out: Function, matrix: Any, row: Any, column: Any) -> None:
    out.emit("prefetch", VOID, (_entry(out, matrix, row, column),))


def _view(out: Function, kind: Any, words: Any) -> Reference:
    if not (isinstance(kind, type) and issubclass(kind, Struct) and kind_of(words) == ArrayType("int64", 1)):
        raise Unsupported("view takes a subclass of Struct and a row of words")
    return Reference(RecordType(kind), words.data)


def _call_kernel(out: Function, *values: Any) -> None:
    out.emit("call_at", VOID, [pointer_to(out, value) for value in values], FLOATS)


def _call_compiled(out: Function, function: Any, kind: Any, record: Any) -> Value:
    operands = pointer_to(out, function), *leaves(out, kind, INTEGER), pointer_to(out, record)
    return out.emit("call_at", INTEGER, operands)


# These give the same in Python, where their arguments are known.
PURE: dict[Any, Callable[..., Any]] = {
    abs: _abs,
    min: partial(_extreme, "lt"),
    max: partial(_extreme, "gt"),
    int: _int,
    float: lambda out, a: _numbers(out, (a,), FLOAT)[0],
    bool: truth,
    len: _len,
    math.isfinite: lambda out, a: compare(out, "lt", _math("fabs", out, a), math.inf),
    **{getattr(math, name): partial(_math, name) for name in ("sqrt", "log", "exp", "copysign")},
}
INTRINSICS: dict[Any, Callable[..., Any]] = {
    intrinsics.load_vector: _load,
    intrinsics.store_vector: _store,
    intrinsics.zeros: lambda out: constant(VECTOR, [-0.0] * LANES),  # Adding to -0.0 changes nothing, so costs nothing.
    intrinsics.add_multiple: _add_multiple,
    intrinsics.transpose: _transpose,
    intrinsics.prefetch: _prefetch,
    intrinsics.view: _view,
    intrinsics.call_kernel: _call_kernel,
    intrinsics.call_compiled: _call_compiled,
}
