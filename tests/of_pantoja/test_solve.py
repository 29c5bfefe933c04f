"""The default method, bounds, and how a solve ends."""

import dataclasses
import math
import pickle

import numpy as np
import pytest

import pantoja
from problems import models
from support.checks import dense, normal, quadratic


def assert_reaches(result, optimum, several_minima):
    assert result.success
    if not several_minima or result.cost == pytest.approx(optimum, rel=1e-8):
        assert result.cost == pytest.approx(optimum, rel=1e-8)
    else:
        assert result.certificate.positive_definite and result.certificate.stationary


@pytest.mark.parametrize("row", models.DTOC_OPTIMA, ids=lambda row: f"{row['name']}-{row['N']}")
def test_the_dtoc_optima(row):
    model = models.make(row["name"], row["N"], **row["options"])
    assert_reaches(pantoja.solve(models.as_problem(model), model.u0), row["optimum"], row["several_minima"])


@pytest.mark.parametrize("row", models.PLANT_OPTIMA, ids=lambda row: row.label)
def test_the_plants_optima(row):
    bounds = None if row.limit is None else (-row.limit, row.limit)
    result = pantoja.solve(models.as_problem(row.model, bounds=bounds), row.model.u0)
    assert_reaches(result, row.optimum, row.several_minima)
    assert result.certificate.positive_definite and result.certificate.stationary
    assert result.cost < 1.04 * row.optimum and result.iterations <= 150


def test_both_engines_take_the_same_steps():
    model = models.dtoc4(20)
    python, native = (pantoja.solve(models.as_problem(model), model.u0, engine=name) for name in ("python", "native"))
    assert [entry.cost for entry in python.history] == pytest.approx(
        [entry.cost for entry in native.history], rel=1e-10
    )


@pytest.mark.parametrize("model", [models.quadrotor(100), models.dtoc5(50)], ids=lambda model: model.name)
@pytest.mark.parametrize(("scale", "constant"), [(1e-8, 0.0), (1e8, 0.0), (1.0, 1e6), (1.0, -1e11)])
def test_the_scale_of_the_cost_does_not_matter(model, scale, constant):
    problem = models.as_problem(model)
    stage_cost = model.cost if model.name == "DTOC5" else lambda x, u, i: model.cost(x, u)
    scaled = dataclasses.replace(
        problem,
        running_cost=lambda x, u, i: scale * stage_cost(x, u, i),
        final_cost=lambda x: scale * model.final(x) + constant,
    )
    result = pantoja.solve(scaled, model.u0)
    assert result.success and result.u == pytest.approx(pantoja.solve(problem, model.u0).u, abs=1e-6)


@pytest.mark.parametrize("unit", [1e-14, 1e-8, 1e8])
def test_nor_do_the_controls_units(unit):
    model = models.dtoc5(20)
    problem = pantoja.Problem(
        lambda x, u: model.step(x, u / unit, 0), model.x0, lambda x, u: model.cost(x, u / unit, 0)
    )
    result = pantoja.solve(problem, model.u0)
    assert result.success and result.cost == pytest.approx(
        pantoja.solve(models.as_problem(model), model.u0).cost, rel=1e-8
    )


def test_it_ends_quadratically():
    norms = [entry.gradient_norm for entry in pantoja.solve(models.as_problem(models.dtoc6(20)), np.zeros(19)).history]
    assert norms[-1] < max(norms[-2] ** 1.7, 1e-13)


@pytest.mark.parametrize(
    ("final", "minimum"),
    [
        (lambda x: (x @ x - 1) ** 2, 0.0),
        (lambda x: x[0] * x[1] + np.sum(x**4), -1 / 8),
        (lambda x: np.cos(x[0]) + x[1] ** 2, -1),
    ],
)
def test_it_leaves_a_saddle_where_the_gradient_is_zero(final, minimum, engine):
    problem = pantoja.Problem(lambda x, u: [x[1], u[0]], np.zeros(2), final_cost=final)
    result = pantoja.solve(problem, np.zeros(2), engine=engine)
    assert result.success and result.cost == pytest.approx(minimum, abs=1e-12)


