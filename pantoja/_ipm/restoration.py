"""Where no step is acceptable, the same iterations lower the violation alone: the sum of its squares."""

import numpy as np

from .. import _kkt as kkt
from .._transcription import STATES
from . import barrier
from .second_order import descend
from .solver import FIRST_MULTIPLIER, Solver

INFEASIBLE = 14
_KAPPA_D = 1.0  # With no cost, only this holds a variable that has one limit.
_PHASES = 5
_FIRST_PHASE = 25  # iterations


def restore(solver: Solver, most: int, attempt: int) -> int:
    """RESTORED, with the main iterations ready to go on; or INFEASIBLE; or another reason to end.

    The dynamics are kept at first, while the states' bounds give way. Where that sticks or crawls, the dynamics give
    way and the bounds are kept, which may stick at a jump that no control can make. Only a least violation that is met
    twice with the dynamics kept shows a problem to be infeasible.
    """
    passes, state, system, form = solver.passes, solver.state, solver.iterate.system, solver.passes.form
    cost_scale, level, kappa_d = state.cost_scale, system.barrier / state.cost_scale, system.kappa_d
    state.goal = barrier.relative_violation(solver.ipm) * 0.1**attempt
    solver.was_restoring = True
    try:
        state.restoring, system.cost_weight, system.kappa_d = True, 0.0, _KAPPA_D
        for phase in range(_PHASES):
            soft_dynamics = bool(phase % 2)
            stop = most if phase == _PHASES - 1 else min(most, state.iteration + (_FIRST_PHASE << phase // 2))
            status = _lower_violation(solver, form, stop, soft_dynamics)
            solver.dead_ends += status == barrier.STATIONARY and not soft_dynamics
            stuck = status in (barrier.BLOCKED, barrier.STATIONARY) or (status == barrier.PAUSED and stop < most)
            if not stuck or (status == barrier.STATIONARY and not soft_dynamics and solver.dead_ends > 1):
                break
    finally:
        passes.reform(form)
        state.restoring, state.cost_scale, system.kappa_d = False, cost_scale, kappa_d
        system.cost_weight, system.relaxed_dynamics, solver.measures["relaxation"] = 1.0, False, 0.0
    if status == barrier.RESTORED:
        solver.was_restoring = False
        _forget_multipliers(solver)
        solver.begin(cost_scale, max(level, 0.1), 1e-4, FIRST_MULTIPLIER)
        solver.estimate_multipliers()
    return INFEASIBLE if status == barrier.STATIONARY else status


def restores_in_passing(solver: Solver, most: int) -> bool:
    """For a look elsewhere, whose dead ends say nothing of the problem."""
    before = solver.dead_ends, solver.was_restoring
    try:
        return restore(solver, most, 2) == barrier.RESTORED
    finally:
        solver.dead_ends, solver.was_restoring = before


def _forget_multipliers(solver: Solver) -> None:
    solver.passes.clear_slacks()
    solver.iterate.costates.fill(0.0)
    solver.state.delta_factor = 1.0
    solver.state.last_shift = solver.iterate.system.shift = 0.0


def with_loose_states(form: kkt.Form, states: slice) -> kkt.Form:
    constraints = form.constraints.copy()
    modes, of_states = (
        constraints["mode"],
        (constraints["entry"] >= states.start) & (constraints["entry"] < states.stop),
    )
    modes[of_states & (modes == kkt.BOUND)], modes[of_states & (modes == kkt.PINNED)] = kkt.INEQUALITY, kkt.EQUALITY
    return form.replace(constraints=constraints)


def _lower_violation(solver: Solver, form: kkt.Form, most: int, soft_dynamics: bool) -> int:
    states, relaxation = solver.layout.groups[STATES], solver.measures["scale"] ** 2
    form = with_loose_states(form, slice(0, 0) if soft_dynamics else states)
    modes = form.constraints["mode"]
    modes[modes == kkt.SOFT] = kkt.OFF
    form.constraints["relaxation"] = np.where(
        (modes == kkt.INEQUALITY) | (modes == kkt.EQUALITY), relaxation[form.constraints["entry"]], 0.0
    )
    solver.passes.reform(form)
    solver.measures["relaxation"][states], solver.iterate.system.relaxed_dynamics = (
        0.1 * relaxation[states] * soft_dynamics,
        soft_dynamics,
    )
    _forget_multipliers(solver)
    violation = max(barrier.relative_violation(solver.ipm), 1e-12)
    solver.begin(violation**2 / solver.layout.stages, 1.0, min(1e-4, violation), 0.0)
    return descend(solver, most)
