"""Fits a call of a library's function to its stand-in, by the signature of the version that is installed.

A stand-in names only the parameters that it honours. Any other must be left at its default, or be one that cannot
change the result; otherwise the call is refused by that name.
"""

import functools
import inspect
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from .errors import refusal

UNSET = vars(np)["_NoValue"]  # the default that NumPy's functions pass on to each other

_IDLE = "casting check_finite device like optimize subok suppress_warnings workers lapack_driver lwork max_work"
_KINDS = inspect.Parameter


class Fit(NamedTuple):
    places: tuple[str, ...]  # the library's positional parameters
    shared: float  # how many of them the stand-in takes in the same places
    renamed: dict[str, str]  # the stand-in's names for required ones
    taken: frozenset[str] | None  # the keywords of the stand-in, or None for all
    defaults: dict[str, Any]


def _positional(parameters: Any) -> list[inspect.Parameter]:
    return [each for each in parameters if each.kind in (_KINDS.POSITIONAL_ONLY, _KINDS.POSITIONAL_OR_KEYWORD)]


@functools.lru_cache(maxsize=1024)
def fit(function: Any, handler: Callable[..., Any]) -> Fit:
    ours = inspect.signature(handler).parameters.values()
    kinds = {each.kind for each in ours}
    taken = None if _KINDS.VAR_KEYWORD in kinds else frozenset(each.name for each in ours)
    try:
        theirs = inspect.signature(function).parameters.values()
    except (ValueError, TypeError):  # Some compiled functions do not tell.
        theirs = ours
    places = _positional(theirs)
    shared, renamed = 0, {}
    for their, our in zip(places, _positional(ours), strict=False):
        if their.name != our.name:
            if their.default is not _KINDS.empty and their.kind is not _KINDS.POSITIONAL_ONLY:
                break
            renamed[their.name] = our.name
        shared += 1
    defaults = {each.name: each.default for each in theirs if each.default is not _KINDS.empty}
    names = tuple(each.name for each in places)
    if _KINDS.VAR_POSITIONAL in kinds:
        return Fit(names, names.index("out") if "out" in names else np.inf, renamed, taken, defaults)
    return Fit(names, shared, renamed, taken, defaults)


def is_idle(name: str) -> bool:
    return name.startswith("overwrite_") or name in _IDLE.split()


def _is_default(value: Any, default: Any) -> bool:
    return value is default or (type(value) is type(default) and type(value) in (int, float, str) and value == default)


def fitted(
    function: Any, handler: Callable[..., Any], arguments: tuple[Any, ...], options: dict[str, Any]
) -> tuple[tuple[Any, ...], dict[str, Any], Any]:
    """The arguments and options for `handler`, and the array to write its result to, or None."""
    places, shared, renamed, taken, defaults = fit(function, handler)
    if len(arguments) <= shared and not options:
        return arguments, options, None
    if shared < len(arguments) <= len(places):
        start = int(shared)
        arguments, options = arguments[:start], dict(zip(places[start:], arguments[start:], strict=False), **options)
    kept, out = {}, None
    for name, value in options.items():
        if value is UNSET:
            continue
        if name == "out" and (taken is None or name not in taken):
            out = value
        elif taken is None or name in taken or name in renamed:
            kept[renamed.get(name, name)] = value
        elif not (is_idle(name) or _is_default(value, defaults.get(name, UNSET))):
            raise unsupported(getattr(function, "__name__", "this function"), name)
    return arguments, kept, out


def unsupported(function: str, argument: str) -> Exception:
    return refusal(f"{function} cannot be followed with this value of its argument `{argument}`", "Leave that out")