def test_a_very_unstable_plant():
    problem = pantoja.Problem(lambda x, u: 1.5 * x + 0.1 * np.sin(x) + u, [0.1], lambda x, u: x @ x + u @ u)
    short, long = pantoja.solve(problem, np.zeros(40)), pantoja.solve(problem, np.zeros(150))
    assert short.success and long.success and long.cost == pytest.approx(short.cost, rel=1e-10)


def test_redundant_and_idle_controls_are_no_obstacle(engine):
    problem = pantoja.Problem(lambda x, u: x + 0.1 * u[0] + 0.3 * u[1], [1.0], final_cost=lambda x: np.cosh(x[0]))
    result = pantoja.solve(problem, np.zeros((5, 3)), engine=engine)
    assert result.success and result.cost == pytest.approx(1.0, abs=1e-14)


@pytest.mark.parametrize(
    "bounds",
    [
        (-0.2, 0.1),
        (None, 0.0),
        (-0.1, np.inf),
        ([-0.3, 0.05], [0.1, 0.05]),
        (-abs(normal((4, 2))), abs(normal((4, 2), seed=1))),
    ],
)
@pytest.mark.parametrize("seed", range(4))
def test_bounds_on_a_convex_problem(bounds, seed, engine):
    root, g = normal((8, 8), 1.0, seed), normal(8, 2.0, seed + 9)
    H = root @ root.T + 0.1 * np.eye(8)
    problem, u0 = quadratic(H, g, p=2)
    lower, upper = (np.broadcast_to(-np.inf if bound is None else bound, u0.shape) for bound in bounds)

    def dynamics(x, u, i):
        assert (lower[i] <= u).all() and (u <= upper[i]).all()
        return problem.dynamics(x, u)

    def inside(info):
        assert (lower <= info.u).all() and (info.u <= upper).all()

    bounded = dataclasses.replace(problem, dynamics=dynamics, bounds=bounds)
    result = pantoja.solve(bounded, u0 + 5, callback=inside, engine=engine)
    # The problem is convex, so the one point that a projected gradient step leaves in place is the minimum.
    gradient = (H @ result.u.ravel() + g).reshape(u0.shape)
    assert result.success and np.clip(result.u - gradient, lower, upper) == pytest.approx(result.u, abs=1e-8)


def test_a_bang_bang_problem(engine):
    problem = pantoja.Problem(lambda x, u, i: x + (i - 2.5) * u, [0.0], final_cost=lambda x: x[0], bounds=(-7, 30))
    result = pantoja.solve(problem, np.zeros(6), engine=engine)
    assert result.success and result.u.tolist() == [30, 30, 30, -7, -7, -7]


def test_a_concave_cost_leaves_a_bound_with_a_zero_multiplier():
    problem = pantoja.Problem(lambda x, u: x, [0.0], lambda x, u: -(u @ u), bounds=(0, 2))
    result = pantoja.solve(problem, np.zeros(3))
    assert result.success and result.u.tolist() == [2, 2, 2]


@pytest.mark.parametrize("log", [math.log, np.log])
def test_a_trial_outside_the_domain_is_shortened(log, engine):
    problem = pantoja.Problem(lambda x, u: x + u, [10.0], final_cost=lambda x: x[0] - log(x[0]))
    result = pantoja.solve(problem, [0.0], engine=engine)
    assert result.success and result.u == pytest.approx([-9.0])


def test_the_models_own_error_in_a_trial_is_not_swallowed():
    def final(x):
        if x[0] < 0:
            raise ValueError("mine")
        return x[0] - np.log(x[0])

    with pytest.raises(ValueError, match="mine"):
        pantoja.solve(pantoja.Problem(lambda x, u: x + u, [10.0], final_cost=final), [0.0])


