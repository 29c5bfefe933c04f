"""Stand-ins against answers that are known in closed form, mostly at a later stage than the one that was recorded."""

import math

import numpy as np
import pytest
from scipy import special
from scipy.integrate import odeint, quad, solve_ivp
from scipy.interpolate import BPoly, CubicSpline, UnivariateSpline, interp1d, splev, splprep
from scipy.linalg import expm, lstsq, solve_triangular
from scipy.optimize import fsolve, newton, root
from scipy.signal import lfilter
from scipy.spatial.transform import Rotation
from scipy.special import beta, gammaincc, i0e, i1e, logsumexp

import adtape
import pantoja


def test_arguments_of_a_root_finder_as_a_list():
    """SciPy's newton unpacks any sequence. The root of y³ + y = a has slope 1/13 at a = 10."""
    slope = adtape.grad(lambda a: newton(lambda y, a, b: y**3 + b * y - a, 1.0, args=[a, 1.0]))(10.0)
    assert np.isclose(slope, 1 / 13), slope


def test_quad_sees_a_decay_on_a_long_interval():
    """Both integrals are 1 - exp(-T), so the least cost is that of min over a, b of a² + b² + (g a + b - 3)²."""
    problem = pantoja.Problem(
        lambda x, u, T: x + u * quad(lambda t: np.exp(-t), 0, T)[0],
        [0.0],
        lambda x, u: u @ u,
        lambda x: (x[0] - 3) ** 2,
        data=np.array([30.0, 1000.0, 1000.0]),
    )
    result = pantoja.solve(problem, np.zeros(2))
    assert result.success and np.isclose(result.cost, 3.0), (result.status, result.cost)


def test_odeint_gradient_sees_a_pulse():
    """The value sees the pulse, which `t` and `tcrit` both mark. The slope is √π 0.05 exp(-0.67)."""

    def end(dose):
        def rate(y, t):
            return -0.1 * y + dose * np.exp(-(((t - 33.3) / 0.05) ** 2))

        return odeint(rate, 1.0, [0, 33.3, 40], tcrit=[33.3, 40], rtol=1e-10, atol=1e-12)[-1, 0]

    assert np.isclose(end(2.3) - end(1.3), 0.045349326, rtol=1e-5)
    slope = adtape.grad(end)(1.3)
    assert np.isclose(slope, 0.045349326, rtol=1e-5), slope


def test_solve_ivp_sees_a_decaying_input():
    """y' = exp(-t) from 1 ends at 2."""

    def step(x, u):
        return solve_ivp(lambda t, y: np.exp(-t), (0, u[0]), [1.0]).y[:, -1]

    x = pantoja.simulate(pantoja.Problem(step, [0.0], lambda x, u: x @ x), [10.0, 1000.0])
    assert np.isclose(x[-1, 0], 2.0, rtol=1e-3), x[-1]


def test_quad_of_a_small_integrand():
    """With epsabs=0, SciPy's tolerance is relative. The integral is 1e-21 (1 - cos 10a) / 10a."""
    slope = adtape.grad(lambda a: 1e21 * quad(lambda t: 1e-21 * np.sin(10 * a * t), 0, 1, epsabs=0)[0])(1.3)
    assert np.isclose(slope, np.sin(13) / 1.3 - (1 - np.cos(13)) / 16.9, rtol=1e-6), slope


def test_quad_of_a_slow_tail():
    """The integral of t^-p from 1 is 1 / (p - 1)."""
    problem = pantoja.Problem(lambda x, u: [quad(lambda t: t ** -u[0], 1, np.inf)[0]], [0.0], lambda x, u: x @ x)
    x = pantoja.simulate(problem, [3.0, 1.05])
    assert np.isclose(x[-1, 0], 20.0, rtol=1e-6), x[-1]


def test_zero_order_hold_at_its_last_knot():
    table = interp1d([0.0, 1.0, 2.0], [10.0, 20.0, 30.0], kind="zero")
    x = pantoja.simulate(pantoja.Problem(lambda x, u: table(u), [0.0], lambda x, u: x @ x), [1.5, 2.0])
    assert np.isclose(x[-1, 0], table(2.0)), x[-1]


def test_gammaincc_in_its_tail():
    """Q(2, x) = (1 + x) exp(-x), so its logarithm has slope -x / (1 + x)."""
    slope = adtape.grad(lambda x: np.log(gammaincc(2.0, x)))(38.0)
    assert np.isclose(slope, -38 / 39, rtol=1e-9), slope


