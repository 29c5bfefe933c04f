"""Small problems with known answers, each of which invites a false success or a needless failure."""
# ruff: noqa: B023

import numpy as np

import pantoja


def check_an_uncharged_control_in_two_limits():
    """Convex: u[1] goes to -0.5, which leaves u[0] <= 1."""
    problem = pantoja.Problem(
        lambda x, u: x + 0.1 * u[0],
        [0.0],
        lambda x, u: (x[0] - 3) ** 2 + u[0] ** 2,
        constraints=[
            pantoja.Constraint(lambda x, u: u[0] + u[1], upper=0.5),
            pantoja.Constraint(lambda x, u: u[1] ** 2, upper=0.25),
        ],
    )
    result = pantoja.solve(problem, np.zeros((20, 2)))
    assert result.success and result.violation < 1e-6 and np.isclose(result.cost, 107.68163016, rtol=1e-6), result


def check_a_faint_curvature_sets_no_tolerance():
    """Without the bump, which adds under 1e-9 where x <= 1, the cost is -253 / 48."""
    problem = pantoja.Problem(
        lambda x, u: x + 0.1 * u,
        [0.0],
        lambda x, u: 0.1 * u @ u - x[0] + np.exp(-((x[0] - 6) ** 2)),
        state_bounds=(None, 1),
    )
    result = pantoja.solve(problem, np.zeros((10, 1)))
    assert result.success and np.isclose(result.cost, -253 / 48, rtol=1e-6), result


def check_a_huge_value_at_one_stage_excuses_no_other():
    problem = pantoja.Problem(
        lambda x, u: x + u,
        [0.0],
        lambda x, u: (u[0] - 2) ** 2,
        constraints=pantoja.Constraint(lambda x, u, cap: u[0] - cap, upper=0),
        data=[1e9] * 5 + [1.0] * 5,
    )
    result = pantoja.solve(problem, np.zeros(10))
    assert result.success and np.allclose(result.u, [2] * 5 + [1] * 5, atol=1e-6), result


def check_a_branching_constraint_holds_at_stage_0():
    """The guess is in the dead band, where the limit depends on nothing."""
    power = pantoja.Constraint(lambda x, u: 0.0 if abs(u[0]) < 0.01 else u[0] ** 2, upper=1.0)
    problem = pantoja.Problem(lambda x, u: x + u, [0.0], lambda x, u: (x[0] - 5) ** 2 + u @ u, constraints=power)
    result = pantoja.solve(problem, np.zeros((10, 1)))
    assert result.success and result.u.max() <= 1 + 1e-6 and np.isclose(result.cost, 59.61797755), (result.u[0], result)


def check_a_far_origin():
    far = 3.8e8
    problem = pantoja.Problem(
        lambda x, u: x + 0.1 * np.array([x[1], u[0]]),
        [far + 1, 0.0],
        lambda x, u: (x[0] - far) ** 2 + 0.1 * x[1] ** 2 + 0.01 * u[0] ** 2,
        constraints=pantoja.Constraint(lambda x, u: u[0], -2, 2),
    )
    result = pantoja.solve(problem, np.zeros((20, 1)))
    assert result.success and np.isclose(result.cost, 7.75077, rtol=1e-4), result


def check_a_large_term_hides_no_other_control():
    problem = pantoja.Problem(
        lambda x, u: x + u,
        [0.0, 0.0],
        lambda x, u: 1e10 * (u[0] - 3) ** 2 + (u[1] - 0.5) ** 2,
        constraints=pantoja.Constraint(lambda x, u: u, 0, 2),
    )
    result = pantoja.solve(problem, np.zeros((20, 2)))
    assert result.success and np.allclose(result.u[:, 1], 0.5, atol=1e-3), (result.u[3], result)


