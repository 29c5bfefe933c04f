"""Balls: the kind of number that encloses the exact result. What cannot be enclosed is NaN, which spreads."""

import math
import operator
from collections.abc import Callable
from typing import Any

from flint import acb, arb, arb_mat

from adtape._calculus import TABLE, Arithmetic, Primitive, rules

NAN, ZERO, ONE = arb.nan(), arb(0), arb(1)
EITHER = arb(0.5, 0.5)  # a truth value that is not known


class Ball(Arithmetic):
    """Truth values are balls too, so that nothing is ever computed from floats alone."""

    __slots__ = ("arb",)

    def __init__(self, enclosure: arb) -> None:
        self.arb = enclosure

    @staticmethod
    def exactly(number: float) -> "Ball":
        return Ball(arb(number))

    def apply(self, primitive: Primitive, arguments: tuple[Any, ...]) -> Any:
        if primitive is rules.select:
            return _select(unwrap(arguments[0]), *arguments[1:])
        if len(arguments) == 2 and type(arguments[0]) is Ball is type(arguments[1]):
            return Ball(ENCLOSURES[primitive.name](arguments[0].arb, arguments[1].arb))
        return Ball(ENCLOSURES[primitive.name](*map(unwrap, arguments)))

    # The commonest cases are written out, as most of a proof's time is spent on them.

    def __add__(self, other: Any) -> Any:
        return Ball(self.arb + other.arb) if type(other) is Ball else super().__add__(other)

    def __mul__(self, other: Any) -> Any:
        return Ball(self.arb * other.arb) if type(other) is Ball else super().__mul__(other)

    def __rmul__(self, other: Any) -> Any:
        """A doublet's vector part is a row of balls."""
        return other * self.arb if type(other) is arb_mat else super().__rmul__(other)


def unwrap(number: Any) -> arb:
    return number.arb if type(number) is Ball else arb(number)


def can_enclose(primitive: Primitive) -> bool:
    return primitive is rules.select or (primitive.name in ENCLOSURES and TABLE.get(primitive.name) is primitive)


def truth(ball: arb) -> bool | None:
    return False if ball.is_zero() else True if ball > 0 or ball < 0 else None


def _select(test: arb, a: Any, b: Any) -> Any:
    taken = truth(test)
    chosen = Ball(NAN) if taken is None else a if taken else b
    rows = [arm for arm in (a, b) if type(arm) is arb_mat]
    if rows and type(chosen) is not arb_mat:
        return rows[0] * unwrap(chosen)
    return Ball(arb(chosen)) if type(chosen) is float else chosen


def _decided(true: bool, false: bool) -> arb:
    return ONE if true else ZERO if false else EITHER


def _power(a: arb, b: arb) -> arb:
    """Arb refuses any power of a ball around zero, although a whole one is a product."""
    if b.is_integer() and 0 < b < 2**20 and a.is_finite() and a.contains(0):
        return arb(0, a.abs_upper() ** b)
    return a**b


def _cube_root(a: arb) -> arb:
    return -(-a).root(3) if a < 0 else a.root(3)


def _remainder(a: arb, b: arb) -> arb:
    quotient = a / b
    return a - b * (quotient.floor() if quotient >= 0 else quotient.ceil() if quotient <= 0 else NAN)


def _log_gamma(a: arb) -> arb:
    return a.lgamma() if a > 0 else abs(a.gamma()).log()


_METHODS = "sqrt exp expm1 log log1p sin cos tan asin acos atan sinh cosh tanh asinh acosh atanh erf erfc gamma floor"

ENCLOSURES: dict[str, Callable[..., arb]] = {
    **{name: getattr(arb, name) for name in _METHODS.split()},
    "add": operator.add,
    "sub": operator.sub,
    "mul": operator.mul,
    "div": operator.truediv,
    "neg": operator.neg,
    "fabs": abs,
    "lt": lambda a, b: _decided(a < b, a >= b),
    "le": lambda a, b: _decided(a <= b, a > b),
    "eq": lambda a, b: _decided(a == b, a < b or a > b),
    "finite": lambda a: _decided(a.is_finite(), abs(a) == arb(math.inf)),
    "pow": _power,
    "cbrt": _cube_root,
    "root": arb.sqrt,
    "squared_root": lambda a: a if a >= 0 else NAN,
    "log2": lambda a: a.log() / arb(2).log(),
    "log10": lambda a: a.log() / arb(10).log(),
    "atan2": arb.atan2,
    "fmod": _remainder,
    "frozen": lambda a: a,
    "repeated_value": lambda a, gap: a,
    "series_remainder": lambda order, a: ZERO if order >= 0 else NAN,
    "lgamma": _log_gamma,
    "polygamma": lambda n, a: acb(a).polygamma(acb(n)).real,
    "gammainc": lambda n, a: a.gamma_lower(n, regularized=1),
    "gammaincc": lambda n, a: a.gamma_upper(n, regularized=1),
    "erfcx": lambda a: (a * a).exp() * a.erfc(),
    "erfinv": lambda a: a.erfinv(),
    "ndtri": lambda a: arb(2).sqrt() * (2 * a - 1).erfinv(),
    "lambertw_real": lambda k, a, b: acb(a, b).lambertw(int(float(k))).real,
    "lambertw_imag": lambda k, a, b: acb(a, b).lambertw(int(float(k))).imag,
    "jv": lambda n, a: a.bessel_j(n),
    "yv": lambda n, a: a.bessel_y(n),
    "iv": lambda n, a: a.bessel_i(n),
    "kv": lambda n, a: a.bessel_k(n),
}
