"""Our objects as plain data, so that a pickle outlives any move of the code that made it.

An object becomes a tuple of a marker, its kind's name and its attributes. Anything that is not ours stays as it is.
"""

from dataclasses import fields, is_dataclass
from enum import Enum
from functools import partial
from typing import Any

from adtape._calculus import TABLE, Entry, Primitive
from adtape._solvers import ROUTINES

VERSION = 1
_OURS = "$pantoja"
_ATOMS = frozenset({int, float, str, bool, bytes, type(None)})


class Forms:
    """`kinds` gives each class its lasting name. Shared parts stay shared, as thousands of stages may have one tape."""

    def __init__(self, kinds: dict[str, type]) -> None:
        self._kinds, self._names = kinds, {kind: name for name, kind in kinds.items()}
        self._done: dict[int, tuple[Any, Any]] = {}

    def plain(self, value: Any) -> Any:
        return self._once(self._plain, value)

    def restored(self, value: Any) -> Any:
        return self._once(self._restored, value)

    def _once(self, convert: Any, value: Any) -> Any:
        if type(value) in _ATOMS:
            return value
        if id(value) not in self._done:
            self._done[id(value)] = value, convert(value)  # Holding the value keeps its id its own.
        return self._done[id(value)][1]

    def _plain(self, value: Any) -> Any:
        if type(value) is Entry:
            make, recipe = value.routine.recipe()
            name = next(name for name, known in ROUTINES.items() if known is make)
            return _OURS, "routine", (name, self.plain(recipe), value.index)
        if type(value) is Primitive:
            if TABLE.get(value.name) is value:
                return _OURS, "primitive", value.name
            owner = getattr(getattr(value.evaluate, "func", None), "__self__", None)
            if type(owner) in self._names and isinstance(value.evaluate, partial):
                return _OURS, "entry", (self.plain(owner), *value.evaluate.args)
        if type(value) not in self._names:
            return _mapped(self.plain, value)
        return _OURS, self._names[type(value)], self.plain(_state(value))

    def _restored(self, value: Any) -> Any:
        if not (type(value) is tuple and len(value) == 3 and type(value[0]) is str and value[0] == _OURS):
            return _mapped(self.restored, value)
        name, state = value[1], self.restored(value[2])
        if name == "primitive":
            return TABLE[state]
        if name == "routine":
            return ROUTINES[state[0]](*state[1]).entry(state[2])
        if name == "entry":
            return state[0].primitive(*state[1:])
        kind = self._kinds[name]
        if issubclass(kind, Enum):
            return kind(state)
        if issubclass(kind, tuple):
            return kind(**state)
        thing: Any = object.__new__(kind)
        vars(thing).update(state)
        return thing


def _state(thing: Any) -> Any:
    if isinstance(thing, Enum):
        return thing.value
    if isinstance(thing, tuple):
        return thing._asdict()  # type: ignore[attr-defined]
    if is_dataclass(thing):  # This leaves out what is cached, such as a hash that holds in one process only.
        return {field.name: getattr(thing, field.name) for field in fields(thing)}
    return thing.__getstate__()


def _mapped(convert: Any, value: Any) -> Any:
    if type(value) in (list, tuple):
        return type(value)(map(convert, value))
    return {key: convert(part) for key, part in value.items()} if type(value) is dict else value
