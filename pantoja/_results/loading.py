"""Opens a saved result, of any version of the format."""

import json
import os
from collections.abc import Callable
from dataclasses import MISSING, fields
from typing import Any, TypeVar

import numpy as np

import checkpoint

from .._analysis import Certificate, Inertia, Outline, Track
from .._horizon import Stats
from .._transcription import Multipliers
from .history import Iteration, Status
from .result import Result
from .saving import DETAILS, FORMAT, SCHEDULES, VERSION
from .stored import Stored

Built = TypeVar("Built")


class ResultFileError(ValueError):
    """A file is damaged, is not a saved result, or comes from a later version of pantoja."""


def load(path: str | os.PathLike[str]) -> Result:
    """A saved result of a discrete problem."""

    def discrete(record: dict[str, Any]) -> Result:
        if "phases" in record:
            raise ResultFileError(f"{os.fspath(path)} is the result of a continuous problem, and not of one in stages")
        return result_of_record(record)

    return read_record(path, discrete)


def read_record(path: str | os.PathLike[str], build: Callable[[dict[str, Any]], Built]) -> Built:
    """What `build` makes of a file's record. Whatever either finds wrong with the file is one kind of error."""
    from .._files import DAMAGE, Archive  # A solve need not wait for these.

    # Besides a broken archive, a record may lack an entry or have one of the wrong kind.
    damage: tuple[type[Exception], ...] = (*DAMAGE, LookupError, AttributeError)
    name = os.fspath(path)
    with open(name, "rb") as file:
        if file.read(2) != b"PK":
            raise ResultFileError(f"{name} is not a saved result: it is not an .npz file")
        file.seek(0)
        try:
            archive = Archive(file)
            _check_format(name, archive)
            return build(json.loads(str(archive["record"]), object_hook=lambda item: _decode(item, archive)))
        except ResultFileError:
            raise
        except damage as error:
            raise ResultFileError(f"{name} is damaged ({type(error).__name__}: {error})") from None


def _check_format(name: str, archive: Any) -> None:
    if "format" not in archive.files or str(archive["format"]) != FORMAT:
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
            return build_from(getattr(checkpoint, kind), item) if kind in SCHEDULES else kind
    return item


def build_from(kind: Any, values: dict[str, Any]) -> Any:
    """A dataclass. Fields that only the file knows are dropped, and those that it lacks get their default or None."""
    wanted = [field for field in fields(kind) if field.init]
    lacking = {field.name: None for field in wanted if field.default is field.default_factory is MISSING}
    return kind(**lacking | {field.name: values[field.name] for field in wanted if field.name in values})


def from_columns(kind: Any, columns: dict[str, np.ndarray]) -> list[Any]:
    rows = zip(*(column.tolist() for column in columns.values()), strict=True)
    return [build_from(kind, dict(zip(columns, row, strict=True))) for row in rows]


def result_of_record(values: dict[str, Any]) -> Result:
    u, history = values["u"], from_columns(Iteration, values["history"])
    details = {
        name: values[name]
        for name in DETAILS
        if name not in values["missing"] and (name in values or name not in ("multipliers", "covariance"))
    }
    for name, length in ("x", len(u) + 1), ("gains", len(u)):
        if name in details and len(details[name]) != length:
            raise ValueError(f"{name} has {len(details[name])} rows, but there are {len(u)} stages")
    if "certificate" in details:
        stored = details["certificate"]
        inertia = None if stored["inertia"] is None else Inertia(*stored["inertia"])
        stats = build_from(Stats, stored["stats"])
        details["certificate"] = build_from(Certificate, stored | {"inertia": inertia, "stats": stats})
    if "multipliers" in details:
        details["multipliers"] = build_from(Multipliers, details["multipliers"])
    outline = {
        name: tuple(part) if isinstance(part, list) else part for name, part in values.get("outline", {}).items()
    }
    tracks = tuple(build_from(Track, track) for track in values.get("tracks", ()))
    bounds = None
    if "lower" in values:
        shape = len(u), max(map(len, u)) if isinstance(u, list) else u.size // len(u)
        bounds = np.broadcast_to(values["lower"], shape), np.broadcast_to(values["upper"], shape)
    status, stats = Status(values["status"]), build_from(Stats, values["stats"])
    kept = Stored(details, values["missing"], bounds, build_from(Outline, outline), tracks)
    return Result(u, float(values["cost"]), status, values["message"], history, values["method"], stats, kept)
