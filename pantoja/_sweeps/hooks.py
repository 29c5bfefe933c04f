"""What the sweeps need from outside, as the Python engine does it. `_engine` has each in machine code."""

from typing import Any

import numpy as np

from .layout import (
    LANES,
    Work,
)


def evaluate(work: Work, i: int, p: int, final: bool, row: np.ndarray, following: np.ndarray) -> int:
    """Find the path whose guards hold at this stage, and run its value kernel."""
    return work.model.evaluate(work, i, p, row, following)


def can_run(work: Work, row: np.ndarray) -> bool:
    return True


def path_of(work: Work, i: int, p: int, row: np.ndarray, following: np.ndarray) -> Any:
    return work.model.path_of(work, i, p, row, following)


def call(
    work: Work, path: Any, kernel: int, row: np.ndarray, following: np.ndarray, J: np.ndarray, M: np.ndarray
) -> None:
    work.model.call(work, path, kernel, row, following, J, M)


def indices(table: Any) -> Any:
    """One of a path's tables of sparsity."""
    return table


def load(matrix: np.ndarray, row: int, column: int) -> Any:
    """A vector of neighbouring entries."""
    return matrix[row, column : column + LANES]


def store(matrix: np.ndarray, row: int, column: int, vector: Any) -> None:
    matrix[row, column : column + LANES] = vector


def prefetch(matrix: np.ndarray, row: int, column: int) -> None:
    """A hint that an entry will soon be used. It may lie outside the matrix."""


def zeros() -> Any:
    return 0.0


def add_multiple(total: Any, factor: float, vector: Any) -> Any:
    return total + factor * vector


def transpose(source: np.ndarray, row: int, column: int, target: np.ndarray, to_row: int, to_column: int) -> None:
    """Copy a square block, transposed."""
    target[to_row : to_row + LANES, to_column : to_column + LANES] = source[
        row : row + LANES, column : column + LANES
    ].T


def subtract_row(matrix: np.ndarray, target: int, factor: float, source: int, start: int, stop: int) -> None:
    """This rounds alike in both engines, as rollouts must."""
    matrix[target, start:stop] -= factor * matrix[source, start:stop]
