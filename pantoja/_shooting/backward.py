"""Step 3 of Algorithm 4.1, from stored derivatives.

A constraint is one more output of the stage. Its adjoint doublet is (y, Σ G), as the next state's is (x̄, D J), so Σ
goes on D's diagonal and the row reduction does not change. A defect d puts a + D d in place of a.
"""

import math
from typing import Any

import numpy as np

from .._sweeps import (
    DONE,
    INDEFINITE,
    LANES,
    NEEDS_PYTHON,
    Work,
    congruence,
    diagonalise,
    eliminate,
    eliminate_controls,
    hooks,
    pull,
)
from .layout import OFF, Form, Iterate, Range, Store
from .margins import add_margin
from .right_side import add_product, add_residual, defect_at, has_defects, inverse_compliance, miss_at
from .stage import path_at, refresh_stage, row_of, slot_of


def sweep_back(work: Work, form: Form, iterate: Iterate, store: Store, span: Range, factor: bool) -> tuple[int, int]:
    """Without `factor`, the stored factors take a new right-hand side."""
    now = iterate.dials[0]["now"]
    for k in range(span.stop - 1, span.start - 1, -1):
        if factor and k + 1 == form.kinds.shape[0]:
            iterate.dials[0]["least_pivot"] = math.inf
        shape, slot = form.shapes[form.kinds[k]], slot_of(span, k)
        row, slopes, gains = work.trace[row_of(now, slot)], work.jacobians[slot], work.gains[slot]
        if not span.whole:
            status = refresh_stage(work, form, iterate, span, k, shape, True)
            if status != DONE:
                return k, status
        elif not hooks.can_run(work, row):
            return k, NEEDS_PYTHON
        path = path_at(work, form, k, shape, iterate.points[now, k], row)
        if factor and not _factor(work, form, iterate, store, k, slot, shape, path, row):
            return k, INDEFINITE
        _reduce_column(work, form, iterate, store, k, slot, shape, path, slopes, gains)
    return span.start, DONE


def _factor(
    work: Work, form: Form, iterate: Iterate, store: Store, k: int, slot: int, shape: Any, path: Any, row: np.ndarray
) -> bool:
    """Form M = W + Jᵀ D J, and row-reduce it on C. False if a pivot is not positive."""
    dials, D, M, slopes, gains = iterate.dials[0], work.D, work.M, work.jacobians[slot], work.gains[slot]
    q, p, following, stiffness = path.q, path.p, shape["following"], store.stiffness
    _weigh_sides(form, iterate, store, k, slot, shape)
    if dials["softened"] and k > 0 and not _soften(form, iterate, D, k, shape):
        return False
    for j in range(following, path.outputs):
        for block in range(0, j + 1, LANES):
            hooks.store(D, j, block, hooks.zeros())
        D[j, j] = stiffness[q + p + j]
    congruence(work, path, slopes, D, path.outputs, M)
    first = slot * store.defects.shape[1]
    for j in range(following):
        for block in range(0, following, LANES):
            hooks.store(store.D, first + j, block, hooks.load(D, j, block))
    hessian = hooks.indices(path.hessian)
    for entry in range(path.hessian_entries):
        M[hessian[3 * entry], hessian[3 * entry + 1]] += dials["curvature"] * slopes[path.entries + entry]
    for j in range(q + p):
        M[j, j] += stiffness[j]
    if dials["margin"] != 0.0:
        add_margin(work, form, iterate, k, shape, path, row, slopes)

    C, V, pivots = work.C, work.V, work.vectors.pivots
    for j in range(p):
        for column in range(j + 1):
            C[j, column] = M[q + j, q + column]
    if not eliminate(C, V, pivots, p):
        _note_worst_pivot(work, p)
        return False
    eliminate_controls(work, q, p, p, gains)
    for j in range(p):
        size = iterate.measures[form.entries[form.kinds[k], q + j]]["size"]
        dials["least_pivot"] = min(dials["least_pivot"], pivots[j] * size * size)
        for column in range(j + 1):
            gains[p * (q + 1 + j) + column] = V[j, column] if column < j else 1.0 / pivots[j]
    return True


