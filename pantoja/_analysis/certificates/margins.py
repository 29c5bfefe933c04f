"""Sweeps that bound H from either side.

Adding to the diagonals of a stage's M and D adds a positive semidefinite matrix to H, and the recursion factors that
sum. With a margin that covers each stage's rounding, the eigenvalues of H lie between the lowered and the raised ones.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from ... import _riccati as riccati
from ..._common import Controls, DerivativeError, NumericalError, chunks, largest, show
from ..._horizon import BACKWARD_ONLY, PRODUCT, Factors, Horizon, Planner, Trajectory, Use, open_horizon
from ..._model import Problem, functions
from .degree import is_linear_quadratic

ZERO_MULTIPLIER = "a control is at a bound with a zero multiplier, which leaves the question open"
ADRIFT = (
    "the plant magnifies the rounding of its states so much that the exact trajectory of these controls may have "
    "another H"
)

# Drifts are relative to the states' size. The first sweep allows for the usual ones, as it has not measured any yet.
_USUAL_DRIFT, _USUAL_ADJOINT_DRIFT = 1e-9, 1e-13
_FLIPPING_DRIFT = 1e-8  # about where proofs begin to contradict doubles
_MOST_DRIFT = 1e-6  # beyond which margins, being of first order, are not trusted
_MEASURES = "drift", "drift_sum", "state_size", "final_size"


def bound_slack(tol: float) -> float:
    """How near to a bound a control is at it, and how small a multiplier is zero. Rounding sets a floor."""
    return max(tol, 1e-12)


def open_point(problem: Problem, controls: Controls, memory: Any, engine: Any, uses: list[Use]) -> Horizon:
    """The horizon for questions about controls, which must lie within the bounds."""
    functions(problem)
    planner, bounds = Planner.from_arguments(memory, None), controls.bounds(problem.bounds)
    if bounds is not None:
        require_within(controls, *bounds)
    return open_horizon(problem, controls, planner, engine, uses, (riccati.SECOND, riccati.MAGNITUDE), bounds)


def require_within(controls: Controls, lower: np.ndarray, upper: np.ndarray) -> None:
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
        horizon.model.require(riccati.MAGNITUDE)
        self.horizon, self.trajectory, self.tol = horizon, trajectory, tol
        self.overflow = ""
        self.kink_stage: int | None = None
        self._rolls_out = False
        self._drift, self._adjoint_drift = _USUAL_DRIFT, _USUAL_ADJOINT_DRIFT
        self._scale = float(np.abs(horizon.x0).max(initial=0.0))

    @property
    def rounding(self) -> float:
        """One stage's rounding error, relative to the size of its terms, with the drift of its state."""
        model = self.horizon.model
        return (
            4 * (max(model.capacity.states, len(self.horizon.x0)) + model.controls) + 16
        ) * riccati.EPSILON + self._drift

    @property
    def adrift(self) -> bool:
        """Whether the rollout may be too far from the exact one for any margin to cover."""
        return self._drift > _MOST_DRIFT

    @property
    def drift_dominates(self) -> bool:
        return self._drift > 0.99 * self.rounding

    def measure_drift(self, first: Factors | None) -> bool:
        """Set the margins by the drift that the first sweep met. Gives whether its own margin covered that."""
        self._drift = self._adjoint_drift = 0.0
        if not self._depends_on_states():
            return True
        if first is None or first.status != riccati.DONE:
            # This reaches stage 0 whatever the pivots are, and with `feedback` even if x̄ overflows.
            first = self.sweep(riccati.NEWTON.but(pivots=riccati.SKIP, feedback=True, margin=self.rounding))
        if first is not None and first.tally.drift_sum == 0.0:
            return True
        if first is None or not (first.tally.drift_sum < math.inf and first.tally.state_size > 0.0):
            self._drift = math.inf
            return False
        peak, total, size, final = (float(getattr(first.tally, name)) for name in _MEASURES)
        self._drift = riccati.EPSILON * peak / size
        # Errors that many stages share mostly cancel in x̄, which margins cannot see. These shares are empirical.
        self._adjoint_drift = self._drift * max(8.0 * (peak / total) ** 3, min(1.0, self._drift / _FLIPPING_DRIFT) ** 2)
        assumed, self._scale = max(self._scale, final), size
        return self._drift <= _USUAL_DRIFT and self._adjoint_drift * size <= _USUAL_ADJOINT_DRIFT * assumed

    def _depends_on_states(self) -> bool:
        model, guests = self.horizon.model, self.trajectory.guests
        if guests and not model.keeps_guests:  # The paths of some stages are forgotten.
            return True
        paths = {path.structure.key: path for path in (*model.paths, *guests.values())}
        return not all(is_linear_quadratic(path.structure) for path in paths.values())

    def lowered(self, threshold: float, pivots: int, **arrays: np.ndarray) -> Factors | None:
        """Controls with a zero multiplier are free, which can only lower the smallest eigenvalue too."""
        return self.sweep(self._settings(threshold, pivots, -self.rounding, riccati.HOLD_FIRM), BACKWARD_ONLY, **arrays)

    def raised(self, threshold: float, pivots: int, margin: float = 0.0, use: Use = BACKWARD_ONLY) -> Factors | None:
        return self.sweep(self._settings(threshold, pivots, max(margin, self.rounding), riccati.HOLD_ALL), use)

    def product(self, threshold: float, v: np.ndarray) -> Factors | None:
        return self.sweep(self._settings(threshold, riccati.EXACT, self.rounding, riccati.IGNORE), PRODUCT, vector=v)

    def sweep(self, settings: riccati.Settings, use: Use = BACKWARD_ONLY, **arrays: np.ndarray) -> Factors | None:
        return self.attempt(lambda: self.horizon.factor(self.trajectory, settings, use, **arrays))

    def attempt(self, factor: Callable[[], Factors]) -> Factors | None:
        try:
            factors = factor()
        except DerivativeError:
            raise
        except NumericalError as error:
            self.overflow = str(error)
        else:
            stage = factors.tally.kink_stage
            if stage >= 0:
                self.kink_stage = stage if self.kink_stage is None else min(stage, self.kink_stage)
            return factors
        if not self._rolls_out:  # If it was the rollout that failed, that is an error, and this raises it.
            self.horizon.cost(self.trajectory)
            self._rolls_out = True
        return None

    def _settings(self, threshold: float, pivots: int, margin: float, bounds: int) -> riccati.Settings:
        bounds = bounds if self.horizon.bounded else riccati.IGNORE
        settings = riccati.NEWTON.but(
            pivots=pivots, bounds=bounds, shift=-threshold, margin=margin, flat=0.0, tol=bound_slack(self.tol)
        )
        return settings.but(drift=self._adjoint_drift, scale=self._scale)


def all_positive(factors: Factors) -> bool:
    return factors.status == riccati.DONE and not (factors.tally.negative or factors.tally.flat)


def normalise(v: np.ndarray) -> float:
    """Scale to unit length, in place and without overflow. Gives the length that it had."""
    scale = largest(v)
    v /= scale
    length = math.sqrt(np.vdot(v, v))
    v /= length
    return scale * length
