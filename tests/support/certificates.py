"""Checks of certificates against dense Hessians, and problems to certify."""

from dataclasses import replace

import numpy as np
import pytest

import pantoja
from support import oracle
from support.checks import quadratic


def assert_agrees(certificate, H):
    """The threshold must be clear of every eigenvalue."""
    excess = np.linalg.eigvalsh(H) - certificate.threshold
    assert certificate.positive_definite is bool(excess[0] > 0)
    assert certificate.inertia == ((excess > 0).sum(), (excess < 0).sum(), 0)
    assert_direction(certificate, H)


def assert_direction(certificate, H):
    assert (certificate.direction is None) == (certificate.positive_definite is not False)
    if certificate.direction is not None:
        v = oracle.flatten(certificate.direction)
        assert v @ v == pytest.approx(1.0)
        assert v @ H @ v <= certificate.threshold
        assert certificate.curvature == pytest.approx(v @ H @ v, abs=1e-11 * abs(H).max())


def at_rest(H, g=None, p=1, bounds=None):
    problem, u = quadratic(H, np.zeros(len(H)) if g is None else g, p)
    return replace(problem, bounds=bounds), u


def random_problem(seed):
    rng = np.random.default_rng(seed)
    A, B, weights = rng.normal(size=(2, 2)), rng.normal(size=(2, 2)), rng.normal(size=4)
    problem = pantoja.Problem(
        lambda x, u: A @ np.sin(x) + B @ u + 0.3 * x * u,
        rng.normal(size=2),
        lambda x, u: weights[:2] @ np.cos(x) + (1 + weights[2]) * (u @ u),
        lambda x: x @ x + weights[3] * x[0] * x[1],
    )
    return problem, rng.normal(size=(rng.integers(1, 5), 2))
