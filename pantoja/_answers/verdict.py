"""Whether the Lagrangian's Hessian is positive definite along the dynamics and the active limits.

If it is definite with a large weight on each active row, it is so along them (Finsler). So the recursion with those
weights decides, with a margin for its rounding. The other verdict needs a direction, which is checked by a product.
"""

import math
from typing import NamedTuple

import numpy as np

from .. import _shooting as at
from .. import _sweeps as sweeps
from .._certificates import SHRINKING, Certificate
from .._common import NumericalError
from .._model import Outgrown
from .._transcription import CONTROLS, SLACKS, Layout, Passes, by_chunks, settle
from .active import FREE, WEAK, Examination
from .answer import Answer, keep_within_limits
from .fitting import FAR, move_costates, solve_refined
from .proof import prove

# The rows' compliances. A weight that is too small, or so large that it swamps the rest, shows nothing.
_DELTAS, _STIFF_DELTAS = (1e-5, 1e-7, 1e-9, 1e-11, 1e-3, 1e-1), (1e-8, 1e-10, 1e-9, 1e-11)
_LEEWAY = 10.0  # Multipliers that are found afresh need not be as good as a solve's in every entry.
_LEAST_DOUBT = 1e-13  # curvature, relative to the cost's scale
_BLUR = 1e-8  # how near to a kink is on it, relatively
_OVERSHOOT = 10.0  # Newton steps


class Verdict(NamedTuple):
    definite: bool | None
    reason: str
    direction: tuple[np.ndarray, np.ndarray] | None = None  # of the controls and the free parameters
    curvature: float | None = None
    precision: int | None = None


class _Allowance(NamedTuple):
    margin: float  # times the size of a pivot's terms
    doubt: float  # curvature, over each variable's squared size


def certificate_at(
    answer: Answer, examined: Examination, threshold: float, rigorous: bool = False, converged: bool = False
) -> Certificate:
    """This uses up the examination. A solve that has `converged` has passed the test of stationarity already."""
    passes, dials, layout = examined.passes, examined.dials, answer.layout
    measures = passes.iterate.measures
    dials["kink_stage"] = -1
    _differentiate_seeking_kinks(passes, layout)
    gradient_norm = math.sqrt(dials["gradient_square"])
    measures["threshold"][: layout.free] = measures["threshold"][layout.groups[CONTROLS]] = threshold
    feasible = converged or examined.feasible
    stationary = converged or (feasible and examined.error <= _LEEWAY * answer.tol)
    verdict = _decide(answer, examined, threshold, stationary, rigorous) if dials["kink_stage"] < 0 else None
    kink = int(dials["kink_stage"])
    if verdict is None or kink >= 0:
        verdict = Verdict(None, f"stage {kink} sits on a kink or a branch's boundary, where H need not exist")
    controls, free = verdict.direction or (None, None)
    return Certificate(
        positive_definite=verdict.definite,
        reason=verdict.reason,
        stationary=stationary,
        inertia=None,
        direction=None if controls is None else answer.shaped_controls(controls),
        curvature=verdict.curvature,
        threshold=threshold,
        worst_pivot=None,
        worst_stage=None,
        gradient_norm=gradient_norm,
        cost=examined.cost,
        kink_stage=None if kink < 0 else kink,
        stats=passes.stats(),
        precision=verdict.precision,
        feasible=feasible,
        parameter_direction=None if free is None else answer.free_values(free),
    )


def _differentiate_seeking_kinks(passes: Passes, layout: Layout) -> int:
    """All inputs share one blur, so the least size sets it."""
    dials, sizes = passes.iterate.dials[0], passes.iterate.measures["size"][: layout.groups[SLACKS].start]
    dials["kinks"], dials["push"] = 1, _BLUR * sizes.min()
    try:
        return passes.run(at.DIFFERENTIATE)
    finally:
        dials["kinks"] = 0


def _decide(answer: Answer, examined: Examination, threshold: float, stationary: bool, rigorous: bool) -> Verdict:
    shapes, scale = examined.passes.form.shapes, examined.total / examined.stages
    rounding = (4 * int((shapes["q"] + shapes["p"] + shapes["outputs"]).max()) + 16) * sweeps.EPSILON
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
    found = _find_direction(answer, examined, threshold, usual._replace(margin=rounding))
    if found is None:
        if np.any(examined.hold == WEAK):
            return Verdict(None, "a limit is reached with a zero multiplier, which leaves the question open")
        return Verdict(
            None, "the curvature along the active constraints is within rounding of the threshold in some direction"
        )
    found = settled(found, usual.doubt)
    if not _multipliers_agree(answer, examined, threshold):
        return Verdict(
            None, "the active constraints are dependent, and the curvature depends on which multipliers are taken"
        )
    return found


def _deciding_delta(examined: Examination, allowance: _Allowance) -> float | None:
    """One with which every pivot is positive, if there is any."""
    return next((delta for delta in _DELTAS if examined.is_definite(delta, -allowance.margin, -allowance.doubt)), None)


