"""One stage: its inputs, its value and its derivatives."""

from typing import Any

import numpy as np

from .hooks import call, evaluate
from .implicit import differentiate_implicit, solve_stage
from .layout import (
    AT_A_ROOT,
    BLUR,
    CHECK,
    CONTROL_KINK,
    FIRST,
    FUSED,
    HARMLESS,
    KINK,
    MAGNITUDE,
    MAY_REDUCE,
    SIZE,
    SPARSE,
    Given,
    Work,
)
from .sparse import differentiate_sparse


def load_stage(work: Work, given: Given, i: int) -> int:
    """Put the control and the passive inputs where the kernels read them. Gives the control's size."""
    work.passive[0] = i
    if i < given.data.shape[0]:
        for k in range(given.data.shape[1]):
            work.passive[k] = given.data[i, k]
    p = given.sizes[i] if i < given.u.shape[0] else 0
    for k in range(p):
        work.vectors.control[k] = given.u[i, k]
    return p


def advance(work: Work, given: Given, i: int, p: int, row: np.ndarray, following: np.ndarray) -> int:
    """The next state and the stage's cost, in plain arithmetic."""
    final = i == given.u.shape[0]
    if work.model.implicit and not final:
        return solve_stage(work, i, p, int(row[SIZE]), row, following)
    return evaluate(work, i, p, final, row, following)


def differentiate(
    work: Work, path: Any, kernel: int, row: np.ndarray, following: np.ndarray, J: np.ndarray, M: np.ndarray
) -> bool:
    """J, the cost's gradient, Jᵀx̄, Jᵀa and, unless the kernel is FIRST, M. False if the derivatives do not exist."""
    if kernel == FIRST:  # SECOND may stand in for it, and must then leave the carry alone.
        work.vectors.request[MAY_REDUCE] = 0.0
    if path.form == FUSED:
        call(work, path, kernel, row, following, J, M)
    elif path.form == SPARSE:
        differentiate_sparse(work, path, kernel, row, following, J, M)
    else:
        differentiate_implicit(work, path, kernel, row, following, J, M)
    if kernel != MAGNITUDE and work.vectors.report[AT_A_ROOT] != 0.0:
        call(work, path, CHECK, row, following, J, M)
        return work.vectors.report[HARMLESS] != 0.0
    return True


def note_kink(work: Work, path: Any, i: int, row: np.ndarray, following: np.ndarray, blur: float, tally: Any) -> None:
    if path.kinked:
        work.vectors.request[BLUR] = blur
        call(work, path, CHECK, row, following, work.jacobians[len(work.jacobians) - 1], work.M)
        if work.vectors.report[KINK if i > 0 else CONTROL_KINK] != 0.0:
            tally["kink_stage"] = i
