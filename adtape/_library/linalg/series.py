"""Eigenvalues, singular values and their vectors near a matrix whose own are known, by perturbation series.

The known ones come from the library, with its signs and order, and have no derivative. The matrix's change from that
point has the value zero, so the series add nothing to the values, and carry all the derivatives. Each turn of a
series makes it exact to one more order. A simple value has its derivatives even if others are repeated.
"""

from typing import Any

import numpy as np

from ..._calculus import frozen, repeated_value, series_remainder
from ..._recording import Literal, as_array, entrywise

ORDER = 4  # the highest that any method asks for

# The gaps, beside the largest value, within which a value and a vector count as repeated. In a function that is smooth
# there, second derivatives cancel terms of 1 / gap and 1 / gap², so at these gaps they still have six digits.
_VALUE_GAP, _VECTOR_GAP = 1e-10, 1e-5
_ZERO = 1e-13  # a singular value, beside the largest


def _change(matrix: Any) -> Any:
    return matrix - entrywise(frozen, matrix)


def _remainder(*changes: Any) -> Any:
    return series_remainder(Literal(ORDER), sum(np.sum(change) for change in changes))


def _spacing(values: Any) -> tuple[Any, Any, Any]:
    """Entry (j, i) is 1 / (values[i] - values[j]), or 0 for equal ones. Also which values and vectors are simple."""
    largest, gaps = np.max(abs(values)), values - values[:, None]
    apart, far = (abs(gaps) > gap * largest for gap in (_VALUE_GAP, _VECTOR_GAP))
    reciprocals = np.where(apart, 1.0 / np.where(apart, gaps, 1.0), 0.0)
    return reciprocals, np.sum(apart, axis=0) == len(values) - 1, np.sum(far, axis=0) == len(values) - 1


def unless_repeated(results: Any, simple: Any, remainder: Any = 0.0) -> Any:
    """The results, with no derivative in a column whose value is not simple."""
    return entrywise(repeated_value, results + remainder, as_array(simple, float))


def eigenpairs(a: Any, b: Any, values: Any, vectors: Any, with_vectors: bool) -> tuple[Any, Any]:
    """Of a v = λ b v, with vᵀ b v = 1, where b may be None for the identity.

    In the known basis, each vector is a column of the identity plus one of `mixing`.
    """
    changes = [_change(matrix) for matrix in (a, b) if matrix is not None]
    E, *F = (vectors.T @ change @ vectors for change in changes)
    (reciprocals, simple, isolated), remainder = _spacing(values), _remainder(*changes)
    mixing: Any = None

    def times_vectors(matrix: Any) -> Any:
        return matrix if mixing is None else matrix + matrix @ mixing

    for turn in range(ORDER):
        pushed = times_vectors(E)
        shift = np.diagonal(pushed)
        if F:
            weighed = times_vectors(F[0])
            shift = (shift - values * np.diagonal(weighed)) / (1.0 + np.diagonal(weighed))
            pushed = pushed - (values + shift) * weighed
        if with_vectors or turn < ORDER - 1:
            mixing = reciprocals * (pushed if mixing is None else pushed - shift * mixing)
    found = unless_repeated(values + shift, simple, remainder)
    if not with_vectors:
        return found, None
    columns = mixing + np.eye(len(values))
    squares = np.sum(columns * (columns + times_vectors(F[0]) if F else columns), axis=0)
    return found, unless_repeated(vectors @ columns / np.sqrt(squares), isolated, remainder)


def singular_triples(a: Any, U: Any, s: Any, V: Any, with_vectors: bool) -> tuple[Any, Any, Any]:
    """Of a matrix that is not wide, from its thin decomposition U diag(s) Vᵀ.

    In the known bases, each triple's vectors are a column of the identity plus one of `left` or `right`. What of the
    change lies outside the span of U is `outside`.
    """
    change = _change(a)
    moved = change @ V
    E, tall = U.T @ moved, a.shape[0] > a.shape[1]
    outside = moved - U @ E if tall else None
    gram = outside.T @ outside if outside is not None else None
    (reciprocals, simple, isolated), remainder = _spacing(s), _remainder(change)
    positive = s > _ZERO * s[0]  # Zero is a double value: it meets its own negative.
    simple, isolated, own = simple & positive, isolated & positive, np.where(positive, s, 1.0)
    reciprocals, unit = reciprocals / (own + s[:, None]), np.eye(len(s), dtype=bool)
    shift: Any = 0.0
    left = right = shift
    for turn in range(ORDER):
        p, q = (E + E @ right, E.T + E.T @ left) if turn else (E, E.T)
        if gram is not None and turn:
            q = q + (gram + gram @ right) / (own + shift)
        if turn:
            p, q = p - shift * left, q - shift * right
        excess = 0.5 * (np.diagonal(p) - np.diagonal(q))
        shift = excess + np.diagonal(q)
        if with_vectors or turn < ORDER - 1:
            left = np.where(unit, excess / own, reciprocals * (own * p + s[:, None] * q))
            right = reciprocals * (s[:, None] * p + own * q)
    values = unless_repeated(s + shift, simple, remainder)
    if not with_vectors:
        return None, values, None
    right = right + unit
    U = U + U @ left if outside is None else U + U @ left + outside @ right / (own + shift)
    sizes = np.sqrt(np.sum(right * right, axis=0))
    return (
        unless_repeated(U / sizes, isolated, remainder),
        values,
        unless_repeated(V @ right / sizes, isolated, remainder),
    )
