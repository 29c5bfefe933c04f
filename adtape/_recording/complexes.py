"""Complex numbers, as pairs of reals. Only the parts go on a tape."""

import math
from collections.abc import Callable
from typing import Any

from .._calculus import Primitive, div, float32, frozen, rules
from . import scalars
from .array import HANDLERS
from .errors import refusal
from .number import Number
from .scalars import (
    ACTIVE,
    COMPLEX,
    HALF,
    NUMPY,
    ONE,
    REAL,
    TWO,
    ZERO,
    Literal,
    kind_of,
    less,
    peek,
    retyped,
    shown,
    where,
)

Parts = tuple[Any, Any]


class Complex(Number):
    """Behaves as Python's complex or NumPy's. Either part, or both, may be a plain float."""

    __slots__ = ("kind", "parts")
    rank = 4

    def __init__(self, real: Any, imag: Any, kind: int = 0) -> None:
        self.parts = retyped(real, REAL), retyped(imag, REAL)
        self.kind = COMPLEX | REAL | kind & NUMPY | (kind_of(real) | kind_of(imag)) & ACTIVE

    def _typed(self, part: Any) -> Any:
        return retyped(part, self.kind & (REAL | NUMPY))

    real = property(lambda self: self._typed(self.parts[0]))
    imag = property(lambda self: self._typed(self.parts[1]))  # type: ignore[assignment]
    value = property(lambda self: complex(*map(peek, self.parts)))

    def conjugate(self, *_: Any) -> "Complex":
        return Complex(self.parts[0], -self.parts[1], self.kind)

    conj = conjugate

    def cast(self, kind: int) -> "Complex":
        return self if not (kind ^ self.kind) & NUMPY else Complex(*self.parts, kind)

    def pin(self) -> Any:
        for part in self.parts:
            if isinstance(part, Number):
                part.pin()
        return peek(self)

    def apply(self, primitive: Primitive, arguments: tuple[Any, ...]) -> Any:
        kind = 0
        for argument in arguments:
            kind |= kind_of(argument)
        if primitive is rules.select:
            test, *arms = arguments
            real, imag = (where(test, a, b) for a, b in zip(*map(_parts, arms), strict=True))
            return Complex(real, imag, kind)
        if primitive not in _RULES:
            raise refusal(f"{primitive.name} of a complex number cannot be followed", "Take its real part or its size")
        result = _RULES[primitive](*map(_parts, arguments))
        return Complex(result[0], result[1], kind) if type(result) is tuple else retyped(result, kind & (REAL | NUMPY))

    def __complex__(self) -> complex:
        return complex(self._converted("converted to a plain complex by code that cannot be followed"))

    def __repr__(self) -> str:
        return repr(shown(self))


def _parts(number: Any) -> Parts:
    return number.parts if type(number) is Complex else (retyped(number.real, REAL), retyped(number.imag, REAL))


def as_complex(number: Any, kind: int = 0) -> Complex:
    return Complex(*_parts(number), kind)


HANDLERS[COMPLEX] = as_complex


def _product(z: Parts, w: Parts) -> Parts:
    return z[0] * w[0] - z[1] * w[1], z[0] * w[1] + z[1] * w[0]


def _square(z: Parts) -> Any:
    return z[0] * z[0] + z[1] * z[1]


def _quotient(z: Parts, w: Parts) -> Parts:
    square = _square(w)
    return div(z[0] * w[0] + z[1] * w[1], square), div(z[1] * w[0] - z[0] * w[1], square)


def _exp(z: Parts) -> Parts:
    size = rules.exp(z[0])
    return size * rules.cos(z[1]), size * rules.sin(z[1])


def _expm1(z: Parts) -> Parts:
    half = rules.sin(HALF * z[1])
    return rules.expm1(z[0]) * rules.cos(z[1]) - TWO * (half * half), rules.exp(z[0]) * rules.sin(z[1])


def _log(z: Parts) -> Parts:
    return HALF * rules.log(_square(z)), rules.atan2(z[1], z[0])


def _log1p(z: Parts) -> Parts:
    return HALF * rules.log1p(TWO * z[0] + _square(z)), rules.atan2(z[1], ONE + z[0])


