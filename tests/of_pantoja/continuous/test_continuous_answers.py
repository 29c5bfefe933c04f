"""Answers against closed forms, published values and SciPy, with the error that they claim."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.linalg import expm

import pantoja
from pantoja import Constraint, ContinuousProblem, Free
from problems import continuous, more_continuous

CLOSED_FORMS = "brachistochrone", "bryson_denham", "hypersensitive", "moon_lander", "catalyst", "hanging_chain"


def solved(case, **options):
    problem, u0, states = case.arguments()
    return problem, pantoja.solve(problem, u0, states=states, **options)


@pytest.mark.parametrize("build", continuous.CASES + more_continuous.CASES, ids=lambda build: build.__name__)
def test_a_case_is_solved_from_its_own_guess(build):
    case = build()
    _, result = solved(case)
    assert result.success and result.error <= 1e-6, result.message
    assert result.cost == pytest.approx(case.optimum, rel=max(3e-6, 5 * 10.0**-case.digits))


@pytest.mark.parametrize("name", CLOSED_FORMS)
@pytest.mark.parametrize("accuracy", [1e-3, 1e-9])
def test_the_true_error_follows_the_accuracy(name, accuracy):
    case = getattr(continuous, name)()
    _, result = solved(case, accuracy=accuracy)
    assert result.success and result.error <= accuracy, result.message
    assert result.cost == pytest.approx(case.optimum, rel=3 * accuracy)


@pytest.mark.parametrize("name", ["orbit_raising", "moon_lander", "catalyst", "cannonball", "robertson"])
def test_scipy_reaches_the_same_states(name):
    problem, result = solved(getattr(continuous, name)())
    assert (abs(pantoja.simulate(problem, result) - result.x) <= 5e-6 * abs(result.x).max(axis=0)).all()


def test_a_switch_is_found():
    _, result = solved(continuous.moon_lander())
    switch = result.duration - np.sqrt(68) / 3
    assert result.duration == pytest.approx((np.sqrt(68) - 2) / 1.5, rel=1e-5)
    assert result.at(np.linspace(0, switch - 1e-3, 200))[1] == pytest.approx(0, abs=1e-2)
    assert result.at(np.linspace(switch + 1e-3, result.duration, 200))[1] == pytest.approx(3, abs=1e-2)


def test_a_state_limit_holds_between_the_points():
    case = continuous.bryson_denham()
    case.phases[0].update(state_bounds=None, constraints=Constraint(lambda x, u: x[0], upper=1 / 9))
    result, t = solved(case)[1], np.linspace(0, 1, 20001)
    x, u = result.at(t)
    assert x[:, 0].max() <= (1 + 3e-6) / 9
    assert u[:, 0] == pytest.approx(-6 * np.maximum(3 * abs(t - 0.5) - 0.5, 0), abs=0.05)


def test_a_limit_on_a_control_that_jumps_holds_between_the_points():
    _, result = solved(more_continuous.least_time_by_constraint())
    within = np.interp(np.arange(0, len(result.t) - 1, 0.1), np.arange(len(result.t)), result.t)
    assert abs(result.at(within)[1]).max() <= 1 + 3e-6


@pytest.mark.parametrize("sign", [1.0, -1.0])
def test_a_singular_arc_does_not_chatter(sign):
    case = more_continuous.singular_product(sign)
    _, result = solved(case)
    assert result.success and result.cost == pytest.approx(case.optimum, rel=3e-6)
    assert abs(result.at(np.linspace(0.75, 1.95, 500))[1]).max() < 0.02


def test_the_catalysts_singular_blend():
    _, result = solved(continuous.catalyst())
    assert result.at(np.linspace(0.16, 0.7, 500))[1][:, 0] == pytest.approx(0.227142, abs=2e-3)


def test_points_do_not_stay_in_a_worse_minimum_of_the_hamiltonian():
    # Each point's cost has wells near -1 and 1. A guess that jumps between them is a minimum of every mesh's problem.
    problem = ContinuousProblem(lambda x, u: u, [0.0], lambda x, u: (u[0] ** 2 - 1) ** 2 - 0.2 * u[0], duration=1)
    best = np.roots([4, 0, -4, -0.2]).max()
    result = pantoja.solve(problem, [[1]] * 30 + [[-1]] * 8 + [[1]] * 30)
    assert result.success and result.cost == pytest.approx((best**2 - 1) ** 2 - 0.2 * best, rel=3e-6)


def test_costates_and_multipliers_are_those_of_the_closed_form():
    _, result = solved(more_continuous.regulator())
    assert result.multipliers.costates[:, 0] == pytest.approx(2 * np.sinh(3 - result.t) / np.cosh(3), abs=1e-5)
    assert result.sensitivity("x0").x[:, 0, 0] == pytest.approx(np.cosh(3 - result.t) / np.cosh(3), abs=1e-5)
    _, result = solved(continuous.bryson_denham())
    assert result.weights @ result.multipliers.state_bounds[:, 0] == pytest.approx(36, rel=1e-3)
    assert result.multipliers.final_constraints[0] == pytest.approx([-18, 6], rel=1e-3)


numbers = st.integers(-20, 20).map(lambda k: k / 10)


@settings(max_examples=25)
@given(st.lists(numbers, min_size=4, max_size=4), st.integers(1, 60), st.integers(-6, 6), st.integers(-6, 6))
def test_a_regulator_in_any_units(entries, tenths, size, rapidity):
    A, unit, second, duration = np.reshape(entries, (2, 2)), 10.0**size, 10.0**rapidity, tenths / 10
    A[0, 1] = A[0, 1] or 1.0  # so that the control reaches both states
    flow = expm(np.block([[A, -np.diag([0.0, 1.0])], [-np.eye(2), -A.T]]) * duration / 100)
    cost_to_go = np.zeros((2, 2))
    for _ in range(100):
        cost_to_go = np.linalg.solve(flow[2:, 2:] - cost_to_go @ flow[:2, 2:], cost_to_go @ flow[:2, :2] - flow[2:, :2])
    problem = ContinuousProblem(
        lambda x, u: (A @ x + [0, unit * u[0]]) / second,
        [unit, -unit / 2],
        lambda x, u: (x @ x / unit**2 + u @ u) / second,
        duration=duration * second,
    )
    result = pantoja.solve(problem, [0.0])
    assert result.success and result.cost == pytest.approx([1, -0.5] @ cost_to_go @ [1, -0.5], rel=3e-6)


@settings(max_examples=25)
@given(st.integers(1, 300), st.integers(0, 200), st.integers(3, 20))
def test_a_switch_anywhere_on_any_first_mesh(position, speed, intervals):
    x, v = position / 100, speed / 100
    problem = ContinuousProblem(
        lambda x, u: [x[1], u[0]],
        [x, v],
        final_cost=lambda t: t,
        duration=Free(5.0, lower=0.01),
        bounds=(-1, 1),
        final_constraints=Constraint(lambda x: x, equals=0),
    )
    result = pantoja.solve(problem, [0.0], mesh=intervals)
    assert result.success and result.duration == pytest.approx(v + 2 * np.sqrt(x + v * v / 2), rel=3e-6)
