"""On a thin path, adtape gives the function's own derivatives, or refuses."""

import math

import numpy as np
import pytest
from hypothesis import given, reject, settings
from hypothesis import strategies as st

import adtape
from support.disguises import DISGUISES, TIES, newton


def derivatives(f, x):
    return np.append(adtape.grad(f)(x), adtape.hessian(f)(x))


@pytest.mark.parametrize("name", DISGUISES)
@pytest.mark.parametrize("point", [0.0, 3e-11])
def test_on_the_special_point_and_within_its_tolerance(name, point):
    disguised, plain = DISGUISES[name]
    np.testing.assert_allclose(derivatives(disguised, point), derivatives(plain, point), atol=1e-8)


@pytest.mark.parametrize("name", DISGUISES)
@pytest.mark.parametrize("point", [-3e-8, 2e-6, -4e-5])
def test_just_beside_it(name, point):
    disguised, plain = DISGUISES[name]
    np.testing.assert_allclose(derivatives(disguised, point), derivatives(plain, point), atol=1e-7)


@pytest.mark.parametrize("m", [1e-6, 1e-4, 3e-3, 0.02])
def test_a_loop_that_runs_too_few_times(m):
    slope = 1 / (1 + math.exp(m))
    np.testing.assert_allclose(derivatives(newton, m + math.expm1(m)), [slope, -math.exp(m) * slope**3], rtol=1e-7)


def test_two_kinks_at_one_point():
    assert adtape.grad(lambda x: np.maximum(0, x[0]) + np.log1p(np.exp(-np.abs(x[0]))))([0.0]).tolist() == [0.5]


@pytest.mark.parametrize("x", [[2.0, 0.0, 3.0], [0.0, 0.0, 3.0], [0.0, 5.0, 0.0, 0.0, 0.0, 0.0]])
def test_a_shortcut_on_equality(x):
    def product(x):
        total = 1.0
        for entry in x:
            total = total * entry
            if total == 0:
                break
        return total

    assert derivatives(product, x).tolist() == derivatives(np.prod, x).tolist()


def rotated(w, guard):
    angle = np.sqrt(w @ w)
    cross = np.cross(np.eye(3), w)
    if guard(angle):
        return np.array([1.0, 2.0, 3.0])
    return (np.eye(3) + np.sin(angle) / angle * cross + (1 - np.cos(angle)) / angle**2 * cross @ cross) @ [1, 2, 3]


@pytest.mark.parametrize("guard", [lambda a: a < 1e-10, lambda a: a == 0, lambda a: not a * a > 1e-8])
@pytest.mark.parametrize("unit", [1.0, 1e-2, 1e6])
def test_a_rotation_at_rest(guard, unit):
    def quadratic(w):
        cross = np.cross(np.eye(3), w * unit)
        return (np.eye(3) + cross + cross @ cross / 2) @ [1, 2, 3]

    for order, derivative in enumerate((adtape.jacobian, adtape.hessian), 1):
        found = derivative(lambda w: rotated(w * unit, guard))(np.zeros(3))
        np.testing.assert_allclose(found, derivative(quadratic)(np.zeros(3)), atol=1e-8 * unit**order)


@pytest.mark.parametrize(
    "axis",
    [
        lambda w, angle: w / (angle + 1e-13),
        lambda w, angle: w / max(angle, 1e-12),
        lambda w, angle: w / (angle or 1.0),
        lambda w, angle: np.divide(w, angle, out=np.zeros(3), where=angle > 0),
        lambda w, angle: np.nan_to_num(w / angle),
        lambda w, angle: w / angle if np.isfinite(1 / angle) else 0 * w,
    ],
)
def test_other_ways_round_a_division_by_zero(axis):
    def quaternion(w):
        angle = np.linalg.norm(w)
        return np.append(np.cos(angle / 2), np.sin(angle / 2) * axis(w, angle))

    np.testing.assert_allclose(adtape.jacobian(quaternion)(np.zeros(3)), np.eye(4, 3, -1) / 2, atol=1e-8)
    np.testing.assert_allclose(adtape.hessian(quaternion)(np.zeros(3))[0], -np.eye(3) / 4, atol=1e-8)


def test_an_error_that_is_caught():
    def caught(v):
        try:
            return math.sin(v) / float(v)
        except ZeroDivisionError:
            return 1.0

    assert derivatives(caught, 0.0) == pytest.approx([0, -1 / 3])


