"""Certificates and eigenvalue brackets in doubles, against dense and exact Hessians."""

import math
import pickle
import re
import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import pantoja
from pantoja import _riccati as riccati
from pantoja import certify, smallest_eigenvalue
from pantoja._analysis.certificates.margins import Margins, open_point
from pantoja._common.arguments import Controls
from pantoja._horizon.machine import Trajectory
from pantoja._horizon.passes import open_horizon
from pantoja._horizon.plan import BACKWARD_ONLY, PRODUCT, Planner
from problems import models
from support.certificates import assert_agrees, assert_direction, at_rest, random_problem
from support.checks import dense, normal
from support.quadratics import exact_excess, exact_inertia, hard_regulator, regulator


def assert_brackets(bracket, eigenvalue, rtol=1e-6):
    low, high = bracket
    assert low - 1e-10 * abs(low) <= eigenvalue <= high + 1e-10 * abs(high)
    assert high - low <= rtol * abs(eigenvalue)


@pytest.fixture
def sweeps(monkeypatch):
    calls, sweep = [], Margins.sweep
    monkeypatch.setattr(Margins, "sweep", lambda *given, **arrays: calls.append(0) or sweep(*given, **arrays))
    return calls


@pytest.mark.parametrize("row", models.HESSIAN_TABLE, ids=lambda row: row.label)
def test_the_table_of_hessians(row, engine, sweeps):
    problem, u = models.as_problem(row.model), row.model.u0
    assert_brackets(smallest_eigenvalue(problem, u, engine=engine), row.smallest_eigenvalue)
    assert len(sweeps) <= 36
    cost, g, H = dense(problem, u)
    certificate = certify(problem, u, engine=engine)
    assert_agrees(certificate, H)
    assert certificate.inertia == (row.positive, row.negative, 0)
    assert certificate.gradient_norm == pytest.approx(np.linalg.norm(g)) and certificate.cost == pytest.approx(cost)
    assert not certificate.stationary and str(certificate).startswith("Not stationary")
    assert certificate.stats.engine == engine and not certificate.rigorous


@settings(max_examples=12)
@given(seed=st.integers(0, 10**6))
@pytest.mark.parametrize("engine", ["python", "native"])
def test_thresholds_on_either_side_of_each_eigenvalue(engine, seed):
    problem, u = random_problem(seed)
    H = dense(problem, u)[2]
    eigenvalues = np.linalg.eigvalsh(H)
    for threshold in np.add.outer(eigenvalues, np.array([-1e-8, 1e-8]) * abs(H).max()).flat:
        assert_agrees(certify(problem, u, threshold=threshold, engine=engine), H)
    assert_brackets(smallest_eigenvalue(problem, u, engine=engine), eigenvalues[0])


def test_nothing_false_is_said_of_hard_problems(engine):
    verdicts = set()
    for seed in range(200 if engine == "native" else 12):
        problem, u, H = hard_regulator(np.random.default_rng(seed))
        rounded = np.array(H.tolist(), dtype=float)
        for threshold in (np.linalg.eigvalsh(rounded)[0], 0.0):
            certificate, inertia = certify(problem, u, threshold=threshold, engine=engine), exact_inertia(H, threshold)
            assert certificate.positive_definite in (None, inertia[0] == u.size)
            assert certificate.inertia in (None, inertia)
            if certificate.positive_definite is False:
                assert exact_excess(H, certificate.direction, threshold) <= 0
            verdicts.add(certificate.positive_definite)
        if certificate.positive_definite is None:
            units = np.sqrt(abs(np.diag(rounded))) + (np.diag(rounded) == 0)
            scaled = np.linalg.eigvalsh(rounded / units / units[:, None])
            assert abs(scaled[0]) <= 1e-10 * abs(scaled).max()
        low, high = smallest_eigenvalue(problem, u, engine=engine)
        assert exact_inertia(H, low)[1] == 0 and exact_inertia(H, high)[0] < u.size
    assert verdicts == {True, False, None}


