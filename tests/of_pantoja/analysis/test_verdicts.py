"""Certificates with constraints, against dense matrices and problems whose nature is known."""

import re
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import pantoja
from pantoja import Constraint, Free, Problem
from problems import tasks
from support.kkt import Dense
from support.planted import Planted, Units
from support.scripts import ROOT

CIRCLE = np.array([np.cos(1.0), np.sin(1.0)])


def static(cost, function=lambda u: u[0], bounds=None, **limits):
    """One stage, whose controls are all there is."""
    constraint = Constraint(lambda x, u: function(u), **(limits or {"lower": -1e3}))
    return Problem(lambda x, u: x, [0.0], lambda x, u: cost(u), constraints=constraint, bounds=bounds)


def certify(problem, u, **options):
    return pantoja.certify(problem, np.atleast_2d(u), engine="native", **options)


def expected(case):
    firm, active = case.curvatures()
    return True if firm > 0 else False if active < 0 else None


def test_verdicts_agree_with_the_dense_reduced_hessian():
    met = set()

    @settings(max_examples=30)
    @given(st.integers(0, 10**6), st.sampled_from([0, 6]))
    def check(seed, decades):
        case, units = Planted(seed), Units.random(np.random.default_rng(seed), decades)
        certificate = case.certify(units, engine="native")
        assert certificate.feasible and certificate.stationary and certificate.positive_definite is expected(case)
        if certificate.positive_definite is False:
            case.check_direction(certificate, units)
        met.add((certificate.positive_definite, case.redundant, len(case.active) > len(case.firm)))

    check()
    assert {(True, True, True), (False, True, True), (None, True, True)} <= met


@pytest.mark.parametrize("seed", range(8))
def test_proofs_agree_too(seed):
    case, units = Planted(seed), Units.random(np.random.default_rng(seed), 6)
    certificate = case.certify(units, engine="native", rigorous=True)
    assert certificate.positive_definite is expected(case) and certificate.rigorous is (expected(case) is not None)
    if certificate.positive_definite is False:
        case.check_direction(certificate, units)


@pytest.mark.parametrize("rigorous", [False, True])
def test_a_threshold_on_either_side_of_the_least_curvature(rigorous):
    for seed in 2, 8:
        case = Planted(seed, weak=False)
        least = case.curvatures()[0]
        found = [case.certify(engine="native", rigorous=rigorous, threshold=least + e) for e in (-1e-3, 1e-3)]
        assert [certificate.positive_definite for certificate in found] == [True, False]
        assert least - 1e-6 <= found[1].curvature <= least + 1e-3
        assert case.certify(engine="native", rigorous=rigorous, threshold=1e12).positive_definite is False


def test_a_proof_is_not_a_copy_of_the_verdict_in_doubles(monkeypatch):
    from pantoja._analysis.certificates import constrained as verdict

    saddle = static(lambda u: u[0], lambda u: u @ u, equals=1)
    monkeypatch.setattr(verdict, "_deciding_delta", lambda *arguments: 1e-5)
    monkeypatch.setattr(verdict, "_stays_definite", lambda *arguments: True)
    assert certify(saddle, [1.0, 0.0]).positive_definite is True
    proof = certify(saddle, [1.0, 0.0], rigorous=True)
    assert proof.positive_definite is None and not proof.rigorous and "no proof" in proof.reason


def test_the_python_engine_and_a_budget_give_the_same_direction():
    case = Planted(4)
    first, *others = (
        case.certify(**options)
        for options in ({"engine": "native"}, {"engine": "python"}, {"engine": "native", "memory": "400kB"})
    )
    assert first.positive_definite is False
    assert all(np.allclose(abs(other.direction), abs(first.direction), atol=1e-7) for other in others)


@pytest.mark.parametrize("build", tasks.TASKS, ids=lambda build: build.__name__)
def test_each_task_is_certified(build):
    task = build()
    problem = tasks.as_problem(task)
    result = pantoja.solve(problem, task.u0, states=task.x_guess, engine="native")
    assert result.success and str(pantoja.certify(problem, result, engine="native")).startswith("Strict local minimum")
    assert result.certificate.positive_definite


@pytest.mark.parametrize("build", [tasks.hanging_chain, tasks.orbit_raising])
def test_ipopts_answers_are_certified_from_states_and_controls(build):
    # By CasADi's IPOPT with tol=1e-8, through bench.constrained.peer.
    with np.load(ROOT / "tests" / "data" / "ipopt.npz") as stored:
        x, u = (stored[f"{build.__name__}.{name}"] for name in "xu")
    problem = tasks.as_problem(build())
    assert str(certify(problem, u, states=x)).startswith("Strict local minimum")
    x[100, 0] += 1e-5
    moved = certify(problem, u, states=x)
    assert not moved.feasible and not moved.stationary and str(moved).startswith("Not feasible")


