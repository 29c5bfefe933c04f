"""The workspace of either driver: its arrays, and the schedule that keeps them within a budget."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from adtape._codegen import LANES
from checkpoint import Schedule, StoreAll
from checkpoint._budget import Sizes, Times, fastest, least, storage

from .. import _riccati as riccati
from .._common import available_memory, format_size, parse_size
from .._model import Model, aligned, path_bytes, tape_bytes

_TRIVIAL = 32_000_000  # bytes that are not worth asking the system about
_INTERPRETER = 64_000  # bytes of Python's own objects in any call, the search for a schedule included
RECORDING = 220  # bytes for each operation, while a stage is recorded and checked
_SPARE_PATHS = 3
BUDGETED_BLOCK = 16  # directions in one of the Python engine's doublets


class Use(NamedTuple):
    """A kind of pass over the horizon."""

    nested: bool  # whether a forward sweep follows the backward one
    tangent: bool = False  # whether states carry tangents, for a product with H
    steers: bool = False  # whether the forward sweep is a rollout under feedback, which needs no Jacobians


STEP, FEEDBACK, BACKWARD_ONLY, PRODUCT = Use(True), Use(True, steers=True), Use(False), Use(False, tangent=True)


class Shapes(NamedTuple):
    """Doubles in each kind of thing that a schedule stores; and the matrices of one stage."""

    state: int
    row: int
    carry: int
    gains: int
    jacobian: int
    matrices: dict[str, tuple[int, int]]


class Plan(NamedTuple):
    schedule: Schedule
    bytes: int
    roomy: bool = False  # whether what is optional fits too


class TooLittleMemory(ValueError):
    """`least` is the smallest budget that works."""

    least = 0


def stage_matrices(model: Model, p: int) -> dict[str, tuple[int, int]]:
    """The shapes of `Work`'s matrices for one stage with up to p controls."""
    q, side = model.capacity.states, model.capacity.padded
    square = side, side
    found = {"block": (len(riccati.ROWS), side), "D": square, "M": square, "panel": (LANES, side)}
    found |= {"turned": (side, LANES), "Z": (2 * p, side)}
    if riccati.MAGNITUDE in model.kernels and not model.apart:
        found |= {"M_sizes": square, "wide": square}
    if model.implicit:
        found |= {"wide": square, "R": (q, side)}
    return found | {"C": (p, p), "V": (p, p)}


def new_work(
    model: Model, matrices: dict[str, tuple[int, int]], passive: np.ndarray, **long: tuple[int, int]
) -> riccati.Work:
    """`long` are the shapes of the arrays that have rows for many stages."""
    # The allocator keeps one large block between calls, but gives several back, to fault in again.
    arrays = _carved(matrices, aligned) | _carved(long, np.empty)
    order, vectors = np.zeros((3, model.capacity.padded), np.int64), riccati.Vectors(block=arrays.pop("block"))
    return riccati.Work(model=model, table=model.table, vectors=vectors, passive=passive, order=order, **arrays)


def _carved(sizes: dict[str, tuple[int, int]], allocate: Callable[[int], np.ndarray]) -> dict[str, np.ndarray]:
    memory, matrices = allocate(doubles_in(sizes)), {}
    for name, (rows, columns) in sizes.items():
        matrices[name], memory = memory[: rows * columns].reshape(rows, columns), memory[rows * columns :]
    return matrices


def doubles_in(matrices: dict[str, tuple[int, int]]) -> int:
    return sum(rows * columns for rows, columns in matrices.values())


def shapes(model: Model, use: Use) -> Shapes:
    (q, row, entries, _), p = model.capacity, model.controls
    extra, carry = riccati.STATE + q * use.tangent, riccati.CARRIED * q + q * (q + 1) // 2
    return Shapes(extra + q, extra + row, carry, p * (q + 1), max(entries, 1), stage_matrices(model, p))


def stage_times(model: Model) -> Times:
    """Rough microseconds, to rank schedules and to pace the checks for Ctrl-C."""
    side = model.capacity.states + model.controls
    if not model.native:
        forward, reverse = 30.0 + model.longest, 100.0 + 12.0 * model.longest + 0.3 * side * side
    else:
        forward = 0.02 + 0.0005 * model.longest
        reverse = 0.1 + 0.003 * model.longest + 0.0003 * side * (model.capacity.entries + side * model.controls)
    if model.implicit:
        forward += 2 * reverse + 0.0005 * side**3
    return Times(forward, reverse + forward * model.implicit, 20.0)


