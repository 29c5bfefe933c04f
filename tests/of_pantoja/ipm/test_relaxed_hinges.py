"""Hinges in dynamics, in constraints and in tables, against linear programmes and closed forms."""

import pickle
from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from scipy.optimize import linprog

import pantoja
from pantoja import Constraint, Problem

PRICES = 1 + 0.6 * np.sin(np.arange(24) / 2)
LOSSES = {
    "where": lambda u, e: np.where(u > 0, e * u, u / e),
    "minimum": lambda u, e: np.minimum(e * u, u / e),
    "two hinges on one kink": lambda u, e: e * np.maximum(u, 0) - np.maximum(-u, 0) / e,
    "clips with no far side": lambda u, e: e * np.clip(u, 0, np.inf) + np.clip(u, -np.inf, 0) / e,
    "abs": lambda u, e: 0.5 * (e + 1 / e) * u - 0.5 * (1 / e - e) * abs(u),
    "table": lambda u, e: np.interp(u, [-1, 0, 1], [-1 / e, 0, e]),
}


def battery(loss=LOSSES["where"], unit=1.0, prices=PRICES):
    return Problem(
        lambda x, u, e: x + unit * loss(u / unit, e),
        [unit],
        lambda x, u, price: price * u[0] / unit,
        data=prices,
        bounds=(-unit, unit),
        state_bounds=(0, 4 * unit),
        parameters={"e": 0.9},
    )


def least_bill(prices=PRICES, x0=1.0, e=0.9, most=1.0, wear=0.0):
    """With charge and discharge apart."""
    sums = np.tri(len(prices))
    stored, room = np.hstack([e * sums, -sums / e]), np.repeat([4 - x0, x0], len(prices))
    bounds = [(0, limit) for limit in np.resize(most, 2 * len(prices))]
    return linprog(np.append(prices, -prices) + wear, np.vstack([stored, -stored]), room, bounds=bounds).fun


def assert_least(result, cost):
    assert result.success and result.cost == pytest.approx(cost, rel=1e-7) and result.iterations < 150


@pytest.mark.parametrize("name", LOSSES)
def test_a_battery_with_losses(name):
    result = pantoja.solve(battery(LOSSES[name]), np.zeros(24))
    assert_least(result, least_bill())
    assert result.x[1:, 0] == pytest.approx(1 + np.cumsum(LOSSES["where"](result.u, 0.9)), abs=1e-8)


@pytest.mark.parametrize("unit", [1e-6, 1e6])
def test_in_other_units(unit, engine):
    assert_least(pantoja.solve(battery(unit=unit), np.zeros(24), engine=engine), least_bill())


def test_stages_whose_bounds_pin_the_control_on_the_kink():
    most = 1.0 * (np.arange(24) % 8 > 2)
    assert_least(pantoja.solve(replace(battery(), bounds=(-most, most)), np.zeros(24)), least_bill(most=most))


def test_a_kink_that_the_cost_has_too():
    problem = replace(battery(), running_cost=lambda x, u, price: price * u[0] + 0.1 * abs(u[0]))
    assert_least(pantoja.solve(problem, np.zeros(24)), least_bill(wear=0.1))


def test_a_battery_that_would_gain_by_charging_and_discharging_at_once():
    """The linear programme is then wrong, so each pattern of signs has its own."""
    prices, sums = np.array([-1.0, -0.9, -1.0, 0.2, 0.21, 0.2]), np.tri(6)
    result = pantoja.solve(replace(battery(prices=prices), x0=[3.8]), np.zeros(6))

    def least_with(signs):
        stored = sums * np.where(np.array(signs) > 0, 0.9, 1 / 0.9)
        bounds = [sorted((0, sign)) for sign in signs]
        return linprog(prices, np.vstack([stored, -stored]), np.repeat([0.2, 3.8], 6), bounds=bounds).fun

    beside = product(*([np.sign(u)] if abs(u) > 1e-6 else [-1, 1] for u in result.u))
    assert_least(result, min(map(least_with, beside)))
    assert result.cost > least_bill(prices, 3.8) + 0.01


def test_branches_that_depend_on_the_state():
    """Against the same battery with two controls."""
    both = replace(battery(), dynamics=lambda x, u, e: x + LOSSES["where"](u, e - 0.02 * x))
    apart = replace(
        both,
        dynamics=lambda x, u, e: x + (e - 0.02 * x) * u[0] - u[1] / (e - 0.02 * x),
        running_cost=lambda x, u, price: price * (u[0] - u[1]),
        bounds=(0, 1),
    )
    assert_least(pantoja.solve(both, np.zeros(24)), pantoja.solve(apart, np.zeros((24, 2))).cost)


