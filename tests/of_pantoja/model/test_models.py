"""Models as people write them, through a Problem."""

import collections
import dataclasses
import math
import threading

import numpy as np
import pytest

import adtape
import pantoja
from checkpoint import Revolve, SquareRoot
from problems import models
from support import idioms, oracle
from support.checks import assert_exact_step, dense, normal, relative


def by_differences(problem, u):
    return oracle.differences(
        lambda v: oracle.objective(problem.dynamics, problem.running_cost, problem.final_cost, problem.x0, v), u, 1e-3
    )


def squares(x, u=np.zeros(1)):  # noqa: B008
    return x @ x + u @ u


@pytest.mark.parametrize("f", idioms.SMOOTH, ids=lambda f: getattr(f, "__name__", "partial"))
def test_each_idiom_inside_dynamics(f):
    first, second = idioms.POINTS

    def dynamics(x, u):
        return first + second - x + 0.01 * u + 0.001 * f(x + 0.1 * u)

    problem, u = pantoja.Problem(dynamics, first, lambda x, u: u @ u, lambda x: 100 * (x @ x)), normal((2, 3))
    _, g, H = by_differences(problem, u)
    step = pantoja.newton_step(problem, u, engine="native")
    assert relative(step.gradient, g) < 1e-8
    assert relative(step.direction, np.linalg.solve(H, -g)) < 1e-6


def friction(x, u):
    force = u[0]
    if force > 1:
        force = 1 + 0.1 * (force - 1)
    elif force < -1:
        force = -1.0
    drag = 0.3 * x[1] * x[1] + 0.2 if x[1] > 0 else -0.5 * x[1] * x[1] - 0.1
    return np.array([x[0] + 0.2 * x[1], x[1] + 0.4 * (force - drag - np.sin(x[0]))])


def switching_rod(x, u):
    edge = np.concatenate([u[:1], x, u[1:]])
    flux = [
        edge[k] * (edge[k] - edge[k - 1]) if edge[k] > 0 else edge[k] * (edge[k + 1] - edge[k])
        for k in range(1, len(x) + 1)
    ]
    return np.sin(np.roll(x, 1) - 0.3 * np.array(flux) + 0.3 * (edge[:-2] - edge[2:]))


def resizing(x, u, i):
    mixed = np.sin(x) + np.sum(u) * x[::-1] + np.sum(u * u)
    return np.concatenate([mixed, u[:1] * x[0]]) if i % 3 != 2 else mixed[1:]


def backward_euler(y, x, u):
    return y - x - 0.1 * np.array([y[1], 200 * ((1 - y[0] ** 2) * y[1] - y[0]) + u[0] * y[0]])


def solved_by_iteration(x, u):
    """The same step by many Newton iterations, which the oracle can differentiate."""
    y = x
    for _ in range(25):
        r = backward_euler(y, x, u)
        a, b, c, d = 1.0, -0.1, 20 * (2 * y[0] * y[1] + 1) - 0.1 * u[0], 1 - 20 * (1 - y[0] ** 2)
        y = y - np.array([d * r[0] - b * r[1], a * r[1] - c * r[0]]) / (a * d - b * c)
    return y


REFERENCE = normal((13, 2), 1.0)
CASES = {
    "friction": (pantoja.Problem(friction, [0.5, 0.1], squares, squares), normal((25, 1), 1.5)),
    "an if in every cell": (pantoja.Problem(switching_rod, normal(12, 1.0), squares, squares), normal((20, 2), 1.0)),
    "tracking data": (
        pantoja.Problem(
            lambda x, u, r: x + (0.1 + r[0] ** 2) * np.sin(x[::-1] + u),
            [0.1, 0.2],
            lambda x, u, r: squares(x - r, u),
            lambda x, r: 5 * squares(x - r),
            data=REFERENCE,
        ),
        normal((12, 2)),
    ),
    "tracking by index": (
        pantoja.Problem(
            lambda x, u, i: x + 0.1 * i * np.sin(x[::-1] + u),
            [0.1, 0.2],
            lambda x, u, i: squares(x - REFERENCE[i], u),
            lambda x, i: 5 * squares(x - REFERENCE[i]),
        ),
        normal((12, 2)),
    ),
    "varying sizes": (
        pantoja.Problem(resizing, [0.1, 0.2], squares, squares),
        [normal(size, 0.3, i) for i, size in enumerate([1, 2, 0, 3, 1, 0, 0, 2, 1, 1])],
    ),
}


