"""Complex numbers, Fourier transforms and Lambert's W, against differences of the libraries' own."""

import cmath

import numpy as np
import pytest
import scipy.fft
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import linalg, special

import adtape
from support.differences import POINTS, assert_differentiates
from support.library_cases import assert_steps, function_of, lines

NAMES = {"np": np, "cmath": cmath, "special": special, "linalg": linalg, "fft": scipy.fft}
NAMES["parts"] = lambda z: [np.real(z), np.imag(z)]
NAMES["Z"] = lambda x: np.outer(x, x + 1j) + np.diag([1j, 2, 3 - 1j])

REAL = lines("""
current = cmath.rect(x[2], x[0]) / (0.5 + 1j * x[1]); (np.exp(1j * x[1]) * np.conj(current)).real + abs(current)
field = np.tanh(np.resize(x, 8) * np.arange(1, 9) / 4);
    np.sum(field * np.fft.irfft(1j * np.arange(5) * np.fft.rfft(field**2), 8) ** 2)
special.lambertw(np.exp(x[0]) * x[2]).real * x[1]
cmath.phase(complex(x[0], x[1])) + np.prod(cmath.polar(x[2] + 1j)) + np.angle(x + 1j, deg=True) / 90
np.abs(Z(x)).sum() + np.linalg.norm(Z(x)) + np.linalg.norm(x + 1j, 1) + np.std(Z(x)) + abs(x[0] - x[0] + 0j) ** 2
z = x[0] + 1j; x**2 * (isinstance(z, complex) and np.iscomplexobj(z) and z != 1 and cmath.isfinite(z) and bool(z))
fft.idct(fft.dct(x * x, norm="ortho") ** 2) + np.fft.fftshift(np.fft.hfft(x + 1j * x**2, 3))
""")

COMPLEX = lines("""
z = complex(x[0], x[1]); [z**2, z**-3, z**0.5, z**1.3, z**z, 2**z, 1j ** x[2], x[2] ** 1j, 1 / z - z.conjugate(), -z]
cmath.log(x[0] + 1j, x[2] + 2j) + cmath.sqrt(-float(x[2])) * x[0] + cmath.log(-x[2]) + np.emath.sqrt(x[0])
y = np.zeros((2, 2), complex); y[0, 1] = x[0] * 1j; y[1] += x[1:]; y *= x[2] + 1j; y @ y.conj().T
y = np.zeros(3, complex); y.real = x * x; y.imag = x; y + np.linalg.slogdet(Z(x))[1] + np.asarray(Z(x)).imag[0]
y = x.astype(complex); y.imag = x**2; y.real = np.sin(x); y * np.complex128(x[0]) * np.array([x[1], 1j, 2])
np.where(x > 0, 1j * x**2, 2.0) + np.where(x > 5, 1j, x**3) + np.mean(Z(x), 0) + np.prod(Z(x)) + np.cumsum(x * 1j) ** 2
np.vdot(x + 1j, Z(x)[0]) + np.vecdot(Z(x), x + 1j) + np.correlate(x + 1j, Z(x)[0], "same") + np.polyval(x, 1j * x)
np.linalg.solve(Z(x), x) + np.linalg.inv(Z(x)) + np.linalg.det(Z(x)) + np.linalg.solve(Z(np.ones(3)), x**2)
linalg.expm(0.1 * Z(x)[:2, :2])[0, 1] + linalg.solve(Z(x), x + 1j) + linalg.solve_triangular(Z(x), x, trans="C")
special.lambertw(x + 1j * x[::-1], [0, -1, 2]) + special.lambertw(-0.1 - x[0] ** 2 / 9, -1)
np.fft.fft2(Z(x)) + np.fft.ifftn(Z(x), norm="ortho") + fft.fft(Z(x), axis=0, workers=1) + np.fft.irfft2(Z(x), (3, 3))
fft.rfftn(np.outer(x, x), (2, 4), (0, 1)) + np.fft.ihfft(x**2, 5) + fft.irfft(x**3, norm="forward")[:3]
""")
FUNCTIONS = "sqrt exp log log10 sin cos tan sinh cosh tanh asin acos atan asinh acosh atanh"
COMPLEX += [f"[cmath.{f}(complex(a * x[0], b * x[1])) for a in (1, -5) for b in (1, -3)]" for f in FUNCTIONS.split()]
COMPLEX += [
    "[f(x + 1j * x[::-1]) for f in (np.expm1, np.log1p, np.log2, np.exp2, np.square, np.reciprocal, np.arccos)]"
]


@pytest.mark.parametrize("text", REAL)
def test_real_results(text):
    assert_differentiates(function_of(text, NAMES))


@pytest.mark.parametrize("text", COMPLEX)
def test_both_parts(text):
    f = function_of(text, NAMES)
    assert_differentiates(lambda x: NAMES["parts"](f(x)))


@pytest.mark.parametrize("text", REAL[:3])
def test_in_a_native_step(text):
    assert assert_steps(function_of(text, NAMES)).stats.recordings == 2


@settings(max_examples=40)
@given(st.sampled_from(["fft", "ifft", "rfft", "irfft", "hfft", "ihfft"]), st.integers(2, 9), st.integers(1, 18))
def test_the_jacobian_of_a_transform_is_its_matrix(name, size, n):
    def transform(x):
        data = x[:size] if name in ("rfft", "ihfft") else x[:size] + 1j * x[size:]
        return NAMES["parts"](getattr(np.fft, name)(data, n))

    matrix = np.moveaxis([transform(unit) for unit in np.eye(2 * size)], 0, -1)
    np.testing.assert_allclose(adtape.jacobian(transform)(np.arange(2.0 * size)), matrix, atol=1e-13)


@pytest.mark.parametrize(
    ("text", "error", "message"),
    [
        ("special.gamma(x[0] + 1j).real", adtape.TapeError, "gamma of a complex"),
        ("np.linalg.cholesky(Z(x) @ Z(x).conj().T).real", adtape.TapeError, "complex"),
        ("abs(complex(x[0] - 0.3, x[1] + 0.7))", adtape.TapeError, "no derivative"),
        ("cmath.log(0 * x[0]).real", ValueError, "cmath.log"),
        ("x[0] * 1j", adtape.TapeError, "not a real number"),
    ],
)
def test_refusals(text, error, message):
    with pytest.raises(error, match=message):
        adtape.jacobian(function_of(text, NAMES))(POINTS[0])
