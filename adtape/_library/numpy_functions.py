"""NumPy's functions on followed numbers.

Only those written in C need a handler, and a few are here for speed. The rest are followed as a model is.
"""

import inspect
import itertools
from collections.abc import Callable
from typing import Any

import numpy as np

from .._calculus import rules
from .._following import ALWAYS, callee, follow_library
from .._recording import (
    HANDLERS,
    REAL,
    Array,
    Followed,
    all_seen,
    array_kind,
    as_array,
    entrywise,
    handles,
    holds,
    is_active,
    is_narrow,
    mapped,
    nested,
    objects,
    operand,
    packed,
    peeked,
    pinned,
    product,
    scalars,
    seen,
    state,
    store,
    where,
    widened,
)

SMALL = 16  # entries in a table or a sort, up to which selections take the place of guards

_function: Any


def _rearranged(function: Any) -> None:
    """A function that only moves the entries of its first argument, so that NumPy can do it on objects."""

    def handler(a: Any, *arguments: Any, **options: Any) -> Any:
        entries = operand(a) if holds(a) else a
        result = function(entries, *pinned(arguments), **{key: pinned(value) for key, value in options.items()})
        return nested(_viewed, result)

    HANDLERS[function] = handler


def _viewed(thing: Any) -> Any:
    if isinstance(thing, np.ndarray):
        return thing.view(Array) if thing.dtype.hasobject else thing
    return np.float64(thing) if type(thing) is float else thing


_REARRANGING = (
    "reshape ravel transpose squeeze expand_dims swapaxes moveaxis roll flip tile repeat take diagonal delete "
    "broadcast_to split array_split copy take_along_axis"
)
for _name in _REARRANGING.split():
    _rearranged(getattr(np, _name))


@handles(np.lib.stride_tricks.as_strided)
def _as_strided(x: Any, shape: Any = None, strides: Any = None, **_: Any) -> Any:
    return np.lib.stride_tricks.as_strided(operand(x), shape, strides).view(Array)


def _joining(function: Any) -> None:
    def handler(parts: Any, *arguments: Any, dtype: Any = None, casting: Any = None, **options: Any) -> Any:
        return as_array(function([operand(part) for part in parts], *arguments, **options), dtype)

    HANDLERS[function] = handler


for _function in (np.concatenate, np.stack, np.hstack, np.vstack, np.column_stack):
    _joining(_function)
HANDLERS[inspect.unwrap(np.concatenate)] = HANDLERS[np.concatenate]  # as np.block calls it


class _Converter(list[Any]):
    """Stands in for the private class with which NumPy's functions convert their arguments."""

    def __init__(self, *arrays: Any) -> None:
        super().__init__(as_array(a) if holds(a) else np.asanyarray(a) for a in arrays)

    def as_arrays(self, **_: Any) -> tuple[Any, ...]:
        return tuple(self)

    def wrap(self, array: Any, to_scalar: bool | None = None) -> Any:
        return array[()] if to_scalar else array


ALWAYS[getattr(np._core._multiarray_umath, "_array_converter", None)] = _Converter  # type: ignore[attr-defined]


@handles(np.cross)
def _cross(a: Any, b: Any, *axes: Any, **options: Any) -> Any:
    p, q = operand(a), operand(b)
    if axes or options or p.shape != (3,) or q.shape != (3,):
        return follow_library(np.cross, (a, b, *axes), options)
    return packed(objects([p[j] * q[k] - p[k] * q[j] for j, k in ((1, 2), (2, 0), (0, 1))]))


def _on_objects(function: Any) -> None:
    """A function whose loop over objects does the right arithmetic."""

    def handler(*arguments: Any, **options: Any) -> Any:
        options.pop("dtype", None)
        return packed(function(*(a if isinstance(a, str) else operand(a) for a in arguments), **options))

    HANDLERS[function] = handler


@handles(np.outer)
def _outer(a: Any, b: Any) -> Any:
    return packed(np.outer(operand(a), operand(b)))


