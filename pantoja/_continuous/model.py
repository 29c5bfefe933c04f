"""A continuous problem as one solve sees it: its functions bound, its sizes known, and its limits as arrays."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from .._common import initial_state, show
from .._model import Free, Parameters, WrongResult, constraints_of, limit_pair
from .calls import TIME, Call
from .problem import ContinuousProblem, Phases, duration_range, shared_parameters


class WrongSize(ValueError, IndexError):
    """A function read past the end of a guess, or of the state that a jump gave."""


class Box(NamedTuple):
    lower: np.ndarray
    upper: np.ndarray

    def clip(self, values: np.ndarray) -> np.ndarray:
        return np.minimum(np.maximum(values, self.lower), self.upper)

    def violation(self, values: np.ndarray) -> np.ndarray:
        return np.maximum(np.maximum(self.lower - values, values - self.upper), 0.0)


@dataclass(frozen=True)
class Rows:
    """Several constraints' values, end to end."""

    calls: list[Call]
    limits: Box
    charge: np.ndarray  # infinite where a row is hard

    def __len__(self) -> int:
        return len(self.charge)

    def __call__(self, arrays: tuple[Any, ...], named: Mapping[str, Any]) -> list[Any]:
        return [value for call in self.calls for value in call(arrays, named)]

    @property
    def is_hard(self) -> np.ndarray:
        return self.charge == math.inf

    @property
    def is_equality(self) -> np.ndarray:
        return self.is_hard & (self.limits.lower == self.limits.upper)

    @property
    def is_inequality(self) -> np.ndarray:
        return self.is_hard & (self.limits.lower < self.limits.upper)

    @property
    def lengths(self) -> list[int]:
        return [call.length or 0 for call in self.calls]

    def charges(self, values: np.ndarray) -> np.ndarray:
        """What the soft rows cost at these values, in a last axis of length 1."""
        return self.limits.violation(values)[..., ~self.is_hard] @ self.charge[~self.is_hard, None]

    def label(self, row: int) -> str:
        labels = [
            f"entry {entry} of {call.name}" if length > 1 else call.name
            for call, length in zip(self.calls, self.lengths, strict=True)
            for entry in range(length)
        ]
        return labels[row]


class Phase:
    """One phase. Its functions are bound first, and `measure` then finds its sizes by calling them once."""

    q: int
    bounds: Box
    state_bounds: Box
    rows: Rows
    final_rows: Rows

    def __init__(self, problem: ContinuousProblem, suffix: str, p: int, parameters: Sequence[str]) -> None:
        """`suffix` follows a name in messages, to say which phase it belongs to."""
        self.problem, self.suffix, self.p = problem, suffix, p
        self.duration, self.shortest, self.longest = duration_range(problem.duration)

        def bound(name: str, function: Any, *roles: str) -> Call:
            return Call(name + suffix, function, roles, parameters, optional=len(roles) == 2 and not p)

        def if_given(name: str, *roles: str) -> Call | None:
            return bound(name, getattr(problem, name), *roles) if callable(getattr(problem, name)) else None

        self.rate = bound("rate", problem.rate, "x", "u")
        self.running_cost, self.final_cost = if_given("running_cost", "x", "u"), if_given("final_cost", "x")
        self.jump, self.x0 = if_given("jump", "x"), if_given("x0")
        self._constraints = {
            argument: [
                (bound(label, each.function, *roles), each)
                for label, each in constraints_of(argument, getattr(problem, argument))
            ]
            for argument, roles in (("constraints", "xu"), ("final_constraints", "x"))
        }
        calls = [self.rate, self.running_cost, self.final_cost, self.jump, self.x0]
        calls += [call for listed in self._constraints.values() for call, _ in listed]
        self.names = {name for call in calls if call is not None for name in call.names}
        self.bounds = _fitted("bounds" + suffix, problem.bounds if p else None, p, "control")
        self._check_names("control", p)

    @property
    def is_free(self) -> bool:
        return self.shortest < self.longest

    def start(self, before: Any, named: Mapping[str, Any]) -> list[Any]:
        """The first state, from the last of the phase before."""
        if self.problem.x0 is not None:
            return initial_state(self.problem.x0).tolist() if self.x0 is None else self.x0((), named)
        return list(before) if self.jump is None else self.jump((before,), named)

    def integrand(self, x: Any, u: Any, named: Mapping[str, Any]) -> Any:
        return 0.0 if self.running_cost is None else self.running_cost((x, u), named)[0]

    def end_cost(self, x: Any, named: Mapping[str, Any]) -> Any:
        return 0.0 if self.final_cost is None else self.final_cost((x,), named)[0]

    def set_states(self, q: int) -> None:
        self.q = q
        self._check_names("state", q)
        self.state_bounds = _fitted("state_bounds" + self.suffix, self.problem.state_bounds, q, "state")

    def measure(self, x: np.ndarray, u: np.ndarray, named: Mapping[str, Any]) -> None:
        """Call the functions of x and u."""
        if (count := len(self._first_call(self.rate, (x, u), named))) != self.q:
            raise WrongResult(
                f"{self.rate.name} returned {count} values, but {self.origin()} has {self.q}{self.rate.place()}"
            )
        self._measure_cost(self.running_cost, (x, u), named)
        self.rows = self._rows("constraints", (x, u), named)

    def measure_end(self, x: np.ndarray, named: Mapping[str, Any]) -> None:
        self._measure_cost(self.final_cost, (x,), named)
        self.final_rows = self._rows("final_constraints", (x,), named)

    def origin(self) -> str:
        if self.problem.x0 is not None:
            return "x0"
        return "the state that the phase before ends in" if self.jump is None else "the state that its jump gives"

    def _first_call(self, call: Call, arrays: tuple[np.ndarray, ...], named: Mapping[str, Any]) -> list[Any]:
        try:
            values = call(arrays, named)
        except Exception as error:  # The model's own, which passes through. A guess of the wrong size shows here.
            origins = self.origin(), "u0" + self.suffix
            sizes = " and ".join(
                f"{role} has {len(array)} value(s), as {origin} has"
                for role, array, origin in zip("xu", arrays, origins, strict=False)
            )
            if isinstance(error, IndexError):
                raise WrongSize(f"{call.name} raised {error!r}{call.place()}, where {sizes}") from error
            given = "".join(f", {role} = {show(array)}" for role, array in zip("xu", arrays, strict=False))
            error.add_note(f"in {call.name}, at t = {named[TIME]:g}{given}; {sizes}")
            raise
        call.length = len(values)
        return values

    def _measure_cost(self, call: Call | None, arrays: tuple[np.ndarray, ...], named: Mapping[str, Any]) -> None:
        if call is not None and (count := len(self._first_call(call, arrays, named))) != 1:
            raise WrongResult(f"{call.name} returned {count} values, but a cost must be a scalar{call.place()}")

    def _rows(self, argument: str, arrays: tuple[np.ndarray, ...], named: Mapping[str, Any]) -> Rows:
        tables = [np.empty((3, 0))]
        for call, constraint in self._constraints[argument]:
            values = self._first_call(call, arrays, named)
            if any(type(value) in (bool, np.bool_) for value in values):
                raise WrongResult(
                    f"{call.name} returned a truth value{call.place()}. Return the quantity itself, and give its limit "
                    "as lower, upper or equals"
                )
            given = *constraint.limits(call.name), constraint.charge(call.name)
            tables.append(np.array([_spread(call.name, array, len(values), "value") for array in given]))
        lower, upper, charge = np.hstack(tables)
        return Rows([call for call, _ in self._constraints[argument]], Box(lower, upper), charge)

    def _check_names(self, what: str, count: int) -> None:
        names = getattr(self.problem, f"{what}_names")
        if names is not None and len(names) != count:
            raise ValueError(
                f"{what}_names{self.suffix} has {len(names)} name(s), {list(names)}, but there are {count} {what}(s)"
            )

    def output_name(self, entry: int) -> str:
        """Of an entry of the rate, the running cost and the constraints, end to end."""
        if entry == self.q:
            return "running_cost" + self.suffix
        return self.rate.name if entry < self.q else self.rows.label(entry - self.q - 1)

    def state_name(self, entry: int) -> str:
        return f"x[{entry}]" if self.problem.state_names is None else self.problem.state_names[entry]


