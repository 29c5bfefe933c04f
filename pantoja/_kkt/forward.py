"""Step 4 of Algorithm 4.1, with the steps of the multipliers and slacks; and what the line search must know of them."""

import math
from typing import Any

import numpy as np

from .._riccati import (
    DONE,
    NEEDS_PYTHON,
    NOT_FINITE,
    PathEntry,
    Span,
    Work,
    adjoint_product,
    can_run,
    tangent_product,
    with_feedback,
)
from .constraints import excess, has_slack, regularisation
from .layout import BOUND, NEWTON, OFF, REFINE, SOFT, Form, Iterate, Store
from .right_side import add_product, add_residual, sigma, targets
from .stage import path_at, row_of, slot_of


def substitute(work: Work, form: Form, iterate: Iterate, store: Store, span: Span, escape: bool) -> tuple[int, int]:
    """With `escape`, the step is the direction of the pivot that failed, and no multiplier moves."""
    system, s = iterate.system, store.carry
    for k in range(span.start, span.stop):
        if k == 0:
            _start_measures(iterate)
        shape, slot = form.shapes[form.kinds[k]], slot_of(span, k)
        if escape and k < system.escape_stage:
            _stand_still(iterate, k, shape)
            continue
        row, derivatives, gains = work.trace[row_of(iterate.current, slot)], work.jacobians[slot], work.gains[slot]
        if not can_run(row):
            return k, NEEDS_PYTHON
        path = path_at(work, form, k, shape, iterate.points[iterate.current, k], row)
        q, p, change, output_change = path.q, path.p, work.vectors.tangent, work.vectors.residual
        turning = escape and k == system.escape_stage

        # t = -E s - C⁻¹c, and then s = f_x s + f_u t + d.
        for j in range(q):
            change[j] = 0.0 if turning else s[j]
        for j in range(p):
            t = with_feedback(0.0 if escape else -gains[j], gains, j, q, p, change)
            change[q + j] = work.vectors.escape[j] if turning else t
        tangent_product(path, derivatives, change, output_change)
        if escape:
            _follow(form, iterate, store, k, shape, change, output_change)
        else:
            _advance(work, form, iterate, store, k, slot, shape, gains)
        if not _measure_step(work, form, iterate, store, k, shape, path, derivatives):
            return k, NOT_FINITE
    return span.stop, DONE


def _start_measures(iterate: Iterate) -> None:
    iterate.direction.max_alpha = iterate.direction.max_dual_alpha = math.inf
    iterate.direction.slope = iterate.direction.curvature = iterate.direction.longest = (
        iterate.direction.largest_control
    ) = 0.0
    iterate.direction.dual_error = iterate.direction.primal_error = iterate.direction.primal_gap = (
        iterate.direction.dual_gap
    ) = iterate.direction.both_gap = 0.0
    iterate.direction.log_slope = iterate.direction.lagrangian_curvature = iterate.direction.shift_curvature = 0.0


def _advance(
    work: Work, form: Form, iterate: Iterate, store: Store, k: int, slot: int, shape: Any, gains: np.ndarray
) -> None:
    """Add to the step. The costates move by a + D s, and each multiplier by its weight times its row's residual."""
    system, kind, s, step = iterate.system, form.kinds[k], store.carry, iterate.step[k]
    change, output_change, costates = work.vectors.tangent, work.vectors.residual, work.vectors.temporary
    n, following, fresh = shape["q"] + shape["p"], shape["following"], system.rhs == NEWTON
    for j in range(following):
        s[j] = output_change[j] + store.defects[slot, j]
        costates[j] = gains[shape["p"] * (n + 1) + j]
    add_product(work, store.D, slot * store.defects.shape[1], following, s, costates)
    if system.relaxed_dynamics and k > 0:
        for j in range(following):
            s[j] -= iterate.measures[form.entries[kind, n + j]]["relaxation"] * costates[j]
    for index in range(shape["constraints"]):
        constraint = form.constraints[kind, index]
        if constraint["mode"] != OFF:
            moved = (
                change[constraint["column"]] if constraint["column"] < n else output_change[constraint["column"] - n]
            )
            moved *= constraint["sign"]
            dz = -(store.residuals[slot, index] + moved) * store.weights[slot, index]
            _advance_constraint(iterate, constraint, k, index, moved, dz, fresh)
    for j in range(n):
        step[j] = change[j] if fresh else step[j] + change[j]
    for j in range(shape["outputs"]):
        moved = costates[j] if j < following else output_change[j]
        step[n + j] = moved if fresh else step[n + j] + moved


def _advance_constraint(
    iterate: Iterate, constraint: Any, k: int, index: int, moved: float, dz: float, fresh: bool
) -> None:
    slack = iterate.slacks[k, index]
    dt = moved
    if constraint["mode"] != BOUND:
        measure = iterate.measures[constraint["entry"]]
        error = abs(dz) * regularisation(measure, iterate.system.delta) * measure["inverse_scale"]
        iterate.direction.primal_error = max(iterate.direction.primal_error, error)
    if constraint["mode"] > BOUND:
        first, second = targets(iterate, constraint, k, index)
        dt = (first - slack["t"] * dz) / slack["z"]
        if constraint["mode"] == SOFT:
            elastic = iterate.elastics[k, index]
            de = (second + elastic["e"] * dz) / (constraint["penalty"] - slack["z"])
            elastic["de"] = de if fresh else elastic["de"] + de
    slack["dt"], slack["dz"] = (dt, dz) if fresh else (slack["dt"] + dt, slack["dz"] + dz)


