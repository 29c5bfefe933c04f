"""What the named methods do where their own direction is of no use."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from ... import _riccati as riccati
from ..._common import NumericalError
from ..._horizon import Factors
from .base import Method, Move, Point
from .searches import under_feedback

T = TypeVar("T")

SHORTEST_DAMPED = 0.1  # Where a shorter step is needed, more damping gives a better direction.
SHORTEST_PURE = 0.01
_ATTEMPTS = 30
_CASCADE = 1e3


def unless_overflow(task: Callable[[], T | None]) -> T | None:
    """A sweep that overflows, or meets a singular pivot, shows only that there is no such direction."""
    try:
        return task()
    except NumericalError:
        return None


@dataclass
class Safeguarded(Method):
    """A method that takes one step of iLQR where it finds none of its own. That step's regularisation is 1."""

    def propose(self, point: Point) -> Move | None:
        raise NotImplementedError

    def step(self, point: Point) -> Move | None:
        # Trial steps may overflow, and are then rejected for not being finite.
        with np.errstate(over="ignore", invalid="ignore"):
            move = unless_overflow(lambda: self.propose(point))
        if move is not None:
            return move
        factors = unless_overflow(point.ilqr_factors)
        found = None if factors is None else under_feedback(point, factors)
        return None if found is None else Move(found[0], 1.0)


class Damping:
    """A level of curvature to add, which rises until a direction works and falls from one iterate to the next."""

    def __init__(self, attempts: int = _ATTEMPTS) -> None:
        self.level, self._attempts = 0.0, attempts

    def rise(self, unit: float, attempt: Callable[[float], "T | float"]) -> T | None:
        """An attempt gives what it found; or else the factor by which to raise the level, which is 0 to give up."""
        for _ in range(self._attempts):
            found = attempt(self.level)
            if not isinstance(found, float):
                return found
            self.level = max(found * self.level, unit)
            if not (found and 0.0 < self.level < math.inf):
                break
        self.level = 0.0
        return None

    def search(self, point: Point, attempt: Callable[[float], T | None]) -> T | None:
        def attempt_or_rise(level: float) -> T | float:
            found = unless_overflow(lambda: attempt(level))
            return 4.0 if found is None else found

        # The shift that alone would limit a typical control's step to its size.
        unit = point.steepness / math.sqrt(point.u.size) / point.settings.reduction.reach
        self.level = 0.25 * self.level if self.level > 1e-3 * unit else 0.0
        return self.rise(unit, attempt_or_rise)


def lifted(point: Point, least: float, **changes: float) -> tuple[Factors, np.ndarray] | None:
    """A sweep that adds κI to each C, to make its eigenvalues at least `least`; and each stage's κ.

    A small pivot makes the next stage's C more negative, which can snowball. Then `least` is too low, and this is None.
    """
    lifts = np.zeros(len(point.u))
    factors = point.factor(pivots=riccati.LIFT, least=least, floor=0.0, lifts=lifts, **changes)
    return (factors, lifts) if lifts.max() <= _CASCADE * least else None
