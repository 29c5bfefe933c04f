"""One problem under the interior-point method: its start, its run and its result. A controller runs it many times."""

import math
from typing import Any, NamedTuple

import numpy as np

from .. import _barrier as barrier
from .. import _sweeps as sweeps
from .._answers import Answer, Outline
from .._common import NumericalError
from .._horizon import TooLittleMemory
from .._model import Model, named
from .._results import ConstrainedModel, Iteration, OutOfTime, Reporter, Result, Status
from .._transcription import (
    CONTROLS,
    STATES,
    Multipliers,
    Opened,
    breaches,
    by_groups,
    by_shape,
    place_multipliers,
    set_scales,
    settle,
    survey,
    tighten,
)
from .doubts import descend
from .endings import STATUSES, message_of
from .restoration import restore, restores_in_passing, with_loose_states
from .solver import LEAST_UNIT, PULL, Solver

_RESTORATIONS = 20
# The first barrier, relative to one stage's cost; and how far the start is moved inside its bounds.
_COLD_LEVEL, _SHIFTED_LEVEL, _RESULT_LEVEL = 1e-2, 1e-4, 1e-7
_PUSHES, _RESULT_PUSH = (0.1, 1e-3, 1e-7), 1e-3


class Plan(NamedTuple):
    """All that a later solve needs to start from an answer."""

    point: np.ndarray
    costates: np.ndarray
    slacks: np.ndarray
    elastics: np.ndarray
    sizes: np.ndarray
    least: np.ndarray
    unit: float
    least_unit: float
    barrier: float
    is_sharp: bool


class Outcome(NamedTuple):
    result: Result
    feasible: bool
    plan: Plan

    def rank(self) -> tuple[bool, bool, float]:
        """The lower, the better."""
        result = self.result
        return not result.success, not self.feasible, result.cost if self.feasible else result.violation


