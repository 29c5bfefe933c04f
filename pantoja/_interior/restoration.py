"""Where no step is acceptable, the same iterations lower the violation alone: the sum of its squares."""

import numpy as np

from .. import _barrier as barrier
from .. import _shooting as at
from .._transcription import STATES
from .doubts import descend
from .solver import PULL, Solver

INFEASIBLE = 13
_PHASES = 5
_FIRST_PHASE = 25  # iterations


def restore(solver: Solver, most: int, attempt: int) -> int:
    """RESTORED, with the main iterations ready to go on; or INFEASIBLE; or another reason to end.

    The dynamics are kept at first, while the states' bounds give way. Where that sticks or crawls, the dynamics give
    way and the bounds are kept, which may stick at a jump that no control can make. Only a least violation that is met
    twice with the dynamics kept shows a problem to be infeasible.
    """
    passes, memory, dials, form = solver.passes, solver.memory, solver.dials, solver.passes.form
    unit, least_unit, level = (
        float(memory["unit"]),
        float(memory["least_unit"]),
        float(dials["barrier"] / memory["unit"]),
    )
    memory["goal"] = barrier.relative_breach(solver.method) * 0.1**attempt
    solver.was_restoring = True
    try:
        memory["restoring"], dials["weight"] = 1, 0.0
        for phase in range(_PHASES):
            soft_dynamics = bool(phase % 2)
            stop = most if phase == _PHASES - 1 else min(most, memory["iteration"] + (_FIRST_PHASE << phase // 2))
            status = _lower_violation(solver, form, stop, soft_dynamics)
            solver.dead_ends += status == barrier.STATIONARY and not soft_dynamics
            stuck = status in (barrier.BLOCKED, barrier.STATIONARY) or (status == barrier.PAUSED and stop < most)
            if not stuck or (status == barrier.STATIONARY and not soft_dynamics and solver.dead_ends > 1):
                break
    finally:
        passes.reform(form)
        memory["restoring"], memory["unit"], memory["least_unit"] = 0, unit, least_unit
        dials["weight"], dials["softened"], solver.measures["give"] = 1.0, 0, 0.0
    if status == barrier.RESTORED:
        solver.was_restoring = False
        _forget_multipliers(solver)
        solver.begin(unit, max(level, 0.1), 1e-4, PULL)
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
    solver.passes.iterate.costates.fill(0.0)
    solver.memory["last_shift"] = solver.dials["shift"] = 0.0


def with_loose_states(form: at.Form, states: slice) -> at.Form:
    sides = form.sides.copy()
    modes, of_states = sides["mode"], (sides["entry"] >= states.start) & (sides["entry"] < states.stop)
    modes[of_states & (modes == at.BOUND)], modes[of_states & (modes == at.PINNED)] = at.INEQUALITY, at.EQUALITY
    return form._replace(sides=sides)


def _lower_violation(solver: Solver, form: at.Form, most: int, soft_dynamics: bool) -> int:
    states, give = solver.layout.groups[STATES], solver.measures["size"] ** 2
    form = with_loose_states(form, slice(0, 0) if soft_dynamics else states)
    modes = form.sides["mode"]
    modes[modes == at.SOFT] = at.OFF
    form.sides["give"] = np.where((modes == at.INEQUALITY) | (modes == at.EQUALITY), give[form.sides["entry"]], 0.0)
    solver.passes.reform(form)
    solver.measures["give"][states], solver.dials["softened"] = 0.1 * give[states] * soft_dynamics, soft_dynamics
    _forget_multipliers(solver)
    breach = max(barrier.relative_breach(solver.method), 1e-12)
    solver.memory["least_unit"] = 1e-30
    solver.begin(breach**2 / solver.layout.stages, 1.0, min(1e-4, breach), 0.0)
    return descend(solver, most)
