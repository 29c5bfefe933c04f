"""The right-hand side of the Newton equations, in parts that the backward and forward passes share."""

from typing import Any

import numpy as np

from .._sweeps import LANES, ROWS, Work, hooks
from .layout import BOUND, CORRECT, DRAG, NEWTON, OFF, RECENTRE, REFINE, SOFT, Form, Iterate
from .sides import compliance, excess, has_slack, regularisation

_PRODUCT = ROWS["third_temporary"]


def elastic_at(iterate: Iterate, side: Any, k: int, s: int) -> float:
    return iterate.elastics[k, s]["e"] if side["mode"] == SOFT else 0.0


def inverse_compliance(iterate: Iterate, side: Any, k: int, s: int) -> float:
    """Σ, a side's weight."""
    slack = iterate.slacks[k, s]
    if side["mode"] == BOUND:
        return slack["z"] / slack["t"]
    delta = regularisation(side, iterate.measures[side["entry"]]["size"], iterate.dials[0]["delta"])
    return 1.0 / (compliance(side, slack, elastic_at(iterate, side, k, s)) + delta)


def targets(iterate: Iterate, side: Any, k: int, s: int) -> tuple[float, float]:
    """What this solve is to add to the products t z and e (charge - z)."""
    dials, slack = iterate.dials[0], iterate.slacks[k, s]
    first, second = 0.0, 0.0
    if dials["mode"] == NEWTON:
        first = dials["primal"] * (dials["barrier"] - slack["t"] * slack["z"])
        if side["mode"] == SOFT:
            second = dials["primal"] * (dials["barrier"] - iterate.elastics[k, s]["e"] * (side["charge"] - slack["z"]))
    elif dials["mode"] == RECENTRE:
        first = dials["recentre"] - slack["dt"] * slack["dz"]
        if side["mode"] == SOFT:
            second = dials["recentre"] + iterate.elastics[k, s]["de"] * slack["dz"]
    return first, second


def miss_at(iterate: Iterate, side: Any, k: int, s: int) -> float:
    """By how much the step so far misses a side's equation, once its slacks are eliminated."""
    dials, slack, column, miss = iterate.dials[0], iterate.slacks[k, s], side["column"], 0.0
    if side["mode"] != BOUND and dials["mode"] != RECENTRE:
        value = iterate.points[dials["now"], k, column]
        g = excess(side, value)
        if dials["forgiving"] != 0.0:  # Distances count by this factor, and a point outside a hard limit is on it.
            g = dials["forgiving"] * (g if side["mode"] == SOFT else max(g, 0.0) if has_slack(side) else 0.0)
        miss = g + side["give"] * slack["z"] + elastic_at(iterate, side, k, s)
        miss = dials["primal"] * (miss - slack["t"] if has_slack(side) else miss)
        if dials["mode"] != NEWTON:
            change = iterate.step[k, column]
            if dials["mode"] == CORRECT:
                change = (iterate.points[1 - dials["now"], k, column] - value) / dials["alpha"]
            miss += side["sign"] * change + side["give"] * slack["dz"] - (slack["dt"] if has_slack(side) else 0.0)
            if side["mode"] == SOFT:
                miss += iterate.elastics[k, s]["de"]
    if has_slack(side):
        first, second = targets(iterate, side, k, s)
        miss -= first / slack["z"]
        if side["mode"] == SOFT:
            miss += second / (side["charge"] - slack["z"])
    return miss


def has_defects(dials: Any) -> bool:
    return dials["mode"] != REFINE and dials["mode"] != RECENTRE and dials["forgiving"] == 0.0


def defect_at(form: Form, iterate: Iterate, k: int, n: int, j: int) -> float:
    """The same for an equation of the dynamics, which a step meets to rounding."""
    dials = iterate.dials[0]
    defect, costate = iterate.points[dials["now"], k, n + j], iterate.costates[k, j]
    if dials["mode"] == CORRECT:
        defect += (iterate.points[1 - dials["now"], k, n + j] - defect) / dials["alpha"]
        costate += iterate.step[k, n + j]
    if dials["softened"] and k > 0:
        defect -= iterate.measures[form.entries[form.kinds[k], n + j]]["give"] * costate
    return dials["primal"] * defect


def add_residual(
    form: Form, iterate: Iterate, force: np.ndarray, k: int, shape: Any, path: Any, slopes: np.ndarray, mode: int
) -> None:
    """The Lagrangian's gradient after the step so far, as a force on each quantity. Jᵀ is still to act on outputs'."""
    dials, kind, step, n = iterate.dials[0], form.kinds[k], iterate.step, path.q + path.p
    for j in range(n):
        force[j] = 0.0 if mode >= CORRECT else iterate.gradient[k, j]
    for j in range(path.outputs):
        force[n + j] = step[k, n + j] if mode == REFINE and j < shape["following"] else 0.0
    if mode >= CORRECT:
        return
    for s in range(shape["sides"]):
        side = form.sides[kind, s]
        if has_slack(side):
            force[side["column"]] += (
                DRAG * dials["barrier"] * side["sign"] * iterate.measures[side["entry"]]["per_size"]
            )
        if mode == REFINE and side["mode"] != OFF:
            force[side["column"]] -= side["sign"] * iterate.slacks[k, s]["dz"]
    if mode == NEWTON:
        return
    if k > 0:
        before = form.shapes[form.kinds[k - 1]]
        for j in range(path.q):
            force[j] -= step[k - 1, before["q"] + before["p"] + j]
    for j in range(n):
        per_size = iterate.measures[form.entries[kind, j]]["per_size"]
        force[j] += dials["shift"] * per_size * per_size * step[k, j]
    hessian = hooks.indices(path.hessian)
    for entry in range(path.hessian_entries):
        j, other, curvature = (
            hessian[3 * entry],
            hessian[3 * entry + 1],
            dials["curvature"] * slopes[path.entries + entry],
        )
        force[j] += curvature * step[k, other]
        if j != other:
            force[other] += curvature * step[k, j]


def add_product(work: Work, D: np.ndarray, first: int, size: int, source: np.ndarray, target: np.ndarray) -> None:
    """target += D source, for the symmetric matrix that starts at row `first`."""
    for block in range(0, size, LANES):
        total = hooks.add_multiple(hooks.zeros(), source[0], hooks.load(D, first, block))
        for j in range(1, size):
            total = hooks.add_multiple(total, source[j], hooks.load(D, first + j, block))
        hooks.store(work.vectors.block, _PRODUCT, block, total)
    for j in range(size):
        target[j] += work.vectors.third_temporary[j]
