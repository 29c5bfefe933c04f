"""A differential equation's rate as smooth pieces, and the switches between them.

A switch is a test, `abs` or `floor` of something that moves with the state. Its outcome is its mode. With the modes
held, the rate is smooth, so it can be integrated to high order until the margin of some switch runs out.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

from .._calculus import INPUT, PASSIVE, Graph, Primitive, Program, Symbol, fmod, harmless, root, rules

select = rules.select

_ROUNDING = 2.0**-46  # of a test's sides; a margin must be overdrawn by more than this
_THIN = 1e-6  # A test of a size against less than this picks out a special case.


class Switch(NamedTuple):
    live: Any  # the mode that the point itself gives
    margin: Any  # positive while the mode holds
    slack: Any
    surface: frozenset[int]  # switches on the same moving things flip together


class Pieces:
    """The rate at one point, on any kind of number. A switch takes its mode from `modes` where `held` is true.

    The program's first `size` inputs are the state.
    """

    def __init__(
        self,
        program: Program,
        size: int,
        point: tuple[Sequence[Any], Sequence[Any]],
        modes: Any = None,
        held: Any = None,
    ) -> None:
        self.switches: list[Switch] = []
        self.modes: list[Any] = []
        self._given = modes, held
        self._program = program
        self.slots: list[Any] = []
        self.moves: list[bool] = []
        leaves = dict(zip((INPUT, PASSIVE), point, strict=True))
        for op, *rest in program.code:
            if type(op) is str:
                self.slots.append(leaves[op][rest[0]] if op in leaves else rest[0])
                self.moves.append(op == INPUT and rest[0] < size)
                continue
            moving = frozenset(a for a in rest if self.moves[a])
            values = [self.slots[a] for a in rest]
            self.slots.append(self._held(op, values, moving) if moving else op(*values))
            self.moves.append(any(self.moves[a] and rule for a, rule in zip(rest, op.partials, strict=True)))
        *self.slopes, self.covered = (self.slots[slot] for slot in program.outputs)

    def _held(self, op: Primitive, values: list[Any], surface: frozenset[int]) -> Any:
        a, b = values[0], values[-1]
        if op is rules.lt or op is rules.le:
            return self._test(op, a, b, surface)
        if op is rules.fabs:
            return select(self._test(rules.lt, a, 0.0, surface), -a, a)
        if op is rules.floor:
            return self._floor(a, surface)
        if op is fmod:
            quotient = rules.div(a, b)
            side = select(self._test(rules.lt, quotient, 0.0, surface), -1.0, 1.0)
            return a - b * side * self._floor(side * quotient, surface)
        if op is rules.atan2:
            turns = rules.lt(a, 0.0) - self._test(rules.lt, a, 0.0, surface)
            return op(a, b) + select(rules.lt(b, 0.0), math.tau * turns, 0.0)
        return op(*values)

    def _mode(self, live: Any) -> Any:
        modes, held = self._given
        k = len(self.modes)
        self.modes.append(live if modes is None else modes[k] if held is None else select(held[k], modes[k], live))
        return self.modes[-1]

    def _test(self, op: Primitive, a: Any, b: Any, surface: frozenset[int]) -> Any:
        mode = self._mode(live := op(a, b))
        self.switches.append(Switch(live, select(mode, b - a, a - b), _ROUNDING * (abs(a) + abs(b)), surface))
        return mode

    def _floor(self, a: Any, surface: frozenset[int]) -> Any:
        mode = self._mode(live := rules.floor(a))
        above = a - mode
        self.switches.append(
            Switch(live, select(rules.lt(above, 0.5), above, 1.0 - above), _ROUNDING * abs(a), surface)
        )
        return mode

    def singular(self) -> Any:
        """A truth value: whether the point is a special case of the code, where the piece's derivative may be false."""
        program, slots = self._program, self.slots
        found = select(harmless(program, slots), 0.0, 1.0)
        for slot in _special_cases(program, self.moves):
            op, a, b = program.code[slot]
            tiny = rules.le(abs(slots[a]) + abs(slots[b]), 2.0 * _THIN)
            inside = slots[slot] if _is_a_size(program, a) else 1.0 - slots[slot]
            found = select(slots[slot] if op is rules.eq else tiny * inside, 1.0, found)
        return found


def _is_a_size(program: Program, slot: int) -> bool:
    op, *rest = program.code[slot]
    if op is rules.add:
        return all(_is_a_size(program, a) for a in rest)
    if op is rules.select:
        return _is_a_size(program, rest[1])
    return op in (root, rules.fabs) or (op is rules.mul and rest[0] == rest[1])


def _special_cases(program: Program, moves: list[bool]) -> list[int]:
    """The tests that may pick out one: equalities, and bounds on a size. The larger of two things is no such case."""
    choices = [rest for op, *rest in program.code if op is rules.select]
    extremes = {test for test, *arms in choices if not set(arms).isdisjoint(program.code[test][1:])}
    found = []
    for slot, (op, *rest) in enumerate(program.code):
        is_a_test = (op is rules.eq or (op in (rules.lt, rules.le) and slot not in extremes)) and rest[0] != rest[1]
        if is_a_test and any(moves[a] and (op is rules.eq or _is_a_size(program, a)) for a in rest):
            found.append(slot)
    return found


def held_piece(program: Program, size: int) -> tuple[Program, list[frozenset[int]]]:
    """The program of the slopes and then the margins, whose passive inputs end with the modes; and their surfaces."""
    graph = Graph()
    point: tuple[list[Symbol], list[Symbol]] = (
        graph.loads(INPUT, program.inputs),
        graph.loads(PASSIVE, program.passives),
    )
    count = len(Pieces(program, size, point).switches)
    pieces = Pieces(program, size, point, graph.loads(PASSIVE, count, program.passives))
    outputs = pieces.slopes + [switch.margin for switch in pieces.switches]
    return graph.program(outputs, (), program.inputs, program.passives + count)[0], [s.surface for s in pieces.switches]
