"""Third and fourth derivatives from lifted tapes, against differences of the oracle's exact Hessian."""

import numpy as np
import pytest

import adtape
import pantoja
from pantoja._common.arguments import Controls
from pantoja._descent.methods.subspace import Quartic, _nodes
from pantoja._descent.methods.taylor import Taylor
from pantoja._horizon.passes import open_horizon
from pantoja._horizon.plan import STEP, Planner
from problems import models
from problems.models import as_problem
from support import oracle


def taylor(problem, u, weights, engine, **options):
    return Taylor(open_horizon(problem, Controls("u", u), Planner(None, None), engine, [STEP]), weights, **options)


def reference(model, u, t, h=4e-3):
    """T[t, t, ·] and the fourth derivative along t."""
    rows = [
        oracle.dense(model.step, model.cost, model.final, model.x0, u + k * h * t)[2] @ t.ravel() for k in range(-3, 4)
    ]
    third = np.array([-1, 9, -45, 0, 45, -9, 1]) @ rows / (60 * h)
    return third, np.array([2, -27, 270, -490, 270, -27, 2]) @ rows @ t.ravel() / (180 * h * h)


def branching():
    def step(x, u):
        return np.array([np.sin(x[1]) + u[0], x[0] * u[1] if u[0] > 0 else np.exp(x[0] * u[1])])

    def cost(x, u):
        return np.sqrt(x @ x) ** 2 * np.cos(u[0]) + abs(u[1]) ** 3

    return models.Plant("branching", step, cost, lambda x: np.log(2 + x @ x), np.array([0.3, 0.4]), np.zeros((5, 2)))


@pytest.mark.parametrize("engine", ["python", "native"])
@pytest.mark.parametrize("model", [models.dtoc2(5), models.dtoc4(12), branching()], ids=lambda model: model.name)
def test_derivatives(model, engine):
    rng = np.random.default_rng(1)
    u = rng.choice([-1, 1], model.u0.shape) * rng.uniform(0.1, 0.4, model.u0.shape)
    t = 0.5 * rng.normal(size=u.shape)
    third, fourth = reference(model, u, t)
    problem = as_problem(model)
    assert taylor(problem, u, (0, 0, 1.0), engine, gradients=True).gradient(u, t).ravel() == pytest.approx(third, 1e-7)
    assert taylor(problem, u, (0, 0, 0, 1.0), engine).value(u, t) == pytest.approx(third @ t.ravel(), 1e-7)
    assert taylor(problem, u, (0, 0, 0, 0, 1.0), engine).value(u, t) == pytest.approx(fourth, 1e-6)


@pytest.mark.parametrize("engine", ["python", "native"])
def test_implicit_stages_lift(engine):
    model = models.dtoc5(6)
    residual = pantoja.Implicit(lambda y, x, u: np.sinh(y) - np.sinh(model.step(x, u, 0)))
    problem = pantoja.Problem(residual, model.x0, model.cost)
    u, t = np.random.default_rng(2).normal(size=(2, *model.u0.shape))
    third, fourth = reference(model, u, t)
    assert taylor(problem, u, (0, 0, 1.0), engine, gradients=True).gradient(u, t).ravel() == pytest.approx(third, 1e-6)
    assert taylor(problem, u, (0, 0, 0, 0, 1.0), engine).value(u, t) == pytest.approx(fourth, 1e-5)


def test_the_curvilinear_step_is_chebyshevs():
    model = models.dtoc6(6)
    _, g, H = oracle.dense(model.step, model.cost, model.final, model.x0, model.u0)
    t = -np.linalg.solve(H, g)
    bend = -np.linalg.solve(H, reference(model, model.u0, t[:, None])[0])
    result = pantoja.solve(as_problem(model), model.u0, method="curvilinear", max_iterations=1)
    assert result.u[:, 0] == pytest.approx(t + bend / 2, 1e-8)


@pytest.mark.parametrize("dimension", [1, 2, 3])
def test_a_quartic_is_recovered_from_its_nodes(dimension):
    lowest = np.array([1.3, -0.6, 0.4])[:dimension]

    def bowl(points):
        square = ((points - lowest) ** 2).sum(axis=-1)
        return square + square**2

    quartic = Quartic(dimension, bowl(_nodes(dimension)) - bowl(np.zeros(dimension)))
    points = np.random.default_rng(3).normal(size=(5, dimension))
    assert quartic(points) == pytest.approx(bowl(points) - bowl(np.zeros(dimension)))
    assert quartic.minimum(2.0) == pytest.approx(lowest, abs=1e-6)


def test_the_subspace_search_is_exact_for_a_quartic_in_two_controls():
    problem = pantoja.Problem(lambda x, u: x + u, [1.0], lambda x, u: (u[0] - 1) ** 4 + u[0] ** 2, lambda x: x[0] ** 4)
    start = np.array([2.0, -0.5])
    best = pantoja.solve(problem, start)
    assert pantoja.solve(problem, start, method="subspace", max_iterations=2).u == pytest.approx(best.u, abs=1e-6)
    assert pantoja.solve(problem, start, method="newton", max_iterations=2).u != pytest.approx(best.u, abs=1e-3)


def cosh(x):
    return np.cosh(x)


@pytest.mark.parametrize("method", ["curvilinear", "subspace"])
@pytest.mark.parametrize("kind", ["registered", "infinite"])
def test_missing_derivatives_leave_newtons_step(method, kind):
    charge = adtape.register(cosh, np.sinh, np.cosh) if kind == "registered" else lambda v: v**2 + abs(v) ** 2.5
    problem = pantoja.Problem(lambda x, u: x + u, [1.0], lambda x, u: charge(u[0]), lambda x: x @ x)
    first, plain = (pantoja.solve(problem, np.zeros(3), method=name, max_iterations=1) for name in (method, "newton"))
    assert first.u == pytest.approx(plain.u, 1e-12)
    assert pantoja.solve(problem, np.zeros(3), method=method).success
