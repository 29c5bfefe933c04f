"""Each kind of call into math, NumPy and SciPy differentiates twice. Every case is the text of a function of x."""

import collections
import copy
import functools
import itertools
import math
import operator
import statistics

import numpy as np
import pytest
import scipy
from scipy import integrate, interpolate, linalg, sparse, special

from support.differences import POINTS, assert_differentiates
from support.library_cases import assert_steps, function_of, lines

A = np.array([[2.0, 1.0, 0.0], [1.0, 3.0, 1.0], [0.0, 1.0, 4.0]])
GRID = np.linspace(-2.0, 2.0, 30)
WIDE = np.diag(np.arange(2.0, 20.0)) + np.eye(18, k=1) + 30 * np.eye(18, k=-3)
NAMES = {
    **{module.__name__.split(".")[-1]: module for module in (functools, itertools, math, operator, statistics)},
    **{module.__name__.split(".")[-1]: module for module in (scipy, integrate, interpolate, linalg, sparse, special)},
    "collections": collections,
    "copy": copy,
    "np": np,
    "A": A,
    "GRID": GRID,
    "WIDE": WIDE,
    "M": lambda x: A + np.outer(x, x),
    "N": lambda x: np.outer(x, x[::-1] + 1) + np.eye(3)[::-1] * x[2],
}


def words(text):
    return text.split()


UNARY = "sin cos tan sinh cosh tanh exp expm1 log1p cbrt exp2 fabs floor ceil trunc degrees radians"
MATH = [f"math.{name}(x[0]) * x[1]" for name in words(f"{UNARY} asin acos atan asinh atanh erf erfc gamma lgamma")]
MATH += [f"math.{name}(x[2] + 1) * x[1]" for name in words("sqrt log log2 log10 acosh")]
MATH += [f"math.{name}(x[2], x[1]) * x[0]" for name in words("atan2 hypot pow copysign fmod")]
MATH += lines("""
math.log(x[2], 3) + math.log(5, x[2] + 1) + math.remainder(7 * x[0], x[2] + 0.1) ** 2
math.fsum(v * v for v in x) + math.prod(x) + math.dist(x, [1, 2, 3]) + math.hypot(*x)
math.modf(3 * x[2])[0] ** 2 + math.ldexp(x[0], 3) * math.frexp(x[1])[0]
x[0] ** 3 if math.isfinite(x[0]) and not (math.isnan(x[1]) or math.isinf(x[2]) or math.isclose(x[0], 5)) else 0
round(x[2] * 3) * x[0] ** 2 + round(x[1] + 0.02, 1) * x[2] + x[2] // 0.25 * x[0] + divmod(x[2], 0.25)[1] ** 2
max(x) * min(x) + max(v * v for v in x) + max(x, key=abs) ** 2 + sorted(x)[1] ** 3 + pow(x[2], x[0]) + 2 ** x[1]
sum(map(math.sin, x)) + functools.reduce(math.hypot, x) + sum(itertools.starmap(math.atan2, zip(x, x[1:])))
list(itertools.accumulate(x, math.hypot))[-1] + operator.mul(x[0], x[1]) + x[0] ** -2 + x[2] ** 0.5 + x[0] ** 20
statistics.fmean(x) ** 2
((x[0] > -2) + (x[2] > 0)) * x[1] ** 2 + ((float(x[0]) > -2) + (float(x[2]) > 0)) * x[0] ** 2
x[0] ** 2 if type(x[0]) is np.float64 and type(float(x[0])) is float and isinstance(x, np.ndarray) else 0
text = '%.2f %s' % (x[0], x) + f'{x[1]:.1f}{x}' + str(x[2]); x[0] ** 2 * bool(text)
""")

