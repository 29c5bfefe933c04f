"""Records stages of the user's model. Nothing else in pantoja calls the user's functions."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, Protocol

import numpy as np

from adtape import TapeError, wrap
from adtape._calculus import PASSIVE, Recording
from adtape._recording import IdentityTested, Tables, flatten, is_masked, pinned, record, state

from .._common import Controls, initial_state, is_column, require_memory, show
from .data import StageData
from .parameters import Parameters, joined, named
from .problem import Implicit, Problem, functions
from .rewiring import is_pinned, rewired
from .signatures import Function

_THOROUGH = 4  # recordings; a model may need one for each stage


class Source(Protocol):
    """Where a model's tapes come from."""

    implicit: bool
    numbered: bool  # whether the passive input is the stage number
    one_stage_each: bool  # whether a recording holds for its own stage alone

    def record(self, i: int, inputs: np.ndarray, q: int, p: int) -> Recording:
        """Stage i at `inputs`: (x, u), after the next state if that is implicit. The last output is the cost."""


class UserModel:
    """Passive inputs are the stage's number or data, then the fixed parameters, then x0: `passive` has the last two.

    Only a model that is `constrained` calls the constraints, or has free parameters.
    """

    def __init__(
        self,
        problem: Problem,
        controls: Controls,
        bounds: tuple[np.ndarray, np.ndarray] | None,
        parameters: Parameters | None = None,
        constrained: bool = False,
    ) -> None:
        used = functions(problem)
        self.functions = used = used if constrained else used._replace(constraints=(), final_constraints=())
        self.parameters = parameters or Parameters(problem.parameters, hold=True)
        self._stages, self._bounds = controls.shape[0], bounds
        self._sizes_vary = controls.listed or (controls.nested_list and used.dynamics.takes_stage)
        self.implicit = isinstance(problem.dynamics, Implicit)
        running, final = (used.dynamics, used.running, *used.constraints), (used.final, *used.final_constraints)
        self._staged = _take_stage(*running), _take_stage(*final)
        needed = self._stages + 1 if self._staged[1] else self._stages * self._staged[0]
        if problem.data is not None and not needed:
            _refuse_defaults(*running, *final)
        self.data = StageData(problem.data, needed) if needed and problem.data is not None else None
        self._recordings = 0
        self._tables = Tables(self._stages)
        self.numbered = self.data is None
        self.one_stage_each = self.data is not None and self.data.table is None
        start = _start(problem, used.start, self.parameters)
        self.x0, self._is_column = initial_state(start), np.size(start) > 1 and is_column(start)
        _check_names(problem, controls.shape[1], None if self._sizes_vary else len(self.x0))
        (stages, p), q = controls.shape, len(self.x0)
        # Every method has a few matrices of one stage. Multiple shooting also has several numbers for each entry.
        doubles = 2 * (q + p) ** 2 + 6 * stages * (q + p) * constrained
        require_memory(8 * doubles, f"a problem of {stages:,} stages, {q:,} state(s) and {p:,} control(s)")
        self.width = 1 if self.data is None or self.data.table is None else max(1, self.data.table.shape[1])
        self.passive = joined([np.zeros(self.width), *self.parameters.fixed.values(), self.x0])

    def record(self, i: int, inputs: np.ndarray, q: int, p: int) -> Recording:
        if i == self._stages:
            return self._recorded(i, [inputs], None, None)
        arrays = [inputs[k : k + q] for k in range(0, len(inputs) - p, q)] + [inputs[len(inputs) - p :]]
        if self._bounds is None:
            return self._recorded(i, arrays, None, None)
        free = np.full(len(inputs) - p, math.inf)
        return self._recorded(
            i, arrays, np.append(-free, self._bounds[0][i, :p]), np.append(free, self._bounds[1][i, :p])
        )

    def record_start(self, free: np.ndarray, lower: np.ndarray | None, upper: np.ndarray | None) -> Recording:
        """x0 as a function of the free parameters, and then a cost of zero."""
        function = self.functions.start
        assert function is not None

        def start(*values: Any) -> list[Any]:
            return [*self._call(function, 0, (), (), self._by_name(values[0], values[1:]))[0], 0.0]

        fixed = list(self.parameters.fixed.values())
        return self._placed(record(start, [free], fixed, lower=lower, upper=upper), 0)

    def plain(self, i: int, arrays: list[np.ndarray]) -> list[float]:
        """What a recording's outputs should be. `arrays` are the stage's arguments, and then any free parameters."""
        parameters = self._by_name(arrays[-1], list(self.parameters.fixed.values()))
        if i < 0:
            assert self.functions.start is not None
            return [*map(float, self._call(self.functions.start, 0, (), (), parameters)[0]), 0.0]
        points = arrays[: len(arrays) - bool(self.parameters.free)]
        return list(map(float, self._outputs(i, points, self._own_inputs(i), parameters)))

    def _own_inputs(self, i: int) -> list[Any]:
        return [] if not self._staged[i == self._stages] else [i] if self.data is None else self.data.numbers(i)

    def _by_name(self, free: Any, fixed: Any) -> dict[str, Any]:
        values = dict(zip(self.parameters.fixed, fixed, strict=True))
        return values | named(self.parameters.shapes(), free) if self.parameters.free else values

    def _placed(self, recording: Recording, own: int) -> Recording:
        """With the parameters, which follow `own` passive inputs in the recording, where `passive` has them."""
        program = recording.program
        if program.passives == own:
            return recording
        if own != self.width:
            leaves = {(PASSIVE, k): (PASSIVE, k - own + self.width) for k in range(own, program.passives)}
            program = rewired(program, leaves, program.outputs, program.inputs, program.passives - own + self.width)
        return replace(recording, program=program, pinned=recording.pinned and is_pinned(program, range(own)))

    def _recorded(self, i: int, arrays: list[np.ndarray], lower: Any, upper: Any, **options: Any) -> Recording:
        """`arrays` are the stage's arguments, and then any free parameters. `options` are those of `record`."""
        final, fixed = i == self._stages, list(self.parameters.fixed.values())
        count = len(arrays) - bool(self.parameters.free)
        passive = self._own_inputs(i)

        def stage(*values: Any) -> list[Any]:
            split = len(values) - len(fixed)
            parameters = self._by_name(values[len(arrays) - 1], values[split:])
            return self._outputs(i, values[:count], values[len(arrays) : split], parameters)

        def stage_on_plain_data(*values: Any) -> list[Any]:
            return stage(*values[: len(arrays)], *pinned(values[len(arrays) :]))

        self._recordings += 1
        thorough = self._recordings <= _THOROUGH or final

        def attempt(function: Callable[..., list[Any]], own: list[Any]) -> Recording:
            recorded = partial(record, function, arrays, [*own, *fixed], lower=lower, upper=upper, thorough=thorough)
            recording = self._tables.record(partial(recorded, **options))
            return self._placed(recording, sum(map(np.size, own))) if fixed else recording

        def with_stand_ins() -> Recording:
            try:
                return attempt(stage, passive)
            except TapeError as error:
                if not (passive or fixed) or (isinstance(error, IdentityTested) and passive and self.data is not None):
                    raise
            # Passive inputs need no derivative, so code that cannot be followed may have them as they are.
            return attempt(stage_on_plain_data, passive)

        try:
            try:
                return with_stand_ins()
            except IdentityTested:
                if not passive or self.data is None:
                    raise
                self.data.table, self.one_stage_each = None, True  # Each stage now gets its own entry itself.
            return attempt(stage, [])
        except Exception as error:
            control = "" if final else f" and u = {show(arrays[count - 1])}"
            error.add_note(f"at stage {i}, with x = {show(arrays[0] if final else arrays[count - 2])}{control}")
            raise

    def _outputs(self, i: int, points: Any, numbers: Any, parameters: dict[str, Any]) -> list[Any]:
        if i == self._stages:
            return [self._cost(self.functions.final, i, points, numbers, parameters)]
        following = self._next_state(i, points, numbers, parameters)
        return [*following, self._cost(self.functions.running, i, points[-2:], numbers, parameters)]

    def _call(
        self, function: Function, i: int, points: Any, numbers: Any, parameters: dict[str, Any]
    ) -> tuple[list[Any], tuple[int, ...]]:
        # Copies, as a model may write into its arguments.
        arguments, keywords = (
            [point.copy() for point in points],
            {name: _copied(parameters[name]) for name in function.parameters},
        )
        if function.takes_stage:
            numbers = list(map(_copied, numbers))
            extra = numbers[0] if self.data is None else self.data.entry(i, numbers)
            if function.keyword:
                keywords[function.keyword] = extra
            else:
                arguments.append(extra)
        result = wrap(function.callable)(*arguments, **keywords)
        try:
            values, shape = flatten(result)
        except TypeError:
            hint = "; is a return statement missing?" if result is None else ""
            hint = "; give masked entries a value, as in np.ma.filled(misfit, 0)" if is_masked(result) else hint
            raise WrongResult(
                f"{function.name} returned {result!r:.200} at stage {i}, and not real numbers{function.place()}{hint}"
            ) from None
        if self._is_column and points and state.trace is None:
            _refuse_columns(function, values, [point[:, None].copy() for point in points], arguments, keywords)
        return values, shape

    def _next_state(self, i: int, points: Any, numbers: Any, parameters: dict[str, Any]) -> list[Any]:
        function, q = self.functions.dynamics, len(points[0])
        values, shape = self._call(function, i, points, numbers, parameters)
        if sum(length != 1 for length in shape) > 1:
            raise WrongResult(
                f"{function.name} returned shape {shape} at stage {i}, and not a vector{function.place()}"
            )
        implicit = len(points) == 3
        if len(values) != q and (implicit or not self._sizes_vary or not values):
            hint = "" if implicit or not values else ". To let sizes vary by stage, give u as a list of arrays"
            raise WrongResult(
                f"{function.name} returned {len(values)} values at stage {i}, but the state has {q}"
                f"{function.place()}{hint}"
            )
        return values

    def _cost(self, function: Function | None, i: int, points: Any, numbers: Any, parameters: dict[str, Any]) -> Any:
        if function is None:
            return 0.0
        values, shape = self._call(function, i, points, numbers, parameters)
        if len(values) != 1:
            raise WrongResult(
                f"{function.name} returned {len(values)} values, with shape {shape}, at stage {i}, "
                f"but a cost must be a scalar{function.place()}"
            )
        return values[0]


