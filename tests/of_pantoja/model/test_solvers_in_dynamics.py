"""Dynamics that call SciPy's solvers, through the sweeps."""

import pickle

import numpy as np
import pytest
from scipy import integrate, optimize

import pantoja
from support import checks

pytest.importorskip("llvmlite", reason="without machine code, the integrator takes minutes")


def effort(x, u):
    return 0.1 * (u @ u) + (x[0] - 1) ** 2


def logistic(x, u, i):
    def rate(t, y):
        return u[0] * t * y * (1 - y)

    return integrate.solve_ivp(rate, (i * 0.5, i * 0.5 + 0.5 + u[1] ** 2), x).y[:, -1]


def logistic_in_closed_form(x, u, i):
    return 1 / (1 + (1 / x - 1) * np.exp(-0.5 * u[0] * ((i * 0.5 + 0.5 + u[1] ** 2) ** 2 - (i * 0.5) ** 2)))


def kinked(x, u):
    return integrate.odeint(lambda y, t: 1 + u[0] if y[0] < 1 else (1 + u[0]) * y[0], x, [0, 0.3])[-1]


def kinked_in_closed_form(x, u):
    rise = 0.3 * (1 + u[0])
    return x * np.exp(rise) if x[0] >= 1 else x + rise if x[0] + rise < 1 else np.exp(x + rise - 1)


def rooted(x, u):
    return optimize.fsolve(lambda m: np.exp(m) - 1 - x * x - u[0] * u[1], [0.0]) + optimize.brentq(
        lambda m: np.log(m) - u[0], 0.01, 99
    )


def rooted_in_closed_form(x, u):
    return np.log(1 + x * x + u[0] * u[1]) + np.exp(u[0])


def integral(x, u):
    return [integrate.quad(lambda s: np.cos(x[0] * s), u[0], 1 + u[1])[0]]


def integral_in_closed_form(x, u):
    return (np.sin(x * (1 + u[1])) - np.sin(x * u[0])) / x


PAIRS = [
    (logistic, logistic_in_closed_form),
    (kinked, kinked_in_closed_form),
    (rooted, rooted_in_closed_form),
    (integral, integral_in_closed_form),
]


@pytest.mark.parametrize(("step", "closed_form"), PAIRS, ids=lambda step: step.__name__)
def test_steps_and_solves_equal_those_of_the_closed_form(step, closed_form, engine):
    problem, twin = (pantoja.Problem(dynamics, [0.3], effort) for dynamics in (step, closed_form))
    u = checks.normal((5, 2))
    found, expected = pantoja.newton_step(problem, u, engine=engine), pantoja.newton_step(twin, u, engine="python")
    assert found.cost == pytest.approx(expected.cost, rel=1e-11)
    assert checks.relative(found.direction, expected.direction) < 1e-7
    assert found.stats.recordings <= (4 if step is kinked else 2)
    if step is not kinked:
        result = pantoja.solve(problem, u, engine=engine)
        assert result.success
        assert result.cost == pytest.approx(pantoja.solve(twin, u, engine="python").cost, rel=1e-8)


def test_a_wide_stage():
    """The state is the running sum of 17 cells that decay apart."""

    def step(x, u):
        return integrate.odeint(lambda y, t: np.cumsum(-np.exp(u) * np.diff(y, prepend=0) ** 3), x, [0, 0.5])[1]

    def closed_form(x, u):
        cells = np.diff(x, prepend=0)
        return np.cumsum(cells / np.sqrt(1 + np.exp(u) * cells**2))

    start, u = np.cos(np.arange(17)), checks.normal((3, 1))
    problem, twin = (pantoja.Problem(dynamics, start, lambda x, u: x @ x + u @ u) for dynamics in (step, closed_form))
    found = pantoja.newton_step(problem, u, engine="native")
    assert checks.relative(found.direction, pantoja.newton_step(twin, u, engine="python").direction) < 1e-7


def test_a_fallback_for_a_failed_search_is_taken_only_where_it_fails(engine):
    def step(x, u):
        try:
            return [optimize.brentq(lambda m: 2 * m - x[0] - u[0] if m < 0.9 else m * m + 1 - x[0] - u[0], 0, 0.8)]
        except ValueError:
            return x + u * u

    twin = pantoja.Problem(lambda x, u: (x + u) / 2 if x[0] + u[0] > 0 else x + u * u, [0.3], effort)
    u = np.array([[-0.5], [0.1], [-0.9], [0.2]])
    found = pantoja.newton_step(pantoja.Problem(step, [0.3], effort), u, engine=engine)
    assert checks.relative(found.direction, pantoja.newton_step(twin, u, engine="python").direction) < 1e-10


def test_a_rest_on_a_kink_inside_the_rate_is_not_certified(engine):
    def step(x, u):
        return integrate.solve_ivp(lambda t, y: [u[0], -max(0.0, y[0])], (0, 1), x).y[:, -1]

    problem = pantoja.Problem(step, [0.0, 0.0], lambda x, u: u @ u, lambda x: x[1])
    certificate = pantoja.certify(problem, [[0.0]], engine=engine)
    assert "kink" in str(certificate)
    assert "kink" not in str(pantoja.certify(problem, [[0.25]], engine=engine))


def test_quadratic_drag_is_solved_from_rest(engine):
    def step(x, u):
        return integrate.solve_ivp(lambda t, v: u - v * np.abs(v), (0, 0.5), x).y[:, -1]

    result = pantoja.solve(pantoja.Problem(step, [0.0], effort), np.zeros(5), engine=engine)
    assert result.success and result.certificate.positive_definite


def test_a_table_by_stage_inside_the_rate(engine):
    gains = np.linspace(0.5, 2, 6)

    def step(x, u, i):
        return integrate.odeint(lambda y, t: gains[i] * u[0] * y, x, [0, 1])[1]

    twin, u = pantoja.Problem(lambda x, u, i: x * np.exp(gains[i] * u), [0.3], effort), checks.normal((6, 1))
    found = pantoja.newton_step(pantoja.Problem(step, [0.3], effort), u, engine=engine)
    assert checks.relative(found.direction, pantoja.newton_step(twin, u, engine="python").direction) < 1e-7


def test_a_search_backs_away_from_a_blow_up(engine):
    def step(x, u):
        return integrate.solve_ivp(lambda t, y: u[0] * y**2, (0, 1), x, rtol=1e-8).y[:, -1]

    problem = pantoja.Problem(step, [1.0], final_cost=lambda x: (x[0] - 20) ** 2)
    result = pantoja.solve(problem, [[0.0]], engine=engine)
    assert result.success
    assert result.u[0, 0] == pytest.approx(0.95)


@pytest.mark.parametrize("step", [logistic, rooted])
def test_a_pickled_result_is_certified_and_never_proved(step):
    problem = pantoja.Problem(step, [0.3], effort)
    result = pantoja.solve(problem, checks.normal((5, 2)))
    data = pickle.dumps(result)
    assert b"adtape" not in data
    assert pickle.loads(data).certificate.positive_definite
    np.testing.assert_array_equal(pickle.loads(data).x, result.x)
    pytest.importorskip("flint")
    proof = pantoja.certify(problem, result.u, rigorous=True)
    assert proof.positive_definite is None and "no enclosure" in proof.reason
