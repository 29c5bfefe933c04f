"""The barrier's weight: by Mehrotra's rule while the problem behaves as a convex one, and else falling by steps."""

import math

from .layout import Method
from .progress import cost_unit, infeasibility

_SETBACKS = 4  # iterations without a new least error


def least_barrier(method: Method) -> float:
    """With this, the slacks times their multipliers add up to a tenth of the tolerance."""
    memory = method.memory[0]
    return 0.1 * memory["tol"] * cost_unit(method) / max(memory["pairs"], memory["stages"])


def mean_gap(method: Method) -> float:
    return method.dials[0]["gap"] / max(1, method.memory[0]["pairs"])


def is_adaptive(method: Method) -> bool:
    dials, memory, mean = method.dials[0], method.memory[0], mean_gap(method)
    error = max(mean / memory["unit"], infeasibility(method))
    memory["setbacks"] += 1
    if error < 0.9 * memory["record"]:
        memory["record"], memory["setbacks"] = error, 0
    convex = not memory["backtracked"] and dials["shift"] <= 1e-8 * memory["unit"]
    adaptive = memory["pairs"] > 0 and convex and memory["setbacks"] <= _SETBACKS
    if memory["adaptive"] and not adaptive:
        dials["barrier"], memory["filled"] = max(dials["barrier"], 0.8 * mean), 0
    memory["adaptive"] = adaptive
    return adaptive


def bold_barrier(method: Method) -> float:
    """What an adaptive step aims for at first. It must not run far ahead of the other errors."""
    memory, mean = method.memory[0], mean_gap(method)
    floor = min(mean, (1e-4 if memory["warm"] else 1e-3) * infeasibility(method) * memory["unit"])
    return max(least_barrier(method), floor, mean * min(0.01, math.sqrt(mean / memory["unit"])))


def centred_barrier(method: Method, alpha: float, dual_alpha: float) -> float:
    """Mehrotra's: the less that the bold step would close the gap, the more of it is kept."""
    dials = method.dials[0]
    gap = dials["gap"] + alpha * dials["primal_gap"] + dual_alpha * (dials["dual_gap"] + alpha * dials["both_gap"])
    ratio = min(1.0, max(gap / dials["gap"], 0.0))
    return max(dials["barrier"], mean_gap(method) * ratio * ratio * ratio)


def lower_barrier(method: Method) -> bool:
    """For as long as the point nearly solves the barrier's problem. Gives whether it did."""
    dials, memory, least = method.dials[0], method.memory[0], least_barrier(method)
    error, before = infeasibility(method) * memory["unit"], dials["barrier"]
    while dials["barrier"] > 2.0 * least:
        barrier = dials["barrier"]
        uneven = max(dials["most_gap"] - barrier, barrier - dials["least_gap"]) if memory["pairs"] else 0.0
        if max(error, uneven) > 10.0 * barrier and not memory["small_steps"]:
            break
        dials["barrier"] = max(least, barrier * min(0.2, math.sqrt(barrier / memory["unit"])))
        memory["small_steps"] = memory["filled"] = 0
    return dials["barrier"] != before
