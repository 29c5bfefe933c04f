"""The kernel of a small stage can do the rest of step 3 itself, in the common case: see `_stage/unrolled.py`."""

import numpy as np

from .layout import FLAT, MARGIN, MAY_REDUCE, REDUCED, SHIFT, WORST_PIVOT, Given, PathEntry, Tally, Work
from .reduction import note_step
from .rounding import note_drift
from .settings import IGNORE, REPAIR, Settings


def offer_short_cut(work: Work, given: Given, settings: Settings) -> None:
    hessian, reduction, margin, request = (
        settings.hessian,
        settings.reduction,
        settings.rounding.margin,
        work.vectors.request,
    )
    special = given.rhs.shape[0] + given.diagonal.shape[0] + given.blocks.shape[0]
    common = not special and reduction.pivots <= REPAIR and reduction.bounds == IGNORE
    request[MAY_REDUCE] = common and hessian.state_shift == 0.0 and not (hessian.feedback and margin != 0.0)
    request[SHIFT], request[FLAT], request[MARGIN] = hessian.shift, reduction.flat, margin


def took_short_cut(work: Work, given: Given, path: PathEntry, i: int, gains: np.ndarray, tally: Tally) -> bool:
    """Whether the kernel that has just run did so. It then left the gains in its scratch space."""
    vectors, q, p = work.vectors, path.q, path.p
    if not (path.unrolled and vectors.request[MAY_REDUCE] != 0.0 and vectors.report[REDUCED] != 0.0):
        return False
    for k in range(p * (q + 1)):
        gains[k] = work.table.scratch[k]
    for k in range(p):
        cost_slope = vectors.cost_slope[q + k]
        note_step(vectors, k, -gains[k], vectors.input_linear[q + k] + cost_slope, tally)
        note_gradient(given, i, k, vectors.input_adjoint[q + k] + cost_slope, True, tally)
    tally.positive += p
    if vectors.report[WORST_PIVOT] < tally.worst_pivot:
        tally.worst_pivot, tally.worst_stage = vectors.report[WORST_PIVOT], i
    if vectors.request[MARGIN] != 0.0:
        note_drift(vectors.drift[0], vectors.drift[1], tally)
    return True


def note_gradient(given: Given, i: int, k: int, g: float, free: bool, tally: Tally) -> None:
    if given.gradient.shape[0]:
        given.gradient[i, k] = g
    if free:
        tally.gradient_square += g * g
