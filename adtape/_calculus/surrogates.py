"""Rows of the table whose derivatives are decreed, and are not those of their values."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from .primitive import Primitive, define
from .program import Instruction, Program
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

# The first argument's value, with the second's derivatives. In a graft the second is the path beside a thin one, and
# the two are nearly equal. In `rescaled` they are one function in two forms; as a guard, it chooses between those.
graft, rescaled = (define(name, lambda a, b: a, None, lambda r, a, b: 1.0) for name in ("graft", "rescaled"))


def unscaled(program: Program) -> Program:
    """The program in its first form, for a proof, whose numbers have no limit of range and which finds its own ties."""
    code: list[Instruction] = []
    alias: list[int] = []
    for slot, (op, *rest) in enumerate(program.code):
        alias.append(alias[rest[0]] if op is rescaled else slot)
        code.append((op, *rest) if type(op) is str else (op, *[alias[a] for a in rest]))
    guards = tuple(guard for guard in program.guards if alias[guard[0]] == guard[0])
    return replace(program, code=tuple(code), outputs=tuple(alias[slot] for slot in program.outputs), guards=guards)


# Differences of these do not give their slopes, so no proof can pass through them.
DECREED = frozenset({float32, float16, graft, rescaled})
