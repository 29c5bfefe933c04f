"""Steps 2 and 3 of Algorithm 4.1, which run against time."""

import numpy as np

from adtape._codegen import LANES, prefetch

from .bounds import AT_A_BOUND, HELD
from .layout import DONE, FIRST, NEEDS_PYTHON, NO_DERIVATIVE, SECOND, Given, PathEntry, Span, Tally, Work
from .paths import can_run, path_of
from .reduction import reduce_rows, watch_growth
from .rounding import add_margin, carry_errors, measure_terms
from .settings import SKIP, Hessian, Settings
from .short_cut import note_gradient, offer_short_cut, took_short_cut
from .stage import differentiate, load_stage
from .vectors import Vectors


def sweep_back(work: Work, given: Given, settings: Settings, span: Span, tally: Tally) -> tuple[int, int]:
    """Stage N is step 2: with no next state and no control, it leaves x̄ = a = F' and D = F''."""
    offer_short_cut(work, given, settings)
    for i in range(span.stop - 1, span.start - 1, -1):
        row, following = work.trace[i - span.trace_start], work.trace[i + 1 - span.trace_start]
        if not can_run(row):
            return i, NEEDS_PYTHON
        path = path_of(work, i, load_stage(work, given, i), row, following)
        slot = i - span.gains_start if span.gains_start >= 0 else 0
        _prefetch(work, span, i, slot)
        J = work.jacobians[slot if span.jacobians_kept else 0]
        status = step_3(work, given, settings, i, path, row, following, J, work.gains[slot], tally)
        if status != DONE:
            return i, status
    return span.start, DONE


def step_3(
    work: Work, given: Given, settings: Settings, i: int, path: PathEntry, row: np.ndarray, following: np.ndarray,
    J: np.ndarray, gains: np.ndarray, tally: Tally,
) -> int:  # fmt: skip
    """From x̄, a and D for stage i + 1, those for stage i; and g, E = C⁻¹B and C⁻¹c."""
    vectors, q, p = work.vectors, path.q, path.p
    reduces, certifies = settings.reduction.pivots != SKIP, settings.rounding.margin != 0.0
    if certifies:
        measure_terms(work, settings.rounding, path, i, row, following, J, tally)
        if took_short_cut(work, given, path, i, gains, tally):
            return DONE

    # Evaluate f in doublets whose vector parts are I, which gives J = [f_x f_u]. Then reverse through it, from the
    # adjoint doublets (x̄, D J). The vector parts are now M = [[A, Bᵀ], [B, C]].
    seed_adjoints(vectors, settings.hessian, path.outputs)
    if not differentiate(work, path, SECOND if reduces else FIRST, row, following, J, work.M):
        return NO_DERIVATIVE
    if took_short_cut(work, given, path, i, gains, tally):
        return DONE

    # The scalar parts are the new x̄, and g.
    if not take_scalar_parts(vectors, settings.hessian, i, q, p):
        return NO_DERIVATIVE
    if certifies:
        carry_errors(work, settings.rounding, path, i, row, following, J, tally)

    if reduces:
        # Adjoin the column Jᵀa, whose last p entries are c, and add Λ to C.
        _adjoin_column(vectors, given, i, q, p)
        if not _prepare_pivots(work, given, settings, i, path, J):
            return NO_DERIVATIVE
        # Row-reduce on C. That leaves D = A - BᵀC⁻¹B, the new a, E and C⁻¹c.
        status = reduce_rows(work, given, settings, i, q, p, gains, tally)
        if status != DONE:
            return status
        if i > 0 and not watch_growth(work, settings, i, q, path.outputs, p, tally):
            return NO_DERIVATIVE

    for k in range(p):
        free = not reduces or work.order[HELD, k] != AT_A_BOUND
        note_gradient(given, i, k, vectors.input_adjoint[q + k], free, tally)
    return DONE


def seed_adjoints(vectors: Vectors, hessian: Hessian, outputs: int) -> None:
    """DDP puts a in place of x̄."""
    for j in range(outputs):
        vectors.weight[j] = hessian.curvature * vectors.linear[j] if hessian.feedback else vectors.adjoint[j]


def take_scalar_parts(vectors: Vectors, hessian: Hessian, i: int, q: int, p: int) -> bool:
    """Add the running cost's gradient to Jᵀx̄. False if what is needed of that is not finite."""
    check = 0.0
    for j in range(q + p):
        vectors.input_adjoint[j] += vectors.cost_slope[j]
        if not hessian.feedback and (i > 0 or j >= q):
            check += 0.0 * vectors.input_adjoint[j]
    for j in range(q):
        vectors.adjoint[j] = vectors.input_adjoint[j]
    return check == 0.0


def _adjoin_column(vectors: Vectors, given: Given, i: int, q: int, p: int) -> None:
    """For b = -g the column takes in the running cost's gradient. Any other b is taken from c."""
    if given.rhs.shape[0]:
        for k in range(p):
            vectors.input_linear[q + k] -= given.rhs[i, k]
    else:
        for j in range(q + p):
            vectors.input_linear[j] += vectors.cost_slope[j]


def add_shift(work: Work, given: Given, shift: float, i: int, q: int, p: int) -> None:
    for k in range(p):
        work.M[q + k, q + k] += shift + (given.diagonal[i, k] if given.diagonal.shape[0] else 0.0)
        if given.blocks.shape[0]:
            for j in range(k + 1):
                work.M[q + k, q + j] += given.blocks[i, k, j]


def _prepare_pivots(work: Work, given: Given, settings: Settings, i: int, path: PathEntry, J: np.ndarray) -> bool:
    """Shift M, and find the size of the terms behind C's diagonal. False if C or c is not finite."""
    vectors, M, q, p = work.vectors, work.M, path.q, path.p
    starts, rows = path.starts, path.rows
    for k in range(p):
        size = abs(M[q + k, q + k])
        for entry in range(starts[q + k], starts[q + k + 1]):
            if rows[entry] < path.outputs:
                size += J[entry] * J[entry] * vectors.scale[rows[entry]]
        vectors.pivot_sizes[k] = size
    add_shift(work, given, settings.hessian.shift, i, q, p)
    if settings.hessian.state_shift != 0.0:
        for j in range(q):
            M[j, j] += settings.hessian.state_shift
    if settings.rounding.margin != 0.0:
        add_margin(work, settings.rounding.margin, settings.hessian.shift, q, p)
    check = 0.0
    for k in range(p):
        vectors.pivot_sizes[k] = max(vectors.pivot_sizes[k], abs(M[q + k, q + k]))
        check += 0.0 * vectors.input_linear[q + k]
        for j in range(k + 1):
            check += 0.0 * M[q + k, q + j]
    return check == 0.0


def _prefetch(work: Work, span: Span, i: int, slot: int) -> None:
    """The processor does not foresee rows that run forwards inside a sweep that runs backwards."""
    _prefetch_row(work.trace, i - 2 - span.trace_start)
    if span.gains_start >= 0:
        _prefetch_row(work.gains, slot - 2)
    if span.jacobians_kept:
        _prefetch_row(work.jacobians, slot - 2)


def _prefetch_row(matrix: np.ndarray, row: int) -> None:
    for column in range(0, min(matrix.shape[1], 32 * LANES), LANES):
        prefetch(matrix, row, column)
