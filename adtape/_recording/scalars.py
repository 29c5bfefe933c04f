"""Scalar operations composed of primitives, with NumPy's meaning. They take followed and plain numbers alike."""

import math
from typing import Any

import numpy as np

from .._calculus import fmod, frozen, rules
from .errors import state, user_line

# A number's kind is a set of bits. It says what type the number has when the model runs on plain values.
NUMPY = 1  # a NumPy scalar, which gives NaN or infinity where Python's own numbers raise
COUNTS = 2  # not a truth value
FRACTIONAL = 4  # not an integer
ACTIVE = 8  # depends on the inputs, and not just on the passive ones
COMPLEX = 16  # a pair of reals
REAL = COUNTS | FRACTIONAL

SMALL_EXPONENT = 16
PLAIN_COMPLEX = (complex, np.complexfloating)


class Literal(float):
    """A fixed number in a composition: part of a program's structure, unlike the model's constants."""

    __slots__ = ()


ZERO, HALF, ONE, TWO, MINUS_ONE = Literal(0.0), Literal(0.5), Literal(1.0), Literal(2.0), Literal(-1.0)
LOG_2 = Literal(math.log(2.0))


class Followed:
    """A number whose derivative is followed: a tape value or a doublet."""

    __slots__ = ()
    kind: int
    value: Any

    def cast(self, kind: int) -> Any:
        """The same number, standing for another type."""
        return self

    def decide(self) -> bool:
        """The outcome of this truth value, which a tape notes as a guard."""
        return bool(self.value)

    def pin(self) -> Any:
        """The plain number. What follows holds only while it keeps this value."""
        return plain_number(self.value, self.kind)


def kind_of(number: Any) -> int:
    if isinstance(number, Followed):
        return number.kind
    if type(number) is float:
        return REAL
    if type(number) is Literal:
        return 0
    numpy = NUMPY if isinstance(number, np.generic) else 0
    if isinstance(number, bool | np.bool_):
        return numpy
    if isinstance(number, (int, np.integer)):
        return numpy | COUNTS
    return numpy | (REAL | COMPLEX if isinstance(number, PLAIN_COMPLEX) else REAL)


def plain_number(value: float, kind: int) -> Any:
    if kind & COMPLEX:
        return np.complex128(value) if kind & NUMPY else complex(value)
    if kind & FRACTIONAL or not math.isfinite(value):
        return np.float64(value) if kind & NUMPY else float(value)
    if kind & COUNTS:
        return np.int64(value) if kind & NUMPY else int(value)
    return np.bool_(value) if kind & NUMPY else bool(value)


def peek(number: Any) -> Any:
    """The plain number, with no guard and no derivative."""
    return plain_number(number.value, number.kind) if isinstance(number, Followed) else number


def shown(number: Any) -> Any:
    """The plain number, for text. An integer may end in a name or a key, so it is pinned."""
    if not isinstance(number, Followed):
        return number
    if not (number.kind & ACTIVE and number.kind & FRACTIONAL):
        return number.pin()
    if state.trace is not None:
        state.trace.suspect = user_line()  # its derivative is lost if the text is read back
        state.trace.formatted = True
    return peek(number)


def retyped(number: Any, kind: int) -> Any:
    if isinstance(number, Followed):
        return number.cast(kind | number.kind & ACTIVE)
    return plain_number(number, kind)


def widened(number: Any, bits: int) -> Any:
    return retyped(number, kind_of(number) | bits)


def _truth_value(outcome: Any) -> Any:
    return retyped(outcome, kind_of(outcome) & NUMPY) if isinstance(outcome, Followed) else np.bool_(outcome)


def less(a: Any, b: Any) -> Any:
    return _truth_value(rules.lt(a, b))


def less_equal(a: Any, b: Any) -> Any:
    return _truth_value(rules.le(a, b))


def equal(a: Any, b: Any) -> Any:
    return _truth_value(rules.eq(a, b))


def not_equal(a: Any, b: Any) -> Any:
    return logical_not(equal(a, b))


def isfinite(a: Any) -> Any:
    return _truth_value(rules.finite(a))


def isnan(a: Any) -> Any:
    return not_equal(a, a)


def isinf(a: Any) -> Any:
    return equal(rules.fabs(a), Literal(math.inf))


def truth(a: Any) -> Any:
    return not_equal(a, ZERO) if kind_of(a) & COUNTS else a


def where(test: Any, a: Any, b: Any) -> Any:
    if not isinstance(test, Followed):
        return a if test else b
    return rules.select(truth(test), a, b)


def logical_not(a: Any) -> Any:
    return equal(a, ZERO)


def logical_and(a: Any, b: Any) -> Any:
    return _truth_value(where(a, truth(b), ZERO))


def logical_or(a: Any, b: Any) -> Any:
    return _truth_value(where(a, ONE, truth(b)))


def logical_xor(a: Any, b: Any) -> Any:
    return not_equal(truth(a), truth(b))


def maximum(a: Any, b: Any) -> Any:
    """The first wins a tie, and NaN wins always."""
    if not isinstance(b, Followed):
        return where(less(a, b), b, a) if b == b else b
    return where(less(a, b), b, where(equal(b, b), a, b))


def minimum(a: Any, b: Any) -> Any:
    if not isinstance(b, Followed):
        return where(less(b, a), b, a) if b == b else b
    return where(less(b, a), b, where(equal(b, b), a, b))


