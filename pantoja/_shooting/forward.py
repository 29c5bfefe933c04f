"""Step 4 of Algorithm 4.1, with the steps of the multipliers and slacks; and what the line search must know of them."""

import math
from typing import Any

import numpy as np

from .._sweeps import DONE, NEEDS_PYTHON, NOT_FINITE, Work, hooks, pull, push
from .layout import BOUND, DRAG, NEWTON, OFF, REFINE, SOFT, Form, Iterate, Range, Store
from .right_side import add_product, add_residual, inverse_compliance, targets
from .sides import excess, has_slack
from .stage import path_at, row_of, slot_of


def substitute(work: Work, form: Form, iterate: Iterate, store: Store, span: Range, escape: bool) -> tuple[int, int]:
    """With `escape`, the step is the direction of the pivot that failed, and no multiplier moves."""
    dials, s = iterate.dials[0], store.carry
    for k in range(span.start, span.stop):
        if k == 0:
            _start_measures(dials)
        shape, slot = form.shapes[form.kinds[k]], slot_of(span, k)
        if escape and k < dials["stage"]:
            _stand_still(iterate, k, shape)
            continue
        row, slopes, gains = work.trace[row_of(dials["now"], slot)], work.jacobians[slot], work.gains[slot]
        if not hooks.can_run(work, row):
            return k, NEEDS_PYTHON
        path = path_at(work, form, k, shape, iterate.points[dials["now"], k], row)
        q, p, change, pushed = path.q, path.p, work.vectors.tangent, work.vectors.residual
        turning = escape and k == dials["stage"]

        # t = -E s - C⁻¹c, and then s = f_x s + f_u t + d.
        for j in range(q):
            change[j] = 0.0 if turning else s[j]
        for j in range(p):
            t = 0.0 if escape else -gains[j]
            for state in range(q):
                t -= gains[p + j * q + state] * change[state]
            change[q + j] = work.vectors.escape[j] if turning else t
        push(path, slopes, change, pushed)
        if escape:
            _follow(form, iterate, store, k, shape, change, pushed)
        else:
            _advance(work, form, iterate, store, k, slot, shape, gains)
        if not _measure_step(work, form, iterate, store, k, shape, path, slopes):
            return k, NOT_FINITE
    return span.stop, DONE


def _start_measures(dials: Any) -> None:
    dials["most_alpha"] = dials["most_dual_alpha"] = math.inf
    dials["slope"] = dials["bend"] = dials["longest"] = dials["largest_control"] = 0.0
    dials["unsolved"] = dials["unmet"] = dials["primal_gap"] = dials["dual_gap"] = dials["both_gap"] = 0.0
    dials["log_slope"] = dials["lagrangian_bend"] = dials["shift_bend"] = 0.0


def _advance(
    work: Work, form: Form, iterate: Iterate, store: Store, k: int, slot: int, shape: Any, gains: np.ndarray
) -> None:
    """Add to the step. The costates move by a + D s, and each multiplier by its weight times what its side misses."""
    dials, kind, s, step = iterate.dials[0], form.kinds[k], store.carry, iterate.step[k]
    change, pushed, costates = work.vectors.tangent, work.vectors.residual, work.vectors.temporary
    n, following, fresh = shape["q"] + shape["p"], shape["following"], dials["mode"] == NEWTON
    for j in range(following):
        s[j] = pushed[j] + store.defects[slot, j]
        costates[j] = gains[shape["p"] * (n + 1) + j]
    add_product(work, store.D, slot * store.defects.shape[1], following, s, costates)
    if dials["softened"] and k > 0:
        for j in range(following):
            s[j] -= iterate.measures[form.entries[kind, n + j]]["give"] * costates[j]
    for index in range(shape["sides"]):
        side = form.sides[kind, index]
        if side["mode"] != OFF:
            moved = change[side["column"]] if side["column"] < n else pushed[side["column"] - n]
            moved *= side["sign"]
            dz = -(store.misses[slot, index] + moved) * store.weights[slot, index]
            _advance_side(iterate, side, k, index, moved, dz, fresh)
    for j in range(n):
        step[j] = change[j] if fresh else step[j] + change[j]
    for j in range(shape["outputs"]):
        moved = costates[j] if j < following else pushed[j]
        step[n + j] = moved if fresh else step[n + j] + moved


def _advance_side(iterate: Iterate, side: Any, k: int, index: int, moved: float, dz: float, fresh: bool) -> None:
    dials, slack = iterate.dials[0], iterate.slacks[k, index]
    dt = moved
    if side["mode"] != BOUND:
        dials["unmet"] = max(dials["unmet"], abs(dz) * dials["delta"] * iterate.measures[side["entry"]]["size"])
    if side["mode"] > BOUND:
        first, second = targets(iterate, side, k, index)
        dt = (first - slack["t"] * dz) / slack["z"]
        if side["mode"] == SOFT:
            elastic = iterate.elastics[k, index]
            de = (second + elastic["e"] * dz) / (side["charge"] - slack["z"])
            elastic["de"] = de if fresh else elastic["de"] + de
    slack["dt"], slack["dz"] = (dt, dz) if fresh else (slack["dt"] + dt, slack["dz"] + dz)


