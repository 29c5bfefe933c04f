"""What a constraint may say, and what its function may do."""

import math

import numpy as np
import pytest

import pantoja
from pantoja import Constraint, Free, solve
from problems.cart import U0, H, N, assert_answer, by_scipy, cart, coast, rollout

INF = np.inf
STAGES = np.arange(N)


@pytest.fixture(scope="module")
def slowed():
    u = by_scipy(lambda x, u: x[:, 1] + 1.3)
    assert rollout(by_scipy())[:, 1].min() < -1.4
    return u


def by_cases(x, u):
    return x[1] if x[1] < -0.5 else -0.5 + 0.1 * (x[1] + 0.5)


def in_place(x, u):
    x[1] += 1.3
    return x[1]


SPEED_LIMITS = {
    "state_bounds": {"state_bounds": ([-INF, -1.3], INF)},
    "state_bounds with None": {"state_bounds": ([None, -1.3], None)},
    "state_bounds by stage": {"state_bounds": (np.tile([-9, -1.3], (N, 1)), np.full((N, 1), 9))},
    "a number": {"constraints": Constraint(lambda x, u: x[1], -1.3)},
    "a vector": {"constraints": [Constraint(lambda x, u: -x, upper=[None, 1.3])]},
    "a tuple, and twice": {"constraints": (Constraint(lambda x, u: (x[1], 2 * x[1]), [-1.3, -2.6]),) * 2},
    "math": {"constraints": Constraint(lambda x, u: math.exp(x[1]), math.exp(-1.3))},
    "a branch": {"constraints": Constraint(by_cases, -1.3)},
    "writing into x": {"constraints": Constraint(in_place, 0)},
    "the stage": {"constraints": Constraint(lambda x, u, i: x[1] + i, STAGES - 1.3)},
    "data": {"constraints": Constraint(lambda x, u, d: x[1] + d[1], -1.3 + STAGES), "data": np.c_[-STAGES, STAGES]},
    "data in dictionaries": {"constraints": Constraint(lambda x, u, d: x[1] - d["v"], 0), "data": [{"v": -1.3}] * N},
    "a parameter": {"constraints": Constraint(lambda x, u, top: x[1] + top, 0), "parameters": {"top": 1.3}},
    "a length by stage": {"constraints": Constraint(lambda x, u, i: x[1:] if i > 1 else [], -1.3)},
    "soft and dear": {"constraints": Constraint(lambda x, u: x[1], -1.3, soft=1e4)},
}


@pytest.mark.parametrize("way", SPEED_LIMITS)
def test_every_way_to_limit_the_speed_gives_one_answer(way, slowed, engine):
    result = solve(cart(**SPEED_LIMITS[way]), U0, engine=engine)
    assert_answer(result, slowed)
    assert result.method == "interior" and result.stats.engine == engine and result.violation < 1e-8
    np.testing.assert_allclose(result.x, rollout(result.u), atol=1e-8)


def test_a_constraint_may_join_states_and_controls(engine):
    power = Constraint(lambda x, u: x[1] * u[0], upper=2.5)
    assert (rollout(free := by_scipy())[:-1, 1] * free).max() > 2.9
    assert_answer(solve(cart(constraints=power), U0, engine=engine), by_scipy(lambda x, u: 2.5 - x[:-1, 1] * u))


@pytest.mark.parametrize("form", ["limits", "state_bounds", "branch"])
def test_a_waypoint_holds_at_its_stage_alone(form, engine):
    lower, upper = np.full((N, 2), -INF), np.full((N, 2), INF)
    row = 3 if form == "state_bounds" else 4  # State bounds start at x[1].
    lower[row, 0] = upper[row, 0] = 0.9
    changes = {
        "limits": {"constraints": Constraint(lambda x, u: x[0], lower[:, 0], upper[:, 0])},
        "state_bounds": {"state_bounds": (lower, upper)},
        "branch": {"constraints": Constraint(lambda x, u, i: [x[0]] if i == 4 else [], equals=0.9)},
    }[form]
    # The states are affine in the controls, so the answer is a least-norm solution.
    effects = np.array([rollout(unit) - rollout(U0) for unit in np.eye(N)])
    expected = np.linalg.pinv(np.vstack([effects[:, 4, 0], effects[:, N].T])) @ [-0.1, -1, 0]
    assert_answer(solve(cart(**changes), U0, engine=engine), expected)


@pytest.mark.parametrize(
    ("limits", "charge", "u", "cost"),
    [
        ({"upper": 1}, 2, 2, 1 + 2),
        ({"upper": 1}, 10, 1, 4),
        ({"lower": 5}, 2, 4, 1 + 2),
        ({"equals": 0}, 1, 2.5, 0.25 + 2.5),
        ({"lower": 0, "upper": 4}, 1, 3, 0),
    ],
)
def test_a_soft_limit_gives_way_at_its_charge(limits, charge, u, cost, engine):
    soft = Constraint(lambda x, u: u[0], soft=charge, **limits)
    problem = pantoja.Problem(lambda x, u: x, [0.0], lambda x, u: (u[0] - 3) ** 2, constraints=soft)
    result = solve(problem, np.zeros(4), engine=engine)  # For some, that is exactly on the limit.
    assert result.success and result.violation == 0
    assert result.u == pytest.approx([u] * 4, abs=1e-6) and result.cost == pytest.approx(4 * cost, abs=1e-6)


