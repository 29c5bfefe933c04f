"""Proofs in ball arithmetic."""

import re
import subprocess
import sys
import tracemalloc
from dataclasses import replace

import flint
import numpy as np
import pytest

import adtape
import pantoja
from adtape._calculus import DECREED, stored
from adtape._calculus.doublets import Pair
from adtape._calculus.primitive import TABLE
from pantoja._proof.balls import Ball, can_enclose
from problems import models
from support.certificates import assert_agrees, assert_direction, at_rest, random_problem
from support.checks import dense, normal
from support.quadratics import exact_inertia, hard_regulator


def prove(problem, u, engine="python", **options):
    return pantoja.certify(problem, u, rigorous=True, engine=engine, **options)


def of_controls(cost):
    return pantoja.Problem(lambda x, u: x, [0.0], lambda x, u: cost(u))


@pytest.mark.parametrize("name", sorted(name for name in TABLE if TABLE[name] not in {*DECREED, stored}))
def test_every_primitive_is_enclosed_with_its_derivatives(name):
    primitive = TABLE[name]
    assert can_enclose(primitive)
    low, high = primitive.domain
    point = [low + part * (high - low) for part in (0.7, 0.3, 0.45)][: len(primitive.partials)]
    if name == "polygamma":
        point[0] = 1.0
    with flint.ctx.workprec(300):
        balls, h = [Ball.exactly(a) for a in point], flint.arb(2) ** -80
        value = primitive(*balls).arb
        assert float(value) == pytest.approx(primitive(*point), rel=1e-12) and value.rad() < 1e-70
        for k, partial in enumerate(primitive.partials):
            if partial is not None:
                before, after = balls[:k], balls[k + 1 :]
                ahead, behind = (primitive(*before, Ball(balls[k].arb + step), *after).arb for step in (h, -h))
                row = Pair(balls[k], flint.arb_mat([[1]]))
                found = primitive(*before, row, *after)
                slope = found.dot[0, 0] if isinstance(found, Pair) else 0
                # A constant rounded to a double would show as an error near 1e-17.
                assert abs(slope - (ahead - behind) / (2 * h)) < 1e-40


@pytest.mark.parametrize("row", models.HESSIAN_TABLE, ids=lambda row: row.label)
def test_the_table_of_hessians(row):
    problem = models.as_problem(row.model)
    certificate = prove(problem, row.model.u0, "native")
    assert certificate.rigorous and certificate.inertia == (row.positive, row.negative, 0)
    assert certificate.positive_definite is (row.negative == 0) and "proved" in str(certificate)


@pytest.mark.parametrize("seed", range(4))
def test_thresholds_on_either_side_of_each_eigenvalue(seed):
    problem, u = random_problem(seed)
    H = dense(problem, u)[2]
    for threshold in np.add.outer(np.linalg.eigvalsh(H), np.array([-1e-11, 1e-11]) * abs(H).max()).flat:
        assert_agrees(prove(problem, u, threshold=threshold), H)


def test_hard_problems_are_decided_unless_they_are_singular():
    for seed in range(40):
        problem, u, H = hard_regulator(np.random.default_rng(seed))
        certificate, inertia = prove(problem, u, "native"), exact_inertia(H)
        assert certificate.inertia in (None, inertia)
        assert certificate.positive_definite is (inertia[0] == u.size) or (inertia[2] and not certificate.rigorous)


@pytest.mark.parametrize(("weight", "bits"), [(1e-30, 128), (-1e-30, 128), (1e-100, 512)])
def test_an_eigenvalue_too_small_for_doubles(weight, bits, engine):
    problem = pantoja.Problem(lambda x, u: x + u, [0.0], lambda x, u: weight * (u @ u), lambda x: np.cosh(x[0] - 1))
    assert pantoja.certify(problem, np.zeros(3), engine=engine).positive_definite is None
    certificate = prove(problem, np.zeros(3), engine)
    assert certificate.positive_definite is (weight > 0) and certificate.precision == bits
    assert certificate.inertia == ((3, 0, 0) if weight > 0 else (1, 2, 0))
    if weight < 0:
        assert abs(certificate.direction.sum()) < 1e-15 and certificate.curvature / weight == pytest.approx(2.0)


