"""New programs from recorded ones, with their inputs and outputs in other places. Slots keep their numbers."""

from collections.abc import Collection, Sequence
from dataclasses import replace

from adtape._calculus import LITERAL, Instruction, Program, rules

from .first_stage import reading

_TESTS = rules.eq, rules.lt, rules.le, rules.finite


def rewired(
    program: Program,
    leaves: dict[Instruction, Instruction],
    outputs: Sequence[int | Instruction],
    inputs: int,
    passives: int,
) -> Program:
    """`leaves` says what each leaf becomes. An output is a slot, or a leaf to pass on as it is."""
    code = [
        leaves.get(instruction, instruction) if type(instruction[0]) is str else instruction
        for instruction in program.code
    ]
    slots = []
    for output in outputs:
        if not isinstance(output, int):
            code.append(output)
        slots.append(output if isinstance(output, int) else len(code) - 1)
    return replace(program, code=tuple(code), outputs=tuple(slots), inputs=inputs, passives=passives)


def is_pinned(program: Program, passives: Collection[int]) -> bool:
    """Whether a guard holds something that depends on these passive inputs to one value."""
    depends = reading(program, passives)
    return any(depends[slot] and _pins(program, slot, held) for slot, held in program.guards)


def _pins(program: Program, slot: int, held: bool) -> bool:
    """A guard on a bare number asks whether it is zero, and a truth value that equals zero is negated."""
    op, *arguments = program.code[slot]
    if op is rules.eq and program.code[arguments[0]][0] in _TESTS and program.code[arguments[1]] == (LITERAL, 0.0):
        return _pins(program, arguments[0], not held)
    return held if op is rules.eq else not held and op not in _TESTS
