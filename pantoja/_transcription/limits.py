"""The user's limits, checked against the model's sizes, and tabulated as constraint rows."""

import math
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from .. import _kkt as kkt
from .._model import Parameters, Problem, constraints_of, limit_pair
from .layout import CONTROLS, FREE, RESIDUALS, STATES, UNKNOWNS, Layout, even_layout

_UNREACHABLE = 1e150  # A limit beyond this stands for none, and its square would overflow.

Tables = tuple[np.ndarray, np.ndarray, np.ndarray]  # a form's shapes, entries and constraint rows


class Misfit(ValueError):
    """Limits do not fit the values that they are for."""


class Limit(NamedTuple):
    """On one group of entries. Each array has one row for all stages, or one for each."""

    label: str
    lower: np.ndarray
    upper: np.ndarray
    penalty: np.ndarray = np.full((1, 1), math.inf)

    @classmethod
    def compact(cls, label: str, *tables: np.ndarray) -> "Limit":
        """From copies, with one row for any table whose rows are all the same."""
        same = [len(table) == 1 or not table.strides[0] or (table == table[0]).all() for table in tables]
        return cls(label, *(np.array(table[:1] if alike else table) for table, alike in zip(tables, same, strict=True)))


def state_limits(problem: Problem, stages: int) -> tuple[np.ndarray, np.ndarray] | None:
    if problem.state_bounds is None:
        return None
    lower, upper = problem.state_bounds
    return limit_pair("state_bounds", _padded(lower, stages, -math.inf), _padded(upper, stages, math.inf), 1)


def _padded(limit: Any, stages: int, absent: float) -> Any:
    """A list with an array for each stage, whose sizes may vary, as one array."""
    if not isinstance(limit, list) or len(limit) != stages or not all(map(np.iterable, limit)):
        return limit
    width = max(map(len, limit))
    return [[*row, *[absent] * (width - len(row))] for row in limit]


def read_limits(problem: Problem, layout: Layout, parameters: Parameters, bounds: Any) -> dict[int, Limit]:
    """The limits on each group that has any."""
    limits, stages = {}, layout.stages
    if layout.free:
        limits[FREE] = Limit("parameters", parameters.flat_free(1)[None], parameters.flat_free(2)[None])
    if bounds is not None:
        limits[CONTROLS] = Limit.compact("bounds", *bounds)
    states = state_limits(problem, stages)
    if states is not None:
        limits[STATES] = _fitted("state_bounds", states, layout.counts[layout.which[1:], STATES], 1)
    for argument, groups in ("constraints", layout.constraints), ("final_constraints", layout.final_constraints):
        which = layout.which[:-1] if argument == "constraints" else layout.which[-1:]
        for group, (label, constraint) in zip(
            groups, constraints_of(argument, getattr(problem, argument)), strict=True
        ):
            arrays = (*constraint.limits(label), constraint.charge(label))
            limits[group] = _fitted(label, arrays, layout.counts[which, group], 0 if len(which) == stages else stages)
    return limits


def _fitted(label: str, arrays: tuple[np.ndarray, ...], lengths: np.ndarray, first: int) -> Limit:
    stages, most, fitted = len(lengths), int(lengths.max()), []
    for array, what in zip(arrays, ("limits", "limits", "a soft charge"), strict=False):
        table = array[:, None] if array.shape == (stages,) and most == 1 else np.atleast_2d(array)
        if table.ndim > 2 or table.shape[0] not in (1, stages) or table.shape[1] not in (1, most):
            raise Misfit(
                f"{label} has {what} of shape {array.shape}, which do{'es' * (what != 'limits')} not broadcast "
                f"against {stages} stage{'s' * (stages > 1)} of {most} value{'s' * (most != 1)}, from stage {first}"
            )
        if table.shape[1] > 1 and len(table) == 1 and lengths.min() < most:
            raise ValueError(
                f"{label} has length {lengths.min()} at stage {first + lengths.argmin()} and {most} at stage "
                f"{first + lengths.argmax()}, which limits of shape {array.shape} cannot follow; give one number, or "
                "a row for each stage"
            )
        fitted.append(table)
    return Limit.compact(label, *fitted)


