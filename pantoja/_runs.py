"""One call of `solve`: a run of either method, or the default's runs of both, whose iterations count as one."""

import time
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from adtape import DomainError, TapeError

from . import _riccati as riccati
from ._common import Controls, NumericalError
from ._crosscheck import check_point, check_rollout
from ._descent import Auto, Descent, Method
from ._horizon import Horizon, Planner, TooLittleMemory, Trajectory, open_horizon
from ._ipm import RelaxingSession
from ._model import Problem, has_hinges
from ._options import Stopping
from ._results import ENDINGS, Iteration, Reporter, Result, SolvedModel, Status
from ._transcription import Guess, Multipliers, Transcription

# Single shooting crawls on a kink, and along a singular arc or an unstable plant between bounds.
_ON_HINGES, _ON_KINKS, _BETWEEN_BOUNDS = 20, 50, 150  # iterations
_EXCURSION, _STRAIGHT = 200, 100  # the most that the interior-point method then gets, and from the start
_STOPPED = Status.TIME_LIMIT, Status.INTERRUPTED, Status.CALLBACK


class Runs:
    def __init__(
        self, problem: Problem, limits: Stopping, deadline: float, verbose: bool, storage: tuple[Any, Any], engine: str
    ) -> None:
        self._problem, self._limits, self._deadline, self._verbose = problem, limits, deadline, verbose
        self._storage, self._engine, self._began = storage, engine, time.monotonic()
        self._earlier: list[Iteration] = []  # the steps of runs that are over

    def default(self, u0: Any) -> Result:
        """Single shooting; and for hinges, or where that cannot start or finish, the interior-point method."""
        most = self._limits.max_iterations
        try:
            first = self.descent(u0, Auto(), "auto", partial(_is_crawling, 0) if most > 1 else lambda *_: False)
        except (NumericalError, DomainError) as error:
            return self._without_a_rollout(u0, error)
        while first.status in (Status.STALLED, Status.MAX_ITERATIONS) and first.iterations + 1 < most:
            self._earlier, is_straight = first.history, not first.iterations
            second = self._second_opinion(
                first, min(most - first.iterations - 1, _STRAIGHT if is_straight else _EXCURSION)
            )
            if second is not None:
                size = max(abs(first.cost), 1e-3 * abs(first.history[0].cost))
                size = size or 1e-3 * max(abs(entry.cost) for entry in second.history)
                if second.success and second.cost <= first.cost + 100 * self._limits.tol * size:
                    return second
                if is_straight and (second.status in _STOPPED or second.iterations + 1 >= most):
                    first = min(first, self._rolled_out(second.u) or first, key=lambda result: result.cost)
                self._earlier = [*second.history, replace(first.history[-1], iteration=len(second.history))]
                if second.status in _STOPPED:
                    return replace(first, status=second.status, message=ENDINGS[second.status], history=self._earlier)
            if first.status == Status.STALLED:
                return replace(first, history=self._earlier)
            if not is_straight or second is None:
                return self.descent(first.u, Auto(), "auto")
            # Where the start is too poor for the other method, a few steps of single shooting often mend it.
            first = self.descent(first.u, Auto(), "auto", partial(_is_crawling, _ON_HINGES))
        return first

    def _without_a_rollout(self, u0: Any, error: Exception) -> Result:
        """The rollout may overflow, or start on a bound at the edge of the model's domain."""
        if isinstance(error, NumericalError | OverflowError) or self._problem.bounds is not None:
            try:
                result = self.interior(Guess(Controls("u0", u0)))
            except (NumericalError, DomainError):
                raise error from None
            cut_short = result.status in _STOPPED or result.iterations == self._limits.max_iterations < _EXCURSION
            if np.isfinite(result.cost) and (result.success or cut_short):
                return result
        raise error

    def _rolled_out(self, u: Any) -> Result | None:
        try:
            return self.descent(u, Auto(), "auto", lambda *_: True)
        except (NumericalError, DomainError):  # Without their states, the controls of an unstable plant may overflow.
            return None

    def _second_opinion(self, first: Result, most: int) -> Result | None:
        try:
            return self.interior(Guess(Controls("u0", first.u)), most=most, within_budget=True)
        except (NumericalError, DomainError, TapeError, TooLittleMemory):  # The first result is still to be had.
            return None

    def descent(
        self, u0: Any, rule: Method, name: str, gives_up: Callable[[Horizon, int], bool] = lambda *_: False
    ) -> Result:
        problem, tol = self._problem, self._limits.tol
        controls, planner = Controls("u0", u0), Planner.from_arguments(*self._storage)
        bounds = controls.bounds(problem.bounds)
        start = Trajectory(controls.values.copy() if bounds is None else np.clip(controls.values, *bounds, order="C"))
        controls.forget_values()
        kernels = riccati.SECOND, riccati.CHECK
        horizon = open_horizon(problem, controls, planner, self._engine, rule.uses, kernels, bounds)
        horizon.cost(start)
        run = Descent(horizon, rule, start, tol, self._deadline, self._reporter(controls, False))
        del start
        status, message = run.until(self._limits.max_iterations, self._done, lambda count: gives_up(horizon, count))
        if status != Status.INTERRUPTED:
            check_rollout(horizon, run.best, self._began)
        solved = SolvedModel.of(horizon, run.best, controls, tol, problem)
        u = controls.restore(run.best.u)
        return Result(u, run.best.cost, status, message, self._joined(run.history), name, horizon.stats(), solved)

    def interior(
        self, guess: Guess, multipliers: Multipliers | None = None, most: int | None = None, within_budget: bool = False
    ) -> Result:
        """A problem that single shooting can take keeps its budget whole: `within_budget` counts the iterate too."""
        planner = Planner.from_arguments(*self._storage)
        transcription = Transcription(self._problem, guess, planner, self._engine, spares_iterate=not within_budget)
        session = RelaxingSession(transcription, self._limits.tol)
        session.start(multipliers)
        most = self._limits.max_iterations if most is None else most
        result = session.result(session.run(most, self._deadline, self._reporter(guess.controls, True)))
        if result.status != Status.INTERRUPTED:
            check_point(transcription, self._began)
        return replace(result, history=self._joined(result.history)) if self._earlier else result

    @property
    def _done(self) -> int:
        return max(0, len(self._earlier) - 1)

    def _joined(self, history: list[Iteration]) -> list[Iteration]:
        if not self._earlier:
            return history
        return self._earlier + [replace(entry, iteration=self._done + entry.iteration) for entry in history[1:]]

    def _reporter(self, controls: Controls, interior: bool) -> Reporter:
        return Reporter(controls, self._limits.callback, self._verbose, interior, self._done)


def _is_crawling(on_hinges: int, horizon: Horizon, iterations: int) -> bool:
    if iterations in (on_hinges, _ON_KINKS):
        return has_hinges(horizon.model, horizon.passive.tolist(), anywhere=iterations == _ON_KINKS)
    return iterations == _BETWEEN_BOUNDS and horizon.bounded
