"""Rows of the table whose derivatives are decreed, and are not those of their values."""

import math
from typing import Any

import numpy as np

from .primitive import Primitive, define
from .rules import select

# The number with no derivative. A test on it chooses between forms of one smooth function, so it is no kink.
frozen = define("frozen", float, None)


def _rounding(dtype: type) -> Primitive:
    def evaluate(a: float) -> float:
        with np.errstate(all="ignore"):
            return float(dtype(a))

    return define(dtype.__name__, evaluate, lambda r, a: 1.0)


float32, float16 = _rounding(np.float32), _rounding(np.float16)
ROUNDINGS: dict[Any, Primitive] = {np.dtype(np.float32): float32, np.dtype(np.float16): float16}
PRECISIONS = {rounding: float(np.finfo(dtype).eps) for dtype, rounding in ROUNDINGS.items()}


# Its first argument, with no derivative where the second is zero.
repeated_value = define("repeated_value", lambda a, gap: a, lambda r, a, gap: select(gap, 1.0, math.nan), None)

# What a series of some order leaves out: zero, with that many derivatives that are zero, and no more.
series_remainder: Primitive = define(
    "series_remainder",
    lambda order, a: 0.0 if order >= 0.0 else math.nan,
    None,
    lambda r, order, a: series_remainder(order - 1.0, a),
    domain=(1.5, 4.0),
)

# Differences of these do not give their slopes, so no proof can pass through them.
DECREED = frozenset({float32, float16})
