"""The solution of (H + Λ) t = b, refined where the recursion alone loses digits."""

from typing import Any

import numpy as np

from .. import _riccati as riccati
from .._common import largest
from .failures import singular
from .machine import Trajectory
from .passes import Factors, Horizon
from .plan import STEP

_SAFE_GROWTH = 100.0
_REFINEMENTS = 30


def solve_exactly(
    horizon: Horizon,
    trajectory: Trajectory,
    settings: riccati.Settings,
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
    usual_growth = _SAFE_GROWTH * max(len(direction) ** 0.5, tally.negative)
    if tally.flat or (tally.negative and tally.growth > usual_growth):
        _refine(horizon, trajectory, settings, arrays, direction, gradient, tally)
        horizon.gradient(trajectory, gradient)
    return not (tally.negative or tally.flat)


def _factor(horizon: Horizon, trajectory: Trajectory, settings: riccati.Settings, **arrays: np.ndarray) -> Factors:
    factors = horizon.factor(trajectory, settings, STEP, **arrays)
    if factors.status == riccati.SINGULAR:
        raise singular(factors.stage)
    return factors


def _refine(
    horizon: Horizon,
    trajectory: Trajectory,
    settings: riccati.Settings,
    arrays: dict[str, np.ndarray],
    direction: np.ndarray,
    residual: np.ndarray,
    tally: Any,
) -> None:
    """Iterative refinement. The residual borrows the gradient's array, so that a budget holds."""
    previous = float("inf")
    for _ in range(_REFINEMENTS):
        check = horizon.product(trajectory, direction, settings.but(residual=True), out=residual, **arrays)
        factors = _factor(horizon, trajectory, settings, **{**arrays, "rhs": residual})
        correction = factors.substitute(direction, accumulate=True)
        del factors
        size = largest(direction)
        if correction <= 1e-11 * size or not correction < 0.5 * previous:
            break
        previous = correction
    # Corrections stall at rounding times the condition number. Those from poor factors prove nothing by themselves.
    sound_factors = not tally.flat and tally.growth * riccati.EPSILON < 1e-4
    if not (correction <= 1e-3 * size and (sound_factors or check.largest <= 1e-10 * check.term_size)):
        raise singular(tally.smallest_stage, "is so nearly singular that refinement fails")
