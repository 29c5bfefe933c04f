"""Smooth functions of one number, each in a plain form and in one with a special case, a loop or ties at zero."""

import math

import numpy as np


def series(*coefficients):
    """The plain form near zero. Its neglected terms do not reach the second derivative within 1e-4 of there."""
    return lambda v: sum(c * v**k for k, c in enumerate(coefficients))


def newton(a, tolerance=1e-8):
    m = 0.0
    while abs(m + math.expm1(m) - a) > tolerance:
        m -= (m + math.expm1(m) - a) / (1 + math.exp(m))
    return m


def heron(v):
    r = 1.0
    for _ in range(50):
        if np.isclose(r * r, 1 + v, rtol=1e-9, atol=0):
            break
        r = (r + (1 + v) / r) / 2
    return r


def babylon(v):
    """It tests the step, so it always takes one."""
    r = 2.0
    while True:
        before, r = r, (r + (4 + v) / r) / 2
        if abs(r - before) <= 1e-10 * abs(r):
            return r


def weighted(v):
    m = 0.0
    while ((np.sinh(m) - v) / 1e-9) ** 2 > 1:
        m = m - (np.sinh(m) - v) / np.cosh(m)
    return m


def secant(v):
    before, m = 0.1, 0.0
    while abs(error := m + math.expm1(m) - v) > 1e-12:
        before, m = m, m - error * (m - before) / (error - before - math.expm1(before) + v)
    return m


def selected_newton(v):
    m = 0.0
    for _ in range(6):
        error = np.sinh(m) - v
        m = np.where(abs(error) < 1e-10, m, m - error / np.cosh(m))[()]
    return m


def fixed_point(v):
    m, change = 0.0, v
    while change**2 > 1e-26:
        following = v + 0.3 * m - 0.1 * m * m
        m, change = following, following - m
    return m


def exponential(v):
    total, term, k = 0.0, 1.0, 0
    while abs(term) > 1e-14:
        k += 1
        total, term = total + term, term * v / k
    return total


def product(v):
    total = 1.0
    for factor in (2 + v, v, 0.5 * v, 3 - v):
        total = total * factor
        if not total:
            break
    return total


def cosine(v):
    c = np.cos(v)
    return 1.0 if c > 1 - 1e-12 else c


def ranked(v):
    values = np.array([v, -2 * v, 3 * v + v * v])
    return np.max(values) + np.median(values) + np.min(values)


def table(v):
    heights, place = np.arange(9.0) * 2, 4 + v
    below, above = math.floor(place), math.ceil(place)
    return heights[below] + (heights[above] - heights[below]) * (place - below)


def softplus(v):
    return np.log(1 + np.exp(v))


def identity(v):
    return v


SINC = series(1, 0, -1 / 6, 0, 1 / 120)
EXPREL = series(1, 1 / 2, 1 / 6, 1 / 24, 1 / 120)
ROOT = series(0, 1 / 2, -1 / 16, 1 / 192, 1 / 3072)  # of m + expm1(m) = v

SHORTCUTS = {
    "sinc by if": (lambda v: 1.0 if abs(v) < 1e-8 else math.sin(v) / v, SINC),
    "sinc by where": (lambda v: np.where(np.abs(v) > 1e-6, np.sin(v) / v, 1.0)[()], SINC),
    "sinc by a floor": (lambda v: np.sin(np.maximum(abs(v), 1e-7)) / np.maximum(abs(v), 1e-7), SINC),
    "sinc by a stand-in": (lambda v: np.sin(w := np.where(v == 0, 1e-20, v)) / w, SINC),
    "exprel on equality": (lambda v: (np.exp(v) - 1) / v if v != 0 else 1.0, EXPREL),
    "exprel between limits": (lambda v: 1.0 if -1e-9 < v < 1e-9 else math.expm1(v) / v, EXPREL),
    "versine": (lambda v: 0.5 if v * v < 1e-12 else (1 - np.cos(v)) / v**2, series(1 / 2, 0, -1 / 24, 0, 1 / 720)),
    "first order only": (lambda v: 1 + v if abs(v) < 1e-4 else np.exp(v), np.exp),
    "skipped term": (lambda v: np.cos(v) + (0.0 if np.allclose(v, 0) else np.sin(v)), lambda v: np.cos(v) + np.sin(v)),
    "one inside another": (lambda v: 1.0 if v == 0 else np.where(abs(v) < 1e-5, 1.0, np.sin(v) / v)[()], SINC),
    "wide tolerance": (lambda v: 1.0 if abs(v) < 1e-3 else np.sin(v) / v, SINC),
    "product": (product, lambda v: (2 + v) * v * 0.5 * v * (3 - v)),
    "cosine near one": (cosine, np.cos),
    "three ways": (lambda v: np.sin(v) if v > 0 else -np.sin(-v) if v < 0 else 0.0, np.sin),
}
LOOPS = {
    "newton": (newton, ROOT),
    "loose newton": (lambda v: newton(v, 1e-5), ROOT),
    "newton after a shortcut": (lambda v: newton(v) if v else 0.0, ROOT),
    "heron": (heron, lambda v: np.sqrt(1 + v)),
    "babylon": (babylon, lambda v: np.sqrt(4 + v)),
    "weighted error": (weighted, np.arcsinh),
    "secant": (secant, ROOT),
    "newton by selections": (selected_newton, np.arcsinh),
    "fixed point": (fixed_point, lambda v: 5 * (np.sqrt(0.49 + 0.4 * v) - 0.7)),
    "series": (exponential, np.exp),
}
TIES = {
    "softplus": (lambda v: np.maximum(0, v) + np.log1p(np.exp(-np.abs(v))), softplus),
    "softplus by if": (lambda v: (v if v > 0 else 0.0) + math.log1p(math.exp(-abs(v))), softplus),
    "two halves": (lambda v: np.maximum(v, 0) + np.minimum(v, 0), identity),
    "two ramps": (
        lambda v: max(0, np.expm1(v)) - max(0, -2 * v) * np.polyval([1 / 48, 1 / 12, 1 / 4, 1 / 2], v),
        np.expm1,
    ),
    "masks": (lambda v: (v > 0) * np.sin(v) + (v < 0) * np.sin(v), np.sin),
    "odd extension": (lambda v: np.sign(v) * (1 - np.exp(-2 * abs(v))) / (1 + np.exp(-2 * abs(v))), np.tanh),
    "touching clamp": (lambda v: max(0.0, v * v), np.square),
    "ranks": (ranked, lambda v: 2 * v + v * v),
    "floor and ceiling": (table, lambda v: 8 + 2 * v),
}
DISGUISES = {**SHORTCUTS, **LOOPS, **TIES}
