"""Proofs that a minimum lies within `certificate.radius`."""

from fractions import Fraction

import flint
import numpy as np
import pytest

import pantoja
from problems import models


def enclose(problem, u, **options):
    return pantoja.certify(problem, u, rigorous=True, enclose=True, engine="native", **options)


def of_controls(cost, **limits):
    return pantoja.Problem(lambda x, u: x, [0.0], lambda x, u: cost(u), **limits)


@pytest.mark.parametrize("build", [models.cartpole, models.swingup])
def test_the_radius_at_an_answer(build):
    model = build(200)
    problem = models.as_problem(model)
    certificate = enclose(problem, pantoja.solve(problem, model.u0).u)
    assert 0 < certificate.radius < 1e-6 and "proved to lie within" in str(certificate)
    assert str(certificate).startswith("Strict local minimum") and certificate.precision > 128


@pytest.mark.parametrize("unit", [1.0, 2.0**-60, 2.0**60])
@pytest.mark.parametrize("miss", [0.0, 1e-12, 1e-3])
def test_the_radius_holds_the_known_minimum_closely(miss, unit):
    problem = pantoja.Problem(lambda x, u: x + u / unit, [0.0], lambda x, u: u @ u / unit**2, lambda x: (x[0] - 1) ** 2)
    u = unit * (1 / 7 + miss * np.arange(6))
    distance = max(abs(Fraction(entry) - Fraction(unit) / 7) for entry in u)
    assert distance <= enclose(problem, u).radius <= 1.2 * distance + 1e-15 * unit


def test_a_transcendental_minimum_through_implicit_dynamics():
    dynamics = pantoja.Implicit(lambda y, x, u: np.log(y) - u)
    problem = pantoja.Problem(dynamics, [1.0], lambda x, u: -2 * u[0], lambda x: x[0])
    distance = flint.arb(2).log() - 0.69
    assert distance < enclose(problem, [0.69]).radius < 1.2 * distance


@pytest.mark.parametrize("gap", [0.0, 1e-12])
def test_bounds_that_hold_firmly_weakly_and_not_at_all(gap):
    problem = of_controls(lambda u: -(u[0] ** 2) + u[1] ** 2 + (3 * u[2] - u[0]) ** 2 / 9, bounds=(0, 1))
    certificate = enclose(problem, [[1 - gap, gap, 0.3333]])
    assert 1 / 3 - 0.3333 <= certificate.radius < 4e-5


def test_controls_that_drift_when_rolled_out_exactly():
    problem = pantoja.Problem(lambda x, u: 3 * np.sin(x) + u, [1.0], lambda x, u: x @ x + u @ u)
    assert enclose(problem, pantoja.solve(problem, np.zeros(40)).u).radius < 1e-6


@pytest.mark.parametrize("u", [0.0, 1e-30, 1e-9, -1e-9, 1e-3])
def test_no_minimum_is_near_an_inflection(u):
    certificate = enclose(of_controls(lambda u: (u[0] - 1) ** 2 + u[1] ** 3), [[1.0, u]])
    assert certificate.radius is None and "No minimum is enclosed" in certificate.reason
    assert not str(certificate).startswith("Strict")


@pytest.mark.parametrize(
    ("cost", "u"),
    [
        (lambda u: u[0] * u[1], [0, 0]),
        (lambda u: (u @ u - 1) ** 2, [0.6, 0.8 + 1e-9]),
        (lambda u: abs(u).sum(), [0, 0]),
    ],
    ids=["saddle", "ring", "kink"],
)
def test_nothing_is_enclosed_at(cost, u):
    assert enclose(of_controls(cost), [u]).radius is None


def test_what_cannot_be_asked():
    problem = of_controls(lambda u: u @ u, state_bounds=(-1, 1))
    certificate = enclose(problem, [0.0])
    assert certificate.rigorous and certificate.radius is None and "bounds at most" in certificate.reason
    assert pantoja.certify(of_controls(lambda u: u @ u), [0.0], rigorous=True).radius is None
    with pytest.raises(ValueError, match="needs rigorous=True"):
        pantoja.certify(problem, [0.0], enclose=True)


@pytest.mark.parametrize("unit", [1e-14, 1.0, 1e14])
def test_bounds_hold_the_same_controls_in_any_units(unit):
    problem = of_controls(lambda u: (u[0] / unit) - (u[0] / unit) ** 2, bounds=(0, 0.9 * unit))
    proofs = [pantoja.certify(problem, [part * unit], rigorous=True) for part in (0.0, 1e-13, 0.5, 0.9)]
    assert [proof.positive_definite for proof in proofs] == [True, True, False, True]
