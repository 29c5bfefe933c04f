"""Takes the fields that earlier versions pickled to those of `schema`.

Versions 0 and 1 stored each object's attributes as they were. Version 0, and version 1 of a controller, also named
each class by its module: see `former`.
"""

from collections.abc import Callable
from types import SimpleNamespace
from typing import Any

import numpy as np

from .._analysis import Outline
from .._transcription import by_entries

Fields = dict[str, Any]


def _without_underscores(fields: Fields) -> Fields:
    return {name.removeprefix("_"): value for name, value in fields.items()}


def _solved(fields: Fields) -> Fields:
    fields = _without_underscores(fields)
    width = max(1, fields["given"]["data"][1][1])
    first = {"passive": np.append(np.zeros(width), fields["x0"]), "start": None}  # Version 0 had no parameters.
    return first | fields | {"summary": fields.get("outline", Outline())}


def _answer(fields: Fields) -> Fields:
    form, slacks = SimpleNamespace(**fields["form"], constraints=fields["form"]["sides"]), fields["slacks"]
    tables = by_entries(form, len(fields["sizes"]), fields["point"], t=slacks["t"], z=slacks["z"])
    scales = {"scales": fields["sizes"], "first_scales": 1e6 * fields["least"], "cost_scale": fields["unit"]}
    return fields | scales | {"data": form.data, "fixed_from": form.fixed_from, "tables": tables}


def _controls(fields: Fields) -> Fields:
    sizes = fields["sizes"] if fields["listed"] else None
    return {"nested_list": False, "values": None} | fields | {"shape": fields["given_shape"], "sizes": sizes}


_FROM_1: dict[str, Callable[[Fields], Fields]] = {
    "solved": _solved,
    "answer": _answer,
    "controls": _controls,
    "data": lambda old: {"entries": old["_data"], "count": old["count"], "tabulated": old["table"] is not None},
    "registered": lambda old: {key: old[f"_{key}"] for key in ("name", "functions", "layout", "outputs", "origin")},
}


def migrated(name: str, fields: Any, version: int) -> Any:
    return _FROM_1[name](fields) if version <= 1 and name in _FROM_1 else fields
