"""The table of derivative rules. In each partial, `r` is the result and `a`, `b` are the arguments."""

import math
import operator
from collections.abc import Callable
from typing import Any

import numpy as np

from .primitive import Partial, Primitive, define

POSITIVE = (0.2, 3.0)
UNIT = (-0.9, 0.9)


def _ieee(strict: Callable[..., float], lenient: Callable[..., Any]) -> Callable[..., float]:
    """`strict`, but with NumPy's NaN or infinity where Python raises."""

    def evaluate(*arguments: float) -> float:
        try:
            return strict(*arguments)
        except (ValueError, OverflowError, ZeroDivisionError):
            with np.errstate(all="ignore"):
                return float(lenient(*arguments))

    return evaluate


def _libm(name: str, *partials: Partial, domain: tuple[float, float] = (-2.0, 2.0)) -> Primitive:
    strict = getattr(math, name)
    return define(name, _ieee(strict, getattr(np, name, strict)), *partials, domain=domain, symbol=name)


add = define("add", operator.add, lambda r, a, b: 1.0, lambda r, a, b: 1.0)
sub = define("sub", operator.sub, lambda r, a, b: 1.0, lambda r, a, b: -1.0)
mul = define("mul", operator.mul, lambda r, a, b: b, lambda r, a, b: a)
neg = define("neg", operator.neg, lambda r, a: -1.0)
div: Primitive = define(
    "div",
    _ieee(operator.truediv, np.divide),
    lambda r, a, b: div(1.0, b),
    lambda r, a, b: -(r * div(1.0, b)),
    domain=POSITIVE,
)

# Truth values are the numbers 0 and 1.
lt = define("lt", lambda a, b: 1.0 if a < b else 0.0, None, None)
le = define("le", lambda a, b: 1.0 if a <= b else 0.0, None, None)
eq = define("eq", lambda a, b: 1.0 if a == b else 0.0, None, None)
finite = define("finite", lambda a: 1.0 if math.isfinite(a) else 0.0, None)
floor = define("floor", _ieee(lambda a: float(math.floor(a)), np.floor), None)
select: Primitive = define(
    "select",
    lambda test, a, b: a if test else b,
    None,
    lambda r, test, a, b: select(test, 1.0, 0.0),
    lambda r, test, a, b: select(test, 0.0, 1.0),
)
fabs = define("fabs", math.fabs, lambda r, a: select(lt(a, 0.0), -1.0, 1.0))

sqrt = _libm("sqrt", lambda r, a: div(0.5, r), domain=POSITIVE)
cbrt = _libm("cbrt", lambda r, a: div(1.0, 3.0 * (r * r)), domain=POSITIVE)
exp = _libm("exp", lambda r, a: r)
expm1 = _libm("expm1", lambda r, a: exp(a))
log = _libm("log", lambda r, a: div(1.0, a), domain=POSITIVE)
log1p = _libm("log1p", lambda r, a: div(1.0, 1.0 + a), domain=UNIT)
log2 = _libm("log2", lambda r, a: div(1.0, a * log_of(2.0, a)), domain=POSITIVE)
log10 = _libm("log10", lambda r, a: div(1.0, a * log_of(10.0, a)), domain=POSITIVE)
sin: Primitive = _libm("sin", lambda r, a: cos(a))
cos: Primitive = _libm("cos", lambda r, a: -sin(a))
tan = _libm("tan", lambda r, a: 1.0 + r * r, domain=UNIT)
asin = _libm("asin", lambda r, a: div(1.0, sqrt((1.0 - a) * (1.0 + a))), domain=UNIT)
acos = _libm("acos", lambda r, a: div(-1.0, sqrt((1.0 - a) * (1.0 + a))), domain=UNIT)
atan = _libm("atan", lambda r, a: div(1.0, 1.0 + a * a))
atan2 = _libm("atan2", lambda r, a, b: div(b, a * a + b * b), lambda r, a, b: -div(a, a * a + b * b), domain=POSITIVE)
sinh: Primitive = _libm("sinh", lambda r, a: cosh(a))
cosh: Primitive = _libm("cosh", lambda r, a: sinh(a))
tanh = _libm("tanh", lambda r, a: (1.0 - r) * (1.0 + r))
asinh = _libm("asinh", lambda r, a: div(1.0, sqrt(1.0 + a * a)))
acosh = _libm("acosh", lambda r, a: div(1.0, sqrt((a - 1.0) * (a + 1.0))), domain=(1.2, 3.0))
atanh = _libm("atanh", lambda r, a: div(1.0, (1.0 - a) * (1.0 + a)), domain=UNIT)
erf = _libm("erf", lambda r, a: div(2.0, sqrt(pi_like(a))) * exp(-(a * a)))
erfc = _libm("erfc", lambda r, a: div(-2.0, sqrt(pi_like(a))) * exp(-(a * a)))
power: Primitive = _libm(
    "pow",
    # At a = b = 0 the plain formula is 0 · inf, and the limit is 0.
    lambda r, a, b: b * power(a, select(eq(a, 0.0) * eq(b, 0.0), 1.0, b - 1.0)),
    # A positive power of zero stays zero, where the plain formula is 0 · inf again.
    lambda r, a, b: r * log(select(eq(a, 0.0) * lt(0.0, b), 1.0, a)),
    domain=POSITIVE,
)


def _lifted(number: float, like: Any) -> Any:
    """`number` in the arithmetic of `like`, where that is more exact than floats: a proof must not round log 2 or π."""
    while getattr(like, "rank", 0) > 1:
        like = like.value
    return like.exactly(number) if hasattr(like, "exactly") else number


def log_of(base: float, like: Any) -> Any:
    return log(_lifted(base, like))


def pi_like(like: Any) -> Any:
    return 4.0 * atan(_lifted(1.0, like))
