"""Successes that are none, and answers that are hard to recognise. Each cost has a closed form, or is IPOPT's."""

import math

import numpy as np
import pytest
from scipy.linalg import solve_discrete_are
from scipy.optimize import minimize_scalar

import pantoja
from pantoja import Problem
from problems.fuzz.trial import trial

BOTH = pytest.mark.parametrize("method", ["auto", "interior"])


def solves_to(cost, problem, u0, rel=1e-7, **options):
    result = pantoja.solve(problem, u0, **options)
    assert result.success and result.cost == pytest.approx(cost, rel=rel), result
    return result


def to_one(x):
    return (x[0] - 1) ** 2


@pytest.mark.parametrize(
    ("A", "B", "x0", "limit", "stages"),
    [
        ([[1.2]], [[1.0]], [1.0], 1, 300),
        ([[-1.5]], [[2.0]], [1e-3], 1, 200),
        ([[2.0]], [[1.0]], [0.1], 1, 2000),
        ([[1.1, 0.1], [0.0, 1.05]], [[0.0], [0.1]], [0.5, 0.0], 5, 600),
        ([[1.0, 0.3], [-0.3, 1.05]], [[0.0, 0.2], [1.0, 0.0]], [0.2, 0.1], 1, 800),
    ],
)
def test_an_unstable_plant_with_idle_bounds(A, B, x0, limit, stages):
    A, B, x0 = map(np.array, (A, B, x0))
    problem = Problem(lambda x, u: A @ x + B @ u, x0, lambda x, u: x @ x + u @ u, bounds=(-limit, limit))
    best = x0 @ solve_discrete_are(A, B, np.eye(len(A)), np.eye(B.shape[1])) @ x0
    solves_to(best, problem, np.zeros((stages, B.shape[1])))


def test_the_least_correction_of_an_unstable_plant_is_not_stationary():
    problem = Problem(lambda x, u: 1.2 * x + u, [1.0], lambda x, u: x @ x + u @ u, bounds=(-1, 1))
    early = pantoja.solve(problem, np.zeros(300), max_iterations=1)
    assert early.cost > 1e10 and not early.success and not pantoja.certify(problem, early.u).stationary


@BOTH
@pytest.mark.parametrize(("unit", "bounds"), [(1e-13, (0, 2)), (1e-30, (-1, 2)), (1e13, (0, 2)), (1e-13, None)])
def test_controls_in_odd_units(unit, bounds, method):
    bounds = bounds and tuple(unit * np.array(bounds))
    problem = Problem(
        lambda x, u: x + 0.1 * u / unit, [0.0], lambda x, u: 0.01 * (u[0] / unit) ** 2, to_one, bounds=bounds
    )
    solves_to(1 / 11, problem, np.zeros(10), method=method)


@BOTH
@pytest.mark.parametrize(
    ("cost", "unit"),
    [
        (lambda v: v**3, 1.0),
        (lambda v: v**3, 1e-9),
        (lambda v: 5 + (v - 0.3) ** 3, 1e6),
        (lambda v: v**5, 1.0),
        (lambda v: v - math.sin(v), 1.0),
        (lambda v: v * abs(v), 1.0),
    ],
)
def test_an_inflection_is_passed(cost, unit, method):
    problem = Problem(lambda x, u: x + u, [0.0], lambda x, u: cost(u[0] / unit), bounds=(-unit, unit))
    solves_to(3 * cost(-1.0), problem, np.full(3, unit), method=method)


@pytest.mark.parametrize("method", ["auto", "ddp", "newton", "interior"])
def test_an_inflection_among_steady_controls(method):
    """v³ (v + 2) has an inflection at 0, and its least, -27/16, at -3/2."""
    problem = Problem(lambda x, u: x + u[1], [0.0], lambda x, u: u[0] ** 3 * (u[0] + 2) + u[1] ** 2, to_one)
    solves_to(-4 * 27 / 16 + 1 / 5, problem, np.ones((4, 2)), method=method)


@pytest.mark.parametrize(("place", "near"), [(0.0, 1e-13), (0.3, 1e-9), (0.3, 1e-14)])
@pytest.mark.parametrize("offset", [0.0, 1.0])
def test_an_inflection_is_no_strict_minimum(place, near, offset):
    problem = Problem(lambda x, u: x + u, [0.0], lambda x, u: offset + (u[0] - place) ** 3)
    assert "Strict local minimum" not in str(pantoja.certify(problem, np.full(3, place + near)))


@pytest.mark.parametrize("offset", [0.0, 1.0])
def test_nor_is_one_whose_slope_cancels(offset):
    problem = Problem(lambda x, u: x + u, [0.0], lambda x, u: u[0] - np.sin(u[0]) + offset)
    assert "Strict local minimum" not in str(pantoja.certify(problem, np.full(3, 5e-9)))


