"""A call of every stand-in. Each row is some functions' names, and an expression in which `f` is each of them in turn.

`x` has the entries a, b and c. A is a matrix of their scale, and S a symmetric one that is definite where they are
positive. After `|` come any settings of `Replays`.
"""

import builtins
import cmath
import copy
import functools
import itertools
import math
import operator
import warnings

import numpy as np
import scipy.fftpack
import scipy.ndimage
import scipy.signal
import scipy.sparse.linalg
from scipy import integrate, interpolate, linalg, optimize, special
from scipy.spatial import distance
from scipy.spatial.transform import Rotation, Slerp

from support.library_cases import lines

M = np.array([[2.0, 0.4, -0.3], [0.1, 3.0, 0.7], [0.5, -0.2, 4.5]])
T = np.linspace(-1, 3, 9)
Y = np.sin(T) + 2
TURN = Rotation.from_rotvec([0.2, 0.5, -1])
PRELUDE = "a, b, c = x; A = M * x + M.T * x[:, None] / 7; S = A + A.T; z = a + 1j * b"

with warnings.catch_warnings(action="ignore"):
    NAMES = {
        **{module.__name__.rpartition(".")[2]: module for module in (
            builtins, cmath, copy, functools, itertools, math, operator, scipy.fftpack, scipy.ndimage, scipy.signal,
            integrate, interpolate, linalg, optimize, special, distance, scipy,
        )},
        "np": np, "Rotation": Rotation, "Slerp": Slerp, "R": Rotation, "M": M, "T": T, "Y": Y, "TURN": TURN,
        "inf": np.inf, "nan": np.nan,
        "LU": scipy.sparse.linalg.splu(scipy.sparse.csc_array(M)),
        "CUBIC": interpolate.CubicSpline(T, np.c_[Y, T]),
        "PERIODIC": interpolate.CubicSpline([0, 1, 2.5, 4], [1, 2, 3, 1], bc_type="periodic"),
        "BERNSTEIN": interpolate.BPoly.from_derivatives([0, 1, 2], [[1, 1], [2, 0], [1, 3]]),
        "BASIS": interpolate.make_interp_spline(T, Y, k=2),
        "HELD": interpolate.interp1d(T, Y, "zero", fill_value="extrapolate"),
        "TABLES": [interpolate.interp1d(T, Y, kind, bounds_error=False, fill_value=(5.0, 7.0))
                   for kind in ("linear", "nearest", "previous", "next", "zero", "slinear", "cubic")],
        "TCK": interpolate.splrep(T, Y),
        "TRACK": interpolate.splprep([Y, np.cos(T)], s=0)[0],
        "SURFACE": interpolate.RectBivariateSpline(T, T, np.outer(Y, Y + T)),
        "GRID": interpolate.RegularGridInterpolator((T, T[::-1]), np.outer(Y, Y + T), "linear", False, None),
        "FENCED": interpolate.RegularGridInterpolator((T, T), np.outer(Y, Y + T)),
    }  # fmt: skip

