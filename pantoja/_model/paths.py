"""The paths that a model has been seen to take, and the kernels that run them.

A path that recurs goes in the table, where any stage finds it by trying its guards. Past a limit, a new path is a
guest: it runs uncompiled, and only the trajectory that met it remembers it.
"""

from collections import Counter, OrderedDict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from adtape._calculus import Recording
from adtape._codegen import LANES, address
from adtape._recording import DomainError

from .. import _riccati as riccati
from .._common import NumericalError
from .._riccati import ANY_STAGE, NO_PATH, PathEntry, PathTable
from .._stage import Key, Structure, compile_kernels, is_cached, run_kernel, shared_structure, stage_inputs
from .source import Source

_COMPILED_AT_SIGHT = 8  # structures; later ones must first recur
_RECURRENCES = 6
_MOST_COMPILED = 256
_REMEMBERED_GUESTS = 32
# Every shared path is tried before a stage is recorded, and the Python engine is slow to try one.
_MOST_SHARED = {True: 2048, False: 16}
_MOST_SHARED_PINNED = {True: 32, False: 4}


@dataclass(slots=True, eq=False)
class Path:
    """A recording and its structure, whose sizes and tables it passes on."""

    recording: Recording
    structure: Structure
    stage: int = ANY_STAGE
    number: int = riccati.GUEST
    next: int = NO_PATH  # in its list

    def __getattr__(self, name: str) -> Any:
        return getattr(self.structure, name)


Guests = dict[tuple[int, bytes], Path]


class Capacity(NamedTuple):
    """The room that the sweeps' arrays must have."""

    states: int = 0
    row: int = 0  # a state and its saved values
    entries: int = 0  # of J, and of what else is kept with it
    padded: int = LANES  # the side of a matrix


class Outgrown(Exception):
    """A new path needs larger arrays or more memory, so the sweep must start again."""


