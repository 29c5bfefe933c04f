"""Arguments, guesses, meshes, phases and endings."""

import functools
import math
from dataclasses import replace

import numpy as np
import pytest
from scipy.integrate import quad, solve_ivp
from scipy.interpolate import CubicSpline

import pantoja
from pantoja import Constraint, ContinuousProblem, Free, Phases
from problems import continuous, more_continuous

REGULATOR = ContinuousProblem(lambda x, u: u, [1.0], lambda x, u: x @ x + u @ u, duration=3)
LATER = replace(REGULATOR, x0=None)
CART = ContinuousProblem(
    lambda x, u: [x[1], u[0]],
    [1.0, 0.0],
    lambda x, u: u @ u,
    duration=2.2,
    bounds=(-1, 1),
    final_constraints=Constraint(lambda x: x, equals=0, name="at rest"),
    state_names=["position", "speed"],
)


@pytest.mark.parametrize(
    "rate",
    [
        lambda x, u, t: u + t,
        lambda t, x, u: u + t,
        lambda state, t, control: control + t,
        lambda x, u, *, t: u + t,
        lambda x, u, gain=1.0, t=0.0: gain * u + t,
        functools.partial(lambda gain, t, y, v: gain * v + t, 1.0),
    ],
)
def test_time_goes_by_its_name(rate):
    problem = ContinuousProblem(rate, [0.0], lambda x, u: u @ u, lambda t, x: (x[0] - 3 * t) ** 2, duration=2)
    assert pantoja.solve(problem, [0.0]).cost == pytest.approx(16 / 3)


def test_a_problem_with_nothing_to_choose_is_integrated():
    problem = ContinuousProblem(lambda t, y, k=2.0: -k * y * t, [1.0], duration=2)
    result = pantoja.solve(problem, [])
    assert result.success and result.u.shape == (len(result.t), 0)
    assert result.at([0.3, 1.7])[0][:, 0] == pytest.approx(np.exp(-(np.array([0.3, 1.7]) ** 2)), abs=1e-6)


def test_a_cost_of_zero_is_reached():
    problem = ContinuousProblem(
        lambda x, u: u, [0.0], lambda x, u, t: (x[0] - np.sin(t)) ** 2 + (u[0] - np.cos(t)) ** 2, duration=9
    )
    result = pantoja.solve(problem, [0.0])
    assert result.success and abs(result.cost) < 1e-10


def test_the_shapes_of_a_result():
    result = pantoja.solve(CART, [0.0])
    assert result.t[0] == 0 and result.t[-1] == result.duration == 2.2 and (np.diff(result.t) > 0).all()
    assert result.x.shape == (len(result.t), 2) and result.u.shape == (len(result.t), 1)
    x, u = result.at(result.t)
    assert x == pytest.approx(result.x, abs=1e-12) and u == pytest.approx(result.u, abs=1e-9)
    assert [part.shape for part in (*result.at(0.5), *result.at([0.5]), *result.at([]))] == [
        (2,),
        (1,),
        (1, 2),
        (1, 1),
        (0, 2),
        (0, 1),
    ]
    assert result.weights @ result.u[:, 0] ** 2 == pytest.approx(result.cost, rel=1e-12)
    assert "last mesh" in str(result.certificate) and result.certificate.stationary
    assert "u[0] <= 1 at t =" in str(result)
    with pytest.raises(ValueError, match="t must lie from 0 to 2.2"):
        result.at(2.3)


def test_a_mesh_is_kept_and_a_new_one_compiles_nothing():
    coarse = pantoja.solve(REGULATOR, [0.0], mesh=1, accuracy=None)
    assert coarse.success and len(coarse.meshes) == 1 and coarse.error > abs(coarse.cost / np.tanh(3) - 1) > 1e-6
    uneven = pantoja.solve(REGULATOR, [0.0], mesh=[0, 0.1, 0.3, 1], accuracy=None)
    assert uneven.phases[0].mesh.tolist() == [0, 0.1, 0.3, 1] and uneven.stats.compilations == 0
    refined = pantoja.solve(REGULATOR, coarse, accuracy=1e-9)
    assert len(refined.meshes) > 1 and refined.stats.compilations == 0 and refined.meshes[0].intervals == 1


