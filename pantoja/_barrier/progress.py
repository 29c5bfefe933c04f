"""How near a point is to an answer, and the barrier and scales that follow from that."""

import math
from typing import Any

from .._shooting import ACCEPT, EVALUATE
from .._sweeps import DONE
from . import hooks
from . import tuning as T
from .layout import Method
from .search import note_merit, reset_filter


def cost_unit(method: Method) -> float:
    """What the cost is measured against: its size, or its variation if a constant makes that smaller."""
    dials, memory = method.dials[0], method.memory[0]
    size = dials["weight"] * memory["cost_size"] + memory["penalty"]
    variation = dials["variation"] + memory["penalty"]
    return max(min(size, variation), 1e-8 * variation, memory["least_unit"])


def own_size(measure: Any) -> float:
    return max(measure["extent"], measure["reach"])


def judge(method: Method) -> None:
    """Note the point's error and its breach of the limits, each relative to the sizes that it has now."""
    dials, memory, unit = method.dials[0], method.memory[0], cost_unit(method)
    error, breach, feasible = dials["gap"] / unit, 0.0, True
    for entry in range(method.measures.shape[0]):
        measure = method.measures[entry]
        terms = max(measure["terms"], unit / memory["stages"] / measure["extent"])
        error = max(error, measure["miss"] / own_size(measure), measure["residual"] / terms)
        breach = max(breach, measure["breach"])
        feasible = feasible and measure["breach"] <= memory["tol"] * own_size(measure)
    memory["error"], memory["breach"], memory["feasible"] = error, breach, feasible


def _barrier_error(method: Method) -> float:
    """How far the point is from solving the barrier problem, in the method's scales."""
    dials, memory = method.dials[0], method.memory[0]
    unit, barrier = memory["unit"], dials["barrier"]
    error = max(dials["most_gap"] - barrier, barrier - dials["least_gap"]) / unit if memory["pairs"] else 0.0
    return max(error, infeasibility(method))


def infeasibility(method: Method) -> float:
    error, unit = 0.0, method.memory[0]["unit"]
    for entry in range(method.measures.shape[0]):
        measure = method.measures[entry]
        terms = max(T.TERMS * measure["terms"], unit * measure["per_size"])
        error = max(error, T.PRIMAL * measure["miss"] * measure["per_size"], measure["residual"] / terms)
    return error


def least_barrier(method: Method) -> float:
    memory = method.memory[0]
    return T.LEAST * memory["tol"] * cost_unit(method) / max(memory["pairs"], memory["stages"])


def lower_barrier(method: Method, adaptive: bool) -> int:
    """Lower the barrier for as long as the point nearly solves its problem."""
    dials, memory, least = method.dials[0], method.memory[0], least_barrier(method)
    before = dials["barrier"]
    if adaptive:
        return rescale(method) if _follow_sizes(method, infeasibility(method) < T.SETTLED) else DONE
    while dials["barrier"] > 2.0 * least and (
        memory["small_steps"] or _barrier_error(method) * memory["unit"] <= T.NEAR * dials["barrier"]
    ):
        dials["barrier"] = max(least, dials["barrier"] * min(T.FALL, math.sqrt(dials["barrier"] / memory["unit"])))
        memory["small_steps"] = 0
    if dials["barrier"] == before and not _has_outgrown(method):
        return DONE
    memory["filled"] = 0
    return rescale(method) if _follow_sizes(method, dials["barrier"] != before) else DONE


def _has_outgrown(method: Method) -> bool:
    for entry in range(method.measures.shape[0]):
        if method.measures[entry]["largest"] > T.OUTGROWN * method.measures[entry]["size"]:
            return True
    return False


def _follow_sizes(method: Method, settled: bool) -> bool:
    """Move each scale that is far from what it scales. Gives whether any moved."""
    memory, moved = method.memory[0], False
    for entry in range(method.measures.shape[0]):
        measure = method.measures[entry]
        size = own_size(measure)
        if size > T.GROW * measure["size"] or (settled and size * T.SHRINK < measure["size"]):
            measure["size"] = (
                size if size > measure["size"] else max(size * math.sqrt(T.SHRINK), 1e3 * measure["least"])
            )
            moved = moved or measure["per_size"] != 1.0 / measure["size"]
            measure["per_size"] = 1.0 / measure["size"]
    unit = cost_unit(method) / memory["stages"]
    if settled and not memory["restoring"]:
        memory["unit"] = max(memory["unit"], unit / T.UGROW)
        if memory["violation"] < T.UFEAS:
            memory["unit"] = min(memory["unit"], unit * T.USHRINK)
    return moved


def rescale(method: Method) -> int:
    """Take the point's merit again, in new scales, and start a new filter."""
    dials = method.dials[0]
    dials["alpha"] = dials["dual_alpha"] = dials["costate_alpha"] = 0.0
    status = hooks.run(method.passes, EVALUATE)
    if status == DONE:
        hooks.run(method.passes, ACCEPT)
        note_merit(method)
        reset_filter(method)
    return status
