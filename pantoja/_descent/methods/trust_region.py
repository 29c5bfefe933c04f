"""Steps from (H + Λ) t = -g, where Λ keeps t within a radius."""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ... import _riccati as riccati
from ..._horizon import STEP
from .base import Move, Point, dot, norm, require_flag
from .region import Regional
from .safeguards import Damping, lifted, unless_overflow

_SHIFTS = 60
_NEAR, _AIM = 0.7, 0.9  # fractions of the radius: a step that is long enough, and the one to aim for
_TIGHT = 1.3  # the ratio of a bracket's ends


class _Solution(NamedTuple):
    slope: float  # gᵀt
    largest: float = 0.0  # entry of Λ
    added: float = 0.0  # tᵀΛt


@dataclass
class TrustRegion(Regional):
    """Its regularisation is the largest entry of Λ."""

    uses = [STEP]
    stagewise: bool = False
    _shift: float = field(default=0.0, init=False)
    _damping: Damping = field(default_factory=Damping, init=False)

    def __post_init__(self) -> None:
        super().__post_init__()
        require_flag("stagewise", self.stagewise)

    def within(self, point: Point, radius: float) -> Move | None:
        step = point.blank()
        slope = _solve(point, step)
        if slope is not None and norm(step) <= radius:
            found: _Solution | None = _Solution(slope)
        else:
            found = self._by_stage(point, radius, step) if self.stagewise else self._uniform(point, radius, step)
        if found is None:
            return None
        self._shift = found.largest
        trial = self.accept(point, step, found.slope, 0.5 * (found.slope - found.added), found.largest > 0.0)
        return None if trial is None else Move(trial, found.largest)

    def _uniform(self, point: Point, radius: float, step: np.ndarray) -> _Solution | None:
        """Coleman and Liao's Λ = λI. Newton's method on 1/|t| adjusts λ, inside a bracket."""
        low, high = 0.0, math.inf
        shift = self._shift or point.steepness / radius
        for _ in range(_SHIFTS):
            if not 0.0 < shift < math.inf:
                break
            slope = _solve(point, step, shift=shift)
            length = math.inf if slope is None else norm(step)
            # Where g is nearly orthogonal to the lowest eigenvector, no shift gives a step as long as the radius.
            if slope is not None and length <= radius and (length >= _NEAR * radius or shift <= _TIGHT * low):
                return _Solution(slope, shift, shift * dot(step, step))
            low, high = (low, shift) if length <= radius else (shift, high)
            guess = math.nan
            if length < math.inf:
                # The second solve, (H + λI) d = t. Its backward sweep alone gives tᵀd.
                overlap = -float(point.factor(feedback=False, shift=shift, rhs=step).tally.slope)
                if overlap > 0.0:
                    guess = shift + length * length / overlap * (length / (_AIM * radius) - 1.0)
            if high <= _TIGHT * low:
                shift = high
            elif low < guess < high:
                shift = guess
            else:
                shift = 4.0 * low if high == math.inf else math.sqrt(low) * math.sqrt(high) or 0.1 * high
        return None

    def _by_stage(self, point: Point, radius: float, step: np.ndarray) -> _Solution | None:
        """Choose Λ during a sweep so that H + Λ has no eigenvalue below |g| / radius, which bounds the step."""
        bound = point.gradient_norm / radius
        found = self._damping.search(point, lambda level: lifted(point, bound + level, feedback=False, shift=-bound))
        if found is None:
            return None
        lifts = found[1]
        slope = _solve(point, step, diagonal=np.broadcast_to(lifts[:, None], step.shape))
        return None if slope is None else _Solution(slope, lifts.max(), np.einsum("i,ij,ij", lifts, step, step))


def _solve(point: Point, out: np.ndarray, **shift: float | np.ndarray) -> float | None:
    """Put t in `out` and give gᵀt; or None, unless H + Λ is positive definite."""

    def solve() -> float | None:
        factors = point.factor(feedback=False, **shift)
        if factors.status != riccati.DONE:
            return None
        factors.substitute(out)
        return float(factors.tally.slope)

    return unless_overflow(solve)
