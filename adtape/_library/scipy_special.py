"""SciPy's special functions on followed numbers. They are listed by name, so SciPy is not imported."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from .._calculus import Primitive, div, exp, frozen, log, log1p, rules
from .._calculus import special_rules as special
from .._recording import (
    ENTRYWISE,
    HALF,
    ONE,
    TWO,
    ZERO,
    Complex,
    Literal,
    as_array,
    entrywise,
    equal,
    handles,
    is_active,
    less,
    less_equal,
    pinned,
    refusal,
    scalars,
    unsupported,
    where,
)

_ROOT_HALF = Literal(math.sqrt(0.5))
_INFINITY, _NAN = Literal(math.inf), Literal(math.nan)
_LARGE = Literal(40.0)  # Beyond this, the asymptotic series here are exact to rounding.


def _of_order(family: Primitive) -> Callable[[Any, Any], Any]:
    def function(order: Any, a: Any) -> Any:
        if is_active(order):
            raise refusal(f"the derivative of {family.name} by its first argument is not known")
        return family(order, a)

    return function


def _of_whole_order(family: Primitive) -> Callable[[Any, Any], Any]:
    return lambda order, a: _of_order(family)(order if is_active(order) else scalars.trunc(order), a)


def _by_size(a: Any, usual: Callable[[Any], Any], large: Callable[[Any], Any]) -> Any:
    """Two forms of one smooth function. Neither is given an argument at which it would overflow."""
    is_large = less(_LARGE, frozen(a))
    return where(is_large, large(where(is_large, a, _LARGE)), usual(where(is_large, ONE, a)))


def _erfcx(a: Any) -> Any:
    """The terms of the primitive's derivative cancel for a large argument."""
    terms = [math.prod(0.5 - j for j in range(1, k + 1)) / math.sqrt(math.pi) for k in range(8)]
    return _by_size(a, special.erfcx, lambda a: div(scalars.series(scalars.power(div(ONE, a), 2), terms), a))


def _scaled_bessel(order: int) -> Callable[[Any], Any]:
    terms = [math.prod(((2 * j - 1) ** 2 - 4 * order**2) / (8 * j) for j in range(1, k + 1)) for k in range(15)]

    def large(size: Any) -> Any:
        return div(scalars.series(div(ONE, size), terms), rules.sqrt(Literal(math.tau) * size))

    def function(a: Any) -> Any:
        value = _by_size(abs(a), lambda size: special.iv(Literal(order), size) * exp(-size), large)
        return where(less(a, ZERO), -value, value) if order else value

    return function


def _expit(a: Any) -> Any:
    """Neither arm overflows, and each is the whole smooth function."""
    negative = less(a, ZERO)
    small = exp(where(negative, a, -a))
    return div(where(negative, small, ONE), ONE + small)


def _log_ndtr(a: Any) -> Any:
    z = a * _ROOT_HALF
    return where(less(a, ZERO), log(HALF * _erfcx(-z)) - z * z, log1p(-HALF * rules.erfc(z)))


def _times(logarithm: Primitive) -> Callable[[Any, Any], Any]:
    """a · log(b), which is zero where a is. Where the logarithm is finite the product keeps its slope by a."""

    def function(a: Any, b: Any) -> Any:
        factor = logarithm(b)
        vanishes = scalars.logical_and(equal(a, ZERO), scalars.logical_not(scalars.isfinite(factor)))
        vanishes = scalars.logical_and(vanishes, equal(b, b))
        # The root has the value 0 and an infinite slope by a, as the product has there.
        return where(vanishes, rules.sqrt(a), a * factor)

    return function


_xlogy = _times(log)


def _exprel(a: Any) -> Any:
    series = scalars.series(a, [1.0 / math.factorial(k) for k in range(1, 17)])
    return where(less(abs(frozen(a)), HALF), series, div(rules.expm1(a), a))


def _relative_entropy(a: Any, b: Any) -> Any:
    outside = scalars.logical_or(less(frozen(a), ZERO), less(frozen(b), ZERO))
    return where(outside, _INFINITY, where(equal(a, ZERO), _xlogy(a, a), a * log(div(a, b))))


