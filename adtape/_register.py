"""Functions that cannot be followed, with derivatives that the user supplies."""

import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from ._calculus import Primitive
from ._following import REGISTERED, identity
from ._recording import TapeError, all_seen, as_array, holds, objects, packed, peeked, place, user_line

__all__ = ["Entries", "register"]

Layout = tuple[tuple[tuple[int, ...], np.dtype], ...]  # the shape and type of each argument
_ORDERS = ("value", "jacobian", "hessian")


class Entries:
    """The primitives for one layout of arguments: one for each entry of the result and of its derivatives."""

    def __init__(self, name: str, functions: tuple[Any, ...], layout: Layout, outputs: int, origin: str) -> None:
        self._name, self._functions, self._layout, self._origin = name, functions, layout, origin
        self._outputs = outputs
        self._inputs = sum(math.prod(shape) for shape, _ in layout)
        self._primitives: dict[tuple[int, ...], Primitive] = {}
        self._latest: dict[int, tuple[bytes, np.ndarray]] = {}  # by order, so that all its entries share one call

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_primitives": {}, "_latest": {}}

    def stored(self) -> dict[str, Any]:
        """The arguments that make it again."""
        return {name: vars(self)[f"_{name}"] for name in ("name", "functions", "layout", "outputs", "origin")}

    def refresh(self, point: tuple[float, ...]) -> None:
        """Forget values that a changed parameter has made stale, and report wrong shapes while Python is in charge."""
        self._latest = {}
        for order in range(1, len(self._functions)):
            self._array(order, point)

    def primitive(self, index: tuple[int, ...]) -> Primitive:
        """Entry index[0] of the result, differentiated by the inputs index[1:]."""
        order = len(index) - 1
        if order >= len(self._functions):
            missing = "Pass `hessian` to adtape.register" if order == 2 else "Use a method that needs only two"
            raise TapeError(f"derivatives of order {order} of {self._name} are not known{self._origin}. {missing}.")
        if index not in self._primitives:
            partials = tuple(functools.partial(self._partial, index, k) for k in range(self._inputs))
            evaluate = functools.partial(self._entry, index)
            self._primitives[index] = Primitive(f"{self._name}{list(index)}", evaluate, partials)
        return self._primitives[index]

    def _partial(self, index: tuple[int, ...], k: int, result: Any, *arguments: Any) -> Any:
        return self.primitive((index[0], *sorted((*index[1:], k))))(*arguments)

    def _entry(self, index: tuple[int, ...], *point: float) -> float:
        try:
            return float(self._array(len(index) - 1, point)[index])
        except (ValueError, ArithmeticError):  # A primitive fails by returning NaN.
            return math.nan

    def _array(self, order: int, point: tuple[float, ...]) -> np.ndarray:
        flat = np.array(point)
        key, latest = flat.tobytes(), self._latest.get(order)
        if latest is not None and latest[0] == key:
            return latest[1]
        parts = np.split(flat, np.cumsum([math.prod(shape) for shape, _ in self._layout])[:-1])
        arguments = [
            part.reshape(shape).astype(dtype)[()] for part, (shape, dtype) in zip(parts, self._layout, strict=True)
        ]
        array = self._shaped(order, np.array(self._functions[order](*arguments), dtype=float))
        self._latest[order] = key, array
        return array

    def _shaped(self, order: int, array: np.ndarray) -> np.ndarray:
        shape = (self._outputs,) + (self._inputs,) * order
        if array.size == math.prod(shape):
            return array.reshape(shape)
        if order and array.size == self._outputs == self._inputs:
            full = np.zeros(shape)
            full[(np.arange(array.size),) * (order + 1)] = array.ravel()
            return full
        raise TapeError(f"the {_ORDERS[order]} of {self._name} has shape {array.shape}, not {shape}{self._origin}")


_Entries = Entries  # Pickled results of version 0 have this name.


def register(
    function: Callable[..., Any], jacobian: Callable[..., Any], hessian: Callable[..., Any] | None = None
) -> Callable[..., Any]:
    """Give the derivatives of a function that cannot be followed, such as compiled code.

    From now on, models may call `function` itself. The version that is returned also takes doublets and tape values
    outside `wrap`.

    All three take the same positional arguments: numbers or arrays, with n entries in all. Where `function` returns
    m numbers, `jacobian` returns shape (m, n) and `hessian` shape (m, n, n); axes of length one may be left out. For
    a function that acts on each entry of one array, they may return just the n first or second derivatives.

    Without `hessian`, whatever needs second derivatives raises TapeError.
    """
    functions = (function, jacobian) if hessian is None else (function, jacobian, hessian)
    for role, given in zip(("function", *_ORDERS[1:]), functions, strict=False):
        if not callable(given):
            raise TypeError(f"{role} must be callable, but it is {given!r}")
    name, origin = getattr(function, "__name__", repr(function)), place(user_line())
    known: dict[tuple[Layout, int], Entries] = {}

    def registered(*arguments: Any) -> Any:
        arguments = all_seen(arguments)
        if not holds(arguments):
            return function(*arguments)
        arrays = [as_array(argument) for argument in arguments]
        plain = [np.asarray(peeked(array)) for array in arrays]
        sample = function(*(array.copy()[()] for array in plain))
        layout, outputs = tuple((array.shape, array.dtype) for array in plain), np.size(sample)
        entries = known.setdefault((layout, outputs), Entries(name, functions, layout, outputs, origin))
        entries.refresh(tuple(float(entry) for array in plain for entry in array.flat))
        numbers = [entry for array in arrays for entry in objects(array.astype(float)).flat]
        result = packed(objects([entries.primitive((k,))(*numbers) for k in range(outputs)]).reshape(np.shape(sample)))
        return type(sample)(result) if type(sample) in (list, tuple) else result

    registered.__name__ = name
    vars(registered)["functions"] = functions  # so that another process can register them too
    REGISTERED[identity(function)] = registered
    return registered
