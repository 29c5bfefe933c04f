"""How near a point is to an answer, and the scales that follow from that."""

from typing import Any

from .._shooting import ACCEPT
from .._sweeps import DONE
from . import hooks
from .layout import Method
from .merit import note_merit, reset_filter
from .search import try_step

_LAG = 10.0  # how far a scale may fall behind what it scales
_EXCESS = 1e4  # and how far it may exceed it
_LEEWAY = 100.0  # on the tolerance, for a breach relative to its own stage's terms


def cost_unit(method: Method) -> float:
    """What the cost is measured against: its size, or its variation if a constant makes that smaller."""
    dials, memory = method.dials[0], method.memory[0]
    size = dials["weight"] * memory["cost_size"] + memory["penalty"]
    variation = dials["variation"] + memory["penalty"]
    if size < 1e-16 * variation:  # It is heading for zero.
        size = 1e-8 * variation
    return max(min(size, variation), memory["least_unit"])


def _own_size(measure: Any) -> float:
    return max(measure["extent"], measure["reach"])


def judge(method: Method) -> None:
    """Note the point's error and its breach of the limits, each relative to the sizes that it has now."""
    dials, memory, unit = method.dials[0], method.memory[0], cost_unit(method)
    local = dials["local_breach"] / _LEEWAY
    error, breach, feasible = max(dials["gap"] / unit, local), 0.0, local <= memory["tol"]
    for entry in range(method.measures.shape[0]):
        measure = method.measures[entry]
        terms = max(measure["terms"], unit / memory["stages"] / measure["extent"])
        error = max(error, measure["miss"] / _own_size(measure), measure["residual"] / terms)
        breach = max(breach, measure["breach"])
        feasible = feasible and measure["breach"] <= memory["tol"] * _own_size(measure)
    memory["error"], memory["breach"], memory["feasible"] = error, breach, feasible


def infeasibility(method: Method) -> float:
    """How far the point misses its equations and its gradient is from zero, in the method's scales."""
    error, unit = 0.0, method.memory[0]["unit"]
    for entry in range(method.measures.shape[0]):
        measure = method.measures[entry]
        terms = max(0.3 * measure["terms"], unit * measure["per_size"])
        error = max(error, measure["miss"] * measure["per_size"], measure["residual"] / terms)
    return error


def relative_breach(method: Method) -> float:
    breach = 0.0
    for entry in range(method.measures.shape[0]):
        breach = max(breach, method.measures[entry]["breach"] * method.measures[entry]["per_size"])
    return breach


def growth(method: Method, since_the_start: bool) -> float:
    """The most that any state or control exceeds its scale, or the least that it counted as at the start."""
    most = 0.0
    for entry in range(method.measures.shape[0]):
        measure = method.measures[entry]
        most = max(most, measure["largest"] / (measure["least"] if since_the_start else measure["size"]))
    return most


def follow_sizes(method: Method, settled: bool, eager: bool) -> int:
    """Move each scale that is far from what it scales. Until the point has `settled`, they only grow."""
    memory, moved = method.memory[0], False
    if not (settled or eager or growth(method, False) > _LAG):
        return DONE
    for entry in range(method.measures.shape[0]):
        measure = method.measures[entry]
        size = _own_size(measure)
        if size > _LAG * measure["size"] or (settled and size * _EXCESS < measure["size"]):
            size = size if size > measure["size"] else max(100.0 * size, 1e3 * measure["least"])
            moved = moved or size != measure["size"]
            measure["size"], measure["per_size"] = size, 1.0 / size
    if settled and not memory["restoring"]:
        # The sizes stop shrinking too. If this went on, the equalities would give way to any negative curvature.
        unit = max(cost_unit(method), 1e6 * memory["least_unit"]) / memory["stages"]
        memory["unit"] = max(memory["unit"], unit / _LAG)
        if memory["violation"] < 1e-3:  # The cost at a point that breaks the constraints may be far too small.
            memory["unit"] = min(memory["unit"], unit * _LAG)
    return _measure_again(method) if moved else DONE


def _measure_again(method: Method) -> int:
    dials = method.dials[0]
    dials["dual_alpha"] = dials["costate_alpha"] = 0.0
    status = try_step(method, 0.0, False)
    if status == DONE:
        hooks.run(method.passes, ACCEPT)
        note_merit(method)
        reset_filter(method)
    return status
