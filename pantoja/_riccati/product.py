"""The product of H + Λ with a vector: step 3 with D = 0 and no row reduction."""

import numpy as np

from .backward import add_shift, seed_adjoints, take_scalar_parts
from .forward import load_tangent
from .layout import DONE, MAY_REDUCE, NEEDS_PYTHON, NO_DERIVATIVE, SECOND, Given, PathEntry, Span, Tally, Work
from .paths import can_run, path_of
from .rounding import carry_errors, measure_terms
from .settings import Settings
from .short_cut import note_gradient
from .stage import differentiate, load_stage


def multiply(work: Work, given: Given, settings: Settings, span: Span, tally: Tally) -> tuple[int, int]:
    vectors, J, certifies = work.vectors, work.jacobians[0], settings.rounding.margin != 0.0
    vectors.request[MAY_REDUCE] = 0.0
    for i in range(span.stop - 1, span.start - 1, -1):
        row, following = work.trace[i - span.trace_start], work.trace[i + 1 - span.trace_start]
        if not can_run(row):
            return i, NEEDS_PYTHON
        path = path_of(work, i, load_stage(work, given, i), row, following)
        if certifies:
            measure_terms(work, settings.rounding, path, i, row, following, J, tally)
        seed_adjoints(vectors, settings.hessian, path.outputs)
        if not differentiate(work, path, SECOND, row, following, J, work.M):
            return i, NO_DERIVATIVE
        finite = take_scalar_parts(vectors, settings.hessian, i, path.q, path.p)
        if certifies:
            carry_errors(work, settings.rounding, path, i, row, following, J, tally)
        add_shift(work, given, settings.hessian.shift, i, path.q, path.p)
        if _multiply(work, given, settings, span, i, path, row, tally) != 0.0 or not finite:
            return i, NO_DERIVATIVE
        for k in range(path.p):
            note_gradient(given, i, k, vectors.input_adjoint[path.q + k], True, tally)
    return span.start, DONE


def _multiply(
    work: Work, given: Given, settings: Settings, span: Span, i: int, path: PathEntry, row: np.ndarray, tally: Tally
) -> float:
    """One stage of (H + Λ) v. D is zero, so M is the stage's own Hessian, and a is the tangent of x̄."""
    vectors, M, q = work.vectors, work.M, path.q
    load_tangent(work, given, span, i, path, row)
    z, check = vectors.tangent, 0.0
    first = 0 if i > 0 else q  # x₀ is fixed, and need have no derivatives.
    for j in range(first, q + path.p):
        product, size = 0.0, abs(vectors.input_linear[j])
        for k in range(first, q + path.p):
            term = M[max(j, k), min(j, k)] * z[k]
            product += term
            size += abs(term)
            if settings.rounding.margin != 0.0:
                tally.curvature_size += abs(z[j] * z[k]) * work.M_sizes[max(j, k), min(j, k)]
        tally.curvature += z[j] * product
        product += vectors.input_linear[j]
        check += 0.0 * product
        if j < q:
            vectors.linear[j] = product
        elif given.out.shape[0]:
            if settings.product.residual:
                product = (given.rhs[i, j - q] if given.rhs.shape[0] else -vectors.input_adjoint[j]) - product
            given.out[i, j - q] = product
            tally.largest = max(tally.largest, abs(product))
            tally.term_size = max(tally.term_size, size)
    return check
