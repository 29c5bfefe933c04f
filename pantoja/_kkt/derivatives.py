"""The pass that takes the derivatives at a point, and measures how far that is from an answer."""

import math
from typing import Any

import numpy as np

from .._riccati import DONE, NEEDS_PYTHON, NO_DERIVATIVE, PathEntry, Span, Work, can_run, is_on_a_kink
from .constraints import excess, has_slack
from .layout import BOUND, LEAST, OFF, SOFT, Form, Iterate
from .stage import outputs_row, path_at, refresh_stage, row_of, slot_of

_OUTGROWN = 1e3


def differentiate_point(work: Work, form: Form, iterate: Iterate, span: Span, survey: bool) -> tuple[int, int]:
    outgrown = _is_outgrown(iterate)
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
        if not _measure_derivatives(work, form, iterate, k, shape, path, derivatives):
            return k, NO_DERIVATIVE
        _measure_limits(work, form, iterate, k, shape, point)
        if outgrown:
            _measure_locally(work, form, iterate, k, shape, path, derivatives)
        if survey and k > 0:
            _survey(form, iterate, k, path, derivatives)
        kinks = iterate.kinks
        if kinks.wanted and is_on_a_kink(work, path, k - 1, row, work.trace[outputs_row(work)], kinks.blur):
            kinks.stage = k - 1
    return span.stop, DONE


def _start_measures(iterate: Iterate) -> None:
    residuals = iterate.residuals
    residuals.gap = residuals.most_gap = residuals.variation = residuals.full_variation = residuals.gradient_square = (
        0.0
    )
    residuals.least_gap, residuals.local_violation = math.inf, 0.0
    for entry in range(iterate.measures.shape[0]):
        measure = iterate.measures[entry]
        measure["reach"] = measure["primal_residual"] = measure["violation"] = measure["dual_residual"] = measure[
            "terms"
        ] = 0.0


def _measure_derivatives(
    work: Work, form: Form, iterate: Iterate, k: int, shape: Any, path: PathEntry, derivatives: np.ndarray
) -> bool:
    """The Lagrangian's gradient but for the bounds, and the sizes of the terms in it and in each output."""
    residuals, measures, entries = iterate.residuals, iterate.measures, form.entries[form.kinds[k]]
    weight, terms, reach = work.vectors.weight, work.vectors.temporary, work.vectors.second_temporary
    extent, span = work.vectors.third_temporary, work.vectors.tangent
    starts, rows, hessian = path.starts, path.rows, path.hessian
    n, variation, full, check = path.q + path.p, 0.0, 0.0, 0.0
    for j in range(path.outputs):
        reach[j] = 0.0
    for j in range(n):
        extent[j] = measures[entries[j]]["extent"]
        span[j] = min(extent[j], measures[entries[j]]["span"])
        slope = iterate.system.cost_weight * derivatives[path.entries + path.hessian_entries + j]
        costate = iterate.costates[k - 1, j] if j < path.q else 0.0
        total, size = slope - costate, abs(slope) + abs(costate)
        variation, full = variation + abs(slope) * span[j], full + abs(slope) * extent[j]
        for entry in range(starts[j], starts[j + 1]):
            term = derivatives[entry] * weight[rows[entry]]
            total, size = total + term, size + abs(term)
            reach[rows[entry]] += abs(derivatives[entry]) * extent[j]
        iterate.gradient[k, j], terms[j] = total, size
        check += 0.0 * total
    for entry in range(path.hessian_entries):
        j, other, curvature = hessian[3 * entry], hessian[3 * entry + 1], abs(derivatives[path.entries + entry])
        check += 0.0 * curvature
        if j == other:
            terms[j] += curvature * extent[j]
            variation += 0.5 * curvature * span[j] * span[j]
            full += 0.5 * curvature * extent[j] * extent[j]
    for j in range(path.outputs):
        measure = measures[entries[n + j]]
        measure["reach"] = max(measure["reach"], reach[j])
    residuals.variation += variation
    residuals.full_variation += full
    return check == 0.0


