"""A stand-in honours every argument of the installed library's function, or refuses it by name."""

import importlib
import inspect
import subprocess
import sys
import warnings
from pathlib import Path

import numpy as np
import pytest
from scipy import linalg, signal, special

import adtape
from adtape._recording import HANDLERS
from support.differences import POINTS, assert_differentiates, differences
from support.library_cases import function_of, lines

M = np.array([[2.0, 0.4, -0.3], [0.1, 3.0, 0.7], [0.5, -0.2, 4.5]])
MASK = np.array([True, False, True])

# By a parameter's name, values other than its default. A value that the library itself rejects is passed over.
OPTIONS = {
    "axis": [0, -1, None, (0, 1)], "axes": [(1, 0), (0,)], "axis1": [1], "axis2": [0], "axisa": [0], "axisb": [0],
    "axisc": [0], "dtype": [float, complex, int], "order": ["F"], "copy": [False, True], "subok": [True, False],
    "device": ["cpu"], "like": [M], "ndmin": [3], "ndmax": [2], "shape": [(2, 3, 3), (2, 2)], "keepdims": [True],
    "initial": [3.5], "where": [MASK], "ddof": [1], "correction": [1], "mean": [np.ones((1, 1))], "casting": ["unsafe"],
    "mode": ["wrap", "clip", "same", "full", "r", "complete", "economic", "raw", "constant"], "offset": [1], "k": [1],
    "kind": ["stable"], "stable": [True], "descending": [True], "decimals": [1], "min": [0.2], "max": [1.0],
    "a_min": [0.2], "a_max": [1.0], "num": [4], "endpoint": [False], "retstep": [True], "side": ["right"],
    "sorter": [np.arange(3)], "right": [True], "left": [0.5], "period": [1.7], "wrap": [True], "minlength": [5],
    "weights": [np.ones(3)], "lower": [True, False], "upper": [True], "UPLO": ["U"], "hermitian": [True],
    "rcond": [0.5], "cond": [0.5], "rtol": [0.5], "atol": [2.5], "return_rank": [True], "ord": [1, 2, "nuc"],
    "assume_a": ["sym", "pos", "tridiagonal", "gen"], "transposed": [True],
    "trans": [1, 2], "unit_diagonal": [True], "check_finite": [False], "full_matrices": [False], "compute_uv": [False],
    "eigvals_only": [True], "type": [2, 3], "subset_by_index": [(0, 1)], "subset_by_value": [(0, 4)], "driver": ["ev"],
    "lapack_driver": ["gesvd", "gelss", "gelsy"], "lwork": [99], "pivoting": [True], "n": [2, 5], "s": [(2, 4)],
    "norm": ["ortho", "forward"], "workers": [1], "plan": [], "orthogonalize": [True], "b": [M @ M.T, -M],
    "return_sign": [True], "tol": [1e-3, 1e-12], "metric": ["cosine"], "force": ["tomatrix"], "checks": [False],
    "w": [np.arange(1.0, 4.0)], "p": [3], "centered": [False], "optimize": [True], "max_work": [5], "stop": [7.0],
    "step": [0.5], "strides": [(8, 24)], "writeable": [False], "out": [np.zeros], "output": [np.zeros],
    "overwrite": [True], "cval": [1.0], "origin": [1], "boundary": ["wrap"], "fillvalue": [1.0], "truncate": [2.0],
    "radius": [1], "size": [2], "zi": [np.ones((3, 2))], "x": [M], "y": [M],
    "fill_value": [2.0], "turbo": [True], "eigvals": [(0, 1)],
    "return_index": [True], "return_inverse": [True], "return_counts": [True], "equal_nan": [False], "sorted": [False],
}  # fmt: skip

