"""SciPy's integrators inside a function: each against differences of SciPy's own answer, or a closed form."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, linalg, optimize, special

import adtape
from adtape import DomainError, TapeError
from adtape._calculus import replay
from adtape._derivatives import Linearisation
from adtape._recording import record
from adtape._solvers import flow
from support.differences import POINTS, assert_differentiates, differences

pytest.importorskip("llvmlite", reason="without machine code, the integrator takes minutes")

TIGHT = {"rtol": 1e-12, "atol": 1e-13}


def swing(t, y, torque):
    return [y[1], torque - 3 * np.sin(y[0])]


def end_of(rate, y0, end=1.0, **options):
    return integrate.solve_ivp(rate, (0, end), y0, **{"method": "DOP853", **TIGHT, **options}).y[:, -1]


def assert_same(f, exact, points=POINTS, tolerance=1e-8):
    """`exact` is a closed form, which needs no solver."""
    for x in points:
        for derivative in (adtape.jacobian, adtape.hessian):
            expected = derivative(exact)(x)
            np.testing.assert_allclose(derivative(f)(x), expected, atol=tolerance * (1 + np.abs(expected).max()))


def times_and_span_from_the_inputs(x):
    end = 0.3 + x[2] ** 2
    found = integrate.solve_ivp(swing, [x[0] / 9, end], x[:2], t_eval=[0.2, end / 1.5, end], args=(x[2],), **TIGHT)
    return found.y.ravel() * found.t[1] if found.success else None


def backwards_with_dense_output(x):
    found = integrate.solve_ivp(swing, (0.5, 0), x[:2], dense_output=True, args=[x[2]], vectorized=True, **TIGHT)
    return found.sol(0.2 * x[2]) + found.sol([0.1, 0.3])[:, 1] + (2 * found["y"]).T[-1]


def odeint_with_many_times(x):
    path, report = integrate.odeint(
        lambda y, t, torque: swing(t, y, torque), x[:2], np.linspace(0, 0.5, 20), (x[2],), full_output=True, **TIGHT
    )
    return path[::6, 0] * (report["message"] == "Integration successful.")


def ode_object(x):
    solver = integrate.ode(swing).set_integrator("dopri5", **TIGHT)
    solver.set_initial_value(x[:2], 0).set_f_params(x[2])
    while solver.successful() and solver.t < 0.5:
        solver.integrate(solver.t + 0.25)
    return solver.y


def ode_with_only_a_closure(x):
    solver = integrate.ode(lambda t, y: swing(t, y, x[2])).set_integrator("dop853", **TIGHT)
    return solver.set_initial_value([0.1, 0.2]).integrate(0.5)


class Plant:
    def __init__(self):
        self.slope = np.zeros(2)

    def rate(self, t, y):
        self.slope[0] = y[1] * math.cos(t)
        self.slope[1] = math.exp(self.gain) - math.sin(y[0]) * self.gain
        return self.slope.copy()

    def __call__(self, x):
        self.gain = x[0] * x[1]
        return end_of(self.rate, [0.3, 0.0], 0.6)


def input_that_comes_late(x):
    return end_of(lambda t, y: [x[0] * y[0] if t > 0.5 else -y[0]], [1.0])


def root_inside_the_rate(x):
    return end_of(lambda t, y: -optimize.brentq(lambda m: m**3 + m - y[0] * x[2], -9, 9, xtol=1e-15), x[:1], 0.3)


def shooting(x):
    return optimize.brentq(lambda v: end_of(lambda t, y: swing(t, y, x[2]), [x[0], v], 0.3)[0], -9, 9, xtol=1e-15)


def mass_matrix(x):
    def rate(t, y):
        return np.linalg.solve([[1 + 4 * t, 2.0], [2.0, 9 + np.cos(y[0])]], [y[1] * x[2], -y[0]])

    return end_of(rate, x[:2])


@pytest.mark.parametrize(
    "f",
    [
        times_and_span_from_the_inputs,
        backwards_with_dense_output,
        odeint_with_many_times,
        ode_object,
        ode_with_only_a_closure,
        Plant(),
        root_inside_the_rate,
        shooting,
        mass_matrix,
    ],
    ids=lambda f: getattr(f, "__name__", "plant"),
)
def test_derivatives_agree_with_differences(f):
    assert_differentiates(f, POINTS[:1])


@pytest.mark.parametrize("method", ["RK23", "RK45", "DOP853", "Radau", "BDF", "LSODA", integrate.Radau])
def test_every_method_gives_the_solutions_derivatives_at_its_default_tolerance(method):
    def logistic(x):
        return integrate.solve_ivp(lambda t, y: x[2] * y * (1 - y), (0, 2), [x[0] ** 2], method).y[0, -1]

    assert_same(logistic, lambda x: 1 / (1 + (1 / x[0] ** 2 - 1) * np.exp(-2 * x[2])), tolerance=1e-9)


@pytest.mark.parametrize("stiffness", [1e2, 1e5, 1e9])
def test_a_stiff_equation(stiffness):
    def tracking(x):
        def rate(y, t):
            return -stiffness * x[2] * (y**3 - (2 + np.sin(x[0] * t)) ** 3) + x[0] * np.cos(x[0] * t)

        return integrate.odeint(rate, 2 + x[1], [0, 1], mxstep=10_000)[-1, 0]

    assert_same(tracking, lambda x: 2 + np.sin(x[0]))
    # With one direction, no other's error shortens the steps.
    assert abs(adtape.hessian(lambda k: tracking([0.3, -0.7, k]))(1.2)) < 1e-8


def test_a_stiff_equation_at_its_equilibrium():
    def resting(x):
        return integrate.odeint(lambda y, t: 1e9 * (x[1] - np.sinh(y)), x[0], [0, 1])[-1, 0]

    assert_same(resting, lambda x: np.arcsinh(x[1]), [np.zeros(2)])


def test_a_registered_function_in_a_stiff_rate():
    opaque = adtape.register(lambda a: math.sinh(a), lambda a: math.cosh(a), lambda a: math.sinh(a))

    def settling(x):
        return integrate.odeint(lambda y, t: 1e3 * (x[1] - opaque(y[0])), x[0], [0, 1])[-1, 0]

    assert_same(settling, lambda x: np.arcsinh(x[1]), POINTS[:1])


def test_robertsons_reactions():
    def reactions(x):
        def rate(t, y):
            slow, fast = 0.04 * x[2] * y[0] - 1e4 * y[1] * y[2], 3e7 * (1 + x[0]) * y[1] ** 2
            return [-slow, slow - fast, fast]

        return end_of(rate, [2 + x[1], 0, 0], 40.0, method="LSODA", atol=1e-16) * [1, 1e4, 1]

    # LSODA's answer is too rough for second differences.
    x, slopes = POINTS[0], adtape.jacobian(reactions)
    np.testing.assert_allclose(slopes(x), differences(reactions, x), atol=1e-7)
    np.testing.assert_allclose(adtape.hessian(reactions)(x), differences(slopes, x), atol=1e-7)


@settings(max_examples=10)
@given(st.integers(0, 2**32 - 1))
def test_linear_systems_match_the_matrix_exponential(seed):
    A, B, start = np.random.default_rng(seed).normal(size=(3, 3, 3))

    def integrated(x):
        return integrate.solve_ivp(lambda t, y: A @ y + x[0] * (B @ y), (0, x[2]), start[0] * x[1]).y[:, -1]

    assert_same(integrated, lambda x: linalg.expm(x[2] * (A + x[0] * B)) @ start[0] * x[1], POINTS[:1])


def after_the_switch(x):
    """y' = x₂ until y = 1, and then y' = x₁ y."""
    return np.exp(x[1] * (3 - (1 - x[0]) / x[2] * 0.5))


SWITCHED = {
    "if": (lambda t, y, x: 2 * x[2] if y[0] < 1 else x[1] ** 2 * y[0], lambda x: after_the_switch(x * [1, x[1], 1])),
    "maximum": (
        lambda t, y, x: x[2] * np.maximum(2.0, 2 * y[0]),
        lambda x: after_the_switch([x[0], 2 * x[2], x[2]]),
    ),
    "sign": (lambda t, y, x: x[2] * (3 + np.sign(y - 1)), lambda x: 1 + 12 * x[2] - 2 * (1 - x[0])),
    "abs of time": (lambda t, y, x: abs(t - x[2]), lambda x: x[0] + (x[2] ** 2 + (3 - x[2]) ** 2) / 2),
    "sawtooth": (lambda t, y, x: (t + x[2]) % 3.0 * x[1], lambda x: x[0] + 4.5 * x[1]),
    "table by time": (lambda t, y, x: x[min(int(t), 2)] * y, lambda x: x[0] * np.exp(np.sum(x))),
    "long table": (
        lambda t, y, x: np.interp(t, np.linspace(0, 3, 31), np.arange(31) % 2) * x[2] * y,
        lambda x: x[0] * np.exp(1.5 * x[2]),
    ),
    "square wave": (lambda t, y, x: (np.sin(10 * np.pi * t) > 0) * x[1] * y, lambda x: x[0] * np.exp(1.5 * x[1])),
}


@pytest.mark.parametrize("name", SWITCHED)
def test_derivatives_allow_for_the_time_of_a_switch(name):
    rate, exact = SWITCHED[name]
    options = {"args": None, "method": "RK45", "rtol": 1e-9, "atol": 1e-9, "max_step": 0.02}
    assert_same(lambda x: end_of(lambda t, y: rate(t, y, x), x[:1], 3.0, **options)[0], exact)


def test_a_forcing_with_whole_cycles_in_the_span():
    def forced(x):
        return end_of(lambda t, y: np.sin(12 * np.pi * t) ** 2 * x[1] * y, x[:1])[0]

    assert_same(forced, lambda x: x[0] * np.exp(0.5 * x[1]))


def test_two_surfaces_that_are_crossed_at_once():
    def both(x):
        return end_of(lambda t, y: np.where(y < 1, 1.0, 2 * y), x[:2], rtol=1e-9)

    assert_same(both, lambda x: np.exp(2 * x[:2]), [np.array([0.5, 0.5])])


@pytest.mark.parametrize("size", [abs, np.linalg.norm])
def test_quadratic_drag_from_rest(size):
    def falling(x):
        return end_of(lambda t, v: -x[0] - x[1] * v * size(v), [0.0])[0]

    assert_same(falling, lambda x: -np.sqrt(x[0] / x[1]) * np.tanh(np.sqrt(x[0] * x[1])), [np.array([2.0, 0.5])])


def test_a_rest_in_a_special_case_of_the_rate_is_refused():
    def turning(x):
        return end_of(lambda t, y: [0.0 if abs(y[0]) < 1e-9 else np.sin(y[0])], x)[0]

    with pytest.raises(TapeError, match=r"solve_ivp.* has no finite .*test_equations.py, line"):
        adtape.grad(turning)([0.0])


@pytest.mark.parametrize("level", [400.0, 900.0])
def test_a_saturated_sigmoid_in_the_rate(level):
    def growth(x):
        return end_of(lambda t, y: x[1] * y / (1 + np.exp(-level - y)) + 1 / (1 + np.exp(level + y)), x[:1])[0]

    with np.errstate(over="ignore"):
        assert_same(growth, lambda x: x[0] * np.exp(x[1]), POINTS[:1])


def test_a_shortcut_on_a_parameter_of_the_rate():
    def turning(x):
        return end_of(lambda t, y: y * (0.0 if abs(x[1]) < 1e-9 else np.sin(x[1])), x[:1])[0]

    assert_same(turning, lambda x: x[0] * np.exp(np.sin(x[1])), [np.array([0.5, 0.0])], 1e-6)


def test_a_gradient_inside_a_function_is_differentiated_by_its_arguments():
    def decay(start, rate):
        return end_of(lambda t, y: rate * y, [start])[0] ** 2

    found = adtape.grad(lambda x: adtape.grad(decay)(x[0], x[1]))([0.5, -0.3])
    np.testing.assert_allclose(found, np.exp(-0.6) * np.array([2, 2]), rtol=1e-9)


def test_without_a_compiler_the_same_blocks_run_on_floats(monkeypatch):
    monkeypatch.setattr("adtape._solvers.flows.can_compile", lambda: False)
    flow.cache_clear()
    rate, exact = SWITCHED["maximum"]
    try:
        assert_same(lambda x: end_of(lambda t, y: rate(t, y, x), x[:1], 3.0, rtol=1e-8)[0], exact, POINTS[1:])
    finally:
        flow.cache_clear()


INTEGRALS = {
    "limits": (lambda x: integrate.quad(lambda s, a: math.cos(a * s), x[0], x[1], args=x[2])[0],
               lambda x: (np.sin(x[2] * x[1]) - np.sin(x[2] * x[0])) / x[2]),
    "to infinity": (lambda x: integrate.quad(lambda s: np.exp(-x[2] * s), x[0], np.inf)[0],
                    lambda x: np.exp(-x[2] * x[0]) / x[2]),
    "from infinity": (lambda x: integrate.quad(lambda s: 1 / (1 + s * s), -np.inf, x[0])[0], lambda x: np.arctan(x[0])),
    "whole line": (lambda x: integrate.quad(lambda s: np.exp(-x[2] * (s - x[0]) ** 2), -np.inf, np.inf)[0],
                   lambda x: np.sqrt(np.pi / x[2])),
    "singular end": (lambda x: integrate.quad(lambda s: s ** (x[2] - 1), 0, 1)[0], lambda x: 1 / x[2]),
    "hole at an end": (lambda x: integrate.quad(lambda s: np.sin(x[2] * s) / s * s, 0, 1)[0],
                       lambda x: (1 - np.cos(x[2])) / x[2]),
    "singular top": (lambda x: integrate.quad(lambda s: x[0] ** 2 * np.log(1 - s), 0, 1)[0], lambda x: -x[0] ** 2),
    "overflow in the tail": (lambda x: integrate.quad(lambda s: s**3 / (np.exp(x[2] * s) - 1), 0, np.inf)[0],
                             lambda x: np.pi**4 / 15 / x[2] ** 4),
    "kink": (lambda x: integrate.quad(lambda s: abs(s - x[0]), -1, 1, points=[0.5])[0], lambda x: 1 + x[0] ** 2),
    "vector": (lambda x: integrate.quad_vec(lambda s: np.exp(-((x * s) ** 2)), 0, 1)[0],
               lambda x: np.sqrt(np.pi) * special.erf(x) / (2 * x)),
    "nested": (lambda x: integrate.nquad(lambda y, s, a: y * a, [lambda s, a: (0, s * x[1]), (0, x[2])], (x[0],))[0],
               lambda x: x[0] * x[1] ** 2 * x[2] ** 3 / 6),
    "double": (lambda x: integrate.dblquad(lambda y, s: y * x[0], 0, x[2], 0, lambda s: s * x[1])[0],
               lambda x: x[0] * x[1] ** 2 * x[2] ** 3 / 6),
    "strong singularity": (lambda x: integrate.quad(lambda s: (1 - s) ** (x[2] / 3 - 1), 0, 1)[0], lambda x: 3 / x[2]),
    "moving singular limits": (lambda x: integrate.quad(lambda s: s * s / np.sqrt(x[2] ** 2 - s * s), -x[2], x[2])[0],
                                  lambda x: np.pi * x[2] ** 2 / 2),
    "cancellation at the end": (
        lambda x: integrate.quad(lambda s: np.sin(s) / np.sqrt(np.cos(s) - np.cos(x[2])), 0, x[2])[0],
        lambda x: 2 * np.sqrt(1 - np.cos(x[2]))),
    "narrow peak": (lambda x: integrate.quad(lambda s: s * np.exp(-((50 * s - 50 * x[0]) ** 2)), -1, 1)[0],
                    lambda x: np.sqrt(np.pi) * x[0] / 50),
    "only a comparison": (lambda x: integrate.quad(lambda s: s if s > x[0] else 0.0, -1, 1)[0],
                          lambda x: (1 - x[0] ** 2) / 2),
}  # fmt: skip


@pytest.mark.parametrize("name", INTEGRALS)
def test_integrals(name):
    assert_same(*INTEGRALS[name])


@pytest.mark.filterwarnings("ignore::scipy.integrate.IntegrationWarning")
@pytest.mark.parametrize("power", [1.0, 1.5])
def test_an_integral_that_diverges_is_outside_the_domain(power):
    with pytest.raises(DomainError, match="does not converge"):
        adtape.grad(lambda a: integrate.quad(lambda s: s**-a, 0, 1)[0])(power)


@pytest.mark.parametrize("gap", [1e-6, 1e-9, 1e-12, 1e-20])
def test_a_singularity_just_outside_the_range(gap):
    """The derivative's pieces grow for a long way towards the end, and only then fall."""
    slope = adtape.grad(lambda gap: integrate.quad(lambda s: (s + gap) ** -0.5, 0, 1)[0])(gap)
    assert np.isclose(slope, (1 + gap) ** -0.5 - gap**-0.5, rtol=1e-7)


