"""Whether a stage is linear-quadratic, so that its part of H is the same along every trajectory."""

import math
from typing import NamedTuple

from adtape._calculus import INPUT, rules, squared_root

from ..._stage import Structure


class _Degree(NamedTuple):
    """Of a polynomial in the inputs; infinite for any other function."""

    total: float = 0
    with_state: float = 0  # of the terms that have a state in them


def is_linear_quadratic(structure: Structure) -> bool:
    """The controls are exact, so branches on them alone, and any cost of them alone, do not count."""
    program = structure.program
    first_control = program.inputs - structure.p
    slots: list[_Degree] = []
    for op, *rest in program.code:
        if type(op) is str:
            slots.append(_Degree(1, int(rest[0] < first_control)) if op == INPUT else _Degree())
            continue
        arguments = [slots[slot] for slot in rest]
        a, b = arguments[0], arguments[-1]
        if op in (rules.add, rules.sub, rules.neg, squared_root) or (op is rules.div and not b.total):
            slots.append(_sum(a, b))
        elif op is rules.select and not a.with_state:
            slots.append(_sum(*arguments[1:]))
        elif op is rules.mul:
            slots.append(_product(a, b))
        else:
            slots.append(_Degree(*(math.inf if any(degrees) else 0 for degrees in zip(*arguments, strict=True))))
    *outputs, cost = (slots[slot] for slot in program.outputs)
    return (
        cost.with_state <= 2
        and all(output.total <= 1 for output in outputs)
        and not any(slots[slot].with_state for slot, _ in program.guards)
    )


def _sum(a: _Degree, b: _Degree) -> _Degree:
    return _Degree(max(a.total, b.total), max(a.with_state, b.with_state))


def _product(a: _Degree, b: _Degree) -> _Degree:
    with_state = max(a.with_state and a.with_state + b.total, b.with_state and b.with_state + a.total)
    return _Degree(a.total + b.total, with_state)