class Model:
    def __init__(
        self,
        source: Source | None,
        implicit: bool,
        shape: tuple[int, ...],
        native: bool,
        kernels: Iterable[int],
        apart: bool = False,
    ) -> None:
        self.source = source  # None for a model that is restored from its tapes
        self.implicit, (self.stages, self.controls), self.native = implicit, shape, native
        self.kernels = {riccati.VALUE, *kernels}
        self.apart = apart  # whether kernels give J and the stage's own Hessian, for multiple shooting
        self.capacity = Capacity()
        self.paths: list[Path] = []
        self.guests: Guests = {}  # of the trajectory being swept
        self.keeps_guests = True
        self.block = 1 << 30  # directions in one of the Python engine's doublets
        self.allowance = float("inf")  # bytes for tapes and constants
        self.failure: DomainError | None = None
        self.recordings = self.compilations = 0
        self.longest = 0  # program
        self.jump = 0.0  # the largest of any recording
        self._shared: list[Path] = []
        self._own: dict[int, list[Path]] = {}
        self._known: dict[tuple[Key, bytes, int], Path] = {}
        self._first_of: dict[Key, Path] = {}
        self._strangers: OrderedDict[Key, Structure] = OrderedDict()
        self._sightings: Counter[Key] = Counter()
        self.table = PathTable(paths=np.zeros((4, len(PathEntry().words)), np.int64), implicit=implicit)
        self._kernel_tables: dict[tuple[int, ...], np.ndarray] = {}
        self.bytes = self.final_bytes = 0  # of all paths, and of the final cost's
        self.own_bytes = 0  # of the largest path that belongs to one stage

    @property
    def own_stages(self) -> int:
        """How many stages have paths of their own."""
        return len(self._own)

    @property
    def scratch(self) -> np.ndarray:
        return self.table.scratch

    def require(self, *kernels: int) -> None:
        """Make sure that every path has these kernels, now and later."""
        if not self.kernels.issuperset(kernels):
            self.kernels.update(kernels)
            self._link_all()

    # The Python forms of the intrinsics in `_riccati/paths.py`.

    def evaluate(self, work: riccati.Work, i: int, p: int, row: np.ndarray, following: np.ndarray) -> int:
        self.failure = None
        guest = self.guests.get(self._point(work, i, p, row, following)) if self.guests else None
        for path in () if guest else self.candidates(i, int(row[riccati.SIZE]), p):
            self.call(work, path, riccati.VALUE, row, following, row, work.M)
            if work.vectors.report[riccati.GUARDS_HOLD]:
                row[riccati.PATH] = path.number
                break
        else:
            try:
                path = guest or self._meet(i, self.inputs(work, i, p, row, following), int(row[riccati.SIZE]), p)
            except DomainError as error:
                self.failure = error
                return riccati.NOT_FINITE
            self.call(work, path, riccati.VALUE, row, following, row, work.M)
            # A guard within rounding of flipping may fail on the very path that the recording took.
            row[riccati.PATH] = path.number if work.vectors.report[riccati.GUARDS_HOLD] else riccati.GUEST
            if row[riccati.PATH] == riccati.GUEST:
                if not self.keeps_guests:
                    self.guests.clear()
                self.guests[self._point(work, i, p, row, following)] = path
        following[riccati.SIZE] = path.outputs
        outputs = work.vectors.residual if path.form == riccati.IMPLICIT else following[riccati.STATE :]
        finite = np.isfinite(outputs[: path.outputs]).all() and np.isfinite(work.vectors.report[riccati.COST])
        return riccati.DONE if finite else riccati.NOT_FINITE

    def path_of(self, work: riccati.Work, i: int, p: int, row: np.ndarray, following: np.ndarray) -> Path:
        if row[riccati.PATH] == riccati.GUEST and self._point(work, i, p, row, following) not in self.guests:
            self.evaluate(work, i, p, row, following)
        if row[riccati.PATH] == riccati.GUEST:
            return self.guests[self._point(work, i, p, row, following)]
        return self.paths[int(row[riccati.PATH])]

    def call(
        self, work: riccati.Work, path: Path, kernel: int, row: np.ndarray, following: np.ndarray, J: Any, M: Any
    ) -> None:
        if path.structure.native:
            buffers = (
                row,
                following,
                work.vectors.block,
                work.passive,
                work.D,
                M,
                J,
                self.scratch,
                path.recording.constants,
            )
            self._code(path.structure, kernel).function(*map(address, buffers))
        else:
            run_kernel(path.structure, path.recording.constants, kernel, work, row, following, J, M)

    def inputs(self, work: riccati.Work, i: int, p: int, row: np.ndarray, following: np.ndarray) -> np.ndarray:
        return stage_inputs(work, p, row, following, self.implicit and i < self.stages)

    def _point(self, work: riccati.Work, i: int, p: int, row: np.ndarray, following: np.ndarray) -> tuple[int, bytes]:
        return i, self.inputs(work, i, p, row, following).tobytes()

    def candidates(self, i: int, q: int, p: int) -> Iterator[Path]:
        for path in (*self._own.get(i, ()), *reversed(self._shared)):
            if path.structure.key[1:4] == (q, p, i == self.stages):
                yield path

    # New paths.

    def _meet(self, i: int, inputs: np.ndarray, q: int, p: int) -> Path:
        """`discover`, during a sweep. What has grown once may grow again, and each growth restarts the sweep."""
        before, path = self.capacity, self.discover(i, inputs, q, p, spare=1.25)
        if self.capacity != before or self.bytes > self.allowance:
            raise Outgrown
        return path

    def discover(self, i: int, inputs: np.ndarray, q: int, p: int, spare: float = 1.0) -> Path:
        """Record a stage that no known path describes. Any room that it lacks grows to `spare` times its need."""
        if self.source is None:
            raise NumericalError(
                f"stage {i} left the paths that were recorded; this machine rounds unlike the one that solved"
            )
        recording = self.source.record(i, inputs, q, p)
        self.jump = max(self.jump, recording.jump)
        self.recordings += 1
        final = i == self.stages
        key = Key(recording.program, q, p, final, self.implicit and not final, self.apart)
        own = 0 <= i < self.stages and (
            self.source.one_stage_each or (recording.pinned and self._pins_belong_to_stages())
        )
        stage = i if own else ANY_STAGE
        path = self._known.get((key, recording.constants.tobytes(), stage))
        if path is not None:
            return path
        if self._admits(key, own):
            return self._add(recording, key, stage, spare)
        path = Path(recording, self._stranger(key))
        self._make_room(path.structure, spare)
        return path

    def _pins_belong_to_stages(self) -> bool:
        assert self.source is not None
        return self.source.numbered or len(self._shared) >= _MOST_SHARED_PINNED[self.native]

    def _admits(self, key: Key, own: bool) -> bool:
        if key.final or not key.q:
            return True
        if not own and len(self._shared) >= _MOST_SHARED[self.native]:
            return False
        if key in self._first_of or len(self._first_of) < _COMPILED_AT_SIGHT or is_cached(key, self.native):
            return True
        return self._sightings[key] >= _RECURRENCES and len(self._first_of) < _MOST_COMPILED

    def _stranger(self, key: Key) -> Structure:
        structure = self._strangers[key] = self._strangers.get(key) or Structure(key, native=False)
        self._strangers.move_to_end(key)
        self._sightings[key] += 1
        if len(self._strangers) > (_REMEMBERED_GUESTS if self.keeps_guests else 1):
            del self._sightings[self._strangers.popitem(last=False)[0]]
        return structure

    def _add(self, recording: Recording, key: Key, stage: int, spare: float = 1.0) -> Path:
        structure = shared_structure(key, recording.constants, self.native)
        first = self._first_of.get(key)
        if first is not None:  # Thousands of stages may differ in their constants alone.
            key = first.structure.key
            recording = replace(recording, program=key.program, lines=first.recording.lines)
        path = Path(recording, structure, stage, len(self.paths))
        self._make_room(structure, spare)
        table = self.table
        if path.number == len(table.paths):
            table.paths = np.concatenate([table.paths, np.zeros_like(table.paths)])
        if stage != ANY_STAGE and not len(table.first_own):
            table.first_own = np.full(self.stages + 1, NO_PATH, np.int64)
        path.next = table.first_shared if stage == ANY_STAGE else table.first_own[stage]
        self._link(path)
        if stage == ANY_STAGE:
            table.first_shared = path.number
        else:
            table.first_own[stage] = path.number
        (self._shared if stage == ANY_STAGE else self._own.setdefault(stage, [])).append(path)
        self.paths.append(path)
        self._known[key, recording.constants.tobytes(), stage] = path
        self._first_of.setdefault(key, path)
        size = path_bytes(path) + (0 if first else tape_bytes(len(key.program.code)))
        self.bytes += size
        self.final_bytes += size * key.final
        if stage != ANY_STAGE:
            self.own_bytes = max(self.own_bytes, path_bytes(path))
        return path

    def _make_room(self, structure: Structure, spare: float = 1.0) -> None:
        self.longest = max(self.longest, len(structure.key.program.code))
        self._reserve_scratch(structure.packed)
        states = max(structure.q, structure.outputs)
        side = states * (1 + self.implicit) + self.controls
        needed = Capacity(states, max(states, structure.q + len(structure.saved)), structure.stored, side)
        before = self.capacity
        if any(need > have for need, have in zip(needed, before, strict=True)):
            sizes = Capacity(
                *(have if need <= have else int(need * spare) for need, have in zip(needed, before, strict=True))
            )
            self.capacity = sizes._replace(padded=-(-max(sizes.padded, sizes.states) // LANES) * LANES)
            if self.capacity.padded != before.padded:
                self._link_all()

    def _reserve_scratch(self, size: int) -> None:
        if size > len(self.scratch):
            self.table.scratch = aligned(size)

    def _link_all(self) -> None:
        for path in self.paths:
            self._link(path)

    def _link(self, path: Path) -> None:
        """Compile what the path lacks, and enter its addresses in the table."""
        structure, padded = path.structure, self.capacity.padded
        if not structure.native:
            return
        kernels = (self.kernels - {riccati.CHECK}) | ({riccati.FIRST} if structure.form == riccati.IMPLICIT else set())
        seeks_kinks = not self.kernels.isdisjoint((riccati.CHECK, riccati.MAGNITUDE))
        if (structure.has_roots and len(kernels) > 1) or (structure.kinked and seeks_kinks):
            kernels.add(riccati.CHECK)
        self.compilations += compile_kernels(structure, sorted(kernels), padded, self.stages)
        code = [self._code(structure, kernel) for kernel in range(riccati.CHECK + 1)]
        self._reserve_scratch(max(structure.code[kernel, padded].scratch for kernel in kernels))
        addresses = tuple(kernel.address if kernel else 0 for kernel in code)
        kernel_table = self._kernel_tables.setdefault(addresses, np.array(addresses, np.int64))
        own = {"constants": path.recording.constants, "kernels": kernel_table, "stage": path.stage, "next": path.next}
        self.table.paths[path.number] = structure.entry.replace(**own).words

    def _code(self, structure: Structure, kernel: int) -> Any:
        """A kernel's machine code, if it has any. SECOND gives all that FIRST does, so it can stand in."""
        if kernel == riccati.FIRST and kernel not in self.kernels and structure.form != riccati.IMPLICIT:
            kernel = riccati.SECOND
        return structure.code.get((kernel, self.capacity.padded))

    # A result keeps a model as its tapes alone.

    def tapes(self, guests: Guests) -> "Tapes":
        """All that is needed to sweep the trajectory that has these guests, without the user's code."""
        paths = [(path.recording, path.structure.key, path.stage) for path in self.paths]
        visitors = {point: (path.recording, path.structure.key) for point, path in guests.items()}
        return Tapes(self.implicit, paths, visitors)

    def restore(self, tapes: "Tapes") -> Guests:
        for recording, key, stage in tapes.paths:
            self._add(recording, key, stage)
        guests = {point: Path(recording, self._stranger(key)) for point, (recording, key) in tapes.guests.items()}
        for path in guests.values():
            self._make_room(path.structure)
        return guests


class Tapes(NamedTuple):
    implicit: bool
    paths: list[tuple[Recording, Key, int]]
    guests: dict[tuple[int, bytes], tuple[Recording, Key]]


def aligned(size: int) -> np.ndarray:
    """Zeros that start on a cache line, so that no vector straddles two."""
    memory = np.zeros(size + LANES)
    start = -address(memory) // 8 % LANES
    return memory[start : start + size]


def tape_bytes(operations: int) -> int:
    """A program, its rewritten form and its tables, as Python holds them."""
    return 4_000 + 180 * operations


def path_bytes(path: Path) -> int:
    return 1_300 + 2 * path.recording.constants.nbytes