# Each result must be accurate by itself, in the tails too.
ENTRYWISE = """
np: sqrt cbrt exp expm1 log log1p log2 log10 fabs sin cos tan sinh cosh tanh isfinite isnan isinf signbit
    exp2 radians degrees arcsin arccos arctan arcsinh arccosh arctanh negative positive conjugate absolute
    square reciprocal sign deg2rad rad2deg logical_not sinc i0 float64: f(a)
np: floor ceil trunc rint modf round around: f(a) | jumps=True
np: remainder floor_divide fmod divmod: f(a, b) | jumps=True
np: less less_equal equal not_equal greater greater_equal logical_and logical_or logical_xor copysign
    power hypot logaddexp logaddexp2 heaviside arctan2 add subtract multiply divide float_power
    maximum minimum fmax fmin: f(a, b)
np: maximum minimum fmax fmin logaddexp heaviside hypot power: f(np.log(a), np.log(b))
np: isfinite isnan isinf sign floor tanh arctan: f(np.log(a))
np: power: f(a, 2), f(a, -3), f(a, 0.5), f(a, 0)
np: ldexp: f(a, 3), f(a, -70)
np: round: f(a, 2), f(a, -1) | jumps=True
np: reciprocal: f(np.int64(np.clip(a, 1, 9)))
np: clip: f(a, b, c), np._core.umath.clip(a, b, c)
np: bitwise_and bitwise_or bitwise_xor: f(a > 0, b > 0), f(np.int64(a > 1) + 2, 3)
np: invert: f(a > 0)
np: int64 int32 bool_: f(np.clip(a, -1e9, 1e9))
np: float32 float16: f(np.clip(a, -1e4, 1e4)) | accuracy=1e-3
special: erf erfc erfcx erfinv erfcinv ndtr ndtri log_ndtr expit log_expit logit gamma gammaln loggamma psi entr
    exprel exp10 cosm1 i0e i1e i0 i1 k0 k1 softplus: f(a)
special: sindg cosdg tandg: f(a if a < 1e14 else 1.0)
special: j0 j1 y0 y1: f(np.clip(a, -900, 900))
special: rgamma: f(np.maximum(a, -170.5))
special: beta betaln: f(np.maximum(a, -9e5), np.maximum(b, -9e5) + 0.25) | accuracy=1e-8
special: xlogy xlog1py rel_entr kl_div huber pseudo_huber: f(a, b)
special: xlogy xlog1py: f(a, np.log(b))
special: gammainc gammaincc: f(2.0, a), f(0.4, a), f(1, a), f(60.0, a)
special: jv yv iv kv yn kn: f(2, np.clip(a, -900, 900)), f(1.5, np.clip(a, -900, 900))
special: polygamma: f(1, np.maximum(a, -1e3)), f(0, a)
math: sin cos tan atan tanh asinh cbrt erf erfc fabs sqrt exp expm1 log1p log2 log10 asin acos sinh cosh acosh atanh
    gamma lgamma radians degrees isfinite isnan isinf log exp2 signbit: f(a)
math: modf frexp: f(a) | jumps=True
math: fmod remainder: f(a, b) | jumps=True
math: atan2 hypot copysign log pow isclose fmax fmin: f(a, b)
math: ldexp: f(a, 5), f(a, 900)
math: fma: f(a, b, c)
math: fsum: f([1e17, a, -1e17]), f(x), f([1e90, 1e45, a, -1e90, -1e45])
math: dist sumprod: f([a, b], [c, 1.0])
math: nextafter: f(a, 9.0) | refuses="is not known"
builtins: float abs: f(a), f(np.log(b))
builtins: int: f(a), f(np.log(b)) | jumps=True
builtins: max min: f(a, b), f(0, c), f(x, key=abs), f(np.log(a), np.log(b))
"""

