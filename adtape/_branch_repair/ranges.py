"""Derivatives that are in range although the numbers on the way to them are not, as in 1 / (1 + exp(800)).

Such a path is written a second time, with each of these numbers as a factor times the exponential of a scale. The
first form keeps the values, and the second gives the derivatives.
"""

import math
import sys
from collections.abc import Sequence
from functools import lru_cache
from typing import Any, NamedTuple

from .._calculus import Primitive, Program, Recording, Symbol, exp, frozen, graft, log, replay, rescaled, rules, select
from .writer import Writer, rewritten

MODERATE = 1e80  # up to this and down to its reciprocal, a number's cube is in range
_OVERFLOWS = sys.float_info.max / MODERATE
_SATURATED = 300.0  # a scale beyond which the functions that level off have done so
_LARGE = 40.0

GROWING = frozenset({exp, rules.expm1, rules.cosh, rules.sinh, rules.power})
_ROOTS = {rules.sqrt: 0.5, rules.cbrt: 1.0 / 3.0}
_LOGARITHMS = {log: 1.0, rules.log2: math.log(2.0), rules.log10: math.log(10.0)}
_LEVELLING = {exp, rules.expm1, rules.tanh, rules.atan, rules.erf, rules.erfc}
_CARRYING = {rules.add, rules.sub, rules.mul, rules.div, rules.neg, rules.fabs, select, graft, *_ROOTS}
_SHRINKING = {rules.div, rules.power, rules.log1p, rules.asinh, *_ROOTS, *_LOGARITHMS, *_LEVELLING}


class _Scaled(NamedTuple):
    """factor · exp(scale)"""

    factor: Any
    scale: Any = 0.0

    def plain(self) -> Any:
        return self.factor if self.scale == 0.0 else self.factor * exp(self.scale)


def in_range(recording: Recording, point: Sequence[float], passive: Sequence[float], extreme: bool) -> Recording:
    """The recording rescaled, or with a guard that it need not be. With `extreme`, any number may be large."""
    program, constants = recording.program, recording.constants.tolist()
    risks = _risks(program)
    if not risks and not extreme:
        return recording
    slots = replay(program, point, passive, constants)
    if extreme and all(math.isfinite(slots[slot]) for slot in program.outputs):
        risks = tuple(sorted({*risks, *(k for k in _shrinking(program) if not _is_moderate(program, [k], slots))}))
    if not risks:
        return recording
    return rewritten(recording, *_written(program, len(constants), risks, bool(_is_moderate(program, risks, slots))))


def in_range_anywhere(program: Program) -> Program:
    """For a program with no constants, at points not known beforehand. It gains a guard, which may be ignored."""
    risks = _risks(program)
    return _written(program, 0, risks, False)[0] if risks else program


def _operand(program: Program, slot: int) -> int:
    return program.code[slot][2 if program.code[slot][0] is rules.div else 1]


def _shrinking(program: Program) -> list[int]:
    """The operations that can bring a number back into range."""
    slots = [slot for slot, instruction in enumerate(program.code) if instruction[0] in _SHRINKING]
    return [slot for slot in slots if program.active[_operand(program, slot)]]


@lru_cache(maxsize=32)
def _risks(program: Program) -> tuple[int, ...]:
    """Those of them that are applied to an exponential or a power."""
    wild: list[bool] = []
    for slot, (op, *arguments) in enumerate(program.code):
        wild.append(program.active[slot] and (op in GROWING or (op in _CARRYING and any(wild[a] for a in arguments))))
    return tuple(slot for slot in _shrinking(program) if wild[_operand(program, slot)])


def _is_moderate(program: Program, risks: Sequence[int], slots: Sequence[Any]) -> Any:
    """A truth value. It is found by overflow, since a comparison would be taken for a kink."""
    total: Any = 0.0
    for slot in risks:
        op, a = program.code[slot][0], slots[_operand(program, slot)]
        total = total + (a * _OVERFLOWS - a * _OVERFLOWS)
        if op is rules.div or op in _LOGARITHMS or op in _ROOTS or op is rules.power:
            inverse = rules.div(_OVERFLOWS, a)
            if op in _ROOTS or op is rules.power:  # These have their own treatment at zero.
                inverse = select(a, inverse, 0.0)
            total = total + (inverse - inverse)
    return rules.finite(total)


