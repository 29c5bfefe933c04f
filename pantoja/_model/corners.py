"""Reads a program as sums of smooth terms and corners, where it takes the larger or the smaller of two values."""

import math
from collections.abc import Callable, Iterable, Sequence
from functools import reduce
from itertools import chain
from operator import or_
from typing import Any, NamedTuple

from adtape._calculus import CONSTANT, INPUT, PASSIVE, Program, Recording, forward, read_stored, rules, stored

Weights = dict[int, Any]  # a sum of slots, each times a number or a symbol
_Affine = dict[int, float]  # the same, by value numbers, with the constant term at _ONE
_ONE = -1
_ALIKE = 1e-13
_ARITHMETIC = (rules.add, rules.sub, rules.neg, rules.mul, rules.div)


class Corner(NamedTuple):
    """The largest of some sums if `sign` is 1, and the least if it is -1."""

    branches: tuple[Weights, Weights]
    sign: float


class Corners:
    """`values` has the slots that do not depend on the inputs. `factors` has the others too, at the `point`.

    With no point, those are taken to be positive.
    """

    def __init__(self, recording: Recording, passive: Sequence[float], point: Sequence[float] | None = None) -> None:
        self._code, self._constants = recording.program.code, recording.constants.tolist()
        self.values = self._fixed(recording.program, passive)
        self.elsewhere = self._with_other_data()
        numbering: dict[Any, int] = {}
        self.numbers: list[int] = []
        for (op, *arguments), here, there in zip(self._code, self.values, self.elsewhere, strict=True):
            operands = arguments if type(op) is str else [self.numbers[a] for a in arguments]
            key = (op, *operands) if here is None else (here, there)
            self.numbers.append(numbering.setdefault(key, len(numbering)))
        self._found: dict[int, Corner | None] = {}
        self._cornered: list[bool] = []
        ones = [1.0] * len(self._code)
        self._inputs: list[int] = []  # behind each slot, as a mask
        for slot, (op, *rest) in enumerate(self._code):
            behind = [] if type(op) is str else [self._inputs[a] for a in rest]
            self._inputs.append(1 << rest[0] if op == INPUT else reduce(or_, behind, 0))
            is_abs = op is rules.fabs or (op is rules.sqrt and self._squared(rest[0]) is not None)
            bends = is_abs or op is rules.select or self._mask(slot) is not None
            self._cornered.append(bends or any(self._cornered[a] for a, _ in self._scaled(slot, ones)))
        self.factors = [1.0 if value is None else value for value in self.values]
        if point is not None and any(self._weighted(slot) for slot in range(len(self._code))):
            self.factors = forward(recording.program, list(point), passive, self._constants)

    def _fixed(self, program: Program, passive: Sequence[float]) -> list[Any]:
        """Each slot's value; None where it depends on the inputs."""
        values: list[Any] = []
        for op, *rest in self._code:
            if type(op) is str:
                given = {PASSIVE: passive, CONSTANT: self._constants}.get(op)
                values.append(None if op == INPUT else float(rest[0] if given is None else given[rest[0]]))
            else:
                arguments = [values[a] for a in rest]
                if None in arguments:
                    values.append(None)
                elif op is stored:
                    values.append(read_stored(program, (op, *rest), values, self._constants))
                else:
                    values.append(op(*arguments))
        return values

    def _with_other_data(self) -> list[Any]:
        """Made-up values, since two limits that are equal at this stage need not be so at another."""
        values: list[Any] = []
        made_up: dict[Any, float] = {}
        for value, (op, *rest) in zip(self.values, self._code, strict=True):
            arguments = rest if type(op) is str else [values[a] for a in rest]
            if value is not None and op in _ARITHMETIC:
                value = op(*arguments)
            elif value is not None and (
                op == PASSIVE or type(op) is not str and arguments != [self.values[a] for a in rest]
            ):
                value = made_up.setdefault((op, *arguments), value + (1.0 + abs(value)) / (len(made_up) + math.pi))
            values.append(value)
        return values

    def _linear(self, slot: int, values: Sequence[Any]) -> list[tuple[int, Any]]:
        op, *arguments = self._code[slot]
        if type(op) is str or self.values[slot] is not None:
            return []
        a, b = arguments[0], arguments[-1]
        if op is rules.add or op is rules.sub:
            return [(a, 1.0), (b, 1.0 if op is rules.add else -1.0)]
        if op is rules.neg:
            return [(a, -1.0)]
        if op is rules.mul and (self.values[a] is not None or self.values[b] is not None):
            return [(a, values[b])] if self.values[a] is None else [(b, values[a])]
        if op is rules.div and self.values[b] is not None:
            return [(a, rules.div(1.0, values[b]))]
        return [(arguments[1], 1.0)] if op is rules.select and self._is_a_number(a) else []

    def _weighted(self, slot: int) -> tuple[int, int] | None:
        """Corners and their weight, where that varies in other inputs: a free step length, say, but not v in v|v|."""
        op, *arguments = self._code[slot]
        if op not in (rules.mul, rules.div) or any(self.values[a] is not None for a in arguments):
            return None
        a, b = arguments if op is rules.div or self._cornered[arguments[0]] else arguments[::-1]
        is_apart = not self._inputs[a] & self._inputs[b] and self._mask(slot) is None
        return (a, b) if self._cornered[a] and is_apart else None

    def _scaled(self, slot: int, factors: Sequence[Any]) -> list[tuple[int, Any]]:
        if (found := self._weighted(slot)) is None:
            return self._linear(slot, factors)
        weight = factors[found[1]]
        return [(found[0], weight if self._code[slot][0] is rules.mul else rules.div(1.0, weight))]

    def _is_a_number(self, test: int) -> bool:
        """Whether it is the test that is true but for NaN."""
        return self._code[test][0] is rules.eq and self._code[test][1] == self._code[test][2]

    def _mask(self, slot: int) -> tuple[int, int] | None:
        """The comparison and the other factor, in a product such as (x > 0) * x."""
        op, *factors = self._code[slot]
        pairs = (factors, factors[::-1]) if op is rules.mul else ()
        return next(((a, b) for a, b in pairs if self._code[a][0] in (rules.lt, rules.le)), None)

    def terms(self, weights: Weights, factors: Sequence[Any], affine: bool = False) -> Weights:
        """The same sum, multiplied out as far as it has corners or is `affine`. The factors are numbers or symbols."""
        pending, found = dict(weights), {}
        while pending:
            slot = max(pending)
            weight = pending.pop(slot)
            parts = self._linear(slot, factors) if affine else self._scaled(slot, factors) * self._cornered[slot]
            for part, factor in parts:
                pending[part] = pending.get(part, 0.0) + weight * factor
            if not parts:
                found[slot] = weight
        return found

    def at(self, slot: int) -> Corner | None:
        if slot not in self._found:
            self._found[slot] = None if self.values[slot] is not None else self._corner(slot)
        return self._found[slot]

    def _corner(self, slot: int) -> Corner | None:
        op, *arguments = self._code[slot]
        if op is rules.sqrt and self._squared(arguments[0]) is not None:
            op, arguments = rules.fabs, [self._squared(arguments[0])]
        if op is rules.fabs:
            return Corner(({arguments[0]: 1.0}, {arguments[0]: -1.0}), 1.0)
        mask = self._mask(slot)
        if mask is None and op is not rules.select:
            return None
        test, *chosen = mask or arguments
        branches = {chosen[0]: 1.0}, {} if mask else {chosen[1]: 1.0}
        sides = self._compared(test)
        if sides is None:
            return None
        picked = [self.numbers[self._plain(a)] for a in chosen]
        for sign in (1, -1):
            if picked == [self.numbers[a] for a in sides[::-sign]]:
                return Corner(branches, float(sign))
        # Any other selection is a corner if its branches differ by a multiple of what it compares.
        ratios = [
            _ratio(self._gap(branches, values), self._gap(({sides[1]: 1.0}, {sides[0]: 1.0}), values))
            for values in (self.values, self.elsewhere)
        ]
        return Corner(branches, math.copysign(1.0, ratios[0])) if ratios[0] and ratios[0] == ratios[1] else None

    def _plain(self, slot: int) -> int:
        """Without the selection that passes NaN on."""
        op, *arguments = self._code[slot]
        return arguments[1] if op is rules.select and self._is_a_number(arguments[0]) else slot

    def _squared(self, slot: int) -> int | None:
        op, *arguments = self._code[slot]
        return arguments[0] if op is rules.mul and self.numbers[arguments[0]] == self.numbers[arguments[1]] else None

    def _compared(self, test: int) -> list[int] | None:
        """The two sides of a < b. For `fmax`, the test is that or NaN."""
        op, *arguments = self._code[test]
        if op is rules.select and self.values[arguments[1]] == 1.0:
            other, *operands = self._code[arguments[2]]
            is_nan = other is rules.eq and self._is_a_number(operands[0]) and self.values[operands[1]] == 0.0
            return self._compared(arguments[0]) if is_nan else None
        return arguments if op in (rules.lt, rules.le) else None

    def _gap(self, branches: tuple[Weights, Weights], values: Sequence[Any]) -> _Affine:
        gap: _Affine = {}
        for branch, sign in zip(branches, (1.0, -1.0), strict=True):
            for slot, weight in self.terms(branch, values, True).items():
                key, factor = (self.numbers[slot], 1.0) if values[slot] is None else (_ONE, values[slot])
                gap[key] = gap.get(key, 0.0) + sign * weight * factor
        return {key: weight for key, weight in gap.items() if weight != 0.0}

    def coincide(self, one: Corner, other: Corner) -> bool:
        return bool(_ratio(self._gap(one.branches, self.values), self._gap(other.branches, self.values)))

    def ratio(self, one: Corner, other: Corner, symbols: Sequence[Any]) -> Any:
        """Of the gaps between their branches, if they coincide whatever the data; or else None."""
        fixed = [None if value is None else symbol for value, symbol in zip(self.values, symbols, strict=True)]
        gaps = (
            [self._gap(c.branches, values) for c in (one, other)] for values in (self.values, self.elsewhere, fixed)
        )
        if not _ratio(*(here := next(gaps))) or not _ratio(*next(gaps)):
            return None
        return rules.div(*(gap[max(here[0])] for gap in next(gaps)))

    def _bends_at_zero(self, slot: int) -> bool:
        corner = self.at(slot)
        sides = [] if corner is None else [self._gap((branch, {}), self.values) for branch in corner.branches]
        return bool(sides) and (not all(sides) or bool(_ratio(*sides)))

    def _is_rounded_off(self, slot: int) -> bool:
        """As in max(v, 0)² and v|v|, whose slopes have no jump."""
        op, *arguments = self._code[slot]
        if self._squared(slot) is not None or (op is rules.power and (self.values[arguments[1]] or 0.0) > 1.0):
            return all(map(self._bends_at_zero, self.terms({arguments[0]: 1.0}, self.factors)))
        return op is rules.mul and any(
            corner and self.coincide(corner, Corner(({b: 1.0}, {}), 1.0))
            for a, b in (arguments, arguments[::-1])
            if len(parts := self.terms({a: 1.0}, self.factors)) == 1
            for corner in map(self.at, parts)
        )

    def can_switch(self, corner: Corner, lower: Sequence[float], upper: Sequence[float]) -> bool:
        """Whether each branch may be the one that is taken, between these limits on the inputs."""
        ends = {_ONE: (1.0, 1.0)}
        for slot, (op, *rest) in enumerate(self._code):
            if op == INPUT:
                ends[self.numbers[slot]] = lower[rest[0]], upper[rest[0]]
        gap = self._gap(corner.branches, self.values)
        terms = [sorted(weight * end for end in ends.get(key, (-math.inf, math.inf))) for key, weight in gap.items()]
        blur, behind = _ALIKE * abs(gap.get(_ONE, 0.0)), [self._inputs[a] for a in chain(*corner.branches)]
        moves = any(mask >> k & 1 and lower[k] < upper[k] for mask in behind for k in range(len(lower)))
        return moves and sum(low for low, _ in terms) < -blur and sum(high for _, high in terms) > blur

    def within(self, slots: Iterable[int], followed: Callable[..., Any] = lambda _, *rest: rest) -> dict[int, Corner]:
        """The corners behind these slots, by the `followed` arguments of each instruction."""
        pending, seen, found = list(slots), set(), {}
        while pending:
            slot = pending.pop()
            op, *arguments = self._code[slot]
            if slot in seen or type(op) is str or self.values[slot] is not None:
                continue
            seen.add(slot)
            if corner := self.at(slot):
                found[slot] = corner
            if corner or not self._is_rounded_off(slot):
                pending += followed(op, *arguments)
        return found


def _ratio(a: _Affine, b: _Affine) -> float:
    """The number by which b must be multiplied to give a; or 0, if there is none."""
    if a.keys() != b.keys() or not a.keys() - {_ONE}:
        return 0.0
    ratio = a[max(a)] / b[max(b)]
    return ratio if all(abs(a[key] - ratio * b[key]) <= _ALIKE * abs(a[key]) for key in a) else 0.0
