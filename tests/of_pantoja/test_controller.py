"""A control loop's answers are those of separate solves, and it survives whatever one step meets."""

import copy
import pickle
import threading
import time
from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import lsq_linear

import pantoja
from pantoja import Constraint, Controller, Free, Problem
from pantoja._plants import _cartpole_rate
from problems.tasks import coast, rk4

UPRIGHT, START, N = np.array([0.0, np.pi, 0.0, 0.0]), np.array([2.0, 0.0]), 12


def pole(**limits):
    def miss(x):
        return np.array([1, 10, 0.1, 0.1]) @ (x - UPRIGHT) ** 2

    return Problem(
        lambda x, u: rk4(_cartpole_rate, x, u, 0.04),
        UPRIGHT + [0.2, 0.05, 0, 0],
        lambda x, u: 0.04 * (miss(x) + 0.01 * (u @ u)),
        lambda x: 10 * miss(x),
        **limits,
    )


def balancer(problem, **options):
    return Controller(problem, np.zeros((50, 1)), states=np.tile(problem.x0, (51, 1)), **options)


def cart(**changes):
    """A mass is brought to a reference, with a weight on its force."""
    problem = Problem(
        lambda x, u: coast(x, u, 0.2),
        START,
        lambda x, u, target, weight: (x[0] - target) ** 2 + weight * u[0] ** 2,
        data=np.zeros(N),
        parameters={"weight": 0.1},
        bounds=(-1, 1),
    )
    return replace(problem, **changes)


def cart_controls(x0, targets=0.0, weight=0.1):
    """By bounded least squares."""
    stages, controls = np.arange(N)[:, None], np.arange(N)
    matrix = np.vstack([0.04 * np.maximum(stages - controls - 0.5, 0), np.sqrt(weight) * np.eye(N)])
    misses = np.append(targets - x0[0] - 0.2 * controls * x0[1], np.zeros(N))
    return lsq_linear(matrix, misses, (-1, 1), method="bvls", tol=1e-14).x


def slow_cart(**changes):
    return cart(state_bounds=([-np.inf, -0.6], [np.inf, 0.6]), **changes)


def drive(controller, problem, steps, noise=0.002, seed=0):
    """The states that were measured, and the results."""
    x, random, run = problem.x0, np.random.default_rng(seed), []
    for _ in range(steps):
        run.append((x, controller.solve(x)))
        x = problem.dynamics(x, run[-1][1].u[0]) + random.normal(0, noise, len(x)) * (np.arange(len(x)) % 2)
    return run


def assert_same(result, other):
    assert (result.status, result.iterations, result.cost) == (other.status, other.iterations, other.cost)
    np.testing.assert_array_equal(result.u, other.u)


def test_each_step_is_the_least_squares_answer_for_its_state_data_and_parameters(engine):
    controller, random, x = Controller(cart(), np.zeros(N), engine=engine), np.random.default_rng(0), START
    for _ in range(4):
        targets, weight = random.normal(size=N), random.uniform(0.05, 0.5)
        result = controller.solve(x, targets, {"weight": weight})
        assert result.success and result.u.shape == (N,) and result.parameters == {"weight": weight}
        np.testing.assert_allclose(result.u, cart_controls(x, targets, weight), atol=1e-5)
        assert (result.stats.recordings, result.stats.compilations, result.stats.engine) == (0, 0, engine)
        x = result.x[1]
    np.testing.assert_allclose(controller.solve(x).u, cart_controls(x, targets, weight), atol=1e-5)


@pytest.mark.parametrize("limits", [{}, {"bounds": (-3, 3)}], ids=["free", "bounded"])
def test_the_pole_stays_up(limits):
    problem = pole(**limits)
    run = drive(balancer(problem), problem, 300)
    assert all(result.success and result.cost < 1 for _, result in run)
    assert max(abs(x[1] - np.pi) for x, _ in run[100:]) < 0.05
    assert np.median([result.iterations for _, result in run]) <= 3
    for x, result in run[::100]:
        alone = pantoja.solve(replace(problem, x0=x), np.zeros((50, 1)), states=np.tile(x, (51, 1)))
        assert result.cost == pytest.approx(alone.cost, rel=1e-7)


@pytest.mark.parametrize("limits", [{}, {"bounds": (-3, 3)}], ids=["free", "bounded"])
def test_a_real_time_iteration_keeps_the_pole_up(limits):
    problem = pole(**limits)
    run = drive(balancer(problem, max_iterations=1), problem, 200)
    assert all(result.iterations <= 1 for _, result in run)
    assert max(abs(x[1] - np.pi) for x, _ in run[100:]) < 0.05
    x, last = run[-1]
    assert last.u[0] == pytest.approx(balancer(problem).solve(x).u[0], abs=0.01)


