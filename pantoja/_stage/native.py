"""The stage kernels in machine code: the same doublet arithmetic on symbols, with SIMD registers as vector parts."""

import ctypes
import functools
from collections.abc import Iterable, Iterator, Sequence
from itertools import combinations_with_replacement, product
from typing import Any, NamedTuple

from adtape._calculus import (
    LANE_NUMBERS,
    LOAD,
    Symbol,
    at_a_root,
    constant_count,
    forward,
    harmless,
    on_a_kink,
    rules,
    workloads,
)
from adtape._codegen import LANES, PIECE, SCRATCH, SHORT_PIECE, Kernel, Module, deferring

from .. import _riccati as riccati
from . import unrolled
from .doublets import StageDoublets, cost_slope
from .structure import Structure

BUFFERS = ("row", "following", "vectors", "passive", "D", "M", "J", SCRATCH, "constants")
_Function = ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * len(BUFFERS))
_UNROLLED_BLOCKS = 2
# Optimising takes about four times as long, and saves under half of a kernel's time. Where that wait is seconds, only a
# long horizon repays it. Few do for a very long kernel, or for one whose time is small beside the row reduction's.
_QUICKLY_OPTIMISED = 12_000  # operations
_OPTIMISED_OPERATIONS = 60_000
_LONG_HORIZON = 2000
_OPTIMISED_STATES = 80
_LONG_PROGRAM = 2500
_SHORT_PROGRAM = 500  # Beyond this the check, which seldom runs, is not worth optimising.


class Compiled(NamedTuple):
    address: int
    function: Any
    scratch: int
    owner: Any  # keeps the address valid


def compile_kernels(structure: Structure, kernels: Iterable[int], padded: int, stages: int) -> bool:
    """Add the kernels that are missing from `structure.code`, and say whether there were any."""
    missing = [kernel for kernel in kernels if (kernel, padded) not in structure.code]
    long, patient = len(structure.program.code) > _LONG_PROGRAM, stages >= _LONG_HORIZON
    piece = SHORT_PIECE if long and patient else PIECE
    limit = _OPTIMISED_OPERATIONS if patient else _QUICKLY_OPTIMISED
    if structure.q > _OPTIMISED_STATES and structure.directions <= _UNROLLED_BLOCKS * LANES:
        limit = 0
    rest = [kernel for kernel in missing if kernel != riccati.CHECK]
    if long and rest and rest != missing:
        structure.code.setdefault((riccati.CHECK, padded), _check_on_demand(structure, padded))
    elif rest != missing and len(structure.program.code) > _SHORT_PROGRAM and not patient:
        _compile(structure, [riccati.CHECK], padded, piece, 0)
    else:
        rest = missing
    if rest:
        _compile(structure, rest, padded, piece, limit)
    return bool(missing)


def _compile(structure: Structure, kernels: list[int], padded: int, piece: int, limit: int) -> None:
    """The code is optimised if it has fewer operations than the `limit`."""
    module, written = write_module(structure, kernels, padded, piece)
    code = module.compiled(written, optimise=module.operations < limit)
    for kernel, (name, source) in zip(kernels, written.items(), strict=True):
        address = code.addresses[name]
        # Another thread may have got here first, and be running its own copy.
        structure.code.setdefault((kernel, padded), Compiled(address, _Function(address), source.scratch, code))


def _check_on_demand(structure: Structure, padded: int) -> Compiled:
    """The check is a third of a stage's code, and a step needs it only where a root is taken of zero."""

    @functools.cache
    def compiled() -> Compiled:
        module, written = write_module(structure, [riccati.CHECK], padded)
        code, [(name, source)] = module.compiled(written, optimise=False), written.items()
        return Compiled(code.addresses[name], _Function(code.addresses[name]), source.scratch, code)

    def check(*buffers: int) -> None:
        own = dict(zip(BUFFERS, buffers, strict=True)) | {SCRATCH: (ctypes.c_double * compiled().scratch)()}
        compiled().function(*own.values())

    function = _Function(lambda *buffers: deferring(lambda: check(*buffers), None))
    return Compiled(ctypes.cast(function, ctypes.c_void_p).value or 0, function, 0, function)