def _stand_still(iterate: Iterate, k: int, shape: Any) -> None:
    for j in range(iterate.step.shape[1]):
        iterate.step[k, j] = 0.0
    for index in range(shape["constraints"]):
        iterate.slacks[k, index]["dt"] = iterate.slacks[k, index]["dz"] = 0.0
    for index in range(iterate.elastics.shape[1]):
        iterate.elastics[k, index]["de"] = 0.0


def _follow(form: Form, iterate: Iterate, store: Store, k: int, shape: Any, change: Any, output_change: Any) -> None:
    _stand_still(iterate, k, shape)
    step, n = iterate.step[k], shape["q"] + shape["p"]
    for j in range(n):
        step[j] = change[j]
    for j in range(shape["outputs"]):
        if j < shape["following"]:
            store.carry[j] = output_change[j]
        else:
            step[n + j] = output_change[j]
    for index in range(shape["constraints"]):
        constraint, slack = form.constraints[form.kinds[k], index], iterate.slacks[k, index]
        if has_slack(constraint):  # The slacks share the move as their compliances do.
            rhs = (
                constraint["sign"]
                * step[constraint["column"]]
                * sigma(iterate, constraint, k, index, constraint["column"] < shape["q"])
            )
            slack["dt"] = rhs * slack["t"] / slack["z"]
            if constraint["mode"] == SOFT:
                elastic = iterate.elastics[k, index]
                elastic["de"] = -rhs * elastic["e"] / (constraint["penalty"] - slack["z"])


def _measure_step(
    work: Work, form: Form, iterate: Iterate, store: Store, k: int, shape: Any, path: PathEntry, derivatives: np.ndarray
) -> bool:
    system, direction = iterate.system, iterate.direction
    kind, step, n = form.kinds[k], iterate.step[k], path.q + path.p
    point, hessian = iterate.points[iterate.current, k], path.hessian
    if system.rhs <= REFINE:
        _measure_residual(work, form, iterate, store, k, shape, path, derivatives)
    slope, curvature, shifted, longest, check = 0.0, 0.0, 0.0, direction.longest, 0.0
    for j in range(n):
        measure = iterate.measures[form.entries[kind, j]]
        length = step[j] * measure["inverse_scale"]
        slope += system.cost_weight * derivatives[path.entries + path.hessian_entries + j] * step[j]
        shifted += system.shift * length * length
        longest = max(longest, abs(length))
        check += 0.0 * length
        if j >= path.q:
            direction.largest_control = max(direction.largest_control, abs(step[j]))
    for entry in range(path.hessian_entries):
        j, other = hessian[3 * entry], hessian[3 * entry + 1]
        curvature += (1.0 if j == other else 2.0) * derivatives[path.entries + entry] * step[j] * step[other]
    if system.relaxed_dynamics and k > 0:
        for j in range(shape["following"]):
            relaxation = iterate.measures[form.entries[kind, n + j]]["relaxation"]
            if relaxation > 0.0:
                slope += point[n + j] * (iterate.costates[k, j] + step[n + j] - point[n + j] / relaxation)
    direction.slope += slope
    direction.curvature += curvature + shifted
    direction.lagrangian_curvature += curvature
    direction.shift_curvature += shifted
    direction.longest = longest
    for j in range(shape["following"]):
        check += 0.0 * step[n + j]
    for index in range(shape["constraints"]):
        _measure_constraint(iterate, form.constraints[kind, index], k, index, point, step)
    return check == 0.0


def _measure_residual(
    work: Work, form: Form, iterate: Iterate, store: Store, k: int, shape: Any, path: PathEntry, derivatives: np.ndarray
) -> None:
    direction, rhs, adjoint, n = iterate.direction, store.rhs, work.vectors.input_linear, path.q + path.p
    add_residual(form, iterate, rhs, k, shape, path, derivatives, REFINE)
    for j in range(path.outputs):
        work.vectors.weight[j] = rhs[n + j]
    adjoint_product(path, derivatives, work.vectors.weight, adjoint)
    for j in range(n):
        size = iterate.measures[form.entries[form.kinds[k], j]]["scale"]
        direction.dual_error = max(direction.dual_error, abs(rhs[j] + adjoint[j]) * size)


def _measure_constraint(
    iterate: Iterate, constraint: Any, k: int, index: int, point: np.ndarray, step: np.ndarray
) -> None:
    direction, slack = iterate.direction, iterate.slacks[k, index]
    if constraint["mode"] == OFF:
        return
    residual, change = excess(constraint, point[constraint["column"]]), constraint["sign"] * step[constraint["column"]]
    if has_slack(constraint):
        direction.log_slope -= iterate.system.kappa_d * change * iterate.measures[constraint["entry"]]["inverse_scale"]
        _measure_pair(iterate, slack["t"], slack["dt"], slack["z"], slack["dz"])
        residual, change = residual - slack["t"], change - slack["dt"]
    if constraint["mode"] == SOFT:
        elastic = iterate.elastics[k, index]
        direction.slope += constraint["penalty"] * elastic["de"]
        _measure_pair(iterate, elastic["e"], elastic["de"], constraint["penalty"] - slack["z"], -slack["dz"])
    if constraint["relaxation"] > 0.0:
        direction.slope += residual * change / constraint["relaxation"]
        direction.curvature += change * change / constraint["relaxation"]


def _measure_pair(iterate: Iterate, t: float, dt: float, z: float, dz: float) -> None:
    ratio = dt / t
    iterate.direction.log_slope += ratio
    iterate.direction.primal_gap += z * dt
    iterate.direction.dual_gap += t * dz
    iterate.direction.both_gap += dt * dz
    iterate.direction.curvature += z * dt * ratio
    if t + iterate.direction.max_alpha * dt < 0.0:
        iterate.direction.max_alpha = -t / dt
    if z + iterate.direction.max_dual_alpha * dz < 0.0:
        iterate.direction.max_dual_alpha = -z / dz