def test_a_singularity_at_a_rounded_constant():
    def rate(v):
        return 1.0 if v == -55.3 else (0.1 * v + 5.53) / (1 - np.exp(-(v + 55.3) / 10))

    np.testing.assert_allclose(derivatives(rate, -55.3), [1 / 20, 1 / 600], rtol=1e-7)


def test_a_small_feature_beside_a_singularity_is_not_passed_over():
    def f(v):
        return 1.0 if v == 0 else np.sin(v) / v + v * np.exp(-1e4 * v * v)

    np.testing.assert_allclose(derivatives(f, 0.0), [1, -1 / 3], atol=1e-6)


def test_derivatives_inside_a_model():
    disguised, _ = DISGUISES["exprel on equality"]
    np.testing.assert_allclose(derivatives(adtape.grad(disguised), 0.0), [1 / 3, 1 / 4], atol=1e-7)
    assert derivatives(adtape.grad(TIES["softplus"][0]), 0.0) == pytest.approx([0.25, 0])


def huber(v, width=1e-5):
    return v * v / (2 * width) if abs(v) < width else abs(v) - width / 2


OWN = {
    "narrow Huber": (huber, [0, 1e5]),
    "narrow dead zone": (lambda v: 1 + np.sign(v) * max(abs(v) - 1e-6, 0), [0, 0]),
    "dead band of a thousandth": (lambda v: 0.0 if abs(v) < 1e-3 else v, [0, 0]),
    "wide dead band": (lambda v: 0.0 if abs(v) < 0.01 else v, [0, 0]),
    "dead band in tiny units": (lambda v: 0.0 if abs(v) < 2e-14 else v * 1e13, [0, 0]),
    "saturation in tiny units": (lambda v: np.clip(v, -1e-13, 1e-13) * 1e13, [1e13, 0]),
    "narrow well": (lambda v: np.clip(v, -1e-5, 1e-5) ** 2, [0, 2]),
    "smoothed sign": (lambda v: v / max(abs(v), 1e-6), [1e6, 0]),
    "smoothed abs": (lambda v: v * v / max(abs(v), 1e-6), [0, 2e6]),
    "stiction": (lambda v: 2 * v - (0.0 if abs(v) < 1e-8 else np.sign(v)), [2, 0]),
    "sign": (lambda v: 2 * v + np.sign(v), [2, 0]),
    "isolated value": (lambda v: 5.0 if v == 0 else v, [0, 0]),
    "fine rounding": (lambda v: round(v + 0.3, 9), [0, 0]),
}


@pytest.mark.parametrize("name", OWN)
def test_a_narrow_piece_that_is_meant_keeps_its_own_derivatives(name):
    f, expected = OWN[name]
    assert derivatives(f, 0.0) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("f", "x", "gradient"),
    [
        (lambda x: x[0] if abs(x[0]) < abs(x[1]) else x[1], [1e-8, 3e-8], [1, 0]),
        (lambda x: np.where(x[0] * x[1] > 0, x[0] + x[1], 0)[()], [1e-8, 3e-8], [1, 1]),
        (lambda x: np.clip(x[0], -1e-5, 1e-5) + abs(x[0] * np.sign(x[1])), [1e-9, 1e-8], [2, 0]),
        (lambda x: min(x[0], 2 * x[1]) / max(abs(min(x[0], 2 * x[1])), 1e-5), [2.5e-8, 5e-9], [0, 2e5]),
    ],
)
def test_a_point_between_true_kinks_keeps_its_own_slope(f, x, gradient):
    assert adtape.grad(f)(x) == pytest.approx(gradient)


def test_a_real_kink_beside_a_false_one_gets_one_side():
    sinc, softplus = DISGUISES["sinc by if"][0], TIES["softplus"][0]
    assert adtape.grad(lambda x: softplus(x[0]) + abs(x[1]) + max(0, x[2]))(np.zeros(3)).tolist() == [0.5, 1, 0]
    slope, curvature = derivatives(lambda v: sinc(v) + 3 * v + abs(v), 0.0)
    assert min(abs(slope - 2), abs(slope - 4)) < 1e-9 and curvature == pytest.approx(-1 / 3)


def test_a_function_that_exists_only_on_the_thin_set():
    def f(q):
        assert abs(q @ q - 1) < 1e-9
        return q[0] * q[1]

    assert adtape.grad(f)([0.6, 0.8]).tolist() == [0.8, 0.6]


