"""The sweeps that run against time: steps 2 and 3 of Algorithm 4.1, and the product of H with a vector."""

import math
from typing import Any

import numpy as np

from .forward import load_tangent
from .hooks import call, can_run, indices, path_of, prefetch
from .layout import (
    ADJOINT,
    CHECK,
    CONTROL,
    CONTROL_KINK,
    COST_SLOPE,
    DONE,
    FIRST,
    FLAT,
    IGNORE,
    KINK,
    LANES,
    LINEAR,
    MAGNITUDE,
    MAY_REDUCE,
    NEEDS_PYTHON,
    NO_DERIVATIVE,
    PIVOT_SIZES,
    PROBE,
    PULLED_ADJOINT,
    PULLED_LINEAR,
    REDUCED,
    REPAIR,
    REPORT,
    REQUEST,
    SCALE,
    SECOND,
    SENSITIVITY,
    SHIFT,
    SKIP,
    STATE,
    TANGENT,
    TEMPORARY,
    WEIGHT,
    WORST_PIVOT,
    Given,
    Settings,
    Span,
    Work,
)
from .reduction import AT_A_BOUND, HELD, note_step, reduce_rows, watch_growth
from .sparse import pull
from .stage import differentiate, load_stage


def sweep_back(work: Work, given: Given, settings: Settings, span: Span, tally: Any, multiply: bool) -> tuple[int, int]:
    """Steps 2 and 3. Stage N is step 2: with no next state and no control, it leaves x̄ = a = F' and D = F''."""
    vectors = work.vectors
    special = given.rhs.shape[0] + given.diagonal.shape[0] + given.blocks.shape[0] + multiply
    common = not special and settings.pivots <= REPAIR and settings.bounds == IGNORE and settings.margin == 0.0
    vectors[REQUEST, MAY_REDUCE], vectors[REQUEST, SHIFT], vectors[REQUEST, FLAT] = (
        common,
        settings.shift,
        settings.flat,
    )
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

        # Evaluate the stage in doublets and reverse through it, with adjoints (x̄, D J). DDP puts a in place of x̄.
        if settings.margin != 0.0:
            _measure_terms(work, path, i, row, following, tally)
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
            _carry_drift(vectors, path, i, row, following, J, tally)
            _carry_probe(work, path, i, J, settings.drift * max(settings.scale, tally["final_size"]) / settings.margin)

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
    if settings.margin != 0.0:
        for j in range(q + p):
            M[j, j] += settings.margin * _covering_size(work.M_sizes, abs(settings.shift), j, q, p)
    check = 0.0
    for k in range(p):
        vectors[PIVOT_SIZES, k] = max(vectors[PIVOT_SIZES, k], abs(M[q + k, q + k]))
        if given.rhs.shape[0]:
            vectors[PULLED_LINEAR, q + k] -= given.rhs[i, k]
        check += 0.0 * vectors[PULLED_LINEAR, q + k]
        for j in range(k + 1):
            check += 0.0 * M[q + k, q + j]
    return check


def _covering_size(sizes: np.ndarray, shift: float, j: int, q: int, p: int) -> float:
    """The size of a diagonal entry's terms, raised to cover a coupling to a control whose own terms are larger."""
    size = sizes[j, j] + (shift if j >= q else 0.0)
    for k in range(max(q, j + 1), q + p):
        if sizes[k, k] + shift > 0.0:
            size = max(size, sizes[k, j] * (sizes[k, j] / (sizes[k, k] + shift)))
    return size


def _measure_terms(work: Work, path: Any, i: int, row: np.ndarray, following: np.ndarray, tally: Any) -> None:
    """M again with nothing cancelling, which bounds its rounding errors; and whether the stage is on a kink."""
    vectors = work.vectors
    for j in range(path.outputs):
        vectors[WEIGHT, j] = abs(vectors[ADJOINT, j]) + abs(vectors[PROBE, j])
    differentiate(work, path, MAGNITUDE, row, following, work.jacobians[-1], work.M_sizes)
    if path.kinked:
        call(work, path, CHECK, row, following, work.jacobians[-1], work.M)
        if vectors[REPORT, KINK if i > 0 else CONTROL_KINK] != 0.0:
            tally["kink_stage"] = i


def _carry_probe(work: Work, path: Any, i: int, J: np.ndarray, drift: float) -> None:
    """Carry one sample of rounding errors back with x̄. Bounds would grow exponentially even for a stable plant.

    An error of `drift` in the state is one of about M times that in x̄, which an unstable plant magnifies again.
    """
    vectors = work.vectors
    _pull_state(vectors, path, J)
    for j in range(path.q):
        coin = ((i * 40503 + j * 9973 + 1) % 65521) ** 2 % 65521 & 1
        fresh = abs(vectors[ADJOINT, j])
        if drift != 0.0:
            for k in range(path.q):
                fresh += abs(drift * work.M[max(j, k), min(j, k)])
        vectors[PROBE, j] = max(-1e150, min(vectors[TEMPORARY, j] + (fresh if coin else -fresh), 1e150))


def _draw(i: int, j: int) -> float:
    """Of either sign, and between 0.5 and 1.5 in size, since equal sizes could cancel exactly."""
    bits = ((i * 30011 + j * 7919 + 12345) & 0xFFFFF) ** 2 * 40503 >> 12 & 0xFFFF
    return (0.5 + bits / 65536) * (2 * (bits & 1) - 1)


def _carry_drift(
    vectors: np.ndarray, path: Any, i: int, row: np.ndarray, following: np.ndarray, J: np.ndarray, tally: Any
) -> None:
    """Tally how far this stage's rounding moves the later states. Its terms count too, as they may cancel."""
    q, starts, rows = path.q, indices(path.starts), indices(path.rows)
    drift, size = 0.0, tally["state_size"]
    for j in range(path.outputs):
        drift += abs(vectors[SENSITIVITY, j] * following[STATE + j])
    for j in range(q + path.p):
        value = abs(row[STATE + j] if j < q else vectors[CONTROL, j - q])
        total, terms, gain = 0.0, 0.0, 0.0
        for k in range(starts[j], starts[j + 1]):
            if rows[k] < path.outputs:
                term = J[k] * vectors[SENSITIVITY, rows[k]]
                total, terms, gain = total + term, terms + abs(term), max(gain, abs(J[k]))
        vectors[TEMPORARY, j] = total
        if i > 0 or j >= q or math.isfinite(terms):  # x₀ need have no derivatives.
            drift += terms * value
        size = max(size, value if j < q else gain * value)
    for j in range(q):
        vectors[SENSITIVITY, j] = max(-1e150, min(vectors[TEMPORARY, j] + _draw(i, j), 1e150))
    tally["drift"], tally["state_size"] = max(tally["drift"], drift), size
    tally["drift_sum"] += drift
    if path.p == 0 and path.outputs == 0:
        tally["final_size"] = size


def _pull_state(vectors: np.ndarray, path: Any, J: np.ndarray) -> None:
    for j in range(path.outputs, path.height):  # An implicit stage's J has I below it.
        vectors[PROBE, j] = 0.0
    pull(vectors, path, J, PROBE, TEMPORARY)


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
