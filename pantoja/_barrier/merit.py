"""The barrier problem's cost, and Wächter and Biegler's filter (Mathematical Programming 106, 2006).

A violation is a sum over all equations, each relative to its size. So the constants here hold in any units.
"""

import math

from .._shooting import DRAG
from .._sweeps import EPSILON
from .layout import Method

_ARMIJO = 1e-8
_VIOLATION_GAIN, _MERIT_GAIN = 1e-5, 1e-8
_JUMP = 4.0  # the most that one step may multiply a violation by, unless that stays below 1
_DESCENT_UNIT = 1e4  # times one stage's cost


def note_merit(method: Method) -> None:
    """The last trial has become the point."""
    dials, memory = method.dials[0], method.memory[0]
    memory["cost"], memory["cost_size"] = dials["cost"] + dials["cost_error"], dials["cost_size"]
    memory["charges"], memory["penalty"], memory["logs"] = dials["charges"], dials["penalty"], dials["logs"]
    memory["drag"], memory["violation"] = dials["drag"], dials["violation"]


def merit_slope(method: Method) -> float:
    dials = method.dials[0]
    return dials["slope"] - dials["barrier"] * dials["log_slope"]


def trial_gain(method: Method) -> float:
    """By how much the trial's merit is lower, taken part by part so that a large one hides no other."""
    dials, memory = method.dials[0], method.memory[0]
    barrier = memory["logs"] - dials["logs"] - DRAG * (memory["drag"] - dials["drag"])
    cost = memory["cost"] - dials["cost"] - dials["cost_error"]
    return dials["weight"] * cost + memory["penalty"] - dials["penalty"] - dials["barrier"] * barrier


def rounding(method: Method) -> float:
    dials, memory = method.dials[0], method.memory[0]
    terms = dials["weight"] * memory["cost_size"] + memory["penalty"] + dials["full_variation"]
    return 10.0 * EPSILON * (terms + dials["barrier"] * (abs(memory["logs"]) + memory["pairs"]))


def _merit(method: Method) -> float:
    dials, memory = method.dials[0], method.memory[0]
    barrier = dials["barrier"] * (memory["logs"] - DRAG * memory["drag"])
    return dials["weight"] * memory["cost"] + memory["penalty"] - barrier


def reset_filter(method: Method) -> None:
    memory = method.memory[0]
    memory["filled"] = 0
    memory["most_violation"] = 10.0 * max(1.0, memory["violation"])
    memory["small_violation"] = 1e-4 * max(1.0, memory["violation"])


def shortest_step(method: Method, slope: float) -> float:
    """Below which no step could be acceptable."""
    memory = method.memory[0]
    shortest, descent = _VIOLATION_GAIN, -slope / (_DESCENT_UNIT * memory["unit"])
    if descent > 0.0:
        shortest = min(shortest, _MERIT_GAIN * memory["violation"] / descent)
        if memory["violation"] <= memory["small_violation"]:
            shortest = min(shortest, _switch(method, slope))
    return max(0.05 * shortest, 1e-12)


def _switch(method: Method, slope: float) -> float:
    """The length beyond which a step promises so much for the merit that it must deliver."""
    memory = method.memory[0]
    descent = -slope / (_DESCENT_UNIT * memory["unit"])
    if not descent > 0.0:
        return math.inf
    return math.exp(min(50.0, 1.1 * math.log(memory["violation"] + 1e-300) - 2.3 * math.log(descent)))


def is_acceptable(method: Method, alpha: float, slope: float) -> bool:
    dials, memory = method.dials[0], method.memory[0]
    violation, before, gain = dials["violation"], memory["violation"], trial_gain(method) + rounding(method)
    noise = 10.0 * EPSILON * memory["stages"]
    if not (violation <= min(memory["most_violation"], max(_JUMP * before, 1.0)) and gain > -math.inf):
        return False
    if memory["restoring"] and dials["penalty"] > _JUMP * (memory["penalty"] + before * before):
        return False
    if before <= memory["small_violation"] and alpha > _switch(method, slope):
        progress = gain >= -_ARMIJO * alpha * slope
    else:
        progress = before > noise and violation <= (1.0 - _VIOLATION_GAIN) * before
        progress = progress or gain >= _MERIT_GAIN * before * memory["unit"]
        # Near the answer, only the multipliers may have anything left to gain.
        progress = progress or (violation <= noise and dials["longest"] < 1e-6)
    level = _merit(method) - gain
    for entry in range(min(memory["filled"], method.filter.shape[0])):
        if violation > method.filter[entry, 0] + noise and level > method.filter[entry, 1]:
            return False
    return progress


def extend_filter(method: Method, alpha: float, slope: float) -> None:
    """Unless the trial delivered for the merit, no later point may be as bad as this one in both ways."""
    memory = method.memory[0]
    if alpha > _switch(method, slope) and trial_gain(method) + rounding(method) >= -_ARMIJO * alpha * slope:
        return
    entry = memory["filled"] % method.filter.shape[0]
    method.filter[entry, 0] = (1.0 - _VIOLATION_GAIN) * memory["violation"]
    method.filter[entry, 1] = _merit(method) - _MERIT_GAIN * memory["violation"] * memory["unit"]
    memory["filled"] += 1
