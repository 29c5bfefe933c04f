"""Doublets for use by hand."""

from typing import Any

import numpy as np

from ._calculus import Pair, Primitive, dot_of, value_of
from ._recording import ACTIVE, FLOAT, Array, Number, mapped, objects


class Doublet(Number, Pair):
    """A value and its vector part: its derivatives along any number of directions.

    `dot` is a number, an array with one entry for each direction, or None for zero. Doublets work with Python's
    operators and NumPy's functions, and under `wrap`, with `math` and plain arrays too.

    >>> y = np.sin(Doublet(0.0, [1.0, 0.0])) * Doublet(3.0, [0.0, 1.0])
    >>> y.value, y.dot.tolist()
    (0.0, [3.0, 0.0])
    """

    __slots__ = ()
    rank = Pair.rank
    kind = FLOAT | ACTIVE

    def __init__(self, value: float, dot: Any = None) -> None:
        if dot is not None:
            dot = np.asarray(dot, dtype=float) if np.ndim(dot) else float(dot)
        Pair.__init__(self, float(value), dot)

    @classmethod
    def variables(cls, values: Any, directions: Any = None) -> Any:
        """An array of doublets. Row k of `directions`, by default the identity, is the vector part of entry k."""
        point = np.asarray(values, dtype=float)
        dots = np.eye(point.size) if directions is None else np.asarray(directions, dtype=float)
        if dots.shape[:1] != (point.size,):
            raise ValueError(f"directions has shape {dots.shape}, but there are {point.size} values")
        rows = iter(dots)
        return mapped(lambda value: cls(value, next(rows)), point).view(Array)[()]

    @staticmethod
    def split(doublets: Any) -> tuple[np.ndarray, np.ndarray]:
        """The values of an array of doublets and plain numbers, and their vector parts along a last axis."""
        entries = objects(doublets)
        dots = [dot_of(entry) for entry in entries.flat]
        zero = np.zeros(np.broadcast_shapes(*(np.shape(dot) for dot in dots if dot is not None)))
        parts = np.array([zero if dot is None else zero + dot for dot in dots])
        return mapped(value_of, entries).astype(float), parts.reshape(entries.shape + zero.shape)

    def apply(self, primitive: Primitive, arguments: tuple[Any, ...]) -> Any:
        with np.errstate(all="ignore"):
            return Pair.apply(self, primitive, tuple(a if isinstance(a, Pair) else float(a) for a in arguments))

    def __repr__(self) -> str:
        return f"Doublet({self.value!r}, {self.dot!r})"

    __str__ = __repr__