def check_a_steep_first_stage():
    """The cost is IPOPT's."""
    problem = pantoja.Problem(
        lambda x, u: x + 0.2 * (u - 0.5 * np.sqrt(x + 1e-14)),
        [0.0],
        lambda x, u: (x[0] - 1) ** 2 + 0.1 * u @ u,
        bounds=(0, 1),
        state_bounds=(0, None),
    )
    result = pantoja.solve(problem, np.full(20, 0.5))
    assert result.success and np.isclose(result.cost, 3.5090572, rtol=1e-6), result


def check_a_negligible_weight_makes_no_broken_point_feasible():
    problem = pantoja.Problem(
        lambda x, u: x - u,
        [5.0],
        lambda x, u, i: 1e-16 * u[0] ** 2 - (1 + 0.1 * i) * u[0],
        bounds=(0, None),
        state_bounds=(0, None),
        constraints=pantoja.Constraint(lambda x, u: u, upper=1),
    )
    result = pantoja.solve(problem, np.zeros((10, 1)))
    assert result.violation < 1e-6 or not (result.success or "best feasible point" in result.message), result


def check_a_pressure_in_pascals():
    """Each stage adds 0.5."""
    problem = pantoja.Problem(
        lambda x, u: x + u,
        [101325.0],
        lambda x, u: u @ u,
        bounds=(-1, 1),
        final_constraints=pantoja.Constraint(lambda x: x, equals=101330),
    )
    result = pantoja.solve(problem, np.zeros(10))
    assert result.success and np.isclose(result.cost, 2.5, rtol=1e-6), result


def check_a_linear_cost_in_a_disc():
    problem = pantoja.Problem(
        lambda x, u: x, [0.0], lambda x, u: -u[0], constraints=pantoja.Constraint(lambda x, u: u @ u, upper=1)
    )
    result = pantoja.solve(problem, np.zeros((1, 1)))
    assert result.success and np.isclose(result.cost, -1, rtol=1e-6), result


def check_a_reward_for_speed_under_a_limit_on_its_square():
    problem = pantoja.Problem(
        lambda x, u: x + 0.1 * np.array([x[1], u[0]]),
        [0.0, 0.0],
        lambda x, u: 0.1 * u @ u - x[1],
        constraints=pantoja.Constraint(lambda x, u: x[1] ** 2, upper=1),
    )
    result = pantoja.solve(problem, np.zeros((30, 1)))
    assert result.success and np.isclose(result.cost, -253 / 48 - 20, rtol=1e-6), result


def check_a_softplus_does_not_overflow():
    problem = pantoja.Problem(
        lambda x, u: x - u,
        [5.0],
        lambda x, u, i: np.log(1 + np.exp(40 * (u[0] - 1))) - (1 + 0.1 * i) * u[0],
        bounds=(0, None),
        state_bounds=(0, None),
    )
    result = pantoja.solve(problem, np.zeros((10, 1)))
    assert result.success and np.isclose(result.cost, -8.28367843, rtol=1e-6), result


def check_a_constraint_whose_slope_vanishes_at_the_answer():
    """Its multiplier grows without end. x = 0 costs 200 / 133."""
    problem = pantoja.Problem(
        lambda x, u: x + 0.1 * np.array([x[1] + 0.05 * u[0], u[0]]),
        [1.0, 0.0],
        lambda x, u: 0.1 * u @ u,
        final_constraints=pantoja.Constraint(lambda x: x @ x, upper=0),
    )
    result = pantoja.solve(problem, np.zeros((20, 1)))
    assert result.success and np.isclose(result.cost, 200 / 133, rtol=1e-3), result


def check_a_cost_that_outgrows_a_flat_start():
    """The largest box in this ball has a corner at (5, 5, 5)."""
    ball = pantoja.Constraint(lambda x, u: u @ u, upper=75)
    result = pantoja.solve(
        pantoja.Problem(lambda x, u: x, [0.0], lambda x, u: -u[0] * u[1] * u[2], constraints=ball), np.zeros((1, 3))
    )
    assert result.success and np.isclose(result.cost, -125, rtol=1e-6), result


