"""The passes that need no derivatives: trying a step, and taking it."""

import math
from typing import Any

import numpy as np

from .._riccati import COST, DONE, EPSILON, STATE, Span, Work, add_cost
from .constraints import beyond_rounding, centre, excess, has_slack, inside, is_exact, moved_slack, safe_multiplier
from .layout import BOUND, OFF, PINNED, SOFT, Form, Iterate, Merit
from .stage import evaluate_stage, outputs_row, row_of, slot_of


def evaluate_trial(work: Work, form: Form, iterate: Iterate, span: Span) -> tuple[int, int]:
    """The trial, alpha steps from the point, and its merit.

    With `roll`, its states follow the dynamics. With `centre`, it is moved inside its bounds and given new slacks.
    """
    merit = iterate.merit
    trials, outputs = iterate.points[1 - iterate.current], work.trace[outputs_row(work)]
    for k in range(span.start, span.stop):
        if k == 0:
            _start_merit(merit)
            if iterate.options.alpha == 0.0:
                _relax_state_bounds(form, iterate)
            iterate.options.feedback &= span.jacobians_kept  # The gains must be at hand.
        shape, trial = form.shapes[form.kinds[k]], trials[k]
        _place(form, iterate, k, shape, trial, work.gains[slot_of(span, k)])
        status = evaluate_stage(work, form, k, shape, trial, work.trace[row_of(1 - iterate.current, slot_of(span, k))])
        if status != DONE:
            return k, status
        for j in range(shape["outputs"]):
            trial[shape["q"] + shape["p"] + j] = outputs[STATE + j]
        add_cost(iterate.merit, work.vectors.report[COST])
        if k > 0:
            _add_defects(form, iterate, k, shape, trials)
        _add_constraints(form, iterate, k, shape, trial)
    merit.logs, merit.product = merit.logs + math.log(merit.product), 1.0
    return span.stop, DONE


def _start_merit(merit: Merit) -> None:
    merit.cost = merit.cost_error = merit.cost_size = merit.soft_cost = merit.penalty = 0.0
    merit.logs = merit.damping = merit.violation = 0.0
    merit.product = 1.0


def _relax_state_bounds(form: Form, iterate: Iterate) -> None:
    """The dynamics may leave a state no room inside its exact limit."""
    for kind in range(1, form.shapes.shape[0]):
        for s in range(form.shapes[kind]["constraints"]):
            constraint = form.constraints[kind, s]
            if constraint["mode"] == BOUND and constraint["column"] < form.shapes[kind]["q"]:
                length = min(iterate.measures[constraint["entry"]]["scale"], constraint["room"])
                room = iterate.system.bound_relaxation * length + 8.0 * EPSILON * abs(constraint["exact"])
                constraint["limit"] = constraint["exact"] - constraint["sign"] * room


def _place(form: Form, iterate: Iterate, k: int, shape: Any, trial: np.ndarray, gains: np.ndarray) -> None:
    options = iterate.options
    point, alpha = iterate.points[iterate.current, k], options.alpha
    for j in range(shape["q"] + shape["p"]):
        trial[j] = point[j] + alpha * iterate.step[k, j] if alpha != 0.0 else point[j]
    if k > 0:
        # What the stage before the first gives is never a guess, and the parameters are the same at every stage.
        before = form.shapes[form.kinds[k - 1]]
        for j in range(shape["q"] if k == 1 or options.roll else form.shapes[0]["p"]):
            trial[j] = iterate.points[1 - iterate.current, k - 1, before["q"] + before["p"] + j]
    if options.feedback and k > 1:
        _steer(form, iterate, k, shape, trial, gains)
    _confine(form, iterate, k, shape, trial)