def _huber(delta: Any, r: Any) -> Any:
    inside = where(less_equal(abs(r), delta), HALF * (r * r), delta * (abs(r) - HALF * delta))
    return where(less(frozen(delta), ZERO), _INFINITY, inside)


def _pseudo_huber(delta: Any, r: Any) -> Any:
    divisor = delta + scalars.hypot(delta, r)
    return where(less(frozen(delta), ZERO), _INFINITY, where(equal(divisor, ZERO), r, div(delta * (r * r), divisor)))


def _sine_and_cosine(degrees: Any) -> tuple[Any, Any]:
    """Whole quarter turns are taken out first, so that those are exact."""
    quarters = rules.floor(frozen(degrees) * Literal(1.0 / 90.0) + HALF)
    angle = scalars.radians(degrees - Literal(90.0) * quarters)
    sine, cosine = rules.sin(angle), rules.cos(angle)
    odd, back = (
        less_equal(Literal(k), quarters - Literal(2 * k) * rules.floor(quarters * Literal(0.5 / k))) for k in (1, 2)
    )
    sine, cosine = where(odd, cosine, sine), where(odd, -sine, cosine)
    return where(back, -sine, sine), where(back, -cosine, cosine)


def _rgamma(a: Any) -> Any:
    """By reflection on the left, where it passes smoothly through the poles of the gamma function."""
    left, turns = less(frozen(a), HALF), rules.floor(frozen(a) + HALF)
    gamma, sine = special.gamma(where(left, ONE - a, a)), rules.sin(Literal(math.pi) * (a - turns))
    sine = where(less(TWO * rules.floor(HALF * turns), turns), -sine, sine)
    return where(left, sine * gamma * Literal(1.0 / math.pi), div(ONE, gamma))


def _stirling_remainder(a: Any) -> Any:
    return div(scalars.series(scalars.power(div(ONE, a), 2), [1 / 12, -1 / 360, 1 / 1260, -1 / 1680]), a)


def _betaln(a: Any, b: Any) -> Any:
    """The logarithms of two large gamma functions cancel, so Stirling's series gives their difference."""
    ordered = less(frozen(a), frozen(b))
    low, high, total = where(ordered, a, b), where(ordered, b, a), a + b
    rise = (high - HALF) * log1p(div(low, high)) + low * (log(total) - ONE)
    rise = rise + (_stirling_remainder(total) - _stirling_remainder(high))
    large = scalars.logical_and(less(_LARGE, frozen(high)), less(_LARGE, frozen(total)))
    low = where(less(frozen(low), Literal(-1e6)), _NAN, low)  # They cancel there too, so it gives no number.
    return special.lgamma(low) - where(large, rise, special.lgamma(total) - special.lgamma(high))


def _beta(a: Any, b: Any) -> Any:
    size = exp(_betaln(a, b))
    for whole in (rules.floor(frozen(each)) for each in (a, b, a + b)):
        negative = scalars.logical_and(less(whole, ZERO), less(TWO * rules.floor(HALF * whole), whole))
        size = where(negative, -size, size)
    return size


