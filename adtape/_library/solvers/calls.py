"""Decides whether a solver's call depends on tape values, which its callback may reach through no argument."""

import functools
import inspect
from collections.abc import Callable
from types import SimpleNamespace
from typing import Any

import numpy as np

from ..._following import CALLING_BACK, callee
from ..._recording import all_seen, as_array, holds, objects, peeked, refusal, state
from .callbacks import ledger

_signature = functools.cache(inspect.signature)


class _MetTapeValues(BaseException):
    """Ends SciPy's own run of a solver."""


def solver(*names: str) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    """Enter a stand-in for functions whose first parameter is a callback.

    It gets the function's name, the redirected callback, and all the other arguments as attributes of one object.
    """

    def register(stand_in: Callable[..., Any]) -> Callable[..., Any]:
        CALLING_BACK.update(dict.fromkeys(names, functools.partial(_call, stand_in)))
        return stand_in

    return register


def _call(stand_in: Callable[..., Any], function: Any, arguments: tuple[Any, ...], options: dict[str, Any]) -> Any:
    bound = _signature(function).bind(*arguments, **options)
    first = next(iter(bound.arguments))
    callback = callee(bound.arguments[first])
    if not holds((arguments, tuple(options.values()))):
        if callable(callback):
            shielded = functools.partial(_plain_result, callback, set())
            vars(shielded)["__wrapped__"] = bound.arguments[first]  # SciPy may read its signature.
            bound.arguments[first] = shielded
        try:
            return function(*bound.args, **bound.kwargs)
        except _MetTapeValues:
            pass
    if not callable(callback):
        raise refusal(f"{function.__name__} was given a compiled function, whose derivative is not known")
    bound.apply_defaults()
    return stand_in(function.__name__, callback, SimpleNamespace(**bound.arguments))


def _plain_result(callback: Callable[..., Any], compared: set[Any], /, *arguments: Any, **options: Any) -> Any:
    """A plain result depends on tape values too, if they are compared with the solver's, as in `t < switching_time`."""
    trace = state.trace
    first = len(trace.guards) if trace else 0
    result = all_seen(callback(*arguments, **options))
    if trace and len(trace.guards) > first:
        known = ledger("a solver")
        known.catch_up()
        tests = [trace.code[slot] for slot, _ in trace.guards[first:] if known.active[slot]]
        compared.add(tuple(str(known.values[side]) for op, *sides in tests if type(op) is not str for side in sides))
    if holds(result) or len(compared - {()}) > 1:
        raise _MetTapeValues
    return result


class Report(dict[str, Any]):
    """What `full_output` gives, without the details of SciPy's own run."""

    def __missing__(self, key: str) -> Any:
        raise refusal(f"a solver's report of {key!r} cannot be followed", "Use only its answer and its status")


def refuse_unless_default(name: str, call: SimpleNamespace, *parameters: str) -> None:
    for parameter in parameters:
        given = getattr(call, parameter, None)
        if isinstance(given, np.ndarray) or given:
            raise refusal(f"{name} cannot be followed with `{parameter}`", "Leave that argument out")


def real_entries(name: str, thing: Any) -> list[Any]:
    if type(thing) is list and all(type(entry) in (int, float) for entry in thing):
        return [np.float64(entry) for entry in thing]
    if np.iscomplexobj(peeked(thing)):
        raise refusal(f"{name} cannot be followed on complex numbers", "Give it the real and imaginary parts")
    return objects(as_array(thing, float)).ravel().tolist()


def as_tuple(arguments: Any) -> tuple[Any, ...]:
    """Where SciPy takes anything but a tuple as one argument."""
    return arguments if isinstance(arguments, tuple) else (arguments,)
