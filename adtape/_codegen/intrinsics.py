"""What lowered code may call besides arithmetic. These are the Python forms, which define them."""

import ctypes
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

from .structs import Struct, address

F = TypeVar("F", bound=Callable[..., Any])
LANES = 8


def machine_form(python: Callable[..., Any]) -> Callable[[F], F]:
    """Decorates the function that is lowered in place of `python`, which may then be any Python at all."""

    def register(function: F) -> F:
        python.machine_form = function  # type: ignore[attr-defined]
        return function

    return register


def load_vector(matrix: np.ndarray, row: int, column: int) -> Any:
    """A vector of neighbouring entries."""
    return matrix[row, column : column + LANES]


def store_vector(matrix: np.ndarray, row: int, column: int, vector: Any) -> None:
    matrix[row, column : column + LANES] = vector


def zeros() -> Any:
    return 0.0


def add_multiple(total: Any, factor: float, vector: Any) -> Any:
    """Machine code may round this once, and not twice."""
    return total + factor * vector


def transpose(source: np.ndarray, row: int, column: int, target: np.ndarray, to_row: int, to_column: int) -> None:
    """Copy a square block, transposed."""
    block = source[row : row + LANES, column : column + LANES]
    target[to_row : to_row + LANES, to_column : to_column + LANES] = block.T


def prefetch(matrix: np.ndarray, row: int, column: int) -> None:
    """A hint that an entry will soon be used. It may lie outside the matrix."""


def view(kind: Any, words: np.ndarray) -> Any:
    """A row of a table of words, as the `Struct` that it was copied from."""
    return kind.over(words)


def call_kernel(function: int, *arrays: np.ndarray) -> None:
    """Call the machine code at an address. It must touch nothing but arrays of floats."""
    ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * len(arrays))(function)(*map(address, arrays))


def call_compiled(function: int, kind: int, record: Struct) -> int:
    """Call an entry of another `Library` by its address."""
    return ctypes.CFUNCTYPE(ctypes.c_int64, ctypes.c_int64, ctypes.c_void_p)(function)(kind, record.address)