def test_a_special_case_with_no_limit_beside_it_is_refused():
    with pytest.raises(
        adtape.TapeError, match=r"test_thin_paths.py, line \d+\): this special case has the wrong slope"
    ):
        adtape.grad(lambda v: 0.0 if v == 0 else v + v * abs(v) ** 0.3)(0.0)


def bisection(a, steps=60, high=7.0):
    low = 0.0
    for _ in range(steps):
        middle = (low + high) / 2
        low, high = (low, middle) if middle**3 + middle > a else (middle, high)
    return middle


def selected_bisection(a):
    low, high = -7.0, 7.0
    for _ in range(40):
        middle = (low + high) / 2
        above = np.sinh(middle) > a
        low, high = np.where(above, low, middle), np.where(above, middle, high)
    return (low + high) / 2


def lucky_bisection(a):
    low, high = -1.0, 1.0
    while abs(error := np.sinh(middle := (low + high) / 2) - a) > 1e-12:
        low, high = (low, middle) if error > 0 else (middle, high)
    return middle


def ternary_search(a):
    low, high = -20.0, 20.0
    while high - low > 1e-6:
        left, right = (2 * low + high) / 3, (low + 2 * high) / 3
        low, high = (low, right) if np.exp(left) - a * left < np.exp(right) - a * right else (left, high)
    return low


@pytest.mark.parametrize(
    ("search", "a"),
    [
        (bisection, 10.0),
        (bisection, 0.0),
        (lambda a: 100 * a + bisection(a, 16), 3.0),
        (lambda a: bisection(a, high=a), 3.0),
        (selected_bisection, 1.0),
        (selected_bisection, 0.0),
        (lucky_bisection, 0.0),
        (ternary_search, 2.0),
    ],
)
def test_a_search_by_comparisons_is_refused_at_its_line(search, a):
    with pytest.raises(adtape.TapeError, match=r"test_thin_paths.py, line \d+\): a search by comparisons"):
        adtape.grad(search)(a)


def test_newton_steps_after_a_bisection_give_its_derivatives():
    def root(a):
        m = bisection(a)
        for _ in range(2):
            m = m - (m**3 + m - a) / (3 * m * m + 1)
        return m

    assert derivatives(root, 10.0) == pytest.approx([1 / 13, -12 / 13**3], rel=1e-12)


def test_a_tape_by_hand_mends_selections_and_refuses_branches():
    tape = adtape.Tape()
    v = tape.variables(0.0)
    assert tape.reverse(TIES["softplus"][0](v)).tolist() == [0.5]
    with pytest.raises(adtape.TapeError, match=r"disguises.py, line \d+\): a tape sees only this branch"):
        tape.reverse(DISGUISES["exprel on equality"][0](v))


SMOOTH = [
    lambda a, b: a + b,
    lambda a, b: a * b - 0.5 * b,
    lambda a, b: np.sin(a) * np.cos(b),
    lambda a, b: a / (2 + b * b),
    lambda a, b: np.tanh(a - 2 * b),
]
INDEX = st.integers(0, 99)
STEPS = st.tuples(st.one_of(st.sampled_from(sorted(DISGUISES)), st.sampled_from(range(len(SMOOTH)))), INDEX, INDEX)


def program(steps, x, form):
    """Each disguise gets a number less its value at x, so that it is exactly on its special point there."""
    offsets = []

    def f(point):
        values = list(point)
        for k, (step, a, b) in enumerate(steps):
            a, b = values[a % len(values)], values[b % len(values)]
            if len(offsets) == k:
                offsets.append(a)
            values.append(DISGUISES[step][form](a - offsets[k]) * (1 + b) if step in DISGUISES else SMOOTH[step](a, b))
        return sum(values[len(x) :])

    f(x)
    return f


@settings(max_examples=60, derandomize=True, deadline=None, database=None)
@given(st.lists(STEPS, min_size=1, max_size=4), st.lists(st.sampled_from([0.0, 0.5, -0.3]), min_size=3, max_size=3))
def test_random_programs_in_disguise(steps, x):
    expected = derivatives(program(steps, x, 1), x)
    try:
        found = derivatives(program(steps, x, 0), x)
    except adtape.TapeError:
        reject()
    np.testing.assert_allclose(found, expected, atol=1e-6 * (1 + np.abs(expected).max()))
