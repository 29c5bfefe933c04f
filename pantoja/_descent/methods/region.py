"""The acceptance rule of the trust-region methods: Liao's Algorithm 1, with a radius that may also grow."""

import math
from dataclasses import dataclass, field

import numpy as np

from ..._horizon import Trajectory
from .base import Move, Point, norm, positive_or_none, require_flag
from .safeguards import Safeguarded
from .searches import backtrack

_POOR, _GOOD = 0.1, 0.75  # ratios of the gain to the one that the quadratic model promised


@dataclass
class Regional(Safeguarded):
    """`radius` is the first bound on the step's Euclidean length."""

    radius: float | None = None
    grow: bool = True
    _radius: float = field(default=0.0, init=False)

    def __post_init__(self) -> None:
        self.radius = positive_or_none("radius", self.radius)
        require_flag("grow", self.grow)

    def within(self, point: Point, radius: float) -> Move | None:
        raise NotImplementedError

    def propose(self, point: Point) -> Move | None:
        if not self._radius:
            # By default every control may change by about the controls' size, however long the horizon.
            self._radius = self.radius or point.settings.reduction.reach * math.sqrt(point.u.size)
        move = self.within(point, self._radius)
        if move is None:
            self._radius = 0.0
        return move

    def accept(self, point: Point, step: np.ndarray, slope: float, model: float, limited: bool) -> Trajectory | None:
        """Take the step or a part of it, and set the next radius.

        `slope` is gᵀd, `model` is gᵀd + ½dᵀHd, and `limited` says whether the radius held the step back.
        """
        trial = point.moved(step)
        if trial is None or trial.cost >= point.cost + point.rounding:
            del trial
            found = backtrack(point, lambda length: point.moved(step, length), slope, length=0.5)
            if found is None:
                return None
            self._radius = found[1] * norm(step)
            return found[0]
        gain = point.cost - trial.cost + point.rounding
        if gain < -_POOR * model:
            self._radius *= 0.5
        elif gain > -_GOOD * model and limited and self.grow:
            self._radius *= 2.0
        return trial
