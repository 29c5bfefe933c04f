"""What a pickle holds of each kind of object. These names are fixed, and the classes behind them are free to change.

A change here needs a new VERSION, with a step in `migrations`.
"""

from collections.abc import Callable
from dataclasses import fields
from typing import Any, NamedTuple

import numpy as np

import checkpoint
from adtape._calculus import Program, Recording
from adtape._register import Entries

from .._analysis import Answer, Certificate, Inertia, Outline, Track
from .._common import Controls
from .._horizon import Planner, Stats
from .._model import Constraint, Free, Implicit, Problem, StageData, Tapes
from .._stage import Key
from .._transcription import Guess, Layout, Limit, Multipliers, StageSizes, by_entries, in_tables, tabulate
from .constrained import ConstrainedModel
from .history import Iteration, Status
from .saving import SCHEDULES
from .solved import SolvedModel
from .stored import Stored

VERSION = 2

Fields = dict[str, Any]


class Kind(NamedTuple):
    type: type
    stored: Callable[[Any], Any]
    restored: Callable[[Any], Any]


def _named(kind: type, names: str, **renamed: str) -> Kind:
    """These attributes are stored, and go back to the constructor. `renamed` gives the attribute for a stored name."""
    attributes = {name: name for name in names.split()} | renamed
    return Kind(
        kind,
        lambda thing: {name: getattr(thing, attribute) for name, attribute in attributes.items()},
        lambda stored: kind(**{attributes[name]: value for name, value in stored.items() if name in attributes}),
    )


def _public(kind: type) -> Kind:
    """Users see the fields of these, so they never change. A new one needs a default."""
    return _named(kind, " ".join(field.name for field in fields(kind) if field.init))


def _stored_controls(controls: Controls) -> Fields:
    shape = {"shape": controls.given_shape, "sizes": controls.sizes if controls.listed else None}
    return shape | {"nested_list": controls.nested_list, "values": getattr(controls, "values", None)}


def _restored_controls(stored: Fields) -> Controls:
    values = np.broadcast_to(0.0, stored["shape"]) if stored["values"] is None else stored["values"]
    if stored["sizes"] is None:
        controls = Controls("u", values.reshape(stored["shape"]), optional=True)
    else:
        controls = Controls("u", [row[:size] for row, size in zip(values, stored["sizes"], strict=True)], optional=True)
    controls.nested_list = stored["nested_list"]
    return controls


def _restored_data(stored: Fields) -> StageData:
    data = StageData(stored["entries"], stored["count"])
    data.table = data.table if stored["tabulated"] else None
    return data


_ANSWER = _named(
    dict, "tapes layout limits idle passive controls costates tol outline planner native confined settled",
    scales="scales", first_scales="first_scales", cost_scale="cost_scale",
)  # fmt: skip


def _stored_answer(answer: Answer) -> Fields:
    form = answer.form
    tables = by_entries(form, answer.layout.entries, answer.point, t=answer.slacks["t"], z=answer.slacks["z"])
    return _ANSWER.stored(answer) | {"data": form.data, "fixed_from": form.fixed_from, "tables": tables}


def _restored_answer(stored: Fields) -> Answer:
    form = tabulate(*(stored[name] for name in ("layout", "limits", "idle", "data", "fixed_from")))
    point, slacks, _ = in_tables(form, stored["tables"])
    return Answer(**_ANSWER.restored(stored), form=form, point=point, slacks=slacks)


KINDS: dict[str, Kind] = {
    "status": Kind(Status, lambda status: status.value, Status),
    "iteration": _public(Iteration),
    "stats": _public(Stats),
    "certificate": _public(Certificate),
    "inertia": _named(Inertia, "positive negative zero"),
    "multipliers": _public(Multipliers),
    **{name: _public(getattr(checkpoint, name)) for name in SCHEDULES},
    "problem": _public(Problem),
    "constraint": _public(Constraint),
    "free": _public(Free),
    "implicit": _public(Implicit),
    "stored": _named(Stored, "values missing limits summary limited"),
    "solved": _named(SolvedModel, "tapes native u x0 controls tol given passive planner start summary"),
    "constrained": _named(ConstrainedModel, "answer"),
    "answer": Kind(Answer, _stored_answer, _restored_answer),
    "outline": _named(Outline, "state_names control_names parameters free violation"),
    "track": _named(Track, "kind label first values lower upper active"),
    "layout": _named(Layout, "free implicit sizes which room"),
    "sizes": _named(StageSizes, "q p lengths"),
    "limit": _named(Limit, "label lower upper", charge="penalty"),
    "guess": _named(Guess, "controls states free"),
    "controls": Kind(Controls, _stored_controls, _restored_controls),
    "data": Kind(StageData, StageData.stored, _restored_data),
    "planner": _named(Planner, "budget schedule stated elastic"),
    "tapes": _named(Tapes, "implicit paths guests"),
    "key": _named(Key, "program q p final implicit apart"),
    "recording": _named(Recording, "program constants lines pinned jump"),
    "program": _named(Program, "code outputs guards inputs passives"),
    "registered": Kind(Entries, Entries.stored, lambda stored: Entries(**stored)),
}