UFUNCS = [f"np.{name}(0.7 * x) * x[1]" for name in words(f"{UNARY} arcsin arccos arctan arcsinh arctanh rint sign")]
UFUNCS += [f"np.{name}(x + 2) * x[1]" for name in words("sqrt log log2 log10 arccosh square reciprocal deg2rad i0")]
UFUNCS += [
    f"np.{name}(x + 2.13, x[::-1] * 0.9) * x[1]"
    for name in words(
        "arctan2 hypot power float_power copysign fmod mod floor_divide maximum minimum fmax fmin logaddexp "
        "logaddexp2 heaviside greater not_equal logical_xor"
    )
]
UFUNCS += lines("""
y = np.empty(3); np.multiply(x, x, out=y); np.sin(y, y); y
y = np.ones(3); np.sqrt(x, out=y, where=x > 0); y
y = np.zeros(3); np.divide(1, x, out=y, where=[True, False, True]); np.add(y, 1.0, out=y); y
y = np.zeros(2); np.add.at(y, [0, 1, 0], x * x); y
np.multiply.outer(x, x) + np.multiply.accumulate(x) + np.hypot.reduce(x) + np.maximum.accumulate(x) ** 2
np.add.reduceat(x * x, [0, 2]) + np.sum(x * x, where=x > 0) + np.max(x, initial=1.0) ** 2
np.sin([x[0], 1.0]) * np.add.reduce([x[1], x[2]]) + np.modf(3 * x)[0][:2] ** 2 + np.divmod(x, 0.27)[1][:2] ** 2
np.sinc(x) + np.sinc(x - x[0]) + np.ldexp(x, 2) ** 2 + np.round(x * 0.7, 1) * x + np.signbit(x) * x
((x > 0) & ~(x > 1) | (x < -0.8)) * x**2 + np.sum(x > 0) * x + np.count_nonzero(x > 0) * (x > 0).mean() * x
np.float64(2.0) * x[0] * np.float64(x[1]) / np.int64(3) + x[0] * np.array([1, 2]) + x[2] ** np.arange(2)
""")

