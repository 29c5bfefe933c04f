"""The options that `solve` and `Controller` share, checked."""

import math
import numbers
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

from ._common import Controls, real_number, state_guess
from ._model import Parameters, Problem, first_state, joined
from ._results import Progress, Result
from ._transcription import Guess, Multipliers

__all__ = ["Stopping", "guess_from", "stopping"]


class Stopping(NamedTuple):
    tol: float
    max_iterations: int
    time_limit: float
    callback: Callable[[Progress], Any] | None


def stopping(tol: Any, max_iterations: Any, time_limit: Any, callback: Any) -> Stopping:
    tol = real_number("tol", tol, 0.0, strictly=True)
    if not isinstance(max_iterations, numbers.Integral) or isinstance(max_iterations, bool):
        raise TypeError(f"max_iterations must be a whole number, but it is {max_iterations!r}")
    if max_iterations < 0:  # type: ignore[operator]
        raise ValueError(f"max_iterations must not be negative, but it is {max_iterations}")
    limit = math.inf if time_limit in (None, math.inf) else real_number("time_limit", time_limit, 0.0)
    if callback is not None and not callable(callback):
        raise TypeError(f"callback must be a function, but it is {callback!r}")
    return Stopping(tol, min(int(max_iterations), 2**60), limit, callback)


def guess_from(
    problem: Problem, name: str, u: Any, states: Any, parameters: Any = None, judged: bool = False
) -> tuple[Guess, Multipliers | None]:
    """`u` may be a result, which gives the states, the free parameters and, if it is an answer, the multipliers.

    Gaps in the states are filled, unless the point is to be `judged`.
    """
    known, multipliers, result = Parameters(problem.parameters), None, u if isinstance(u, Result) else None
    values = {} if result is None else {key: value for key, value in result.parameters.items() if key in known.free}
    if result is not None:
        u, states = result.u, result.x if states is None else states
        multipliers = result.multipliers if result.success and result.method == "interior" else None
    controls = Controls(name, u, optional=bool(known.free))
    free = known.with_free(values | dict(parameters or {}))
    if states is not None:
        states = state_guess(states, controls.shape[0], None if judged else partial(first_state, problem))
    return Guess(controls, states, joined(free)), multipliers
