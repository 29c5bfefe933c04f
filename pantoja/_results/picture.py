"""A picture of a result."""

import io
import os
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from .._common import atomic_write, check_writable, real_array, real_number, show
from .panels import Panel, panels_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_COLOURS = {"states": "C0", "controls": "C1", "constraints": "C2"}
_REACH = 3  # how far from a curve its limits are drawn, in its own ranges
_TICKS = 16  # names beside a map
_BINS = 1000  # about one for each pixel
_DOTTED = 60  # iterations that are few enough to mark
_LIMIT: dict[str, Any] = {"linestyle": "--", "linewidth": 0.9, "label": "limits"}
_TARGET: dict[str, Any] = {
    "linestyle": "",
    "marker": "D",
    "fillstyle": "none",
    "clip_on": False,
    "label": "final target or limit",
}


def check_plot(path: str | os.PathLike[str] | None) -> None:
    """Raise whatever would keep a plot from being drawn, or from being written to `path`."""
    try:
        from matplotlib.backend_bases import FigureCanvasBase
    except ImportError as error:
        raise ImportError(
            'plots need Matplotlib: pip install matplotlib, or pip install ".[plot]" in a clone of pantoja'
        ) from error
    if path is not None:
        if _format(path) not in FigureCanvasBase.get_supported_filetypes():
            raise ValueError(f"cannot draw {os.fspath(path)}: end its name in a format, such as .png, .pdf or .svg")
        check_writable(path)
        _try_format(path)


def _try_format(path: str | os.PathLike[str]) -> None:
    """Some formats and settings need LaTeX or a codec, which shows only in drawing."""
    from matplotlib import rcParams

    if _format(path) not in ("png", "pdf", "svg") or rcParams["text.usetex"]:
        figure = _new_figure(on_screen=False)
        figure.suptitle("Cost")
        try:
            figure.savefig(io.BytesIO(), format=_format(path), dpi=30)
        except Exception as error:  # Each of Matplotlib's back ends has its own errors for what it lacks.
            raise ValueError(f"cannot draw {os.fspath(path)} on this machine: {error}") from None


