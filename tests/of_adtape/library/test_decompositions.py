"""Eigenvalues, singular values, QR, least squares and determinants, against differences of the libraries' own."""

import itertools
import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import linalg

import adtape
import pantoja
from support.differences import POINTS, assert_differentiates, differences
from support.library_cases import assert_steps, function_of, lines, problem_of

C = np.array([[0.0, 1.0, 0.5], [1.0, -1.0, 0.0], [-0.5, 0.2, 2.0]])
NAMES = {
    "np": np,
    "la": np.linalg,
    "linalg": linalg,
    "C": C,
    "S": lambda x: np.outer(x, x) + np.diag([1.0, 3.0, 6.0]),
    "G": lambda x: C + np.outer(x, x[::-1] + 1),
    "T": lambda x: np.vstack([C + np.diag(x), x]),
    "flat": lambda parts: np.concatenate([np.ravel(part) for part in parts]),
}

STEPPED = lines("""
la.lstsq(T(x), np.arange(4.0), rcond=None)[0][0]
values, vectors = la.eigh(S(x)); values[0] + (vectors[:, 1] @ x) ** 2 + vectors[0, 2]
la.svd(C + np.diag(x), compute_uv=False) @ [0.1, 0.2, 0.3]
q, r = la.qr(C + np.outer(x, x)); (q[:, 1] @ x) ** 2 + 0.1 * r[2, 2] ** 2
""")
CASES = lines("""
flat(la.eigh(G(x), "U")) + la.eigh(np.stack([S(x), G(x)])).eigenvalues.prod() + la.eigvalsh(G(x))[1]
flat(linalg.eigh(G(x), S(x), lower=False)) + linalg.eigh(S(x), eigvals_only=True)[0]
flat(linalg.eigh(S(x), subset_by_index=[1, 2])) ** 2 + linalg.eigvalsh(G(x), S(x), subset_by_index=(0, 0))
flat(la.svd(G(x))) + la.svd(S(x), hermitian=True).S[0]
flat([*la.svd(T(x)), *linalg.svd(T(x).T), *la.svd(T(x)[:, :2], full_matrices=False)])
flat([linalg.svdvals(T(x)), la.svdvals(T(x).T), linalg.svd(G(x), lapack_driver="gesvd")[0]])
[la.norm(G(x), 2), la.norm(T(x), -2), la.norm(G(x), "nuc"), linalg.norm(T(x), 2), la.cond(S(x)), la.matrix_rank(G(x))]
flat([*la.qr(G(x)), *la.qr(T(x), "complete"), *la.qr(T(x).T), la.qr(T(x), mode="r")])
flat([*linalg.qr(T(x)), *linalg.qr(T(x), mode="economic", pivoting=True), *linalg.qr(G(x), mode="r")])
flat([*la.lstsq(T(x), np.outer([1, 2, 0, 1], x)), *la.lstsq(T(x).T, x), *la.lstsq(T(np.ones(3)), T(x)[:, 0] ** 2)])
flat([*linalg.lstsq(T(x), np.arange(4.0)), linalg.lstsq(G(x), x, lapack_driver="gelsy")[0]])
flat([la.pinv(T(x)), *linalg.pinv(T(x).T, return_rank=True), la.pinv(S(x), rcond=0.3)])
la.lstsq(np.ones((3, 2)), x * x)[0]
flat([*linalg.polar(G(x)), np.polyfit(np.r_[x, 2.0], [1.0, 0.0, 2.0, 1.0], 2)])
""")


@pytest.mark.parametrize("text", STEPPED + CASES)
def test_with_the_librarys_signs_and_order(text):
    assert_differentiates(function_of(text, NAMES), POINTS if text in STEPPED else POINTS[:1])


@pytest.mark.parametrize("text", STEPPED)
def test_in_a_native_step(text):
    assert assert_steps(function_of(text, NAMES)).stats.recordings == 2


@pytest.mark.parametrize("text", ["flat(linalg.eigh(G(x)[1:, 1:], S(x)[1:, 1:]))", "flat(la.svd(G(x)[:, :2], False))"])
def test_fourth_derivatives_are_exact_and_fifth_are_refused(text):
    f = function_of(text, NAMES)
    derivatives = [lambda t: np.sum(np.sin(f(POINTS[0] + t * POINTS[1])))]
    for _ in range(5):
        derivatives.append(adtape.grad(derivatives[-1]))
    expected = differences(lambda t: adtape.hessian(derivatives[1])(t[0]), [0.0])[0]
    assert adtape.hessian(derivatives[2])(0.0) == pytest.approx(expected, rel=1e-6)
    with pytest.raises(adtape.TapeError, match="series_remainder"):
        adtape.hessian(derivatives[3])(0.0)


def test_a_simple_value_has_derivatives_although_others_are_repeated():
    for text in ("la.eigh(np.eye(3) + np.outer(x, x))[1][:, 2] ** 2", "la.norm(np.outer(x, x * x), 2)"):
        assert_differentiates(function_of(text, NAMES))


