"""The pass that takes the derivatives at a point, and measures each entry's residuals and terms for the iterations."""

import math
from typing import Any

import numpy as np

from .._riccati import DONE, NEEDS_PYTHON, NO_DERIVATIVE, PathEntry, Span, Work, can_run, is_on_a_kink
from .constraints import beyond_rounding, excess, has_slack
from .layout import BOUND, OFF, SOFT, Form, Iterate, Residuals
from .stage import is_fixed, outputs_row, path_at, refresh_stage, row_of, slot_of


def differentiate_point(work: Work, form: Form, iterate: Iterate, span: Span, survey: bool) -> tuple[int, int]:
    for k in range(span.start, span.stop):
        if k == 0:
            _start_measures(iterate)
        shape, slot = form.shapes[form.kinds[k]], slot_of(span, k)
        point, row = iterate.points[iterate.current, k], work.trace[row_of(iterate.current, slot)]
        if span.jacobians_kept and not can_run(row):
            return k, NEEDS_PYTHON
        status = refresh_stage(work, form, iterate, span, k, shape, not span.jacobians_kept)
        if status != DONE:
            return k, status
        path, derivatives = path_at(work, form, k, shape, point, row), work.jacobians[slot]
        if not _measure_derivatives(work, form, iterate, k, path, derivatives):
            return k, NO_DERIVATIVE
        _measure_constraints(work, form, iterate, k, shape, point)
        _measure_stationarity(work, form, iterate, k, path)
        if survey and k > 0:
            _survey(form, iterate, k, path, derivatives)
        kinks = iterate.kinks
        if kinks.wanted and is_on_a_kink(work, path, k - 1, row, work.trace[outputs_row(work)], kinks.blur):
            kinks.stage = k - 1
    return span.stop, DONE


def _start_measures(iterate: Iterate) -> None:
    residuals = iterate.residuals
    residuals.gap = residuals.most_gap = residuals.gradient_square = 0.0
    residuals.least_gap = math.inf
    for entry in range(iterate.measures.shape[0]):
        measure = iterate.measures[entry]
        measure["reach"] = measure["primal_residual"] = measure["violation"] = measure["dual_residual"] = 0.0
        measure["terms"] = measure["curvature"] = measure["slope_sum"] = measure["curvature_sum"] = 0.0


def _measure_derivatives(
    work: Work, form: Form, iterate: Iterate, k: int, path: PathEntry, derivatives: np.ndarray
) -> bool:
    """The Lagrangian's gradient but for the bounds, and the sizes of the terms in it and in each output."""
    measures, entries, starts, rows = iterate.measures, form.entries[form.kinds[k]], path.starts, path.rows
    weight, terms, reach = work.vectors.weight, work.vectors.temporary, work.vectors.second_temporary
    n, check = path.q + path.p, 0.0
    for j in range(path.outputs):
        reach[j] = 0.0
    for j in range(n):
        measure, moves = measures[entries[j]], not is_fixed(form, k, j, path.q)
        extent = moves * measure["extent"]
        slope = iterate.system.cost_weight * derivatives[path.entries + path.hessian_entries + j]
        costate = iterate.costates[k - 1, j] if j < path.q else 0.0
        total, size = slope - costate, abs(slope) + abs(costate)
        measure["slope_sum"] += moves * abs(slope)
        for entry in range(starts[j], starts[j + 1]):
            term, i = derivatives[entry] * weight[rows[entry]], rows[entry]
            total, size = total + term, size + abs(term)
            reach[i] += abs(derivatives[entry]) * extent
        iterate.gradient[k, j], terms[j] = total, size
        check += 0.0 * total
    for entry in range(path.hessian_entries):
        j, curvature = path.hessian[3 * entry], abs(derivatives[path.entries + entry])
        check += 0.0 * curvature
        if j == path.hessian[3 * entry + 1] and not is_fixed(form, k, j, path.q):
            measure = measures[entries[j]]
            measure["curvature"] = max(measure["curvature"], curvature)
            measure["curvature_sum"] += curvature
    for j in range(path.outputs):
        measure = measures[entries[n + j]]
        measure["reach"] = max(measure["reach"], reach[j])
    return check == 0.0


def _measure_constraints(work: Work, form: Form, iterate: Iterate, k: int, shape: Any, point: np.ndarray) -> None:
    measures, kind, n = iterate.measures, form.kinds[k], shape["q"] + shape["p"]
    for j in range(shape["following"]):
        measure = measures[form.entries[kind, n + j]]
        relaxed = measure["relaxation"] * iterate.costates[k, j] if k > 0 else 0.0
        measure["violation"] = max(measure["violation"], abs(point[n + j]))
        measure["primal_residual"] = max(measure["primal_residual"], abs(point[n + j] - relaxed))
    for s in range(shape["constraints"]):
        constraint, slack = form.constraints[kind, s], iterate.slacks[k, s]
        if constraint["mode"] == OFF:
            continue
        if constraint["column"] < n:
            iterate.gradient[k, constraint["column"]] -= constraint["sign"] * slack["z"]
            work.vectors.temporary[constraint["column"]] += abs(slack["z"])
        if has_slack(constraint):
            _note_gap(iterate.residuals, slack["t"] * slack["z"])
        if constraint["mode"] != BOUND:
            g, measure = excess(constraint, point[constraint["column"]]), measures[constraint["entry"]]
            residual = g + constraint["relaxation"] * slack["z"] - (slack["t"] if has_slack(constraint) else 0.0)
            if constraint["mode"] == SOFT:
                e = iterate.elastics[k, s]["e"]
                residual += e
                _note_gap(iterate.residuals, e * (constraint["penalty"] - slack["z"]))
            else:
                measure["violation"] = max(measure["violation"], -g if has_slack(constraint) else abs(g))
            measure["primal_residual"] = max(measure["primal_residual"], beyond_rounding(constraint, g, residual))


def _measure_stationarity(work: Work, form: Form, iterate: Iterate, k: int, path: PathEntry) -> None:
    square = 0.0
    for j in range(path.q + path.p):
        if not is_fixed(form, k, j, path.q):
            measure, residual = iterate.measures[form.entries[form.kinds[k], j]], iterate.gradient[k, j]
            measure["dual_residual"] = max(measure["dual_residual"], abs(residual))
            measure["terms"] = max(measure["terms"], work.vectors.temporary[j])
            square += residual * residual
    iterate.residuals.gradient_square += square


def _note_gap(residuals: Residuals, gap: float) -> None:
    residuals.gap += gap
    residuals.least_gap, residuals.most_gap = min(residuals.least_gap, gap), max(residuals.most_gap, gap)


def _survey(form: Form, iterate: Iterate, k: int, path: PathEntry, derivatives: np.ndarray) -> None:
    influence, entries, n = iterate.influence, form.entries[form.kinds[k]], path.q + path.p
    for j in range(n):
        for entry in range(path.starts[j], path.starts[j + 1]):
            gain, row = abs(derivatives[entry]), path.rows[entry]
            if is_fixed(form, k, j, path.q):  # Only a state's memory of itself counts, and it may be steep there.
                gain = min(gain, 1.0) * (row == j)
            influence[entries[n + row], entries[j]] += gain
