"""A continuous result as plain data, for files and pickles alike. docs/files.md gives the names, which never change."""

import os
from typing import Any

import numpy as np

from .._common import check_writable
from .._horizon import Stats
from .._results import (
    FILE_VERSION,
    Iteration,
    Status,
    build_from,
    from_columns,
    in_columns,
    record_of,
    write_record,
)
from .model import Box
from .phase_result import Limits, MeshRecord, PhaseResult
from .trajectory import Columns, Duals, Trajectory

_PATH = "start", "duration", "mesh", "x0", "x", "u", "shapes"
_DUALS = "costates", "bounds", "state_bounds", "rows", "first_costate", "final_rows"
_LIMITS = "labels", "lengths", "final_lengths", "lower", "upper"
_COLUMNS = "first", "intervals", "points", "states", "state_units", "control_units"


def _picked(thing: Any, names: tuple[str, ...]) -> dict[str, Any]:
    return {name: getattr(thing, name) for name in names}


def record_of_result(result: Any) -> dict[str, Any]:
    record = _picked(result, ("cost", "error", "shortfalls", "message", "stats")) | {"status": result.status.value}
    histories = {"history": in_columns(Iteration, result.history), "meshes": in_columns(MeshRecord, result.meshes)}
    return record | histories | {"phases": tuple(map(_phase_record, result.phases))}


def _phase_record(phase: PhaseResult) -> dict[str, Any]:
    path = phase._path
    return {
        **_picked(phase, ("state_names", "control_names", "t")),
        **_picked(path, _PATH),
        "bounds": np.array(path.bounds),
        "state_bounds": np.array(path.state_bounds),
        "multipliers": None if path.duals is None else _picked(path.duals, _DUALS),
        "constraints": _picked(phase._limits, _LIMITS) | {"values": phase._values},
        "columns": _picked(phase._columns, _COLUMNS),
        "free_duration": phase._free_duration,
    }


def fields_of(record: dict[str, Any]) -> dict[str, Any]:
    """Those of the result, but for the last mesh's own."""
    return {
        "phases": [_phase(each) for each in record["phases"]],
        "cost": float(record["cost"]),
        "error": float(record["error"]),
        "shortfalls": record["shortfalls"],
        "status": Status(record["status"]),
        "message": record["message"],
        "history": from_columns(Iteration, record["history"]),
        "meshes": from_columns(MeshRecord, record["meshes"]),
        "stats": record["stats"] if isinstance(record["stats"], Stats) else build_from(Stats, record["stats"]),
    }


def _phase(record: dict[str, Any]) -> PhaseResult:
    def own(part: dict[str, Any], names: tuple[str, ...]) -> list[Any]:
        return [tuple(part[name]) if isinstance(part[name], list) else part[name] for name in names]

    *first, shapes = own(record, _PATH)
    duals = None if record["multipliers"] is None else Duals(*own(record["multipliers"], _DUALS))
    path = Trajectory(*first, Box(*record["bounds"]), Box(*record["state_bounds"]), shapes, duals)  # type: ignore[call-arg]
    if not len(path.mesh) - 1 == len(path.x) == len(path.u) == len(shapes) or path.x.shape[1:] != (
        path.u.shape[1],
        len(path.x0),
    ):
        raise ValueError(
            f"a phase has {len(path.mesh) - 1} intervals, but x has shape {path.x.shape} and u {path.u.shape}"
        )
    constraints = record["constraints"]
    rest = constraints["values"], Limits(*own(constraints, _LIMITS)), Columns(*own(record["columns"], _COLUMNS))
    state_names, control_names = own(record, ("state_names", "control_names"))
    return PhaseResult(state_names, control_names, path, *rest, record["free_duration"])


def save(result: Any, path: str | os.PathLike[str], details: bool = True) -> None:
    """Without `details`, nothing is computed."""
    check_writable(path)
    last_mesh = record_of(result._discrete, ("certificate", "multipliers", "covariance") if details else ())
    write_record(path, record_of_result(result) | {"last_mesh": last_mesh}, FILE_VERSION)
