"""Wächter and Biegler's filter line search (Mathematical Programming 106, 2006), with second-order corrections."""

import math

from .._shooting import ACCEPT, CORRECT, DRAG, EVALUATE, NEWTON, RESOLVE
from .._sweeps import DONE, EPSILON, NEEDS_PYTHON
from . import hooks
from . import tuning as T
from .layout import BLOCKED, Method

_ARMIJO = 1e-8
_VIOLATION_GAIN, _MERIT_GAIN = 1e-5, 1e-8
_CORRECTIONS = 4


def note_merit(method: Method) -> None:
    """The last trial has become the point."""
    dials, memory = method.dials[0], method.memory[0]
    memory["cost"], memory["cost_size"] = dials["cost"] + dials["cost_error"], dials["cost_size"]
    memory["charges"], memory["penalty"], memory["logs"] = dials["charges"], dials["penalty"], dials["logs"]
    memory["drag"], memory["violation"] = dials["drag"], dials["violation"]


def reset_filter(method: Method) -> None:
    memory = method.memory[0]
    memory["filled"] = 0
    memory["most_violation"] = T.MOST * max(T.MOSTFLOOR, memory["violation"])
    memory["small_violation"] = T.SMALL * max(1.0, memory["violation"])


def merit(method: Method) -> float:
    """The barrier problem's cost at the point."""
    dials, memory = method.dials[0], method.memory[0]
    return (
        dials["weight"] * memory["cost"]
        + memory["penalty"]
        - dials["barrier"] * (memory["logs"] - DRAG * memory["drag"])
    )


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
    terms = dials["weight"] * memory["cost_size"] + memory["penalty"] + dials["variation"]
    return 10.0 * EPSILON * (terms + dials["barrier"] * (abs(memory["logs"]) + memory["pairs"]))


def try_step(method: Method, alpha: float) -> int:
    method.dials[0]["alpha"] = alpha
    return hooks.run(method.passes, EVALUATE)


def longest_step(method: Method, most: float) -> float:
    """The fraction of the way to the boundary."""
    return min(1.0, most * max(T.TAU, 1.0 - method.dials[0]["barrier"] / method.memory[0]["unit"]))


def search(method: Method) -> int:
    """Take as long a step as the filter accepts."""
    dials, memory = method.dials[0], method.memory[0]
    most = longest_step(method, dials["most_alpha"])
    alpha = first = min(most, T.RADIUS / dials["longest"])
    slope, tiny = merit_slope(method), dials["longest"] < 100.0 * EPSILON
    shortest, memory["backtracked"] = _shortest_step(method, slope), 0
    while alpha >= shortest or alpha == first:
        status = _attempt(
            method, alpha, slope, tiny, T.STEER == 2 or (T.STEER == 3 and dials["shift"] > 1e-8 * memory["unit"])
        )
        curved = (
            status == BLOCKED
            and dials["violation"] >= memory["violation"] * (1.0 - T.CURVED * alpha)
            and dials["violation"] > 0.0
        )
        if status == BLOCKED and memory["restoring"]:
            curved = True
        if curved and T.STEER:
            status = _attempt(
                method,
                alpha,
                slope,
                tiny,
                not (T.STEER == 2 or (T.STEER == 3 and dials["shift"] > 1e-8 * memory["unit"])),
            )
        if status == BLOCKED and curved and alpha == first and T.CORRECTIONS:
            status = _correct(method, alpha, slope)
            slope = merit_slope(method)
        if status == DONE:
            _adapt_damping(method, alpha / most)
        if status in (DONE, NEEDS_PYTHON):
            return status
        alpha, memory["backtracked"] = min(0.5 * alpha, longest_step(method, dials["most_alpha"])), 1
    return BLOCKED


def _adapt_damping(method: Method, fraction: float) -> None:
    """As Levenberg and Marquardt do: where only a small part of a step was good, the next gets a shift."""
    dials, memory = method.dials[0], method.memory[0]
    if fraction < T.DAMPAT:
        memory["damping"] = min(T.DAMPMAX, max(T.DAMP, T.DAMPUP * dials["shift"] / memory["unit"])) if T.DAMP else 0.0
    elif fraction == 1.0:
        memory["damping"] = memory["damping"] * T.DAMPDOWN if memory["damping"] > T.DAMPOFF else 0.0


def _attempt(method: Method, alpha: float, slope: float, tiny: bool, steer: bool) -> int:
    memory = method.memory[0]
    method.dials[0]["steer"] = steer
    status = try_step(method, alpha)
    method.dials[0]["steer"] = 0
    if status != DONE:
        return status
    if not (tiny or _is_acceptable(method, alpha, slope)):
        return BLOCKED
    memory["small_steps"] = memory["small_steps"] + 1 if tiny else 0
    return _take(method, alpha, slope)


