"""A size for every entry and for the cost, from the start alone.

Each rule gives the same size in any units, so the iterates do not depend on them. An entry that is zero throughout
the guess takes its size from what it is asked to do, from the entries that it moves or is moved by, or from its limits.
"""

from typing import Any

import numpy as np

from .. import _kkt as kkt
from .layout import FINAL_HINGES, FINAL_SLACKS, SLACKS, STATES, UNKNOWNS, Layout
from .quantities import by_chunks

_IDLE = 1e3  # Bounds that lie further out than this, relative to an entry's size, say nothing of it.
_ROUNDING = 1e-13
_UNFELT = 1e-6  # of the cost
_FINE = 200.0  # stages. More of them only divide the same motions further.
_DEAR = 1e4  # times what is affordable. A gain that is only rounding would make a need seem endless.


def limit_distances(form: kkt.Form, measures: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each variable, how far it is from its furthest limit; and the same for those with two, or else infinity.

    Of limits that vary by stage, the nearest counts: a huge one may stand for none.
    """
    rows = form.constraints[form.constraints["mode"] != kkt.OFF]
    own, nearest = measures[rows["entry"]], np.full((2, len(measures)), np.inf)
    distances = np.maximum(np.abs(rows["exact"] - own["low"]), np.abs(rows["exact"] - own["high"]))
    np.minimum.at(nearest, ((rows["sign"] < 0).astype(int), rows["entry"]), distances)
    both = nearest.max(axis=0)
    return np.where(both < np.inf, both, np.where(nearest < np.inf, nearest, 0.0).max(axis=0)), np.where(
        both > 0.0, both, np.inf
    )


def first_scales(layout: Layout, form: kkt.Form, iterate: kkt.Iterate, frugal: bool) -> tuple[np.ndarray, float]:
    """After SURVEY. Gives the entries' sizes, and how much the cost varies over them.

    With `frugal`, none is far larger than its variable's magnitude. A size that is too small soon grows.
    """
    movement = iterate.measures["high"] - iterate.measures["low"]
    movement[movement < _ROUNDING * iterate.measures["largest"]] = 0.0
    sizes, variation = _sizes(layout, form, iterate, movement, iterate.measures["violation"], frugal)
    if variation < _UNFELT * iterate.merit.cost_size:  # What the guess moves or misses may be only noise.
        others, other_variation = _sizes(layout, form, iterate, 0.0 * movement, 0.0 * movement, frugal)
        return np.maximum(sizes, others), max(variation, other_variation)
    return sizes, variation


def _sizes(
    layout: Layout, form: kkt.Form, iterate: kkt.Iterate, movement: np.ndarray, violation: np.ndarray, frugal: bool
) -> tuple[np.ndarray, float]:
    count, stages, measures = layout.entries, layout.stages, iterate.measures
    n, states = layout.variables.stop, layout.groups[STATES].stop
    curvature, slope = measures["curvature_sum"][:n], measures["slope_sum"][:n]
    gain = iterate.influence[:count, :n] / stages
    for group in (FINAL_HINGES, *layout.final_constraints):
        gain[layout.groups[group]] *= stages
    rows = gain[n:].copy()
    if layout.implicit:
        unknowns = layout.groups[UNKNOWNS]
        own = rows[: states - layout.free, unknowns].diagonal()
        gain[layout.free : states] = rows[: len(own)] / np.where(own > 0.0, own, np.inf)[:, None]
        gain[:states, unknowns] = 0.0
    # A state adds up what moves it for as long as it remembers. Motions cancel, so the root of that time is taken.
    drive = gain[:states]
    memory = 1.0 / np.maximum(np.abs(1.0 - drive.diagonal()), 1.0 / stages)
    drive *= (memory / np.sqrt(np.minimum(memory, _FINE)))[:, None]
    np.fill_diagonal(drive, 0.0)

    limits, caps = (part[:n] for part in limit_distances(form, measures))
    largest, violation = measures["largest"][:n], violation[n:]
    size, bends = movement[:n], np.minimum(measures["bend"][:n], largest)
    with np.errstate(all="ignore"):
        is_broken = violation > _ROUNDING * (rows @ largest)
        demands = np.where((rows > 0.0) & is_broken[:, None], violation[:, None] / rows, 0.0)
        demand = demands[np.count_nonzero(rows, axis=1) == 1].max(axis=0, initial=0.0)
        # Near the bottom of a square, the slope asks for far too much, and the geometric mean is right.
        demand = np.minimum(demand, np.where(size > 0.0, _IDLE * np.sqrt(size * demand), np.inf))
        size = np.maximum(size, np.minimum(caps, demand))
        wishes = np.where(curvature > 0.0, slope / curvature, 0.0)
        affordable = _affordable(layout, iterate, size, wishes)
        bounded, caps = caps, np.minimum(caps, _DEAR * affordable)
        if not size.all():
            demanded = np.where(demands > 0.0, demands, np.inf).min(axis=0, initial=np.inf)
            hints = [
                np.where((hint < np.inf) & (hint > _ROUNDING * largest), hint, 0.0)
                for hint in (wishes, bends, demanded, limits, affordable, largest, np.ones(n))
            ]
            filled = _filled(size, drive, hints, caps)
            # Any one of a broken row's variables may mend it, so none need be far dearer than the cheapest.
            spent = slope * filled + curvature * filled**2
            own = spent[states:][spent[states:] > 0.0]
            if violation.any() and len(own):
                stake = iterate.merit.cost_size + spent[(size > 0.0) | (wishes > 0.0)].sum() + own.min()
                caps = np.minimum(caps, _DEAR * np.minimum(np.sqrt(stake / curvature), stake / slope))
                filled = _filled(size, drive, hints, caps)
            size = filled
        size = np.where(bounded <= _IDLE * size, np.maximum(size, bounded), size)
        # A guess may be far smaller than the answer, as noise about zero is.
        size[:states] = np.maximum(
            size[:states], np.minimum(np.minimum(caps, 100.0 * size)[:states], 0.1 * (drive @ size))
        )
        needed = np.minimum(bounded, _needed(size, drive))
        caps = np.where(bends > 0.0, np.minimum(caps, bends), caps)
        size[states:] = np.maximum(size, 0.1 * np.where(needed < np.inf, np.minimum(needed, caps), 0.0))[states:]
    size = np.maximum(size, 10.0 * _ROUNDING * largest)
    if frugal:
        size = np.where(largest > 0.0, np.minimum(size, _IDLE * largest), size)
    if layout.implicit:
        size[unknowns] = size[layout.free : states]
    _size_slacks(layout, size, rows, movement)
    reach = rows @ size
    reach = np.where(reach > 0.0, reach, _row_values(layout, form, iterate)[n:]) if not reach.all() else reach
    # A row's slopes may be only rounding.
    sizes = np.concatenate([size, np.where(reach > 0.0, np.maximum(reach, 0.1 * violation), 1.0)])
    variation = float(slope @ size + 0.5 * curvature @ size**2)
    if variation == 0.0:
        soft = form.constraints[form.constraints["mode"] == kkt.SOFT]
        variation = stages * float((soft["penalty"] * sizes[soft["entry"]]).max(initial=0.0))
    return sizes, variation or 1.0


def _row_values(layout: Layout, form: kkt.Form, iterate: kkt.Iterate) -> np.ndarray:
    """For rows with no slope: how far each is from its nearest limit, where it is not on it."""
    nearest = np.full(layout.entries, np.inf)
    for _, rows, inside in by_chunks(form, iterate.points[iterate.current]):
        np.minimum.at(nearest, rows["entry"], np.where(inside != 0.0, np.abs(inside), np.inf))
    return np.where(nearest < np.inf, nearest, 0.0)


def _affordable(layout: Layout, iterate: kkt.Iterate, size: np.ndarray, wishes: np.ndarray) -> np.ndarray:
    """The size at which each variable would cost as much as is at stake. A broken limit could force any."""
    curvature, slope = (iterate.measures[name][: len(size)] for name in ("curvature_sum", "slope_sum"))
    stake = float(iterate.merit.cost_size + slope @ np.maximum(size, wishes) + curvature @ size**2)
    if not stake or iterate.measures["violation"].any():
        return np.full(len(size), np.inf)
    for _, hinges, _, _ in layout.hinges:
        slope = slope + iterate.influence[layout.groups[hinges], : len(size)].max(axis=0)
    return np.minimum(np.sqrt(stake / curvature), stake / slope)


def _size_slacks(layout: Layout, size: np.ndarray, rows: np.ndarray, movement: np.ndarray) -> None:
    """A slack is as large as what it must not be below."""
    others, n = layout.groups[SLACKS].start, layout.groups[FINAL_SLACKS].stop
    reach = rows[:, :others] @ size[:others]
    for slacks, hinges, starts, _ in layout.hinges:
        own, part = layout.groups[slacks], layout.groups[hinges]
        size[own] = np.maximum(movement[own], np.maximum.reduceat(reach[part.start - n : part.stop - n], starts))
    size[others:][size[others:] == 0.0] = size[others:].max(initial=0.0) or 1.0


def _needed(size: np.ndarray, drive: np.ndarray) -> np.ndarray:
    """How large each variable must be to move some state by that state's size."""
    moved = size[: len(drive), None] / drive
    return np.where(moved > 0.0, moved, np.inf).min(axis=0, initial=np.inf)


def _filled(size: np.ndarray, drive: np.ndarray, hints: list[np.ndarray], caps: np.ndarray) -> np.ndarray:
    """Sizes in place of zeros: from each kind of hint in turn, and from the neighbours of those that have one."""
    for hint in hints:
        size = np.where(size == 0.0, np.minimum(hint, caps), size)
        needed = _spread(size, drive, caps, _needed, np.minimum)
        # A weak link makes a need seem huge, but no state goes further than the controls can take it.
        reached = _spread(np.append(size[: len(drive)], needed[len(drive) :]), drive, caps, _reached, np.maximum)
        size = np.where(needed * reached > 0.0, np.minimum(needed, reached), np.maximum(needed, reached))
        if size.all():
            break
    return size


def _spread(size: np.ndarray, drive: np.ndarray, caps: np.ndarray, neighbours: Any, better: Any) -> np.ndarray:
    unknown = size == 0.0
    for _ in range(np.count_nonzero(unknown)):
        found = neighbours(size, drive)
        useful, found = unknown & (found > 0.0) & (found < np.inf), np.minimum(caps, found)
        before, size = size, np.where(useful, np.where(size == 0.0, found, better(size, found)), size)
        if np.count_nonzero(size) == np.count_nonzero(before):
            break
    return size


def _reached(size: np.ndarray, drive: np.ndarray) -> np.ndarray:
    """How far each state is moved by the other variables, at their sizes."""
    return np.append(drive @ size, np.zeros(len(size) - len(drive)))
