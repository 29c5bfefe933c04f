"""NumPy's masked arrays, as data with gaps meets followed numbers. The mask is plain, and the numbers are followed."""

import functools
from typing import Any

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from .._following import callee, follow_library
from .._recording import MASKED, Composite, as_array, handles, pinned, refusal

_FILL = "Fill in its masked entries first, as in np.ma.filled(misfit, 0)"
# NumPy masks the entries that are outside the domains of these.
_LIMITED = "divide floor_divide remainder fmod sqrt log log2 log10 arcsin arccos arccosh arctanh"


class Masked(Composite, NDArrayOperatorsMixin):
    """What lies under the mask is not NumPy's, so nothing here gives it out."""

    def __init__(self, entries: Any, mask: Any) -> None:
        self.entries = as_array(entries)
        self.mask = np.broadcast_to(np.asarray(pinned(mask), bool), self.entries.shape)
        self.shape, self.ndim, self.size = self.mask.shape, self.mask.ndim, self.mask.size

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        return _applied(ufunc, method, inputs, options)

    def __array_function__(self, function: Any, types: Any, arguments: Any, options: Any) -> Any:
        if function in (np.sum, np.mean):
            return getattr(Masked, function.__name__)(*arguments, **options)
        if not function.__module__.startswith("numpy.ma"):
            raise refusal(f"{function.__name__} of a masked array cannot be followed", _FILL)
        return follow_library(function, arguments, options)

    def __pow__(self, exponent: Any) -> Any:
        return _applied(np.power, "__call__", (self, exponent), {}, limited=True)

    def __len__(self) -> int:
        return len(self.entries)

    def __getitem__(self, index: Any) -> Any:
        return _result(self.entries[index], self.mask[pinned(index)])

    def filled(self, fill_value: Any = None) -> Any:
        if fill_value is None and self.mask.any():
            raise refusal("the default fill value of a masked array cannot be followed", _FILL)
        return np.where(self.mask, 0.0 if fill_value is None else fill_value, self.entries)

    def compressed(self) -> Any:
        return self.entries[~self.mask]

    def count(self, axis: Any = None) -> Any:
        return np.sum(~self.mask, axis)

    def sum(self, axis: Any = None, *, keepdims: bool = False) -> Any:
        return _result(np.sum(self.filled(0), axis, keepdims=keepdims), self.mask.all(axis, keepdims=keepdims))

    def mean(self, axis: Any = None, *, keepdims: bool = False) -> Any:
        return self.sum(axis, keepdims=keepdims) / np.maximum(np.sum(~self.mask, axis, keepdims=keepdims), 1)


def _result(entries: Any, mask: Any) -> Any:
    return Masked(entries, mask) if np.ndim(mask) else np.ma.masked if mask else entries


@handles(MASKED, "numpy.ma.asanyarray", "numpy.ma.asarray")
def _as_masked(a: Any) -> Masked:
    return a if isinstance(a, Masked) else Masked(*_parts(a))


@handles("numpy.ma.filled")
def _filled(a: Any, fill_value: Any = None) -> Any:
    return _as_masked(a).filled(fill_value)


@handles("numpy.ma.masked_invalid")
def _masked_invalid(a: Any, copy: bool = True) -> Masked:
    entries, mask = _parts(a)
    return Masked(entries, mask | ~np.isfinite(as_array(entries)))


def _parts(thing: Any) -> tuple[Any, Any]:
    if isinstance(thing, Masked):
        return thing.entries, thing.mask
    return (thing.filled(1), np.ma.getmaskarray(thing)) if np.ma.isMaskedArray(thing) else (thing, False)


def _applied(ufunc: np.ufunc, method: str, inputs: Any, options: dict[str, Any], limited: bool = False) -> Any:
    if method != "__call__" or ufunc.signature or ufunc.nout > 1 or options:
        raise refusal(f"this use of {ufunc.__name__} on a masked array cannot be followed", _FILL)
    entries, masks = zip(*map(_parts, inputs), strict=True)
    values = callee(ufunc)(*entries)
    mask = np.broadcast_to(functools.reduce(np.logical_or, masks), np.shape(values))
    if limited or ufunc.__name__ in _LIMITED.split():
        mask = pinned(mask | ~np.isfinite(values))
    return _result(values, mask)
