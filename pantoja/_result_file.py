"""A whole result as an .npz file. docs/files.md gives the format, and every version of it must stay readable."""

import json
import math
import os
from dataclasses import MISSING, dataclass, fields, is_dataclass
from typing import Any

import numpy as np

import checkpoint
from adtape import TapeError

from ._atomic import atomic_write, check_writable
from ._certificate import Certificate, Inertia
from ._errors import NumericalError
from ._result import Iteration, Result, Status
from ._stats import Stats

VERSION = 1  # Raise it only for a change that an older reader would misread. New fields need none.
_FORMAT = "pantoja result"
_DETAILS = ("x", "gains", "certificate")
_SCHEDULES = ("StoreAll", "SquareRoot", "MultiLevel", "Revolve")


class ResultFileError(ValueError):
    """A file is damaged, is not a saved result, or comes from a later version of pantoja."""


def padded(rows: list[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """Arrays of varying shapes as one, filled out with NaN; and the shape of each."""
    shapes = np.array([row.shape for row in rows], np.int64)
    table = np.full((len(rows), *shapes.max(axis=0)), np.nan)
    for place, row in zip(table, rows, strict=True):
        place[tuple(map(slice, row.shape))] = row
    return table, shapes


def save(result: Result, path: str | os.PathLike[str], details: bool = True) -> None:
    """Without `details`, nothing is computed: the file gets only those that the result has already."""
    check_writable(path)
    values = {name: getattr(result, name) for name in ("u", "cost", "status", "message", "method", "stats")}
    values["history"] = {
        field.name: np.array([getattr(entry, field.name) for entry in result.history]) for field in fields(Iteration)
    }
    bounds = result._details.bounds()
    if bounds is not None:
        # An axis that was broadcast is stored once.
        lower, upper = (side[tuple(slice(None if stride else 1) for stride in side.strides)] for side in bounds)
        values.update(lower=lower, upper=upper)
    values["missing"] = missing = {}
    for name in _DETAILS:
        if not details and name not in vars(result):
            missing[name] = "the save was interrupted"
            continue
        try:
            values[name] = getattr(result, name)
        except (NumericalError, TapeError, MemoryError) as error:  # The controls are worth keeping without it.
            missing[name] = str(error) or "there was not enough memory"
    arrays: dict[str, Any] = {}
    record = json.dumps(_encode(values, "", arrays), allow_nan=False)
    with atomic_write(path) as file:
        np.savez(file, format=_FORMAT, version=VERSION, record=record, **arrays)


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
        known = kind in _SCHEDULES and type(value) is getattr(checkpoint, kind)
        return {"$schedule": kind, **vars(value)} if known else repr(value)
    if is_dataclass(value):
        value = {field.name: getattr(value, field.name) for field in fields(value)}
    if isinstance(value, dict):
        return {key: _encode(part, f"{name}.{key}".lstrip("."), arrays) for key, part in value.items()}
    value = value.item() if isinstance(value, np.generic) else value
    return {"$float": repr(value)} if isinstance(value, float) and not math.isfinite(value) else value


def load(path: str | os.PathLike[str]) -> Result:
    """The result that `result.save` wrote. Nothing in the file is unpickled or run, and the model is not needed.

    Raises ValueError if the file is damaged, is not a saved result, or needs a later version of pantoja.
    """
    from ._controls_file import _DAMAGE

    name = os.fspath(path)
    with open(name, "rb") as file:
        if file.read(2) != b"PK":
            raise ResultFileError(f"{name} is not a saved result: it is not an .npz file")
        file.seek(0)
        try:
            with np.load(file, allow_pickle=False) as archive:
                _check_format(name, archive)
                return _result(json.loads(str(archive["record"]), object_hook=lambda item: _decode(item, archive)))
        except ResultFileError:
            raise
        # Besides a broken archive, a record may lack an entry or have one of the wrong kind.
        except (*_DAMAGE, OSError, LookupError, TypeError, AttributeError) as error:
            raise ResultFileError(f"{name} is damaged ({type(error).__name__}: {error})") from None


def _check_format(name: str, archive: Any) -> None:
    if "format" not in archive.files or str(archive["format"]) != _FORMAT:
        raise ResultFileError(f"{name} is not a result saved by pantoja: it holds {archive.files!s:.200}")
    version = int(archive["version"])
    if version > VERSION:
        raise ResultFileError(
            f"{name} has format version {version}, but this pantoja reads only up to version {VERSION}; upgrade pantoja"
        )


def _decode(item: dict[str, Any], archive: Any) -> Any:
    match item:
        case {"$array": name}:
            return archive[name]
        case {"$list": name}:
            shapes = archive[f"{name}.shapes"].tolist()
            return [row[tuple(map(slice, shape))] for row, shape in zip(archive[name], shapes, strict=True)]
        case {"$float": text}:
            return float(text)
        case {"$schedule": kind}:
            return _build(getattr(checkpoint, kind), item) if kind in _SCHEDULES else kind
    return item


def _build(kind: Any, values: dict[str, Any]) -> Any:
    """A dataclass. Fields that only the file knows are dropped, and those that it lacks get their default or None."""
    wanted = [field for field in fields(kind) if field.init]
    lacking = {field.name: None for field in wanted if field.default is field.default_factory is MISSING}
    return kind(**lacking | {field.name: values[field.name] for field in wanted if field.name in values})


def _result(values: dict[str, Any]) -> Result:
    u, columns = values["u"], values["history"]
    rows = zip(*(column.tolist() for column in columns.values()), strict=True)
    history = [_build(Iteration, dict(zip(columns, row, strict=True))) for row in rows]
    details = {name: values[name] for name in _DETAILS if name not in values["missing"]}
    for name, length in ("x", len(u) + 1), ("gains", len(u)):
        if name in details and len(details[name]) != length:
            raise ValueError(f"{name} has {len(details[name])} rows, but there are {len(u)} stages")
    if "certificate" in details:
        stored = details["certificate"]
        inertia = None if stored["inertia"] is None else Inertia(*stored["inertia"])
        stats = _build(Stats, stored["stats"])
        details["certificate"] = _build(Certificate, stored | {"inertia": inertia, "stats": stats})
    bounds = None
    if "lower" in values:
        shape = len(u), max(map(len, u)) if isinstance(u, list) else u.size // len(u)
        bounds = np.broadcast_to(values["lower"], shape), np.broadcast_to(values["upper"], shape)
    status, stats = Status(values["status"]), _build(Stats, values["stats"])
    kept = _Stored(details, values["missing"], bounds)
    return Result(u, float(values["cost"]), status, values["message"], history, values["method"], stats, kept)


@dataclass(frozen=True)
class _Stored:
    """The details of a loaded result."""

    values: dict[str, Any]
    missing: dict[str, str]
    limits: tuple[np.ndarray, np.ndarray] | None

    def states(self) -> Any:
        return self._get("x")

    def gains(self) -> Any:
        return self._get("gains")

    def certificate(self) -> Certificate:
        return self._get("certificate")

    def bounds(self) -> tuple[np.ndarray, np.ndarray] | None:
        return self.limits

    def _get(self, name: str) -> Any:
        if name in self.missing:
            raise NumericalError(f"this result was saved without its {name}: {self.missing[name]}")
        return self.values[name]