def sign(a: Any) -> Any:
    return where(less(ZERO, a), ONE, where(less(a, ZERO), MINUS_ONE, where(equal(a, a), ZERO, a)))


def signbit(a: Any) -> Any:
    # The reciprocal tells -0 from +0.
    return logical_or(less(a, ZERO), less(rules.div(ONE, a), ZERO))


def copysign(a: Any, b: Any) -> Any:
    size = rules.fabs(a)
    return where(signbit(b), -size, size)


def ceil(a: Any) -> Any:
    return -rules.floor(-a)


def trunc(a: Any) -> Any:
    return where(less(a, ZERO), ceil(a), rules.floor(a))


def rint(a: Any) -> Any:
    """The nearest integer, and the even one at a tie."""
    below = rules.floor(a)
    odd = less(TWO * rules.floor(HALF * below), below)
    excess = a - below
    return where(where(odd, less_equal(HALF, excess), less(HALF, excess)), below + ONE, below)


def round_decimal(a: Any, digits: int) -> Any:
    """Python's `round`, for 1 to 22 digits. Unlike NumPy's, it judges a tie by the exact product."""
    scale = 10.0**digits
    product = a * Literal(scale)
    (high, low), (scale_high, scale_low) = _halves(a), map(Literal, _halves(scale))
    lost = ((high * scale_high - product) + high * scale_low + low * scale_high) + low * scale_low
    below = rules.floor(product)
    at_a_tie = where(less(ZERO, lost), below + ONE, where(less(lost, ZERO), below, rint(product)))
    whole = where(equal(product - below, HALF), at_a_tie, rint(product))
    return where(less(rules.fabs(product), Literal(2.0**53)), rules.div(whole, Literal(scale)), a)


def _halves(a: Any) -> tuple[Any, Any]:
    """Dekker's split, into parts whose products are exact."""
    spread = a * Literal(2.0**27 + 1.0)
    high = spread - (spread - a)
    return high, a - high


def nearest_remainder(a: Any, b: Any) -> Any:
    """`math.remainder`, which is exact. Its quotient is the nearest integer, and the even one at a tie."""
    size = rules.fabs(b)
    rest = fmod(a, b)
    excess = rules.fabs(rest) - (size - rules.fabs(rest))
    odd = less_equal(size, rules.fabs(fmod(a, TWO * b)))
    return where(where(odd, less_equal(ZERO, excess), less(ZERO, excess)), rest - copysign(size, a), rest)


def remainder(a: Any, b: Any) -> Any:
    """Python's `%`, which takes the sign of the divisor."""
    rest = fmod(a, b)
    opposed = where(rules.lt(b, ZERO), less(ZERO, rest), less(rest, ZERO))
    return retyped(where(opposed, rest + b, rest), kind_of(a) | kind_of(b) | COUNTS)


def floor_divide(a: Any, b: Any) -> Any:
    whole = rules.floor(rules.div(a - remainder(a, b), b) + HALF)
    return retyped(whole, (kind_of(a) | kind_of(b) | COUNTS) & ~ACTIVE)


def power(a: Any, b: Any) -> Any:
    if isinstance(b, Followed):
        result = rules.power(a, b)
        integers = not (kind_of(a) | b.kind) & FRACTIONAL and b.value >= 0
        return retyped(result, kind_of(result) & ~FRACTIONAL) if integers else result
    if b == 0.5:
        return rules.sqrt(a)
    if not (abs(b) <= SMALL_EXPONENT and b == int(b)):
        return rules.power(a, b)
    if b == 0:
        return plain_number(1.0, kind_of(a) | kind_of(b) | COUNTS)
    product = _repeated(widened(a, kind_of(b) | COUNTS), abs(int(b)))
    return product if b > 0 else rules.div(ONE, product)


def _repeated(a: Any, count: int) -> Any:
    if count == 1:
        return a
    half = _repeated(a, count // 2)
    return half * half * a if count % 2 else half * half


def hypot(*sides: Any) -> Any:
    squares = [side * side for side in sides]
    return rules.sqrt(sum(squares[1:], squares[0]))


def logaddexp(a: Any, b: Any) -> Any:
    """Each arm is the whole smooth function, so derivatives are right at a tie too."""
    ordered = less(a, b)
    high, low = where(ordered, b, a), where(ordered, a, b)
    return high + rules.log1p(rules.exp(low - high))


def exp2(a: Any) -> Any:
    return rules.power(TWO, a)


def heaviside(a: Any, at_zero: Any) -> Any:
    return widened(where(equal(a, ZERO), at_zero, where(less(a, ZERO), ZERO, sign(a))), REAL)


def radians(a: Any) -> Any:
    return widened(a, REAL) * Literal(math.pi / 180.0)


def degrees(a: Any) -> Any:
    return widened(a, REAL) * Literal(180.0 / math.pi)


def series(a: Any, coefficients: list[float]) -> Any:
    """The polynomial with these coefficients, the constant first."""
    total: Any = Literal(coefficients[-1])
    for coefficient in coefficients[-2::-1]:
        total = total * a + Literal(coefficient)
    return total


def sinc(a: Any) -> Any:
    """Near zero the quotient's derivatives cancel, so a series stands in for it."""
    angle = Literal(math.pi) * a
    square = angle * angle
    near = series(square, [(-1.0) ** k / math.factorial(2 * k + 1) for k in range(9)])
    return where(less(frozen(square), Literal(0.25)), near, rules.div(rules.sin(angle), angle))
