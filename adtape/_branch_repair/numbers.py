"""Two more kinds of number, for looking along a ray: many points at once, and two derivatives along the ray."""

from typing import Any

import numpy as np

from .._calculus import TABLE, Arithmetic, Pair, Primitive, dot_of, rules, value_of

EPSILON = 2.0**-52

_UFUNCS: dict[Primitive, Any] = {
    rules.add: np.add,
    rules.sub: np.subtract,
    rules.mul: np.multiply,
    rules.div: np.divide,
    rules.neg: np.negative,
    rules.fabs: np.abs,
    rules.floor: np.floor,
    rules.select: np.where,
    rules.lt: np.less,
    rules.le: np.less_equal,
    rules.eq: np.equal,
    rules.finite: np.isfinite,
}
_EXACT = (rules.neg, rules.fabs, rules.select)


class Many(Arithmetic):
    """One number at each of many points.

    With `noise`, results are rounded at random. Otherwise 1 - cos(x) would look smooth where it rounds to zero.
    """

    __slots__ = ("noise", "values")

    def __init__(self, values: np.ndarray, noise: "np.random.Generator | None" = None) -> None:
        self.values, self.noise = values, noise

    def apply(self, primitive: Primitive, arguments: tuple[Any, ...]) -> "Many":
        parts = [values_of(a) for a in arguments]
        if primitive in _UFUNCS:
            values = np.asarray(_UFUNCS[primitive](*parts), float)
        else:
            values = np.array(list(map(primitive.evaluate, *[part.tolist() for part in np.broadcast_arrays(*parts)])))
        if self.noise is not None and primitive not in _EXACT and any(primitive.partials):
            values += values * self.noise.uniform(-EPSILON, EPSILON, len(values))
        return Many(values, self.noise)


def values_of(number: Any) -> Any:
    return number.values if type(number) is Many else number


class Jet(Arithmetic):
    """A value, with its slope and curvature along one direction."""

    __slots__ = ("curvature", "slope", "value")
    rank = 4

    def __init__(self, value: Any, slope: Any, curvature: Any = 0.0) -> None:
        self.value, self.slope, self.curvature = value, slope, curvature

    def apply(self, primitive: Primitive, arguments: tuple[Any, ...]) -> Any:
        parts = [orders(a) for a in arguments]
        if primitive in (rules.add, rules.sub, rules.neg):
            return Jet(*map(primitive, *parts))
        if primitive is rules.select:
            return Jet(*(primitive(parts[0][0], a, b) for a, b in zip(*parts[1:], strict=True)))
        if primitive is rules.mul:
            (a, da, dda), (b, db, ddb) = parts
            return Jet(a * b, da * b + a * db, dda * b + 2.0 * (da * db) + a * ddb)
        pairs = [Pair(a.value, a.slope) if type(a) is Jet else a for a in arguments]
        result = primitive(*pairs)
        if dot_of(result) is None:
            return value_of(result)
        # A registered function need not have second derivatives.
        bent = (result, *pairs) if primitive.name in TABLE else (result.value, *map(value_of, pairs))
        curvature = 0.0
        for argument, partial in zip(arguments, primitive.partials, strict=True):
            if partial is not None and type(argument) is Jet:
                factor = partial(*bent)
                curvature = curvature + value_of(factor) * argument.curvature
                if dot_of(factor) is not None:
                    curvature = curvature + factor.dot * argument.slope
        return Jet(result.value, result.dot, curvature)


def orders(number: Any) -> tuple[Any, Any, Any]:
    return (number.value, number.slope, number.curvature) if type(number) is Jet else (number, 0.0, 0.0)
