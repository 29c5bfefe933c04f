"""One stage's value and derivatives, from the kernels that single shooting uses too."""

from typing import Any

import numpy as np

from .._riccati import (
    APART,
    DONE,
    NO_DERIVATIVE,
    PATH,
    SECOND,
    SIZE,
    STATE,
    PathEntry,
    Span,
    Work,
    call,
    evaluate,
    has_derivatives,
    load_passive,
    path_of,
)
from .layout import BOUND, MISFIT, OFF, Form, Iterate

OUTPUTS = -1  # the row of the trace that takes a kernel's outputs


def outputs_row(work: Work) -> int:
    """Machine code takes no negative index."""
    return len(work.trace) + OUTPUTS


def slot_of(span: Span, k: int) -> int:
    return k - span.gains_start if span.gains_start >= 0 else 0


def row_of(which: int, slot: int) -> int:
    """A stage's row in the trace, for the point or for the trial."""
    return 2 * slot + which


def is_fixed(form: Form, k: int, j: int, q: int) -> bool:
    """Whether a variable is an entry of x0 that cannot move."""
    return k == 1 and form.fixed_from <= j < q


def load_inputs(work: Work, form: Form, k: int, shape: Any, point: np.ndarray) -> None:
    load_passive(work, form.data, k - 1)
    for j in range(shape["p"]):
        work.vectors.control[j] = point[shape["q"] + j]


def evaluate_stage(work: Work, form: Form, k: int, shape: Any, point: np.ndarray, row: np.ndarray) -> int:
    load_inputs(work, form, k, shape, point)
    row[SIZE] = shape["q"]
    for j in range(shape["q"]):
        row[STATE + j] = point[j]
    for s in range(shape["constraints"]):
        constraint = form.constraints[form.kinds[k], s]
        if (
            constraint["mode"] == BOUND
            and constraint["column"] < shape["q"]
            and constraint["sign"] * (point[constraint["column"]] - constraint["exact"]) < 0.0
        ):
            row[STATE + constraint["column"]] = constraint["exact"]
    outputs = work.trace[outputs_row(work)]
    status = evaluate(work, k - 1, shape["p"], k + 1 == form.kinds.shape[0], row, outputs)
    return MISFIT if status == DONE and outputs[SIZE] != shape["outputs"] else status


def path_at(work: Work, form: Form, k: int, shape: Any, point: np.ndarray, row: np.ndarray) -> Any:
    if row[PATH] < 0:  # A guest is known by its inputs.
        load_inputs(work, form, k, shape, point)
    return path_of(work, k - 1, shape["p"], row, work.trace[outputs_row(work)])


def seed_multipliers(work: Work, form: Form, iterate: Iterate, k: int, shape: Any) -> None:
    """The scalar parts of the adjoint doublets: the costates, the constraints' multipliers, and the cost's weight."""
    weight, kind, n = work.vectors.weight, form.kinds[k], shape["q"] + shape["p"]
    for j in range(shape["following"]):
        weight[j] = iterate.costates[k, j]
    for j in range(shape["following"], shape["outputs"]):
        weight[j] = 0.0
    weight[shape["outputs"]] = iterate.system.cost_weight
    for s in range(shape["constraints"]):
        constraint = form.constraints[kind, s]
        if constraint["mode"] != OFF and constraint["column"] >= n:
            weight[constraint["column"] - n] -= constraint["sign"] * iterate.slacks[k, s]["z"]


def differentiate_stage(
    work: Work, form: Form, path: PathEntry, kernel: int, k: int, row: np.ndarray, derivatives: np.ndarray
) -> int:
    """Fill `derivatives` with the non-zeros of J, those of the Lagrangian's Hessian W, and the cost's gradient."""
    outputs, vectors, n = work.trace[outputs_row(work)], work.vectors, path.q + path.p
    call(work, path, kernel, row, outputs, derivatives, work.M)
    used = path.entries + path.hessian_entries
    if path.form != APART:
        packed, places, hessian = work.table.scratch, path.places, path.hessian
        for j in range(path.entries):
            derivatives[j] = packed[places[j]]
        for j in range(path.hessian_entries):
            derivatives[path.entries + j] = packed[hessian[3 * j + 2]]
        for j in range(n):
            derivatives[used + j] = vectors.cost_slope[j]
    if k == 1:
        _forgive_the_start(path, form.fixed_from, derivatives)
    return DONE if has_derivatives(work, path, kernel, row, outputs, derivatives) else NO_DERIVATIVE


def _forgive_the_start(path: PathEntry, first: int, derivatives: np.ndarray) -> None:
    """A fixed x₀ need have no derivatives. `differentiate` checks those by anything that can move."""
    starts, hessian = path.starts, path.hessian
    for j in range(first, path.q):
        for entry in range(starts[j], starts[j + 1]):
            _forgive(derivatives, entry)
        _forgive(derivatives, path.entries + path.hessian_entries + j)
    for entry in range(path.hessian_entries):
        for j in range(2):
            if first <= hessian[3 * entry + j] < path.q:
                _forgive(derivatives, path.entries + entry)


def _forgive(derivatives: np.ndarray, entry: int) -> None:
    if 0.0 * derivatives[entry] != 0.0:
        derivatives[entry] = 0.0


def refresh_stage(work: Work, form: Form, iterate: Iterate, span: Span, k: int, shape: Any, values: bool) -> int:
    """Take a stage's derivatives at the point, into its slot. With `values`, its row of the trace is made first."""
    now, slot = iterate.current, slot_of(span, k)
    point, row = iterate.points[now, k], work.trace[row_of(now, slot)]
    if values:
        status = evaluate_stage(work, form, k, shape, point, row)
        if status != DONE:
            return status
    else:
        load_inputs(work, form, k, shape, point)
    seed_multipliers(work, form, iterate, k, shape)
    return differentiate_stage(
        work, form, path_at(work, form, k, shape, point, row), SECOND, k, row, work.jacobians[slot]
    )