@pytest.mark.parametrize("options", [{}, {"max_iterations": 1}], ids=str)
def test_the_pole_stays_up_with_no_guess_of_the_states(options):
    problem = pole(bounds=(-10, 10))
    run = drive(Controller(problem, np.zeros((50, 1)), **options), problem, 100)
    assert max(abs(x[1] - np.pi) for x, _ in run) < 0.1


def test_the_model_is_not_called_again_and_later_changes_to_it_do_nothing():
    calls, gain, bounds = [], [1.0], np.array([-1.0, 1.0])

    def step(x, u):
        calls.append(1)
        return coast(x, gain[0] * u, 0.2)

    problem, u0 = cart(dynamics=step, bounds=bounds), np.zeros(N)
    controller = Controller(problem, u0)
    calls.clear()
    gain[0], bounds[:], u0[:], problem.data[:], problem.parameters["weight"] = 5.0, 0.0, np.nan, 7.0, 9.0
    for _ in range(2):
        np.testing.assert_allclose(controller.solve(START).u, cart_controls(START), atol=1e-5)
        controller.reset()
    assert not calls


def test_a_branch_that_is_first_met_in_the_loop_is_recorded():
    problem = cart(dynamics=lambda x, u: coast(x, u if x[0] > -10 else -u, 0.2))
    controller, far = Controller(problem, np.zeros(N)), np.array([-50.0, 0.0])
    assert controller.solve(START).success
    result = controller.solve(far)
    assert result.success and result.stats.recordings
    np.testing.assert_allclose(result.u, -cart_controls(far), atol=1e-5)


def test_shift_and_reset():
    first = pantoja.solve(cart(), np.zeros(N), method="interior")
    controller = Controller(cart(), np.zeros(N))
    assert_same(controller.solve(), first)
    # The first entry of a history is the start, and an unshifted plan has no defect.
    assert controller.solve(shift=False).history[0].violation < 1e-6
    assert controller.solve(first.x[1], shift=False).history[0].violation > 0.1
    controller.reset()
    assert_same(controller.solve(START), first)

    unshifted = Controller(cart(), np.zeros(N), shift=False)
    assert unshifted.solve().history[-1].cost == pytest.approx(unshifted.solve().history[0].cost, rel=1e-2)


def test_a_shifted_plan_is_the_start():
    problem, u0 = cart(bounds=None), np.zeros(N)
    controller = Controller(problem, u0)
    plan = controller.solve()
    states = np.vstack([plan.x[1:-1], plan.x[-1], plan.x[-1]])
    states[0] = plan.x[1]
    cost = np.sum(states[:-1, 0] ** 2) + 0.1 * np.sum(np.append(plan.u[1:], plan.u[-1]) ** 2)
    assert controller.solve(plan.x[1]).history[0].cost == pytest.approx(cost, rel=1e-12)


@pytest.mark.parametrize("options", [{"max_iterations": 0}, {"max_iterations": 1}, {"time_limit": 0}, {}], ids=str)
def test_controls_obey_their_bounds_however_a_step_ends(options):
    controller, random = Controller(slow_cart(), np.full(N, 5.0), **options), np.random.default_rng(0)
    for _ in range(30):
        result = controller.solve(random.normal(0, [10, 0.5]))
        assert np.abs(result.u).max() <= 1 and np.isfinite(result.cost)
        assert result.iterations <= options.get("max_iterations", 0 if options else 1000)


def test_the_time_limit_is_kept_to_within_one_iteration(monkeypatch):
    clock = [0.0]

    def tick(progress):
        clock[0] += 1.0

    monkeypatch.setattr(time, "monotonic", lambda: clock[0])
    controller = Controller(slow_cart(), np.zeros(N), time_limit=2.5, callback=tick)
    result = controller.solve()
    assert (result.status, result.iterations) == ("time_limit", 3)


@pytest.mark.parametrize("soft", [None, 50.0])
def test_single_iterations_on_one_problem_add_up_to_its_answer(soft):
    problem = cart(constraints=Constraint(lambda x, u: x[1] + 0.2 * u[0], -0.6, 0.6, soft=soft))
    controller, whole = (
        Controller(problem, np.zeros(N), max_iterations=1, shift=False),
        pantoja.solve(problem, np.zeros(N)),
    )
    result = [controller.solve(START) for _ in range(2 * whole.iterations)][-1]
    assert result.success and result.cost == pytest.approx(whole.cost, rel=1e-7)


