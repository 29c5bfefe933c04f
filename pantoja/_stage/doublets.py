"""The doublet arithmetic of step 3 of Algorithm 4.1, over any kind of number.

A stage's program takes (x, u), and gives the next state and then the running cost.
"""

from collections.abc import Sequence
from typing import Any

from adtape._calculus import Magnitude, Pair, Program, dot_of, forward, reverse, size_of

Point = tuple[Sequence[Any], Sequence[Any], Sequence[Any]]  # inputs, passive inputs and constants


class StageDoublets:
    """A stage evaluated in doublets whose vector parts start as `seeds`: some of the columns of I, or sums of them.

    Vector parts are None where they are exactly zero. With `magnitudes`, every sum adds the sizes of its terms.
    """

    def __init__(self, program: Program, point: Point, seeds: Sequence[Any], magnitudes: bool = False) -> None:
        self._program = program
        self._magnitudes = magnitudes
        inputs, passive, constants = point
        doublets = [Pair(value, self._lift(seed)) for value, seed in zip(inputs, seeds, strict=True)]
        self._slots = forward(program, doublets, passive, constants)
        # The rows of J = [f_x f_u], and the running cost's gradient.
        *self.J, self.cost_slope = [self._vector_part(self._slots[slot]) for slot in program.outputs]

    def reverse(self, weights: Sequence[Any], DJ: Sequence[Any], cost_weight: Any = 1.0) -> list[Any]:
        """Reverse from the adjoints (x̄, D J), and (1, 0) for the cost. Gives the rows of [[A, Bᵀ], [B, C]]."""
        adjoints = [Pair(self._lift(weight), self._lift(row)) for weight, row in zip(weights, DJ, strict=True)]
        adjoints.append(Pair(self._lift(cost_weight)))
        return [self._vector_part(adjoint) for adjoint in reverse(self._program, self._slots, adjoints)]

    def _lift(self, number: Any) -> Any:
        return Magnitude(number) if self._magnitudes and number is not None else number

    def _vector_part(self, number: Any) -> Any:
        dot = dot_of(number)
        if dot is not None and self._magnitudes:
            dot = size_of(dot)
        return None if type(dot) is float else dot


def cost_slope(program: Program, slots: Sequence[Any]) -> list[Any]:
    """The running cost's gradient by a scalar reverse pass, for when directions share lanes."""
    return reverse(program, slots, [None] * (len(program.outputs) - 1) + [1.0])