def check_a_feasible_start_where_an_equality_has_no_slope():
    """The curve's loop reaches from its node at 0 to u[0] = 1."""
    curve = pantoja.Constraint(lambda x, u: u[0] ** 2 - u[0] ** 3 - u[1] ** 2, equals=0)
    result = pantoja.solve(
        pantoja.Problem(lambda x, u: x, [0.0], lambda x, u: -u[0], constraints=curve), np.zeros((1, 2))
    )
    assert result.success and np.isclose(result.cost, -1, rtol=1e-6), result


def check_rates_guessed_as_zero_in_hours_or_seconds():
    """A -> B -> C. The second rate has no effect at the start."""
    for span in 10.0, 36000.0:
        t = np.linspace(0, 1, 21)
        problem = pantoja.Problem(
            pantoja.rk4(lambda x, u, k: [-k[0] * x[0], k[0] * x[0] - k[1] * x[1]], span / 20),
            [1.0, 0.0],
            lambda x, u, seen: np.sum((x - seen) ** 2),
            data=np.column_stack([np.exp(-2 * t), 2 * (np.exp(-t) - np.exp(-2 * t))])[:20],
            parameters={"k": pantoja.Free(np.zeros(2), lower=0)},
        )
        result = pantoja.solve(problem, np.zeros((20, 0)))
        assert result.success and np.allclose(span * result.parameters["k"], [2, 1], rtol=1e-3), (span, result)


def check_an_unreachable_goal_with_a_one_sided_limit():
    """Full thrust reaches 7.6, so 20 is missed by 12.4."""
    problem = pantoja.Problem(
        lambda x, u: x + 0.2 * np.array([x[1], u[0]]),
        [0.0, 0.0],
        lambda x, u: u @ u,
        bounds=(None, 1),
        final_constraints=pantoja.Constraint(lambda x: x[0], lower=20),
    )
    result = pantoja.solve(problem, np.zeros(20))
    assert result.status == "infeasible" and result.violation < 12.5 and abs(result.u).max() < 1e3, result


def check_a_goal_on_a_unit_sphere():
    """A quarter turn from rest to rest costs 12 a² / T³ times N² / (N² - 1)."""

    def rate(x, u):
        s, v, w = x[0], x[1:4], x[4:]
        return [-0.5 * v @ w, *(0.5 * (s * w + np.cross(v, w))), *u]

    advance = pantoja.rk4(rate, 0.25)

    def dynamics(x, u):
        y = advance(x, u)
        return np.concatenate([y[:4] / np.linalg.norm(y[:4]), y[4:]])

    goal = [np.cos(np.pi / 4), 0, 0, np.sin(np.pi / 4), 0, 0, 0]
    problem = pantoja.Problem(
        dynamics,
        [1.0, 0, 0, 0, 0, 0, 0],
        lambda x, u: 0.25 * u @ u,
        final_constraints=pantoja.Constraint(lambda x: x, equals=goal),
    )
    result = pantoja.solve(problem, np.zeros((20, 3)))
    assert result.success and np.isclose(result.cost, 12 * (np.pi / 2) ** 2 / 125 * 400 / 399, rtol=1e-5), result


def check_a_start_a_hair_outside_the_feasible_set():
    """Full braking misses the bound by 1e-10, far below tol."""
    problem = pantoja.Problem(
        lambda x, u: x + 0.5 * u,
        [1.5 + 1e-10],
        lambda x, u: (x[0] - 2) ** 2 + u @ u,
        bounds=(-1, 1),
        state_bounds=(None, 1),
    )
    result = pantoja.solve(problem, np.zeros(10))
    assert result.status == "infeasible" or (result.success and np.isclose(result.cost, 10.25, rtol=1e-6)), result


