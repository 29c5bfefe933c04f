"""Rotations as unit quaternions (x, y, z, w), one at a time, with SciPy's signs. All is smooth at the identity."""

import math
from collections.abc import Sequence
from typing import Any

from .._calculus import frozen, rules
from .._recording import HALF, ONE, TWO, ZERO, Literal, domain_error, less, refusal, scalars, where

Vector = Sequence[Any]

_CYCLE = ((0, 1, 2), (1, 2, 0), (2, 0, 1))
_GIMBAL_LOCK = Literal(1e-14)  # of a squared sine; SciPy sets an angle to zero within about this


def _dot(a: Vector, b: Vector) -> Any:
    terms = [p * q for p, q in zip(a, b, strict=True)]
    return sum(terms[1:], terms[0])


def _cross(a: Vector, b: Vector) -> list[Any]:
    return [a[j] * b[k] - a[k] * b[j] for _, j, k in _CYCLE]


def normalised(q: Vector) -> list[Any]:
    size = rules.sqrt(_dot(q, q))
    return [rules.div(part, size) for part in q]


def composed(p: Vector, q: Vector) -> list[Any]:
    across = _cross(p, q)
    return [*(p[3] * q[k] + q[3] * p[k] + across[k] for k in range(3)), p[3] * q[3] - _dot(p[:3], q[:3])]


def canonical(q: Vector) -> list[Any]:
    """Of q and -q, the one whose first part that is not zero, in the order w, x, y, z, is positive."""
    first = frozen(q[2])
    for part in (frozen(q[1]), frozen(q[0]), q[3]):
        first = where(scalars.equal(part, ZERO), first, part)
    flipped = less(first, ZERO)
    return [where(flipped, -part, part) for part in q]


def from_rotvec(v: Vector) -> list[Any]:
    """Both parts are series in the squared angle, which has derivatives at zero where the angle has none."""
    square = _dot(v, v)
    small = less(frozen(square), Literal(0.04))
    angle = rules.sqrt(where(small, ONE, square))
    sine = scalars.series(square, [0.5 * (-0.25) ** k / math.factorial(2 * k + 1) for k in range(7)])
    cosine = scalars.series(square, [(-0.25) ** k / math.factorial(2 * k) for k in range(7)])
    scale = where(small, sine, rules.div(rules.sin(HALF * angle), angle))
    return [*(scale * part for part in v), where(small, cosine, rules.cos(HALF * angle))]


def as_rotvec(q: Vector) -> list[Any]:
    q = canonical(q)
    square = _dot(q[:3], q[:3])
    small = less(frozen(square), Literal(0.01))
    sine = rules.sqrt(where(small, ONE, square))
    arcsine = scalars.series(square, [math.comb(2 * k, k) / 4**k / (2 * k + 1) for k in range(12)])
    scale = TWO * where(small, arcsine, rules.div(rules.atan2(sine, q[3]), sine))
    return [scale * part for part in q[:3]]


def from_mrp(p: Vector) -> list[Any]:
    square = _dot(p, p)
    return [rules.div(part, ONE + square) for part in (*(TWO * part for part in p), ONE - square)]


def as_mrp(q: Vector) -> list[Any]:
    divisor = where(less(q[3], ZERO), q[3] - ONE, q[3] + ONE)
    return [rules.div(part, divisor) for part in q[:3]]


def about_axes(axes: Sequence[Vector], intrinsic: bool, angles: Vector) -> list[Any]:
    """Turns about unit axes, which are fixed, or else move with the body."""
    result: list[Any] = []
    for axis, angle in zip(axes, angles, strict=True):
        sine = rules.sin(HALF * angle)
        turn = [*(sine * part for part in axis), rules.cos(HALF * angle)]
        result = turn if not result else composed(result, turn) if intrinsic else composed(turn, result)
    return result


def as_matrix(q: Vector) -> list[list[Any]]:
    squares = [part * part for part in q]
    rows: list[list[Any]] = [[None] * 3 for _ in range(3)]
    for i, j, k in _CYCLE:
        rows[i][i] = squares[i] - squares[j] - squares[k] + squares[3]
        even, odd = q[j] * q[k], q[i] * q[3]
        rows[k][j], rows[j][k] = TWO * (even + odd), TWO * (even - odd)
    return rows


def as_euler(order: Sequence[int], q: Vector) -> list[Any]:
    """The angles about the fixed axes in `order`."""
    R, (i, j, last) = as_matrix(q), order
    k = 3 - i - j

    def signed(entry: Any) -> Any:
        return entry if (i, j, k) in _CYCLE else -entry

    first = (R[i][j], signed(R[i][k])) if last == i else (signed(R[k][j]), R[k][k])
    third = (R[j][i], -signed(R[k][i])) if last == i else (signed(R[j][i]), R[i][i])
    square = _dot(first, first)
    if less(frozen(square), _GIMBAL_LOCK):
        raise refusal("Euler angles have no derivative in gimbal lock", "Use another sequence of axes, or as_rotvec")
    middle = (rules.sqrt(square), R[i][i]) if last == i else (-signed(R[k][i]), rules.sqrt(square))
    return [rules.atan2(*sides) for sides in (first, middle, third)]


def nearest_orthogonal(rows: Sequence[Vector]) -> Sequence[Vector]:
    """Newton's iteration. Each turn after the values have settled doubles the order to which it is exact."""
    if not less(ZERO, frozen(_dot(rows[0], _cross(rows[1], rows[2])))):
        raise domain_error(ValueError, "a matrix whose determinant is not positive is no rotation")
    settled = 0
    for _ in range(100):
        cofactors = [_cross(rows[j], rows[k]) for _, j, k in _CYCLE]
        scale = rules.div(HALF, _dot(rows[0], cofactors[0]))
        steps = [
            [scale * c - HALF * a for a, c in zip(*both, strict=True)] for both in zip(rows, cofactors, strict=True)
        ]
        rows = [[a + step for a, step in zip(*both, strict=True)] for both in zip(rows, steps, strict=True)]
        if settled or not less(Literal(1e-6), frozen(sum(_dot(step, step) for step in steps))):
            settled += 1
        if settled == 4:
            return rows
    raise refusal("a matrix is too far from any rotation", "Scale it")


def from_matrix(R: Sequence[Vector]) -> list[Any]:
    """Each candidate is a multiple of the quaternion. The choice among them sets its sign."""
    trace = R[0][0] + R[1][1] + R[2][2]
    candidates = []
    for i, j, k in _CYCLE:
        parts = {i: ONE - trace + TWO * R[i][i], j: R[j][i] + R[i][j], k: R[k][i] + R[i][k]}
        candidates.append([R[i][i], parts[0], parts[1], parts[2], R[k][j] - R[j][k]])
    candidates.append([trace, *(R[k][j] - R[j][k] for _, j, k in _CYCLE), ONE + trace])
    best = candidates[0]
    for candidate in candidates[1:]:
        better = less(frozen(best[0]), frozen(candidate[0]))
        best = [where(better, new, old) for new, old in zip(candidate, best, strict=True)]
    return normalised(best[1:])
