"""The line search. A step that the constraints' curvature spoils is tried under feedback, and then corrected."""

from ..._kkt import ACCEPT, CORRECT, EVALUATE, NEWTON, RESOLVE
from ..._riccati import DONE, EPSILON, NEEDS_PYTHON
from .layout import BLOCKED, Ipm, run_pass
from .merit import extend_filter, is_acceptable, merit_slope, shortest_step, trial_gain

_SHORT = 0.03  # a step that makes next to no progress
_ROUNDED = 1e-11  # a violation that is no sign of curvature
_DEARER = 100.0
_TRUSTED_SHIFT = 100.0


def search(ipm: Ipm) -> int:
    """Take as long a step as the filter accepts."""
    merit, direction, state = ipm.iterate.merit, ipm.iterate.direction, ipm.state
    alpha = first = _fraction_to_boundary(ipm, direction.max_alpha)
    slope = merit_slope(ipm)
    shortest, state.backtracked = min(first, shortest_step(ipm, slope)), False
    while alpha >= shortest > 0.0:
        status = _attempt(ipm, alpha, alpha, slope, False)
        kept = merit.violation > _ROUNDED and merit.violation >= ipm.iterate.accepted.violation * (1.0 - 0.5 * alpha)
        if status == BLOCKED and (kept or state.restoring):
            # With no control to answer, that would be a rollout, which is what a guess of the states is to avoid.
            if state.controls or state.restoring:
                status = _attempt(ipm, alpha, alpha, slope, True)
            if status == BLOCKED and alpha == first:
                status = _second_order_correction(ipm, alpha, slope)
                slope = merit_slope(ipm)
        if status == DONE:
            _adapt_shift(ipm, alpha / first)
        if status in (DONE, NEEDS_PYTHON):
            return status
        alpha, state.backtracked = min(0.5 * alpha, _fraction_to_boundary(ipm, direction.max_alpha)), True
    return BLOCKED


def try_step(ipm: Ipm, alpha: float, feedback: bool) -> int:
    options = ipm.iterate.options
    options.alpha, options.feedback = alpha, feedback
    status = run_pass(ipm, EVALUATE)
    options.feedback = False
    return status


def _fraction_to_boundary(ipm: Ipm, most: float) -> float:
    return min(1.0, most * max(0.99, 1.0 - max(1e-12, ipm.iterate.system.barrier / ipm.state.cost_scale)))


def _attempt(ipm: Ipm, length: float, alpha: float, slope: float, feedback: bool) -> int:
    """Try a step of this `length`, and take it if it does what one of `alpha` should. BLOCKED if it does not."""
    direction, state = ipm.iterate.direction, ipm.state
    status, tiny = try_step(ipm, length, feedback), direction.longest < 100.0 * EPSILON
    if status != DONE:
        return status
    if _is_dearer_than_foreseen(ipm, alpha, slope, feedback) or not (tiny or is_acceptable(ipm, alpha, slope)):
        return BLOCKED
    state.small_steps = state.small_steps + 1 if tiny else 0
    crawls = state.seems_feasible and state.error <= state.tol and direction.longest < 0.1 * state.tol
    state.short_steps = state.short_steps + 1 if length < _SHORT or crawls else 0
    extend_filter(ipm, alpha, slope)
    _take_trial(ipm)
    return DONE


def _is_dearer_than_foreseen(ipm: Ipm, alpha: float, slope: float, feedback: bool) -> bool:
    """The filter takes any cost for a lower violation, and a rollout has no defects however far it has strayed."""
    direction, accepted = ipm.iterate.direction, ipm.iterate.accepted
    foreseen = 10.0 * alpha * (abs(slope) + alpha * abs(direction.lagrangian_curvature))
    foreseen += accepted.cost_size * ipm.iterate.system.cost_weight + accepted.penalty
    most = foreseen if feedback else _DEARER * (foreseen + ipm.state.cost_scale * ipm.state.stages)
    return -trial_gain(ipm) > most


def _second_order_correction(ipm: Ipm, alpha: float, slope: float) -> int:
    """Bend the step by what a straight trial shows of the curvature. If that fails, it is the Newton step again."""
    system = ipm.iterate.system
    status, system.rhs = try_step(ipm, alpha, False), CORRECT
    if status == DONE and run_pass(ipm, RESOLVE) == DONE:
        status = _attempt(ipm, _fraction_to_boundary(ipm, ipm.iterate.direction.max_alpha), alpha, slope, False)
        if status in (DONE, NEEDS_PYTHON):
            return status
    system.rhs = NEWTON
    run_pass(ipm, RESOLVE)
    return BLOCKED


def _take_trial(ipm: Ipm) -> None:
    options, system = ipm.iterate.options, ipm.iterate.system
    direction, state = ipm.iterate.direction, ipm.state
    options.dual_alpha, options.costate_alpha = (
        _fraction_to_boundary(ipm, direction.max_dual_alpha),
        options.alpha,
    )
    # A large shift swells the multipliers of a step that must close defects, and they would call for a larger one.
    if ipm.iterate.accepted.violation > state.theta_min and system.shift > _TRUSTED_SHIFT * state.cost_scale:
        options.costate_alpha *= _TRUSTED_SHIFT * state.cost_scale / system.shift
    run_pass(ipm, ACCEPT)
    state.step, state.stale = options.alpha * direction.largest_control, True
    state.iteration, state.snapped = state.iteration + 1, False


def _adapt_shift(ipm: Ipm, fraction: float) -> None:
    """As Levenberg and Marquardt do: where only a small part of a step was good, the next gets a shift."""
    state = ipm.state
    if fraction < 0.1:
        state.least_shift = min(1e3, max(1.0, 4.0 * ipm.iterate.system.shift / state.cost_scale))
    elif fraction == 1.0:
        state.least_shift = 0.2 * state.least_shift if state.least_shift > 1e-3 else 0.0