for _function in (np.inner, np.vdot, np.convolve, np.correlate):
    _on_objects(_function)


@handles(np.einsum)
def _einsum(*arguments: Any, **options: Any) -> Any:
    if isinstance(arguments[0], str):
        return packed(np.einsum(arguments[0], *map(operand, arguments[1:])))
    paired = len(arguments) // 2 * 2
    return packed(np.einsum(*(operand(a) if k % 2 == 0 and k < paired else a for k, a in enumerate(arguments))))


@handles(np.dot)
def _dot(a: Any, b: Any, out: Any = None) -> Any:
    result = product(np.dot, a, b)
    if out is not None:
        store(out, ..., result)
        return out
    return np.asarray(result).view(np.matrix) if np.matrix in (type(a), type(b)) else result


@handles(np.array)
def _array(object: Any, dtype: Any = None, *, copy: Any = True, order: Any = "K", ndmin: int = 0, **_: Any) -> Any:
    entries = as_array(object, dtype)
    if getattr(copy, "value", copy) == 1 and isinstance(object, np.ndarray) and not is_narrow(dtype):
        entries = entries.copy(order)
    return entries[(None,) * (ndmin - entries.ndim)] if ndmin > entries.ndim else entries


@handles(np.asarray, np.asanyarray, np.ascontiguousarray, np.asfortranarray, np.asarray_chkfinite)
def _asarray(a: Any, dtype: Any = None, order: Any = None, *, copy: Any = None, **_: Any) -> Any:
    return _array(a, dtype, copy=copy)


@handles(np.matrix, np.asmatrix)
def _matrix(data: Any, dtype: Any = None, copy: bool = True) -> Any:
    return np.asarray(_array(data, dtype, ndmin=2)).view(np.matrix)


for _type in (np.float64, np.float32, np.float16, np.int64, np.int32, np.bool_):
    HANDLERS[_type] = lambda a, dtype=_type: as_array(a, dtype)[()]


@handles(np.full)
def _full(shape: Any, fill_value: Any, dtype: Any = None, order: Any = "C") -> Any:
    return np.broadcast_to(as_array(fill_value, dtype), pinned(shape)).copy()


@handles(np.full_like)
def _full_like(a: Any, fill_value: Any, dtype: Any = None, *_: Any, shape: Any = None, **options: Any) -> Any:
    like = np.asarray(peeked(a))
    shape, dtype = like.shape if shape is None else shape, like.dtype if dtype is None else dtype
    # Redirected code can store tape values in a plain array, and can hand it to anything.
    if state.shadows is None or holds(fill_value):
        return _full(shape, fill_value, dtype)
    return np.full(pinned(shape), fill_value, dtype)


for _function, _fill in ((np.zeros_like, 0), (np.empty_like, 0), (np.ones_like, 1)):
    HANDLERS[_function] = lambda a, *arguments, fill=_fill, **options: _full_like(a, fill, *arguments, **options)


def _printing(function: Any) -> None:
    def handler(thing: Any, *arguments: Any, **options: Any) -> str:
        plain = mapped(scalars.shown, thing, native=True) if isinstance(thing, np.ndarray) else scalars.shown(thing)
        return function(plain, *arguments, **options)

    HANDLERS[function] = handler


for _name in ["array2string", "array_str", "array_repr", "format_float_positional", "format_float_scientific"]:
    _printing(getattr(np, _name))


def _describing(function: Any) -> None:
    """A function of shapes and types, and not of values."""
    HANDLERS[function] = lambda *arguments, **options: function(*peeked(arguments), **options)


_DESCRIBING = (
    "shape ndim size isscalar iscomplexobj isrealobj iscomplex isreal result_type common_type can_cast iterable"
)
for _name in _DESCRIBING.split():
    _describing(getattr(np, _name))


@handles(np.may_share_memory, np.shares_memory)
def _shares_memory(a: Any, b: Any, *_: Any) -> bool:
    return np.shares_memory(objects(a), objects(b))


