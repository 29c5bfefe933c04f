"""One problem under the interior-point method: its start, its run and its result. A controller runs it many times."""

import math
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from .. import _kkt as kkt
from .. import _riccati as riccati
from .._analysis import Answer, Outline
from .._common import NumericalError
from .._horizon import TooLittleMemory
from .._model import named
from .._results import ConstrainedModel, Iteration, OutOfTime, Reporter, Result, Status
from .._transcription import (
    CONTROLS,
    STATES,
    Multipliers,
    Transcription,
    adopt_scales,
    by_entries,
    by_groups,
    by_shape,
    in_tables,
    place_multipliers,
    rescale,
    set_scales,
    settle,
    survey,
    tighten,
    violations,
)
from . import barrier
from .endings import STATUSES, message_of, unmet_condition
from .restoration import INFEASIBLE, restore, restores_in_passing, with_loose_states
from .second_order import descend
from .snapping import snaps_to_an_answer
from .snapshot import Snapshot
from .solver import FIRST_MULTIPLIER, Solver

_RESTORATIONS, _RESCALINGS = 20, 2
_MET = 10.0  # times tol: a violation, in the scales, that leaves a restoration nothing to do
_WIDEST_RELAXATION = 0.1  # of the states' bounds, times tol
# The first barrier, relative to one stage's cost; and how far the start is moved inside its bounds.
_COLD_LEVEL, _SHIFTED_LEVEL, _RESULT_LEVEL = 1e-2, 1e-4, 1e-7
_PUSH, _RESULT_PUSH = 0.1, 1e-3
_RETREAT, _RETREATS, _SWAMPED = 1e-2, 20, 1e3
_KEPT_MEASURES = ("scale", "first_scale", "least_scale", "low", "high")
_OWN_ANSWER = 1e-3  # the scaled error below which a warm start is taken for an answer to this very problem
_NO_COST = 0.1  # An answer whose cost is zero has at least this error, as that is relative to the cost.


class WarmStart(NamedTuple):
    """All that a later solve needs to start from an answer."""

    point: np.ndarray
    costates: np.ndarray
    slacks: np.ndarray
    elastics: np.ndarray
    measures: np.ndarray
    cost_scale: float
    first_cost_scale: float
    barrier: float

    def stored(self, transcription: Transcription) -> dict[str, Any] | None:
        """None if a new path has needed another layout since."""
        if self.point.shape != transcription.passes.point.shape:
            return None
        of_limits = {"t": self.slacks["t"], "z": self.slacks["z"], "e": self.elastics["e"]}
        tables = by_entries(transcription.passes.form, len(self.measures), self.point, **of_limits)
        stored = {name: self.measures[name].copy() for name in _KEPT_MEASURES} | {"tables": tables}
        return stored | {
            name: getattr(self, name) for name in ("costates", "cost_scale", "first_cost_scale", "barrier")
        }

    @classmethod
    def restored(cls, transcription: Transcription, stored: dict[str, Any]) -> "WarmStart | None":
        measures, tables = np.zeros(transcription.layout.entries, kkt.ENTRY), stored["tables"]
        if len(stored["scale"]) != len(measures):
            return None
        for name in stored.keys() & _KEPT_MEASURES:
            measures[name] = stored[name]
        measures["inverse_scale"] = 1.0 / measures["scale"]
        point, slacks, elastics = tables if type(tables) is tuple else in_tables(transcription.passes.form, tables)
        scalars = (stored[name] for name in ("cost_scale", "first_cost_scale", "barrier"))
        return cls(point, stored["costates"], slacks, elastics, measures, *scalars)


class Outcome(NamedTuple):
    result: Result
    feasible: bool
    warm_start: WarmStart

    def rank(self) -> tuple[bool, bool, float]:
        """The lower, the better."""
        result = self.result
        return not result.success, not self.feasible, result.cost if self.feasible else result.violation