def _steer(form: Form, iterate: Iterate, k: int, shape: Any, trial: np.ndarray, gains: np.ndarray) -> None:
    """As in DDP: the state follows the true dynamics, less the defect foreseen, and the control answers."""
    before, q, p = form.shapes[form.kinds[k - 1]], shape["q"], shape["p"]
    first, alpha, points = before["q"] + before["p"], iterate.options.alpha, iterate.points[iterate.current]
    for j in range(form.shapes[0]["p"], q):
        relaxation = iterate.measures[form.entries[form.kinds[k], j]]["relaxation"]
        aim = relaxation * (iterate.costates[k - 1, j] + iterate.step[k - 1, first + j])
        trial[j] = (
            iterate.points[1 - iterate.current, k - 1, first + j]
            - (1.0 - alpha) * points[k - 1, first + j]
            - alpha * aim
        )
    _confine(form, iterate, k, shape, trial)
    for j in range(q):
        departure = trial[j] - (points[k, j] + alpha * iterate.step[k, j])
        for control in range(p):
            trial[q + control] -= gains[p + control * q + j] * departure


def _confine(form: Form, iterate: Iterate, k: int, shape: Any, trial: np.ndarray) -> None:
    options = iterate.options
    for s in range(shape["constraints"]):
        constraint = form.constraints[form.kinds[k], s]
        if is_exact(constraint):
            least = 0.0
            if options.feedback and constraint["mode"] == BOUND:
                least = 0.5 * (iterate.slacks[k, s]["t"] + options.alpha * iterate.slacks[k, s]["dt"])
            if options.centre and constraint["mode"] == BOUND:
                size = iterate.measures[constraint["entry"]]["scale"]
                least = inside(constraint, iterate.slacks[k, s], size, options.bound_push, iterate.system.barrier)
            if constraint["mode"] == PINNED or excess(constraint, trial[constraint["column"]]) < least:
                trial[constraint["column"]] = constraint["limit"] + constraint["sign"] * least


def _add_defects(form: Form, iterate: Iterate, k: int, shape: Any, trials: np.ndarray) -> None:
    merit, before = iterate.merit, form.shapes[form.kinds[k - 1]]
    first, violation = before["q"] + before["p"], 0.0
    for j in range(shape["q"]):
        defect = trials[k - 1, first + j] = trials[k - 1, first + j] - trials[k, j]
        measure = iterate.measures[form.entries[form.kinds[k], j]]
        if measure["relaxation"] > 0.0:
            merit.penalty += 0.5 * defect * defect / measure["relaxation"]
        else:
            violation += max(0.0, abs(defect) - 2.0 * EPSILON * abs(trials[k, j])) * measure["inverse_scale"]
    merit.violation += violation


def _add_constraints(form: Form, iterate: Iterate, k: int, shape: Any, trial: np.ndarray) -> None:
    options, merit = iterate.options, iterate.merit
    for s in range(shape["constraints"]):
        constraint, slack = form.constraints[form.kinds[k], s], iterate.slacks[k, s]
        if constraint["mode"] == OFF:
            continue
        g, measure = excess(constraint, trial[constraint["column"]]), iterate.measures[constraint["entry"]]
        if options.centre:
            # One limit on a parameter or on the end must stand against the cost of all stages.
            once = k == 0 or (k + 1 == form.kinds.shape[0] and constraint["mode"] != BOUND)
            first_multiplier = options.first_multiplier * (form.kinds.shape[0] if once else 1)
            e = centre(
                constraint, slack, g, measure["scale"], options.bound_push, iterate.system.barrier, first_multiplier
            )
            if constraint["mode"] == SOFT:
                iterate.elastics[k, s]["e"] = e
        residual = g
        if has_slack(constraint):
            e = _moved_elastic(iterate, constraint, k, s)
            t = moved_slack(constraint, slack, g, e, options.alpha)
            residual = 0.0 if constraint["mode"] == BOUND else g - t + e
            _add_logarithm(iterate, t)
            merit.damping += (
                constraint["sign"] * (trial[constraint["column"]] - measure["first_low"]) * measure["inverse_scale"]
            )
            if constraint["mode"] == SOFT:
                _add_logarithm(iterate, e)
                merit.penalty += constraint["penalty"] * e
                merit.soft_cost += constraint["penalty"] * max(-g, 0.0)
        if constraint["relaxation"] > 0.0:
            merit.penalty += 0.5 * residual * residual / constraint["relaxation"]
        else:
            merit.violation += beyond_rounding(constraint, g, residual) * measure["inverse_scale"]