def test_an_infeasible_step_is_forgotten():
    problem = pole(bounds=(-3, 3), state_bounds=([-1, -np.inf, -np.inf, -np.inf], np.inf))
    controller = balancer(problem)
    x, _ = drive(controller, problem, 5)[-1]
    failed = controller.solve(UPRIGHT + [-2, 0, 0, 0])
    assert failed.status == "infeasible" and "x[0]" in failed.message and np.abs(failed.u).max() <= 3
    result = controller.solve(x)
    cold = balancer(problem).solve(x)
    assert result.success and result.cost == pytest.approx(cold.cost, rel=1e-6)
    assert result.history[0].cost < 0.8 * cold.history[0].cost


def test_real_time_iterations_recover_from_infeasible_steps():
    controller = Controller(slow_cart(), np.zeros(N), max_iterations=1)
    for _ in range(40):
        assert not controller.solve([2.0, 3.0]).success
    result = [controller.solve(START, shift=False) for _ in range(40)][-1]
    assert result.cost == pytest.approx(pantoja.solve(slow_cart(), np.zeros(N)).cost, rel=1e-3)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"x0": [np.nan, 0]}, "x0 must be finite"),
        ({"x0": [1, 2, 3]}, "x0 has 3 entries"),
        ({"x0": [9, 0], "data": np.zeros(N - 1)}, "data has 11 entries"),
        ({"data": np.zeros((N, 2))}, "form and shape"),
        ({"data": np.full(N, np.inf)}, "data must be finite"),
        ({"data": np.ones(N), "parameters": {"mass": 1.0}}, "not 'mass'"),
        ({"parameters": {"weight": [1.0, 2.0]}}, "has shape"),
        ({"parameters": {"weight": np.nan}}, "must be finite"),
        ({"parameters": {"weight": Free(1.0)}}, "fixed parameters"),
    ],
)
def test_a_bad_argument_changes_nothing(arguments, message):
    controller, twin = Controller(cart(), np.zeros(N)), Controller(cart(), np.zeros(N))
    assert_same(controller.solve(), twin.solve())
    with pytest.raises(ValueError, match=message):
        controller.solve(**arguments)
    assert_same(controller.solve(), twin.solve())


def test_a_state_outside_the_models_domain_is_an_error_that_passes():
    problem = cart(dynamics=lambda x, u: coast(x, u, 0.2) + 0 * np.log(x[0] + 100))
    controller = Controller(problem, np.zeros(N))
    controller.solve()
    with pytest.raises(pantoja.NumericalError, match="stage 0"):
        controller.solve([-200.0, 0.0])
    np.testing.assert_allclose(controller.solve([1.0, 0.0]).u, cart_controls([1.0, 0.0]), atol=1e-5)


def test_an_interrupt_ends_the_loop_and_spoils_nothing():
    presses = [KeyboardInterrupt]

    def press(progress):
        if presses:
            raise presses.pop()

    controller = Controller(cart(), np.zeros(N), callback=press)
    with pytest.raises(KeyboardInterrupt):
        controller.solve()
    np.testing.assert_allclose(controller.solve().u, cart_controls(START), atol=1e-5)


def test_a_soft_limit_gives_way_to_a_disturbance():
    problem = cart(constraints=Constraint(lambda x, u: x[1], -0.6, 0.6, soft=50.0))
    controller = Controller(problem, np.zeros(N))
    for x in START, [1.9, -0.2], [1.8, -1.5], [1.5, -1.3], [1.0, -0.5]:
        result, alone = controller.solve(x), pantoja.solve(replace(problem, x0=x), np.zeros(N))
        assert result.success and result.cost == pytest.approx(alone.cost, rel=1e-6)
        assert result.x[1, 1] == pytest.approx(x[1] + 0.2, abs=1e-5) or abs(result.x[1, 1]) <= 0.6 + 1e-6


