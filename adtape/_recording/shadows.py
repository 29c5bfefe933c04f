"""Lets a model store tape values in a plain array of floats, such as one from np.zeros.

The first such store gives the array's memory a shadow: an array of objects with the same layout. From then on,
redirected code is handed the matching view of the shadow in place of any view of that memory. An array that never
receives a tape value stays exactly what it is.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import as_strided

from .._calculus import ROUNDINGS
from .array import Array, as_array, nested, objects
from .errors import refusal, state
from .scalars import Followed


def _owner(array: np.ndarray) -> np.ndarray:
    base: Any = array
    while base is not None:
        if isinstance(base, np.ndarray):
            array = base
        base = getattr(base, "base", None)
    return array


def _address(array: np.ndarray) -> int:
    return array.__array_interface__["data"][0]


class Shadows(dict[int, tuple[np.ndarray, np.ndarray]]):
    """By the id of an array that owns memory: that memory as a flat array, and its shadow."""

    def __init__(self) -> None:
        self._views: dict[int, tuple[np.ndarray, np.ndarray]] = {}  # the plain array is held to keep its id unique
        self.narrow: dict[int, tuple[np.ndarray, np.dtype]] = {}  # arrays of objects that stand for narrow floats

    def keep_narrow(self, entries: np.ndarray, dtype: np.dtype) -> None:
        owner = _owner(entries)
        self.narrow[id(owner)] = owner, dtype

    def narrow_type(self, entries: np.ndarray) -> np.dtype | None:
        """The type that whatever is stored in this array must be rounded to, if any."""
        return self.narrow.get(id(_owner(entries)), (None, None))[1]

    def view(self, array: np.ndarray) -> np.ndarray:
        """The shadow of an array, or the array if it has none."""
        known = self._views.get(id(array))
        if known is not None and known[1].shape == array.shape:
            return known[1]
        pair = self.get(id(_owner(array)))
        if pair is None or not array.size:
            return array
        memory, shadow = pair
        if array.dtype != memory.dtype:
            raise refusal(f"an array that holds tape values was viewed as {array.dtype}", f"Keep it in {memory.dtype}")
        start = (_address(array) - _address(memory)) // memory.itemsize
        strides = [stride // memory.itemsize * shadow.itemsize for stride in array.strides]
        view = as_strided(shadow[start:], array.shape, strides).view(np.matrix if type(array) is np.matrix else Array)
        self._views[id(array)] = array, view
        return view

    def add(self, array: np.ndarray) -> None:
        owner = _owner(array)
        memory = np.asarray(owner).ravel("K")
        if owner.dtype not in (float, complex, *ROUNDINGS) or (memory.size and not np.may_share_memory(memory, owner)):
            raise refusal(f"a tape value was stored in an array of {owner.dtype}", "Use a new array of float64")
        if id(owner) not in self:
            self[id(owner)] = memory, objects(as_array(memory)) if owner.dtype == complex else memory.astype(object)
            if owner.dtype in ROUNDINGS:
                self.keep_narrow(self[id(owner)][1], owner.dtype)

    def copies(self) -> dict[int, np.ndarray]:
        """A memo for copy.deepcopy, which would otherwise copy the plain arrays."""
        return {key: view.copy() for key, (_, view) in self._views.items()}

    def write_back(self) -> None:
        """Leave each plain array as a run on plain floats would have."""
        for memory, shadow in self.values():
            memory[:] = [entry.value if isinstance(entry, Followed) else entry for entry in shadow]


@contextmanager
def shadowing(shadows: Shadows | None) -> Iterator[None]:
    """Redirect this thread's calls, or with None, stop doing so."""
    outer, state.shadows = state.shadows, shadows
    try:
        yield
    finally:
        state.shadows = outer
        if shadows:
            shadows.write_back()


def seen(thing: Any) -> Any:
    """What redirected code should use in place of `thing`."""
    if isinstance(thing, np.ndarray) and type(thing) is not Array and state.shadows:
        return state.shadows.view(thing)
    return thing


def all_seen(thing: Any) -> Any:
    """`seen`, through nested lists and tuples. Those with no shadow in them are not copied."""
    if not state.shadows or not _shadowed(thing):
        return thing
    return nested(seen, thing)


def _shadowed(thing: Any) -> bool:
    return any(map(_shadowed, thing)) if type(thing) in (list, tuple) else seen(thing) is not thing


def writable(array: np.ndarray) -> np.ndarray:
    """The array, or a stand-in for it, that can take tape values."""
    if array.dtype.kind not in "fc":
        return array
    if not array.flags.writeable:
        raise ValueError("assignment destination is read-only")
    if state.shadows is None:
        raise refusal("a followed value was stored in a plain array of floats", "Call the function through adtape.wrap")
    state.shadows.add(array)
    return state.shadows.view(array)
