"""The Newton step of the barrier problem, with the least shift that gives every pivot the right sign."""

import math

from .._shooting import FACTOR, NEWTON, RECENTRE, REFINE, RESOLVE
from .._sweeps import DONE
from . import hooks
from . import tuning as T
from .layout import BLOCKED, Method
from .progress import infeasibility, least_barrier
from .search import merit_slope

LEAST_SHIFT = 1e-12  # Shifts are relative to the cost's scale, over each variable's size squared.


def find_direction(method: Method, adaptive: bool) -> int:
    """An `adaptive` step sets the barrier too, by Mehrotra's rule. That is erratic where the Hessian is indefinite."""
    dials, memory = method.dials[0], method.memory[0]
    before, mean = dials["barrier"], dials["gap"] / max(1, memory["pairs"])
    # An equality's compliance must stay below that of the limits, which falls with the barrier.
    dials["delta"] = max(T.DMIN, min(T.DELTA, T.DMU * before / memory["unit"])) / (memory["unit"] * memory["stages"])
    if adaptive:
        floor = max(least_barrier(method), min(mean, T.FLOOR * infeasibility(method) * memory["unit"]))
        dials["barrier"] = max(floor, mean * min(T.PROBE, math.sqrt(mean / memory["unit"])))
    if solve(method, max(LEAST_SHIFT, memory["damping"])) != DONE:
        dials["barrier"] = before
        return _solve_shifted(method)
    alpha, dual_alpha = min(1.0, dials["most_alpha"]), min(1.0, dials["most_dual_alpha"])
    if min(alpha, dual_alpha) < T.CORR:
        target = dials["barrier"]
        if adaptive:
            gap = (
                dials["gap"]
                + alpha * dials["primal_gap"]
                + dual_alpha * (dials["dual_gap"] + alpha * dials["both_gap"])
            )
            ratio = min(1.0, max(gap / dials["gap"], 0.0))
            target = max(target, mean * ratio * ratio * ratio)
        _recentre(method, target, alpha * dual_alpha)
    if dials["barrier"] != before:
        memory["filled"] = 0
    return DONE


def _solve_shifted(method: Method) -> int:
    memory = method.memory[0]
    shift = memory["last_shift"] / 3.0 if memory["last_shift"] else T.FIRST
    shift = max(shift, 2.0 * memory["damping"])
    while solve(method, shift) != DONE:
        shift *= T.UP if memory["last_shift"] else 100.0
        if shift > 1e30:
            return BLOCKED
    memory["last_shift"] = max(shift, 10.0 * LEAST_SHIFT)
    return DONE


def _recentre(method: Method, barrier: float, reach: float) -> None:
    """Mehrotra's corrector. It is kept if the step can then go further, and still goes downhill."""
    dials, memory = method.dials[0], method.memory[0]
    dials["mode"], dials["recentre"], dials["barrier"] = RECENTRE, barrier - dials["barrier"], barrier
    status = hooks.run(method.passes, RESOLVE)
    uphill = merit_slope(method) >= 0.0 and memory["violation"] <= memory["small_violation"]
    if status != DONE or uphill or min(1.0, dials["most_alpha"]) * min(1.0, dials["most_dual_alpha"]) < T.KEEP * reach:
        dials["mode"] = NEWTON
        hooks.run(method.passes, RESOLVE)


def solve(method: Method, shift: float) -> int:
    """Factor and solve, and refine the step while it misses its equations by much."""
    dials = method.dials[0]
    dials["shift"], dials["mode"] = shift * method.memory[0]["unit"], NEWTON
    status, before = hooks.run(method.passes, FACTOR), math.inf
    dual, primal = _residuals(method)
    for _ in range(3):
        worst = max(dials["unsolved"] / dual, dials["unmet"] / primal)
        if status != DONE or worst <= T.ACCURACY or worst > 0.3 * before:
            break
        dials["mode"], before = REFINE, worst
        status = hooks.run(method.passes, RESOLVE)
    return status


def _residuals(method: Method) -> tuple[float, float]:
    """The sizes of the equations that the step solves: for the gradient, and for the constraints."""
    dials, memory = method.dials[0], method.memory[0]
    dual, primal = max(dials["barrier"], dials["most_gap"]), 0.0
    for entry in range(method.measures.shape[0]):
        measure = method.measures[entry]
        dual = max(dual, measure["residual"] * measure["size"])
        primal = max(primal, measure["miss"] * measure["per_size"])
    both = max(primal, min(1.0, dual / memory["unit"]), memory["tol"])
    return max(dual, both * memory["unit"]), max(primal, T.PFLOOR * both, memory["tol"])
