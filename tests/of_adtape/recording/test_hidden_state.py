"""Models that keep something between calls: caches, clocks, delay lines, logs and objects with an identity."""

import collections
import dataclasses
import math
import operator
import random
import types

import numpy as np
import pytest

import adtape
import pantoja


def step_of(dynamics, stages=5, **options):
    problem = pantoja.Problem(dynamics, [1.0], lambda x, u: u @ u, lambda x: x @ x, **options)
    return pantoja.newton_step(problem, np.zeros(stages))


@pytest.mark.parametrize("same", [np.array_equal, np.allclose])
def test_a_cache_of_the_last_point_keeps_the_derivative(same):
    last = types.SimpleNamespace(q=None)

    def sine(q):
        if last.q is None or not same(q, last.q):
            last.q, last.value = q.copy(), np.sin(q)
        return last.value

    for _ in range(3):
        assert adtape.grad(lambda x: sine(x).sum())([0.3]) == pytest.approx([math.cos(0.3)])
    for _ in range(3):
        assert step_of(lambda x, u: x + sine(u)).gradient.tolist() == [2.0] * 5


def queue():
    waiting = collections.deque([0.0] * 5)
    return lambda x, u: x + (waiting.append(u[0]) or waiting.popleft())


def history():
    past = [np.zeros(1)] * 9
    return lambda x, u: x + (past.append(u) or past[-9])


def shift_register():
    line = np.zeros(6)

    def dynamics(x, u):
        line[1:] = line[:-1]
        line[0] = u[0]
        return x + line[-1]

    return dynamics


def rolled_attribute():
    plant = types.SimpleNamespace(line=[0.0] * 6)

    def dynamics(x, u):
        plant.line = [*plant.line[1:], u[0]]
        return x + plant.line[0]

    return dynamics


@dataclasses.dataclass(slots=True)
class Clock:
    time: float = 0.0

    def __call__(self, x, u):
        self.time += 0.1
        return x + u + (self.time > 2)


def closure_counter():
    calls = 0

    def dynamics(x, u):
        nonlocal calls
        calls += 1
        return x + u * (calls < 100)

    return dynamics


def global_counter():
    namespace = {"calls": 0}
    exec("def dynamics(x, u):\n global calls\n calls += 1\n return x + u * (calls < 100)", namespace)
    return namespace["dynamics"]


def rare_noise():
    source = random.Random(1)
    return lambda x, u: x + u + (source.random() < 0.05)


@pytest.mark.parametrize(
    "make", [queue, history, shift_register, rolled_attribute, Clock, closure_counter, global_counter, rare_noise]
)
def test_state_that_shows_only_later_is_refused(make):
    with pytest.raises(adtape.TapeError, match=r"different results for the same arguments.*line \d"):
        step_of(make())


def test_a_counter_and_a_log_cost_no_more_calls():
    notes, states = {"calls": 0}, []

    def dynamics(x, u):
        notes["calls"] += 1
        states.append((x[0], u[0]))
        return x + u

    assert step_of(dynamics).gradient.tolist() == [2.0] * 5
    assert notes["calls"] == len(states) == 3


def test_state_that_does_not_matter_stays_consistent():
    plant = types.SimpleNamespace(calls=0, log=[])

    def square(x):
        plant.log.append(x[0] ** 2)
        plant.calls += 1
        return plant.log[plant.calls - 1]

    assert adtape.grad(square)([2.0]).tolist() == [4.0]
    assert square([5.0]) == 25.0 and plant.calls == len(plant.log)


def test_a_cache_that_equal_inputs_share_is_refused():
    last = types.SimpleNamespace(key=None)

    def sine(a):
        if last.key != a:
            last.key, last.value = a, math.sin(a)
        return last.value

    gradient = adtape.grad(lambda x: sine(x[0]) + 2 * sine(x[1]))
    assert gradient([0.0, 1.0]) == pytest.approx([1, 2 * math.cos(1)])
    with pytest.raises(adtape.TapeError, match=r"cache.*line \d"):
        gradient([0.0, 0.0])


def test_a_cache_of_many_points_is_refused():
    known = []

    def cube(x):
        if not any(np.array_equal(x, point) for point, _ in known):
            known.append((x.copy(), x[0] ** 3))
        return next(value for point, value in known if np.array_equal(x, point))

    cube(np.array([2.0]))
    with pytest.raises(adtape.TapeError, match="cache"):
        adtape.grad(cube)([2.0])


def test_a_special_case_is_no_cache():
    assert adtape.grad(lambda x: 3 * x[1] if x[0] == 0 else x[0] * x[1])([0.0, 1.0]).tolist() == [0.0, 3.0]


@pytest.mark.parametrize(
    ("missing", "data"),
    [
        (lambda d: d is np.nan, [1.0, np.nan, 2.0, np.nan]),
        (lambda d: d in (None, np.nan), [1.0, np.nan, 2.0, np.nan]),
        (lambda d: True is d, [False, True] * 2),
        (lambda d: operator.is_(d, 2), [1, 2, 3, 2]),
    ],
)
def test_numbers_in_data_keep_their_identity(missing, data):
    assert step_of(lambda x, u, d: x + u + (0.0 if missing(d) else 3.0), 4, data=data).cost == 49.0


def test_random_numbers_from_a_fixed_seed_are_no_noise():
    assert step_of(lambda x, u: x + u * np.random.default_rng(0).uniform(2, 2)).gradient.tolist() == [4.0] * 5


@pytest.mark.parametrize("eq", [False, True])
def test_data_keeps_its_identity(eq):
    Mode = dataclasses.make_dataclass("Mode", ["push"], eq=eq)
    flight, stance = Mode(2.0), Mode(2.0)
    step = step_of(lambda x, u, mode: x + u + (mode.push if mode is stance else 0), 4, data=[flight, stance] * 2)
    assert step.cost == 25.0


def test_an_array_of_data_keeps_its_identity():
    calm, gust = np.ones(1), np.ones(1)
    assert step_of(lambda x, u, wind: x + u + wind * (wind is gust), 4, data=[calm, gust] * 2).cost == 9.0
