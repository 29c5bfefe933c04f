"""Functions of three numbers that are written as text, and their check inside a native Newton step."""

import numpy as np

import pantoja
from support import oracle
from support.differences import POINTS


def function_of(text, names):
    """Statements separated by semicolons, the last being the result. It has no source file."""
    *steps, result = text.split("; ")
    namespace = dict(names)
    exec("def f(x):\n" + "".join(f"    {step}\n" for step in steps) + f"    return {result}", namespace)
    return namespace["f"]


def lines(text):
    """An indented line continues the one before."""
    return [line for line in text.replace("\n   ", "").splitlines() if line]


def problem_of(f, start=POINTS[0]):
    """Each stage calls f at a new point, so later stages replay the first one's tape."""

    def dynamics(x, u):
        return x + 0.1 * np.array([np.tanh(np.sum(f(x))), u[0], -u[0] * x[0]])

    return pantoja.Problem(dynamics, start, lambda x, u: u @ u, lambda x: x @ x)


def assert_steps(f, start=POINTS[0], engine="native"):
    problem, u = problem_of(f, start), np.array([[0.3], [-0.2], [0.1]])

    def objective(controls):
        x = start
        for control in controls:
            x = problem.dynamics(x, control)
        return np.sum(controls**2) + x @ x

    cost, g, H = oracle.differences(objective, u)
    step = pantoja.newton_step(problem, u, engine=engine)
    np.testing.assert_allclose(step.cost, cost, rtol=1e-12)
    np.testing.assert_allclose(step.gradient.ravel(), g, atol=1e-9)
    np.testing.assert_allclose(step.direction.ravel(), np.linalg.solve(H, -g), atol=1e-8)
    return step
