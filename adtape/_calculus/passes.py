"""The forward and the reverse pass through a program, written once for every kind of number.

With floats they give values and gradients. With doublets they give Jacobians and Hessians. With symbols they write
new code, and with balls they are a proof.
"""

from collections.abc import Mapping, Sequence
from typing import Any

from .doublets import Pair, value_of
from .program import CONSTANT, INPUT, PASSIVE, Program
from .rules import select
from .stored import read_stored, stored


def forward(program: Program, inputs: Sequence[Any], passive: Sequence[Any], constants: Sequence[Any]) -> list[Any]:
    """The value of every slot. Floats must be Python's own, not NumPy's."""
    leaves: Mapping[str, Sequence[Any]] = {INPUT: inputs, PASSIVE: passive, CONSTANT: constants}
    slots: list[Any] = []
    for instruction in program.code:
        op = instruction[0]
        if type(op) is str:
            slots.append(leaves[op][instruction[1]] if op in leaves else instruction[1])
        elif len(instruction) == 3:
            slots.append(op(slots[instruction[1]], slots[instruction[2]]))
        elif op is stored:
            slots.append(read_stored(program, instruction, slots, constants))
        else:
            slots.append(op(*[slots[a] for a in instruction[1:]]))
    return slots


def replay(
    program: Program, inputs: Sequence[float], passive: Sequence[float], constants: Sequence[float]
) -> list[float]:
    """The forward pass for floats alone, which need no dispatch."""
    leaves = {INPUT: inputs, PASSIVE: passive, CONSTANT: constants}
    slots: list[float] = []
    append = slots.append
    for instruction in program.code:
        op = instruction[0]
        if type(op) is str:
            append(leaves[op][instruction[1]] if op in leaves else instruction[1])
        elif len(instruction) == 3:
            append(op.evaluate(slots[instruction[1]], slots[instruction[2]]))
        elif op is stored:
            append(read_stored(program, instruction, slots, constants))
        else:
            append(op.evaluate(*[slots[a] for a in instruction[1:]]))
    return slots


def guards_hold(program: Program, slots: Sequence[float]) -> bool:
    return all(bool(slots[slot]) == expected for slot, expected in program.guards)


def reverse(program: Program, slots: Sequence[Any], weights: Sequence[Any]) -> list[Any]:
    """The adjoints of the inputs, from those of the outputs. None stands for an exact zero, in both."""
    active = program.active
    adjoints = _Adjoints(len(slots))
    for slot, weight in zip(program.outputs, weights, strict=True):
        if weight is not None:
            adjoints.add(slot, weight, 1.0)
    result: list[Any] = [None] * program.inputs
    for slot in range(len(slots) - 1, -1, -1):
        adjoint, used = adjoints.take(slot)
        if adjoint is None or not active[slot]:
            continue
        op, *arguments = program.code[slot]
        if op == INPUT:
            earlier = result[arguments[0]]
            result[arguments[0]] = adjoint if earlier is None else earlier + adjoint
        elif op is select:
            test = value_of(slots[arguments[0]])
            for arm, taken in ((arguments[1], select(test, used, 0.0)), (arguments[2], select(test, 0.0, used))):
                if active[arm]:
                    adjoints.add(arm, adjoint, taken)
        else:
            values = [slots[a] for a in arguments]
            for argument, partial in zip(arguments, op.partials, strict=True):
                if partial is not None and active[argument]:
                    adjoints.add(argument, _scaled(adjoint, partial(slots[slot], *values)), used)
    return result


def _scaled(adjoint: Any, factor: Any) -> Any:
    if type(factor) is float and abs(factor) == 1.0:
        return adjoint if factor > 0 else -adjoint
    return factor * adjoint if isinstance(factor, Pair) else adjoint * factor


class _Adjoints:
    """The adjoint of each slot, and a truth value for whether any output uses the slot.

    A slot that only feeds the unused arm of a selection must add nothing, not 0 · NaN.
    """

    def __init__(self, size: int) -> None:
        self._adjoints: list[Any] = [None] * size
        self._used: list[Any] = [0.0] * size

    def add(self, slot: int, term: Any, used: Any) -> None:
        if type(used) is not float:
            term = select(used, term, 0.0)
        elif not used:
            return
        earlier = self._adjoints[slot]
        self._adjoints[slot] = term if earlier is None else earlier + term
        before = self._used[slot]
        self._used[slot] = used if earlier is None or before is used else select(used, 1.0, before)

    def take(self, slot: int) -> tuple[Any, Any]:
        adjoint, self._adjoints[slot] = self._adjoints[slot], None
        return adjoint, self._used[slot]
