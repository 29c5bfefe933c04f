"""The main loop."""

import math

from .._shooting import DIFFERENTIATE, KEEP
from .._sweeps import DONE
from . import hooks
from . import tuning as T
from .direction import find_direction
from .layout import BLOCKED, PAUSED, RESTORED, RUNAWAY, STATIONARY, Method
from .progress import cost_unit, infeasibility, judge, lower_barrier
from .search import note_merit, reset_filter, search


def iterate(method: Method) -> int:
    """Iterate until `stop`, or until there is a reason to end. After NEEDS_PYTHON, a second call takes up the work."""
    dials, memory = method.dials[0], method.memory[0]
    if memory["fresh"]:
        note_merit(method)
        reset_filter(method)
        memory["fresh"] = memory["adaptive"] = memory["backtracked"] = memory["small_steps"] = memory["short_steps"] = 0
        memory["record"], memory["damping"] = math.inf, T.DAMP0 * (memory["iteration"] == 0)
    while True:
        if memory["stale"]:
            status = _look_around(method)
            if status != DONE:
                return status
        if memory["restoring"] and (memory["feasible"] or relative_breach(method) <= memory["goal"]):
            return RESTORED
        near = memory["error"] <= memory["tol"]
        if memory["iteration"] >= memory["stop"] and not near:
            return PAUSED
        if _runs_away(method):
            return RUNAWAY
        if near:
            memory["damping"] = 0.0
        adaptive = _is_adaptive(method)
        status = DONE if near else lower_barrier(method, adaptive)
        if status == DONE:
            status = find_direction(method, adaptive)
        if status != DONE:
            return status
        # A small gradient is not enough where the curvature is small too: the step must promise next to nothing.
        if near and abs(dials["bend"]) <= memory["tol"] * cost_unit(method):
            return STATIONARY
        if memory["iteration"] >= memory["stop"]:
            return PAUSED
        if _is_stuck(method):
            return BLOCKED
        status = search(method)
        if status != DONE:
            return status


def _look_around(method: Method) -> int:
    """Take the derivatives at a new point, judge it, and note it."""
    dials, memory = method.dials[0], method.memory[0]
    status = hooks.run(method.passes, DIFFERENTIATE)
    if status != DONE:
        return status
    judge(method)
    cost = memory["cost"] + memory["charges"]
    if memory["feasible"] and not memory["restoring"] and (not memory["has_best"] or cost < memory["best_cost"]):
        memory["has_best"] = 0
        hooks.run(method.passes, KEEP)
        memory["has_best"], memory["best_cost"] = 1, cost
    row = method.history[memory["iteration"] % method.history.shape[0]]
    row[0], row[1], row[2] = cost, math.sqrt(dials["gradient_square"]), memory["step"]
    row[3], row[4], row[5] = dials["shift"] / memory["unit"], memory["breach"], dials["barrier"]
    memory["stale"] = 0
    return DONE


def relative_breach(method: Method) -> float:
    breach = 0.0
    for entry in range(method.measures.shape[0]):
        breach = max(breach, method.measures[entry]["breach"] * method.measures[entry]["per_size"])
    return breach


def _is_adaptive(method: Method) -> bool:
    """Mehrotra's rule sets the barrier for as long as the problem behaves as a convex one does, and the error falls."""
    dials, memory = method.dials[0], method.memory[0]
    if not T.FREE or not memory["pairs"]:
        return False
    mean = dials["gap"] / memory["pairs"]
    error = max(mean / memory["unit"], infeasibility(method))
    memory["setbacks"] += 1
    if error < 0.9 * memory["record"]:
        memory["record"], memory["setbacks"] = error, 0
    adaptive = (
        memory["setbacks"] <= T.SETBACKS and not memory["backtracked"] and dials["shift"] <= 1e-8 * memory["unit"]
    )
    if memory["adaptive"] and not adaptive:
        dials["barrier"], memory["filled"] = max(dials["barrier"], T.REENTER * mean), 0
    memory["adaptive"] = adaptive
    return adaptive


def _is_stuck(method: Method) -> bool:
    """Multipliers that grow without end, at a point that is not feasible, show in the shift."""
    dials, memory = method.dials[0], method.memory[0]
    swollen = dials["shift"] > T.RESET * memory["unit"] and memory["violation"] > 1e-3 and not memory["restoring"]
    return swollen or memory["small_steps"] > 2 or memory["short_steps"] > T.PATIENCE


def _runs_away(method: Method) -> bool:
    for entry in range(method.measures.shape[0]):
        if method.measures[entry]["largest"] > 1e26 * method.measures[entry]["least"]:
            return True
    return False
