"""A variable that is zero at the answer, or on its bound, has no size of its own to be accurate against.

So where the iterations have made such errors negligible and the verdict still says no, they are set to exactly zero,
and the verdict is asked again.
"""

import numpy as np

from .. import _kkt as kkt
from .. import _riccati as riccati
from .._transcription import by_chunks, drop_idle_multipliers, settle
from .snapshot import Snapshot
from .solver import Solver

# What is negligible: a variable, its distance to a bound, and a multiplier, each in the first scales.
_LEVELS = (1e-6, 1e-9, 1e-12), (1e-6, 1e-9, 1e-8), (1e-4, 1e-4, 1e-4)


def snaps_to_an_answer(solver: Solver) -> bool:
    """If so, the solver is left there."""
    if any(_snaps(solver, *level) for level in _LEVELS):
        return True
    solver.state.stale, solver.state.near_misses = True, solver.state.near_misses - 1
    return False


def _snaps(solver: Solver, zero: float, on_a_bound: float, idle: float) -> bool:
    passes, measures, state, snapshot = solver.passes, solver.measures, solver.state, Snapshot(solver)
    form, iterate, point = passes.form, passes.iterate, passes.point
    scales = np.maximum(measures["first_scale"], measures["extent"])
    is_zero = measures["largest"] <= zero * scales
    for kind, (q, p) in enumerate(form.shapes[["q", "p"]].tolist()):
        if len(columns := np.flatnonzero(is_zero[form.entries[kind, : q + p]])):
            point[np.ix_(form.kinds == kind, columns)] = 0.0
    for rows, constraints, inside in by_chunks(form, point):
        reached = (constraints["mode"] == kkt.BOUND) & (inside <= on_a_bound * scales[constraints["entry"]])
        stages, places = np.nonzero(reached)
        point[rows][stages, constraints["column"][stages, places]] = constraints["exact"][stages, places]
    drop_idle_multipliers(passes, idle * solver.first_cost_scale / scales)
    if settle(passes) == riccati.DONE and solver.is_feasible() and iterate.verdict.error <= 1.0:
        state.snapped = state.stale = True
        return True
    snapshot.go_back()
    return False
