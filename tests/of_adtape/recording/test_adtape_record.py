"""What a recording holds, what it refuses, and what it leaves behind."""

import builtins
import dataclasses
import logging
import math
import pickle
import subprocess
import sys
import threading
import types

import numpy as np
import pytest
from scipy import linalg

import adtape
from adtape import DomainError, TapeError
from adtape._calculus import unscaled
from adtape._calculus.passes import forward, guards_hold
from adtape._recording import tracer as _trace
from adtape._recording.recorder import flatten, record
from adtape._recording.tracer import Value
from support.differences import POINTS

X = POINTS[0]


def recorded(f, x=X, *passive, **bounds):
    return record(lambda *a: flatten(adtape.wrap(f)(*a))[0], [np.array(x, dtype=float)], passive, **bounds)


def replayed(recording, x, *passive):
    """The outputs, or None where a guard fails."""
    program = recording.program
    slots = forward(program, [float(v) for v in x], [float(v) for v in passive], recording.constants.tolist())
    return [slots[slot] for slot in program.outputs] if guards_hold(program, slots) else None


def here(f, offset=0):
    return rf"test_adtape_record.py, line {f.__code__.co_firstlineno + offset}\)"


def test_structure_does_not_depend_on_constants():
    programs = {
        recorded(lambda x, a=a, b=b: a * x[0] + b * x[1] / a).program for a, b in [(2.0, 3.0), (1, 1), (-1.0, 0.0)]
    }
    assert len(programs) == 1


