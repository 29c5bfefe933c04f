"""Minima on the kinks of a cost, against the same problems with slacks that are written out for SciPy."""

import pickle
from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import LinearConstraint, minimize

import pantoja

N = 8
PRICES = np.linspace(0.0, 0.4, N + 1)


def step(x, u):
    return x + 0.4 * np.array([x[1], u[0] + 0.5 * u[1]])


def miss(x):
    return 10 * ((x[0] - 1) ** 2 + x[1] ** 2)


def each(*rows):
    return [[row, -row] for row in rows]


def least(running, final=lambda x: []):
    """Each function gives lists of linear pieces, and the cost has the largest of each list."""

    def parts(flat):
        x, hinges = np.zeros(2), []
        for i, u in enumerate(flat.reshape(N, 2)):
            hinges, x = hinges + running(x, u, i), step(x, u)
        return 0.01 * flat @ flat + (0.0 if final(x) else miss(x)), hinges + final(x)

    def gaps(z):
        hinges = parts(z[: 2 * N])[1]
        return np.array([slack - piece for slack, pieces in zip(z[2 * N :], hinges, strict=True) for piece in pieces])

    start = np.zeros(2 * N + len(parts(np.zeros(2 * N))[1]))
    rows = LinearConstraint(np.array([gaps(e) - gaps(start) for e in np.eye(len(start))]).T, -gaps(start))
    return minimize(
        lambda z: parts(z[: 2 * N])[0] + z[2 * N :].sum(), start, method="SLSQP", constraints=rows, tol=1e-13
    ).fun


FUEL, WALL = lambda x, u, i: each(*0.2 * u), lambda x, u, i: [[0, 5 * (x[1] - 0.3)]]
CASES = {
    "abs": (lambda x, u, i: 0.2 * abs(u[0]) + np.abs(u[1]) / 5, FUEL),
    "norm of degree 1": (lambda x, u, i: 0.2 * np.linalg.norm(u, 1), FUEL),
    "root of a square": (lambda x, u, i: 0.2 * np.sqrt(u * u).sum(), FUEL),
    "where for abs": (lambda x, u, i: 0.2 * np.where(u < 0, -u, u).sum(), FUEL),
    "infinity norm": (lambda x, u, i: 0.2 * np.linalg.norm(u, np.inf), lambda x, u, i: [[*0.2 * u, *-0.2 * u]]),
    "dead zone": (lambda x, u, i: max(0, abs(u[0]) - 0.1), lambda x, u, i: [[0, u[0] - 0.1, -u[0] - 0.1]]),
    "sum in a dead zone": (
        lambda x, u, i: np.maximum(np.abs(u).sum() - 0.2, 0),
        lambda x, u, i: [[0, *(a * u[0] + b * u[1] - 0.2 for a in (1, -1) for b in (1, -1))]],
    ),
    "maximum": (lambda x, u, i: 5 * np.maximum(x[1] - 0.3, 0), WALL),
    "minus a minimum": (lambda x, u, i: -5 * min(0.3 - x[1], 0), WALL),
    "clip": (lambda x, u, i: 5 * (x[1] - 0.3).clip(0), WALL),
    "fmax": (lambda x, u, i: 5 * (np.fmax(x[1], 0.3) - 0.3), WALL),
    "where": (lambda x, u, i: np.where(x[1] > 0.3, 5 * x[1] - 1.5, 0), WALL),
    "mask": (lambda x, u, i: 5 * (x[1] - 0.3) * (x[1] > 0.3), WALL),
    "price by stage": (lambda x, u, i: PRICES[i] * np.abs(u).sum(), lambda x, u, i: each(*PRICES[i] * u)),
    "late stages alone": (lambda x, u, i: abs(u[0]) if i > 3 else 0.0, lambda x, u, i: each(u[0]) * (i > 3)),
}


def problem_with(running, final=miss):
    return pantoja.Problem(step, [0.0, 0.0], lambda x, u, i: 0.01 * u @ u + running(x, u, i), final)


def plain_cost(problem, u):
    x = pantoja.simulate(problem, u)
    return sum(map(problem.running_cost, x, u, range(N))) + problem.final_cost(x[-1])


@pytest.mark.parametrize("name", CASES)
def test_a_running_cost(name):
    problem = problem_with(CASES[name][0])
    result = pantoja.solve(problem, np.zeros((N, 2)))
    assert result.success and result.iterations < 60 and result.cost == pytest.approx(least(CASES[name][1]), rel=1e-6)
    assert result.cost == pytest.approx(plain_cost(problem, result.u), rel=1e-7)


def test_a_final_cost(engine):
    problem = problem_with(lambda x, u, i: 0.2 * abs(u[0]), lambda x: np.abs(x - [1, 0]).max())
    result = pantoja.solve(problem, np.zeros((N, 2)), engine=engine)
    best = least(lambda x, u, i: each(0.2 * u[0]), lambda x: [[x[0] - 1, 1 - x[0], x[1], -x[1]]])
    assert result.success and result.cost == pytest.approx(best, rel=1e-6)
    assert pickle.loads(pickle.dumps(result)).gains.shape == (N, 2, 2)