ARRAYS = lines("""
y = np.zeros_like(x); y[1] = x[0] * x[1]; z = np.ones_like(y); z[:2] += y[:2]; z * np.full(3, x[2])
    + np.full_like(x, x[0])
y = A.copy(); y[0, 1] = x[0] ** 2; y.T[2] *= x; y @ x + y.sum() + np.linalg.solve(y, A[0])
y = 2 * np.eye(3); y += np.outer(x, x); y.dot(x) + A.dot(x) + np.dot(x, A) + A.T @ [x[0], x[1], 1.0]
y = np.zeros((2, 3), order='F'); row = y[1]; y[:, ::-1] = x * x; a, b, c = row; [a * b, c, *row, sum(row), max(row)]
y = np.zeros(3, dtype=x.dtype); parts = [y, x]; y.fill(x[0] ** 2); np.concatenate(parts) - -np.tile(y, 2)
y = np.zeros((3, 3)); np.fill_diagonal(y, x * x); np.put(y, [1], x[0] ** 3); np.copyto(y[2], x); y
y = np.ones(3); y[x > 0] = 0.5; np.putmask(y, x > 1, x**3); np.place(y, x < 0, x[2] ** 2); y * x
y = np.zeros(3); y[0] = 1; k = np.zeros(2, int); k[1] = int(x[2]); x[k] ** 2
    + linalg.eigvalsh(np.diag(y))[-1] * x[y.astype(int)[0]]
y = np.empty(2, dtype=object); y[0] = x[0]; y[1] = 2.0; np.sin(y.astype(float)) * x[1]
np.linspace(x[0], x[1] ** 2, 4) * np.fromiter((v * v for v in [*x, 1]), float) + np.arange(x[0], x[0] + 3.5) ** 2
np.array([x, x * x], ndmin=3).squeeze().T.reshape(-1)[::2] * np.atleast_2d(x[0]) * np.atleast_1d(x[1])
np.block([[np.eye(2), x[:2, None]], [x[None, 1:] ** 2, np.array([[x[0]]])]]) @ np.r_[x[0], x[1:]]
np.c_[x, x * x] + np.column_stack([x, A[0]]) * np.vstack([x, x]).T * np.stack([x, A[1]], axis=1) + np.dstack([x, x])[0]
np.append(x, x[0] ** 2) * np.insert(x, 1, x[2]) * np.insert(A[0], 1, x[2]) + np.pad(x, (1, 0)) ** 2
np.pad(x, 1, mode='edge') * np.pad(x, 1, mode='wrap') * np.pad(A[0], 1, constant_values=x[0]) + np.pad(x, 1, 'reflect')
np.flip(x) * np.repeat(x, 2)[1:4] * np.delete(np.resize(x, 4), 0) + np.split(x * x, 3)[1] + np.take(x, [2, 0, 1]) ** 2
np.triu(M(x)) @ np.tril(N(x), -1) + np.diag(x[:2] ** 2, 1) + np.diagflat(x) * np.diag(M(x))
    + np.rot90(N(x)) + np.fliplr(M(x))
np.select([x > 1, x > 0], [x**2, x**3], x[0]) + np.choose([0, 1, 0], [x * x, A[0]]) + np.compress([0, 1], x * x)
np.piecewise(x, [x < 0], [lambda v: v**3, np.sin]) + np.nan_to_num(x) ** 2 + x.clip(-0.5, 1) ** 2
    + np.clip(0.5, x, 2) ** 2
x[np.where(x > 0)[0][0]] ** 2 + x[np.argmax(x)] ** 3 + x[x.argsort()[0]] ** 2 + A[0][x < 0].sum() * x[x > 0].prod()
np.sort(x) ** 2 + np.median(x) ** 2 + np.ptp(x) ** 2 + np.sort(np.r_[GRID, x * 1.01])[3:6] + np.sort(M(x), axis=0)[0]
y = x * x; y.sort(); y + np.percentile(x, 30) ** 2
x.std() + np.var(M(x), axis=0, ddof=1) + np.average(x * x, weights=[1, 2, 3]) + M(x).mean(1)
    + np.nansum(x * x) + np.nanmax(x) ** 2
np.cumprod(x) + M(x).cumsum(axis=0)[1] + np.trace(M(x)) + M(x).trace() + M(x).max(axis=1) + np.cov(N(x))[0]
np.cross(x, x**2) + np.kron(x[:1], x) + np.inner(x, x) + np.vdot(x, x) + np.tensordot(M(x), x, 1) + np.vecdot(M(x), x)
np.einsum('ij,j->i', M(x), x) + np.einsum('ii', M(x)) + np.einsum(A, [0, 1], x * x, [1], [0])
np.convolve(x, x, 'same') + np.convolve(x, [1, 2], mode='full')[:3] ** 2 + np.correlate(x, x)
np.polyval(x, x[0]) + np.polyval([1, 2, 3], x) + np.poly1d([1, 2, 3])(x[0]) + np.polynomial.Polynomial([1, 2, 3])(x)
np.polynomial.polynomial.polyval(x, [1, 2, 3]) + np.polynomial.chebyshev.chebval(x[0], x) + np.vander(x)[0]
np.gradient(x**2) + np.gradient(x**3, 0.5, edge_order=2) + np.trapezoid(x**2, x) + np.diff(x**2, prepend=0)
    + np.ediff1d(x**2)[0]
np.interp(x, GRID, np.sin(GRID)) * x + np.interp(0.3, [0, 1, 2], x * x) + np.interp(5 * x
    + 0.1, [0, 1], [1, 2], left=x[0]) ** 2
np.interp(5 * x + 0.1, [0, 1, 2], [1, 2, 0], period=3) ** 2 + GRID[np.searchsorted(GRID, x[0])] * x
    + np.digitize(x, GRID) * x
np.vectorize(lambda v, w: math.sin(v) * w if v > 0 else v * v)(x, 2.0)
    + np.apply_along_axis(lambda r: math.exp(r[0]), 0, M(x))
np.fromfunction(lambda i, j: i * x[0] ** 2 + j, (2, 2)) + np.meshgrid(x[:2], x[1:])[1] ** 2
    + np.broadcast_to(x[0], (2, 2))
x**2 if np.allclose(x, x) and not np.isclose(x[0], 4) and np.all(x < 5) and (x > 0).any()
    and np.array_equal(x, x) else x
np.unwrap(8 * x) ** 2 + np.real(x) * x.real + np.bincount([0, 2, 2], x * x) + x.tolist()[0] ** 2 + x.astype(int) * x
y = np.zeros(3); y[0] = x[0] ** 2; copy.copy(y) + copy.deepcopy({'y': y})['y'] + (+y) + np.array([y, y]).sum(0)
y = np.empty(3); np.dot(A, x * x, y); np.clip(y, 0, 2, y); y + np.mean(collections.deque([x[0] ** 2, x[1]]))
np.nanmean(x * x) + np.nanstd(x) + np.lib.stride_tricks.sliding_window_view(x * x, 2).sum(1) + linalg.toeplitz(x)[0, 1]
m = np.matrix([[x[0], 1], [0, x[1]]]); m * m * np.matrix([[1.0], [2.0]]) + np.matrix(A[:2, :2]) * x[1:].reshape(2, 1)
m = np.matrix(np.zeros((2, 2))); m[0, 0] = x[0]; m[1, 1] = x[1]; (m * m.T + np.eye(2)).I
(WIDE @ np.tile(x, 6))[:4] ** 2 + (np.tile(x, 6) @ WIDE)[:4] + (sparse.csr_matrix(WIDE) @ np.tile(x, 6))[:4] ** 2
""")

