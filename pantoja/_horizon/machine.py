"""The storage of one pass over the horizon, and the machine that carries out a schedule's actions on it."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np

import checkpoint
from adtape._native import raise_pending

from .. import _sweeps as at
from .._engine import CompiledSweep
from .._model import Guests, Model, aligned
from .._sweeps import sweep
from .failures import failure
from .plan import Plan, Use, shapes, stage_times
from .stats import Counts

_PAUSE = 30_000  # microseconds between chances to stop

Watch = Callable[[int, int], None]  # gets the kind of sweep and the stage reached; it may raise to stop the sweep


@dataclass(eq=False)
class Trajectory:
    """Controls, which must not change, and what rolling them out showed."""

    u: np.ndarray
    cost: float = float("nan")
    cost_size: float = float("nan")  # the sum of the sizes of the stages' costs
    guests: Guests = field(default_factory=dict)

    def note_cost(self, tallies: np.ndarray) -> None:
        tally = tallies[0]
        self.cost, self.cost_size = float(tally["cost"]) + float(tally["cost_error"]), float(tally["cost_size"])


_EMPTY_TALLIES = np.zeros(1, at.TALLY)
_EMPTY_TALLIES["worst_pivot"], _EMPTY_TALLIES["worst_stage"], _EMPTY_TALLIES["kink_stage"] = np.inf, -1, -1


def new_tallies() -> np.ndarray:
    return np.frombuffer(bytearray(_EMPTY_TALLIES.data), at.TALLY)


def _carved(sizes: dict[str, tuple[int, int]], allocate: Callable[[int], np.ndarray]) -> dict[str, np.ndarray]:
    memory, matrices = allocate(sum(rows * columns for rows, columns in sizes.values())), {}
    for name, (rows, columns) in sizes.items():
        matrices[name], memory = memory[: rows * columns].reshape(rows, columns), memory[rows * columns :]
    return matrices


class Machine:
    def __init__(self, model: Model, x0: np.ndarray, passive: np.ndarray, use: Use, plan: Plan, counts: Counts) -> None:
        self.model, self.plan, self.use, self._x0, self._counts = model, plan, use, x0, counts
        self.steps = steps = model.stages + 1
        self.capacity = model.capacity
        self.watch: Watch | None = None
        shape, cost = shapes(model, use), plan.schedule.cost(steps, use.nested)
        long = {
            "trace": (cost.trace + 1, shape.row),
            "jacobians": (2 + steps * plan.keeps_jacobians, shape.jacobian),
            "gains": (max(cost.gains, 1), shape.gains),
        }
        matrices = _carved(shape.matrices, aligned)
        self.work = at.Work(
            model=model,
            passive=passive.copy(),
            order=np.zeros((3, model.capacity.padded), np.int64),
            vectors=at.Vectors(matrices.pop("vectors")),
            **matrices,
            # The allocator keeps one large block between calls, but gives several back, to fault in again.
            **_carved(long, np.empty),
        )
        q = model.capacity.states
        self._tangent = shape.row - q if use.tangent else 0
        self._state_columns = np.r_[: at.STATE + q, shape.row - q * use.tangent : shape.row] if cost.snapshots else None
        self._current = np.zeros((2, shape.row))
        self._states = np.empty((cost.snapshots, shape.state))
        self._carries = np.empty((cost.carries, shape.carry))
        self._trial = np.empty_like(self.work.trace) if plan.keeps_trial else np.empty((2, shape.row))
        self.has_all_gains = cost.gains == steps
        self._traced: Trajectory | None = None  # whose states fill the trace, if that is the whole horizon
        self._tried: Trajectory | None = None
        self._trace_start = self._gains_start = 0
        self._unwanted = new_tallies()  # of what a schedule repeats
        self._unwanted["worst_pivot"] = -np.inf
        self.turn = 0  # counts the passes, each of which overwrites the last one's gains
        times = stage_times(model)
        self._strides = max(1, int(_PAUSE / times.forward)), max(1, int(_PAUSE / times.reverse))
        self._native = CompiledSweep() if model.native else None

    def reverse(
        self, trajectory: Trajectory, given: at.Given, settings: at.Settings, tallies: np.ndarray
    ) -> Iterator[tuple[int, int]]:
        """Follow the schedule. Yields how the backward sweep ended, and then each range that has its gains ready."""
        self.turn += 1
        kind = at.MULTIPLY if self.use.tangent else at.BACKWARD
        self.work.vectors.largest_step[:] = self.work.vectors.largest_control[:] = 0.0
        self._start(self._current[0])
        rolled, lowest, first = 0, 0, True
        costs, unwanted = new_tallies(), self._unwanted
        schedule = self.plan.schedule
        for action in schedule.nested(self.steps) if self.use.nested else schedule.actions(self.steps):
            # Patterns by keyword, as positional ones fill a cache of Python's with enough strings to break a budget.
            match action:
                case checkpoint.Advance(start=start, stop=stop) | checkpoint.Record(start=start, stop=stop):
                    keep = type(action) is checkpoint.Record
                    if keep and self._holds(trajectory):
                        continue
                    self._roll(trajectory, given, start, stop, keep, costs if stop > rolled else unwanted)
                    if rolled < stop == self.steps:
                        trajectory.note_cost(costs)
                    rolled = max(rolled, stop)
                case checkpoint.Reverse(start=start, stop=stop, keep=keep):
                    self._gains_start = start if keep else -1
                    stage, status = self._sweep(kind, trajectory, given, settings, max(start, lowest), stop, tallies)
                    if status not in (at.DONE, at.INDEFINITE, at.SINGULAR):
                        raise failure(self.work, given, status, stage, self.work.trace[stage - self._trace_start :])
                    if status != at.DONE:  # The gains beyond this stage still give a direction of negative curvature.
                        lowest = stage
                    if first and (start == 0 or status != at.DONE):
                        yield stage, status
                        first, tallies = False, unwanted
                        given = given._replace(gradient=at.ABSENT.gradient)
                case checkpoint.Substitute(start=start, stop=stop):
                    yield start, stop
                    self._current[stop & 1] = self.work.trace[stop - start]
                case checkpoint.Store(step=step, slot=slot):
                    self._states[slot] = self._current[step & 1, self._state_columns]
                case checkpoint.Restore(step=step, slot=slot):
                    self._current[step & 1, self._state_columns] = self._states[slot]
                case checkpoint.StoreCarry(slot=slot) | checkpoint.RestoreCarry(slot=slot):
                    self._copy_carry(self._carries[slot], type(action) is checkpoint.StoreCarry)

    def substitute(
        self, trajectory: Trajectory, given: at.Given, settings: at.Settings, start: int, stop: int, tallies: np.ndarray
    ) -> None:
        if start == 0:
            self.work.vectors.tangent[:] = 0.0
        stage, status = self._sweep(at.SUBSTITUTE, trajectory, given, settings, start, stop, tallies)
        if status != at.DONE:
            raise failure(self.work, given, at.SINGULAR, stage, self.work.trace)

    def try_out(
        self, kind: int, trial: Trajectory, given: at.Given, settings: at.Settings, start: int, stop: int, tallies: Any
    ) -> tuple[int, int]:
        """Roll a trial out, under feedback or not, leaving the trace and the gains as they are."""
        if start == 0:
            self._start(self._trial[0])
            self._tried = None
        keep = self.plan.keeps_trial
        outcome = self._sweep(kind, trial, given, settings, start, stop, tallies, self._trial, 0, keep)
        if outcome == (self.steps, at.DONE):
            trial.note_cost(tallies)
            self._tried = trial if keep else None
        return outcome

    def trial_rows(self, stage: int) -> np.ndarray:
        """The last trial's rows for a stage and the next."""
        return self._trial[stage : stage + 2] if self.plan.keeps_trial else self._trial[[stage & 1, ~stage & 1]]

    def states(self, trajectory: Trajectory, given: at.Given) -> Iterator[np.ndarray]:
        """The rows of states 0 to N, a traceful at a time. The final cost is left out."""
        self.turn += 1
        self._start(self._current[0])
        length = len(self.work.trace) - 1
        yield self._current[:1]
        for start in range(0, self.steps - 1, length):
            stop = min(start + length, self.steps - 1)
            self._roll(trajectory, given, start, stop, True, new_tallies())
            yield self.work.trace[1 : 1 + stop - start]

    def has_traced(self, trajectory: Trajectory) -> bool:
        return trajectory is self._traced or trajectory is self._tried

    def release(self) -> None:
        """Free the storage now, although a factorisation may still refer to this machine."""
        del self.work, self._states, self._carries, self._trial, self._native

    def _start(self, row: np.ndarray) -> None:
        row[:] = 0.0
        row[at.SIZE] = len(self._x0)
        row[at.STATE : at.STATE + len(self._x0)] = self._x0

    def _holds(self, trajectory: Trajectory) -> bool:
        """Whether the trace has this trajectory's states, or can have them by a swap."""
        if trajectory is self._tried:
            trace, self.work = self.work.trace, self.work._replace(trace=self._trial)
            self._trial, self._traced, self._tried = trace, trajectory, self._traced
        return trajectory is self._traced

    def _roll(self, trajectory: Trajectory, given: at.Given, start: int, stop: int, keep: bool, tallies: Any) -> None:
        rows = self.work.trace if keep else self._current
        if keep:
            rows[0], self._trace_start, self._traced = self._current[start & 1], start, None
        first = start if keep else 0
        stage, status = self._sweep(at.ROLL, trajectory, given, at.NEWTON, start, stop, tallies, rows, first, keep)
        if status != at.DONE:
            raise failure(
                self.work, given, status, stage, rows[stage - start :] if keep else rows[[stage & 1, ~stage & 1]]
            )
        if keep:
            self._current[stop & 1] = rows[stop - start]
            self._traced = trajectory if stop - start == self.steps and not self.use.tangent else None

    def _copy_carry(self, slot: np.ndarray, store: bool) -> None:
        q, used = self.capacity.states, 0
        for part in (*self.work.vectors.block[: at.CARRIED, :q], *(self.work.D[j, : j + 1] for j in range(q))):
            place = slot[used : used + len(part)]
            np.copyto(*((place, part) if store else (part, place)))
            used += len(part)

    def _sweep(
        self,
        kind: int,
        trajectory: Trajectory,
        given: at.Given,
        settings: at.Settings,
        start: int,
        stop: int,
        tallies: np.ndarray,
        rows: np.ndarray | None = None,
        rows_start: int = 0,
        keep: bool = False,
    ) -> tuple[int, int]:
        """Sweep a range in strides. Machine code hands over to Python for any stage that it has no path for."""
        backward = kind in (at.BACKWARD, at.MULTIPLY)
        stride = self._strides[kind != at.ROLL and kind != at.STEER or bool(self._tangent)]
        places = (self._trace_start, self._gains_start, self.plan.keeps_jacobians, rows_start, -1 if keep else 1)
        rows = self._current if rows is None else rows
        self.model.guests = trajectory.guests
        stage, status = start, at.DONE
        while start < stop:
            if status == at.NEEDS_PYTHON:
                low, high = stage, stage + 1
            else:
                low, high = (max(start, stop - stride), stop) if backward else (start, min(stop, start + stride))
            span = at.Span(low, high, *places, self._tangent)
            if self._native is None or status == at.NEEDS_PYTHON:
                with np.errstate(all="ignore"):
                    stage, status = sweep(kind, self.work, given, settings, span, rows, tallies)
            else:
                self.model.failure = None
                stage, status = self._native(kind, self.work, given, settings, span, rows, tallies)
            raise_pending()
            reached = stage + (backward and status != at.DONE)
            self._counts.add(
                kind, high - reached if backward else reached - low, self.plan.keeps_jacobians, self._tangent
            )
            start, stop = (start, reached) if backward else (reached, stop)
            if status not in (at.DONE, at.NEEDS_PYTHON):
                break
            if self.watch is not None:
                self.watch(kind, stage)
        return stage, status