@pytest.mark.parametrize("gap", 10.0 ** np.arange(-13, -2))
@pytest.mark.parametrize("text", ["w, V = la.eigh(A); (V * np.exp(w)) @ V.T", "np.exp(la.eigvalsh(A)).sum()"])
def test_near_a_repeated_value_the_answer_is_right_or_refused(text, gap):
    Q = np.linalg.qr(C)[0]
    names = {**NAMES, "start": Q @ np.diag([gap, 2 * gap, 1.0]) @ Q.T}
    matrix = "A = start + x[0] * (C + C.T) + x[1] * C @ C.T; "
    smooth = function_of(matrix + ("linalg.expm(A)" if "V" in text else "np.trace(linalg.expm(A))"), names)
    try:
        found = adtape.hessian(function_of(matrix + text, names))(np.zeros(2))
    except adtape.TapeError as error:
        assert "repeated_value" in str(error) and gap < 2e-5
    else:
        expected = differences(lambda x: differences(smooth, x), np.zeros(2))
        np.testing.assert_allclose(found, expected, atol=1e-5 * abs(expected).max())


def test_doublets_pass_through():
    f = function_of("la.eigh(S(x))[1][0] + la.svd(T(x))[1] + abs(x + 1j)", NAMES)
    _, slopes = adtape.Doublet.split(adtape.wrap(f)(adtape.Doublet.variables(POINTS[0])))
    np.testing.assert_allclose(slopes, differences(f, POINTS[0]), atol=1e-9)


def test_a_triangular_matrix_is_no_special_case_for_what_ignores_signs():
    assert_differentiates(function_of("q, r = la.qr(np.triu(C + 2) + C * x); q**2 + r**2", NAMES), [np.zeros(3)])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("la.eigvalsh(np.eye(3) + C * x)[0]", "repeated_value"),
        ("la.eigh(np.diag([1.0, 1.0, 2.0]) + C * x)[1][0, 0]", "repeated_value"),
        ("la.norm(np.eye(3) + C * x, 2)", "repeated_value"),
        ("la.svdvals(np.diag([2.0, 1.0, 0.0]) + C * x)[2]", "repeated_value"),
        ("la.svd(1 + x[:, None])[0][0, 2]", "repeated_value"),
        ("la.qr(np.outer([1, 2, 3], [0.1, 0.7]) + C[:, :2] * x[0])[0][0, 1]", "column 1 of a matrix depends"),
        ("la.lstsq(np.ones((3, 3)) + C * x, C[0])[0][0]", "has rank 1"),
        ("linalg.eigh(S(x), S(x), type=2)[0][0]", "`type`"),
        ("la.qr(G(x), mode='raw')[0][0, 0]", "`mode`"),
    ],
)
def test_refusals_name_the_line(text, message):
    with pytest.raises(adtape.TapeError, match=f"({message}).*line 2"):
        adtape.grad(function_of(text, NAMES))(np.zeros(3))


def test_a_repeated_value_at_a_later_stage_is_refused(engine):
    def cost(x, u):
        return u @ u + np.linalg.eigvalsh(np.diag([x[0], 2.0]))[0]

    with pytest.raises((adtape.TapeError, pantoja.NumericalError), match="repeated_value"):
        pantoja.newton_step(pantoja.Problem(lambda x, u: x + 1.0 + u, [0.0], cost), np.zeros(4), engine=engine)


def test_a_result_keeps_its_decompositions_through_a_pickle():
    result = pantoja.solve(problem_of(function_of(STEPPED[1], NAMES)), np.zeros((3, 1)))
    stored = pickle.dumps(result)
    assert result.success and b"adtape" not in stored
    np.testing.assert_array_equal(pickle.loads(stored).x, result.x)


def cofactors(matrix):
    others = [np.delete(np.arange(len(matrix)), k) for k in range(len(matrix))]
    minors = [np.linalg.det(matrix[np.ix_(rows, columns)]) for rows, columns in itertools.product(others, repeat=2)]
    return np.reshape(minors, matrix.shape) * (-1.0) ** np.indices(matrix.shape).sum(axis=0)


def test_the_determinant_of_a_singular_matrix():
    gradient = adtape.grad(np.linalg.det)(np.diag([0.0, 1, 2, 3, 4]))
    np.testing.assert_allclose(gradient, np.diag([24.0, 0, 0, 0, 0]), atol=1e-14)


@settings(max_examples=16)
@given(st.sampled_from([5, 6, 7, 13]), st.integers(0, 7), st.booleans(), st.integers(0, 1000))
def test_determinants_at_every_rank(order, lost, exact, seed):
    rng = np.random.default_rng(seed)
    matrix = np.diag(rng.permutation(np.arange(order) >= lost) * rng.uniform(0.5, 2, order))[rng.permutation(order)]
    if not exact:
        matrix = (
            np.linalg.qr(rng.normal(size=matrix.shape))[0] @ matrix @ np.linalg.qr(rng.normal(size=matrix.shape))[0]
        )
    np.testing.assert_allclose(adtape.grad(linalg.det)(matrix), cofactors(matrix), atol=1e-11)
    moves = rng.normal(size=(order, order, 2)) / order
    expected = differences(lambda t: np.tensordot(cofactors(matrix + moves @ t), moves, 2), np.zeros(2))
    np.testing.assert_allclose(
        adtape.hessian(lambda t: np.linalg.det(matrix + moves @ t))(np.zeros(2)), expected, atol=1e-8
    )
