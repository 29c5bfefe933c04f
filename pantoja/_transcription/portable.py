"""A point and its slacks by entries, which is how they are stored. That order does not depend on the passes' tables."""

from typing import Any

import numpy as np

from .. import _kkt as kkt


def _quantities(form: Any) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The row, the column and the entry of each quantity but the defects, which an evaluation gives back."""
    shapes, columns = form.shapes[form.kinds], np.arange(form.entries.shape[1])
    inputs = (shapes["q"] + shapes["p"])[:, None]
    outputs = columns - inputs
    rows, columns = np.nonzero(
        (outputs < 0) | ((outputs >= shapes["following"][:, None]) & (outputs < shapes["outputs"][:, None]))
    )
    return rows, columns, form.entries[form.kinds[rows], columns]


def _limits(form: Any) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The row and the place of each constraint row; and twice its entry, plus 1 for an upper limit."""
    rows, places = np.nonzero((form.constraints["mode"] != kkt.OFF)[form.kinds])
    keys = 2 * form.constraints["entry"] + (form.constraints["sign"] < 0)
    return rows, places, keys[form.kinds[rows], places]


def by_entries(form: Any, entries: int, point: np.ndarray, **of_limits: np.ndarray) -> dict[str, np.ndarray]:
    """`values` has a column for each entry. The other tables have one for each of `limits`."""
    rows, columns, own = _quantities(form)
    tables = {"values": np.zeros((len(point), entries))}
    tables["values"][rows, own] = point[rows, columns]
    rows, places, keys = _limits(form)
    tables["limits"], columns = np.unique(keys, return_inverse=True)
    for name, table in of_limits.items():
        if table.size:
            tables[name] = np.zeros((len(point), len(tables["limits"])))
            tables[name][rows, columns] = table[rows, places]
    return tables


def in_tables(form: kkt.Form, tables: dict[str, np.ndarray]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The point, the slacks and the elastics."""
    rows, columns, own = _quantities(form)
    point, shape = np.zeros((len(form.kinds), form.entries.shape[1])), (len(form.kinds), form.constraints.shape[1])
    point[rows, columns] = tables["values"][rows, own]
    slacks, elastics = np.zeros(shape, kkt.SLACK), np.zeros((shape[0], shape[1] * ("e" in tables)), kkt.ELASTIC)
    rows, places, keys = _limits(form)
    for name, table in ("t", slacks), ("z", slacks), ("e", elastics):
        if name in tables:
            table[name][rows, places] = tables[name][rows, np.searchsorted(tables["limits"], keys)]
    return point, slacks, elastics
