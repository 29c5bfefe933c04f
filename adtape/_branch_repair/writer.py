"""Writes a new recording from old ones, and keeps the user's lines."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from .._calculus import CONSTANT, Graph, Program, Recording, Symbol, rules
from .decisions import following

Guard = tuple[Any, bool]


class Writer:
    """`origins` has a tag for each symbol: what `tagging` was given for the slot that it came from."""

    def __init__(self, program: Program, constants: int) -> None:
        self.graph, self._program, self._constants = Graph(), program, constants
        self.inputs, self.passive, _ = self.graph.leaves(program)
        self.constants = self.graph.loads(CONSTANT, constants)
        self.added: list[Any] = []
        self._origins: list[Any] = []

    def constant(self, value: Any) -> Symbol:
        """A new constant, so that recordings which differ only in it share their machine code."""
        self.added.append(value)
        return self.graph.load(CONSTANT, self._constants + len(self.added) - 1)

    def tag(self, origin: Any) -> None:
        """Mark all that was written since the last call."""
        self._origins += [origin] * (len(self.graph.symbols) - len(self._origins))

    def copy(self, origins: Any, changed: Any = lambda slot, slots: slots[slot]) -> tuple[list[Any], list[Guard]]:
        """The program's slots and guards. `changed` gets each slot and the symbols so far, and may give another."""

        def note(slot: int, slots: list[Any]) -> None:
            slots[slot] = changed(slot, slots)
            self.tag(origins(slot))

        slots = following(self._program, (self.inputs, self.passive, self.constants), {}, note)
        return slots, [(slots[slot], expected) for slot, expected in self._program.guards]

    def finished(self, outputs: Sequence[Any], guards: Sequence[Guard]) -> tuple[Program, dict[int, Any]]:
        guards = [(test, expected) for test, expected in guards if type(test) is Symbol]
        program, kept = self.graph.program(outputs, guards, self._program.inputs, self._program.passives)
        self.tag(None)
        origins = {slot: self._origins[symbol.index] for slot, symbol in enumerate(kept)}
        return program, {slot: origin for slot, origin in origins.items() if origin is not None}


def rewritten(
    recording: Recording, program: Program, origins: dict[int, int], added: Sequence[float] = ()
) -> Recording:
    """The recording with another program, whose slots come from `origins`."""
    lines = {slot: recording.lines[origin] for slot, origin in origins.items() if origin in recording.lines}
    return replace(recording, program=program, constants=np.append(recording.constants, added), lines=lines)


def any_of(truths: Sequence[Any]) -> Any:
    found: Any = 0.0
    for truth in truths:
        found = truth if found == 0.0 else rules.select(truth, 1.0, found)
    return found
