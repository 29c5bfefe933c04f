"""The line search. A step that the constraints' curvature spoils is tried under feedback, and then corrected."""

from .._shooting import ACCEPT, CORRECT, EVALUATE, NEWTON, RESOLVE
from .._sweeps import DONE, EPSILON, NEEDS_PYTHON
from . import hooks
from .layout import BLOCKED, Method
from .merit import extend_filter, is_acceptable, merit_slope, note_merit, shortest_step, trial_gain

_SHORT = 0.03  # a step that makes next to no progress
_TRUSTED_SHIFT = 100.0


def search(method: Method) -> int:
    """Take as long a step as the filter accepts."""
    dials, memory = method.dials[0], method.memory[0]
    alpha = first = _short_of_the_boundary(method, dials["most_alpha"])
    slope = merit_slope(method)
    shortest, memory["backtracked"] = min(first, shortest_step(method, slope)), 0
    while alpha >= shortest > 0.0:
        status = _attempt(method, alpha, alpha, slope, False)
        kept = dials["violation"] > 0.0 and dials["violation"] >= memory["violation"] * (1.0 - 0.5 * alpha)
        if status == BLOCKED and (kept or memory["restoring"]):
            # With no control to answer, that would be a rollout, which is what a guess of the states is to avoid.
            if memory["controls"] or memory["restoring"]:
                status = _attempt(method, alpha, alpha, slope, True)
            if status == BLOCKED and alpha == first:
                status = _correct(method, alpha, slope)
                slope = merit_slope(method)
        if status == DONE:
            _adapt_damping(method, alpha / first)
        if status in (DONE, NEEDS_PYTHON):
            return status
        alpha, memory["backtracked"] = min(0.5 * alpha, _short_of_the_boundary(method, dials["most_alpha"])), 1
    return BLOCKED


def try_step(method: Method, alpha: float, steer: bool) -> int:
    dials = method.dials[0]
    dials["alpha"], dials["steer"] = alpha, steer
    status = hooks.run(method.passes, EVALUATE)
    dials["steer"] = 0
    return status


def _short_of_the_boundary(method: Method, most: float) -> float:
    return min(1.0, most * max(0.99, 1.0 - max(1e-12, method.dials[0]["barrier"] / method.memory[0]["unit"])))


def _attempt(method: Method, length: float, alpha: float, slope: float, steer: bool) -> int:
    """Try a step of this `length`, and take it if it does what one of `alpha` should. BLOCKED if it does not."""
    dials, memory = method.dials[0], method.memory[0]
    status, tiny = try_step(method, length, steer), dials["longest"] < 100.0 * EPSILON
    if status != DONE:
        return status
    # A rollout has no defects, so the filter would take it however far an unstable plant has strayed.
    foreseen = 10.0 * alpha * (abs(slope) + alpha * abs(dials["bend"])) + memory["cost_size"] * dials["weight"]
    if (steer and -trial_gain(method) > foreseen + memory["penalty"]) or not (
        tiny or is_acceptable(method, alpha, slope)
    ):
        return BLOCKED
    memory["small_steps"] = memory["small_steps"] + 1 if tiny else 0
    memory["short_steps"] = memory["short_steps"] + 1 if length < _SHORT else 0
    extend_filter(method, alpha, slope)
    _take_trial(method)
    return DONE


def _correct(method: Method, alpha: float, slope: float) -> int:
    """Bend the step by what a straight trial shows of the curvature. If that fails, it is the Newton step again."""
    dials = method.dials[0]
    status, dials["mode"] = try_step(method, alpha, False), CORRECT
    if status == DONE and hooks.run(method.passes, RESOLVE) == DONE:
        status = _attempt(method, _short_of_the_boundary(method, dials["most_alpha"]), alpha, slope, False)
        if status in (DONE, NEEDS_PYTHON):
            return status
    dials["mode"] = NEWTON
    hooks.run(method.passes, RESOLVE)
    return BLOCKED


def _take_trial(method: Method) -> None:
    dials, memory = method.dials[0], method.memory[0]
    dials["dual_alpha"], dials["costate_alpha"] = (
        _short_of_the_boundary(method, dials["most_dual_alpha"]),
        dials["alpha"],
    )
    # A large shift swells the multipliers of a step that must close defects, and they would call for a larger one.
    if memory["violation"] > memory["small_violation"] and dials["shift"] > _TRUSTED_SHIFT * memory["unit"]:
        dials["costate_alpha"] *= _TRUSTED_SHIFT * memory["unit"] / dials["shift"]
    hooks.run(method.passes, ACCEPT)
    note_merit(method)
    memory["step"], memory["stale"] = dials["alpha"] * dials["largest_control"], 1
    memory["iteration"] += 1


def _adapt_damping(method: Method, fraction: float) -> None:
    """As Levenberg and Marquardt do: where only a small part of a step was good, the next gets a shift."""
    memory = method.memory[0]
    if fraction < 0.1:
        memory["damping"] = min(1e3, max(1.0, 4.0 * method.dials[0]["shift"] / memory["unit"]))
    elif fraction == 1.0:
        memory["damping"] = 0.2 * memory["damping"] if memory["damping"] > 1e-3 else 0.0
