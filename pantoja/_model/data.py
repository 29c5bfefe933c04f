"""Per-stage `data` as a table of passive inputs, so that one recording serves every stage."""

import copy
import dataclasses
import types
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from adtape._recording import holds, state

_EXACT = 2**53  # larger integers do not survive in a table of floats


def _is_pandas(value: Any) -> bool:
    return hasattr(type(value), "iloc")


class _Rows:
    """The rows of a DataFrame, as Series in which each column keeps its type."""

    def __init__(self, frame: Any) -> None:
        self.frame = frame
        self._mixed = len(set(frame.dtypes)) > 1

    def are_numbers(self) -> bool:
        return all(isinstance(kind, np.dtype) and kind.kind == "f" for kind in self.frame.dtypes)

    def __len__(self) -> int:
        return len(self.frame)

    def __getitem__(self, i: int) -> Any:
        return (self.frame.iloc[i : i + 1].astype(object).iloc[0] if self._mixed else self.frame.iloc[i]).rename(None)


def by_position(data: Any) -> Any:
    """Something whose entry i is that of stage i. pandas' own objects would look for the label i."""
    if not _is_pandas(data):
        return data
    if data.ndim == 2:
        return _Rows(data)
    values = data.to_numpy()
    return values if values.dtype.kind in "fiub" else list(data)


class StageData:
    """`table` has a row of numbers for each stage. It is None where entries differ in more than their numbers."""

    def __init__(self, data: Any, count: int) -> None:
        if isinstance(data, Mapping) and data and all(isinstance(key, str) for key in data):
            raise ValueError(
                f"data must have an entry for each stage, but its keys are {list(data)!r:.200}. Give a list of dicts, "
                "one for each stage, or bind fixed parameters with functools.partial"
            )
        if hasattr(data, "__len__") and len(data) < count:
            raise ValueError(
                f"data has {len(data)} entries, but the model needs {count}: one for each stage that uses it"
            )
        self._given, self._data, self.count = data, by_position(data), count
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
        if type(data) in (list, tuple) and all(type(entry) in (float, np.float64) for entry in data[:count]):
            data = np.array(data[:count])
        if type(data) is np.ndarray and _is_leaf(data[:count]):
            return np.require(data[:count].reshape(count, data[0].size), np.float64, "A")
        if type(data) is _Rows and data.are_numbers():
            return data.frame.iloc[:count].to_numpy(float)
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

    def stored(self) -> dict[str, Any]:
        return {"entries": self._given, "count": self.count, "tabulated": self.table is not None}

    def is_like(self, other: "StageData") -> bool:
        """Whether the entries of both differ in their numbers alone."""
        return bool(_split(self._entry(0))[1] == _split(other._entry(0))[1])

    def detached(self, data: Any) -> Any:
        """The entries that a model reads, with copies of their numbers."""
        if isinstance(data, np.ndarray) or _is_pandas(data):
            return data.copy()
        if self.table is None or (hasattr(data, "__len__") and len(data) < self.count) or isinstance(data, str):
            return data
        entries = [data[i] for i in range(self.count)]
        return [_rebuilt(entry, map(copy.copy, _split(entry)[0])) for entry in entries]

    def numbers(self, i: int) -> list[Any]:
        """The numbers and numeric arrays in an entry, in the order of the table's columns."""
        if self.table is None:
            return []
        leaves = map(widened, _split(self._entry(i))[0])
        return [leaf * 1.0 if k in self._mixed else leaf for k, leaf in enumerate(leaves)]

    def entry(self, i: int, numbers: Any) -> Any:
        """Entry i, with other values in place of its numbers."""
        return self._entry(i) if self.table is None else _rebuilt(self._entry(i), iter(numbers))


def _is_leaf(value: Any) -> bool:
    # Subclasses, such as enumerations and matrices, behave in ways that a tape value would not.
    if type(value) in (float, bool):
        return True
    if type(value) is int:
        return abs(value) <= _EXACT
    if type(value) is not np.ndarray and not isinstance(value, np.generic):
        return False
    if value.dtype.kind in "iu":
        return int(value.min(initial=0)) >= -_EXACT and int(value.max(initial=0)) <= _EXACT
    return value.dtype.kind in "fb"


def widened(leaf: Any) -> Any:
    """A tape computes in 64 bits, so the plain runs that check it must too."""
    if not isinstance(leaf, np.ndarray | np.generic) or leaf.dtype.kind == "b":
        return leaf
    return leaf.astype(np.float64 if leaf.dtype.kind == "f" else np.int64, copy=False)


def _is_whole(leaf: Any) -> bool:
    return np.asarray(leaf).dtype.kind != "f"


def _parts(value: Any) -> list[Any] | None:
    if type(value) in (list, tuple) or (isinstance(value, tuple) and hasattr(value, "_make")):
        return list(value)
    if type(value) is dict:
        return list(value.values())
    if _is_pandas(value) and value.ndim == 1 and value.dtype.kind in "fiubO":
        return list(value.to_numpy())
    # A copy must equal the original, which it does not where equality is identity.
    by_value = dataclasses.is_dataclass(type(value)) and type(value).__eq__ is not object.__eq__
    if type(value) is types.SimpleNamespace or by_value:
        return list(_attributes(value).values())
    return None


def _attributes(value: Any) -> dict[str, Any]:
    slots = [
        name
        for base in type(value).__mro__
        for name, member in vars(base).items()
        if type(member) is types.MemberDescriptorType and name != "__dict__" and hasattr(value, name)
    ]
    return {name: getattr(value, name) for name in slots} | getattr(value, "__dict__", {})


def _split(value: Any) -> tuple[list[Any], Any]:
    """A value's numbers, and something that compares equal between values that differ in those alone."""
    if _is_leaf(value):
        array = np.asarray(value)
        return [value], (array.shape, array.dtype.kind == "b")  # a mask and an index select differently
    parts = _parts(value)
    if parts is None:
        return [], value if isinstance(value, str) else _Identity(value)
    splits = [_split(part) for part in parts]
    keys = () if isinstance(value, list | tuple) else tuple(_keys(value))
    return [leaf for leaves, _ in splits for leaf in leaves], (type(value), keys, [rest for _, rest in splits])


def _keys(value: Any) -> Any:
    if _is_pandas(value):
        return *value.index, value.name
    return value if type(value) is dict else _attributes(value)


class _Identity:
    def __init__(self, value: Any) -> None:
        self.value = value

    def __eq__(self, other: Any) -> bool:
        return isinstance(other, _Identity) and other.value is self.value


def _rebuilt(value: Any, numbers: Iterator[Any]) -> Any:
    twin = _twin(value, numbers)
    if state.trace is not None and twin is not value and (isinstance(value, np.ndarray) or not _is_leaf(value)):
        state.trace.stand_ins[id(twin)] = twin
    return twin


def _twin(value: Any, numbers: Iterator[Any]) -> Any:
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
    if _is_pandas(value):
        return type(value)(parts, value.index, object if holds(parts) else value.dtype, value.name)
    twin = types.SimpleNamespace() if type(value) is types.SimpleNamespace else object.__new__(type(value))
    for name, part in zip(_attributes(value), parts, strict=True):
        object.__setattr__(twin, name, part)
    return twin