@pytest.mark.parametrize("scale", [1e-8, 1e8])
@pytest.mark.parametrize("model", [models.dtoc2(10), models.quadrotor(12)], ids=lambda model: model.name)
def test_scales_and_units_change_no_verdict(model, scale):
    plain = models.as_problem(model)
    expected, stage = certify(plain, model.u0), (0,) * (model.name == "DTOC2")
    for factor, first_unit, other_units in [(scale, 1.0, 1.0), (1.0, scale, scale), (1.0, scale, 1 / scale)]:
        units = np.append(first_unit, [other_units] * (model.u0.shape[1] - 1))
        problem = pantoja.Problem(
            lambda x, u, units=units: model.step(x, u * units, *stage),
            model.x0,
            lambda x, u, units=units, factor=factor: factor * model.cost(x, u * units, *stage),
            lambda x, factor=factor: factor * model.final(x),
        )
        found = certify(problem, model.u0)
        assert (found.positive_definite, found.inertia) == (expected.positive_definite, expected.inertia)


@pytest.mark.parametrize("p", [1, 3])
def test_an_exactly_singular_hessian_is_undecided(p, engine):
    for factor in np.random.default_rng(0).integers(-9, 10, (8, 2, 3)):
        problem, u = at_rest(factor.T @ factor, p=p)
        certificate = certify(problem, u, engine=engine)
        assert certificate.positive_definite is None and certificate.inertia is None
        assert str(certificate).startswith("Undecided") and "rounding" in certificate.reason
        low, high = smallest_eigenvalue(problem, u, engine=engine)
        assert -1e-10 < low <= 0.0 <= high < 1e-10


def test_a_control_with_no_effect(engine):
    problem = pantoja.Problem(lambda x, u: x + u[0], [0.0], lambda x, u: x @ x + u[0] ** 2)
    u = np.zeros((3, 2))
    certificate = certify(problem, u, engine=engine)
    assert (certificate.positive_definite, certificate.inertia, certificate.curvature) == (False, (3, 0, 3), 0.0)
    assert certificate.stationary and certificate.worst_pivot == 0.0 and "Saddle" not in str(certificate)
    assert_direction(certificate, dense(problem, u)[2])
    low, high = smallest_eigenvalue(problem, u, engine=engine)
    assert -1e-200 < low <= 0.0 == high


@pytest.mark.parametrize("H", [[[1, 1], [1, 0]], [[1, 1], [1, 1e-14]], [[1, 2, 0], [2, 1, 1], [0, 1, 1]]], ids=str)
def test_a_singular_pivot_in_an_indefinite_hessian(H, engine):
    certificate = certify(*at_rest(H), engine=engine)
    assert certificate.positive_definite is False and certificate.inertia in (None, (len(H) - 1, 1, 0))
    assert_direction(certificate, np.array(H))
    assert str(certificate).startswith("Saddle")
    assert_brackets(smallest_eigenvalue(*at_rest(H), engine=engine), np.linalg.eigvalsh(H)[0])


def test_a_coupling_that_rounding_cancels_is_not_missed(engine):
    def cost(x, u):
        return 1e-20 * (u @ u) + (u[0] * u[1] + 1e-17 * u[0] * u[1] - u[1] * u[0])

    certificate = certify(pantoja.Problem(lambda x, u: x, [0.0], cost), np.zeros((1, 2)), engine=engine)
    assert certificate.positive_definite is not True


def test_overflow_is_undecided(engine):
    problem = pantoja.Problem(lambda x, u: 1e3 * x + u * u, [0.0], lambda x, u: u @ u, lambda x: x[0])
    certificate = certify(problem, np.zeros(120), engine=engine)
    assert certificate.positive_definite is None and "overflow" in certificate.reason
    with pytest.warns(RuntimeWarning, match="overflow"):
        assert smallest_eigenvalue(problem, np.zeros(120), engine=engine)[0] == -math.inf


def test_an_unstable_plant_is_certified_where_a_dense_hessian_fails():
    table = np.vstack([np.eye(4), [[3, 1, 1, 0], [0, 2, 0, 1]]])
    problem, u, H = regulator([table] * 25)
    assert np.linalg.eigvalsh(np.array(H.tolist(), dtype=float))[0] < 0
    assert certify(problem, u).inertia == exact_inertia(H) == (50, 0, 0)


def unstable(dynamics=lambda x, u: 3 * x + u, cost=lambda x, u: x @ x + u @ u):
    """Controls that land on an unstable equilibrium, in doubles alone."""
    u = np.zeros(60)
    u[0] = -3 * 0.1
    return pantoja.Problem(dynamics, [0.1], cost), u


