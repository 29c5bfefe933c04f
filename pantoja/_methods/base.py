"""What the loop knows of an iterate, and what it asks of a method."""

import math
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np

from .._horizon import Factors, Horizon
from .._machine import Trajectory
from .._plan import FEEDBACK, Use
from .._stationary import descent_settings, relative_step
from .._sweeps import layout as at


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
        self.definite = self.exact.status == at.DONE
        if not self.definite:
            self.convex = self.factor(curvature=0.0, pivots=at.REPAIR)
        self.cost = trajectory.cost
        self.relative_step = relative_step(self.convex)
        self.gradient_norm = math.sqrt(self.convex.tally["gradient_square"])
        # Changes in the cost below this cannot be seen.
        self.rounding = 4 * at.EPSILON * trajectory.cost_size

    def factor(self, **changes: float) -> Factors:
        """A backward sweep with some of the judging sweep's settings changed."""
        return self.horizon.factor(self.trajectory, self.settings._replace(**changes))  # type: ignore[arg-type]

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
