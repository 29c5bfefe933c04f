"""Whether the Lagrangian's Hessian is positive definite along the dynamics and the active limits.

If it is definite with a large weight on each active row, it is so along them (Finsler). So the recursion with those
weights decides, with a margin for its rounding. The other verdict needs a direction, which is checked by a product.
"""

import math
from typing import NamedTuple

import numpy as np

from ... import _kkt as kkt
from ... import _riccati as riccati
from ..._common import NumericalError
from ..._model import Outgrown
from ..._transcription import CONTROLS, SLACKS, Layout, Passes, settle
from ..active import WEAKLY_ACTIVE, Examination
from ..answer import Answer, keep_within_limits
from ..findings import worst_finding
from .certificate import SHRINKING, Certificate
from .constrained_proof import prove
from .direction import Direction, find_direction, multipliers_agree

# The rows' compliances. A weight that is too small, or so large that it swamps the rest, shows nothing.
_DELTAS = (1e-5, 1e-7, 1e-9, 1e-11, 1e-3, 1e-1)
_LEEWAY = 10.0  # Multipliers that are found afresh need not be as good as a solve's in every entry.
_LEAST_DOUBT = 1e-13  # curvature, relative to the cost's scale
_BLUR = 1e-8  # how near to a kink is on it, relatively
_OVERSHOOT = 10.0  # Newton steps


class Verdict(NamedTuple):
    definite: bool | None
    reason: str
    direction: Direction | None = None
    precision: int | None = None


class _Allowance(NamedTuple):
    margin: float  # times the size of a pivot's terms
    doubt: float  # curvature, over each variable's squared size


def certificate_at(
    answer: Answer, examined: Examination, threshold: float, rigorous: bool = False, converged: bool = False
) -> Certificate:
    """This uses up the examination. A solve that has `converged` has passed the test of stationarity already."""
    passes, kinks, layout = examined.passes, examined.iterate.kinks, answer.layout
    measures = passes.iterate.measures
    kinks.stage = -1
    _differentiate_seeking_kinks(passes, layout)
    gradient_norm = math.sqrt(examined.iterate.residuals.gradient_square)
    measures["threshold"][: layout.free] = measures["threshold"][layout.groups[CONTROLS]] = threshold
    examined.outweigh_curvature()
    feasible = converged or examined.feasible
    stationary = converged or (feasible and examined.error <= _LEEWAY * answer.tol)
    unmet = None if stationary else worst_finding(passes.iterate.verdict, layout, answer.limits, answer.outline)
    verdict = _decide(answer, examined, threshold, stationary, rigorous) if kinks.stage < 0 else None
    kink = int(kinks.stage)
    if verdict is None or kink >= 0:
        verdict = Verdict(None, f"stage {kink} sits on a kink or a branch's boundary, where H need not exist")
    controls, free, curvature = verdict.direction or (None, None, None)
    return Certificate(
        positive_definite=verdict.definite,
        reason=verdict.reason,
        stationary=stationary,
        inertia=None,
        direction=None if controls is None else answer.shaped_controls(controls),
        curvature=curvature,
        threshold=threshold,
        worst_pivot=None,
        worst_stage=None,
        gradient_norm=gradient_norm,
        cost=examined.cost,
        kink_stage=None if kink < 0 else kink,
        stats=passes.stats(),
        precision=verdict.precision,
        feasible=feasible,
        unmet=unmet,
        parameter_direction=None if free is None else answer.free_values(free),
    )


def _differentiate_seeking_kinks(passes: Passes, layout: Layout) -> int:
    """All inputs share one blur, so the least size sets it."""
    kinks, sizes = passes.iterate.kinks, passes.iterate.measures["scale"][: layout.groups[SLACKS].start]
    kinks.wanted, passes.iterate.kinks.blur = True, _BLUR * sizes.min()
    try:
        return passes.run(kkt.DIFFERENTIATE)
    finally:
        kinks.wanted = False