@pytest.mark.parametrize(
    "change",
    [
        {"dynamics": lambda x, u: 3 * x + u + (x - 0.1) * x * x},
        {"dynamics": lambda x, u: 3 * x + u + (x - 0.1) * u},
        {"dynamics": lambda x, u: 3 * x + u if x[0] < 1 else 2 * u},
        {"dynamics": lambda x, u: np.minimum(3 * x + u, 1.0)},
        {"cost": lambda x, u: x @ x + u @ u - x[0] ** 4},
        {"cost": lambda x, u: x @ x + u @ u - x[0] * u[0] ** 2},
        {"cost": lambda x, u: u @ u - np.cos(x[0])},
        {"cost": lambda x, u: u @ u - 1 / (1 + x @ x)},
    ],
    ids=["cubic", "bilinear", "if", "minimum", "quartic cost", "mixed cost", "cosine", "quotient"],
)
def test_a_rollout_that_drifts_is_undecided(change, engine):
    for threshold in (0.0, 100.0):
        certificate = certify(*unstable(**change), threshold=threshold, engine=engine)
        assert (certificate.positive_definite, certificate.inertia, certificate.direction) == (None, None, None)
        assert "magnifies" in certificate.reason and "rigorous=True" in certificate.reason
    with pytest.warns(RuntimeWarning, match="magnifies"):
        assert smallest_eigenvalue(*unstable(**change), engine=engine) == (-math.inf, math.inf)


@pytest.mark.parametrize(
    "change",
    [
        {},
        {"dynamics": pantoja.Implicit(lambda y, x, u: y - 3 * x - u)},
        {"cost": lambda x, u: (x[0] - 1) ** 2 / 3 + np.cosh(u[0]) + np.maximum(u[0] - 1, 0.0)},
    ],
    ids=["regulator", "implicit", "cost of controls"],
)
def test_drift_is_harmless_where_the_hessian_ignores_the_states(change, engine):
    assert certify(*unstable(**change), engine=engine).inertia == (60, 0, 0)


def test_drift_is_measured_past_a_singular_pivot_and_within_a_budget():
    problem, u = unstable(cost=lambda x, u: x[0] * u[0] + x[0] ** 4)
    assert "magnifies" in certify(problem, u).reason
    problem, u = unstable(cost=lambda x, u: u @ u - np.cos(x[0]))
    with pytest.raises(ValueError, match="too small") as refusal:
        certify(problem, u, memory="1kB")
    assert "magnifies" in certify(problem, u, memory=re.search(r"works is (\S+)", str(refusal.value))[1]).reason


def test_states_that_cancel_to_zero_in_a_stable_plant_do_not_drift(engine):
    hover = pantoja.Problem(lambda x, u: 0.5 * np.sin(x) + u - 9.81, [0.0], lambda x, u: x @ x + u @ u)
    assert certify(hover, np.full(50, 9.81), engine=engine).positive_definite is True


@pytest.mark.parametrize(
    ("settings", "use"),
    [
        (riccati.NEWTON.but(pivots=riccati.SKIP), BACKWARD_ONLY),
        (riccati.NEWTON, PRODUCT),
        (riccati.NEWTON.but(margin=1e-9), BACKWARD_ONLY),
    ],
    ids=["gradient", "product", "margin"],
)
def test_a_sweep_compiles_the_kernels_that_it_needs(settings, use):
    problem, u = random_problem(0)
    horizon = open_horizon(problem, Controls("u", u), Planner.from_arguments(None, None), "native", [use], ())
    assert horizon.factor(Trajectory(u), settings, use, vector=u).status == riccati.DONE


def test_a_failed_rollout_or_derivative_is_an_error(engine):
    with pytest.raises(pantoja.NumericalError, match="rollout"):
        certify(pantoja.Problem(lambda x, u: 1e200 * x + u, [1.0], lambda x, u: u @ u), np.zeros(3), engine=engine)
    with pytest.raises(pantoja.NumericalError, match="cannot be differentiated"):
        smallest_eigenvalue(pantoja.Problem(lambda x, u: x, [1.0], lambda x, u: np.sqrt(u[0])), [0.0], engine=engine)


