"""A program's decisions: its tests, `abs` and `floor`. A pass can take them otherwise than its values would."""

from collections.abc import Callable, Container, Sequence
from functools import lru_cache
from typing import Any, NamedTuple

from .._calculus import CONSTANT, INPUT, PASSIVE, Instruction, Program, frozen, rules

COMPARISONS = (rules.lt, rules.le, rules.eq)
DECISIONS = frozenset({*COMPARISONS, rules.fabs, rules.floor, rules.finite})
CLOSE = 1.5e-4  # the widest tolerance that is taken for a shortcut's or a loop's, and not for a part of the model
WIDE = 1.1e-2  # the same, for one that avoids a division by zero or ends a loop

Leaves = tuple[Sequence[Any], Sequence[Any], Sequence[Any]]  # inputs, passive inputs and constants


class Survey(NamedTuple):
    decisions: list[int]  # those that depend on the inputs, and that a derivative or a guard depends on
    selecting: set[int]  # those that act within the path, and not only through its guards
    inputs: list[int]  # for each slot, a bit mask of the inputs behind it
    divided: set[int]  # the masks of the divisors


@lru_cache(maxsize=32)
def survey(program: Program) -> Survey:
    code, active = program.code, program.active
    inputs: list[int] = []
    quotients: list[bool] = []
    for slot, (op, *arguments) in enumerate(code):
        mask, quotient = 1 << arguments[0] if op == INPUT else 0, op is rules.div and active[arguments[1]]
        if type(op) is not str and op is not frozen:
            for argument in arguments:
                mask, quotient = mask | inputs[argument], quotient or quotients[argument]
        inputs.append(mask)
        quotients.append(active[slot] and (quotient or op is rules.log))

    selecting = set(program.outputs)
    needed = selecting | {slot for slot, _ in program.guards}
    decisions = []
    for slot in range(len(code) - 1, -1, -1):
        op, *arguments = code[slot]
        if type(op) is str or slot not in needed:
            continue
        needed.update(arguments)
        if slot in selecting:
            selecting.update(arguments)
        if op not in DECISIONS or not (active[arguments[0]] or active[arguments[-1]]):
            continue
        if (
            quotients[arguments[0]]
            if catches_failure(code[slot])
            else op is not rules.fabs or slot in program.differentiated
        ):
            decisions.append(slot)
    divided = {inputs[rest[1]] for op, *rest in code if op is rules.div and active[rest[1]]}
    return Survey(decisions[::-1], selecting.intersection(decisions), inputs, divided)


def catches_failure(instruction: Instruction) -> bool:
    """Whether it tests for NaN or infinity, as Python's own division does before it raises."""
    return instruction[0] is rules.finite or (instruction[0] in COMPARISONS and instruction[1] == instruction[2])


def gap(instruction: Instruction, slots: Sequence[Any]) -> Any:
    """The number whose sign a decision goes by. A failure counts as a tie."""
    op, a = instruction[0], slots[instruction[1]]
    if catches_failure(instruction):
        return rules.finite(a)
    if op is rules.floor:
        return a - rules.floor(a + 0.5)
    return a if op is rules.fabs else a - slots[instruction[2]]


def size(code: Sequence[Instruction], slot: int, slots: Sequence[float]) -> float:
    """Of the numbers that a decision compares, which in abs(a - b) < tolerance are a and b."""
    if catches_failure(code[slot]):
        return 1.0
    operands = list(code[slot][1:])
    for op in (rules.fabs, rules.sub):
        operands += [part for a in operands if code[a][0] is op for part in code[a][1:]]
    return max(abs(slots[a]) for a in operands)


def outcome(instruction: Instruction, slots: Sequence[Any]) -> Any:
    """A truth value, or for `floor` the integer. For `abs` it is whether the sign is changed."""
    op, *arguments = instruction
    return rules.lt(slots[arguments[0]], 0.0) if op is rules.fabs else op(*[slots[a] for a in arguments])


def steered(
    program: Program,
    leaves: Leaves,
    decisions: Container[int],
    decide: Callable[[int, list[Any]], Any],
    note: Callable[[int, list[Any]], None] | None = None,
) -> list[Any]:
    """The forward pass, with the outcomes that `decide` gives. It and `note` get a slot and the values so far."""
    given = dict(zip((INPUT, PASSIVE, CONSTANT), leaves, strict=True))
    slots: list[Any] = []
    for slot, (op, *rest) in enumerate(program.code):
        if type(op) is str:
            slots.append(given[op][rest[0]] if op in given else float(rest[0]))
        elif slot not in decisions:
            slots.append(op(*[slots[a] for a in rest]))
        elif op is rules.fabs:
            slots.append(rules.select(decide(slot, slots), -slots[rest[0]], slots[rest[0]]))
        else:
            slots.append(decide(slot, slots))
        if note is not None:
            note(slot, slots)
    return slots


def following(program: Program, leaves: Leaves, outcomes: dict[int, Any], note: Any = None) -> list[Any]:
    """The forward pass with these outcomes."""
    return steered(program, leaves, outcomes, lambda slot, _: outcomes[slot], note)


def tolerance_of(program: Program, slot: int, slots: Sequence[float], wide: bool) -> int | None:
    """If a comparison is with a small tolerance, or with a whole number and one, the operand that holds that."""
    code = program.code
    op, *operands = code[slot]
    if op is not rules.lt and op is not rules.le:
        return None
    for limit, tested in (operands, operands[::-1]):
        is_length = code[tested][0] in (rules.fabs, rules.sqrt, rules.mul, rules.select)
        if program.active[limit]:
            found = is_length and _is_small(program, limit, slots) and not _is_small(program, tested, slots)
        else:
            value = abs(slots[limit])
            excess = min(value % 1.0, 1.0 - value % 1.0)
            found = 0.0 < excess <= (CLOSE if not wide else WIDE if value < 0.5 else WIDE / 10)
            if not found and code[tested][0] is rules.fabs and code[code[tested][1]][0] is rules.sub:
                fixed = [abs(slots[a]) for a in code[code[tested][1]][1:] if not program.active[a]]
                found = 0.0 < value <= min(CLOSE * max(fixed, default=0.0), 0.4)
        if found:
            return limit
    return None


def _is_small(program: Program, slot: int, slots: Sequence[float], depth: int = 4) -> bool:
    """As in atol + rtol * abs(x)."""
    op, *arguments = program.code[slot]
    if not program.active[slot]:
        return abs(slots[slot]) <= CLOSE
    if op not in (rules.add, rules.mul, rules.select) or not depth:
        return False
    return (any if op is rules.mul else all)(_is_small(program, a, slots, depth - 1) for a in arguments[-2:])


def within_tolerance(instruction: Instruction, limit: int, slots: Sequence[Any], whole: Any) -> Any:
    """A truth value, where `whole` is the whole number that the limit is next to."""
    tested = slots[sum(instruction[1:]) - limit]
    return rules.le(abs(tested - whole), abs(slots[limit] - whole))


def nearest_whole(program: Program, limit: int, slots: Sequence[float]) -> float:
    return 0.0 if program.active[limit] else rules.floor(slots[limit] + 0.5)