def _stays_definite(answer: Answer, examined: Examination, delta: float, allowance: _Allowance) -> bool | None:
    """Whether it is much the same well beyond the stationary point that Newton's step aims at, and so at that point.

    Curvature that is there only because the point or its multipliers are a little off changes its sign on the way, or
    is swamped by what the step brings. None if the model cannot be followed so far.
    """
    passes, dials = examined.passes, examined.dials

    def least_pivot() -> float:
        """Zero, unless all are positive."""
        return dials["least_pivot"] if examined.is_definite(delta, -allowance.margin, -allowance.doubt) else 0.0

    before = least_pivot()
    if not examined.take_aim(delta):
        return None
    _move_multipliers(examined, _OVERSHOOT)
    # A barrier stops short of a vertex, where there may be a kink; so the stationary point itself is visited too.
    followed = _follows(answer, passes, 1.0)
    if followed is None:
        return False
    followed = followed and _follows(answer, passes, _OVERSHOOT - 1.0)
    return bool(0.0 < least_pivot() <= 4.0 * before) if followed else None


def _move_multipliers(examined: Examination, alpha: float) -> None:
    """Of the dynamics and of the limits that are reached. None is left at zero, which the passes divide by."""
    move_costates(examined.passes, alpha)
    for rows, _, _ in by_chunks(examined.passes.form, examined.passes.point):
        slacks, reached = examined.passes.iterate.slacks[rows], examined.hold[rows] > FREE
        moved = slacks["z"] + alpha * slacks["dz"]
        slacks["z"][reached] = np.where(moved == 0.0, 1.0 / FAR, moved)[reached]


def _follows(answer: Answer, passes: Passes, alpha: float) -> bool | None:
    """Move the point along the step. Gives whether the model has derivatives there, or None if that is not known."""
    for start in range(0, len(passes.point), 1024):
        passes.point[start : start + 1024] += alpha * passes.iterate.step[start : start + 1024]
    keep_within_limits(answer.layout, answer.limits, passes.point)
    try:
        return settle(passes) == sweeps.DONE and _differentiate_seeking_kinks(passes, answer.layout) == sweeps.DONE
    except (NumericalError, Outgrown):  # A result has no tape for a branch that its solve never took.
        return None


def _choices(layout: Layout, step: np.ndarray) -> tuple[np.ndarray, np.ndarray, float]:
    """A step's controls and free parameters, and their squared length."""
    controls, free = layout.take(step, CONTROLS, 0, layout.stages - 1), step[0, : layout.free].copy()
    return controls, free, float(np.vdot(controls, controls) + free @ free)


def _find_direction(answer: Answer, examined: Examination, threshold: float, allowance: _Allowance) -> Verdict | None:
    """One that is found stays in the iterate, as its step."""
    passes, dials = examined.passes, examined.dials
    # A pivot that survives a wide margin gives a direction whose curvature is easy to check.
    for lift in (1e-2 * examined.unit, 1e-5 * examined.unit, 0.0):
        for delta in _STIFF_DELTAS:
            if examined.is_definite(delta, allowance.margin, allowance.doubt + lift, WEAK):
                break
            if dials["stage"] < 0 or passes.run(at.ESCAPE) != sweeps.DONE:
                continue
            controls, free, square = _choices(answer.layout, passes.iterate.step)
            # The product knows nothing of the pivots. Were the weight too small, the direction would leave its limits.
            departure = examined.departure(WEAK)
            excess = float(dials["lagrangian_bend"] + dials["shift_bend"]) - threshold * square
            charge = departure**2 / dials["delta"]
            if square > 0.0 and excess < -100.0 * charge and departure <= 5e-9 * dials["longest"]:
                length, what = math.sqrt(square), "below the threshold" if threshold else "negative"
                reason = f"a direction keeps the active constraints, and its curvature is clearly {what}"
                curvature = float(dials["lagrangian_bend"]) / square
                return Verdict(False, reason, (controls / length, free / length), curvature)
    return None


def _multipliers_agree(answer: Answer, examined: Examination, threshold: float) -> bool:
    """Whether other multipliers that fit the point, if there are any, give the step the same curvature."""
    passes, dials, iterate = examined.passes, examined.dials, examined.passes.iterate
    held, slacks, form = examined.hold > FREE, iterate.slacks, passes.form
    if not held.any():
        return True
    step = iterate.step[:, : iterate.best.shape[1]]
    iterate.best[:] = step  # Nothing else needs this room now.
    bend, rng = float(dials["lagrangian_bend"]), np.random.default_rng(0)
    excess = bend - threshold * _choices(answer.layout, iterate.step)[2]
    for rows, sides, _ in by_chunks(form, passes.point):
        typical = np.abs(slacks["z"][rows]) + examined.unit * iterate.measures["per_size"][sides["entry"]]
        slacks["z"][rows] += held[rows] * typical * rng.uniform(0.5, 1.5, typical.shape)
    # Least squares takes them to the nearest that fit, which are the first again unless the rows are dependent.
    dials["curvature"], dials["primal"], dials["margin"], dials["shift"] = 0.0, 0.0, 0.0, examined.unit
    iterate.measures["threshold"] = 0.0
    examined.keep(WEAK, 1e-9)
    status = passes.run(at.DIFFERENTIATE) or solve_refined(passes)
    if status == sweeps.DONE:
        _move_multipliers(examined, 1.0)
        # A solve with nothing on its right-hand side leaves the step as it is, and measures it.
        step[:], slacks["dt"], dials["recentre"], dials["mode"] = iterate.best, 0.0, 0.0, at.RECENTRE
        status = passes.run(at.DIFFERENTIATE) or passes.run(at.FACTOR)
    return status == sweeps.DONE and abs(dials["lagrangian_bend"] - bend) <= 1e-3 * abs(excess)
