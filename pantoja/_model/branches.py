"""Gives a hinge to a `where` whose curved branches meet: if v > k then A(v) else B(v) is A(k + h) + B(v - h) - A(k).

Here h is max(v - k, 0).
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from adtape._branch_repair import Writer, rewritten
from adtape._calculus import Recording, Symbol, forward, frozen, rules

from .corners import Corners

_ALIKE = 1e-12


def with_branches_joined(recording: Recording, point: Sequence[float], passive: Sequence[float]) -> Recording:
    program, corners, constants = recording.program, Corners(recording, passive), recording.constants.tolist()
    writer, random = Writer(program, len(constants)), np.random.default_rng(0)
    # Branches may meet at the point by chance, as they do at rest.
    nearby = [(np.array(part) + 0.1 * random.random(len(part))).tolist() for part in (point, passive)]
    guards = writer.copy(lambda slot: slot)[1]

    def joined(slot: int, slots: list[Any]) -> Any:
        op, *arguments = program.code[slot]
        test, *sides = program.code[arguments[0]] if op is rules.select else (None,)
        if test not in (rules.lt, rules.le) or corners.values[arguments[0]] is not None or corners.at(slot):
            return slots[slot]
        for (level, knot), (below, above) in (sides, arguments[1:]), (sides[::-1], arguments[:0:-1]):
            if corners.values[level] is not None:
                continue
            v, k = slots[level], slots[knot]
            a, b = (_with(slots[branch], v, k) for branch in (above, below))
            meet = rules.le(frozen(abs(a - b)), frozen(_ALIKE * (abs(a) + abs(b) + abs(k))))
            check = writer.graph.program([meet], (), program.inputs, program.passives)[0]
            if all(forward(check, x, data, constants)[check.outputs[0]] for x, data in ((point, passive), nearby)):
                guards.append((meet, True))
                hinge = rules.select(rules.lt(0.0, v - k), v - k, 0.0)
                return _with(slots[above], v, k + hinge) + _with(slots[below], v, v - hinge) - a
        return slots[slot]

    slots, _ = writer.copy(lambda slot: slot, joined)
    return rewritten(recording, *writer.finished([slots[slot] for slot in program.outputs], guards))


def _with(formula: Any, old: Symbol, new: Any) -> Any:
    """The formula, with one symbol in place of another."""
    changed = {old: new}
    for symbol in formula.graph.needed_by([formula]) if type(formula) is Symbol else ():
        if symbol is not old and any(a in changed for a in symbol.arguments()):
            changed[symbol] = symbol.node[0](*(changed.get(a, a) for a in symbol.arguments()))
    return changed.get(formula, formula)
