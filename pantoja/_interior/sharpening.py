"""An entry counts as at least a part of its first size, or one that is zero could never be accurate enough.

After a start that was far too large, those floors hide real errors. They are then lowered, to see what comes to light.
"""

from .. import _barrier as barrier
from .._transcription import SLACKS
from .bookmark import Bookmark
from .solver import Solver

_ROUNDS, _SHARPER = 8, 1e-5
_ITERATIONS = 20


def sharpens(solver: Solver) -> bool:
    """At a stationary point. If this gives True, the iterations must go on."""
    if solver.is_sharp or solver.memory["restoring"]:
        return False
    solver.is_sharp = True
    if not _is_blunt(solver):
        return False
    mark, memory = Bookmark(solver), solver.memory
    before = float(memory["cost_size"])
    with mark.unseen():
        for _ in range(_ROUNDS):
            _lower_floors(solver)
            status = solver.iterate(memory["iteration"] + _ITERATIONS)
            if not _is_blunt(solver) and memory["cost_size"] > 0.0:
                _lower_floors(solver)
                mark.go_on()
                return True
            if status != barrier.STATIONARY:
                break
        if memory["cost_size"] > 0.5 * before and (status == barrier.PAUSED or not memory["feasible"]):
            solver.is_sharp = False  # There was an error, and it is not mended yet.
            mark.go_on()
            return True
    mark.go_back()  # All is heading for zero.
    return False


def _lower_floors(solver: Solver) -> None:
    """But not that of a variable which the cost hardly feels over it: any slope by that would then pass for zero."""
    memory, measures = solver.memory, solver.measures
    is_felt = measures["terms"] * measures["least"] * solver.layout.stages > 1e-3 * memory["cost_size"]
    is_felt[solver.layout.variables.stop :] = True
    measures["least"][is_felt & (measures["largest"] < measures["least"])] *= _SHARPER
    memory["least_unit"] *= _SHARPER**2
    solver.take_up(None)


def _is_blunt(solver: Solver) -> bool:
    """Whether the cost is far less than it would vary over the sizes, some of which are floors."""
    variables = solver.measures[: solver.layout.groups[SLACKS].start]
    is_small = 0.0 < solver.memory["cost_size"] < 1e-3 * solver.dials["variation"]
    return bool(is_small and (variables["largest"] < variables["least"]).any())
