"""The Newton step of the barrier problem, with the least shift that gives every pivot the right sign."""

import math

from ..._kkt import FACTOR, NEWTON, RECENTRE, REFINE, RESOLVE
from ..._riccati import DONE, EPSILON
from .layout import BLOCKED, Ipm, run_pass
from .merit import merit_slope
from .progress import relative_violation
from .weight import bold_barrier, centred_barrier

DELTA = 1e-10  # an equality's compliance, relative to its size squared over the cost's scale
_LEAST_DELTA, _MOST_DELTA, _DELTA_STEP = 1e-13, 1e-5, 1e3
_HIDDEN = 1e3
_LEAST_SHIFT = 1e-12  # Shifts are relative to one stage's cost, over each variable's size squared.
_ENDLESS = 1e4  # a step, relative to the scales, that only such a shift has limited


def find_direction(ipm: Ipm, adaptive: bool, recentre: bool) -> int:
    """An `adaptive` step sets the barrier too, unless the Hessian turns out to be indefinite."""
    system, direction, state = ipm.iterate.system, ipm.iterate.direction, ipm.state
    before = system.barrier
    _set_dual_regularisation(ipm)
    if adaptive:
        system.barrier = bold_barrier(ipm)
    if _solve_regularised(ipm, max(_LEAST_SHIFT, state.least_shift)) != DONE:
        system.barrier = before
        return _solve_shifted(ipm)
    if direction.longest > _ENDLESS and ipm.iterate.accepted.violation > 1e-3 and state.least_shift < 1.0:
        # The cost falls along a direction that the broken constraints do not feel yet.
        system.barrier, state.least_shift = before, 1.0
        return _solve_shifted(ipm)
    is_ray = direction.max_alpha > 1e3 and direction.shift_curvature > -0.5 * direction.slope > 0.0
    state.rays = state.rays + 1 if is_ray and direction.longest > 1e3 and system.shift < 1e-6 * state.cost_scale else 0
    alpha, dual_alpha = min(1.0, direction.max_alpha), min(1.0, direction.max_dual_alpha)
    if recentre and min(alpha, dual_alpha) < 0.99:
        _recentre(ipm, centred_barrier(ipm, alpha, dual_alpha) if adaptive else before, alpha * dual_alpha)
    if system.barrier != before:
        state.filter_size = 0
    if system.barrier < 0.5 * before:
        state.small_steps = 0
    return DONE


def _set_dual_regularisation(ipm: Ipm) -> None:
    """An equality must weigh more than the active limits, whose weights rise as the barrier falls."""
    system, state = ipm.iterate.system, ipm.state
    delta = max(_LEAST_DELTA, min(DELTA, 1e-2 * system.barrier / state.cost_scale))
    system.delta = state.delta_factor * delta / (state.cost_scale * state.stages)
    system.state_delta = max(1.0, state.delta_factor) * 1e-1 * _LEAST_DELTA / (state.cost_scale * state.stages)


def _solve_regularised(ipm: Ipm, shift: float) -> int:
    """δ follows the evidence. Weights that are too small leave the rows unmet. Rounding beside large ones can hide
    the curvature along the rows, and pivots that are positive with smaller weights are so with any larger."""
    system, state = ipm.iterate.system, ipm.state
    status, factor = solve(ipm, shift), state.delta_factor
    delta = system.delta * state.cost_scale * state.stages
    if status != DONE and delta < _MOST_DELTA and state.last_shift * delta < _HIDDEN * EPSILON * state.stages:
        state.delta_factor *= _DELTA_STEP
        _set_dual_regularisation(ipm)
        if solve(ipm, max(shift, state.last_shift / 100.0)) == DONE:
            state.last_shift, factor = state.last_shift / 100.0, state.delta_factor
    elif status == DONE and _leaves_rows_unmet(ipm) and state.delta_factor > 1e-20:
        state.delta_factor /= _DELTA_STEP
    else:
        return status
    _set_dual_regularisation(ipm)
    if solve(ipm, shift) == DONE:
        return DONE
    state.delta_factor = factor
    _set_dual_regularisation(ipm)
    return solve(ipm, shift) if status == DONE else status


def _leaves_rows_unmet(ipm: Ipm) -> bool:
    """The verdict may refuse a violation that is far below the tolerance in the scales."""
    state, violation = ipm.state, relative_violation(ipm)
    is_refused = not state.seems_feasible and violation < state.tol
    return ipm.iterate.direction.primal_error > 0.1 * (violation if is_refused else _residuals(ipm)[1])


def _solve_shifted(ipm: Ipm) -> int:
    state = ipm.state
    shift = max(state.last_shift / 3.0 if state.last_shift else 1e-4, 2.0 * state.least_shift)
    while solve(ipm, shift) != DONE:
        shift *= 8.0 if state.last_shift else 100.0
        if shift > 1e30:
            return BLOCKED
    state.last_shift = max(shift, 10.0 * _LEAST_SHIFT)
    return DONE


def _recentre(ipm: Ipm, barrier: float, reach: float) -> None:
    """Mehrotra's corrector. It is kept if the step can then go further, and still goes downhill."""
    system, direction, state = ipm.iterate.system, ipm.iterate.direction, ipm.state
    system.rhs, system.recentre, system.barrier = RECENTRE, barrier - system.barrier, barrier
    longest, status = direction.longest, run_pass(ipm, RESOLVE)
    may_climb = ipm.iterate.accepted.violation > state.theta_min and direction.longest < 2.0 * longest
    uphill = merit_slope(ipm) >= 0.0 and not may_climb
    if status != DONE or uphill or min(1.0, direction.max_alpha) * min(1.0, direction.max_dual_alpha) < reach:
        system.rhs = NEWTON
        run_pass(ipm, RESOLVE)


def solve(ipm: Ipm, shift: float) -> int:
    """Factor and solve, and refine the step while it misses its equations by much."""
    system, direction = ipm.iterate.system, ipm.iterate.direction
    system.shift, system.rhs = shift * ipm.state.cost_scale, NEWTON
    status, before = run_pass(ipm, FACTOR), math.inf
    dual, primal = _residuals(ipm)
    for _ in range(3):
        worst = max(direction.dual_error / dual, direction.primal_error / primal)
        if status != DONE or worst <= 1e-4 or worst > 0.3 * before:
            break
        system.rhs, before = REFINE, worst
        status = run_pass(ipm, RESOLVE)
    return status


def _residuals(ipm: Ipm) -> tuple[float, float]:
    """The sizes of the equations that the step solves: for the gradient, and for the constraints."""
    state = ipm.state
    dual, primal = max(ipm.iterate.system.barrier, ipm.iterate.residuals.most_gap), 0.0
    for entry in range(ipm.iterate.measures.shape[0]):
        measure = ipm.iterate.measures[entry]
        dual = max(dual, measure["dual_residual"] * measure["scale"])
        primal = max(primal, measure["primal_residual"] * measure["inverse_scale"])
    both = max(primal, min(1.0, dual / state.cost_scale), state.tol)
    return max(dual, both * state.cost_scale), max(primal, 1e-2 * both, state.tol)
