"""More rows of the table of derivative rules: the remainder, and the special functions.

SciPy is imported only when one of its functions is first evaluated.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from .primitive import TABLE, Partial, Primitive, define
from .rules import POSITIVE, UNIT, _ieee, cos, div, exp, floor, log, pi_like, sin, sqrt


def _scipy(name: str) -> Callable[..., float]:
    def evaluate(*arguments: float) -> float:
        from scipy import special

        with np.errstate(all="ignore"):
            return float(getattr(special, name)(*arguments))

    return evaluate


def _bessel(name: str, below: float, above: float) -> Primitive:
    """A Bessel function of order n, whose derivative is a combination of the orders n - 1 and n + 1."""

    def slope(r: Any, n: Any, a: Any) -> Any:
        return below * TABLE[name](n - 1.0, a) + above * TABLE[name](n + 1.0, a)

    return define(name, _scipy(name), None, slope, domain=POSITIVE)


fmod = define(
    "fmod",
    _ieee(math.fmod, np.fmod),
    lambda r, a, b: 1.0,
    lambda r, a, b: -floor(div(a - r, b) + 0.5),
    domain=POSITIVE,
    symbol="fmod",
)

# In the families, the first argument is an order. It is never differentiated by, and the recorder sees to that.
polygamma: Primitive = define(
    "polygamma", _scipy("polygamma"), None, lambda r, n, a: polygamma(n + 1.0, a), domain=POSITIVE
)
jv = _bessel("jv", 0.5, -0.5)
yv = _bessel("yv", 0.5, -0.5)
iv = _bessel("iv", 0.5, 0.5)
kv = _bessel("kv", -0.5, -0.5)
gamma = define("gamma", _scipy("gamma"), lambda r, a: r * polygamma(0.0, a), domain=POSITIVE)
lgamma = define("lgamma", _scipy("gammaln"), lambda r, a: polygamma(0.0, a), domain=POSITIVE)


def _gamma_density(n: Any, a: Any) -> Any:
    return exp((n - 1.0) * log(a) - a - lgamma(n))


gammainc = define("gammainc", _scipy("gammainc"), None, lambda r, n, a: _gamma_density(n, a), domain=POSITIVE)
gammaincc = define("gammaincc", _scipy("gammaincc"), None, lambda r, n, a: -_gamma_density(n, a), domain=POSITIVE)
erfcx = define("erfcx", _scipy("erfcx"), lambda r, a: 2.0 * (a * r) - div(2.0, sqrt(pi_like(a))))
erfinv = define("erfinv", _scipy("erfinv"), lambda r, a: 0.5 * sqrt(pi_like(a)) * exp(r * r), domain=UNIT)
ndtri = define("ndtri", _scipy("ndtri"), lambda r, a: sqrt(2.0 * pi_like(a)) * exp(0.5 * (r * r)), domain=(0.1, 0.9))


def _lambert_slope(k: Any, a: Any, b: Any) -> tuple[Any, Any]:
    """The parts of exp(-W) / (1 + W)."""
    real, imag = lambert[0](k, a, b), lambert[1](k, a, b)
    cosine, sine, shifted = cos(imag), sin(imag), 1.0 + real
    scale = div(exp(-real), shifted * shifted + imag * imag)
    return scale * (cosine * shifted - sine * imag), -(scale * (sine * shifted + cosine * imag))


def _lambert(part: str, by_real: Partial, by_imag: Partial) -> Primitive:
    def evaluate(k: float, a: float, b: float) -> float:
        from scipy import special

        return float(getattr(special.lambertw(complex(a, b), int(k)), part)) if abs(k) < 2.0**31 else math.nan

    return define(f"lambertw_{part}", evaluate, None, by_real, by_imag, domain=POSITIVE)


# The parts of branch k of Lambert's W at a + ib. Their partials follow from Cauchy and Riemann's equations.
lambert: tuple[Primitive, Primitive] = (
    _lambert("real", lambda r, *at: _lambert_slope(*at)[0], lambda r, *at: -_lambert_slope(*at)[1]),
    _lambert("imag", lambda r, *at: _lambert_slope(*at)[1], lambda r, *at: _lambert_slope(*at)[0]),
)
