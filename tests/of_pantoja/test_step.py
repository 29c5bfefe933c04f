"""The Newton step against a dense one."""

import numpy as np
import pytest
import scipy.linalg
from hypothesis import given, settings
from hypothesis import strategies as st

import pantoja
from checkpoint import Revolve
from problems import models
from support.checks import assert_exact_step, dense, normal, quadratic, relative


@pytest.mark.parametrize("row", models.HESSIAN_TABLE, ids=lambda row: row.label)
def test_the_hessian_table(row, engine):
    problem = models.as_problem(row.model)
    step = assert_exact_step(problem, row.model.u0, engine=engine)
    assert np.linalg.norm(step.direction) == pytest.approx(row.step_length, rel=1e-9)
    assert step.stats.engine == engine
    assert_exact_step(problem, normal(row.model.u0.shape), engine=engine)


def random_problem(seed, q, p):
    random = np.random.default_rng(seed)
    A, B, W = random.normal(size=(q, q)), random.normal(size=(q, p)), random.normal(size=(q + p, q + p))

    def cost(x, u):
        z = np.concatenate([x, u])
        return z @ W @ z + np.sum(np.cos(u))

    return pantoja.Problem(
        lambda x, u: np.tanh(A @ x) + (B @ u) * (1 + 0.3 * np.sin(x)),
        random.normal(size=q),
        cost,
        lambda x: np.sum(np.exp(0.3 * x)) - x[0] * x[-1],
    )


@settings(max_examples=60)
@given(st.integers(0, 2**32), st.sampled_from([(1, 1), (2, 3), (3, 1), (4, 2), (7, 3)]), st.integers(1, 6))
def test_random_problems(seed, sizes, stages):
    problem, u = random_problem(seed, *sizes), normal((stages, sizes[1]), 1.0, seed)
    truth = dense(problem, u)
    for engine in ("python", "native"):
        assert_exact_step(problem, u, truth, engine=engine)


@pytest.mark.parametrize("sizes", [(15, 2), (18, 3), (5, 20)])
def test_wide_dense_stages(sizes):
    assert_exact_step(random_problem(1, *sizes), normal((3, sizes[1])), engine="native")


def test_a_wide_sparse_stage():
    assert_exact_step(models.as_problem(models.rod(5, cells=41)), normal((5, 2)), engine="native")


def test_every_form_of_shift_and_rhs(engine):
    problem, u = models.as_problem(models.dtoc2(6)), normal((5, 2))
    _, g, H = dense(problem, u)
    diagonal, b, blocks = normal((5, 2), seed=1), normal((5, 2), seed=2), normal((5, 2, 2), seed=3)
    blocks = blocks + blocks.swapaxes(1, 2)
    shifts = [(2, 2 * np.eye(10)), (-0.7, -0.7 * np.eye(10)), (diagonal, np.diag(diagonal.ravel()))]
    shifts += [(form, scipy.linalg.block_diag(*blocks)) for form in (blocks, list(blocks), blocks.tolist())]
    for shift, matrix in shifts:
        for rhs in (None, b):
            step = pantoja.newton_step(problem, u, shift=shift, rhs=rhs, engine=engine)
            assert relative(step.direction, np.linalg.solve(H + matrix, -g if rhs is None else b.ravel())) < 1e-10
            assert relative(step.gradient, g) < 1e-12
            assert step.positive_definite == (np.linalg.eigvalsh(H + matrix)[0] > 0)


@pytest.mark.parametrize("pivot", [1e-4, 1e-8, 1e-13, -1e-13, 1e-14])
@pytest.mark.parametrize("schedule", [None, Revolve(2)])
def test_a_tiny_pivot_in_a_well_conditioned_hessian(pivot, schedule, engine):
    H = np.array([[2.1, 0.3, 0.7], [0.3, 1.3, 1.1], [0.7, 1.1, pivot]])
    problem, u = quadratic(H, [0.3, 1.7, -0.9])
    step = pantoja.newton_step(problem, u, engine=engine, schedule=schedule)
    assert relative(step.direction, np.linalg.solve(H, [-0.3, -1.7, 0.9])) < 1e-11
    assert relative(step.gradient, [0.3, 1.7, -0.9]) < 1e-15
    assert not step.positive_definite