# By a function's name, its required arguments, if they are not all the matrix A.
REQUIRED = {
    "reshape": "A, (9,)", "expand_dims": "A, 0", "swapaxes": "A, 0, 1", "moveaxis": "A, 0, 1", "roll": "A, 1",
    "tile": "A, 2", "repeat": "A, 2", "take": "A, [0, 2]", "delete": "A, 1", "broadcast_to": "A, (2, 3, 3)",
    "split": "A, 3", "array_split": "A, 2", "take_along_axis": "A, np.eye(3, dtype=int)", "full": "(3, 3), A",
    "convolve": "x, x", "correlate": "x, x", "einsum": "'ij,jk', A, A", "arange": "x[2],", "linspace": "x, A[1]",
    "argpartition": "A, 1", "partition": "A, 1", "searchsorted": "np.arange(3.0), A", "digitize": "A, [0, 1]",
    "interp": "A, [0, 1, 2.5], x", "choose": "[0, 1, 0], A", "bincount": "[0, 2, 2], x", "cross": "A, A.T",
    "cho_solve": "(A, True), A", "lu_solve": "(A, np.arange(3)), A", "solve_banded": "(1, 1), A, A", "lstsq": "A, x",
    "solveh_banded": "[[0, 1, 1], [3, 3, 3.0]], x", "lfilter": "[1, 0.5], [1, 0.1, 0.2], A", "polygamma": "1, A * A",
    "convolve2d": "A, M", "correlate2d": "A, M", "convolve1d": "A, M[0]", "correlate1d": "A, M[0]", "squareform": "x,",
    "gaussian_filter": "A, 1.0", "cdist": "A, M", "mahalanobis": "x, A[0], M @ M.T", "seuclidean": "x, A[0], M[0] ** 2",
    **dict.fromkeys(("sqeuclidean", "euclidean", "cityblock", "chebyshev"), "x, A[0]"),
    **dict.fromkeys(("minkowski", "cosine", "correlation"), "x, A[0]"),
    "scipy.ndimage.convolve": "A, M", "scipy.ndimage.correlate": "A, M", "diag": "x,", "lambertw": "A + 1j,",
}  # fmt: skip
# These write, print or describe; or their values are not defined, or are a solver's.
ELSEWHERE = "put copyto place fill_diagonal empty_like array2string array_ format_ can_cast as_strided splev spsolve"


def installed():
    for key in HANDLERS:
        function = key
        if isinstance(key, str):
            module, _, name = key.rpartition(".")
            module = "scipy.spatial.distance" if module == "scipy.spatial" else module
            function = (
                getattr(importlib.import_module(module), name, None)
                if module.count(".") in (1, 2) and module.islower()
                else None
            )
        ours = str(getattr(function, "__module__", "")).startswith(("numpy", "scipy")) and not inspect.isclass(function)
        if ours and not function.__name__.startswith(tuple(ELSEWHERE.split())):
            yield pytest.param(function, id=key if isinstance(key, str) else function.__name__)


def numbers(result):
    parts = result if isinstance(result, tuple | list) else [result.filled(0) if hasattr(result, "mask") else result]
    flat = np.concatenate([np.ravel(part) for part in parts if part is not None])
    return np.concatenate([np.real(flat), np.imag(flat)]) * 1.0


def caller(function, required, name, value, places):
    """`places` has the defaults of the parameters that come before this one, if it is to be passed by position."""
    arguments = function_of(f"A = M + np.outer(x, x[::-1] / 3); {required}", {"np": np, "M": M})

    def f(x):
        given = arguments(x)
        option = np.zeros(np.shape(function(*given)), np.result_type(function(*given))) if value is np.zeros else value
        if places is None:
            result = function(*given, **{name: option})
        else:
            result = function(*given, *places[len(given) :], option)
        if function is linalg.eigh:  # The signs of its vectors can change with the last bit of the matrix.
            return numbers(result) ** 2
        if function is linalg.cho_factor:  # Its other triangle is not defined.
            return numbers(linalg.cho_solve(result, x))
        return numbers([result, option] if value is np.zeros else result)

    return f


