"""The main loop."""

import math
from dataclasses import dataclass

from adtape._codegen import Library

from ..._kkt import DIFFERENTIATE, JUDGE, KEEP, PASSES
from ..._riccati import DONE
from .direction import find_direction
from .layout import BLOCKED, NEGLIGIBLE, PAUSED, RESTORED, RUNAWAY, STATIONARY, Ipm, run_pass
from .merit import reset_filter
from .progress import follow_scales, growth, measure_progress, relative_violation, scaled_error
from .search import search
from .weight import is_adaptive, lower_barrier


@dataclass(frozen=True)
class Endings:
    near: float = 1e3  # times tol: the scaled error from which the verdict is asked for
    near_misses: int = 2  # refusals of a point that the scales would pass, after which it allows for more rounding
    leniency: float = 64.0
    runaway: float = 1e20  # times an entry's first scale
    unresolved: float = 1e14  # the same, where no step is acceptable any more
    rays: int = 4  # steps in a row that nothing but the least shift has limited
    too_long: float = 1e6  # a step, over the scales, that is tried again with a shift if no part of it is acceptable
    short_steps: int = 10  # in a row


ENDINGS = Endings()


def run_iterations(ipm: Ipm) -> int:
    """Iterate until `stop`, or until there is a reason to end. After NEEDS_PYTHON, a second call takes up the work."""
    state = ipm.state
    if state.fresh:
        _start_afresh(ipm)
    while True:
        status = _examine_point(ipm) if state.stale else DONE
        if status != DONE:
            return status
        if state.restoring and (state.seems_feasible or relative_violation(ipm) <= state.goal):
            return RESTORED
        near = state.passes_verdict
        if state.iteration >= state.stop and not near:
            return PAUSED
        if growth(ipm, True) > ENDINGS.runaway or state.rays >= ENDINGS.rays:
            return RUNAWAY if ipm.iterate.accepted.violation < 1e-3 and not state.restoring else BLOCKED
        if state.near_misses >= state.next_snap:
            state.next_snap *= 2
            return NEGLIGIBLE

        adaptive = is_adaptive(ipm)
        if near:
            state.least_shift = 0.0
        else:
            has_fallen = not adaptive and lower_barrier(ipm)
            settled = scaled_error(ipm) < (1e-1 if has_fallen else 1e-2 if adaptive else 1e-3)
            status = follow_scales(ipm, settled, adaptive)
        status = find_direction(ipm, adaptive, not near) if status == DONE else status
        if status != DONE:
            return status
        # Small residuals are not enough where the curvature is small too: the step must promise next to nothing.
        gain = state.tol * state.cost_size if state.restoring else ipm.iterate.verdict.allowed_gain
        is_exact = state.snapped or (ipm.iterate.verdict.is_flat and not state.restoring)
        if near and (is_exact or abs(ipm.iterate.direction.curvature) <= gain):
            return STATIONARY
        if state.iteration >= state.stop:
            return PAUSED

        status = BLOCKED if _is_stuck(ipm) else search(ipm)
        if status == BLOCKED and not (near or state.restoring) and _passes_verdict(ipm, ENDINGS.leniency):
            state.passes_verdict = True
        elif status == BLOCKED and ipm.iterate.direction.longest > ENDINGS.too_long and state.least_shift < 1.0:
            state.least_shift = 1.0
        elif status == BLOCKED and _has_fallen_beyond_rounding(ipm):
            return RUNAWAY
        elif status != DONE:
            return status


def _start_afresh(ipm: Ipm) -> None:
    state = ipm.state
    reset_filter(ipm)
    state.fresh = state.adaptive = state.backtracked = state.snapped = False
    state.next_snap = ENDINGS.near_misses + 1
    state.small_steps = state.short_steps = state.near_misses = state.rays = 0
    state.least_error, state.least_shift, state.allowed_gap = math.inf, 0.0, math.inf


def _examine_point(ipm: Ipm) -> int:
    """Take the derivatives at a new point, judge it, and note it."""
    system, state, merit = ipm.iterate.system, ipm.state, ipm.iterate.accepted
    status = run_pass(ipm, DIFFERENTIATE)
    if status != DONE:
        return status
    measure_progress(ipm)
    state.passes_verdict = state.restoring and state.error <= state.tol
    if not state.restoring and state.error <= ENDINGS.near * state.tol:
        state.passes_verdict = _passes_verdict(
            ipm, ENDINGS.leniency if state.near_misses >= ENDINGS.near_misses else 1.0
        )
        verdict = ipm.iterate.verdict
        state.allowed_gap = min(verdict.allowed_gap, verdict.allowed_gain / max(1, state.pairs))
        state.seems_feasible = verdict.feasible
    if state.passes_verdict or state.error > ENDINGS.near * state.tol:
        state.near_misses = 0
    elif state.error <= state.tol:
        state.near_misses += 1
    cost = merit.cost + merit.soft_cost
    if state.seems_feasible and not state.restoring and (not state.has_best or cost < state.best_cost):
        state.has_best = False
        run_pass(ipm, KEEP)
        state.has_best, state.best_cost = True, cost
    row = ipm.history[state.iteration % ipm.history.shape[0]]
    row[0], row[1], row[2] = cost, math.sqrt(ipm.iterate.residuals.gradient_square), state.step
    row[3], row[4], row[5] = system.shift / state.cost_scale, state.largest_violation, system.barrier
    state.stale = False
    return DONE


def _passes_verdict(ipm: Ipm, leniency: float) -> bool:
    ipm.iterate.verdict.leniency = leniency
    return run_pass(ipm, JUDGE) == DONE and ipm.iterate.verdict.error <= 1.0


def _has_fallen_beyond_rounding(ipm: Ipm) -> bool:
    """Variables so large that the rest of the problem is lost in their rounding, and the cost as far down."""
    state, merit = ipm.state, ipm.iterate.accepted
    has_fallen = merit.cost < -ENDINGS.unresolved * state.first_cost_scale * state.stages
    return has_fallen and growth(ipm, True) > ENDINGS.unresolved and state.seems_feasible and not state.restoring


def _is_stuck(ipm: Ipm) -> bool:
    """Multipliers that grow without end, at a point that is not feasible, show in the shift."""
    state = ipm.state
    swollen = ipm.iterate.system.shift > 1e6 * state.cost_scale and ipm.iterate.accepted.violation > 1e-3
    return (swollen and not state.restoring) or state.small_steps > 2 or state.short_steps > ENDINGS.short_steps


ITERATIONS = Library(run_iterations, [__package__, *PASSES.packages])
