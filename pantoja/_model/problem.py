"""The description of a control problem."""

from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass
from typing import Any, NamedTuple

import numpy as np

from .._common import initial_state, is_column
from .constraint import constraints_of, limit_pair
from .parameters import Free, Parameters, parameter_names
from .signatures import Function, inspected


@dataclass(frozen=True)
class Implicit:
    """Dynamics given as `residual(x_next, x, u) = 0`.

    Each stage is solved by Newton's method from `x_next = x`, and differentiated by the implicit function theorem.
    """

    residual: Callable[..., Any]


@dataclass(frozen=True, eq=False)
class Problem:
    """Choose controls u to minimise Σ running_cost(x[i], u[i]) + final_cost(x[N]), with x[i+1] = dynamics(x[i], u[i]).

    The functions get 1-D arrays. One that has one more required parameter also gets the stage number i, or `data[i]`
    if `data` is given. `bounds=(lower, upper)` limits the controls, and broadcasts against them.
    `state_bounds` does the same for x[1] to x[N]. `constraints` hold at stages 0 to N - 1, and `final_constraints` at
    x[N]. A function gets each entry of `parameters` that its signature names, and `x0` may be a function of them.
    Everything is read afresh at every call.
    """

    dynamics: Callable[..., Any] | Implicit
    x0: Any
    running_cost: Callable[..., Any] | None = None
    final_cost: Callable[..., Any] | None = None
    _: KW_ONLY
    data: Any = None
    bounds: Any = None
    state_bounds: Any = None
    constraints: Any = None
    final_constraints: Any = None
    parameters: Any = None
    state_names: Any = None
    control_names: Any = None

    def __post_init__(self) -> None:
        functions(self)
        if isinstance(self.x0, Free):
            raise TypeError('to leave x0 free, write x0=lambda start: start, with parameters={"start": Free(...)}')
        if not callable(self.x0):
            state = initial_state(self.x0)
            if not isinstance(self.x0, np.ndarray):
                object.__setattr__(self, "x0", state[:, None] if is_column(self.x0) else state)
        if self.data is not None and not (hasattr(self.data, "__getitem__") and np.iterable(self.data)):
            raise TypeError(f"data must have an entry for each stage, but it is {self.data!r}")
        if self.bounds is not None:
            _check_bounds(self.bounds)
        if self.state_bounds is not None:
            require_pair("state_bounds", self.state_bounds)
            if not any(isinstance(side, list) and any(map(np.iterable, side)) for side in self.state_bounds):
                limit_pair("state_bounds", *self.state_bounds, first_stage=1)  # type: ignore[misc]
        if self.parameters is not None:
            Parameters(self.parameters)
        for argument in "state_names", "control_names":
            object.__setattr__(self, argument, checked_names(argument, getattr(self, argument)))
        if self.state_names is not None and not callable(self.x0) and len(self.state_names) < np.size(self.x0):
            raise ValueError(f"state_names has {len(self.state_names)} names, but x0 has {np.size(self.x0)} entries")


def require_pair(argument: str, bounds: Any) -> None:
    if not isinstance(bounds, tuple | list | np.ndarray) or not np.iterable(bounds) or len(bounds) != 2:
        raise ValueError(f"{argument} must be a pair (lower, upper), but it is {bounds!r}")


def _check_bounds(bounds: Any) -> None:
    require_pair("bounds", bounds)
    if all(isinstance(bound, int | float) for bound in bounds) and not bounds[0] <= bounds[1]:
        raise ValueError(f"bounds must have lower <= upper, but lower is {bounds[0]} and upper is {bounds[1]}")


def checked_names(argument: str, given: Any) -> tuple[str, ...] | None:
    if given is None:
        return None
    names = (given,) if isinstance(given, str) else tuple(given) if np.iterable(given) else (given,)
    if not names or not all(isinstance(name, str) and name.strip() for name in names):
        raise TypeError(f"{argument} must be a list of names, but it is {given!r:.200}")
    if len(set(names)) < len(names):
        raise ValueError(f"{argument} must all differ, but they are {list(names)}")
    return tuple(map(str, names))


def needs_interior(problem: Problem) -> str | None:
    """What the problem has that single shooting cannot honour, if anything."""
    for argument in "state_bounds", "constraints", "final_constraints":
        given = getattr(problem, argument)
        if given is not None and not (isinstance(given, list | tuple) and not given):
            return argument
    return "free parameters" if problem.parameters and Parameters(problem.parameters).free else None


def refuse_constraints(problem: Problem, caller: str) -> None:
    functions(problem)
    if needed := needs_interior(problem):
        raise ValueError(f"{caller} cannot honour the problem's {needed}; solve and certify can")


class Functions(NamedTuple):
    dynamics: Function  # or the residual
    running: Function | None
    final: Function | None
    constraints: tuple[Function, ...] = ()
    final_constraints: tuple[Function, ...] = ()
    start: Function | None = None  # x0, where that is a function


def require_problem(problem: Any) -> None:
    if not isinstance(problem, Problem):
        raise TypeError(f"problem must be a pantoja.Problem, but it is a {type(problem).__name__}")


def functions(problem: Problem) -> Functions:
    require_problem(problem)
    names = parameter_names(problem.parameters)
    if isinstance(problem.dynamics, Implicit):
        dynamics = inspected("residual", problem.dynamics.residual, ("x_next", "x", "u"), names)
    else:
        dynamics = inspected("dynamics", problem.dynamics, ("x", "u"), names)
    running, final = problem.running_cost, problem.final_cost
    found = Functions(
        dynamics,
        None if running is None else inspected("running_cost", running, ("x", "u"), names),
        None if final is None else inspected("final_cost", final, ("x",), names),
        _constraints("constraints", problem.constraints, ("x", "u"), names),
        _constraints("final_constraints", problem.final_constraints, ("x",), names),
        _start(problem.x0, names) if callable(problem.x0) else None,
    )
    if names:
        used = [*found[:3], *found.constraints, *found.final_constraints, found.start]
        taken = {name for function in used if function is not None for name in function.parameters}
        for name in names:
            if name not in taken:
                raise ValueError(
                    f"parameter {name!r} is taken by no function; one gets it by having an argument of that name"
                )
    return found


def _constraints(argument: str, given: Any, arguments: tuple[str, ...], names: tuple[str, ...]) -> tuple[Function, ...]:
    return tuple(inspected(label, each.function, arguments, names) for label, each in constraints_of(argument, given))


def _start(x0: Callable[..., Any], names: tuple[str, ...]) -> Function:
    function = inspected("x0", x0, (), names)
    if function.takes_stage or not function.parameters:
        raise TypeError(f"x0 must be an array, or a function of the parameters {list(names)} alone{function.place()}")
    return function
