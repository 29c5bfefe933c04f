"""State that a function keeps between calls: a clock, a counter, a delay line or a log.

Its effect may take many calls to show. So the places that a recording wrote to are watched, and any that still changes
from one call to the next is disturbed for a call. The result must not notice.
"""

import threading
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np

from ._array import Array, peeked
from ._scalars import Followed

_MOST_PLACES = 256
_LONGEST = 1024  # entries that are watched, at the end of a sequence
_CHANGED = 1e-9  # relatively; less may be rounding
_LEAPS = (53, 100_003)  # in changes; primes, for counters that are read modulo something
_NUMBERS = (float, int, np.float64, np.int64)

_lock = threading.RLock()  # Another thread must not take a disturbed value for the one to put back.


class Place(NamedTuple):
    """`owner[key]`, or with the key `...`, the entries of a list, a deque or an array."""

    owner: Any
    key: Any

    def read(self) -> Any:
        owner, key = self
        if key is not ...:
            return owner.get(key)
        if isinstance(owner, np.ndarray):
            return owner.copy()
        return [owner[k] for k in range(max(0, len(owner) - _LONGEST), len(owner))]

    def write(self, value: Any, end: int) -> None:
        """A sequence's entries go just before the index `end`."""
        owner, key = self
        if key is not ... or isinstance(owner, np.ndarray):
            owner[key] = value
        else:
            for k, entry in zip(range(end - len(value), len(owner)), value, strict=False):
                owner[k] = entry


class Attributes(NamedTuple):
    """Attributes that are in no writable dict, such as slots or a cell's contents, made to look like items."""

    owner: Any

    def get(self, name: str) -> Any:
        try:
            return getattr(self.owner, name)
        except (AttributeError, ValueError):  # It has no value at present.
            return None

    def __setitem__(self, name: str, value: Any) -> None:
        setattr(self.owner, name, value)


class Watched:
    def __init__(self) -> None:
        self._places: dict[tuple[int, Any], Place] = {}
        self._recorded: list[tuple[Place, list[float], int]] = []

    def note(self, owner: Any, key: Any = ...) -> None:
        if len(self._places) < _MOST_PLACES and not (isinstance(owner, np.ndarray) and owner.size > _LONGEST):
            self._places.setdefault((id(owner.owner if type(owner) is Attributes else owner), key), Place(owner, key))

    def remember(self) -> None:
        """Note what the recording left in each place."""
        self._recorded = [(place, _numbers(place.read()), _length(place)) for place in self._places.values()]
        self._places = {}

    def disturbances(self) -> Iterator[Any]:
        """Context managers, to be used once the function has been called again, last of all at the recorded point."""
        recorded, self._recorded = self._recorded, []
        changes = [(place, change) for place, then, length in recorded if (change := _change(place, then, length))]
        for leap in _LEAPS if any(type(place.read()) in _NUMBERS for place, _ in changes) else _LEAPS[-1:]:
            if changes:
                yield _disturbed([(place, leap * change) for place, change in changes])


def _length(place: Place) -> int:
    return len(place.owner) if place.key is ... and not isinstance(place.owner, np.ndarray) else 0


def _numbers(value: Any) -> list[float]:
    if isinstance(value, Followed | Array):
        value = peeked(value)
    if type(value) in _NUMBERS:
        return [value]
    if type(value) is np.ndarray:
        return value.ravel()[-_LONGEST:].tolist() if value.dtype.kind in "fi" else []
    if type(value) in (list, tuple, deque):
        return [number for entry in list(value)[-_LONGEST:] for number in _numbers(entry)]
    return []


def _change(place: Place, then: list[float], length: int) -> float:
    now = _numbers(place.read())
    if len(now) != len(then) or _length(place) != length:
        return 1
    changes = [b - a for a, b in zip(then, now, strict=True) if a != b]
    change = max(changes, key=abs, default=0)
    return change if change and (type(change) is int or abs(change) > _CHANGED * max(map(abs, now))) else 0


def _moved(value: Any, leap: float) -> Any:
    if isinstance(value, Followed | Array):
        value = peeked(value)
    if type(value) in _NUMBERS or (type(value) is np.ndarray and value.dtype.kind in "fi"):
        return value + (leap if np.asarray(value).dtype.kind == "f" else int(leap))
    if type(value) is deque:
        return deque((_moved(entry, leap) for entry in value), value.maxlen)
    if type(value) in (list, tuple):
        return value[:-_LONGEST] + type(value)(_moved(entry, leap) for entry in value[-_LONGEST:])
    return value


@contextmanager
def _disturbed(leaps: list[tuple[Place, float]]) -> Iterator[None]:
    with _lock:
        saved = [(place, place.read(), _length(place)) for place, _ in leaps]
        try:
            for (place, value, end), (_, leap) in zip(saved, leaps, strict=True):
                place.write(_moved(value, leap), end)
            yield
        finally:
            for place, value, end in saved:
                place.write(value, end)
