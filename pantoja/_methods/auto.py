"""The default method: DDP near a minimum and iLQR far from one, damped as Levenberg and Marquardt do."""

import math
from dataclasses import dataclass, field

from .._horizon import Factors
from .._machine import Trajectory
from .._sweeps import layout as at
from .base import Method, Move, Point
from .searches import under_feedback

_ATTEMPTS = 40
_SHORTEST = 0.1  # Where a shorter step is needed, a larger shift gives a better direction.
_STRETCH = 1.3


@dataclass
class Auto(Method):
    """Its regularisation is the shift λ in C + λI."""

    takes_bounds = True
    _shift: float = field(default=0.0, init=False)

    def step(self, point: Point) -> Move | None:
        # The shift that alone would limit a typical control's step to a fifth of its size. It vanishes at a minimum.
        unit = 5 * point.steepness / math.sqrt(point.u.size) / point.settings.reach
        if point.definite and self._shift < 0.3 * unit:
            self._shift = 0.0
        for _ in range(_ATTEMPTS if unit > 0 else 0):
            shift, factors = self._shift, self._direction(point)
            if factors.status != at.DONE:
                self._shift = max(4 * shift, unit)
                continue
            found = under_feedback(point, factors, shortest=_SHORTEST)
            if found is not None:
                return Move(self._adapt(point, factors, *found, unit), shift)
            if -factors.tally["slope"] <= point.rounding:
                break
            self._shift = max(10 * shift, unit)
        self._shift = 0.0
        return None

    def _direction(self, point: Point) -> Factors:
        if self._shift == 0.0:
            return point.exact if point.convex.tally["negative"] else point.convex
        factors = point.factor(shift=self._shift)
        return factors if factors.status == at.DONE else point.factor(shift=self._shift, curvature=0.0)

    def _adapt(self, point: Point, factors: Factors, trial: Trajectory, length: float, unit: float) -> Trajectory:
        """Set the next shift by how well the quadratic model foretold this step; and go further if it did better."""
        if length < 1.0:
            self._shift = max(2 * self._shift, unit)
            return trial
        gain, promised = point.cost - trial.cost + point.rounding, -0.5 * factors.tally["slope"]
        if gain > 0.25 * promised:
            self._shift *= 0.25
        if gain > 1.1 * promised > 1e3 * point.rounding and not point.horizon.bounded:
            for _ in range(4):
                length *= _STRETCH
                further = factors.steer(point.blank(), length)
                if further is None or further.cost >= trial.cost:
                    break
                trial = further
        return trial