def test_limits_stay_at_their_stages_and_free_parameters_are_chosen_again():
    waypoint = np.where(np.arange(N) == 8, 1.5, np.inf)
    problem = cart(
        running_cost=lambda x, u, target, bias: (x[0] - target - bias) ** 2 + bias**2 + 0.1 * u[0] ** 2,
        parameters={"bias": Free(0.0, -0.1, 5.0)},
        constraints=Constraint(lambda x, u: x[0], np.where(waypoint < 2, 1.5, -np.inf), waypoint),
    )
    for x, result in drive(Controller(problem, np.zeros((N, 1))), problem, 4):
        alone = pantoja.solve(replace(problem, x0=x), np.zeros(N))
        assert result.success and result.x[8, 0] == pytest.approx(1.5)
        assert result.parameters["bias"] == pytest.approx(alone.parameters["bias"], abs=1e-5)
        np.testing.assert_allclose(result.multipliers.constraints[0], alone.multipliers.constraints[0], atol=1e-4)


def test_a_result_stays_valid():
    def details(result):
        sensitivity = result.sensitivity("weight")
        return result.u, result.x, result.gains, result.multipliers.state_bounds, sensitivity.u, sensitivity.cost

    targets = np.linspace(0, 1, N)
    early = details(Controller(slow_cart(), np.zeros(N)).solve(START, targets.copy()))
    controller = Controller(slow_cart(), np.zeros(N))
    result = controller.solve(START, targets)
    targets[:] = -3
    controller.solve([-1, 0.3], targets, {"weight": 2.0}).u[:] = np.nan
    assert controller.solve([0, 5]).status == "infeasible"
    controller.reset()
    assert controller.solve([100, 0]).success
    for found, expected in zip(details(result), early, strict=True):
        np.testing.assert_array_equal(found, expected)
    assert result.certificate.positive_definite and result.parameters == {"weight": 0.1}


@pytest.mark.parametrize("duplicate", [lambda original: pickle.loads(pickle.dumps(original)), copy.deepcopy])
@pytest.mark.parametrize("states", [[], [[1, 0.1], [0.9, -0.1]], [[1, 0.1], [0, 5]]], ids=["new", "warm", "failed"])
def test_a_copy_goes_on_as_the_original_does(duplicate, states):
    controller = Controller(slow_cart(), np.zeros(N))
    for x in states:
        controller.solve(x, np.linspace(0, 1, N), {"weight": 0.3})
    twin = duplicate(controller)
    for x in [0.8, 0.0], None:
        assert_same(twin.solve(x), controller.solve(x))


def test_two_threads_give_the_answers_that_each_gives_alone():
    problem, together = pole(bounds=(-3, 3)), {}

    def run(seed):
        return np.array([result.u for _, result in drive(balancer(problem), problem, 150, 0.01, seed)])

    threads = [threading.Thread(target=lambda seed=seed: together.update({seed: run(seed)})) for seed in (1, 2)]
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join()
    for seed in 1, 2:
        np.testing.assert_array_equal(together[seed], run(seed))


@pytest.mark.parametrize(
    "problem",
    [
        cart(dynamics=pantoja.Implicit(lambda following, x, u: following - coast(x, u, 0.2))),
        cart(x0=lambda start: start, parameters={"weight": 0.1, "start": START}),
    ],
    ids=["implicit", "x0 from a parameter"],
)
def test_other_forms_of_problem(problem):
    controller = Controller(problem, np.zeros(N), memory="2MB")
    for x in START, np.array([1.9, -0.3]):
        result = controller.solve(parameters={"start": x}) if callable(problem.x0) else controller.solve(x)
        np.testing.assert_allclose(result.u, cart_controls(x), atol=1e-5)


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"method": "ddp"}, ValueError, 'uses method="interior"'),
        ({"tolerance": 1e-3}, TypeError, "tolerance"),
        ({"max_iterations": -1}, ValueError, "negative"),
    ],
)
def test_bad_options_are_refused_at_once(options, error, message):
    with pytest.raises(error, match=message):
        Controller(cart(), np.zeros(N), **options)


def test_a_model_with_kinks_compiles_nothing_in_the_loop():
    problem = cart(dynamics=lambda x, u: coast(x, u - 0.0137 * x[1] * abs(x[1]) ** 1.5, 0.2))
    run = drive(Controller(problem, np.zeros((N, 1)), engine="native"), problem, 3)
    assert all(result.success and not result.stats.compilations for _, result in run)


def test_a_real_time_iteration_gives_the_models_own_cost_at_a_hinge():
    problem = cart(running_cost=lambda x, u, target, weight: (x[0] - target) ** 2 + weight * abs(u[0]))
    for _, result in drive(Controller(problem, np.zeros((N, 1)), max_iterations=1), problem, 4):
        assert result.cost == pytest.approx(np.sum(result.x[:-1, 0] ** 2) + 0.1 * np.abs(result.u).sum(), rel=1e-12)
