"""The functions of the discrete problem that stands for a continuous one.

A stage is an interval of the mesh, or the junction before a phase. An interval's control holds the states and then the
controls at its collocation points, and its next state is the last of those states. All phases are filled out with zeros
to the same sizes. A stage's data are its kind, its place in the mesh and its damping, so no tape depends on the mesh.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from inspect import Parameter, Signature
from typing import Any

import numpy as np

from adtape._following import announced
from adtape._recording import peek

from .calls import TIME
from .model import Box, Model, Phase
from .radau import Radau

KIND, LEFT, RIGHT, DAMPING = range(4)  # columns of the data; the kind is 2k for phase k's junction, and then 2k + 1


@dataclass(frozen=True)
class Units:
    """What one unit of each of a phase's entries in the discrete problem stands for."""

    states: np.ndarray
    controls: np.ndarray
    rows: np.ndarray
    final_rows: np.ndarray


class PathRows:
    """A phase's constraints as a collocation point has them.

    A soft row's charge is for each unit of time, but the solver's charges are fixed. So its distance from its limit is
    stretched with the duration, and a row with two limits becomes two.
    """

    def __init__(self, phase: Phase) -> None:
        (lower, upper), soft = phase.rows.limits, ~phase.rows.is_hard & phase.is_free
        twice = np.flatnonzero(soft & np.isfinite(lower) & np.isfinite(upper))
        self.sources = np.append(np.arange(len(lower)), twice)
        self.limits = Box(np.append(lower, np.full(len(twice), -np.inf)), upper[self.sources])
        self.limits.upper[twice] = np.inf
        self.stretched = (soft & (np.isfinite(lower) | np.isfinite(upper)))[self.sources]
        self.anchors = np.where(np.isfinite(self.limits.lower), *self.limits)

    def __len__(self) -> int:
        return len(self.sources)

    def arranged(self, values: list[Any], stretch: Any) -> list[Any]:
        return [
            anchor + (values[source] - anchor) * stretch if stretched else values[source]
            for source, stretched, anchor in zip(
                self.sources.tolist(), self.stretched, self.anchors.tolist(), strict=True
            )
        ]


