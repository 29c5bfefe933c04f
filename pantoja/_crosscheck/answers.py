"""The stages of either method's answer, in the form that is compared."""

import math
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

from .. import _riccati as riccati
from .._horizon import Horizon, Planner, Trajectory
from .._model import START
from .._transcription import CONTROLS, FREE, STATES, UNKNOWNS, Transcription
from .comparison import Comparison, Stage
from .sampling import Block, Sampling


def check_rollout(horizon: Horizon, trajectory: Trajectory, began: float) -> None:
    """Of single shooting, whose states are computed again unless they are at hand."""
    model, given = horizon.model, horizon.given.replace(u=trajectory.u)

    def stage(first: int, rows: np.ndarray, k: int) -> Stage:
        i, x = first + k, _state(rows[k])
        arguments = [x] if i == model.stages else [x, trajectory.u[i, : given.sizes[i]]]
        arguments = [_state(rows[k + 1]), *arguments] if model.implicit and i < model.stages else arguments
        return Stage(i, arguments, np.concatenate(arguments), len(x))

    def blocks(machine: Any) -> Iterator[Block]:
        trace, first, last = machine.work.trace, 0, None
        is_held = len(trace) > machine.steps and machine.holds(trajectory)
        for part in [trace[: machine.steps]] if is_held else machine.states(trajectory, given):
            if last is not None:  # An implicit stage needs the next state too.
                yield block(first - 1, np.concatenate([last, part[:1]]))
            length = _block_length(horizon.planner, part)
            for start in range(0, len(part) - 1, length):
                yield block(first + start, part[start : start + length + 1])
            first, last = first + len(part), part[-1:].copy()
        assert last is not None
        yield Block(first - 1, np.empty((1, 0)), np.empty((1, 0)), partial(stage, first - 1, last))

    def block(first: int, rows: np.ndarray) -> Block:
        states = rows[:-1, riccati.STATE : riccati.STATE + int(rows[0, riccati.SIZE])]
        return Block(first, states, trajectory.u[first : first + len(states)], partial(stage, first, rows))

    if math.isfinite(trajectory.cost):
        sampling = Sampling(Comparison(model, horizon.passive, given.data), began)
        horizon.run(trajectory, horizon.uses[0], lambda machine: sampling.along(blocks(machine)))


def _block_length(planner: Planner, table: np.ndarray) -> int:
    """Stages that are looked at in one go. NumPy copies them, for which a budget has little room."""
    return max(1, (2**16 if planner.budget is None else 2**11) // table.shape[1])


def _state(row: np.ndarray) -> np.ndarray:
    return row[riccati.STATE : riccati.STATE + int(row[riccati.SIZE])].copy()


def check_point(transcription: Transcription, began: float | None) -> None:
    """Of multiple shooting. Without the time at which the call `began`, every stage is checked."""
    layout, limits, point = transcription.layout, transcription.limits, transcription.passes.point

    def inside(group: int, i: int, limited: int, row: int) -> np.ndarray:
        """The method's variables may pass their bounds by a hair, which the model never sees."""
        count = layout.counts.item(layout.which[i], group)
        column = layout.tables[2].item(layout.which[i], layout.groups[group].start) if count else 0
        values = point[i + 1, column : column + count]
        if limited not in limits or row < 0:
            return values
        lower, upper = (np.atleast_2d(side) for side in limits[limited][1:3])
        return np.minimum(np.maximum(values, _row(lower, row, len(values))), _row(upper, row, len(values)))

    def stage(first: int, k: int) -> Stage:
        i, runs = first + k, first + k < layout.stages
        free = [inside(FREE, i, FREE, 0)] if layout.free else []
        x, u = [inside(STATES, i, STATES, i - 1)], [inside(CONTROLS, i, CONTROLS, i)] if runs else []
        y = [inside(UNKNOWNS, i, STATES, i)] if runs and layout.implicit else []
        inputs = np.concatenate([*free, *x, *u, *y, np.zeros(len(layout.room[not runs]))])
        return Stage(i, [*y, *x, *u, *free], inputs, layout.free + len(x[0]))

    def blocks() -> Iterator[Block]:
        length = _block_length(transcription.passes.planner, point)
        for first in range(0, layout.stages, length):
            last = min(first + length, layout.stages) - 1
            states, controls = (layout.take(point, group, first, last) for group in (STATES, CONTROLS))
            yield Block(first, states, controls, partial(stage, first))
        yield Block(layout.stages, np.empty((1, 0)), np.empty((1, 0)), partial(stage, layout.stages))

    comparison = Comparison(transcription.model, transcription.passes.work.passive, transcription.data)
    if layout.free and transcription.source.functions.start is not None:
        free = inside(FREE, 0, FREE, 0)
        comparison.at(Stage(START, [free], free, 0))
    Sampling(comparison, began).along(blocks())


def _row(table: np.ndarray, row: int, length: int) -> np.ndarray:
    return table[row if len(table) > 1 else 0, :length]
