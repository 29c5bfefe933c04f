"""Compiled SciPy functions that are linear in some arguments. Calls on unit vectors give their matrices."""

import inspect
from collections.abc import Callable
from importlib import import_module
from typing import Any

import numpy as np

from .._recording import HANDLERS, as_array, handles, is_active, pinned, refusal, store, unsupported

_LARGEST = 4096  # entries, as the matrix takes a call for each
_PROBE = 2.0**300  # It scales exactly, and is so large that the result at zero cancels no digits.


def _applied(name: str, call: Callable[..., Any], given: dict[str, Any], linear: list[str]) -> Any:
    """call(**given), which is linear in the arguments named `linear`, all together."""
    for key, value in given.items():
        if key not in linear and is_active(value):
            raise refusal(f"the derivative of {name} by its argument `{key}` is not known")
    output = given.pop("output") if isinstance(given.get("output"), np.ndarray) else None
    arrays = {key: as_array(given[key], float) for key in linear if is_active(given.get(key))}
    fixed = {key: pinned(value) for key, value in given.items() if key not in arrays}
    x = np.concatenate([np.zeros(0), *(array.ravel() for array in arrays.values())])
    if x.size > _LARGEST:
        raise refusal(f"{name} is followed only up to {_LARGEST} entries")

    def parts(point: np.ndarray) -> tuple[Any, ...]:
        pieces = np.split(point, np.cumsum([array.size for array in arrays.values()]))
        result = call(
            **fixed, **{key: piece.reshape(arrays[key].shape) for key, piece in zip(arrays, pieces, strict=False)}
        )
        return result if isinstance(result, tuple) else (result,)

    results = []
    for offset, *columns in zip(
        *map(parts, (_PROBE * np.eye(1, x.size, k)[0] for k in range(-1, x.size))), strict=True
    ):
        if columns and np.asarray(offset).dtype not in (float, complex):
            raise unsupported(name, "output")
        matrix = (np.array(columns) - offset).reshape(x.size, offset.size).T / _PROBE if columns else None
        results.append(offset if matrix is None else offset + (matrix @ x).reshape(offset.shape))
    if output is not None:
        store(output, ..., results[0])
        return output
    return results[0] if len(results) == 1 else tuple(results)


def _function(module: str, name: str, *linear: str) -> None:
    def handler(*arguments: Any, **options: Any) -> Any:
        function = getattr(import_module(module), name)
        bound = inspect.signature(function).bind(*arguments, **options)

        def call(**given: Any) -> Any:
            bound.arguments = given
            return function(*bound.args, **bound.kwargs)

        return _applied(name, call, dict(bound.arguments), list(linear))

    HANDLERS[f"{'.'.join(module.split('.')[:2])}.{name}"] = handler


_function("scipy.sparse.linalg", "spsolve", "b")
_function("scipy.linalg", "solveh_banded", "b")
_function("scipy.signal", "lfilter", "x", "zi")
_function("scipy.signal", "convolve2d", "in1")
_function("scipy.signal", "correlate2d", "in1")
for _name in ("dct", "idct", "dst", "idst", "dctn", "idctn", "dstn", "idstn"):
    _function("scipy.fft", _name, "x")
for _name in ("laplace", "convolve", "convolve1d", "correlate", "correlate1d", "gaussian_filter", "uniform_filter"):
    _function("scipy.ndimage", _name, "input")


@handles("SuperLU.solve")
def _factored_solve(method: Callable[..., Any], rhs: Any, trans: str = "N") -> Any:
    return _applied("SuperLU.solve", method, {"rhs": rhs, "trans": trans}, ["rhs"])