LINEAR_ALGEBRA = lines("""
np.linalg.solve(N(x), x) + np.linalg.solve(A, x * x) + np.linalg.inv(N(x)) + np.linalg.solve(np.stack([M(x), N(x)]), A)
np.linalg.solve(WIDE + np.diag(np.tile(x, 6)), np.ones(18))[:3] + np.linalg.solve(WIDE, np.tile(x * x, 6))[:3]
np.linalg.det(N(x)) + np.linalg.det(np.outer(x, x)) + np.linalg.det(np.kron(N(x), A[:2, :2]))
    + np.prod(np.linalg.slogdet(N(x)))
np.linalg.cholesky(M(x)) + np.linalg.matrix_power(N(x), 3) + np.linalg.matrix_power(M(x), -1)
    + np.linalg.multi_dot([A, M(x), A])
[np.linalg.norm(x, k) for k in (1, 2, 3, np.inf)] + [np.linalg.norm(M(x), k) for k in (1, 'fro')]
    + [linalg.norm([x[0], 1])]
np.linalg.norm(M(x), axis=1) + np.linalg.pinv(M(x)[:2])[:, 0] + np.linalg.vector_norm(x) + np.linalg.cross(x, A[0]) ** 2
linalg.solve(N(x), x) + linalg.solve(M(x), x, assume_a='pos') + linalg.inv(N(x)) + linalg.det(N(x))
    + linalg.cholesky(M(x))
linalg.cho_solve(linalg.cho_factor(M(x)), x) + linalg.cho_solve(linalg.cho_factor(A, lower=True), x * x)
linalg.lu_solve(linalg.lu_factor(N(x)), x) + linalg.lu_solve(linalg.lu_factor(N(x)), x, trans=1)
linalg.solve_triangular(M(x), x, lower=True) + linalg.solve_triangular(M(x), x, trans='T')
    + linalg.solve_banded((1, 1), M(x), x)
linalg.expm(N(x)) + linalg.block_diag(x[0] ** 2, M(x)[:2, :2])
scipy.sparse.linalg.spsolve(sparse.csc_matrix(A), x**2) + scipy.sparse.linalg.factorized(sparse.csc_matrix(A))(x**3)
linalg.solveh_banded([[0, 1, 1], [2, 3, 4.0]], np.sin(x)) + scipy.signal.lfilter([1, 0.5], [1, -0.3], x**2)
scipy.signal.convolve2d(M(x), A, mode="same") + scipy.ndimage.laplace(N(x), mode="constant", cval=2.0)
scipy.ndimage.gaussian_filter(x**2, 1.0) + scipy.ndimage.convolve(x**3, np.array([1.0, -2, 0.5]))
""")

