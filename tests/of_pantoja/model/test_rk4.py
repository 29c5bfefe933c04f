import math
import pickle

import numpy as np
import pytest

import adtape
import pantoja

BUFFER = np.zeros(2)


def with_numpy(x, u):
    return np.array([x[1], u[0] - np.sin(x[0])])


def with_math(x, u):
    rate = np.zeros(2)
    rate[0], rate[1] = float(x[1]), u[0] - math.sin(x[0])
    return rate


def with_a_buffer(x, u):
    BUFFER[:] = x[1], u[0] - math.sin(x[0])
    return BUFFER


def in_place(x, u):
    u[0] -= math.sin(x[0])
    x[0], x[1] = x[1], u[0]
    return x


def by_hand(x, u):
    k1 = with_numpy(x, u)
    k2 = with_numpy(x + 0.05 * k1, u)
    k3 = with_numpy(x + 0.05 * k2, u)
    return x + 0.1 / 6 * (k1 + 2 * k2 + 2 * k3 + with_numpy(x + 0.1 * k3, u))


def step_of(dynamics, engine="python", **options):
    problem = pantoja.Problem(dynamics, [1.0, 0.0], lambda x, u: x @ x + u @ u, **options)
    return pantoja.newton_step(problem, np.linspace(0, 1, 6), engine=engine).direction


@pytest.mark.parametrize(
    "rate", [with_numpy, with_math, with_a_buffer, in_place, lambda x, u: [x[1], u - np.sin(x[0])]]
)
def test_every_style_of_rate_gives_the_same_step(rate, engine):
    np.testing.assert_allclose(step_of(pantoja.rk4(rate, 0.1), engine), step_of(by_hand), rtol=1e-12)


@pytest.mark.parametrize("data", [None, np.linspace(1, 2, 6)])
@pytest.mark.parametrize("rate", [lambda x, u, k: with_math(x, u + k), lambda x, u, *, k: with_math(x, u + k)])
def test_the_rate_gets_the_stage_or_its_data(rate, data):
    expected = step_of(lambda x, u, k: by_hand(x, u + k), data=data)
    np.testing.assert_allclose(step_of(pantoja.rk4(rate, 0.1), data=data), expected, rtol=1e-12)


def test_it_has_order_four():
    errors = [abs(pantoja.rk4(lambda x, u: -x[0], h)([1], 0)[0] - math.exp(-h)) for h in (0.1, 0.05)]
    assert errors[0] / errors[1] == pytest.approx(32, rel=0.02)


def test_it_pickles_and_can_be_differentiated_alone():
    dynamics, x, u = pickle.loads(pickle.dumps(pantoja.rk4(with_math, 0.1))), np.array([0.3, 0.1]), np.ones(1)
    np.testing.assert_allclose(adtape.jacobian(dynamics)(x, u), adtape.jacobian(by_hand)(x, u))


def test_errors_name_the_rate():
    with pytest.raises(ValueError, match=r"rate returned 1 values, but the state has 2 \(.*test_rk4.py"):
        step_of(pantoja.rk4(lambda x, u: x[0], 0.1))
    with pytest.raises(TypeError, match="rate returned None"):
        step_of(pantoja.rk4(lambda x, u: None, 0.1))
    with pytest.raises(TypeError, match="rate takes"):
        pantoja.rk4(lambda x: x, 0.1)
    with pytest.raises(ValueError, match="h must be"):
        pantoja.rk4(with_math, 0.0)
