"""A whole result as an .npz file. docs/files.md gives the format, and every version of it must stay readable."""

import json
import math
import os
from dataclasses import fields, is_dataclass
from typing import Any

import numpy as np

import checkpoint
from adtape import TapeError

from .._common import NumericalError, atomic_write, check_writable
from .._transcription import Multipliers
from .history import Iteration

# A file has the least version that can read it, so new fields need none. Version 2 brought continuous results.
VERSION, DISCRETE_VERSION = 2, 1
FORMAT = "pantoja result"
DETAILS = ("x", "gains", "certificate", "multipliers", "covariance")
SCHEDULES = ("StoreAll", "SquareRoot", "MultiLevel", "Revolve")


def padded(rows: list[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """Arrays of varying shapes as one, filled out with NaN; and the shape of each."""
    shapes = np.array([row.shape for row in rows], np.int64)
    table = np.full((len(rows), *shapes.max(axis=0)), np.nan)
    for place, row in zip(table, rows, strict=True):
        place[tuple(map(slice, row.shape))] = row
    return table, shapes


def in_columns(kind: Any, entries: list[Any]) -> dict[str, np.ndarray]:
    return {field.name: np.array([getattr(entry, field.name) for entry in entries]) for field in fields(kind)}


def save(result: Any, path: str | os.PathLike[str], details: bool = True) -> None:
    """Without `details`, nothing is computed: the file gets only those that the result has already."""
    check_writable(path)
    write_record(path, record_of(result, DETAILS if details else ()), DISCRETE_VERSION)


def record_of(result: Any, computed: tuple[str, ...]) -> dict[str, Any]:
    """With those details that are to be `computed`, and those that the result has already."""
    values = {name: getattr(result, name) for name in ("u", "cost", "status", "message", "method", "stats")}
    values["history"] = in_columns(Iteration, result.history)
    bounds = result._details.bounds()
    if bounds is not None:
        # An axis that was broadcast is stored once.
        lower, upper = (side[tuple(slice(None if stride else 1) for stride in side.strides)] for side in bounds)
        values.update(lower=lower, upper=upper)
    values.update(outline=result._details.outline(), tracks=result._details.tracks())
    values["missing"] = missing = {}
    for name in DETAILS:
        at_hand = name in vars(result) or (name == "x" and result.method == "interior")
        if name == "covariance" and not (result.success and result._details.outline().free):
            continue
        if name not in computed and not at_hand:
            missing[name] = "the save was interrupted"
            continue
        try:
            values[name] = getattr(result, name)
        except (NumericalError, TapeError, MemoryError) as error:  # The controls are worth keeping without it.
            missing[name] = str(error) or "there was not enough memory"
    return values


def write_record(path: str | os.PathLike[str], values: dict[str, Any], version: int) -> None:
    arrays: dict[str, Any] = {}
    record = json.dumps(_encode(values, "", arrays), allow_nan=False)
    with atomic_write(path) as file:
        np.savez(file, format=FORMAT, version=version, record=record, **arrays)


def _encode(value: Any, name: str, arrays: dict[str, np.ndarray]) -> Any:
    """A value as JSON, which refers to the entries that this adds to `arrays`."""
    if isinstance(value, np.ndarray):
        arrays[name] = value
        return {"$array": name}
    if isinstance(value, list):
        arrays[name], arrays[f"{name}.shapes"] = padded(value)
        return {"$list": name}
    if isinstance(value, tuple):
        return [_encode(part, f"{name}.{k}", arrays) for k, part in enumerate(value)]
    if isinstance(value, checkpoint.Schedule):
        kind = type(value).__name__
        known = kind in SCHEDULES and type(value) is getattr(checkpoint, kind)
        return {"$schedule": kind, **vars(value)} if known else repr(value)
    if isinstance(value, Multipliers):  # These two lists have an entry for each constraint, and not for each stage.
        value = vars(value) | {name: tuple(getattr(value, name)) for name in ("constraints", "final_constraints")}
    if is_dataclass(value):
        value = {field.name: getattr(value, field.name) for field in fields(value)}
    if isinstance(value, dict):
        return {key: _encode(part, f"{name}.{key}".lstrip("."), arrays) for key, part in value.items()}
    value = value.item() if isinstance(value, np.generic) else value
    return {"$float": repr(value)} if isinstance(value, float) and not math.isfinite(value) else value
