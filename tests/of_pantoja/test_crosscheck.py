"""A tape that differs from the model along the answer is an error, although it was right where it was recorded."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import solve_ivp

import pantoja
from adtape import TapeError
from adtape._calculus import rules
from adtape._recording import ENTRYWISE, HANDLERS
from adtape._solvers import flow
from adtape._solvers.flows import Flow

WAYS = {
    "single shooting": {},
    "a budget": {"memory": "200kB"},
    "multiple shooting": {"method": "interior"},
}


@pytest.fixture
def wrong_root(monkeypatch):
    """It is right for positive numbers only."""
    monkeypatch.setitem(ENTRYWISE, "cbrt", lambda a: rules.cbrt(rules.sqrt(a * a)))


def driven(inflow, **more):
    def dynamics(x, u, inflow):
        return 0.5 * x + u + np.cbrt(inflow)

    return pantoja.Problem(dynamics, [1.0], lambda x, u: x @ x + u @ u, data=inflow, **more)


@pytest.mark.parametrize("way", WAYS)
@pytest.mark.parametrize("stage", [1, 1234, 2999])
def test_a_stand_in_that_is_wrong_at_one_stage(wrong_root, way, stage):
    inflow = np.full(3000, 2.0)
    inflow[stage] = -3.0
    with pytest.raises(TapeError, match=rf"at stage {stage},.* cbrt \(.*test_crosscheck.py, line \d+\)"):
        pantoja.solve(driven(inflow), np.zeros(3000), **WAYS[way])


@pytest.mark.parametrize("limits", [{}, {"state_bounds": (-9, 9)}])
def test_no_certificate_rests_on_it(wrong_root, limits):
    with pytest.raises(TapeError, match="at stage 2,"):
        pantoja.certify(driven([1.0, 1.0, -1.0, 1.0], **limits), np.zeros(4))


def test_one_that_is_wrong_only_at_the_answer(monkeypatch, engine):
    monkeypatch.setitem(HANDLERS, math.atan, lambda a: rules.atan(rules.select(rules.lt(a, 2.0), a, 1.0 + 0.5 * a)))
    problem = pantoja.Problem(
        lambda x, u: x + u, [0.0], lambda x, u: 1e-3 * u @ u, lambda x: (math.atan(x[0]) - 1.3) ** 2
    )
    with pytest.raises(TapeError, match="at stage 5,.*the call of atan"):
        pantoja.solve(problem, np.zeros(5), engine=engine)


def test_in_a_model_that_reads_a_table_by_the_stage_number(wrong_root):
    goal = np.linspace(1.0, -1.0, 200)
    problem = pantoja.Problem(
        lambda x, u: x + u, [1.0], lambda x, u, i: (x[0] - goal[i]) ** 2 + 0.01 * np.cbrt(x[0] - 0.5) ** 3 + u @ u
    )
    with pytest.raises(TapeError, match="cbrt"):
        pantoja.solve(problem, np.zeros(200))


def test_a_first_state_that_is_wrong_at_the_answer(wrong_root):
    problem = pantoja.Problem(
        lambda x, u: x + u,
        lambda a: [a + 1e-3 * np.cbrt(a)],
        lambda x, u: u @ u,
        lambda x: (x[0] + 2) ** 2,
        parameters={"a": pantoja.Free(1.0)},
    )
    with pytest.raises(TapeError, match="at x0,.*cbrt"):
        pantoja.solve(problem, np.zeros(3))


@pytest.mark.parametrize("way", ["single shooting", "multiple shooting"])
def test_a_solver_with_the_right_value_and_a_wrong_slope(monkeypatch, way):
    partial = Flow._partial
    monkeypatch.setattr(Flow, "_partial", lambda *given: partial(*given) * (0.98 if len(given[1]) == 1 else 1.0))
    flow.cache_clear()

    def dynamics(x, u):
        return solve_ivp(lambda t, y: u - np.sin(y), (0, 0.3), x).y[:, -1]

    try:
        with pytest.raises(TapeError, match=r"stage 0,.*derivative of the call of solve_ivp \(.*test_crosscheck.py"):
            pantoja.solve(pantoja.Problem(dynamics, [1.0], lambda x, u: x @ x + u @ u), np.zeros(5), **WAYS[way])
    finally:
        flow.cache_clear()


def test_a_controller_checks_when_it_is_made_and_on_request(wrong_root):
    with pytest.raises(TapeError, match="at stage 3,"):
        pantoja.Controller(driven([1.0, 1.0, 1.0, -1.0, 1.0]), np.zeros(5))
    controller = pantoja.Controller(driven([1.0] * 5), np.zeros(5))
    assert controller.solve([0.5], data=[1.0, 2.0, 3.0, 2.0, 1.0]).success
    controller.check()
    controller.solve([0.5], data=[1.0, 1.0, -1.0, 1.0, 1.0])
    with pytest.raises(TapeError, match="at stage 2,"):
        controller.check()


def test_a_model_that_has_changed_since_it_was_frozen():
    plant = {"gain": 0.9}
    problem = pantoja.Problem(lambda x, u: plant["gain"] * x + u, [1.0], lambda x, u: x @ x + u @ u)
    controller = pantoja.Controller(problem, np.zeros(5))
    plant["gain"] = 0.8
    with pytest.raises(TapeError, match="has changed since it was recorded"):
        controller.check()


@settings(max_examples=8)
@given(st.integers(0, 2**32 - 1), st.booleans(), st.integers(1, 3))
def test_a_sound_model_passes_at_every_stage_of_an_unfinished_solve(seed, implicit, iterations):
    """It has every part that multiple shooting adds to a tape, and is not defined beyond its bounds."""
    random = np.random.default_rng(seed)

    def step(x, u, wind, k):
        return [0.8 * x[0] + k * u[0] + wind, x[1] + 0.1 * math.sqrt(1 + u[0])]

    problem = pantoja.Problem(
        pantoja.Implicit(lambda y, x, u, wind, k: y - np.array(step(y, u, wind, k))) if implicit else step,
        lambda k: [k, 0.0],
        lambda x, u, weight: weight * max(abs(x[0]) - 0.1, 0.0) + abs(u[0]) + u @ u,
        lambda x, k: np.abs(x).max() + (k - 1) ** 2,
        data=random.normal(size=9),
        bounds=(-1, 1),
        constraints=pantoja.Constraint(lambda x, u: x[0] * u[0], upper=0.5),
        parameters={"k": pantoja.Free(0.5, 0.1, 2.0), "weight": 3.0},
    )
    controller = pantoja.Controller(problem, np.zeros(8), max_iterations=iterations)
    assert controller.solve(parameters={"weight": 2.0}).iterations <= iterations
    controller.check()
