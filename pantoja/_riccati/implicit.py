"""Implicit stages, r(y, x, u) = 0 with y the next state.

By the implicit function theorem J = -r_y⁻¹ [r_x r_u]. With the multipliers μ = -r_y⁻ᵀ x̄ and Ĵ = [J; I], the stage has
M = Ĵᵀ (∇²(μᵀr + cost) + D) Ĵ, where D acts on y. So the path's sparsity tables describe Ĵ.
"""

import math

import numpy as np

from adtape._codegen import machine_form

from .layout import DONE, FIRST, MAGNITUDE, NEEDS_PYTHON, STATE, UNSOLVED, PathEntry, Work
from .paths import call, evaluate, path_of
from .sparse import add_hessian, congruence
from .vectors import Vectors

_ITERATIONS = 200
_HALVINGS = 30
_CONVERGED = 1e-11  # Newton's method squares this, so the last step reaches rounding.
_ROUNDING_LIMITED = 1e-8
_NOISE = 1e-12  # With no root, corrections grow far beyond the state before damping fails.


def _subtract_row(matrix: np.ndarray, target: int, factor: float, source: int, start: int, stop: int) -> None:
    """This rounds alike in both engines, as rollouts must."""
    matrix[target, start:stop] -= factor * matrix[source, start:stop]


@machine_form(_subtract_row)
def _subtract_entries(matrix: np.ndarray, target: int, factor: float, source: int, start: int, stop: int) -> None:
    for k in range(start, stop):
        matrix[target, k] -= factor * matrix[source, k]


def solve_stage(work: Work, i: int, p: int, q: int, row: np.ndarray, following: np.ndarray) -> int:
    """Find the next state by Newton steps from the present one, so that it depends on x and u alone."""
    status = _newton(work, i, p, q, row, following, True)
    # Damping can crawl, or stop where the residual is steep.
    return _newton(work, i, p, q, row, following, False) if status == UNSOLVED else status


def _newton(work: Work, i: int, p: int, q: int, row: np.ndarray, following: np.ndarray, damped: bool) -> int:
    vectors = work.vectors
    start, correction, next_correction = vectors.temporary, vectors.second_temporary, vectors.third_temporary
    for j in range(q):
        following[STATE + j] = row[STATE + j]
    status = evaluate(work, i, p, False, row, following)
    if status != DONE:
        return status
    for _ in range(_ITERATIONS):
        path = path_of(work, i, p, row, following)
        if not _factor_jacobian(work, path, row, following, q):
            return UNSOLVED
        _correction(work, q, correction)
        scale = 0.0
        for j in range(q):
            start[j] = following[STATE + j]
            scale = max(scale, abs(following[STATE + j]), abs(row[STATE + j]))
        # The largest state sets the scale at first, since one that starts from nothing has no size of its own.
        for j in range(q):
            vectors.state_sizes[j] = abs(start[j]) + abs(correction[j]) + 1e-4 * scale + 1e-300
        if _relative_length(vectors, correction, q) <= _ROUNDING_LIMITED:
            _measure_states(work, path, row, start, correction, scale)
        length = _relative_length(vectors, correction, q)
        if not math.isfinite(length):
            return UNSOLVED
        fraction = 1.0
        for halving in range(_HALVINGS + 1):
            if halving == _HALVINGS and not _is_noise(vectors, correction, q):
                return UNSOLVED
            for j in range(q):
                following[STATE + j] = start[j] - fraction * correction[j]
            status = evaluate(work, i, p, False, row, following)
            if status == NEEDS_PYTHON or halving == _HALVINGS or (status == DONE and length <= _CONVERGED):
                return status
            if status == DONE:
                # Comparing corrections, not residuals, makes the test independent of the equations' units.
                _correction(work, q, next_correction)
                if _relative_length(vectors, next_correction, q) <= (1.0 - 0.25 * fraction) * length:
                    break
                if length <= _ROUNDING_LIMITED:
                    return DONE
                if not damped:
                    break
            fraction *= 0.5
    return DONE if _is_noise(vectors, correction, q) else UNSOLVED


def _measure_states(
    work: Work, path: PathEntry, row: np.ndarray, start: np.ndarray, correction: np.ndarray, scale: float
) -> None:
    """The size by which each state's correction is judged: its own, and a part of the terms that determine it.

    States may be in units that differ by any factor, so a large one counts only as far as it enters another's equation.
    """
    q, vectors, R, exchanges = path.q, work.vectors, work.R, work.order[2]
    packed, places, sizes = work.table.scratch, path.places, work.vectors.state_sizes
    for j in range(q):
        sizes[j] = 0.0
    for entry in range(path.residual_entries):
        k = int(places[3 * entry + 1])
        value = start[k] if k < q else row[STATE + k - q] if k < 2 * q else vectors.control[k - 2 * q]
        if value != 0.0:
            sizes[places[3 * entry]] += abs(packed[places[3 * entry + 2]] * value)
    for k in range(q):
        sizes[k], sizes[exchanges[k]] = sizes[exchanges[k]], sizes[k]
    for j in range(q):
        for k in range(j):
            sizes[j] += abs(R[j, k]) * sizes[k]
    for j in range(q - 1, -1, -1):
        for k in range(j + 1, q):
            sizes[j] += abs(R[j, k]) * sizes[k]
        size = sizes[j] / abs(R[j, j])
        sizes[j] = size if size < scale else scale
    for j in range(q):
        size = abs(start[j]) + abs(correction[j]) + 1e-4 * sizes[j]
        sizes[j] = (size if size > 0.0 else scale) + 1e-300