def _weigh_sides(form: Form, iterate: Iterate, store: Store, k: int, slot: int, shape: Any) -> None:
    dials, kind, stiffness, n = iterate.dials[0], form.kinds[k], store.stiffness, shape["q"] + shape["p"]
    for j in range(n):
        measure = iterate.measures[form.entries[kind, j]]
        stiffness[j] = dials["shift"] * measure["per_size"] * measure["per_size"]
        if j >= shape["q"]:
            stiffness[j] -= measure["threshold"]
    for j in range(n + shape["following"], n + shape["outputs"]):
        stiffness[j] = 0.0
    for s in range(shape["sides"]):
        side = form.sides[kind, s]
        if side["mode"] != OFF:
            weight = store.weights[slot, s] = inverse_compliance(iterate, side, k, s)
            stiffness[side["column"]] += weight


def _soften(form: Form, iterate: Iterate, D: np.ndarray, k: int, shape: Any) -> bool:
    """D ← (D⁻¹ + give)⁻¹, for dynamics that may be missed. Each state's miss is a control of its own to eliminate."""
    following, n = shape["following"], shape["q"] + shape["p"]
    for j in range(following):
        give = iterate.measures[form.entries[form.kinds[k], n + j]]["give"]
        if give == 0.0:
            continue
        pivot = 1.0 + give * D[j, j]
        if not pivot > 0.0:
            return False
        for a in range(following):
            for b in range(a + 1):
                if a != j and b != j:
                    D[a, b] -= give / pivot * D[max(a, j), min(a, j)] * D[max(b, j), min(b, j)]
        for a in range(following):
            D[max(a, j), min(a, j)] /= pivot
    return True


def _note_worst_pivot(work: Work, p: int) -> None:
    pivots, worst = work.vectors.pivots, 0
    diagonalise(work.C, work.V, pivots, p, True)
    for j in range(p):
        if pivots[j] < pivots[worst]:
            worst = j
    for j in range(p):
        work.vectors.escape[j] = work.V[worst, j]


def _reduce_column(
    work: Work, form: Form, iterate: Iterate, store: Store, k: int, slot: int, shape: Any, path: Any,
    slopes: np.ndarray, gains: np.ndarray,
) -> None:  # fmt: skip
    """Adjoin the column Jᵀ(a + D d) with the sides' terms, and reduce it: that leaves the new a, and C⁻¹c."""
    dials, vectors, force = iterate.dials[0], work.vectors, store.force
    q, p, following, n = path.q, path.p, shape["following"], path.q + path.p
    a, kept, first = vectors.linear, p * (q + 1 + p), slot * store.defects.shape[1]
    add_residual(form, iterate, force, k, shape, path, slopes, dials["mode"])
    for s in range(shape["sides"]):
        side = form.sides[form.kinds[k], s]
        if side["mode"] != OFF:
            miss = store.misses[slot, s] = miss_at(iterate, side, k, s)
            force[side["column"]] += side["sign"] * miss * store.weights[slot, s]
    if dials["softened"] and k > 0:
        for j in range(following):
            vectors.temporary[j] = -iterate.measures[form.entries[form.kinds[k], n + j]]["give"] * a[j]
        add_product(work, store.D, first, following, vectors.temporary, a)
    for j in range(following):
        gains[kept + j] = a[j]
        store.defects[slot, j] = 0.0
    if has_defects(dials):
        for j in range(following):
            store.defects[slot, j] = defect_at(form, iterate, k, n, j)
        add_product(work, store.D, first, following, store.defects[slot], a)
    for j in range(following):
        vectors.weight[j] = force[n + j] + a[j]
    for j in range(following, path.outputs):
        vectors.weight[j] = force[n + j]
    column = vectors.pulled_linear
    pull(path, slopes, vectors.weight, column)
    for j in range(q):
        a[j] = column[j] + force[j]
    for j in range(p):
        gains[j], column[q + j] = 0.0, column[q + j] + force[q + j]
        for state in range(q):
            a[state] -= gains[p + j * q + state] * column[q + j]
    for j in range(p):  # C⁻¹ = Vᵀ diag(pivots)⁻¹ V, and V has a unit diagonal.
        start, total = p * (q + 1 + j), column[q + j]
        for other in range(j):
            total += gains[start + other] * column[q + other]
        total *= gains[start + j]
        gains[j] += total
        for other in range(j):
            gains[other] += gains[start + other] * total
