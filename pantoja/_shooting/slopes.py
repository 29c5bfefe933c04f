"""The pass that takes the derivatives at a point, and measures how far that is from an answer."""

import math
from typing import Any

import numpy as np

from .._sweeps import DONE, NEEDS_PYTHON, NO_DERIVATIVE, Work, hooks, note_kink
from .layout import BOUND, LEAST, OFF, SOFT, Form, Iterate, Range
from .sides import excess, has_slack
from .stage import outputs_row, path_at, refresh_stage, row_of, slot_of

_OUTGROWN = 1e3


def differentiate(work: Work, form: Form, iterate: Iterate, span: Range, survey: bool) -> tuple[int, int]:
    dials, outgrown = iterate.dials[0], _is_outgrown(iterate)
    for k in range(span.start, span.stop):
        if k == 0:
            _start_measures(iterate)
        shape, slot = form.shapes[form.kinds[k]], slot_of(span, k)
        point, row = iterate.points[dials["now"], k], work.trace[row_of(dials["now"], slot)]
        if span.whole and not hooks.can_run(work, row):
            return k, NEEDS_PYTHON
        status = refresh_stage(work, form, iterate, span, k, shape, not span.whole)
        if status != DONE:
            return k, status
        path, slopes = path_at(work, form, k, shape, point, row), work.jacobians[slot]
        if not _measure_slopes(work, form, iterate, k, shape, path, slopes):
            return k, NO_DERIVATIVE
        _measure_limits(work, form, iterate, k, shape, point)
        if outgrown:
            _measure_locally(work, form, iterate, k, shape, path, slopes)
        if survey and k > 0:
            _survey(form, iterate, k, path, slopes)
        if dials["kinks"]:
            note_kink(work, path, k - 1, row, work.trace[outputs_row(work)], dials["push"], dials)
    return span.stop, DONE


def _start_measures(iterate: Iterate) -> None:
    dials = iterate.dials[0]
    dials["gap"] = dials["most_gap"] = dials["variation"] = dials["full_variation"] = dials["gradient_square"] = 0.0
    dials["least_gap"], dials["local_breach"] = math.inf, 0.0
    for entry in range(iterate.measures.shape[0]):
        measure = iterate.measures[entry]
        measure["reach"] = measure["miss"] = measure["breach"] = measure["residual"] = measure["terms"] = 0.0


def _measure_slopes(
    work: Work, form: Form, iterate: Iterate, k: int, shape: Any, path: Any, slopes: np.ndarray
) -> bool:
    """The Lagrangian's gradient but for the bounds, and the sizes of the terms in it and in each output."""
    dials, measures, entries = iterate.dials[0], iterate.measures, form.entries[form.kinds[k]]
    weight, terms, reach = work.vectors.weight, work.vectors.temporary, work.vectors.second_temporary
    extent, span = work.vectors.third_temporary, work.vectors.tangent
    starts, rows, hessian = hooks.indices(path.starts), hooks.indices(path.rows), hooks.indices(path.hessian)
    n, variation, full, check = path.q + path.p, 0.0, 0.0, 0.0
    for j in range(path.outputs):
        reach[j] = 0.0
    for j in range(n):
        extent[j] = measures[entries[j]]["extent"]
        span[j] = min(extent[j], measures[entries[j]]["span"])
        slope = dials["weight"] * slopes[path.entries + path.hessian_entries + j]
        costate = iterate.costates[k - 1, j] if j < path.q else 0.0
        total, size = slope - costate, abs(slope) + abs(costate)
        variation, full = variation + abs(slope) * span[j], full + abs(slope) * extent[j]
        for entry in range(starts[j], starts[j + 1]):
            term = slopes[entry] * weight[rows[entry]]
            total, size = total + term, size + abs(term)
            reach[rows[entry]] += abs(slopes[entry]) * extent[j]
        iterate.gradient[k, j], terms[j] = total, size
        check += 0.0 * total
    for entry in range(path.hessian_entries):
        j, other, curvature = hessian[3 * entry], hessian[3 * entry + 1], abs(slopes[path.entries + entry])
        check += 0.0 * curvature
        if j == other:
            terms[j] += curvature * extent[j]
            variation += 0.5 * curvature * span[j] * span[j]
            full += 0.5 * curvature * extent[j] * extent[j]
    for j in range(path.outputs):
        measure = measures[entries[n + j]]
        measure["reach"] = max(measure["reach"], reach[j])
    dials["variation"] += variation
    dials["full_variation"] += full
    return check == 0.0


