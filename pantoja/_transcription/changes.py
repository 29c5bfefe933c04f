"""What a controller changes between solves: x0, the data and the fixed parameters, and where the horizon starts."""

from typing import Any

import numpy as np

from .._common import initial_state, show
from .._model import Parameters, StageData, joined
from .layout import STATES
from .opening import Opened


def change(opened: Opened, x0: Any, data: Any, parameters: Any) -> bool:
    """Everything is checked before anything is changed. Gives whether any number is new."""
    source, passive = opened.source, opened.passes.work.passive
    state = None if x0 is None else _state(opened, x0)
    table = None if data is None else _data(opened, data)
    fixed = None if parameters is None else _fixed(opened, parameters)
    before, moved = passive.tobytes(), False
    if state is not None:
        source.x0 = passive[len(passive) - len(state) :] = state
    if fixed is not None:
        opened.parameters.fixed = fixed
        passive[source.width : len(passive) - len(source.x0)] = joined(fixed.values())
    if table is not None:
        moved = bool((opened.data != table.table).any())
        source.data, opened.data[:] = table, table.table
    return moved or passive.tobytes() != before


def _state(opened: Opened, x0: Any) -> np.ndarray:
    if opened.source.functions.start is not None:
        raise ValueError("this problem's x0 is a function of its parameters, so give those, and x0=None")
    state = initial_state(x0)
    if len(state) != len(opened.source.x0):
        raise ValueError(f"x0 has {len(state)} entries, {show(state)}, but the state has {len(opened.source.x0)}")
    return state


def _data(opened: Opened, data: Any) -> StageData:
    before = opened.source.data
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


def _fixed(opened: Opened, parameters: Any) -> dict[str, Any]:
    fixed, given = opened.parameters.fixed, Parameters(parameters)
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


def shift_back(opened: Opened) -> None:
    """Move the point and its multipliers one stage earlier. The last stage keeps its control."""
    layout, iterate, point = opened.layout, opened.passes.iterate, opened.passes.point
    if not layout.uniform:
        return
    q, slacks = layout.groups[STATES].stop, iterate.slacks
    point[1:-2], iterate.costates[:-2] = point[2:-1], iterate.costates[1:-1]
    point[-2, :q] = point[-1, :q]
    if slacks.size:
        slacks[1:-2] = slacks[2:-1]
