"""NumPy's sorts, searches and tables, on followed numbers."""

from typing import Any

import numpy as np

from .._calculus import rules
from .._recording import (
    HANDLERS,
    REAL,
    Array,
    Followed,
    as_array,
    entrywise,
    handles,
    holds,
    operand,
    peeked,
    scalars,
    state,
    where,
    widened,
)

SMALL = 16  # entries in a table or a sort, up to which selections take the place of guards

_function: Any


def _by_guards(function: Any) -> None:
    """A function that gives indices. NumPy's loop compares the objects, and each comparison becomes a guard."""

    def handler(a: Any, *arguments: Any, **options: Any) -> Any:
        return function(operand(-as_array(a, float) if options.pop("descending", False) else a), *arguments, **options)

    HANDLERS[function] = handler


for _function in (np.argmax, np.argmin, np.argsort, np.argpartition, np.nonzero):
    _by_guards(_function)


@handles(np.searchsorted)
def _searchsorted(a: Any, v: Any, side: Any = "left", sorter: Any = None) -> Any:
    table = np.asarray(a) if not holds(a) else operand(a)
    table = table if sorter is None else table[sorter]
    return entrywise(lambda x: search(table, x, side), v)


def search(table: np.ndarray, x: Any, side: str) -> int:
    """Where x belongs in a sorted table. The two guards on its neighbours have one structure for every interval."""
    place = int(np.searchsorted(peeked(table), scalars.peek(x), side))  # type: ignore[call-overload]
    for neighbour in table[max(place - 1, 0) : place + 1]:
        bool(neighbour < x if side == "left" else neighbour <= x)
    return place


@handles(np.digitize)
def _digitize(x: Any, bins: Any, right: bool = False) -> Any:
    side = "left" if right else "right"
    if bins[0] <= bins[-1]:
        return _searchsorted(bins, x, side)
    return len(bins) - _searchsorted(bins[::-1], x, side)


@handles(np.sort)
def _sort(a: Any, axis: Any = -1, kind: Any = None, *, stable: Any = None, descending: Any = None) -> Any:
    if descending:
        return np.flip(_sort(a, axis), axis)
    entries = operand(a).flatten() if axis is None else operand(a).copy()
    rows = np.moveaxis(entries, -1 if axis is None else axis, 0).view(Array)
    if len(rows) > SMALL:
        np.asarray(rows).sort(axis=0)
        return entries.view(Array)
    for end in range(1, len(rows)):
        for k in range(end, 0, -1):
            low, high = rows[k - 1], rows[k]
            swap = np.logical_or(high < low, np.isnan(low))
            rows[k - 1], rows[k] = np.where(swap, high, low), np.where(swap, low, high)
    return entries.view(Array)


@handles(np.unique)
def _unique(ar: Any, *arguments: Any, **options: Any) -> Any:
    """Guards fix the entries' ranks, and NumPy does the rest on those."""
    entries = operand(ar)
    ranks, distinct = np.empty(entries.size, int), list[Any]()
    for place in np.argsort(entries, axis=None, kind="stable"):
        if not distinct or distinct[-1] != entries.flat[place]:
            distinct.append(entries.flat[place])
        ranks[place] = len(distinct) - 1
    options.pop("sorted", None)  # Any order is then allowed.
    found = np.unique(ranks.reshape(entries.shape), *arguments, **options)
    values = as_array(distinct)
    return (values[found[0]], *found[1:]) if isinstance(found, tuple) else values[found]


@handles(np.partition)
def _partition(a: Any, kth: Any, axis: Any = -1, kind: Any = None) -> Any:
    return _sort(a, axis)


@handles(np.median)
def _median(a: Any, axis: Any = None, keepdims: bool = False) -> Any:
    a = as_array(a)
    axes = tuple(range(a.ndim) if axis is None else np.atleast_1d(axis).tolist())
    moved = np.moveaxis(a, axes, range(len(axes)))
    ordered = _sort(moved.reshape(-1, *moved.shape[len(axes) :]), 0)
    middle = np.mean(ordered[sorted({(len(ordered) - 1) // 2, len(ordered) // 2})], 0)
    return np.expand_dims(middle, axes) if keepdims else middle


@handles(np.interp)
def _interp(x: Any, xp: Any, fp: Any, left: Any = None, right: Any = None, period: Any = None) -> Any:
    knots, values = (operand(a) if holds(a) else np.asarray(a, float) for a in (xp, fp))
    if knots.ndim != 1 or knots.shape != values.shape:
        raise ValueError("fp and xp are not of the same length")
    if SMALL < len(knots) <= state.selected_knots and period is None:
        low, high = slice(len(knots) // 2 + 1), slice(len(knots) // 2, None)
        halves = _interp(x, knots[low], values[low], left), _interp(x, knots[high], values[high], None, right)
        return entrywise(lambda point, *parts: where(point < knots[high][0], *parts), x, *halves)
    if period is not None:
        x, knots = np.remainder(as_array(x), abs(period)), knots % abs(period)
        order = np.argsort(knots)
        knots = np.concatenate([knots[order[-1:]] - abs(period), knots[order], knots[order[:1]] + abs(period)])
        values = values[np.concatenate([order[-1:], order, order[:1]])]
    left, right = values[0] if left is None else left, values[-1] if right is None else right

    def segment(k: int) -> tuple[Any, Any, Any]:
        return knots[k], values[k], rules.div(values[k + 1] - values[k], knots[k + 1] - knots[k])

    def at(point: Any) -> Any:
        if len(knots) == 1:
            inside = values[0]
        else:
            if len(knots) > SMALL or not isinstance(point, Followed):
                chosen = segment(search(knots[1:-1], point, "right"))
            else:
                chosen = segment(0)
                for k in range(1, len(knots) - 1):
                    passed = knots[k] <= point
                    chosen = tuple(where(passed, new, old) for new, old in zip(segment(k), chosen, strict=True))  # type: ignore[assignment]
            inside = chosen[2] * (point - chosen[0]) + chosen[1]
        return widened(where(point < knots[0], left, where(point > knots[-1], right, inside)), REAL)

    return entrywise(at, x)
