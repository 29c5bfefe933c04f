"""A library's own results for some matrices, such as its eigenvectors with their signs. They have no derivative."""

import functools
import math
from collections.abc import Sequence
from importlib import import_module
from typing import Any

import numpy as np

from .._calculus import Index, Linked, Routine
from .._codegen import linked_to_python

Shape = tuple[int, ...]


class LibraryCall(Routine):
    """The function `name` of matrices that have the shape `given`. Its results have `size` entries in all."""

    def __init__(self, name: str, given: Shape, options: tuple[tuple[str, Any], ...], size: int) -> None:
        super().__init__()
        self.name, self._given, self._options, self._size = name, given, options, size
        self._function = functools.partial(library_function(name), **dict(options))

    def compute(self, order: int, point: tuple[float, ...]) -> Sequence[float]:
        try:
            found = self._function(*np.array(point).reshape(self._given))
        except ValueError:  # A primitive fails by returning NaN. LinAlgError is one of these.
            return [math.nan] * self._size
        return np.concatenate(found if isinstance(found, tuple) else [found], axis=None).tolist()

    @functools.cached_property
    def _linked(self) -> Linked:
        return linked_to_python(functools.partial(self.compute, 0), math.prod(self._given), self._size)

    def linked(self, order: int) -> Linked:
        return self._linked

    def place(self, index: Index, order: int) -> int:
        return index[0]

    def partials(self, index: Index) -> tuple[None, ...]:
        return (None,) * math.prod(self._given)

    def covering(self, arguments: Sequence[Any]) -> Routine:
        return self

    def tolerance(self, result: int, point: tuple[float, ...]) -> float:
        return 0.0

    def recipe(self) -> tuple[Any, tuple[Any, ...]]:
        return library_call, (self.name, self._given, self._options, self._size)


def library_function(name: str) -> Any:
    module, _, function = name.rpartition(".")
    return getattr(import_module(module), function)


# Equal calls share their primitives, so that programs are equal and share machine code.
library_call = functools.lru_cache(maxsize=256)(LibraryCall)