@handles(np.broadcast_arrays)
def _broadcast_arrays(*arrays: Any, subok: bool = False) -> Any:
    shape = np.broadcast_shapes(*map(np.shape, peeked(arrays)))
    return tuple(np.broadcast_to(as_array(a) if holds(a) else a, shape) for a in arrays)


@handles(np.broadcast)
def _broadcast(*arrays: Any) -> Any:
    return np.broadcast(*map(operand, arrays))


@handles(np.arange)
def _arange(*arguments: Any, dtype: Any = None) -> Any:
    if not is_active(arguments):
        return np.arange(*pinned(arguments), dtype=dtype)
    start, stop, step = (0.0, *arguments, 1.0) if len(arguments) == 1 else (*arguments, 1.0)[:3]
    return start + step * np.arange(int(scalars.ceil((stop - start) / step)), dtype=float)


@handles(np.linspace)
def _linspace(
    start: Any, stop: Any, num: Any = 50, endpoint: bool = True, retstep: bool = False, dtype: Any = None, axis: int = 0
) -> Any:
    fractions, step = np.linspace(0.0, 1.0, pinned(num), endpoint, retstep=True)
    span = np.subtract(as_array(stop), as_array(start))
    points = np.moveaxis(np.multiply.outer(fractions, span) + as_array(start), 0, axis)
    return (points, step * span) if retstep else points


@handles(np.where)
def _where(condition: Any, *arms: Any) -> Any:
    if not arms:
        return np.nonzero(as_array(condition))
    result = entrywise(where, condition, *arms)
    fractional = any(array_kind(operand(arm)) & REAL == REAL for arm in arms)
    return result.astype(float) if fractional and isinstance(result, np.ndarray) else result


@handles(np.clip)
def _clip(a: Any, a_min: Any = None, a_max: Any = None, *, min: Any = None, max: Any = None) -> Any:
    for limit, bound in ((np.maximum, min if a_min is None else a_min), (np.minimum, max if a_max is None else a_max)):
        if bound is not None:
            a = limit(as_array(a), as_array(bound))
    return a


@handles(np.round, np.around)
def _round(a: Any, decimals: int = 0) -> Any:
    a = as_array(a)
    if array_kind(a) & REAL != REAL and decimals >= 0:
        return a[()]
    return np.rint(a * 10.0**decimals) / 10.0**decimals if decimals else np.rint(a)


@handles(np.sinc)
def _sinc(x: Any) -> Any:
    return entrywise(scalars.sinc, x)


def _reducing(ufunc: np.ufunc) -> Callable[..., Any]:
    def handler(a: Any, axis: Any = None, *dtype: Any, **options: Any) -> Any:
        return ufunc.reduce(as_array(a, *dtype[:1]), axis=axis, **options)

    return handler


for _function, _ufunc in (
    (np.sum, np.add),
    (np.prod, np.multiply),
    (np.max, np.maximum),
    (np.amax, np.maximum),
    (np.min, np.minimum),
    (np.amin, np.minimum),
    (np.all, np.logical_and),
    (np.any, np.logical_or),
):
    HANDLERS[_function] = _reducing(_ufunc)


@handles(np.count_nonzero)
def _count_nonzero(a: Any, axis: Any = None, *, keepdims: bool = False) -> Any:
    return np.sum(as_array(a, bool), axis=axis, keepdims=keepdims)


def _count(a: Array, axis: Any, keepdims: bool, where: Any) -> Any:
    return np.sum(np.broadcast_to(where, a.shape), axis=axis, keepdims=keepdims)


@handles(np.mean)
def _mean(a: Any, axis: Any = None, dtype: Any = None, keepdims: Any = False, *, where: Any = True) -> Any:
    a, keepdims = as_array(a, float), keepdims is True
    return np.sum(a, axis=axis, keepdims=keepdims, where=where) / _count(a, axis, keepdims, where)