def tabulate(layout: Layout, limits: dict[int, Limit], idle: np.ndarray, data: np.ndarray, fixed_from: int) -> kkt.Form:
    """`idle` are the entries whose limits are left out at stage 0."""
    kinds = np.arange(layout.stages + 2, dtype=np.int32)
    if not layout.uniform or any(len(array) > 1 for limit in limits.values() for array in limit[1:]):
        return _form(kinds, _tables(layout, {g: limit[1:] for g, limit in limits.items()}, idle), data, fixed_from)
    # All running stages after the first are of one kind.
    brief = even_layout(layout.free, layout.implicit, layout.sizes, min(2, layout.stages), layout.room)
    kinds[brief.stages :], kinds[-1] = brief.stages, brief.stages + 1
    rows = tuple((group, *(array.tobytes() for array in limit[1:])) for group, limit in limits.items())
    shapes, entries, constraints = _remembered_tables(brief, rows, tuple(idle.tolist()))
    return _form(kinds, (shapes.copy(), entries.copy(), constraints.copy()), data, fixed_from)


def _form(kinds: np.ndarray, tables: Tables, data: np.ndarray, fixed_from: int) -> kkt.Form:
    shapes, entries, rows = tables
    return kkt.Form(kinds=kinds, shapes=shapes, entries=entries, constraints=rows, data=data, fixed_from=fixed_from)


@lru_cache(maxsize=64)
def _remembered_tables(layout: Layout, rows: tuple[Any, ...], idle: tuple[int, ...]) -> Tables:
    limits = {group: [np.frombuffer(row)[None] for row in parts] for group, *parts in rows}
    return _tables(layout, limits, np.array(idle, int))


def _tables(layout: Layout, limits: dict[int, Any], idle: np.ndarray) -> Tables:
    """With a kind for each stage. `limits` has each group's lower limits, upper limits and charges."""
    shapes, entries, columns = layout.tables
    which = np.concatenate([[-1], layout.which])
    columns = columns[which]

    # By kind of stage, entry and side.
    limit = np.empty((*columns.shape, 2))
    limit[...], penalty = (-math.inf, math.inf), np.full(columns.shape, math.inf)
    if layout.implicit:
        limit[:, layout.groups[RESIDUALS]] = 0.0
    for _, hinges, _, _ in layout.hinges:
        limit[:, layout.groups[hinges], 0] = 0.0
    for group, (lower, upper, soft) in limits.items():
        rows = slice(1) if group == FREE else slice(2, None) if group == STATES else slice(1, -1)
        rows = slice(-1, None) if group in layout.final_constraints else rows
        places = [(rows, layout.groups[group])] + [(slice(1, -1), layout.groups[UNKNOWNS])] * (
            group == STATES and layout.implicit
        )
        for place in places:
            limit[(*place, 0)], limit[(*place, 1)], penalty[place] = lower, upper, soft
    limit[1, idle] = -math.inf, math.inf
    limit[..., 0][limit[..., 0] < -_UNREACHABLE], limit[..., 1][limit[..., 1] > _UNREACHABLE] = -math.inf, math.inf

    is_variable, is_soft = np.arange(layout.entries) < layout.variables.stop, penalty < math.inf
    is_equal = (limit[..., 0] == limit[..., 1]) & ~is_soft
    modes = np.where(is_equal, kkt.EQUALITY + is_variable, np.where(is_soft, kkt.SOFT, kkt.INEQUALITY - is_variable))
    present = np.isfinite(limit) & (columns >= 0)[..., None]
    present[..., 1] &= ~is_equal

    # A row has the same place at every stage, the final one too if it is a state's, so that a shift can move it.
    wanted = [present[0], present[1:-1].any(axis=0), present[-1].copy()]
    wanted[1][layout.groups[STATES]] = wanted[2][layout.groups[STATES]] = (wanted[1] | wanted[2])[layout.groups[STATES]]
    chosen = [np.nonzero(each) for each in wanted]
    constraints = np.zeros((len(which), max(len(entry) for entry, _ in chosen)), kkt.CONSTRAINT_ROW)
    table = np.zeros(len(which), kkt.SHAPE)
    for name, column in zip(kkt.SHAPE.names or (), shapes[which].T, strict=False):
        table[name] = column
    for rows, (entry, upper) in zip((slice(1), slice(1, -1), slice(-1, None)), chosen, strict=True):
        if len(entry):
            part, table["constraints"][rows] = constraints[rows, : len(entry)], len(entry)
            part["mode"] = modes[rows, entry] * present[rows, entry, upper]
            part["column"], part["entry"], part["sign"] = np.maximum(columns[rows, entry], 0), entry, 1 - 2 * upper
            part["limit"] = part["exact"] = limit[rows, entry, upper]
            part["room"], part["penalty"] = limit[rows, entry, 1] - limit[rows, entry, 0], penalty[rows, entry]
    return table, np.ascontiguousarray(entries[which]), constraints