def _fitted(label: str, pair: Any, count: int, what: str) -> Box:
    return Box(
        *(_spread(label, side, count, what) for side in limit_pair(label, *(pair if pair is not None else [None] * 2)))
    )


def _spread(label: str, limit: np.ndarray, count: int, what: str) -> np.ndarray:
    if limit.ndim > 1 or limit.size not in (1, count):
        hint = ". To let a limit vary with time, subtract it in a Constraint's function, which may name t"
        raise ValueError(
            f"{label} has limits of shape {limit.shape}, which do not fit {count} {what}{'s' * (count != 1)}"
            f"{hint * (limit.ndim > 1)}"
        )
    return np.broadcast_to(limit, count).copy()


class Model:
    """All phases, and the parameters that they share."""

    def __init__(self, phases: Phases, controls: Sequence[int]) -> None:
        self.declared = shared_parameters(phases)
        self.parameters = Parameters(self.declared)
        self.phases = [
            Phase(problem, f" of phase {k}" * (len(phases) > 1), p, self.parameters.names)
            for k, (problem, p) in enumerate(zip(phases, controls, strict=True))
        ]
        for name in self.declared:
            if not any(name in phase.names for phase in self.phases):
                raise ValueError(
                    f"parameter {name!r} is taken by no function; one gets it by having an argument of that name"
                )

    @property
    def has_limits(self) -> bool:
        """Whether anything is asked of the states. If not, the problem cannot be infeasible unless they blow up."""
        return any(
            np.isfinite(phase.state_bounds).any() or phase.rows.is_hard.any() or phase.final_rows.is_hard.any()
            for phase in self.phases
        )

    def values(self, free: Mapping[str, Any]) -> dict[str, Any]:
        """Every parameter's value. A free one is inside its limits, and at its guess unless `free` has it."""
        found = dict(self.parameters.fixed)
        for (name, (guess, lower, upper)), value in zip(
            self.parameters.free.items(), self.parameters.with_free(free), strict=True
        ):
            found[name] = np.clip(value.reshape(guess.shape), lower, upper)[()]
        return {name: found[name] for name in self.declared}

    def declarations(self, values: Mapping[str, Any]) -> dict[str, Any]:
        """The parameters, with these values as the guesses of the free ones."""
        free = {name: Free(values[name], *limits) for name, (_, *limits) in self.parameters.free.items()}
        return self.declared | free
