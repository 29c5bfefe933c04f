"""What stages with the same program share: sizes, sparsity and kernels."""

import threading
from collections import OrderedDict
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from adtape._calculus import CONSTANT, Instruction, Program, colours, fmod, members, patterns, regularised, root, rules
from adtape._codegen import LANES, is_call

from .._riccati import APART, FUSED, IMPLICIT, SPARSE, PathEntry

_FUSED_DIRECTIONS = 2 * LANES  # Beyond this, sparsity gains more than keeping all in registers does.
_CACHED_STRUCTURES = 64
_SAVED_VALUES = 32
_FEWEST_ZEROS = 3  # A lone zero is likely a parameter that will change, and is not worth a second compile.
_KINKED = {rules.lt, rules.le, rules.eq, rules.fabs, rules.floor, rules.atan2, fmod, root}


class Key(NamedTuple):
    program: Program
    q: int
    p: int
    final: bool
    implicit: bool
    apart: bool = False


class Structure:
    """`zeros` are the constants that its machine code takes to be zero."""

    def __init__(self, key: Key, native: bool, zeros: frozenset[int] = frozenset()) -> None:
        self.key, self.native, self.zeros = key, native, zeros
        self.q, self.p, self.final = key.q, key.p, key.final
        self.program = program = regularised.__wrapped__(key.program)[0]
        self.outputs = len(program.outputs) - 1
        n = self.q + self.p
        self.form = IMPLICIT if key.implicit else SPARSE if native and n > _FUSED_DIRECTIONS else FUSED
        if key.apart and self.form == FUSED:
            self.form = APART if native else SPARSE
        self.unrolled = native and self.form == FUSED and self.p > 0 and n <= LANES
        operations = {instruction[0] for instruction in program.code}
        self.has_roots = root in operations
        self.kinked = not operations.isdisjoint(_KINKED)
        # The inputs that can cross a kink: all of them, or at stage 0 all but x.
        self.moving = set(range(program.inputs)), set(range(program.inputs)) - set(range(program.inputs)[-n:][: self.q])
        self.saved = _worth_saving(program) if native and not key.final else []
        self.code: dict[tuple[int, int], Any] = {}  # by kernel and padded size

        jacobian, hessian = patterns(program, zeros)
        jacobian.pop()
        self.lanes = list(range(n)) if self.form in (FUSED, APART) else colours(jacobian + hessian, program.inputs)
        self.directions = max(self.lanes, default=0) + 1
        self.width = LANES // 2 if self.directions <= LANES // 2 else LANES
        self.padded_directions = -(-self.directions // self.width) * self.width
        self.jacobian_entries = [(j, k) for j, row in enumerate(jacobian) for k in members(row)]
        self._index(hessian)

    @cached_property
    def entry(self) -> PathEntry:
        """Its sizes and tables, for machine code."""
        return PathEntry(**{name: getattr(self, name) for name in PathEntry.layout if hasattr(self, name)})

    def _index(self, hessian: list[int]) -> None:
        """The tables that `_riccati.sparse` reads. Kernels pack J's rows and then the Hessian's, by lanes."""
        n, stride = self.q + self.p, self.padded_directions
        by_columns = sorted((k, j) for j, k in self.jacobian_entries)
        self.height, self.residual_entries = self.outputs, 0
        places = [j * stride + self.lanes[k] for k, j in by_columns]
        if self.form == IMPLICIT:
            self.height, self.residual_entries = self.q + n, len(places)
            places = [entry for (k, j), place in zip(by_columns, places, strict=True) for entry in (j, k, place)]
            by_columns = [(k, j) for k in range(n) for j in (*range(self.q), self.q + k)]
        self.jacobian_entries = [(j, k) for k, j in by_columns]
        self.entries = len(by_columns)
        self.places = _table(places)
        self.rows = _table([j for _, j in by_columns])
        columns = _table([k for k, _ in by_columns])
        self.starts = _table(np.searchsorted(columns, np.arange(n + 1)))
        self.by_rows = _table(np.argsort(self.rows, kind="stable"))
        self.columns = columns[self.by_rows]
        self.row_starts = _table(np.searchsorted(self.rows[self.by_rows], np.arange(self.outputs + 1)))

        lower = [] if self.form == FUSED else [(j, k) for j, row in enumerate(hessian) for k in members(row) if k <= j]
        self.hessian = _table([(j, k, (self.outputs + j) * stride + self.lanes[k]) for j, k in lower]).ravel()
        self.hessian_entries = len(lower)
        self.stored = self.entries + (len(lower) + n if self.key.apart else 0)
        self.packed = (
            self.p * (self.q + 1) if self.form in (FUSED, APART) else (self.outputs + self.program.inputs) * stride
        )


def _worth_saving(program: Program) -> list[Instruction]:
    """The library calls that the rollout makes for the doublet pass too, if they are few."""
    calls = [instruction for instruction in program.code if is_call(instruction[0])]
    partners = {rules.sin: rules.cos, rules.cos: rules.sin}
    calls += [(partners[op], *arguments) for op, *arguments in calls if op in partners]
    return list(dict.fromkeys(calls))[:_SAVED_VALUES]


def _table(entries: Any) -> np.ndarray:
    return np.array(entries, dtype=np.uint32)


_structures: OrderedDict[tuple[Key, bool], Structure] = OrderedDict()
_lock = threading.Lock()


def is_cached(key: Key, native: bool) -> bool:
    return (key, native) in _structures


def shared_structure(key: Key, constants: np.ndarray, native: bool) -> Structure:
    """The structure for a recording. A zero that is seen to change becomes an input for good."""
    with _lock:
        structure = _structures.get((key, native))
        if structure is None:
            structure = Structure(key, native, _zero_factors(key.program, constants) if native else frozenset())
        elif structure.zeros and constants[list(structure.zeros)].any():
            structure = Structure(key, native, structure.zeros & _zero_factors(key.program, constants))
        _structures[key, native] = structure
        _structures.move_to_end((key, native))
        if len(_structures) > _CACHED_STRUCTURES:
            _structures.popitem(last=False)
        return structure


def _zero_factors(program: Program, constants: np.ndarray) -> frozenset[int]:
    code = program.code
    factors = (
        code[a] for slot, (op, *rest) in enumerate(code) if op is rules.mul and program.active[slot] for a in rest
    )
    zeros = frozenset(factor[1] for factor in factors if factor[0] == CONSTANT and constants[factor[1]] == 0.0)
    return zeros if len(zeros) >= _FEWEST_ZEROS else frozenset()
