"""One stage: its inputs, its value and its derivatives."""

from typing import Any

import numpy as np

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
    PathEntry,
    Work,
)
from .paths import call, evaluate
from .sparse import differentiate_sparse


def load_passive(work: Work, data: np.ndarray, i: int) -> None:
    work.passive[0] = i
    if 0 <= i < data.shape[0]:
        for k in range(data.shape[1]):
            work.passive[k] = data[i, k]


def load_stage(work: Work, given: Given, i: int) -> int:
    """Put the control and the passive inputs where the kernels read them. Gives the control's size."""
    load_passive(work, given.data, i)
    p = given.sizes[i] if i < given.u.shape[0] else 0
    for k in range(p):
        work.vectors.control[k] = given.u[i, k]
    return p


def advance(work: Work, given: Given, i: int, p: int, row: np.ndarray, following: np.ndarray) -> int:
    """The next state and the stage's cost, in plain arithmetic."""
    final = i == given.u.shape[0]
    if work.table.implicit and not final:
        return solve_stage(work, i, p, int(row[SIZE]), row, following)
    return evaluate(work, i, p, final, row, following)


def differentiate(
    work: Work, path: PathEntry, kernel: int, row: np.ndarray, following: np.ndarray, J: np.ndarray, M: np.ndarray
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
    return has_derivatives(work, path, kernel, row, following, J)


def has_derivatives(
    work: Work, path: PathEntry, kernel: int, row: np.ndarray, following: np.ndarray, J: np.ndarray
) -> bool:
    """After a kernel has run. A root of zero has none, unless it is harmless, as in v |v|."""
    if kernel == MAGNITUDE or work.vectors.report[AT_A_ROOT] == 0.0:
        return True
    call(work, path, CHECK, row, following, J, work.M)
    return work.vectors.report[HARMLESS] != 0.0


def is_on_a_kink(work: Work, path: PathEntry, i: int, row: np.ndarray, following: np.ndarray, blur: float) -> bool:
    if not path.kinked:
        return False
    work.vectors.request[BLUR] = blur
    call(work, path, CHECK, row, following, work.jacobians[len(work.jacobians) - 1], work.M)
    return work.vectors.report[KINK if i > 0 else CONTROL_KINK] != 0.0


def add_cost(total: Any, cost: float) -> None:
    """A compensated sum, so that a line search can see small gains over a long horizon."""
    before = total.cost
    total.cost = after = before + cost
    total.cost_error += (before - (after - (after - before))) + (cost - (after - before))
    total.cost_size += abs(cost)
