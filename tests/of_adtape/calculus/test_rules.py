"""Every row of the table, and random programs, against independent methods."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import adtape
from adtape._calculus import DECREED
from adtape._calculus.doublets import Pair, dot_of
from adtape._calculus.passes import forward
from adtape._calculus.primitive import TABLE
from adtape._recording.recorder import record
from support.differences import differences


def slopes(function, point, varying):
    pairs = [Pair(v, np.eye(len(point))[k]) if k in varying else v for k, v in enumerate(point)]
    dot = dot_of(function(*pairs))
    return np.zeros(len(varying)) if dot is None else dot[varying]


@pytest.mark.parametrize(
    "name", sorted(name for name, row in TABLE.items() if any(row.partials) and row not in DECREED)
)
def test_partials_and_their_derivatives_match_differences(name):
    row = TABLE[name]
    varying = [k for k, partial in enumerate(row.partials) if partial]
    rules = [lambda *a, partial=row.partials[k]: partial(row(*a), *a) for k in varying]
    for sample in np.random.default_rng(3).uniform(*row.domain, size=(5, len(row.partials))):
        point = [float(v) if k in varying else 2.0 for k, v in enumerate(sample)]
        for function in (row, *rules):
            expected = differences(lambda x, f=function: f(*x.tolist()), point, 1e-5)[varying]
            np.testing.assert_allclose(slopes(function, point, varying), expected, rtol=1e-6, atol=1e-8)


@pytest.mark.parametrize("name", sorted(TABLE))
def test_a_primitive_never_raises(name):
    row = TABLE[name]
    for value in (0.0, -1.0, 1.0, -1e308, 1e308, math.inf, math.nan):
        assert type(row.evaluate(*[value] * len(row.partials))) is float


def stored(a, b):
    buffer = np.zeros(2, dtype=np.result_type(a, b))
    buffer[0] = a
    buffer[1:] += b
    return buffer @ buffer[::-1]


# Each takes complex numbers too, so the complex step gives first derivatives to rounding.
OPERATIONS = [
    lambda a, b: a + b,
    lambda a, b: a - 0.5 * b,
    lambda a, b: np.tanh(a * b),
    lambda a, b: a / (2 + b**2),
    lambda a, b: np.sin(a) * np.cos(b),
    lambda a, b: np.exp(-(a**2)),
    lambda a, b: np.log(1 + a * a),
    lambda a, b: np.sqrt(1 + a * a + b * b),
    lambda a, b: (2 + np.sin(a)) ** np.cos(b),
    lambda a, b: a if a.real > b.real + 0.123 else -b,
    lambda a, b: np.where(a.real > 0.0321, a, 2 * b)[()],
    lambda a, b: np.linalg.solve([[3 + np.sin(a), 1], [np.cos(b), 4]], [a, b])[0],
    lambda a, b: np.arctan(stored(a, b)),
]
STEPS = st.tuples(st.integers(0, len(OPERATIONS) - 1), st.integers(0, 99), st.integers(0, 99))


@settings(max_examples=60, derandomize=True, deadline=None, database=None)
@given(st.lists(STEPS, min_size=1, max_size=12), st.integers(0, 1000))
def test_random_programs(steps, seed):
    def f(x):
        values = list(x)
        for operation, a, b in steps:
            values.append(OPERATIONS[operation](values[a % len(values)], values[b % len(values)]))
        return sum(values[3:])

    def complex_step(x):
        return np.array([f(x + 1e-30j * e).imag * 1e30 for e in np.eye(3)])

    x = np.random.default_rng(seed).uniform(-1, 1, 3)
    recording = record(lambda y: [adtape.wrap(f)(y)], [x])
    slots = forward(recording.program, x.tolist(), [], recording.constants.tolist())
    assert slots[recording.program.outputs[0]] == pytest.approx(f(x), abs=1e-12)
    np.testing.assert_allclose(adtape.grad(f)(x), complex_step(x), atol=1e-11)
    np.testing.assert_allclose(adtape.hessian(f)(x), differences(complex_step, x, 1e-6), atol=1e-6)