@BOTH
@pytest.mark.parametrize(("sign", "unit"), [(1, 1.0), (-1, 1.0), (1, 1e-6)])
def test_a_flat_start_that_is_no_minimum(sign, unit, method):
    problem = Problem(
        lambda x, u: x + 0.1 * sign * (u / unit) ** 3, [0.0], lambda x, u: 0.01 * (u[0] / unit) ** 4, to_one
    )
    best = minimize_scalar(lambda v: 0.1 * v**4 + (v**3 - 1) ** 2, (0.8, 1.0), tol=1e-12).fun
    solves_to(best, problem, np.zeros(10), 1e-6, method=method)


@BOTH
def test_a_flat_start_whose_way_down_has_mixed_signs(method):
    problem = Problem(lambda x, u: x, [0.0], lambda x, u: u[0] * u[1] * u[2] + np.sum(u**4) / 4)
    solves_to(-2 / 4, problem, np.zeros((2, 3)), method=method)


@BOTH
def test_a_flat_minimum_is_one(method):
    result = pantoja.solve(Problem(lambda x, u: x + u, [0.0], lambda x, u: 1 + u[0] ** 4), np.zeros(3), method=method)
    assert result.success and result.cost == pytest.approx(3, abs=1e-9)


@BOTH
@pytest.mark.parametrize(
    "push",
    [
        lambda u: min(max(0, u[0]), max(0, -u[1])),
        lambda u: np.maximum(np.minimum(-u[0], u[1]), 0),
        lambda u: 0.5 * (abs(u[0] - u[1]) - abs(u[0] + u[1])) * (u[0] > u[1]) * (u[0] * u[1] < 0),
    ],
)
def test_a_kink_with_a_way_down(push, method):
    problem = Problem(lambda x, u: x + 0.1 * push(u), [0.0], lambda x, u: 0.01 * u @ u, to_one)
    result = pantoja.solve(problem, np.zeros((10, 2)), max_iterations=50, method=method)
    assert result.cost < 0.99 and (not result.success or result.cost == pytest.approx(1 / 6))


def test_least_fuel():
    problem = Problem(
        lambda x, u: x + 0.2 * np.array([x[1], u[0]]),
        [0.0, 0.0],
        lambda x, u: 0.2 * abs(u[0]),
        lambda x: 10 * ((x[0] - 1) ** 2 + x[1] ** 2),
        bounds=(-1, 1),
    )
    solves_to(0.501297577859, problem, np.zeros(20))


@pytest.mark.parametrize("start", [0.5, 0.0])
@pytest.mark.parametrize(("log", "sign"), [(np.log, 1), (math.log, 1), (np.log, -1)])
def test_a_bound_at_the_edge_of_the_domain(log, sign, start):
    def running(x, u):
        return 0.1 * sign * u[0] * log(sign * u[0]) + to_one(x)

    problem = Problem(lambda x, u: 0.8 * x + sign * u, [10.0], running, bounds=sorted((0, 2 * sign)))
    solves_to(194.991560883, problem, np.full(20, sign * start), 1e-8)


@pytest.mark.parametrize("power", [lambda v: v**1.5, lambda v: v * math.sqrt(v)])
def test_a_start_on_a_bound_with_infinite_curvature(power):
    problem = Problem(lambda x, u: 0.8 * x + u, [5.0], lambda x, u: power(u[0]) + to_one(x), bounds=(0, 2))
    solves_to(34.8018765874, problem, np.zeros(20), 1e-8)


def chain(states, h):
    return lambda x, u: x + h * np.append(x[1:states], u)


def test_singular_arcs_at_every_length():
    costs = {}
    for stages in range(100, 2001, 100):
        h = 8 / stages
        third = Problem(chain(3, h), [1.0, 0.0, 0.0], lambda x, u, h=h: h * x[0] ** 2, bounds=(-1, 1))
        second = Problem(chain(2, h), [0.0, 1.0], lambda x, u, h=h: h * x @ x, bounds=(-1, 1))
        results = [pantoja.solve(problem, np.zeros(stages)) for problem in (third, second)]
        assert all(result.success for result in results), stages
        costs[stages] = [result.cost for result in results]
    assert costs[1000][0] == pytest.approx(1.2641268699, rel=1e-8)
    assert (np.diff([*costs.values()], axis=0) < 0).all()  # Euler's rule errs on one side.


@pytest.mark.parametrize("method", ["auto", "ddp", "interior"])
@pytest.mark.parametrize(("goal", "h", "stages"), [([2, 0], 0.03, 100), ([1, 0, -1], 0.1, 40), ([1e4, 3], 0.5, 17)])
def test_an_exact_hit(goal, h, stages, method):
    problem = Problem(chain(len(goal), h), np.zeros(len(goal)), final_cost=lambda x: np.sum((x - goal) ** 2))
    result = pantoja.solve(problem, np.zeros(stages), method=method)
    assert result.success and result.cost < (1e-20 if method == "auto" else 1e-16) * np.dot(goal, goal)


@pytest.mark.parametrize("first", range(3, 400, 100))
def test_a_sample_of_the_fuzz(first):
    trials = [trial(seed) for seed in range(first, first + 100, 8)]
    assert not [fault for _, faults in trials for fault in faults]
    assert sum(status == "converged" for status, _ in trials) > len(trials) / 2
