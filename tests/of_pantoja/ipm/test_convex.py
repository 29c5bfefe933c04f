"""Random convex problems against SciPy's solvers, and starts, limits and endings that have misled the method."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import LinearConstraint, linprog, minimize

import pantoja
from pantoja import Constraint, Problem


@settings(max_examples=20)
@given(st.integers(0, 10**6), st.integers(2, 6), st.booleans(), st.booleans())
def test_a_random_convex_problem(seed, stages, is_linear, can_be_done):
    random = np.random.default_rng(seed)
    A, B, G, price = (random.normal(size=shape) for shape in ((2, 2), (2, 2), (2, 4), 4))
    A, x0, weight = 0.7 * A, random.normal(size=2), 0.0 if is_linear else random.uniform(0.1, 2)

    def along(flat):
        u, x = flat.reshape(stages, 2), [x0]
        for control in u:
            x.append(A @ x[-1] + B @ control)
        return np.hstack([x[:-1], u]), x[-1]

    def cost(flat):
        z = along(flat)[0]
        return np.sum(z @ price) + weight * np.sum(z * z)

    def rows(flat):
        z, last = along(flat)
        return np.concatenate([(z @ G.T).ravel(), z[1:, 0], last[:1], last[1:]])

    # Limits around some controls can be met.
    met = rows(random.uniform(-1, 1, 2 * stages))
    upper = met + random.uniform(0, 0.5, met.size)
    offset = rows(np.zeros(2 * stages))
    matrix = np.array([rows(e) - offset for e in np.eye(2 * stages)]).T
    upper[-1] = met[-1] if can_be_done else offset[-1] + 1.1 * np.abs(matrix[-1]).sum()
    problem = Problem(
        lambda x, u: A @ x + B @ u,
        x0,
        lambda x, u: price @ np.append(x, u) + weight * (x @ x + u @ u),
        bounds=(-1, 1),
        state_bounds=(-np.inf, np.c_[upper[2 * stages : -1], np.full(stages, np.inf)]),
        constraints=Constraint(lambda x, u: G @ np.append(x, u), upper=upper[: 2 * stages].reshape(-1, 2)),
        final_constraints=Constraint(lambda x: x[1], equals=upper[-1]),
    )
    result = pantoja.solve(problem, np.zeros((stages, 2)))
    if not can_be_done:
        assert result.status == "infeasible"
        return
    limit, start = upper - offset, np.zeros(2 * stages)
    slope = [cost(e) - cost(-e) for e in np.eye(2 * stages)]
    best = linprog(slope, matrix[:-1], limit[:-1], matrix[-1:], limit[-1:], (-1, 1)).x
    if not is_linear:
        limits = [LinearConstraint(matrix[:-1], ub=limit[:-1]), LinearConstraint(matrix[-1:], limit[-1], limit[-1])]
        best = minimize(cost, best, method="SLSQP", bounds=[(-1, 1)] * len(start), constraints=limits, tol=1e-13).x
    assert result.success and result.cost == pytest.approx(cost(best), rel=1e-6, abs=1e-6)
    assert (rows(result.u.ravel()) <= upper + 1e-7).all()


def coast(x, u):
    return np.array([x[0] + 0.1 * x[1] + 0.005 * u[0], x[1] + 0.1 * u[0]])


CART = Problem(coast, [1.0, 0.0], lambda x, u: u @ u, final_constraints=Constraint(lambda x: x, equals=0))
U0, LEAST = np.zeros((10, 1)), 4000 / 33  # by least squares


@pytest.mark.parametrize("far", [1e6, 1e12, 1e20, 1e308])
def test_generous_limits_change_nothing(far):
    for limits in {"bounds": (-far, far)}, {"state_bounds": (-far, far)}:
        result = pantoja.solve(replace(CART, **limits), U0)
        assert result.success and result.cost == pytest.approx(LEAST, rel=1e-7)
    one, both = (
        pantoja.solve(replace(CART, constraints=Constraint(lambda x, u: x[1], -1.3, upper)), U0)
        for upper in (None, far)
    )
    assert both.success and both.cost == pytest.approx(one.cost, rel=1e-7)


@pytest.mark.parametrize("huge", [1e8, 1e12, 1e20])
def test_a_huge_start_blunts_no_tolerance(huge):
    for result in pantoja.solve(CART, U0 + huge), pantoja.solve(CART, U0, states=np.full((11, 2), huge)):
        assert result.success and result.cost == pytest.approx(LEAST, rel=3e-8)


def test_a_gain_that_is_only_rounding_sets_no_size():
    def turning(noise):
        def step(x, u):
            turn = np.cross(0.1 * u, x)
            return x + turn + 0.5 * np.cross(0.1 * u, turn) + noise * u.sum()

        return Problem(step, [1.0, 0, 0], lambda x, u: 0.01 * u @ u, lambda x: np.sum((x - [0, 1, 0]) ** 2))

    result = pantoja.solve(turning(1e-14), np.zeros((10, 3)), method="interior")
    assert result.success and result.cost == pytest.approx(pantoja.solve(turning(0.0), np.zeros((10, 3))).cost)


def test_a_start_at_the_zero_of_a_norm():
    norm, square = (
        pantoja.solve(replace(CART, constraints=Constraint(function, upper=limit)), U0)
        for function, limit in ((lambda x, u: np.hypot(u[0], x[1]), 5), (lambda x, u: u[0] ** 2 + x[1] ** 2, 25))
    )
    assert norm.success and norm.cost == pytest.approx(square.cost, rel=1e-7) and norm.cost > LEAST + 0.5


@pytest.mark.parametrize("data", [None, np.full(10, 1.0)])
def test_a_limit_on_a_speed_from_rest(data, engine):
    limit = Constraint(lambda x, u, _: np.linalg.norm([x[1], 0.75 * x[1]]), upper=1.25 * 1.3)
    result = pantoja.solve(replace(CART, constraints=limit, data=data), U0, engine=engine)
    plain = pantoja.solve(replace(CART, state_bounds=([-np.inf, -1.3], np.inf)), U0)
    assert (
        result.success and result.cost == pytest.approx(plain.cost, rel=1e-7) and result.certificate.positive_definite
    )


def test_a_broken_row_that_nothing_moves_is_infeasible():
    result = pantoja.solve(replace(CART, constraints=Constraint(lambda x, u, i: i, upper=5)), U0)
    assert result.status == "infeasible" and "stages 6 to 9" in result.message


def test_a_constraint_that_is_not_finite_is_named():
    limits = [Constraint(lambda x, u: x, -9), Constraint(lambda x, u: np.log(x[1] - 1), -2, name="depth")]
    with pytest.raises(pantoja.NumericalError, match=r"stage 0: constraint 'depth' gave \[nan\]"):
        pantoja.solve(replace(CART, constraints=limits), U0)


def test_a_maximum_in_large_units_is_left():
    problem = Problem(lambda x, u: x, [0.0], lambda x, u: (u[0] - 1) ** 2 + ((u[1] / 1e7) ** 2 - 1) ** 2)
    result = pantoja.solve(problem, np.zeros((3, 2)), method="interior")
    assert result.success and abs(result.u[:, 1]) == pytest.approx(1e7)


def test_a_trial_that_breaks_the_dynamics_is_no_way_down():
    """So far from its goal, the cart brakes as hard and goes as fast as it may."""
    problem = Problem(
        lambda x, u: np.array([x[0] + 0.2 * x[1] + 0.02 * u[0], x[1] + 0.2 * u[0]]),
        [100.0, 0.0],
        lambda x, u: (x[0] + 3) ** 2 + 2 * u[0] ** 2,
        bounds=(-1, 1),
        state_bounds=([-np.inf, -0.6], [np.inf, 0.6]),
    )
    result = pantoja.solve(problem, np.zeros(12))
    assert result.success and result.iterations < 30 and result.u == pytest.approx([-1] * 3 + [0] * 9, abs=1e-2)


def test_a_maximum_along_the_constraints_is_left(engine):
    """On the unit circle, the start is where the cost is largest."""
    circle = Constraint(lambda x, u: u @ u, equals=1)
    problem = Problem(lambda x, u: x + u[0], [0.0], final_cost=lambda x: x[0], constraints=circle)
    result = pantoja.solve(problem, np.tile([1.0, 0.0], (3, 1)), engine=engine)
    assert result.success and result.cost == pytest.approx(-3)


def test_a_state_that_is_huge_on_the_way_blunts_no_tolerance():
    """The last control undoes the first. Each cost is then least on a bound, although the final one is far steeper."""
    problem = Problem(
        lambda x, u: x + 1e6 * u[0],
        [0.0],
        lambda x, u, i: (u[0] - 2 * (-1) ** i) ** 2 + u[1],
        lambda x: x @ x,
        bounds=([-1, 0], 1),
    )
    result = pantoja.solve(problem, np.zeros((2, 2)), method="interior")
    assert result.success and result.cost == pytest.approx(2, rel=1e-7)


def test_a_narrow_range_far_from_zero():
    problem = Problem(lambda x, u: x, [0.0], lambda x, u: -(((u[0] - 1000.0005) / 1e-3) ** 2), bounds=(1000, 1000.001))
    result = pantoja.solve(problem, [1000.0], method="interior")
    assert result.success and result.cost == pytest.approx(-0.25, rel=1e-6)