def _shortest_step(method: Method, slope: float) -> float:
    memory = method.memory[0]
    shortest, descent = _VIOLATION_GAIN, -slope / (T.UNIT * memory["unit"])
    if descent > 0.0:
        shortest = min(shortest, _MERIT_GAIN * memory["violation"] / descent)
        if memory["violation"] <= memory["small_violation"]:
            shortest = min(shortest, _switch(memory["violation"], descent))
    return max(0.05 * shortest, T.SHORTEST)


def _switch(violation: float, descent: float) -> float:
    """The length beyond which a step promises so much for the merit that it must deliver."""
    return math.exp(min(50.0, 1.1 * math.log(violation + 1e-300) - 2.3 * math.log(descent)))


def _is_for_merit(method: Method, alpha: float, slope: float) -> bool:
    memory = method.memory[0]
    return slope < 0.0 and alpha > _switch(memory["violation"], -slope / (T.UNIT * memory["unit"]))


def _is_acceptable(method: Method, alpha: float, slope: float) -> bool:
    dials, memory = method.dials[0], method.memory[0]
    violation, gain = dials["violation"], trial_gain(method) + rounding(method)
    noise = 10.0 * EPSILON * memory["stages"]  # in a sum of violations, each relative to its size
    if not (
        violation <= min(memory["most_violation"], max(T.JUMP * memory["violation"], T.JUMPFLOOR)) and gain > -math.inf
    ):
        return False
    if memory["violation"] <= memory["small_violation"] and _is_for_merit(method, alpha, slope):
        if gain < -_ARMIJO * alpha * slope:
            return False
    elif not (
        violation <= (1.0 - _VIOLATION_GAIN) * memory["violation"]
        and memory["violation"] > noise
        or gain >= _MERIT_GAIN * memory["violation"] * memory["unit"]
        or (violation <= noise and dials["longest"] < 1e-6 and gain > -1e-10 * memory["unit"] * memory["stages"])
    ):
        return False
    level = merit(method) - gain
    for entry in range(min(memory["filled"], method.filter.shape[0])):
        if violation > method.filter[entry, 0] + noise and level > method.filter[entry, 1]:
            return False
    return True


def _correct(method: Method, alpha: float, slope: float) -> int:
    """Bend the step by what the trial showed of the constraints' curvature. If that fails, it is as it was."""
    dials = method.dials[0]
    if T.STEER and try_step(method, alpha) != DONE:
        return BLOCKED
    for _ in range(T.CORRECTIONS):
        before, dials["mode"] = dials["violation"], CORRECT
        if hooks.run(method.passes, RESOLVE) != DONE:
            break
        status = try_step(method, longest_step(method, dials["most_alpha"]))
        if status == NEEDS_PYTHON:
            return status
        if status == DONE and _is_acceptable(method, alpha, slope):
            return _take(method, alpha, slope)
        if status != DONE or dials["violation"] > 0.99 * before:
            break
    dials["mode"] = NEWTON
    hooks.run(method.passes, RESOLVE)
    return BLOCKED


def _take(method: Method, alpha: float, slope: float) -> int:
    memory = method.memory[0]
    if not (_is_for_merit(method, alpha, slope) and trial_gain(method) + rounding(method) >= -_ARMIJO * alpha * slope):
        block_point(method)
    memory["short_steps"] = memory["short_steps"] + 1 if method.dials[0]["alpha"] < T.SHORT else 0
    take_trial(method, longest_step(method, method.dials[0]["most_dual_alpha"]))
    return DONE


def block_point(method: Method) -> None:
    """Enter the point in the filter, so that no later one is as bad in both ways."""
    memory = method.memory[0]
    entry = memory["filled"] % method.filter.shape[0]
    method.filter[entry, 0] = (1.0 - _VIOLATION_GAIN) * memory["violation"]
    method.filter[entry, 1] = merit(method) - _MERIT_GAIN * memory["violation"] * memory["unit"]
    memory["filled"] += 1


def take_trial(method: Method, dual_alpha: float) -> None:
    dials, memory = method.dials[0], method.memory[0]
    dials["dual_alpha"], dials["costate_alpha"] = dual_alpha, dials["alpha"]
    hooks.run(method.passes, ACCEPT)
    note_merit(method)
    memory["step"], memory["stale"] = abs(dials["alpha"]) * dials["largest_control"], 1
    memory["iteration"] += 1