class Demand(NamedTuple):
    """What a pass over the horizon must store, in bytes."""

    steps: int
    fixed: int  # whatever the schedule
    sizes: Sizes
    times: Times
    nested: bool = False
    optional: int = 0  # what saves evaluations, if everything fits


@dataclass
class Planner:
    """`held` is what the call holds besides: copies of arguments, say."""

    budget: int | None
    schedule: Schedule | None
    held: int = 0
    stated: Any = None
    elastic: bool = False  # whether a budget that is too small grows to the least that works

    @classmethod
    def from_arguments(cls, memory: Any, schedule: Any) -> "Planner":
        if schedule is not None and not isinstance(schedule, Schedule):
            raise TypeError(f"schedule must be a schedule such as checkpoint.SquareRoot(), but it is {schedule!r}")
        return cls(None if memory is None else parse_size(memory), schedule, stated=memory)

    def plan(self, demand: Demand) -> Plan | None:
        """None if nothing fits in the budget."""
        steps, _, sizes, times, nested, optional = demand
        budget, schedule, fixed = self.budget, self.schedule, self.held + demand.fixed
        if self.elastic and budget is not None:
            budget = max(budget, self.least(demand))
        if schedule is None or isinstance(schedule, StoreAll):
            total = fixed + storage(StoreAll(), steps, sizes, nested) + optional
            if budget is None and schedule is None and total > _TRIVIAL and total > (room := available_memory()) // 2:
                budget = max(room // 4, self.least(demand))
            if budget is None or total <= budget:
                return Plan(StoreAll(), total, True)
        if schedule is None:
            assert budget is not None
            schedule = fastest(steps, budget - fixed, sizes, times, nested) if budget > fixed else None
            if schedule is None:
                return None
        total = fixed + storage(schedule, steps, sizes, nested)
        return Plan(schedule, total) if budget is None or total <= budget else None

    def least(self, demand: Demand) -> int:
        steps, fixed, sizes, times, nested, _ = demand
        if self.schedule is not None:
            return self.held + fixed + storage(self.schedule, steps, sizes, nested)
        return self.held + fixed + least(steps, sizes, times, nested)

    def refusal(self, needed: int) -> TooLittleMemory:
        stated = self.stated if isinstance(self.stated, str) else self.budget
        subject = "this problem" if self.schedule is None else f"schedule={self.schedule!r} on this problem"
        error = TooLittleMemory(
            f"memory={stated} is too small for {subject}: the least that works is {format_size(needed)}"
        )
        error.least = needed
        return error


def rollout_demand(model: Model, use: Use) -> Demand:
    """Of single shooting. With room to spare, it keeps the Jacobians, or a trial's states."""
    shape, steps = shapes(model, use), model.stages + 1
    doubles = doubles_in(shape.matrices) + len(model.scratch)
    doubles += 6 * shape.row + 2 * shape.jacobian + shape.gains + 8 * model.capacity.padded
    passing = RECORDING * model.longest
    if not model.native or model.paths[0].recording.program.guards:
        directions = min(model.block, model.capacity.states + model.controls)
        passing = max(passing, (420 + 16 * directions) * model.longest + 32 * model.capacity.padded**2)
    fixed = _INTERPRETER + 8 * doubles + passing + tape_allowance(model)
    sizes = Sizes(8 * shape.state, 8 * shape.row, 8 * shape.carry, 8 * shape.gains)
    optional = (steps + 1) * sizes.trace if use.steers else steps * 8 * shape.jacobian * use.nested
    return Demand(steps, fixed, sizes, stage_times(model), use.nested, optional)


def tape_allowance(model: Model) -> int:
    """Bytes for the tapes and constants that a model has, and for those that it is likely to record."""
    first = model.paths[0]
    tape = tape_bytes(len(first.recording.program.code)) + path_bytes(first)
    # This never shrinks as paths are met, so the least budget that a survey ends with suffices all along.
    expected = max(0, 6_000 + tape // 4 - model.final_bytes)
    if first.recording.program.guards:
        expected += _SPARE_PATHS * tape
    if model.own_stages and model.source is not None:
        expected += (model.stages - model.own_stages) * model.own_bytes + 8 * model.stages
    return model.bytes + expected