def _decide(answer: Answer, examined: Examination, threshold: float, stationary: bool, rigorous: bool) -> Verdict:
    shapes, scale = examined.passes.form.shapes, examined.total / examined.stages
    rounding = (4 * int((shapes["q"] + shapes["p"] + shapes["outputs"]).max()) + 16) * riccati.EPSILON
    # The multipliers are only as exact as the point is stationary, and what they lack may pass for curvature.
    error = min(examined.error, answer.tol)
    least = _Allowance(rounding, _LEAST_DOUBT * scale)
    usual = _Allowance(rounding + 1e-3 * error, max(error, _LEAST_DOUBT) * scale)

    def settled(verdict: Verdict, doubt: float) -> Verdict:
        if not rigorous:
            return verdict
        outcome = prove(answer.layout, examined, bool(verdict.definite), doubt)
        if isinstance(outcome, str):
            return Verdict(None, f"in doubles {verdict.reason}, but there is no proof: {outcome}")
        reason = f"{verdict.reason}, proved in ball arithmetic at {outcome} bits"
        return verdict._replace(reason=reason, precision=outcome)

    # A proof comes before the last checks, which leave the point and its multipliers changed.
    for allowance in (usual, least) if stationary else (usual,):
        if delta := _deciding_delta(examined, allowance):
            reason = "every pivot is positive beyond rounding, along the active constraints"
            verdict = settled(Verdict(True, reason), allowance.doubt)
            stays = _stays_definite(answer, examined, delta, least) if stationary else None
            return verdict if stays or (stays is None and allowance is usual) else Verdict(None, SHRINKING)
    found = find_direction(answer.layout, examined, threshold, rounding, usual.doubt)
    if found is None:
        if np.any(examined.hold == WEAKLY_ACTIVE):
            return Verdict(None, "a limit is reached with a zero multiplier, which leaves the question open")
        return Verdict(
            None, "the curvature along the active constraints is within rounding of the threshold in some direction"
        )
    what = "below the threshold" if threshold else "negative"
    reason = f"a direction keeps the active constraints, and its curvature is clearly {what}"
    verdict = settled(Verdict(False, reason, found), usual.doubt)
    if not multipliers_agree(answer.layout, examined, threshold):
        return Verdict(
            None, "the active constraints are dependent, and the curvature depends on which multipliers are taken"
        )
    return verdict


def _deciding_delta(examined: Examination, allowance: _Allowance) -> float | None:
    """One with which every pivot is positive, if there is any."""
    return next((delta for delta in _DELTAS if examined.is_definite(delta, -allowance.margin, -allowance.doubt)), None)


def _stays_definite(answer: Answer, examined: Examination, delta: float, allowance: _Allowance) -> bool | None:
    """Whether it is much the same well beyond the stationary point that Newton's step aims at, and so at that point.

    Curvature that is there only because the point or its multipliers are a little off changes its sign on the way, or
    is swamped by what the step brings. None if the model cannot be followed so far.
    """
    passes, direction = examined.passes, examined.iterate.direction

    def least_pivot() -> float:
        """Zero, unless all are positive."""
        return direction.least_pivot if examined.is_definite(delta, -allowance.margin, -allowance.doubt) else 0.0

    before = least_pivot()
    if not examined.take_aim(delta):
        return None
    examined.move_multipliers(_OVERSHOOT)
    # The point's own rounding can give curvature too, and a step must exceed that to move it.
    beyond = max(_OVERSHOOT, 100.0 * riccati.EPSILON / max(direction.longest, 1e-200))
    # A barrier stops short of a vertex, where there may be a kink; so the stationary point itself is visited too.
    followed = _follows(answer, passes, 1.0)
    if followed is None:
        return False
    followed = followed and _follows(answer, passes, beyond - 1.0)
    return bool(0.0 < least_pivot() <= 4.0 * before) if followed else None


def _follows(answer: Answer, passes: Passes, alpha: float) -> bool | None:
    """Move the point along the step. Gives whether the model has derivatives there, or None if that is not known."""
    for start in range(0, len(passes.point), 1024):
        passes.point[start : start + 1024] += alpha * passes.iterate.step[start : start + 1024]
    keep_within_limits(answer.layout, answer.limits, passes.point)
    try:
        return settle(passes) == riccati.DONE and _differentiate_seeking_kinks(passes, answer.layout) == riccati.DONE
    except (NumericalError, Outgrown):  # A result has no tape for a branch that its solve never took.
        return None
