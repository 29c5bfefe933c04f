"""Where each state, control and constraint of each stage lies in the arrays of multiple shooting."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np

from .._model import Room

# The groups of entries that every problem has, some of them empty. Its constraints follow, and then the final ones.
FREE, STATES, CONTROLS, UNKNOWNS, SLACKS, FINAL_SLACKS, RESIDUALS, HINGES, FINAL_HINGES, FIRST_CONSTRAINT = range(10)


class StageSizes(NamedTuple):
    """Of one stage, without the free parameters."""

    q: int
    p: int
    lengths: tuple[int, ...]  # of the next state, and of each constraint


@dataclass(frozen=True, eq=False)
class Layout:
    """Stage i has `sizes[which[i]]`, for i up to N. The last sizes are the final stage's alone."""

    free: int
    implicit: bool
    sizes: tuple[StageSizes, ...]
    which: np.ndarray
    room: tuple[Room, Room] = (), ()  # of the hinges in the running cost, and in the final one

    @cached_property
    def stages(self) -> int:
        return len(self.which) - 1

    @cached_property
    def uniform(self) -> bool:
        return len(self.sizes) == 2 and self.sizes[0].q == self.sizes[1].q

    @cached_property
    def constraints(self) -> range:
        return range(FIRST_CONSTRAINT, FIRST_CONSTRAINT + len(self.sizes[0].lengths) - 1)

    @cached_property
    def final_constraints(self) -> range:
        return range(self.constraints.stop, self.constraints.stop + len(self.sizes[-1].lengths) - 1)

    @cached_property
    def counts(self) -> np.ndarray:
        """For each of `sizes`, and last for stage -1, how many entries of each group the stage has."""
        counts = np.zeros((len(self.sizes) + 1, self.final_constraints.stop), int)
        counts[:, FREE] = self.free
        for row, (q, p, lengths) in zip(counts, self.sizes[:-1], strict=False):
            row[STATES], row[CONTROLS], row[FIRST_CONSTRAINT : self.constraints.stop] = q, p, lengths[1:]
            row[UNKNOWNS] = row[RESIDUALS] = q * self.implicit
            row[SLACKS], row[HINGES] = len(self.room[0]), sum(self.room[0])
        counts[-2, FINAL_SLACKS], counts[-2, FINAL_HINGES] = len(self.room[1]), sum(self.room[1])
        counts[-2, STATES], counts[-2, self.constraints.stop :] = self.sizes[-1].q, self.sizes[-1].lengths[1:]
        return counts

    @cached_property
    def groups(self) -> list[slice]:
        ends = np.cumsum(self.counts.max(axis=0)).tolist()
        return [slice(*pair) for pair in zip([0, *ends], ends, strict=False)]

    @property
    def entries(self) -> int:
        return self.groups[-1].stop

    @property
    def variables(self) -> slice:
        """The entries that are states, controls or slacks."""
        return slice(self.groups[RESIDUALS].start)

    @property
    def hinges(self) -> list[tuple[int, int, np.ndarray, tuple[int, int]]]:
        """For each cost that has any: the groups of the slacks and the rows, each slack's first row, and the stages."""
        kinds = (SLACKS, HINGES, (0, self.stages - 1)), (FINAL_SLACKS, FINAL_HINGES, (self.stages, self.stages))
        return [
            (slacks, rows, np.cumsum((0, *room[:-1])), stages)
            for room, (slacks, rows, stages) in zip(self.room, kinds, strict=True)
            if room
        ]

    @property
    def allowance(self) -> int:
        """The bytes of the iterate that a budget does not count: twelve numbers for each of a stage's own entries."""
        own = STATES, CONTROLS, UNKNOWNS, RESIDUALS, *self.constraints
        return 12 * 8 * self.stages * sum(self.groups[group].stop - self.groups[group].start for group in own)

    @cached_property
    def tables(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """For each row of `counts`: (q, p, following, outputs); each quantity's entry; each entry's column, or -1."""
        following = [sizes.lengths[0] for sizes in self.sizes[:-1]] + [-self.free, self.sizes[self.which[0]].q]
        shapes: list[tuple[int, ...]] = []
        rows: list[list[int]] = []
        for counts, states in zip(self.counts.tolist(), following, strict=True):
            own = [range(group.start, group.start + count) for group, count in zip(self.groups, counts, strict=True)]
            inputs = [entry for part in own[:RESIDUALS] for entry in part]
            outputs = [*range(self.free + states), *(entry for part in own[RESIDUALS:] for entry in part)]
            q = self.free + counts[STATES] if len(rows) < len(self.sizes) else 0
            shapes.append((q, len(inputs) - q, self.free + states, len(outputs)))
            rows.append(inputs + outputs)
        entries = np.zeros((len(rows), max(map(len, rows))), np.int32)
        columns = np.full((len(rows), self.entries), -1, np.int32)
        for k, (row, (q, p, states, _)) in enumerate(zip(rows, shapes, strict=True)):
            entries[k, : len(row)] = row
            own_columns = [*range(q + p), *range(q + p + states, len(row))]
            columns[k, entries[k, own_columns]] = own_columns
        return np.array(shapes), entries, columns

    def _spans(self, group: int, first: int, last: int) -> Iterator[tuple[Any, Any, slice]]:
        """For each size among stages `first` to `last`: their places in that range, their rows, and their columns."""
        which, start = self.which[first : last + 1], self.groups[group].start
        same = len(self.sizes) == 2 and (last < self.stages or first == last or (self.uniform and group <= STATES))
        for size in [which.item(0)] if same else np.unique(which).tolist():
            count = self.counts.item(size, group)
            column = self.tables[2].item(size, start) if count else 0
            places: Any = slice(None) if same else np.flatnonzero(which == size)
            yield places, slice(first + 1, last + 2) if same else places + first + 1, slice(column, column + count)

    def take(self, table: np.ndarray, group: int, first: int, last: int, filler: float = 0.0) -> np.ndarray:
        """A group's quantities at stages `first` to `last`, filled out where sizes vary."""
        width = self.groups[group].stop - self.groups[group].start
        values = np.empty((last + 1 - first, width, *table.shape[2:]))
        values.fill(filler)
        for places, rows, columns in self._spans(group, first, last):
            values[places, : columns.stop - columns.start] = table[rows, columns]
        return values

    def put(self, table: np.ndarray, group: int, first: int, values: np.ndarray) -> None:
        for places, rows, columns in self._spans(group, first, first + len(values) - 1):
            table[rows, columns] = values[places, : columns.stop - columns.start]

    def shaped(self, values: np.ndarray, group: int, first: int, listed: bool = False) -> Any:
        """What `take` gave, as a list of arrays if their sizes vary."""
        counts = self.counts[:, group]
        if not listed and (len(self.sizes) == 2 and (self.uniform or group > STATES)):
            return values
        counts = counts[self.which[first : first + len(values)]]
        if not listed and (counts == values.shape[1]).all():
            return values
        return [row[:count] for row, count in zip(values, counts.tolist(), strict=True)]


@lru_cache(maxsize=64)
def even_layout(
    free: int, implicit: bool, sizes: tuple[StageSizes, ...], stages: int, room: tuple[Room, Room]
) -> Layout:
    """With the first `sizes` at every running stage. Calls share it, as its tables take a small solve's time."""
    which = np.zeros(stages + 1, np.int8)
    which[-1] = 1
    return Layout(free, implicit, sizes, which, room)
