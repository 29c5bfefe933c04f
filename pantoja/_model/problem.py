"""The description of a control problem."""

import inspect
from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np

from .._common import initial_state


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
    The functions, `x0`, `data` and `bounds` are read afresh at every call.
    """

    dynamics: Callable[..., Any] | Implicit
    x0: Any
    running_cost: Callable[..., Any] | None = None
    final_cost: Callable[..., Any] | None = None
    _: KW_ONLY
    data: Any = None
    bounds: Any = None

    def __post_init__(self) -> None:
        functions(self)
        state = initial_state(self.x0)
        if not isinstance(self.x0, np.ndarray):
            object.__setattr__(self, "x0", state)
        if self.data is not None and not (hasattr(self.data, "__getitem__") and np.iterable(self.data)):
            raise TypeError(f"data must have an entry for each stage, but it is {self.data!r}")
        if self.bounds is not None:
            _check_bounds(self.bounds)


def _check_bounds(bounds: Any) -> None:
    if not isinstance(bounds, tuple | list | np.ndarray) or not np.iterable(bounds) or len(bounds) != 2:
        raise ValueError(f"bounds must be a pair (lower, upper), but it is {bounds!r}")
    if all(isinstance(bound, int | float) for bound in bounds) and not bounds[0] <= bounds[1]:
        raise ValueError(f"bounds must have lower <= upper, but lower is {bounds[0]} and upper is {bounds[1]}")


@dataclass(frozen=True)
class Function:
    """One of the user's functions, and how it takes the stage's number or data."""

    name: str
    callable: Callable[..., Any]
    takes_stage: bool
    keyword: str | None
    optional: str | None = None  # a further parameter with a default, which may have been meant for the data

    def place(self) -> str:
        function = self.callable
        while hasattr(function, "func"):
            function = function.func
        code = getattr(function, "__code__", None) or getattr(type(function).__call__, "__code__", None)
        return "" if code is None else f" ({code.co_filename}, line {code.co_firstlineno})"


def functions(problem: Problem) -> tuple[Function, Function | None, Function | None]:
    """The dynamics or residual, the running cost and the final cost."""
    if not isinstance(problem, Problem):
        raise TypeError(f"problem must be a pantoja.Problem, but it is a {type(problem).__name__}")
    if isinstance(problem.dynamics, Implicit):
        dynamics = inspected("residual", problem.dynamics.residual, ("x_next", "x", "u"))
    else:
        dynamics = inspected("dynamics", problem.dynamics, ("x", "u"))
    running, final = problem.running_cost, problem.final_cost
    return (
        dynamics,
        None if running is None else inspected("running_cost", running, ("x", "u")),
        None if final is None else inspected("final_cost", final, ("x",)),
    )


def inspected(name: str, function: Any, arguments: tuple[str, ...]) -> Function:
    usage = f"{name}({', '.join(arguments)})"
    if not callable(function):
        raise TypeError(f"{name} must be a function, {usage}, but it is {function!r}")
    if inspect.isfunction(function) and not vars(function) and not function.__code__.co_kwonlyargcount:
        # The usual cases need no signature, which takes a tenth of a short call's time.
        extras = function.__code__.co_argcount - len(arguments)
        if extras in (0, 1) and not function.__defaults__:
            return Function(name, function, bool(extras), None)
    try:
        signature = inspect.signature(function)
    except ValueError:  # Some built-in functions do not say what they take.
        return Function(name, function, False, None)
    parameters = list(signature.parameters.values())
    positional = [p for p in parameters if p.kind in (p.POSITIONAL_ONLY, p.POSITIONAL_OR_KEYWORD)]
    others = positional[len(arguments) :] + [p for p in parameters if p.kind == p.KEYWORD_ONLY]
    extra = [p for p in others if p.default is p.empty]
    too_few = len(positional) < len(arguments) and not any(p.kind == p.VAR_POSITIONAL for p in parameters)
    if too_few or len(extra) > 1:
        raise TypeError(
            f"{name} takes {signature}, but is called as {usage}, with at most one more: the stage or its data"
        )
    keyword = extra[0].name if extra and extra[0].kind == extra[0].KEYWORD_ONLY else None
    return Function(name, function, bool(extra), keyword, others[0].name if others and not extra else None)