@lru_cache(maxsize=32)
def _written(
    program: Program, constants: int, risks: tuple[int, ...], moderate: bool
) -> tuple[Program, dict[int, int]]:
    writer = Writer(program, constants)
    slots, guards = writer.copy(lambda slot: slot)
    guards.append((rescaled(_is_moderate(program, risks, slots), 0.0), moderate))
    outputs = [slots[slot] for slot in program.outputs]
    if not moderate:
        scaled: list[_Scaled] = []
        for slot, (op, *arguments) in enumerate(program.code):
            if type(op) is str or not program.active[slot]:
                scaled.append(_Scaled(slots[slot]))
            else:
                scaled.append(_apply(op, [scaled[a] for a in arguments], slot in risks))
            writer.tag(slot)
        twins = [scaled[slot].plain() for slot in program.outputs]
        outputs = [
            a if a is b or type(a) is not Symbol else rescaled(a, b) for a, b in zip(outputs, twins, strict=True)
        ]
    return writer.finished(outputs, guards)


def _exceeds(a: Any, b: Any) -> Any:
    return rules.lt(0.0, frozen(a - b))


def _chosen(test: Any, a: _Scaled, b: _Scaled) -> _Scaled:
    return _Scaled(select(test, a.factor, b.factor), select(test, a.scale, b.scale))


def _sum(a: _Scaled, b: _Scaled) -> _Scaled:
    if a.scale == b.scale:
        return _Scaled(a.factor + b.factor, a.scale)
    first = _exceeds(a.scale, b.scale)
    high, low = _chosen(first, a, b), _chosen(first, b, a)
    return _Scaled(high.factor + low.factor * exp(low.scale - high.scale), high.scale)


def _normalised(a: _Scaled) -> _Scaled:
    """With a factor of ±1, unless it is zero."""
    size = abs(frozen(a.factor))
    size = select(size, size, 1.0)
    return _Scaled(rules.div(a.factor, size), a.scale + log(size))


def _apply(op: Primitive, arguments: list[_Scaled], risky: bool) -> _Scaled:
    a, b = arguments[0], arguments[-1]
    if op is select:
        return _chosen(a.factor, *arguments[1:])
    if op is graft:
        return _Scaled(graft(a.plain(), b.plain()))
    if op is rules.add or op is rules.sub:
        return _sum(a, b if op is rules.add else _Scaled(-b.factor, b.scale))
    if op is rules.mul:
        return _Scaled(a.factor * b.factor, a.scale + b.scale)
    if op is rules.neg or op is rules.fabs:
        return _Scaled(op(a.factor), a.scale)
    if op is rules.div:
        b = _normalised(b) if risky else b
        return _Scaled(rules.div(a.factor, b.factor), a.scale - b.scale)
    if op is rules.power:
        return _power(_normalised(a), a.plain(), b.plain())
    if risky and op not in _LEVELLING:
        return _shrunk(op, a)
    if risky:
        a = _Scaled(a.factor, select(_exceeds(a.scale, _SATURATED), _SATURATED, a.scale))
    if op in GROWING:
        return _grown(op, a.plain())
    return _Scaled(op(a.plain(), *[rest.plain() for rest in arguments[1:]]))


def _grown(op: Primitive, a: Any) -> _Scaled:
    if op is exp:
        return _Scaled(1.0, a)
    if op is rules.expm1:
        return _chosen(_exceeds(a, _LARGE), _Scaled(1.0 - exp(-a), a), _Scaled(op(a)))
    sign = select(_exceeds(a, 0.0), 1.0, -1.0)
    size = sign * a
    factor = 0.5 + 0.5 * exp(-2.0 * size) if op is rules.cosh else sign * (0.5 - 0.5 * exp(-2.0 * size))
    return _chosen(_exceeds(size, _LARGE), _Scaled(factor, size), _Scaled(op(a)))


def _power(unit: _Scaled, base: Any, exponent: Any) -> _Scaled:
    scale = exponent * unit.scale
    large = select(unit.factor, _exceeds(abs(frozen(scale)) + abs(frozen(unit.scale)), _LARGE), 0.0)
    return _chosen(large, _Scaled(rules.power(unit.factor, exponent), scale), _Scaled(rules.power(base, exponent)))


def _shrunk(op: Primitive, a: _Scaled) -> _Scaled:
    unit = _normalised(a)
    if op in _ROOTS:
        return _Scaled(op(unit.factor), _ROOTS[op] * unit.scale)
    if op in _LOGARITHMS:
        return _Scaled((log(unit.factor) + unit.scale) * (1.0 / _LOGARITHMS[op]))
    if op is rules.log1p:
        far = _shrunk(log, _sum(a, _Scaled(1.0))).factor
    else:
        sign = select(_exceeds(unit.factor, 0.0), 1.0, -1.0)
        far = sign * (log(2.0 * sign * unit.factor) + unit.scale)
    return _Scaled(select(select(unit.factor, _exceeds(unit.scale, _LARGE), 0.0), far, op(a.plain())))
