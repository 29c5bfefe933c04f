"""Differential dynamic programming, and iLQR. Both roll the true dynamics out under feedback, so both take bounds."""

from dataclasses import dataclass, field

from ... import _riccati as riccati
from ..._horizon import Factors
from .base import Move, Point
from .safeguards import SHORTEST_DAMPED, SHORTEST_PURE, Damping, Safeguarded, lifted
from .searches import under_feedback


@dataclass
class DDP(Safeguarded):
    """Murray and Yakowitz's method, with their (52) for indefinite stages. Its regularisation is the largest λ_k."""

    takes_bounds = True
    _damping: Damping = field(default_factory=Damping, init=False)

    def propose(self, point: Point) -> Move | None:
        pure = _search(point, point.exact, 0.0, SHORTEST_PURE) if point.definite else None
        return pure or self._damping.search(point, lambda least: self._modified(point, least))

    def _modified(self, point: Point, least: float) -> Move | None:
        found = lifted(point, least) if least > 0.0 else None
        return None if found is None else _search(point, found[0], found[1].max(), SHORTEST_DAMPED)


@dataclass
class ILQR(Safeguarded):
    """DDP without the dynamics' curvature. Its regularisation is the shift λ in C + λI."""

    takes_bounds = True
    _damping: Damping = field(default_factory=Damping, init=False)

    def propose(self, point: Point) -> Move | None:
        def attempt(shift: float) -> Move | None:
            factors = point.factor(curvature=0.0, shift=shift)
            return _search(point, factors, shift, SHORTEST_DAMPED) if factors.status == riccati.DONE else None

        return self._damping.search(point, attempt)


def _search(point: Point, factors: Factors, regularisation: float, shortest: float) -> Move | None:
    found = under_feedback(point, factors, shortest=shortest)
    return None if found is None else Move(found[0], regularisation)