@handles(np.var)
def _var(
    a: Any, axis: Any = None, dtype: Any = None, ddof: Any = 0, keepdims: bool = False, *, where: Any = True
) -> Any:
    a = as_array(a, float)
    deviation = a - _mean(a, axis, keepdims=True, where=where)
    squares = np.sum(deviation * deviation, axis=axis, keepdims=keepdims, where=where)
    return squares / (_count(a, axis, keepdims, where) - ddof)


@handles(np.std)
def _std(*arguments: Any, **options: Any) -> Any:
    return np.sqrt(_var(*arguments, **options))


def _by_guards(function: Any) -> None:
    """A function that gives indices. NumPy's loop compares the objects, and each comparison becomes a guard."""

    def handler(a: Any, *arguments: Any, **options: Any) -> Any:
        return function(operand(a), *arguments, **options)

    HANDLERS[function] = handler


for _function in (np.argmax, np.argmin, np.argsort, np.argpartition, np.nonzero):
    _by_guards(_function)


@handles(np.searchsorted)
def _searchsorted(a: Any, v: Any, side: Any = "left", sorter: Any = None) -> Any:
    table = np.asarray(a) if not holds(a) else operand(a)
    table = table if sorter is None else table[sorter]
    return entrywise(lambda x: search(table, x, side), v)


def search(table: np.ndarray, x: Any, side: str) -> int:
    """Where x belongs in a sorted table. The two guards on its neighbours have one structure for every interval."""
    place = int(np.searchsorted(peeked(table), scalars.peek(x), side))  # type: ignore[call-overload]
    for neighbour in table[max(place - 1, 0) : place + 1]:
        bool(neighbour < x if side == "left" else neighbour <= x)
    return place


@handles(np.digitize)
def _digitize(x: Any, bins: Any, right: bool = False) -> Any:
    side = "left" if right else "right"
    if bins[0] <= bins[-1]:
        return _searchsorted(bins, x, side)
    return len(bins) - _searchsorted(bins[::-1], x, side)


@handles(np.sort)
def _sort(a: Any, axis: Any = -1, kind: Any = None, order: Any = None, *, stable: Any = None) -> Any:
    entries = operand(a).flatten() if axis is None else operand(a).copy()
    rows = np.moveaxis(entries, -1 if axis is None else axis, 0).view(Array)
    if len(rows) > SMALL:
        np.asarray(rows).sort(axis=0)
        return entries.view(Array)
    for end in range(1, len(rows)):
        for k in range(end, 0, -1):
            low, high = rows[k - 1], rows[k]
            swap = np.logical_or(high < low, np.isnan(low))
            rows[k - 1], rows[k] = np.where(swap, high, low), np.where(swap, low, high)
    return entries.view(Array)


@handles(np.partition)
def _partition(a: Any, kth: Any, axis: Any = -1, **_: Any) -> Any:
    return _sort(a, axis)