def _stand_still(iterate: Iterate, k: int, shape: Any) -> None:
    for j in range(iterate.step.shape[1]):
        iterate.step[k, j] = 0.0
    for index in range(shape["sides"]):
        iterate.slacks[k, index]["dt"] = iterate.slacks[k, index]["dz"] = 0.0
    for index in range(iterate.elastics.shape[1]):
        iterate.elastics[k, index]["de"] = 0.0


def _follow(form: Form, iterate: Iterate, store: Store, k: int, shape: Any, change: Any, pushed: Any) -> None:
    _stand_still(iterate, k, shape)
    step, n = iterate.step[k], shape["q"] + shape["p"]
    for j in range(n):
        step[j] = change[j]
    for j in range(shape["outputs"]):
        if j < shape["following"]:
            store.carry[j] = pushed[j]
        else:
            step[n + j] = pushed[j]
    for index in range(shape["sides"]):
        side, slack = form.sides[form.kinds[k], index], iterate.slacks[k, index]
        if has_slack(side):  # The slacks share the move as their compliances do.
            force = side["sign"] * step[side["column"]] * inverse_compliance(iterate, side, k, index)
            slack["dt"] = force * slack["t"] / slack["z"]
            if side["mode"] == SOFT:
                elastic = iterate.elastics[k, index]
                elastic["de"] = -force * elastic["e"] / (side["charge"] - slack["z"])


def _measure_step(
    work: Work, form: Form, iterate: Iterate, store: Store, k: int, shape: Any, path: Any, slopes: np.ndarray
) -> bool:
    dials, kind, step, n = iterate.dials[0], form.kinds[k], iterate.step[k], path.q + path.p
    point, hessian = iterate.points[dials["now"], k], hooks.indices(path.hessian)
    if dials["mode"] <= REFINE:
        _measure_residual(work, form, iterate, store, k, shape, path, slopes)
    slope, bend, shifted, longest, check = 0.0, 0.0, 0.0, dials["longest"], 0.0
    for j in range(n):
        length = step[j] * iterate.measures[form.entries[kind, j]]["per_size"]
        slope += dials["weight"] * slopes[path.entries + path.hessian_entries + j] * step[j]
        shifted += dials["shift"] * length * length
        longest = max(longest, abs(length))
        check += 0.0 * length
        if j >= path.q:
            dials["largest_control"] = max(dials["largest_control"], abs(step[j]))
    for entry in range(path.hessian_entries):
        j, other = hessian[3 * entry], hessian[3 * entry + 1]
        bend += (1.0 if j == other else 2.0) * slopes[path.entries + entry] * step[j] * step[other]
    if dials["softened"] and k > 0:
        for j in range(shape["following"]):
            give = iterate.measures[form.entries[kind, n + j]]["give"]
            if give > 0.0:
                slope += point[n + j] * (iterate.costates[k, j] + step[n + j] - point[n + j] / give)
    dials["slope"] += slope
    dials["bend"] += bend + shifted
    dials["lagrangian_bend"] += bend
    dials["shift_bend"] += shifted
    dials["longest"] = longest
    for j in range(shape["following"]):
        check += 0.0 * step[n + j]
    for index in range(shape["sides"]):
        _measure_side(iterate, form.sides[kind, index], k, index, point, step)
    return check == 0.0


def _measure_residual(
    work: Work, form: Form, iterate: Iterate, store: Store, k: int, shape: Any, path: Any, slopes: np.ndarray
) -> None:
    dials, force, pulled, n = iterate.dials[0], store.force, work.vectors.pulled_linear, path.q + path.p
    add_residual(form, iterate, force, k, shape, path, slopes, REFINE)
    for j in range(path.outputs):
        work.vectors.weight[j] = force[n + j]
    pull(path, slopes, work.vectors.weight, pulled)
    for j in range(n):
        size = iterate.measures[form.entries[form.kinds[k], j]]["size"]
        dials["unsolved"] = max(dials["unsolved"], abs(force[j] + pulled[j]) * size)


def _measure_side(iterate: Iterate, side: Any, k: int, index: int, point: np.ndarray, step: np.ndarray) -> None:
    dials, slack = iterate.dials[0], iterate.slacks[k, index]
    if side["mode"] == OFF:
        return
    miss, change = excess(side, point[side["column"]]), side["sign"] * step[side["column"]]
    if has_slack(side):
        dials["log_slope"] -= DRAG * change * iterate.measures[side["entry"]]["per_size"]
        _measure_pair(dials, slack["t"], slack["dt"], slack["z"], slack["dz"])
        miss, change = miss - slack["t"], change - slack["dt"]
    if side["mode"] == SOFT:
        elastic = iterate.elastics[k, index]
        dials["slope"] += side["charge"] * elastic["de"]
        _measure_pair(dials, elastic["e"], elastic["de"], side["charge"] - slack["z"], -slack["dz"])
    if side["give"] > 0.0:
        dials["slope"] += miss * change / side["give"]
        dials["bend"] += change * change / side["give"]


def _measure_pair(dials: Any, t: float, dt: float, z: float, dz: float) -> None:
    ratio = dt / t
    dials["log_slope"] += ratio
    dials["primal_gap"] += z * dt
    dials["dual_gap"] += t * dz
    dials["both_gap"] += dt * dz
    dials["bend"] += z * dt * ratio
    if t + dials["most_alpha"] * dt < 0.0:
        dials["most_alpha"] = -t / dt
    if z + dials["most_dual_alpha"] * dz < 0.0:
        dials["most_dual_alpha"] = -z / dz