def test_a_derivative_sees_every_pulse_that_its_value_saw():
    """Nothing marks the pulse, so whether the value sees it is a matter of luck."""

    def end(dose, middle):
        return end_of(lambda t, y: dose * np.exp(-(((t - middle) / 0.1) ** 2)) - 0.1 * y, [1.0], 40.0)[0]

    recording, seen = record(lambda x: [adtape.wrap(end)(x[0], x[1])], [np.array([1.3, 0.0])]), 0
    for middle in np.linspace(3, 37, 150).tolist():
        passes = Linearisation(recording, [1.3, middle])
        pulse = np.sqrt(np.pi) * 0.1 * np.exp(0.1 * (middle - 40) + 0.005**2)
        slots = replay(recording.program, [1.3, middle], (), recording.constants.tolist())
        if np.isclose(slots[recording.program.outputs[0]], np.exp(-4) + 1.3 * pulse, rtol=1e-7):
            seen += 1
            assert np.isclose(passes.adjoints([1.0])[0], pulse, rtol=1e-6), middle
    assert seen > 30


@pytest.mark.parametrize("decay", [0.1, 1e6], ids=["explicit", "stiff"])
def test_a_pulse_at_a_critical_time(decay):
    def end(dose):
        def rate(y, t):
            return [dose * np.exp(-(((t - 33.3) / 0.05) ** 2)), decay * (np.sin(t / 9) - y[1])]

        return integrate.odeint(rate, [0.0, 1.0], [0, 33.3, 40], tcrit=[33.3, 40], mxstep=10**5, **TIGHT)[-1, 0]

    assert np.isclose(adtape.grad(end)(1.3), np.sqrt(np.pi) * 0.05, rtol=1e-7)


