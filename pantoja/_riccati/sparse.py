"""M = Jᵀ D J + W for a wide stage, whose kernels give only the structural non-zeros of J and of its Hessian W.

J is held by columns: column j has the entries starts[j] to starts[j + 1], in the rows that `rows` names.
"""

from typing import Any

import numpy as np

from adtape._codegen import LANES, add_multiple, load_vector, store_vector, transpose, zeros

from .layout import FIRST, MAGNITUDE, PathEntry, Work
from .paths import call


def differentiate_sparse(
    work: Work, path: PathEntry, kernel: int, row: np.ndarray, following: np.ndarray, J: np.ndarray, M: np.ndarray
) -> None:
    call(work, path, kernel, row, following, J, M)
    packed, places = work.table.scratch, path.places
    for k in range(path.entries):
        J[k] = packed[places[k]]
    if kernel == MAGNITUDE:
        for j in range(path.outputs):
            for k in range(j + 1):
                work.wide[j, k] = abs(work.D[j, k])
    else:
        adjoint_product(path, J, work.vectors.adjoint, work.vectors.input_adjoint)
        adjoint_product(path, J, work.vectors.linear, work.vectors.input_linear)
    if kernel != FIRST:
        congruence(work, path, J, work.wide if kernel == MAGNITUDE else work.D, path.outputs, M)
        add_hessian(work, path, M)


def adjoint_product(path: PathEntry, J: np.ndarray, source: np.ndarray, target: np.ndarray) -> None:
    """target = Jᵀ source."""
    starts, rows = path.starts, path.rows
    for j in range(path.q + path.p):
        total = 0.0
        for k in range(starts[j], starts[j + 1]):
            total += J[k] * source[rows[k]]
        target[j] = total


def tangent_product(path: PathEntry, J: np.ndarray, source: np.ndarray, target: np.ndarray) -> None:
    """target = J source."""
    row_starts, columns, entries = path.row_starts, path.columns, path.by_rows
    for j in range(path.outputs):
        total = 0.0
        for k in range(row_starts[j], row_starts[j + 1]):
            total += J[entries[k]] * source[columns[k]]
        target[j] = total


def add_hessian(work: Work, path: PathEntry, M: np.ndarray) -> None:
    packed, hessian = work.table.scratch, path.hessian
    for k in range(path.hessian_entries):
        M[hessian[3 * k], hessian[3 * k + 1]] += packed[hessian[3 * k + 2]]


def congruence(work: Work, path: PathEntry, J: np.ndarray, D: np.ndarray, size: int, M: np.ndarray) -> None:
    """M = Jᵀ D J."""
    _mirror_diagonal_blocks(D, size)
    if max(path.q + path.p, size) <= LANES:
        _small_congruence(path, J, D, size, work.turned, M)
    else:
        _wide_congruence(work, path, J, D, size, M)


def _wide_congruence(work: Work, path: PathEntry, J: np.ndarray, D: np.ndarray, size: int, M: np.ndarray) -> None:
    """A panel of columns at a time, so that the partial product stays in cache."""
    starts, rows = path.starts, path.rows
    panel, turned = work.panel, work.turned
    n = path.q + path.p
    _transpose_lower_blocks(D, size)
    for first in range(0, n, LANES):
        for j in range(first, min(first + LANES, n)):
            _combine_rows(D, size, J, rows, starts[j], starts[j + 1], panel, j - first)
        for block in range(0, size, LANES):
            transpose(panel, 0, block, turned, block, 0)
        for j in range(first, n):
            total = zeros()
            for k in range(starts[j], starts[j + 1]):
                total = add_multiple(total, J[k], load_vector(turned, rows[k], 0))
            store_vector(M, j, first, total)


def _small_congruence(path: PathEntry, J: np.ndarray, D: np.ndarray, size: int, DJ: np.ndarray, M: np.ndarray) -> None:
    """A row of J fits one vector, so nothing need be transposed. M holds the dense J at first."""
    starts, rows, n = path.starts, path.rows, path.q + path.p
    for j in range(size):
        store_vector(M, j, 0, zeros())
    for j in range(n):
        for k in range(starts[j], starts[j + 1]):
            M[rows[k], j] = J[k]
    for j in range(size):
        total = zeros()
        for k in range(size):
            total = add_multiple(total, D[j, k], load_vector(M, k, 0))
        store_vector(DJ, j, 0, total)
    for j in range(n):
        total = zeros()
        for k in range(starts[j], starts[j + 1]):
            total = add_multiple(total, J[k], load_vector(DJ, rows[k], 0))
        store_vector(M, j, 0, total)


def _combine_rows(
    D: np.ndarray, size: int, J: np.ndarray, rows: Any, start: int, stop: int, out: np.ndarray, j: int
) -> None:
    """out[j] = Σ J[k] D[rows[k]]. Three vectors at a time keep the multiplier busy."""
    block = 0
    while block + 2 * LANES < size:
        left, middle, right = zeros(), zeros(), zeros()
        for k in range(start, stop):
            left = add_multiple(left, J[k], load_vector(D, rows[k], block))
            middle = add_multiple(middle, J[k], load_vector(D, rows[k], block + LANES))
            right = add_multiple(right, J[k], load_vector(D, rows[k], block + 2 * LANES))
        store_vector(out, j, block, left)
        store_vector(out, j, block + LANES, middle)
        store_vector(out, j, block + 2 * LANES, right)
        block += 3 * LANES
    if block + LANES < size:
        left, right = zeros(), zeros()
        for k in range(start, stop):
            left = add_multiple(left, J[k], load_vector(D, rows[k], block))
            right = add_multiple(right, J[k], load_vector(D, rows[k], block + LANES))
        store_vector(out, j, block, left)
        store_vector(out, j, block + LANES, right)
    elif block < size:
        left = zeros()
        for k in range(start, stop):
            left = add_multiple(left, J[k], load_vector(D, rows[k], block))
        store_vector(out, j, block, left)


def _mirror_diagonal_blocks(D: np.ndarray, size: int) -> None:
    for first in range(0, size, LANES):
        for j in range(1, min(LANES, size - first)):
            for k in range(j):
                D[first + k, first + j] = D[first + j, first + k]


def _transpose_lower_blocks(D: np.ndarray, size: int) -> None:
    for first in range(0, size, LANES):
        for block in range(0, first, LANES):
            transpose(D, first, block, D, block, first)
