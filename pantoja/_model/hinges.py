"""Makes a stage smooth: max(a, b) becomes a slack s, with rows s - a ≥ 0 and s - b ≥ 0.

A convex corner of the cost needs no more. Its weight goes into the rows, so its slack is in the cost's units and is
charged as it is, and nested corners, as in the infinity norm, share one slack.

Any other corner can be relaxed: nothing else holds its slack down, so the product of its rows is charged, as in the
interior penalty of Leyffer, López-Calva and Nocedal. A minimum at which that product is zero is the model's own.
"""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import lru_cache
from itertools import zip_longest
from typing import Any, NamedTuple

import numpy as np

from adtape._branch_repair import Writer, rewritten
from adtape._calculus import Program, Recording, graft, rules

from .branches import with_branches_joined
from .corners import Corner, Corners, Weights
from .paths import Model
from .tables import MOST_CORNERS, as_hinges

Room = tuple[int, ...]  # for each slack, how many rows it has

_BENDING = frozenset({rules.fabs, rules.lt, rules.le, rules.sqrt})
_TOTAL = frozenset(
    {rules.add, rules.sub, rules.neg, rules.mul, rules.fabs, rules.sin, rules.cos, rules.tanh, rules.atan}
)


class Relaxation(NamedTuple):
    """`penalty` is the cost of a slack that is loose by about its size. The limits are on the stage's inputs."""

    penalty: float
    sizes: Sequence[float]
    lower: Sequence[float]
    upper: Sequence[float]


class Hinged(NamedTuple):
    recording: Recording
    wanted: Room
    relaxed: int = 0  # corners
    confined: int = 0  # others, which the limits keep to one branch


def wider(room: Room, other: Room) -> Room:
    return tuple(map(max, zip_longest(room, other, fillvalue=0)))


def has_hinges(model: Model, passive: Sequence[float], anywhere: bool = False) -> bool:
    """On any path that single shooting has met: convex ones in the cost, or else any corners `anywhere`."""
    kinked = {path.structure: path.recording for path in model.paths if path.kinked}
    return any(_has_hinges(recording, passive, anywhere) for recording in kinked.values())


def _has_hinges(recording: Recording, passive: Sequence[float], anywhere: bool) -> bool:
    """Of a finished recording, whose outputs may have been given the derivatives of the paths beside it."""
    program, outputs = recording.program, []
    for slot in program.outputs[0 if anywhere else -1 :]:
        while program.code[slot][0] is graft:
            slot = program.code[slot][1]
        outputs.append(slot)
    recording = replace(recording, program=replace(program, outputs=tuple(outputs)))
    if not anywhere:
        return bool(hinged(recording, (), passive, (), 0).wanted)
    recording = as_hinges(recording, passive)
    return bool(Corners(recording, passive).within(recording.program.outputs, _may_be_loose))


def hinged(
    recording: Recording,
    point: Sequence[float],
    passive: Sequence[float],
    room: Room,
    first: int,
    relaxation: Relaxation | None = None,
) -> Hinged:
    """With the slacks as its last inputs, and their rows among the outputs from `first` on.

    Every path must have the same sizes. So a spare slack is kept above zero, and a spare row repeats another. A path
    that wants more room than there is keeps its corners.
    """
    if not room and relaxation is None:
        program, constants = recording.program, recording.constants.tobytes()
        return Hinged(recording, _wanted(program, constants, tuple(passive)) if _may_bend(program) else ())
    lifting = _lifted(recording, passive, len(room), point, relaxation)
    recording, wanted = lifting.recording, tuple(map(len, lifting.pieces))
    fits = wider(room, wanted) == room
    *outputs, cost = ((lifting.slots if fits else lifting.exact)[slot] for slot in recording.program.outputs)
    rows, cost = [], lifting.cost if fits else cost
    for k, (slack, count, pieces) in enumerate(zip_longest(lifting.slacks, room, lifting.pieces * fits)):
        own = [slack - piece for piece in pieces or [0.0]]
        rows += [own[j % len(own)] for j in range(count)]
        if relaxation is not None and (not pieces or k in lifting.relaxed):
            size = relaxation.sizes[k] if k < len(relaxation.sizes) else 1.0
            weight, square = map(lifting.writer.constant, (relaxation.penalty / size, size * size))
            # The root keeps a far branch, as of a limit that stands for none, from making the multipliers huge.
            gap = pieces[0] - pieces[1] if pieces else 0.0
            cost = cost + weight * (rules.div(own[0] * own[1], rules.sqrt(square + gap * gap)) if pieces else slack)
        elif not pieces:
            cost = cost + slack
    outputs[first:first] = rows
    recording = rewritten(recording, *lifting.writer.finished([*outputs, cost], lifting.guards), lifting.writer.added)
    return Hinged(recording, wanted, len(lifting.relaxed), lifting.confined)