@handles(np.median)
def _median(a: Any, axis: Any = None, keepdims: bool = False, **_: Any) -> Any:
    ordered = _sort(a, axis)
    size = ordered.shape[axis or 0]
    middle = np.mean(np.take(ordered, sorted({(size - 1) // 2, size // 2}), axis or 0), axis or 0, keepdims=keepdims)
    return middle.reshape((1,) * np.ndim(a)) if keepdims and axis is None else middle


@handles(np.interp)
def _interp(x: Any, xp: Any, fp: Any, left: Any = None, right: Any = None, period: Any = None) -> Any:
    knots, values = (operand(a) if holds(a) else np.asarray(a, float) for a in (xp, fp))
    if knots.ndim != 1 or knots.shape != values.shape:
        raise ValueError("fp and xp are not of the same length")
    if period is not None:
        x, knots = np.remainder(as_array(x), abs(period)), knots % abs(period)
        order = np.argsort(knots)
        knots = np.concatenate([knots[order[-1:]] - abs(period), knots[order], knots[order[:1]] + abs(period)])
        values = values[np.concatenate([order[-1:], order, order[:1]])]
    left, right = values[0] if left is None else left, values[-1] if right is None else right

    def segment(k: int) -> tuple[Any, Any, Any]:
        return knots[k], values[k], rules.div(values[k + 1] - values[k], knots[k + 1] - knots[k])

    def at(point: Any) -> Any:
        if len(knots) == 1:
            inside = values[0]
        else:
            if len(knots) > SMALL or not isinstance(point, Followed):
                chosen = segment(search(knots[1:-1], point, "right"))
            else:
                chosen = segment(0)
                for k in range(1, len(knots) - 1):
                    passed = knots[k] <= point
                    chosen = tuple(where(passed, new, old) for new, old in zip(segment(k), chosen, strict=True))  # type: ignore[assignment]
            inside = chosen[2] * (point - chosen[0]) + chosen[1]
        return widened(where(point < knots[0], left, where(point > knots[-1], right, inside)), REAL)

    return entrywise(at, x)


@handles(np.putmask)
def _putmask(a: Any, mask: Any, values: Any) -> None:
    store(a, ..., np.where(mask, np.resize(as_array(values), a.shape), a))


@handles(np.place)
def _place(arr: Any, mask: Any, vals: Any) -> None:
    mask = np.asarray(pinned(mask), bool)
    store(arr, mask, np.resize(as_array(vals), mask.sum()))


@handles(np.put)
def _put(a: Any, ind: Any, v: Any, mode: Any = "raise") -> None:
    positions = np.take(np.arange(a.size), pinned(ind), mode=mode).ravel()
    store(a, np.unravel_index(positions, a.shape), np.resize(as_array(v), positions.size))


@handles(np.fill_diagonal)
def _fill_diagonal(a: Any, val: Any, wrap: bool = False) -> None:
    diagonal = np.zeros(a.shape, bool)
    np.fill_diagonal(diagonal, True, wrap)
    _place(a, diagonal, val)


@handles(np.diag)
def _diag(v: Any, k: Any = 0) -> Any:
    return as_array(np.diag(operand(v), pinned(k)))


@handles(np.choose)
def _choose(a: Any, choices: Any, mode: Any = "raise") -> Any:
    return packed(np.choose(pinned(a), [operand(choice) for choice in choices], mode=mode))


@handles(np.bincount)
def _bincount(x: Any, weights: Any = None, minlength: int = 0) -> Any:
    bins = np.asarray(pinned(x))
    counts = np.bincount(bins, minlength=minlength)
    if weights is None:
        return counts
    totals = as_array(np.zeros(len(counts)))
    np.add.at(totals, bins, as_array(weights))
    return totals


def _fromiter(iter: Any, dtype: Any, count: int = -1) -> Any:
    entries = list(seen(iter) if count < 0 else itertools.islice(seen(iter), count))
    return as_array(entries, dtype) if holds(entries) else np.fromiter(entries, dtype, count)


def _vectorized(self: Any, *arguments: Any, **options: Any) -> Any:
    """The call of an np.vectorize object."""
    if self.pyfunc is None or self.signature is not None:
        return self(*arguments, **options)
    given: dict[Any, Any] = dict([*enumerate(all_seen(arguments)), *options.items()])
    varying = [key for key in given if key not in self.excluded]

    def call(*entries: Any) -> Any:
        merged = {**given, **dict(zip(varying, entries, strict=True))}
        positional = [merged.pop(k) for k in range(len(arguments))]
        return callee(self.pyfunc)(*positional, **merged)

    operands = [objects(as_array(given[key]).tolist() if holds(given[key]) else given[key]) for key in varying]
    results = packed(np.frompyfunc(call, len(varying), 1)(*operands))
    return results if self.otypes is None else results.astype(self.otypes[0])


def _calls_back(function: Any) -> None:
    """The function that is passed in may bring tape values, even where no array does."""
    ALWAYS[function] = lambda *arguments, **options: follow_library(function, all_seen(arguments), options)


ALWAYS[np.fromiter] = _fromiter
ALWAYS[np.vectorize.__call__] = _vectorized
for _function in (np.fromfunction, np.apply_along_axis, np.apply_over_axes, np.piecewise):
    _calls_back(_function)
