"""Dynamics from a differential equation."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from adtape import wrap
from adtape._following import announced
from adtape._recording import flatten

from .._common import real_number
from .problem import Function, inspected
from .source import WrongResult


def rk4(rate: Callable[..., Any], h: float) -> Callable[..., Any]:
    """Dynamics that take one classical Runge-Kutta step of length `h` along dx/dt = rate(x, u).

    The control is constant over the step. So is the stage's number or data, if `rate` has a parameter for it.
    """
    function = inspected("rate", rate, ("x", "u"))
    return (_StagedDynamics if function.takes_stage else _Dynamics)(function, real_number("h", h, 0.0, strictly=True))


@dataclass(frozen=True, repr=False)
class _RungeKutta:
    rate: Function
    h: float

    @property
    def func(self) -> Callable[..., Any]:
        """Named as in `functools.partial`, so that errors give the line of the user's function."""
        return self.rate.callable

    def __repr__(self) -> str:
        return f"rk4({self.func!r}, {self.h!r})"

    def _step(self, x: Any, u: Any, *stage: Any) -> Any:
        x, u, h = _vector(x), _vector(u), self.h
        k1 = self._slope(x, u, stage)
        k2 = self._slope(x + h / 2 * k1, u, stage)
        k3 = self._slope(x + h / 2 * k2, u, stage)
        k4 = self._slope(x + h * k3, u, stage)
        return x + h / 6 * (k1 + 2 * k2 + 2 * k3 + k4)

    def _slope(self, x: Any, u: Any, stage: tuple[Any, ...]) -> Any:
        # This package's own frames are not redirected while recording. The copies are for a rate that writes into them.
        rate, keyword = wrap(self.func), self.rate.keyword
        result = rate(x.copy(), u.copy(), **{keyword: stage[0]}) if keyword else rate(x.copy(), u.copy(), *stage)
        try:
            slope = _vector(result)
        except TypeError:
            raise WrongResult(f"rate returned {result!r:.200}, and not real numbers{self.rate.place()}") from None
        if len(slope) != len(x):
            raise WrongResult(f"rate returned {len(slope)} values, but the state has {len(x)}{self.rate.place()}")
        return slope


class _Dynamics(_RungeKutta):
    def __call__(self, x: Any, u: Any) -> Any:
        return self._step(x, u)


class _StagedDynamics(_RungeKutta):
    def __call__(self, x: Any, u: Any, stage: Any) -> Any:
        return self._step(x, u, stage)


def _vector(values: Any) -> Any:
    """Always a new array, as a rate may return the same buffer every time."""
    entries = announced(flatten(values)[0])
    return np.array(entries, float) if isinstance(entries, list) else entries
