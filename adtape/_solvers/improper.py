"""An integral from a singular end at zero. As in QUADPACK, Wynn's epsilon algorithm finds the limit of its pieces."""

import functools
import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from .._calculus import Linked, Program
from .._codegen import linked_to_python
from .flows import Flow, flow

_RATIO = 0.25  # of each piece's width to that of the one before
_FEWEST, _MOST, _MOST_EMPTY = 7, 100, 22  # pieces
_PATIENCE = 2  # pieces that improve nothing
_COLUMNS = 9
# Relative errors: that which ends the search, and the worst that is returned.
_VALUE_TOLERANCES, _DERIVATIVE_TOLERANCES = (1e-13, 1e-8), (1e-10, 1e-6)


class _Limit:
    """The best estimates so far of the sums of several series, with their errors."""

    def __init__(self, size: int) -> None:
        self.best, self._error, self._scale = np.zeros(size), np.full(size, math.inf), np.zeros(size)
        self._sizes = [np.zeros(size)] * 2  # of the last two terms
        self._diagonals = [np.zeros((1, size))]
        self.idle, self._worst = 0, math.inf  # the terms since the worst relative error was last halved

    def add(self, term: np.ndarray) -> None:
        last = self._diagonals[-1]
        diagonal = [last[0] + term]
        for k, entry in enumerate(last[: _COLUMNS - 1]):
            diagonal.append((last[k - 1] if k else 0.0) + 1.0 / (diagonal[k] - entry))
        self._diagonals = [*self._diagonals[-2:], np.array(diagonal)]
        size, count = np.abs(term), len(self._diagonals[0])
        self._scale = self._scale + size
        before, earlier, now = (each[:count:2] for each in (self._diagonals[0], *self._diagonals[-2:]))
        errors = np.abs(now - earlier) + np.abs(now - before)
        errors[0] = np.where(size <= 1e-8 * self._sizes[-1], size, errors[0])
        # The algorithm gives a finite sum to a series that grows, too. That lies behind the terms, and not ahead.
        grows = (size >= self._sizes[-1]) & (size >= self._sizes[0]) & (size > 1e-16 * self._scale)
        errors[(now - now[0]) * np.sign(term) < -size - 1e-13 * self._scale] = math.inf
        errors[np.isnan(errors)] = math.inf
        choice = errors.argmin(axis=0), np.arange(len(term))
        better = errors[choice] <= self._error
        self.best = np.where(better, now[choice], self.best)
        self._error = np.where(grows, math.inf, np.minimum(errors[choice], self._error))
        self._sizes = [self._sizes[-1], size]
        worst = float(np.max(self._error / (self._scale + 1e-300)))
        has_improved = not 0.5 * self._worst <= worst < math.inf
        self.idle, self._worst = (0, worst) if has_improved else (self.idle + 1, self._worst)

    def within(self, tolerance: float) -> np.ndarray:
        return self._error <= tolerance * self._scale

    def is_empty(self) -> bool:
        return not self._scale.any()


class Improper(Flow):
    """It has the arguments and results of a flow whose integrals start at zero.

    They are from zero, although the variable's start says how near to that the integrand may be evaluated.
    """

    def recipe(self) -> tuple[Callable[..., Flow], tuple[Any, ...]]:
        return improper, self._recipe

    @functools.cached_property
    def _pieces(self) -> Flow:
        return flow(*self._recipe)

    def linked(self, order: int) -> Linked:
        if order not in self._linked:
            results = self._pieces.linked(order).results
            compute = functools.partial(self.compute, order)
            self._linked.setdefault(order, linked_to_python(compute, self.arguments, results))
        return self._linked[order]

    def compute(self, order: int, point: tuple[float, ...]) -> Sequence[float]:
        """Derivatives take at least as many pieces as the value did."""
        return self._summed(order, point, self._summed(0, point, _FEWEST)[1] if order else _FEWEST)[0]

    @np.errstate(all="ignore")
    def _summed(self, order: int, point: tuple[float, ...], fewest: int) -> tuple[Sequence[float], int]:
        """The results, and how many pieces they took."""
        size, arguments, limit, tied = self.size, list(point), None, 0.0
        tight, loose = _DERIVATIVE_TOLERANCES if order else _VALUE_TOLERANCES
        for count in range(1, _MOST + 1):
            arguments[0] = (point[0] + point[size]) * _RATIO**count
            if limit and arguments[0] < point[0]:
                break
            arguments[size] = arguments[0] * (1.0 / _RATIO - 1.0)
            found = self._pieces.compute(order, tuple(arguments))
            if not order and not found[size + 2]:
                return found, count
            term = np.array(found if order else [0.0, *found[1:size]])
            limit = limit or _Limit(len(term))
            if not np.isfinite(term).all():  # Far out, a quotient of two exponentials fails, but no longer matters.
                break
            limit.add(term)
            tied = tied or (not order and found[size + 1])
            # Nearer to the end, rounding in the integrand only grows, and makes each piece slower.
            tolerance = loose if limit.idle >= _PATIENCE else tight
            if count >= (_MOST_EMPTY if limit.is_empty() else fewest) and limit.within(tolerance).all():
                break
        assert limit is not None
        sums = np.where(limit.within(loose), limit.best, math.nan).tolist()
        if order:
            return sums, count
        return [*sums, float(limit.within(loose).all()), float(tied), 1.0, *point[:size]], count


@functools.lru_cache(maxsize=128)
def improper(name: str, program: Program, method: str, varied: tuple[int, ...]) -> Flow:
    return Improper(name, program, method, varied)