@pytest.mark.parametrize("name", CASES)
def test_steps_match_the_oracle_under_any_schedule(name, engine):
    problem, u = CASES[name]
    truth = dense(problem, u)
    stored = assert_exact_step(problem, u, truth, engine=engine).direction
    for options in ({"schedule": SquareRoot()}, {"schedule": Revolve(3)}, {"memory": "3MB"}):
        step = assert_exact_step(problem, u, truth, engine=engine, **options)
        assert relative(step.direction, oracle.flatten(stored)) < 1e-12


def test_varying_sizes_with_shift_rhs_and_solve(engine):
    problem, u = CASES["varying sizes"]
    _, _, H = dense(problem, u)
    step = pantoja.newton_step(problem, u, shift=[2 * np.eye(len(row)) for row in u], rhs=u, engine=engine)
    assert [row.shape for row in step.direction] == [row.shape for row in u]
    assert relative(step.direction, np.linalg.solve(H + 2 * np.eye(len(H)), oracle.flatten(u))) < 1e-10
    result = pantoja.solve(problem, u, engine=engine)
    assert result.success and np.abs(dense(problem, result.u)[1]).max() < 1e-7
    for i, (x, control, gain) in enumerate(zip(result.x, result.u, result.gains, strict=False)):
        assert result.x[i + 1] == pytest.approx(resizing(x, control, i))
        assert gain.shape == (len(control), len(x))


@pytest.mark.parametrize("schedule", [None, Revolve(2)])
def test_a_stiff_implicit_model(schedule, engine):
    u, x0 = normal((6, 1), 3.0), [2.0, 0.0]
    truth = dense(pantoja.Problem(solved_by_iteration, x0, squares, squares), u)
    problem = pantoja.Problem(pantoja.Implicit(backward_euler), x0, squares, squares)
    assert_exact_step(problem, u, truth, engine=engine, schedule=schedule)


def test_a_wide_implicit_model(engine):
    stiffness = np.eye(20) * 3 - np.eye(20, k=1) - 0.5 * np.eye(20, k=-1)
    stiffness[[0, 5]] = stiffness[[5, 0]]

    def load(x, u):
        return np.sin(x) + np.concatenate([u, x[2:] * u[0]])

    inverse, x0, u = np.linalg.inv(stiffness), normal(20, 1.0), normal((4, 2))
    truth = dense(pantoja.Problem(lambda x, u: inverse @ load(x, u), x0, squares, squares), u)
    problem = pantoja.Problem(pantoja.Implicit(lambda y, x, u: stiffness @ y - load(x, u)), x0, squares, squares)
    assert_exact_step(problem, u, truth, engine=engine)


def test_an_implicit_stage_at_its_answer_still_has_derivatives(engine):
    problem = pantoja.Problem(
        pantoja.Implicit(lambda y, x, u: 2 * y + y**3 - x - u), [0.0], final_cost=lambda x: (x[0] - 1) ** 2
    )
    assert pantoja.newton_step(problem, [0.0], engine=engine).gradient == pytest.approx([-1.0])


def test_an_implicit_iteration_backs_out_of_a_domain_error(engine):
    problem = pantoja.Problem(
        pantoja.Implicit(lambda y, x, u: [math.log(y[0]) - u[0]]), [1.0], final_cost=lambda x: x[0]
    )
    step = pantoja.newton_step(problem, [-5.0], engine=engine)
    assert (step.cost, *step.gradient, *step.direction) == pytest.approx((math.exp(-5), math.exp(-5), -1), rel=1e-13)


