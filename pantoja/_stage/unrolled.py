"""The row reduction of a small stage, unrolled for its sizes into the kernel that makes M.

Loops would cost such a stage more than its derivatives do. This covers only the common case of `_riccati.reduction`
and `_riccati.rounding`: b = -g, a shift that is a number, no bounds, pivots that are clearly positive and no growth. In
any other, it changes nothing and says so, and the general code runs.
"""

from collections.abc import Iterable, Sequence
from functools import reduce
from typing import Any, NamedTuple

from adtape._calculus import rules

from .._riccati import EPSILON, FAINT, SATURATED

_NO_GROWTH = 64.0

Matrix = Sequence[Sequence[Any]]


class Stage(NamedTuple):
    """What the doublets gave. M is symmetric, and the other three have q + p entries."""

    M: Matrix
    gradient: Sequence[Any]  # the new x̄, then g
    column: Sequence[Any]  # Jᵀa, with the cost's gradient
    pivot_terms: Sequence[Any]  # for each control, the size of the terms of D behind its pivot


class Reduced(NamedTuple):
    common: Any  # a truth value: whether the rest holds
    D: list[list[Any]]  # its lower triangle
    a: list[Any]
    scale: list[Any]
    gains: list[Any]
    worst_pivot: Any


def reduce_rows(stage: Stage, q: int, scale: Sequence[Any], shift: Any, flat: Any, margin: Any) -> Reduced:
    """`scale` is the next stage's, with zeros for any states that it lacks."""
    M, p = stage.M, len(stage.M) - q
    C = [[M[q + j][q + k] + (shift if j == k else 0.0) for k in range(p)] for j in range(p)]
    sizes = [_larger(abs(M[q + k][q + k]) + stage.pivot_terms[k], abs(C[k][k])) for k in range(p)]

    # Row-reduce [C B c I] in order. That leaves the pivots, Z = V B beside V c, and V.
    rows = [[*C[k], *M[q + k][:q], stage.column[q + k], *(float(j == k) for j in range(p))] for k in range(p)]
    inverses, tests, curvatures = [], [], []
    for k, row in enumerate(rows):
        pivot, V = row[k], row[-p:]
        inverses.append(rules.div(1.0, pivot))
        tests.append(rules.lt(4 * p * EPSILON * abs(C[k][k]) + FAINT, pivot))
        tests.append(rules.lt(flat * _dot((v * v for v in V), sizes), pivot))
        curvatures.append(rules.div(pivot, _dot(V, V)) if k else pivot)
        for j, below in enumerate(rows[k + 1 :], k + 1):
            factor = row[j] * inverses[k]
            below[k + 1 :] = [entry - factor * own for entry, own in zip(below[k + 1 :], row[k + 1 :], strict=True)]
    Z = [[row[p + j] for row in rows] for j in range(q + 1)]
    Y = [[entry * inverse for entry, inverse in zip(column, inverses, strict=True)] for column in Z]
    solved = [[_dot((row[k - p] for row in rows), column) for column in Y] for k in range(p)]

    D = [[M[j][k] - _dot(Z[j], Y[k]) for k in range(j + 1)] for j in range(q)]
    for j in range(q):
        D[j][j] += margin * _dot(Z[j], Y[j])
    a = [stage.column[j] - _dot(Z[j], Y[q]) for j in range(q)]
    scale = [_larger(abs(M[j][j]), 0.5 * scale[j]) for j in range(q)]
    tests += [rules.le(_dot(Z[j], Y[j]), _NO_GROWTH * scale[j]) for j in range(q)]
    everything = [*(row[-1] for row in D), *a, *stage.gradient, *(row[q] for row in solved), *curvatures]
    common = rules.finite(sum(everything, 0.0))
    for test in tests:
        common = rules.select(test, common, 0.0)
    worst = curvatures[0]
    for curvature in curvatures[1:]:
        worst = rules.select(rules.lt(curvature, worst), curvature, worst)
    return Reduced(common, D, a, scale, [row[q] for row in solved] + [e for row in solved for e in row[:q]], worst)


def with_margin(M: Matrix, sizes: Matrix, q: int, shift: Any, margin: Any) -> list[list[Any]]:
    """M, with `margin` times the covering size added to each diagonal entry."""
    moved = [list(row) for row in M]
    for j, row in enumerate(sizes):
        size = row[j] + (abs(shift) if j >= q else 0.0)
        for k in range(max(q, j + 1), len(M)):
            own = sizes[k][k] + abs(shift)
            size = _larger(size, rules.select(rules.lt(0.0, own), row[k] * rules.div(row[k], own), 0.0))
        moved[j][j] += margin * size
    return moved


def carried_probe(stage: Stage, columns: Matrix, probe: Sequence[Any], coins: Sequence[Any], error: Any) -> list[Any]:
    """`columns` are those of J."""
    q = len(coins)
    fresh = [abs(stage.gradient[j]) + abs(error) * sum(map(abs, stage.M[j][:q]), 0.0) for j in range(q)]
    return [_dot(columns[j], probe) + coins[j] * fresh[j] for j in range(q)]


def carried_drift(
    columns: Matrix, point: Sequence[Any], following: Sequence[Any], sensitivity: Sequence[Any], draws: Sequence[Any]
) -> tuple[list[Any], Any, Any]:
    """The new sensitivity, the stage's drift, and the size of its state. `point` is (x, u)."""
    q, values = len(draws), [abs(value) for value in point]
    reach = [abs(state) + _dot((abs(column[j]) for column in columns), values) for j, state in enumerate(following)]
    controls = (abs(entry) * value for column, value in zip(columns[q:], values[q:], strict=True) for entry in column)
    carried = [_dot(columns[j], sensitivity) + draws[j] for j in range(q)]
    return carried, _dot(map(abs, sensitivity), reach), reduce(_larger, [*values[:q], *controls], 0.0)


def unsaturated(errors: Iterable[Any]) -> Any:
    return rules.lt(sum(map(abs, errors), 0.0), SATURATED)


def _dot(left: Iterable[Any], right: Iterable[Any]) -> Any:
    return sum((a * b for a, b in zip(left, right, strict=True)), 0.0)


def _larger(a: Any, b: Any) -> Any:
    return rules.select(rules.lt(a, b), b, a)
