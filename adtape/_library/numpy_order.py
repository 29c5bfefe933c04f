"""NumPy's sorts, searches and tables, on followed numbers."""

import math
from typing import Any

import numpy as np

from .._calculus import frozen, rules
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
from .pieces import shared_piece, shared_row, shares_pieces

SMALL = 16  # entries in a table or a sort, up to which selections take the place of guards

_function: Any


def _has_nan(entries: np.ndarray) -> bool:
    """With one guard for them all."""
    return bool(np.any(np.isnan(entrywise(frozen, entries))))


def _ranks(entries: np.ndarray) -> tuple[np.ndarray, list[Any]]:
    """Plain floats in the same order as the entries, with NaN for NaN; and the distinct numbers. Guards fix both."""
    flat, ranks, distinct = entries.ravel(), np.full(entries.size, np.nan), list[Any]()
    numbers = np.flatnonzero([bool(frozen(a) == frozen(a)) for a in flat]) if _has_nan(flat) else np.arange(flat.size)
    for place in numbers[np.argsort(flat[numbers], kind="stable")]:
        if not distinct or distinct[-1] != flat[place]:
            distinct.append(flat[place])
        ranks[place] = len(distinct) - 1
    return ranks.reshape(entries.shape), distinct


def _by_guards(function: Any) -> None:
    """A function that gives indices. NumPy's loop compares the objects, and each comparison becomes a guard."""

    def handler(a: Any, *arguments: Any, **options: Any) -> Any:
        entries = operand(-as_array(a, float) if options.pop("descending", False) else a)
        is_ordered = function is np.nonzero or not _has_nan(entries)
        return function(entries if is_ordered else _ranks(entries)[0], *arguments, **options)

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
    for neighbour in table[place - 1] if place else -np.inf, table[place] if place < len(table) else np.inf:
        bool(neighbour < x if side == "left" else neighbour <= x)
    if not scalars.peek(x) > -np.inf:  # NaN fails both tests, as a lower number does, and yet comes last.
        bool(scalars.isnan(frozen(x)))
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
        return -_sort(-as_array(a), axis)
    entries = operand(a).flatten() if axis is None else operand(a).copy()
    rows = np.moveaxis(entries, -1 if axis is None else axis, 0).view(Array)
    if len(rows) > SMALL:
        axis = -1 if axis is None else axis
        return np.take_along_axis(entries, HANDLERS[np.argsort](entries, axis), axis).view(Array)
    for end in range(1, len(rows)):
        for k in range(end, 0, -1):
            low, high = rows[k - 1], rows[k]
            swap = np.logical_or(high < low, np.isnan(low))
            rows[k - 1], rows[k] = np.where(swap, high, low), np.where(swap, low, high)
    return entries.view(Array)


@handles(np.unique)
def _unique(ar: Any, *arguments: Any, **options: Any) -> Any:
    """Guards fix the entries' ranks, and NumPy does the rest on those."""
    ranks, distinct = _ranks(operand(ar))
    options.pop("sorted", None)  # Any order is then allowed.
    found = np.unique(ranks, *arguments, **options)
    places = np.nan_to_num(found[0] if isinstance(found, tuple) else found, nan=-1).astype(int)
    values = as_array([*distinct, np.nan] if np.isnan(ranks).any() else distinct)[places]
    return (values, *found[1:]) if isinstance(found, tuple) else values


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
    middle = np.where(np.isnan(entrywise(frozen, ordered[-1])), np.nan, middle)
    return np.expand_dims(middle, axes) if keepdims else middle


def _is_regular(knots: np.ndarray, values: np.ndarray) -> bool:
    return bool(np.isfinite([knots, values]).all() and (np.diff(knots) > 0.0).all())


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
        """A point on it, and its slope. One that starts at infinity, or has no length, is known by its other end."""
        start, end = (scalars.peek(knot) for knot in knots[k : k + 2])
        if (start == end and knots[k] == knots[k + 1]) or (start == -math.inf and not scalars.isfinite(knots[k])):
            return knots[k + 1], values[k + 1], 0.0
        return knots[k], values[k], rules.div(values[k + 1] - values[k], knots[k + 1] - knots[k])

    def at(point: Any) -> Any:
        if len(knots) == 1:
            inside = values[0]
        else:
            if len(knots) > SMALL and shares_pieces(point, knots, values) and _is_regular(knots, values):
                table = np.column_stack([knots[:-1], values[:-1], np.diff(values) / np.diff(knots)])
                chosen = shared_row(table, shared_piece(knots[1:-1], point))
            elif len(knots) > SMALL or not isinstance(point, Followed):
                chosen = segment(search(knots[1:-1], point, "right"))
            else:
                chosen = segment(0)
                for k in range(1, len(knots) - 1):
                    passed = knots[k] <= point
                    chosen = tuple(where(passed, new, old) for new, old in zip(segment(k), chosen, strict=True))  # type: ignore[assignment]
            inside = chosen[2] * (point - chosen[0]) + chosen[1]
            if not np.isfinite(peeked(values)).all():  # A knot has its own value, although the slope is infinite.
                for knot, value in zip(knots, values, strict=True):
                    inside = where(point == knot, value, inside)
        return widened(where(point < knots[0], left, where(point > knots[-1], right, inside)), REAL)

    return entrywise(at, x)
