"""What the loop knows of an iterate, and what it asks of a method."""

import math
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import numpy as np

from ... import _riccati as riccati
from ..._common import real_number
from ..._horizon import FEEDBACK, Factors, Horizon, Trajectory, Use, descent_settings, relative_step, repaired

_WORTHWHILE = 1e3  # roundings of the cost


class Point:
    """An iterate, and the sweeps by which every method's iterates are judged.

    `exact` is DDP's factorisation, which stops at a negative pivot. `convex` is the same if there is none, and
    otherwise leaves out the dynamics' curvature and repairs the pivots, so it always gives a descent direction.
    """

    def __init__(self, horizon: Horizon, trajectory: Trajectory, tol: float) -> None:
        self.horizon, self.trajectory, self.tol = horizon, trajectory, tol
        self.u = trajectory.u
        self.settings = descent_settings(horizon, trajectory, tol)
        self.exact = self.convex = self.factor()
        self.definite = self.exact.status == riccati.DONE
        if not self.definite:
            self.convex = self.ilqr_factors()
        self.cost = trajectory.cost
        self.relative_step = relative_step(self.convex)
        self.gradient_norm = math.sqrt(self.convex.tally.gradient_square)
        # The gradient explodes in an unstable plant, and c where repaired pivots snowball; seldom both.
        self.steepness = min(math.sqrt(self.convex.tally.slope_square), self.gradient_norm)
        # Changes in the cost below this cannot be seen.
        self.rounding = 4 * riccati.EPSILON * trajectory.cost_size

    def factor(self, **changes: Any) -> Factors:
        """A backward sweep with some of the judging sweep's settings changed, and with any arrays of `Given`."""
        arrays = {name: changes.pop(name) for name in riccati.Given.layout if name in changes}
        return self.horizon.factor(self.trajectory, self.settings.but(**changes), **arrays)

    def ilqr_factors(self) -> Factors:
        """A sweep without the dynamics' curvature, with its pivots made positive."""
        return repaired(self.horizon, self.trajectory, self.settings.but(curvature=0.0))

    def is_clearly_beaten(self, trial: Trajectory) -> bool:
        return trial.cost < self.cost - _WORTHWHILE * self.rounding

    def moved(self, direction: np.ndarray, length: float = 1.0) -> Trajectory | None:
        """Roll out a multiple of a step with no feedback. None if that fails."""
        u = direction * length
        u += self.u
        return self.horizon.trial(u)

    def nudged(self, u: np.ndarray, direction: np.ndarray | float, length: float) -> Trajectory | None:
        """Roll out any controls plus a multiple of any direction, as far as the bounds allow."""
        return self.horizon.trial(self._added(u, np.multiply(direction, length, out=self.blank())))

    def steered(self, change: np.ndarray) -> Trajectory | None:
        """Roll out the controls plus a change, in its place, under the feedback that holds an unstable plant."""
        return self.convex.steer(change, 0.0, controls=self._added(self.u, change))

    def _added(self, u: np.ndarray, change: np.ndarray) -> np.ndarray:
        given = self.horizon.given
        if given.sizes.min() < u.shape[1]:
            change[np.arange(u.shape[1]) >= given.sizes[:, None]] = 0.0
        change += u
        return np.clip(change, given.lower, given.upper, out=change) if self.horizon.bounded else change

    def blank(self) -> np.ndarray:
        return np.zeros(self.u.shape)


class Move(NamedTuple):
    """An accepted step. `regularisation` goes in the history, and is 0 for a pure Newton or DDP step."""

    trajectory: Trajectory
    regularisation: float = 0.0


@dataclass
class Method:
    """A subclass's fields are its options. One instance serves one solve, so it may keep state."""

    uses: ClassVar[list[Use]] = [FEEDBACK]  # every kind of pass that it makes, the main one first
    takes_bounds: ClassVar[bool] = False
    keeps_budget: ClassVar[bool] = True

    def step(self, point: Point) -> Move | None:
        """A step that lowers the cost, or None if there is none to be found."""
        raise NotImplementedError

    def is_stationary(self, point: Point) -> bool:
        return point.relative_step <= point.tol


def require_flag(name: str, value: Any) -> None:
    if not isinstance(value, bool | np.bool_):
        raise TypeError(f"option {name!r} must be True or False, but it is {value!r}")


def positive_or_none(name: str, value: Any) -> float | None:
    return None if value is None else real_number(f"option {name!r}", value, 0.0, strictly=True)


def dot(a: np.ndarray, b: np.ndarray) -> float:
    return float(np.vdot(a, b))


def norm(a: np.ndarray) -> float:
    return math.sqrt(dot(a, a))