def _in_base(base: float) -> Callable[[Parts], Any]:
    return lambda z: tuple(div(part, Literal(math.log(base))) for part in _log(z))


def _sqrt(z: Parts) -> Parts:
    """The larger part comes first, so that nothing cancels. The sign of a zero picks the side of the cut."""
    left = less(frozen(z[0]), ZERO)
    larger = rules.sqrt(HALF * (rules.sqrt(_square(z)) + where(left, -z[0], z[0])))
    smaller = where(scalars.equal(frozen(larger), ZERO), z[1], div(HALF * z[1], larger))
    below = scalars.signbit(where(left, z[1], ONE))
    return where(left, where(below, -smaller, smaller), larger), where(left, where(below, -larger, larger), smaller)


def _sinh(z: Parts) -> Parts:
    return rules.sinh(z[0]) * rules.cos(z[1]), rules.cosh(z[0]) * rules.sin(z[1])


def _cosh(z: Parts) -> Parts:
    return rules.cosh(z[0]) * rules.cos(z[1]), rules.sinh(z[0]) * rules.sin(z[1])


def _tanh(z: Parts) -> Parts:
    """By the sum of angles, which does not overflow."""
    t, sine, cosine = rules.tanh(z[0]), rules.sin(z[1]), rules.cos(z[1])
    return _quotient((t * cosine, sine), (cosine, t * sine))


def _roots_beside(z: Parts) -> tuple[Parts, Parts]:
    """√(1 - z) and √(1 + z), from which Kahan's formulas give the inverse functions with their cuts."""
    return _sqrt((ONE - z[0], -z[1])), _sqrt((ONE + z[0], z[1]))


def _asin(z: Parts) -> Parts:
    (a, b), (c, d) = _roots_beside(z)
    return rules.atan2(z[0], a * c - b * d), rules.asinh(a * d - b * c)


def _acos(z: Parts) -> Parts:
    (a, b), (c, d) = _roots_beside(z)
    return TWO * rules.atan2(a, c), rules.asinh(b * c - a * d)


def _acosh(z: Parts) -> Parts:
    (a, b), (c, d) = _sqrt((z[0] - ONE, z[1])), _sqrt((z[0] + ONE, z[1]))
    return rules.asinh(a * c + b * d), TWO * rules.atan2(b, c)


def _atanh(z: Parts) -> Parts:
    (a, b), (c, d) = _log1p(z), _log1p((-z[0], -z[1]))
    return HALF * (a - c), HALF * (b - d)


def _turned(function: Callable[[Parts], Parts]) -> Callable[[Parts], Parts]:
    """-i f(iz), which for an odd f leads between the circular and the hyperbolic functions."""
    return lambda z: function(z[::-1])[::-1]


_RULES: dict[Primitive, Callable[..., Any]] = {
    rules.add: lambda z, w: (z[0] + w[0], z[1] + w[1]),
    rules.sub: lambda z, w: (z[0] - w[0], z[1] - w[1]),
    rules.neg: lambda z: (-z[0], -z[1]),
    rules.mul: _product,
    rules.div: _quotient,
    rules.fabs: lambda z: rules.sqrt(_square(z)),
    rules.eq: lambda z, w: scalars.logical_and(*map(scalars.equal, z, w)),
    rules.finite: lambda z: scalars.logical_and(*map(scalars.isfinite, z)),
    rules.power: lambda z, w: _exp(_product(w, _log(z))),
    rules.sqrt: _sqrt,
    rules.exp: _exp,
    rules.expm1: _expm1,
    rules.log: _log,
    rules.log1p: _log1p,
    rules.log2: _in_base(2.0),
    rules.log10: _in_base(10.0),
    rules.sinh: _sinh,
    rules.cosh: _cosh,
    rules.tanh: _tanh,
    rules.sin: _turned(_sinh),
    rules.cos: lambda z: _cosh((-z[1], z[0])),
    rules.tan: _turned(_tanh),
    rules.asin: _asin,
    rules.acos: _acos,
    rules.atan: _turned(_atanh),
    rules.asinh: _turned(_asin),
    rules.acosh: _acosh,
    rules.atanh: _atanh,
    frozen: lambda z: tuple(map(frozen, z)),
    float32: lambda z: tuple(map(float32, z)),
}
