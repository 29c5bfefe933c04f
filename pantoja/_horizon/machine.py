"""The storage of one pass over the horizon, and the machine that carries out a schedule's actions on it."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from .. import _riccati as riccati
from .._model import Guests, Model
from .._riccati import Given, Settings, Tally
from .failures import failure
from .plan import Plan, Use, new_work, shapes, stage_times
from .runner import Runner, follow, stride_for
from .stats import Counts


@dataclass(eq=False)
class Trajectory:
    """Controls, which must not change, and what rolling them out showed."""

    u: np.ndarray
    cost: float = float("nan")
    cost_size: float = float("nan")  # the sum of the sizes of the stages' costs
    guests: Guests = field(default_factory=dict)

    def note_cost(self, tally: Tally) -> None:
        self.cost, self.cost_size = float(tally.cost) + float(tally.cost_error), float(tally.cost_size)


class Machine:
    def __init__(self, model: Model, x0: np.ndarray, passive: np.ndarray, use: Use, plan: Plan, counts: Counts) -> None:
        self.model, self.plan, self.use, self._x0, self._counts = model, plan, use, x0, counts
        self.steps = steps = model.stages + 1
        self.capacity = model.capacity
        self.keeps_jacobians = plan.roomy and use.nested and not use.steers
        self._keeps_trial = plan.roomy and use.steers  # for the sweep that follows, if the trial is accepted
        shape, cost = shapes(model, use), plan.schedule.cost(steps, use.nested)
        self.work = new_work(
            model,
            shape.matrices,
            passive.copy(),
            trace=(cost.trace + 1, shape.row),
            jacobians=(2 + steps * self.keeps_jacobians, shape.jacobian),
            gains=(max(cost.gains, 1), shape.gains),
        )
        q = model.capacity.states
        self.span = riccati.Span(jacobians_kept=self.keeps_jacobians, tangent=shape.row - q if use.tangent else 0)
        self.runner = Runner(model, riccati.SWEEPS, riccati.Sweep(work=self.work, span=self.span))
        self.current = np.zeros((2, shape.row))
        self.snapshots = np.empty((cost.snapshots, shape.state))
        self.state_columns = (
            np.r_[: riccati.STATE + q, shape.row - q * use.tangent : shape.row] if cost.snapshots else None
        )
        self.carries = np.empty((cost.carries, shape.carry))
        self._trial = np.empty_like(self.work.trace) if self._keeps_trial else np.empty((2, shape.row))
        self.has_all_gains = cost.gains == steps
        self._traced: Trajectory | None = None  # whose states fill the trace, if that is the whole horizon
        self._tried: Trajectory | None = None
        self.turn = 0  # counts the passes, each of which overwrites the last one's gains
        times = stage_times(model)
        self._strides = stride_for(times.forward), stride_for(times.reverse)

    def reverse(
        self, trajectory: Trajectory, given: Given, settings: Settings, tally: Tally
    ) -> Iterator[tuple[int, int]]:
        """Follow the schedule. Yields how the backward sweep ended, and then each range that has its gains ready."""
        self.turn += 1
        self.work.vectors.largest_step[:] = self.work.vectors.largest_control[:] = 0.0
        self._start(self.current[0])
        actions = self.plan.schedule.nested if self.use.nested else self.plan.schedule.actions
        return follow(actions(self.steps), _Reversal(self, trajectory, given, settings, tally))

    def substitute(
        self, trajectory: Trajectory, given: Given, settings: Settings, start: int, stop: int, tally: Tally
    ) -> None:
        if start == 0:
            self.work.vectors.tangent[:] = 0.0
        stage, status = self.sweep(riccati.SUBSTITUTE, trajectory, given, settings, start, stop, tally)
        if status != riccati.DONE:
            raise failure(self.work, given, riccati.SINGULAR, stage, self.work.trace)

    def try_out(
        self, kind: int, trial: Trajectory, given: Given, settings: Settings, start: int, stop: int, tally: Tally
    ) -> tuple[int, int]:
        """Roll a trial out, under feedback or not, leaving the trace and the gains as they are."""
        if start == 0:
            self._start(self._trial[0])
            self._tried = None
        self._write_to(self._trial, 0, self._keeps_trial)
        outcome = self.sweep(kind, trial, given, settings, start, stop, tally)
        if outcome == (self.steps, riccati.DONE):
            trial.note_cost(tally)
            self._tried = trial if self._keeps_trial else None
        return outcome

    def trial_rows(self, stage: int) -> np.ndarray:
        """The last trial's rows for a stage and the next."""
        return self._trial[stage : stage + 2] if self._keeps_trial else self._trial[[stage & 1, ~stage & 1]]

    def states(self, trajectory: Trajectory, given: Given) -> Iterator[np.ndarray]:
        """The rows of states 0 to N, a traceful at a time. The final cost is left out."""
        self.turn += 1
        self._start(self.current[0])
        length = len(self.work.trace) - 1
        yield self.current[:1]
        for start in range(0, self.steps - 1, length):
            stop = min(start + length, self.steps - 1)
            self.roll(trajectory, given, start, stop, True, Tally())
            yield self.work.trace[1 : 1 + stop - start]

    def has_traced(self, trajectory: Trajectory) -> bool:
        return trajectory is self._traced or trajectory is self._tried

    def release(self) -> None:
        """Free the storage now, although a factorisation may still refer to this machine."""
        del self.work, self.snapshots, self.carries, self._trial, self.runner

    def _start(self, row: np.ndarray) -> None:
        row[:] = 0.0
        row[riccati.SIZE] = len(self._x0)
        row[riccati.STATE : riccati.STATE + len(self._x0)] = self._x0

    def holds(self, trajectory: Trajectory) -> bool:
        """Whether the trace has this trajectory's states, or can have them by a swap."""
        if trajectory is self._tried:
            self.work.trace, self._trial = self._trial, self.work.trace
            self._traced, self._tried = trajectory, self._traced
        return trajectory is self._traced

    def roll(self, trajectory: Trajectory, given: Given, start: int, stop: int, keep: bool, tally: Tally) -> None:
        rows = self.work.trace if keep else self.current
        if keep:
            rows[0], self.span.trace_start, self._traced = self.current[start & 1], start, None
        self._write_to(rows, start if keep else 0, keep)
        stage, status = self.sweep(riccati.ROLL, trajectory, given, riccati.NEWTON, start, stop, tally)
        if status != riccati.DONE:
            rows = rows[stage - start :] if keep else rows[[stage & 1, ~stage & 1]]
            raise failure(self.work, given, status, stage, rows)
        if keep:
            self.current[stop & 1] = rows[stop - start]
            self._traced = trajectory if stop - start == self.steps and not self.use.tangent else None

    def _write_to(self, rows: np.ndarray, first: int, keep: bool) -> None:
        self.runner.arguments.rows, self.span.rows_start, self.span.rows_mask = rows, first, -1 if keep else 1

    def sweep(
        self, kind: int, trajectory: Trajectory, given: Given, settings: Settings, start: int, stop: int, tally: Tally
    ) -> tuple[int, int]:
        """Gives the stage that it reached, and why it stopped."""
        arguments, span, backward = self.runner.arguments, self.span, kind in (riccati.BACKWARD, riccati.MULTIPLY)
        stride = self._strides[kind not in (riccati.ROLL, riccati.STEER) or self.use.tangent]
        arguments.given, arguments.settings, arguments.tally = given, settings, tally
        self.model.guests = trajectory.guests
        status = self.runner.sweep(kind, start, stop, backward, stride)
        arguments.given = riccati.ABSENT  # A budget has no room for controls that the caller has dropped.
        done = stop - span.reached - (status != riccati.DONE) if backward else span.reached - start
        self._counts.add(kind, done if start < stop else 0, self.keeps_jacobians, self.use.tangent)
        return span.reached, status


