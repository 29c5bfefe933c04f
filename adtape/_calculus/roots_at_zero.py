"""Square roots at zero.

A norm n has no derivative at zero, but n², n³ and v·n do. Powers and self-products are rewritten without the root.
Every other root is given zero derivatives at zero, and `harmless` says whether that is the true limit: it is where
the root vanishes to first order, and no output depends on it to first or second order.
"""

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import Any, NamedTuple

from . import rules
from .doublets import Pair, dot_of
from .magnitude import Magnitude, size_of
from .passes import forward
from .primitive import Primitive, define
from .program import CONSTANT, INPUT, PASSIVE, Program, Recording
from .rules import select
from .steady import VARYING, Steadiness, steadiness
from .symbols import LOAD, Graph, Symbol

# Below this, the second derivative of a root overflows.
_ZERO = 1e-290
_NEGLIGIBLE = 1e-100


def _is_zero(square: Any) -> Any:
    return rules.lt(abs(square), _ZERO)


root = define(
    "root",
    rules.sqrt.evaluate,
    lambda r, a: select(_is_zero(a), 0.0, rules.div(0.5, r)),
    domain=rules.POSITIVE,
    symbol="sqrt",
)
squared_root = define("squared_root", lambda a: a if a >= 0.0 else math.nan, lambda r, a: 1.0, domain=rules.POSITIVE)


_SINGULAR = frozenset({rules.sqrt, rules.cbrt, rules.power, rules.asin, rules.acos, rules.acosh})


class _Factored(NamedTuple):
    """A number known to equal cofactor · √square ** exponent."""

    square: Symbol
    exponent: int
    cofactor: Any


class _Rewriter:
    def __init__(self) -> None:
        self._factored: dict[Symbol, _Factored] = {}

    def apply(self, op: Primitive, arguments: list[Any], steady: Steadiness) -> Any:
        if op not in _SINGULAR or steady.varies == 1.0:
            return self._apply(op, arguments)
        # The unused side gets an argument at which it is smooth, so that it is taken for no kink.
        inner = select(steady.varies, arguments[0], 0.5) if op is rules.sqrt else arguments[0]
        result = select(steady.varies, self._apply(op, [inner, *arguments[1:]]), steady.value)
        return self._note(result, _Factored(arguments[0], 1, 1.0)) if op is rules.sqrt else result

    def _apply(self, op: Primitive, arguments: list[Any]) -> Any:
        known = [self._factored.get(a) for a in arguments]
        if op is rules.sqrt:
            return self._note(root(*arguments), _Factored(arguments[0], 1, 1.0))
        if op is rules.mul:
            return self._product(arguments[0], arguments[1], known[0], known[1])
        if op is rules.power and known[0] and known[0][1:] == (1, 1.0):
            k = arguments[1]
            smooth = select(rules.eq(k, 2.0), 1.0, rules.le(4.0, k))
            return select(smooth, rules.power(squared_root(known[0].square), 0.5 * k), op(*arguments))
        if op in (rules.neg, rules.div) and known[0]:
            return self._note(op(*arguments), known[0]._replace(cofactor=op(known[0].cofactor, *arguments[1:])))
        return op(*arguments)

    def _product(self, a: Any, b: Any, left: _Factored | None, right: _Factored | None) -> Any:
        if a is b and type(a) is Symbol and a.node[0] is rules.fabs and not left:
            return a.node[1] * a.node[1]
        if left and right:
            both = _Factored(left.square, left.exponent + right.exponent, left.cofactor * right.cofactor)
            same = _same_expression(left.square, right.square)
            if same != 0.0:
                result = select(same, both.cofactor * _root_power(both.square, both.exponent), a * b)
                return self._note(result, both) if same == 1.0 else result
        if right:
            return self._note(a * b, right._replace(cofactor=a * right.cofactor))
        return self._note(a * b, left._replace(cofactor=left.cofactor * b)) if left else a * b

    def _note(self, result: Any, factored: _Factored) -> Any:
        if type(result) is Symbol:
            self._factored.setdefault(result, factored)
        return result