def test_a_squared_norm_at_zero():
    assert prove(of_controls(lambda u: np.linalg.norm(u) ** 2), np.zeros((2, 2))).inertia == (4, 0, 0)


def test_a_curvature_that_underflows():
    assert prove(of_controls(lambda u: np.exp(u[0] - 1000)), [0.0]).positive_definite is True


def test_a_proof_follows_the_exact_trajectory():
    problem = pantoja.Problem(lambda x, u: 3 * np.sin(x) + u, [0.1], lambda x, u: x @ x + u @ u)
    u = np.zeros(60)
    u[0] = -3 * np.sin(0.1)  # In doubles this lands on the unstable equilibrium, and exactly it just misses.
    assert pantoja.certify(problem, u, engine="python").positive_definite is None
    assert prove(problem, u).positive_definite is False


def test_doubles_agree_with_proofs_until_they_give_up():
    problem, verdicts = pantoja.Problem(lambda x, u: 3 * np.sin(x) + u, [1.0], lambda x, u: x @ x + u @ u), []
    for stages in (10, 14, 16, 18, 20, 21, 22, 24, 30, 40):
        result = pantoja.solve(problem, np.zeros(stages))
        found, proof = result.certificate, prove(problem, result.u, "native")
        assert found.positive_definite in (None, proof.positive_definite) and found.inertia in (None, proof.inertia)
        verdicts.append((found.positive_definite, proof.positive_definite))
        if found.positive_definite:
            low, high = pantoja.smallest_eigenvalue(problem, result.u, rtol=1e-12)
            assert [prove(problem, result.u, threshold=t).positive_definite for t in (low, high)] == [True, False]
    assert verdicts[:4] == [(True, True)] * 4 and (None, False) in verdicts


def test_singular_hessians():
    exact = prove(*at_rest([[1.0, 1], [1, 1]]))
    assert (exact.positive_definite, exact.inertia, exact.curvature) == (False, (1, 0, 1), 0.0)
    assert exact.direction[0] == -exact.direction[1]
    inexact = prove(of_controls(lambda u: np.cosh(u[0] + u[1] - 1)), np.zeros((1, 2)))
    assert inexact.positive_definite is None and not inexact.rigorous and "cap of 16384 bits" in inexact.reason


def test_a_singular_pivot_in_an_indefinite_hessian():
    H = np.array([[1.0, 2, 0], [2, 3, 3], [0, 3, 3]])
    problem, u = at_rest(H)
    problem = replace(problem, final_cost=lambda x: np.exp(x[0] + 1) * (x @ H @ x))
    certificate = prove(problem, u)
    assert certificate.positive_definite is False and certificate.rigorous and certificate.inertia is None
    assert_direction(certificate, dense(problem, u)[2])


def test_branches_selections_and_data(engine):
    def cost(x, u, row):
        bend = np.where(u[0] > 0, np.sqrt(np.maximum(u[0], 1e-3)), abs(u[0]) ** 3) + x @ x
        return bend + (row[0] * u[0] ** 2 if x[0] >= 0 else np.cos(u[0]))

    problem = pantoja.Problem(lambda x, u: np.sin(x) + u % 2.0 - 1, [0.0], cost, data=normal((4, 1), 1.0))
    u = np.array([0.7, -0.4, 1.5, -2.3])
    H = dense(problem, u)[2]
    for threshold in np.add.outer(np.linalg.eigvalsh(H), [-1e-11, 1e-11]).flat:
        assert_agrees(prove(problem, u, engine, threshold=threshold), H)


