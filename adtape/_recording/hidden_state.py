"""State that a function keeps between calls: a clock, a counter or a delay line.

Its effect may take many calls to show, and most functions do not repay that many. So the places that a recording wrote
to are watched, for one that still changes from call to call and may be read. Nothing here writes to them.
"""

from collections import deque
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from .array import Array, peeked
from .scalars import Followed

_MOST_PLACES = 256  # of each type of owner, so that a loop's temporary arrays crowd nothing else out
_LONGEST = 1024  # entries that are watched, at the end of a sequence
_CHANGED = 1e-9  # relatively; less may be rounding
_NUMBERS = (float, int, np.float64, np.int64)


class Place(NamedTuple):
    read: Any  # a function that gives what is there
    name: Any  # as the code knows it, or for a sequence, its id


class Watched:
    def __init__(self) -> None:
        self.consulted: set[Any] = set()  # names that are read other than to be updated, and lists read from the end
        self._places: dict[type, dict[tuple[int, Any], Place]] = {}
        self._recorded: list[tuple[Place, int, list[float]]] = []

    def item(self, owner: dict[Any, Any], key: Any) -> None:
        self._note(owner, key, Place(partial(owner.get, key), key))

    def attribute(self, owner: Any, attribute: str, name: str) -> None:
        """One that is in no dict, such as a slot or a cell's contents."""
        self._note(owner, name, Place(partial(_attribute, owner, attribute), name))

    def sequence(self, owner: Any) -> None:
        self._note(owner, None, Place(lambda: owner, id(owner)))

    def _note(self, owner: Any, key: Any, place: Place) -> None:
        places = self._places.setdefault(type(owner), {})
        if len(places) < _MOST_PLACES:
            places.setdefault((id(owner), key), place)

    def remember(self) -> None:
        """Note what the recording left in each place."""
        self._recorded = [(place, *_contents(place)) for kind in self._places.values() for place in kind.values()]
        self._places = {}

    def may_matter(self) -> bool:
        """To be asked once the function has been called again, last of all at the recorded point.

        A count or a growing list is most often a log, so those must also be consulted.
        """
        recorded, self._recorded = self._recorded, []
        for place, length, then in recorded:
            new_length, now = _contents(place)
            grew = new_length != length or len(now) != len(then)
            changes = [] if grew else [b - a for a, b in zip(then, now, strict=True) if a != b]
            if any(isinstance(change, float) and abs(change) > _CHANGED * max(map(abs, now)) for change in changes[:8]):
                return True
            if (grew or any(not isinstance(change, float) for change in changes)) and place.name in self.consulted:
                return True
        return False


def _attribute(owner: Any, name: str) -> Any:
    try:
        return getattr(owner, name)
    except (AttributeError, ValueError):  # It has no value at present.
        return None


def _contents(place: Place) -> tuple[int, list[float]]:
    value = place.read()
    return len(value) if type(value) in (list, tuple, deque) else 0, _numbers(value)


def _numbers(value: Any, depth: int = 3) -> list[float]:
    if isinstance(value, Followed | Array):
        value = peeked(value)
    if type(value) in _NUMBERS:
        return [value]
    if type(value) is np.ndarray:
        return value.flat[-_LONGEST:].tolist() if value.dtype.kind in "fi" else []
    if type(value) in (list, tuple, deque) and depth:
        entries = list(value) if type(value) is deque else value
        return [number for entry in entries[-_LONGEST:] for number in _numbers(entry, depth - 1)]
    return []
