"""Rules for how far to go."""

from collections.abc import Callable

from ..._horizon import Factors, Trajectory
from .base import Point

ARMIJO = 1e-4
_SHORTEST = 1e-14

Curve = Callable[[float], Trajectory | None]  # rolls out a step of the given length; None where that fails


def backtrack(
    point: Point, curve: Curve, slope: float, *, length: float = 1.0, shortest: float = _SHORTEST
) -> tuple[Trajectory, float] | None:
    """The first of ever shorter steps that gains a fraction of what the slope promises, and its length."""
    rounding = point.rounding  # Near a minimum the full step's gain is too small to see.
    while length >= shortest:
        trial = curve(length)
        if trial is None:
            length *= 0.25
        else:
            change = trial.cost - point.cost
            if change <= ARMIJO * length * slope + rounding:
                return trial, length
            # The least of the parabola through what is known, within safe limits.
            excess = change - length * slope
            length *= min(0.5, max(0.2, -0.5 * length * slope / excess)) if excess > 0 else 0.5
        del trial
        rounding = 0.0
        if -length * slope < 0.1 * point.rounding:
            break
    return None


def under_feedback(point: Point, factors: Factors, **limits: float) -> tuple[Trajectory, float] | None:
    """Backtrack on DDP's rollout, which keeps an unstable plant near its trajectory."""
    slope = float(factors.tally.slope)
    return backtrack(point, lambda length: factors.steer(point.blank(), length), slope, **limits)


def escape(point: Point, factors: Factors) -> Trajectory | None:
    """Go either way along the direction of a negative pivot, if that clearly lowers the cost."""
    curvature = float(factors.tally.worst_pivot)
    length = point.settings.reduction.reach
    for _ in range(40):
        for push in (length, -length):
            trial = factors.steer(point.blank(), 0.0, push)
            if trial is not None and trial.cost - point.cost < 0.05 * curvature * length**2 - point.rounding:
                return _extended(point, factors, trial, push)
        length *= 0.25
        if -curvature * length**2 < point.rounding:
            break
    return None


def _extended(point: Point, factors: Factors, best: Trajectory, push: float) -> Trajectory:
    """One stage's control may have to move far before the cost as a whole feels it."""
    for _ in range(8):
        push *= 2.0
        trial = factors.steer(point.blank(), 0.0, push)
        if trial is None or trial.cost >= best.cost:
            break
        best = trial
    return best
