"""The Newton step of the barrier problem, with the least shift that gives every pivot the right sign."""

import math

from .._shooting import FACTOR, NEWTON, RECENTRE, REFINE, RESOLVE
from .._sweeps import DONE
from . import hooks
from .layout import BLOCKED, Method
from .merit import merit_slope
from .weight import bold_barrier, centred_barrier

DELTA = 1e-8  # an equality's compliance, relative to its size squared over the cost's scale
_LEAST_SHIFT = 1e-12  # Shifts are relative to one stage's cost, over each variable's size squared.
_ENDLESS = 1e8  # a step, relative to the sizes, that only such a shift has limited


def find_direction(method: Method, adaptive: bool, recentre: bool) -> int:
    """An `adaptive` step sets the barrier too, unless the Hessian turns out to be indefinite."""
    dials, memory = method.dials[0], method.memory[0]
    before = dials["barrier"]
    # An equality's compliance must stay below that of the limits, which falls with the barrier.
    dials["delta"] = max(1e-13, min(DELTA, 1e-2 * before / memory["unit"])) / (memory["unit"] * memory["stages"])
    if adaptive:
        dials["barrier"] = bold_barrier(method)
    if solve(method, max(_LEAST_SHIFT, memory["damping"])) != DONE:
        dials["barrier"] = before
        return _solve_shifted(method)
    if dials["longest"] > _ENDLESS and memory["violation"] > 1e-3 and memory["damping"] < 1.0:
        # The cost falls along a direction that the broken constraints do not feel yet.
        dials["barrier"], memory["damping"] = before, 1.0
        return _solve_shifted(method)
    alpha, dual_alpha = min(1.0, dials["most_alpha"]), min(1.0, dials["most_dual_alpha"])
    if recentre and min(alpha, dual_alpha) < 0.99:
        _recentre(method, centred_barrier(method, alpha, dual_alpha) if adaptive else before, alpha * dual_alpha)
    if dials["barrier"] != before:
        memory["filled"] = 0
    if dials["barrier"] < 0.5 * before:
        memory["small_steps"] = 0
    return DONE


def _solve_shifted(method: Method) -> int:
    memory = method.memory[0]
    shift = max(memory["last_shift"] / 3.0 if memory["last_shift"] else 1e-4, 2.0 * memory["damping"])
    while solve(method, shift) != DONE:
        shift *= 8.0 if memory["last_shift"] else 100.0
        if shift > 1e30:
            return BLOCKED
    memory["last_shift"] = max(shift, 10.0 * _LEAST_SHIFT)
    return DONE


def _recentre(method: Method, barrier: float, reach: float) -> None:
    """Mehrotra's corrector. It is kept if the step can then go further, and still goes downhill."""
    dials, memory = method.dials[0], method.memory[0]
    dials["mode"], dials["recentre"], dials["barrier"] = RECENTRE, barrier - dials["barrier"], barrier
    status = hooks.run(method.passes, RESOLVE)
    uphill = merit_slope(method) >= 0.0 and memory["violation"] <= memory["small_violation"]
    if status != DONE or uphill or min(1.0, dials["most_alpha"]) * min(1.0, dials["most_dual_alpha"]) < reach:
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
        if status != DONE or worst <= 1e-4 or worst > 0.3 * before:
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
    return max(dual, both * memory["unit"]), max(primal, 1e-2 * both, memory["tol"])
