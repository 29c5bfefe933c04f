"""Multipliers, sensitivities and gains, against differences of solves."""

from dataclasses import replace

import numpy as np
import pytest

import checkpoint
import pantoja
from pantoja import Constraint, Free, Problem
from problems import tasks

N, H = 20, 1e-5
LIMITS = {"force": 1.0, "speed": 0.62, "power": 0.3, "gentle": 0.8, "goal": 0.0, "stop": 0.05, "lean": 0.1}


def solve(problem, start, **options):
    result = pantoja.solve(problem, start, **{"engine": "native", "tol": 1e-10} | options)
    assert result.success
    return result


def cart(mass=1.0, x0=(1.0, 0.0), implicit=False, **moved):
    """In a free time, against every kind of limit, each of which is active."""
    limit = LIMITS | moved

    def step(x, u, T, mass):
        return x + T / N * np.array([x[1], u[0] / mass - 0.1 * x[1] ** 3])

    return Problem(
        pantoja.Implicit(lambda y, x, u, T, mass: y - x - step(y, u, T, mass) + y) if implicit else step,
        x0,
        lambda x, u, lean: 0.01 * (u[0] - lean) ** 2 - 0.01 * lean,
        lambda x, T: T,
        bounds=(-limit["force"], 2.0),
        state_bounds=([-np.inf, -limit["speed"]], np.inf),
        constraints=[
            Constraint(lambda x, u: x[1] * u[0], upper=limit["power"], name="power"),
            Constraint(lambda x, u: u[0], upper=limit["gentle"], soft=0.002),
        ],
        final_constraints=[
            Constraint(lambda x: x[0], equals=limit["goal"]),
            Constraint(lambda x: x[1], lower=-limit["stop"]),
        ],
        parameters={"T": Free(2.0, lower=0.1), "mass": mass, "lean": Free(0.0, upper=limit["lean"])},
        state_names=["place", "speed"],
        control_names=["force"],
    )


@pytest.fixture(scope="module", params=[False, True], ids=["explicit", "implicit"])
def answer(request):
    return request.param, solve(cart(implicit=request.param), np.zeros((N, 1)))


def test_multipliers_are_minus_the_slopes_by_the_limits(answer):
    implicit, result = answer
    m = result.multipliers
    found = {
        "force": -np.minimum(m.bounds, 0),
        "speed": -m.state_bounds,
        "power": m.constraints[0],
        "gentle": m.constraints[1],
        "goal": m.final_constraints[0],
        "stop": -m.final_constraints[1],
        "lean": m.parameters["lean"],
    }
    for name, multiplier in found.items():
        ahead, behind = (solve(cart(implicit=implicit, **{name: LIMITS[name] + h}), result).cost for h in (H, -H))
        assert abs(multiplier.sum()) > 1e-3 and multiplier.sum() == pytest.approx((behind - ahead) / (2 * H), rel=1e-4)
    assert not m.bounds[(result.u > -0.99) & (result.u < 1.99)].any() and m.costates.shape == (N + 1, 2)


def assert_slopes(found, ahead, behind, pick=lambda array: array):
    for name in "cost", "u", "x":
        difference = (getattr(ahead, name) - getattr(behind, name)) / (2 * H)
        assert np.abs(pick(getattr(found, name)) - difference).max() <= 1e-3 * np.abs(difference).max()


def test_sensitivities_are_the_slopes_of_the_answer(answer):
    implicit, result = answer
    ahead, behind = (solve(cart(1 + h, implicit=implicit), result) for h in (H, -H))
    by_mass, by_start = result.sensitivity("mass"), result.sensitivity("x0")
    assert_slopes(by_mass, ahead, behind)
    assert by_mass.parameters["T"] == pytest.approx((ahead.parameters["T"] - behind.parameters["T"]) / (2 * H), 1e-4)
    ahead, behind = (solve(cart(x0=(1.0, h), implicit=implicit), result) for h in (H, -H))
    assert_slopes(by_start, ahead, behind, lambda array: array[..., 1])
    assert np.allclose(by_start.cost, result.multipliers.costates[0], rtol=1e-5) and not by_start.one_sided


def test_a_schedule_changes_nothing(answer):
    implicit, stored = answer
    result = solve(cart(implicit=implicit), np.zeros((N, 1)), schedule=checkpoint.Revolve(3))
    assert result.cost == pytest.approx(stored.cost, rel=1e-9) and result.certificate.positive_definite
    assert np.allclose(result.sensitivity("mass").u, stored.sensitivity("mass").u, atol=1e-5)
    assert isinstance(result.certificate.stats.schedule, checkpoint.Revolve)


def test_a_result_tells_what_holds_it(answer):
    text = str(answer[1])
    for words in "T = 2.", "lean = 0.1", "violation", "force >= -1 at stages 0 to", "speed >= -0.62 at stages":
        assert words in text
    assert "constraint 'power' <= 0.3 at stage" in text and "final_constraints[0], an equality, at stage 20" in text


def test_the_wall_of_bryson_and_denham_pushes_back_with_36():
    task = tasks.bryson_denham()
    wall = solve(tasks.as_problem(task), task.u0, tol=1e-8).multipliers.state_bounds[:, 0]
    assert wall.sum() == pytest.approx(36, rel=1e-3) and wall.min() == 0
    assert wall[95:105].sum() == pytest.approx(18, rel=1e-2)


def pendulum(gain=(1.0, 0.5), x0=(1.0, 0.0), **limits):
    return Problem(
        lambda x, u, gain: x + 0.2 * np.array([x[1], gain[0] * u[0] - gain[1] * np.sin(x[0])]),
        x0,
        lambda x, u: x @ x + 0.1 * u @ u,
        parameters={"gain": np.array(gain)},
        **limits,
    )