@pytest.mark.parametrize(
    "cost", [lambda x, u: u[0], lambda x, u: u[0] - u @ u, lambda x, u: -np.exp(u[0]), lambda x, u: -np.log(u[0] + 1)]
)
def test_unbounded(cost):
    result = pantoja.solve(pantoja.Problem(lambda x, u: x + u, [0.0], cost), np.zeros(3))
    assert result.status == "unbounded" and not result.success and np.isfinite(result.u).all()


@pytest.mark.parametrize("through_the_state", [False, True])
def test_a_kink_that_stays_one_is_no_success(through_the_state):
    """Only the interior-point method gives a kink a slack, and not one that is written with `if`."""
    if through_the_state:
        problem = pantoja.Problem(lambda x, u: abs(u - 0.3), [0.0], lambda x, u: 0.1 * u[0] ** 2, lambda x: x[0])
        assert (solved := pantoja.solve(problem, [2.0])).success and solved.u == pytest.approx([0.3], abs=1e-6)
        problem = dataclasses.replace(problem, dynamics=lambda x, u: u - 0.3 if u[0] > 0.3 else 0.3 - u)
    else:
        problem = pantoja.Problem(lambda x, u: x, [0.0], lambda x, u: abs(u[0] - 0.3) + 0.1 * u[0] ** 2)
    result = pantoja.solve(problem, [2.0], method="auto" if through_the_state else "ddp")
    assert result.status == "stalled" and "kink" in result.message and result.u == pytest.approx([0.3], abs=1e-6)


@pytest.mark.parametrize(
    ("gain", "target", "bounds", "slope"),
    [
        (lambda v: 0.9 * max(0, v) + min(0, v) / 0.9, 4.0, None, 0.9),
        (lambda v: 0.9 * max(0, v) + min(0, v) / 0.9, -4.0, None, 1 / 0.9),
        (lambda v: v if v else 0.0, 4.0, None, 1.0),
        (lambda v: max(0, v), 4.0, (0, 1), 1.0),
        (lambda v: np.maximum(v, 0) + 3 * np.minimum(0, v), -4.0, None, 3.0),
    ],
)
def test_a_kink_at_the_start_hides_no_descent(gain, target, bounds, slope, engine):
    problem = pantoja.Problem(
        lambda x, u: x + gain(u[0]), [0.0], lambda x, u: u @ u, lambda x: (x[0] - target) ** 2, bounds=bounds
    )
    result = pantoja.solve(problem, np.zeros(15), engine=engine)
    assert result.success and result.cost == pytest.approx(target**2 / (1 + 15 * slope**2))


def test_a_minimum_on_a_kink_is_said_to_be(engine):
    problem = pantoja.Problem(lambda x, u: x + max(0, u[0]), [1.0], lambda x, u: u @ u, lambda x: x @ x)
    result = pantoja.solve(problem, np.zeros(4), engine=engine)
    assert result.success and result.cost == 1.0 and "kink" in result.message


def separable(cost, controls=1, **options):
    return pantoja.Problem(lambda x, u: 0.5 * x + u, np.zeros(controls), lambda x, u: cost(u), **options)


@pytest.mark.parametrize(
    ("problem", "start", "best"),
    [
        (separable(lambda u: u @ u - np.log(1 - u[0] ** 2), bounds=(-1, 1 - 1e-9)), [1 - 1e-9], [0.0]),
        (separable(lambda u: u @ np.log(u) + (1 - u) @ np.log(1 - u)), [1 - 1e-12], [0.5]),
        (separable(lambda u: u[0] + 1 / (u[0] - 1)), [1 + 1e-9], [2.0]),
        (separable(lambda u: (1e6 * u[0] - 1) ** 2 + (u[1] / 1e7 - 1) ** 2, 2), [0.0, 1e7], [1e-6, 1e7]),
        (separable(lambda u: u[0] - np.log(u[0] - 1) + (u[1] - 0.3) ** 2, 2), [1 + 1e-12, 0.3 + 1e-9], [2.0, 0.3]),
    ],
    ids=["barrier", "entropy", "pole", "units", "masked pole"],
)
def test_a_short_correction_that_gains_much_is_not_stationary(problem, start, best, engine):
    u0 = np.tile(start, (4, 1))
    assert not pantoja.certify(problem, u0, engine=engine).stationary
    result = pantoja.solve(problem, u0, engine=engine)
    assert result.success and result.certificate.stationary
    np.testing.assert_allclose(result.u, np.tile(best, (4, 1)), rtol=1e-6, atol=1e-10)


