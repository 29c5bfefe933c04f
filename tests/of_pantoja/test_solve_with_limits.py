"""Guesses, warm starts, endings and stored results, where a problem has constraints."""

import _thread
import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import pantoja
from pantoja import Constraint, Free, solve
from problems.cart import U0, N, assert_answer, by_scipy, cart, coast, rollout

LIMITED = cart(
    bounds=(-6, 6),
    state_bounds=([None, -1.3], None),
    constraints=Constraint(lambda x, u: x[1] * u[0], upper=3.5, name="power"),
)


@pytest.fixture(scope="module")
def best():
    return by_scipy(lambda x, u: np.concatenate([6 - abs(u), x[:, 1] + 1.3, 3.5 - x[:-1, 1] * u]))


def test_a_guess_need_obey_nothing_and_is_not_modified(best, engine):
    states = np.random.default_rng(0).normal(0, 5, (N + 1, 2))
    given, u0 = states.copy(), U0 + 50
    result = solve(LIMITED, u0, states=states, engine=engine)
    assert_answer(result, best)
    assert result.x[0].tolist() == [1, 0] and (states == given).all() and (u0 == 50).all()
    np.testing.assert_allclose(result.x, rollout(result.u), atol=1e-8)


@pytest.mark.parametrize("side", [-1, 1])
def test_a_guess_chooses_among_minima(side, engine):
    problem = pantoja.Problem(lambda x, u: x + u, [0.0], lambda x, u: 1e-6 * u @ u, lambda x: (x[0] ** 2 - 1) ** 2)
    result = solve(problem, np.zeros(5), states=side * np.linspace(0, 1.2, 6), engine=engine)
    assert result.success and result.method == "interior" and result.x[-1] == pytest.approx([side], abs=1e-5)


def test_a_rollout_that_overflows_needs_no_guess_and_gains_hold_the_plant(engine):
    def step(x, u):
        return 3 * x + x**3 + u

    result = solve(pantoja.Problem(step, [0.5], lambda x, u: (x[0] - 0.3) ** 2), np.zeros((60, 1)), engine=engine)
    assert result.success and result.method == "interior" and result.x[1:-1] == pytest.approx(0.3)
    x = np.array([0.5 + 1e-6])
    for i in range(59):
        x = step(x, result.u[i] + result.gains[i] @ (x - result.x[i]))
    assert x == pytest.approx([0.3])


def test_a_warm_start_takes_fewer_iterations(best, engine):
    cold = solve(LIMITED, U0, engine=engine)
    warm = solve(LIMITED, cold, engine=engine)
    assert_answer(warm, best)
    assert warm.iterations <= cold.iterations // 2


def test_a_warm_start_may_come_from_another_problem_or_a_solve_cut_short(best):
    others = cart(), cart(final_constraints=None, final_cost=lambda x: x @ x), cart(constraints=Constraint(coast, -9))
    for start in *(solve(other, U0) for other in others), solve(LIMITED, U0, max_iterations=2):
        assert_answer(solve(LIMITED, start), best)
    assert_answer(solve(cart(), solve(LIMITED, U0)), by_scipy())


def test_a_warm_start_keeps_the_free_parameters():
    problem = cart(final_cost=lambda x, h: 100 * h, parameters={"h": Free(0.1, 0.01)})
    first = solve(problem, U0)
    assert solve(problem, first, max_iterations=0).parameters["h"] == pytest.approx(first.parameters["h"])
    assert first.parameters["h"] > 0.2


@pytest.mark.parametrize(
    ("changes", "words", "violation"),
    [
        ({"bounds": (-10, 10), "state_bounds": (None, [0.9, None])}, ["position <= 0.9 cannot hold at stage 1;"], 0.05),
        ({"constraints": Constraint(lambda x, u: [x[0], u[0]], [None, 8], name="push"), "bounds": (-7, 7),
          "final_constraints": None}, ["'push'", "entry 1", "stages 0 to 9"], 1),
        ({"bounds": (-1, 1), "final_constraints": Constraint(lambda x: x[0], upper=0, name="far")},
         ["final constraint 'far'", "stage 10"], 0.5),
    ],
)  # fmt: skip
def test_infeasible_says_what_cannot_be_met(changes, words, violation, engine):
    result = solve(cart(**changes), U0, engine=engine)
    assert result.status == "infeasible" and not result.success and result.violation == pytest.approx(violation, 1e-3)
    assert all(word in result.message for word in [*words, f"least violation is {violation}"]), result.message
    assert abs(result.u).max() <= changes["bounds"][1]


def at_iteration_2(action):
    return {"callback": lambda info: info.iteration == 2 and action()}


