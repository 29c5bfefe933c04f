"""A picture of a continuous result, against time."""

import os
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from .._common import atomic_write
from .._results import check_plot
from .words import entry_names, row_names

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_COLOURS = {"States": "C0", "Controls": "C1", "Constraints": "C2", "Costates": "C4", "Multipliers": "C3"}
_MOST_PANELS = 12  # of one kind; more curves than this share a panel
_POINTS = 600  # that are drawn of a curve, at the least
_REACH = 3  # how far from a curve its limits are drawn, in its own ranges


class _Curve(NamedTuple):
    t: np.ndarray
    values: np.ndarray
    limits: tuple[float, ...] = ()


_Panels = dict[tuple[str, str], list[_Curve]]  # by kind and title; entries of one name share a panel over the phases


def plot(result: Any, path: str | os.PathLike[str] | None, costates: bool) -> "Figure":
    check_plot(path)
    from matplotlib.figure import Figure

    panels = _panels(result, costates)
    columns = 1 if len(panels) <= 3 else 2 if len(panels) <= 10 else 3
    rows = -(-len(panels) // columns)
    height = rows * (3.0 if rows <= 2 else 1.9)
    make: Any = Figure
    if path is None:  # A figure for a file stays out of pyplot, which would keep it alive.
        from matplotlib.pyplot import figure as make
    figure = make(figsize=(10 if columns < 3 else 14, height + 2), layout="constrained")
    error = f", error {result.error:.1e}" if np.isfinite(result.error) else ""
    figure.suptitle(f"Cost {result.cost:.8g}{error}, {result.status.replace('_', ' ')}")
    upper, lower = figure.subfigures(2, 1, height_ratios=[height, 1.8])
    first = None
    for k, ((kind, title), curves) in enumerate(panels.items()):
        axes = upper.add_subplot(rows, columns, k + 1, sharex=first)
        first = first or axes
        axes.set_title(title, parse_math=False)
        _draw_curves(axes, curves, None if title == kind else _COLOURS[kind])
        _mark_time(axes, result, k + columns >= len(panels))
    widths, errors = lower.subplots(1, 2)
    _draw_meshes(widths, errors, result)
    if path is not None:
        with atomic_write(path) as file:
            figure.savefig(file, format=Path(path).suffix[1:].lower())
    return figure


def _panels(result: Any, costates: bool) -> _Panels:
    found: _Panels = {}

    def add(kind: str, names: list[str], t: np.ndarray, table: np.ndarray, *limits: np.ndarray) -> None:
        for k, name in enumerate(names):
            found.setdefault((kind, name), []).append(_Curve(t, table[:, k], tuple(side[k] for side in limits)))

    for phase in result.phases:
        path, t = phase._path, phase.t
        within = np.linspace(0.0, 1.0, max(path.rule.s + 1, _POINTS // len(path.widths) // len(result.phases)))
        where = np.repeat(np.arange(len(path.widths)), len(within)), np.tile(within, len(path.widths))
        states = entry_names(phase.state_names, "x", path.x.shape[2])
        controls = entry_names(phase.control_names, "u", path.u.shape[2])
        rows = [name.rsplit(" of phase ", len(result.phases) > 1)[0] for name in row_names(phase)]
        add("States", states, path.times(within).ravel(), path.states_in(*where), *path.state_bounds)
        add("Controls", controls, path.times(within).ravel(), path.controls_in(*where), *path.bounds)
        add("Constraints", rows, t[1:], phase._values.reshape(len(t) - 1, -1), phase._limits.lower, phase._limits.upper)
        if costates:
            own = phase.multipliers
            add("Costates", [f"costate of {name}" for name in states], t, own.costates)
            table = np.hstack([own.state_bounds, own.bounds, *own.constraints])
            active = np.flatnonzero(table.any(axis=0))
            add("Multipliers", [f"multiplier of {[*states, *controls, *rows][k]}" for k in active], t, table[:, active])
    panels: _Panels = {}
    for kind in _COLOURS:
        own = {key: curves for key, curves in found.items() if key[0] == kind}
        panels |= own if len(own) <= _MOST_PANELS else {(kind, kind): [each for part in own.values() for each in part]}
    return panels


def _draw_curves(axes: "Axes", curves: list[_Curve], colour: str | None) -> None:
    values = np.concatenate([curve.values for curve in curves])
    values = values[np.isfinite(values)]
    low, high = (values.min(), values.max()) if len(values) else (0.0, 0.0)
    size = max(abs(low), abs(high))
    is_level = high - low <= 1e-7 * size
    if is_level:  # An equality's rounding errors must not fill the panel.
        axes.update_datalim([(0.0, low - 0.05 * size), (0.0, high + 0.05 * size)])
    reach = _REACH * ((size or 1.0) if is_level else high - low)
    for curve in curves:
        axes.plot(curve.t, curve.values, color=colour)
        # A distant limit would flatten the curve to a line.
        for limit in {limit for limit in curve.limits if low - reach <= limit <= high + reach}:
            axes.plot(curve.t[[0, -1]], [limit, limit], "--", color="black", linewidth=0.9)


def _mark_time(axes: "Axes", result: Any, is_lowest: bool) -> None:
    for phase in result.phases[1:]:
        axes.axvline(phase.t[0], color="0.4", linestyle=":", linewidth=1.0)
    for start, end in result.shortfalls:
        axes.axvspan(start, end, color="C3", alpha=0.2)
    axes.set(xlim=(0.0, result.duration or 1.0), xlabel="time" if is_lowest else "")
    axes.grid(alpha=0.3)


def _draw_meshes(widths: "Axes", errors: "Axes", result: Any) -> None:
    for phase in result.phases:
        if phase.duration > 0.0:
            widths.stairs(
                phase.duration * np.diff(phase.mesh),
                phase.t[0] + phase.duration * phase.mesh,
                baseline=None,
                color="C7",
            )
    widths.set(title="Length of the intervals", yscale="log")
    _mark_time(widths, result, True)
    known = [(number, mesh.error) for number, mesh in enumerate(result.meshes, 1) if 0.0 < mesh.error < np.inf]
    if known:
        errors.semilogy(*zip(*known, strict=True), marker=".")
    errors.set(title="Error", xlabel="mesh", xlim=(0.5, len(result.meshes) + 0.5))
    errors.locator_params(axis="x", integer=True, min_n_ticks=1)
    errors.grid(alpha=0.3)
