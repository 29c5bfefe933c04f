"""An entry counts as at least a part of its first size, or one that is zero could never be accurate enough.

After a start that was far too large, those floors hide real errors. They are then lowered, to see what comes to light.
"""

from .._transcription import SLACKS
from . import barrier
from .snapshot import Snapshot
from .solver import Solver

_ROUNDS, _SHARPER = 8, 1e-5
_ITERATIONS = 20


def sharpens(solver: Solver) -> bool:
    """At a stationary point. If this gives True, the iterations must go on."""
    if solver.is_sharp or solver.state.restoring:
        return False
    solver.is_sharp = True
    if not _is_blunt(solver):
        return False
    snapshot, state = Snapshot(solver), solver.state
    before = float(state.merit.cost_size)
    with snapshot.unseen():
        for _ in range(_ROUNDS):
            _lower_floors(solver)
            status = solver.run(state.iteration + _ITERATIONS)
            if not _is_blunt(solver) and state.merit.cost_size > 0.0:
                _lower_floors(solver)
                snapshot.go_on()
                return True
            if status != barrier.STATIONARY:
                break
        if state.merit.cost_size > 0.5 * before and (status == barrier.PAUSED or not state.feasible):
            solver.is_sharp = False  # There was an error, and it is not mended yet.
            snapshot.go_on()
            return True
    snapshot.go_back()  # All is heading for zero.
    return False


def _lower_floors(solver: Solver) -> None:
    """But not that of a variable which the cost hardly feels over it: any slope by that would then pass for zero."""
    state, measures = solver.state, solver.measures
    is_felt = measures["terms"] * measures["least_scale"] * solver.layout.stages > 1e-3 * state.merit.cost_size
    is_felt[solver.layout.variables.stop :] = True
    measures["least_scale"][is_felt & (measures["largest"] < measures["least_scale"])] *= _SHARPER
    state.least_cost_scale *= _SHARPER**2
    solver.take_up(None)


def _is_blunt(solver: Solver) -> bool:
    """Whether the cost is far less than it would vary over the sizes, some of which are floors."""
    variables = solver.measures[: solver.layout.groups[SLACKS].start]
    is_small = 0.0 < solver.state.merit.cost_size < 1e-3 * solver.iterate.residuals.variation
    return bool(is_small and (variables["largest"] < variables["least_scale"]).any())
