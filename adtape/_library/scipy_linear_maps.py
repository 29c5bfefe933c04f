"""Compiled SciPy functions that are linear in one argument. Calls on unit vectors give their matrices."""

from collections.abc import Callable
from importlib import import_module
from typing import Any

import numpy as np

from .._recording import HANDLERS, as_array, handles, is_active, pinned, refusal

_LARGEST = 4096  # entries, as the matrix takes a call for each


def _applied(name: str, function: Callable[..., Any], position: int, arguments: tuple[Any, ...], options: Any) -> Any:
    before, vector, after = arguments[:position], arguments[position : position + 1], arguments[position + 1 :]
    if is_active((before, after, tuple(options.values()))):
        raise refusal(f"the derivative of {name} is known only by its positional argument {position + 1}")
    options = {key: pinned(option) for key, option in options.items()}
    if not is_active(vector):
        return function(*pinned(arguments), **options)
    before, x, after = pinned(before), as_array(vector[0], float), pinned(after)
    offset = function(*before, np.zeros(x.shape), *after, **options)
    if x.size > _LARGEST or type(offset) is not np.ndarray or "output" in options:
        raise refusal(f"{name} is followed only up to {_LARGEST} entries, and where it returns one new array")
    columns = [function(*before, np.eye(1, x.size, k).reshape(x.shape), *after, **options) for k in range(x.size)]
    matrix = (np.array(columns) - offset).reshape(x.size, offset.size).T
    return offset + (matrix @ x.ravel()).reshape(offset.shape)


def _function(module: str, name: str, position: int) -> None:
    def handler(*arguments: Any, **options: Any) -> Any:
        return _applied(name, getattr(import_module(module), name), position, arguments, options)

    HANDLERS[f"{'.'.join(module.split('.')[:2])}.{name}"] = handler


_function("scipy.sparse.linalg", "spsolve", 1)
_function("scipy.linalg", "solveh_banded", 1)
_function("scipy.signal", "lfilter", 2)
_function("scipy.signal", "convolve2d", 0)
_function("scipy.signal", "correlate2d", 0)
for _name in ("laplace", "convolve", "convolve1d", "correlate", "correlate1d", "gaussian_filter", "uniform_filter"):
    _function("scipy.ndimage", _name, 0)


@handles("SuperLU.solve")
def _factored_solve(method: Callable[..., Any], *arguments: Any, **options: Any) -> Any:
    return _applied("SuperLU.solve", method, 0, arguments, options)
