"""A model's stages as multiple shooting takes them.

A stage's state is (θ, x), where θ holds the free parameters, and its control is (u, y, s), where y is the next state
if that is implicit, and s holds the slacks of the cost's hinges. Its outputs are the next state, any implicit residual,
the hinges' rows, the constraints, and last the cost. Stage -1 has no state and θ for its control, and gives the state
at stage 0.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np

from adtape._calculus import INPUT, LITERAL, PASSIVE, Program, Recording

from .._common import Controls
from .first_stage import moving, without_fixed_roots
from .hinges import Relaxation, Room, hinged, wider
from .parameters import Parameters
from .problem import Problem
from .rewiring import rewired
from .signatures import Function
from .source import UserModel, WrongResult
from .tables import whole_tables

START = -1

Limits = Callable[[int, int, int], tuple[np.ndarray, np.ndarray]]  # from (i, q, p); no call of the model breaks them


@lru_cache(maxsize=64)
def in_shooting_form(program: Program, free: int, q: int, implicit: bool, final: bool, slacks: int = 0) -> Program:
    """From a program of (y, x, u, θ, s), which gives the next x or its residual, any rows, and the cost."""
    unknown, end = q * implicit, program.inputs - slacks
    order = [*range(end - unknown, end), *range(free, end - unknown), *range(free), *range(end, program.inputs)]
    passed = [] if final else [(INPUT, k) for k in (*range(free), *order[:unknown])]
    leaves = {(INPUT, old): (INPUT, new) for old, new in enumerate(order)}
    return rewired(program, leaves, [*passed, *program.outputs], program.inputs, program.passives)


@lru_cache(maxsize=64)
def _fixed_start(free: int, first: int, q: int) -> Program:
    code = (*((INPUT, k) for k in range(free)), *((PASSIVE, first + k) for k in range(q)), (LITERAL, 0.0))
    return Program(code, tuple(range(len(code))), (), free, first + q)


def fixed_start(free: int, first: int, q: int) -> Recording:
    """Stage -1 for an x0 that is in the passive inputs, from `first` on."""
    return Recording(_fixed_start(free, first, q), np.empty(0))


class ShootingModel(UserModel):
    """`lengths` gives, for each program, the sizes of the next x and of each constraint.

    `room` is what the hinges have, at the running stages and at the final one. `wanted` is what they were seen to need.
    With a `penalty`, the other corners have slacks too.
    """

    def __init__(self, problem: Problem, controls: Controls, parameters: Parameters) -> None:
        super().__init__(problem, controls, None, parameters, constrained=True)
        self.has_residual, self.implicit = self.implicit, False
        self.lengths: dict[Program, tuple[int, ...]] = {}
        self.limits: Limits | None = None
        self.expected: Callable[[int], tuple[int, ...]] | None = None
        self.room: tuple[Room, Room] = (), ()
        self.wanted: list[Room] = [(), ()]
        self.penalty: float | None = None
        self.limits_vary = self.has_relaxed = False
        self.slack_sizes: Sequence[Sequence[float]] = (), ()
        self.takes_stage = self._staged[0]
        self._lengths: tuple[int, ...] = ()
        self._alone: Function | None = None  # a constraint that is being recorded by itself
        self._free = len(parameters.flat_free(0))

    def record(self, i: int, inputs: np.ndarray, q: int, p: int) -> Recording:
        free, final = self._free, i == self._stages
        if i == START:
            return self._record_start(inputs)
        q -= free
        implicit = self.has_residual and not final
        room = self.room[final]
        inputs = inputs[: len(inputs) - len(room)]
        end = len(inputs) - q * implicit

        def smoothed(recording: Recording, point: Sequence[float], passive: Sequence[float]) -> Recording:
            found = hinged(recording, point, passive, room, self._lengths[0], relaxation)
            self.wanted[final] = wider(self.wanted[final], found.wanted)
            self.has_relaxed |= found.relaxed > 0
            # Which corners can switch may be this stage's own matter.
            self.one_stage_each |= bool(relaxation) and (
                self.limits_vary or bool(found.confined and (self.takes_stage or not i))
            )
            return found.recording

        def arranged(flat: np.ndarray) -> list[np.ndarray]:
            parts = [flat[end:]] * implicit + [flat[free : free + q]] + [flat[free + q : end]] * (not final)
            return parts + [flat[:free]] * bool(free)

        limits: list[Any] = (
            [None, None]
            if self.limits is None
            else [np.concatenate(arranged(side)) for side in self.limits(i, q, end - free - q)]
        )
        self.one_stage_each, relaxation = False, None
        if self.penalty is not None:
            box = np.array(limits)
            if i == 0 and self.functions.start is None:
                box[:, q * implicit :][:, :q] = self.x0
            relaxation = Relaxation(self.penalty, self.slack_sizes[final], *box.tolist())
        with whole_tables(relaxation is not None):
            recording = self._recorded(i, arranged(inputs), *limits, rewrite=smoothed)
        recording = replace(recording, program=in_shooting_form(recording.program, free, q, implicit, final, len(room)))
        self.one_stage_each |= self.data is not None and self.data.table is None
        if i == 0 and not final and self.functions.start is None:
            point = [*inputs.tolist(), *[0.0] * len(room)]
            if own := without_fixed_roots(recording, point, self.passive_at_start(), range(free, free + q)):
                recording, self.one_stage_each = own, True
        self.lengths[recording.program] = self._lengths
        if self.expected is not None:
            self.require_lengths(i, self._lengths, self.expected(i))
        return recording

    def passive_at_start(self) -> list[float]:
        passive = self.passive.copy()
        passive[: self.width] = 0.0 if self.data is None or self.data.table is None else self.data.table[0]
        return passive.tolist()

    def branching_constraints(self, inputs: np.ndarray, q: int, p: int, fixed: list[int]) -> list[bool]:
        """For each constraint, whether at stage 0 it branches on something that can move."""
        functions, found = self.functions, []
        kept = self.expected, self._lengths, self.one_stage_each
        try:
            for self._alone in functions.constraints:
                self.expected, recording = None, self.record(0, inputs, q, p)
                moves = moving(recording, fixed)
                found.append(any(moves[slot] for slot, _ in recording.program.guards))
        finally:
            self._alone, (self.expected, self._lengths, self.one_stage_each) = None, kept
        return found

    def require_lengths(self, i: int, lengths: tuple[int, ...], expected: tuple[int, ...]) -> None:
        used = self.functions.final_constraints if i == self._stages else self.functions.constraints
        for function, length, before in zip((self.functions.dynamics, *used), lengths, expected, strict=True):
            if length != before:
                raise WrongResult(
                    f"{function.name} returned {length} values at stage {i}, where it returned {before} at the start "
                    f"of the solve{function.place()}. Its length may depend on the stage, but not on x or u"
                )

    def output_at(self, i: int, place: int, following: int, outputs: int) -> tuple[str, slice]:
        """The name of the function that gives one of a stage's outputs, and the places of all that it gives."""
        final = i == self._stages
        used = self.functions.final_constraints if final else self.functions.constraints
        lengths = (self._lengths if self.expected is None else self.expected(i))[1:]
        for function, length in zip(used[::-1], lengths[::-1], strict=False):
            if place >= outputs - length:
                return function.name, slice(outputs - length, outputs)
            outputs -= length
        if place >= outputs - sum(self.room[final]):
            return "final_cost" if final else "running_cost", slice(place, place + 1)
        return (
            ("residual", slice(following, outputs)) if self.has_residual else ("dynamics", slice(self._free, following))
        )

    def _record_start(self, inputs: np.ndarray) -> Recording:
        if self.functions.start is None:
            return fixed_start(self._free, len(self.passive) - len(self.x0), len(self.x0))
        recording = self.record_start(inputs, *(self.parameters.flat_free(side) for side in (1, 2)))
        program = recording.program
        passed = [(INPUT, k) for k in range(self._free)]
        return replace(
            recording, program=rewired(program, {}, [*passed, *program.outputs], self._free, program.passives)
        )

    def _outputs(self, i: int, points: Any, numbers: Any, parameters: dict[str, Any]) -> list[Any]:
        if self._alone is not None:
            self._lengths = (0,)
            return [*self._rows(self._alone, i, points[-2:], numbers, parameters), 0.0]
        *following, cost = super()._outputs(i, points, numbers, parameters)
        used = self.functions.final_constraints if i == self._stages else self.functions.constraints
        rows = [self._rows(function, i, points[-2:], numbers, parameters) for function in used]
        self._lengths = len(following), *map(len, rows)
        return [*following, *(row for part in rows for row in part), cost]

    def _rows(self, function: Function, i: int, points: Any, numbers: Any, parameters: dict[str, Any]) -> list[Any]:
        values, shape = self._call(function, i, points, numbers, parameters)
        if math.prod(shape) and sum(length != 1 for length in shape) > 1:
            raise WrongResult(
                f"{function.name} returned shape {shape} at stage {i}, and not a vector{function.place()}"
            )
        if any(type(value) in (bool, np.bool_) for value in values):
            raise WrongResult(
                f"{function.name} returned a truth value at stage {i}{function.place()}. Return the quantity itself, "
                "and give its limit as lower, upper or equals"
            )
        return values
