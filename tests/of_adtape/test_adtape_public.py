"""The public derivatives, doublets and tapes by hand, registered functions, and the checker."""

import doctest
import math

import numpy as np
import pytest
from scipy import optimize, special

import adtape
from adtape import Doublet, Tape, TapeError, _derivatives, _doublet, _tape
from support.differences import POINTS, assert_differentiates

X = POINTS[0]


def model(x):
    y = np.zeros(2)
    y[0], y[1] = math.sin(x[0]) * x[1], max(x[2], 0.0) ** 3
    return np.concatenate([y, np.exp(x) @ np.eye(3)[:, :1] / x[2]])


@pytest.mark.parametrize("module", [_derivatives, _doublet, _tape])
def test_docstring_examples(module):
    outcome = doctest.testmod(module)
    assert outcome.attempted and not outcome.failed


def test_derivatives_fit_minimize():
    def f(x, scale):
        return scale * optimize.rosen(x)

    result = optimize.minimize(f, [-1, 2, 0], (2.0,), "trust-exact", adtape.grad(f), adtape.hessian(f), tol=1e-10)
    np.testing.assert_allclose(result.x, 1)
    np.testing.assert_allclose(adtape.hessian(f)(X, 1.0), optimize.rosen_hess(X))


def test_shapes():
    x = np.arange(6).reshape(2, 3)
    assert adtape.grad(lambda m: np.sum(m * m))(x).tolist() == (2 * x).tolist()
    assert adtape.jacobian(lambda m: m[0] * m[1])(x).shape == (3, 2, 3)
    assert adtape.hessian(lambda m: m.prod())(x).shape == (2, 3, 2, 3)
    assert adtape.grad(math.sin)(0) == 1.0 and adtape.hessian(lambda v: v**3)(2.0) == 12.0
    assert adtape.grad(adtape.grad(adtape.grad(math.sin)))(0.0) == -1.0


def test_directions_are_taken_in_blocks(monkeypatch):
    monkeypatch.setattr(_derivatives, "BLOCK", 1)
    assert_differentiates(model)


@pytest.mark.parametrize(
    ("f", "x", "error", "text"),
    [
        (lambda x: x, X, ValueError, r"shape \(3,\)"),
        (lambda x: None, X, TypeError, "None"),
        (sum, [1, math.nan], ValueError, "finite"),
        (sum, [1j], TypeError, "real"),
        (lambda x: np.sqrt(x[0]), [0.0], TapeError, "sqrt.*test_adtape_public.py"),
        (lambda x: np.linalg.norm(x), [0.0, 0.0], TapeError, "sqrt.*test_adtape_public.py"),
        (lambda x: np.log(x[0]), [-1.0], TapeError, "log.*test_adtape_public.py"),
        (lambda x: x.astype("m8[s]")[0].astype(float), X, TapeError, "timedelta"),
        (lambda x: np.maximum(x[0] * 1j, 0).real, X, TapeError, "complex"),
    ],
)
def test_errors(f, x, error, text):
    with pytest.raises(error, match=text):
        adtape.grad(f)(x)


def test_slopes_at_kinks():
    kinks = adtape.jacobian(lambda v: [abs(v), max(v, 0.0), max(0.0, v), np.clip(v, 0, 1), v if v > 0 else 2 * v])
    assert kinks(0.0).tolist() == [1, 1, 0, 1, 2]


def test_doublets_by_hand():
    a, b = Doublet(2, [1, 0]), Doublet(3.0, [0, 1])
    y = a**2 * np.log(b) + 1 / a - 4
    assert y.value == pytest.approx(4 * math.log(3) - 3.5)
    np.testing.assert_allclose(y.dot, [4 * math.log(3) - 0.25, 4 / 3])
    assert a < b and (np.float64(2) * a).dot.tolist() == [2, 0] and np.sin(Doublet(0.0, 2.0)).dot == 2
    values, dots = Doublet.split(adtape.wrap(model)(Doublet.variables(X)))
    np.testing.assert_allclose(values, model(X))
    np.testing.assert_allclose(dots, adtape.jacobian(model)(X))
    with pytest.raises(TapeError, match="adtape.wrap"):
        math.sin(a)


