"""From a user's problem and guess to the arrays that the passes work on."""

import copy
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import compress
from typing import Any

import numpy as np

from adtape import DomainError
from adtape._calculus import forward

from .. import _kkt as kkt
from .. import _riccati as riccati
from .._common import Controls, NumericalError, show
from .._horizon import BACKWARD_ONLY, Planner, Trajectory, open_horizon, runs_native
from .._model import START, Model, Parameters, Problem, ShootingModel, StageData, Tapes, moving
from .layout import CONTROLS, STATES, UNKNOWNS, Layout, StageSizes, even_layout
from .limits import Limit, Misfit, read_limits, state_limits, tabulate
from .passes import Passes, new_iterate

_NUDGE = 1e-2  # how far inside its limits the first recording is made, relative to their size or the room between


@dataclass
class Guess:
    """`states` is filled out with NaN where sizes vary."""

    controls: Controls
    states: np.ndarray | None = None
    free: np.ndarray | None = None


class Transcription:
    """A problem, recorded and laid out, with its guess as the point of `passes`."""

    def __init__(
        self,
        problem: Problem,
        guess: Guess,
        planner: Planner,
        engine: Any,
        *kernels: int,
        owns_data: bool = False,
        spares_iterate: bool = True,
    ) -> None:
        """A caller that `owns_data` has its own copy of it.

        A budget that `spares_iterate` does not count it.
        """
        self._spares_iterate = spares_iterate
        self.problem, self.guess, self._planner = problem, guess, planner
        self.parameters, controls = Parameters(problem.parameters), guess.controls
        self.source = source = ShootingModel(problem, controls, self.parameters)
        self.stages, self._bounds = controls.shape[0], controls.bounds(problem.bounds)
        self._state_limits = state_limits(problem, self.stages)
        self._free_limits = self.parameters.flat_free(1), self.parameters.flat_free(2)
        self._free = self.parameters.flat_free(0) if guess.free is None else guess.free
        self._model = self._new_model(runs_native(engine, kkt.PASSES), (riccati.SECOND, *kernels))
        if owns_data and source.data is not None:
            source.data = StageData(source.data.detached(problem.data), source.data.count)
        table = None if source.data is None else source.data.table
        self.data = np.empty((0, 0)) if table is None else table.copy() if owns_data else table
        planner.held += 0 if source.data is None else source.data.copied
        source.limits = self._limits_at
        if source.has_residual and guess.states is None and not controls.listed:
            self.guess = replace(guess, states=self._implicit_rollout(engine))
        self.lay_out(by_stage=controls.listed)

    def _new_model(self, native: bool, kernels: Iterable[int]) -> Model:
        source = self.source
        controls = self.guess.controls.shape[1] + len(source.x0) * source.has_residual + len(source.room[0])
        side = max(1, len(self._free), controls, len(source.room[1]))
        model = Model(source, False, (self.stages, side), native, kernels, True)
        model.keeps_guests = self._planner.budget is None
        return model

    def _implicit_rollout(self, engine: Any) -> np.ndarray | None:
        """By single shooting, which solves each stage. None where that fails."""
        controls = self.guess.controls
        if not controls.shape[1]:
            return None
        u = controls.values if self._bounds is None else np.clip(controls.values, *self._bounds)
        try:
            horizon = open_horizon(self.problem, controls, Planner(None, None), engine, [BACKWARD_ONLY], ())
            return horizon.states(Trajectory(u))
        except (NumericalError, DomainError):
            return None

    @property
    def model(self) -> Model:
        return self.passes.model if hasattr(self, "passes") else self._model

    @property
    def lacks_room(self) -> bool:
        """Whether a path has been met whose cost has more hinges than were laid out."""
        return tuple(self.source.wanted) != self.source.room

    def lay_out(self, by_stage: bool) -> None:
        """Take the sizes of the first and the final stage for all, or else find those of each."""
        source, stages = self.source, self.stages
        source.expected = None
        sizes = self._measure(range(stages + 1) if by_stage else (0, stages))
        if self.lacks_room:
            source.room = source.wanted[0], source.wanted[1]
            self._model = self._new_model(self.model.native, self.model.kernels)
            vars(self).pop("passes", None)
            return self.lay_out(by_stage)
        if not by_stage and sizes[0].lengths[0] != sizes[0].q:
            return self.lay_out(True)
        if by_stage:
            distinct = list(dict.fromkeys(sizes[:-1]))
            which = np.array([*map(distinct.index, sizes[:-1]), len(distinct)])
            layout = Layout(len(self._free), source.has_residual, (*distinct, sizes[-1]), which, source.room)
        else:
            layout = even_layout(len(self._free), source.has_residual, tuple(sizes), stages, source.room)
        self.by_stage, self.layout = by_stage, layout
        try:
            self.limits: dict[int, Limit] = read_limits(self.problem, layout, self.parameters, self._bounds)
        except Misfit:
            if by_stage or not source.takes_stage:
                raise
            return self.lay_out(True)  # A later stage may have as many values as the limits.
        self._check_guess()
        self.idle, fixed_from = self._idle_rows()
        form = tabulate(layout, self.limits, self.idle, self.data, fixed_from)
        spared, budget = layout.allowance * self._spares_iterate, self._planner.budget
        if budget is not None and not spared and layout.allowance > budget:
            raise self._planner.refusal(layout.allowance)
        self.passes = Passes(self.model, form, new_iterate(form, layout.entries), source.passive, self._planner, spared)
        self.restart()

    def relaxed(self, penalty: float, slack_sizes: Sequence[Sequence[float]]) -> "Transcription":
        """The same problem with a slack for every corner, and with a budget that leaves this one its share."""
        other = copy.copy(self)
        other.source = source = copy.copy(self.source)
        source.passive, source.wanted = self.passes.work.passive.copy(), list(source.wanted)
        source.penalty, source.slack_sizes, source.limits = penalty, slack_sizes, other._limits_at
        source.limits_vary = any(
            len(side) > 1 for g in self.limits.keys() & {STATES, CONTROLS} for side in self.limits[g][1:3]
        )
        other._planner = replace(self._planner, held=self._planner.held + self.passes.peak)
        del other.passes
        other._model = other._new_model(self.model.native, self.model.kernels)
        other.lay_out(self.by_stage)
        return other

    def take_tapes(self, tapes: Tapes) -> None:
        """In place of those that were recorded."""
        self.passes.model = self.passes.runner.model = self._new_model(self.model.native, self.model.kernels)
        self.model.restore(tapes)
        self.passes.allocate()

    def shake(self) -> None:
        """Move the point off a place where the model has no derivatives, such as the zero of a norm."""
        layout, point, random = self.layout, self.passes.point, np.random.default_rng(0)
        for group, last in (STATES, self.stages), (CONTROLS, self.stages - 1):
            values = layout.take(point, group, 0, last)
            sizes = np.abs(values).max(axis=0)
            layout.put(point, group, 0, values + random.normal(0.0, _NUDGE * np.where(sizes, sizes, 1.0), values.shape))

    def restart(self) -> None:
        """Make the guess the point again, with no multipliers."""
        self.place(self.guess.controls.values, self.guess.states, self._free)
        self.passes.iterate.costates.fill(0.0)

    def place(self, u: np.ndarray, states: np.ndarray | None, free: np.ndarray) -> None:
        layout, point = self.layout, self.passes.point
        point[0, : layout.free] = free
        layout.put(point, CONTROLS, 0, u)
        if states is None:
            states = np.zeros((1, layout.groups[STATES].stop - layout.free))
            states[0, : len(self.source.x0)] = self.source.x0
            states = np.broadcast_to(states, (self.stages + 1, states.shape[1]))
        layout.put(point, STATES, 0, states)
        if layout.implicit:
            layout.put(point, UNKNOWNS, 0, states[1:])

    def is_as_laid_out(self) -> bool:
        """Whether every path met so far has the sizes that were taken for all. From now on, a new one must."""
        lengths = [self.source.lengths.get(path.structure.key.program) for path in self.model.paths if not path.final]
        self.source.expected = lambda i: self.layout.sizes[self.layout.which[i]].lengths
        return self.by_stage or set(lengths) <= {None, self.layout.sizes[0].lengths}

    def _check_guess(self) -> None:
        states, wanted = self.guess.states, self.layout.counts[self.layout.which, STATES]
        if states is not None:
            given = np.count_nonzero(~np.isnan(states), axis=1) if self.by_stage else states.shape[1]
            if np.any(given != wanted):
                i = int(np.argmax(given != wanted))
                count = np.count_nonzero(~np.isnan(states[i]))
                raise ValueError(
                    f"states has length {count} at stage {i}, {show(states[i, :count])}, but the state has {wanted[i]}"
                )

    def _limits_at(self, i: int, q: int, p: int) -> tuple[np.ndarray, np.ndarray]:
        """Of the state and the control, in the form of multiple shooting; q and p are the user's sizes."""
        unknown = self.source.has_residual and i < self.stages
        sides = []
        for side, absent in enumerate((-math.inf, math.inf)):
            states = [self._state_limit(side, k, q, absent) for k in (i, i + 1)[: 1 + unknown]]
            controls = np.full(p, absent) if self._bounds is None or not p else self._bounds[side][i, :p]
            sides.append(np.concatenate([self._free_limits[side], states[0], controls, *states[1:]]))
        return sides[0], sides[1]

    def _state_limit(self, side: int, i: int, q: int, absent: float) -> np.ndarray:
        """One that does not fit is refused later, with the sizes of all stages."""
        limit = None if self._state_limits is None or i == 0 else self._state_limits[side]
        if limit is not None and (limit.ndim == 2 or (q == 1 and limit.size == self.stages > 1)):
            limit = limit[i - 1 if len(limit) == self.stages else 0]
        if limit is None or limit.ndim > 1 or 1 != limit.size < q:
            return np.full(q, absent)
        return np.broadcast_to(limit, q) if limit.size == 1 else limit[:q]

    def _measure(self, stages: Any) -> list[StageSizes]:
        """Record these stages, at the guess or along its rollout, and note their sizes."""
        source, guess, free = self.source, self.guess, len(self._free)
        theta = _nudged(self._free, *self._free_limits)
        self._start = self.model.discover(START, theta, 0, free)
        x, found = source.x0, []
        for i in stages:
            p = int(guess.controls.sizes[i]) if i < self.stages else 0
            if i and guess.states is not None and np.count_nonzero(~np.isnan(guess.states[i])) == len(x):
                x = guess.states[i, : len(x)]
            unknown = x[: len(x) * (source.has_residual and i < self.stages)]
            inputs = np.concatenate([theta, x, guess.controls.values[min(i, self.stages - 1), :p], unknown])
            inputs = _nudged(inputs, *self._limits_at(i, len(x), p))
            inputs = np.append(inputs, np.zeros(len(source.room[i == self.stages])))
            path = self.model.discover(i, inputs, free + len(x), len(inputs) - free - len(x))
            lengths = source.lengths[path.structure.key.program]
            found.append(StageSizes(len(x), p, lengths))
            if i == 0:
                self._first, self._first_inputs = path, inputs
            if len(stages) > 2 and i < self.stages:
                x = np.nan_to_num(
                    np.resize(x, lengths[0])
                    if source.has_residual
                    else self._following(path, i, inputs)[free : free + lengths[0]]
                )
        return found

    def _following(self, path: Any, i: int, inputs: np.ndarray) -> np.ndarray:
        passive = self.source.passive.copy()
        passive[: self.source.width] = self.data[i] if self.data.size else i
        program = path.recording.program
        slots = forward(program, inputs.tolist(), passive.tolist(), path.recording.constants.tolist())
        return np.array([slots[slot] for slot in program.outputs])

    def _idle_rows(self) -> tuple[np.ndarray, int]:
        """The constraints' entries that depend at stage 0 on nothing that can move; and where x0 stops moving."""
        layout = self.layout
        q, p, following, _ = layout.tables[0][layout.which[0]].tolist()
        start = self._start.recording
        moves = moving(start, ())
        fixed = [j for j, slot in enumerate(start.program.outputs[:q]) if not moves[slot]]
        fixed_from = max((j + 1 for j in range(q) if j not in fixed), default=0)
        if not layout.constraints:
            return np.empty(0, int), fixed_from
        recording, inputs = self._first.recording, self._first_inputs
        moves, first = moving(recording, fixed), layout.groups[layout.constraints.start].start
        entries = layout.tables[1][layout.which[0], q + p :].tolist()
        rows = list(zip(entries, recording.program.outputs[:-1], strict=False))[following:]
        idle = {entry: k for k, (entry, slot) in enumerate(rows, following) if entry >= first and not moves[slot]}
        if idle and any(moves[slot] for slot, _ in recording.program.guards):
            # On another branch such a row may move. So it stays, unless x0 breaks it, which the result will say.
            values, branching = (
                self._following(self._first, 0, inputs),
                self.source.branching_constraints(inputs, q, p, fixed),
            )
            for group in compress(layout.constraints, branching):
                entries, (_, lower, upper, _) = layout.groups[group], self.limits[group]
                lower, upper = (np.broadcast_to(limit[0], entries.stop - entries.start) for limit in (lower, upper))
                for k, entry in enumerate(range(entries.start, entries.stop)):
                    if entry in idle and lower[k] <= values[idle[entry]] <= upper[k]:
                        del idle[entry]
        return np.array(list(idle), int), fixed_from


def _nudged(values: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
    """Inside the limits, where a model is more likely to be defined than on them."""
    if ((lower < values) & (values < upper)).all():
        return values
    values = np.clip(values, lower, upper)
    distance = _NUDGE * np.minimum(upper - lower, np.where(values == 0.0, 1.0, np.abs(values)))
    return np.clip(values, lower + distance, upper - distance)
