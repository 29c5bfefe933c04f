"""A tape for use by hand."""

from typing import Any

import numpy as np

from ._calculus import INPUT, Pair, dot_of, value_of
from ._derivatives import Linearisation
from ._doublet import Doublet
from ._recording import Array, Trace, flatten, mapped, mended_alone, objects


class Tape:
    """Records what is computed from its variables, for any number of reverse passes.

    If the variables or the adjoints are doublets, the reverse pass gives doublets: their values are the gradient, and
    their vector parts are the Hessian's products with the directions. Unlike `grad`, a tape sees only one run, so it
    cannot check that run against plain floats.

    >>> tape = Tape()
    >>> x = tape.variables(Doublet.variables([3.0, 2.0]))
    >>> gradient, hessian = Doublet.split(tape.reverse(x[0] ** 2 * x[1]))
    >>> gradient.tolist(), hessian.tolist()
    ([12.0, 9.0], [[4.0, 6.0], [6.0, 0.0]])
    """

    def __init__(self) -> None:
        self._trace = Trace(place_tests=True)
        self._inputs: list[Any] = []

    def __len__(self) -> int:
        """The number of entries, variables and constants included."""
        return len(self._trace.code)

    def variables(self, values: Any) -> Any:
        """New independent variables in the shape of `values`, which are numbers or doublets."""

        def variable(number: Any) -> Any:
            self._inputs.append(_for_passes(number))
            return self._trace.leaf(INPUT, value_of(number))

        return mapped(variable, objects(values)).view(Array)[()]

    def reverse(self, results: Any, adjoints: Any = None) -> Any:
        """The adjoint of every variable, in order of creation, as a flat array.

        `adjoints` has a number or a doublet for each of `results`. For a single result it is 1 by default.
        """
        outputs, shape = flatten(results)
        weights = [_for_passes(weight) for weight in flatten(1.0 if adjoints is None else adjoints)[0]]
        if len(weights) != len(outputs):
            raise ValueError(f"results of shape {shape} need {len(outputs)} adjoints, but got {len(weights)}")
        passes = Linearisation(mended_alone(self._trace, outputs), self._trace.leaves[INPUT])
        found = passes.adjoints(weights, self._inputs)
        dots = [number.dot for number in (*self._inputs, *weights) if isinstance(number, Pair)]
        if not dots:
            return passes.vouched(np.array(found))
        zero = np.zeros(np.broadcast_shapes(*map(np.shape, dots)))
        doublets = [Doublet(value_of(a), zero if dot_of(a) is None else zero + a.dot) for a in found]
        for part in Doublet.split(doublets):
            passes.vouched(part)
        return objects(doublets).view(Array)


def _for_passes(number: Any) -> Any:
    return Pair(number.value, number.dot) if isinstance(number, Pair) else float(number)
