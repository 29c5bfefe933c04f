"""NumPy's functions that make, rearrange, describe and write to arrays, on followed numbers."""

import inspect
from typing import Any

import numpy as np

from .._following import ALWAYS
from .._recording import (
    HANDLERS,
    Array,
    as_array,
    domain_error,
    handles,
    holds,
    is_active,
    is_narrow,
    mapped,
    nested,
    objects,
    operand,
    peeked,
    pinned,
    scalars,
    state,
    store,
    unsupported,
)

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
def _as_strided(x: Any, shape: Any = None, strides: Any = None, writeable: bool = True) -> Any:
    entries = operand(x)
    if strides is not None and any(stride % entries.itemsize for stride in strides):
        raise unsupported("as_strided", "strides")
    return np.lib.stride_tricks.as_strided(entries, shape, strides, writeable=writeable).view(Array)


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


@handles(np.array)
def _array(object: Any, dtype: Any = None, *, copy: Any = True, order: Any = "K", ndmin: int = 0) -> Any:
    entries = as_array(object, dtype)
    copied = getattr(copy, "value", copy) == 1 and isinstance(object, np.ndarray) and not is_narrow(dtype)
    if copied or (order in ("C", "F") and not entries.flags[order]):
        entries = entries.copy(order)
    return entries[(None,) * (ndmin - entries.ndim)] if ndmin > entries.ndim else entries


@handles(np.asarray, np.asanyarray)
def _asarray(a: Any, dtype: Any = None, order: Any = None, *, copy: Any = None) -> Any:
    return _array(a, dtype, copy=copy, order=order or "K")


@handles(np.asarray_chkfinite)
def _checked(a: Any, dtype: Any = None, order: Any = None) -> Any:
    entries = _asarray(a, dtype, order)
    if not np.all(np.isfinite(entries)):
        raise domain_error(ValueError, "an array must hold no infinity and no NaN")
    return entries


for _function, _order in ((np.ascontiguousarray, "C"), (np.asfortranarray, "F")):
    HANDLERS[_function] = lambda a, dtype=None, *, order=_order: _array(a, dtype, copy=None, order=order, ndmin=1)


@handles(np.matrix, np.asmatrix)
def _matrix(data: Any, dtype: Any = None, copy: bool = True) -> Any:
    return np.asarray(_array(data, dtype, ndmin=2)).view(np.matrix)


for _type in (np.float64, np.float32, np.float16, np.int64, np.int32, np.bool_):
    HANDLERS[_type] = lambda a, dtype=_type: as_array(a, dtype)[()]


@handles(np.full)
def _full(shape: Any, fill_value: Any, dtype: Any = None, order: Any = "C") -> Any:
    return np.broadcast_to(as_array(fill_value, dtype), pinned(shape)).copy(order)


@handles(np.full_like)
def _full_like(a: Any, fill_value: Any, dtype: Any = None, order: Any = "K", *, shape: Any = None) -> Any:
    like = np.asarray(peeked(a))
    shape, dtype = like.shape if shape is None else shape, like.dtype if dtype is None else dtype
    order = "F" if order == "F" else "C"
    # Redirected code can store tape values in a plain array, and can hand it to anything.
    if state.shadows is None or holds(fill_value):
        return _full(shape, fill_value, dtype, order)
    return np.full(pinned(shape), fill_value, dtype, order)


for _function, _fill in ((np.zeros_like, 0), (np.empty_like, 0), (np.ones_like, 1)):
    HANDLERS[_function] = lambda a, dtype=None, order="K", *, shape=None, fill=_fill: _full_like(
        a, fill, dtype, order, shape=shape
    )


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


_DESCRIBING = "shape ndim size isscalar iscomplexobj isrealobj result_type common_type can_cast iterable"
for _name in _DESCRIBING.split():
    _describing(getattr(np, _name))


@handles(np.may_share_memory, np.shares_memory)
def _shares_memory(a: Any, b: Any) -> bool:
    return np.shares_memory(objects(a), objects(b))


@handles(np.broadcast_arrays)
def _broadcast_arrays(*arrays: Any, subok: bool = False) -> Any:
    shape = np.broadcast_shapes(*map(np.shape, peeked(arrays)))
    return tuple(np.broadcast_to(as_array(a) if holds(a) else a, shape) for a in arrays)


@handles(np.broadcast)
def _broadcast(*arrays: Any) -> Any:
    return np.broadcast(*map(operand, arrays))


@handles(np.arange)
def _arange(first: Any = None, stop: Any = None, step: Any = None, dtype: Any = None, *, start: Any = None) -> Any:
    start = first if start is None else start
    start, stop = (0, start) if stop is None else (0 if start is None else start, stop)
    step = 1 if step is None else step
    if not is_active((start, stop, step)):
        return np.arange(*pinned((start, stop, step)), dtype=dtype)
    if dtype is not None and np.dtype(dtype).kind != "f":
        raise unsupported("arange", "dtype")
    return as_array(start + step * np.arange(int(scalars.ceil((stop - start) / step)), dtype=float), dtype)


@handles(np.linspace)
def _linspace(
    start: Any, stop: Any, num: Any = 50, endpoint: bool = True, retstep: bool = False, dtype: Any = None, axis: int = 0
) -> Any:
    fractions, step = np.linspace(0.0, 1.0, pinned(num), endpoint, retstep=True)
    span = np.subtract(as_array(stop), as_array(start))
    points = np.moveaxis(np.multiply.outer(fractions, span) + as_array(start), 0, axis)
    points = points if dtype is None else as_array(np.floor(points) if np.dtype(dtype).kind in "iu" else points, dtype)
    return (points, step * span) if retstep else points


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
