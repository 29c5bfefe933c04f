"""Linear algebra on followed numbers, by elimination written out in scalars."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.linalg import LinAlgError

from .._calculus import rules
from .._following import follow_library
from .._recording import (
    ONE,
    SPARSE_FROM,
    ZERO,
    Followed,
    as_array,
    domain_error,
    handles,
    holds,
    operand,
    packed,
    scalars,
    state,
    where,
)

SELECTED_PIVOTS = (
    12  # the order up to which rows are exchanged by selections, so that one tape serves every pivot order
)
THRESHOLD = 0.1  # beyond it, a pivot is kept while it is this fraction of the best, so that paths change seldom

Rows = list[list[Any]]


def _square(a: Any) -> np.ndarray:
    entries = operand(as_array(a, float))
    if entries.ndim < 2 or entries.shape[-1] != entries.shape[-2]:
        raise LinAlgError(f"expected a square matrix, but got shape {entries.shape}")
    return entries


def _stacked(function: Callable[..., Any], *stacks: np.ndarray) -> Any:
    """Apply a function of matrices, given as lists of rows, over the leading axes."""
    lead = np.broadcast_shapes(*(stack.shape[:-2] for stack in stacks))
    stacks = tuple(np.broadcast_to(stack, lead + stack.shape[-2:]) for stack in stacks)
    results = np.array([function(*(stack[k].tolist() for stack in stacks)) for k in np.ndindex(lead)], dtype=object)
    return packed(results.reshape(lead + results.shape[1:]))


def _is_skipped(entry: Any, order: int) -> bool:
    return order * order > SPARSE_FROM and not isinstance(entry, Followed) and entry == 0.0


def _pivot(rows: Rows, k: int) -> Any:
    """Bring a large entry of column k to the diagonal. Returns the sign of the exchange."""
    sign: Any = ONE
    if len(rows) <= SELECTED_PIVOTS:
        for r in range(k + 1, len(rows)):
            swap = scalars.less(abs(rows[k][k]), abs(rows[r][k]))
            pairs = list(zip(rows[k][k:], rows[r][k:], strict=True))
            rows[k][k:] = [where(swap, b, a) for a, b in pairs]
            rows[r][k:] = [where(swap, a, b) for a, b in pairs]
            sign = where(swap, -sign, sign)
        return sign
    for r in range(k + 1, len(rows)):
        if not _is_skipped(rows[r][k], len(rows)) and abs(rows[k][k]) < THRESHOLD * abs(rows[r][k]):
            rows[k], rows[r], sign = rows[r], rows[k], -sign
    return sign


def _eliminate(rows: Rows) -> Any:
    """Make the leading square upper triangular, in place. Returns the sign of the row exchanges."""
    order = len(rows)
    sign: Any = ONE
    for k in range(order - 1):
        sign = sign * _pivot(rows, k)
        top = rows[k]
        columns = [c for c in range(k + 1, len(top)) if not _is_skipped(top[c], order)]
        for row in rows[k + 1 :]:
            if not _is_skipped(row[k], order):
                factor = rules.div(row[k], top[k])
                for c in columns:
                    row[c] = row[c] - factor * top[c]
    return sign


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
    matrix, right = _square(a), operand(as_array(b, float))
    columns = right[:, None] if right.ndim == 1 else right
    if columns.shape[-2] != matrix.shape[-1]:
        raise ValueError(f"shapes {matrix.shape} and {right.shape} do not match in a linear solve")
    if state.trace is not None and not holds(a):
        state.trace.solved.append(np.array(a, dtype=float))
    solution = _stacked(solver, matrix, columns)
    return solution[..., 0] if right.ndim == 1 else solution


def _like(a: Any, result: Any) -> Any:
    return np.asarray(result).view(np.matrix) if type(a) is np.matrix else result


@handles(np.linalg.solve)
def solve(a: Any, b: Any) -> Any:
    return _like(b, _with_columns(_solved, a, b))


@handles(np.linalg.inv)
def inv(a: Any) -> Any:
    return _like(a, solve(a, np.eye(_square(a).shape[-1])))


def _determinant(rows: Rows) -> Any:
    """Cofactors divide by nothing, so small matrices have the right derivatives even where they are singular."""
    if len(rows) == 1:
        return rows[0][0]
    if len(rows) <= 4:
        terms = [a * _determinant([row[:c] + row[c + 1 :] for row in rows[1:]]) for c, a in enumerate(rows[0])]
        return sum(terms[2::2], terms[0]) - sum(terms[3::2], terms[1])
    product = _eliminate(rows)
    for k, row in enumerate(rows):
        product = product * row[k]
    return product


@handles(np.linalg.det, "scipy.linalg.det")
def _det(a: Any, *_: Any, **options: Any) -> Any:
    return _stacked(_determinant, _square(a))


@handles(np.linalg.slogdet)
def _slogdet(a: Any) -> Any:
    def parts(rows: Rows) -> list[Any]:
        sign, size = _eliminate(rows), ZERO
        for k, row in enumerate(rows):
            sign, size = sign * scalars.sign(row[k]), size + rules.log(abs(row[k]))
        return [sign, size]

    both = _stacked(parts, _square(a))
    return type(np.linalg.slogdet(np.eye(1)))(both[..., 0][()], both[..., 1][()])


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
    if upper:
        return np.swapaxes(_cholesky(np.swapaxes(_square(a), -1, -2)), -1, -2)
    return _stacked(_lower_factor, _square(a))


@handles(np.linalg.norm, "scipy.linalg.norm")
def _norm(x: Any, ord: Any = None, axis: Any = None, keepdims: bool = False, check_finite: bool = True) -> Any:
    x = as_array(x, float)
    of_vectors = isinstance(axis, int) or (axis is None and x.ndim == 1)
    if ord is None or ord == (2 if of_vectors else "fro"):
        return np.sqrt(np.sum(x * x, axis=axis, keepdims=keepdims))
    return follow_library(np.linalg.norm, (x, ord, axis, keepdims), {})


@handles(np.linalg.pinv, "scipy.linalg.pinv")
def _pinv(a: Any, *_: Any, **options: Any) -> Any:
    """By the normal equations, which need full rank. At any other, the plain run shows the difference."""
    a = as_array(a, float)
    if a.shape[-1] == a.shape[-2]:
        return inv(a)
    if a.shape[-2] < a.shape[-1]:
        return _pinv(a.mT).mT
    return solve(a.mT @ a, a.mT)


@handles("scipy.linalg.solve")
def _scipy_solve(
    a: Any, b: Any, lower: bool = False, *, assume_a: Any = None, transposed: bool = False, **_: Any
) -> Any:
    a = as_array(a, float)
    if assume_a in ("sym", "her", "pos", "symmetric", "hermitian", "positive definite"):
        half = a if lower else a.mT
        a = np.where(np.tri(a.shape[-1], dtype=bool), half, half.mT)
    elif assume_a in _BANDS:
        below, above = _BANDS[assume_a]
        a = np.triu(np.tril(a, a.shape[-1] if above is None else above), -a.shape[-1] if below is None else -below)
    return solve(a.mT if transposed else a, b)


_BANDS = {"diagonal": (0, 0), "tridiagonal": (1, 1), "upper triangular": (0, None), "lower triangular": (None, 0)}


@handles("scipy.linalg.inv")
def _scipy_inv(a: Any, overwrite_a: bool = False, check_finite: bool = True, **options: Any) -> Any:
    return _scipy_solve(a, np.eye(_square(a).shape[-1]), **options)


@handles("scipy.linalg.cholesky")
def _scipy_cholesky(a: Any, lower: bool = False, *_: Any, **options: Any) -> Any:
    return _cholesky(a, upper=not lower)


@handles("scipy.linalg.cho_factor")
def _cho_factor(a: Any, lower: bool = False, *_: Any, **options: Any) -> Any:
    return _cholesky(a, upper=not lower), lower


@handles("scipy.linalg.solve_triangular")
def _solve_triangular(
    a: Any, b: Any, trans: Any = 0, lower: bool = False, unit_diagonal: bool = False, **_: Any
) -> Any:
    a, b = as_array(a, float), as_array(b, float)
    if unit_diagonal:
        a = np.where(np.eye(len(a), dtype=bool), 1.0, a)
    if trans not in (0, "N"):
        a, lower = a.T, not lower
    return _with_columns(_substitute, a[::-1, ::-1], b[::-1])[::-1] if lower else _with_columns(_substitute, a, b)


@handles("scipy.linalg.cho_solve")
def _cho_solve(c_and_lower: Any, b: Any, *_: Any, **options: Any) -> Any:
    factor, lower = c_and_lower
    halfway = _solve_triangular(factor, b, trans=int(not lower), lower=lower)
    return _solve_triangular(factor, halfway, trans=int(lower), lower=lower)


@handles("scipy.linalg.lu_factor")
def _lu_factor(a: Any, *_: Any, **options: Any) -> Any:
    """With LAPACK's pivots, which are indices and so need guards."""
    rows = as_array(a, float).copy()
    pivots = np.zeros(len(rows), np.int32)
    for k in range(len(rows)):
        pivots[k] = best = k + np.argmax(abs(rows[k:, k]))
        rows[[k, best]] = rows[[best, k]]
        rows[k + 1 :, k] /= rows[k, k]
        rows[k + 1 :, k + 1 :] -= rows[k + 1 :, k, None] * rows[k, k + 1 :]
    return rows, pivots