def test_a_price_that_turns_negative_is_no_hinge_there():
    """Each stage is on its own: 1 - |u| is least at a bound, and |u - 0.2| at 0.2."""
    problem = pantoja.Problem(
        lambda x, u: x, [0.0], lambda x, u, w: w * abs(u[0] - 0.2), data=np.array([1.0, -1.0, 2.0]), bounds=(-1, 1)
    )
    result = pantoja.solve(problem, np.full(3, -0.5), method="interior")
    assert result.success and result.u == pytest.approx([0.2, -1, 0.2], abs=1e-6) and result.cost == pytest.approx(-1.2)


@pytest.mark.parametrize(
    "spelt",
    [
        lambda v: 0.5 * min(abs(v), 0.1) ** 2 + 0.1 * (abs(v) - min(abs(v), 0.1)),
        lambda v: 0.5 * v * v - 0.5 * max(abs(v) - 0.1, 0) ** 2,
    ],
)
def test_kinks_that_cancel_stay_together(spelt):
    def huber(v):
        return np.where(abs(v) < 0.1, 0.5 * v * v, 0.1 * abs(v) - 0.005)

    plain, result = (
        pantoja.solve(problem_with(lambda x, u, i, loss=loss: loss(u[0])), np.zeros((N, 2)), method="interior")
        for loss in (huber, spelt)
    )
    assert result.success and result.cost == pytest.approx(plain.cost, rel=1e-7)


def test_with_constraints_a_free_parameter_and_implicit_dynamics():
    """The least fuel to end at 1 is a kick of 1 at the last stage, or a start at 1 / 0.5³ if that is cheaper."""
    problem = pantoja.Problem(
        pantoja.Implicit(lambda y, x, u: y - 0.5 * x - u),
        lambda start: [start],
        lambda x, u: abs(u[0]),
        lambda x, start, price: price * abs(start),
        final_constraints=pantoja.Constraint(lambda x: x, equals=1),
        parameters={"start": pantoja.Free(0.0), "price": 1.0},
    )
    assert pantoja.solve(problem, np.zeros(3)).u == pytest.approx([0, 0, 1], abs=1e-6)
    cheap = pantoja.solve(replace(problem, parameters={**problem.parameters, "price": 0.1}), np.zeros(3))
    assert cheap.success and cheap.parameters["start"] == pytest.approx(8) and cheap.cost == pytest.approx(0.8)


def test_a_weight_that_varies():
    """Thrust for a time t at each end covers t (T - t), so time plus fuel is least at t = 1 / √3 and T = 4 / √3."""
    problem = pantoja.Problem(
        pantoja.rk4(lambda x, u: [x[1], u[0]], lambda T: T / 20),
        [1.0, 0.0],
        lambda x, u, T: T / 20 * (1 + abs(u[0])),
        bounds=(-1, 1),
        final_constraints=pantoja.Constraint(lambda x: x, equals=0),
        parameters={"T": pantoja.Free(3.0, lower=0.1)},
    )
    result = pantoja.solve(problem, np.zeros(20))
    assert result.success and result.cost == pytest.approx(2 * 3**0.5, rel=1e-7)


def test_prices_to_buy_and_to_sell_that_start_at_zero():
    prices = np.array([0.0, 1.0, 3.0, 2.0])
    problem = pantoja.Problem(
        lambda x, u: x + u,
        [0.0],
        lambda x, u, d: max(d * u[0], 0.4 * d * u[0]),
        data=prices,
        bounds=(-1, 1),
        state_bounds=(0, 9),
    )
    result = pantoja.solve(problem, np.zeros(4))
    assert result.success and result.u == pytest.approx([1, 0, -1, 0], abs=1e-6) and result.iterations < 20


@pytest.mark.parametrize("most", [5, 21, 23])
def test_the_two_methods_count_their_iterations_as_one(most):
    problem, seen = problem_with(CASES["abs"][0]), []
    result = pantoja.solve(
        problem, np.zeros((N, 2)), max_iterations=most, callback=lambda info: seen.append(info.iteration)
    )
    assert [entry.iteration for entry in result.history] == list(range(result.iterations + 1))
    assert result.iterations <= most and seen == sorted(set(seen)) and seen[-1] <= most
    assert result.cost == pytest.approx(plain_cost(problem, result.u), rel=1e-7)


def test_a_budget_too_small_for_the_iterate_is_kept():
    problem = pantoja.Problem(lambda x, u: 0.5 * x + u, [1.0], lambda x, u: abs(u[0] - 0.3) + 0.1 * x @ x)
    assert pantoja.solve(problem, np.zeros(5000), max_iterations=40).method == "interior"
    result = pantoja.solve(problem, np.zeros(5000), max_iterations=40, memory="1MB")
    assert result.method == "auto" and result.stats.peak_bytes <= 1e6