class Session:
    solver: Solver

    def __init__(self, opened: Opened, tol: float) -> None:
        self.opened, self._tol = opened, tol

    def start(self, multipliers: Multipliers | None = None, *, at_rest: bool = False) -> None:
        """From the guess; with the multipliers of an earlier answer, close to the limits that it reached.

        If the guess has no states, they follow the dynamics, or `at_rest` stay at x0.
        """
        opened = self.opened
        survey(opened, roll=opened.guess.states is None and not at_rest)
        unit, passes = set_scales(opened, self._tol), opened.passes
        if getattr(self, "solver", None) is None or self.solver.passes is not passes:
            self.solver = Solver(passes, opened.layout, self._tol)
        self.solver.restart()
        self.solver.is_sharp = False
        self.solver.memory["least_unit"] = LEAST_UNIT * unit * opened.stages
        self.solver.memory["warm"] = multipliers is not None
        if multipliers is None:
            self._start_cold(unit)
            return
        place_multipliers(opened.layout, passes.form, passes.iterate, by_groups(opened.layout, multipliers))
        size = passes.iterate.dials["cost_size"][0] / opened.stages
        self.solver.begin(min(unit, max(size, 1e-8 * unit)), _RESULT_LEVEL, _RESULT_PUSH, 0.0)
        self.solver.estimate_multipliers()

    def _start_cold(self, unit: float) -> None:
        solver, passes = self.solver, self.opened.passes
        for push in _PUSHES:
            passes.clear_slacks()
            try:
                solver.begin(unit, _COLD_LEVEL, push, 0.0)
                break
            except NumericalError:  # The model ran at the guess, which is still the point, but not so far from it.
                if push == _PUSHES[-1]:
                    raise
        # The limits get their multipliers last, since arbitrary ones would spoil the estimate of the others.
        solver.estimate_multipliers()
        solver.begin(unit, _COLD_LEVEL, push, PULL)

    def start_afresh(self, at_rest: bool) -> None:
        self._place_guess()
        self.start(at_rest=at_rest)

    def is_cheaper_at_rest(self) -> bool:
        """Whether the guess's rollout costs more than staying at x0 would, as where an unstable plant falls over."""
        passes, costs = self.opened.passes, []
        if self.opened.guess.states is not None or self.opened.layout.implicit:
            return False
        for roll in False, True:
            self._place_guess()
            if (settle(passes, push=0.0, roll=roll) or tighten(passes, self.opened.layout)) != sweeps.DONE:
                return False
            costs.append(passes.dials["cost"])
        return bool(costs[0] < costs[1])

    def _place_guess(self) -> None:
        """That moves the states' limits by a hair, so earlier results keep their own."""
        passes = self.opened.passes
        self.opened.source.passive[:] = passes.work.passive
        passes.reform(passes.form._replace(sides=passes.form.sides.copy()))
        self.opened.restart()

    def go_back_to(self, plan: Plan) -> None:
        passes, measures = self.opened.passes, self.solver.measures
        passes.point[:], passes.iterate.costates[:], passes.iterate.slacks[:], passes.iterate.elastics[:] = plan[:4]
        measures["size"], measures["per_size"], measures["least"] = plan.sizes, 1.0 / plan.sizes, plan.least
        self.solver.memory["least_unit"], self.solver.is_sharp = plan.least_unit, plan.is_sharp

    def start_again(self, plan: Plan, moved: bool) -> None:
        """From that answer, which is the point. If the problem has `moved`, other limits may be the active ones."""
        solver = self.solver
        solver.restart()
        solver.memory["warm"] = 1
        if moved:
            solver.begin(plan.unit, max(_SHIFTED_LEVEL, min(_COLD_LEVEL, plan.barrier / plan.unit)), _PUSHES[0], 0.0)
        else:
            solver.memory["unit"], solver.dials["barrier"] = plan.unit, plan.barrier
            solver.take_up(None)

    def run(self, most: int, deadline: float, reporter: Reporter | None) -> Status:
        solver, passes = self.solver, self.opened.passes

        def report(number: int) -> bool:
            assert reporter is not None
            u = self.opened.layout.take(passes.point, CONTROLS, 0, self.opened.stages - 1)
            return reporter.report(_iteration(number, solver.history[number]), u)

        solver.report = report if reporter is not None and reporter.is_wanted else None
        solver.deadline, passes.watch = deadline, solver.check_time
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
            passes.watch = solver.report = None

    def _iterate(self, most: int) -> int:
        solver, idle = self.solver, 0
        for attempt in range(1, _RESTORATIONS):
            status = descend(solver, most, restores_in_passing)
            if status == barrier.RUNAWAY and solver.memory["cost"] > solver.history[0][0]:
                return barrier.BLOCKED  # The plant has run away, and not the cost's fall.
            # Starting afresh from a feasible point helps once or twice, but not where rounding or a kink is in the way.
            idle += bool(solver.memory["feasible"])
            if status != barrier.BLOCKED or idle > 2:
                return status
            status = restore(solver, most, attempt)
            if status != barrier.RESTORED:
                return status
        return barrier.BLOCKED

    def snapshot(self) -> dict[str, Any]:
        """The inputs as they were last given, and the tapes, which are the model as it was frozen."""
        opened, passes = self.opened, self.opened.passes
        inputs = opened.source.x0, opened.source.data, opened.parameters.fixed, passes.work.passive, opened.data
        return {"inputs": inputs, "limits": passes.form.sides["limit"], "tapes": opened.model.tapes({})}

    def take_snapshot(self, snapshot: dict[str, Any]) -> None:
        opened, passes, old, source = self.opened, self.opened.passes, self.opened.model, self.opened.source
        source.x0, source.data, opened.parameters.fixed, passes.work.passive[:], opened.data[:] = snapshot["inputs"]
        passes.form.sides["limit"] = snapshot["limits"]
        passes.model = Model(old.source, False, (old.stages, old.controls), old.native, old.kernels, True)
        passes.model.restore(snapshot["tapes"])
        passes.allocate()

    def result(self, status: Status) -> Result:
        return self.outcome(status).result

    def outcome(self, status: Status, *, goes_on: bool = False) -> Outcome:
        """The best feasible point if there was one. A session that `goes_on` gives a copy, and of its latest."""
        opened, solver = self.opened, self.solver
        memory, passes, layout = solver.memory, opened.passes, opened.layout
        cut_short = goes_on and status in (Status.MAX_ITERATIONS, Status.TIME_LIMIT) and not solver.was_restoring
        if status == Status.CONVERGED or (cut_short and not memory["stale"]):
            feasible = bool(memory["feasible"])
            cost, violation = float(memory["cost"] + memory["charges"]), float(memory["breach"])
            if cut_short and any(layout.room):
                cost, violation = self._choose_point(False, False)
        else:
            feasible = bool(memory["has_best"]) and status != Status.INFEASIBLE
            cost, violation = self._choose_point(feasible, status == Status.INFEASIBLE)
        parameters = opened.parameters.fixed
        if layout.free:
            values = parameters | named(opened.parameters.shapes(), passes.point[0, : layout.free])
            parameters = {name: values[name] for name in opened.parameters.names}
        problem = opened.problem
        outline = Outline(
            problem.state_names, problem.control_names, parameters, tuple(opened.parameters.free), violation
        )
        flags = {"confined": status != Status.INFEASIBLE, "settled": status == Status.CONVERGED}
        answer = Answer.of(opened, float(memory["unit"]), self._tol, outline, goes_on, **flags)
        history = [_iteration(number, row) for number, row in enumerate(solver.history)]
        history = history or [Iteration(0, cost, math.nan, 0.0, 0.0, violation=violation)]
        message = message_of(status, opened, solver, outline, feasible)
        details = ConstrainedModel(answer)
        result = Result(answer.u(), cost, status, message, history, "interior", passes.stats(), details)
        elastics = passes.iterate.elastics.copy() if goes_on else passes.iterate.elastics
        arrays = answer.point, answer.costates, answer.slacks, elastics, answer.sizes, answer.least
        plan = Plan(*arrays, answer.unit, memory["least_unit"], solver.dials["barrier"], solver.is_sharp)
        return Outcome(result, feasible, plan)

    def _choose_point(self, best: bool, loose: bool) -> tuple[float, float]:
        """Evaluate the point that a solve ends with, when that is not its last. Gives its cost and violation."""
        passes, layout, dials = self.opened.passes, self.opened.layout, self.solver.dials
        form, iterate = passes.form, passes.iterate
        if best:
            passes.point[:, : iterate.best.shape[1]] = iterate.best
        passes.reform(with_loose_states(form, layout.groups[STATES]) if loose else form)
        dials["steer"], dials["curvature"], dials["primal"] = 0, 1.0, 1.0
        try:
            if (settle(passes) or tighten(passes, layout)) != sweeps.DONE:
                raise NumericalError("the model cannot be run at the point where the solve ended")
        finally:
            passes.reform(form)
        violation = max((float(broken.max()) for _, _, broken in breaches(form, passes.point)), default=0.0)
        for shape, rows in by_shape(form):
            first = shape["q"] + shape["p"]
            violation = max(
                violation, float(np.abs(passes.point[rows, first : first + shape["following"]]).max(initial=0.0))
            )
        return float(dials["cost"] + dials["cost_error"] + dials["charges"]), violation


def _iteration(number: int, row: list[float]) -> Iteration:
    return Iteration(number, *row[:4], violation=row[4], barrier=row[5])
