"""What every named method promises."""

import tracemalloc
from functools import cache

import numpy as np
import pytest

import checkpoint
import pantoja
from problems import models
from problems.models import as_problem
from support import oracle

NAMES = [
    *("newton", "trust-region", "curvilinear", "subspace", "ddp", "ilqr"),
    *("dogleg-nt", "dogleg-ddp1", "dogleg-ddp2"),
]
CHOICES = {name: {"method": name} for name in NAMES} | {
    "newton-shift": {"method": "newton", "options": {"shift": True}},
    "stagewise": {"method": "trust-region", "options": {"stagewise": True}},
}
every_method = pytest.mark.parametrize("choice", CHOICES.values(), ids=CHOICES)


@cache
def solved(name):
    if name in ("cartpole", "quadrotor"):
        model = models.cartpole(200) if name == "cartpole" else models.quadrotor(100)
        return model, pantoja.solve(as_problem(model), model.u0).cost
    row = next(row for row in models.DTOC_OPTIMA if row["name"] == name and row["N"] in (100, 101))
    return models.make(name, row["N"], **row["options"]), row["optimum"]


@every_method
@pytest.mark.parametrize("name", ["DTOC1L", "DTOC3", "DTOC5", "DTOC6", "cartpole", "quadrotor"])
def test_reaches_the_optimum(name, choice):
    model, optimum = solved(name)
    result = pantoja.solve(as_problem(model), model.u0, **choice)
    assert result.success
    assert result.cost == pytest.approx(optimum, 1e-9)
    assert np.diff([entry.cost for entry in result.history]).max() <= 1e-12 * optimum


@every_method
def test_engines_and_schedules_agree(choice):
    model = models.dtoc4(12)
    first, *others = (
        pantoja.solve(as_problem(model), model.u0, max_iterations=3, **choice, **way)
        for way in ({}, {"engine": "python"}, {"schedule": checkpoint.SquareRoot()})
    )
    for other in others:
        assert (other.status, other.iterations) == (first.status, first.iterations)
        assert other.u == pytest.approx(first.u, abs=1e-5)


@every_method
@pytest.mark.parametrize("scale", [2.0**-40, 2.0**40])
def test_the_costs_scale_changes_no_step(choice, scale):
    model = models.dtoc4(50)
    scaled = model._replace(cost=lambda x, u, i: scale * model.cost(x, u, i), final=lambda x: scale * model.final(x))
    for limit in (3, 500):
        plain, other = (pantoja.solve(as_problem(m), m.u0, max_iterations=limit, **choice) for m in (model, scaled))
        assert other.status == plain.status
        assert other.u == pytest.approx(plain.u, abs=1e-6)
    assert other.success


@every_method
def test_leaves_a_saddle_with_zero_gradient(choice):
    problem = pantoja.Problem(lambda x, u: x + u, [0.0], lambda x, u: 0.1 * (u @ u), lambda x: (x @ x - 1) ** 2)
    result = pantoja.solve(problem, np.zeros(5), **choice)
    assert result.success
    assert result.cost == pytest.approx(0.0199)


@every_method
def test_an_unbounded_cost_is_no_success(choice):
    problem = pantoja.Problem(lambda x, u: x + u, [1.0], lambda x, u: 0.1 * (u @ u), lambda x: -(x @ x))
    assert pantoja.solve(problem, np.zeros(4), **choice).status == "unbounded"


@every_method
def test_steps_stay_in_the_domain(choice):
    problem = pantoja.Problem(lambda x, u: x + u, [0.0], lambda x, u: u[0] - 0.01 * np.log(u[0]))
    result = pantoja.solve(problem, np.array([3.0, 1.0, 0.5]), **choice)
    assert result.success
    assert result.u == pytest.approx(0.01)


def varying_step(x, u, i):
    return np.append(np.sin(x), u[0]) if len(x) == 1 else np.array([x[0] * np.cos(x[1]) + u.sum()])


def effort(x, u):
    return x @ x + np.cosh(u).sum()


KINDS = {
    "branches": (lambda x, u: x + (np.sin(u) if x[0] > 0.4 else 0.5 * u), None, np.zeros((6, 1))),
    "implicit": (pantoja.Implicit(lambda y, x, u: y + 0.1 * y**3 - x - u), None, np.zeros((6, 1))),
    "sizes": (varying_step, None, [np.zeros(1 + i % 2) for i in range(6)]),
    "data": (lambda x, u, gain: gain * np.sin(x) + u, np.linspace(0.5, 1.5, 6), np.zeros(6)),
    "index": (lambda x, u, i: [0.5, 1.5, 1.0, 0.7][i] * np.sin(x) + u, None, np.zeros(4)),
}


@every_method
@pytest.mark.parametrize("kind", KINDS)
def test_every_kind_of_model(kind, choice):
    dynamics, data, u0 = KINDS[kind]
    problem = pantoja.Problem(dynamics, [1.0], effort, lambda x: x @ x, data=data)
    result, expected = pantoja.solve(problem, u0, **choice), pantoja.solve(problem, u0)
    assert result.success
    assert oracle.flatten(result.u) == pytest.approx(oracle.flatten(expected.u), abs=1e-6)