class Session:
    solver: Solver

    def __init__(self, transcription: Transcription, tol: float) -> None:
        self.transcription, self._tol = transcription, tol

    def start(self, multipliers: Multipliers | None = None, *, at_rest: bool = False) -> None:
        """From the guess; with the multipliers of an earlier answer, close to the limits that it reached.

        If the guess has no states, they follow the dynamics, or `at_rest` stay at x0.
        """
        transcription = self.transcription
        survey(transcription, roll=transcription.guess.states is None and not at_rest)
        passes = transcription.passes
        if getattr(self, "solver", None) is None or self.solver.passes is not passes:
            self.solver = Solver(passes, transcription.layout, self._tol)
        self.solver.restart()
        cost_scale = self.solver.state.first_cost_scale = set_scales(passes, transcription.layout)
        self.solver.state.warm, self._at_rest = multipliers is not None, at_rest
        if multipliers is None:
            self._start_cold(cost_scale)
        else:
            size = passes.iterate.merit.cost_size / transcription.stages
            self._start_warm(min(cost_scale, max(size, 1e-8 * cost_scale)), multipliers)

    def _start_warm(self, cost_scale: float, multipliers: Multipliers) -> None:
        """The answer may be to this very problem. If not, other limits may be the active ones."""
        solver, layout, passes = self.solver, self.transcription.layout, self.transcription.passes
        known, level = by_groups(layout, multipliers), 0.01 * self._tol
        place_multipliers(layout, passes.form, passes.iterate, known)
        solver.begin(cost_scale, level, 1e3 * level, 0.0)
        if passes.run(kkt.DIFFERENTIATE) == riccati.DONE:
            barrier.measure_progress(solver.ipm)
            if solver.state.error <= _OWN_ANSWER or (solver.state.error > _NO_COST and snaps_to_an_answer(solver)):
                return
        place_multipliers(layout, passes.form, passes.iterate, known)
        solver.begin(cost_scale, _RESULT_LEVEL, _RESULT_PUSH, 0.0)
        solver.estimate_multipliers()

    def _start_cold(self, cost_scale: float) -> None:
        solver, passes = self.solver, self.transcription.passes
        merit, guess = passes.iterate.accepted, passes.point.copy()
        for retreat in range(_RETREATS, -1, -1):
            settle(passes)
            cost, violation = merit.cost_size, merit.violation + passes.rows
            try:
                solver.begin(cost_scale, _COLD_LEVEL, _PUSH, 0.0)
                is_dearer = merit.cost_size / _SWAMPED > cost + cost_scale * passes.rows
                if not (retreat and (is_dearer or merit.violation / _SWAMPED > violation)):
                    break
            except NumericalError:
                if not retreat:
                    raise
            # The model ran at the guess, but is quite another a part of the scales away. So those are too large.
            passes.point[:], scales = guess, _RETREAT * solver.measures["scale"]
            adopt_scales(passes, scales, scales)
            passes.clear_slacks()
            cost_scale = solver.state.first_cost_scale = _RETREAT * cost_scale
        # The limits get their multipliers last, since arbitrary ones would spoil the estimate of the others.
        solver.estimate_multipliers()
        solver.begin(cost_scale, _COLD_LEVEL, _PUSH, FIRST_MULTIPLIER)

    def start_afresh(self, at_rest: bool) -> None:
        self._place_guess()
        self.start(at_rest=at_rest)

    def is_cheaper_at_rest(self) -> bool:
        """Whether the guess's rollout costs more than staying at x0 would, as where an unstable plant falls over."""
        passes, costs = self.transcription.passes, []
        if self.transcription.guess.states is not None or self.transcription.layout.implicit:
            return False
        for roll in False, True:
            self._place_guess()
            if (
                settle(passes, bound_push=0.0, roll=roll) or tighten(passes, self.transcription.layout)
            ) != riccati.DONE:
                return False
            costs.append(passes.iterate.merit.cost)
        return bool(costs[0] < costs[1])

    def _place_guess(self) -> None:
        passes = self.transcription.passes
        self.transcription.source.passive[:] = passes.work.passive
        self.transcription.restart()

    def go_back_to(self, warm_start: WarmStart) -> None:
        passes, iterate = self.transcription.passes, self.solver.iterate
        passes.point[:], iterate.costates[:], iterate.slacks[:], iterate.elastics[:], iterate.measures[:] = warm_start[
            :5
        ]
        self.solver.state.first_cost_scale = warm_start.first_cost_scale

    def start_again(self, warm_start: WarmStart, moved: bool) -> None:
        """From that answer, which is the point. If the problem has `moved`, other limits may be the active ones."""
        solver = self.solver
        solver.restart()
        solver.state.warm, measures = True, solver.measures
        measures["first_low"], measures["first_high"] = measures["low"], measures["high"]
        if moved:
            solver.begin(
                warm_start.cost_scale,
                max(_SHIFTED_LEVEL, min(_COLD_LEVEL, warm_start.barrier / warm_start.cost_scale)),
                _PUSH,
                0.0,
            )
        else:
            solver.state.cost_scale, solver.iterate.system.barrier = warm_start.cost_scale, warm_start.barrier
            solver.take_up(None)

    def run(self, most: int, deadline: float, reporter: Reporter | None) -> Status:
        solver, passes = self.solver, self.transcription.passes

        def report(number: int) -> bool:
            assert reporter is not None
            u = self.transcription.layout.take(passes.point, CONTROLS, 0, self.transcription.stages - 1)
            return reporter.report(_iteration(number, solver.history[number]), u)

        solver.report = report if reporter is not None and reporter.is_wanted else None
        solver.deadline, passes.runner.watch = deadline, solver.check_time
        try:
            return STATUSES.get(self._solve(most), Status.STALLED)
        except OutOfTime:
            return Status.TIME_LIMIT
        except KeyboardInterrupt:
            return Status.INTERRUPTED
        except NumericalError:  # The model fails at a point that had to be moved inside its bounds.
            if not solver.history:
                raise
            return Status.STALLED
        except TooLittleMemory:
            if len(solver.history) <= 1:
                raise
            passes.planner.elastic = True  # New paths have used up the budget, but the point must still be read.
            passes.allocate()
            return Status.STALLED
        finally:
            passes.runner.watch = solver.report = None

    def _solve(self, most: int) -> int:
        """On the way to a lower cost, the iterates may pass into a place that leaves no way out. So before a cold solve
        gives up as infeasible, it seeks a feasible point from the guess first."""
        solver, status = self.solver, self._iterate(most)
        if status != INFEASIBLE or solver.state.warm:
            return status
        first, history, violation = Snapshot(solver), solver.history, solver.state.largest_violation
        try:
            self.start_afresh(self._at_rest)
        finally:
            solver.history, solver.state.iteration = history, len(history)
        solver.dead_ends = 1
        status = solver.passes.run(kkt.DIFFERENTIATE) or restore(solver, most, 4)
        if status == barrier.RESTORED:
            return self._iterate(most)
        if (
            status != INFEASIBLE or solver.state.largest_violation > 1.01 * violation
        ):  # Else this one is nearer the guess.
            first.copy_back()
        solver.was_restoring = True
        return INFEASIBLE

    def _iterate(self, most: int) -> int:
        solver, rescalings = self.solver, 0
        for attempt in range(1, _RESTORATIONS):
            status = descend(solver, most, restores_in_passing)
            if status == barrier.RUNAWAY and solver.iterate.accepted.cost > solver.history[0][0]:
                return barrier.BLOCKED  # The plant has run away, and not the cost's fall.
            if status != barrier.BLOCKED:
                return status
            if barrier.relative_violation(solver.ipm) > _MET * (self._tol + solver.state.noise):
                status = restore(solver, most, attempt)
                if status == barrier.RESTORED:
                    continue
                if status != barrier.BLOCKED:
                    return status
            if (rescalings := rescalings + 1) > _RESCALINGS:  # That does not help against rounding or a kink.
                break
            self._rescale(frugal=rescalings == 1)
        return barrier.BLOCKED

    def _rescale(self, frugal: bool) -> None:
        """The verdict says no where the scales see nothing wrong, or allow no step. The point becomes a new guess."""
        solver, transcription = self.solver, self.transcription
        passes, state = solver.passes, solver.state
        passes.iterate.costates.fill(0.0)
        state.delta_factor, state.last_shift, solver.was_restoring = 1.0, 0.0, False
        settle(passes)
        state.first_cost_scale = rescale(passes, transcription.layout, frugal)
        # The limits may leave no point inside, by less than the tolerance.
        solver.iterate.system.bound_relaxation = _WIDEST_RELAXATION * self._tol
        self._start_cold(state.first_cost_scale)

    def result(self, status: Status) -> Result:
        return self.outcome(status).result

    def outcome(self, status: Status, *, goes_on: bool = False) -> Outcome:
        """The best feasible point if there was one. A session that `goes_on` gives a copy, and of its latest."""
        transcription, solver = self.transcription, self.solver
        state, passes, layout = solver.state, transcription.passes, transcription.layout
        cut_short = goes_on and status in (Status.MAX_ITERATIONS, Status.TIME_LIMIT) and not solver.was_restoring
        problem = transcription.problem
        outline = Outline(problem.state_names, problem.control_names, free=tuple(transcription.parameters.free))
        unmet = unmet_condition(transcription, solver, outline) if status == Status.STALLED else ""
        if status == Status.CONVERGED or (cut_short and not state.stale):
            feasible = bool(state.seems_feasible)
            cost, violation = (
                float(solver.iterate.accepted.cost + solver.iterate.accepted.soft_cost),
                float(state.largest_violation),
            )
            if cut_short and any(layout.room):
                cost, violation = self._choose_point(False, False)
        else:
            feasible = state.has_best and status != Status.INFEASIBLE
            cost, violation = self._choose_point(feasible, status == Status.INFEASIBLE)
            feasible = feasible and solver.is_feasible()
        parameters = transcription.parameters.fixed
        if layout.free:
            values = parameters | named(transcription.parameters.shapes(), passes.point[0, : layout.free])
            parameters = {name: values[name] for name in transcription.parameters.names}
        outline = replace(outline, parameters=parameters, violation=violation)
        flags = {"confined": status != Status.INFEASIBLE, "settled": status == Status.CONVERGED}
        answer = Answer.of(transcription, float(state.cost_scale), self._tol, outline, goes_on, **flags)
        history = [_iteration(number, row) for number, row in enumerate(solver.history)]
        history = history or [Iteration(0, cost, math.nan, 0.0, 0.0, violation=violation)]
        message = message_of(status, transcription, solver, outline, feasible, unmet)
        details = ConstrainedModel(answer)
        result = Result(answer.u(), cost, status, message, history, "interior", passes.stats(), details)
        elastics = passes.iterate.elastics.copy() if goes_on else passes.iterate.elastics
        arrays = answer.point, answer.costates, answer.slacks, elastics, solver.measures.copy()
        warm_start = WarmStart(*arrays, answer.cost_scale, state.first_cost_scale, solver.iterate.system.barrier)
        return Outcome(result, feasible, warm_start)

    def _choose_point(self, best: bool, loose: bool) -> tuple[float, float]:
        """Evaluate the point that a solve ends with, when that is not its last. Gives its cost and violation."""
        passes, layout = self.transcription.passes, self.transcription.layout
        system, merit = self.solver.iterate.system, self.solver.iterate.merit
        form, iterate = passes.form, passes.iterate
        if best:
            passes.point[:, : iterate.best.shape[1]] = iterate.best
        passes.reform(with_loose_states(form, layout.groups[STATES]) if loose else form)
        iterate.options.feedback, system.hessian_weight, system.primal_weight = False, 1.0, 1.0
        try:
            if (settle(passes) or tighten(passes, layout)) != riccati.DONE:
                raise NumericalError("the model cannot be run at the point where the solve ended")
        finally:
            passes.reform(form)
        violation = max((float(broken.max()) for _, _, broken in violations(form, passes.point)), default=0.0)
        for shape, rows in by_shape(form):
            first = shape["q"] + shape["p"]
            violation = max(
                violation, float(np.abs(passes.point[rows, first : first + shape["following"]]).max(initial=0.0))
            )
        return float(merit.cost + merit.cost_error + merit.soft_cost), violation


def _iteration(number: int, row: list[float]) -> Iteration:
    return Iteration(number, *row[:4], violation=row[4], barrier=row[5])
