"""Arrays of followed numbers, and conversions to and from plain arrays."""

import math
from collections import deque
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from .._calculus import ROUNDINGS
from .errors import refusal, state
from .scalars import (
    ACTIVE,
    COMPLEX,
    COUNTS,
    FRACTIONAL,
    NUMPY,
    PLAIN_COMPLEX,
    REAL,
    Followed,
    kind_of,
    peek,
    retyped,
    shown,
    truth,
    widened,
)
from .signatures import fitted

# What stands in for a function when an argument is followed. SciPy's are listed by name, so as not to import it.
HANDLERS: dict[Any, Callable[..., Any]] = {}

FLOAT = NUMPY | REAL
MASKED = "numpy.ma.MaskedArray"  # the key of what makes a stand-in for one


def handles(*functions: Any) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    def register(handler: Callable[..., Any]) -> Callable[..., Any]:
        HANDLERS.update(dict.fromkeys(functions, handler))
        return handler

    return register


class Array(np.ndarray):
    """An array of objects that behaves as an array of floats, integers or truth values.

    Its entries are followed or plain numbers, all of one kind. Views share them, as in any array.
    """

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        return HANDLERS[np.ufunc](ufunc, method, inputs, options)

    def __array_function__(self, function: Any, types: Any, arguments: Any, options: Any) -> Any:
        return numpy_call(function, arguments, options)

    def __getitem__(self, index: Any) -> Any:
        entry = np.ndarray.__getitem__(self, index if type(index) is int else plain_index(index))
        return widened(entry, NUMPY) if type(entry) in (float, int, bool) else entry

    def __setitem__(self, index: Any, values: Any) -> None:
        kind = array_kind(self)
        if (
            isinstance(index, Array)
            and index.shape == self.shape
            and np.ndim(values) == 0
            and not array_kind(index) & COUNTS
        ):
            index, values = ..., np.where(index, values, self)
        entries = converted(objects(values), kind)
        np.ndarray.__setitem__(self, plain_index(index), entries if entries.ndim else entries[()])

    def __iter__(self) -> Iterator[Any]:
        return (self[k] for k in range(len(self)))

    def __pow__(self, exponent: Any) -> Any:  # type: ignore[override]
        return np.power(self, exponent)

    def __float__(self) -> float:
        return float(self.item())

    def __repr__(self) -> str:
        return repr(mapped(shown, self, native=True))

    def __str__(self) -> str:
        return str(mapped(shown, self, native=True))

    @property
    def real(self) -> Any:
        return self._part("real") if array_kind(self) & COMPLEX else self

    @real.setter
    def real(self, values: Any) -> None:
        self[...] = values + 1j * self.imag if array_kind(self) & COMPLEX else values

    @property
    def imag(self) -> Any:
        return self._part("imag") if array_kind(self) & COMPLEX else np.zeros(self.shape)

    @imag.setter
    def imag(self, values: Any) -> None:
        self[...] = self.real + 1j * values

    def _part(self, name: str) -> Any:
        """A copy, where NumPy gives a view. So it must not be written to."""
        part = mapped(lambda z: getattr(z, name), self)
        part.flags.writeable = False
        return part.view(Array)

    def astype(self, dtype: Any, *_: Any, copy: bool = True, **options: Any) -> Any:  # type: ignore[override]
        return as_array(self, dtype).copy() if copy and not is_narrow(dtype) else as_array(self, dtype)

    def item(self, *index: Any) -> Any:
        entry = np.ndarray.item(self, *index)
        return retyped(entry, kind_of(entry) & ~NUMPY)

    def tolist(self) -> Any:
        return mapped(lambda a: retyped(a, kind_of(a) & ~NUMPY), self).tolist()

    def fill(self, value: Any) -> None:
        self[...] = value

    def sort(self, *arguments: Any, **options: Any) -> None:
        self[...] = np.sort(self, *arguments, **options)

    def clip(self, min: Any = None, max: Any = None, out: Any = None, **options: Any) -> Any:  # type: ignore[override]
        return np.clip(self, min, max, out=out, **options)


def _as_function(name: str) -> Callable[..., Any]:
    return lambda self, *arguments, **options: getattr(np, name)(self, *arguments, **options)


# NumPy's own versions of these methods would not reach the handlers.
_METHODS = "all any argmax argmin argsort dot mean nonzero round searchsorted std take var"
for _name in _METHODS.split():
    setattr(Array, _name, _as_function(_name))


class Composite:
    """A stand-in for one of a library's objects, whose numbers are in `entries`."""

    entries: Any


