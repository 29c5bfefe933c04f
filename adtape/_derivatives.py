"""Gradients, Jacobians and Hessians of plain Python functions."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from ._calculus import Pair, Recording, dot_of, explain, forward, harmless, regularised, reverse
from ._following import wrap
from ._recording import TapeError, as_array, flatten, holds, objects, packed, peeked, record

BLOCK = 2**23  # floats in the vector parts of one pass, which sets how many directions it takes at a time


class Linearisation:
    """The passes through one recording, at its point."""

    def __init__(self, recording: Recording, point: Sequence[float]) -> None:
        self._recording = recording
        self._point = point
        self._program, _ = regularised(recording.program)
        self._constants = recording.constants.tolist()
        self._slots = self.forward(point)
        self.vouched(np.array([self._slots[slot] for slot in self._program.outputs]))
        if not harmless(self._program, self._slots):
            raise self._error()

    def forward(self, inputs: Sequence[Any]) -> list[Any]:
        return forward(self._program, inputs, (), self._constants)

    def adjoints(self, weights: Sequence[Any], inputs: Sequence[Any] | None = None) -> list[Any]:
        """The reverse pass. With doublets for `inputs`, the adjoints are doublets too."""
        with np.errstate(all="ignore"):
            found = reverse(self._program, self._slots if inputs is None else self.forward(inputs), weights)
        return [0.0 if adjoint is None else adjoint for adjoint in found]

    def jacobian(self) -> np.ndarray:
        outputs = self._program.outputs
        result = np.zeros((len(outputs), len(self._point)))
        for columns, inputs in self._blocks():
            with np.errstate(all="ignore"):
                slots = self.forward(inputs)
            _fill(result[:, columns], [slots[slot] for slot in outputs])
        return self.vouched(result)

    def hessian(self, weights: Sequence[float | None]) -> np.ndarray:
        result = np.zeros((len(self._point), len(self._point)))
        for columns, inputs in self._blocks():
            _fill(result[:, columns], self.adjoints(weights, inputs))
        self.vouched(result)
        return 0.5 * result + 0.5 * result.T

    def vouched(self, numbers: np.ndarray) -> np.ndarray:
        if not np.isfinite(numbers).all():
            raise self._error()
        return numbers

    def _error(self) -> TapeError:
        reason = explain(self._recording, self._point, ()) or "a value or a derivative overflowed"
        return TapeError(f"the function cannot be differentiated at this point: {reason}")

    def _blocks(self) -> Iterator[tuple[slice, list[Any]]]:
        size, width = len(self._point), max(BLOCK // max(len(self._slots), 1), 1)
        for start in range(0, size, width):
            columns = slice(start, min(start + width, size))
            inputs: list[Any] = list(self._point)
            inputs[columns] = map(Pair, inputs[columns], np.eye(columns.stop - start))
            yield columns, inputs


def _fill(rows: np.ndarray, doublets: Sequence[Any]) -> None:
    for row, doublet in zip(rows, doublets, strict=True):
        if (dot := dot_of(doublet)) is not None:
            row[:] = dot


def as_point(x: Any) -> np.ndarray:
    point = np.asarray(x)
    if point.dtype.kind not in "fiub":
        raise TypeError(f"x must hold real numbers, but it is {x!r}")
    if not np.isfinite(point).all():
        raise ValueError(f"x must be finite, but it is {x!r}")
    return point.astype(float)


class _Call:
    """One call f(x, *arguments), recorded. Under another recording, x and the arguments hold its tape values."""

    def __init__(self, f: Callable[..., Any], x: Any, arguments: tuple[Any, ...], options: dict[str, Any]) -> None:
        outer = {k: as_array(argument) for k, argument in enumerate(arguments) if holds(argument)}
        self.point = as_point(peeked(x))
        self.shape: tuple[int, ...] = ()
        self.nested = holds(x) or bool(outer)
        self._outer = [as_array(x, float), *outer.values()] if self.nested else []

        def glue(point: np.ndarray, *passive: np.ndarray) -> list[Any]:
            given = dict(zip(outer, passive, strict=True))
            rest = [given[k][()] if k in given else argument for k, argument in enumerate(arguments)]
            results, self.shape = flatten(wrap(f)(point[()], *rest, **options))
            return results

        passive = [np.asarray(peeked(array)) for array in outer.values()]
        self.recording = record(glue, [self.point], passive, reused=self.nested)
        self.outputs = len(self.recording.program.outputs)

    def require_scalar(self, name: str) -> None:
        if self.outputs != 1:
            raise ValueError(f"{name} needs a function that returns one number, but it returned shape {self.shape}")

    def linearised(self) -> Linearisation:
        return Linearisation(self.recording, self.point.ravel().tolist())

    def units(self) -> list[list[float | None]]:
        return [[1.0 if k == row else None for k in range(self.outputs)] for row in range(self.outputs)]

    def followed_jacobian(self) -> np.ndarray:
        """The passes run on the outer recording's values, which writes the derivative to its tape."""
        program = self.recording.program
        inputs, *rest = (objects(array.astype(float)).ravel().tolist() for array in self._outer)
        slots = forward(program, inputs, [entry for part in rest for entry in part], self.recording.constants.tolist())
        for slot, _ in program.guards:
            bool(slots[slot])
        rows = [[0.0 if a is None else a for a in reverse(program, slots, weights)] for weights in self.units()]
        return np.asanyarray(packed(objects(rows)))


def grad(f: Callable[..., Any]) -> Callable[..., Any]:
    """The gradient of `f(x, *args)`, which returns one number, by x. It has the shape of x.

    >>> grad(lambda x: x[0] ** 2 * x[1])([3.0, 2.0]).tolist()
    [12.0, 9.0]
    """

    def gradient(x: Any, *arguments: Any, **options: Any) -> Any:
        call = _Call(f, x, arguments, options)
        call.require_scalar("grad")
        if call.nested:
            return call.followed_jacobian().reshape(call.point.shape)[()]
        passes = call.linearised()
        return passes.vouched(np.array(passes.adjoints([1.0]))).reshape(call.point.shape)[()]

    return gradient


def jacobian(f: Callable[..., Any]) -> Callable[..., Any]:
    """The Jacobian of `f(x, *args)` by x. Its shape is that of the result followed by that of x."""

    def derivative(x: Any, *arguments: Any, **options: Any) -> Any:
        call = _Call(f, x, arguments, options)
        matrix = call.followed_jacobian() if call.nested else call.linearised().jacobian()
        return matrix.reshape(call.shape + call.point.shape)[()]

    return derivative


def hessian(f: Callable[..., Any]) -> Callable[..., Any]:
    """The Hessian of `f(x, *args)` by x. Its shape is that of x twice.

    Where f returns several numbers, the result's shape comes first.
    """

    def derivative(x: Any, *arguments: Any, **options: Any) -> Any:
        if holds((x, arguments)):
            result = jacobian(jacobian(f))(x, *arguments, **options)
            return result.reshape(np.shape(x) * 2)[()] if np.size(result) == np.size(x) ** 2 else result
        call = _Call(f, x, arguments, options)
        passes = call.linearised()
        matrices = np.array([passes.hessian(weights) for weights in call.units()])
        return matrices.reshape((() if call.outputs == 1 else call.shape) + call.point.shape * 2)[()]

    return derivative
