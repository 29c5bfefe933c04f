"""Parameters go by name, and may be left to the solver."""

import functools
from dataclasses import dataclass, replace

import numpy as np
import pytest

import pantoja
from pantoja import Constraint, Free, solve
from problems.cart import U0, N, assert_answer, by_scipy, cart, coast


def with_default(x, u, drag=0.0, mass=1.0):
    return coast(x, u / mass - drag * x[1])


@dataclass
class Plant:
    def __call__(self, x, u, *, mass):
        return coast(x, u / mass)


TAKERS = {
    "a default": with_default,
    "before the stage": lambda x, u, mass, i: coast(x, u / mass + 0 * i),
    "after the stage": lambda x, u, i, mass: coast(x, u / mass + 0 * i),
    "an object": Plant(),
    "a partial": functools.partial(with_default, drag=0.0),
    "rk4": pantoja.rk4(lambda x, u, mass: [x[1], u[0] / mass], 0.1),
    "rk4's h": pantoja.rk4(lambda x, u, i: [x[1], u[0] / 2 + 0 * i], lambda mass: mass / 20),
    "a residual": pantoja.Implicit(lambda y, x, u, mass: y - coast(x, u / mass)),
}


@pytest.fixture(scope="module")
def light():
    return by_scipy()


@pytest.mark.parametrize("way", TAKERS)
def test_a_function_gets_the_parameters_that_it_names(way, light, engine):
    result = solve(cart(dynamics=TAKERS[way], parameters={"mass": 2}), U0, engine=engine)
    assert_answer(result, 2 * light)
    assert result.parameters == {"mass": 2}


def test_a_new_value_compiles_nothing(light):
    solve(cart(dynamics=with_default, parameters={"mass": 2.0}), U0, engine="native")
    result = solve(cart(dynamics=with_default, parameters={"mass": 1.0}), U0, engine="native")
    assert_answer(result, light)
    assert result.stats.compilations == 0


def test_fixed_parameters_need_no_other_method(engine):
    problem = pantoja.Problem(
        lambda x, u, gain: x + gain @ u,
        lambda start: [start],
        lambda x, u: u @ u,
        lambda x: x @ x,
        parameters={"gain": np.array([1.0, 2.0]), "start": 6.0},
    )
    result = solve(problem, np.zeros((1, 2)), method="newton", engine=engine)
    assert result.success and result.u[0] == pytest.approx([-1, -2]) and result.parameters["start"] == 6


def least_time():
    return cart(
        dynamics=pantoja.rk4(lambda x, u, mass: [x[1], u[0] / mass], lambda T: T / N),
        running_cost=None,
        final_cost=lambda x, T: T,
        bounds=(-1, 1),
        parameters={"T": Free(1.0, lower=0.01), "mass": 4.0},
    )


def test_least_time_is_bang_bang(engine):
    result = solve(least_time(), U0, engine=engine)
    assert_answer(result, [-1] * 5 + [1] * 5)
    assert result.parameters == {"T": pytest.approx(4), "mass": 4} and "T = 4" in str(result)


def test_simulate_and_newton_step_ignore_limits_and_take_the_guess():
    problem = replace(least_time(), running_cost=lambda x, u: u @ u, state_bounds=(0, 0))
    assert pantoja.simulate(problem, U0 + 8)[-1] == pytest.approx([2, 2])
    assert pantoja.newton_step(problem, U0 + 8).direction == pytest.approx(U0 - 8)


def test_a_model_with_no_controls_is_fitted_and_simulated(engine):
    """A matrix and the first state are free, and the data come from the model itself."""
    turn = np.array([[0.8, 0.5], [-0.5, 0.8]])
    seen = np.array([np.linalg.matrix_power(turn, i) @ [2.0, 1.0] for i in range(N + 1)])
    problem = pantoja.Problem(
        lambda x, u, A: A @ x,
        lambda start: start,
        lambda x, u, y: np.sum((x - y) ** 2),
        data=seen,
        parameters={"A": Free(np.eye(2)), "start": Free([0.0, 0.0])},
    )
    result = solve(problem, np.zeros((N, 0)), states=seen, engine=engine)
    assert result.success and result.u.shape == (N, 0) and "none, over 10 stages" in str(result)
    np.testing.assert_allclose(result.parameters["A"], turn, atol=1e-7)
    fitted = replace(problem, parameters=result.parameters)
    np.testing.assert_allclose(pantoja.simulate(fitted, result.u, engine=engine), seen, atol=1e-6)


def test_a_periodic_orbit_ends_where_it_starts(engine):
    problem = pantoja.Problem(
        lambda x, u, i: 0.5 * x + i + u,
        lambda start: [start],
        lambda x, u: u @ u,
        final_constraints=Constraint(lambda x, start: x - start, equals=0),
        parameters={"start": Free(0.0)},
    )
    result = solve(problem, np.zeros(2), engine=engine)
    assert result.success and result.x.ravel() == pytest.approx([4 / 3, 2 / 3, 4 / 3])
