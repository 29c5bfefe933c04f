"""Whether a point lies within rounding of a kink: a guard, a selection, `abs`, a root or a jump about to flip."""

import sys
from collections.abc import Container, Sequence
from typing import Any

from . import rules
from .program import INPUT, Program
from .roots_at_zero import root
from .special_rules import fmod

_ROUNDING = 2 * sys.float_info.epsilon


def on_a_kink(program: Program, slots: Sequence[Any], moving: Container[int], blur: Any = 0.0) -> Any:
    """A truth value. Only kinks that the inputs in `moving` can cross are counted. Inputs are uncertain by `blur`."""
    reaches_output = set(program.outputs)
    for slot in range(len(slots) - 1, -1, -1):
        op, *arguments = program.code[slot]
        if slot in reaches_output and type(op) is not str:
            reaches_output.update(arguments[1:] if op is rules.select else arguments)

    moves: list[bool] = []
    sizes: list[Any] = []  # of the terms behind each value, which is the scale of its rounding error
    found: Any = 0.0
    for slot, (op, *arguments) in enumerate(program.code):
        if type(op) is str:
            moves.append(op == INPUT and arguments[0] in moving)
            sizes.append(abs(slots[slot]) + (blur * (1.0 / _ROUNDING) if op == INPUT else 0.0))
            continue
        moved = any(moves[a] for a in arguments)
        moves.append(moved and program.active[slot])
        sizes.append(_size(op, slots[slot], [slots[a] for a in arguments], [sizes[a] for a in arguments]))
        if not moved:
            continue
        a, b = arguments[0], arguments[-1]
        if op in (rules.lt, rules.le, rules.eq) and a != b:
            gap, size = slots[a] - slots[b], sizes[a] + sizes[b]
        elif op is rules.floor:
            gap, size = slots[a] - rules.floor(slots[a] + 0.5), sizes[a]
        elif op is rules.atan2 and slot in reaches_output:  # It jumps across the negative axis.
            gap, size = (
                rules.select(rules.lt(0.0, slots[b]), 1.0, slots[a]),
                rules.select(rules.lt(0.0, slots[b]), 0.0, sizes[a]),
            )
        elif op is fmod and slot in reaches_output:
            gap, size = slots[a] - slots[b] * rules.floor(rules.div(slots[a], slots[b]) + 0.5), sizes[a]
            gap = rules.select(rules.lt(2.0 * abs(slots[a]), abs(slots[b])), slots[b], gap)  # Zero is no jump.
        elif op in (rules.fabs, root) and slot in reaches_output:
            gap, size = slots[a], sizes[a]
        else:
            continue
        near = rules.le(abs(gap), _ROUNDING * size) * rules.finite(size)
        found = rules.select(near, 1.0, found)
    return found


def _size(op: Any, result: Any, values: list[Any], sizes: list[Any]) -> Any:
    if op is rules.add or op is rules.sub:
        return sizes[0] + sizes[1]
    if op is rules.neg or op is rules.fabs:
        return sizes[0]
    if op is rules.mul:
        left, right = sizes[0] * abs(values[1]), abs(values[0]) * sizes[1]
        return rules.select(rules.lt(left, right), right, left)
    if op is rules.div:
        return rules.div(sizes[0], abs(values[1]))
    if op is rules.select:
        return rules.select(values[0], sizes[1], sizes[2])
    if op in (rules.sin, rules.cos, rules.tan):
        return abs(result) + sizes[0]
    return abs(result)
