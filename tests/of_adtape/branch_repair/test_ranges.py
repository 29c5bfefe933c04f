"""Derivatives that are in range are right, although the numbers on the way to them are not."""

import math

import numpy as np
import pytest

import adtape

TINY = math.exp(-400)

CASES = {
    "softplus": (lambda v: np.log(1 + np.exp(v)), 400.0, 1, TINY),
    "softplus by log1p": (lambda v: math.log1p(math.exp(v)), 400.0, 1, TINY),
    "sigmoid": (lambda v: 1 / (1 + np.exp(v)), 400.0, -TINY, TINY),
    "sigmoid that overflows": (lambda v: v + 1 / (1 + np.exp(v)), 800.0, 1, 0),
    "sigmoid as a ratio": (lambda v: np.exp(v) / (np.exp(v) + 1), 400.0, 0, 0),
    "swish": (lambda v: v * v / (1 + np.exp(-v)) + v, -900.0, 1, 0),
    "power of a sigmoid": (lambda v: (1 + np.exp(v)) ** -0.5, 800.0, -TINY / 2, TINY / 4),
    "tanh": (lambda v: 1 - 2 / (np.expm1(2 * v) + 2), 200.0, 4 * TINY, -8 * TINY),
    "sech": (lambda v: 1 / np.cosh(v) ** 2, -200.0, 8 * TINY, 16 * TINY),
    "log cosh": (lambda v: np.log(np.cosh(v)), 600.0, 1, 0),
    "log sinh": (lambda v: np.log10(-np.sinh(v)), -600.0, -1 / math.log(10), 0),
    "soft minimum": (lambda v: np.log(np.exp(-v) + np.exp(v - 1000)), 500.0, 0, 1),
    "base ten": (lambda v: np.log2(1 + 10.0**v), 200.0, math.log2(10), 1e-200 * math.log(10) * math.log2(10)),
    "Hill": (lambda v: 1 / (1 + v**200), 10.0, -200e-201, 200 * 201e-202),
    "Hill that overflows": (lambda v: v / (1 + v**400.5) + v, 10.0, 1, 0),
    "Gompertz": (lambda v: v + np.exp(-np.exp(v)), 800.0, 1, 0),
    "arctangent": (lambda v: v + np.arctan(np.exp(v)), 800.0, 1, 0),
    "arcsinh": (lambda v: np.arcsinh(-np.exp(v)), 400.0, -1, 0),
    "root": (lambda v: 1 / np.sqrt(1 + np.exp(v)), 800.0, -TINY / 2, TINY / 4),
    "large product": (lambda v: np.log(1e200 * v), 2.0, 1 / 2, -1 / 4),
    "small product": (lambda v: np.log(1e-200 * v * v), 2.0, 1, -1 / 2),
    "ratio of large numbers": (lambda v: 1e200 / (1e200 * v), 2.0, -1 / 4, 1 / 4),
    "powers of zero": (
        lambda b: np.sum(np.array([0.0, 2.0]) ** b),
        1.5,
        2**1.5 * math.log(2),
        2**1.5 * math.log(2) ** 2,
    ),
    "low power of zero": (lambda b: b + math.pow(0, b), 0.3, 1, 0),
    "power of a clamp": (lambda v: v + max(-v, 0) ** v, 0.7, 1, 0),
    "zero base that varies": (lambda v: (v - 3) ** v, 3.0, 0, 0),
}


@pytest.mark.parametrize("name", CASES)
def test_slope_and_curvature(name):
    f, v, slope, curvature = CASES[name]
    found = [adtape.grad(f)(v), adtape.jacobian(f)(v), adtape.hessian(f)(v)]
    for number, expected in zip(found, (slope, slope, curvature), strict=True):
        assert number == pytest.approx(expected, rel=1e-11, abs=0 if expected else 1e-12)


def test_a_saturated_switch_leaves_its_neighbours_exact():
    x = np.array([0.0, 900.0, -900.0, 1.0])
    s = np.array([0.5, 0, 1, 1 / (1 + math.e)])
    hessian = adtape.hessian(lambda x: np.sum(1 / (1 + np.exp(x))))(x)
    np.testing.assert_allclose(hessian, np.diag(s * (1 - s) * (1 - 2 * s)), atol=1e-15)


@pytest.mark.parametrize("f", [lambda v: np.log(1 + np.exp(800 + v)), lambda v: 0.0**v, lambda v: 1 / np.expm1(v)])
def test_what_has_no_derivative_is_still_refused(f):
    with pytest.raises(adtape.TapeError, match=r"test_ranges.py, line \d+"):
        adtape.grad(f)(0.0)