def test_an_earlier_result_is_a_guess():
    first = pantoja.solve(CART, [0.0])
    again = pantoja.solve(CART, first)
    assert len(again.meshes) == 1 and again.cost == pytest.approx(first.cost, rel=1e-7)
    longer = pantoja.solve(replace(CART, duration=3.0), first, mesh=5)
    assert longer.meshes[0].intervals == 5 and longer.cost == pytest.approx(12 / 27)
    steps = pantoja.solve(
        pantoja.Problem(pantoja.rk4(REGULATOR.rate, 0.3), [1.0], REGULATOR.running_cost), np.zeros(10)
    )
    assert pantoja.solve(REGULATOR, steps).cost == pytest.approx(np.tanh(3))


def test_both_engines_agree(engine):
    assert pantoja.solve(REGULATOR, [0.0], mesh=6, engine=engine).cost == pytest.approx(np.tanh(3), rel=1e-6)


def test_a_table_of_the_state_is_one_path():
    knots = np.linspace(-1, 3, 60)
    speed = CubicSpline(knots, 2 + np.sin(3 * knots))
    problem = ContinuousProblem(
        lambda x, u: speed(x) * u,
        [0.0],
        lambda x, u: u @ u,
        duration=1,
        final_constraints=Constraint(lambda x: x, equals=2),
    )
    result = pantoja.solve(problem, [1.0])
    assert result.cost == pytest.approx(quad(lambda x: 1 / speed(x), 0, 2, limit=200)[0] ** 2, rel=3e-6)
    assert result.stats.recordings <= 5 * len(result.meshes)


def test_bounds_keep_the_model_in_its_domain():
    problem = ContinuousProblem(
        lambda x, u: [u[0] - math.sqrt(x[0])],
        [1.0],
        lambda x, u: u[0],
        duration=1.5,
        bounds=(0, 1),
        state_bounds=(0, None),
    )
    result = pantoja.solve(problem, [0.5], states=[[1.0], [-1.0]])
    assert result.success and result.x[-1, 0] == pytest.approx(0.25**2, rel=1e-4)


def test_a_constraint_holds_at_a_free_start_and_at_the_end():
    problem = ContinuousProblem(
        lambda x, u: u,
        lambda start: [start],
        lambda x, u, t: u @ u - 50 * x[0] * (t - 0.5) ** 2,
        duration=1,
        constraints=Constraint(lambda x, t: x[0] + (t - 0.5) ** 2, upper=1.25),
        parameters={"start": Free(0.0)},
    )
    result = pantoja.solve(problem, [0.0])
    assert result.success and result.x[[0, -1], 0] == pytest.approx(1, abs=1e-6)


def test_phases_that_only_divide_the_time_change_nothing():
    result = pantoja.solve(
        Phases(replace(REGULATOR, duration=1), replace(LATER, duration=2)), [[0.0], [0.0]], mesh=[3, 5]
    )
    assert result.cost == pytest.approx(np.tanh(3)) and result.meshes[0].intervals == 8
    first, second = result.phases
    assert first.t[-1] == second.t[0] == 1 and second.t[-1] == result.duration == 3 and second.duration == 2
    t = np.array([2.5, 0.2, 1.0, 3.0])
    assert result.at(t)[0][:, 0] == pytest.approx(np.cosh(3 - t) / np.cosh(3), rel=1e-5)
    assert second.at(2.5)[0] == result.at(2.5)[0]
    assert result.multipliers.costates[:, 0] == pytest.approx(2 * np.sinh(3 - result.t) / np.cosh(3), abs=1e-4)


def test_phases_of_different_sizes():
    problem, u0, _ = more_continuous.change_of_variables().arguments()
    result = pantoja.solve(problem, u0)
    assert [phase.x.shape[1] for phase in result.phases] == [2, 1] and [
        phase.u.shape[1] for phase in result.phases
    ] == [1, 2]
    assert [len(row) for row in result.at([2.0, 0.5])[0]] == [1, 2] and len(result.x) == len(result.t)
    assert pantoja.simulate(problem, result)[-1] == pytest.approx(result.x[-1], rel=1e-5)
    assert result.sensitivity("x0").cost == pytest.approx(np.array([-2e-6, -2e-6]) * result.cost, rel=1e-5)


