"""Finds the best controls."""

import math
import numbers
import time
from collections.abc import Callable
from typing import Any

import numpy as np

from checkpoint import Schedule

from . import _sweeps as at
from ._common import Controls, real_number
from ._descent import Descent, Reporter
from ._horizon import DEFAULT_TOL, Planner, Trajectory, open_horizon
from ._methods import make_method
from ._model import Problem, functions
from ._results import Progress, Result, SolvedModel


def solve(
    problem: Problem,
    u0: Any,
    *,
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

    `success` means that a further Newton correction would change no control by more than `tol` times its size, and
    that there is no clear negative curvature. A solve that ends otherwise returns its best point, with the reason.
    `callback(info)` is called after each step, and stops the solve by returning True. `time_limit` is in seconds.
    `memory` caps the working storage, and `options` holds the method's own settings.
    """
    began = time.monotonic()
    functions(problem)
    rule = make_method(method, options)
    tol = real_number("tol", tol, 0.0, strictly=True)
    if not isinstance(max_iterations, numbers.Integral) or isinstance(max_iterations, bool):
        raise TypeError(f"max_iterations must be a whole number, but it is {max_iterations!r}")
    if max_iterations < 0:
        raise ValueError(f"max_iterations must not be negative, but it is {max_iterations}")
    limit = math.inf if time_limit in (None, math.inf) else real_number("time_limit", time_limit, 0.0)
    if callback is not None and not callable(callback):
        raise TypeError(f"callback must be a function, but it is {callback!r}")
    controls, planner = Controls("u0", u0), Planner.from_arguments(memory, schedule)
    bounds = controls.bounds(problem.bounds)
    if bounds is not None and not rule.takes_bounds:
        raise ValueError(f'method {method!r} cannot keep to bounds on the controls; use method="auto"')
    if memory is not None and not rule.keeps_budget:
        raise ValueError(f'method {method!r} cannot keep to a memory budget; use method="auto"')

    start = Trajectory(controls.values.copy() if bounds is None else np.clip(controls.values, *bounds, order="C"))
    controls.forget_values()
    horizon = open_horizon(problem, controls, planner, engine, rule.uses, (at.SECOND, at.CHECK), bounds, sweeps=100)
    horizon.cost(start)
    run = Descent(horizon, rule, start, tol, began + limit, Reporter(controls, callback, verbose))
    del start
    status, message = run.until(max_iterations)
    solved = SolvedModel(horizon, run.best, controls, tol)
    return Result(
        controls.restore(run.best.u), run.best.cost, status, message, run.history, method, horizon.stats(), solved
    )
