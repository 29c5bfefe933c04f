"""Conforti and Mancini's search along αt + α²t'/2, the parabola that follows Newton's path to second order."""

from dataclasses import dataclass, field

from ..._horizon import Trajectory
from .base import Point
from .newton import Line, Newton
from .safeguards import unless_overflow
from .searches import backtrack
from .taylor import Taylor


@dataclass
class Curvilinear(Newton):
    """Newton's method, with its step bent by third derivatives wherever that lowers the cost."""

    keeps_budget = False
    _curvature: Taylor | None = field(default=None, init=False)

    def improve(self, point: Point, line: Line) -> Trajectory:
        straight, bent = super().improve(point, line), unless_overflow(lambda: self._bent(point, line))
        return bent if bent is not None and bent.cost <= straight.cost + point.rounding else straight

    def _bent(self, point: Point, line: Line) -> Trajectory | None:
        self._curvature = self._curvature or Taylor(point.horizon, (0.0, 0.0, 1.0), gradients=True)
        t, bend = line.direction, point.blank()
        third = self._curvature.gradient(point.u, t)  # g', the gradient of tᵀHt
        if third is None:
            return None
        point.horizon.factor(point.trajectory, line.factors.settings, rhs=-third).substitute(bend)
        slope = float(line.factors.tally.slope)
        found = backtrack(point, lambda alpha: point.moved(t + 0.5 * alpha * bend, alpha), slope, shortest=0.01)
        return None if found is None else found[0]