@pytest.mark.parametrize(
    "kink",
    [
        abs,
        np.floor,
        lambda a: a % 1.0,
        lambda a: np.arctan2(a, -1.0),
        lambda a: a if a >= 0 else 0.0,
        lambda a: (a > 0) * a,
    ],
    ids=["abs", "floor", "remainder", "angle", "if", "mask"],
)
def test_nothing_is_proved_on_a_kink(kink):
    certificate = prove(of_controls(lambda u: u @ u - kink(u[0])), [0.0])
    assert certificate.positive_definite is None and re.search("kink|boundary", certificate.reason)


def test_a_branch_that_only_rounding_takes():
    problem = pantoja.Problem(
        lambda x, u: x + u, [1.0], lambda x, u: u @ u - x @ x if x[0] > 1 else u @ u, lambda x: 0.0
    )
    certificate = prove(problem, [1e-20, 0.0])
    assert certificate.positive_definite is None and "another branch" in certificate.reason


def test_registered_derivatives_are_not_trusted():
    opaque = adtape.register(lambda a: a**4, lambda a: 4 * a**3, lambda a: 12 * a**2)
    certificate = prove(of_controls(lambda u: opaque(u[0])), [1.0])
    assert certificate.positive_definite is None and "no enclosure" in certificate.reason


def test_implicit_dynamics(engine):
    explicit = pantoja.Problem(lambda x, u: np.arcsinh(x[::-1] + u), [0.3, -1.0], lambda x, u: x @ x + np.cos(u).sum())
    mixing = np.array([[1.0, 2], [3, 1]])
    implicit = replace(explicit, dynamics=pantoja.Implicit(lambda y, x, u: mixing @ (np.sinh(y) - x[::-1] - u)))
    for start, u in [([0.3, -1.0], normal((3, 2), 1.0)), ([0.0, 0.0], np.zeros((3, 2)))]:
        H = dense(replace(explicit, x0=start), u)[2]
        for threshold in np.add.outer(np.linalg.eigvalsh(H)[::2], [-1e-11, 1e-11]).flat:
            assert_agrees(prove(replace(implicit, x0=start), u, engine, threshold=threshold), H)


def test_bounds():
    H, bounds = np.array([[2.0, 3, 1], [3, -1, 0], [1, 0, 2]]), ([[-1], [0], [-1]], None)
    assert prove(*at_rest(H, [0, 1, 0], bounds=bounds)).inertia == (2, 0, 0)
    assert_agrees(prove(*at_rest(H, [0, -1, 0], bounds=bounds)), H)
    weak = at_rest(H, bounds=bounds)
    assert [prove(*weak, threshold=t).positive_definite for t in (-9, 0, 1.5)] == [True, None, False]
    assert "zero multiplier" in prove(*weak).reason


def test_a_budget_is_refused_up_front_or_kept():
    problem = pantoja.Problem(lambda x, u: x + u / 3, [0.5], None, lambda x: np.cosh(x[0]))
    u = np.full(100, 0.01)
    with pytest.raises(ValueError, match="too small for rigorous") as refusal:
        prove(problem, u, memory="100kB")
    least = re.search(r"works is (\S+)", str(refusal.value))[1]
    tracemalloc.start()
    try:
        assert "cap" in prove(problem, u, memory=least).reason
        assert tracemalloc.get_traced_memory()[1] <= refusal.value.least
    finally:
        tracemalloc.stop()


def test_the_precision_is_restored():
    with flint.ctx.workprec(77):
        prove(*at_rest([[1.0]]))
        assert flint.ctx.prec == 77


def test_a_missing_extra_says_how_to_install_it():
    code = (
        "import sys; sys.modules['flint'] = None; import pantoja\n"
        "problem = pantoja.Problem(lambda x, u: x, [0.0], lambda x, u: u @ u)\n"
        "print(pantoja.certify(problem, [0.0], engine='python').positive_definite)\n"
        "pantoja.certify(problem, [0.0], engine='python', rigorous=True)"
    )
    run = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert run.stdout == "True\n" and "pip install python-flint" in run.stderr
