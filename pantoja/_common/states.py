"""The states that a user gives: a guess, or a point to judge."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from .arguments import real_array
from .errors import show


def state_guess(states: Any, stages: int, start: Callable[[], np.ndarray] | None = None) -> np.ndarray:
    """A row for each stage, filled out with NaN where sizes vary.

    With a function that gives x0 as `start`, gaps are allowed: NaN, None or masked entries, as in measurements.
    They are interpolated in time, and an entry that is never given keeps its value in x0.
    """
    is_ragged = isinstance(states, list | tuple) and len({np.size(row) for row in states}) > 1
    if is_ragged:
        rows = [_numbers(f"states at stage {i}", row).ravel() for i, row in enumerate(states)]
        table = np.full((len(rows), max(map(len, rows))), math.nan)
        for place, row in zip(table, rows, strict=True):
            place[: len(row)] = row
    else:
        table = _numbers("states", states)
        table = table[:, None] if table.ndim == 1 else table[..., 0] if table.shape[2:] == (1,) else table
    if table.ndim != 2 or len(table) != stages + 1:
        raise ValueError(f"states must have N + 1 = {stages + 1} rows of states, but it has shape {np.shape(table)}")
    if np.isfinite(table).all():
        return table
    lengths = np.array([len(row) for row in rows]) if is_ragged else np.full(len(table), table.shape[1])
    present = np.arange(table.shape[1]) < lengths[:, None]
    if start is not None:
        table = np.where(present, _interpolated(table, start()), math.nan)
    for i in np.flatnonzero((present & ~np.isfinite(table)).any(axis=1))[:1]:
        raise ValueError(f"states must be finite, but at stage {i} it is {show(table[i, : lengths[i]])}")
    return table


def _numbers(name: str, values: Any) -> np.ndarray:
    """With NaN for each gap."""
    if isinstance(values, list | tuple) and any(type(row) is np.ma.MaskedArray for row in values):
        values = np.ma.stack(values)
    if isinstance(values, np.ndarray) and hasattr(values, "mask"):
        return np.where(np.ma.getmaskarray(values), math.nan, real_array(name, np.ma.getdata(values)))
    return real_array(name, values, absent=math.nan)


def _interpolated(table: np.ndarray, filler: np.ndarray) -> np.ndarray:
    table, stages = table.copy(), np.arange(len(table))
    for j, column in enumerate(table.T):
        gaps, known = np.isnan(column), np.isfinite(column)
        if known.any():
            column[gaps] = np.interp(stages[gaps], stages[known], column[known])
        elif j < len(filler):
            column[gaps] = filler[j]
    return table