@pytest.mark.parametrize(
    ("options", "status", "iterations"),
    [
        ({"max_iterations": 2}, "max_iterations", 2),
        ({"max_iterations": 0}, "max_iterations", 0),
        ({"time_limit": 0}, "time_limit", 0),
        (at_iteration_2(lambda: True), "callback", 2),
        (at_iteration_2(_thread.interrupt_main), "interrupted", 2),
    ],
)
def test_a_solve_cut_short_describes_its_point(options, status, iterations, engine):
    result = solve(LIMITED, U0, engine=engine, **options)
    assert (result.status, result.iterations, result.success) == (status, iterations, False)
    x, u = result.x, result.u
    defects = [coast(x[i], u[i]) - x[i + 1] for i in range(N)]
    broken = max(np.abs([*defects, x[-1]]).max(), (x[:-1, 1] * u[:, 0] - 3.5).max())
    assert result.violation == pytest.approx(broken) and result.cost == pytest.approx(np.sum(u**2))
    assert broken > 1e-6 and "best feasible point" not in result.message and "feasible" in result.message


def test_a_solve_cut_short_returns_the_best_feasible_point_that_it_met(engine):
    """The start is on a circle, and the steps along its tangent leave it."""
    circle = Constraint(lambda x, u: u @ u, equals=1)
    problem = pantoja.Problem(lambda x, u: x, [0.0], lambda x, u: u[0], constraints=circle)
    result = solve(problem, [[-0.6, 0.8]], max_iterations=1, engine=engine)
    assert result.history[-1].violation > 1e-3 and result.violation < 1e-8
    assert result.u[0] == pytest.approx([-0.6, 0.8]) and "best feasible point" in result.message


def test_verbose_and_callback_show_the_violation_and_the_barrier(capsys, engine):
    seen = []
    result = solve(LIMITED, U0, verbose=True, callback=lambda info: seen.append((info, info.u.copy())), engine=engine)
    header, *rows = map(str.split, capsys.readouterr().out.splitlines())
    assert len(rows) == len(result.history) == len(seen) + 1
    for name in "violation", "barrier":
        values = [getattr(entry, name) for entry in result.history]
        assert [float(row[header.index(name)]) for row in rows] == pytest.approx(values, rel=1e-2)
        assert [getattr(info, name) for info, _ in seen] == values[1:] and values[-1] < 1e-4 * values[0]
    assert all(info.cost == pytest.approx(np.sum(u**2)) for info, u in seen)


def test_solve_many_takes_constraints_guesses_and_results(best):
    problems = [LIMITED, cart(bounds=(-1, 1)), cart(constraints=Constraint(lambda x, u: None, 0))]
    good, infeasible, bad = pantoja.solve_many(problems, U0, states=rollout(best))
    assert_answer(good, best)
    assert infeasible.status == "infeasible" and "returned None" in bad.message
    with ThreadPoolExecutor(2) as executor:
        for again in pantoja.solve_many([LIMITED] * 2, good, executor):
            assert_answer(again, best)


STORED = {
    "limits": lambda: (LIMITED, U0),
    "soft and free": lambda: (
        cart(
            dynamics=lambda x, u, h, gains: coast(x, gains @ [1, 1] * u, h),
            constraints=[Constraint(lambda x, u: x, -0.5, soft=1, name="Höhe")],
            final_cost=lambda x, h: 100 * h,
            parameters={"h": Free(0.1, 0.01), "gains": [0.25, 0.75]},
        ),
        np.zeros(N),
    ),
    "infeasible": lambda: (cart(bounds=(-1, 1)), U0),
    "no controls": lambda: (
        pantoja.Problem(lambda x, u, a: a * x, [1.0], None, lambda x: (x[0] - 8) ** 2, parameters={"a": Free(1.5)}),
        np.zeros((3, 0)),
    ),
    "varying": lambda: (
        pantoja.Problem(
            lambda x, u: np.append(x[0] + u.sum(), u),
            [0.0],
            lambda x, u: u @ u,
            constraints=Constraint(lambda x, u: u, 1),
        ),
        [np.zeros(2), np.zeros(1)],
    ),
}


def contents(result):
    names = "u", "x", "gains", "cost", "status", "parameters", "violation"
    parts = [getattr(result, name) for name in names], vars(result.multipliers), [*map(vars, result.history)]
    return [*parts, str(result), str(result.certificate)]


@pytest.mark.parametrize("case", STORED)
def test_a_saved_or_pickled_result_is_whole_and_starts_a_solve(case, tmp_path):
    problem, u0 = STORED[case]()
    result = solve(problem, u0)
    pickled = pickle.loads(pickle.dumps(result))  # before anything is computed
    result.save(tmp_path / "result.npz")
    loaded = pantoja.load(tmp_path / "result.npz")
    for copy in pickled, loaded, pickle.loads(pickle.dumps(loaded)):
        np.testing.assert_equal(contents(copy), contents(result))
    again = solve(problem, loaded)
    assert again.status == result.status and again.iterations == solve(problem, result).iterations
