"""A record's fields by name, several times as fast as NumPy gives them. A control step reads and writes dozens."""

from functools import cache
from typing import Any

import numpy as np


class Record:
    """The one record in an array. Each field is a 64-bit integer or float."""

    __slots__ = ("_places", "_views")

    def __init__(self, array: np.ndarray) -> None:
        self._places, self._views = _places(array.dtype), (array.view(np.int64), array.view(np.float64))

    def __getitem__(self, name: str) -> Any:
        is_float, place = self._places[name]
        return self._views[is_float][place]

    def __setitem__(self, name: str, value: Any) -> None:
        is_float, place = self._places[name]
        self._views[is_float][place] = value


@cache
def _places(dtype: np.dtype) -> dict[str, tuple[bool, int]]:
    return {name: (dtype[name].kind == "f", place) for place, name in enumerate(dtype.names or ())}
