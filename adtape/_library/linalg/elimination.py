"""Linear algebra on followed numbers, by elimination written out in scalars."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.linalg import LinAlgError

from ..._calculus import frozen, rules
from ..._recording import (
    ONE,
    SPARSE_FROM,
    ZERO,
    Followed,
    as_array,
    domain_error,
    handles,
    holds,
    inexact,
    objects,
    operand,
    packed,
    pinned,
    scalars,
    state,
    where,
)

SELECTED_PIVOTS = 12  # the order up to which rows are exchanged by selections, so one tape serves every pivot order
COFACTORS = 4  # the order up to which a determinant is expanded
THRESHOLD = 0.1  # beyond it, a pivot is kept while it is this fraction of the best, so that paths change seldom

Rows = list[list[Any]]


def square(a: Any) -> np.ndarray:
    entries = operand(inexact(a))
    if entries.ndim < 2 or entries.shape[-1] != entries.shape[-2]:
        raise LinAlgError(f"expected a square matrix, but got shape {entries.shape}")
    return entries


def stacked(function: Callable[..., Any], *stacks: np.ndarray) -> Any:
    """Apply a function of matrices, given as lists of rows, over the leading axes."""
    lead = np.broadcast_shapes(*(stack.shape[:-2] for stack in stacks))
    stacks = tuple(np.broadcast_to(stack, lead + stack.shape[-2:]) for stack in stacks)
    results = np.array([function(*(stack[k].tolist() for stack in stacks)) for k in np.ndindex(lead)], dtype=object)
    return packed(results.reshape(lead + results.shape[1:]))


def _is_skipped(entry: Any, order: int) -> bool:
    return order * order > SPARSE_FROM and not isinstance(entry, Followed) and entry == 0.0


def _size(entry: Any) -> Any:
    """Every order of pivots gives the same function, so a tie between them is no kink."""
    return abs(frozen(entry) if isinstance(entry, Followed) else entry)


def _pivot(rows: Rows, k: int) -> Any:
    """Bring a large entry of column k to the diagonal. Returns the sign of the exchange."""
    sign: Any = ONE
    if len(rows) <= SELECTED_PIVOTS:
        for r in range(k + 1, len(rows)):
            swap = scalars.less(_size(rows[k][k]), _size(rows[r][k]))
            pairs = list(zip(rows[k][k:], rows[r][k:], strict=True))
            rows[k][k:] = [where(swap, b, a) for a, b in pairs]
            rows[r][k:] = [where(swap, a, b) for a, b in pairs]
            sign = where(swap, -sign, sign)
        return sign
    for r in range(k + 1, len(rows)):
        if not _is_skipped(rows[r][k], len(rows)) and _size(rows[k][k]) < THRESHOLD * _size(rows[r][k]):
            rows[k], rows[r], sign = rows[r], rows[k], -sign
    return sign


def _eliminate(rows: Rows, past_zeros: bool = False) -> Any:
    """Make the leading square upper triangular, in place. Returns the sign of the row exchanges."""
    sign: Any = ONE
    for k in range(len(rows) - 1):
        sign = sign * _pivot(rows, k)
        _clear_below(rows, k, _unless_zero(rows[k][k]) if past_zeros else rows[k][k])
    return sign


def _unless_zero(pivot: Any) -> Any:
    """Below a zero pivot all is zero already."""
    return where(scalars.equal(_size(pivot), ZERO), ONE, pivot)


def _clear_below(rows: Rows, k: int, pivot: Any) -> None:
    order, top = len(rows), rows[k]
    columns = [c for c in range(k + 1, len(top)) if not _is_skipped(top[c], order)]
    for row in rows[k + 1 :]:
        if not _is_skipped(row[k], order):
            factor = rules.div(row[k], pivot)
            for c in columns:
                row[c] = row[c] - factor * top[c]


def _substitute(upper: Rows, right: Rows) -> Rows:
    """Solve an upper triangular system."""
    order = len(upper)
    solution: Rows = [[] for _ in upper]
    for k in reversed(range(order)):
        if upper[k][k] == 0.0:
            raise domain_error(LinAlgError, "a linear solve met a singular matrix")
        used = [c for c in range(k + 1, order) if not _is_skipped(upper[k][c], order)]
        for column, rest in enumerate(right[k]):
            for c in used:
                rest = rest - upper[k][c] * solution[c][column]
            solution[k].append(rules.div(rest, upper[k][k]))
    return solution


def _solved(matrix: Rows, right: Rows) -> Rows:
    rows = [a + b for a, b in zip(matrix, right, strict=True)]
    _eliminate(rows)
    return _substitute(rows, [row[len(rows) :] for row in rows])


def _with_columns(solver: Callable[[Rows, Rows], Rows], a: Any, b: Any) -> Any:
    matrix, right = square(a), operand(inexact(b))
    columns = right[:, None] if right.ndim == 1 else right
    if columns.shape[-2] != matrix.shape[-1]:
        raise ValueError(f"shapes {matrix.shape} and {right.shape} do not match in a linear solve")
    if state.trace is not None and not holds(a):
        state.trace.solved.append(np.array(a) * 1.0)
    solution = stacked(solver, matrix, columns)
    return solution[..., 0] if right.ndim == 1 else solution


def like(a: Any, result: Any) -> Any:
    return np.asarray(result).view(np.matrix) if type(a) is np.matrix else result


@handles(np.linalg.solve)
def solve(a: Any, b: Any) -> Any:
    return like(b, _with_columns(_solved, a, b))


@handles(np.linalg.inv)
def inv(a: Any) -> Any:
    return like(a, solve(a, np.eye(square(a).shape[-1])))


def _expanded(rows: Rows) -> Any:
    if len(rows) == 1:
        return rows[0][0]
    terms = [a * _expanded([row[:c] + row[c + 1 :] for row in rows[1:]]) for c, a in enumerate(rows[0])]
    return sum(terms[2::2], terms[0]) - sum(terms[3::2], terms[1])


def _pivot_column(rows: Rows, k: int) -> Any:
    """Bring a column that has a large entry to place k. Returns the sign of the exchange."""
    order = len(rows)
    sizes = [sum(_size(row[c]) for row in rows[k:] if not _is_skipped(row[c], order)) for c in range(k, order)]
    largest, sign = sizes[0], ONE
    for c, size in enumerate(sizes[1:], k + 1):
        swap = scalars.less(largest, size) if order <= SELECTED_PIVOTS else bool(largest < THRESHOLD**3 * size)
        for row in rows[k:]:
            row[k], row[c] = where(swap, row[c], row[k]), where(swap, row[k], row[c])
        largest, sign = where(swap, size, largest), where(swap, -sign, sign)
    return sign


def _determinant(rows: Rows) -> Any:
    """Right at a singular matrix too: pivoting leaves the zeros to the last block, whose cofactors divide by nothing.

    A zero pivot before that means that five or more directions are lost, so the first four derivatives vanish.
    """
    factors, last = [], max(len(rows) - COFACTORS, 0)
    for k in range(last):
        factors += [_pivot_column(rows, k), _pivot(rows, k), rows[k][k]]
        _clear_below(rows, k, _unless_zero(rows[k][k]))
    return math.prod(factors, start=_expanded([row[last:] for row in rows[last:]]))


@handles(np.linalg.det, "scipy.linalg.det")
def _det(a: Any) -> Any:
    return stacked(_determinant, square(a))


def _direction(entry: Any) -> Any:
    return rules.div(entry, _unless_zero(abs(entry))) if np.iscomplexobj(entry) else scalars.sign(entry)


@handles(np.linalg.slogdet)
def _slogdet(a: Any) -> Any:
    def parts(rows: Rows) -> list[Any]:
        sign, size = _eliminate(rows, past_zeros=True), ZERO
        for k, row in enumerate(rows):
            sign, size = sign * _direction(row[k]), size + rules.log(abs(row[k]))
        return [sign, size]

    both = stacked(parts, square(a))
    return type(np.linalg.slogdet(np.eye(1)))(both[..., 0][()], both[..., 1].real[()])


def _lower_factor(rows: Rows) -> Rows:
    factor: Rows = [[0.0] * len(rows) for _ in rows]
    for r, row in enumerate(rows):
        for c in range(r + 1):
            rest = row[c]
            for k in range(c):
                rest = rest - factor[r][k] * factor[c][k]
            if c == r and rest <= 0.0:
                raise domain_error(LinAlgError, "cholesky met a matrix that is not positive definite")
            factor[r][c] = rules.sqrt(rest) if c == r else rules.div(rest, factor[c][c])
    return factor


@handles(np.linalg.cholesky)
def _cholesky(a: Any, upper: bool = False) -> Any:
    a = as_array(a, float)
    if upper:
        return np.swapaxes(_cholesky(np.swapaxes(square(a), -1, -2)), -1, -2)
    return stacked(_lower_factor, square(a))


@handles("scipy.linalg.solve")
def _scipy_solve(a: Any, b: Any, lower: bool = False, *, assume_a: Any = None, transposed: bool = False) -> Any:
    a = inexact(a)
    if assume_a in ("sym", "her", "pos", "symmetric", "hermitian", "positive definite"):
        half = a if lower else a.mT
        a = np.where(np.tri(a.shape[-1], dtype=bool), half, half.mT if assume_a.startswith("sym") else half.mT.conj())
    elif assume_a in _BANDS:
        below, above = _BANDS[assume_a]
        a = np.triu(np.tril(a, a.shape[-1] if above is None else above), -a.shape[-1] if below is None else -below)
    return solve(a.mT if transposed else a, b)


_BANDS = {"diagonal": (0, 0), "tridiagonal": (1, 1), "upper triangular": (0, None), "lower triangular": (None, 0)}


@handles("scipy.linalg.inv")
def _scipy_inv(a: Any, *, assume_a: Any = None, lower: bool = False) -> Any:
    return _scipy_solve(a, np.eye(square(a).shape[-1]), lower, assume_a=assume_a)


@handles("scipy.linalg.cholesky")
def _scipy_cholesky(a: Any, lower: bool = False) -> Any:
    return _cholesky(a, upper=not lower)


@handles("scipy.linalg.cho_factor")
def _cho_factor(a: Any, lower: bool = False) -> Any:
    return _cholesky(a, upper=not lower), lower


@handles("scipy.linalg.solve_triangular")
def _solve_triangular(a: Any, b: Any, trans: Any = 0, lower: bool = False, unit_diagonal: bool = False) -> Any:
    a, b = inexact(a), inexact(b)
    if unit_diagonal:
        a = np.where(np.eye(a.shape[-1], dtype=bool), 1.0, a)
    if trans not in (0, "N"):
        a, lower = a.mT.conj() if trans in (2, "C") else a.mT, not lower
    if not lower:
        return _with_columns(_substitute, a, b)
    rows = -min(b.ndim, 2)
    return np.flip(_with_columns(_substitute, a[..., ::-1, ::-1], np.flip(b, rows)), rows)


@handles("scipy.linalg.cho_solve")
def _cho_solve(c_and_lower: Any, b: Any) -> Any:
    factor, lower = c_and_lower
    halfway = _solve_triangular(factor, b, trans=2 * (not lower), lower=lower)
    return _solve_triangular(factor, halfway, trans=2 * bool(lower), lower=lower)


@handles("scipy.linalg.lu_factor")
def _lu_factor(a: Any) -> Any:
    """With LAPACK's pivots, which are indices and so need guards."""
    rows = inexact(a).copy()
    if rows.ndim > 2:
        return tuple(map(np.stack, zip(*map(_lu_factor, rows), strict=True)))
    pivots = np.zeros(min(rows.shape), np.int32)
    for k in range(min(rows.shape)):
        pivots[k] = best = k + np.argmax(
            abs(rows[k:, k].real) + abs(rows[k:, k].imag) if np.iscomplexobj(rows) else abs(rows[k:, k])
        )
        rows[[k, best]] = rows[[best, k]]
        rows[k + 1 :, k] /= rows[k, k] or 1.0
        rows[k + 1 :, k + 1 :] -= rows[k + 1 :, k, None] * rows[k, k + 1 :]
    return rows, pivots