@every_method
def test_bounds_are_kept_or_refused(choice):
    model = models.quadrotor(200)
    problem = as_problem(model, bounds=(-2.0, 2.0))
    if choice["method"] not in ("ddp", "ilqr"):
        with pytest.raises(ValueError, match="cannot keep to bounds"):
            pantoja.solve(problem, model.u0, **choice)
        return
    sizes = []
    result = pantoja.solve(problem, model.u0, callback=lambda info: sizes.append(abs(info.u).max()), **choice)
    assert result.success
    assert result.cost == pytest.approx(4.14238635125, 1e-9)
    assert max(sizes) == 2.0


@every_method
@pytest.mark.parametrize("budget", [150_000, 5_000_000])
def test_a_budget_is_kept_or_refused(choice, budget):
    # H is indefinite at the start, so every method needs all its arrays.
    problem = pantoja.Problem(lambda x, u: 0.5 * x + np.sin(u), [1.0], lambda x, u: np.cos(2 * u[0]) + x @ x)
    u0 = np.random.default_rng(0).standard_normal(30_000)
    if choice["method"] in ("curvilinear", "subspace"):
        with pytest.raises(ValueError, match="cannot keep to a memory budget"):
            pantoja.solve(problem, u0, memory=budget, **choice)
        return
    expected = pantoja.solve(problem, u0, max_iterations=3, **choice)
    pantoja.solve(problem, u0, max_iterations=1, memory=budget, **choice)  # Compilation is outside the budget.
    tracemalloc.start()
    try:
        result = pantoja.solve(problem, u0, max_iterations=3, memory=budget, **choice)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak <= budget + 6 * u0.nbytes
    assert result.u == pytest.approx(expected.u, abs=1e-9)


@pytest.mark.parametrize("choice", [CHOICES[name] for name in CHOICES if name.startswith(("trust", "stage", "dog"))])
def test_steps_stay_within_a_fixed_radius(choice):
    model, path = models.dtoc4(50), []
    options = {**choice.get("options", {}), "radius": 0.5, "grow": False}
    pantoja.solve(
        as_problem(model),
        model.u0,
        method=choice["method"],
        options=options,
        max_iterations=8,
        callback=lambda info: path.append(info.u.copy()),
    )
    lengths = np.linalg.norm(np.diff([model.u0, *path], axis=0), axis=(1, 2))
    assert len(lengths) == 8
    assert 0.1 < lengths.max() <= 0.5 + 1e-12


@pytest.mark.parametrize("choice", [CHOICES["trust-region"], CHOICES["newton-shift"]])
def test_a_shifted_step_solves_the_shifted_equations(choice):
    model = models.dtoc4(50)
    _, g, H = oracle.dense(model.step, model.cost, model.final, model.x0, model.u0)
    result = pantoja.solve(as_problem(model), model.u0, max_iterations=1, **choice)
    shifted = H + result.history[1].regularisation * np.eye(len(g))
    assert np.linalg.eigvalsh(shifted)[0] > 0 > np.linalg.eigvalsh(H)[0]
    t, step = -np.linalg.solve(shifted, g), result.u.ravel()
    assert step / np.linalg.norm(step) == pytest.approx(t / np.linalg.norm(t), abs=1e-9)


def test_a_repair_leaves_the_other_stages_their_newton_step():
    problem = pantoja.Problem(lambda x, u: x, [0.0], lambda x, u, i: np.cos(u[0]) if i else (u[0] - 1) ** 2)
    repaired, shifted = (
        pantoja.solve(problem, [0.0, 0.5], max_iterations=1, **CHOICES[name]) for name in ("newton", "newton-shift")
    )
    assert repaired.u[0] == pytest.approx(1.0)
    assert repaired.history[1].regularisation == pytest.approx(np.cos(0.5))
    assert repaired.u[1] > 0.5 + np.tan(0.5)  # It went on along the negative curvature.
    assert shifted.u[0] < 0.9


@every_method
def test_an_overflowing_gradient_is_no_obstacle(choice):
    problem = pantoja.Problem(lambda x, u: x + 0.5 * np.sin(x) + u, [0.0], lambda x, u: (x[0] - 0.1) ** 2 + u @ u)
    result = pantoja.solve(problem, np.zeros(2000), **choice)
    assert result.success
    assert result.cost == pytest.approx(pantoja.solve(problem, np.zeros(2000)).cost)


@pytest.mark.parametrize("name", ["newton", "newton-shift", "trust-region", "stagewise", "ddp", "ilqr"])
def test_a_rough_cost_from_a_random_start(name):
    model = models.dtoc2(50)
    u0 = np.random.default_rng(1).standard_normal(model.u0.shape)
    result = pantoja.solve(as_problem(model), u0, **CHOICES[name])
    assert result.success
    assert result.certificate.positive_definite


@pytest.mark.parametrize(
    ("method", "options", "error"),
    [
        ("newton", {"shift": 0.1}, TypeError),
        ("newton", {"radius": 1.0}, ValueError),
        ("ddp", {"_damping": None}, ValueError),
        ("trust-region", {"stagewise": "yes"}, TypeError),
        ("trust-region", {"radius": 0.0}, ValueError),
        ("dogleg-nt", {"grow": 2}, TypeError),
        ("dogleg-nt", {"gtol": float("nan")}, ValueError),
        ("dogleg-ddp1", {"delta": -1.0}, ValueError),
        ("dogleg-ddp2", {"radius": "1"}, TypeError),
    ],
)
def test_bad_options_are_named(method, options, error):
    model = models.dtoc5(5)
    with pytest.raises(error, match=next(iter(options))):
        pantoja.solve(as_problem(model), model.u0, method=method, options=options)