def fault(f, name):
    try:
        expected = differences(f, POINTS[0], 1e-5)
    except (TypeError, ValueError, LookupError, RuntimeError, np.linalg.LinAlgError):  # The library rejects this value.
        return None
    try:
        found = adtape.jacobian(f)(POINTS[0]) if np.isfinite(expected).all() else expected
    except adtape.TapeError as error:
        return None if f"`{name}`" in str(error) else str(error)
    return None if np.allclose(found, expected, rtol=1e-6, atol=1e-7, equal_nan=True) else "a wrong derivative"


@pytest.mark.parametrize("function", list(installed()))
def test_every_argument_is_honoured_or_refused_by_name(function):
    try:
        parameters = list(inspect.signature(function).parameters.values())
    except ValueError:
        pytest.skip("this version does not give the signature")
    places = [each for each in parameters if each.kind in (each.POSITIONAL_ONLY, each.POSITIONAL_OR_KEYWORD)]
    part = "[A, A], " if "stack" in function.__name__ or function is np.concatenate else "A, "
    usual = part * sum(each.default is each.empty for each in places) or "A,"
    required = REQUIRED.get(f"{'.'.join(function.__module__.split('.')[:2])}.{function.__name__}")
    required = required or REQUIRED.get(function.__name__, usual)
    faults = []
    for each in (each for each in parameters if each.default is not each.empty):
        if each.name == "out" and function.__name__ in ("ifft2", "irfft2", "hfft"):  # NumPy itself ignores it.
            continue
        for k, value in enumerate(OPTIONS["overwrite" if each.name.startswith("overwrite") else each.name]):
            before = [earlier.default for earlier in places[: places.index(each)]] if each in places else None
            for way in [None] if before is None or k else [None, before]:
                with warnings.catch_warnings(action="ignore"):
                    if found := fault(caller(function, required, each.name, value, way), each.name):
                        faults.append(f"{each.name}={value!r} by {'name' if way is None else 'place'}: {found}")
    assert not faults, "\n".join(faults)


@pytest.mark.parametrize(
    "text",
    lines("""
np.arange(start=x[0], stop=x[0] + 2.5) ** 2 + np.clip(a=x, a_min=0, a_max=1, dtype=float) ** 2
B = np.outer(x, x + 1); np.matmul(B, M * x, axes=[(1, 0), (0, 1), (1, 0)]) + np.vecdot(B, M, axis=0, keepdims=True)
np.concatenate(signal.lfilter([1, 0.5], [1, 0.3], x=x[:2] ** 2, zi=x[2:] ** 3))
np.convolve(a=x, v=x) ** 2 + np.flip(m=x)[0] * special.logsumexp(a=x, b=-x, return_sign=True)[0]
np.unique(np.r_[x, x[0]]) ** 2 + np.unique(x, return_index=True, return_counts=True)[1] * np.unique(x, axis=0) ** 2
"""),
)
def test_keywords_that_no_signature_shows(text):
    assert_differentiates(function_of(text, {"np": np, "M": M, "special": special, "signal": signal}))


def test_what_later_pythons_add_to_math():
    """Each mock is opaque to tape values, and is taken for one of math's own, as a compiled function would be."""
    script = """
import math, types
import numpy as np

def compiled(name, function):
    source = compile(f"def {name}(*numbers): return function(*map(float.fromhex, map(float.hex, numbers)))", "", "exec")
    return types.FunctionType(source.co_consts[0], {"__name__": "math", "function": function})

for name, function in dict(fmax=np.fmax, fmin=np.fmin, signbit=np.signbit).items():
    if not hasattr(math, name):
        setattr(math, name, compiled(name, function))

import adtape

def f(x):
    return math.fmax(x[0], math.nan) * math.fmin(x[1], x[0]) ** 2 * (1 + math.signbit(x[1]))

print((adtape.hessian(f)([3.0, -2.0]) + 0.0).tolist())
"""
    run = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, cwd=Path(adtape.__path__[0]).parent
    )
    assert run.stdout.strip() == "[[0.0, -8.0], [-8.0, 12.0]]", run.stderr