def _lifted(
    recording: Recording,
    passive: Sequence[float],
    slacks: int,
    point: Sequence[float] | None = None,
    relaxation: Relaxation | None = None,
) -> "_Lifting":
    recording = as_hinges(recording, passive)
    if relaxation is not None and point is not None:
        recording = as_hinges(with_branches_joined(recording, point, passive), passive)
    corners, kept, confined = Corners(recording, passive, point), set[int](), set[int]()
    box = ((), ()) if relaxation is None else (relaxation.lower, relaxation.upper)

    def relaxable(slots: Iterable[int]) -> dict[int, Corner]:
        """On a kink that a corner cannot leave, the penalty has no slope, and so would never make its slack tight."""
        found = {} if relaxation is None else corners.within(slots, _may_be_loose)
        free = {slot: corner for slot, corner in found.items() if corners.can_switch(corner, *box)}
        confined.update(found.keys() - free.keys())
        return free if len(free) <= MOST_CORNERS else {}

    in_rows = relaxable(recording.program.outputs[:-1])
    while True:
        lifting = _Lifting(recording, corners, slacks, kept, {}, 0)
        # A corner that is elsewhere too may cancel there, as in a softplus or Huber's loss.
        left = (corners.within(lifting.smooth) | in_rows).values()
        shared = {slot for slot, corner in lifting.lifted.items() if any(corners.coincide(corner, c) for c in left)}
        if not shared:
            break
        kept |= shared
    if free := in_rows | relaxable(lifting.smooth):
        lifting = _Lifting(recording, corners, slacks, kept, free, len(lifting.pieces))
    lifting.confined = len(confined)
    return lifting


def _may_be_loose(op: Any, *arguments: int) -> Sequence[int]:
    """The arguments that a slack may stand in for. A corner may be what keeps a root or a divisor in its domain."""
    return arguments if op in _TOTAL else arguments[1:] if op is rules.select else arguments[: op is rules.div]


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
    """The stage in symbols, with slacks for the cost's convex corners but those to be `kept`.

    The corners to `relax` have the slacks from `first` on.
    """

    def __init__(
        self, recording: Recording, corners: Corners, slacks: int, kept: set[int], relax: dict[int, Corner], first: int
    ) -> None:
        program, self._corners, self._kept, self._relax = recording.program, corners, kept, relax
        self.recording, self.confined = recording, 0
        self.writer = Writer(replace(program, inputs=program.inputs + slacks), len(recording.constants))
        self.exact, self.guards = self.writer.copy(lambda slot: slot)
        self.slacks = self.writer.inputs[program.inputs :]
        self.pieces: list[list[Any]] = [[] for _ in range(first)]  # for each slack, what it must not be below
        self._excesses: list[tuple[Corner, Any]] = []  # over the mean of the branches
        self.slots = self.writer.copy(lambda slot: slot, self._loosened)[0] if relax else self.exact
        self.relaxed, later, self.pieces = range(first, len(self.pieces)), self.pieces[first:], []
        self.lifted: dict[int, Any] = {}
        self.smooth: set[int] = set()  # the slots that are used as they are
        smooth, hinges = self._split({program.outputs[-1]: 1.0}, 1.0, 1.0)
        self.cost = sum(map(self._slack, hinges), smooth)
        self.pieces += later

    def _loosened(self, slot: int, slots: list[Any]) -> Any:
        op, *arguments = self.recording.program.code[slot]
        if type(op) is str:
            return slots[slot]
        if (corner := self._relax.get(slot)) is None:
            loose = _may_be_loose(op, *arguments)
            return op(*((slots if a in loose else self.exact)[a] for a in arguments))
        a, b = (sum((corner.sign * w * slots[k] for k, w in branch.items()), 0.0) for branch in corner.branches)
        # Corners on one kink share a slack, since it is their sum that holds a minimum there or not.
        for other, excess in self._excesses:
            if (ratio := self._corners.ratio(corner, other, self.exact)) is not None:
                return corner.sign * (0.5 * (a + b) + abs(ratio) * excess)
        slack = self._slack([a, b])
        self._excesses.append((corner, slack - 0.5 * (a + b)))
        return corner.sign * slack

    def _split(self, terms: Weights, weight: Any, value: float) -> tuple[Any, list[list[Any]]]:
        """A sum times a weight that has this value: its smooth part, and for each convex corner its pieces."""
        corners, hinges = self._corners, []
        smooth: Any = 0.0
        values = corners.terms({slot: factor * value for slot, factor in terms.items()}, corners.factors)
        for slot, own in corners.terms({slot: factor * weight for slot, factor in terms.items()}, self.exact).items():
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