def _measure_limits(work: Work, form: Form, iterate: Iterate, k: int, shape: Any, point: np.ndarray) -> None:
    measures, kind, terms = iterate.measures, form.kinds[k], work.vectors.temporary
    n = shape["q"] + shape["p"]
    for j in range(shape["following"]):
        measure = measures[form.entries[kind, n + j]]
        measure["violation"] = max(measure["violation"], abs(point[n + j]))
        relaxation = measure["relaxation"] if k > 0 else 0.0
        measure["primal_residual"] = max(
            measure["primal_residual"], abs(point[n + j] - relaxation * iterate.costates[k, j])
        )
    for s in range(shape["constraints"]):
        constraint, slack = form.constraints[kind, s], iterate.slacks[k, s]
        if constraint["mode"] == OFF:
            continue
        if constraint["column"] < n:
            iterate.gradient[k, constraint["column"]] -= constraint["sign"] * slack["z"]
            terms[constraint["column"]] += abs(slack["z"])
        if has_slack(constraint):
            _note_gap(iterate, slack["t"] * slack["z"])
        if constraint["mode"] != BOUND:
            g, measure = excess(constraint, point[constraint["column"]]), measures[constraint["entry"]]
            residual = g + constraint["relaxation"] * slack["z"] - (slack["t"] if has_slack(constraint) else 0.0)
            if constraint["mode"] == SOFT:
                e = iterate.elastics[k, s]["e"]
                residual += e
                _note_gap(iterate, e * (constraint["penalty"] - slack["z"]))
            else:
                measure["violation"] = max(measure["violation"], -g if has_slack(constraint) else abs(g))
            measure["primal_residual"] = max(measure["primal_residual"], abs(residual))
            measure["reach"] = max(measure["reach"], abs(point[constraint["column"]]))
    square = 0.0
    for j in range(n):
        measure, residual = measures[form.entries[kind, j]], iterate.gradient[k, j]
        measure["dual_residual"], measure["terms"] = (
            max(measure["dual_residual"], abs(residual)),
            max(measure["terms"], terms[j]),
        )
        square += residual * residual
    iterate.residuals.gradient_square += square


def _is_outgrown(iterate: Iterate) -> bool:
    for entry in range(iterate.measures.shape[0]):
        if iterate.measures[entry]["largest"] * LEAST > _OUTGROWN * iterate.measures[entry]["least_scale"] > 0.0:
            return True
    return False


def _measure_locally(
    work: Work, form: Form, iterate: Iterate, k: int, shape: Any, path: PathEntry, derivatives: Any
) -> None:
    """A value that has run away at one stage swells its entry's size, but must not excuse what another breaks."""
    residuals, terms, n = iterate.residuals, work.vectors.second_temporary, path.q + path.p
    point, entries = iterate.points[iterate.current, k], form.entries[form.kinds[k]]
    starts, rows = path.starts, path.rows
    for j in range(path.outputs):
        terms[j] = iterate.measures[entries[n + j]]["least_scale"] / LEAST
    for j in range(n):
        for entry in range(starts[j], starts[j + 1]):
            terms[rows[entry]] += abs(derivatives[entry] * point[j])
    for j in range(0 if iterate.system.relaxed_dynamics else shape["following"]):
        following = abs(iterate.points[iterate.current, k + 1, j])
        residuals.local_violation = max(residuals.local_violation, abs(point[n + j]) / (terms[j] + following))
    for s in range(shape["constraints"]):
        constraint = form.constraints[form.kinds[k], s]
        if (
            constraint["mode"] != OFF
            and constraint["mode"] != SOFT
            and constraint["column"] >= n
            and constraint["relaxation"] == 0.0
        ):
            g, size = (
                excess(constraint, point[constraint["column"]]),
                terms[constraint["column"] - n] + abs(constraint["limit"]),
            )
            residuals.local_violation = max(residuals.local_violation, (-g if has_slack(constraint) else abs(g)) / size)


def _note_gap(iterate: Iterate, gap: float) -> None:
    iterate.residuals.gap += gap
    iterate.residuals.least_gap, iterate.residuals.most_gap = (
        min(iterate.residuals.least_gap, gap),
        max(iterate.residuals.most_gap, gap),
    )


def _survey(form: Form, iterate: Iterate, k: int, path: PathEntry, derivatives: np.ndarray) -> None:
    influence, entries, n = iterate.influence, form.entries[form.kinds[k]], path.q + path.p
    starts, rows, hessian = path.starts, path.rows, path.hessian
    count = influence.shape[1]
    for j in range(n):
        for entry in range(starts[j], starts[j + 1]):
            influence[entries[n + rows[entry]], entries[j]] += abs(derivatives[entry])
        influence[count + 1, entries[j]] += abs(derivatives[path.entries + path.hessian_entries + j])
    for entry in range(path.hessian_entries):
        if hessian[3 * entry] == hessian[3 * entry + 1]:
            influence[count, entries[hessian[3 * entry]]] += abs(derivatives[path.entries + entry])