@pytest.mark.parametrize(
    "f",
    [
        lambda x: np.where(x > 0, x, -2 * x) + np.clip(x, -0.5, 0.5) + np.sign(x) * np.abs(x) + np.sort(x),
        lambda x: [max(x[0], x[1], 0), min(x), x[0] % 0.4, x[1] // -0.3, (x[0] > 0) * x[1], math.copysign(2, x[0])],
        lambda x: np.interp(x, [-1, 0, 1], [3, 1, 2]) + np.rint(5 * x) + np.trunc(5 * x) + ((x > 0) + (x > 0.5)),
    ],
)
def test_selections_need_no_guards(f):
    recording = recorded(f)
    recording = dataclasses.replace(recording, program=unscaled(recording.program))  # without its watch for ties
    assert not recording.program.guards
    for x in [*np.random.default_rng(0).normal(size=(20, 3)), np.array([0.0, 0.5, -0.7])]:
        np.testing.assert_allclose(replayed(recording, x), f(x), atol=1e-14)


def test_one_tape_serves_every_pivot_order():
    recording = recorded(lambda x: np.linalg.solve(x.reshape(3, 3), [1, 2, 3]), np.eye(3).ravel())
    for x in np.random.default_rng(1).normal(size=(10, 9)):
        np.testing.assert_allclose(replayed(recording, x), np.linalg.solve(x.reshape(3, 3), [1, 2, 3]))


def test_maximum_and_minimum_pass_nan_on():
    recording = recorded(lambda x: [np.maximum(x[0], x[1]), np.minimum(x[1], x[0]), np.clip(x[0], 0, 1), x.max()])
    assert np.isnan(replayed(recording, [math.nan, 1, 2])).all()


@pytest.mark.parametrize("f", [lambda x: x[0] if x[0] > 0 else 0, lambda x: [x[1], 0][int(x[0] - 1)]])
def test_a_branch_or_an_index_is_guarded(f):
    recording = recorded(f)
    assert replayed(recording, [0.4, 2, 2]) == [f([0.4, 2, 2])]
    assert replayed(recording, [-0.4, 2, 2]) is None
    assert not recording.pinned


def test_the_stage_number_stays_on_the_tape():
    def f(x, i):
        return (
            x[0] * math.sin(0.1 * i)
            + i % 2
            + i // 3
            + (-1) ** i
            + max(i - 3, 0)
            + (1 if i == 0 else isinstance(i, int))
        )

    recording = recorded(f, X, 1)
    assert not recording.pinned
    assert [replayed(recording, X, i) for i in range(8)] == [None] + [[f(X, i)] for i in range(1, 8)]


@pytest.mark.parametrize(
    "f",
    [
        lambda x, i: x[i],
        lambda x, i: np.arange(9.0)[i : i + 2] * x[0],
        lambda x, i: {1: x[0], 2: x[1]}[i],
        lambda x, i: sum(x[0] for _ in range(i)),
        lambda x, i: x[0] * np.random.default_rng(i).normal(),
        lambda x, i: x[0] * linalg.schur(np.eye(2) * i)[0][0, 0],
        lambda x, i: x[0] * float(f"{i}.5"),
        lambda x, i: x[0] * (i * 6364136223846793005 % 1000),
    ],
)
def test_a_use_as_a_real_integer_pins_the_stage_number(f):
    recording = recorded(f, X, 1)
    assert recording.pinned
    assert replayed(recording, X, 1) == np.ravel(f(X, 1)).tolist()
    assert replayed(recording, X, 2) is None


def test_data_is_passive_and_integer_data_is_an_index():
    recording = recorded(lambda x, row: np.sum((x - row) ** 2) + np.eye(3).dot(row)[0], X, np.ones(3))
    assert not recording.pinned
    assert replayed(recording, X, *X) == [X[0]]
    recording = recorded(lambda x, k: x[k] * np.arange(3.0)[k], X, np.array([2, 1]))
    assert recording.pinned
    assert replayed(recording, X, 2, 1) == [2 * X[2], X[1]]


@pytest.mark.parametrize(
    ("f", "bad", "plain"),
    [
        (lambda x: math.sqrt(x[0]), -1, ValueError),
        (lambda x: math.exp(x[0]), 1000, OverflowError),
        (lambda x: math.log(x[0]), 0, ValueError),
        (lambda x: 1 / float(x[0]), 0, ZeroDivisionError),
        (lambda x: float(x[0]) ** 2, 1e200, OverflowError),
        (lambda x: float(x[0]) ** 1.5, -1, ValueError),
        (lambda x: int(np.sqrt(x[0])), -1, ValueError),
        (lambda x: np.linalg.inv(np.diag([1, x[0]])), 0, np.linalg.LinAlgError),
        (lambda x: np.linalg.cholesky(np.diag([1, x[0]])), -1, np.linalg.LinAlgError),
    ],
)
def test_a_failure_in_plain_python_is_a_guard_and_a_domain_error(f, bad, plain):
    assert replayed(recorded(f, [0.5]), [bad]) is None
    with pytest.raises(plain, match=here(f)) as caught:
        recorded(f, [bad])
    copy = pickle.loads(pickle.dumps(caught.value))
    assert isinstance(copy, DomainError) and isinstance(copy, plain)


@pytest.mark.filterwarnings("error")
def test_numpy_fails_silently_and_the_line_is_kept():
    f = lambda x: np.sqrt(x[1]) + 1 / (x[0] - x[0])  # noqa: E731
    recording = recorded(f)
    assert np.isnan(replayed(recording, X))
    assert set(recording.lines.values()) == {(__file__, f.__code__.co_firstlineno)}


@pytest.mark.parametrize("kind", [KeyError, ValueError, ZeroDivisionError])
def test_the_models_own_exception_passes_through(kind):
    def f(x):
        raise kind("mine")

    with pytest.raises(kind, match="mine") as caught:
        recorded(f)
    assert type(caught.value) is kind


def test_the_model_is_never_called_outside_the_bounds():
    points = []
    lower, upper = np.array([0.3, -1, 1.2]), np.array([1, -0.7, 1.2])
    recorded(lambda x: points.append(x) or x @ x, lower=lower, upper=upper)
    plain = np.array(points[1:])
    assert len(np.unique(plain, axis=0)) == 2 and (plain >= lower).all() and (plain <= upper).all()


def through_text(x):
    other = x[2] if x[2] == 0 else -x[2]
    return float(f"{x[0]:.17g}") * x[1] + other


def after_a_loop(x):
    root = 1.0
    while abs(root * root - 2 - x[2]) > 1e-14:
        root = (root + (2 + x[2]) / root) / 2
    return root + float(str(x[0]))


def after_a_long_recurrence(x):
    a, b = x[1], x[2] + 1
    for _ in range(500):
        a, b = 0.8 * a + 0.6 * b, 0.8 * b - 0.6 * a
    return a + float(str(x[0]))


@pytest.mark.parametrize(("f", "offset"), [(through_text, 2), (after_a_loop, 4), (after_a_long_recurrence, 4)])
@pytest.mark.parametrize("x", [X, np.zeros(3)])
def test_a_dropped_derivative_is_found(f, offset, x):
    with pytest.raises(TapeError, match="lost.*" + here(f, offset)):
        recorded(f, x)


def test_rounding_at_an_equilibrium_or_a_kink_is_no_fault():
    rng = np.random.default_rng(2)
    for x in rng.normal(size=(30, 12)):
        weights = rng.normal(size=12)
        level = weights @ np.tanh(x)
        recording = recorded(lambda y, w=weights, level=level: w @ np.tanh(y) - level, x)
        assert abs(replayed(recording, x)[0]) < 1e-14
        recording = recorded(lambda y, w=weights, level=level: 1.0 if w @ np.tanh(y) > level else 2.0, x)
        assert replayed(recording, x) in ([1.0], [2.0])


def test_an_ill_conditioned_solve_is_no_fault():
    matrix = linalg.hilbert(8)
    for x in np.random.default_rng(4).normal(size=(5, 8)):
        recording = recorded(lambda y: np.linalg.solve(matrix, y), x)
        np.testing.assert_allclose(replayed(recording, x), np.linalg.solve(matrix, x), rtol=1e-4)


def test_an_impure_model_is_refused():
    rng, calls = np.random.default_rng(0), []

    def noisy(x):
        return x[0] + 1e-6 * rng.normal()

    def counting(x):
        calls.append(None)
        return x[0] * len(calls)

    for f, offset in ((noisy, 1), (counting, 0)):
        with pytest.raises(TapeError, match="different results.*" + here(f, offset)):
            recorded(f)


def test_a_broad_except_cannot_hide_a_refusal():
    def f(x):
        try:
            return np.linalg.eigvals(np.diag(x))[0]
        except Exception:
            return x[0]

    with pytest.raises(TapeError, match=here(f, 2)):
        recorded(f)


def test_a_kept_value_is_a_float_outside_and_an_error_inside():
    kept = []
    recorded(lambda x: kept.append(x) or x[0])
    old = kept[0]
    assert type(old[0] * 2.0) is np.float64 and math.sin(old[0]) == math.sin(0.3) and (old + 1).dtype == float
    for f in (lambda x: x[0] * old[0], lambda x: old[0], lambda x: math.sin(old[0]) * x[0]):
        with pytest.raises(TapeError, match="another recording"):
            recorded(f)


def test_attributes_are_plain_afterwards_even_after_a_failure():
    log = types.SimpleNamespace(peak=0.0, buffer=np.zeros(2))

    def f(x):
        log.peak = max(log.peak, x[0])
        log.buffer[:] = x[:2]
        return math.sqrt(x[1])

    with pytest.raises(DomainError):
        recorded(f)
    assert isinstance(log.peak, float) and log.buffer.tolist() == [0.3, -0.7]
    assert replayed(recorded(f, [0.1, 4.0]), [0.1, 9.0]) == [3.0]


def test_changed_parameters_are_used():
    model = types.SimpleNamespace(gain=np.ones(3), wave=math.sin)
    gradient = adtape.grad(lambda x: model.gain @ x + model.wave(x[0]))
    assert gradient(np.zeros(3)).tolist() == [2, 1, 1]
    model.gain[1], model.wave = 5, math.cos
    assert gradient(np.zeros(3)).tolist() == [1, 5, 1]


def test_threads_record_at_once_and_see_nothing_changed():
    meeting, results, views = threading.Barrier(3, timeout=30), {}, []

    def f(x, k):
        y = np.zeros(1)
        y[0] = math.sin(k * x[0])
        if isinstance(x[0], Value):  # only while recording
            meeting.wait()
            meeting.wait()
        return y[0]

    def look():
        views.append([math.sin, np.zeros, builtins.float, f.__code__, type(np.zeros(1)), *globals().values()])

    look()
    threads = [threading.Thread(target=lambda k=k: results.update({k: adtape.grad(f)([0.0], k)[0]})) for k in (2, 3)]
    for thread in threads:
        thread.start()
    meeting.wait()
    look()
    meeting.wait()
    for thread in threads:
        thread.join()
    assert results == {2: 2, 3: 3}
    assert all(a is b for a, b in zip(*views, strict=True))


def endless_arithmetic(x):
    while True:
        x = x + 1.0


def endless_guards(x):
    positive = x[0] > 0
    while positive:
        pass


@pytest.mark.parametrize("f", [endless_arithmetic, endless_guards])
def test_an_endless_stage_is_refused(f, monkeypatch):
    monkeypatch.setattr(_trace, "LIMIT", 5000)
    with pytest.raises(TapeError, match="limit of 5,000 operations.*test_adtape_record.py"):
        recorded(f)


def test_a_long_stage_meets_no_recursion_limit():
    def f(x):
        total = x[0]
        for _ in range(100_000):
            total = total + x[1]
        return total

    assert adtape.grad(f)([1.0, 0.5]).tolist() == [1, 100_000]


@pytest.mark.parametrize(
    ("result", "shape"),
    [(2.0, ()), ([1, 2], (2,)), ([[1], [2]], (2, 1)), ((1, np.ones(1)), (2,)), (np.ones((2, 1)), (2, 1)), ([], (0,))],
)
def test_flatten(result, shape):
    scalars, found = flatten(result)
    assert found == shape and len(scalars) == math.prod(shape)


@pytest.mark.parametrize("result", [None, "text", 1j, [1.0, None], np.array([1j]), np.array(["a"])])
def test_flatten_refuses_what_is_not_real(result):
    with pytest.raises(TypeError, match="None|text|1j|'a'"):
        flatten(result)


def test_importing_loads_no_heavy_package():
    script = "import sys, adtape; print([name for name in ('scipy', 'numba', 'llvmlite') if name in sys.modules])"
    assert subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stdout == "[]\n"


def test_an_integer_in_a_name_is_guarded():
    recording = recorded(lambda x: {"gear0": 2.0, "gear1": 3.0}[f"gear{int(x[0])}"] * x[0])
    assert replayed(recording, [0.5, 0, 0]) == [1.0] and replayed(recording, [1.5, 0, 0]) is None


def test_logging_shows_plain_numbers(caplog):
    recorded(lambda x: logging.getLogger("model").warning("x is %.1f", x[0]) or x[0])
    assert set(caplog.messages) == {"x is 0.3"}


def test_extreme_points_are_no_fault():
    with pytest.raises(DomainError, match="math.sin"):
        recorded(lambda x: math.sin(x[0] * x[0]), [1e200])
    assert replayed(recorded(lambda x: math.hypot(*x), [1e200, 0]), [3, 4]) == [5]
    assert replayed(recorded(lambda x: math.hypot(*x), [1e-200, 0]), [3, 4]) == [5]


def test_an_empty_input():
    def f(x, u):
        return [x[0] + u @ u + np.sum(u**2) + np.dot(u, u), *(np.zeros((1, 0)) @ u), *np.concatenate([np.sin(u), x])]

    assert replayed(record(adtape.wrap(f), [np.ones(1), np.zeros(0)]), [2.0]) == [2, 0, 2]
