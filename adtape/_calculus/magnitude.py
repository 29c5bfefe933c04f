"""Magnitudes: sums in which nothing cancels.

Used for the vector parts and the adjoints of a pass, they give the size of the terms behind each derivative, and so
the scale of its rounding error.
"""

from typing import Any

from . import rules
from .arithmetic import Arithmetic
from .primitive import Primitive


class Magnitude(Arithmetic):
    """A non-negative `size`, itself any kind of number or an array. Only linear operations apply."""

    __slots__ = ("size",)
    rank = 2
    __array_ufunc__ = None

    def __init__(self, size: Any) -> None:
        self.size = size

    def apply(self, primitive: Primitive, arguments: tuple[Any, ...]) -> Any:
        if primitive is rules.select:
            test, a, b = arguments
            return Magnitude(rules.select(test, size_of(a), size_of(b)))
        if primitive is rules.neg:
            return self
        if primitive is rules.mul:
            return Magnitude(size_of(arguments[0]) * size_of(arguments[1]))
        if primitive is rules.add or primitive is rules.sub:
            return Magnitude(size_of(arguments[0]) + size_of(arguments[1]))
        raise TypeError(f"{primitive.name} is not linear, so it has no magnitude")


def size_of(number: Any) -> Any:
    if number is None:
        return 0.0
    return number.size if type(number) is Magnitude else abs(number)
