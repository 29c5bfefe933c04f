"""New programs from recorded ones, with their inputs and outputs in other places. Slots keep their numbers."""

from collections.abc import Collection, Sequence
from dataclasses import replace

from adtape._calculus import PASSIVE, Instruction, Program, rules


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
    depends: list[bool] = []
    for op, *arguments in program.code:
        leaf = type(op) is str
        depends.append(op == PASSIVE and arguments[0] in passives if leaf else any(depends[a] for a in arguments))
    return any(
        depends[slot] and (program.code[slot][0] is rules.eq) == held
        for slot, held in program.guards
        if _is_equality(program, slot)
    )


def _is_equality(program: Program, slot: int) -> bool:
    """A guard on a bare number asks whether it is zero."""
    return program.code[slot][0] not in (rules.lt, rules.le, rules.finite)