def test_an_implicit_stage_with_no_solution_is_named(engine):
    problem = pantoja.Problem(pantoja.Implicit(lambda y, x, u, i: y * y + i - 2.5 + u), [1.0], squares)
    with pytest.raises(pantoja.NumericalError, match="did not converge.*stage 3"):
        pantoja.newton_step(problem, np.zeros(6), engine=engine)


Row = collections.namedtuple("Row", "gain target")


@dataclasses.dataclass
class Entry:
    gain: float
    target: np.ndarray


class Opaque:
    def __init__(self, gain, target):
        self.gain, self.target = gain, target


@pytest.mark.parametrize(
    ("pack", "unpack", "recordings"),
    [
        (lambda g, t: (g, t), lambda d: d, 2),
        (Row, lambda d: (d.gain, d.target), 2),
        (Entry, lambda d: (d.gain, d.target), 2),
        (lambda g, t: {"gain": g, "target": t, "name": "a"}, lambda d: (d["gain"], d["target"]), 2),
        (Opaque, lambda d: (d.gain, d.target), 13),
    ],
)
def test_data_in_any_container(pack, unpack, recordings, engine):
    data = [pack(0.1 * (i + 1), REFERENCE[i]) for i in range(13)]
    problem = pantoja.Problem(
        lambda x, u, d: x + unpack(d)[0] * np.sin(u),
        [0.1, 0.2],
        lambda x, u, d: squares(x - unpack(d)[1], u),
        squares,
        data=data,
    )
    assert assert_exact_step(problem, normal((12, 2)), engine=engine).stats.recordings == recordings


@pytest.mark.parametrize(("gears", "recordings"), [([0.5, 1.5, 2.5], 2), ({0: 0.5, 1: 1.5, 2: 2.5}, 4)])
def test_integer_data_is_an_index(engine, gears, recordings):
    problem = pantoja.Problem(
        lambda x, u, gear: x + gears[gear] * np.sin(u), [1.0], squares, squares, data=np.arange(40) % 3
    )
    assert assert_exact_step(problem, normal((30, 1)), engine=engine).stats.recordings == recordings


def test_a_stage_number_in_arithmetic_costs_no_recordings():
    problem = pantoja.Problem(
        lambda x, u, i: x + math.sin(0.1 * i) * u + (0.5 if i == 0 else 0.0), [1.0], squares, squares
    )
    assert assert_exact_step(problem, normal((30, 1))).stats.recordings == 3


def test_changes_between_calls_are_seen_and_compile_nothing():
    class Plant:
        gain, matrix = 1.0, np.array([[0.9, 0.2], [0.3, 0.9]])

        def __call__(self, x, u):
            return self.matrix @ x + self.gain * np.sin(u)

    plant, u = Plant(), normal((5, 2))
    problem = pantoja.Problem(plant, np.ones(2), squares, squares)
    assert_exact_step(problem, u)
    for value in (0.9, 0.0, -1.0, 0.2):
        plant.gain, plant.matrix[0, 1], problem.x0[0] = value + 0.2, value, value
        assert assert_exact_step(problem, u).stats.compilations == 0


def test_a_zero_that_changes_becomes_an_input():
    matrix = np.diag([0.9, 0.8, 0.7])
    problem, u = pantoja.Problem(lambda x, u: matrix @ np.sin(x) + u, np.ones(3), squares), normal((4, 3))
    compilations = []
    for value in (0.0, 0.5, 0.0, 0.3):
        matrix[0, 2] = value
        compilations.append(assert_exact_step(problem, u).stats.compilations)
    assert compilations[1:] == [1, 0, 0]