def write_module(
    structure: Structure, kernels: Sequence[int], padded: int, piece: int = PIECE
) -> tuple[Module, dict[str, Kernel]]:
    module = Module(BUFFERS, piece)
    written = {f"kernel{kernel}": _Writer(structure, padded).write(kernel) for kernel in kernels}
    for name, source in written.items():
        module.add(name, source)
    return module, written


class _Writer:
    def __init__(self, structure: Structure, padded: int) -> None:
        self._structure, self._padded, self._program = structure, padded, structure.program
        self._kernel = Kernel(scratch=structure.packed)
        self._graph = graph = self._kernel.graph
        inputs = graph.loads("row", structure.q, riccati.STATE) + self._vector("control", structure.p)
        if structure.form == riccati.IMPLICIT:
            inputs = graph.loads("following", structure.q, riccati.STATE) + inputs
        constants: list[Any] = graph.loads("constants", constant_count(self._program))
        for zero in structure.zeros:
            if zero < len(constants):
                constants[zero] = 0.0
        self._point = inputs, graph.loads("passive", self._program.passives), constants
        self._slots = forward(self._program, *self._point)

    def write(self, kernel: int) -> Kernel:
        structure, program, slots = self._structure, self._program, self._slots
        for place, (op, *arguments) in enumerate(structure.saved, riccati.STATE + structure.q):
            value = op(*[slots[a] for a in arguments])
            if type(value) is Symbol and kernel == riccati.VALUE:
                self._kernel.store("row", place, value)
            elif type(value) is Symbol:
                value.node = (LOAD, "row", place)
        if kernel == riccati.VALUE:
            self._value()
        elif kernel == riccati.CHECK:
            self._report(riccati.HARMLESS, harmless(program, slots))
            for entry, moving in zip((riccati.KINK, riccati.CONTROL_KINK), structure.moving, strict=True):
                self._report(entry, on_a_kink(program, slots, moving, self._request(riccati.BLUR)))
        else:
            self._report(riccati.AT_A_ROOT, at_a_root(program, slots))
            # Values must round as the recording's did, so that guards agree with it. Only derivatives follow.
            self._kernel.fused_from = len(self._graph.symbols)
            {riccati.FUSED: self._whole_stage, riccati.APART: self._stage_apart}.get(
                structure.form, self._packed_stage
            )(kernel)
        return self._kernel

    def _vector(self, row: str, size: int) -> list[Symbol]:
        return self._graph.loads("vectors", size, self._start(row))

    def _start(self, row: str) -> int:
        return riccati.ROWS[row] * self._padded

    def _report(self, entry: int, value: Any) -> None:
        self._kernel.store("vectors", self._start("report") + entry, value)

    def _value(self) -> None:
        *outputs, cost = (self._slots[slot] for slot in self._program.outputs)
        implicit = self._structure.form == riccati.IMPLICIT
        buffer, start = ("vectors", self._start("residual")) if implicit else ("following", riccati.STATE)
        for place, output in enumerate(outputs, start):
            self._kernel.store(buffer, place, output)
        self._report(riccati.COST, cost)
        holds: Any = 1.0
        for slot, expected in self._program.guards:
            holds = rules.select(self._slots[slot], *((holds, 0.0) if expected else (0.0, holds)))
        self._report(riccati.GUARDS_HOLD, holds)

    def _seeds(self, lanes: Sequence[int], width: int) -> list[Any]:
        """The vector parts of the inputs, given the lane of each. One that is out of range has none."""
        return [
            self._graph.vector(float(k == lane) for k in range(width)) if 0 <= lane < width else None for lane in lanes
        ]

    def _whole_stage(self, kernel: int) -> None:
        columns, M = self._doublets(kernel, "weight")
        if kernel != riccati.FIRST:
            for k, j in combinations_with_replacement(range(len(M)), 2):
                self._kernel.store("M", j * self._padded + k, M[j][k])
        if kernel != riccati.MAGNITUDE:
            self._store_slopes(columns)
        if kernel == riccati.SECOND and self._structure.unrolled:
            self._reduce(self._unreduced(columns, M), 0.0, rules.eq(self._request(riccati.MARGIN), 0.0), [])
        elif kernel == riccati.MAGNITUDE and self._structure.unrolled:
            self._reduce_with_margin(M)

    def _stage_apart(self, kernel: int) -> None:
        structure = self._structure
        columns, W = self._doublets(kernel, "weight")
        entries = [columns[k][j] for j, k in structure.jacobian_entries]
        entries += [W[j][k] for j, k, _ in structure.hessian.reshape(-1, 3).tolist()]
        for place, entry in enumerate(entries + [column[structure.outputs] for column in columns]):
            self._kernel.store("J", place, entry)

    def _cost_weight(self) -> Any:
        return self._vector("weight", self._structure.outputs + 1)[-1] if self._structure.key.apart else 1.0

    def _doublets(self, kernel: int, weights: str) -> tuple[list[list[Any]], list[list[Any]]]:
        """Algorithm 4.1 as it stands, a block of columns at a time.

        Gives the columns of J, with the cost's gradient, Jᵀx̄ and Jᵀa below them; and M.
        """
        structure, padded = self._structure, self._padded
        n, outputs = structure.q + structure.p, structure.outputs
        fused = range(outputs if structure.form == riccati.FUSED else 0)
        D = [[self._graph.load("D", max(j, k) * padded + min(j, k)) for k in fused] for j in range(outputs)]
        if kernel == riccati.MAGNITUDE:
            D = [[abs(entry) for entry in row] for row in D]
        columns: list[list[Any]] = [[]] * n
        M: list[list[Any]] = [[None] * n for _ in range(n)]
        for block, width in _blocks(workloads(self._program)):
            seeds = self._seeds([block.index(k) if k in block else -1 for k in range(n)], width)
            stage = StageDoublets(self._program, self._point, seeds, kernel == riccati.MAGNITUDE)
            pulled = [_combine(self._vector(source, outputs), stage.J) for source in ("adjoint", "linear")]
            for lane, k in enumerate(block):
                columns[k] = [_lane(row, lane) for row in (*stage.J, stage.cost_slope, *pulled)]
            if kernel != riccati.FIRST:
                rows = stage.reverse(
                    self._vector(weights, outputs),
                    [_combine(row, stage.J) if row else None for row in D],
                    self._cost_weight(),
                )
                # By symmetry, later blocks need only their own rows, so most of their reverse pass is dead code.
                for (lane, k), j in product(enumerate(block), range(n)):
                    if M[j][k] is None:
                        M[j][k] = M[k][j] = _lane(rows[j], lane)
        return columns, M

    def _store_slopes(self, columns: list[list[Any]]) -> None:
        for place, (j, k) in enumerate(self._structure.jacobian_entries):
            self._kernel.store("J", place, columns[k][j])
        for j, target in enumerate(("cost_slope", "input_adjoint", "input_linear"), self._structure.outputs):
            for k, column in enumerate(columns):
                self._kernel.store("vectors", self._start(target) + k, column[j])

    def _request(self, entry: int) -> Symbol:
        return self._graph.load("vectors", self._start("request") + entry)

    def _unreduced(self, columns: list[list[Any]], M: list[list[Any]]) -> unrolled.Stage:
        q, scale = self._structure.q, self._vector("scale", self._structure.outputs)
        terms = [0.0] * self._structure.p
        for j, k in self._structure.jacobian_entries:
            if k >= q:
                terms[k - q] += columns[k][j] * columns[k][j] * scale[j]
        gradient, column = ([entries[-3] + entries[row] for entries in columns] for row in (-2, -1))
        return unrolled.Stage(M, gradient, column, terms)

    def _reduce_with_margin(self, sizes: list[list[Any]]) -> None:
        """All of a stage of a certificate's sweep. Its two passes then share their scalar parts."""
        q, outputs, vector = self._structure.q, self._structure.outputs, self._vector
        columns, M = self._doublets(riccati.SECOND, "adjoint")
        self._store_slopes(columns)
        stage, margin = self._unreduced(columns, M), self._request(riccati.MARGIN)
        present = set(self._structure.jacobian_entries)
        J = [[column[j] if (j, k) in present else 0.0 for j in range(outputs)] for k, column in enumerate(columns)]
        error, following = self._request(riccati.STATE_ERROR), self._graph.loads("following", outputs, riccati.STATE)
        probe = unrolled.carried_probe(stage, J, vector("probe", outputs), vector("coins", q), error)
        sensitivity, drift, size = unrolled.carried_drift(
            J, self._point[0], following, vector("sensitivity", outputs), vector("draws", q)
        )
        self._reduce(
            stage._replace(M=unrolled.with_margin(M, sizes, q, self._request(riccati.SHIFT), margin)),
            margin,
            unrolled.unsaturated([*probe, *sensitivity, drift]),
            [("probe", probe), ("sensitivity", sensitivity), ("drift", [drift, size])],
        )

    def _reduce(self, stage: unrolled.Stage, margin: Any, fit: Any, carried: list[tuple[str, Any]]) -> None:
        """Update the carry, and the `carried` rows of the vectors, if the stage is a common one and `fit` is true."""
        q, padded = self._structure.q, self._padded
        scale = self._vector("scale", self._structure.outputs) + [0.0] * q
        reduced = unrolled.reduce_rows(
            stage, q, scale, self._request(riccati.SHIFT), self._request(riccati.FLAT), margin
        )
        allowed = rules.select(fit, self._request(riccati.MAY_REDUCE), 0.0)
        done = rules.select(at_a_root(self._program, self._slots), 0.0, allowed * reduced.common)
        self._report(riccati.REDUCED, done)
        self._report(riccati.WORST_PIVOT, reduced.worst_pivot)
        for place, gain in enumerate(reduced.gains):
            self._kernel.store(SCRATCH, place, gain)
        self._kernel.condition = done
        rows = [("adjoint", stage.gradient[:q]), ("linear", reduced.a), ("scale", reduced.scale), *carried]
        changes = [("D", j * padded, row) for j, row in enumerate(reduced.D)]
        for buffer, start, values in changes + [("vectors", self._start(row), values) for row, values in rows]:
            for place, value in enumerate(values, start):
                self._kernel.update(buffer, place, value)

    def _packed_stage(self, kernel: int) -> None:
        """J and the stage's own Hessian, with directions that never meet sharing a lane."""
        structure, store = self._structure, self._kernel.store
        width, stride, n = structure.width, structure.padded_directions, structure.q + structure.p
        blocks = {
            first: self._seeds([lane - first for lane in structure.lanes], width)
            for first in range(0, min(stride, _UNROLLED_BLOCKS * width), width)
        }
        if stride > _UNROLLED_BLOCKS * width:
            self._kernel.blocks = stride // width
            numbers = self._graph.add((LANE_NUMBERS,), width)
            blocks = {0: [rules.eq(numbers, float(lane)) for lane in structure.lanes]}
        for first, seeds in blocks.items():
            stage = StageDoublets(self._program, self._point, seeds, kernel == riccati.MAGNITUDE)
            rows = list(stage.J)
            if kernel != riccati.FIRST:
                rows += stage.reverse(
                    self._vector("weight", structure.outputs), [None] * structure.outputs, self._cost_weight()
                )
            for j, row in enumerate(rows):
                store(SCRATCH, j * stride + first, row, width)
        if kernel != riccati.MAGNITUDE:
            for j, slope in enumerate(cost_slope(self._program, self._slots)[-n:]):
                store("vectors", self._start("cost_slope") + j, slope)


def _combine(factors: Sequence[Symbol], rows: Sequence[Any]) -> Any:
    terms = [factor * row for factor, row in zip(factors, rows, strict=True) if row is not None]
    return sum(terms[1:], terms[0]) if terms else None


def _lane(vector: Symbol | None, lane: int) -> Any:
    return 0.0 if vector is None else vector.lane(lane)


def _blocks(workloads: Sequence[int]) -> Iterator[tuple[list[int], int]]:
    """Columns and the width of their vector. The busiest share a block, so that the other blocks are mostly zero."""
    order = sorted(range(len(workloads)), key=lambda k: -workloads[k])
    busy = sum(4 * load > max(workloads) for load in workloads)
    while order:
        width = LANES if busy > LANES // 2 else LANES // 2
        yield order[:width], width
        order, busy = order[width:], busy - width
