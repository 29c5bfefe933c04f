"""One phase of an answer, and how values at the collocation points become rows against time."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from .._common import real_array, show
from .._transcription import Multipliers
from .trajectory import Columns, Trajectory

_ROUNDING = 1e-9  # how far outside the time a request may lie, relatively


@dataclass(frozen=True)
class MeshRecord:
    """One solve on one mesh."""

    intervals: int
    iterations: int
    cost: float
    error: float
    """Infinite if the solve gave no answer."""


@dataclass(frozen=True, eq=False)
class Limits:
    """A phase's constraints: what each is called, how many values it has, and the limits of all end to end."""

    labels: tuple[str, ...]
    lengths: tuple[int, ...]
    final_lengths: tuple[int, ...]
    lower: np.ndarray
    upper: np.ndarray


def in_rows(values: np.ndarray, first: np.ndarray | None = None) -> np.ndarray:
    """From (n, s, ...) to a row for each point, after one for the start, which by default repeats the first."""
    rows = values.reshape(values.shape[0] * values.shape[1], *values.shape[2:])
    return np.concatenate([rows[:1] if first is None else first[None], rows])


def joined(tables: list[np.ndarray]) -> Any:
    """The rows of all phases: an array, or a list if their sizes differ."""
    if len({table.shape[1:] for table in tables}) == 1:
        return np.concatenate(tables)
    return [row for table in tables for row in table]


def on_grid(values: list[np.ndarray]) -> Any:
    """What each phase has at its points, with a row for each of `result.t`."""
    return joined([in_rows(own) for own in values])


def _parts(values: np.ndarray, lengths: tuple[int, ...]) -> list[np.ndarray]:
    return np.split(values, np.cumsum(lengths, dtype=int), axis=-1)[:-1]


def checked_times(t: Any, start: float, end: float) -> np.ndarray:
    times, margin = real_array("t", t), _ROUNDING * end
    if times.ndim > 1:
        raise ValueError(f"t must be one time or a list of them, but it has shape {times.shape}")
    if (outside := ~((start - margin <= times) & (times <= end + margin))).any():
        raise ValueError(f"t must lie from {start:.12g} to {end:.12g}, but it has {show(times[outside])}")
    return times


@dataclass(frozen=True, eq=False, repr=False)
class PhaseResult:
    """One phase of an answer. Its arrays have a row for each of `t`: its start, and then every collocation point."""

    state_names: tuple[str, ...] | None
    control_names: tuple[str, ...] | None
    _path: Trajectory
    _values: np.ndarray  # of the constraints, at the points
    _limits: Limits
    _columns: Columns
    _free_duration: str | None  # its name in the discrete problem

    @property
    def duration(self) -> float:
        return self._path.duration

    @property
    def mesh(self) -> np.ndarray:
        """The ends of its intervals, as fractions of the duration."""
        return self._path.mesh.copy()

    @cached_property
    def t(self) -> np.ndarray:
        """The times, since the start of the first phase."""
        return np.append(self._path.start, self._path.times(self._path.rule.points))

    @cached_property
    def x(self) -> np.ndarray:
        return in_rows(self._path.x, self._path.x0)

    @cached_property
    def u(self) -> np.ndarray:
        return in_rows(self._path.u, self._path.at(np.zeros(1))[1][0])

    @cached_property
    def weights(self) -> np.ndarray:
        """`weights @ values` is the integral over time of values that are given at `t`."""
        return np.append(0.0, self._path.weights)

    def at(self, t: Any) -> tuple[np.ndarray, np.ndarray]:
        """The states and the controls: a row for each time, or vectors for one time."""
        path = self._path
        times = checked_times(t, path.start, path.start + path.duration)
        x, u = path.at((np.atleast_1d(times) - path.start) / (path.duration or 1.0))
        return (x, u) if times.ndim else (x[0], u[0])

    @cached_property
    def multipliers(self) -> Multipliers:
        """The costates; and for each unit of time, minus the slope of the best cost by each limit."""
        if (duals := self._path.duals) is None:
            raise ValueError("only an answer has multipliers, but no mesh was solved")
        constraints, final = (
            _parts(in_rows(duals.rows), self._limits.lengths),
            _parts(duals.final_rows, self._limits.final_lengths),
        )
        costates = in_rows(duals.costates, duals.first_costate)
        return Multipliers(in_rows(duals.bounds), in_rows(duals.state_bounds), constraints, final, costates, {})

    def __repr__(self) -> str:
        return f"<Phase: t from {self.t[0]:.8g} to {self.t[-1]:.8g}, {len(self._path.widths)} intervals>"