@pytest.mark.parametrize("miss", [0.0, 1e-12, 1e-9, -1e-9])
def test_a_ring_of_minima_is_never_strict(miss):
    def far(u):
        return (u - 1000) @ (u - 1000)

    for problem, centre in [
        (static(lambda u: u @ u, lambda u: u @ u, equals=1), 0),
        (static(lambda u: 0 * u[0], lambda u: u @ u, equals=1), 0),
        (static(lambda u: 1 + (u @ u - 1) ** 2 + 1e-3 * u @ u, lambda u: u @ u, lower=1), 0),
        (static(lambda u: np.exp(far(u)), far, lower=1), 1000),
    ]:
        certificate = certify(problem, centre + CIRCLE * (1 + miss), rigorous=True)
        assert certificate.stationary and certificate.positive_definite is None


def test_curvature_that_only_the_rounding_of_the_point_gives():
    problem = static(lambda u: ((u - 1000) @ (u - 1000) - 1) ** 2)
    for angle in np.linspace(0, 1, 12):
        assert certify(problem, 1000 + np.array([np.cos(angle), np.sin(angle)])).positive_definite is not True


@pytest.mark.parametrize("miss", [0.0, 1e-12, 1e-9, -1e-9])
def test_a_ring_with_no_cost_and_no_multiplier_is_never_strict(miss):
    """Nothing there says how long a miss is, so only the ring itself need be stationary."""
    problem = static(lambda u: (u @ u - 1) ** 2, lambda u: u @ u, upper=1)
    certificate = certify(problem, CIRCLE * (1 + miss), rigorous=True)
    assert not (certificate.stationary and certificate.positive_definite) and (miss or certificate.stationary)


@pytest.mark.parametrize("power", [3, 5])
def test_an_inflection_is_no_minimum(power):
    problem = static(lambda u: 1 + (u[0] - 1) ** 2 + (u[1] - 1) ** power)
    for distance in 1e-9, 1e-6:
        certificate = certify(problem, [1, 1 + distance])
        assert certificate.stationary and certificate.positive_definite is None
    assert "derivative by u[1]" in certify(problem, [1, 1.01]).unmet
    assert "Strict" not in str(certify(problem, [1, 1 + 1e-4]))


def test_what_a_barrier_leaves_of_a_multiplier_gives_no_curvature():
    problem = static(lambda u: u[0] ** 2 - 2 * u[1] ** 4 + np.cosh(u[2] - 1), lambda u: u[0] - u[1] ** 2, lower=0)
    for distance, is_stationary in (0.0, True), (1e-9, True), (1e-5, False):
        certificate = certify(problem, [distance, 0.0, 1.0])
        assert certificate.stationary == is_stationary and certificate.positive_definite is None
    problem = static(lambda u: u[0] ** 2 - 2 * u[1] ** 4, lambda u: u[0] - u[1] ** 2, bounds=(-1, 1), lower=0)
    result = pantoja.solve(problem, np.array([[0.5, 0.0]]), engine="native")
    assert abs(result.u[0, 1]) > 0.5 or not result.certificate.positive_definite


def saddle(u):
    return u[1] ** 2 - u[0] ** 2


KNOWN = {
    "opposed rows": (static(saddle, lambda u: [u[0], -u[0]], lower=0), [0, 0], True),
    "equal bounds": (static(saddle, bounds=([0, -1], [0, 1])), [0, 0], True),
    "inside a soft equality": (static(saddle, equals=0, soft=1), [0, 0], True),
    "at a soft charge": (static(lambda u: u[0] + saddle(u), lower=0, soft=1), [0, 0], None),
    "a row with no slope": (static(saddle, lambda u: u[0] ** 2, equals=0), [0, 0], None),
    "tangent rows": (
        static(lambda u: u[1] - u[0] ** 2 / 2 + np.cosh(u[2] - 1), lambda u: [u[1] - u[0] ** 2, u[1]], lower=0),
        [0, 1e-43, 1],
        None,
    ),
    "a maximum under a large constant": (static(lambda u: 1e9 + u[0], lambda u: u @ u, equals=1), [1, 0], False),
    "a maximum in a narrow box": (
        static(lambda u: -((u[0] - 1e3) ** 2), bounds=(1e3 - 1e-6, 1e3 + 1e-6)),
        [1e3],
        False,
    ),
    "an unused control": (
        static(lambda u: u[0] - u[0] ** 2 + np.cosh(u[1] - 1), bounds=([0, -9], [np.inf, 9])),
        [1e-11, 1],
        True,
    ),
}


@pytest.mark.parametrize("name", KNOWN)
def test_degenerate_points(name):
    problem, u, verdict = KNOWN[name]
    certificate = certify(problem, u)
    assert certificate.stationary and certificate.positive_definite is verdict


def test_points_that_are_no_answers():
    assert not certify(static(lambda u: u @ u, lambda u: 1e-12 * u[0], lower=1e-12), [0.0]).feasible
    pulled_away = certify(static(lambda u: 1e-20 * (u[0] - 1) ** 2, lower=0), [0.0])
    assert pulled_away.feasible and not pulled_away.stationary