class _Reversal:
    """Algorithm 5.1: a schedule's actions on one trajectory."""

    def __init__(self, machine: Machine, trajectory: Trajectory, given: Given, settings: Settings, tally: Tally):
        self._machine, self._trajectory, self._given, self._settings = machine, trajectory, given, settings
        self._tally, self._costs, self._repeated = tally, Tally(), Tally(worst_pivot=-math.inf)
        self._rolled = self._lowest = 0

    def advance(self, start: int, stop: int, keep: bool) -> None:
        machine, trajectory = self._machine, self._trajectory
        if not (keep and machine.holds(trajectory)):
            machine.roll(
                trajectory, self._given, start, stop, keep, self._costs if stop > self._rolled else self._repeated
            )
            if self._rolled < stop == machine.steps:
                trajectory.note_cost(self._costs)
            self._rolled = max(self._rolled, stop)

    def reverse(self, start: int, stop: int, keep: bool) -> tuple[int, int] | None:
        machine, given = self._machine, self._given
        kind, machine.span.gains_start = (
            riccati.MULTIPLY if machine.use.tangent else riccati.BACKWARD,
            start if keep else -1,
        )
        first = max(start, self._lowest)
        stage, status = machine.sweep(kind, self._trajectory, given, self._settings, first, stop, self._tally)
        if status not in (riccati.DONE, riccati.INDEFINITE, riccati.SINGULAR):
            raise failure(machine.work, given, status, stage, machine.work.trace[stage - machine.span.trace_start :])
        if status != riccati.DONE:  # The gains beyond this stage still give a direction of negative curvature.
            self._lowest = stage
        if self._tally is self._repeated or (start > 0 and status == riccati.DONE):
            return None
        self._tally, self._given = self._repeated, given.replace(gradient=riccati.ABSENT.gradient)
        return stage, status

    def substitute(self, start: int, stop: int) -> tuple[int, int]:
        self._machine.current[stop & 1] = self._machine.work.trace[stop - start]
        return start, stop

    def move_state(self, step: int, slot: int, store: bool) -> None:
        machine = self._machine
        if store:
            machine.snapshots[slot] = machine.current[step & 1, machine.state_columns]
        else:
            machine.current[step & 1, machine.state_columns] = machine.snapshots[slot]

    def move_carry(self, slot: int, store: bool) -> None:
        work, q, used = self._machine.work, self._machine.capacity.states, 0
        for part in (*work.vectors.block[: riccati.CARRIED, :q], *(work.D[j, : j + 1] for j in range(q))):
            place = self._machine.carries[slot, used : used + len(part)]
            np.copyto(*((place, part) if store else (part, place)))
            used += len(part)
