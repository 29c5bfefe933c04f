"""Python's arithmetic operators, for every kind of number that has an `apply`."""

from typing import Any, ClassVar

from . import rules
from .primitive import Primitive


class Arithmetic:
    """Base of the kinds of number that the passes run on."""

    __slots__ = ()
    rank: ClassVar[int] = 1

    def apply(self, primitive: Primitive, arguments: tuple[Any, ...]) -> Any:
        """Apply a primitive to arguments, one of which is `self`; the others may be floats."""
        raise NotImplementedError

    def _binary(self, primitive: Primitive, a: Any, b: Any, other: Any) -> Any:
        if type(other) is float or 0 < getattr(other, "rank", 0) <= self.rank:
            return self.apply(primitive, (a, b))
        return NotImplemented

    def __add__(self, other: Any) -> Any:
        return self._binary(rules.add, self, other, other)

    def __radd__(self, other: Any) -> Any:
        return self._binary(rules.add, other, self, other)

    def __sub__(self, other: Any) -> Any:
        return self._binary(rules.sub, self, other, other)

    def __rsub__(self, other: Any) -> Any:
        return self._binary(rules.sub, other, self, other)

    def __mul__(self, other: Any) -> Any:
        return self._binary(rules.mul, self, other, other)

    def __rmul__(self, other: Any) -> Any:
        return self._binary(rules.mul, other, self, other)

    def __truediv__(self, other: Any) -> Any:
        return self._binary(rules.div, self, other, other)

    def __rtruediv__(self, other: Any) -> Any:
        return self._binary(rules.div, other, self, other)

    def __neg__(self) -> Any:
        return self.apply(rules.neg, (self,))

    def __abs__(self) -> Any:
        return self.apply(rules.fabs, (self,))