def test_a_parameter_serves_every_phase_and_time_runs_on():
    first = ContinuousProblem(
        lambda x, speed: [speed], [0.0], duration=Free(1.0, 0.1), final_constraints=Constraint(lambda x: x, equals=1)
    )
    second = ContinuousProblem(
        lambda x, t: [t],
        final_cost=lambda x, speed, price: x[0] + price * speed,
        jump=lambda x, t: x + t,
        duration=1,
        parameters={"speed": Free(2.0, 0.1), "price": 8.0},
    )
    result = pantoja.solve(Phases(first, second), [[], []])
    # The cost is 1.5 + 2 / speed + price * speed.
    assert result.cost == pytest.approx(9.5) and result.parameters == pytest.approx({"speed": 0.5, "price": 8.0})
    assert result.sensitivity("price").cost == pytest.approx(0.5, rel=1e-5)


def test_a_limit_of_intervals_ends_as_inaccurate():
    problem, u0, states = continuous.hypersensitive().arguments()
    result = pantoja.solve(problem, u0, states=states, options={"max_intervals": 30})
    assert result.status == "inaccurate" and not result.success and 1e-6 < result.error < np.inf
    assert max(mesh.intervals for mesh in result.meshes) == 30 and "max_intervals" in result.message
    assert result.error == min(mesh.error for mesh in result.meshes)
    assert (
        result.shortfalls[0, 0] == 0 and result.shortfalls[-1, 1] == 1e4 and "falls short at t = 0 to" in result.message
    )


def test_an_impulse_is_no_success():
    problem = ContinuousProblem(lambda x, u: u, [1.0], lambda x, u: x @ x, duration=1)
    result = pantoja.solve(problem, [0.0], options={"max_intervals": 300})
    t = np.interp(np.arange(0, len(result.t) - 1, 0.1), np.arange(len(result.t)), result.t)
    assert not result.success or np.trapezoid(result.at(t)[0][:, 0] ** 2, t) < 1e-11  # The least cost is 0.


def test_a_state_that_rests_by_a_balance_of_forces():
    problem = ContinuousProblem(
        lambda x, u: [x[1], u[0] * np.cos(x[0]) - 9.81],
        [0, 0],
        lambda x, u: 1 + x @ x + (u[0] - 9.81) ** 2,
        duration=5,
        bounds=(0, 12),
    )
    result = pantoja.solve(problem, [9.0])
    assert result.success and len(result.meshes) == 1 and result.cost == pytest.approx(5)


def test_a_first_mesh_too_coarse_for_any_answer_is_not_infeasible():
    def rate(t, y):
        return [y[1], 100 * (1 - y[0] ** 2) * y[1] - y[0]]

    result = pantoja.solve(ContinuousProblem(rate, [2, 0], final_cost=lambda x: x[0], duration=100), [])
    expected = solve_ivp(rate, (0, 100), [2, 0], "LSODA", rtol=1e-11, atol=1e-11).y[0, -1]
    assert result.success and result.x[-1, 0] == pytest.approx(expected, rel=3e-6)


def test_states_that_blow_up_are_no_success():
    result = pantoja.solve(ContinuousProblem(lambda x: x * x, [1.0], final_cost=lambda x: x[0], duration=2), [])
    assert not result.success and result.status != "infeasible"


def test_an_infeasible_problem_names_what_cannot_hold():
    result = pantoja.solve(replace(CART, duration=1.0), [0.0])
    assert result.status == "infeasible" and "'at rest'" in result.message and result.error == np.inf
    for limits in {"state_bounds": (None, [0.999, None])}, {"constraints": Constraint(lambda x, u: x[0], upper=0.999)}:
        result = pantoja.solve(replace(CART, **limits), [0.0])
        assert result.status == "infeasible" and "x0 breaks" in result.message and "by 0.001" in result.message


