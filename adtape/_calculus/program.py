"""A finished tape: straight-line code, with its constants kept apart from its structure."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from .rules import select

# The leaves of a program: (INPUT, index), (PASSIVE, index), (CONSTANT, index) and (LITERAL, value).
INPUT, PASSIVE, CONSTANT, LITERAL = "input", "passive", "constant", "literal"

Instruction = tuple[Any, ...]  # a leaf, or (primitive, slot, ...)


@dataclass(frozen=True)
class Program:
    """Instruction k writes slot k. Derivatives are taken by the inputs, and never by the passive inputs.

    Each guard is a slot that holds a truth value, and the value it must have for the program to describe the function.
    Equal programs share machine code, so nothing here depends on the values that were recorded.
    """

    code: tuple[Instruction, ...]
    outputs: tuple[int, ...]
    guards: tuple[tuple[int, bool], ...]
    inputs: int
    passives: int

    @cached_property
    def _hash(self) -> int:
        return hash((self.code, self.outputs, self.guards, self.inputs, self.passives))

    def __hash__(self) -> int:
        return self._hash

    def __reduce__(self) -> tuple[Any, ...]:
        # The cached hash is only valid in this process.
        return Program, (self.code, self.outputs, self.guards, self.inputs, self.passives)

    @cached_property
    def active(self) -> list[bool]:
        """For each slot, whether its derivative by the inputs can be other than zero."""
        active: list[bool] = []
        for op, *arguments in self.code:
            if type(op) is str:
                active.append(op == INPUT)
            elif op is select:
                active.append(active[arguments[1]] or active[arguments[2]])
            else:
                active.append(any(active[a] and rule for a, rule in zip(arguments, op.partials, strict=True)))
        return active

    @cached_property
    def differentiated(self) -> set[int]:
        """The slots whose derivatives reach an output, unlike those that only feed tests."""
        found = set(self.outputs)
        for slot in range(len(self.code) - 1, -1, -1):
            op, *arguments = self.code[slot]
            if slot in found and type(op) is not str:
                found.update(a for a, rule in zip(arguments, op.partials, strict=True) if rule)
        return found


@dataclass(frozen=True, eq=False)
class Recording:
    """One path through a function: a program, and this run's constants."""

    program: Program
    constants: np.ndarray
    lines: dict[int, tuple[str, int]] = field(default_factory=dict)  # the user's file and line, for slots that can fail
    pinned: bool = False  # whether a guard fixes a passive input to one value, as using it for an index does
    jump: float = 0.0  # on a thin path, about how far its values are from the smooth function's, over 1 + their size
