"""QR by Householder's reflections, with LAPACK's signs; and least squares and pseudo-inverses by it."""

import sys
from typing import Any, NamedTuple

import numpy as np

from ..._calculus import frozen, rules
from ..._recording import (
    ONE,
    ZERO,
    Followed,
    as_array,
    handles,
    holds,
    objects,
    packed,
    peeked,
    refusal,
    scalars,
    unsupported,
    where,
)
from .elimination import like
from .spectra import decomposed, named, over_stacks

_EPSILON = sys.float_info.epsilon
_ROUNDING = 1e-14  # A singular value this small, beside the largest, may be zero.
_CLEAR_CUT = 1e-8  # A cut-off above this drops values by design, and not because they are rounded zeros.

Column = list[Any]


def _dot(a: Column, b: Column) -> Any:
    return np.dot(objects(a), objects(b))


class _Reflection(NamedTuple):
    """I + v vᵀ / divisor on the last entries of a column, with the first of those times `sign`."""

    v: Column
    divisor: Any
    sign: Any

    def apply(self, column: Column, transposed: bool) -> None:
        start = len(column) - len(self.v)
        if self.sign is not None and not transposed:
            column[start] = self.sign * column[start]
        factor = rules.div(_dot(self.v, column[start:]), self.divisor)
        column[start:] = [entry + factor * part for entry, part in zip(column[start:], self.v, strict=True)]
        if self.sign is not None and transposed:
            column[start] = self.sign * column[start]


def _reflection(column: Column, k: int, lapack: bool) -> _Reflection | None:
    """Clear a column below place k. Without `lapack` the signs do not matter, so their changes are no kinks."""
    head, tail = column[k], column[k + 1 :]
    if not any(isinstance(entry, Followed) or entry for entry in tail):
        return None
    below = _dot(tail, tail)
    square = head * head + below
    if lapack and not frozen(square) > _ROUNDING**2 * frozen(_dot(column, column)):
        raise refusal(f"column {k} of a matrix depends on those before it, so its QR factors jump", "Drop that column")
    size = rules.sqrt(square)
    diagonal = where(scalars.signbit(head if lapack else frozen(head)), size, -size)
    # LAPACK leaves a column that is clear already. That is the limit of the reflections, with one sign changed.
    sign = where(scalars.equal(below, ZERO), -ONE, ONE) if lapack else None
    column[k:] = [diagonal if sign is None else sign * diagonal, *[0.0] * len(tail)]
    return _Reflection([head - diagonal, *tail], diagonal * (head - diagonal), sign)


def _factored(a: Any, width: int, lapack: bool = True, pivoting: bool = False) -> tuple[Any, Any, np.ndarray]:
    """The first `width` columns of Q; R in the shape of a; and the order of a's columns."""
    columns, order = objects(a).T.tolist(), np.arange(a.shape[1], dtype=np.int32)
    reflections = []
    for k in range(min(a.shape)):
        if pivoting:
            best = k + int(np.argmax(as_array([_dot(column[k:], column[k:]) for column in columns[k:]])))
            columns[k], columns[best], order[[k, best]] = columns[best], columns[k], order[[best, k]]
        if reflection := _reflection(columns[k], k, lapack):
            reflections.append(reflection)
            for column in columns[k + 1 :]:
                reflection.apply(column, transposed=True)
    basis = np.eye(width, len(a)).tolist()
    for k, column in enumerate(basis):
        for reflection in reversed(reflections):
            if len(a) - len(reflection.v) <= k:
                reflection.apply(column, transposed=False)
    return packed(objects(basis).T) if width else None, packed(objects(columns).T), order


@handles(np.linalg.qr)
def _qr(a: Any, mode: str = "reduced") -> Any:
    if mode not in ("reduced", "complete", "r"):
        raise unsupported("qr", "mode")

    def of_one(matrix: Any) -> tuple[Any, ...]:
        rows = len(matrix) if mode == "complete" else min(matrix.shape)
        Q, R, _ = _factored(matrix, 0 if mode == "r" else rows)
        return (R[:rows],) if mode == "r" else (Q, R[:rows])

    parts = over_stacks(of_one, a)
    return like(a, parts[0]) if mode == "r" else named(np.linalg.qr(np.eye(1)), a, parts)


@handles("scipy.linalg.qr")
def _scipy_qr(a: Any, *, mode: str = "full", pivoting: bool = False) -> Any:
    if mode not in ("full", "qr", "economic", "r"):
        raise unsupported("qr", "mode")

    def of_one(matrix: Any) -> tuple[Any, ...]:
        rows = min(matrix.shape) if mode == "economic" else len(matrix)
        Q, R, order = _factored(matrix, 0 if mode == "r" else rows, pivoting=pivoting)
        return (Q, R[:rows], order)[mode == "r" : 2 + bool(pivoting)]

    return over_stacks(of_one, a)