def _relative_length(vectors: Vectors, correction: np.ndarray, q: int) -> float:
    length = 0.0
    for j in range(q):
        if not math.isfinite(correction[j]):
            return math.inf
        length = max(length, abs(correction[j]) / vectors.state_sizes[j])
    return length


def _is_noise(vectors: Vectors, correction: np.ndarray, q: int) -> bool:
    """Whether a correction that no step reduces is rounding. Terms may cancel unseen, as in exp(y) - 1."""
    excess, residual = 0.0, 0.0
    for j in range(q):
        excess = max(excess, abs(correction[j]) - _ROUNDING_LIMITED * vectors.state_sizes[j])
        residual = max(residual, abs(vectors.residual[j]))
    return excess <= 0.0 or (excess <= _NOISE and residual <= 1e3 * _NOISE)


def differentiate_implicit(
    work: Work, path: PathEntry, kernel: int, row: np.ndarray, following: np.ndarray, J: np.ndarray, M: np.ndarray
) -> None:
    q, n = path.q, path.q + path.p
    R, vectors = work.R, work.vectors
    if not _factor_jacobian(work, path, row, following, q + n):
        R[0, 0] = math.nan
    for j in range(q - 1, -1, -1):
        for k in range(j + 1, q):
            if R[j, k] != 0.0:
                _subtract_row(R, j, R[j, k], k, q, q + n)
        for k in range(q, q + n):
            R[j, k] /= R[j, j]
    for k in range(n):
        adjoint, linear = 0.0, 0.0
        for j in range(q):
            J[k * (q + 1) + j] = abs(R[j, q + k]) if kernel == MAGNITUDE else -R[j, q + k]
            adjoint -= R[j, q + k] * vectors.adjoint[j]
            linear -= R[j, q + k] * vectors.linear[j]
        J[k * (q + 1) + q] = 1.0
        vectors.input_adjoint[k], vectors.input_linear[k] = adjoint, linear
    if kernel == FIRST:
        return

    _solve_transposed(work, q, vectors.weight)
    for j in range(q):
        vectors.weight[j] = abs(vectors.weight[j]) if kernel == MAGNITUDE else -vectors.weight[j]
    call(work, path, kernel, row, following, J, M)
    for j in range(q + n):
        for k in range(j + 1):
            work.wide[j, k] = 0.0 if j >= q else abs(work.D[j, k]) if kernel == MAGNITUDE else work.D[j, k]
    add_hessian(work, path, work.wide)
    congruence(work, path, J, work.wide, q + n, M)


def _factor_jacobian(work: Work, path: PathEntry, row: np.ndarray, following: np.ndarray, columns: int) -> bool:
    """Gaussian elimination with row exchanges on the first `columns` of R = [r_y r_x r_u]. False if it is singular."""
    q, R, exchanges = path.q, work.R, work.order[2]
    call(work, path, FIRST, row, following, work.jacobians[len(work.jacobians) - 1], work.M)
    packed, places = work.table.scratch, path.places
    for j in range(q):
        for k in range(2 * q + path.p):
            R[j, k] = 0.0
    for k in range(path.residual_entries):
        R[places[3 * k], places[3 * k + 1]] = packed[places[3 * k + 2]]
    for k in range(q):
        best = k
        for j in range(k + 1, q):
            if abs(R[j, k]) > abs(R[best, k]):
                best = j
        exchanges[k] = best
        if not 0.0 < abs(R[best, k]) < math.inf:
            return False
        if best != k:
            for j in range(columns):
                R[k, j], R[best, j] = R[best, j], R[k, j]
        for j in range(k + 1, q):
            if R[j, k] != 0.0:
                R[j, k] /= R[k, k]
                _subtract_row(R, j, R[j, k], k, k + 1, columns)
    return True


def _correction(work: Work, q: int, b: np.ndarray) -> None:
    """r_y⁻¹ r, into b."""
    R, exchanges = work.R, work.order[2]
    for k in range(q):
        b[k] = work.vectors.residual[k]
    for k in range(q):
        b[k], b[exchanges[k]] = b[exchanges[k]], b[k]
    for j in range(q):
        for k in range(j):
            b[j] -= R[j, k] * b[k]
    for j in range(q - 1, -1, -1):
        for k in range(j + 1, q):
            b[j] -= R[j, k] * b[k]
        b[j] /= R[j, j]


def _solve_transposed(work: Work, q: int, b: np.ndarray) -> None:
    R, exchanges = work.R, work.order[2]
    for j in range(q):
        b[j] /= R[j, j]
        for k in range(j + 1, q):
            b[k] -= R[j, k] * b[j]
    for j in range(q - 1, -1, -1):
        for k in range(j):
            b[k] -= R[j, k] * b[j]
    for k in range(q - 1, -1, -1):
        b[k], b[exchanges[k]] = b[exchanges[k]], b[k]
