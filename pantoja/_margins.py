"""Sweeps that bound H from either side.

Adding to the diagonals of a stage's M and D adds a positive semidefinite matrix to H, and the recursion factors that
sum. With a margin that covers each stage's rounding, the eigenvalues of H lie between the lowered and the raised ones.
"""

from typing import Any

import numpy as np

from ._arguments import Controls, chunks
from ._errors import DerivativeError, NumericalError, show
from ._horizon import Factors, Horizon, open_horizon
from ._machine import Trajectory
from ._plan import BACKWARD_ONLY, Planner, Use
from ._problem import Problem, functions
from ._sweeps import layout as at

ZERO_MULTIPLIER = "a control is at a bound with a zero multiplier, which leaves the question open"


def bound_slack(tol: float) -> float:
    """How near to a bound a control is at it, and how small a multiplier is zero. Rounding sets a floor."""
    return max(tol, 1e-12)


def open_point(problem: Problem, controls: Controls, memory: Any, engine: Any, uses: list[Use]) -> Horizon:
    """The horizon for questions about controls, which must lie within the bounds."""
    functions(problem)
    planner, bounds = Planner.from_arguments(memory, None), controls.bounds(problem.bounds)
    if bounds is not None:
        _require_within(controls, *bounds)
    return open_horizon(problem, controls, planner, engine, uses, (at.SECOND, at.MAGNITUDE), bounds)


def _require_within(controls: Controls, lower: np.ndarray, upper: np.ndarray) -> None:
    u = controls.values
    for rows in chunks(u):
        outside = (u[rows] < lower[rows]) | (u[rows] > upper[rows])
        outside &= np.arange(u.shape[1]) < controls.sizes[rows, None]
        if outside.any():
            i = rows.start + int(outside.any(axis=1).argmax())
            raise ValueError(
                f"u must lie within the bounds, but at stage {i} it is {show(u[i])}, with lower {show(lower[i])} and "
                f"upper {show(upper[i])}; np.clip removes a solver's small overshoot"
            )


class Margins:
    """A sweep that overflows gives None, and leaves its message in `overflow`."""

    def __init__(self, horizon: Horizon, trajectory: Trajectory, tol: float) -> None:
        horizon.model.require(at.MAGNITUDE)
        self.horizon, self.trajectory, self.tol = horizon, trajectory, tol
        self.overflow = ""
        self.kink_stage: int | None = None
        self._rolls_out = False

    @property
    def rounding(self) -> float:
        """One stage's rounding error, relative to the size of its terms."""
        model = self.horizon.model
        return (4 * (max(model.capacity.states, len(self.horizon.x0)) + model.controls) + 16) * at.EPSILON

    def lowered(self, threshold: float, pivots: int, **arrays: np.ndarray) -> Factors | None:
        """Controls with a zero multiplier are free, which can only lower the smallest eigenvalue too."""
        return self.sweep(self._settings(threshold, pivots, -self.rounding, at.HOLD_FIRM), BACKWARD_ONLY, **arrays)

    def raised(self, threshold: float, pivots: int, margin: float = 0.0, use: Use = BACKWARD_ONLY) -> Factors | None:
        return self.sweep(self._settings(threshold, pivots, max(margin, self.rounding), at.HOLD_ALL), use)

    def sweep(self, settings: at.Settings, use: Use = BACKWARD_ONLY, **arrays: np.ndarray) -> Factors | None:
        try:
            factors = self.horizon.factor(self.trajectory, settings, use, **arrays)
        except DerivativeError:
            raise
        except NumericalError as error:
            self.overflow = str(error)
        else:
            stage = int(factors.tally["kink_stage"])
            if stage >= 0:
                self.kink_stage = stage if self.kink_stage is None else min(stage, self.kink_stage)
            return factors
        if not self._rolls_out:  # If it was the rollout that failed, that is an error, and this raises it.
            self.horizon.cost(self.trajectory)
            self._rolls_out = True
        return None

    def _settings(self, threshold: float, pivots: int, margin: float, bounds: int) -> at.Settings:
        bounds = bounds if self.horizon.bounded else at.IGNORE
        return at.Settings(pivots, bounds, shift=-threshold, margin=margin, flat=0.0, tol=bound_slack(self.tol))


def all_positive(factors: Factors) -> bool:
    return factors.status == at.DONE and not (factors.tally["negative"] or factors.tally["flat"])