def _triangular_inverse(R: Any) -> Any:
    """It is infinite or NaN where R is singular."""
    inverse = as_array(np.zeros(R.shape))
    for k in reversed(range(len(R))):
        inverse[k, k] = 1.0 / R[k, k]
        if k + 1 < len(R):
            inverse[k, k + 1 :] = -inverse[k, k] * (R[k, k + 1 :] @ inverse[k + 1 :, k + 1 :])
    return inverse


def _pseudo_inverse(a: Any, relative: Any, absolute: Any = 0.0) -> tuple[Any, int, Any]:
    """Also the rank, and a matrix with the same singular values. Those up to the cut-off count as zero."""
    if not holds(a.view(np.ndarray)):
        U, s, Vt = np.linalg.svd(np.asarray(a, float), full_matrices=False)
        rank = int(np.sum(s > absolute + relative * s[0]))
        return Vt[:rank].T / s[:rank] @ U[:, :rank].T, rank, np.diag(s)
    if a.shape[0] < a.shape[1]:
        inverse, rank, core = _pseudo_inverse(a.T, relative, absolute)
        return inverse.T, rank, core
    rank = a.shape[1]
    Q, R, _ = _factored(a, rank, lapack=False)
    R = as_array(R[:rank])
    inverse = _triangular_inverse(R)
    # These bound the extreme singular values, so most matrices need no more.
    largest, reciprocal = (rules.sqrt(frozen(np.sum(matrix * matrix))) for matrix in (R, inverse))
    if not (absolute + max(relative, _ROUNDING) * largest) * reciprocal < 1.0:
        U, s, Vt = decomposed(a, False, True)
        cut = absolute + relative * s[0]
        rank = int(np.sum(s > np.maximum(cut, _ROUNDING * s[0])))
        if rank < len(s) and not cut >= _CLEAR_CUT * s[0]:
            advice = "Drop the columns or rows that depend on others, or add a small multiple of the identity"
            raise refusal(f"a matrix of shape {a.shape} has rank {rank}, where its pseudo-inverse jumps", advice)
        if rank < len(s):
            return Vt[:rank].T / s[:rank] @ U[:, :rank].T if rank else np.zeros(a.T.shape), rank, a
    return inverse @ Q.T, rank, R


@handles(np.linalg.pinv)
def _pinv(a: Any, rcond: Any = None, hermitian: bool = False, *, rtol: Any = 1e-15) -> Any:
    def of_one(matrix: Any) -> tuple[Any, ...]:
        matrix = np.where(np.tri(len(matrix), dtype=bool), matrix, matrix.T) if hermitian else matrix
        relative = rcond if rcond is not None else max(matrix.shape) * _EPSILON if rtol is None else rtol
        return _pseudo_inverse(matrix, relative)[:1]

    return like(a, over_stacks(of_one, a)[0])


@handles("scipy.linalg.pinv")
def _scipy_pinv(a: Any, *, atol: Any = None, rtol: Any = None, return_rank: bool = False) -> Any:
    def of_one(matrix: Any) -> tuple[Any, ...]:
        return _pseudo_inverse(matrix, max(matrix.shape) * _EPSILON if rtol is None else rtol, atol or 0.0)[:2]

    return over_stacks(of_one, a) if return_rank else over_stacks(of_one, a)[0]


def _fit(a: Any, b: Any, relative: Any) -> tuple[Any, Any, int, Any]:
    """The solution, its sums of squares if it is overdetermined, the rank and the singular values."""
    a, b = as_array(a, float), as_array(b, float)
    if a.ndim != 2 or b.ndim not in (1, 2) or len(a) != len(b):
        raise np.linalg.LinAlgError(f"shapes {a.shape} and {b.shape} do not make one least-squares problem")
    inverse, rank, core = _pseudo_inverse(a, _EPSILON if relative < 0 else relative)
    x = inverse @ b
    squares = np.sum(np.square(b - a @ x), axis=0) if len(a) > rank == a.shape[1] else np.zeros(0)
    return x, squares, rank, np.linalg.svd(core, compute_uv=False)


@handles(np.linalg.lstsq)
def _lstsq(a: Any, b: Any, rcond: Any = None) -> Any:
    x, squares, rank, values = _fit(a, b, max(np.shape(as_array(a))) * _EPSILON if rcond is None else rcond)
    return like(b, x), np.atleast_1d(squares), np.int32(rank), values


@handles("scipy.linalg.lstsq")
def _scipy_lstsq(a: Any, b: Any, cond: Any = None, *, lapack_driver: Any = None) -> Any:
    from scipy.linalg import lstsq

    x, squares, rank, values = _fit(a, b, _EPSILON if cond is None else cond)
    if lapack_driver == "gelsy" and rank < len(values):  # It cuts by another rule.
        raise unsupported("lstsq", "lapack_driver")
    # Versions differ in what they give where there is no sum of squares.
    theirs = lstsq(peeked(a), peeked(b), cond, check_finite=False, lapack_driver=lapack_driver)[1]
    squares = squares if np.size(squares) and np.size(theirs) and not np.isnan(theirs).all() else theirs
    return x, squares, rank, None if lapack_driver == "gelsy" else values