def _measure_limits(work: Work, form: Form, iterate: Iterate, k: int, shape: Any, point: np.ndarray) -> None:
    dials, measures, kind, terms = iterate.dials[0], iterate.measures, form.kinds[k], work.vectors.temporary
    n = shape["q"] + shape["p"]
    for j in range(shape["following"]):
        measure = measures[form.entries[kind, n + j]]
        measure["breach"] = max(measure["breach"], abs(point[n + j]))
        give = measure["give"] if k > 0 else 0.0
        measure["miss"] = max(measure["miss"], abs(point[n + j] - give * iterate.costates[k, j]))
    for s in range(shape["sides"]):
        side, slack = form.sides[kind, s], iterate.slacks[k, s]
        if side["mode"] == OFF:
            continue
        if side["column"] < n:
            iterate.gradient[k, side["column"]] -= side["sign"] * slack["z"]
            terms[side["column"]] += abs(slack["z"])
        if has_slack(side):
            _note_gap(dials, slack["t"] * slack["z"])
        if side["mode"] != BOUND:
            g, measure = excess(side, point[side["column"]]), measures[side["entry"]]
            miss = g + side["give"] * slack["z"] - (slack["t"] if has_slack(side) else 0.0)
            if side["mode"] == SOFT:
                e = iterate.elastics[k, s]["e"]
                miss += e
                _note_gap(dials, e * (side["charge"] - slack["z"]))
            else:
                measure["breach"] = max(measure["breach"], -g if has_slack(side) else abs(g))
            measure["miss"] = max(measure["miss"], abs(miss))
            measure["reach"] = max(measure["reach"], abs(point[side["column"]]))
    square = 0.0
    for j in range(n):
        measure, residual = measures[form.entries[kind, j]], iterate.gradient[k, j]
        measure["residual"], measure["terms"] = max(measure["residual"], abs(residual)), max(measure["terms"], terms[j])
        square += residual * residual
    dials["gradient_square"] += square


def _is_outgrown(iterate: Iterate) -> bool:
    for entry in range(iterate.measures.shape[0]):
        if iterate.measures[entry]["largest"] * LEAST > _OUTGROWN * iterate.measures[entry]["least"] > 0.0:
            return True
    return False


def _measure_locally(work: Work, form: Form, iterate: Iterate, k: int, shape: Any, path: Any, slopes: Any) -> None:
    """A value that has run away at one stage swells its entry's size, but must not excuse what another breaks."""
    dials, terms, n = iterate.dials[0], work.vectors.second_temporary, path.q + path.p
    point, entries = iterate.points[dials["now"], k], form.entries[form.kinds[k]]
    starts, rows = hooks.indices(path.starts), hooks.indices(path.rows)
    for j in range(path.outputs):
        terms[j] = iterate.measures[entries[n + j]]["least"] / LEAST
    for j in range(n):
        for entry in range(starts[j], starts[j + 1]):
            terms[rows[entry]] += abs(slopes[entry] * point[j])
    for j in range(0 if dials["softened"] else shape["following"]):
        following = abs(iterate.points[dials["now"], k + 1, j])
        dials["local_breach"] = max(dials["local_breach"], abs(point[n + j]) / (terms[j] + following))
    for s in range(shape["sides"]):
        side = form.sides[form.kinds[k], s]
        if side["mode"] != OFF and side["mode"] != SOFT and side["column"] >= n and side["give"] == 0.0:
            g, size = excess(side, point[side["column"]]), terms[side["column"] - n] + abs(side["limit"])
            dials["local_breach"] = max(dials["local_breach"], (-g if has_slack(side) else abs(g)) / size)


def _note_gap(dials: Any, gap: float) -> None:
    dials["gap"] += gap
    dials["least_gap"], dials["most_gap"] = min(dials["least_gap"], gap), max(dials["most_gap"], gap)


def _survey(form: Form, iterate: Iterate, k: int, path: Any, slopes: np.ndarray) -> None:
    influence, entries, n = iterate.influence, form.entries[form.kinds[k]], path.q + path.p
    starts, rows, hessian = hooks.indices(path.starts), hooks.indices(path.rows), hooks.indices(path.hessian)
    count = influence.shape[1]
    for j in range(n):
        for entry in range(starts[j], starts[j + 1]):
            influence[entries[n + rows[entry]], entries[j]] += abs(slopes[entry])
        influence[count + 1, entries[j]] += abs(slopes[path.entries + path.hessian_entries + j])
    for entry in range(path.hessian_entries):
        if hessian[3 * entry] == hessian[3 * entry + 1]:
            influence[count, entries[hessian[3 * entry]]] += abs(slopes[path.entries + entry])