class Stages:
    """`durations` names the free parameter of each phase whose duration is free."""

    def __init__(
        self, model: Model, rule: Radau, units: list[Units], start_controls: list[np.ndarray], tethered: bool
    ) -> None:
        """If `tethered`, the damping is a charge on each control's distance from its guess, in which the data end."""
        self._tethered = tethered
        self.phases, self.rule, self.units, self._start_controls = model.phases, rule, units, start_controls
        self.q, self.p = max(phase.q for phase in self.phases), max(phase.p for phase in self.phases)
        self.rows = [PathRows(phase) for phase in self.phases]
        self.m = max(map(len, self.rows))
        self.junction_widths = (
            max((len(phase.final_rows) for phase in self.phases[:-1]), default=0),
            self.q,
            max(len(phase.rows) for phase in self.phases),
        )
        stem = "duration"
        while any(name.startswith(stem) for name in model.declared):
            stem = "_" + stem
        self.durations = {
            k: stem + phase.suffix.replace(" ", "_") for k, phase in enumerate(self.phases) if phase.is_free
        }
        self._names = [*model.declared, *self.durations.values()]

    def offered(self, function: Callable[..., Any], *leading: str) -> Callable[..., Any]:
        """One of the methods below, as a `Problem` takes it."""
        return _Signed(function, leading, self._names)

    def start(self, named: Mapping[str, Any]) -> list[Any]:
        return self._packed(self.phases[0].start(None, {**named, TIME: 0.0}), self.units[0].states, self.q)

    def dynamics(self, x: Any, z: Any, data: Any, named: Mapping[str, Any]) -> list[Any]:
        k, is_interval = _kind(data)
        if is_interval:
            last = (self.rule.s - 1) * self.q
            return _filled(list(z[last : last + self.phases[k].q]), self.q)
        return self._packed(self._entering(k, x, named), self.units[k].states, self.q)

    def running_cost(self, x: Any, z: Any, data: Any, named: Mapping[str, Any]) -> Any:
        k, is_interval = _kind(data)
        if not is_interval:
            return self._end_cost(k - 1, x, named) if k else 0.0
        phase, rule, cost = self.phases[k], self.rule, 0.0
        if phase.running_cost is not None:
            terms = [phase.integrand(*point) for point in self._points(k, z, data, named)]
            cost = self._step(k, data, named) * _dot(rule.weights, terms)
        for i in range(phase.p):
            controls = z[rule.s * self.q + i :: self.p]
            if self._tethered:
                moves = controls - data[DAMPING + self.p + i :: self.p]
                cost = cost + data[DAMPING + i] * _dot(rule.weights, moves * moves)
            else:
                highest = _dot(rule.highest, controls)
                cost = cost + data[DAMPING + i] * (highest * highest)
        return cost

    def defects(self, x: Any, z: Any, data: Any, named: Mapping[str, Any]) -> list[Any]:
        """At each point, the slope of the states' polynomial less the rate, times the step."""
        k, is_interval = _kind(data)
        found: list[Any] = []
        if is_interval:
            phase, step, q = self.phases[k], self._step(k, data, named), self.q
            moves = [[value - x[i] for value in z[i : self.rule.s * q : q]] for i in range(phase.q)]
            for slopes, (state, control, now) in zip(self.rule.slopes, self._points(k, z, data, named), strict=True):
                rates = self._packed(phase.rate((state, control), now), self.units[k].states, phase.q)
                found += _filled([_dot(slopes, move) - step * rate for move, rate in zip(moves, rates, strict=True)], q)
        return _filled(found, self.rule.s * self.q)

    def path_rows(self, x: Any, z: Any, data: Any, named: Mapping[str, Any]) -> list[Any]:
        k, is_interval = _kind(data)
        found: list[Any] = []
        if is_interval:
            phase, rows = self.phases[k], self.rows[k]
            stretch = self._duration(k, named) / phase.duration if rows.stretched.any() else 1.0
            for state, control, now in self._points(k, z, data, named):
                values = rows.arranged(phase.rows((state, control), now), stretch)
                found += self._packed(values, self.units[k].rows[rows.sources], self.m)
        return _filled(found, self.rule.s * self.m)

    def junction_rows(self, x: Any, z: Any, data: Any, named: Mapping[str, Any]) -> list[Any]:
        """The final constraints of the phase before; and the first state and constraints, as no point lies there."""
        k, is_interval = _kind(data)
        if is_interval:
            return _filled([], sum(self.junction_widths))
        phase, units, (final, q, m) = self.phases[k], self.units[k], self.junction_widths
        state, now = self._entering(k, x, named), {**named, TIME: self._start_time(k, named)}
        rows = phase.rows((_vector(state), self._start_controls[k]), now) if len(phase.rows) else []
        ending = self._end_rows(k - 1, x, named) if k else []
        return _filled(ending, final) + self._packed(state, units.states, q) + self._packed(rows, units.rows, m)

    def final_cost(self, x: Any, named: Mapping[str, Any]) -> Any:
        return self._end_cost(len(self.phases) - 1, x, named)

    def final_rows(self, x: Any, named: Mapping[str, Any]) -> list[Any]:
        return self._end_rows(len(self.phases) - 1, x, named)

    def _end_cost(self, k: int, x: Any, named: Mapping[str, Any]) -> Any:
        return self.phases[k].end_cost(self._unpacked(x, self.units[k].states), self._at_end(k, named))

    def _end_rows(self, k: int, x: Any, named: Mapping[str, Any]) -> list[Any]:
        values = self.phases[k].final_rows((self._unpacked(x, self.units[k].states),), self._at_end(k, named))
        return self._packed(values, self.units[k].final_rows, len(values))

    def _entering(self, k: int, x: Any, named: Mapping[str, Any]) -> list[Any]:
        before = self._unpacked(x, self.units[max(0, k - 1)].states)
        return self.phases[k].start(before, self._at_end(k - 1, named)) if k else list(before)

    def _points(self, k: int, z: Any, data: Any, named: Mapping[str, Any]) -> list[tuple[Any, Any, Mapping[str, Any]]]:
        """The state, the control and the named arguments at each collocation point."""
        units, first = self.units[k], self.rule.s * self.q
        nows: list[Mapping[str, Any]] = [named] * self.rule.s
        if TIME in self.phases[k].names:
            start, duration = self._start_time(k, named), self._duration(k, named)
            places = [data[LEFT] * (1.0 - point) + data[RIGHT] * point for point in self.rule.points.tolist()]
            nows = [{**named, TIME: start + duration * place} for place in places]
        return [
            (
                self._unpacked(z[j * self.q :], units.states),
                self._unpacked(z[first + j * self.p :], units.controls),
                now,
            )
            for j, now in enumerate(nows)
        ]

    def _duration(self, k: int, named: Mapping[str, Any]) -> Any:
        return named[self.durations[k]] if k in self.durations else self.phases[k].duration

    def _step(self, k: int, data: Any, named: Mapping[str, Any]) -> Any:
        return self._duration(k, named) * (data[RIGHT] - data[LEFT])

    def _start_time(self, k: int, named: Mapping[str, Any]) -> Any:
        return sum((self._duration(earlier, named) for earlier in range(k)), 0.0)

    def _at_end(self, k: int, named: Mapping[str, Any]) -> Mapping[str, Any]:
        return {**named, TIME: self._start_time(k + 1, named)}

    def _unpacked(self, entries: Any, units: np.ndarray) -> Any:
        own = entries[: len(units)]
        return own * units if len(self.phases) > 1 else own

    def _packed(self, values: list[Any], units: np.ndarray, length: int) -> list[Any]:
        if len(self.phases) > 1:
            values = [value * factor for value, factor in zip(values, (1.0 / units).tolist(), strict=True)]
        return _filled(values, length)


class _Signed:
    """A function that names every parameter, and hands them on as one dictionary."""

    def __init__(self, function: Callable[..., Any], leading: Sequence[str], names: Sequence[str]) -> None:
        self._function = function
        first = [Parameter(f"{name}_of_stage", Parameter.POSITIONAL_ONLY) for name in leading]
        self.__signature__ = Signature([*first, *(Parameter(name, Parameter.KEYWORD_ONLY) for name in names)])

    def __call__(self, /, *leading: Any, **named: Any) -> Any:
        return self._function(*leading, named)


def _kind(data: Any) -> tuple[int, bool]:
    """The phase, and whether the stage is an interval. The test leaves a guard, and so each kind gets its own tape.

    Unlike a chain of tests it is the same for every kind, so that phases with the same functions share machine code.
    """
    kind = int(peek(data[KIND]))
    distance = data[KIND] - kind
    if not distance * distance < 0.25:
        raise AssertionError("a stage's kind is a whole number")
    return kind // 2, bool(kind % 2)


def _dot(weights: np.ndarray, values: Any) -> Any:
    first, *rest = (value * weight for weight, value in zip(weights.tolist(), values, strict=True))
    return sum(rest, first)


def _filled(values: list[Any], length: int) -> list[Any]:
    return values + [0.0] * (length - len(values))


def _vector(values: list[Any]) -> Any:
    entries = announced(values)
    return np.array(entries, float) if isinstance(entries, list) else entries
