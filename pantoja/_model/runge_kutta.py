"""Dynamics from a differential equation."""

from collections.abc import Callable
from inspect import Parameter, Signature
from typing import Any

import numpy as np

from adtape import wrap
from adtape._calculus import frozen
from adtape._following import announced
from adtape._recording import domain_error, flatten, holds, peeked

from .._common import real_number
from .parameters import Free
from .signatures import Function, further_arguments
from .source import WrongResult


def rk4(rate: Callable[..., Any], h: float | Callable[..., Any]) -> Callable[..., Any]:
    """Dynamics that take one classical Runge-Kutta step of length `h` along dx/dt = rate(x, u).

    The control is constant over the step. So is the stage's number or data, if `rate` has an argument for it.
    `rate` gets the problem's parameters that it names, and `h` may be a function of them.
    """
    if isinstance(h, Free):
        raise TypeError('to leave h free, write rk4(rate, lambda T: T / N), with parameters={"T": Free(...)}')
    if holds(h):  # A model may call this itself, with a step that depends on its arguments.
        if not frozen(length := _vector(h).item()) > 0.0:
            raise domain_error(ValueError, f"h must be above 0, but it is {peeked(h)}")
        return _RungeKutta(rate, length)
    return _RungeKutta(rate, h if callable(h) else real_number("h", h, 0.0, strictly=True))


rk4.__module__ = "pantoja"  # Stored pickles name it.


class _RungeKutta:
    """Its signature is that of the rate, with any further arguments of h."""

    def __init__(self, rate: Callable[..., Any], h: float | Callable[..., Any]) -> None:
        self.func, self.h = rate, h  # Named as in `functools.partial`, so that errors give the line of the rate.
        leading, self._further = further_arguments("rate", rate, ("x", "u"))
        self._of_rate = {argument.name for argument in self._further}
        self._of_h = further_arguments("h", h, ())[1] if callable(h) else []
        first = [Parameter(name, Parameter.POSITIONAL_ONLY) for name in (leading if len(leading) == 2 else "xu")]
        last = [each.replace(kind=Parameter.KEYWORD_ONLY) for each in self._of_h if each.name not in self._of_rate]
        self.__signature__ = Signature([*first, *self._further, *last])

    def __reduce__(self) -> tuple[Any, ...]:
        return rk4, (self.func, self.h)

    def __repr__(self) -> str:
        return f"rk4({self.func!r}, {self.h!r})"

    def __call__(self, x: Any, u: Any, *stage: Any, **named: Any) -> Any:
        x, u, h = _vector(x), _vector(u), self.h
        if callable(h):
            known = {each.name: value for each, value in zip(self._further, stage, strict=False)} | named
            h = _length(h, {each.name: known[each.name] for each in self._of_h if each.name in known})
            named = {name: value for name, value in named.items() if name in self._of_rate}
        k1 = self._slope(x, u, stage, named)
        k2 = self._slope(x + h / 2 * k1, u, stage, named)
        k3 = self._slope(x + h / 2 * k2, u, stage, named)
        k4 = self._slope(x + h * k3, u, stage, named)
        return x + h / 6 * (k1 + 2 * k2 + 2 * k3 + k4)

    def _place(self) -> str:
        return Function("rate", self.func, False, None).place()

    def _slope(self, x: Any, u: Any, stage: tuple[Any, ...], named: dict[str, Any]) -> Any:
        # This package's own frames are not redirected while recording. The copies are for a rate that writes into them.
        result = wrap(self.func)(x.copy(), u.copy(), *stage, **named)
        try:
            slope = _vector(result)
        except TypeError:
            raise WrongResult(f"rate returned {result!r:.200}, and not real numbers{self._place()}") from None
        if len(slope) != len(x):
            raise WrongResult(f"rate returned {len(slope)} values, but the state has {len(x)}{self._place()}")
        return slope


def _length(h: Callable[..., Any], arguments: dict[str, Any]) -> Any:
    result = wrap(h)(**arguments)
    try:
        (length,) = _vector(result)
    except (TypeError, ValueError):
        place = Function("h", h, False, None).place()
        raise WrongResult(f"h returned {result!r:.200}, and not one number{place}") from None
    return length


def _vector(values: Any) -> Any:
    """Always a new array, as a rate may return the same buffer every time."""
    entries = announced(flatten(values)[0])
    return np.array(entries, float) if isinstance(entries, list) else entries
