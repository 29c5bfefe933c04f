"""SciPy's special functions on followed numbers. They are listed by name, so SciPy is not imported."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from .._calculus import Primitive, div, exp, log, log1p, rules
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
_INFINITY = Literal(math.inf)


def _of_order(family: Primitive) -> Callable[[Any, Any], Any]:
    def function(order: Any, a: Any) -> Any:
        if is_active(order):
            raise refusal(f"the derivative of {family.name} by its first argument is not known")
        return family(order, a)

    return function


def _expit(a: Any) -> Any:
    """Neither arm overflows, and each is the whole smooth function."""
    negative = less(a, ZERO)
    small = exp(where(negative, a, -a))
    return div(where(negative, small, ONE), ONE + small)


def _log_ndtr(a: Any) -> Any:
    z = a * _ROOT_HALF
    return where(less(a, ZERO), log(HALF * special.erfcx(-z)) - z * z, log1p(-HALF * rules.erfc(z)))


def _times(logarithm: Primitive) -> Callable[[Any, Any], Any]:
    """a · log(b), which is zero where a is. Where the logarithm is finite the product keeps its slope by a."""

    def function(a: Any, b: Any) -> Any:
        factor = logarithm(b)
        vanishes = scalars.logical_and(equal(a, ZERO), scalars.logical_not(scalars.isfinite(factor)))
        # The root has the value 0 and an infinite slope by a, as the product has there.
        return where(vanishes, rules.sqrt(a), a * factor)

    return function


_xlogy = _times(log)


def _exprel(a: Any) -> Any:
    series: Any = ONE
    for k in range(16, 1, -1):
        series = ONE + a * series * Literal(1.0 / k)
    return where(less(abs(a), HALF), series, div(rules.expm1(a), a))


def _huber(delta: Any, r: Any) -> Any:
    return where(less_equal(abs(r), delta), HALF * (r * r), delta * (abs(r) - HALF * delta))


def _betaln(a: Any, b: Any) -> Any:
    return special.lgamma(a) + special.lgamma(b) - special.lgamma(a + b)


def _beta(a: Any, b: Any) -> Any:
    positive = scalars.logical_and(less(ZERO, a), less(ZERO, b))
    return where(positive, exp(_betaln(a, b)), div(special.gamma(a) * special.gamma(b), special.gamma(a + b)))


ENTRYWISE.update(
    erf=rules.erf,
    erfc=rules.erfc,
    erfcx=special.erfcx,
    erfinv=special.erfinv,
    erfcinv=lambda a: -_ROOT_HALF * special.ndtri(HALF * a),
    ndtr=lambda a: HALF * rules.erfc(-a * _ROOT_HALF),
    ndtri=special.ndtri,
    log_ndtr=_log_ndtr,
    expit=_expit,
    log_expit=lambda a: -scalars.logaddexp(ZERO, -a),
    logit=lambda a: log(div(a, ONE - a)),
    gamma=special.gamma,
    rgamma=lambda a: div(ONE, special.gamma(a)),
    gammaln=special.lgamma,
    loggamma=special.lgamma,
    psi=lambda a: special.polygamma(ZERO, a),
    beta=_beta,
    betaln=_betaln,
    gammainc=_of_order(special.gammainc),
    gammaincc=lambda order, a: ONE - _of_order(special.gammainc)(order, a),
    xlogy=_xlogy,
    xlog1py=_times(log1p),
    entr=lambda a: where(less(a, ZERO), -_INFINITY, -_xlogy(a, a)),
    rel_entr=lambda a, b: _xlogy(a, div(a, b)),
    kl_div=lambda a, b: _xlogy(a, div(a, b)) - a + b,
    huber=_huber,
    pseudo_huber=lambda delta, r: div(r * r, ONE + rules.sqrt(ONE + scalars.power(div(r, delta), 2))),
    exprel=_exprel,
    exp10=lambda a: rules.power(Literal(10.0), a),
    cosm1=lambda a: -TWO * scalars.power(rules.sin(HALF * a), 2),
    sindg=lambda a: rules.sin(scalars.radians(a)),
    cosdg=lambda a: rules.cos(scalars.radians(a)),
    tandg=lambda a: rules.tan(scalars.radians(a)),
    i0e=lambda a: special.iv(ZERO, a) * exp(-abs(a)),
    i1e=lambda a: special.iv(ONE, a) * exp(-abs(a)),
)
for _family in (special.jv, special.yv, special.iv, special.kv):
    _letter = _family.name[0]
    ENTRYWISE[f"{_letter}v"] = ENTRYWISE[f"{_letter}n"] = _of_order(_family)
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


@handles("scipy.special.logsumexp")
def _logsumexp(a: Any, axis: Any = None, b: Any = None, keepdims: bool = False, return_sign: bool = False) -> Any:
    a = as_array(a, float)
    top = np.max(a, axis=axis, keepdims=True)
    terms = np.exp(a - top) if b is None else np.exp(a - top) * as_array(b)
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
    return as_array(x) - _logsumexp(x, axis, keepdims=True)


@handles("scipy.special.softmax")
def _softmax(x: Any, axis: Any = None) -> Any:
    weights = np.exp(as_array(x) - np.max(as_array(x), axis=axis, keepdims=True))
    return weights / np.sum(weights, axis=axis, keepdims=True)
