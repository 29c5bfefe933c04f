"""The exact Newton step."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from checkpoint import Schedule

from . import _riccati as riccati
from ._common import Controls
from ._horizon import PRODUCT, STEP, Planner, Stats, Trajectory, open_horizon, solve_exactly
from ._model import Problem


@dataclass(frozen=True, eq=False)
class Step:
    """The solution of (H + Λ) t = b at some controls."""

    direction: Any
    """t, shaped like u."""
    gradient: Any
    """g, shaped like u."""
    cost: float
    positive_definite: bool
    """Whether every pivot of H + Λ is positive beyond rounding. `certify` gives a more careful verdict."""
    stats: Stats


def newton_step(
    problem: Problem,
    u: Any,
    *,
    shift: Any = 0.0,
    rhs: Any = None,
    memory: int | str | None = None,
    schedule: Schedule | None = None,
    engine: str = "auto",
) -> Step:
    """Solve (H + Λ) t = b by Christianson's Algorithm 4.1, where H is the Hessian of the total cost by the controls.

    `u` has shape (N, p) or (N,), or is a list of N arrays. `shift` is Λ: a number, a diagonal shaped like u, or N
    symmetric blocks. `rhs` is b, shaped like u, and by default minus the gradient. H may be indefinite, and the
    problem's bounds are ignored. `memory` caps the working storage, and `schedule` says how to checkpoint.

    Raises SingularError where the recursion meets a pivot block that it cannot solve with.
    """
    controls, planner = Controls("u", u), Planner.from_arguments(memory, schedule)
    number, arrays = controls.shift(shift)
    if rhs is not None:
        arrays["rhs"] = controls.like("rhs", rhs)
    horizon = open_horizon(problem, controls, planner, engine, [STEP, PRODUCT])
    trajectory = Trajectory(controls.values)
    direction, gradient = np.zeros(controls.shape), np.zeros(controls.shape)
    definite = solve_exactly(horizon, trajectory, riccati.NEWTON.but(shift=number), arrays, direction, gradient)
    return Step(controls.restore(direction), controls.restore(gradient), trajectory.cost, definite, horizon.stats())
