"""The sweeps that run against time: steps 2 and 3 of Algorithm 4.1, and the product of H with a vector."""

from typing import Any

import numpy as np

from .forward import load_tangent
from .hooks import can_run, indices, path_of, prefetch
from .layout import (
    ADJOINT,
    COST_SLOPE,
    DONE,
    DRIFT,
    FIRST,
    FLAT,
    IGNORE,
    LANES,
    LINEAR,
    MARGIN,
    MAY_REDUCE,
    NEEDS_PYTHON,
    NO_DERIVATIVE,
    PIVOT_SIZES,
    PULLED_ADJOINT,
    PULLED_LINEAR,
    REDUCED,
    REPAIR,
    REPORT,
    REQUEST,
    SCALE,
    SECOND,
    SHIFT,
    SKIP,
    TANGENT,
    WEIGHT,
    WORST_PIVOT,
    Given,
    Settings,
    Span,
    Work,
)
from .reduction import AT_A_BOUND, HELD, note_step, reduce_rows, watch_growth
from .rounding import carry_drift, carry_probe, covering_size, measure_terms, note_drift, state_error
from .stage import differentiate, load_stage


def sweep_back(work: Work, given: Given, settings: Settings, span: Span, tally: Any, multiply: bool) -> tuple[int, int]:
    """Steps 2 and 3. Stage N is step 2: with no next state and no control, it leaves x̄ = a = F' and D = F''."""
    vectors = work.vectors
    special = given.rhs.shape[0] + given.diagonal.shape[0] + given.blocks.shape[0] + multiply
    common = not special and settings.pivots <= REPAIR and settings.bounds == IGNORE
    common = common and settings.state_shift == 0.0 and not (settings.feedback and settings.margin != 0.0)
    vectors[REQUEST, MAY_REDUCE], vectors[REQUEST, SHIFT] = common, settings.shift
    vectors[REQUEST, FLAT], vectors[REQUEST, MARGIN] = settings.flat, settings.margin
    for i in range(span.stop - 1, span.start - 1, -1):
        row, following = work.trace[i - span.trace_start], work.trace[i + 1 - span.trace_start]
        if not can_run(work, row):
            return i, NEEDS_PYTHON
        p = load_stage(work, given, i)
        path = path_of(work, i, p, row, following)
        q = path.q
        slot = i - span.gains_start if span.gains_start >= 0 else 0
        J = work.jacobians[slot if span.jacobians_kept else 0]
        # The processor does not foresee rows that run forwards inside a sweep that runs backwards.
        _prefetch_row(work.trace, i - 2 - span.trace_start)
        if span.gains_start >= 0:
            _prefetch_row(work.gains, slot - 2)
        if span.jacobians_kept:
            _prefetch_row(work.jacobians, slot - 2)

        if settings.margin != 0.0:
            measure_terms(work, settings, path, i, row, following, J, tally)
            if common and path.unrolled and vectors[REPORT, REDUCED] != 0.0:
                _take_reduced(work, given, i, q, p, work.gains[slot], tally)
                note_drift(vectors[DRIFT, 0], vectors[DRIFT, 1], tally)
                continue

        # Evaluate the stage in doublets and reverse through it, with adjoints (x̄, D J). DDP puts a in place of x̄.
        for j in range(path.outputs):
            vectors[WEIGHT, j] = settings.curvature * vectors[LINEAR, j] if settings.feedback else vectors[ADJOINT, j]
        if not differentiate(work, path, FIRST if settings.pivots == SKIP else SECOND, row, following, J, work.M):
            return i, NO_DERIVATIVE
        if common and path.unrolled and vectors[REPORT, REDUCED] != 0.0:
            _take_reduced(work, given, i, q, p, work.gains[slot], tally)
            continue

        # The scalar parts are the new x̄ and g. Adjoin the column Jᵀa; for b = -g it takes in the cost's gradient.
        check = 0.0
        for j in range(q + p):
            vectors[PULLED_ADJOINT, j] += vectors[COST_SLOPE, j]
            if not (given.rhs.shape[0] or multiply):
                vectors[PULLED_LINEAR, j] += vectors[COST_SLOPE, j]
            if not settings.feedback and (i > 0 or j >= q):
                check += 0.0 * vectors[PULLED_ADJOINT, j]
        for j in range(q):
            vectors[ADJOINT, j] = vectors[PULLED_ADJOINT, j]
        if settings.margin != 0.0:
            carry_drift(vectors, path, i, row, following, J, tally)
            carry_probe(work, path, J, state_error(settings, tally))

        if multiply:
            _add_shift(work, given, settings, i, q, p)
            check += _multiply(work, given, settings, span, i, path, row, tally)
        elif settings.pivots != SKIP:
            check += _prepare_pivots(work, given, settings, i, path, J)
            if check != 0.0:
                return i, NO_DERIVATIVE
            status = reduce_rows(work, given, settings, i, q, p, work.gains[slot], tally)
            if status != DONE:
                return i, status
            if i > 0 and not watch_growth(work, settings, i, q, path.outputs, p, tally):
                return i, NO_DERIVATIVE
        if check != 0.0:
            return i, NO_DERIVATIVE

        for k in range(p):
            free = multiply or settings.pivots == SKIP or work.order[HELD, k] != AT_A_BOUND
            _note_gradient(given, i, k, vectors[PULLED_ADJOINT, q + k], free, tally)
    return span.start, DONE