def _for_each(solver: Callable[..., Any], lu: Any, piv: Any, b: Any) -> Any:
    b = inexact(b)
    stacks = operand(lu), operand(piv), operand(b[:, None] if b.ndim == 1 else b)
    solution = stacked(lambda *rows: objects(solver(*map(as_array, rows))), *stacks)
    return solution[..., 0] if b.ndim == 1 else solution


@handles("scipy.linalg.lu_solve")
def _lu_solve(lu_and_piv: Any, b: Any, trans: int = 0) -> Any:
    factors, pivots = lu_and_piv
    if np.ndim(pivots) > 1 or np.ndim(b) > 2:
        return _for_each(lambda lu, piv, b: _lu_solve((lu, pinned(piv)[0]), b, trans), factors, pivots[..., None, :], b)
    order = np.arange(len(pivots))
    for k, best in enumerate(pivots):
        order[[k, best]] = order[[best, k]]
    if trans:
        halfway = _solve_triangular(factors, b, trans=trans)
        return _solve_triangular(factors, halfway, trans=trans, lower=True, unit_diagonal=True)[np.argsort(order)]
    return _solve_triangular(factors, _solve_triangular(factors, as_array(b)[order], lower=True, unit_diagonal=True))


@handles("scipy.linalg.solve_banded")
def _solve_banded(l_and_u: Any, ab: Any, b: Any) -> Any:
    bands, (below, above) = inexact(ab), l_and_u
    order = bands.shape[-1]
    matrix = as_array(np.zeros((*bands.shape[:-2], order, order), np.result_type(bands)))
    for c in range(order):
        start, stop = max(c - above, 0), min(c + below + 1, order)
        matrix[..., start:stop, c] = bands[..., above + start - c : above + stop - c, c]
    return solve(matrix, b)
