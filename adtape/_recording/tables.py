"""Lets one recording of `table[i]` serve every value of a passive integer i, which would otherwise be pinned.

While the model runs, each table is a primitive that holds a copy of its entries. The finished recording has them among
its constants, so its program says nothing of their values or their number.
"""

import functools
import math
import operator
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from .._calculus import CONSTANT, LITERAL, Primitive, Recording, rules, stored
from .array import Array, mapped
from .errors import state
from .scalars import ACTIVE, COUNTS, FRACTIONAL, NUMPY, REAL, ZERO, Followed, less, less_equal, peek, retyped, where
from .shadows import seen

_MOST_RECORDINGS = 64  # Each has its own copy of the tables.
_MOST_FAILURES = 8  # Each wastes a recording.
_MOST_READ = 1024  # entries at one subscript
_SPARE = (
    256  # A table may have this many more entries than are read, for each stage: a pinned stage takes as much room.
)
_ANCHOR = -math.pi * 1e15  # holds a constant's place, and equals no other

Read = dict[tuple[int, Primitive], tuple[Any, bytes]]  # tables, each with its contents at the time


def _is_passive_integer(thing: Any) -> bool:
    return isinstance(thing, Followed) and thing.kind & (ACTIVE | COUNTS | FRACTIONAL) == COUNTS


def _layout(table: Any) -> Any:
    """The types and sizes of nested lists, tuples and arrays of floats, if all that lie side by side agree."""
    kind = type(table)
    if kind in (float, np.float64):
        return kind, ()
    if kind is np.ndarray:
        return (kind, table.shape) if table.dtype == float and table.ndim and seen(table) is table else None
    if kind not in (list, tuple) or not table:
        return None
    parts = set(map(_layout, table))
    return (kind, parts.pop(), len(table)) if len(parts) == 1 and None not in parts else None


def _contents(table: Any) -> bytes | None:
    return np.asarray(table, float).tobytes() if _layout(table) else None


def _within(index: Any, low: int, high: int) -> bool:
    return bool(less_equal(low, index)) and bool(less(index, high))


def _places(shape: tuple[int, ...], index: Any) -> tuple[Any, Any] | None:
    """The flat places that an index reads, as a followed start and fixed offsets. Guards keep it within range."""
    parts: list[Any] = list(index) if type(index) is tuple else [index]
    if not all(type(part) in (int, slice) or _is_passive_integer(part) or part is ... for part in parts):
        return None
    if any(part is ... for part in parts):
        at = [part is ... for part in parts].index(True)
        parts[at : at + 1] = [slice(None)] * (len(shape) - len(parts) + 1)
    start: Any = ZERO
    for axis, (part, size) in enumerate(zip(parts, shape, strict=False)):
        if type(part) is slice and _is_passive_integer(part.start) and _is_passive_integer(part.stop):
            length = int(peek(part.stop) - peek(part.start))
            if part.step is not None and not (type(part.step) is int and part.step > 0):
                return None
            if not (length > 0 and part.stop - part.start == length and _within(part.start, 0, size - length + 1)):
                return None
            part, parts[axis] = part.start, slice(0, length, part.step)
        elif _is_passive_integer(part):
            if not _within(part, -size, size):
                return None
            part, parts[axis] = where(less(part, ZERO), part + size, part), 0
        else:
            continue
        start = start + retyped(part, REAL) * float(math.prod(shape[axis + 1 :]))
    return start, np.arange(math.prod(shape)).reshape(shape)[tuple(parts)]


