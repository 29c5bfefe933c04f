"""A variable that is zero at the answer, or on its bound, has no size of its own to be accurate against.

So where the iterations have made such errors negligible and the verdict still says no, they are set to exactly zero,
and the verdict is asked again.
"""

import numpy as np

from .. import _kkt as kkt
from .. import _riccati as riccati
from .._transcription import by_chunks, settle
from . import barrier
from .snapshot import Snapshot
from .solver import Solver

_NEGLIGIBLE = 1e-6  # of an entry's first scale
_IDLE = 1e-12, 1e-8  # of the cost's scale, for a multiplier times its entry's
_ON_A_BOUND = 1e-9
_NO_MULTIPLIER = 1e-200  # The passes divide by a multiplier.


def snaps_to_an_answer(solver: Solver) -> bool:
    """If so, the solver is left there."""
    if any(_snaps(solver, part * solver.first_cost_scale) for part in _IDLE):
        return True
    solver.state.stale, solver.state.near_misses = True, solver.state.near_misses - 1
    return False


def _snaps(solver: Solver, least: float) -> bool:
    passes, measures, state, snapshot = solver.passes, solver.measures, solver.state, Snapshot(solver)
    form, iterate, point = passes.form, passes.iterate, passes.point
    scales = np.maximum(measures["first_scale"], measures["extent"])
    is_zero, is_idle = measures["largest"] <= _NEGLIGIBLE * scales, measures["terms"] * scales <= least
    for kind, (q, p, following, _, _) in enumerate(form.shapes.tolist()):
        rows, entries = form.kinds == kind, form.entries[kind]
        point[np.ix_(rows, np.flatnonzero(is_zero[entries[: q + p]]))] = 0.0
        iterate.costates[np.ix_(rows, np.flatnonzero(is_idle[entries[q + p : q + p + following]]))] = 0.0
    for rows, constraints, inside in by_chunks(form, point):
        scale, z = scales[constraints["entry"]], iterate.slacks["z"][rows]
        stages, places = np.nonzero((constraints["mode"] == kkt.BOUND) & (inside <= _ON_A_BOUND * scale))
        point[rows][stages, constraints["column"][stages, places]] = constraints["exact"][stages, places]
        z[(np.abs(z) * scale <= least) & ((inside > _ON_A_BOUND * scale) | (constraints["mode"] < kkt.BOUND))] = (
            _NO_MULTIPLIER
        )
    iterate.verdict.leniency = barrier.ENDINGS.leniency
    status = settle(passes) or passes.run(kkt.DIFFERENTIATE) or passes.run(kkt.JUDGE)
    if status == riccati.DONE and iterate.verdict.error <= 1.0:
        barrier.measure_progress(solver.ipm)
        state.passes_verdict = state.seems_feasible = state.snapped = True
        return True
    snapshot.go_back()
    return False
