"""Records stages of the user's model. Nothing else in pantoja calls the user's functions."""

import math
from functools import partial
from typing import Any, Protocol

import numpy as np

from adtape import TapeError, wrap
from adtape._calculus import Recording
from adtape._recording import IdentityTested, Tables, flatten, pinned, record

from .._common import Controls, show
from .data import StageData
from .problem import Function, Implicit, Problem, functions

_THOROUGH = 4  # recordings; a model may need one for each stage


class Source(Protocol):
    """Where a model's tapes come from."""

    implicit: bool
    numbered: bool  # whether the passive input is the stage number
    one_stage_each: bool  # whether a recording holds for its own stage alone

    def record(self, i: int, inputs: np.ndarray, q: int, p: int) -> Recording:
        """Stage i at `inputs`: (x, u), after the next state if that is implicit. The last output is the cost."""


class UserModel:
    def __init__(self, problem: Problem, controls: Controls, bounds: tuple[np.ndarray, np.ndarray] | None) -> None:
        self._dynamics, self._running, self._final = functions(problem)
        self._stages, self._bounds = controls.shape[0], bounds
        self._sizes_vary = controls.listed or (controls.nested_list and self._dynamics.takes_stage)
        self.implicit = isinstance(problem.dynamics, Implicit)
        needed = (
            self._stages + 1 if _take_stage(self._final) else self._stages * _take_stage(self._dynamics, self._running)
        )
        if problem.data is not None and not needed:
            _refuse_defaults(self._dynamics, self._running, self._final)
        self.data = StageData(problem.data, needed) if needed and problem.data is not None else None
        self._recordings = 0
        self._tables = Tables(self._stages)
        self.numbered = self.data is None
        self.one_stage_each = self.data is not None and self.data.table is None

    def record(self, i: int, inputs: np.ndarray, q: int, p: int) -> Recording:
        final = i == self._stages
        arrays = (
            [inputs]
            if final
            else [inputs[k : k + q] for k in range(0, len(inputs) - p, q)] + [inputs[len(inputs) - p :]]
        )
        used = [self._final] if final else [self._dynamics, self._running]
        passive = [] if not _take_stage(*used) else [i] if self.data is None else self.data.numbers(i)
        lower = upper = None
        if self._bounds is not None and not final:
            free = np.full(len(inputs) - p, math.inf)
            lower, upper = np.append(-free, self._bounds[0][i, :p]), np.append(free, self._bounds[1][i, :p])

        def stage(*values: Any) -> list[Any]:
            points, numbers = values[: len(arrays)], values[len(arrays) :]
            if final:
                return [self._cost(self._final, i, points, numbers)]
            return [*self._next_state(i, points, numbers), self._cost(self._running, i, points[-2:], numbers)]

        def stage_on_plain_data(*values: Any) -> list[Any]:
            return stage(*values[: len(arrays)], *pinned(values[len(arrays) :]))

        self._recordings += 1
        thorough = self._recordings <= _THOROUGH or final

        def attempt(function: Any, passive: Any = ()) -> Recording:
            return self._tables.record(
                partial(record, function, arrays, passive, lower=lower, upper=upper, thorough=thorough)
            )

        def with_stand_ins() -> Recording:
            try:
                return attempt(stage, passive=passive)
            except TapeError as error:
                if not passive or (isinstance(error, IdentityTested) and self.data is not None):
                    raise
            # The stage number and data need no derivative, so code that cannot be followed may have them as they are.
            return attempt(stage_on_plain_data, passive=passive)

        try:
            try:
                return with_stand_ins()
            except IdentityTested:
                if not passive or self.data is None:
                    raise
                self.data.table, self.one_stage_each = None, True  # Each stage now gets its own entry itself.
            return attempt(stage)
        except Exception as error:
            control = "" if final else f" and u = {show(arrays[-1])}"
            error.add_note(f"at stage {i}, with x = {show(arrays[0] if final else arrays[-2])}{control}")
            raise

    def _call(self, function: Function, i: int, points: Any, numbers: Any) -> tuple[list[Any], tuple[int, ...]]:
        # Copies, as a model may write into its arguments.
        arguments, keywords = [point.copy() for point in points], {}
        if function.takes_stage:
            numbers = [number.copy() if isinstance(number, np.ndarray) else number for number in numbers]
            extra = numbers[0] if self.data is None else self.data.entry(i, numbers)
            if function.keyword:
                keywords[function.keyword] = extra
            else:
                arguments.append(extra)
        result = wrap(function.callable)(*arguments, **keywords)
        try:
            return flatten(result)
        except TypeError:
            hint = "; is a return statement missing?" if result is None else ""
            raise WrongResult(
                f"{function.name} returned {result!r:.200} at stage {i}, and not real numbers{function.place()}{hint}"
            ) from None

    def _next_state(self, i: int, points: Any, numbers: Any) -> list[Any]:
        function, q = self._dynamics, len(points[0])
        values, shape = self._call(function, i, points, numbers)
        if sum(length != 1 for length in shape) > 1:
            raise WrongResult(
                f"{function.name} returned shape {shape} at stage {i}, and not a vector{function.place()}"
            )
        if len(values) != q and (self.implicit or not self._sizes_vary or not values):
            hint = "" if self.implicit or not values else ". To let sizes vary by stage, give u as a list of arrays"
            raise WrongResult(
                f"{function.name} returned {len(values)} values at stage {i}, but the state has {q}"
                f"{function.place()}{hint}"
            )
        return values

    def _cost(self, function: Function | None, i: int, points: Any, numbers: Any) -> Any:
        if function is None:
            return 0.0
        values, shape = self._call(function, i, points, numbers)
        if len(values) != 1:
            raise WrongResult(
                f"{function.name} returned {len(values)} values, with shape {shape}, at stage {i}, "
                f"but a cost must be a scalar{function.place()}"
            )
        return values[0]


class WrongResult(ValueError, TypeError):
    """One of the model's functions returned the wrong kind or number of values."""


def _refuse_defaults(*used: Function | None) -> None:
    for function in used:
        if function is not None and function.optional:
            raise TypeError(
                f"data is given, but no function takes it: {function.name}'s parameter {function.optional!r} has a "
                f"default{function.place()}, and only a required parameter gets data[i]"
            )


def _take_stage(*used: Function | None) -> bool:
    return any(function is not None and function.takes_stage for function in used)
