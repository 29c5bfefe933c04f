import numpy as np
import pytest

from pantoja._ecgm import ecgm

DIRECTIONS = ["classical", "polak-ribiere", "closed-form"]


def regulator(q=3, p=2):
    rng = np.random.default_rng(5)
    L, M = rng.normal(size=(q, q)), rng.normal(size=(p, p))
    A, D = 0.6 * rng.normal(size=(q, q)), rng.normal(size=(q, p))
    return dict(A=A, D=D, P=L @ L.T + np.eye(q), Q=M @ M.T + np.eye(p), x0=rng.normal(size=q), stages=8)


def dense(A, D, P, Q, x0, stages, penalty):
    """The penalised problem's minimum from its normal equations, with all states before all controls."""
    eye, q = np.eye(stages), len(x0)
    G = np.hstack([np.eye(stages * q) - np.kron(np.eye(stages, k=-1), A), -np.kron(eye, D)])
    target = np.kron(eye[0], A @ x0)
    W = np.zeros((G.shape[1],) * 2)
    W[: stages * q, : stages * q], W[stages * q :, stages * q :] = np.kron(eye, P), np.kron(eye, Q)
    z = np.linalg.solve(W + penalty * G.T @ G, penalty * G.T @ target)
    cost = z @ W @ z + penalty * np.sum((G @ z - target) ** 2)
    return np.vstack([x0, z[: stages * q].reshape(stages, q)]), z[stages * q :].reshape(stages, -1), cost


def riccati(A, D, P, Q, x0, stages):
    S, gains = 0 * P, []
    for _ in range(stages):
        gains.append(np.linalg.solve(Q + D.T @ (S + P) @ D, D.T @ (S + P) @ A))
        S = A.T @ (S + P) @ (A - D @ gains[-1])
    x, u = x0, []
    for K in reversed(gains):
        u.append(-K @ x)
        x = A @ x + D @ u[-1]
    return np.array(u), x0 @ S @ x0


@pytest.mark.parametrize("penalty", [0.01, 10, 1e4])
@pytest.mark.parametrize("direction", DIRECTIONS)
def test_matches_a_dense_solve(direction, penalty):
    result = ecgm(**regulator(), penalty=penalty, direction=direction)
    x, u, cost = dense(**regulator(), penalty=penalty)
    assert result.success
    np.testing.assert_allclose(result.x, x, atol=1e-8)
    np.testing.assert_allclose(result.u, u, atol=1e-8)
    assert result.cost == pytest.approx(cost, rel=1e-12)


@pytest.mark.parametrize("direction", DIRECTIONS)
def test_approaches_the_riccati_solution_as_the_penalty_grows(direction):
    u, cost = riccati(**regulator())
    results = [ecgm(**regulator(), penalty=penalty, direction=direction) for penalty in (1e4, 1e6, 1e8)]
    assert all(result.success for result in results)
    for errors in zip(*[(np.abs(r.u - u).max(), cost - r.cost, r.defect) for r in results], strict=True):
        assert errors[0] > 0
        assert np.divide(errors[:-1], errors[1:]) == pytest.approx([100, 100], rel=0.1)


def test_the_directions_take_the_same_first_steps():
    first, *others = [ecgm(**regulator(), penalty=10, direction=name, max_iterations=5) for name in DIRECTIONS]
    for other in others:
        np.testing.assert_allclose(other.u, first.u, atol=1e-12)


def test_scalars_give_flat_arrays_in_about_as_many_steps_as_unknowns():
    result = ecgm(0.9, 0.5, 2, 1, 1.0, 4, penalty=5)
    x, u, _ = dense(*np.reshape([0.9, 0.5, 2, 1], (4, 1, 1)), np.ones(1), 4, 5)
    assert result.x == pytest.approx(x[:, 0]) and result.u == pytest.approx(u[:, 0])
    assert (result.x.shape, result.u.shape) == ((5,), (4,)) and result.iterations <= 9


def test_a_number_is_a_multiple_of_the_identity_and_a_vector_is_one_control():
    A, D = np.array([[1, 0.1], [0, 1]]), np.array([0, 0.1])
    _, u, _ = dense(A, D[:, None], 2 * np.eye(2), np.eye(1), np.array([1.0, 0]), 6, 100)
    np.testing.assert_allclose(ecgm(A, D, 2, 1, [1, 0], 6, penalty=100).u, u, atol=1e-9)


@pytest.mark.parametrize("size", [0.0, 1e-200, 1e150])
def test_the_answer_is_linear_in_the_start(size):
    result = ecgm(0.9, 0.5, 2, 1, size, 4, penalty=5)
    assert result.success
    np.testing.assert_allclose(result.u, size * ecgm(0.9, 0.5, 2, 1, 1, 4, penalty=5).u)


def test_free_states_need_no_control():
    result = ecgm(0.5, 1, 0, 1, 1, 3, penalty=10)
    assert result.success and result.x == pytest.approx([1, 0.5, 0.25, 0.125])


def test_the_iteration_limit_is_no_success():
    result = ecgm(**regulator(), penalty=100, max_iterations=3)
    assert (result.success, result.iterations) == (False, 3) and "max_iterations" in result.message


@pytest.mark.parametrize("penalty", [1e18, 1e300])
def test_a_penalty_that_swamps_the_cost_is_no_success(penalty):
    result = ecgm(0.9, 0.5, 2, 1, 1, 6, penalty=penalty)
    assert not result.success and np.isfinite(result.u).all()


@pytest.mark.parametrize(
    "change, error, message",
    [
        (dict(A=np.eye(2)), ValueError, r"A must be 3 by 3.*\(2, 2\)"),
        (dict(A=[[1, 2], [3]]), ValueError, "A has rows of different lengths"),
        (dict(A=1j), TypeError, "A must hold real numbers"),
        (dict(D=np.ones((2, 3))), ValueError, "D must have a row for each of the 3"),
        (dict(P=np.triu(np.ones((3, 3)))), ValueError, "P must be symmetric"),
        (dict(P=-1), ValueError, "P must be positive semidefinite"),
        (dict(Q=0), ValueError, "Q must be positive definite"),
        (dict(x0=[1, np.nan, 0]), ValueError, "x0 must be finite, but holds nan"),
        (dict(x0=np.eye(3)), ValueError, "x0 must be a number or a vector"),
        (dict(x0=[]), ValueError, "x0 is empty"),
        (dict(stages=0), ValueError, "stages must be at least 1"),
        (dict(stages=2.5), TypeError, "stages must be an integer"),
        (dict(penalty=0), ValueError, "penalty must be positive"),
        (dict(tol="small"), TypeError, "tol must be a number"),
        (dict(direction="steepest"), ValueError, "'classical', 'polak-ribiere', 'closed-form'"),
    ],
)
def test_bad_input(change, error, message):
    with pytest.raises(error, match=message):
        ecgm(**{**regulator(), "penalty": 1.0, **change})