ENTRYWISE.update(
    erf=rules.erf,
    erfc=rules.erfc,
    erfcx=_erfcx,
    erfinv=special.erfinv,
    erfcinv=lambda a: -_ROOT_HALF * special.ndtri(HALF * a),
    ndtr=lambda a: HALF * rules.erfc(-a * _ROOT_HALF),
    ndtri=special.ndtri,
    log_ndtr=_log_ndtr,
    expit=_expit,
    log_expit=lambda a: -scalars.logaddexp(ZERO, -a),
    logit=lambda a: log(div(a, ONE - a)),
    gamma=special.gamma,
    rgamma=_rgamma,
    gammaln=special.lgamma,
    loggamma=lambda a: where(less(frozen(a), ZERO), _NAN, special.lgamma(a)),
    psi=lambda a: special.polygamma(ZERO, a),
    beta=_beta,
    betaln=_betaln,
    gammainc=_of_order(special.gammainc),
    gammaincc=_of_order(special.gammaincc),
    xlogy=_xlogy,
    xlog1py=_times(log1p),
    entr=lambda a: where(less(a, ZERO), -_INFINITY, -_xlogy(a, a)),
    rel_entr=_relative_entropy,
    kl_div=lambda a, b: _relative_entropy(a, b) - a + b,
    huber=_huber,
    pseudo_huber=_pseudo_huber,
    exprel=_exprel,
    exp10=lambda a: rules.power(Literal(10.0), a),
    cosm1=lambda a: -TWO * scalars.power(rules.sin(HALF * a), 2),
    sindg=lambda a: _sine_and_cosine(a)[0],
    cosdg=lambda a: _sine_and_cosine(a)[1],
    tandg=lambda a: div(*_sine_and_cosine(a)),
    i0e=_scaled_bessel(0),
    i1e=_scaled_bessel(1),
    yn=_of_whole_order(special.yv),
    kn=_of_whole_order(special.kv),
)
for _family in (special.jv, special.yv, special.iv, special.kv):
    _letter = _family.name[0]
    ENTRYWISE[f"{_letter}v"] = _of_order(_family)
    ENTRYWISE[f"{_letter}0"] = lambda a, family=_family: family(ZERO, a)
    ENTRYWISE[f"{_letter}1"] = lambda a, family=_family: family(ONE, a)


@handles(np.i0)
def _i0(x: Any) -> Any:
    return entrywise(ENTRYWISE["i0"], x)


@handles("scipy.special.polygamma")
def _polygamma(n: Any, x: Any) -> Any:
    return entrywise(_of_order(special.polygamma), as_array(n, float), x)


@handles("scipy.special.softplus")
def _softplus(x: Any) -> Any:
    return np.logaddexp(0.0, as_array(x))


def _shift(a: Any, axis: Any) -> Any:
    """The largest entry. Every shift gives the same function, so it has no derivative, and a tie is no kink."""
    top = np.max(entrywise(frozen, a), axis=axis, keepdims=True)
    return np.where(np.isfinite(top), top, 0.0)


@handles("scipy.special.logsumexp")
def _logsumexp(a: Any, axis: Any = None, b: Any = None, keepdims: bool = False, return_sign: bool = False) -> Any:
    a = as_array(a, float)
    if b is None:
        top = _shift(a, axis)
        terms = np.exp(a - top)
    else:
        a, b = np.broadcast_arrays(a, as_array(b, float))
        dropped = entrywise(frozen, b) == 0.0
        top = _shift(np.where(dropped, -np.inf, a), axis)
        terms = np.exp(np.where(dropped & (entrywise(frozen, a - top) > 709.0), -np.inf, a - top)) * b
    total = np.sum(terms, axis=axis, keepdims=True)
    results = (np.log(abs(total)) + top, np.sign(total)) if return_sign else (np.log(total) + top,)
    results = tuple(result if keepdims else np.squeeze(result, axis)[()] for result in results)
    return results if return_sign else results[0]


@handles("scipy.special.lambertw")
def _lambertw(z: Any, k: Any = 0, tol: float = 1e-8) -> Any:
    if tol > 1e-8:
        raise unsupported("lambertw", "tol")

    def branch(number: Complex, order: Any) -> Complex:
        return Complex(*(part(float(order), *number.parts) for part in special.lambert))

    return entrywise(branch, as_array(z, complex), pinned(k))


@handles("scipy.special.log_softmax")
def _log_softmax(x: Any, axis: Any = None) -> Any:
    shifted = as_array(x) - _shift(as_array(x, float), axis)
    return shifted - np.log(np.sum(np.exp(shifted), axis=axis, keepdims=True))


@handles("scipy.special.softmax")
def _softmax(x: Any, axis: Any = None) -> Any:
    weights = np.exp(as_array(x) - _shift(as_array(x, float), axis))
    return weights / np.sum(weights, axis=axis, keepdims=True)
