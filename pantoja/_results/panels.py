"""Which curves of a result share a panel."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._analysis import Track
from .saving import padded

_MOST_LINES = 12
_MOST_CONSTRAINTS = 12  # panels
_FLATTENED = 20  # a curve whose range is this many times less than its panel's cannot be read


@dataclass(frozen=True)
class Panel:
    """The arrays have a row for each stage from 0, and a column for each label."""

    kind: str
    title: str
    labels: list[str]
    named: bool
    values: np.ndarray
    limits: tuple[np.ndarray, np.ndarray] | None = None
    at_limit: np.ndarray | None = None
    targets: tuple[tuple[int, float], ...] = ()  # each entry that a final constraint limits, with the limit

    @property
    def held(self) -> bool:
        """Whether a value lasts to the next stage."""
        return self.kind == "controls"

    @property
    def is_map(self) -> bool:
        return len(self.labels) > _MOST_LINES


def panels_of(result: Any) -> list[Panel]:
    outline, tracks = result._details.outline(), result._details.tracks()
    x, u, bounds = _table(result.x), _table(result.u), result._details.bounds()
    labels = [outline.entry_name("state_bounds", j) for j in range(x.shape[1])]
    states = Panel("states", "States", labels, outline.state_names is not None, x)
    labels = [outline.entry_name("bounds", j) for j in range(u.shape[1])]
    controls = Panel("controls", "Controls", labels, outline.control_names is not None, u, bounds)
    if bounds is not None and controls.is_map:
        controls = replace(controls, at_limit=(u <= bounds[0]) | (u >= bounds[1]))
    for track in tracks:
        states = _limited(states, track) if track.kind == "state_bounds" else states
        controls = _limited(controls, track) if track.kind == "bounds" else controls
    finals = []
    for track in (track for track in tracks if track.kind == "final_constraints" and track.values.size):
        entries = _entries_of(track.values[0], x[-1])
        if entries is not None and not states.is_map:
            states = replace(states, targets=states.targets + _targets(track, entries))
        else:
            numbers = range(track.values.shape[1])
            finals.append(Panel("final", track.label, [], False, track.values, targets=_targets(track, numbers)))
    running = _constraints([track for track in tracks if track.kind == "constraints"])
    return [*_parted(states), *_parted(controls), *running, *finals[:_MOST_CONSTRAINTS]]


def _entries_of(values: np.ndarray, state: np.ndarray) -> Sequence[int] | None:
    """The entries of the final state that a constraint's values are, if they are just that."""
    if np.array_equal(values, state):
        return range(len(state))
    matches = values[:, None] == state
    # An equality ends at zero or within a few roundings of it, where a match may be by chance.
    is_clear = (matches.sum(axis=1) == 1).all() and (np.abs(values) > 1e-9 * np.abs(state).max()).all()
    return matches.argmax(axis=1).tolist() if is_clear else None


def _targets(track: Track, entries: Sequence[int]) -> tuple[tuple[int, float], ...]:
    sides = [np.broadcast_to(side, track.values.shape)[0].tolist() for side in (track.lower, track.upper)]
    pairs = (pair for side in sides for pair in zip(entries, side, strict=True) if np.isfinite(pair[1]))
    return tuple(dict.fromkeys(pairs))


def _table(rows: Any) -> np.ndarray:
    return padded(rows)[0] if isinstance(rows, list) else rows.reshape(len(rows), rows.size // len(rows))


def _limited(panel: Panel, track: Track) -> Panel:
    def placed(part: np.ndarray, absent: Any) -> np.ndarray:
        table, present = np.full(panel.values.shape, absent), np.broadcast_to(part, track.values.shape)
        width = min(len(panel.labels), track.values.shape[1])
        table[track.first :, :width] = present[:, :width]
        return np.where(np.isnan(panel.values), absent, table)

    limits = placed(track.lower, -np.inf), placed(track.upper, np.inf)
    return replace(panel, limits=limits, at_limit=placed(track.active != 0, False))


def _constraints(tracks: list[Track]) -> list[Panel]:
    """If there are too many, those that are active come first."""
    if len(tracks) > _MOST_CONSTRAINTS:
        tracks = sorted(tracks, key=lambda track: not track.active.any())[:_MOST_CONSTRAINTS]
    whole = []
    for track in tracks:
        labels = [f"entry {j}" for j in range(track.values.shape[1])]
        whole.append(_limited(Panel("constraints", track.label, labels, False, track.values), track))
    parted = [part for panel in whole for part in _parted(panel)]
    return parted if len(parted) <= _MOST_CONSTRAINTS else [panel for panel in whole if panel.labels]


def _parted(panel: Panel) -> list[Panel]:
    """Entries with names of their own may have units of their own, so they too get a panel each."""
    if panel.is_map or (panel.labels and not panel.named and _are_alike(panel.values)):
        return [panel]
    parts = []
    for j, label in enumerate(panel.labels):
        title = f"{panel.title}, {label}" if panel.kind == "constraints" else label
        limits = None if panel.limits is None else (panel.limits[0][:, j : j + 1], panel.limits[1][:, j : j + 1])
        targets = tuple((0, target) for entry, target in panel.targets if entry == j)
        parts.append(Panel(panel.kind, title, [label], panel.named, panel.values[:, j : j + 1], limits, None, targets))
    return parts


def _are_alike(values: np.ndarray) -> bool:
    least, greatest = np.fmin.reduce(values), np.fmax.reduce(values)
    ranges, whole = greatest - least, np.fmax.reduce(greatest) - np.fmin.reduce(least)
    return not ((ranges > 1e-12 * whole) & (_FLATTENED * ranges < whole)).any()
