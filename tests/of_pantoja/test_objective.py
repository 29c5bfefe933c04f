import math

import numpy as np
import pytest
from scipy.optimize import minimize

import pantoja
from problems.models import as_problem, cartpole, dtoc2


def test_simulate_gives_the_states_of_a_plain_loop(engine):
    plant, u = cartpole(20), np.linspace(-1, 1, 20)
    states = [plant.x0]
    for control in u:
        states.append(plant.step(states[-1], [control]))
    np.testing.assert_allclose(pantoja.simulate(as_problem(plant, bounds=(0, 0)), u, engine=engine), states, atol=1e-14)


def test_simulate_takes_implicit_dynamics_and_varying_sizes():
    implicit = pantoja.Problem(pantoja.Implicit(lambda y, x, u: 2 * y - x - u), [8.0])
    np.testing.assert_allclose(pantoja.simulate(implicit, np.zeros(3)), [[8], [4], [2], [1]])
    growing = pantoja.Problem(lambda x, u: np.concatenate([x, u]), [1.0])
    states = pantoja.simulate(growing, [np.array([2.0]), np.array([3.0, 4.0])])
    assert [state.tolist() for state in states] == [[1], [1, 2], [1, 2, 3, 4]]


def test_the_derivatives_match_differences(engine):
    plant, random = dtoc2(6), np.random.default_rng(0)
    f = pantoja.objective(as_problem(plant), plant.u0, engine=engine)
    x, v = random.normal(size=(2, 10))
    assert f.jac(x) @ v == pytest.approx((f.fun(x + 1e-6 * v) - f.fun(x - 1e-6 * v)) / 2e-6, rel=1e-7)
    np.testing.assert_allclose(f.hessp(x, v), (f.jac(x + 1e-6 * v) - f.jac(x - 1e-6 * v)) / 2e-6, atol=1e-6)


@pytest.mark.parametrize(("method", "bounds"), [("trust-ncg", None), ("Newton-CG", None), ("L-BFGS-B", (-0.3, 1))])
def test_scipy_finds_what_solve_finds(method, bounds):
    plant = cartpole(30)
    problem = as_problem(plant, bounds=bounds)
    f = pantoja.objective(problem, plant.u0)
    hessp = None if bounds else f.hessp
    found = minimize(f.fun, f.x0, jac=f.jac, hessp=hessp, bounds=f.bounds, method=method, tol=1e-12)
    np.testing.assert_allclose(f.unflatten(found.x), pantoja.solve(problem, plant.u0).u, atol=1e-4)


def test_varying_sizes_leave_no_padding_in_the_vector():
    u = [np.array([1.0]), np.array([2.0, 3.0])]
    f = pantoja.objective(pantoja.Problem(lambda x, u: x, [0.0], lambda x, u: u @ u, bounds=(-5, None)), u)
    assert f.x0.tolist() == f.flatten(f.unflatten(f.x0)).tolist() == [1, 2, 3]
    assert f.jac(f.x0).tolist() == f.hessp(f.x0, f.x0).tolist() == [2, 4, 6]
    assert f.bounds.lb.tolist() == [-5] * 3
    with pytest.raises(ValueError, match="vector of 3 controls"):
        f.fun(np.zeros(4))


def test_a_changed_parameter_is_seen_at_the_same_point():
    weight = [2.0]
    f = pantoja.objective(pantoja.Problem(lambda x, u: x, [0.0], lambda x, u: weight[0] * u @ u), np.ones(1))
    assert (f.fun(f.x0), f.jac(f.x0)[0]) == (2, 4)
    weight[0] = 3.0
    assert (f.fun(f.x0), f.jac(f.x0)[0], f.hessp(f.x0, f.x0)[0]) == (3, 6, 6)


def test_outside_the_domain_the_cost_is_infinite_but_the_start_is_explained(engine):
    problem = pantoja.Problem(lambda x, u: x, [0.0], lambda x, u: -math.log(u[0]))
    f = pantoja.objective(problem, np.ones(2), engine=engine)
    assert f.fun([-1, 1]) == f.fun([1, -1]) == math.inf and np.isnan(f.jac([-1, 1])).all()
    assert np.isnan(f.hessp(f.x0, [np.nan, 1])).all()
    with pytest.raises(ValueError, match="log"):
        pantoja.objective(problem, -np.ones(2), engine=engine)