@handles("scipy.linalg.lu_solve")
def _lu_solve(lu_and_piv: Any, b: Any, trans: int = 0, **_: Any) -> Any:
    factors, pivots = lu_and_piv
    order = np.arange(len(pivots))
    for k, best in enumerate(pivots):
        order[[k, best]] = order[[best, k]]
    if trans:
        halfway = _solve_triangular(factors, b, trans=1)
        return _solve_triangular(factors, halfway, trans=1, lower=True, unit_diagonal=True)[np.argsort(order)]
    return _solve_triangular(factors, _solve_triangular(factors, as_array(b)[order], lower=True, unit_diagonal=True))


@handles("scipy.linalg.solve_banded")
def _solve_banded(l_and_u: Any, ab: Any, b: Any, **_: Any) -> Any:
    bands, (below, above) = as_array(ab, float), l_and_u
    order = bands.shape[1]
    matrix = as_array(np.zeros((order, order)))
    for c in range(order):
        start, stop = max(c - above, 0), min(c + below + 1, order)
        matrix[start:stop, c] = bands[above + start - c : above + stop - c, c]
    return solve(matrix, b)


@handles("scipy.linalg.expm")
def _expm(A: Any) -> Any:
    """Scaling and squaring, on a Taylor series that is exact to rounding for norms under a half."""
    scaled: Any = as_array(A, float)
    square, squarings = np.sum(scaled * scaled), 0  # a norm with no kink, which would be taken for the model's
    while square > 0.25 * 16.0**squarings and squarings < 255:
        squarings += 1
    scaled = scaled * 0.25**squarings
    identity = np.eye(scaled.shape[-1])
    result: Any = identity
    for k in range(16, 0, -1):
        result = identity + (scaled @ result) * (1.0 / k)
    for _ in range(2 * squarings):
        result = result @ result
    return result