def _root_power(square: Symbol, exponent: int) -> Any:
    if exponent <= 3:
        return squared_root(square) if exponent == 2 else square * root(square)
    return rules.power(squared_root(square), exponent / 2)


def _same_expression(a: Symbol, b: Symbol) -> Any:
    """A truth value: whether two expressions that differ at most in their constants are the same."""
    same: Any = 1.0
    pending, seen = [(a, b)], set()
    while pending:
        a, b = pair = pending.pop()
        if a is b or pair in seen:
            continue
        seen.add(pair)
        if a.node[:2] == b.node[:2] == (LOAD, CONSTANT):
            same = same * rules.eq(a, b)
        elif a.node[0] is b.node[0] and a.arguments() and len(seen) < 1000:
            pending.extend(zip(a.arguments(), b.arguments(), strict=True))
        else:
            return 0.0
    return same


@lru_cache(maxsize=32)
def regularised(program: Program) -> tuple[Program, list[int]]:
    """The same function with its roots rewritten and nothing repeated or unused; and each slot's original slot."""
    graph, rewriter = Graph(), _Rewriter()
    leaves = dict(zip((INPUT, PASSIVE, CONSTANT), graph.leaves(program), strict=True))
    origins = [0] * len(graph.symbols)
    slots: list[Any] = []
    steady: list[Steadiness] = []
    watched = _feeding_singular(program)
    for slot, (op, *rest) in enumerate(program.code):
        known = VARYING
        if type(op) is str:
            slots.append(leaves[op][rest[0]] if op in leaves else float(rest[0]))
        elif not program.active[slot]:
            slots.append(op(*[slots[a] for a in rest]))
        else:
            arguments = [slots[a] for a in rest]
            if slot in watched:
                known = steadiness(op, arguments, [steady[a] for a in rest], watched[slot])
            slots.append(rewriter.apply(op, arguments, known))
        steady.append(known if program.active[slot] else Steadiness(0.0, slots[slot]))
        origins += [slot] * (len(graph.symbols) - len(origins))
    guards = [(slots[slot], expected) for slot, expected in program.guards]
    result, kept = graph.program([slots[slot] for slot in program.outputs], guards, program.inputs, program.passives)
    return result, [origins[symbol.index] if symbol.index < len(origins) else 0 for symbol in kept]


def _feeding_singular(program: Program) -> dict[int, bool]:
    """The slots that a singular operation depends on, and whether that is a root, which is cheap to take twice."""
    found: dict[int, bool] = {}
    for slot in range(len(program.code) - 1, -1, -1):
        op, *arguments = program.code[slot]
        if op in _SINGULAR:
            found[slot] = found.get(slot, False) or op is rules.sqrt
        if slot in found and type(op) is not str:
            for argument in arguments:
                found[argument] = found.get(argument, False) or found[slot]
    return found


def at_a_root(program: Program, slots: Sequence[Any]) -> Any:
    """A truth value: whether any root that is differentiated is taken of zero."""
    found: Any = 0.0
    for slot, instruction in enumerate(program.code):
        if instruction[0] is root and slot in program.differentiated:
            found = select(_is_zero(slots[instruction[1]]), 1.0, found)
    return found


def harmless(program: Program, slots: Sequence[Any]) -> Any:
    """A truth value: whether the derivatives hold although roots are taken of zero. `slots` are plain values."""
    if at_a_root(program, slots) == 0.0:
        return 1.0
    slope: list[Any] = []  # a bound on each slot's derivative by the inputs
    first: list[Any] = []  # and on its first and second derivatives by the roots of zero
    second: list[Any] = []
    for slot, (op, *arguments) in enumerate(program.code):
        bounds: Sequence[Any] = (1.0 if op == INPUT else 0.0, 0.0, 0.0)
        if op is select:
            bounds = [select(slots[arguments[0]], b[arguments[1]], b[arguments[2]]) for b in (slope, first, second)]
        elif type(op) is not str and program.active[slot]:
            bounds = _chain_bounds(op, arguments, slots, slots[slot], (slope, first, second))
        if op is root:
            zero = _is_zero(slots[arguments[0]])
            flat = rules.le(slope[arguments[0]], _NEGLIGIBLE)
            bounds = select(zero, 1.0, bounds[0]), select(zero, select(flat, 1.0, math.inf), bounds[1]), bounds[2]
        for bound, values in zip(bounds, (slope, first, second), strict=True):
            values.append(bound)
    return rules.le(sum((first[slot] + second[slot] for slot in program.outputs), 0.0), _NEGLIGIBLE)


