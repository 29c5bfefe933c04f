"""Our objects as plain data, so that a pickle outlives any change to the code that made it.

An object becomes a tuple of a marker, its kind's name and the fields that `schema` gives that kind. Anything that is
not ours stays as it is. Shared parts stay shared, as thousands of stages may have one tape.
"""

from functools import partial
from typing import Any

from adtape._calculus import TABLE, Entry, Primitive
from adtape._solvers import ROUTINES

from .migrations import migrated
from .schema import KINDS, VERSION

_OURS = "$pantoja"
_ATOMS = frozenset({int, float, str, bool, bytes, type(None)})
_NAMES = {kind.type: name for name, kind in KINDS.items()}


class _Converter:
    def __init__(self) -> None:
        self._done: dict[int, tuple[Any, Any]] = {}

    def _once(self, convert: Any, value: Any) -> Any:
        if type(value) in _ATOMS:
            return value
        if id(value) not in self._done:
            self._done[id(value)] = value, convert(value)  # Holding the value keeps its id its own.
        return self._done[id(value)][1]


class Writer(_Converter):
    def plain(self, value: Any) -> Any:
        return self._once(self._plain, value)

    def _plain(self, value: Any) -> Any:
        if type(value) is Entry:
            make, recipe = value.routine.recipe()
            name = next(name for name, known in ROUTINES.items() if known is make)
            return _OURS, "routine", (name, self.plain(recipe), value.index)
        if type(value) is Primitive:
            if TABLE.get(value.name) is value:
                return _OURS, "primitive", value.name
            owner = getattr(getattr(value.evaluate, "func", None), "__self__", None)
            if type(owner) in _NAMES and isinstance(value.evaluate, partial):
                return _OURS, "entry", (self.plain(owner), *value.evaluate.args)
        if type(value) not in _NAMES:
            return _mapped(self.plain, value)
        return _OURS, _NAMES[type(value)], self.plain(KINDS[_NAMES[type(value)]].stored(value))


class Reader(_Converter):
    def __init__(self, what: str, version: int) -> None:
        if version > VERSION:
            raise ValueError(
                f"this {what} was pickled in version {version} of the form, but this pantoja reads only up to version "
                f"{VERSION}; upgrade pantoja"
            )
        super().__init__()
        self._version = version

    def restored(self, value: Any) -> Any:
        return self._once(self._restored, value)

    def _restored(self, value: Any) -> Any:
        if not (type(value) is tuple and len(value) == 3 and type(value[0]) is str and value[0] == _OURS):
            return _mapped(self.restored, value)
        name, fields = value[1], self.restored(value[2])
        if name == "primitive":
            return TABLE[fields]
        if name == "routine":
            return ROUTINES[fields[0]](*fields[1]).entry(fields[2])
        if name == "entry":
            return fields[0].primitive(*fields[1:])
        return built(name, fields, self._version)


def built(name: str, fields: Any, version: int) -> Any:
    """An object from the fields that this version stored. A kind that is no longer stored stays as its fields."""
    fields = migrated(name, fields, version)
    return KINDS[name].restored(fields) if name in KINDS else fields


def _mapped(convert: Any, value: Any) -> Any:
    if type(value) in (list, tuple):
        return type(value)(map(convert, value))
    return {key: convert(part) for key, part in value.items()} if type(value) is dict else value
