"""Finds the call of a library that a tape's difference from its function comes from."""

import functools
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from .._recording import all_seen, flatten, holds, package_of, peeked, place, state, tracing, user_line
from .redirect import callee

_AUDITED = ("numpy", "scipy", "math", "cmath")


@contextmanager
def audited() -> Iterator[list[str]]:
    """While it lasts, each stand-in is compared with its function. The list gets the calls that differ."""
    found: list[str] = []
    state.auditor = functools.partial(_audited, found)
    try:
        yield found
    finally:
        state.auditor = None


@contextmanager
def _paused() -> Iterator[None]:
    auditor, state.auditor = state.auditor, None
    try:
        yield
    finally:
        state.auditor = auditor


def _audited(found: list[str], function: Any) -> Any:
    with _paused():
        stand_in = callee(function)
    is_library = isinstance(function, np.ufunc) or package_of(function) in _AUDITED
    return functools.partial(_compared, found, function, stand_in) if is_library else stand_in


def _compared(found: list[str], function: Any, stand_in: Callable[..., Any], /, *arguments: Any, **options: Any) -> Any:
    given = all_seen((*arguments, *options.values()))
    if not holds(given) or any(map(callable, given)) or "out" in options or holds(getattr(function, "__self__", None)):
        return stand_in(*arguments, **options)
    plain = peeked(given)
    with _paused():
        result = stand_in(*arguments, **options)
    if holds(result):
        with tracing(None):
            try:
                expected = function(
                    *plain[: len(arguments)], **dict(zip(options, plain[len(arguments) :], strict=True))
                )
            except (ValueError, ArithmeticError):  # The point is outside its domain.
                expected = np.nan
        if _differ(peeked(result), expected):
            found.append(getattr(function, "__name__", type(function).__name__) + place(user_line()))
    return result


def _differ(ours: Any, theirs: Any) -> bool:
    try:
        a, b = (np.array(flatten(result)[0], float) for result in (ours, theirs))
    except TypeError:  # It gives complex numbers, or objects, which the next call will show.
        return False
    size = np.abs(b[np.isfinite(b)]).max(initial=0.0)
    return a.shape != b.shape or not np.allclose(a, b, rtol=0.0, atol=1e-9 * size, equal_nan=True)