@pytest.mark.parametrize(
    "limits",
    [{}, {"bounds": (-0.5, 0.5)}, {"state_bounds": ([-9, -0.4], 9)}, {"bounds": (-1, 1), "state_bounds": (-0.5, 9)}],
    ids=["free", "bounds", "states", "both"],
)
def test_every_solve_has_slopes_and_gains(limits):
    result = solve(pendulum(**limits), np.zeros((N, 1)))
    ahead, behind = (solve(pendulum((1.0, 0.5 + h), **limits), result) for h in (H, -H))
    assert_slopes(result.sensitivity("gain"), ahead, behind, lambda array: array[..., 1])
    ahead, behind = (solve(pendulum(x0=(1.0, h), **limits), result) for h in (H, -H))
    assert result.multipliers.costates[0, 1] == pytest.approx((ahead.cost - behind.cost) / (2 * H), rel=1e-4)
    steered = np.einsum("ipq,iq->ip", result.gains, ahead.x[:-1] - behind.x[:-1])
    assert np.abs(steered - (ahead.u - behind.u)).max() <= 1e-3 * np.abs(ahead.u - behind.u).max()
    if "bounds" in limits:
        low, high = limits["bounds"]
        ahead, behind = (solve(pendulum(**limits | {"bounds": (low + h, high)}), result).cost for h in (H, -H))
        assert np.minimum(result.multipliers.bounds, 0).sum() == pytest.approx((behind - ahead) / (2 * H), rel=1e-4)
    else:
        assert not result.multipliers.bounds.any()


def test_the_slopes_by_the_weight_of_a_corner():
    def problem(w):
        running = lambda x, u, w: x @ x + w * abs(u[0]) + 0.1 * u @ u  # noqa: E731
        parameters = {"gain": np.array([1.0, 0.5]), "w": w}
        return replace(pendulum(state_bounds=(-0.5, 9)), running_cost=running, parameters=parameters)

    result = solve(problem(0.5), np.zeros((N, 1)))
    assert np.count_nonzero(abs(result.u) < 1e-7) > 3
    assert_slopes(result.sensitivity("w"), *(solve(problem(0.5 + h), result) for h in (H, -H)))
    assert result.sensitivity("w").cost == pytest.approx(abs(result.u).sum(), rel=1e-5)
    by_start = result.sensitivity("x0")
    assert np.abs(result.gains @ by_start.x[:-1] - by_start.u).max() < 1e-5 * np.abs(by_start.u).max()


@pytest.mark.parametrize("limit", [{"bounds": (0, 9)}, {"constraints": Constraint(lambda x, u: u, lower=0)}])
def test_a_weak_limit_makes_the_slopes_one_sided(limit):
    problem = Problem(lambda x, u: x, [0.0], lambda x, u, a: 1 + (u[0] - a + 1) ** 2, parameters={"a": 1.0}, **limit)
    with pytest.warns(RuntimeWarning, match="one-sided"):
        slopes = solve(problem, [1.0]).sensitivity("a")
    assert slopes.one_sided and slopes.u == pytest.approx([1.0])


def test_what_has_no_sensitivity(answer):
    with pytest.raises(ValueError, match="'T' is free"):
        answer[1].sensitivity("T")
    with pytest.raises(ValueError, match=r"no parameter.*\['mass', 'x0'\]"):
        answer[1].sensitivity("weight")
    with pytest.raises(ValueError, match="only an answer"):
        pantoja.solve(cart(), np.zeros((N, 1)), max_iterations=1).sensitivity("mass")


def test_sizes_that_vary():
    def problem(a):
        return Problem(
            lambda x, u, a: np.append(a * x, u.sum()) if len(x) == 1 else [x[0] * x[1] + u[0]],
            [1.0],
            lambda x, u: np.sum((u - 1) ** 2),
            final_constraints=Constraint(lambda x: x @ x, upper=1),
            parameters={"a": a},
        )

    result = solve(problem(0.7), [np.zeros(2), np.zeros(1), np.zeros(3)])
    slopes, (ahead, behind) = result.sensitivity("a"), (solve(problem(0.7 + h), result) for h in (H, -H))
    for name in "ux":
        found, high, low = (np.concatenate(getattr(each, name)) for each in (slopes, ahead, behind))
        assert np.allclose(found, (high - low) / (2 * H), atol=1e-4)
    assert [gain.shape for gain in result.gains] == [(2, 1), (1, 2), (3, 1)]
    assert pantoja.certify(problem(0.7), result, rigorous=True, engine="native").positive_definite


def test_without_states_the_plant_is_rolled_out_at_the_given_parameters(answer):
    implicit, result = answer
    certificate = pantoja.certify(cart(implicit=implicit), result.u, parameters=result.parameters, engine="native")
    assert str(certificate).startswith("Strict local minimum") and certificate.cost == pytest.approx(result.cost)


def test_an_answer_that_costs_nothing():
    problem = pendulum(x0=(0.0, 0.0), final_constraints=Constraint(lambda x: x, equals=0))
    result = solve(problem, np.ones((N, 1)))
    ahead, behind = (solve(replace(problem, x0=(h, 0.0)), result) for h in (H, -H))
    slopes = result.sensitivity("x0")
    assert np.allclose(slopes.u[..., 0], (ahead.u - behind.u) / (2 * H), atol=1e-5)
    assert np.allclose(result.gains @ slopes.x[:-1], slopes.u, atol=1e-4) and result.certificate.positive_definite