def test_slope_of_a_spline_that_is_held_outside():
    """With ext=3, FITPACK holds the value but extrapolates the derivative."""
    knots = np.linspace(0, 4, 9)
    spline = UnivariateSpline(knots, np.sin(knots), s=0, ext=3)
    x = pantoja.simulate(pantoja.Problem(lambda x, u: spline(u, 1), [0.0], lambda x, u: x @ x), [3.7, 4.8])
    assert np.isclose(x[-1, 0], spline(4.8, 1)), (x[-1], spline(4.8, 1))


def test_vectorize_takes_its_type_from_the_first_result():
    """NumPy makes integers of all the results if the first is one."""
    ramp = np.vectorize(lambda v: max(0, v))
    problem = pantoja.Problem(lambda x, u: 1.0 * ramp(u), [0.0, 0.0], lambda x, u: x @ x)
    assert np.allclose(pantoja.simulate(problem, [[1.0, 0.5], [2.0, -0.5]])[-1], [2, 0])
    with pytest.raises(adtape.TapeError, match="otypes"):
        pantoja.simulate(problem, [[1.0, 0.5], [-1.0, 0.5]])


def test_times_beyond_the_span_of_solve_ivp():
    """SciPy raises ValueError for such a `t_eval`. Its dense output extrapolates there."""

    def step(x, u):
        return solve_ivp(lambda t, y: -y, (0, 2), [1.0], t_eval=[u[0]]).y[:, -1]

    with pytest.raises(ValueError, match="t_eval"):
        pantoja.simulate(pantoja.Problem(step, [0.0], lambda x, u: x @ x), [1.3, 2.5])
    with pytest.raises(adtape.TapeError, match="dense output"):
        adtape.grad(lambda t: solve_ivp(lambda t, y: -y, (0, 2), [t], dense_output=True).sol(t)[0])(2.5)


def test_special_functions_outside_their_domains():
    """SciPy gives infinity or NaN, which keeps a search away."""
    finite = {}
    for f in special.rel_entr, special.kl_div, special.huber, special.pseudo_huber, special.loggamma:
        problem = pantoja.Problem(lambda x, u, f=f: [f(*u[: f.nin])], [0.0], lambda x, u: x @ x)
        try:
            value = pantoja.simulate(problem, [[0.3, 0.7], [-0.3, -0.7]])[-1, 0]
        except (adtape.TapeError, pantoja.NumericalError):
            continue
        if np.isfinite(value):
            finite[f.__name__] = float(value)
    assert not finite, finite


def test_rotation_from_a_reflection():
    """SciPy raises ValueError for a matrix whose determinant is negative. Old versions accept it."""
    turn = Rotation.from_rotvec([0.2, 0.5, -1]).as_matrix()

    def step(x, u):
        return Rotation.from_matrix(np.diag([1, 1, u[0]]) @ turn).as_rotvec()

    try:
        x = pantoja.simulate(pantoja.Problem(step, np.zeros(3), lambda x, u: x @ x), [0.9, -0.9])
    except (ValueError, adtape.TapeError, pantoja.NumericalError):
        return
    try:
        assert np.allclose(x[-1], step(0, [-0.9]))
    except ValueError:
        raise AssertionError(x[-1]) from None


def test_beta_of_a_large_argument():
    """B(a, 1/2) tends to √(π / a)."""
    slope = adtape.grad(lambda a: beta(a, 0.5))(1e13)
    assert np.isclose(slope, -0.5 * np.sqrt(np.pi) * 1e13**-1.5, rtol=1e-6, atol=0), slope


def test_fsum_is_exact():
    problem = pantoja.Problem(lambda x, u: [math.fsum([1e17, u[0], -1e17])], [0.0], lambda x, u: x @ x)
    x = pantoja.simulate(problem, [0.3])
    assert x[-1, 0] == 0.3, x[-1]


def test_expm_of_a_badly_scaled_matrix():
    slope = adtape.grad(lambda a: expm(np.array([[a, 1e9], [0, -1.2]]))[0, 0])(0.3)
    assert np.isclose(slope, np.exp(0.3), rtol=1e-10, atol=0), slope / np.exp(0.3) - 1


