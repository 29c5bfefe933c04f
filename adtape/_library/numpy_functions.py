"""NumPy's products, selections and reductions, on followed numbers.

Only those written in C need a handler, and a few are here for speed. The rest are followed as a model is.
"""

import itertools
from collections.abc import Callable
from typing import Any

import numpy as np

from .._following import ALWAYS, callee, follow_library
from .._recording import (
    COMPLEX,
    HANDLERS,
    REAL,
    UNSET,
    Array,
    all_seen,
    array_kind,
    as_array,
    entrywise,
    handles,
    holds,
    inexact,
    is_active,
    objects,
    operand,
    packed,
    peeked,
    pinned,
    product,
    refusal,
    scalars,
    seen,
    state,
    store,
    where,
)

_function: Any


@handles(np.cross)
def _cross(a: Any, b: Any, *axes: Any, **options: Any) -> Any:
    p, q = operand(a), operand(b)
    if axes or options or p.shape != (3,) or q.shape != (3,):
        return follow_library(np.cross, (a, b, *axes), options)
    return packed(objects([p[j] * q[k] - p[k] * q[j] for j, k in ((1, 2), (2, 0), (0, 1))]))


def _on_objects(function: Any) -> None:
    """A product whose loop over objects does the right arithmetic."""
    HANDLERS[function] = lambda a, b: packed(function(operand(a), operand(b)))


for _function in (np.inner, np.vdot, np.outer):
    _on_objects(_function)


@handles(np.convolve)
def _convolve(a: Any, v: Any, mode: Any = "full") -> Any:
    return packed(np.convolve(operand(a), operand(v), mode))


@handles(np.correlate)
def _correlate(a: Any, v: Any, mode: Any = "valid") -> Any:
    return packed(np.correlate(operand(a), operand(np.conjugate(as_array(v))), mode))


@handles(np.einsum)
def _einsum(*arguments: Any, dtype: Any = None, order: Any = "K") -> Any:
    paired = len(arguments) // 2 * 2
    places = range(1, len(arguments)) if isinstance(arguments[0], str) else range(0, paired, 2)
    operands = (operand(as_array(a, dtype)) if k in places else a for k, a in enumerate(arguments))
    return packed(np.einsum(*operands, order=order))


@handles(np.dot)
def _dot(a: Any, b: Any, out: Any = None) -> Any:
    result = product(np.dot, a, b)
    if out is not None:
        store(out, ..., result)
        return out
    return np.asarray(result).view(np.matrix) if np.matrix in (type(a), type(b)) else result


@handles(np.where)
def _where(condition: Any, *arms: Any) -> Any:
    if not arms:
        return np.nonzero(as_array(condition))
    result = entrywise(where, condition, *arms)
    fractional = any(array_kind(operand(arm)) & REAL == REAL for arm in arms)
    if not isinstance(result, np.ndarray) or np.iscomplexobj(result):
        return result
    complex_arm = any(array_kind(operand(arm)) & COMPLEX for arm in arms)
    return result.astype(complex if complex_arm else float) if fractional else result


@handles(np.clip)
def _clip(a: Any, a_min: Any = None, a_max: Any = None, *, min: Any = None, max: Any = None, dtype: Any = None) -> Any:
    for limit, bound in ((np.maximum, min if a_min is None else a_min), (np.minimum, max if a_max is None else a_max)):
        if bound is not None and bound is not UNSET:
            a = limit(as_array(a), as_array(bound))
    return a if dtype is None else as_array(a, dtype)[()]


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
    def handler(a: Any, axis: Any = None, **options: Any) -> Any:
        return ufunc.reduce(as_array(a), axis=axis, **options)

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
    a = inexact(a) if dtype is None else as_array(a, dtype)
    mean = np.sum(a, axis=axis, keepdims=keepdims, where=where) / _count(a, axis, keepdims, where)
    return mean if dtype is None else as_array(mean, dtype)[()]


def _spread(finish: Callable[[Any], Any]) -> Callable[..., Any]:
    def handler(
        a: Any,
        axis: Any = None,
        dtype: Any = None,
        ddof: Any = 0,
        keepdims: bool = False,
        *,
        where: Any = True,
        mean: Any = None,
        correction: Any = None,
    ) -> Any:
        a = inexact(a) if dtype is None else as_array(a, dtype)
        deviation = a - (_mean(a, axis, keepdims=True, where=where) if mean is None else mean)
        squares = np.sum(squared_sizes(deviation), axis=axis, keepdims=keepdims, where=where)
        spread = finish(squares / (_count(a, axis, keepdims, where) - (ddof if correction is None else correction)))
        return spread if dtype is None else as_array(spread, dtype)[()]

    return handler


HANDLERS[np.var], HANDLERS[np.std] = _spread(lambda variance: variance), _spread(np.sqrt)


def squared_sizes(a: Any) -> Any:
    return a.real * a.real + a.imag * a.imag if array_kind(operand(a)) & COMPLEX else a * a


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


def _fromiter(iter: Any, dtype: Any, count: int = -1, *, like: Any = None) -> Any:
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
    table = np.broadcast(*operands)
    rows = list(table) if len(operands) > 1 else [(entry,) for entry in operands[0].flat] if operands else [()]
    if not rows:
        return self(*peeked(arguments), **{key: peeked(option) for key, option in options.items()})
    outer, state.types_matter = state.types_matter, self.otypes is None and len(rows) > 1
    try:
        first = call(*rows[0])
    finally:
        state.types_matter = outer
    results = [first, *itertools.starmap(call, rows[1:])]
    columns = list(zip(*results, strict=True)) if isinstance(first, tuple) else [results]
    types = self.otypes or [None] * len(columns)
    arrays = [_typed(column, dtype).reshape(table.shape) for column, dtype in zip(columns, types, strict=True)]
    return tuple(arrays) if isinstance(first, tuple) else arrays[0]


def _typed(results: Any, dtype: Any) -> Any:
    """Unless it is told the type, np.vectorize gives all its results that of the first."""
    if dtype is None:
        dtype = np.asarray(peeked(results[0])).dtype
        if dtype.kind in "biu" and is_active(results):
            what = "np.vectorize's first result is an integer, so it cuts all the others to integers"
            raise refusal(what, "Give it otypes=[float]")
    return as_array(results, dtype) if holds(results) else np.array(results, dtype)


def _calls_back(function: Any) -> None:
    """The function that is passed in may bring tape values, even where no array does."""
    ALWAYS[function] = lambda *arguments, **options: follow_library(function, all_seen(arguments), options)


ALWAYS[np.fromiter] = _fromiter
ALWAYS[np.vectorize.__call__] = _vectorized
for _function in (np.fromfunction, np.apply_along_axis, np.apply_over_axes, np.piecewise):
    _calls_back(_function)
