"""Whether the Hessian is positive definite: Christianson's Proposition 3.2, with an allowance for rounding."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ... import _riccati as riccati
from ..._common import SingularError, largest
from ..._horizon import (
    BACKWARD_ONLY,
    FEEDBACK,
    PRODUCT,
    STEP,
    Factors,
    Horizon,
    TooLittleMemory,
    Trajectory,
    curvature_is_shrinking,
    descent_settings,
    is_deceptive,
    is_stationary,
    promises_a_gain,
    relative_step,
    repaired,
)
from .certificate import SHRINKING, Certificate, Inertia
from .margins import ADRIFT, ZERO_MULTIPLIER, Margins, all_positive, normalise

USES = [BACKWARD_ONLY, STEP, PRODUCT]

# A pivot that survives a wide margin gives a direction whose curvature is easy to check.
_LADDER = (1e-3, 1e-6, 1e-9, 0.0)
# Newton's and DDP's corrections differ a little, so a miss by less than this factor is judged again by DDP's.
_NEAR_MISS = 1e3
_STEEP = 1e5  # a third derivative over the controls' size, relative to one stage's cost


class _Verdict(NamedTuple):
    definite: bool | None
    reason: str
    inertia: Inertia | None = None
    direction: np.ndarray | None = None
    curvature: float | None = None


def certificate_of(
    horizon: Horizon,
    trajectory: Trajectory,
    restore: Callable[[np.ndarray], Any],
    *,
    threshold: float = 0.0,
    tol: float,
) -> Certificate:
    """`restore` gives an (N, p) array the user's shape."""
    margins = Margins(horizon, trajectory, tol)
    lowered = shown = margins.lowered(threshold, riccati.EXACT)
    covered = margins.measure_drift(lowered)
    if not margins.adrift and not (covered and lowered is not None and all_positive(lowered)):
        lowered = shown = margins.lowered(threshold, riccati.EXACT)
    if margins.adrift:
        verdict, shown = _Verdict(None, f"{ADRIFT}; rigorous=True may decide"), None
    elif lowered is not None and all_positive(lowered):
        reason = "every pivot is positive beyond rounding" if lowered.tally.positive else "bounds hold every control"
        verdict = _Verdict(True, reason, _inertia(lowered))
    else:
        raised = margins.raised(threshold, riccati.EXACT)
        verdict, shown = _refute(margins, threshold, lowered, raised), lowered or raised
    stationary, gradient_norm = _stationarity(margins, lowered, bool(verdict.definite) and threshold == 0.0)
    if stationary and verdict.definite and lowered is not None and _may_be_an_inflection(margins, lowered):
        verdict = _Verdict(None, SHRINKING)
    if margins.kink_stage is not None:
        verdict = _on_a_kink(verdict, margins.kink_stage)
    worst = shown.tally if shown is not None and shown.tally.worst_stage >= 0 else None
    return Certificate(
        positive_definite=verdict.definite,
        reason=verdict.reason,
        stationary=stationary,
        inertia=verdict.inertia,
        direction=None if verdict.direction is None else restore(verdict.direction),
        curvature=verdict.curvature,
        threshold=threshold,
        worst_pivot=None if worst is None else float(worst.worst_pivot),
        worst_stage=None if worst is None else worst.worst_stage,
        gradient_norm=gradient_norm,
        cost=trajectory.cost,
        kink_stage=margins.kink_stage,
        stats=horizon.stats(),
    )


def prover_of(horizon: Horizon, trajectory: Trajectory, tol: float, enclose: bool) -> Any:
    from .rolled_out_proof import Prover  # It needs python-flint.

    return Prover(horizon, trajectory, tol, enclose)


def _inertia(factors: Factors | None) -> Inertia | None:
    if factors is None or factors.status != riccati.DONE:
        return None
    return Inertia(factors.tally.positive, factors.tally.negative, factors.tally.flat)


def _refute(margins: Margins, threshold: float, lowered: Factors | None, raised: Factors | None) -> _Verdict:
    """False if a direction shows it, and otherwise None."""
    if raised is None or not all_positive(raised):
        v = np.zeros(margins.trajectory.u.shape)
        for margin in _LADDER:
            excess = _find_direction(margins, threshold, margin, v)
            if excess is not None:
                inertia = _inertia(raised) if _inertia(raised) == _inertia(lowered) else None
                reason = "a direction has clearly negative curvature" if excess else "a direction has no curvature"
                if threshold:
                    reason = f"a direction's curvature is {'clearly below' if excess else 'exactly'} the threshold"
                return _Verdict(False, reason, inertia, v, threshold + excess)
    if lowered is None or raised is None:
        return _Verdict(None, margins.overflow)
    if margins.drift_dominates and not lowered.tally.weak:
        return _Verdict(None, f"{ADRIFT}; rigorous=True may decide")
    if not all_positive(raised):
        return _Verdict(
            None,
            f"the pivot at stage {raised.tally.worst_stage} is not positive, but rounding swamps the curvature of "
            "its direction, as it can in an unstable plant; rigorous=True may decide",
        )
    if lowered.tally.weak:
        return _Verdict(None, ZERO_MULTIPLIER)
    stage = lowered.tally.worst_stage
    return _Verdict(None, f"the pivot at stage {stage} is within its own rounding error; rigorous=True may decide")