def test_a_tape_by_hand():
    tape = Tape()
    y = adtape.wrap(model)(tape.variables(X))
    weights = np.array([1.0, -2.0, 0.5])
    np.testing.assert_allclose(tape.reverse(y, weights), weights @ adtape.jacobian(model)(X))
    np.testing.assert_allclose(tape.reverse(y[0]), adtape.jacobian(model)(X)[0])
    assert len(tape) > 3
    with pytest.raises(ValueError, match="3 adjoints"):
        tape.reverse(y)
    with pytest.raises(TapeError, match="another recording"):
        y[0] + Tape().variables(1.0)


def test_the_reverse_pass_with_doublet_adjoints():
    tape = Tape()
    y = adtape.wrap(model)(tape.variables(Doublet.variables(X)))
    weights, slopes = np.array([1.0, -2.0, 0.5]), np.arange(9.0).reshape(3, 3)
    values, dots = Doublet.split(tape.reverse(y, Doublet.variables(weights, slopes)))
    jacobian = adtape.jacobian(model)(X)
    np.testing.assert_allclose(values, weights @ jacobian)
    np.testing.assert_allclose(dots, np.tensordot(weights, adtape.hessian(model)(X), 1) + jacobian.T @ slopes)


def airy(v):
    return special.airy(v)[0]


def test_a_registered_function_is_called_unedited_on_numbers_and_arrays():
    registered = adtape.register(airy, lambda v: special.airy(v)[1], lambda v: v * special.airy(v)[0])
    assert_differentiates(lambda x: airy(x[0] * x[1]) * airy(x))
    assert registered(Doublet(0.5, 1.0)).dot == special.airy(0.5)[1]
    with pytest.raises(TapeError, match="order 3 of airy"):
        adtape.grad(adtape.hessian(airy))(0.5)


def test_a_registered_vector_function_is_never_stale():
    gain = [1.0]
    f = adtape.register(
        lambda v, s: gain[0] * np.array([v[0] * v[1], s * s]),
        lambda v, s: gain[0] * np.array([[v[1], v[0], 0], [0, 0, 2 * s]]),
        lambda v, s: gain[0] * np.array([[[0, 1, 0], [1, 0, 0], [0, 0, 0]], np.diag([0, 0, 2])]),
    )
    for gain[0] in (1.0, 3.0):
        assert_differentiates(lambda x: np.sin(f(x[:2], x[2])), [X])


def test_missing_or_misshapen_derivatives_are_named():
    f = adtape.register(lambda v: v**3, lambda v: 3 * v**2)
    assert adtape.grad(f)(2.0) == 12
    with pytest.raises(TapeError, match="Pass `hessian`"):
        adtape.hessian(f)(2.0)
    with pytest.raises(TapeError, match=r"jacobian .* shape \(2,\), not \(1, 3\)"):
        adtape.grad(adtape.register(lambda v: v.sum(), lambda v: v[:2]))(X)


@pytest.mark.parametrize(("first", "second", "word"), [(3, 6, "agree"), (3.0001, 6, "first"), (3, 6.001, "second")])
def test_the_checker_finds_wrong_rules(first, second, word):
    cube = adtape.register(lambda v: v**3, lambda v: first * v**2, lambda v: second * v)
    check = adtape.check_derivatives(lambda x: cube(x[0]) * x[1], [1.5, 2.0])
    assert bool(check) == (word == "agree") and word in check.message


def test_the_checker_accepts_right_derivatives():
    assert adtape.check_derivatives(model, X)
    assert adtape.check_derivatives(lambda x: 1e9 + x @ x, np.zeros(2))
    assert adtape.check_derivatives(math.sqrt, 1e-3)
