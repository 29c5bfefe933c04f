"""What a controller changes between solves: x0, the data and the fixed parameters, and where the horizon starts."""

from typing import Any

import numpy as np

from .._common import initial_state, show
from .._model import Parameters, StageData, joined
from .layout import STATES
from .opening import Transcription


def change(transcription: Transcription, x0: Any, data: Any, parameters: Any) -> bool:
    """Everything is checked before anything is changed. Gives whether any number is new."""
    state = None if x0 is None else _state(transcription, x0)
    table = None if data is None else _data(transcription, data)
    fixed = None if parameters is None else _fixed(transcription, parameters)
    return take_inputs(transcription, state, table, fixed)


def take_inputs(transcription: Transcription, state: Any, table: StageData | None, fixed: Any) -> bool:
    source, passive = transcription.source, transcription.passes.work.passive
    before, moved = passive.tobytes(), False
    if state is not None:
        source.x0 = passive[len(passive) - len(state) :] = state
    if fixed is not None:
        transcription.parameters.fixed = fixed
        passive[source.width : len(passive) - len(source.x0)] = joined(fixed.values())
    if table is not None and table.table is not None:
        moved = bool((transcription.data != table.table).any())
        source.data, transcription.data[:] = table, table.table
    return moved or passive.tobytes() != before


def _state(transcription: Transcription, x0: Any) -> np.ndarray:
    if transcription.source.functions.start is not None:
        raise ValueError("this problem's x0 is a function of its parameters, so give those, and x0=None")
    state = initial_state(x0)
    if len(state) != len(transcription.source.x0):
        raise ValueError(
            f"x0 has {len(state)} entries, {show(state)}, but the state has {len(transcription.source.x0)}"
        )
    return state


def _data(transcription: Transcription, data: Any) -> StageData:
    before = transcription.source.data
    if before is None:
        raise ValueError("data was given, but the controller's problem takes none")
    if before.table is None:
        raise ValueError("this controller's data cannot change, as its entries differ in more than their numbers")
    # A new path is recorded from the entries themselves, perhaps at a later step.
    new = StageData(before.detached(data), before.count)
    if new.table is None or not new.is_like(before):
        raise ValueError(f"data must keep the form and shape that it had at first, but data[0] is {data[0]!r:.200}")
    if not np.isfinite(new.table).all() and np.isfinite(before.table).all():
        first = int(np.isfinite(new.table).all(axis=1).argmin())
        raise ValueError(f"data must be finite, but data[{first}] is {data[first]!r:.200}")
    return new


def _fixed(transcription: Transcription, parameters: Any) -> dict[str, Any]:
    fixed, given = transcription.parameters.fixed, Parameters(parameters)
    for name in given.names:
        if name not in fixed or name in given.free:
            raise ValueError(
                f"a controller can change only the values of its fixed parameters, {list(fixed)}, and not {name!r}"
            )
        if np.shape(given.fixed[name]) != np.shape(fixed[name]):
            raise ValueError(
                f"parameter {name!r} has shape {np.shape(given.fixed[name])}, but it had {np.shape(fixed[name])}"
            )
    return fixed | given.fixed


def shift_back(transcription: Transcription) -> None:
    """Move the point and its multipliers one stage earlier. The last stage keeps its control."""
    layout, iterate, point = transcription.layout, transcription.passes.iterate, transcription.passes.point
    if not layout.uniform:
        return
    q, slacks = layout.groups[STATES].stop, iterate.slacks
    point[1:-2], iterate.costates[:-2] = point[2:-1], iterate.costates[1:-1]
    point[-2, :q] = point[-1, :q]
    if slacks.size:
        slacks[1:-2] = slacks[2:-1]
