"""Finds the best controls, by whichever method the problem needs."""

import time
from collections.abc import Callable
from typing import Any

from checkpoint import Schedule

from ._common import explaining_memory
from ._descent import make_method
from ._horizon import DEFAULT_TOL
from ._model import Problem, needs_interior, require_problem
from ._options import guess_from, stopping
from ._results import Progress, Result
from ._runs import Runs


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
    require_problem(problem)
    rule = make_method(method, options)
    limits = stopping(tol, max_iterations, time_limit, callback)
    runs = Runs(problem, limits, began + limits.time_limit, verbose, (memory, schedule), engine)
    needed = needs_interior(problem) or ("a guess of the states" if states is not None else None)
    if method == "interior" or (method == "auto" and (needed or (isinstance(u0, Result) and u0.method == "interior"))):
        with explaining_memory(u0, problem.x0):
            return runs.interior(*guess_from(problem, "u0", u0, states))
    if needed:
        raise ValueError(f'method {method!r} cannot take {needed}; use method="auto" or "interior"')
    if problem.bounds is not None and not rule.takes_bounds:
        raise ValueError(f'method {method!r} cannot keep to bounds on the controls; use method="auto"')
    if memory is not None and not rule.keeps_budget:
        raise ValueError(f'method {method!r} cannot keep to a memory budget; use method="auto"')
    u0 = u0.u if isinstance(u0, Result) else u0
    with explaining_memory(u0, problem.x0):
        return runs.default(u0) if method == "auto" else runs.descent(u0, rule, method)
