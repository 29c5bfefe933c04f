"""Forward accumulation: the chain rule on a value and its vector part, over any kind of number."""

from typing import Any

from . import rules
from .arithmetic import Arithmetic
from .primitive import Primitive


class Pair(Arithmetic):
    """The arithmetic of a doublet. `dot` is anything that can be added and scaled, or None for an exact zero."""

    __slots__ = ("dot", "value")
    rank = 3

    def __init__(self, value: Any, dot: Any = None) -> None:
        self.value = value
        self.dot = dot

    def apply(self, primitive: Primitive, arguments: tuple[Any, ...]) -> Any:
        values = [a.value if isinstance(a, Pair) else a for a in arguments]
        if primitive is rules.select:
            return self._select(values[0], *arguments[1:])
        value = primitive(*values)
        if not any(primitive.partials):
            return value
        dot = None
        for argument, partial in zip(arguments, primitive.partials, strict=True):
            if partial is not None and isinstance(argument, Pair) and argument.dot is not None:
                dot = _accumulate(dot, partial(value, *values), argument.dot)
        return type(self)(value, dot)

    def _select(self, test: Any, a: Any, b: Any) -> Any:
        """Choose, and do not multiply by 0 and 1: the arm that is not taken may hold NaN."""
        if isinstance(test, float):
            return a if test else b
        value = rules.select(test, value_of(a), value_of(b))
        dots = dot_of(a), dot_of(b)
        if dots[0] is None and dots[1] is None:
            return value
        return type(self)(value, rules.select(test, *(0.0 if dot is None else dot for dot in dots)))


def _accumulate(total: Any, factor: Any, dot: Any) -> Any:
    """total + factor · dot, with unit factors taken symbolically."""
    if type(factor) is float and abs(factor) == 1.0:
        if total is None:
            return dot if factor > 0 else -dot
        return total + dot if factor > 0 else total - dot
    term = dot * factor
    if type(term) is float and term == 0.0 and type(dot) is not float:
        return total
    return term if total is None else total + term


def value_of(number: Any) -> Any:
    return number.value if isinstance(number, Pair) else number


def dot_of(number: Any) -> Any:
    return number.dot if isinstance(number, Pair) else None
