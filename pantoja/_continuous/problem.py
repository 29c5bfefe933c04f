"""The description of a problem in continuous time, in one phase or several."""

from collections.abc import Callable, Iterator
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np

from .._common import initial_state, real_number
from .._model import Free, Parameters, checked_names, constraints_of, limit_pair, require_pair


@dataclass(frozen=True, eq=False)
class ContinuousProblem:
    """Choose u(t) to minimise ∫ running_cost(x, u) dt + final_cost(x at the end), with dx/dt = rate(x, u).

    `duration` is a number, or a `Free` for `solve` to choose. A function gets the time by naming `t`, in any position,
    and each entry of `parameters` that it names. `bounds`, `state_bounds` and `constraints` hold at all times.
    As a later one of `Phases`, it has no `x0`: it starts where the last one ended, or at `jump(x)` of that state.
    """

    rate: Callable[..., Any]
    x0: Any = None
    running_cost: Callable[..., Any] | None = None
    final_cost: Callable[..., Any] | None = None
    _: KW_ONLY
    duration: Any
    jump: Callable[..., Any] | None = None
    bounds: Any = None
    state_bounds: Any = None
    constraints: Any = None
    final_constraints: Any = None
    parameters: Any = None
    state_names: Any = None
    control_names: Any = None

    def __post_init__(self) -> None:
        for argument in "rate", "running_cost", "final_cost", "jump":
            function = getattr(self, argument)
            if not callable(function) and (function is not None or argument == "rate"):
                raise TypeError(f"{argument} must be a function, but it is {function!r:.200}")
        if isinstance(self.x0, Free):
            raise TypeError('to leave x0 free, write x0=lambda start: start, with parameters={"start": Free(...)}')
        if self.x0 is not None and self.jump is not None:
            raise ValueError("a problem has both x0 and jump, but x0 is for a first phase and jump for a later one")
        if self.x0 is not None and not callable(self.x0):
            state = initial_state(self.x0)
            if np.ndim(self.x0) > 1:  # A model that is written for columns would broadcast the 1-D arrays that it gets.
                raise ValueError(f"x0 must be a 1-D array, as the functions get, but it has shape {np.shape(self.x0)}")
            if not isinstance(self.x0, np.ndarray):
                object.__setattr__(self, "x0", state)
        duration_range(self.duration)
        for argument in "bounds", "state_bounds":
            if (pair := getattr(self, argument)) is not None:
                require_pair(argument, pair)
                limit_pair(argument, *pair)
        for argument in "constraints", "final_constraints":
            constraints_of(argument, getattr(self, argument))
        if "t" in Parameters(self.parameters).names:
            raise ValueError("a parameter cannot be called 't', which is how a function asks for the time")
        for argument in "state_names", "control_names":
            object.__setattr__(self, argument, checked_names(argument, getattr(self, argument)))


def duration_range(duration: Any) -> tuple[float, float, float]:
    """The guess, the least and the most. Time does not run backwards, so an open lower limit is zero."""
    if not isinstance(duration, Free):
        fixed = real_number("duration", duration, 0.0, strictly=True)
        return fixed, fixed, fixed
    arrays = duration.arrays("duration")
    if arrays[0].size != 1:
        raise ValueError(f"a free duration must be one number, but its guess has shape {arrays[0].shape}")
    guess, lower, upper = (array.item() for array in arrays)
    if guess <= 0.0 or upper <= 0.0 or -np.inf < lower < 0.0:
        raise ValueError(
            f"a duration must be above 0, but this free one has the guess {guess:g} and the limits {lower:g} and "
            f"{upper:g}"
        )
    return min(max(guess, lower), upper), max(lower, 0.0), upper


class Phases:
    """Continuous problems, end to end. Time runs on, costs add up, and any phase may name another's parameters."""

    def __init__(self, *phases: ContinuousProblem) -> None:
        if not phases:
            raise ValueError("Phases needs at least one ContinuousProblem")
        for k, phase in enumerate(phases):
            if not isinstance(phase, ContinuousProblem):
                hint = "; to join a list of them, write Phases(*problems)" * isinstance(phase, list | tuple)
                raise TypeError(
                    f"phase {k} must be a pantoja.ContinuousProblem, but it is a {type(phase).__name__}{hint}"
                )
            if k and phase.x0 is not None:
                raise ValueError(
                    f"phase {k} has an x0, but a later phase starts where the last one ended. To start it elsewhere, "
                    "give it a jump"
                )
        if phases[0].x0 is None:
            hint = "; a jump is for a later one of Phases" * (phases[0].jump is not None)
            raise ValueError(f"{'the first phase' if len(phases) > 1 else 'the problem'} needs an x0{hint}")
        self._phases = phases
        shared_parameters(self)

    def __len__(self) -> int:
        return len(self._phases)

    def __iter__(self) -> Iterator[ContinuousProblem]:
        return iter(self._phases)

    def __getitem__(self, k: int) -> ContinuousProblem:
        return self._phases[k]

    def __repr__(self) -> str:
        return f"<Phases: {len(self)}>"


def shared_parameters(phases: Phases) -> dict[str, Any]:
    """The parameters of all phases, in the order of their first declarations."""
    found: dict[str, tuple[int, Any]] = {}
    for k, phase in enumerate(phases):
        for name, value in (phase.parameters or {}).items():
            first, earlier = found.setdefault(name, (k, value))
            if not _are_equal(earlier, value):
                raise ValueError(
                    f"parameter {name!r} is {earlier!r:.200} in phase {first} and {value!r:.200} in phase {k}. Declare "
                    "it once, and any phase may name it; or give the two different names"
                )
    return {name: value for name, (_, value) in found.items()}


def _are_equal(first: Any, second: Any) -> bool:
    if first is second:
        return True
    if isinstance(first, Free) != isinstance(second, Free):
        return False
    one, other = (value.arrays("a parameter") if isinstance(value, Free) else value for value in (first, second))
    return np.array_equal(one, other)


def as_phases(problem: Any) -> Phases:
    if not isinstance(problem, ContinuousProblem | Phases):
        raise TypeError(
            f"problem must be a pantoja.Problem, ContinuousProblem or Phases, but it is a {type(problem).__name__}"
        )
    return problem if isinstance(problem, Phases) else Phases(problem)
