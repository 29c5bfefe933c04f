"""Comparisons of pantoja's answers with the dense oracle's."""

import numpy as np

import pantoja
from support import oracle


def relative(found, expected):
    found, expected = oracle.flatten(found), np.ravel(expected)
    return np.linalg.norm(found - expected) / (np.linalg.norm(expected) or 1.0)


def nothing(*arguments):
    return 0.0


def dense(problem, u):
    costs = problem.running_cost or nothing, problem.final_cost or nothing
    return oracle.dense(problem.dynamics, *costs, problem.x0, u, problem.data)


def assert_exact_step(problem, u, truth=None, tolerance=1e-9, **options):
    cost, g, H = truth or dense(problem, u)
    step = pantoja.newton_step(problem, u, **options)
    tolerance = max(tolerance, 100 * np.finfo(float).eps * np.linalg.cond(H))
    assert abs(step.cost - cost) <= 1e-12 * max(1.0, abs(cost))
    assert relative(step.gradient, g) < tolerance
    assert relative(step.direction, np.linalg.solve(H, -g)) < tolerance
    assert step.positive_definite == (np.linalg.eigvalsh(H)[0] > 0)
    return step


def quadratic(H, g=None, p=1):
    """The problem ½ uᵀHu + gᵀu, with p controls a stage. The state collects the controls."""
    H = np.asarray(H, float)
    g = np.ones(len(H)) if g is None else np.asarray(g, float)
    problem = pantoja.Problem(
        lambda x, u: np.concatenate([x[p:], u]), np.zeros(len(H)), final_cost=lambda x: 0.5 * x @ H @ x + g @ x
    )
    return problem, np.zeros((len(H) // p, p))


def normal(shape, size=0.1, seed=0):
    return size * np.random.default_rng(seed).normal(size=shape)
