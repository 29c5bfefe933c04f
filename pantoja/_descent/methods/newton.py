"""Newton's method with a line search, by section 4 of the globalization paper."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ... import _riccati as riccati
from ..._horizon import STEP, Factors, Trajectory
from .base import Move, Point, norm, require_flag
from .safeguards import SHORTEST_DAMPED, SHORTEST_PURE, Damping, Safeguarded, unless_overflow
from .searches import backtrack


class Line(NamedTuple):
    """A search that succeeded along t, the solution of (H + Λ) t = -g."""

    factors: Factors
    direction: np.ndarray
    trial: Trajectory
    length: float

    @property
    def regularisation(self) -> float:
        return self.factors.settings.hessian.shift - min(0.0, float(self.factors.tally.worst_pivot))

    def concave_direction(self) -> np.ndarray | None:
        """A direction of negative curvature for H, of unit length, if a pivot was repaired."""
        if not self.factors.tally.negative:
            return None
        direction = np.zeros(self.direction.shape)
        if unless_overflow(lambda: self.factors.substitute(direction, 0.0, 1.0)) is None:
            return None
        direction /= norm(direction)
        return direction


@dataclass
class Newton(Safeguarded):
    """Its regularisation is the shift λ, plus the size of the worst pivot that was repaired."""

    uses = [STEP]
    shift: bool = False
    _damping: Damping = field(default_factory=Damping, init=False)

    def __post_init__(self) -> None:
        require_flag("shift", self.shift)

    def propose(self, point: Point) -> Move | None:
        pivots = riccati.STRICT if self.shift else riccati.REPAIR
        line = unless_overflow(lambda: _search(point, riccati.STRICT, 0.0, SHORTEST_PURE)) or self._damping.search(
            point, lambda shift: _search(point, pivots, shift, SHORTEST_DAMPED)
        )
        return None if line is None else Move(self.improve(point, line), line.regularisation)

    def improve(self, point: Point, line: Line) -> Trajectory:
        """Go on from the line's best point along negative curvature, either way, while the cost falls."""
        best, concave = line.trial, line.concave_direction()
        if concave is None:
            return best
        push = 0.25 * line.length * norm(line.direction)
        for sign in (1.0, -1.0):
            for doubling in range(6):
                u = concave * (sign * push * 2.0**doubling)
                u += line.trial.u
                trial = point.horizon.trial(u)
                if trial is None or not trial.cost < best.cost - point.rounding:
                    break
                best = trial
            if best is not line.trial:
                break
        return best


def _search(point: Point, pivots: int, shift: float, shortest: float) -> Line | None:
    factors = point.factor(feedback=False, pivots=pivots, shift=shift)
    if factors.status != riccati.DONE:
        return None
    direction = point.blank()
    factors.substitute(direction)
    slope = float(factors.tally.slope)
    found = backtrack(point, lambda length: point.moved(direction, length), slope, shortest=shortest)
    return None if found is None else Line(factors, direction, *found)
