"""Liao's three dogleg methods: the best point on the line from the Cauchy point d_c through a local step d_l."""

import math
from dataclasses import dataclass, field

import numpy as np

from ... import _riccati as riccati
from ..._horizon import BACKWARD_ONLY, FEEDBACK, PRODUCT, STEP, Factors, solve_exactly
from .base import Move, Point, dot, norm, positive_or_none
from .region import Regional
from .safeguards import Damping, lifted, unless_overflow

_BETA = 0.9  # the fraction of the Cauchy point's gain that a step must promise


@dataclass
class Dogleg(Regional):
    """Its regularisation is |1 - γ| for the step d_c + γ (d_l - d_c): 0 at the local step, 1 at the Cauchy point.

    `delta` matters only to Dogleg-DDP1. All three take it, so that one set of options gives a row of Liao's tables.
    """

    uses = [FEEDBACK, PRODUCT, BACKWARD_ONLY]
    delta: float | None = None
    gtol: float | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        self.delta, self.gtol = positive_or_none("delta", self.delta), positive_or_none("gtol", self.gtol)

    def local_step(self, point: Point) -> np.ndarray | None:
        """d_l; or None for -g, whose line holds nothing better than the Cauchy point."""
        raise NotImplementedError

    def is_stationary(self, point: Point) -> bool:
        return super().is_stationary(point) if self.gtol is None else point.gradient_norm < self.gtol

    def within(self, point: Point, radius: float) -> Move | None:
        step = unless_overflow(lambda: self.local_step(point))
        cauchy = point.horizon.gradient(point.trajectory, point.blank())
        steepness = norm(cauchy)
        if not 0.0 < steepness < math.inf:
            return None
        cauchy /= -steepness
        bend = _curvature(point, cauchy)
        reach = min(radius, steepness / bend) if bend > 0.0 else radius
        cauchy *= reach
        slope, gamma = -steepness * reach, 0.0
        model = slope + 0.5 * bend * reach * reach

        if step is None:
            step = cauchy
        else:
            step -= cauchy
            leg_slope = -steepness * (dot(cauchy, step) / reach)
            gamma, change = _along_leg(point, cauchy, step, radius, model, leg_slope)
            if gamma:
                slope, model = slope + gamma * leg_slope, model + change
                step *= gamma
                step += cauchy
            else:
                step = cauchy
        del cauchy
        trial = self.accept(point, step, min(slope, 0.0), model, norm(step) > 0.99 * radius)
        return None if trial is None else Move(trial, abs(1.0 - gamma))


def _curvature(point: Point, v: np.ndarray, **out: np.ndarray) -> float:
    return float(point.horizon.product(point.trajectory, v, riccati.NEWTON, **out).curvature)


def _along_leg(
    point: Point, cauchy: np.ndarray, leg: np.ndarray, radius: float, model: float, leg_slope: float
) -> tuple[float, float]:
    """γ by rules (iii-a) to (iii-c), and how the model changes from its value at d_c. `leg` is d_l - d_c."""
    square, overlap = dot(leg, leg), dot(cauchy, leg)
    if square == 0.0:
        return 1.0, 0.0
    root = math.sqrt(overlap * overlap + square * max(0.0, radius * radius - dot(cauchy, cauchy)))
    low, high = (-overlap - root) / square, (-overlap + root) / square
    bent = point.blank()
    if not math.isfinite(high - low) or unless_overflow(lambda: _curvature(point, leg, out=bent)) is None:
        return 0.0, 0.0
    curvature, slope = dot(leg, bent), leg_slope + dot(cauchy, bent)

    def change(gamma: float) -> float:
        return gamma * (slope + 0.5 * gamma * curvature)

    if curvature <= 0.0:
        gamma = min(low, high, key=change)
    else:
        # Liao takes the least point to be d_l, which is so for Newton's step and nearly so for DDP's.
        gamma = min(1.0, high)
        if model + change(gamma) > _BETA * model:
            gamma = min(max(low, -slope / curvature), high)
    return (gamma, change(gamma)) if model + change(gamma) <= _BETA * model else (0.0, 0.0)


@dataclass
class DoglegNewton(Dogleg):
    """d_l is the Newton step, even where H is indefinite."""

    uses = [STEP, PRODUCT, BACKWARD_ONLY]

    def local_step(self, point: Point) -> np.ndarray | None:
        step = point.blank()
        solve_exactly(point.horizon, point.trajectory, riccati.NEWTON, {}, step, point.blank())
        return step


@dataclass
class DoglegLiftedDDP(Dogleg):
    """d_l is DDP's step, with each C lifted until its eigenvalues are at least δ."""

    _damping: Damping = field(default_factory=Damping, init=False)

    def local_step(self, point: Point) -> np.ndarray | None:
        if self.delta is not None:
            return _steered(point, point.factor(pivots=riccati.LIFT, least=self.delta, floor=0.0))

        def attempt(least: float) -> np.ndarray | None:
            found = lifted(point, least) if least > 0.0 else None
            return None if found is None else _steered(point, found[0])

        step = _steered(point, point.exact) if point.definite else None
        return self._damping.search(point, attempt) if step is None else step


@dataclass
class DoglegDDP(Dogleg):
    """d_l is DDP's step where every C is positive definite."""

    def local_step(self, point: Point) -> np.ndarray | None:
        return _steered(point, point.exact) if point.definite else None


def _steered(point: Point, factors: Factors) -> np.ndarray | None:
    trial = factors.steer(point.blank())
    return None if trial is None else trial.u - point.u
