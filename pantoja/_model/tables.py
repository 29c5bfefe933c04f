"""Writes a continuous piecewise-linear function of one quantity as a line plus a sum of hinges.

That is how `np.interp`, nested `where`s and a two-sided `clip` come to have corners that can be read one by one.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from adtape._branch_repair import Writer, rewritten
from adtape._calculus import Recording, rules
from adtape._recording import state

from .corners import Corners

Number = np.ndarray  # one that no input moves: its value, its value with other data, and its symbol
Line = np.ndarray  # two of those: the slope, and the value at zero

MOST_CORNERS = 64  # in a stage, whose work grows as the cube of its slacks
_ALIKE = 1e-12
_ZERO, _ONE = np.full(3, 0.0, object), np.full(3, 1.0, object)
_COMPARISONS = rules.lt, rules.le, rules.eq
_divided = np.frompyfunc(rules.div, 2, 1)
_RULES: dict[Any, Callable[..., Line | None]] = {
    rules.add: lambda _, a, b: a + b,
    rules.sub: lambda _, a, b: a - b,
    rules.neg: lambda _, a: -a,
    rules.mul: lambda _, a, b: a * b[1] if _cancel(b[0]) else b * a[1] if _cancel(a[0]) else None,
    rules.div: lambda _, a, b: _divided(a, b[1]) if _cancel(b[0]) else None,
    rules.select: lambda _, test, a, b: (a if test[1, 0] else b) if _cancel(test[0]) else None,
}


class Table(NamedTuple):
    lines: list[Line]  # before the first knot, on it, after it, and so on
    level: int | None = None  # the slot that it is a function of
    knots: Sequence[Number] = ()
    signed: Sequence[Number] = ()  # It holds for any data that leave these their signs, and the knots their order.
    depth: int = 0  # of the nested choices


@contextmanager
def whole_tables(wanted: bool) -> Iterator[None]:
    """Otherwise a long table is searched, and a path has only one of its segments."""
    before, state.selected_knots = state.selected_knots, MOST_CORNERS * wanted
    try:
        yield
    finally:
        state.selected_knots = before


def as_hinges(recording: Recording, passive: Sequence[float]) -> Recording:
    """Lone corners that `Corners` can read stay as they are."""
    if not any(op in _COMPARISONS or op is rules.fabs for op, *_ in recording.program.code):
        return recording
    program, corners = recording.program, Corners(recording, passive)
    writer, tables = Writer(program, len(recording.constants)), list[Table]()
    levels: dict[int, int] = {}
    used: list[Table] = []

    def written(slot: int, slots: list[Any]) -> Any:
        op, *arguments = program.code[slot]
        if corners.values[slot] is not None:
            value = np.array([corners.values[slot], corners.elsewhere[slot], slots[slot]], object)
            tables.append(Table([np.array([_ZERO, value])]))
            return slots[slot]
        table = None if type(op) is str else _applied(op, [tables[a] for a in arguments])
        if table is None:
            table = Table([np.array([_ONE, _ZERO])], levels.setdefault(corners.numbers[slot], slot))
        elif op is rules.fabs or (op is rules.select and tables[arguments[0]].knots) or corners.at(slot):
            table = table._replace(depth=table.depth + 1 + (corners.at(slot) is None))
        tables.append(table)
        if table.level is None or table.depth < 2 or not _is_continuous(table):
            return slots[slot]
        used.append(table)
        return _sum_of_hinges(table, slots[table.level])

    slots, _ = writer.copy(lambda slot: slot, written)
    if not used:
        return recording
    signed = [number for table in used for number in (*table.signed, *(b - a for a, b in pairwise(table.knots)))]
    guards = writer.copy(lambda slot: slot)[1] + [
        (rules.lt(0.0, symbol) if value else rules.eq(symbol, 0.0), value >= 0.0)
        for value, other, symbol in signed
        if value != other
    ]
    return rewritten(recording, *writer.finished([slots[slot] for slot in program.outputs], guards))


def _cancel(*terms: Number, cases: int = 2) -> bool:
    return all(abs(sum(t[k] for t in terms)) <= _ALIKE * sum(abs(t[k]) for t in terms) for k in range(cases))


def _applied(op: Any, operands: list[Table]) -> Table | None:
    """None if the result is no such function."""
    if op is rules.fabs:
        negative = _applied(rules.lt, [*operands, Table([np.array([_ZERO, _ZERO])])])
        return negative and _joined(lambda _, test, a: -a if test[1, 0] else a, [negative, *operands])
    if op in _COMPARISONS:
        values = [table.lines[0][1] for table in operands]
        if far := [np.array([1.0, 0.0, rules.eq(v[2], v[0])], object) for v in values if math.isinf(v[0])]:
            return _joined(lambda *_: np.array([_ZERO, _ONE * op(values[0][0], values[1][0])]), operands, (), far)
        if (gap := _joined(_RULES[rules.sub], operands)) is None:
            return None
        roots = [_divided(-offset, slope) for slope, offset in gap.lines[::2] if slope[0]]
        signed = [part for line in gap.lines for part in line[: 1 if line[0, 0] else 2]]
        return _joined(partial(_compared, op), operands, roots, signed)
    chosen = [operands[0].lines[0][1]] if op is rules.select and operands[0].level is None else []
    return _joined(_RULES[op], operands, (), chosen) if op in _RULES else None


def _compared(op: Any, place: float, a: Line, b: Line) -> Line:
    terms = a[0, :1] * place, a[1], -b[0, :1] * place, -b[1, :1]
    gap = 0.0 if _cancel(*terms, cases=1) else sum(term[0] for term in terms)
    return np.array([_ZERO, _ONE * op(gap, 0.0)])


def _joined(
    rule: Callable[..., Line | None], operands: list[Table], roots: Sequence[Number] = (), signed: Sequence[Number] = ()
) -> Table | None:
    """For each piece, the rule gets a level in it and the operands' lines."""
    levels, knots = {table.level for table in operands} - {None}, list[Number]()
    for knot in sorted([*roots, *(knot for table in operands for knot in table.knots)], key=lambda knot: knot[0]):
        if not knots or not _cancel(knot, -knots[-1], cases=1):
            knots.append(knot)
        elif not _cancel(knot, -knots[-1]):  # They meet only with these data.
            return None
    at = [knot[0] for knot in knots]
    if len(levels) != 1 or len(knots) > 2 * MOST_CORNERS or not all(map(math.isfinite, at)):
        return None
    reach, lines = 2.0 * max(map(abs, at), default=0.0) or 1.0, []
    for place in [place for a, b in pairwise([-reach, *at, reach]) for place in (0.5 * (a + b), b)][:-1]:
        line = rule(place, *(_line_at(table, place) for table in operands))
        if line is None or not math.isfinite(line[0, 0] + line[1, 0]):
            return None
        lines.append(line)
    signs = {id(number): number for own in (signed, *(table.signed for table in operands)) for number in own}
    varying = [number for number in signs.values() if number[0] != number[1]]
    return Table(lines, levels.pop(), knots, varying, max(table.depth for table in operands))


