"""The right-hand side of the Newton equations, in parts that the backward and forward passes share."""

from typing import Any

import numpy as np

from adtape._codegen import LANES, add_multiple, load_vector, store_vector, zeros

from .._riccati import ROWS, PathEntry, Work
from .constraints import excess, has_slack, inverse_sigma, metric, regularisation
from .layout import BOUND, CORRECT, NEWTON, OFF, RECENTRE, REFINE, SOFT, Form, Iterate

_PRODUCT = ROWS["third_temporary"]


def elastic_at(iterate: Iterate, constraint: Any, k: int, s: int) -> float:
    return iterate.elastics[k, s]["e"] if constraint["mode"] == SOFT else 0.0


def sigma(iterate: Iterate, constraint: Any, k: int, s: int, is_state: bool) -> float:
    """Σ, a constraint row's weight."""
    slack = iterate.slacks[k, s]
    measure, system = iterate.measures[constraint["entry"]], iterate.system
    if constraint["mode"] == BOUND:
        return slack["z"] / (slack["t"] + slack["z"] * regularisation(measure, system.state_delta * is_state))
    delta = regularisation(measure, system.delta)
    return 1.0 / (inverse_sigma(constraint, slack, elastic_at(iterate, constraint, k, s)) + delta)


def targets(iterate: Iterate, constraint: Any, k: int, s: int) -> tuple[float, float]:
    """What this solve is to add to the products t z and e (penalty - z)."""
    system, slack = iterate.system, iterate.slacks[k, s]
    first, second = 0.0, 0.0
    if system.rhs == NEWTON:
        first = system.primal_weight * (system.barrier - slack["t"] * slack["z"])
        if constraint["mode"] == SOFT:
            second = system.primal_weight * (
                system.barrier - iterate.elastics[k, s]["e"] * (constraint["penalty"] - slack["z"])
            )
    elif system.rhs == RECENTRE:
        first = system.recentre - slack["dt"] * slack["dz"]
        if constraint["mode"] == SOFT:
            second = system.recentre + iterate.elastics[k, s]["de"] * slack["dz"]
    return first, second


def row_residual(iterate: Iterate, constraint: Any, k: int, s: int) -> float:
    """By how much the step so far misses a constraint row's equation, once its slacks are eliminated."""
    system, slack, column, residual = iterate.system, iterate.slacks[k, s], constraint["column"], 0.0
    if constraint["mode"] != BOUND and system.rhs != RECENTRE:
        value = iterate.points[iterate.current, k, column]
        g = excess(constraint, value)
        if system.distance_weight != 0.0:  # Distances count by this factor, and a point outside a hard limit is on it.
            g = system.distance_weight * (
                g if constraint["mode"] == SOFT else max(g, 0.0) if has_slack(constraint) else 0.0
            )
        residual = g + constraint["relaxation"] * slack["z"] + elastic_at(iterate, constraint, k, s)
        residual = system.primal_weight * (residual - slack["t"] if has_slack(constraint) else residual)
        if system.rhs != NEWTON:
            change = iterate.step[k, column]
            if system.rhs == CORRECT:
                change = (iterate.points[1 - iterate.current, k, column] - value) / iterate.options.alpha
            residual += (
                constraint["sign"] * change
                + constraint["relaxation"] * slack["dz"]
                - (slack["dt"] if has_slack(constraint) else 0.0)
            )
            if constraint["mode"] == SOFT:
                residual += iterate.elastics[k, s]["de"]
    if has_slack(constraint):
        first, second = targets(iterate, constraint, k, s)
        residual -= first / slack["z"]
        if constraint["mode"] == SOFT:
            residual += second / (constraint["penalty"] - slack["z"])
    return residual


def has_defects(iterate: Iterate) -> bool:
    return iterate.system.rhs != REFINE and iterate.system.rhs != RECENTRE and iterate.system.distance_weight == 0.0


def defect_at(form: Form, iterate: Iterate, k: int, n: int, j: int) -> float:
    """The same for an equation of the dynamics, which a step meets to rounding."""
    system = iterate.system
    defect, costate = iterate.points[iterate.current, k, n + j], iterate.costates[k, j]
    if system.rhs == CORRECT:
        defect += (iterate.points[1 - iterate.current, k, n + j] - defect) / iterate.options.alpha
        costate += iterate.step[k, n + j]
    if system.relaxed_dynamics and k > 0:
        defect -= iterate.measures[form.entries[form.kinds[k], n + j]]["relaxation"] * costate
    return system.primal_weight * defect


def add_residual(
    form: Form,
    iterate: Iterate,
    rhs: np.ndarray,
    k: int,
    shape: Any,
    path: PathEntry,
    derivatives: np.ndarray,
    mode: int,
) -> None:
    """The Lagrangian's gradient after the step so far, as a force on each quantity. Jᵀ is still to act on outputs'."""
    system, kind, step, n = iterate.system, form.kinds[k], iterate.step, path.q + path.p
    for j in range(n):
        rhs[j] = 0.0 if mode >= CORRECT else iterate.gradient[k, j]
    for j in range(path.outputs):
        rhs[n + j] = step[k, n + j] if mode == REFINE and j < shape["following"] else 0.0
    if mode >= CORRECT:
        return
    for s in range(shape["constraints"]):
        constraint = form.constraints[kind, s]
        if has_slack(constraint):
            rhs[constraint["column"]] += (
                system.kappa_d
                * system.barrier
                * constraint["sign"]
                * iterate.measures[constraint["entry"]]["inverse_scale"]
            )
        if mode == REFINE and constraint["mode"] != OFF:
            rhs[constraint["column"]] -= constraint["sign"] * iterate.slacks[k, s]["dz"]
    if mode == NEWTON:
        return
    if k > 0:
        before = form.shapes[form.kinds[k - 1]]
        for j in range(path.q):
            rhs[j] -= step[k - 1, before["q"] + before["p"] + j]
    for j in range(n):
        rhs[j] += system.shift * metric(iterate.measures[form.entries[kind, j]]) * step[k, j]
    hessian = path.hessian
    for entry in range(path.hessian_entries):
        j, other, curvature = (
            hessian[3 * entry],
            hessian[3 * entry + 1],
            system.hessian_weight * derivatives[path.entries + entry],
        )
        rhs[j] += curvature * step[k, other]
        if j != other:
            rhs[other] += curvature * step[k, j]


def add_product(work: Work, D: np.ndarray, first: int, size: int, source: np.ndarray, target: np.ndarray) -> None:
    """target += D source, for the symmetric matrix that starts at row `first`."""
    for block in range(0, size, LANES):
        total = add_multiple(zeros(), source[0], load_vector(D, first, block))
        for j in range(1, size):
            total = add_multiple(total, source[j], load_vector(D, first + j, block))
        store_vector(work.vectors.block, _PRODUCT, block, total)
    for j in range(size):
        target[j] += work.vectors.third_temporary[j]
