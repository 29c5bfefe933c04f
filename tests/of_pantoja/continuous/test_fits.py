"""Covariance and standard errors, against linear algebra and against simulated experiments."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import pantoja
from pantoja import Constraint, ContinuousProblem, Free, Phases


def regression(design, seen, **more):
    """A stage for each row, whose residual has a standard deviation of 1."""
    more.setdefault("parameters", {"beta": Free(np.ones(design.shape[1]))})
    problem = pantoja.Problem(
        lambda x, u: x,
        [0.0],
        lambda x, u, row, beta: 0.5 * (row[:-1] @ beta - row[-1]) ** 2,
        data=np.column_stack([design, seen]),
        **more,
    )
    return pantoja.solve(problem, np.zeros((len(seen), 0)))


def sample(seed=0):
    random = np.random.default_rng(seed)
    return random.normal(size=(30, 3)), random.normal(size=30)


def assert_close(covariance, expected, rtol=1e-6):
    sizes = np.sqrt(expected.diagonal())
    assert (abs(covariance - expected) <= rtol * np.outer(sizes, sizes) + 1e-30).all()


@settings(max_examples=30)
@given(st.integers(0, 1000), st.lists(st.integers(-4, 4), min_size=3, max_size=3), st.sampled_from([0.0, 1.0]))
def test_a_linear_regression_in_any_units(seed, exponents, noise):
    design, errors = sample(seed)
    units = 10.0 ** np.array(exponents)
    result = regression(design * units, design.sum(axis=1) + noise * errors)
    expected = np.linalg.inv(design.T @ design) / np.outer(units, units)
    assert_close(result.covariance, expected)
    assert result.standard_errors["beta"] == pytest.approx(np.sqrt(expected.diagonal()), rel=1e-6)


def test_an_ill_conditioned_regression_has_a_covariance():
    design = np.vander(np.linspace(0, 1, 30), 7)
    root = np.linalg.inv(np.linalg.qr(design)[1])
    assert_close(regression(design, sample()[1]).covariance, root @ root.T, 1e-4)


def test_active_limits_are_held():
    design, seen = sample()
    result = regression(design, seen, parameters={"beta": Free(np.ones(3), lower=[2.0, None, -50.0])})
    expected = np.zeros((3, 3))
    expected[1:, 1:] = np.linalg.inv(design[:, 1:].T @ design[:, 1:])
    assert_close(result.covariance, expected)
    result = regression(design, seen, final_constraints=Constraint(lambda x, beta: beta.sum(), lower=4))
    basis = np.array([[1.0, 0], [0, 1], [-1, -1]])
    assert_close(result.covariance, basis @ np.linalg.inv(basis.T @ design.T @ design @ basis) @ basis.T)


def test_the_controls_are_at_their_best():
    # A random walk with a drift, which is seen through noise: the controls are its steps.
    seen = np.cumsum(sample()[1])
    problem = pantoja.Problem(
        lambda x, u, drift: x + drift + u,
        lambda start: [start],
        lambda x, u, y: 0.5 * (u @ u + (x[0] - y) ** 2),
        data=seen,
        parameters={"start": Free(0.0), "unused": 1.0, "drift": Free(0.0)},
        final_cost=lambda x, unused: unused,
    )
    result, steps = pantoja.solve(problem, np.zeros(30)), np.arange(30.0)
    design, noise = np.column_stack([np.ones(30), steps]), np.eye(30) + np.minimum.outer(steps, steps)
    assert_close(result.covariance, np.linalg.inv(design.T @ np.linalg.solve(noise, design)))
    assert list(result.standard_errors) == ["start", "drift"]
    assert pantoja.simulate(problem, result) == pytest.approx(result.x, abs=1e-7)


@pytest.mark.parametrize("seed", range(4))
def test_what_the_data_do_not_determine_is_named(seed):
    design, seen = sample(seed)
    design[:, 2] = 3 * design[:, 0]
    with pytest.raises(pantoja.NumericalError, match=r"a combination of 'beta'\[0\] and 'beta'\[2\]:"):
        _ = regression(design, seen).standard_errors
    design[:, 2] = 0.0
    with pytest.raises(pantoja.NumericalError, match=r"do not determine 'beta'\[2\]:"):
        _ = regression(design, seen).covariance
    problem = pantoja.Problem(
        lambda x, u, a, b, c: a * b * x + c,
        [1.0],
        lambda x, u, y: 0.5 * (x[0] - y) ** 2,
        data=0.8 ** np.arange(30) + 0.01 * seed * seen,
        parameters={"a": Free(0.5), "b": Free(1.0 + seed / 10), "c": Free(0.1)},
    )
    with pytest.raises(pantoja.NumericalError, match="a combination of 'a' and 'b':"):
        _ = pantoja.solve(problem, np.zeros((30, 0))).covariance


def test_only_an_answer_with_free_parameters_has_a_covariance():
    with pytest.raises(ValueError, match="has none"):
        _ = pantoja.solve(pantoja.Problem(lambda x, u: u, [1.0], lambda x, u: u @ u), np.ones(3)).covariance
    problem = ContinuousProblem(
        lambda x, u: u, [0.0], lambda x, u: 1 + u @ u, lambda x: (x[0] - 3) ** 2, duration=Free(1.0)
    )
    with pytest.raises(ValueError, match="has none"):
        _ = pantoja.solve(problem, [0.0]).standard_errors
    priced = replace(
        problem, final_cost=lambda x, aim: (x[0] - aim) ** 2 + (aim - 9) ** 2, parameters={"aim": Free(5.0)}
    )
    assert pantoja.solve(priced, [1.0]).covariance == pytest.approx(np.array([[0.5]]), rel=1e-5)
    with pytest.raises(ValueError, match="ended as 'max_iterations'"):
        _ = pantoja.solve(priced, [0.0], max_iterations=1).covariance


TIMES, SIGMA = np.array([0.2, 0.9, 1.3, 2.8]), 0.01


def decay_fit(seen):
    def misfit(y):
        return lambda x: 0.5 * ((x[0] - y) / SIGMA) ** 2

    start = {"x0": lambda dose: [dose], "parameters": {"k": Free(1.0), "dose": Free(1.5)}}
    phases = [
        ContinuousProblem(lambda x, k: -k * x, final_cost=misfit(y), duration=gap, **(start if j == 0 else {}))
        for j, (gap, y) in enumerate(zip(np.diff(TIMES, prepend=0.0), seen, strict=True))
    ]
    return pantoja.solve(Phases(*phases), [[]] * len(phases))


def test_standard_errors_are_the_spread_over_experiments():
    truth = 2 * np.exp(-0.7 * TIMES)
    slopes = np.column_stack([-TIMES * truth, truth / 2]) / SIGMA
    assert_close(decay_fit(truth).covariance, np.linalg.inv(slopes.T @ slopes), 1e-5)
    fits = [decay_fit(seen) for seen in np.random.default_rng(1).normal(truth, SIGMA, (100, 4))]
    for name in "k", "dose":
        spread = np.std([fit.parameters[name] for fit in fits], ddof=1)
        assert fits[0].standard_errors[name] == pytest.approx(spread, rel=0.2)  # three times the spread's own error
