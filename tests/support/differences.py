"""Derivatives by differences of plain floats: the independent method for adtape's tests."""

import numpy as np

import adtape

POINTS = [np.array([0.3, -0.7, 1.2]), np.array([-0.9, 0.4, 0.6])]


def differences(f, x, step=1e-3):
    """Fourth-order central differences, with the directions along a last axis."""
    x = np.asarray(x, dtype=float)

    def at(move):
        return np.array(f(x + move), dtype=float)

    columns = [(8 * (at(e) - at(-e)) - (at(2 * e) - at(-2 * e))) / (12 * step) for e in step * np.eye(x.size)]
    return np.stack(columns, axis=-1)


def assert_differentiates(f, points=POINTS):
    for x in points:
        first, second = differences(f, x), differences(lambda y: differences(f, y), x)
        for exact, expected in ((adtape.jacobian(f)(x), first), (adtape.hessian(f)(x), second)):
            scale = 1 + np.abs(expected).max()
            np.testing.assert_allclose(np.ravel(exact), expected.ravel(), rtol=0, atol=1e-6 * scale)