def test_charges_may_differ_by_entry_and_a_final_constraint_may_be_soft(engine):
    end = Constraint(lambda x: x, equals=3, soft=[2, INF])
    problem = pantoja.Problem(lambda x, u: x + u, [0.0, 0.0], lambda x, u: u @ u, final_constraints=end)
    result = solve(problem, np.zeros((1, 2)), engine=engine)
    assert result.success and result.u[0] == pytest.approx([1, 3]) and result.cost == pytest.approx(10 + 2 * 2)


def test_a_final_constraint_gets_the_last_data(engine):
    problem = cart(final_constraints=Constraint(lambda x, end: x - end, equals=0), data=np.linspace([5, 5], [0, 0], 11))
    assert_answer(solve(problem, U0, engine=engine), by_scipy())


def test_a_row_that_x0_alone_breaks_is_left_out_and_mentioned(engine):
    wall = Constraint(lambda x, u: [x[0], u[0]], [None, -5], [0.99, None], name="wall")
    result = solve(cart(constraints=wall), U0, engine=engine)
    assert_answer(result, by_scipy(lambda x, u: u + 5))
    assert "x0 breaks entry 0 of constraint 'wall' by 0.01" in result.message and result.violation < 1e-8
    assert "x0" not in solve(cart(constraints=wall, x0=[0.9, 0]), U0, engine=engine).message


def test_a_free_x0_must_obey_stage_0(engine):
    problem = pantoja.Problem(
        lambda x, u: 0.5 * x,
        lambda start: [start],
        lambda x, u: -x[0],
        constraints=Constraint(lambda x, u: x, upper=2),
        parameters={"start": Free(0.0)},
    )
    assert solve(problem, np.zeros((3, 0)), engine=engine).parameters["start"] == pytest.approx(2)


def test_implicit_dynamics_take_limits(engine):
    def residual(y, x, u):
        return y - x - H * np.array([y[1], u[0] - 0.1 * y[1] ** 3])

    def step(x, u):
        roots = np.roots([0.1 * H, 0, 1, -x[1] - H * u[0]])
        speed = roots[np.argmin(abs(roots.imag))].real
        return np.array([x[0] + H * speed, speed])

    limits = {"state_bounds": ([None, -1.3], None), "constraints": Constraint(lambda x, u: u[0] + x[0], upper=6)}
    result = solve(cart(dynamics=pantoja.Implicit(residual), **limits), U0, engine=engine)
    assert_answer(result, by_scipy(lambda x, u: np.append(x[:, 1] + 1.3, 6 - u - x[:-1, 0]), step))


@pytest.mark.parametrize("guess", [None, [np.ones(size) for size in (1, 2, 3, 2)]])
def test_sizes_may_vary(guess, engine):
    """The state is a running total and the last controls. Four controls add up to 4, and the first two to 1 at most."""
    problem = pantoja.Problem(
        lambda x, u: np.append(x[0] + u.sum(), u),
        [0.0],
        lambda x, u: u @ u,
        state_bounds=(-9, [[9, 9], [9, 9, 9], [9, 9]]),
        constraints=Constraint(lambda x, u, i: u if i else [x[0] + 2 * u[0]], upper=np.c_[[1, 9, 9], [9, 0.5, 9]]),
        final_constraints=Constraint(lambda x: x[0], equals=4),
    )
    result = solve(problem, [np.zeros(1), np.zeros(2), np.zeros(1)], states=guess, engine=engine)
    assert result.success and np.concatenate(result.u) == pytest.approx([0.5, 1.5, 0.5, 1.5], abs=1e-6)
    assert [len(x) for x in result.x] == [1, 2, 3, 2]
    assert solve(problem, result, engine=engine).cost == pytest.approx(5)


def test_bounds_hold_at_every_call_and_exactly_in_the_result(engine):
    """The model raises outside them, and the guess is far outside."""

    def checked(x, u, mass):
        assert -5.2 <= u[0] <= 5.2 and x[1] >= -1.4 and 1 <= mass <= 2
        return coast(x, u / mass)

    limits = {"bounds": (-5.2, 5.2), "state_bounds": ([None, -1.4], None), "parameters": {"mass": Free(-3.0, 1, 2)}}
    for iterations in 0, 1, 3, 100:
        options = {"states": np.full((N + 1, 2), -50.0), "max_iterations": iterations, "engine": engine}
        result = solve(cart(dynamics=checked, **limits), U0 + 100, **options)
        assert abs(result.u).max() <= 5.2 and result.x[:, 1].min() >= -1.4 and 1 <= result.parameters["mass"] <= 2
    assert_answer(result, by_scipy(lambda x, u: np.append(x[:, 1] + 1.4, 5.2 - abs(u))))


def test_a_trial_outside_the_models_domain_shortens_the_step(engine):
    problem = pantoja.Problem(
        lambda x, u: x + u,
        [10.0],
        final_cost=lambda x: x[0],
        final_constraints=Constraint(lambda x: math.log(x[0]), lower=-5),
    )
    result = solve(problem, np.zeros(1), engine=engine)
    assert result.success and result.cost == pytest.approx(math.exp(-5), rel=1e-6)


def test_no_limits_leave_a_problem_to_the_plain_method():
    problem = cart(constraints=[], final_constraints=[], parameters={}, final_cost=lambda x: x @ x)
    assert solve(problem, U0).method == "auto"
