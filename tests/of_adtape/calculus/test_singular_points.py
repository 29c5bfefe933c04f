"""Roots, norms and `abs` at zero: the right limit, or an error that names the line."""

import math

import numpy as np
import pytest
from numpy.linalg import norm
from scipy.linalg import expm

import adtape
import pantoja
from support.checks import relative

GOAL = np.array([0.3, -0.2])
I2, O2 = np.eye(2), np.zeros((2, 2))

HARMLESS = {
    "norm squared": (lambda v: norm(v) ** 2, 2 * I2),
    "scaled self-product": (lambda v: 0.5 * norm(v) * 3 * norm(v) / 2, 1.5 * I2),
    "norm cubed": (lambda v: norm(v) ** 3, O2),
    "fractional power": (lambda v: norm(v) ** 2.5, O2),
    "hypot": (lambda v: math.hypot(v[0], 2 * v[1]) ** 2, np.diag([2.0, 8.0])),
    "two norms of one difference": (lambda v: norm(v + GOAL - GOAL) * norm(v + GOAL - GOAL), 2 * I2),
    "root squared": (lambda v: np.sqrt(v[0] * v[0] + v[1] ** 4) ** 2, np.diag([2.0, 0.0])),
    "high powers of a root": (
        lambda v: np.sqrt(v[0]) ** 4 + np.sqrt(v[1]) ** 5 + np.sqrt(v[1]) ** 4.5,
        np.diag([2.0, 0.0]),
    ),
    "abs squared": (lambda v: abs(v[0]) ** 2 + abs(v[1]) ** 3, np.diag([2.0, 0.0])),
    "drag": (lambda v: (v * norm(v)).sum(), O2),
    "root in the unused arm": (lambda v: np.where(v > 0, np.sqrt(v), v * v).sum(), 2 * I2),
}
HARMFUL = {
    "norm": lambda v: norm(v),
    "cosine of a norm": lambda v: np.cos(norm(v)),
    "low power": lambda v: norm(v) ** 1.5,
    "root times its argument": lambda v: v[0] * np.sqrt(v[0]),
    "difference of norms": lambda v: norm(v) - norm(v * [2, 0]),
}


def around(f):
    return pantoja.Problem(lambda x, u: u, np.zeros(2), lambda x, u: u @ u - u.sum(), f), np.zeros((1, 2))


@pytest.mark.parametrize("name", HARMLESS)
def test_harmless_points(name, engine):
    f, hessian = HARMLESS[name]
    step = pantoja.newton_step(*around(f), engine=engine)
    assert step.gradient.tolist() == [[-1.0, -1.0]]
    assert relative(step.direction, np.linalg.solve(2 * I2 + hessian, np.ones(2))) < 1e-14


@pytest.mark.parametrize("name", HARMFUL)
def test_other_uses_name_the_line(name, engine):
    line = HARMFUL[name].__code__.co_firstlineno
    with pytest.raises(adtape.TapeError, match=rf"stage 1.*test_singular_points.py, line {line}\)"):
        pantoja.newton_step(*around(HARMFUL[name]), engine=engine)


def test_quadratic_drag_from_rest(engine):
    def problem(speed):
        def rate(x, u):
            return np.concatenate([x[2:], u - 0.4 * speed(x[2:]) * x[2:]])

        def midpoint(x, u):
            return x + 0.2 * rate(x + 0.1 * rate(x, u), u)

        return pantoja.Problem(midpoint, np.zeros(4), lambda x, u: 0.01 * u @ u, lambda x: np.sum((x[:2] - 1) ** 2))

    u = np.zeros((8, 2))
    linear = pantoja.newton_step(problem(lambda v: 0.0), u, engine=engine)
    assert relative(pantoja.newton_step(problem(norm), u, engine=engine).direction, linear.direction) < 1e-13
    smoothed = pantoja.solve(problem(lambda v: np.sqrt(v @ v + 1e-30)), u, engine=engine)
    result = pantoja.solve(problem(norm), u, engine=engine)
    assert result.success and result.cost == pytest.approx(smoothed.cost, rel=1e-10)


def test_a_matrix_exponential_has_no_kink(engine):
    problem = pantoja.Problem(
        lambda x, u: expm(u[0] * np.array([[0, -1], [1, 0]])) @ x, GOAL, lambda x, u: u @ u, lambda x: x[0]
    )
    assert pantoja.solve(problem, np.zeros(3), engine=engine).certificate.positive_definite


STEADY = {
    "tank": lambda v: np.sqrt(2 * 9.81 * np.maximum(v[0] - 1, 0)),
    "math": lambda v: math.sqrt(max(0.0, v[0] - 1)),
    "power": lambda v: max(v[0] - 1, 0) ** 0.7,
    "arccos": lambda v: np.arccos(np.clip(v[0] + 1.5, -1, 1)),
    "product": lambda v: np.sqrt(max(v[0] - 1, 0) * v[1] ** 2 / (1 + v[0] ** 2)),
    "no weight": lambda v: np.linalg.norm(0.0 * v),
    "diagonal": lambda v: np.linalg.norm((v[:, None] - v)[..., None], axis=-1).trace(),
}


@pytest.mark.parametrize("name", STEADY)
def test_a_singular_function_of_what_is_constant_nearby(name, engine):
    problem = pantoja.Problem(lambda x, u: x + u + STEADY[name](x), [0.2, -0.3], lambda x, u: u @ u, lambda x: x @ x)
    plain = pantoja.Problem(lambda x, u: x + u, problem.x0, problem.running_cost, problem.final_cost)
    u = np.full((3, 2), 0.01)
    step = pantoja.newton_step(problem, u, engine=engine)
    np.testing.assert_allclose(step.direction, pantoja.newton_step(plain, u).direction, rtol=1e-12)
    assert pantoja.certify(problem, u, engine=engine).positive_definite


def test_a_clamped_root_keeps_its_slope_where_it_is_open():
    assert adtape.hessian(STEADY["math"])([5.0]).tolist() == [[-1 / 32]]
    assert adtape.grad(STEADY["arccos"])([-1.5]).tolist() == [-1.0]