def plot(result: Any, path: str | os.PathLike[str] | None, time: Any = None) -> "Figure":
    check_plot(path)
    times, panels = _times(time, len(result.u)), panels_of(result)
    columns = 1 if len(panels) <= 3 else 2 if len(panels) <= 10 else 3
    rows = -(-len(panels) // columns)
    heights = [3.0 if rows <= 2 else 1.9] * rows
    figure = _new_figure(path is None, (10 if columns < 3 else 14, sum(heights) + 2))
    figure.suptitle(f"Cost {result.cost:.8g}, {result.status.replace('_', ' ')} at iteration {result.iterations}")
    histories = {"Cost": "cost", "Gradient norm": "gradient_norm"}
    histories |= {"Violation": "violation"} if result.method == "interior" else {}
    halves = figure.add_gridspec(2, 1, height_ratios=[sum(heights), 1.8])
    upper, lower = figure.add_subfigure(halves[0]), figure.add_subfigure(halves[1])
    first = None
    for k, panel in enumerate(panels):
        axes = upper.add_subplot(rows, columns, k + 1, sharex=None if panel.kind == "final" else first)
        axes.set_title(panel.title, parse_math=False)
        if panel.kind == "final":
            _draw_final(axes, panel)
            continue
        first = first or axes
        (_draw_map if panel.is_map else _draw_lines)(axes, panel, times)
        axes.set(xlim=(times[0], times[-1]))
        if k + columns >= sum(each.kind != "final" for each in panels):
            axes.set_xlabel("stage" if time is None else "time")
        if time is None:
            axes.locator_params(axis="x", integer=True)
    _draw_key(figure)
    for axes, (title, name) in zip(lower.subplots(1, len(histories)), histories.items(), strict=True):
        _draw_history(axes, title, [getattr(entry, name) for entry in result.history])
    if path is not None:
        with atomic_write(path) as file:
            figure.savefig(file, format=_format(path))
    return figure


def _times(time: Any, stages: int) -> np.ndarray:
    """Of the N + 1 states."""
    if time is None:
        return np.arange(stages + 1)
    if np.ndim(time) == 0:
        return real_number("time", time, 0.0, strictly=True) * np.arange(stages + 1)
    times = real_array("time", time)
    if times.shape != (stages + 1,):
        raise ValueError(f"time must be a step's length, or N + 1 = {stages + 1} times, but it has shape {times.shape}")
    if not (np.isfinite(times).all() and (np.diff(times) >= 0).all() and times[-1] > times[0]):
        raise ValueError(f"time must be finite and rise, but it is {show(times)}")
    return times


def _format(path: str | os.PathLike[str]) -> str:
    return Path(path).suffix[1:].lower()


def _new_figure(on_screen: bool, size: tuple[float, float] | None = None) -> "Figure":
    """A figure for a file stays out of pyplot, which would need a display and keep it alive."""
    if on_screen:
        from matplotlib import pyplot

        return pyplot.figure(figsize=size, layout="constrained")
    from matplotlib.figure import Figure

    return Figure(figsize=size, layout="constrained")


def _extremes(table: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The first stage of each bin, with its least and greatest values, so that no spike is lost in a long horizon."""
    starts = np.arange(len(table)) if len(table) <= 2 * _BINS else np.arange(_BINS) * len(table) // _BINS
    return starts, np.fmin.reduceat(table, starts), np.fmax.reduceat(table, starts)


def _curves(table: np.ndarray, held: bool) -> tuple[np.ndarray, np.ndarray]:
    """Points to join. A value that is `held` lasts to the next stage."""
    starts, least, greatest = _extremes(table)
    if not held and len(starts) == len(table):
        return starts, table
    stages = np.column_stack([starts, np.append(starts[1:], len(table) - (not held))])
    falling = table[starts] > table[np.append(starts[1:], len(table)) - 1]
    ends = np.where(falling, greatest, least), np.where(falling, least, greatest)
    return stages.ravel(), np.stack(ends, axis=1).reshape(-1, table.shape[1])


def _draw_lines(axes: "Axes", panel: Panel, times: np.ndarray) -> None:
    stages, values = _curves(panel.values, panel.held)
    several = len(panel.labels) > 1
    colours = [f"C{j}" for j in range(len(panel.labels))] if several else [_COLOURS[panel.kind]]
    for j, column in enumerate(values.T):
        style = {"color": colours[j], "label": panel.labels[j], **_dots(column, ".")}
        axes.plot(times[stages], column, "-" if j < 10 else "-.", **style)
    if panel.limits is not None and not np.isnan(values).all():
        _draw_limits(axes, panel, times, colours)
    if several:
        style = {"bbox_to_anchor": (1.0, 0.5), "frameon": False, "fontsize": "small", "labelspacing": 0.2}
        # Matplotlib would drop a name that begins with an underscore, and typeset one that has dollar signs.
        legend = axes.legend(axes.lines[: len(panel.labels)], ["-"] * len(panel.labels), loc="center left", **style)
        for text, label in zip(legend.get_texts(), panel.labels, strict=True):
            text.set(text=label, parse_math=False)
    for entry, target in panel.targets:
        axes.plot(times[-1], target, color=colours[entry], **_TARGET)
    axes.grid(alpha=0.3)


def _draw_final(axes: "Axes", panel: Panel) -> None:
    """A final constraint that is not simply on the states."""
    axes.plot(panel.values[0], "o", color=_COLOURS["constraints"], markersize=4)
    if panel.targets:
        axes.plot(*zip(*panel.targets, strict=True), color="black", **_TARGET)
    axes.set(xlabel="entry", xlim=(-0.5, panel.values.shape[1] - 0.5))
    axes.locator_params(axis="x", integer=True, min_n_ticks=1)
    low, high = axes.get_ylim()
    if high - low < 1e-6 * max(1.0, abs(high)):  # An equality's rounding errors must not fill the panel.
        margin = 0.05 * max(1.0, abs(high))
        axes.set_ylim(low - margin, high + margin)
    axes.grid(alpha=0.3)


def _draw_key(figure: "Figure") -> None:
    """Say what the dashes and the marks are, once for all panels."""
    from matplotlib.lines import Line2D

    drawn = {line.get_label() for axes in figure.axes for line in axes.lines}
    keys = [Line2D([], [], color="black", **style) for style in (_LIMIT, _TARGET) if style["label"] in drawn]
    if keys:
        figure.legend(handles=keys, loc="outside upper right", frameon=False, fontsize="small", ncols=2)


def _dots(column: np.ndarray, marker: str, longest: int = 1) -> dict[str, Any]:
    """Marks for the runs of values that are too short to show as a line."""
    starts, ends = np.flatnonzero(np.diff(np.pad(~np.isnan(column), 1))).reshape(-1, 2).T
    alone = starts[ends - starts <= longest].tolist()
    return {"marker": marker, "markevery": alone} if alone else {}


def _draw_limits(axes: "Axes", panel: Panel, times: np.ndarray, colours: list[str]) -> None:
    low, high = float(np.nanmin(panel.values)), float(np.nanmax(panel.values))
    size = max(abs(low), abs(high))
    is_level = high - low <= 1e-7 * size
    reach = _REACH * ((size or 1.0) if is_level else high - low)
    if is_level:  # An equality's rounding errors must not fill the panel.
        axes.update_datalim([(times[0], low - 0.05 * size), (times[0], high + 0.05 * size)])
    assert panel.limits is not None
    lower, upper = panel.limits
    for side, broken in (lower, lower > high), (upper, upper < low):
        # A distant limit would flatten the curve to a line, so it is left out unless it is broken.
        near = (low - reach <= side) & (side <= high + reach)
        stages, values = _curves(np.where(near | broken, side, np.nan), panel.held)
        shared = np.array_equal(values, np.broadcast_to(values[:, :1], values.shape), equal_nan=True)
        for j, column in enumerate(values.T[: 1 if shared else None]):
            if not np.isnan(column).all():
                style = {"color": "black" if shared else colours[j], **_dots(column, "x", 1 + (len(side) > 2 * _BINS))}
                axes.plot(times[stages], column, **_LIMIT, **style)


def _draw_map(axes: "Axes", panel: Panel, times: np.ndarray) -> None:
    table = panel.values
    starts, least, greatest = _extremes(table)
    values = np.where(-least > greatest, least, greatest)
    size = float(np.nanmax(abs(values))) or 1.0
    signed = np.nanmin(values) < 0 < np.nanmax(values)
    colours: dict[str, Any] = {"cmap": "RdBu_r", "vmin": -size, "vmax": size} if signed else {}
    # A control lasts for its stage, and a state is an instant.
    edges = np.interp(np.append(starts, len(table)) - 0.5 * (not panel.held), np.arange(len(times)), times)
    image = axes.pcolorfast(edges, np.arange(table.shape[1] + 1) - 0.5, values.T, **colours)
    axes.figure.colorbar(image, cax=axes.inset_axes((1.01, 0.0, 0.02, 1.0)))
    axes.set(ylabel="entry", facecolor="0.8")
    axes.locator_params(axis="y", integer=True)
    if panel.named:
        ticks = range(0, table.shape[1], -(-table.shape[1] // _TICKS))
        axes.set_yticks(ticks, [panel.labels[j] for j in ticks], fontsize="x-small", parse_math=False)
    if panel.at_limit is not None:
        bins, entries = np.nonzero(np.logical_or.reduceat(panel.at_limit, starts))
        if len(bins):
            middles = 0.5 * (edges[bins] + edges[bins + 1])
            axes.plot(middles, entries, ".", color="black", markersize=2, label="at a limit")
            axes.legend(loc="lower right", bbox_to_anchor=(1.0, 1.0), frameon=False, fontsize="small", borderpad=0)


def _draw_history(axes: "Axes", title: str, history: list[float]) -> None:
    values = np.array(history)
    axes.plot(values, marker="." if len(values) <= _DOTTED else "")
    positive = values[values > 0]
    if len(positive) and not (values < 0).any() and positive.max() > 30 * positive.min():
        axes.set_yscale("log", nonpositive="mask")
    axes.set(title=title, xlabel="iteration")
    axes.grid(alpha=0.3)
    axes.locator_params(axis="x", integer=True)