@pytest.mark.parametrize(
    "kink",
    [
        abs,
        lambda a: max(a, 0.0),
        lambda a: a if a > 0 else 0.0,
        lambda a: np.arctan2(a, -1),
        lambda a: np.fmod(a + 7, 7),
    ],
    ids=["abs", "max", "if", "branch cut", "fmod"],
)
def test_a_kink_is_reported(kink, engine):
    problem = pantoja.Problem(lambda x, u: x, [0.0], lambda x, u: u @ u - kink(u[0]))
    certificate = certify(problem, [1.0, 0.0, -1.0], engine=engine)
    assert certificate.positive_definite is None and certificate.kink_stage == 1 and "kink" in str(certificate)
    with pytest.warns(RuntimeWarning, match="kink"):
        smallest_eigenvalue(problem, [1.0, 0.0, -1.0], engine=engine)
    assert certify(problem, [1.0, 0.5, -1.0], engine=engine).positive_definite is True


def test_sizes_that_vary(engine):
    problem = pantoja.Problem(
        lambda x, u: np.append(np.sin(x[-2:]) + u[0], u), [0.5], lambda x, u: x @ x + np.cos(u).sum(), lambda x: x @ x
    )
    u = [normal(size, 1.0, size) for size in (2, 1, 3)]
    H = dense(problem, u)[2]
    for threshold in np.linalg.eigvalsh(H) + 1e-7:
        certificate = certify(problem, u, threshold=threshold, engine=engine)
        assert_agrees(certificate, H)
        assert [len(part) for part in certificate.direction] == [2, 1, 3]


def test_implicit_dynamics(engine):
    explicit = pantoja.Problem(lambda x, u: np.arcsinh(x[::-1] + u), [0.3, -1.0], lambda x, u: x @ x + np.cos(u).sum())
    implicit = replace(explicit, dynamics=pantoja.Implicit(lambda y, x, u: np.sinh(y) - x[::-1] - u))
    u = normal((3, 2), 1.0)
    H = dense(explicit, u)[2]
    for threshold in np.add.outer(np.linalg.eigvalsh(H), [-1e-8, 1e-8]).flat:
        assert_agrees(certify(implicit, u, threshold=threshold, engine=engine), H)
    assert_brackets(smallest_eigenvalue(implicit, u, engine=engine), np.linalg.eigvalsh(H)[0])


@pytest.mark.parametrize("p", [1, 3])
def test_bounds_leave_out_the_controls_that_they_hold(p, engine):
    H, bounds = np.array([[2.0, 3, 1], [3, -1, 0], [1, 0, 2]]), (np.reshape([-1, 0, -1], (-1, p)), None)
    held = at_rest(H, [0, 1, 0], p, bounds)
    certificate = certify(*held, engine=engine)
    assert (certificate.positive_definite, certificate.inertia, certificate.gradient_norm) == (True, (2, 0, 0), 0.0)
    assert str(certificate).startswith("Strict local minimum")
    assert_brackets(smallest_eigenvalue(*held, engine=engine), 1.0)
    refuted = certify(*held, threshold=1.5, engine=engine)
    assert refuted.inertia == (1, 1, 0) and refuted.direction.flat[1] == 0.0
    assert_direction(refuted, H)

    inward = certify(*at_rest(H, [0, -1, 0], p, bounds), engine=engine)
    assert_agrees(inward, H)
    assert not inward.stationary

    weak = at_rest(H, None, p, bounds)
    certificate = certify(*weak, engine=engine)
    assert certificate.positive_definite is None and "zero multiplier" in certificate.reason
    assert [certify(*weak, threshold=t, engine=engine).positive_definite for t in (-9, 1.5)] == [True, False]
    with pytest.warns(RuntimeWarning, match="zero multiplier"):
        low, high = smallest_eigenvalue(*weak, engine=engine)
    assert low <= np.linalg.eigvalsh(H)[0] and 1.0 <= high < 10.0


def test_the_held_controls_do_not_depend_on_the_threshold():
    H = np.array([[-1.0, 1, 0], [1, 2, 1], [0, 1, 2]])
    problem, u = at_rest(H, [0.1, 5, 0], bounds=([[0], [-9], [-9]], None))
    assert_brackets(smallest_eigenvalue(problem, u, engine="python"), 1.0)


def test_every_control_held(engine):
    problem, u = at_rest(-np.eye(2), [1, 1], bounds=(0, 1))
    certificate = certify(problem, u, engine=engine)
    assert certificate.positive_definite and certificate.stationary and certificate.inertia == (0, 0, 0)
    assert certificate.worst_pivot is None
    assert smallest_eigenvalue(problem, u, engine=engine) == (math.inf, math.inf)


