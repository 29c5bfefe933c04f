"""A point with its multipliers, and the tapes of the model there."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from .. import _kkt as kkt
from .. import _riccati as riccati
from .._common import Controls
from .._horizon import Planner, runs_native
from .._model import Model, Tapes, named
from .._transcription import (
    CONTROLS,
    FREE,
    STATES,
    UNKNOWNS,
    Layout,
    Limit,
    Multipliers,
    Passes,
    Transcription,
    adopt_scales,
    by_chunks,
    exact_states,
    new_iterate,
    read_multipliers,
)
from .outline import Outline, Track

_CHUNK = 1024  # stages at a time, so that temporary arrays cost no memory to speak of


def keep_within_limits(layout: Layout, limits: dict[int, Limit], point: np.ndarray) -> None:
    """Move the free parameters, the states and the controls inside their bounds."""
    if FREE in limits:
        point[:, : layout.free] = np.clip(point[0, : layout.free], limits[FREE].lower, limits[FREE].upper)
    for group, bounded, first in (STATES, STATES, 1), (UNKNOWNS, STATES, 0), (CONTROLS, CONTROLS, 0):
        if bounded in limits and (group != UNKNOWNS or layout.implicit):
            for start in range(0, layout.stages, _CHUNK):
                stop = min(start + _CHUNK, layout.stages)
                lower, upper = (side if len(side) == 1 else side[start:stop] for side in limits[bounded][1:3])
                values = layout.take(point, group, first + start, first + stop - 1)
                layout.put(point, group, first + start, np.clip(values, lower, upper))


@dataclass(frozen=True, eq=False)
class Answer:
    tapes: Tapes
    layout: Layout
    limits: dict[int, Limit]
    idle: np.ndarray  # the entries whose limits are left out at stage 0
    form: kkt.Form
    passive: np.ndarray
    controls: Controls  # for their shape
    point: np.ndarray
    costates: np.ndarray
    slacks: np.ndarray
    scales: np.ndarray  # of the entries
    first_scales: np.ndarray
    cost_scale: float  # the cost's scale, for one stage
    tol: float
    outline: Outline
    planner: Planner
    native: bool
    confined: bool = True  # whether the states keep to their bounds
    settled: bool = True  # whether the multipliers are those of this point

    @classmethod
    def of(
        cls,
        transcription: Transcription,
        cost_scale: float,
        tol: float,
        outline: Outline,
        copy: bool = False,
        confined: bool = True,
        settled: bool = True,
    ) -> "Answer":
        """Unless it is a `copy`, it takes over the iterate's arrays."""
        passes, model = transcription.passes, transcription.model
        iterate, measures = passes.iterate, passes.iterate.measures
        point, costates, slacks = (a.copy() if copy else a for a in (passes.point, iterate.costates, iterate.slacks))
        return cls(
            model.tapes(model.guests),
            transcription.layout,
            transcription.limits,
            transcription.idle,
            passes.form.replace(data=transcription.data.copy()) if transcription.data.size else passes.form,
            passes.work.passive.copy(),
            transcription.guess.controls,
            point,
            costates,
            slacks,
            measures["scale"].copy(),
            measures["first_scale"].copy(),
            cost_scale,
            tol,
            outline,
            passes.planner,
            model.native,
            confined,
            settled,
        )

    def u(self) -> Any:
        return self.shaped_controls(self.layout.take(self.point, CONTROLS, 0, self.layout.stages - 1))

    def shaped_controls(self, table: np.ndarray) -> Any:
        if table.ndim == 2:
            return self.controls.restore(table)
        if self.controls.listed:
            return self.layout.shaped(table, CONTROLS, 0, True)
        return table.reshape(self.controls.given_shape + table.shape[2:])

    def states(self) -> Any:
        states = exact_states(self.layout, self.limits, self.point, self.confined)
        return self.layout.shaped(states, STATES, 0, self.controls.listed)

    def bounds(self) -> tuple[np.ndarray, np.ndarray] | None:
        if CONTROLS not in self.limits:
            return None
        _, lower, upper, _ = self.limits[CONTROLS]
        return np.broadcast_to(lower, self.controls.shape), np.broadcast_to(upper, self.controls.shape)

    def free_values(self, flat: np.ndarray) -> dict[str, Any]:
        return named({name: np.shape(self.outline.parameters[name]) for name in self.outline.free}, flat)

    @cached_property
    def by_group(self) -> dict[int | str, np.ndarray]:
        """The multipliers, without the trace that the barrier leaves on limits whose slack is the larger."""
        z = self.slacks["z"].copy()
        for rows, constraints, _ in by_chunks(self.form, self.point):
            size = self.scales[constraints["entry"]]
            z[rows][
                (constraints["mode"] >= kkt.BOUND) & (z[rows] * size * size < self.slacks["t"][rows] * self.cost_scale)
            ] = 0.0
        return read_multipliers(self.layout, self.form, z, self.costates)

    def multipliers(self) -> Multipliers:
        layout, listed = self.layout, self.controls.listed
        found = {group: values.copy() for group, values in self.by_group.items()}
        return Multipliers(
            self.controls.restore(found[CONTROLS]),
            layout.shaped(found[STATES], STATES, 1, listed),
            [layout.shaped(found[group], group, 0) for group in layout.constraints],
            [found[group] for group in layout.final_constraints],
            layout.shaped(found["costates"], STATES, 0, listed),
            self.free_values(found[FREE]),
        )

    def tracks(self) -> tuple[Track, ...]:
        layout, tracks = self.layout, []
        for group, (label, lower, upper, _) in self.limits.items():
            if group == FREE:
                continue
            final = group in layout.final_constraints
            kind = label if group <= CONTROLS else "final_constraints" if final else "constraints"
            first = layout.stages if final else int(group == STATES)
            last = layout.stages - (not final and group != STATES)
            values = layout.take(self.point, group, first, last, np.nan)
            size, multiplier = self.scales[layout.groups[group]], np.atleast_2d(self.by_group[group])
            high = (values >= upper - 1e-3 * size) & ((multiplier > 0.0) | (values > upper))
            low = (values <= lower + 1e-3 * size) & ((multiplier < 0.0) | (values < lower))
            active = np.where(lower == upper, ~np.isnan(values), high.astype(np.int8) - low).astype(np.int8)
            tracks.append(Track(kind, label, first, values, lower, upper, active))
        return tuple(tracks)

    def reopen(self, *kernels: int, whole: bool = False) -> Passes:
        """New passes at this point. With `whole`, they keep every stage's derivatives, whatever the budget."""
        layout, shapes = self.layout, self.form.shapes
        native = self.native and runs_native("auto", kkt.PASSES)
        model = Model(None, False, (layout.stages, max(1, shapes["p"].max())), native, (riccati.SECOND, *kernels), True)
        model.guests = model.restore(self.tapes)
        iterate = new_iterate(self.form, layout.entries)
        iterate.points[0], iterate.costates[:], iterate.slacks[:] = self.point, self.costates, self.slacks
        if self.confined:  # The method's states may pass their bounds by a hair, which the model never saw.
            keep_within_limits(layout, self.limits, iterate.points[0])
        # A budget that sufficed for the solve must not make its result unreadable.
        planner = Planner(None, None) if whole else replace(self.planner, held=0, elastic=True)
        # The passes move a state's limit by a hair.
        form = self.form.replace(constraints=self.form.constraints.copy())
        passes = Passes(model, form, iterate, self.passive, planner, layout.allowance)
        adopt_scales(passes, self.scales, self.first_scales)
        return passes