SPECIAL = [
    f"special.{name}(0.4 * x + 0.45) * x[1]"
    for name in words(
        "erf erfc erfcx erfinv erfcinv ndtr ndtri logit gamma rgamma gammaln digamma entr exprel exp10 cosm1 "
        "sindg cbrt j0 j1 y0 y1 i0 i1 k0 k1 i0e i1e softmax log_softmax logsumexp sinc"
    )
]
SPECIAL += [f"special.{name}(x + 2, x[2] + 2.1)" for name in words("xlogy xlog1py beta betaln rel_entr kl_div")]
SPECIAL += [f"special.{name}(2, x + 2)" for name in words("jv yv iv kv gammainc gammaincc polygamma")]
SPECIAL += lines("""
special.expit(9 * x) + special.log_expit(x) + special.log_ndtr(x) + special.expit(x - x[0]) + special.exprel(x - x[0])
special.huber(0.5, x) + special.pseudo_huber(x[2], x)
interpolate.CubicSpline(GRID, np.sin(GRID))(x) + interpolate.PchipInterpolator(GRID, np.c_[GRID**3, GRID])(x[0])[0]
interpolate.make_interp_spline(GRID, np.sin(GRID))(x) + interpolate.interp1d(GRID, np.sin(GRID))(x) ** 2
interpolate.UnivariateSpline(GRID, GRID**3, s=0)(x) + interpolate.UnivariateSpline(GRID / 2, GRID**3, s=0, ext=3)(x)
interpolate.RegularGridInterpolator((GRID, GRID), np.outer(GRID, GRID**2))([x[:2], x[1:]])
interpolate.RegularGridInterpolator((GRID / 2, GRID), np.outer(GRID, GRID), 'linear', False, 7.0)((x, x[0]))
interpolate.RectBivariateSpline(GRID, GRID, np.sin(np.outer(GRID, GRID + 1)))(x[0], x[1])
interpolate.RectBivariateSpline(GRID / 4, GRID[::4], np.sin(np.outer(GRID, GRID[::4] + 1)), ky=2).ev(x, x[1], dx=1)
interpolate.interp1d(GRID, np.sin(GRID), 'cubic')(x[0]) + integrate.trapezoid(x * x)
""")


@pytest.mark.filterwarnings("ignore:the matrix subclass")
@pytest.mark.parametrize("text", MATH + UFUNCS + ARRAYS + LINEAR_ALGEBRA + SPECIAL)
def test_differentiates_twice(text):
    assert_differentiates(function_of(text, NAMES), [POINTS[0], POINTS[1] + 0.011])


class Triple:
    def __init__(self, *entries):
        self.entries = entries

    def __array__(self, dtype=None, copy=None):
        return np.array(self.entries, dtype=dtype)


@pytest.mark.parametrize(
    "text",
    [
        "np.linalg.norm(np.cross(Triple(x[0], x[1] * x[2], 1.0), x))",
        "np.asarray(Triple(x[0], 2, x[1] ** 2)) @ x + np.dot(x, Triple(*x))",
    ],
)
def test_a_class_that_converts_itself_to_an_array(text):
    f = function_of(text, {**NAMES, "Triple": Triple})
    assert_differentiates(f)
    assert_steps(f)