def test_a_registered_function_runs_inside_machine_code_and_may_raise():
    def cube(v):
        if v > 3:
            raise KeyError("too far")
        return float(f"{v**3!r}")

    registered = adtape.register(lambda v: cube(float(v)), lambda v: 3 * v * v, lambda v: 6 * v)
    problem, u = pantoja.Problem(lambda x, u: [x[0] + registered(u[0])], [1.0], squares, squares), normal((4, 1), 0.5)
    truth = dense(dataclasses.replace(problem, dynamics=lambda x, u: x + u**3), u)
    assert_exact_step(problem, u, truth, engine="native")
    with pytest.raises(KeyError, match="too far"):
        pantoja.newton_step(problem, [0.0, 0.0, 4.0], engine="native")


def test_a_long_stage_is_cut_into_pieces():
    def dynamics(x, u):
        for _ in range(400):
            x = x + 0.002 * (np.sin(x[::-1]) * u[0] - x)
        return x

    assert_exact_step(pantoja.Problem(dynamics, [1.0, 0.5], squares, squares), normal((2, 1)), engine="native")


def test_two_threads_solve_at_once():
    plants = [models.cartpole(300), models.quadrotor(50)]
    expected = [pantoja.solve(models.as_problem(plant), plant.u0).cost for plant in plants]
    found = [[], []]

    def work(k):
        found[k] += [pantoja.solve(models.as_problem(plants[k]), plants[k].u0).cost for _ in range(10)]

    threads = [threading.Thread(target=work, args=(k,)) for k in range(2)]
    [thread.start() for thread in threads]
    [thread.join() for thread in threads]
    assert found == [[cost] * 10 for cost in expected]


@pytest.mark.parametrize(("large", "small"), [(1e5, 1e-9), (1e7, 1e-9), (2.5e19, 1.0)])
def test_implicit_states_in_very_different_units(large, small, engine):
    def residual(y, x, u):
        return [y[0] - x[0], y[1] - x[1] - small * u[0] + 5 * y[1] ** 2 / small]

    problem = pantoja.Problem(pantoja.Implicit(residual), [large, small], final_cost=lambda x: x[1] / small)
    step = pantoja.newton_step(problem, [0.0], engine=engine)
    assert step.cost == pytest.approx((21**0.5 - 1) / 10, rel=1e-14)
    assert step.gradient == pytest.approx([21**-0.5], rel=1e-14)
    with pytest.raises(pantoja.NumericalError, match="stage 0"):
        pantoja.newton_step(problem, [-2.0], engine=engine)


@pytest.mark.parametrize("rate", [0.5, 1000.0])
def test_an_implicit_state_may_decay_into_its_terms_rounding(rate):
    problem = pantoja.Problem(pantoja.Implicit(lambda y, x, u: y - x + rate * (np.exp(y) - 1) - u), [1.0])
    x = pantoja.simulate(problem, np.zeros(200))
    assert abs(x[1:] - x[:-1] + rate * np.expm1(x[1:])).max() < 1e-12 and abs(x[-1]) < 1e-12


@pytest.mark.parametrize("bystander", [0.0, 1e15])
def test_implicit_states_that_start_from_nothing(bystander, engine):
    def robertson(y, x, u):
        slow, fast = 0.04 * y[0] - 1e4 * y[1] * y[2], 3e7 * y[1] ** 2
        return y - x - 0.1 * np.array([-slow, slow - fast, fast, u[0]])

    problem = pantoja.Problem(pantoja.Implicit(robertson), [1.0, 0.0, 0.0, bystander])
    x = pantoja.simulate(problem, np.zeros(5), engine=engine)
    assert max(abs(robertson(y, before, [0.0])).max() for before, y in zip(x, x[1:], strict=False)) < 1e-14
    assert x.min() >= 0.0


def test_an_implicit_stage_where_the_residual_is_steep(engine):
    tank = pantoja.Problem(pantoja.Implicit(lambda y, x, u: y - x - 0.1 * (u - np.sqrt(y))), [1e-29])
    root = ((0.41**0.5 - 0.1) / 2) ** 2
    assert pantoja.simulate(tank, [1.0], engine=engine)[-1] == pytest.approx([root], rel=1e-13)