def test_what_an_answer_on_kinks_tells():
    problem = battery()
    result = pickle.loads(pickle.dumps(pantoja.solve(problem, np.zeros(24))))
    by_e, by_x0 = least_bill(e=0.9001) - least_bill(e=0.8999), least_bill(x0=1.0001) - least_bill(x0=0.9999)
    assert result.sensitivity("e").cost == pytest.approx(by_e / 2e-4, rel=1e-5)
    assert result.sensitivity("x0").cost == pytest.approx([by_x0 / 2e-4], rel=1e-5)
    assert result.certificate.positive_definite and pantoja.certify(problem, result).stationary
    assert not pantoja.certify(replace(problem, data=PRICES[::-1]), result).stationary


def test_a_controller_keeps_the_relaxation():
    controller, x, counts = pantoja.Controller(battery(), np.zeros(24)), 1.0, []
    for k in range(8):
        result = controller.solve([x], np.roll(PRICES, -k))
        assert_least(result, least_bill(np.roll(PRICES, -k), x))
        x, counts = result.x[1, 0], [*counts, result.iterations]
        controller = pickle.loads(pickle.dumps(controller)) if k == 5 else controller
    assert max(counts[1:6]) < 20


@pytest.mark.parametrize("most", [21, 22, 25, 500])
def test_the_iterations_count_as_one(most):
    seen = []
    result = pantoja.solve(
        battery(), np.zeros(24), max_iterations=most, callback=lambda info: seen.append(info.iteration)
    )
    assert seen == list(range(1, result.iterations + 1)) and result.iterations <= most
    assert result.violation > 1e-6 or result.cost >= least_bill() - 1e-6


def test_a_battery_that_cannot_be_filled_is_infeasible():
    problem = replace(battery(), data=PRICES[:3], final_constraints=Constraint(lambda x: x, equals=3.8))
    assert pantoja.solve(problem, np.zeros(3)).status == "infeasible"


def test_a_queue_that_starts_empty():
    arrivals, eye = 1 + np.cos(np.arange(24) / 3), np.eye(24)
    problem = Problem(
        lambda x, u, d: np.maximum(x + d[0] - u, 0),
        [0.0],
        lambda x, u, d: x[0] + d[1] * u[0],
        lambda x: x[0],
        data=np.column_stack([arrivals, PRICES]),
        bounds=(0, 1.5),
    )
    rows, bounds = np.hstack([-eye, np.eye(24, k=-1) - eye]), [(0, 1.5)] * 24 + [(0, None)] * 24
    least = linprog(np.append(PRICES, np.ones(24)), rows, -arrivals, bounds=bounds).fun
    assert_least(pantoja.solve(problem, np.zeros(24)), least)


@pytest.mark.parametrize("far", [1.0, 1e9])
def test_saturation_in_the_dynamics(far):
    """Nothing is gained beyond the limit, so bounds give the same answer."""
    A, B = np.array([[1, 0.1], [0, 1]]), np.array([0.005, 0.1])
    problem = Problem(lambda x, u: A @ x + B * np.clip(u, -1, far), [1.0, 0.0], lambda x, u: x @ x + 0.01 * u @ u)
    bounded = replace(problem, dynamics=lambda x, u: A @ x + B * u, bounds=(-1, far))
    assert_least(pantoja.solve(problem, np.zeros(40)), pantoja.solve(bounded, np.zeros(40)).cost)


@pytest.mark.parametrize(("order", "dual"), [(1, np.inf), (np.inf, 1)])
def test_a_norm_in_a_constraint(order, dual):
    """The least of c·u in a ball is minus the dual norm of c."""
    slopes = np.random.default_rng(0).normal(size=(10, 3))
    ball = Constraint(lambda x, u: np.linalg.norm(u, order), upper=1)
    problem = Problem(lambda x, u: x, [0.0], lambda x, u, c: c @ u, data=slopes, constraints=ball)
    assert_least(pantoja.solve(problem, np.zeros((10, 3))), -np.linalg.norm(slopes, dual, axis=1).sum())


def test_a_norm_in_a_final_constraint():
    """The nearest point of the diamond is its corner (0.2, 0), and 20 equal steps lead there."""
    diamond = Constraint(lambda x: abs(x).sum(), upper=0.2)
    problem = Problem(lambda x, u: x + u, [1.0, 0.1], lambda x, u: u @ u, final_constraints=diamond)
    assert_least(pantoja.solve(problem, np.zeros((20, 2))), (0.8**2 + 0.1**2) / 20)