def test_a_saddle_on_bounds_with_zero_multipliers():
    cone = separable(lambda u: 3 * u[0] * u[1] + u[0] ** 2 + u[1] ** 2 - 0.1 * u[2] ** 2, 3, bounds=(0, 1))
    result = pantoja.solve(cone, np.zeros((1, 3)))
    assert result.success and result.cost == pytest.approx(-0.1)

    def forward_only(x, u):
        return x + 0.1 * np.array([u[0] * np.cos(x[2]), u[0] * np.sin(x[2]), u[1]])

    unicycle = pantoja.Problem(forward_only, [0, 1, 0], lambda x, u: 0.1 * u @ u + x @ x, bounds=([0, -1], [1, 1]))
    result = pantoja.solve(unicycle, np.zeros((50, 2)))
    assert result.history[0].cost == 50 and result.cost < 40 and result.certificate.positive_definite


@pytest.mark.parametrize("start", [0.0, 0.1])
def test_controls_that_rest_on_bounds_do_not_hold_the_others_back(start):
    cone = separable(lambda u: 3 * u[0] * u[1] + u[0] ** 2 + u[1] ** 2 - 1e-3 * u[2] ** 2, 3, bounds=(0, 1))
    result = pantoja.solve(cone, np.full((50, 3), start))
    assert result.success and result.cost == pytest.approx(-0.05)
    assert pantoja.solve(cone, result.u, max_iterations=0).success


def test_a_kink_that_is_reached_from_its_flat_side():
    def problem(gain):
        return pantoja.Problem(lambda x, u: x + gain(u), [0.0], lambda x, u: np.cosh(u[0]), lambda x: (x[0] - 3) ** 2)

    result = pantoja.solve(problem(lambda u: np.maximum(u, 0)), np.full(5, -0.5))
    assert result.success and result.cost == pytest.approx(pantoja.solve(problem(lambda u: u), np.zeros(5)).cost)


def test_a_kink_along_the_difference_of_two_controls():
    problem = pantoja.Problem(
        lambda x, u: x + max(0, u[0] - u[1]), [0.0], lambda x, u: u @ u, lambda x: (x[0] - 3) ** 2
    )
    assert pantoja.solve(problem, np.zeros((5, 2))).cost == pytest.approx(9 / 11)


def test_a_saddle_at_every_stage():
    result = pantoja.solve(separable(lambda u: (u @ u - 1) ** 2), np.zeros(600))
    assert result.success and result.iterations < 50 and abs(result.u) == pytest.approx(np.ones(600))


def test_repairs_that_snowball_give_way_to_a_shift():
    problem = pantoja.Problem(lambda x, u: 0.9 * x + 0.1 * u, [0.0], lambda x, u: (x[0] ** 2 - 1) ** 2 + 0.1 * u @ u)
    assert str(pantoja.certify(problem, np.zeros(2000))).startswith("Saddle")
    result = pantoja.solve(problem, np.zeros(2000))
    assert result.success and result.cost < 0.12 * 2000 and result.certificate.positive_definite


def test_an_unstable_plant_that_bounds_can_barely_hold():
    problem = pantoja.Problem(lambda x, u: 1.2 * x + u, [1.0], lambda x, u: x @ x + u @ u, bounds=(-0.3, 0.3))
    result = pantoja.solve(problem, np.zeros(100))
    assert result.success and result.cost == pytest.approx(pantoja.solve(problem, np.zeros(40)).cost, rel=1e-9)


def test_a_cost_that_fades_away_has_no_minimum():
    assert not pantoja.solve(separable(lambda u: np.exp(-u[0])), np.zeros(3)).success