# Each result must be accurate beside the largest.
NORMWISE = """
cmath: sqrt exp log log10 sin cos tan sinh cosh tanh asin acos atan asinh acosh atanh isfinite isnan isinf phase
    polar: f(z)
cmath: rect isclose: f(a, b)
builtins: complex: f(a, b), f(z)
np: complex128: f(a)
np: sqrt exp expm1 log log2 square reciprocal absolute conjugate: f(np.array([z]))
np: divide power multiply: f(z, c + 0.5j)
special: lambertw: f(z), f(a, -1) | accuracy=1e-8
special: logsumexp: f(x), f(x, b=[1, 1, 0]), f(x[:2], axis=1, b=np.ones((3, 2))), f([-inf, a]), 1.0
special: logsumexp: f([a, 1.0], b=x[1:], return_sign=True)
special: softmax log_softmax: f(x), f(A, axis=0), f([a, -inf])[0], 1.0
np: sum prod max amax min amin all any count_nonzero mean var std median sort argmax argmin: f(x), f(A, axis=1)
np: sum max min median sort argmax argmin: f(np.log(x)), f(np.r_[x, nan]), a
np: sort median: f(np.log(np.r_[x, np.arange(1.1, 17)])) | refuses="at a comparison"
np: argsort: f(np.log(x), stable=True)
np: partition: f(x, 1)[1]
np: argpartition: x[f(x, 1)[1]]
np: nonzero where: f(x)
np: unique: f(np.log(x), return_counts=True)
np: where: f(x > 0.5, x, np.sqrt(-x))
np: searchsorted: f(T, x), f(T, np.log(a), "right"), f(np.sort(x), 1.0)
np: digitize: f(x, T), f(np.log(x), T[::-1], True)
np: interp: f(x, T, Y), f(np.log(a), T, Y, 5.0, 7.0), f(a, np.arange(20.0), np.arange(20.0) % 3 + 1)
np: interp: f(a, [-inf, 0, 1, inf], [2, 2, 3, 3]), f(a, [0, 1, 1], [1, 2, 3]), f(a, [0, 0, 1, 1, 2], [1, 2, 3, 4, 5])
np: interp: f(a, [0, 1, 2, 3], [1, 2, inf, 3])
np: interp: f(0.4, [0, 1, 2], x), f(a, T, Y, period=5), f(a, [1.0], [2.0]) | jumps=True
np: cross inner vdot outer convolve correlate dot matmul vecdot: f(x, A[1])
np: vdot inner correlate dot vecdot: f(x * z, x + 1j)
np: matvec: f(A, x)
np: vecmat: f(x, A)
np: einsum: f("ij,j", A, x), f("ii", A)
np: choose: f(np.int64(x > 0), A[:2])
np: bincount: f([0, 2, 2], x)
np: ravel transpose squeeze flip diagonal copy diag array asarray asanyarray asarray_chkfinite ascontiguousarray
    asfortranarray zeros_like ones_like shape ndim size isscalar iscomplexobj isrealobj iterable: f(A)
np: asarray_chkfinite: np.isfinite(f(np.log(x)))
np: matrix asmatrix: np.asarray(f(A) * f(M))
np: empty_like: f(A).shape
np: reshape: f(A, -1)
np: expand_dims roll tile repeat take delete: f(A, 1)
np: swapaxes moveaxis: f(A, 0, 1)
np: broadcast_to: f(x, (2, 3))
np: split array_split: f(A, 3)
np: take_along_axis: f(A, np.eye(3, dtype=int), 1)
np.lib.stride_tricks: as_strided: f(x, (2, 2), (8, 8))
np: concatenate stack hstack vstack column_stack: f([x, M[0]])
np: full: f(2, a)
np: full_like: f(x, a)
np: array2string array_str array_repr: len(f(np.int64(x > 0)))
np: format_float_positional format_float_scientific: len(f(np.int64(a > 0) * 10))
np: result_type common_type: np.dtype(f(x)).itemsize
np: can_cast: f(x.dtype, int)
np: may_share_memory shares_memory: f(x, x[1:]), f(x, A)
np: broadcast_arrays: f(x, A)
np: broadcast: f(x, A).shape
np: arange: f(np.clip(a, -5, 5), 4.0, 1.5)
np: linspace: f(a, b, 4, retstep=True), f(a, b, 1)
np: putmask place: f(A, M > 1, x), A
np: put: f(A, [0, 4], x[:2]), A
np: fill_diagonal copyto: f(A, x), A
np.ma: asarray asanyarray masked_invalid: f(np.log(x) * np.ma.masked_less(M[0], 0)).filled(1.0), a
np.ma: filled: f((x / np.ma.masked_less(M[0], 0)) ** 0.5, 1.0)
np: fromiter: f(iter(x), float)
np: fromfunction: f(lambda i: i * a, (3,))
np: apply_along_axis: f(np.cumsum, 0, A)
np: apply_over_axes: f(np.sum, A, [0])
np: piecewise: f(x, [x > 0], [np.sqrt, lambda v: a * v])
np: vectorize: f(lambda v: max(0, v))(x) * 1.0 | refuses="otypes"
np: vectorize: f(lambda v: v if v > 0 else 0, otypes=[float])(x), f(lambda v, w: (v, w * v))(x, a)
np.fft: fft ifft rfft irfft hfft ihfft fft2 ifft2 rfft2 irfft2 fftn ifftn rfftn irfftn: f(A)
scipy.fft: fft ifft rfft irfft hfft ihfft fft2 ifft2 rfft2 irfft2 hfft2 ihfft2 fftn ifftn rfftn irfftn hfftn ihfftn dct
    idct dst idst dctn idctn dstn idstn: f(A[:2])
fftpack: fft ifft: f(x)
np.linalg: inv det norm: f(A) | accuracy=1e-9
np.linalg: slogdet: f(A) | accuracy=1e-9
linalg: inv det norm: f(A) | accuracy=1e-9
np.linalg: norm: f(x, 1), f(x, inf), f(x, 3), f(A, 2)
np.linalg: solve: f(M, x), f(A, x) | accuracy=1e-9
linalg: solve: f(M, x), f(A, x) | accuracy=1e-9
np.linalg: cholesky eigvalsh svdvals: f(S)
linalg: cholesky eigvalsh svdvals: f(S)
np.linalg: eigh: f(S)[0], (f(S)[1] * f(S)[0]) @ f(S)[1].T
linalg: eigh: f(S, M @ M.T)[0]
np.linalg: svd: (f(A)[0] * f(A)[1]) @ f(A)[2]
linalg: svd: (f(A)[0] * f(A)[1]) @ f(A)[2]
np.linalg: cond: 1 / f(A), 1 / f(A, 1), 1.0
np.linalg: qr: f(A)[1] | refuses="QR factors jump"
linalg: qr: f(A)[1] | refuses="QR factors jump"
np.linalg: pinv: f(M[:, :2] * a)  | refuses="jumps"
linalg: pinv: f(M[:, :2] * a)  | refuses="jumps"
np.linalg: lstsq: f(M[:, :2], x), f(np.ones((3, 2)), x, 1e-6)[:3], f(M[:2], x[:2]), x @ x
linalg: lstsq: f(M[:, :2], x), f(np.ones((3, 2)), x, 1e-6)[:3], f(M[:2], x[:2]), x @ x
linalg: cho_factor: np.triu(f(S)[0])
linalg: cho_solve: f((A, True), x), f((M, False), x)
linalg: cho_solve: f((np.array([M, M.T]), True), np.array([A, S]))
linalg: solve_triangular: f(A, x), f(M, A, 1, True, True)
linalg: solve_triangular: f(np.array([M, M.T]), np.array([A, S]), 1, True), f(np.array([M, M.T]), x, lower=True)
linalg: lu_factor: f(A)
linalg: lu_factor: f(np.array([A, M]))
linalg: lu_solve: f(linalg.lu_factor(M[::-1]), x), f(linalg.lu_factor(M), A, 1)
linalg: lu_solve: f(linalg.lu_factor(np.array([M, M[::-1]])), np.array([A, S]))
linalg: solve_banded: f((1, 1), M.T + 3, x)
linalg: solve_banded: f((1, 1), np.array([M, M.T]) + 3, np.array([A, S]))
linalg: solveh_banded: f([[0, 1, 1], [3, 3, 3.0]], x)
linalg: expm: f(np.clip(A, -30, 30)) | accuracy=1e-10
linalg: expm: np.log(np.diag(f(np.array([[np.clip(a, -90, 9), 1e9], [0, -1.2]])))), f(np.array([[1j * np.tanh(b)]]))
scipy.sparse.linalg: spsolve: f(scipy.sparse.csc_array(M), x)
LU: solve: f(x)
signal: lfilter: f([1, 0.5], [1, 0.1], x)
signal: lfilter: f([1e-9], [1, -0.3], [a], zi=[1e3])
signal: convolve2d correlate2d: f(A, M[:2], fillvalue=1e3)
ndimage: laplace: f(A)
ndimage: convolve correlate: f(A, M, mode="constant", cval=1e3)
ndimage: convolve1d correlate1d: f(x, M[0])
ndimage: gaussian_filter uniform_filter: f(x, 2)
distance: sqeuclidean euclidean cityblock chebyshev minkowski: f(x, M[0])
distance: cosine correlation: f(x, M[0]), 1.0
distance: minkowski: f(x, M[0], 3), f(x, M[0], 0.5)
distance: minkowski euclidean: f(M[1], M[0], w=x)
distance: seuclidean: f(x, M[0], M[1])
distance: mahalanobis: f(x, M[0], M)
distance: cdist: f(A, M), f(A, M, "canberra"), f(A, M, "braycurtis")
distance: pdist: f(A, "cityblock")
distance: squareform: f(x)
CUBIC: __call__: f(a), f(x, 1), f(a, 5)
CUBIC: __call__: f(np.log(a), extrapolate=False)
PERIODIC: __call__: f(a) | jumps=True
BERNSTEIN: __call__: f(a), f(b, 2)
BASIS: __call__: f(x), f(a, 1), f(a, extrapolate="periodic") | jumps=True
HELD: __call__: f(a), [table(a) for table in TABLES]
interpolate: splev: [f(a, TCK, der, ext) for der in (0, 1) for ext in (0, 1, 3)],
    f(a, TRACK), f(x, TRACK, 1), f(a, BASIS)
interpolate: splev: f(a, TCK, ext=2)
SURFACE: __call__: f(a, b), f(a, b, dx=1, grid=False)
SURFACE: __call__: f(x, c)
GRID: __call__: f([a, b]), f((x, c))
FENCED: __call__: f([a, b])
Rotation: from_rotvec from_mrp: f(np.clip(x, -1e3, 1e3)).as_quat()
Rotation: from_quat __call__: f([a, b, c, 0.5]).as_quat(), f([a, b, 0.0, c]).as_quat()
Rotation: from_euler: f("xyz", x).as_quat(), f("ZXZ", x, True).as_quat()
Rotation: from_davenport: f(np.eye(3), "i", x).as_quat()
Rotation: from_matrix: f(np.diag([1, 1, np.sign(a) * 2 + np.tanh(b)]) @ TURN.as_matrix()).as_quat()
Rotation: from_matrix: f(R.from_mrp(np.tanh(x)).as_matrix() * 1.000003).as_matrix() | accuracy=1e-9
Rotation: from_matrix: f(R.from_quat([a, b, 1.0, c]).as_matrix()).as_matrix()
Rotation: concatenate: f([TURN, R.from_mrp(x)]).as_quat()
Rotation: as_quat as_matrix as_rotvec as_mrp magnitude: f(R.from_quat([-1.0, a, b, c]))
Rotation: as_quat: f(R.from_quat([-1.0, a, b, c]), True)
Rotation: as_euler: np.cos(f(R.from_quat([1.0, a, b, c]), "xyz")) | refuses="gimbal lock", accuracy=1e-8
Rotation: inv: f(R.from_mrp(x)).as_quat()
Rotation: mean: f(R.concatenate([TURN, R.from_mrp(np.tanh(x) / 9)])).as_matrix()
Rotation: apply: f(TURN, x), f(R.from_mrp(x), M, True)
Rotation: approx_equal: f(TURN, R.from_mrp(x), 2.0)
Rotation: __mul__: (TURN * R.from_mrp(x)).as_quat()
Rotation: __pow__: (R.from_quat([-1.0, a, b, c]) ** 0.3).as_quat()
Rotation: __pow__: (TURN ** np.tanh(a)).as_quat() | accuracy=1e-7
Rotation: __getitem__: R.from_mrp(A)[1].as_quat()
Rotation: align_vectors: f(A, M)[1] | refuses="is not known"
Rotation: reduce: R.from_mrp(x).reduce(TURN).as_quat() | refuses="is not known"
Rotation: as_davenport: R.from_mrp(x).as_davenport(np.eye(3), "i") | refuses="is not known"
Slerp: __call__: Slerp([0, 1, 2], R.from_mrp(M / 5))(a).as_quat(), Slerp([0, 2], R.from_mrp(A[:2]))(0.5).as_matrix()
builtins: sum sorted list tuple: f(x)
builtins: iter: next(f(x))
builtins: enumerate zip: list(f(x))
builtins: map filter: list(f(lambda v: max(v, 0.0), x))
builtins: isinstance: f(a, float), f(x, np.ndarray), f(int(a), float)
builtins: type: f(a) is np.float64, f(x) is np.ndarray
builtins: id: f(x) == f(x)
operator: is_ is_not: f(x, x), f(bool(a > 0), True)
functools: reduce: f(math.hypot, x)
itertools: starmap: list(f(math.atan2, [(a, b)]))
itertools: takewhile dropwhile: list(f(lambda v: v > 0.5, x)), a
itertools: accumulate: list(f(x, max))
itertools: chain: list(f(x, [a]))
copy: deepcopy: f([x, a])
"""

