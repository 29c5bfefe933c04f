"""A phase's functions at many points at once, by running their tape on arrays."""

from collections.abc import Callable, Mapping
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from adtape import TapeError
from adtape._calculus import CONSTANT, INPUT, PASSIVE, Primitive, Recording, frozen, graft, rescaled, rules
from adtape._recording import record

from .._model import WrongResult
from .calls import TIME
from .model import Phase

_MOST_PATHS = 12
_WORTH_RECORDING = 40  # points; fewer are quicker on plain floats
_CHUNK = 1 << 22  # numbers that a tape holds at one time

_ON_ARRAYS: dict[Primitive, Callable[..., Any]] = {
    rules.add: np.add,
    rules.sub: np.subtract,
    rules.mul: np.multiply,
    rules.div: np.divide,
    rules.neg: np.negative,
    rules.fabs: np.fabs,
    rules.floor: np.floor,
    rules.lt: lambda a, b: np.less(a, b) * 1.0,
    rules.le: lambda a, b: np.less_equal(a, b) * 1.0,
    rules.eq: lambda a, b: np.equal(a, b) * 1.0,
    rules.finite: lambda a: np.isfinite(a) * 1.0,
    rules.select: np.where,
    **dict.fromkeys((frozen, graft, rescaled), lambda own, *_: own),
}


@lru_cache(maxsize=256)
def _on_arrays(op: Primitive) -> Callable[..., Any]:
    if op in _ON_ARRAYS:
        return _ON_ARRAYS[op]
    known = getattr(np, op.symbol or "", None)
    return known if isinstance(known, np.ufunc) else np.vectorize(op.evaluate, otypes=[float])


class Samples(NamedTuple):
    """The last axis of each has its entries, so that of `cost` has length 1."""

    rate: np.ndarray
    cost: np.ndarray
    rows: np.ndarray


class Sampler:
    """It keeps the paths that it has recorded, so it lasts for one solve."""

    def __init__(self, phase: Phase, free: tuple[str, ...]) -> None:
        self._phase, self._free = phase, [name for name in free if name in phase.names]
        self._paths: list[Recording] = []
        self._recordings = 0

    def __call__(self, t: np.ndarray, x: np.ndarray, u: np.ndarray, parameters: Mapping[str, Any]) -> Samples:
        """The arrays share their leading axes. A point outside the model's domain gives NaN."""
        phase, count = self._phase, t.size
        inputs = np.concatenate([x, u], axis=-1).reshape(count, phase.q + phase.p)
        with np.errstate(all="ignore"):
            table = self._table(t.ravel(), inputs, parameters).reshape(*t.shape, -1)
        return Samples(table[..., : phase.q], table[..., phase.q : phase.q + 1], table[..., phase.q + 1 :])

    def _table(self, t: np.ndarray, inputs: np.ndarray, parameters: Mapping[str, Any]) -> np.ndarray:
        table = np.full((len(t), self._phase.q + 1 + len(self._phase.rows)), np.nan)
        free = [number for name in self._free for number in np.ravel(parameters[name]).tolist()]
        left, tried = np.arange(len(t)), 0
        while len(left):
            if tried < len(self._paths):
                path, tried = self._paths[tried], tried + 1
                parts = np.array_split(left, 1 + len(left) * len(path.program.code) // _CHUNK)
                holds = [_replay(path, inputs[part], [t[part], *free], table, part) for part in parts if len(part)]
                left = left[~np.concatenate(holds)]
            elif len(left) >= _WORTH_RECORDING and self._recordings < _MOST_PATHS:
                middle = left[len(left) // 2]
                self._record(float(t[middle]), inputs[middle], parameters)
            else:
                break
        for k in left.tolist():
            try:
                table[k] = self._outputs(inputs[k], {**parameters, TIME: float(t[k])})
            except WrongResult:
                raise
            except (ArithmeticError, ValueError):  # as math.sqrt raises outside its domain
                table[k] = np.nan
        return table

    def _outputs(self, inputs: Any, named: Mapping[str, Any]) -> list[Any]:
        phase = self._phase
        x, u = inputs[: phase.q], inputs[phase.q :]
        return [*phase.rate((x, u), named), phase.integrand(x, u, named), *phase.rows((x, u), named)]

    def _record(self, t: float, inputs: np.ndarray, parameters: Mapping[str, Any]) -> None:
        def function(point: Any, time: Any, *free: Any) -> list[Any]:
            return self._outputs(point, {**parameters, TIME: time, **dict(zip(self._free, free, strict=True))})

        self._recordings += 1
        passive = [t, *(parameters[name] for name in self._free)]
        lower, upper = np.hstack([self._phase.state_bounds, self._phase.bounds])
        try:
            self._paths.append(
                record(function, [inputs], passive, lower=lower, upper=upper, thorough=False, reused=False)
            )
        except (TapeError, ArithmeticError, ValueError):  # Plain floats need no tape, and meet any real fault again.
            self._recordings += _MOST_PATHS // 3


def _replay(path: Recording, inputs: np.ndarray, passive: list[Any], table: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """Fill these rows of the table. Gives those of them that take this path."""
    leaves: dict[str, Any] = {INPUT: np.ascontiguousarray(inputs.T), PASSIVE: passive, CONSTANT: path.constants}
    slots: list[Any] = []
    for op, *arguments in path.program.code:
        if type(op) is str:
            slots.append(leaves[op][arguments[0]] if op in leaves else arguments[0])
        else:
            slots.append(_on_arrays(op)(*[slots[a] for a in arguments]))
    for column, slot in enumerate(path.program.outputs):
        table[rows, column] = slots[slot]
    holds = np.ones(len(rows), bool)
    for slot, expected in path.program.guards:
        holds &= (slots[slot] != 0.0) == expected
    return holds
