"""The main loop."""

import math

from .._shooting import DIFFERENTIATE, KEEP
from .._sweeps import DONE
from . import hooks
from .direction import find_direction
from .layout import BLOCKED, PAUSED, RESTORED, RUNAWAY, STATIONARY, Method
from .merit import note_merit, reset_filter
from .progress import cost_unit, follow_sizes, growth, infeasibility, judge, relative_breach
from .search import search
from .weight import is_adaptive, lower_barrier

_RUNAWAY = 1e26  # times the least that an entry counted as at the start
_PATIENCE = 10  # short steps in a row


def iterate(method: Method) -> int:
    """Iterate until `stop`, or until there is a reason to end. After NEEDS_PYTHON, a second call takes up the work."""
    dials, memory = method.dials[0], method.memory[0]
    if memory["fresh"]:
        _start_afresh(method)
    while True:
        status = _look_around(method) if memory["stale"] else DONE
        if status != DONE:
            return status
        if memory["restoring"] and (memory["feasible"] or relative_breach(method) <= memory["goal"]):
            return RESTORED
        near = memory["error"] <= memory["tol"]
        if memory["iteration"] >= memory["stop"] and not near:
            return PAUSED
        if growth(method, True) > _RUNAWAY:
            return RUNAWAY if memory["violation"] < 1e-3 and not memory["restoring"] else BLOCKED

        adaptive = is_adaptive(method)
        if near:
            memory["damping"] = 0.0
        else:
            settled = infeasibility(method) < 1e-2 if adaptive else lower_barrier(method)
            status = follow_sizes(method, settled, adaptive)
        status = find_direction(method, adaptive, not near) if status == DONE else status
        if status != DONE:
            return status
        # A small gradient is not enough where the curvature is small too: the step must promise next to nothing.
        if near and abs(dials["bend"]) <= memory["tol"] * cost_unit(method):
            return STATIONARY
        if memory["iteration"] >= memory["stop"]:
            return PAUSED

        status = BLOCKED if _is_stuck(method) else search(method)
        if status != DONE:
            return status


def _start_afresh(method: Method) -> None:
    memory = method.memory[0]
    note_merit(method)
    reset_filter(method)
    memory["fresh"] = memory["adaptive"] = memory["backtracked"] = memory["small_steps"] = memory["short_steps"] = 0
    memory["record"], memory["damping"] = math.inf, 0.0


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


def _is_stuck(method: Method) -> bool:
    """Multipliers that grow without end, at a point that is not feasible, show in the shift."""
    dials, memory = method.dials[0], method.memory[0]
    swollen = dials["shift"] > 1e6 * memory["unit"] and memory["violation"] > 1e-3 and not memory["restoring"]
    return swollen or memory["small_steps"] > 2 or memory["short_steps"] > _PATIENCE
