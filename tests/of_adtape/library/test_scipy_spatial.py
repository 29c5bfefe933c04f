"""Rotations and tables of distances, against differences of SciPy's own."""

import copy
import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial import distance
from scipy.spatial.transform import Rotation, Slerp

import adtape
import pantoja
from support.differences import POINTS, assert_differentiates
from support.library_cases import assert_steps, function_of, lines

C = np.array([[0.0, 1.0, 0.5], [1.0, -1.0, 0.0], [-0.5, 0.2, 2.0]])
FIXED = Rotation.from_rotvec([0.4, -0.2, 0.9])
NAMES = {"np": np, "R": Rotation, "Slerp": Slerp, "C": C, "FIXED": FIXED, "distance": distance, "copy": copy}

ROTATIONS = lines("""
R.from_quat([*x, 1.0]).as_matrix()[0] @ C[2]
turn = R.from_rotvec(0.5 * x) * R.from_euler("zyx", x).inv(); turn.apply(C[0]) @ turn.as_rotvec()
R([*x, -1.0]).as_quat(canonical=True)[:3] + R.from_quat(np.r_[x, -2]).as_rotvec(degrees=True) / 90
R.from_mrp(x / 2).as_quat()[:3] + R.from_quat([*x, -1]).as_mrp() + R.from_rotvec(20 * x, degrees=True).as_mrp()
R.from_matrix(R.from_rotvec(x).as_matrix()).as_quat()
R.from_matrix(np.eye(3) + 0.3 * C * x).as_rotvec()
R.from_euler("XYZ", 30 * x, degrees=True).as_euler("zyx", degrees=True) / 30
FIXED.apply(x * x) + FIXED.apply([x, C[0]], inverse=True)[0] + (FIXED * R.from_euler("y", x[0]) * FIXED).as_rotvec()
both = R.from_rotvec([x, x * x]); both.apply(C[0]) + both[1].apply(C[:2]) + len(both) * list(both)[0].as_rotvec()
R.concatenate([FIXED, R.from_rotvec(x)]).as_matrix()
R.from_rotvec(x).magnitude() ** 2 + (R.from_rotvec(x) ** 0.25).as_quat() + (R.from_rotvec(x) ** -1).as_quat()
R.from_davenport(np.eye(3)[::-1], "intrinsic", x).as_quat()
r = copy.deepcopy(R.from_rotvec(x)); r.as_quat() * (isinstance(r, R) and r.single and not r.approx_equal(FIXED))
Slerp([-2, 0.1, 2], R.from_rotvec(C))(x).as_matrix()
Slerp([0, 2 + x[0]], R.from_rotvec([x, x * x]))(0.3).as_rotvec()
R.from_rotvec([x, x * x, C[0]]).mean(weights=[1, 2, 3]).as_matrix()
""")

DISTANCES = lines("""
(np.exp(-0.5 * distance.cdist(x[None], C, "sqeuclidean")) @ [1.0, -2.0, 0.5])[0]
y = C * x; distance.squareform(distance.pdist(y)) + distance.cdist(y, y)
distance.squareform(distance.cdist(C * x, C * x, "sqeuclidean"))
distance.cdist([x], C, "minkowski", p=3, w=[1, 2, 3]) + distance.cdist(C, XB=[x], metric=lambda a, b: a @ b**2).T
out = np.empty((1, 3)); distance.cdist([x], C, out=out); out
distance.euclidean(x, C[0]) + distance.cosine(x, C[1]) + distance.mahalanobis(x, C[0], C @ C.T)
""")
METRICS = "euclidean seuclidean cityblock chebyshev cosine correlation canberra braycurtis mahalanobis"
DISTANCES += [f"distance.pdist(np.vstack([C, x * 1.03, x**3]), '{metric}')" for metric in METRICS.split()]


@pytest.mark.parametrize("text", ROTATIONS)
def test_rotations_here_and_at_the_identity(text):
    assert_differentiates(function_of(text, NAMES), [*POINTS, np.zeros(3)])


@pytest.mark.parametrize("text", DISTANCES)
def test_distances(text):
    assert_differentiates(function_of(text, NAMES))


@pytest.mark.parametrize("text", [*ROTATIONS[:2], DISTANCES[0]])
def test_in_a_native_step(text):
    assert assert_steps(function_of(text, NAMES)).stats.recordings == 2


def test_a_power_that_depends_on_the_inputs():
    if not np.allclose((FIXED**0.3).as_rotvec(), 0.3 * FIXED.as_rotvec(), rtol=1e-12, atol=0):
        pytest.skip("this SciPy rounds the exponent to float32")
    assert_differentiates(lambda x: (FIXED ** x[1]).as_quat())


def test_a_native_step_from_the_identity():
    assert_steps(function_of(ROTATIONS[1], NAMES), np.zeros(3))


def test_a_minimum_at_the_identity_is_certified():
    def cost(x, u):
        turn = Rotation.from_matrix(Rotation.from_rotvec(u).as_matrix())
        return turn.magnitude() ** 2 + np.sum(turn.as_euler("ZYX") ** 2) - turn.as_quat(canonical=True)[3]

    result = pantoja.solve(pantoja.Problem(lambda x, u: x, [0.0], cost), np.zeros((2, 3)))
    assert result.success and result.certificate.positive_definite and "kink" not in str(result.certificate)


SEQUENCES = ["".join(s) for axes in ("xyz", "XYZ") for s in itertools.product(axes, repeat=3) if s[0] != s[1] != s[2]]


@settings(max_examples=20)
@given(st.sampled_from(SEQUENCES), st.integers(0, 1000), st.sampled_from([0.05, 0.12, 1.0, 3.0]))
def test_a_round_trip_through_every_form_changes_nothing(sequence, seed, size):
    def round_trip(v):
        turn = Rotation.from_euler(sequence, (FIXED * Rotation.from_rotvec(v)).as_euler(sequence))
        turn = FIXED.inv() * Rotation.from_mrp(Rotation.from_matrix(turn.as_matrix()).as_mrp())
        return turn.as_rotvec()

    v = size * np.random.default_rng(seed).uniform(-0.57, 0.57, 3)
    np.testing.assert_allclose(adtape.jacobian(round_trip)(v), np.eye(3), atol=1e-11)
    np.testing.assert_allclose(adtape.hessian(round_trip)(v), 0, atol=1e-9)


@pytest.mark.filterwarnings("ignore:Gimbal")
@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("R.from_rotvec(0 * x).as_euler('zxz')", "gimbal lock"),
        ("R.align_vectors([x], C[:1])[0].as_quat()", "align_vectors"),
        ("distance.cdist([x], C, 'jensenshannon')", "jensenshannon"),
    ],
)
def test_refusals(text, message):
    with pytest.raises(adtape.TapeError, match=message):
        adtape.jacobian(function_of(text, NAMES))(POINTS[0])
