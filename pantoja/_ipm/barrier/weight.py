"""The barrier's weight: by Mehrotra's rule while the problem behaves as a convex one, and else falling by steps."""

import math

from .layout import Ipm
from .progress import scaled_error

_HIGHEST = 10.0  # times the cost's scale
_SETBACKS = 4  # iterations without a new least error


def least_barrier(ipm: Ipm) -> float:
    """With this, the slacks times their multipliers add up to a tenth of the tolerance."""
    state = ipm.state
    return 0.1 * min(state.tol * state.cost_size / max(state.pairs, state.stages), state.allowed_gap)


def mean_gap(ipm: Ipm) -> float:
    """Up to a limit: where the constraints cannot hold, the multipliers grow without end."""
    return min(ipm.iterate.residuals.gap / max(1, ipm.state.pairs), _HIGHEST * ipm.state.cost_scale)


def is_adaptive(ipm: Ipm) -> bool:
    system, state, mean = ipm.iterate.system, ipm.state, mean_gap(ipm)
    error = max(mean / state.cost_scale, scaled_error(ipm))
    state.setbacks += 1
    if error < 0.9 * state.least_error:
        state.least_error, state.setbacks = error, 0
    convex = not state.backtracked and system.shift <= 1e-8 * state.cost_scale
    adaptive = state.pairs > 0 and convex and state.setbacks <= _SETBACKS
    if state.adaptive and not adaptive:
        system.barrier, state.filter_size = max(system.barrier, 0.8 * mean), 0
    state.adaptive = adaptive
    return adaptive


def bold_barrier(ipm: Ipm) -> float:
    """What an adaptive step aims for at first. It must not run far ahead of the other errors."""
    state, mean = ipm.state, mean_gap(ipm)
    floor = min(mean, (1e-4 if state.warm else 1e-3) * scaled_error(ipm) * state.cost_scale)
    return max(least_barrier(ipm), floor, mean * min(0.01, math.sqrt(mean / state.cost_scale)))


def centred_barrier(ipm: Ipm, alpha: float, dual_alpha: float) -> float:
    """Mehrotra's: the less that the bold step would close the gap, the more of it is kept."""
    residuals, direction = ipm.iterate.residuals, ipm.iterate.direction
    gap = residuals.gap + alpha * direction.primal_gap + dual_alpha * (direction.dual_gap + alpha * direction.both_gap)
    ratio = min(1.0, max(gap / residuals.gap, 0.0))
    return max(ipm.iterate.system.barrier, mean_gap(ipm) * ratio * ratio * ratio)


def lower_barrier(ipm: Ipm) -> bool:
    """For as long as the point nearly solves the barrier's problem. Gives whether it did."""
    system, residuals = ipm.iterate.system, ipm.iterate.residuals
    state, least = ipm.state, least_barrier(ipm)
    error, before = scaled_error(ipm) * state.cost_scale, system.barrier
    while system.barrier > 2.0 * least:
        barrier = system.barrier
        uneven = max(residuals.most_gap - barrier, barrier - residuals.least_gap) if state.pairs else 0.0
        if max(error, uneven) > 10.0 * barrier and not state.small_steps:
            break
        system.barrier = max(least, barrier * min(0.2, math.sqrt(barrier / state.cost_scale)))
        state.small_steps = state.filter_size = 0
    return system.barrier != before
