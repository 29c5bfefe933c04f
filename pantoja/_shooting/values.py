"""The passes that need no derivatives: trying a step, and taking it."""

import math
from typing import Any

import numpy as np

from .._sweeps import COST, DONE, STATE, Work
from .layout import BOUND, OFF, PINNED, SOFT, Form, Iterate, Range
from .sides import centre, excess, has_slack, inside, is_exact, moved_slack, safe_multiplier
from .stage import evaluate_stage, outputs_row, row_of, slot_of


def evaluate(work: Work, form: Form, iterate: Iterate, span: Range) -> tuple[int, int]:
    """The trial, alpha steps from the point, and its merit.

    With `roll`, its states follow the dynamics. With `centre`, it is moved inside its bounds and given new slacks.
    """
    dials = iterate.dials[0]
    trials, outputs = iterate.points[1 - dials["now"]], work.trace[outputs_row(work)]
    for k in range(span.start, span.stop):
        if k == 0:
            _start_merit(dials)
            dials["steer"] &= span.whole  # The gains must be at hand.
        shape, trial = form.shapes[form.kinds[k]], trials[k]
        _place(form, iterate, k, shape, trial, work.gains[slot_of(span, k)])
        status = evaluate_stage(work, form, k, shape, trial, work.trace[row_of(1 - dials["now"], slot_of(span, k))])
        if status != DONE:
            return k, status
        for j in range(shape["outputs"]):
            trial[shape["q"] + shape["p"] + j] = outputs[STATE + j]
        _add_cost(dials, work.vectors.report[COST])
        if k > 0:
            _add_defects(form, iterate, k, shape, trials)
        _add_sides(form, iterate, k, shape, trial)
    dials["logs"], dials["product"] = dials["logs"] + math.log(dials["product"]), 1.0
    return span.stop, DONE


def _start_merit(dials: Any) -> None:
    dials["cost"] = dials["cost_error"] = dials["cost_size"] = dials["charges"] = dials["penalty"] = 0.0
    dials["logs"] = dials["drag"] = dials["violation"] = 0.0
    dials["product"] = 1.0


def _place(form: Form, iterate: Iterate, k: int, shape: Any, trial: np.ndarray, gains: np.ndarray) -> None:
    dials = iterate.dials[0]
    point, alpha = iterate.points[dials["now"], k], dials["alpha"]
    for j in range(shape["q"] + shape["p"]):
        trial[j] = point[j] + alpha * iterate.step[k, j] if alpha != 0.0 else point[j]
    if k > 0:
        # What the stage before the first gives is never a guess, and the parameters are the same at every stage.
        before = form.shapes[form.kinds[k - 1]]
        for j in range(shape["q"] if k == 1 or dials["roll"] else form.shapes[0]["p"]):
            trial[j] = iterate.points[1 - dials["now"], k - 1, before["q"] + before["p"] + j]
    if dials["steer"] and k > 1:
        _steer(form, iterate, k, shape, trial, gains)
    _confine(form, iterate, k, shape, trial)


def _steer(form: Form, iterate: Iterate, k: int, shape: Any, trial: np.ndarray, gains: np.ndarray) -> None:
    """As in DDP: the state follows the true dynamics, less the defect foreseen, and the control answers."""
    dials, before, q, p = iterate.dials[0], form.shapes[form.kinds[k - 1]], shape["q"], shape["p"]
    first, alpha, points = before["q"] + before["p"], dials["alpha"], iterate.points[dials["now"]]
    for j in range(form.shapes[0]["p"], q):
        give = iterate.measures[form.entries[form.kinds[k], j]]["give"]
        aim = give * (iterate.costates[k - 1, j] + iterate.step[k - 1, first + j])
        trial[j] = (
            iterate.points[1 - dials["now"], k - 1, first + j] - (1.0 - alpha) * points[k - 1, first + j] - alpha * aim
        )
    _confine(form, iterate, k, shape, trial)
    for j in range(q):
        departure = trial[j] - (points[k, j] + alpha * iterate.step[k, j])
        for control in range(p):
            trial[q + control] -= gains[p + control * q + j] * departure


def _confine(form: Form, iterate: Iterate, k: int, shape: Any, trial: np.ndarray) -> None:
    dials = iterate.dials[0]
    for s in range(shape["sides"]):
        side = form.sides[form.kinds[k], s]
        if is_exact(side):
            least = 0.0
            if dials["steer"] and side["mode"] == BOUND:
                least = 0.5 * (iterate.slacks[k, s]["t"] + dials["alpha"] * iterate.slacks[k, s]["dt"])
            if dials["centre"] and side["mode"] == BOUND:
                size = iterate.measures[side["entry"]]["size"]
                least = inside(side, iterate.slacks[k, s], size, dials["push"], dials["barrier"])
            if side["mode"] == PINNED or excess(side, trial[side["column"]]) < least:
                trial[side["column"]] = side["limit"] + side["sign"] * least


def _add_cost(dials: Any, cost: float) -> None:
    """A compensated sum, so that the line search can see small gains over a long horizon."""
    before = dials["cost"]
    dials["cost"] = after = before + cost
    dials["cost_error"] += (before - (after - (after - before))) + (cost - (after - before))
    dials["cost_size"] += abs(cost)


