"""The main loop."""

import math

from adtape._codegen import Library

from ..._kkt import DIFFERENTIATE, KEEP, PASSES, cost_measure, judge
from ..._riccati import DONE
from .direction import find_direction
from .layout import BLOCKED, PAUSED, RESTORED, RUNAWAY, STATIONARY, Ipm, run_pass
from .merit import note_merit, reset_filter
from .progress import follow_sizes, growth, infeasibility, relative_violation
from .search import search
from .weight import is_adaptive, lower_barrier

_RUNAWAY = 1e26  # times the least that an entry counted as at the start
_PATIENCE = 10  # short steps in a row


def run_iterations(ipm: Ipm) -> int:
    """Iterate until `stop`, or until there is a reason to end. After NEEDS_PYTHON, a second call takes up the work."""
    state = ipm.state
    if state.fresh:
        _start_afresh(ipm)
    while True:
        status = _examine_point(ipm) if state.stale else DONE
        if status != DONE:
            return status
        if state.restoring and (state.feasible or relative_violation(ipm) <= state.goal):
            return RESTORED
        near = state.error <= state.tol
        if state.iteration >= state.stop and not near:
            return PAUSED
        if growth(ipm, True) > _RUNAWAY:
            return RUNAWAY if state.merit.violation < 1e-3 and not state.restoring else BLOCKED

        adaptive = is_adaptive(ipm)
        if near:
            state.least_shift = 0.0
        else:
            settled = infeasibility(ipm) < 1e-2 if adaptive else lower_barrier(ipm)
            status = follow_sizes(ipm, settled, adaptive)
        status = find_direction(ipm, adaptive, not near) if status == DONE else status
        if status != DONE:
            return status
        # A small gradient is not enough where the curvature is small too: the step must promise next to nothing.
        if near and abs(ipm.iterate.direction.curvature) <= state.tol * cost_measure(ipm.iterate, ipm.state):
            return STATIONARY
        if state.iteration >= state.stop:
            return PAUSED

        status = BLOCKED if _is_stuck(ipm) else search(ipm)
        if status != DONE:
            return status


def _start_afresh(ipm: Ipm) -> None:
    state = ipm.state
    note_merit(ipm)
    reset_filter(ipm)
    state.fresh = state.adaptive = state.backtracked = False
    state.small_steps = state.short_steps = 0
    state.least_error, state.least_shift = math.inf, 0.0


def _examine_point(ipm: Ipm) -> int:
    """Take the derivatives at a new point, judge it, and note it."""
    system, state = ipm.iterate.system, ipm.state
    status = run_pass(ipm, DIFFERENTIATE)
    if status != DONE:
        return status
    judge(ipm.iterate, state)
    cost = state.merit.cost + state.merit.soft_cost
    if state.feasible and not state.restoring and (not state.has_best or cost < state.best_cost):
        state.has_best = False
        run_pass(ipm, KEEP)
        state.has_best, state.best_cost = True, cost
    row = ipm.history[state.iteration % ipm.history.shape[0]]
    row[0], row[1], row[2] = cost, math.sqrt(ipm.iterate.residuals.gradient_square), state.step
    row[3], row[4], row[5] = system.shift / state.cost_scale, state.largest_violation, system.barrier
    state.stale = False
    return DONE


def _is_stuck(ipm: Ipm) -> bool:
    """Multipliers that grow without end, at a point that is not feasible, show in the shift."""
    state = ipm.state
    swollen = ipm.iterate.system.shift > 1e6 * state.cost_scale and state.merit.violation > 1e-3 and not state.restoring
    return swollen or state.small_steps > 2 or state.short_steps > _PATIENCE


ITERATIONS = Library(run_iterations, [__package__, *PASSES.packages])
