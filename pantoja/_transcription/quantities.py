"""Between the constraint rows of multiple shooting and the arrays that users see."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from .. import _kkt as kkt
from .._model import joined
from .layout import CONTROLS, FREE, STATES, UNKNOWNS, Layout

_CHUNK = 4096  # constraint rows at a time, so that temporary arrays cost no memory to speak of


@dataclass(frozen=True, eq=False)
class Multipliers:
    """Minus the slope of the best cost by each limit: positive at an upper limit, negative at a lower, else zero."""

    bounds: Any
    """Shaped like u."""
    state_bounds: Any
    """(N, q), for x[1] to x[N]."""
    constraints: list[Any]
    """(N, m) for each."""
    final_constraints: list[np.ndarray]
    """(m,) for each."""
    costates: Any
    """(N + 1, q): the slope of the best cost to go by x[i]."""
    parameters: dict[str, Any]
    """For the limits of each free parameter."""


def by_chunks(form: kkt.Form, point: np.ndarray) -> Iterator[tuple[slice, np.ndarray, np.ndarray]]:
    """Ranges of stages, with their constraint rows and how far inside its exact limit each is, or 0 if it is off."""
    step = max(1, _CHUNK // max(1, form.constraints.shape[1]))
    for start in range(0, len(point) if form.constraints.size else 0, step):
        rows = slice(start, start + step)
        constraints = form.constraints[form.kinds[rows]]
        values = np.take_along_axis(point[rows], constraints["column"], axis=1)
        yield (
            rows,
            constraints,
            constraints["sign"] * (values - np.where(constraints["mode"] == kkt.OFF, values, constraints["exact"])),
        )


def violations(form: kkt.Form, point: np.ndarray) -> Iterator[tuple[slice, np.ndarray, np.ndarray]]:
    """The same, with how far each hard limit is broken."""
    for rows, constraints, inside in by_chunks(form, point):
        broken = np.where(constraints["mode"] <= kkt.PINNED, np.abs(inside), np.maximum(-inside, 0.0))
        yield rows, constraints, np.where(constraints["mode"] == kkt.SOFT, 0.0, broken)


def exact_states(layout: Layout, limits: dict[int, Any], point: np.ndarray, confined: bool) -> np.ndarray:
    """States 0 to N, filled out with NaN, as the model saw them: the method's may pass their bounds by a hair."""
    states = layout.take(point, STATES, 0, layout.stages, np.nan)
    if confined and STATES in limits:
        np.clip(states[1:], limits[STATES].lower, limits[STATES].upper, out=states[1:])
    return states


def spread(form: kkt.Form, width: int, values: np.ndarray) -> np.ndarray:
    """A number for each constraint row, times its sign, summed into the columns of its quantity."""
    table = np.zeros((len(form.kinds), width))
    for place in range(form.constraints.shape[1]):
        constraints = form.constraints[:, place][form.kinds]
        table[np.arange(len(table)), constraints["column"]] += np.where(
            constraints["mode"] == kkt.OFF, 0.0, constraints["sign"] * values[:, place]
        )
    return table


def read_multipliers(
    layout: Layout, form: kkt.Form, z: np.ndarray, costates: np.ndarray
) -> dict[int | str, np.ndarray]:
    """By group, filled out with zeros where sizes vary; and the "costates"."""
    table, stages = spread(form, form.entries.shape[1], -z), layout.stages
    found: dict[int | str, np.ndarray] = {FREE: table[0, : layout.free], STATES: layout.take(table, STATES, 1, stages)}
    found |= {group: layout.take(table, group, 0, stages - 1) for group in (CONTROLS, *layout.constraints)}
    found |= {group: layout.take(table, group, stages, stages)[0] for group in layout.final_constraints}
    found["costates"] = costates[: stages + 1, layout.free :].copy()
    if layout.implicit:  # The unknown next state has the same bounds, and takes a share of their multipliers.
        share = layout.take(table, UNKNOWNS, 0, stages - 1)
        found[STATES] += share
        found["costates"][1:] += share
    return found


def place_multipliers(layout: Layout, form: kkt.Form, iterate: kkt.Iterate, known: dict[int | str, np.ndarray]) -> None:
    """The reverse, for as many groups as are known."""
    table = np.zeros((len(form.kinds), form.entries.shape[1]))
    for group, values in known.items():
        if isinstance(group, str):
            iterate.costates[: len(values), layout.free :] = values
        elif group == FREE:
            table[0, : layout.free] = values
        else:
            first = layout.stages if group in layout.final_constraints else int(group == STATES)
            layout.put(table, group, first, np.atleast_2d(values))
    for rows, constraints, _ in by_chunks(form, table):
        z = -constraints["sign"] * np.take_along_axis(table[rows], constraints["column"], axis=1)
        iterate.slacks["z"][rows] = np.where(constraints["mode"] <= kkt.PINNED, z, np.maximum(z, 0.0))


def by_shape(form: kkt.Form) -> Iterator[tuple[np.void, np.ndarray]]:
    """Each shape of stage, with the rows that have it."""
    shapes, which = np.unique(form.shapes, return_inverse=True)
    return ((shape, np.flatnonzero(which[form.kinds] == k)) for k, shape in enumerate(shapes))


def by_groups(layout: Layout, multipliers: Multipliers) -> dict[int | str, np.ndarray]:
    """As `place_multipliers` takes them. They may be another problem's, so those that do not fit are left out."""
    stages, found = layout.stages, {}
    given: list[tuple[int | str, Any, int]] = [
        (CONTROLS, multipliers.bounds, stages),
        (STATES, multipliers.state_bounds, stages),
    ]
    given += [("costates", multipliers.costates, stages + 1), (FREE, [joined(multipliers.parameters.values())], 1)]
    given += [
        (group, values, stages) for group, values in zip(layout.constraints, multipliers.constraints, strict=False)
    ]
    given += [
        (group, [values], 1)
        for group, values in zip(layout.final_constraints, multipliers.final_constraints, strict=False)
    ]
    for group, rows, count in given:
        part = layout.groups[STATES if isinstance(group, str) else group]
        if isinstance(rows, list):
            width = max(map(np.size, rows))
            rows = np.array([np.pad(np.ravel(row), (0, width - np.size(row))) for row in rows])
        if len(rows) == count and rows.size == count * (part.stop - part.start) > 0:
            found[group] = rows.reshape(count, -1)
    return found
