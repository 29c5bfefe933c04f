"""Step 3 of Algorithm 4.1, from stored derivatives.

A constraint is one more output of the stage. Its adjoint doublet is (y, Σ G), as the next state's is (x̄, D J), so Σ
goes on D's diagonal and the row reduction does not change. A defect d puts a + D d in place of a.
"""

import math
from typing import Any

import numpy as np

from adtape._codegen import LANES, load_vector, store_vector, zeros

from .._riccati import (
    DONE,
    INDEFINITE,
    NEEDS_PYTHON,
    PathEntry,
    Span,
    Work,
    adjoint_product,
    can_run,
    congruence,
    factor_stage,
    reduce_column,
)
from .constraints import metric
from .layout import OFF, Form, Iterate, Store
from .margins import add_margin
from .right_side import add_product, add_residual, defect_at, has_defects, row_residual, sigma
from .stage import path_at, refresh_stage, row_of, slot_of


def sweep_back(work: Work, form: Form, iterate: Iterate, store: Store, span: Span, factor: bool) -> tuple[int, int]:
    """Without `factor`, the stored factors take a new right-hand side."""
    now = iterate.current
    for k in range(span.stop - 1, span.start - 1, -1):
        if factor and k + 1 == form.kinds.shape[0]:
            iterate.direction.least_pivot = math.inf
        shape, slot = form.shapes[form.kinds[k]], slot_of(span, k)
        row, derivatives, gains = work.trace[row_of(now, slot)], work.jacobians[slot], work.gains[slot]
        if not span.jacobians_kept:
            status = refresh_stage(work, form, iterate, span, k, shape, True)
            if status != DONE:
                return k, status
        elif not can_run(row):
            return k, NEEDS_PYTHON
        path = path_at(work, form, k, shape, iterate.points[now, k], row)
        if factor and not _factor(work, form, iterate, store, k, slot, shape, path, row):
            return k, INDEFINITE
        _adjoin_column(work, form, iterate, store, k, slot, shape, path, derivatives, gains)
    return span.start, DONE


def _factor(
    work: Work,
    form: Form,
    iterate: Iterate,
    store: Store,
    k: int,
    slot: int,
    shape: Any,
    path: PathEntry,
    row: np.ndarray,
) -> bool:
    """Form M = W + Jᵀ D J, and row-reduce it on C. False if a pivot is not positive."""
    system, D = iterate.system, work.D
    M, derivatives, gains = work.M, work.jacobians[slot], work.gains[slot]
    q, p, following, diagonal = path.q, path.p, shape["following"], store.diagonal
    _weigh_constraints(form, iterate, store, k, slot, shape)
    if system.relaxed_dynamics and k > 0 and not _relax_dynamics(form, iterate, D, k, shape):
        return False
    for j in range(following, path.outputs):
        for block in range(0, j + 1, LANES):
            store_vector(D, j, block, zeros())
        D[j, j] = diagonal[q + p + j]
    congruence(work, path, derivatives, D, path.outputs, M)
    first = slot * store.defects.shape[1]
    for j in range(following):
        for block in range(0, following, LANES):
            store_vector(store.D, first + j, block, load_vector(D, j, block))
    hessian = path.hessian
    for entry in range(path.hessian_entries):
        M[hessian[3 * entry], hessian[3 * entry + 1]] += system.hessian_weight * derivatives[path.entries + entry]
    for j in range(q + p):
        M[j, j] += diagonal[j]
    if system.margin != 0.0:
        add_margin(work, form, iterate, k, shape, path, row, derivatives)
    if not factor_stage(work, q, p, gains):
        return False
    for j in range(p):
        pivot = work.vectors.pivots[j] / metric(iterate.measures[form.entries[form.kinds[k], q + j]])
        iterate.direction.least_pivot = min(iterate.direction.least_pivot, pivot)
    return True


def _weigh_constraints(form: Form, iterate: Iterate, store: Store, k: int, slot: int, shape: Any) -> None:
    kind, diagonal, n = form.kinds[k], store.diagonal, shape["q"] + shape["p"]
    for j in range(n):
        measure = iterate.measures[form.entries[kind, j]]
        diagonal[j] = iterate.system.shift * metric(measure)
        if j >= shape["q"]:
            diagonal[j] -= measure["threshold"]
    for j in range(n + shape["following"], n + shape["outputs"]):
        diagonal[j] = 0.0
    for s in range(shape["constraints"]):
        constraint = form.constraints[kind, s]
        if constraint["mode"] != OFF:
            weight = store.weights[slot, s] = sigma(iterate, constraint, k, s, constraint["column"] < shape["q"])
            diagonal[constraint["column"]] += weight


def _relax_dynamics(form: Form, iterate: Iterate, D: np.ndarray, k: int, shape: Any) -> bool:
    """D ← (D⁻¹ + relaxation)⁻¹, for dynamics that may be missed. Each miss is one more control to eliminate."""
    following, n = shape["following"], shape["q"] + shape["p"]
    for j in range(following):
        relaxation = iterate.measures[form.entries[form.kinds[k], n + j]]["relaxation"]
        if relaxation == 0.0:
            continue
        pivot = 1.0 + relaxation * D[j, j]
        if not pivot > 0.0:
            return False
        for a in range(following):
            for b in range(a + 1):
                if a != j and b != j:
                    D[a, b] -= relaxation / pivot * D[max(a, j), min(a, j)] * D[max(b, j), min(b, j)]
        for a in range(following):
            D[max(a, j), min(a, j)] /= pivot
    return True


def _adjoin_column(
    work: Work, form: Form, iterate: Iterate, store: Store, k: int, slot: int, shape: Any, path: PathEntry,
    derivatives: np.ndarray, gains: np.ndarray,
) -> None:  # fmt: skip
    """Adjoin the column Jᵀ(a + D d) with the constraint rows' terms, and reduce it: that leaves the new a, and C⁻¹c."""
    system, vectors, rhs = iterate.system, work.vectors, store.rhs
    q, p, following, n = path.q, path.p, shape["following"], path.q + path.p
    a, kept, first = vectors.linear, p * (q + 1 + p), slot * store.defects.shape[1]
    add_residual(form, iterate, rhs, k, shape, path, derivatives, system.rhs)
    for s in range(shape["constraints"]):
        constraint = form.constraints[form.kinds[k], s]
        if constraint["mode"] != OFF:
            residual = store.residuals[slot, s] = row_residual(iterate, constraint, k, s)
            rhs[constraint["column"]] += constraint["sign"] * residual * store.weights[slot, s]
    if system.relaxed_dynamics and k > 0:
        for j in range(following):
            vectors.temporary[j] = -iterate.measures[form.entries[form.kinds[k], n + j]]["relaxation"] * a[j]
        add_product(work, store.D, first, following, vectors.temporary, a)
    for j in range(following):
        gains[kept + j] = a[j]
        store.defects[slot, j] = 0.0
    if has_defects(iterate):
        for j in range(following):
            store.defects[slot, j] = defect_at(form, iterate, k, n, j)
        add_product(work, store.D, first, following, store.defects[slot], a)
    for j in range(following):
        vectors.weight[j] = rhs[n + j] + a[j]
    for j in range(following, path.outputs):
        vectors.weight[j] = rhs[n + j]
    column = vectors.input_linear
    adjoint_product(path, derivatives, vectors.weight, column)
    for j in range(n):
        column[j] += rhs[j]
    reduce_column(column, q, p, gains, a)
