"""SciPy's root finders inside a function."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, optimize

import adtape
from adtape import DomainError, TapeError
from support.differences import POINTS, assert_differentiates


def excess(m, a):
    return math.sinh(m) - a


def slope(m, a):
    return math.cosh(m)


SCALAR = {
    **{
        name: lambda a, name=name: getattr(optimize, name)(excess, -4, 5, args=(a,), xtol=1e-4)
        for name in ("brentq", "brenth", "ridder", "bisect", "toms748")
    },
    "moving bracket": lambda a: optimize.brentq(lambda m: excess(m, a), a - 3, a + 3, full_output=True)[1].root,
    "secant": lambda a: optimize.newton(excess, 0.1, args=(a,)),
    "newton": lambda a: optimize.newton(excess, a, slope, (a,)),
    "halley": lambda a: optimize.newton(excess, 0.0, slope, (a,), fprime2=lambda m, a: math.sinh(m)),
    "newton on an array": lambda a: optimize.newton(lambda m: np.sinh(m) - [1.0, a], np.ones(2))[1],
    "root_scalar": lambda a: optimize.root_scalar(excess, (a,), bracket=[-4, 4]).root,
    "root_scalar with slope": lambda a: (
        optimize.root_scalar(lambda m: (excess(m, a), slope(m, a)), x0=0.0, fprime=True, method="newton").root
    ),
    "fixed_point": lambda a: optimize.fixed_point(lambda m: m - 0.5 * (np.sinh(m) - a), 0.5),
    "fsolve": lambda a: optimize.fsolve(lambda m: np.sinh(m) - a, 0.5)[0],
    "root": lambda a: optimize.root(lambda m: (np.sinh(m) - a, [np.cosh(m)]), [0.5], jac=True).x[0],
    **{
        method: lambda a, method=method: optimize.root(lambda m: np.sinh(m) - a, [0.5], method=method).x[0]
        for method in ("lm", "broyden1", "krylov", "df-sane")
    },
}


@pytest.mark.parametrize("name", SCALAR)
def test_derivatives_are_exact_whatever_the_tolerance(name):
    for a in (0.7, 0.0):
        assert adtape.grad(SCALAR[name])(a) == pytest.approx((1 + a * a) ** -0.5, rel=1e-13)
        assert adtape.hessian(SCALAR[name])(a) == pytest.approx(-a * (1 + a * a) ** -1.5, abs=1e-13)


def test_derivatives_of_higher_orders():
    fourth = adtape.hessian(adtape.hessian(SCALAR["brentq"]))(0.7)
    assert fourth == pytest.approx(adtape.hessian(adtape.hessian(np.arcsinh))(0.7), rel=1e-12)


def system(x):
    def equations(m):
        return [m[1] ** 3 + m[1] - x[0], m[0] + 0.3 * np.sin(m[0]) - x[1] * m[1], m[2] * x[2] - m[0] * m[1]]

    root, report, code, _ = optimize.fsolve(equations, np.ones(3), xtol=1e-13, full_output=True)
    return root + report["fvec"] * (code > 0)


def branching(x):
    return optimize.brentq(
        lambda m: (m * x[2] if m < 0 else m**2 + 2 * m if m < 3 else 5 * m) - x[0], -5, 5, xtol=1e-15
    )


@pytest.mark.parametrize("f", [system, branching])
def test_derivatives_agree_with_differences(f):
    assert_differentiates(f, POINTS)


@settings(max_examples=25)
@given(st.floats(-12, 12), st.floats(-0.9, 0.9))
def test_the_root_is_the_one_that_scipy_finds(guess, level):
    def angle(a):
        return optimize.newton(lambda m: math.sin(m) - a, guess, math.cos, maxiter=200)

    assert adtape.grad(lambda a: a * angle(a))(level) == pytest.approx(
        angle(level) + level / math.cos(angle(level)), abs=1e-6
    )


def test_a_model_may_handle_a_search_that_fails():
    def tried(a):
        try:
            return optimize.brentq(excess, 0, 1, (a,))
        except ValueError:
            return a * a

    def checked(a):
        found = optimize.root(lambda m: m * m + a, [1.0])
        return found.x[0] if found.success else a * a

    assert adtape.grad(tried)(3.0) == adtape.grad(checked)(3.0) == 6.0
    with pytest.raises(DomainError, match="different signs.*test_roots.py"):
        adtape.grad(SCALAR["brentq"])(1e3)


@pytest.mark.parametrize("residual", [lambda m, a: m**3 - a, lambda m, a: (m > a) - 0.5], ids=["multiple", "jump"])
def test_a_root_with_no_derivative_is_refused(residual):
    with pytest.raises(TapeError, match=r"bisect.*test_roots.py, line"):
        adtape.grad(lambda a: optimize.bisect(residual, -1, 2, (a,)))(0.0)


def test_a_saturated_softplus_in_the_residual():
    def root(a):
        return optimize.brentq(lambda m: np.log(1 + np.exp(m)) - a * a, 0, 500)

    assert adtape.hessian(root)(20.0) == pytest.approx(2.0)


def test_a_root_in_a_shortcut_of_the_residual_is_refused():
    def root(a):
        return optimize.newton(lambda m: m + (0.0 if abs(m) < 1e-9 else math.sin(m)) - a, 1.0)

    assert adtape.grad(root)(0.2) == pytest.approx(1 / (1 + math.cos(root(0.2))))
    with pytest.raises(TapeError, match=r"newton.*test_roots.py, line"):
        adtape.grad(root)(0.0)


def test_a_fit_that_meets_no_tape_value_is_scipys_own():
    def scaled(a):
        return a * optimize.curve_fit(lambda t, slope: slope * t, [1.0, 2.0], [3.0, 6.0])[0][0]

    assert adtape.grad(scaled)(1.0) == pytest.approx(3.0)


def test_least_squares_is_not_taken_for_a_root():
    with pytest.raises(TapeError, match="2 equations for 1 unknowns"):
        adtape.grad(lambda a: optimize.root(lambda m: [m[0] - a, m[0]], [0.0], method="lm").x[0])(1.0)


@pytest.mark.parametrize(
    "half",
    [
        lambda v: np.maximum(0, v) + np.log1p(np.exp(-abs(v))) - np.log(2),
        lambda v: np.sign(v) * np.tanh(abs(v)) / 2,
        lambda v: (np.maximum(v, 0) - np.maximum(-v, 0)) / 2,
    ],
)
def test_kinks_that_cancel_where_a_solver_rests(half):
    """Each has slope 1/2 at zero."""

    def flowed(a):
        return integrate.solve_ivp(lambda t, y: [half(y[0])], (0, 1), [a], rtol=1e-9, atol=1e-12).y[0, -1]

    assert adtape.grad(flowed)(0.0) == pytest.approx(math.exp(0.5))
    assert adtape.grad(lambda a: optimize.fsolve(lambda m: half(m[0]) + m[0] - a, [0.0])[0])(0.0) == pytest.approx(
        2 / 3
    )


def test_a_shortcut_by_where_is_refused_at_a_root():
    with pytest.raises(TapeError, match="brentq"):
        adtape.grad(lambda a: optimize.brentq(lambda m: np.where(m == 0, 0.0, np.sin(m)) + m - a, -1, 1))(0.0)
