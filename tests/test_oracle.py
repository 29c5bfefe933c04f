"""The oracle against published figures, and its two methods against each other."""

import math
from functools import partial

import numpy as np
import pytest

from problems.models import HESSIAN_TABLE
from support.oracle import dense, differences, objective


@pytest.mark.parametrize("row", HESSIAN_TABLE, ids=lambda row: row.label)
def test_hessian_table(row):
    model = row.model
    cost, gradient, hessian = dense(model.step, model.cost, model.final, model.x0, model.u0)
    eigenvalues = np.linalg.eigvalsh(hessian)
    assert cost == pytest.approx(row.cost, rel=1e-11)
    assert (np.sum(eigenvalues > 0), np.sum(eigenvalues < 0)) == (row.positive, row.negative)
    assert eigenvalues[0] == pytest.approx(row.smallest_eigenvalue, rel=1e-9)
    assert np.linalg.norm(np.linalg.solve(hessian, gradient)) == pytest.approx(row.step_length, rel=1e-9)


def assert_methods_agree(step, cost, final, x0, u, data=None):
    exact = dense(step, cost, final, x0, u, data)
    approximate = differences(partial(objective, step, cost, final, x0, data=data), u)
    for a, b, tolerance in zip(exact, approximate, (1e-14, 1e-10, 1e-8), strict=True):
        np.testing.assert_allclose(a, b, rtol=tolerance, atol=tolerance)


def assert_function_agrees(function):
    assert_methods_agree(lambda x, u: u, None, function, [0.0], np.array([[0.6, -0.8]]))


UNARY = [
    np.abs, np.fabs, np.sqrt, np.cbrt, np.square, np.reciprocal, np.negative, np.exp, np.exp2, np.expm1, np.log,
    np.log2, np.log10, np.log1p, np.sin, np.cos, np.tan, np.arcsin, np.arccos, np.arctan, np.sinh, np.cosh, np.tanh,
    np.arcsinh, np.arctanh,
]  # fmt: skip

EXPRESSIONS = {
    "arccosh": lambda x: np.arccosh(2 + x[0] * x[1]),
    "arctan2": lambda x: np.arctan2(x[0], x[1]) * np.arctan2(x[1], x[0]),
    "norms": lambda x: np.hypot(x[0], x[1]) * np.linalg.norm(x + 2),
    "quotients": lambda x: x[0] / x[1] + 2 / x[0] - np.sum((1 - x) / 3),
    "powers": lambda x: x[0] ** x[1] + 2 ** x[0] + x[1] ** 3 + x[0] ** 2.5,
    "remainder": lambda x: (7 * x[1] % 2) ** 2 * x[0],
    "branch": lambda x: x[0] ** 3 if x[1] > 0 else max(x[0], x[1]) * abs(x[1]) * (x[0] >= 0),
    "selections": lambda x: np.where(x > 0, x**2, -x) @ (np.clip(x, -0.5, 1.0) + np.maximum(x, 0.1) * np.sign(x)),
    "array with scalar": lambda x: (x[0] * np.array([1.0, 2.0]) - x[1]) @ (x[1] - x),
    "constant": lambda x: 3.0,
}


@pytest.mark.parametrize("function", UNARY, ids=lambda function: function.__name__)
def test_elementary_function(function):
    assert_function_agrees(lambda x: function(-x[0] * x[1]))


@pytest.mark.parametrize("name", EXPRESSIONS)
def test_expression(name):
    assert_function_agrees(EXPRESSIONS[name])


def test_sizes_may_vary_by_stage():
    def step(x, u):
        return np.concatenate([np.sin(x) * u[0], u])

    u = [np.array([0.3]), np.array([-0.2, 0.5, 0.1]), np.array([0.7, 0.4])]
    assert_methods_agree(step, lambda x, u: (x @ x) * (u @ u), lambda x: np.sum(x**3), [0.5], u)


@pytest.mark.parametrize(("data", "weights"), [(None, [0, 1, 2]), ([3, 5, 7, 9], [3, 5, 7])])
def test_a_required_parameter_gets_the_stage_or_its_data(data, weights):
    cost, gradient, hessian = dense(
        lambda x, u, gain=1.0: x + gain * u, lambda x, u, w: w * u[0] ** 2, lambda x, w: w * x[0], [0], np.ones(2), data
    )
    running, final = np.array(weights[:2]), weights[2]
    assert cost == running.sum() + 2 * final
    np.testing.assert_array_equal(gradient, 2 * running + final)
    np.testing.assert_array_equal(hessian, np.diag(2 * running))


def test_a_dropped_derivative_is_an_error():
    with pytest.raises(TypeError):
        dense(lambda x, u: u, None, lambda x: math.sin(x[0]), [0.0], np.ones(1))
