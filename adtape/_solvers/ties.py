"""Decides all the ties in a solver's function for one and the same side.

Each test breaks a tie by its own rule. Where kinks cancel, as in sign(v) * f(abs(v)), those rules mix two sides, and
the slope is that of neither. A state at rest stays on such a tie.
"""

import math
from collections import Counter
from functools import lru_cache
from typing import Any

from .._calculus import INPUT, Graph, Pair, Program, dot_of, forward, frozen, graft, rules, value_of

_ASIDE = 1e-100  # times a direction of no special kind, which decides only where the motion does not
_JOINED = 1e-12


@lru_cache(maxsize=32)
def on_one_side(program: Program, size: int, moves: bool) -> Program:
    """Of a function whose first `size` inputs are the solver's. If it `moves` them, ties go the way of that motion."""
    decisions = _entangled(program, size)
    if not decisions:
        return program
    graph = Graph()
    inputs = graph.loads(INPUT, program.inputs)
    own = forward(program, inputs, (), ())
    *results, covered = (own[slot] for slot in program.outputs)
    direction = [_ASIDE * math.sqrt(k + math.pi) for k in range(program.inputs)]
    direction[:size] = [part + result if moves else part for part, result in zip(direction, results, strict=False)]
    side: list[Any] = []
    for slot, (op, *rest) in enumerate(program.code):
        if type(op) is str:
            side.append(Pair(own[slot], direction[rest[0]]) if op == INPUT else own[slot])
        elif slot not in decisions:
            side.append(op(*[side[a] for a in rest]))
        elif op is rules.fabs:
            side.append(rules.select(_decided(rules.lt, side[rest[0]], 0.0), -side[rest[0]], side[rest[0]]))
        else:
            side.append(_decided(op, side[rest[0]], side[rest[1]]))
    outputs = []
    for result, slot in zip(results, program.outputs, strict=False):
        # At a jump, the function keeps its own value and slope.
        other = value_of(side[slot])
        joins = rules.le(abs(frozen(other - result)), _JOINED * abs(frozen(result)))
        outputs.append(result if other is result else rules.select(joins, graft(result, other), result))
    return graph.program([*outputs, covered], (), program.inputs, 0)[0]


def _decided(test: Any, a: Any, b: Any) -> Any:
    own, (behind, ahead) = (
        test(value_of(a), value_of(b)),
        (0.0 if dot_of(each) is None else dot_of(each) for each in (a, b)),
    )
    change = ahead - behind
    is_tied = rules.eq(frozen(value_of(a)), frozen(value_of(b))) * rules.lt(0.0, abs(frozen(change)))
    return rules.select(is_tied, rules.lt(0.0, frozen(change)), own)


def _entangled(program: Program, size: int) -> set[int]:
    """The decisions that share one of the solver's variables with another."""
    behind: list[frozenset[int]] = []
    for op, *rest in program.code:
        is_variable = op == INPUT and rest[0] < size
        behind.append(
            frozenset(rest[:is_variable]) if type(op) is str else frozenset().union(*(behind[a] for a in rest))
        )
    decisions = [slot for slot, (op, *_) in enumerate(program.code) if op in (rules.lt, rules.le, rules.fabs)]
    counts = Counter(behind[slot] for slot in decisions)
    return {slot for slot in decisions if behind[slot] and counts[behind[slot]] > 1}