def _prefetch_row(matrix: np.ndarray, row: int) -> None:
    for column in range(0, min(matrix.shape[1], 32 * LANES), LANES):
        prefetch(matrix, row, column)


def _take_reduced(work: Work, given: Given, i: int, q: int, p: int, gains: np.ndarray, tally: Any) -> None:
    """The kernel of a small stage has done the rest of step 3 itself, and left the gains in its scratch space."""
    vectors = work.vectors
    for k in range(p * (q + 1)):
        gains[k] = work.model.scratch[k]
    for k in range(p):
        cost_slope = vectors[COST_SLOPE, q + k]
        note_step(vectors, k, -gains[k], vectors[PULLED_LINEAR, q + k] + cost_slope, tally)
        _note_gradient(given, i, k, vectors[PULLED_ADJOINT, q + k] + cost_slope, True, tally)
    tally["positive"] += p
    if vectors[REPORT, WORST_PIVOT] < tally["worst_pivot"]:
        tally["worst_pivot"], tally["worst_stage"] = vectors[REPORT, WORST_PIVOT], i


def _note_gradient(given: Given, i: int, k: int, g: float, free: bool, tally: Any) -> None:
    if given.gradient.shape[0]:
        given.gradient[i, k] = g
    if free:
        tally["gradient_square"] += g * g


def _add_shift(work: Work, given: Given, settings: Settings, i: int, q: int, p: int) -> None:
    for k in range(p):
        work.M[q + k, q + k] += settings.shift + (given.diagonal[i, k] if given.diagonal.shape[0] else 0.0)
        if given.blocks.shape[0]:
            for j in range(k + 1):
                work.M[q + k, q + j] += given.blocks[i, k, j]


def _prepare_pivots(work: Work, given: Given, settings: Settings, i: int, path: Any, J: np.ndarray) -> float:
    """Add Λ to C and take b from c; find the size of the terms behind C's diagonal. Gives 0, or NaN if not finite."""
    vectors, M, q, p = work.vectors, work.M, path.q, path.p
    starts, rows = indices(path.starts), indices(path.rows)
    for k in range(p):
        size = abs(M[q + k, q + k])
        for entry in range(starts[q + k], starts[q + k + 1]):
            if rows[entry] < path.outputs:
                size += J[entry] * J[entry] * vectors[SCALE, rows[entry]]
        vectors[PIVOT_SIZES, k] = size
    _add_shift(work, given, settings, i, q, p)
    if settings.state_shift != 0.0:
        for j in range(q):
            M[j, j] += settings.state_shift
    if settings.margin != 0.0:
        for j in range(q + p):
            M[j, j] += settings.margin * covering_size(work.M_sizes, abs(settings.shift), j, q, p)
    check = 0.0
    for k in range(p):
        vectors[PIVOT_SIZES, k] = max(vectors[PIVOT_SIZES, k], abs(M[q + k, q + k]))
        if given.rhs.shape[0]:
            vectors[PULLED_LINEAR, q + k] -= given.rhs[i, k]
        check += 0.0 * vectors[PULLED_LINEAR, q + k]
        for j in range(k + 1):
            check += 0.0 * M[q + k, q + j]
    return check


def _multiply(
    work: Work, given: Given, settings: Settings, span: Span, i: int, path: Any, row: np.ndarray, tally: Any
) -> float:
    """One stage of (H + Λ) v. D is zero, so M is the stage's own Hessian, and a is the tangent of x̄."""
    vectors, M, q = work.vectors, work.M, path.q
    load_tangent(work, given, span, i, path, row)
    z, check = vectors[TANGENT], 0.0
    first = 0 if i > 0 else q  # x₀ is fixed, and need have no derivatives.
    for j in range(first, q + path.p):
        product, size = 0.0, abs(vectors[PULLED_LINEAR, j])
        for k in range(first, q + path.p):
            term = M[max(j, k), min(j, k)] * z[k]
            product += term
            size += abs(term)
            if settings.margin != 0.0:
                tally["curvature_size"] += abs(z[j] * z[k]) * work.M_sizes[max(j, k), min(j, k)]
        tally["curvature"] += z[j] * product
        product += vectors[PULLED_LINEAR, j]
        check += 0.0 * product
        if j < q:
            vectors[LINEAR, j] = product
        elif given.out.shape[0]:
            if settings.residual:
                product = (given.rhs[i, j - q] if given.rhs.shape[0] else -vectors[PULLED_ADJOINT, j]) - product
            given.out[i, j - q] = product
            tally["largest"] = max(tally["largest"], abs(product))
            tally["term_size"] = max(tally["term_size"], size)
    return check