def test_a_bound_may_be_passed_by_a_hair_only():
    problem = static(lambda u: 1 - u[0] ** 2, bounds=(0, 0.5))
    assert str(certify(problem, [0.5 + 1e-8])).startswith("Strict local minimum")
    with pytest.raises(ValueError, match="within the bounds"):
        certify(problem, [0.501])


def test_given_states_decide_an_unstable_plant():
    problem = Problem(lambda x, u: 3 * np.sin(x) + u, [1.0], lambda x, u: x @ x + u @ u)
    result = pantoja.solve(problem, np.zeros(40), states=np.zeros(41), engine="native")
    assert pantoja.certify(problem, result.u, engine="native").positive_definite is None
    proof = pantoja.certify(problem, result.u, states=result.x, rigorous=True, engine="native")
    assert proof.rigorous and str(proof).startswith("Strict local minimum")


def test_a_direction_in_the_parameters_alone():
    problem = Problem(lambda x, u: x, lambda a: [a], final_cost=lambda x: np.cos(x[0]), parameters={"a": Free(1.0)})
    certificate = certify(problem, np.zeros((3, 0)), parameters={"a": 0.0}, rigorous=True)
    assert certificate.rigorous and abs(certificate.parameter_direction["a"]) == 1
    assert certificate.curvature == pytest.approx(-1)
    with pytest.raises(ValueError, match="give their values"):
        certify(problem, np.zeros((3, 0)))


def test_corners_in_the_cost():
    problem = Problem(
        lambda x, u: tasks.coast(x, u, 0.2),
        [1.0, 0.0],
        lambda x, u: 0.1 * abs(u[0]) + 0.01 * u[0] ** 2,
        lambda x: 5 * np.abs(x).max(),
        state_bounds=(-0.45, 2),
    )
    result = pantoja.solve(problem, np.zeros(15), engine="native")
    assert np.count_nonzero(abs(result.u) < 1e-7) > 3 and result.certificate.positive_definite
    assert str(pantoja.certify(problem, result, rigorous=True, engine="native")).startswith("Strict local minimum")


def test_a_proof_refuses_a_budget_that_it_would_break():
    case = Planted(4)
    with pytest.raises(ValueError, match="too small for rigorous") as refusal:
        case.certify(engine="native", rigorous=True, memory="400kB")
    assert case.certify(engine="native", rigorous=True, memory=re.search(r"is (\S+)$", str(refusal.value))[1]).rigorous


def test_the_smallest_eigenvalue_refuses_constraints():
    with pytest.raises(ValueError, match="cannot honour the problem's constraints"):
        pantoja.smallest_eigenvalue(static(saddle), np.zeros((1, 2)))


@pytest.mark.parametrize("unit", [1e-9, 1.0, 1e9])
def test_a_kink_at_the_vertex_that_a_barrier_stops_short_of(unit):
    problem = Problem(
        lambda x, u: x + np.abs(u[0] - u[1]) / unit,
        [1.0],
        lambda x, u: (u[0] + 2 * u[1]) / unit,
        lambda x: x[0],
        bounds=(unit, 2 * unit),
        state_bounds=(-9, 9),
    )
    certificate = certify(problem, unit * (1 + np.array([2e-11, 1e-11])))
    assert certificate.positive_definite is None and certificate.kink_stage == 0


@pytest.mark.parametrize("rigorous", [False, True])
def test_a_bound_of_zero_holds_a_control_that_a_barrier_left_beside_it(rigorous):
    problem = Problem(lambda x, u: x, [0.0], lambda x, u: u[0] - u[0] ** 2, bounds=(0, 0.4))
    assert str(certify(problem, [1e-13], rigorous=rigorous)).startswith("Strict local minimum")


@pytest.mark.parametrize("threshold", [0.0, 100.0])
def test_an_arch_whose_last_links_can_hardly_move_its_end(threshold):
    task = tasks.hanging_chain(60)
    chain = pantoja.solve(tasks.as_problem(task), task.u0, engine="native")
    arch = replace(tasks.as_problem(task), running_cost=lambda x, u, i: -task.cost(x, u, i))
    certificate, dense = certify(arch, chain.u, states=chain.x, threshold=threshold), Dense(arch, chain.x, chain.u)
    v = dense.tangents() @ certificate.direction.ravel()
    assert certificate.stationary and np.abs(dense.jacobian(dense.limits) @ v).max() < 1e-10
    W = dense.hessian(dense.limits, -chain.multipliers.final_constraints[0])
    assert certificate.curvature == pytest.approx(v @ W @ v, rel=1e-5) and certificate.curvature < 0


def test_bare_controls_beside_the_corners_of_a_cost():
    problem = Problem(lambda x, u: x + u, [1.0], lambda x, u: abs(u[0]) + u @ u + 0.4 * x @ x, bounds=(-1, 1))
    result = pantoja.solve(problem, np.zeros(6), method="interior", engine="native")
    assert 0 < np.count_nonzero(abs(result.u) < 1e-7) < 6
    assert str(pantoja.certify(problem, result.u, engine="native")).startswith("Strict local minimum")