COSTS = 1 + 0.5 * np.cos(np.arange(12))
LONG = np.linspace(0, 3, 25)


def purchase(tariff, data=COSTS, total=17.5):
    everything = Constraint(lambda x: x, equals=total)
    return Problem(lambda x, u: x + u, [0.0], tariff, data=data, bounds=(0, 3), final_constraints=everything)


def cheapest_blocks(slopes, width=1.0):
    blocks = np.sort(np.ravel(slopes))
    return blocks @ np.clip(17.5 - width * np.arange(len(blocks)), 0, width)


@pytest.mark.parametrize(
    "tariff",
    [
        lambda x, u, c: c * np.interp(u[0], [0, 1, 2, 3], [0, 1, 3, 6]),
        lambda x, u, c: np.interp(u[0], [0, 1, 2, 3], [0, c, 3 * c, 6 * c]),
        lambda x, u, c: c * np.where(u < 1, u, np.where(u < 2, 2 * u - 1, 3 * u - 3))[0],
        lambda x, u, c: c * (np.clip(u, 0, 1) + 2 * np.clip(u - 1, 0, 1) + 3 * np.clip(u - 2, 0, 1))[0],
    ],
)
def test_a_convex_table_in_a_cost(tariff):
    result = pantoja.solve(purchase(tariff), np.zeros(12))
    assert_least(result, cheapest_blocks(np.outer(COSTS, [1, 2, 3])))
    assert result.iterations < 20


def test_a_long_table():
    result = pantoja.solve(purchase(lambda x, u, c: c * np.interp(u[0], LONG, LONG**2)), np.zeros(12))
    assert_least(result, cheapest_blocks(np.outer(COSTS, LONG[1:] + LONG[:-1]), 0.125))


def test_knots_that_change_their_order_with_the_stage():
    """Each stage is least at its own knot, since the slopes beside that are -1 and 1."""
    knots = np.array([[0.5, 2.0], [2.5, 1.0], [1.5, 1.5], [0.2, 2.9]])

    def cost(x, u, k):
        return np.where(u < k[0], k[0] - u, u - k[0])[0] + 0.1 * np.clip(u[0] - k[1], -0.3, 0.3)

    result = pantoja.solve(Problem(lambda x, u: x, [0.0], cost, data=knots, bounds=(0, 3)), np.zeros(4))
    assert_least(result, 0.1 * np.clip(knots[:, 0] - knots[:, 1], -0.3, 0.3).sum())
    assert result.u == pytest.approx(knots[:, 0], abs=1e-6)


def test_a_table_that_is_not_convex():
    """No shift from one stage to another may gain, by the slopes on either side."""
    knots, values = [0, 1, 2, 3], [0, 2, 2.5, 6]
    result = pantoja.solve(purchase(lambda x, u, c: c * np.interp(u[0], knots, values)), np.zeros(12))
    now, more, less = (COSTS * np.interp(result.u + shift, knots, values) for shift in (0, 1e-3, -1e-3))
    dearer, cheaper = np.where(result.u < 2.999, more - now, np.inf), np.where(result.u > 1e-3, now - less, -np.inf)
    assert_least(result, now.sum())
    assert (np.subtract.outer(dearer, cheaper) + np.eye(12)).min() > -1e-6


@pytest.mark.parametrize(
    "jump", [lambda u: np.where(u < 1, u, np.where(u < 2, 2 * u, 3 * u)), lambda u: abs(np.sign(u - 1.5))]
)
def test_a_jump_is_not_smoothed_over(jump):
    problem = Problem(lambda x, u: x, [0.0], lambda x, u, c: 0.01 * jump(u[0]) + abs(u[0] - c), data=[0.5, 1.7, 2.5])
    result = pantoja.solve(problem, np.zeros(3), method="interior")
    assert_least(result, 0.01 * jump(np.array([0.5, 1.7, 2.5])).sum())


def test_an_l1_cost_from_rest_goes_straight_to_the_interior_point_method():
    """Three stages of -1, five of 0 and three of 1."""
    A, B = np.array([[1, 0.1], [0, 1]]), np.array([[0.005], [0.1]])
    problem = Problem(
        lambda x, u: A @ x + B @ u, [1.0, 0.0], lambda x, u: abs(x).sum() + 0.1 * abs(u[0]), bounds=(-1, 1)
    )
    result = pantoja.solve(problem, np.zeros((20, 1)))
    assert_least(result, 19.64)
    assert result.method == "interior" and all(entry.barrier > 0 for entry in result.history[1:])
