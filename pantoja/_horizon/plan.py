"""Which schedule a sweep follows, from the real sizes of what it would store."""

from dataclasses import dataclass
from typing import Any, NamedTuple

from checkpoint import Schedule, StoreAll
from checkpoint._budget import Sizes, Times, fastest, least, storage

from .. import _sweeps as at
from .._common import available_memory, format_size, parse_size
from .._model import Model, path_bytes, tape_bytes

_TRIVIAL = 32_000_000  # bytes that are not worth asking the system about
_INTERPRETER = 64_000  # bytes of Python's own objects in any call, the search for a schedule included
_RECORDING = 220  # bytes for each operation, while a stage is recorded and checked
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
    keeps_jacobians: bool
    keeps_trial: bool  # whether a trial's states are stored, for the sweep that follows if it is accepted
    bytes: int


class TooLittleMemory(ValueError):
    """`least` is the smallest budget that works."""

    least = 0


def shapes(model: Model, use: Use) -> Shapes:
    (q, row, entries, side), p = model.capacity, model.controls
    square, absent = (side, side), (0, side)
    magnitudes = at.MAGNITUDE in model.kernels
    matrices = {
        "vectors": (len(at.ROWS), side),
        "D": square,
        "M": square,
        "M_sizes": square if magnitudes else absent,
        "wide": square if magnitudes or model.implicit else absent,
        "R": (q, side) if model.implicit else absent,
        "panel": (at.LANES, side),
        "turned": (side, at.LANES),
        "Z": (2 * p, side),
        "C": (p, p),
        "V": (p, p),
    }
    extra = at.STATE + q * use.tangent
    return Shapes(extra + q, extra + row, at.CARRIED * q + q * (q + 1) // 2, p * (q + 1), max(entries, 1), matrices)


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


def python_seconds(states: int, stages: int, controls: int) -> float:
    """Roughly what a backward sweep takes on the Python engine, for a model that has not been recorded yet."""
    return 1e-4 * stages * (1 + states + controls)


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

    def plan(self, model: Model, use: Use) -> Plan | None:
        """None if nothing fits in the budget."""
        steps, fixed, lean = model.stages + 1, self._fixed(model, use), _sizes(model, use)
        budget, schedule = self.budget, self.schedule
        if self.elastic and budget is not None:
            budget = max(budget, self.least(model, use))
        if schedule is None or isinstance(schedule, StoreAll):
            # With room to spare, keep whatever saves evaluations: the Jacobians, or a trial's states.
            jacobians = use.nested and not use.steers
            spare = steps * 8 * shapes(model, use).jacobian * jacobians + (steps + 1) * lean.trace * use.steers
            total = fixed + storage(StoreAll(), steps, lean, use.nested) + spare
            if budget is None and schedule is None and total > _TRIVIAL and total > (room := available_memory()) // 2:
                budget = max(room // 4, self.least(model, use))
            if budget is None or total <= budget:
                return Plan(StoreAll(), jacobians, use.steers, total)
        if schedule is None:
            assert budget is not None
            schedule = fastest(steps, budget - fixed, lean, stage_times(model), use.nested) if budget > fixed else None
            if schedule is None:
                return None
        total = fixed + storage(schedule, steps, lean, use.nested)
        return Plan(schedule, False, False, total) if budget is None or total <= budget else None

    def least(self, model: Model, use: Use) -> int:
        steps, sizes = model.stages + 1, _sizes(model, use)
        if self.schedule is not None:
            return self._fixed(model, use) + storage(self.schedule, steps, sizes, use.nested)
        return self._fixed(model, use) + least(steps, sizes, stage_times(model), use.nested)

    def refusal(self, needed: int) -> TooLittleMemory:
        stated = self.stated if isinstance(self.stated, str) else self.budget
        subject = "this problem" if self.schedule is None else f"schedule={self.schedule!r} on this problem"
        error = TooLittleMemory(
            f"memory={stated} is too small for {subject}: the least that works is {format_size(needed)}"
        )
        error.least = needed
        return error

    def _fixed(self, model: Model, use: Use) -> int:
        """All that does not depend on the schedule."""
        shape = shapes(model, use)
        doubles = sum(rows * columns for rows, columns in shape.matrices.values()) + len(model.scratch)
        doubles += 6 * shape.row + 2 * shape.jacobian + shape.gains + 8 * model.capacity.padded
        passing = _RECORDING * model.longest
        if not model.native or model.paths[0].recording.program.guards:
            directions = min(model.block, model.capacity.states + model.controls)
            passing = max(passing, (420 + 16 * directions) * model.longest + 32 * model.capacity.padded**2)
        return _INTERPRETER + self.held + 8 * doubles + passing + tape_allowance(model)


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


def _sizes(model: Model, use: Use) -> Sizes:
    shape = shapes(model, use)
    return Sizes(8 * shape.state, 8 * shape.row, 8 * shape.carry, 8 * shape.gains)
