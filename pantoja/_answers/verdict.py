"""Whether the Lagrangian's Hessian is positive definite along the dynamics and the active limits.

If it is definite with a large weight on each active row, it is so along them (Finsler). So the recursion with those
weights decides, with a margin for its rounding. The other verdict needs a direction, which is checked by a product.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from .. import _shooting as at
from .. import _sweeps as sweeps
from .._certificates import Certificate
from .._common import NumericalError
from .._transcription import CONTROLS, STATES, settle, spread
from .active import FIRM, FREE, WEAK, Examination
from .answer import Answer
from .fitting import move_costates, solve_refined
from .proof import prove

_DELTAS = (1e-5, 1e-7, 1e-9, 1e-11)  # A weight that is too small, or so large that it swamps the rest, shows nothing.
_LEEWAY = 10.0  # Multipliers that are found afresh need not be as good as a solve's in every entry.


class Verdict(NamedTuple):
    definite: bool | None
    reason: str
    direction: tuple[np.ndarray, np.ndarray] | None = None  # of the controls and the free parameters
    curvature: float | None = None
    precision: int | None = None


def certificate_at(answer: Answer, examined: Examination, threshold: float, rigorous: bool = False) -> Certificate:
    passes, dials, layout = examined.passes, examined.dials, answer.layout
    measures = passes.iterate.measures
    dials["kinks"], dials["kink_stage"], dials["push"] = 1, -1, 0.0
    passes.run(at.DIFFERENTIATE)
    dials["kinks"], kink, gradient_norm = 0, int(dials["kink_stage"]), math.sqrt(dials["gradient_square"])
    measures["threshold"][: layout.free] = measures["threshold"][layout.groups[CONTROLS]] = threshold
    stationary = examined.feasible and examined.error <= _LEEWAY * answer.tol
    if kink >= 0:
        verdict = Verdict(None, f"stage {kink} sits on a kink or a branch's boundary, where H need not exist")
    else:
        verdict = _decide(answer, examined, threshold, stationary, rigorous)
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
        feasible=examined.feasible,
        parameter_direction=None if free is None else answer.free_values(free),
    )


def _decide(answer: Answer, examined: Examination, threshold: float, stationary: bool, rigorous: bool) -> Verdict:
    shapes = examined.passes.form.shapes
    rounding = (4 * int((shapes["q"] + shapes["p"] + shapes["outputs"]).max()) + 16) * sweeps.EPSILON
    # The multipliers are only as exact as the point is stationary, and what they lack may pass for curvature.
    doubt = min(max(examined.error, 1e-13), answer.tol) * examined.total / examined.stages
    margin = rounding + min(examined.error, answer.tol) * 1e-3

    def settled(verdict: Verdict, caution: float = 1.0) -> Verdict:
        if not rigorous:
            return verdict
        outcome = prove(answer.layout, examined, bool(verdict.definite), caution * doubt)
        if isinstance(outcome, str):
            return Verdict(None, f"in doubles {verdict.reason}, but there is no proof: {outcome}")
        reason = f"{verdict.reason}, proved in ball arithmetic at {outcome} bits"
        return verdict._replace(reason=reason, precision=outcome)

    delta = next((delta for delta in _DELTAS if _is_definite(examined, delta, -margin, -doubt)), None)
    if delta is not None:
        if stationary and not _stays_definite(examined, delta, margin, doubt):
            return Verdict(None, "the curvature is still shrinking towards the stationary point, as at an inflection")
        return settled(Verdict(True, "every pivot is positive beyond rounding, along the active constraints"))
    found = _find_direction(answer, examined, margin, doubt)
    if found is None:
        if rigorous and (proved := settled(Verdict(True, "every pivot is positive"), 100.0)).definite:
            return proved
        if np.any(examined.hold == WEAK):
            return Verdict(None, "a limit is reached with a zero multiplier, which leaves the question open")
        return Verdict(
            None, "the curvature along the active constraints is within rounding of the threshold in some direction"
        )
    if not _multipliers_agree(answer, examined, margin, doubt, found):
        return Verdict(
            None, "the active constraints are dependent, and the curvature depends on which multipliers are taken"
        )
    what = "curvature is clearly below the threshold" if threshold else "curvature is clearly negative"
    return settled(found._replace(reason=f"a direction keeps the active constraints, and its {what}"))


def _is_definite(examined: Examination, delta: float, margin: float, shift: float, hold: int = FIRM) -> bool:
    dials = examined.dials
    examined.keep(hold, delta)
    dials["margin"], dials["shift"], dials["mode"] = margin, shift, at.NEWTON
    status = examined.passes.run(at.FACTOR)
    dials["stage"] = examined.passes.row if status == sweeps.INDEFINITE else -1
    return status == sweeps.DONE


def _stays_definite(examined: Examination, delta: float, margin: float, doubt: float) -> bool:
    """Whether it is definite a few Newton steps further on too. Towards an inflection, two take the curvature away."""
    passes, dials = examined.passes, examined.dials
    if not 1e-7 < dials["longest"] < 1e-2:
        return True
    before = passes.point.copy()
    dials["alpha"], dials["dual_alpha"], dials["costate_alpha"] = 2.5, 0.0, 0.0
    status = passes.run(at.EVALUATE) or passes.run(at.ACCEPT) or passes.run(at.DIFFERENTIATE)
    definite = status != sweeps.DONE or _is_definite(examined, delta, -margin, -doubt)
    passes.point[:] = before
    settle(passes)
    passes.run(at.DIFFERENTIATE)
    return definite


def _find_direction(answer: Answer, examined: Examination, margin: float, doubt: float) -> Verdict | None:
    passes, dials, layout = examined.passes, examined.dials, answer.layout
    # A pivot that survives a wide margin gives a direction whose curvature is easy to check.
    for lift in (1e-2 * examined.unit, 1e-5 * examined.unit, 0.0):
        for delta in _DELTAS[1:]:
            if _is_definite(examined, delta, margin, doubt + lift, WEAK):
                break
            if dials["stage"] < 0 or passes.run(at.ESCAPE) != sweeps.DONE:
                continue
            step = passes.iterate.step
            controls, free = layout.take(step, CONTROLS, 0, layout.stages - 1), step[0, : layout.free].copy()
            square = float(np.vdot(controls, controls) + free @ free)
            threshold = float(
                passes.iterate.measures["threshold"][layout.groups[CONTROLS].start if controls.size else 0]
            )
            # The product knows nothing of the pivots. Were the weight too small, the direction would leave its limits.
            departure = examined.departure(WEAK)
            excess = float(dials["lagrangian_bend"] + dials["shift_bend"]) - threshold * square
            charge = departure**2 / dials["delta"]
            if square > 0.0 and excess < -100.0 * charge and departure <= 1e-7 * dials["longest"]:
                length = math.sqrt(square)
                return Verdict(False, "", (controls / length, free / length), float(dials["lagrangian_bend"]) / square)
    return None


def _multipliers_agree(answer: Answer, examined: Examination, margin: float, doubt: float, found: Verdict) -> bool:
    """Whether other multipliers that fit the point, if there are any, give the direction the same curvature."""
    passes, dials, iterate = examined.passes, examined.dials, examined.passes.iterate
    held, slacks, form = examined.hold > FREE, iterate.slacks, passes.form
    if not held.any():
        return True
    z, costates = slacks["z"].copy(), iterate.costates.copy()
    typical = np.abs(z) + examined.unit * iterate.measures["per_size"][form.sides["entry"][form.kinds]]
    slacks["z"] += held * typical * np.random.default_rng(0).uniform(0.5, 1.5, z.shape)
    # Least squares takes them to the nearest that fit, which are the first again unless the rows are dependent.
    dials["curvature"], dials["primal"], dials["margin"], dials["shift"] = 0.0, 0.0, 0.0, examined.unit
    threshold, iterate.measures["threshold"] = iterate.measures["threshold"].copy(), 0.0
    examined.keep(WEAK, 1e-9)
    fitted = (passes.run(at.DIFFERENTIATE) or solve_refined(passes)) == sweeps.DONE
    dials["curvature"], dials["primal"], iterate.measures["threshold"] = 1.0, 1.0, threshold
    slacks["z"] += held * slacks["dz"]
    agree = fitted and bool((np.abs(slacks["z"] - z) <= 1e-4 * typical).all())
    if fitted and not agree:
        slacks["z"][held & (slacks["z"] == 0.0)] = 1e-100
        move_costates(passes, 1.0)
        other = (
            _find_direction(answer, examined, margin, doubt) if passes.run(at.DIFFERENTIATE) == sweeps.DONE else None
        )
        agree = other is not None and math.isclose(other.curvature or 0.0, found.curvature or 0.0, rel_tol=1e-3)
    slacks["z"], iterate.costates[:] = z, costates
    return agree


def gains_at(answer: Answer) -> Any:
    """The matrices -E of the recursion that keeps the active limits. Free parameters stay as they are."""
    examined = Examination(answer.reopen(whole=True), answer.unit, answer.tol)
    passes, layout = examined.passes, answer.layout
    factor_firmly(examined)
    gains, counts = [], layout.counts[layout.which[:-1]]
    held = layout.take(held_columns(examined), CONTROLS, 0, layout.stages - 1) != 0.0
    for k, (q, p) in enumerate(counts[:, [STATES, CONTROLS]].tolist(), 1):
        shape = passes.form.shapes[passes.form.kinds[k]]
        table = passes.work.gains[k, shape["p"] : shape["p"] * (shape["q"] + 1)].reshape(shape["p"], shape["q"])
        gains.append(np.where(held[k - 1, :p, None], 0.0, -table[:p, layout.free : layout.free + q]))
    same = len({each.shape for each in gains}) == 1 and not answer.controls.listed
    return np.array(gains) if same else gains


def held_columns(examined: Examination) -> np.ndarray:
    form = examined.passes.form
    return spread(form, form.entries.shape[1], (examined.hold == FIRM) * form.sides["sign"][form.kinds])


def factor_firmly(examined: Examination) -> float:
    """Factor with the firm limits kept. Gives the shift that this needed, relative to the cost's scale."""
    examined.passes.run(at.DIFFERENTIATE)
    for shift in (0.0, *10.0 ** np.arange(-10, 30, 2)):
        if any(_is_definite(examined, delta, 0.0, shift * examined.unit) for delta in (1e-10, 1e-8)):
            return shift
    raise NumericalError("the recursion overflows at this point")
