"""Finds the best controls, by whichever method the problem needs."""

import time
from collections.abc import Callable
from typing import Any

import numpy as np

from adtape import DomainError
from checkpoint import Schedule

from . import _sweeps as at
from ._common import Controls, NumericalError
from ._descent import Descent
from ._horizon import DEFAULT_TOL, Planner, Trajectory, open_horizon
from ._interior import Session
from ._methods import make_method
from ._model import Problem, functions, needs_interior
from ._options import Stopping, guess_from, stopping
from ._results import Progress, Reporter, Result, SolvedModel
from ._transcription import Guess, Multipliers, Opened


def solve(
    problem: Problem,
    u0: Any,
    *,
    states: Any = None,
    method: str = "auto",
    tol: float = DEFAULT_TOL,
    max_iterations: int = 500,
    time_limit: float | None = None,
    callback: Callable[[Progress], Any] | None = None,
    verbose: bool = False,
    memory: int | str | None = None,
    schedule: Schedule | None = None,
    engine: str = "auto",
    options: dict[str, Any] | None = None,
) -> Result:
    """Find controls that minimise the problem's cost, from the start `u0`, whose shape sets the horizon.

    `states` is a guess with N + 1 rows, which need obey neither the dynamics nor any limit. `u0` may be an earlier
    result, for a warm start. `success` means feasible and stationary, each to `tol` times its own size, with no clear
    negative curvature. A solve that ends otherwise returns its best point, with the reason.
    `callback(info)` is called after each step, and stops the solve by returning True. `time_limit` is in seconds.
    `memory` caps the working storage, and `options` holds the method's own settings.
    """
    began = time.monotonic()
    functions(problem)
    rule = make_method(method, options)
    limits = stopping(tol, max_iterations, time_limit, callback)
    call = _Call(problem, limits, began + limits.time_limit, verbose, (memory, schedule), engine)
    needed = needs_interior(problem) or ("a guess of the states" if states is not None else None)
    if method == "interior" or (method == "auto" and (needed or (isinstance(u0, Result) and u0.method == "interior"))):
        return call.interior(*guess_from(problem, "u0", u0, states))
    if needed:
        raise ValueError(f'method {method!r} cannot take {needed}; use method="auto" or "interior"')
    if problem.bounds is not None and not rule.takes_bounds:
        raise ValueError(f'method {method!r} cannot keep to bounds on the controls; use method="auto"')
    if memory is not None and not rule.keeps_budget:
        raise ValueError(f'method {method!r} cannot keep to a memory budget; use method="auto"')
    u0 = u0.u if isinstance(u0, Result) else u0
    if method != "auto":
        return call.descent(u0, rule, method)
    try:
        return call.descent(u0, rule, method)
    except (NumericalError, DomainError) as error:
        # The rollout may overflow, or start on a bound where the model has no derivatives. Given states need neither.
        try:
            return call.interior(Guess(Controls("u0", u0)))
        except (NumericalError, DomainError):
            raise error from None


class _Call:
    def __init__(
        self, problem: Problem, limits: Stopping, deadline: float, verbose: bool, storage: tuple[Any, Any], engine: str
    ) -> None:
        self._problem, self._limits, self._deadline, self._verbose = problem, limits, deadline, verbose
        self._storage, self._engine = storage, engine

    def descent(self, u0: Any, rule: Any, method: str) -> Result:
        problem, (tol, max_iterations, _, callback) = self._problem, self._limits
        controls, planner = Controls("u0", u0), Planner.from_arguments(*self._storage)
        bounds = controls.bounds(problem.bounds)
        start = Trajectory(controls.values.copy() if bounds is None else np.clip(controls.values, *bounds, order="C"))
        controls.forget_values()
        kernels = at.SECOND, at.CHECK
        horizon = open_horizon(problem, controls, planner, self._engine, rule.uses, kernels, bounds, sweeps=100)
        horizon.cost(start)
        run = Descent(horizon, rule, start, tol, self._deadline, Reporter(controls, callback, self._verbose))
        del start
        status, message = run.until(max_iterations)
        solved = SolvedModel(horizon, run.best, controls, tol, problem)
        u = controls.restore(run.best.u)
        return Result(u, run.best.cost, status, message, run.history, method, horizon.stats(), solved)

    def interior(self, guess: Guess, multipliers: Multipliers | None = None) -> Result:
        tol, max_iterations, _, callback = self._limits
        session = Session(Opened(self._problem, guess, Planner.from_arguments(*self._storage), self._engine), tol)
        session.start(multipliers)
        reporter = Reporter(guess.controls, callback, self._verbose, interior=True)
        return session.result(session.run(max_iterations, self._deadline, reporter))
