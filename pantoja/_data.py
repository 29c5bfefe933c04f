"""Per-stage `data` as a table of passive inputs, so that one recording serves every stage."""

import dataclasses
from collections.abc import Iterator
from typing import Any

import numpy as np

_NUMBERS = (int, float, np.integer, np.floating, np.bool_)


class StageData:
    """`table` has a row of numbers for each stage. It is None where entries differ in more than their numbers."""

    def __init__(self, data: Any, count: int) -> None:
        if hasattr(data, "__len__") and len(data) < count:
            raise ValueError(
                f"data has {len(data)} entries, but the model needs {count}: one for each stage that uses it"
            )
        self._data = data
        self._mixed: set[int] = set()  # leaves that are integers at some stages only
        self.table = self._tabulate(count)
        in_place = isinstance(data, np.ndarray) and self.table is not None and np.may_share_memory(data, self.table)
        self.copied = 0 if in_place or self.table is None else self.table.nbytes

    def _entry(self, i: int) -> Any:
        try:
            return self._data[i]
        except LookupError as error:
            raise ValueError(f"data must have an entry for each stage, but data[{i}] raised {error!r}") from None

    def _tabulate(self, count: int) -> np.ndarray | None:
        data = self._data
        if type(data) in (list, tuple) and all(isinstance(entry, float) for entry in data[:count]):
            data = np.array(data[:count])
        if _is_numeric(data) and type(data) is np.ndarray:
            return np.require(data[:count].reshape(count, data[0].size), np.float64, "A")
        first, skeleton = _split(self._entry(0))
        table = np.empty((count, sum(map(np.size, first))))
        for i in range(count):
            leaves, rest = _split(self._entry(i))
            if rest != skeleton:
                return None
            self._mixed.update(k for k, leaf in enumerate(leaves) if _is_whole(leaf) != _is_whole(first[k]))
            if leaves:
                table[i] = np.concatenate(leaves, axis=None)
        return table

    def numbers(self, i: int) -> list[Any]:
        """The numbers and numeric arrays in an entry, in the order of the table's columns."""
        if self.table is None:
            return []
        return [leaf * 1.0 if k in self._mixed else leaf for k, leaf in enumerate(_split(self._entry(i))[0])]

    def entry(self, i: int, numbers: Any) -> Any:
        """Entry i, with other values in place of its numbers."""
        return self._entry(i) if self.table is None else _rebuilt(self._entry(i), iter(numbers))


def _is_numeric(value: Any) -> bool:
    return isinstance(value, _NUMBERS) or (isinstance(value, np.ndarray) and value.dtype.kind in "fiub")


def _is_leaf(value: Any) -> bool:
    # Subclasses, such as enumerations and matrices, behave in ways that a tape value would not.
    return _is_numeric(value) and (type(value) in (int, float, np.ndarray) or isinstance(value, np.number))


def _is_whole(leaf: Any) -> bool:
    return np.asarray(leaf).dtype.kind != "f"


def _parts(value: Any) -> list[Any] | None:
    if type(value) in (list, tuple) or (isinstance(value, tuple) and hasattr(value, "_make")):
        return list(value)
    if type(value) is dict:
        return list(value.values())
    if dataclasses.is_dataclass(value) and not isinstance(value, type) and hasattr(value, "__dict__"):
        return list(vars(value).values())
    return None


def _split(value: Any) -> tuple[list[Any], Any]:
    """A value's numbers, and something that compares equal between values that differ in those alone."""
    if _is_leaf(value):
        return [value], np.shape(value)
    parts = _parts(value)
    if parts is None:
        return [], value if isinstance(value, str | bool) else _Identity(value)
    splits = [_split(part) for part in parts]
    keys = tuple(value if type(value) is dict else getattr(value, "__dict__", ()))
    return [leaf for leaves, _ in splits for leaf in leaves], (type(value), keys, [rest for _, rest in splits])


class _Identity:
    def __init__(self, value: Any) -> None:
        self.value = value

    def __eq__(self, other: Any) -> bool:
        return isinstance(other, _Identity) and other.value is self.value


def _rebuilt(value: Any, numbers: Iterator[Any]) -> Any:
    if _is_leaf(value):
        return next(numbers)
    parts = _parts(value)
    if parts is None:
        return value
    parts = [_rebuilt(part, numbers) for part in parts]
    if isinstance(value, list | tuple):
        return getattr(value, "_make", type(value))(parts)
    if type(value) is dict:
        return dict(zip(value, parts, strict=True))
    twin = object.__new__(type(value))
    vars(twin).update(zip(vars(value), parts, strict=True))
    return twin
