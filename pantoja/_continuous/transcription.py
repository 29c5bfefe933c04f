"""The discrete problem on one mesh: its limits, data and guess, and the way back from its result."""

import math
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from .._model import Constraint, Free, Problem
from .._results import Result
from .._transcription import Multipliers
from .model import Box, Model
from .scales import Scales
from .stages import DAMPING, KIND, LEFT, RIGHT, Stages, Units
from .trajectory import Columns, Duals, Iterate, Trajectory

_DAMPING = 0.3  # relative to the cost at stake; from 0.1 to 1 does much the same
_TETHER = 10.0  # likewise
_OPEN = -math.inf, math.inf, math.inf
_APART = 32.0  # A phase's entry gets a unit of its own if another phase's is this many times as large.


class Easing(NamedTuple):
    """How a problem differs from the user's, if it is only to give a start."""

    tethered: bool = False  # whether a charge keeps the controls near their guess, in place of the hard constraints
    shortest: tuple[float, ...] = ()  # for each phase, a higher limit on a free duration


UNEASED = Easing()


class Transcription:
    def __init__(self, model: Model, guess: Iterate, scales: list[Scales], easing: Easing) -> None:
        self._easing = easing
        self.model, self.guess, self._scales = model, guess, scales
        paths, first = guess.phases, model.phases[0]
        self.units = _units(scales)
        starts = [path.at(np.zeros(1))[1][0] for path in paths]
        self.stages = stages = Stages(model, paths[0].rule, self.units, starts, easing.tethered)
        self.s, self.q, self.p = stages.rule.s, stages.q, stages.p
        moves = first.x0 is not None and not first.x0.names.isdisjoint(model.parameters.free)
        self._has_entry = moves and bool(len(first.rows) or np.isfinite(first.state_bounds).any())
        ends = np.cumsum([len(path.widths) + 1 for path in paths]) - (not self._has_entry)
        self.spans = [slice(end - len(path.widths), end) for path, end in zip(paths, ends.tolist(), strict=True)]
        self.count = int(ends[-1])
        self._junctions = {k: span.start - 1 for k, span in enumerate(self.spans) if span.start}
        self.columns = [
            Columns(span.start, span.stop - span.start, self.s, self.q, units.states, units.controls)
            for span, units in zip(self.spans, self.units, strict=True)
        ]
        self.damping = [_damping(path, own) for path, own in zip(paths, scales, strict=True)]
        if easing.tethered:
            self.damping = _tethers(paths, scales)

    # From the phases to the stages.

    def problem(self) -> Problem:
        stages, model, last = self.stages, self.model, self.model.phases[-1]
        running = "x", "z", "data"
        constraints = [Constraint(stages.offered(stages.defects, *running), *self._defect_limits(), name="rate")]
        if stages.m:
            constraints.append(_constraint(stages.offered(stages.path_rows, *running), self._path_limits(), "path"))
        if self._junctions:
            function = stages.offered(stages.junction_rows, *running)
            constraints.append(_constraint(function, self._junction_limits(), "junction"))
        final = _in_units(last.final_rows.limits, last.final_rows.charge, self.units[-1].final_rows)
        parameters = model.declarations(self.guess.parameters)
        for k, name in stages.durations.items():
            shortest = self._easing.shortest[k] if self._easing.shortest else model.phases[k].shortest
            parameters[name] = Free(max(self.guess.phases[k].duration, shortest), shortest, model.phases[k].longest)
        x0 = model.phases[0].x0
        return Problem(
            stages.offered(stages.dynamics, *running),
            stages.offered(stages.start) if x0 is not None and parameters else stages.start({}),
            stages.offered(stages.running_cost, *running),
            stages.offered(stages.final_cost, "x"),
            data=self._data(),
            bounds=self._bounds(),
            state_bounds=self._end_bounds(),
            constraints=constraints,
            final_constraints=_constraint(stages.offered(stages.final_rows, "x"), final, "final")
            if final.size
            else None,
            parameters=parameters,
        )

    def _data(self) -> np.ndarray:
        data = np.zeros((self.count, DAMPING + self.p * (1 + self.s * self._easing.tethered)))
        for k, (span, path, damping) in enumerate(zip(self.spans, self.guess.phases, self.damping, strict=True)):
            data[span, KIND], data[span, LEFT], data[span, RIGHT] = 2 * k + 1, path.mesh[:-1], path.mesh[1:]
            data[span, DAMPING : DAMPING + damping.shape[1]] = damping * self.units[k].controls ** 2
            if self._easing.tethered:
                self._points(data[:, DAMPING + self.p :], k, path.u.shape[2])[...] = path.u / self.units[k].controls
        for k, row in self._junctions.items():
            data[row, KIND] = 2 * k
        return data

    def _points(self, table: np.ndarray, k: int, entries: int) -> np.ndarray:
        """A view of a phase's part of a table that has the same columns for each point, as (n, s, entries, ...)."""
        part = table[self.spans[k]]
        return part.reshape(len(part), self.s, part.shape[1] // self.s, *part.shape[2:])[:, :, :entries]

    def _variables(self, table: np.ndarray, k: int) -> tuple[np.ndarray, np.ndarray]:
        phase, first = self.model.phases[k], self.s * self.q
        return self._points(table[:, :first], k, phase.q), self._points(table[:, first:], k, phase.p)

    def _controls(self, pairs: list[tuple[np.ndarray, np.ndarray]]) -> np.ndarray:
        """A table like the stages' controls, from what goes with each phase's states and controls."""
        table = np.zeros((self.count, self.s * (self.q + self.p)))
        for k, pair in enumerate(pairs):
            for place, values in zip(self._variables(table, k), pair, strict=True):
                place[...] = values
        return table

    def _bounds(self) -> tuple[np.ndarray, ...]:
        """What a phase or a junction does not use is held at zero."""
        both = list(zip(self.model.phases, self.units, strict=True))
        return tuple(
            self._controls(
                [
                    (phase.state_bounds[side] / units.states, phase.bounds[side] / units.controls)
                    for phase, units in both
                ]
            )
            for side in (0, 1)
        )

    def _end_bounds(self) -> tuple[np.ndarray, np.ndarray] | None:
        """Final functions and jumps get a stage's state, which equals the last point's only once a solve is over."""
        if not any(np.isfinite(phase.state_bounds).any() for phase in self.model.phases):
            return None
        lower, upper = np.full((self.count, self.q), -math.inf), np.full((self.count, self.q), math.inf)
        for phase, units, span in zip(self.model.phases, self.units, self.spans, strict=True):
            lower[span.stop - 1, : phase.q], upper[span.stop - 1, : phase.q] = phase.state_bounds / units.states
        return lower, upper

    def _defect_limits(self) -> tuple[Any, Any]:
        room = np.full((self.count, self.s * self.q), math.inf)
        for k, phase in enumerate(self.model.phases):
            self._points(room, k, phase.q)[...] = 0.0
        return -room, room

    def _path_limits(self) -> np.ndarray:
        table = _open_limits(self.count, self.s * self.stages.m)
        for k, (phase, rows, path) in enumerate(
            zip(self.model.phases, self.stages.rows, self.guess.phases, strict=True)
        ):
            place = self._points(table, k, len(rows))
            place[...] = _in_units(rows.limits, phase.rows.charge[rows.sources], self.units[k].rows[rows.sources])
            place[..., 2] *= (phase.duration * path.widths[:, None] * path.rule.weights)[..., None]
            if self._easing.tethered:
                place[:, :, phase.rows.is_hard[rows.sources]] = _OPEN
        return table

    def _junction_limits(self) -> np.ndarray:
        """A row that the controls move is left to the first interval, whose polynomial says what they are there."""
        final, q, _ = self.stages.junction_widths
        table = _open_limits(self.count, sum(self.stages.junction_widths))
        for k, row in self._junctions.items():
            phase, units = self.model.phases[k], self.units[k]
            if k:
                rows = self.model.phases[k - 1].final_rows
                table[row, : len(rows)] = _in_units(rows.limits, rows.charge, self.units[k - 1].final_rows)
            table[row, final : final + phase.q] = _in_units(phase.state_bounds, math.inf, units.states)
            held = np.flatnonzero(phase.rows.is_hard & ~self._scales[k].controlled & (not self._easing.tethered))
            table[row, final + q + held] = _in_units(phase.rows.limits, math.inf, units.rows)[held]
        return table

    def start(self) -> tuple[np.ndarray, np.ndarray, Multipliers | None]:
        """The stages' controls, their states, and their multipliers if the guess has them."""
        both = list(zip(self.guess.phases, self.units, strict=True))
        states = np.zeros((self.count + 1, self.q))
        for span, (path, units) in zip(self.spans, both, strict=True):
            states[span.start : span.stop + 1, : len(path.x0)] = np.vstack([path.x0, path.x[:, -1]]) / units.states
        states[0] = states[self.spans[0].start]
        controls = self._controls([(path.x / units.states, path.u / units.controls) for path, units in both])
        return controls, states, self._multipliers()

    def _multipliers(self) -> Multipliers | None:
        """Those of the limits. The solver finds the others from them."""
        pairs, rows, final = [], np.zeros((self.count, self.s * self.stages.m)), np.empty(0)
        defects, junctions = (
            np.zeros((self.count, self.s * self.q)),
            np.zeros((self.count, sum(self.stages.junction_widths))),
        )
        costates = np.zeros((self.count + 1, self.q))
        for k, (path, units) in enumerate(zip(self.guess.phases, self.units, strict=True)):
            if (duals := path.duals) is None:
                return None
            weights, sources, span = path.weights[..., None], self.stages.rows[k].sources, self.spans[k]
            pairs.append((duals.state_bounds * weights * units.states, duals.bounds * weights * units.controls))
            self._points(rows, k, len(sources))[...] = (duals.rows * weights * units.rows)[..., sources]
            self._points(defects, k, len(path.x0))[...] = -duals.costates * path.rule.weights[:, None] * units.states
            costates[span.start : span.stop + 1, : len(path.x0)] = (
                np.vstack([duals.first_costate, duals.costates[:, -1]]) * units.states
            )
            final = duals.final_rows * units.final_rows
            if k + 1 in self._junctions:
                junctions[span.stop, : len(final)] = final
        constraints = [defects] + [rows] * bool(rows.size) + [junctions] * bool(self._junctions)
        return Multipliers(
            self._controls(pairs), np.zeros((self.count, self.q)), constraints, [final] * bool(final.size), costates, {}
        )

    # And back.

    def read(self, result: Result) -> Iterate:
        """With multipliers if the result is an answer."""
        values, paths, start = result.parameters, [], 0.0
        for k, (path, units) in enumerate(zip(self.guess.phases, self.units, strict=True)):
            x, u = self.columns[k].values(result.u)
            duration = float(values[self.stages.durations[k]]) if k in self.stages.durations else path.duration
            x0 = result.x[self.spans[k].start, : len(path.x0)] * units.states
            path = replace(path, start=start, duration=duration, x0=x0, x=x, u=u, duals=None)
            paths.append(replace(path, duals=self._duals(result.multipliers, k, path)) if result.success else path)
            start += duration
        return Iterate(paths, {name: values[name] for name in self.model.declared})

    def stage_in_words(self, stage: int) -> str:
        for span, path in zip(self.spans, self.guess.phases, strict=True):
            if stage < span.start:
                return f"the start of a phase, at t = {path.start:.6g} in the guess"
            if stage < span.stop:
                return f"the interval from t = {path.times(np.zeros(1))[stage - span.start, 0]:.6g} in the guess"
        return "the end"

    def _duals(self, found: Multipliers, k: int, path: Trajectory) -> Duals:
        phase, units, span, rows = self.model.phases[k], self.units[k], self.spans[k], self.stages.rows[k]
        states, controls = (part.copy() for part in self._variables(found.bounds, k))
        states[-1, -1] += found.state_bounds[span.stop - 1, : phase.q]
        path_rows = np.zeros((*states.shape[:2], len(phase.rows)))
        if len(rows):
            stretch = np.where(rows.stretched, path.duration / phase.duration, 1.0)
            path_rows += (
                self._points(found.constraints[1], k, len(rows)) * stretch @ np.eye(len(phase.rows))[rows.sources]
            )
        if k in self._junctions:  # What holds at the very start is counted with the first point.
            final, q, _ = self.stages.junction_widths
            entering = found.constraints[-1][self._junctions[k]]
            states[0, 0] += entering[final : final + phase.q]
            path_rows[0, 0] += entering[final + q : final + q + len(phase.rows)]
        if k + 1 in self._junctions:
            ending = found.constraints[-1][span.stop, : len(phase.final_rows)]
        else:
            ending = found.final_constraints[0] if len(phase.final_rows) else np.empty(0)
        per_time = 1.0 / np.maximum(path.weights, 1e-300)[..., None]
        return Duals(
            -self._points(found.constraints[0], k, phase.q) / path.rule.weights[:, None] / units.states,
            controls * per_time / units.controls,
            states * per_time / units.states,
            path_rows * per_time / units.rows,
            found.costates[span.start, : phase.q] / units.states,
            ending / units.final_rows,
        )

    def damping_costs(self, iterate: Iterate) -> list[np.ndarray]:
        """For each phase and interval, what the discrete cost has that the user's has not."""
        return [
            (damping * (path.rule.highest @ path.u) ** 2).sum(axis=1)
            for damping, path in zip(self.damping, iterate.phases, strict=True)
        ]


def _damping(path: Trajectory, scales: Scales) -> np.ndarray:
    """(n, p): the charge on the square of each control's highest Legendre coefficient.

    On a singular arc the cost hardly depends on that coefficient, and the quadrature's error would make the control
    chatter. That error is of the order of this charge, so the method keeps its order.
    """
    sizes = np.where(scales.states > 0.0, scales.states, np.inf)
    speeds = (np.abs(scales.jacobians) @ scales.states / sizes).max(axis=1)
    reach = np.minimum(1.0, path.widths * np.maximum(1.0, speeds * path.duration))
    per_square = 1.0 / np.where(scales.controls > 0.0, scales.controls, np.inf) ** 2
    return _DAMPING * scales.stake * (path.widths * reach)[:, None] * per_square


def _tethers(paths: list[Trajectory], scales: list[Scales]) -> list[np.ndarray]:
    """For each phase, (n, p): the charge on the mean square of each control's distance from its guess."""
    rate = _TETHER * (sum(own.stake for own in scales) or 1.0) / sum(path.duration for path in paths)
    sizes = [np.where(own.controls > 0.0, own.controls, own.controls.max(initial=0.0) or 1.0) for own in scales]
    return [rate * path.duration * path.widths[:, None] / size**2 for path, size in zip(paths, sizes, strict=True)]


def has_fitting_units(columns: list[Columns], scales: list[Scales]) -> bool:
    """Whether the units of a solve, which came from its guess, suit the answer that has these scales."""
    ratios = [
        np.append(used.state_units / wanted.states, used.control_units / wanted.controls)
        for used, wanted in zip(columns, _units(scales), strict=True)
    ]
    return bool(np.abs(np.log(np.concatenate(ratios))).max() <= 2 * np.log(_APART))


def _units(scales: list[Scales]) -> list[Units]:
    """The solver has one scale for a column, which all phases share. Powers of two round nothing."""

    def relative(sizes: list[np.ndarray]) -> list[np.ndarray]:
        largest = np.zeros(max(map(len, sizes)))
        for own in sizes:
            largest[: len(own)] = np.maximum(largest[: len(own)], own)
        ratios = [np.divide(own, largest[: len(own)], out=np.ones(len(own)), where=own > 0.0) for own in sizes]
        return [np.where(ratio * _APART < 1.0, np.exp2(np.round(np.log2(ratio))), 1.0) for ratio in ratios]

    groups = zip(
        *((own.state_sizes, own.controls, own.rows.max(axis=0), own.final_rows) for own in scales), strict=True
    )
    return [Units(*parts) for parts in zip(*(relative(list(group)) for group in groups), strict=True)]


def _open_limits(stages: int, rows: int) -> np.ndarray:
    """The last axis has the lower limit, the upper limit and the charge."""
    return np.tile(_OPEN, (stages, rows, 1))


def _in_units(limits: Box, charge: Any, units: np.ndarray) -> np.ndarray:
    return np.stack([limits.lower / units, limits.upper / units, charge * units], axis=-1)


def _constraint(function: Any, table: np.ndarray, name: str) -> Constraint:
    charge = table[..., 2]
    return Constraint(
        function, table[..., 0], table[..., 1], soft=charge if np.isfinite(charge).any() else None, name=name
    )