def test_a_solve_that_is_cut_short_keeps_its_best_mesh(capsys):
    whole, seen = pantoja.solve(CART, [0.0], verbose=True), []
    assert len(capsys.readouterr().out.splitlines()) == len(whole.meshes) + 1 > 2

    def stop(info):
        seen.append(info)
        return info.iteration > whole.meshes[0].iterations

    result = pantoja.solve(CART, [0.0], callback=stop)
    assert result.status == "callback" and result.error == whole.meshes[0].error and result.cost == whole.meshes[0].cost
    assert [info.iteration for info in seen] == list(range(1, len(seen) + 1)) and seen[0].u.shape == result.u.shape
    short = pantoja.solve(CART, [0.0], max_iterations=2)
    assert short.status == "max_iterations" and short.iterations == 2 and "not known" in str(short)
    assert pantoja.solve(CART, [0.0], time_limit=0).status == "time_limit"


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: replace(CART, duration=-1), "duration must be finite and above 0"),
        (lambda: replace(CART, duration=Free(-1.0)), "a duration must be above 0"),
        (lambda: replace(CART, duration=Free(1.0, lower=-1)), "a duration must be above 0"),
        (lambda: replace(CART, duration=Free([1.0, 2.0])), "must be one number"),
        (lambda: replace(CART, parameters={"t": 1.0}), "cannot be called 't'"),
        (lambda: replace(CART, jump=lambda x: x), "both x0 and jump"),
        (lambda: Phases(CART, CART), "phase 1 has an x0"),
        (lambda: Phases([CART]), r"write Phases\(\*problems\)"),
        (
            lambda: Phases(replace(CART, parameters={"k": 1}), replace(LATER, parameters={"k": 2})),
            "'k' is 1 in phase 0 and 2 in phase 1",
        ),
        (lambda: pantoja.solve(LATER, [0.0]), "needs an x0"),
        (
            lambda: pantoja.solve(
                Phases(CART, replace(CART, x0=None, jump=lambda x: [*x, 0], state_names=None)), [[0.0]] * 2
            ),
            "its jump gives has 3",
        ),
        (
            lambda: pantoja.solve(
                Phases(CART, replace(CART, x0=None, jump=lambda x: x[0], state_names=None)), [[0.0]] * 2
            ),
            "its jump gives",
        ),
        (lambda: pantoja.solve(Phases(REGULATOR, LATER), [[0.0]]), "a guess for each of the 2 phases"),
        (
            lambda: pantoja.solve(CART, [0.0], states=[[1, 0, 0], [0, 0, 0]]),
            "states has rows of 3 values, but x0 has 2",
        ),
        (lambda: pantoja.solve(CART, []), r"u has 0 value\(s\), as u0 has"),
        (lambda: pantoja.solve(CART, np.zeros(50)), "u0 has 50 entries"),
        (lambda: pantoja.solve(replace(CART, control_names=["force"]), [0.0, 0.0]), "there are 2 control"),
        (lambda: pantoja.solve(CART, [np.nan]), "u0 must be finite"),
        (lambda: pantoja.solve(CART, pantoja.solve(REGULATOR, [0.0])), "a result with 1 states"),
        (lambda: pantoja.solve(CART, [0.0], mesh=[0, 0.5, 0.4, 1]), "rise from 0 to 1"),
        (lambda: pantoja.solve(CART, [0.0], mesh=0), "at least 1 interval"),
        (lambda: pantoja.solve(CART, [0.0], accuracy=0), "accuracy must be finite and above 0"),
        (lambda: pantoja.solve(CART, [0.0], method="ddp"), "cannot take a continuous problem"),
        (lambda: pantoja.solve(replace(CART, rate=lambda x, u, time: x), [0.0]), "'time' is none of those"),
        (
            lambda: pantoja.solve(replace(CART, running_cost=lambda u: u @ u), [0.0]),
            "running_cost is given x and then u",
        ),
        (lambda: pantoja.solve(replace(CART, rate=lambda u, x: x), [0.0]), r"takes them as \(u, x\)"),
        (lambda: pantoja.solve(replace(CART, running_cost=lambda x, u: x), [0.0]), "a cost must be a scalar"),
        (lambda: pantoja.solve(replace(CART, bounds=(np.zeros((9, 1)), 1)), [0.0]), "vary with time"),
        (lambda: pantoja.solve(replace(CART, parameters={"k": 1.0}), [0.0]), "taken by no function"),
        (lambda: pantoja.solve(replace(CART, rate=lambda x, u: [x[1], np.log(u[0] - 5)]), [0.0]), "rate is not finite"),
        (lambda: pantoja.solve(pantoja.Problem(lambda x, u: u, [0.0]), np.zeros(3), mesh=3), "for a ContinuousProblem"),
        (lambda: pantoja.simulate(CART, np.zeros((9, 1))), "with the result of a solve"),
    ],
)
def test_bad_input_gets_a_clear_error(make, words):
    with pytest.raises((ValueError, TypeError), match=words):
        make()