def _start(problem: Problem, function: Function | None, parameters: Parameters) -> Any:
    if function is None:
        return problem.x0
    values = parameters.fixed | {name: np.clip(*arrays)[()] for name, arrays in parameters.free.items()}
    return function.callable(**{name: _copied(values[name]) for name in function.parameters})


def first_state(problem: Problem) -> np.ndarray:
    """x0, at the guesses of any free parameters."""
    return initial_state(_start(problem, functions(problem).start, Parameters(problem.parameters)))


def _refuse_columns(
    function: Function, values: list[Any], columns: list[Any], arguments: list[Any], named: Any
) -> None:
    """x0 was a column. A function that is written for columns may broadcast a 1-D state, and still give a number."""
    try:
        other = flatten(function.callable(*columns, *arguments[len(columns) :], **named))[0]
    except (ValueError, TypeError, IndexError):  # It takes no columns, so it has one meaning.
        return
    if len(other) == len(values) and not np.allclose(other, values, rtol=1e-9, atol=0.0, equal_nan=True):
        raise WrongResult(
            f"x0 is a column, but {function.name} gets 1-D arrays, and gives another result for columns"
            f"{function.place()}. Make x0 and the model's other vectors 1-D"
        )


def _copied(value: Any) -> Any:
    return value.copy() if isinstance(value, np.ndarray) else value


class WrongResult(ValueError, TypeError):
    """One of the model's functions returned the wrong kind or number of values."""


def _check_names(problem: Problem, controls: int, states: int | None) -> None:
    for what, names, count in ("control", problem.control_names, controls), ("state", problem.state_names, states):
        if names is not None and count not in (None, len(names)):
            raise ValueError(f"{what}_names has {len(names)} name(s), {list(names)}, but there are {count} {what}(s)")


def _refuse_defaults(*used: Function | None) -> None:
    for function in used:
        if function is not None and function.optional:
            raise TypeError(
                f"data is given, but no function takes it: {function.name}'s parameter {function.optional!r} has a "
                f"default{function.place()}, and only a required parameter gets data[i]"
            )


def _take_stage(*used: Function | None) -> bool:
    return any(function is not None and function.takes_stage for function in used)
