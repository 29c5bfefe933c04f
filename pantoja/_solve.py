"""Finds the best controls, by whichever method the problem needs."""

import time
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from checkpoint import Schedule

from ._common import explaining_memory
from ._descent import make_method
from ._horizon import DEFAULT_TOL
from ._model import Problem, needs_interior
from ._options import guess_from, stopping
from ._results import Progress, Result
from ._runs import Runs

if TYPE_CHECKING:
    from ._continuous import ContinuousProblem, Phases

DEFAULT_ACCURACY = 1e-6


def solve(
    problem: "Problem | ContinuousProblem | Phases",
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
    accuracy: float | None = DEFAULT_ACCURACY,
    mesh: Any = None,
) -> Any:
    """Find controls that minimise the problem's cost, from the start `u0`, whose shape sets the horizon.

    `states` is a guess with N + 1 rows, which need obey neither the dynamics nor any limit. `u0` may be an earlier
    result, for a warm start. `success` means feasible and stationary, each to `tol` times its own size, with no clear
    negative curvature. A solve that ends otherwise returns its best point, with the reason.
    `callback(info)` is called after each step, and stops the solve by returning True. `time_limit` is in seconds.
    `memory` caps the working storage, and `options` holds the method's own settings.

    A `Problem` gives a `Result`, and a `ContinuousProblem` or `Phases` a `ContinuousResult`. For those, `u0` and
    `states` are each one vector, or rows spread evenly over the time, with a list of them for phases. The mesh is
    refined until `result.error` is within `accuracy`. `mesh` gives the first, as a number of intervals or as fractions
    of the duration, and `accuracy=None` keeps it. `max_iterations` is for each mesh.
    """
    began = time.monotonic()
    limits = stopping(tol, max_iterations, time_limit, callback)
    if not isinstance(problem, Problem):
        from ._continuous import Settings, solve_continuous  # A discrete solve need not wait for this.

        settings = Settings.checked(accuracy, limits, began, verbose, (memory, schedule), engine, method, options)
        return solve_continuous(problem, u0, states, mesh, settings)
    if mesh is not None or accuracy != DEFAULT_ACCURACY:
        raise ValueError("accuracy and mesh are for a ContinuousProblem; a Problem has its stages, and takes tol")
    rule = make_method(method, options)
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
