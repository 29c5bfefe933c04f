"""Each unit's one function, which takes a kind of pass and the address of its arguments. Only a build imports this."""

from collections.abc import Callable
from typing import Any

import numba
import numpy as np
from numba import types

from .. import _barrier, _shooting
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


def shooting() -> Entry:
    sides, shapes = _array(2, _shooting.SIDE), _array(1, _shooting.SHAPE)
    form = {"kinds": _array(1, np.int32), "shapes": shapes, "entries": _array(2, np.int32), "sides": sides}
    records = {"slacks": _array(2, _shooting.SLACK), "elastics": _array(2, _shooting.ELASTIC)}
    records |= {"measures": _array(1, _shooting.ENTRY), "dials": _array(1, _shooting.DIALS)}
    arguments = Packed(
        "Pass",
        span=packed(_shooting.Range, types.int64, whole=types.boolean),
        work=_work(),
        form=packed(_shooting.Form, types.int64, data=_array(2, layout="A"), **form),
        iterate=packed(_shooting.Iterate, _array(2), points=_array(3), counts=_array(1, np.int64), **records),
        store=packed(_shooting.Store, _array(2), force=_array(1), stiffness=_array(1), carry=_array(1)),
    )
    view, run_pass = viewer(arguments), _shooting.run_pass

    def entry(kind: int, address: int) -> int:
        given = view(address)
        stage, status = run_pass(kind, given.span, given.work, given.form, given.iterate, given.store)
        return 16 * stage + status

    return entry


def barrier() -> Entry:
    records = {"dials": _shooting.DIALS, "measures": _shooting.ENTRY, "memory": _barrier.MEMORY}
    arrays = {name: _array(1, record) for name, record in records.items()}
    view = viewer(packed(_barrier.Method, _array(2), passes=packed(_barrier.Passes, types.int64), **arrays))
    iterate = _barrier.iterate

    def entry(kind: int, address: int) -> int:
        return iterate(view(address))

    return entry
