"""Linear solves written out in scalars, over any kind of number."""

from collections.abc import Sequence
from typing import Any

from .._calculus import Program, members, patterns, rules


class Elimination:
    """The LU factors of I - h J, where J is the Jacobian of a program's first outputs by its first inputs.

    Nothing pivots, so the sparsity is kept. A poor pivot only costs a step, as a shorter one is nearer to I.
    """

    def __init__(self, program: Program, size: int) -> None:
        self._rows = [mask & (1 << size) - 1 | 1 << j for j, mask in enumerate(patterns(program, ())[0][:size])]
        for j in range(size):
            for k in range(j):
                if self._rows[j] >> k & 1:
                    self._rows[j] |= self._rows[k] >> k << k
        self.entries = [(j, k) for j, row in enumerate(self._rows) for k in members(row)]

    def factors(self, jacobian: Sequence[Any], h: Any) -> list[Any]:
        """In the order of `entries`, with the reciprocals of the pivots on the diagonal."""
        matrix = {(j, k): float(j == k) - h * entry for (j, k), entry in zip(self.entries, jacobian, strict=True)}
        for j, k in self.entries:
            if k < j:
                matrix[j, k] = matrix[j, k] * matrix[k, k]
                for column in members(self._rows[k] >> k + 1 << k + 1):
                    matrix[j, column] = matrix[j, column] - matrix[j, k] * matrix[k, column]
            elif k == j:
                matrix[j, j] = rules.div(1.0, matrix[j, j])
        return list(matrix.values())

    def solve(self, factors: Sequence[Any], right: Sequence[Any]) -> list[Any]:
        x, entries = list(right), list(zip(self.entries, factors, strict=True))
        for (j, k), entry in entries:
            if k < j:
                x[j] = x[j] - entry * x[k]
        for (j, k), entry in reversed(entries):
            if k >= j:
                x[j] = x[j] * entry if k == j else x[j] - entry * x[k]
        return x


def solved(rows: list[list[Any]]) -> list[list[Any]]:
    """The solution for each further column of rows that begin with a square matrix. Pivots are chosen by selections."""
    size = len(rows)
    for k in range(size):
        for j in range(k + 1, size):
            if type(rows[j][k]) is not float or rows[j][k] != 0.0:
                swap, pairs = rules.lt(abs(rows[k][k]), abs(rows[j][k])), list(zip(rows[k], rows[j], strict=True))
                rows[k] = [rules.select(swap, b, a) for a, b in pairs]
                rows[j] = [rules.select(swap, a, b) for a, b in pairs]
        reciprocal = rules.div(1.0, rows[k][k])
        rows[k] = [entry * reciprocal for entry in rows[k]]
        for j in range(k + 1, size):
            rows[j] = [a - rows[j][k] * b for a, b in zip(rows[j], rows[k], strict=True)]
    solution = [row[size:] for row in rows]
    for k in reversed(range(size)):
        for j in range(k):
            solution[j] = [a - rows[j][k] * b for a, b in zip(solution[j], solution[k], strict=True)]
    return solution