def check_certify_agrees_where_the_multipliers_are_huge():
    """The equalities leave one feasible point, on an unstable plant."""
    problem = pantoja.Problem(
        lambda x, u: x + u,
        [1.0],
        lambda x, u: x @ x + u @ u,
        constraints=pantoja.Constraint(lambda x, u: u[0] - x[0], equals=-1),
    )
    result = pantoja.solve(problem, np.zeros((20, 1)))
    assert result.success and result.certificate.stationary
    certificate = pantoja.certify(problem, result)
    assert certificate.stationary, certificate


def check_an_unbounded_trade_is_named():
    problem = pantoja.Problem(
        lambda x, u: x + u[0] - u[1], [1.0], lambda x, u: u[0] - 2 * u[1], bounds=(0, None), state_bounds=(0, 10)
    )
    result = pantoja.solve(problem, np.zeros((24, 2)))
    assert result.status == "unbounded", result


def check_a_goal_just_out_of_reach_is_named_far_from_the_origin():
    arrival = pantoja.Constraint(lambda x: x, equals=1020.01)
    problem = pantoja.Problem(
        lambda x, u: x + u, [1000.0], lambda x, u: u @ u, bounds=(-1, 1), final_constraints=arrival
    )
    result = pantoja.solve(problem, np.zeros((20, 1)))
    assert result.status == "infeasible", result


def check_a_slope_that_is_only_rounding():
    """cos(π / 2) is 6e-17. Each step is (0.6, -1)."""
    heading = np.cos([0, np.pi / 2])
    problem = pantoja.Problem(
        lambda x, u: x + u,
        [0.0, 0.0],
        lambda x, u: np.sqrt(1 + u[0] ** 2) + u[1],
        bounds=([None, -1], None),
        final_constraints=pantoja.Constraint(lambda x: heading @ x, equals=3),
    )
    result = pantoja.solve(problem, np.zeros((5, 2)))
    assert result.success and np.isclose(result.cost, 5 * (np.sqrt(1.36) - 1), rtol=1e-6), result


def check_the_tip_of_a_thin_wedge():
    """Two parabolas meet at (1, 1), and the cost falls on beyond."""
    for width, start in (1e-2, [2.0, 3.0]), (1e-2, [1.0, -2.0]), (1e-4, [1.0, -2.0]):
        wedge = pantoja.Constraint(lambda x, u: [u[1] - u[0] ** 2, u[0] ** 2 + width * (u[0] - 1) - u[1]], lower=0)
        result = pantoja.solve(
            pantoja.Problem(lambda x, u: x, [0.0], lambda x, u: u[0], constraints=wedge), np.array([start])
        )
        assert result.success and np.isclose(result.cost, 1, rtol=1e-4), (width, start, result)


def check_an_answer_that_is_all_zeros():
    above = pantoja.Constraint(
        lambda x, u: u[2] - np.array([np.exp(u[0]) - 1 + u[1] ** 2, u[1] ** 2 - 2 * u[0]]), lower=0
    )
    for start in [1.0, 2.0, 5.0], [1.0, 1.0, 10.0], [-1.0, 1.0, 10.0]:
        result = pantoja.solve(
            pantoja.Problem(lambda x, u: x, [0.0], lambda x, u: u[2], constraints=above), np.array([start])
        )
        assert result.success and abs(result.cost) < 1e-6, (start, result)