def test_a_discount_may_underflow(engine):
    problem = pantoja.Problem(lambda x, u: x, [0.0], lambda x, u, i: 0.01**i * np.cosh(u[0] - 1))
    result = pantoja.solve(problem, np.zeros(170), engine=engine)
    assert result.success and result.u[:140] == pytest.approx(np.ones(140))


def interrupt(info):
    if info.iteration == 2:
        raise KeyboardInterrupt


@pytest.mark.parametrize(
    ("options", "status", "iterations"),
    [
        ({"max_iterations": 3}, "max_iterations", 3),
        ({"max_iterations": 0}, "max_iterations", 0),
        ({"time_limit": 0}, "time_limit", 0),
        ({"callback": lambda info: info.iteration == 4}, "callback", 4),
        ({"callback": interrupt}, "interrupted", 2),
    ],
)
def test_other_endings_keep_the_best_point(options, status, iterations):
    model = models.swingup(50)
    result = pantoja.solve(models.as_problem(model), model.u0, **options)
    assert (result.status, result.success, result.iterations) == (status, False, iterations)
    assert result.cost == min(entry.cost for entry in result.history) == result.history[-1].cost
    assert result.cost == pytest.approx(sum(map(model.cost, result.x, result.u)) + model.final(result.x[-1]))


def test_history_and_verbose(capsys):
    model = models.dtoc6(6)
    problem = models.as_problem(model)
    result = pantoja.solve(problem, model.u0, verbose=True)
    start = result.history[0]
    assert (start.cost, start.step) == (27.5, 0.0)
    assert start.gradient_norm == pytest.approx(np.linalg.norm(dense(problem, model.u0)[1]))
    assert len(capsys.readouterr().out.splitlines()) == result.iterations + 2


def test_gains_give_the_optimal_response_to_a_disturbance():
    model = models.quadrotor(20)
    result = pantoja.solve(models.as_problem(model), model.u0)
    nudge = normal(12, 1e-5)
    moved = pantoja.solve(dataclasses.replace(models.as_problem(model), x0=model.x0 + nudge), result.u, tol=1e-11)
    assert result.gains.shape == (20, 4, 12)
    assert np.einsum("ipq,iq->ip", result.gains, (moved.x - result.x)[:-1]) == pytest.approx(
        moved.u - result.u, abs=1e-8
    )


@pytest.mark.parametrize("memory", [None, "3MB"])
def test_a_result_describes_the_model_as_it_was_solved(memory, engine):
    settings, data, calls = {"gain": 0.7}, normal((9, 12), 0.3), []

    def dynamics(x, u, d):
        calls.append(1)
        return np.array([v + settings["gain"] * u[0] if v > 0 else 0.5 * v for v in np.roll(x, 1) + d])

    problem = pantoja.Problem(dynamics, normal(12, 1.0), lambda x, u: 0.01 * x @ x + 9 * u @ u, data=data)
    result = pantoja.solve(problem, np.zeros(9), engine=engine, memory=memory)
    states = [problem.x0.copy()]
    for u, d in zip(result.u, data, strict=True):
        states.append(dynamics(states[-1], [u], d))
    settings["gain"], data[:], problem.x0[:], result.u[:], calls[:] = 5.0, 0.0, 0.0, 0.0, []
    for copy in (pickle.loads(pickle.dumps(result)), result):
        assert copy.x == pytest.approx(np.array(states), abs=1e-13)
        assert copy.gains.shape == (9, 1, 12) and copy.certificate.positive_definite and copy.certificate.stationary
    assert not calls


@pytest.mark.parametrize(
    ("cost", "start", "best"),
    [(lambda x, u: u[0] - np.log(u[0]), 1e-14, 1.0), (lambda x, u: u[0] - np.sqrt(u[0]), 9.0, 0.25)],
)
def test_an_infinite_slope_at_a_bound_is_no_trap(cost, start, best):
    result = pantoja.solve(pantoja.Problem(lambda x, u: x, [0.0], cost, bounds=(0, None)), [start] * 2)
    assert result.success and result.u == pytest.approx([best] * 2)
