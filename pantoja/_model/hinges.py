"""Makes a cost smooth where its corners are convex: max(a, b) becomes a slack s, with rows s - a ≥ 0 and s - b ≥ 0.

The corner's weight goes into the rows, so a slack is in the cost's units and is charged as it is. Nested corners, as in
a dead zone or the infinity norm, share one slack.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache
from itertools import zip_longest
from typing import Any

import numpy as np

from adtape._calculus import Program, Recording, graft, rules
from adtape._mending import Writer, rewritten

from .corners import Corners, Weights
from .paths import Model

Room = tuple[int, ...]  # for each slack, how many rows it has

_BENDING = frozenset({rules.fabs, rules.lt, rules.le, rules.sqrt})


def wider(room: Room, other: Room) -> Room:
    return tuple(map(max, zip_longest(room, other, fillvalue=0)))


def has_hinges(model: Model, passive: Sequence[float]) -> bool:
    """On any path that single shooting has met."""
    kinked = {path.structure: path.recording for path in model.paths if path.kinked}
    return any(_has_hinges(recording, passive) for recording in kinked.values())


def _has_hinges(recording: Recording, passive: Sequence[float]) -> bool:
    """Of a finished recording, whose cost may have been given the derivatives of the paths beside it."""
    program = recording.program
    cost = program.outputs[-1]
    while program.code[cost][0] is graft:
        cost = program.code[cost][1]
    return bool(hinged(replace(recording, program=replace(program, outputs=(cost,))), (), passive, (), 0)[1])


def hinged(
    recording: Recording, point: Sequence[float], passive: Sequence[float], room: Room, first: int
) -> tuple[Recording, Room]:
    """With the slacks as its last inputs, and their rows among the outputs from `first` on; and the room it wants.

    Every path must have the same sizes. So a spare slack is kept above zero, and a spare row repeats another. A path
    that wants more room than there is keeps its corners.
    """
    program = recording.program
    if not room:
        bends = _may_bend(program)
        return recording, _wanted(program, recording.constants.tobytes(), tuple(passive)) if bends else ()
    lifting = _lifted(recording, passive, len(room), point)
    wanted = tuple(map(len, lifting.pieces))
    fits = wider(room, wanted) == room
    pieces, cost = (lifting.pieces, lifting.cost) if fits else ([], lifting.slots[program.outputs[-1]])
    rows = []
    for slack, count, own in zip_longest(lifting.slacks[: len(room)], room, pieces):
        cost, own = (cost, own) if own else (cost + slack, [0.0])
        rows += [slack - own[k % len(own)] for k in range(count)]
    outputs = [lifting.slots[slot] for slot in program.outputs[:-1]]
    outputs[first:first] = rows
    return rewritten(recording, *lifting.writer.finished([*outputs, cost], lifting.guards)), wanted


def _lifted(
    recording: Recording, passive: Sequence[float], slacks: int, point: Sequence[float] | None = None
) -> "_Lifting":
    corners, kept = Corners(recording, passive, point), set[int]()
    while True:
        lifting = _Lifting(recording, corners, slacks, kept)
        # A corner that the rest of the cost has too may cancel there, as in a softplus or Huber's loss.
        left = corners.within(lifting.smooth)
        shared = {slot for slot, corner in lifting.lifted.items() if any(corners.coincide(corner, c) for c in left)}
        if not shared:
            return lifting
        kept |= shared


@lru_cache(maxsize=64)
def _wanted(program: Program, constants: bytes, passive: tuple[float, ...]) -> Room:
    """Most costs with a root or a test have no hinge, and finding that out takes as long as recording them."""
    return tuple(map(len, _lifted(Recording(program, np.frombuffer(constants)), passive, 0).pieces))


@lru_cache(maxsize=64)
def _may_bend(program: Program) -> bool:
    needed = {program.outputs[-1]}
    for slot in range(program.outputs[-1], -1, -1):
        op, *arguments = program.code[slot]
        if slot in needed and type(op) is not str:
            if op in _BENDING:
                return True
            needed.update(arguments)
    return False


class _Lifting:
    """The cost in symbols, with slacks for all convex corners but those to be `kept`."""

    def __init__(self, recording: Recording, corners: Corners, slacks: int, kept: set[int]) -> None:
        program, self._corners, self._kept = recording.program, corners, kept
        self.writer = Writer(replace(program, inputs=program.inputs + slacks), len(recording.constants))
        self.slots, self.guards = self.writer.copy(lambda slot: slot)
        self.slacks = self.writer.inputs[program.inputs :]
        self.pieces: list[list[Any]] = []  # for each slack, what it must not be below
        self.lifted: dict[int, Any] = {}
        self.smooth: set[int] = set()  # the slots that are used as they are
        smooth, hinges = self._split({program.outputs[-1]: 1.0}, 1.0, 1.0)
        self.cost = sum(map(self._slack, hinges), smooth)

    def _split(self, terms: Weights, weight: Any, value: float) -> tuple[Any, list[list[Any]]]:
        """A sum times a weight that has this value: its smooth part, and for each convex corner its pieces."""
        corners, hinges = self._corners, []
        smooth: Any = 0.0
        values = corners.terms({slot: factor * value for slot, factor in terms.items()}, corners.factors)
        for slot, own in corners.terms({slot: factor * weight for slot, factor in terms.items()}, self.slots).items():
            corner = None if slot in self._kept else corners.at(slot)
            convex = corner is not None and corner.sign * values[slot] >= 0.0
            if corner is not None:  # The weight may have another sign elsewhere.
                self.guards.append((rules.le(0.0, corner.sign * own), convex))
            if corner is not None and convex:
                self.lifted[slot] = corner
                hinges.append([p for branch in corner.branches for p in self._pieces(branch, own, values[slot])])
            else:
                self.smooth.add(slot)
                smooth = smooth + own * self.slots[slot]
        return smooth, hinges

    def _pieces(self, terms: Weights, weight: Any, value: float) -> list[Any]:
        smooth, hinges = self._split(terms, weight, value)
        return [smooth + piece for piece in hinges[0]] if len(hinges) == 1 else [sum(map(self._slack, hinges), smooth)]

    def _slack(self, pieces: list[Any]) -> Any:
        self.pieces.append(pieces)
        return self.slacks[len(self.pieces) - 1] if len(self.pieces) <= len(self.slacks) else 0.0
