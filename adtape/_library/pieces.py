"""The piece of a table that a number falls in."""

import math
from typing import Any

import numpy as np

from .._calculus import frozen
from .._recording import REAL, ZERO, Followed, holds, less, less_equal, mapped, peek, retyped, state, where


def shares_pieces(x: Any, *tables: np.ndarray) -> bool:
    """Whether `shared_piece` may be used. A tape with several lookups then has one path, and not one for each mix."""
    wanted = state.shares_pieces and state.tables is not None and isinstance(x, Followed) and math.isfinite(peek(x))
    return bool(wanted) and not holds(tables)


def shared_piece(edges: np.ndarray, x: Any) -> Any:
    """How many of the sorted edges are at or below x, by a bisection on the tape."""
    steps = [2.0**k for k in range(len(edges).bit_length())]
    edge = state.tables.reader(np.concatenate([[-math.inf], edges, np.full(len(edges) + 1, math.inf)]))
    level, piece = frozen(x), ZERO
    for step in steps[::-1]:
        piece = retyped(where(less_equal(edge(piece + step), level), piece + step, piece), REAL)
    # These hold on every piece. They show where x is within rounding of a kink.
    bool(less_equal(edge(piece), x))
    bool(less(x, edge(piece + 1.0)))
    return piece


def shared_row(table: np.ndarray, piece: Any) -> Any:
    """table[piece]."""
    entry, size = state.tables.reader(table), math.prod(table.shape[1:])
    start = piece * float(size)
    return mapped(lambda offset: entry(start + float(offset)), np.arange(size).reshape(table.shape[1:]))[()]