_MAYBE_MASKED, _UNMASKED = (np.ndarray, Composite), (Array, np.ndarray)


def is_masked(thing: Any) -> bool:
    """Whether it is one of NumPy's masked arrays, whose module is slow to import, or a stand-in for one."""
    return isinstance(thing, _MAYBE_MASKED) and type(thing) not in _UNMASKED and hasattr(thing, "mask")


def followed_in(thing: Any) -> Iterator[Followed]:
    """The followed numbers in a number, an array, or nested lists and tuples."""
    if isinstance(thing, Followed):
        yield thing
    elif isinstance(thing, np.ndarray):
        if thing.dtype.hasobject:
            yield from (entry for entry in thing.flat if isinstance(entry, Followed))
    elif isinstance(thing, list | tuple | deque):
        for part in thing:
            if type(part) is not float:
                yield from followed_in(part)
    elif type(thing) is slice:
        yield from followed_in((thing.start, thing.stop, thing.step))
    elif isinstance(thing, Composite):
        yield from followed_in(thing.entries)


def holds(thing: Any) -> bool:
    """Whether there is anything in it that plain NumPy could not take."""
    if isinstance(thing, (Followed, Array, Composite)):
        return True
    if isinstance(thing, list | tuple | deque):
        return any(map(holds, thing))
    return isinstance(thing, np.ndarray | slice) and next(followed_in(thing), None) is not None


def is_active(thing: Any) -> bool:
    """Whether there is a derivative to lose. Integers and truth values have none."""
    return any(number.kind & ACTIVE and number.kind & FRACTIONAL for number in followed_in(thing))


def nested(function: Callable[[Any], Any], thing: Any) -> Any:
    """Apply a function to the leaves of nested lists and tuples."""
    if type(thing) in (list, tuple, deque):
        return type(thing)([nested(function, part) for part in thing])
    return function(thing)


def objects(thing: Any) -> np.ndarray:
    """A base-class array of objects: a view, if `thing` is an array of objects already."""
    if isinstance(thing, np.ndarray):
        return np.asarray(thing, dtype=object)
    entries = np.array(thing, dtype=object)
    if isinstance(thing, list | tuple):
        for position, entry in enumerate(entries.flat):
            if not isinstance(entry, Followed | float | int | np.generic):
                entries.flat[position] = _only_entry(entry)
    return entries


def _only_entry(entry: Any) -> Any:
    if isinstance(entry, np.ndarray) and entry.ndim == 0:
        return entry[()]
    if isinstance(entry, np.ndarray | list | tuple):
        raise ValueError("setting an array element with a sequence: the parts have different shapes")
    return entry


def mapped(function: Callable[[Any], Any], array: np.ndarray, native: bool = False) -> np.ndarray:
    """A new base-class array of function(entry): of objects, or with `native`, of NumPy's own types."""
    entries = [function(entry) for entry in array.flat]
    if native:
        return np.array(entries).reshape(array.shape)
    return np.fromiter(entries, object, len(entries)).reshape(array.shape)


def array_kind(array: np.ndarray) -> int:
    return kind_of(array.flat[0]) & (REAL | COMPLEX) | NUMPY if array.size else FLOAT


def dtype_of(kind: int) -> np.dtype:
    return np.dtype(complex if kind & COMPLEX else float if kind & FRACTIONAL else int if kind & COUNTS else bool)


def converted(entries: np.ndarray, kind: int) -> np.ndarray:
    """The entries as numbers of one kind. They are copied only if one has to change."""

    def fits(entry: Any) -> bool:
        if isinstance(entry, Followed):
            return entry.kind & ~ACTIVE == kind
        return kind_of(entry) | NUMPY == kind and not kind & COMPLEX

    def convert(entry: Any) -> Any:
        if kind & COMPLEX:
            return HANDLERS[COMPLEX](entry, kind)
        if kind & COUNTS and kind_of(entry) & COMPLEX:
            raise refusal("a complex number was used where only real ones can be followed", "Take its real part")
        if not kind & FRACTIONAL:
            entry = math.trunc(retyped(entry, kind_of(entry) & ~NUMPY)) if kind & COUNTS else truth(entry)
        return retyped(entry, kind)

    return entries if all(map(fits, entries.flat)) else mapped(convert, entries)


def _all_followed_floats(entries: np.ndarray) -> bool:
    """The usual case, in which there is nothing to convert."""
    return {isinstance(entry, Followed) and entry.kind | ACTIVE for entry in entries.flat} == {FLOAT | ACTIVE}


