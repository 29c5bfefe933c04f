"""One problem under the interior-point method: its start, its run and its result. A controller runs it many times."""

import math
from typing import Any, NamedTuple

import numpy as np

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
    by_entries,
    by_groups,
    by_shape,
    in_tables,
    place_multipliers,
    set_scales,
    settle,
    survey,
    tighten,
    violations,
)
from . import barrier
from .endings import STATUSES, message_of
from .restoration import restore, restores_in_passing, with_loose_states
from .second_order import descend
from .solver import FIRST_MULTIPLIER, LEAST_COST_SCALE, Solver

_RESTORATIONS = 20
# The first barrier, relative to one stage's cost; and how far the start is moved inside its bounds.
_COLD_LEVEL, _SHIFTED_LEVEL, _RESULT_LEVEL = 1e-2, 1e-4, 1e-7
_PUSHES, _RESULT_PUSH = (0.1, 1e-3, 1e-7), 1e-3
_STORED = ("costates", "scales", "least_scales", "cost_scale", "least_cost_scale", "barrier", "is_sharp")


class WarmStart(NamedTuple):
    """All that a later solve needs to start from an answer."""

    point: np.ndarray
    costates: np.ndarray
    slacks: np.ndarray
    elastics: np.ndarray
    scales: np.ndarray
    least_scales: np.ndarray
    cost_scale: float
    least_cost_scale: float
    barrier: float
    is_sharp: bool

    def stored(self, transcription: Transcription) -> dict[str, Any] | None:
        """None if a new path has needed another layout since."""
        if self.point.shape != transcription.passes.point.shape:
            return None
        of_limits = {"t": self.slacks["t"], "z": self.slacks["z"], "e": self.elastics["e"]}
        tables = by_entries(transcription.passes.form, len(self.scales), self.point, **of_limits)
        return {name: getattr(self, name) for name in _STORED} | {"tables": tables}

    @classmethod
    def restored(cls, transcription: Transcription, stored: dict[str, Any]) -> "WarmStart | None":
        if len(stored["scales"]) != transcription.layout.entries:
            return None
        tables = stored["tables"]
        point, slacks, elastics = tables if type(tables) is tuple else in_tables(transcription.passes.form, tables)
        return cls(point=point, slacks=slacks, elastics=elastics, **{name: stored[name] for name in _STORED})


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
        cost_scale, passes = set_scales(transcription, self._tol), transcription.passes
        if getattr(self, "solver", None) is None or self.solver.passes is not passes:
            self.solver = Solver(passes, transcription.layout, self._tol)
        self.solver.restart()
        self.solver.is_sharp = False
        self.solver.state.least_cost_scale = LEAST_COST_SCALE * cost_scale * transcription.stages
        self.solver.state.warm = multipliers is not None
        if multipliers is None:
            self._start_cold(cost_scale)
            return
        place_multipliers(
            transcription.layout, passes.form, passes.iterate, by_groups(transcription.layout, multipliers)
        )
        size = passes.iterate.merit.cost_size / transcription.stages
        self.solver.begin(min(cost_scale, max(size, 1e-8 * cost_scale)), _RESULT_LEVEL, _RESULT_PUSH, 0.0)
        self.solver.estimate_multipliers()

    def _start_cold(self, cost_scale: float) -> None:
        solver, passes = self.solver, self.transcription.passes
        for bound_push in _PUSHES:
            passes.clear_slacks()
            try:
                solver.begin(cost_scale, _COLD_LEVEL, bound_push, 0.0)
                break
            except NumericalError:  # The model ran at the guess, which is still the point, but not so far from it.
                if bound_push == _PUSHES[-1]:
                    raise
        # The limits get their multipliers last, since arbitrary ones would spoil the estimate of the others.
        solver.estimate_multipliers()
        solver.begin(cost_scale, _COLD_LEVEL, bound_push, FIRST_MULTIPLIER)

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
        """That moves the states' limits by a hair, so earlier results keep their own."""
        passes = self.transcription.passes
        self.transcription.source.passive[:] = passes.work.passive
        passes.reform(passes.form.replace(constraints=passes.form.constraints.copy()))
        self.transcription.restart()

    def go_back_to(self, warm_start: WarmStart) -> None:
        passes, measures = self.transcription.passes, self.solver.measures
        passes.point[:], passes.iterate.costates[:], passes.iterate.slacks[:], passes.iterate.elastics[:] = warm_start[
            :4
        ]
        measures["scale"], measures["inverse_scale"], measures["least_scale"] = (
            warm_start.scales,
            1.0 / warm_start.scales,
            warm_start.least_scales,
        )
        self.solver.state.least_cost_scale, self.solver.is_sharp = warm_start.least_cost_scale, warm_start.is_sharp

    def start_again(self, warm_start: WarmStart, moved: bool) -> None:
        """From that answer, which is the point. If the problem has `moved`, other limits may be the active ones."""
        solver = self.solver
        solver.restart()
        solver.state.warm = True
        if moved:
            solver.begin(
                warm_start.cost_scale,
                max(_SHIFTED_LEVEL, min(_COLD_LEVEL, warm_start.barrier / warm_start.cost_scale)),
                _PUSHES[0],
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
            return STATUSES.get(self._iterate(most), Status.STALLED)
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

    def _iterate(self, most: int) -> int:
        solver, idle = self.solver, 0
        for attempt in range(1, _RESTORATIONS):
            status = descend(solver, most, restores_in_passing)
            if status == barrier.RUNAWAY and solver.state.merit.cost > solver.history[0][0]:
                return barrier.BLOCKED  # The plant has run away, and not the cost's fall.
            # Starting afresh from a feasible point helps once or twice, but not where rounding or a kink is in the way.
            idle += bool(solver.state.feasible)
            if status != barrier.BLOCKED or idle > 2:
                return status
            status = restore(solver, most, attempt)
            if status != barrier.RESTORED:
                return status
        return barrier.BLOCKED

    def result(self, status: Status) -> Result:
        return self.outcome(status).result

    def outcome(self, status: Status, *, goes_on: bool = False) -> Outcome:
        """The best feasible point if there was one. A session that `goes_on` gives a copy, and of its latest."""
        transcription, solver = self.transcription, self.solver
        state, passes, layout = solver.state, transcription.passes, transcription.layout
        cut_short = goes_on and status in (Status.MAX_ITERATIONS, Status.TIME_LIMIT) and not solver.was_restoring
        if status == Status.CONVERGED or (cut_short and not state.stale):
            feasible = bool(state.feasible)
            cost, violation = float(state.merit.cost + state.merit.soft_cost), float(state.largest_violation)
            if cut_short and any(layout.room):
                cost, violation = self._choose_point(False, False)
        else:
            feasible = bool(state.has_best) and status != Status.INFEASIBLE
            cost, violation = self._choose_point(feasible, status == Status.INFEASIBLE)
        parameters = transcription.parameters.fixed
        if layout.free:
            values = parameters | named(transcription.parameters.shapes(), passes.point[0, : layout.free])
            parameters = {name: values[name] for name in transcription.parameters.names}
        problem = transcription.problem
        outline = Outline(
            problem.state_names, problem.control_names, parameters, tuple(transcription.parameters.free), violation
        )
        flags = {"confined": status != Status.INFEASIBLE, "settled": status == Status.CONVERGED}
        answer = Answer.of(transcription, float(state.cost_scale), self._tol, outline, goes_on, **flags)
        history = [_iteration(number, row) for number, row in enumerate(solver.history)]
        history = history or [Iteration(0, cost, math.nan, 0.0, 0.0, violation=violation)]
        message = message_of(status, transcription, solver, outline, feasible)
        details = ConstrainedModel(answer)
        result = Result(answer.u(), cost, status, message, history, "interior", passes.stats(), details)
        elastics = passes.iterate.elastics.copy() if goes_on else passes.iterate.elastics
        arrays = answer.point, answer.costates, answer.slacks, elastics, answer.sizes, answer.least
        warm_start = WarmStart(
            *arrays, answer.cost_scale, state.least_cost_scale, solver.iterate.system.barrier, solver.is_sharp
        )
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