class Tables:
    """The tables of one model, which has this many stages."""

    def __init__(self, stages: int) -> None:
        self._stages = stages
        self._recordings = self._failures = 0
        self._copies: dict[Primitive, bytes] = {}  # of the recording in progress, each with its entries
        self._read: Read = {}  # by that recording
        self._lent: list[tuple[list[Any], list[Any]]] = []  # the lists that it was given, and their entries then
        self._served: list[tuple[Read, np.ndarray]] = []  # by earlier ones, each with its flag of validity

    def record(self, attempt: Callable[[], Recording]) -> Recording:
        """`attempt()`, with its tables read by index if that recording can serve other stages."""
        allowed = self._recordings < _MOST_RECORDINGS and self._failures < _MOST_FAILURES
        self._copies, self._read, self._lent = {}, {}, []
        outer, state.tables = state.tables, self if allowed else None
        try:
            recording = attempt()
        finally:
            state.tables = outer
        self._retire_stale()
        if not self._read:
            return recording
        untouched = all(len(now) == len(then) and all(map(operator.is_, now, then)) for now, then in self._lent)
        if recording.pinned or not untouched or _changed(self._read):
            self._failures += 1
            return attempt()
        self._recordings += 1
        return self._embedded(recording)

    def _retire_stale(self) -> None:
        """A later stage may write to a table that an earlier one copied. That one's guards then fail for good."""
        if stale := [flag for read, flag in self._served if _changed(read)]:
            for flag in stale:
                flag[:] = 0.0
            self._served = [(read, flag) for read, flag in self._served if flag[0]]
            self._failures = _MOST_FAILURES

    def _embedded(self, recording: Recording) -> Recording:
        program, first = recording.program, len(recording.constants)
        used = {instruction[0] for instruction in program.code}
        copies = {copy: np.frombuffer(contents) for copy, contents in self._copies.items() if copy in used}
        anchors = {copy: first + k for k, copy in enumerate(copies)}
        valid = first + len(copies)
        starts = valid + 1 + np.cumsum([0, *map(len, copies.values())])[:-1]
        code = list(program.code)
        for slot, (op, *arguments) in enumerate(program.code):
            if op in anchors:
                code[slot], code[arguments[0]] = (stored, *arguments), (CONSTANT, anchors[op])
        code += [(LITERAL, 0.0), (CONSTANT, valid), (rules.lt, len(code), len(code) + 1)]
        program = replace(program, code=tuple(code), guards=(*program.guards, (len(code) - 1, True)))
        constants = np.concatenate([recording.constants, starts - list(anchors.values()), [1.0], *copies.values()])
        self._served.append((self._read, constants[valid : valid + 1]))
        return replace(recording, program=program, constants=constants)

    def item(self, table: Any, index: Any) -> Any:
        """table[index], or None if it must be read with the index pinned."""
        parts = index if type(index) is tuple and type(table) is np.ndarray else (index,)
        if not any(_is_passive_integer(part.start if type(part) is slice else part) for part in parts):
            return None
        if type(table) is np.ndarray and table.size > max(self._stages, 64) * (_SPARE + _MOST_READ):
            return None
        if not _layout(table):
            return None
        entries = np.asarray(table, float)
        found = _places(entries.shape, index)
        if found is None or not 0 < found[1].size <= _MOST_READ:
            return None
        start, offsets = found
        if entries.size > max(self._stages, 64) * (_SPARE + offsets.size):
            return None
        entry = self.reader(table)
        values = mapped(lambda offset: entry(start + float(offset)), np.asarray(offsets))
        return self._shaped_like(table[_peeked_index(index)], values)

    def reader(self, table: Any) -> Callable[[Any], Any]:
        """A function from a flat place, which is followed but has no derivative, to the entry there."""
        entries = np.asarray(table, float)
        contents = entries.tobytes()
        copy = next((copy for copy, known in self._copies.items() if known == contents), None) or _holding(contents)
        self._read[id(table), copy] = table, self._copies.setdefault(copy, contents)
        anchor = _ANCHOR - list(self._copies).index(copy)
        return lambda place: copy(anchor, place, float(entries.size))

    def _shaped_like(self, sample: Any, values: Any) -> Any:
        if type(sample) in (float, np.float64):
            value = values[()] if isinstance(values, np.ndarray) else values
            return retyped(value, REAL | NUMPY * (type(sample) is np.float64))
        if type(sample) is np.ndarray:
            array = mapped(lambda value: retyped(value, REAL | NUMPY), values)
            array.flags.writeable = False  # It stands for a view. A write fails, and the index is then pinned.
            return array.view(Array)
        parts = [self._shaped_like(*both) for both in zip(sample, values, strict=True)]
        if type(sample) is tuple:
            return tuple(parts)
        self._lent.append((parts, parts.copy()))
        return parts


def _peeked_index(index: Any) -> Any:
    if type(index) is tuple:
        return tuple(map(_peeked_index, index))
    return slice(*map(peek, (index.start, index.stop, index.step))) if type(index) is slice else peek(index)


def _changed(read: Read) -> bool:
    return any(_contents(table) != contents for table, contents in read.values())


@functools.lru_cache(maxsize=8)  # An unchanged table then gives an equal program, which other caches know.
def _holding(contents: bytes) -> Primitive:
    entries = memoryview(contents).cast("d")

    def evaluate(anchor: float, index: float, size: float) -> float:
        return entries[int(index) if 0.0 <= index < size else 0]

    return Primitive("table", evaluate, (None, None, None))