def _line_at(table: Table, place: float) -> Line:
    gaps = ((place - knot[0], _ALIKE * (abs(place) + abs(knot[0]))) for knot in table.knots)
    return table.lines[sum((gap >= -blur) + (gap > blur) for gap, blur in gaps)]


def _is_continuous(table: Table) -> bool:
    return all(
        _cancel(a[0, :2] * knot[:2], a[1], -b[0, :2] * knot[:2], -b[1, :2])
        for k, knot in enumerate(table.knots)
        for a, b in pairwise(table.lines[2 * k : 2 * k + 3])
    )


def _sum_of_hinges(table: Table, level: Any) -> Any:
    """Outwards from the piece that holds zero, so that a far knot adds no rounding. A tie keeps the side it had."""
    slope, offset = table.lines[2 * sum(knot[0] < 0.0 for knot in table.knots)]
    total = slope[2] * level + offset[2]
    for k, knot in enumerate(table.knots):
        before, on, after = (line[0] for line in table.lines[2 * k : 2 * k + 3])
        if not _cancel(after, -before):
            beyond, outer = (knot[2] - level, before) if knot[0] < 0.0 else (level - knot[2], after)
            test = rules.le if _cancel(on, -outer) else rules.lt
            total = total + (after[2] - before[2]) * rules.select(test(0.0, beyond), beyond, 0.0)
    return total