def _add_defects(form: Form, iterate: Iterate, k: int, shape: Any, trials: np.ndarray) -> None:
    dials, before = iterate.dials[0], form.shapes[form.kinds[k - 1]]
    first, violation = before["q"] + before["p"], 0.0
    for j in range(shape["q"]):
        defect = trials[k - 1, first + j] = trials[k - 1, first + j] - trials[k, j]
        measure = iterate.measures[form.entries[form.kinds[k], j]]
        if measure["give"] > 0.0:
            dials["penalty"] += 0.5 * defect * defect / measure["give"]
        else:
            violation += abs(defect) * measure["per_size"]
    dials["violation"] += violation


def _add_sides(form: Form, iterate: Iterate, k: int, shape: Any, trial: np.ndarray) -> None:
    dials = iterate.dials[0]
    for s in range(shape["sides"]):
        side, slack = form.sides[form.kinds[k], s], iterate.slacks[k, s]
        if side["mode"] == OFF:
            continue
        g, measure = excess(side, trial[side["column"]]), iterate.measures[side["entry"]]
        if dials["centre"]:
            # One limit on a parameter or on the end must stand against the cost of all stages.
            once = k == 0 or (k + 1 == form.kinds.shape[0] and side["mode"] != BOUND)
            pull = dials["pull"] * (form.kinds.shape[0] if once else 1)
            e = centre(side, slack, g, measure["size"], dials["push"], dials["barrier"], pull)
            if side["mode"] == SOFT:
                iterate.elastics[k, s]["e"] = e
        miss = g
        if has_slack(side):
            e = _moved_elastic(iterate, side, k, s)
            t = moved_slack(side, slack, g, e, dials["alpha"])
            miss = 0.0 if side["mode"] == BOUND else g - t + e
            _add_logarithm(dials, t)
            dials["drag"] += side["sign"] * trial[side["column"]] * measure["per_size"]
            if side["mode"] == SOFT:
                _add_logarithm(dials, e)
                dials["penalty"] += side["charge"] * e
                dials["charges"] += side["charge"] * max(-g, 0.0)
        if side["give"] > 0.0:
            dials["penalty"] += 0.5 * miss * miss / side["give"]
        else:
            dials["violation"] += abs(miss) * measure["per_size"]


def _moved_elastic(iterate: Iterate, side: Any, k: int, s: int) -> float:
    if side["mode"] != SOFT:
        return 0.0
    elastic, alpha = iterate.elastics[k, s], iterate.dials[0]["alpha"]
    return elastic["e"] + alpha * elastic["de"] if alpha != 0.0 else elastic["e"]


def _add_logarithm(dials: Any, value: float) -> None:
    """One logarithm serves many factors."""
    product = dials["product"] * value
    if not 1e-100 < product < 1e100:
        dials["logs"] += math.log(dials["product"]) + (math.log(value) if value > 0.0 else -math.inf)
        product = 1.0
    dials["product"] = product


def accept(form: Form, iterate: Iterate, span: Range) -> tuple[int, int]:
    """Make the trial the point, and move the multipliers."""
    dials, measures = iterate.dials[0], iterate.measures
    if span.start == 0:
        for entry in range(measures.shape[0]):
            measures[entry]["largest"] = 0.0
    for k in range(span.start, span.stop):
        kind = form.kinds[k]
        shape, trial = form.shapes[kind], iterate.points[1 - dials["now"], k]
        n = shape["q"] + shape["p"]
        for j in range(n):
            measure = measures[form.entries[kind, j]]
            measure["largest"] = max(measure["largest"], abs(trial[j]))
        if dials["costate_alpha"] != 0.0:
            for j in range(shape["following"]):
                iterate.costates[k, j] += dials["costate_alpha"] * iterate.step[k, n + j]
        for s in range(shape["sides"]):
            _accept_side(iterate, form.sides[kind, s], k, s, trial)
    if span.stop == form.kinds.shape[0]:
        for entry in range(measures.shape[0]):
            measures[entry]["extent"] = max(measures[entry]["largest"], measures[entry]["least"])
        dials["now"] = 1 - dials["now"]
    return span.stop, DONE


def _accept_side(iterate: Iterate, side: Any, k: int, s: int, trial: np.ndarray) -> None:
    dials, slack = iterate.dials[0], iterate.slacks[k, s]
    if has_slack(side):
        e = _moved_elastic(iterate, side, k, s)
        slack["t"] = moved_slack(side, slack, excess(side, trial[side["column"]]), e, dials["alpha"])
        if side["mode"] == SOFT:
            iterate.elastics[k, s]["e"] = e
        if dials["dual_alpha"] != 0.0:
            z = slack["z"] + dials["dual_alpha"] * slack["dz"]
            slack["z"] = safe_multiplier(side, z, slack["t"], dials["barrier"])
    elif side["mode"] != OFF and dials["costate_alpha"] != 0.0:
        slack["z"] += dials["costate_alpha"] * slack["dz"]


def keep(iterate: Iterate, span: Range) -> tuple[int, int]:
    points = iterate.points[iterate.dials[0]["now"]]
    for k in range(span.start, span.stop):
        for j in range(iterate.best.shape[1]):
            iterate.best[k, j] = points[k, j]
    return span.stop, DONE