def _moved_elastic(iterate: Iterate, constraint: Any, k: int, s: int) -> float:
    if constraint["mode"] != SOFT:
        return 0.0
    elastic, alpha = iterate.elastics[k, s], iterate.options.alpha
    return elastic["e"] + alpha * elastic["de"] if alpha != 0.0 else elastic["e"]


def _add_logarithm(iterate: Iterate, value: float) -> None:
    """One logarithm serves many factors."""
    product = iterate.merit.product * value
    if not 1e-100 < product < 1e100:
        iterate.merit.logs += math.log(iterate.merit.product) + (math.log(value) if value > 0.0 else -math.inf)
        product = 1.0
    iterate.merit.product = product


def accept(form: Form, iterate: Iterate, span: Span) -> tuple[int, int]:
    """Make the trial the point, and move the multipliers."""
    options, measures = iterate.options, iterate.measures
    if span.start == 0:
        for entry in range(measures.shape[0]):
            measures[entry]["low"], measures[entry]["high"] = math.inf, -math.inf
    for k in range(span.start, span.stop):
        kind = form.kinds[k]
        shape, trial = form.shapes[kind], iterate.points[1 - iterate.current, k]
        n = shape["q"] + shape["p"]
        for j in range(n):
            measure = measures[form.entries[kind, j]]
            measure["low"], measure["high"] = min(measure["low"], trial[j]), max(measure["high"], trial[j])
        if options.costate_alpha != 0.0:
            for j in range(shape["following"]):
                iterate.costates[k, j] += options.costate_alpha * iterate.step[k, n + j]
        for s in range(shape["constraints"]):
            _accept_constraint(iterate, form.constraints[kind, s], k, s, trial)
    if span.stop == form.kinds.shape[0]:
        for entry in range(measures.shape[0]):
            _measure_extent(measures[entry])
        _take_merit(iterate.accepted, iterate.merit)
        iterate.current = 1 - iterate.current
    return span.stop, DONE


def _measure_extent(measure: Any) -> None:
    if measure["low"] > measure["high"]:  # It is an output.
        measure["low"] = measure["high"] = 0.0
    low, high = measure["low"], measure["high"]
    measure["largest"] = max(high, -low)
    travel = max(abs(low - measure["first_low"]), abs(high - measure["first_high"]))
    measure["extent"] = max(high - low, travel, min(measure["largest"], measure["first_scale"]), measure["least_scale"])


def _take_merit(accepted: Merit, merit: Merit) -> None:
    accepted.cost, accepted.cost_size, accepted.soft_cost = (
        merit.cost + merit.cost_error,
        merit.cost_size,
        merit.soft_cost,
    )
    accepted.penalty, accepted.logs = merit.penalty, merit.logs
    accepted.damping, accepted.violation = merit.damping, merit.violation


def _accept_constraint(iterate: Iterate, constraint: Any, k: int, s: int, trial: np.ndarray) -> None:
    options, slack = iterate.options, iterate.slacks[k, s]
    if has_slack(constraint):
        e = _moved_elastic(iterate, constraint, k, s)
        slack["t"] = moved_slack(constraint, slack, excess(constraint, trial[constraint["column"]]), e, options.alpha)
        if constraint["mode"] == SOFT:
            iterate.elastics[k, s]["e"] = e
        if options.dual_alpha != 0.0:
            z = slack["z"] + options.dual_alpha * slack["dz"]
            slack["z"] = safe_multiplier(constraint, z, slack["t"], iterate.system.barrier)
    elif constraint["mode"] != OFF and options.costate_alpha != 0.0:
        slack["z"] += options.costate_alpha * slack["dz"]


def keep(iterate: Iterate, span: Span) -> tuple[int, int]:
    points = iterate.points[iterate.current]
    for k in range(span.start, span.stop):
        for j in range(iterate.best.shape[1]):
            iterate.best[k, j] = points[k, j]
    return span.stop, DONE