# These are called at fewer points. SciPy is given tight tolerances, so that differences of its answers mean something.
SOLVERS = """
optimize: brentq brenth ridder bisect toms748:
    f(lambda y, a: y**3 + y - a, -5.0, 5.0, (a,), xtol=1e-90, rtol=1e-15, maxiter=900)
optimize: newton: f(lambda y, a, k: np.arcsinh(k * y) - np.tanh(a), 1.0, args=[a, 2.0], tol=1e-14), 1.0
optimize: newton: f(lambda y: np.sin(y) - np.tanh(a) / 2, 1.55, lambda y: 1.0, tol=1e-15, maxiter=99), 1.0
optimize: fixed_point: f(lambda y, a, k: k * np.cos(y + a), 1.0, [np.tanh(a), 0.5], 1e-14), 1.0
optimize: root_scalar: f(lambda y: (y**3 + y - np.tanh(a), 3 * y * y + 1), x0=1.0, fprime=True, xtol=1e-15).root, 1.0
optimize: fsolve: f(lambda y: np.sin(y) - np.tanh(a) / 2, 1.55, fprime=lambda y: [[1.0]], xtol=1e-13), 1.0
optimize: root: found = f(lambda y: y**3 + y - 3 - np.tanh(x[:2]), [1.0, 1.0], method="lm", tol=1e-14);
    found.x, found.success, 0 < found.status < 5, found.nfev < 1000
optimize: minimize fmin fmin_powell least_squares leastsq broyden1 broyden2 anderson newton_krylov:
    f(lambda y: (y - a) ** 2, np.ones(1)) | refuses="is not known"
optimize: minimize_scalar brent golden: f(lambda y: (y - a) ** 2) | refuses="is not known"
optimize: fminbound: f(lambda y: (y - a) ** 2, 0, 1) | refuses="is not known"
optimize: curve_fit: f(lambda t, k: k * t + a, T, Y) | refuses="is not known"
integrate: quad: f(lambda t: np.exp(-t), 0, min(abs(a), 2e3), epsabs=0, epsrel=1e-12)[0]
integrate: quad: f(lambda t: a * np.sin(10 * t + np.tanh(b)), 0, 1, epsabs=0, epsrel=1e-12)[0]
integrate: quad: f(lambda t: t ** -(1.05 + np.tanh(a) ** 2), 1, inf, epsabs=0, epsrel=1e-12)[0]
integrate: quad_vec: f(lambda t: x[:2] * np.cos(t), 0, np.tanh(c), epsrel=1e-12)[0]
integrate: dblquad: f(lambda y, t, a: a * y * np.exp(t), 0, 1, 0, lambda t: t, [1 + a * a])[0]
integrate: tplquad: f(lambda z, y, t: (1 + a * a) * y * z, 0, 1, 0, 1, 0, 1)[0]
integrate: nquad: f(lambda t: np.exp(t), [(0, np.tanh(a))])[0]
integrate: solve_ivp: f(lambda t, y: np.exp(-t), (0, min(abs(a), 2e3) + 1), [1.0], "DOP853",
    rtol=1e-13, atol=0).y[:, -1]
integrate: solve_ivp: f(lambda t, y: -y, (0, 2), [1.0], "DOP853", [0.1, a], rtol=1e-13, atol=0).y
integrate: odeint: f(lambda y, t: -y, 1.0, [0, 0.1, np.clip(a, -1, 3)], rtol=1e-13, atol=1e-14)
integrate: ode: f(lambda t, y: -y * y).set_integrator("dop853", rtol=1e-13)
    .set_initial_value(1 + np.tanh(a) ** 2).integrate(1)
"""


def rows(table):
    """The name of each function, the function, the text of its call and the settings."""
    for line in lines(table):
        owner, names, text = (part.strip() for part in line.split(":", 2))
        text, _, settings = text.partition(" | ")
        for name in names.split():
            function = getattr(eval(owner, NAMES), name, None)
            if function is not None:  # Some are in later versions only.
                function = eval(owner, NAMES) if name == "__call__" else function
                yield f"{owner}.{name}", function, text.strip(), eval(f"dict({settings})")
