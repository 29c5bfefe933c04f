"""Stages that land on a thin path, or whose numbers leave the range, get the model's own derivatives."""

import dataclasses
import pickle
from itertools import product

import numpy as np
import pytest

import adtape
import pantoja
from support.checks import relative
from support.disguises import DISGUISES


def rotation(w, tolerance=1e-10):
    angle = np.linalg.norm(w)
    if angle < tolerance:
        return np.eye(3)
    a, b, c = w / angle
    cross = np.array([[0, -c, b], [c, 0, -a], [-b, a, 0]])
    return np.eye(3) + np.sin(angle) * cross + (1 - np.cos(angle)) * cross @ cross


def turning():
    return pantoja.Problem(
        lambda x, u: rotation(0.1 * u) @ x,
        [1.0, 0.0, 0.0],
        lambda x, u: 0.01 * u @ u,
        lambda x: np.sum((x - [0, 1, 0]) ** 2),
    )


def test_a_small_angle_guard(engine):
    """The least cost is that of 0.1 a² + 2 - 2 sin a."""
    result = pantoja.solve(turning(), np.zeros((10, 3)), engine=engine)
    assert result.success and result.cost == pytest.approx(0.224274346853, rel=1e-9)
    assert not pantoja.certify(turning(), np.zeros((2, 3)), engine=engine).stationary


def test_multiple_shooting_gets_the_same_derivatives():
    """The start is at right angles to the goal, as above, and every control moves it."""
    problem = dataclasses.replace(turning(), x0=[0.6, 0.0, 0.8])
    result = pantoja.solve(problem, np.zeros((10, 3)), method="interior")
    assert result.success and result.cost == pytest.approx(0.224274346853, rel=1e-7)


@pytest.mark.parametrize("tolerance", [1e-8, 1e-6])
def test_a_regulator_ends_inside_the_guard(tolerance):
    """There the plant does not answer to the last corrections."""

    def solved(tolerance):
        problem = pantoja.Problem(
            lambda x, u: rotation(0.1 * u, tolerance) @ x,
            [1.0, 0.0, 0.0],
            lambda x, u: 0.1 * u @ u + np.sum((x - [0, 1, 0]) ** 2),
        )
        return pantoja.solve(problem, np.full((80, 3), 0.01))

    result = solved(tolerance)
    assert result.success and "shortcuts" in result.message and result.iterations < 20
    assert result.cost == pytest.approx(solved(1e-14).cost, rel=1e-9)


def test_a_moving_front_needs_few_recordings():
    def limited(x, u):
        edge = np.concatenate([u, u, x, [0.0]])
        left, right = np.diff(edge)[:-1], np.diff(edge)[1:]
        slopes = np.where(left * right > 0, np.where(abs(left) < abs(right), left, right), 0)
        return x - 0.5 * np.diff(edge[1:-1] + 0.25 * slopes)

    problem = pantoja.Problem(limited, np.zeros(12), lambda x, u: x @ x + u @ u)
    assert pantoja.newton_step(problem, np.full((14, 1), 0.1), engine="python").stats.recordings <= 5


def test_one_recording_serves_all_the_stages_at_rest():
    drifting = pantoja.Problem(lambda x, u: rotation(0.1 * u) @ x + 0.01, [1.0, 0.0, 0.0], lambda x, u: u @ u + x[1])
    assert pantoja.newton_step(drifting, np.zeros((20, 3)), engine="python").stats.recordings <= 3


def test_a_loop_that_runs_no_times(engine):
    """The least cost is that of 0.1 (m³ + m)² + (m - 1)²."""

    def flow(pressure):
        m = 0.0
        while abs(m**3 + m - pressure) > 1e-8:
            m -= (m**3 + m - pressure) / (3 * m * m + 1)
        return m

    problem = pantoja.Problem(
        lambda x, u: x + 0.1 * flow(u[0]), [0.0], lambda x, u: 0.01 * u @ u, lambda x: (x[0] - 1) ** 2
    )
    result = pantoja.solve(problem, np.zeros(10), engine=engine)
    assert result.success and result.cost == pytest.approx(0.197918918177, rel=1e-7)


def through(f, **options):
    """The factor x is zero at first, which hides the fault from the first stages that meet it."""
    return pantoja.Problem(
        lambda x, u: np.array([x[0] + 0.1, x[1] + x[0] ** 3 * f(u[0]) + u[1]]),
        [-0.1, 0.3],
        lambda x, u: u @ u + x[1] ** 2,
        lambda x: (x[1] - 1) ** 2,
        **options,
    )


COMPILED = ["sinc by where", "exprel on equality", "product", "newton", "softplus", "odd extension", "touching clamp"]


@pytest.mark.parametrize(("name", "engine"), [*product(DISGUISES, ["python"]), *product(COMPILED, ["native"])])
def test_a_later_stage_lands_on_the_special_point(name, engine):
    disguised, plain = DISGUISES[name]
    u = np.zeros((9, 2))
    u[:, 0] = [0.3, 0.0, 0.0, 0.2, 0.0, 1e-9, 0.0, -2e-7, 0.0]
    step = pantoja.newton_step(through(disguised), u, engine=engine)
    expected = pantoja.newton_step(through(lambda v: plain(v) if abs(v) < 0.1 else disguised(v)), u, engine="python")
    assert relative(step.gradient, expected.gradient) < 1e-7 and relative(step.direction, expected.direction) < 1e-6


