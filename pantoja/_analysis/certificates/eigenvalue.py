"""A bracket on the Hessian's smallest eigenvalue, from the signs of the pivots of H - t·I."""

import math
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

from ... import _riccati as riccati
from ..._common import Controls, real_number
from ..._horizon import BACKWARD_ONLY, DEFAULT_TOL, Trajectory
from ..._model import Problem, refuse_constraints
from .margins import ADRIFT, Margins, all_positive, open_point

_TINY, _HUGE = 1e-290, 1e290
_SMALL = 512  # controls
_MISSES = 3  # wrong estimates, after which bisection goes on alone


def smallest_eigenvalue(
    problem: Problem, u: Any, *, rtol: float = 1e-6, memory: int | str | None = None, engine: str = "auto"
) -> tuple[float, float]:
    """Numbers `low` and `high` between which the smallest eigenvalue of the Hessian lies.

    They differ by at most `rtol` times its size, unless rounding forbids that. H is over the controls that no bound
    holds; if there are none, both numbers are infinite. A RuntimeWarning says where a kink, a zero multiplier,
    overflow or an unstable plant limits the answer. `memory` caps the working storage.
    """
    refuse_constraints(problem, "smallest_eigenvalue")
    rtol = real_number("rtol", rtol, 0.0)
    controls = Controls("u", u)
    horizon = open_point(problem, controls, memory, engine, [BACKWARD_ONLY])
    search = _Search(Margins(horizon, Trajectory(controls.values), DEFAULT_TOL))
    low, high = search.bracket(rtol)
    for caveat in search.caveats(low, high, rtol):
        warnings.warn(caveat, RuntimeWarning, stacklevel=2)
    return low, high


class _Search:
    def __init__(self, margins: Margins) -> None:
        self._margins = margins
        # Noise is orthogonal to no eigenvector, but a budget has room for only one stage's worth.
        (stages, p), roomy = margins.trajectory.u.shape, margins.horizon.planner.budget is None
        noise = np.random.default_rng(0).normal(size=(stages if roomy or stages * p <= _SMALL else 1, p))
        self._b = np.broadcast_to(noise, (stages, p))
        self._samples: list[tuple[float, float]] = []  # t and bᵀ(H - t·I)⁻¹b, which has a pole at the eigenvalue
        self._pivot = 0.0  # the last sweep's worst
        self._weak = False

    def bracket(self, rtol: float) -> tuple[float, float]:
        """First find where the lowered pivots stop being positive, then how far beyond it the raised ones do."""
        self._margins.measure_drift(self._margins.lowered(0.0, riccati.EXACT))
        if self._margins.adrift:
            return -math.inf, math.inf
        if self._is_below(0.0):
            if self._pivot == math.inf and not self._weak:
                return math.inf, math.inf
            low, edge = _straddle(self._is_below, 0.75 * self._pivot)
        else:
            near, far = _straddle(lambda size: not self._is_below(-size), 1.5 * abs(self._pivot) or 1.0)
            low, edge = -far, 0.0 - near
        if math.isinf(edge):
            return low, edge
        if math.isinf(low):
            return low, self._any_upper_bound()
        low, edge = self._narrow(low, edge, max(0.5 * rtol, self._margins.rounding))
        gap = edge - low if edge else 0.0
        if self._is_above(edge + gap):
            return low, edge + gap
        return low, edge + _straddle(lambda more: not self._is_above(edge + more), 4.0 * (edge - low))[1]

    def caveats(self, low: float, high: float, rtol: float) -> list[str]:
        margins, caveats = self._margins, []
        if margins.kink_stage is not None:
            caveats.append(
                f"stage {margins.kink_stage} sits on a kink or a branch's boundary, so the bracket is for one side"
            )
        if margins.adrift or (margins.drift_dominates and low <= 0.0 <= high):
            caveats.append(f"{ADRIFT}, so the bracket has no sign; certify with rigorous=True may decide")
        elif low == -math.inf:
            caveats.append(f"the smallest eigenvalue has no lower bound that doubles can show: {margins.overflow}")
        elif self._weak and not high - low <= rtol * abs(low):
            caveats.append("a control is at a bound with a zero multiplier, so the bracket covers it held and free")
        return caveats

    def _is_below(self, t: float) -> bool:
        """Whether t is certainly below the eigenvalue."""
        factors = self._margins.lowered(t, riccati.STRICT, rhs=self._b)
        if factors is None:
            return False
        self._pivot = float(factors.tally.worst_pivot)
        if all_positive(factors):
            self._samples = [*self._samples[-3:], (t, -float(factors.tally.slope))]
            self._weak = bool(factors.tally.weak)
        return all_positive(factors)

    def _is_above(self, t: float) -> bool:
        """Whether t is certainly not below the eigenvalue."""
        factors = self._margins.raised(t, riccati.STRICT)
        return factors is not None and not all_positive(factors)

    def _any_upper_bound(self) -> float:
        return 0.0 if self._is_above(0.0) else _straddle(lambda t: not self._is_above(t), 1.0)[1]

    def _narrow(self, low: float, high: float, rtol: float) -> tuple[float, float]:
        """Bisect; but where two estimates of the pole agree, try just either side of it."""
        misses = 0
        while low and high:  # Next to zero, no relative tolerance can be met.
            goal = rtol * min(abs(low), abs(high))
            if high - low <= goal:
                break
            earlier, pole = _pole(self._samples[-4:-1]), _pole(self._samples[-3:])
            error = max(abs(pole - earlier), 0.45 * goal)
            trusted = misses < _MISSES and low < pole < high and error < (high - low) / 8
            for t in (pole - error, pole + error) if trusted else (0.5 * (low + high),):
                if low < t < high:
                    low, high = (t, high) if self._is_below(t) else (low, t)
            misses += trusted and not low <= pole <= high
        return low, high


def _pole(samples: list[tuple[float, float]]) -> float:
    """λ in the curve a + w / (λ - t) through three samples; NaN if there is none."""
    if len(samples) < 3:
        return math.nan
    (r, f), (s, g), (t, h) = samples
    early, late = (g - f) / (s - r), (h - g) / (t - s)
    return t + (t - r) * (early / (late - early)) if late > early else math.nan


def _straddle(holds: Callable[[float], bool], guess: float) -> tuple[float, float]:
    """Sizes within a factor of 2, at the first of which `holds` is true and at the second false.

    The first is 0 if it is never true, and the second infinite if it is never false.
    """
    low, high, size, factor = 0.0, math.inf, guess, 2.0
    while high > 2.0 * low and high > _TINY and low < _HUGE:
        size = min(max(size, _TINY), _HUGE)
        low, high = (size, high) if holds(size) else (low, size)
        size = high / factor if low == 0.0 else low * factor if high == math.inf else math.sqrt(low) * math.sqrt(high)
        factor *= factor
    return low, high
