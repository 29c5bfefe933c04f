"""Each unit's one function, which takes a kind of pass and the address of its arguments. Only a build imports this."""

from collections.abc import Callable
from typing import Any

import numba
import numpy as np
from numba import types

from .._sweeps import TALLY, Given, Settings, Span, Work, sweep
from .packed import Packed, packed, viewer
from .tables import PATH_RECORD, Tables

Entry = Callable[[int, int], int]


def _array(dimensions: int, element: Any = np.float64, layout: str = "C") -> Any:
    return types.Array(numba.from_dtype(np.dtype(element)), dimensions, layout)


def _numbers(example: Any) -> Any:
    if not isinstance(example, tuple):
        return numba.typeof(example)
    return packed(type(example), None, **{name: _numbers(part) for name, part in example._asdict().items()})  # type: ignore[attr-defined]


def _work() -> Packed:
    paths = _array(1, PATH_RECORD)
    tables = packed(Tables, _array(1, np.int64), paths=paths, scratch=_array(1), implicit=types.boolean)
    return packed(Work, _array(2), model=tables, passive=_array(1), order=_array(2, np.int64))


def sweeps() -> Entry:
    strided = {"sizes": _array(1, np.int64, "A"), "blocks": _array(3, layout="A"), "lifts": _array(1, layout="A")}
    arguments = Packed(
        "Sweep",
        settings=_numbers(Settings()),
        span=packed(Span, types.int64, jacobians_kept=types.boolean),
        work=_work(),
        given=packed(Given, _array(2, layout="A"), **strided),
        rows=_array(2),
        tallies=_array(1, TALLY),
    )
    view = viewer(arguments)

    def entry(kind: int, address: int) -> int:
        given = view(address)
        stage, status = sweep(kind, given.work, given.given, given.settings, given.span, given.rows, given.tallies)
        return 16 * stage + status

    return entry