def test_root_finder_uses_the_models_own_slope():
    """The chord method, with a slope of 1, reaches arcsin a. Newton's true slope leads to another root."""
    slope = adtape.grad(lambda a: fsolve(lambda y: np.sin(y) - a, 1.55, fprime=lambda y: [[1.0]])[0])(0.5)
    assert np.isclose(slope, 0.75**-0.5), slope


def test_splev_of_a_parametric_curve():
    t = np.linspace(0, 4, 9)
    track = splprep([np.sin(t), np.cos(t)], s=0)[0]
    assert np.allclose(adtape.jacobian(lambda s: splev(s, track))(0.3), splev(0.3, track, der=1))


def test_fields_of_a_root():
    def cube_root(a):
        found = root(lambda y: y**3 - a, 1.0)
        assert found.nfev < 1000
        return found.x[0]

    assert np.isclose(adtape.grad(cube_root)(8.0), 1 / 12)


def test_sign_of_a_half_turn():
    def step(x, u):
        return Rotation.from_quat([-1, 0, 0, u[0]]).as_rotvec()

    x = pantoja.simulate(pantoja.Problem(step, np.zeros(3), lambda x, u: x @ x), [1.0, 0.0])
    assert np.allclose(x[-1], step(0, [0.0])), x[-1]


def test_interp_with_an_open_end():
    assert adtape.grad(lambda x: x + np.interp(x, [-np.inf, 0, 1, np.inf], [0, 0, 1, 1]))(-1.0) == 1


def test_scaled_bessel_of_a_large_argument():
    assert np.isclose(adtape.grad(i0e)(800.0), i1e(800.0) - i0e(800.0), rtol=1e-6, atol=0)


def test_logsumexp_with_weights():
    """SciPy drops an entry of weight zero before it shifts, and broadcasts a against b."""
    assert np.allclose(adtape.grad(lambda x: logsumexp(x, b=[1, 1, 0]))([0.0, 0.0, 900.0]), [0.5, 0.5, 0])
    assert np.allclose(adtape.grad(lambda x: logsumexp(x, axis=1, b=np.ones((3, 2)))[0])([0.0, 0.0]), 0.5)


def test_lfilter_with_a_small_gain_and_a_state():
    """The state must not cancel the digits of the gain."""
    slope = adtape.grad(lambda x: lfilter([1e-9], [1, -0.3], [x], zi=[1e3])[0][0])(3e8)
    assert np.isclose(slope, 1e-9, rtol=1e-9, atol=0), slope


def test_stack_of_triangular_solves():
    stack = np.array([[[2.0, 0], [1, 3]], [[1, 0], [4, 5]]])

    def solved(a):
        return solve_triangular(stack, a * np.ones((2, 2, 1)), lower=True)

    try:
        expected = solved(1.0)
    except ValueError:
        pytest.skip("this version of SciPy takes no stacks")
    assert np.allclose(adtape.jacobian(solved)(1.0), expected)


def test_argmax_and_median_with_nan():
    """NumPy takes NaN for the largest and the least, sorts it last, and makes it the median."""
    assert np.allclose(adtape.grad(lambda x: x[0] * np.argmax(np.r_[x, np.nan]))([1.0, 2.0]), [2, 0])


def test_bernstein_polynomials():
    curve = BPoly.from_derivatives([0, 1], [[0, 1], [2, 0]])
    assert np.isclose(adtape.grad(lambda x: curve(x))(0.3), curve(0.3, 1))


def test_lstsq_residual_without_full_rank():
    """It is empty before SciPy 1.18, and NaN since."""

    def count(a):
        return a * np.size(lstsq(np.ones((3, 2)), np.array([a, 1, 2]), cond=1e-6)[1])

    assert adtape.grad(count)(1.0) == count(1.0)


def test_a_periodic_spline_after_many_laps():
    """Beside so large an argument, every piece is narrow enough to be a shortcut."""
    track = CubicSpline([0, 1, 1.5, 2.5, 4], [1, 2, 4, 3, 1], bc_type="periodic")
    for distance in (5000.3, 1e9 + 0.3, -1.3e13 + 0.25):
        assert np.isclose(adtape.grad(lambda s: track(s))(distance), track(distance, 1))


def test_a_slope_that_cannot_be_followed_still_finds_the_root():
    def slope(y):
        return np.cos(y) + 0 * special.airy(y)[0]

    assert np.isclose(adtape.grad(lambda a: newton(lambda y: np.sin(y) - a, 0.3, slope))(0.5), 0.75**-0.5)