@settings(max_examples=40)
@given(st.integers(0, 2**32), st.floats(-13, -2), st.integers(1, 4))
def test_a_tiny_pivot_that_comes_from_cancellation(seed, exponent, stage):
    H = normal((5, 5), 1.0, seed)
    H += H.T
    rest = slice(stage + 1, 5)
    H[stage, stage] = H[stage, rest] @ np.linalg.solve(H[rest, rest], H[rest, stage]) + 10**exponent
    problem, u = quadratic(H)
    assert_exact_step(problem, u, (0.0, np.ones(5), H))


def test_the_first_refinement_of_a_short_horizon_compiles_nothing():
    H = np.diag(np.arange(1.0, 8.0)) + 0.25
    pantoja.newton_step(*quadratic(H))
    H[-1, -1] = 1e-13
    stats = assert_exact_step(*quadratic(H), (0.0, np.ones(7), H)).stats
    assert stats.sweeps > 3 and stats.compilations == 0


def test_a_pivot_block_with_a_zero_diagonal(engine):
    H = np.array([[1, 0, 1, 2], [0, 3, 0, 1], [1, 0, 0, 1], [2, 1, 1, 0.0]])
    assert_exact_step(*quadratic(H, p=2), (0.0, np.ones(4), H), engine=engine)


def test_controls_in_very_different_units(engine):
    H = np.array([[1, 2, 0.5], [2, -1, 1], [0.5, 1, 3.0]])
    units = np.array([1e-9, 1.0, 1e9])
    step = pantoja.newton_step(*quadratic(H * np.outer(units, units), units, p=3), engine=engine)
    assert relative(step.direction * units, np.linalg.solve(H, -np.ones(3))) < 1e-12


@pytest.mark.parametrize(
    ("H", "p", "stage"),
    [
        ([[1, 1], [1, 0]], 1, 1),
        ([[1, 1], [1, 1]], 2, 0),
        ([[0.1, 0.3], [0.3, 0.9]], 1, 0),
        ([[1, 1], [1, 1e-300]], 1, 1),
    ],
)
def test_a_singular_pivot_names_its_stage(H, p, stage, engine):
    problem, u = quadratic(H, [0.7, -1.3], p)
    try:
        step = pantoja.newton_step(problem, u, engine=engine)
    except pantoja.SingularError as error:
        assert f"stage {stage}" in str(error) and "shift" in str(error)
    else:  # Refinement may yet get there, if H itself is invertible.
        assert np.linalg.cond(H) < 10
        assert relative(step.direction, np.linalg.solve(H, [-0.7, 1.3])) < 1e-10
    assert pantoja.newton_step(problem, u, shift=2, engine=engine).positive_definite


def test_answers_have_the_shape_given_and_arguments_are_untouched(engine):
    problem = models.as_problem(models.dtoc6(6))
    u = np.array([1.0, 0.0, -1.0, 2.0, 0.0])
    expected = pantoja.newton_step(problem, u[:, None], engine=engine).direction
    assert expected.shape == (5, 1)
    frozen = u.copy()
    frozen.flags.writeable = False
    unaligned = np.frombuffer(b"." + u.tobytes(), offset=1)
    forms = [u.astype(int), u.astype(np.float32), u.astype(">f8"), u.tolist(), frozen, np.repeat(u, 2)[::2], unaligned]
    for form in [*forms, u[::-1].copy()[::-1]]:
        assert np.array_equal(pantoja.newton_step(problem, form, engine=engine).direction, expected[:, 0])
        assert np.array_equal(form, u)
    listed = pantoja.newton_step(problem, list(u[:, None]), engine=engine).direction
    assert isinstance(listed, list) and np.array_equal(listed, expected)


def test_a_problem_may_lack_either_cost(engine):
    model = models.dtoc4(6)
    assert_exact_step(pantoja.Problem(model.step, model.x0, model.cost), normal((5, 1)), engine=engine)
    assert_exact_step(pantoja.Problem(model.step, model.x0, final_cost=model.final), normal((2, 1)), engine=engine)


def test_the_work_is_three_sweeps():
    stats = pantoja.newton_step(models.as_problem(models.cartpole()), np.zeros(500)).stats
    assert (stats.engine, stats.sweeps, stats.recordings) == ("native", 3, 2)
    assert stats.stage_evaluations == stats.plain_evaluations == 501


def test_thousands_of_negative_pivots_need_no_refinement():
    model = models.cartpole(500_000)
    step = pantoja.newton_step(models.as_problem(model), model.u0)
    assert not step.positive_definite and step.stats.sweeps == 3