def test_a_solver_that_meets_no_tape_value_is_scipys_own():
    def constant():
        found = integrate.solve_ivp(lambda t, y: -special.airy(y)[0], (0, 3), [1.0], events=lambda t, y: y[0] - 0.5)
        return found.t_events[0][0] + len(found.t)

    assert adtape.grad(lambda x: x * constant())(2.0) == constant()


def test_odeint_with_only_a_closure(capfd):
    assert_same(
        lambda x: integrate.odeint(lambda y, t: x[1] * y, 1.0, [0, 1])[1], lambda x: np.exp(x[1:2]), POINTS, 1e-9
    )
    assert capfd.readouterr() == ("", "")


def test_an_input_that_the_rate_meets_late():
    assert_same(input_that_comes_late, lambda x: np.exp(0.5 * x[:1] - 0.5))


def kept_from_the_rate(x):
    seen = []
    end_of(lambda t, y: seen.append(y[0] * x[1]) or -y, x[:1])
    return seen[-1]


@pytest.mark.parametrize(
    ("f", "words"),
    [
        (lambda x: end_of(lambda t, y: -y, x, events=lambda t, y: y[0]), "`events`"),
        (lambda x: integrate.solve_ivp(lambda t, y: -y, (0, 1), x).y.mean(), "steps that solve_ivp chose"),
        (lambda x: integrate.quad(np.exp, 0, x[0], weight="cos", wvar=2)[0], "`weight`"),
        (kept_from_the_rate, "kept from inside"),
    ],
)
def test_refusals_name_the_line(f, words):
    with pytest.raises(TapeError, match=rf"{words}.*test_equations.py, line \d+"):
        adtape.jacobian(f)(POINTS[0])


@pytest.mark.parametrize("rate", [lambda t, y: 10 * y**2, lambda t, y: -np.sign(y)], ids=["blow-up", "sliding"])
def test_a_solution_that_does_not_reach_the_end_is_outside_the_domain(rate):
    with pytest.raises(DomainError, match=r"did not reach the end.*test_equations.py"):
        adtape.jacobian(lambda x: end_of(rate, x))([0.5])


def test_doublets_are_refused():
    with pytest.raises(TapeError, match="doublets"):
        adtape.wrap(ode_with_only_a_closure)(adtape.Doublet.variables(POINTS[0]))
