"""Finds and calls a model's kernels. The Python engine asks the model, and machine code reads the model's table."""

from typing import Any

import numpy as np

from adtape._codegen import call_kernel, machine_form, view

from .layout import (
    ANY_STAGE,
    COST,
    DONE,
    GUARDS_HOLD,
    IMPLICIT,
    NEEDS_PYTHON,
    NO_PATH,
    NOT_FINITE,
    PATH,
    SIZE,
    STATE,
    VALUE,
    PathEntry,
    Work,
)


def can_run(row: np.ndarray) -> bool:
    return True


@machine_form(can_run)
def _is_in_table(row: np.ndarray) -> bool:
    return row[PATH] >= 0


def path_of(work: Work, i: int, p: int, row: np.ndarray, following: np.ndarray) -> PathEntry:
    return work.model.path_of(work, i, p, row, following)


@machine_form(path_of)
def _entry_of(work: Work, i: int, p: int, row: np.ndarray, following: np.ndarray) -> PathEntry:
    return view(PathEntry, work.table.paths[int(row[PATH])])


def call(work: Work, path: PathEntry, kernel: int, row: np.ndarray, following: np.ndarray, J: Any, M: Any) -> None:
    work.model.call(work, path, kernel, row, following, J, M)


@machine_form(call)
def _call(work: Work, path: PathEntry, kernel: int, row: np.ndarray, following: np.ndarray, J: Any, M: Any) -> None:
    block, scratch = work.vectors.block, work.table.scratch
    call_kernel(path.kernels[kernel], row, following, block, work.passive, work.D, M, J, scratch, path.constants)


def evaluate(work: Work, i: int, p: int, final: bool, row: np.ndarray, following: np.ndarray) -> int:
    """Find the path whose guards hold at this stage, and run its value kernel."""
    return work.model.evaluate(work, i, p, row, following)


@machine_form(evaluate)
def _evaluate(work: Work, i: int, p: int, final: bool, row: np.ndarray, following: np.ndarray) -> int:
    """Try the path last used, then the stage's own, then all that are shared."""
    table, vectors = work.table, work.vectors
    number, lists_tried = table.last_used, 0
    while True:
        while number == NO_PATH:
            lists_tried += 1
            if lists_tried == 3:
                return NEEDS_PYTHON
            if lists_tried == 2:
                number = table.first_shared
            elif table.first_own.shape[0] and i >= 0:
                number = table.first_own[i]
        path = view(PathEntry, table.paths[number])
        if path.q == row[SIZE] and path.p == p and path.final == final:
            call(work, path, VALUE, row, following, row, work.M)
            if vectors.report[GUARDS_HOLD] != 0.0:
                break
        number = path.next if lists_tried else NO_PATH
    if path.stage == ANY_STAGE:
        table.last_used = number
    row[PATH], following[SIZE] = number, path.outputs
    check = 0.0 * vectors.report[COST]
    for j in range(path.outputs):
        check += 0.0 * (vectors.residual[j] if path.form == IMPLICIT else following[STATE + j])
    return DONE if check == 0.0 else NOT_FINITE