def check_an_obstacle_with_one_closed_side():
    """A wall leaves no gap on one side of the post. The costs are IPOPT's."""
    for stages, wall, push, length, weight, cost in (
        (40, -0.3, 3, 1, 1.0, 3.419637541),
        (20, -0.5, 1.5, 3, 1.0, 3.953560232),
        (20, -0.5, 3, 1, 10.0, 13.75483443),
    ):
        h = 4 / stages
        problem = pantoja.Problem(
            lambda x, u: x + h * np.array([x[2], x[3], u[0], u[1]]),
            [0.0, 0.0, 5.0, 0.0],
            lambda x, u: h * (x[1] ** 2 + (x[2] - 5) ** 2 + weight * u @ u),
            bounds=(-2 * push, 2 * push),
            state_bounds=([None, wall, 0, None], [None, 2, None, None]),
            constraints=[
                pantoja.Constraint(lambda x, u: u @ u, upper=push**2),
                pantoja.Constraint(lambda x, u: ((x[0] - 8) / length) ** 2 + (x[1] + 0.1) ** 2, lower=1),
            ],
        )
        result = pantoja.solve(problem, np.zeros((stages, 2)))
        assert result.success and result.violation < 1e-6 and result.cost < 1.05 * cost, (stages, push, result)


def check_equalities_that_tie_cheap_controls():
    """The cost is IPOPT's."""
    for weight, quartic in (1e-3, 1.0), (1e-5, 0.0):
        problem = pantoja.Problem(
            lambda x, u: 0.9 * x + u[0],
            [0.0],
            lambda x, u: (
                (x[0] - 1) ** 2
                + 0.1 * u[0] ** 2
                + weight * np.sum(quartic * (u[1:] - 0.3) ** 4 + 0.01 * (u[1:] - 0.3) ** 2)
            ),
            bounds=([-0.5, None, None, None], [0.5, None, None, None]),
            constraints=pantoja.Constraint(lambda x, u: u[2:] - u[1:-1], equals=0),
        )
        result = pantoja.solve(problem, np.tile([0.0, 1.0, 1.0, 1.0], (10, 1)))
        assert result.success and result.iterations < 100 and np.isclose(result.cost, 1.310478115, rtol=1e-6), (
            weight,
            result,
        )


def check_certify_names_the_broken_equation():
    problem = pantoja.Problem(
        lambda x, u: x + u, [1.0], lambda x, u: x @ x + u @ u, state_bounds=(0.1, None), state_names=["level"]
    )
    result = pantoja.solve(problem, np.zeros((30, 1)))
    states = result.x.copy()
    states[17] += 1e-3
    text = str(pantoja.certify(problem, result.u, states=states))
    assert "level" in text and ("16" in text or "17" in text), text


def check_doing_nothing_is_best():
    """The least cost is exactly zero, with every control on its bound or its hinge."""
    limits = {"bounds": (0, 1), "state_bounds": (0, None)}
    for problem, u0 in (
        (pantoja.Problem(lambda x, u: x + 0.1 * (u - x), [1.0], lambda x, u: u[0], **limits), 0.5),
        (pantoja.Problem(lambda x, u: x + u, [0.0], lambda x, u: abs(u[0]) + abs(x[0])), 0.0),
        (pantoja.Problem(lambda x, u: x + u, [0.0], lambda x, u: abs(u[0]) + abs(x[0])), 0.3),
        (pantoja.Problem(lambda x, u: x + u, [1.0], lambda x, u: u @ u, **limits), 0.5),
    ):
        result = pantoja.solve(problem, np.full(16, u0))
        assert result.success and result.cost < 1e-12 and abs(result.u).max() < 1e-6, result


def check_a_cost_that_falls_before_the_constraints_change():
    """The least time to cover a unit distance, from rest to rest, is 2. At the guess, no equation depends on it."""
    problem = pantoja.Problem(
        pantoja.rk4(lambda x, u: [x[1], u[0]], lambda s: np.exp(s) / 10),
        [1.0, 0.0],
        final_cost=lambda x, s: s,
        bounds=(-1, 1),
        final_constraints=pantoja.Constraint(lambda x: x, equals=0),
        parameters={"s": pantoja.Free(0.0)},
    )
    result = pantoja.solve(problem, np.zeros((10, 1)))
    assert result.success and np.isclose(result.cost, np.log(2), rtol=1e-6), result


CHECKS = [check for name, check in list(globals().items()) if name.startswith("check_")]