def test_ties_in_many_cells_share_their_code():
    def problem(softplus):
        return pantoja.Problem(
            lambda x, u: np.append(u, x[:-1]), np.zeros(12), lambda x, u: u @ u + np.sum(softplus(x))
        )

    u = np.ones((30, 1))
    step = pantoja.newton_step(problem(DISGUISES["softplus"][0]), u, engine="python")
    expected = pantoja.newton_step(problem(DISGUISES["softplus"][1]), u, engine="python")
    assert relative(step.direction, expected.direction) < 1e-12 and step.stats.recordings <= 3


def test_the_special_point_is_a_bound(engine):
    def checked(v):
        assert v >= 0
        return DISGUISES["newton"][0](v)

    u, bounds = np.zeros((4, 2)), (0, 1)
    step = pantoja.newton_step(through(checked, bounds=bounds), u, engine=engine)
    expected = pantoja.newton_step(through(DISGUISES["newton"][1], bounds=bounds), u, engine="python")
    assert relative(step.gradient, expected.gradient) < 1e-10


def test_a_weight_in_the_data_that_is_zero_at_first(engine):
    def problem(f):
        return pantoja.Problem(
            lambda x, u, w: x + f(w * u[0]), [0.0], lambda x, u: u @ u, lambda x: x[0], data=[0.0, 1.0]
        )

    step = pantoja.newton_step(problem(lambda v: np.sin(v) if v != 0 else 0.0), np.zeros(2), engine=engine)
    assert step.gradient.tolist() == [0, 1]


@pytest.mark.parametrize("rigorous", [False, True])
@pytest.mark.parametrize(
    "cost",
    [
        lambda v: 0.0 if abs(v) < 1e-9 else -2 * v * v,
        lambda v: np.where(v * v < 1e-12, 0.0, -2 * np.sin(v) ** 3 / v),
        lambda v: 0.0 if v * v < 1e-12 else -np.sqrt(v * v),
        lambda v: 0.0 if v * v < 1e-12 else -1.0,
    ],
)
def test_no_minimum_is_certified_on_a_shortcuts_curvature(cost, rigorous, engine):
    problem = pantoja.Problem(lambda x, u: x, [0.0], lambda x, u: u @ u + cost(u[0]))
    assert not pantoja.certify(problem, np.zeros(2), rigorous=rigorous, engine=engine).positive_definite


@pytest.mark.parametrize("name", ["sinc by if", "versine"])
def test_a_minimum_on_a_shortcut_is_certified_but_not_proved(name):
    problem = pantoja.Problem(lambda x, u: x, [0.0], lambda x, u: -DISGUISES[name][0](u[0]))
    assert pantoja.certify(problem, np.zeros(2), engine="python").positive_definite
    proof = pantoja.certify(problem, np.zeros(2), engine="python", rigorous=True)
    assert proof.positive_definite is None and "special case" in proof.reason


@pytest.mark.parametrize("selects", [False, True])
def test_a_bisection_is_refused_at_the_stage_that_needs_it(selects, engine):
    def root(a):
        low, high = 0.0, 2.0
        for _ in range(30):
            middle = (low + high) / 2
            above = middle**3 + middle > a
            low, high = (
                np.where(above, (low, middle), (middle, high))
                if selects
                else (low, middle)
                if above
                else (middle, high)
            )
        return low

    problem = pantoja.Problem(lambda x, u: x + root(u[0]), [0.0], lambda x, u: u @ u, lambda x: x @ x)
    with pytest.raises(adtape.TapeError, match="a search by comparisons") as refusal:
        pantoja.newton_step(problem, [20.0, 20.0, 1.0], engine=engine)
    assert "at stage 2" in refusal.value.__notes__[0]


def test_a_saturated_sigmoid(engine):
    """The switch adds under 1e-86, although its exp overflows beyond x = 2.55."""
    problem = pantoja.Problem(
        lambda x, u: x + 0.1 * u,
        [0.0],
        lambda x, u: 0.01 * u @ u + 1 / (1 + np.exp(200 * (x[0] + 1))),
        lambda x: (x[0] - 5) ** 2,
    )
    result = pantoja.solve(problem, np.zeros(10), engine=engine)
    assert result.success and result.cost == pytest.approx(25 / 11) and result.certificate.positive_definite
    assert pantoja.certify(problem, result.u, rigorous=True, engine=engine).positive_definite


def test_a_later_stage_saturates(engine):
    def problem(softplus):
        return pantoja.Problem(lambda x, u: x + u, [-0.5], lambda x, u: u @ u + softplus(100 * x[0]) / 100)

    u = np.full(14, 0.5)
    step = pantoja.newton_step(problem(lambda v: np.log(1 + np.exp(v))), u, engine=engine)
    expected = pantoja.newton_step(problem(lambda v: np.logaddexp(0, v)), u, engine="python")
    assert relative(step.direction, expected.direction) < 1e-12 and step.stats.recordings == 3


def test_a_power_of_zero_by_its_exponent(engine):
    problem = pantoja.Problem(
        lambda x, u, base: x + base ** u[0], [0.0], lambda x, u: u @ u, lambda x: x[0], data=[2.0, 0.0]
    )
    step = pantoja.newton_step(problem, [1.5, 1.5], engine=engine)
    assert step.gradient == pytest.approx([3 + 2**1.5 * np.log(2), 3])


def test_a_result_on_a_thin_path_is_pickled():
    problem = pantoja.Problem(lambda x, u: x + u, [0.0], lambda x, u: x @ x - DISGUISES["sinc by if"][0](u[0]))
    result = pantoja.solve(problem, np.zeros(3), engine="python")
    assert pickle.loads(pickle.dumps(result)).certificate.positive_definite