@pytest.mark.parametrize("limit", [None, 3.0])
def test_a_solve_carries_its_certificate(limit):
    model = models.swingup(200)
    problem = models.as_problem(model, bounds=limit and (-limit, limit))
    result = pantoja.solve(problem, model.u0)
    direct, kept = certify(problem, result.u), pickle.loads(pickle.dumps(result.certificate))
    assert str(kept) == str(direct) and str(kept).startswith("Strict local minimum")
    assert kept.inertia == ((abs(result.u) < (limit or math.inf)).sum(), 0, 0)
    assert limit or direct.stats.stage_evaluations == 201
    assert not certify(problem, 0.999 * result.u).stationary


@pytest.mark.parametrize("model", [models.cartpole(30), models.dtoc2(12)], ids=["cartpole", "dtoc2"])
def test_unrolled_margins_measure_what_the_loops_do(model):
    problem, controls = models.as_problem(model), Controls("u", normal(model.u0.shape))
    # So wide a margin shows in the pivots, and so does the probe that it weighs.
    wide = riccati.NEWTON.but(shift=3.0, margin=-1e-6, drift=1e-3, scale=1.0, flat=0.0)
    found = {}
    for engine, chosen in [("native", wide), ("python", wide), ("python", wide.but(drift=0.0))]:
        horizon = open_point(problem, controls, None, engine, [BACKWARD_ONLY])
        tally = horizon.factor(Trajectory(controls.values), chosen).tally
        names = "drift", "drift_sum", "state_size", "worst_pivot", "slope", "positive"
        found[engine, chosen.rounding.drift] = np.array([getattr(tally, name) for name in names])
    np.testing.assert_allclose(found["native", 1e-3], found["python", 1e-3], rtol=1e-11)
    assert not np.allclose(found["python", 0.0], found["python", 1e-3], rtol=1e-9, atol=0.0)


def test_a_negative_threshold_does_not_claim_a_minimum():
    certificate = certify(*at_rest([[-1.0]]), threshold=-2.0, engine="python")
    assert certificate.positive_definite and str(certificate).startswith("Undecided. H + 2*I is positive definite")


@pytest.mark.parametrize("rtol", [0.1, 1e-11, 0.0])
def test_the_bracket_follows_rtol(rtol, sweeps):
    low, high = smallest_eigenvalue(*at_rest([[2.0, 1], [1, 2]]), rtol=rtol, engine="python")
    assert low < 1.0 < high and high - low <= max(rtol, 1e-12) and len(sweeps) <= 36


@pytest.mark.parametrize("threshold", [0.0, 1.0])
def test_a_budget_is_kept(threshold):
    model = models.cartpole(40_000)
    problem = models.as_problem(model)
    free = certify(problem, model.u0, threshold=threshold)
    certify(problem, model.u0, threshold=threshold, memory="250kB")
    tracemalloc.start()
    try:
        found = certify(problem, model.u0, threshold=threshold, memory="250kB")
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert found.positive_definite is (threshold == 0.0) and str(found) == str(free)
    assert peak <= 250_000 + model.u0.nbytes * (found.direction is not None)


@pytest.mark.parametrize("call", [certify, smallest_eigenvalue])
def test_a_small_budget_names_one_that_works(call):
    model = models.dtoc4(50)
    problem = models.as_problem(model)
    with pytest.raises(ValueError, match="too small") as refusal:
        call(problem, model.u0, memory="1kB")
    least = re.search(r"works is (\S+)", str(refusal.value))[1]
    assert str(call(problem, model.u0, memory=least)) == str(call(problem, model.u0))


@pytest.mark.parametrize(
    ("call", "arguments", "error"),
    [
        (certify, {"threshold": math.nan}, ValueError),
        (certify, {"tol": 0}, ValueError),
        (certify, {"rigorous": "yes"}, TypeError),
        (certify, {"u": [2.0]}, ValueError),
        (smallest_eigenvalue, {"rtol": -1}, ValueError),
        (smallest_eigenvalue, {"u": [-2.0]}, ValueError),
        (smallest_eigenvalue, {"problem": None}, TypeError),
    ],
)
def test_bad_arguments_are_named(call, arguments, error):
    problem, u = at_rest([[1.0]], bounds=(-1, 1))
    with pytest.raises(error, match=f"^{next(iter(arguments))} must"):
        call(**{"problem": problem, "u": u, **arguments})