def as_array(thing: Any, dtype: Any = None) -> Array:
    """As np.asarray: the entries take the type asked for, or else the widest among them."""
    if type(thing) is Array and dtype is None:
        return thing
    entries = objects(thing)
    if (dtype is None or dtype is float) and _all_followed_floats(entries):
        return entries.view(Array)
    kind = NUMPY
    if dtype is None or np.dtype(dtype).hasobject:
        for entry in entries.flat:
            if not isinstance(entry, (Followed, float, int, np.floating, np.integer, np.bool_, *PLAIN_COMPLEX)):
                raise refusal(f"an array holds both tape values and {entry!r}", "Keep only numbers in it")
            kind |= kind_of(entry) & (REAL | COMPLEX)
    elif np.dtype(dtype).kind in "biu" or np.dtype(dtype) in (float, complex):
        kind |= {"b": 0, "f": REAL, "c": REAL | COMPLEX}.get(np.dtype(dtype).kind, COUNTS)
    elif is_narrow(dtype) and not _is_passive(entries):
        return _narrowed(converted(entries, FLOAT), np.dtype(dtype))
    elif np.dtype(dtype) == np.complex64 and not _is_passive(entries):
        return mapped(ROUNDINGS[np.dtype(np.float32)], converted(entries, FLOAT | COMPLEX)).view(Array)
    else:
        raise refusal(f"a conversion to {np.dtype(dtype)} cannot be followed", "Keep the calculation in float64")
    return converted(entries, kind).view(Array)


def inexact(thing: Any) -> Array:
    """An array of floats, or of complex numbers if there are any."""
    entries = as_array(thing)
    return entries if array_kind(entries) & FRACTIONAL else as_array(entries, float)


def is_narrow(dtype: Any) -> bool:
    """A conversion to such a type always makes a new array."""
    return dtype is not None and np.dtype(dtype) in ROUNDINGS


def _is_passive(entries: np.ndarray) -> bool:
    """Such numbers are better pinned, as plain code then rounds them exactly as the model does."""
    return {number.kind & ACTIVE for number in followed_in(entries)} == {0}


def _narrowed(entries: np.ndarray, dtype: np.dtype) -> Array:
    copy = mapped(ROUNDINGS[dtype], entries)
    if state.shadows is not None:
        state.shadows.keep_narrow(copy, dtype)
    return copy.view(Array)


def packed(result: Any) -> Any:
    """A newly computed array of objects as the user should get it: plain, if nothing in it is followed."""
    if not isinstance(result, np.ndarray):
        return retyped(result, kind_of(result) | NUMPY)
    if result.ndim == 0:
        return packed(result[()])
    if _all_followed_floats(result):
        return result.view(Array)
    if any(isinstance(entry, Followed) for entry in result.flat):
        return as_array(result.view(np.ndarray))
    return mapped(peek, result, native=True)


def _made_plain(convert: Callable[[Any], Any], thing: Any) -> Any:
    def leaf(part: Any) -> Any:
        if isinstance(part, Followed):
            return convert(part)
        if type(part) is slice:
            return slice(leaf(part.start), leaf(part.stop), leaf(part.step))
        return mapped(leaf, part, native=True) if isinstance(part, np.ndarray) and holds(part) else part

    return nested(leaf, thing)


def pinned(thing: Any) -> Any:
    """`thing` with plain numbers and arrays in place of followed ones, each held to its value by a guard."""
    return _made_plain(lambda number: number.pin(), thing)


def peeked(thing: Any) -> Any:
    """`thing` with plain numbers and arrays in place of followed ones, for uses that the result cannot depend on."""
    return _made_plain(peek, thing)


def plain_index(index: Any) -> Any:
    if isinstance(index, Array) and not index.size:
        return np.zeros(index.shape, int)
    return pinned(index) if holds(index) else index


def numpy_call(function: Any, arguments: tuple[Any, ...], options: dict[str, Any]) -> Any:
    """Call one of NumPy's functions on followed numbers."""
    if arguments and isinstance(arguments[0], Composite) and is_masked(arguments[0]):
        return arguments[0].__array_function__(function, (), arguments, options)  # type: ignore[attr-defined]
    handler = HANDLERS.get(function)
    if handler is None:
        return HANDLERS[None](function, arguments, options)
    return stand_in_call(function, handler, arguments, options)


def stand_in_call(function: Any, handler: Any, arguments: tuple[Any, ...], options: dict[str, Any]) -> Any:
    """Call `handler` as `function` was called."""
    arguments, options, out = fitted(function, handler, arguments, options)
    result = handler(*arguments, **options)
    if out is None:
        return result
    HANDLERS[np.copyto](out, result)
    return out