def _chain_bounds(
    op: Primitive, arguments: list[int], slots: Sequence[Any], result: Any, bounds: tuple[list[Any], ...]
) -> tuple[Any, Any, Any]:
    slope, first, second = bounds
    values = [slots[a] for a in arguments]
    rules_by_slot = [(a, rule) for a, rule in zip(arguments, op.partials, strict=True) if rule]

    def chained(bound: list[Any]) -> Any:
        return sum((abs(rule(result, *values)) * bound[a] for a, rule in rules_by_slot if bound[a] != 0.0), 0.0)

    moved = chained(first)
    bent = chained(second)
    pairs = [Pair(slots[a], Magnitude(first[a])) if first[a] != 0.0 else slots[a] for a in arguments]
    for a, rule in rules_by_slot:
        if first[a] != 0.0:
            bent = bent + first[a] * size_of(dot_of(rule(Pair(result, Magnitude(moved)), *pairs)))
    return chained(slope), moved, bent


def explain(recording: Recording, inputs: Sequence[float], passive: Sequence[float]) -> str:
    """Name the operation at which a value or a derivative stops being finite; empty if there is none."""
    program, origins = regularised(recording.program)
    slots = forward(program, [float(v) for v in inputs], [float(v) for v in passive], recording.constants.tolist())
    used = _used_slots(program, slots)

    def blame(slot: int, fault: str) -> str:
        op, *arguments = program.code[slot]
        name = "sqrt" if op in (root, squared_root) else op.name
        line = recording.lines.get(origins[slot])
        place = f" ({line[0]}, line {line[1]})" if line else ""
        return f"{name}({', '.join(f'{slots[a]:.6g}' for a in arguments)}) {fault}{place}"

    if not all(math.isfinite(slots[slot]) for slot in program.outputs):
        for slot in used:
            if not math.isfinite(slots[slot]):
                return blame(slot, f"is {slots[slot]}")
    for slot in used:
        op, *arguments = program.code[slot]
        if op is not select and program.active[slot] and slot in program.differentiated:
            pairs = [Pair(slots[a], 1.0) if program.active[a] else slots[a] for a in arguments]
            result = op(*pairs)
            for a, rule in zip(arguments, op.partials, strict=True):
                if rule and program.active[a]:
                    partial = rule(result, *pairs)
                    parts = (partial.value, partial.dot or 0.0) if isinstance(partial, Pair) else (partial,)
                    if not all(map(math.isfinite, parts)):
                        return blame(slot, "has no finite first and second derivative")
    if not harmless(program, slots):
        for slot in used:
            if (
                program.code[slot][0] is root
                and slot in program.differentiated
                and _is_zero(slots[program.code[slot][1]])
            ):
                advice = "has no derivative, and the result depends on it; add a small constant under the root"
                return blame(slot, advice)
    return ""


def _used_slots(program: Program, slots: Sequence[float]) -> list[int]:
    """The operations that reach an output at this point, in order."""
    used = set(program.outputs)
    for slot in range(len(slots) - 1, -1, -1):
        op, *arguments = program.code[slot]
        if slot in used and type(op) is not str:
            used.update([arguments[1 if slots[arguments[0]] else 2]] if op is select else arguments)
    return [slot for slot in sorted(used) if type(program.code[slot][0]) is not str]
