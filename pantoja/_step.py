"""The exact Newton step."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from checkpoint import Schedule

from ._arguments import Controls, largest
from ._failures import singular
from ._horizon import Factors, Horizon, open_horizon
from ._machine import Trajectory
from ._plan import PRODUCT, STEP, Planner
from ._problem import Problem
from ._stats import Stats
from ._sweeps import layout as at

_SAFE_GROWTH = 100.0
_REFINEMENTS = 30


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
    definite = solve_exactly(horizon, trajectory, at.Settings(shift=number), arrays, direction, gradient)
    return Step(controls.restore(direction), controls.restore(gradient), trajectory.cost, definite, horizon.stats())


def solve_exactly(
    horizon: Horizon,
    trajectory: Trajectory,
    settings: at.Settings,
    arrays: dict[str, np.ndarray],
    direction: np.ndarray,
    gradient: np.ndarray,
) -> bool:
    """Fill in the direction and the gradient, and say whether H + Λ is positive definite."""
    factors = _factor(horizon, trajectory, settings, gradient=gradient, **arrays)
    factors.substitute(direction)
    tally = factors.tally
    del factors
    # With positive pivots this is Cholesky's method, which is stable. Otherwise nothing pivots across stages.
    # Growth multiplies one stage's rounding. All stages add up to √N times that anyway, and with K negative pivots,
    # one that is K times too small comes by chance.
    usual_growth = _SAFE_GROWTH * max(len(direction) ** 0.5, tally["negative"])
    if tally["flat"] or (tally["negative"] and tally["growth"] > usual_growth):
        _refine(horizon, trajectory, settings, arrays, direction, gradient, tally)
        horizon.gradient(trajectory, gradient)
    return not (tally["negative"] or tally["flat"])


def _factor(horizon: Horizon, trajectory: Trajectory, settings: at.Settings, **arrays: np.ndarray) -> Factors:
    factors = horizon.factor(trajectory, settings, STEP, **arrays)
    if factors.status == at.SINGULAR:
        raise singular(factors.stage)
    return factors


def _refine(
    horizon: Horizon,
    trajectory: Trajectory,
    settings: at.Settings,
    arrays: dict[str, np.ndarray],
    direction: np.ndarray,
    residual: np.ndarray,
    tally: Any,
) -> None:
    """Iterative refinement. The residual borrows the gradient's array, so that a budget holds."""
    previous = float("inf")
    for _ in range(_REFINEMENTS):
        check = horizon.product(trajectory, direction, settings._replace(residual=True), out=residual, **arrays)
        factors = _factor(horizon, trajectory, settings, **{**arrays, "rhs": residual})
        correction = factors.substitute(direction, accumulate=True)
        del factors
        size = largest(direction)
        if correction <= 1e-11 * size or not correction < 0.5 * previous:
            break
        previous = correction
    # Corrections stall at rounding times the condition number. Those from poor factors prove nothing by themselves.
    sound_factors = not tally["flat"] and tally["growth"] * at.EPSILON < 1e-4
    if not (correction <= 1e-3 * size and (sound_factors or check["largest"] <= 1e-10 * check["term_size"])):
        raise singular(int(tally["smallest_stage"]), "is so nearly singular that refinement fails")
