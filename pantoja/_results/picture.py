"""A picture of a result."""

import io
import os
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from .._common import atomic_write, check_writable
from .saving import padded

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_LINES = 12
_BINS = 1000  # about one for each pixel
_DOTTED = 60  # iterations that are few enough to mark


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


def plot(result: Any, path: str | os.PathLike[str] | None) -> "Figure":
    check_plot(path)
    states, controls = _table(result.x), _table(result.u)
    figure = _new_figure(on_screen=path is None)
    axes = figure.subplot_mosaic([["states"] * 2, ["controls"] * 2, ["cost", "gradient"]], height_ratios=[3, 3, 2])
    figure.suptitle(f"Cost {result.cost:.8g}, {result.status.replace('_', ' ')} at iteration {result.iterations}")
    axes["controls"].sharex(axes["states"])
    _draw(axes["states"], "x", states, None)
    _draw(axes["controls"], "u", controls, result._details.bounds())
    for name in "states", "controls":
        axes[name].set(title=name.capitalize(), xlabel="stage", xlim=(0, len(controls)))
    _draw_history(axes["cost"], "Cost", [entry.cost for entry in result.history])
    _draw_history(axes["gradient"], "Gradient norm", [entry.gradient_norm for entry in result.history])
    for panel in axes.values():
        panel.locator_params(axis="x", integer=True)
    if path is not None:
        with atomic_write(path) as file:
            figure.savefig(file, format=_format(path))
    return figure


def _format(path: str | os.PathLike[str]) -> str:
    return Path(path).suffix[1:].lower()


def _new_figure(on_screen: bool) -> "Figure":
    """A figure for a file stays out of pyplot, which would need a display and keep it alive."""
    if on_screen:
        from matplotlib import pyplot

        return pyplot.figure(figsize=(10, 8), layout="constrained")
    from matplotlib.figure import Figure

    return Figure(figsize=(10, 8), layout="constrained")


def _table(rows: Any) -> np.ndarray:
    return padded(rows)[0] if isinstance(rows, list) else rows.reshape(len(rows), -1)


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


def _draw(axes: "Axes", letter: str, table: np.ndarray, bounds: tuple[np.ndarray, np.ndarray] | None) -> None:
    if table.shape[1] > _MOST_LINES:
        _draw_map(axes, letter, table, bounds)
    else:
        _draw_lines(axes, letter, table, bounds)


def _draw_lines(axes: "Axes", letter: str, table: np.ndarray, bounds: tuple[np.ndarray, np.ndarray] | None) -> None:
    stages, values = _curves(table, held=letter == "u")
    for j, column in enumerate(values.T):
        gaps = np.pad(np.isnan(column), 1, constant_values=True)
        alone = np.flatnonzero(gaps[:-2] & gaps[2:] & ~gaps[1:-1]).tolist()
        style: dict[str, Any] = {"marker": ".", "markevery": alone} if alone else {}
        axes.plot(stages, column, "-" if j < 10 else "-.", color=f"C{j}", label=f"{letter}[{j}]", **style)
    if bounds is not None:
        _draw_bounds(axes, bounds, float(np.nanmin(values)), float(np.nanmax(values)))
    axes.legend(loc="center left", bbox_to_anchor=(1.0, 0.5), frameon=False, fontsize="small", labelspacing=0.2)
    axes.grid(alpha=0.3)


def _draw_bounds(axes: "Axes", bounds: tuple[np.ndarray, np.ndarray], low: float, high: float) -> None:
    reach, label = 10 * (max(high - low, abs(low), abs(high)) or 1.0), "bounds"
    for side in bounds:
        stages, values = _curves(side, held=True)
        # A distant bound would flatten the controls to a line.
        values = np.where((low - reach <= values) & (values <= high + reach), values, np.nan)
        shared = np.array_equal(values, np.broadcast_to(values[:, :1], values.shape), equal_nan=True)
        for j, column in enumerate(values.T[: 1 if shared else None]):
            if not np.isnan(column).all():
                axes.plot(stages, column, "--", color="black" if shared else f"C{j}", linewidth=0.9, label=label)
                label = "_bounds"  # Matplotlib leaves this out of the legend.


def _draw_map(axes: "Axes", letter: str, table: np.ndarray, bounds: tuple[np.ndarray, np.ndarray] | None) -> None:
    starts, least, greatest = _extremes(table)
    values = np.where(-least > greatest, least, greatest)
    size = float(np.nanmax(abs(values))) or 1.0
    signed = np.nanmin(values) < 0 < np.nanmax(values)
    colours: dict[str, Any] = {"cmap": "RdBu_r", "vmin": -size, "vmax": size} if signed else {}
    shift = 0.0 if letter == "u" else 0.5  # A control lasts for its stage, and a state is an instant.
    extent = (-shift, len(table) - shift, -0.5, table.shape[1] - 0.5)
    image = axes.imshow(values.T, aspect="auto", origin="lower", interpolation="nearest", extent=extent, **colours)
    axes.figure.colorbar(image, cax=axes.inset_axes((1.01, 0.0, 0.02, 1.0)))
    axes.set(ylabel=f"entry of {letter}", facecolor="0.8")
    axes.locator_params(axis="y", integer=True)
    if bounds is not None:
        bins, entries = np.nonzero(np.logical_or.reduceat((table <= bounds[0]) | (table >= bounds[1]), starts))
        if len(bins):
            axes.plot(starts[bins] + 0.5, entries, ".", color="black", markersize=2, label="at a bound")
            axes.legend(loc="lower right", bbox_to_anchor=(1.0, 1.0), frameon=False, fontsize="small", borderpad=0)


def _draw_history(axes: "Axes", title: str, history: list[float]) -> None:
    values = np.array(history)
    axes.plot(values, marker="." if len(values) <= _DOTTED else "")
    positive = values[values > 0]
    if len(positive) and not (values < 0).any() and positive.max() > 30 * positive.min():
        axes.set_yscale("log")
    axes.set(title=title, xlabel="iteration")
    axes.grid(alpha=0.3)