def _find_direction(margins: Margins, threshold: float, margin: float, v: np.ndarray) -> float | None:
    """Put a unit direction in v, and give vᵀHv - threshold if that is clearly negative or has no terms at all."""
    factors = margins.raised(threshold, riccati.STRICT, margin, STEP)
    if factors is None or all_positive(factors):
        return None
    pivot = float(factors.tally.worst_pivot)
    try:
        factors.substitute(v, alpha=0.0, push=1.0)
    except SingularError as overflow:
        margins.overflow = str(overflow)
        return None
    if largest(v) == 0.0:  # It underflowed.
        return None
    length = normalise(v)

    # The product knows nothing of the pivots, so it checks the direction as the user gets it.
    product = margins.product(threshold, v)
    if product is None:
        return None
    excess, size = float(product.tally.curvature), float(product.tally.curvature_size) + abs(threshold)
    if size == 0.0:
        # Terms that vanish only because v's entries underflow show nothing, and a wide margin may hide a saddle.
        return 0.0 if pivot == 0.0 and margin == _LADDER[-1] else None
    error = (margins.rounding + math.sqrt(len(v)) * riccati.EPSILON) * size
    # An unstable plant magnifies v's own rounding, which shows as less curvature than the pivot promised.
    return excess if excess < -error and excess <= 0.9 * pivot / length / length else None


def _stationarity(margins: Margins, lowered: Factors | None, is_newton: bool) -> tuple[bool, float]:
    """Whether the controls are stationary, and the gradient's norm. Newton's own factors save a sweep."""
    horizon, tol = margins.horizon, margins.tol
    complete = lowered if lowered is not None and lowered.status == riccati.DONE else None
    judge = complete if is_newton else None
    if judge is not None:
        missed = not is_stationary(judge, tol)
        if judge.tally.weak or (missed and (horizon.bounded or relative_step(judge) < _NEAR_MISS * tol)):
            judge = None
    settings = descent_settings(horizon, margins.trajectory, tol)
    judge = judge or margins.attempt(lambda: repaired(horizon, margins.trajectory, settings, BACKWARD_ONLY))
    measured = complete or judge
    square = math.inf if measured is None else float(measured.tally.gradient_square)
    stationary = judge is not None and is_stationary(judge, tol)
    if judge is not None and stationary and promises_a_gain(judge):
        stationary = not _looks_ahead(margins, lambda factors: is_deceptive(factors, tol), False)
    return stationary, math.inf if math.isnan(square) else math.sqrt(square)


def _may_be_an_inflection(margins: Margins, factors: Factors) -> bool:
    """H is definite on one side of an inflection, however near; but its least pivot is then as small as the step."""
    sizes, steps, trajectory = factors.largest_control, factors.largest_step, margins.trajectory
    step = float((steps / np.maximum(np.maximum(sizes, steps), np.finfo(float).tiny)).max())
    curvature = float(factors.tally.worst_pivot) * float(sizes.max()) ** 2
    feeble = 0.0 < curvature < _STEEP * max(step, riccati.EPSILON) * trajectory.cost_size / len(trajectory.u)
    suspect = feeble or step * _STEEP > 1.0 or promises_a_gain(factors) or curvature > trajectory.cost_size == 0.0
    return suspect and _looks_ahead(margins, curvature_is_shrinking, feeble)


def _looks_ahead(margins: Margins, question: Callable[[Factors], bool], without_room: bool) -> bool:
    """Ask a question of factors that can steer trial controls."""
    horizon, settings = margins.horizon, descent_settings(margins.horizon, margins.trajectory, margins.tol)
    horizon.make_room(margins.trajectory.u.nbytes)
    try:
        factors = margins.sweep(settings, FEEDBACK)
        return factors is not None and factors.status == riccati.DONE and question(factors)
    except TooLittleMemory:
        return without_room
    finally:
        horizon.make_room(-margins.trajectory.u.nbytes)


def _on_a_kink(verdict: _Verdict, stage: int) -> _Verdict:
    side = {True: "it is", False: "it is not", None: verdict.reason}[verdict.definite]
    return _Verdict(
        None,
        f"stage {stage} sits on a kink or a branch's boundary, where H need not exist (on the side taken, {side})",
    )
