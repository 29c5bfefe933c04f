"""A recording at its point, and the rays that lead away from there."""

from collections.abc import Callable, Iterable, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from .._calculus import INPUT, Pair, Recording, dot_of, guards_hold, members, replay
from .decisions import CLOSE, Leaves, gap, nearest_whole, outcome, size, survey, tolerance_of, within_tolerance
from .numbers import Many

_AT_A_BOUND, _TINY = 1e-3, 1e-6  # of a long step


class Unsettled(Exception):
    """The function's derivative is not its path's, and cannot be found. It holds a decision's slot, and why."""


class Probes(NamedTuple):
    """The function at other points, which must lie within the bounds. Each gives None where the function fails."""

    record: Callable[[np.ndarray], Recording | None]
    values: Callable[[np.ndarray], Sequence[float] | None]
    lower: Any = -np.inf
    upper: Any = np.inf
    blind: bool = False  # whether the function cannot be called again at all


class Place:
    def __init__(self, recording: Recording, point: np.ndarray, passive: Sequence[float], probes: Probes) -> None:
        self.recording, self.point, self.passive, self.probes = recording, point, passive, probes
        self.program = recording.program
        self.constants = recording.constants.tolist()
        self.survey = survey(self.program)
        self.slots = replay(self.program, point.tolist(), passive, self.constants)

    @cached_property
    def outputs(self) -> np.ndarray:
        return np.array([self.slots[slot] for slot in self.program.outputs])

    @cached_property
    def outcomes(self) -> dict[int, float]:
        return {slot: outcome(self.program.code[slot], self.slots) for slot in self.survey.decisions}

    def gap(self, slot: int) -> float:
        return gap(self.program.code[slot], self.slots)

    def size(self, slot: int) -> float:
        return size(self.program.code, slot, self.slots)

    @cached_property
    def exits(self) -> dict[int, float]:
        """The tests that seem to end a loop, as like ones went the other way before; each with the first's gap."""
        first: dict[Any, int] = {}
        found = {}
        for slot in self.survey.decisions:
            if slot not in self.survey.selecting:
                op, *operands = self.program.code[slot]
                limits = [None if self.program.active[a] else self.slots[a] for a in operands]
                earlier = first.setdefault((op, self.survey.inputs[slot], *limits), slot)
                if self.outcomes[earlier] != self.outcomes[slot]:
                    found[slot] = abs(self.gap(earlier))
        return found

    @cached_property
    def close(self) -> list[int]:
        """The decisions whose gaps are small, or are small beside their change over a tiny step or over a loop."""
        if not self.survey.decisions:
            return []
        aside = replay(self.program, (self.point + _TINY * self.direction()).tolist(), self.passive, self.constants)
        found = []
        for slot in self.survey.decisions:
            distance = self.gap(slot)
            change = abs(gap(self.program.code[slot], aside) - distance)
            shrunk = 0.01 * self.exits.get(slot, 0.0)
            if abs(distance) <= max(CLOSE * max(1.0, self.size(slot)), change, shrunk) < np.inf or self.is_within(
                slot, self.slots
            ):
                found.append(slot)
        return found

    @cached_property
    def tolerances(self) -> dict[int, int]:
        """The decisions that have one, each with the operand that holds it."""
        decisions, selecting, inputs, divided = self.survey
        # Behind a guard, the division is on another path.
        wide = {slot for slot in decisions if slot not in selecting or inputs[slot] in divided}
        found = ((slot, tolerance_of(self.program, slot, self.slots, slot in wide)) for slot in decisions)
        return {slot: limit for slot, limit in found if limit is not None}

    def limits(self, decisions: Iterable[int]) -> set[float]:
        """The fixed numbers that some decisions compare with."""
        return {self.slots[a] for slot in decisions for a in self.program.code[slot][1:] if not self.program.active[a]}

    def is_wide(self, slot: int) -> bool:
        """Whether only a division or a loop could show a decision's tolerance to be a shortcut's."""
        return slot in self.tolerances and tolerance_of(self.program, slot, self.slots, False) is None

    def is_within(self, slot: int, slots: Sequence[float]) -> bool:
        limit = self.tolerances.get(slot)
        whole = None if limit is None else nearest_whole(self.program, limit, slots)
        return limit is not None and bool(within_tolerance(self.program.code[slot], limit, slots, whole))

    @cached_property
    def turns(self) -> int:
        """A number that grows with the turns that the path's loops take."""
        outside = [
            slot for slot in self.tolerances if slot in self.survey.selecting and not self.is_within(slot, self.slots)
        ]
        return len(self.program.guards) + len(outside)

    def leaves(self, inputs: Sequence[Any]) -> Leaves:
        return inputs, self.passive, self.constants

    @cached_property
    def scale(self) -> np.ndarray:
        """The length of a long step in each input."""
        width = np.subtract(self.probes.upper, self.probes.lower)
        return np.minimum(1.0 + np.abs(self.point), np.where(width > 0.0, width, np.inf))

    def direction(self, mask: int = -1, seed: int = 0) -> np.ndarray:
        """Irregular entries of both signs for the inputs in `mask`. They are the same at every call."""
        spread = (np.arange(1, self.point.size + 1) + seed) ** 2 * 0.6180339887498949 % 1.0
        moved = np.full(self.point.size, mask < 0)
        moved[list(members(max(mask, 0)))] = True
        return np.where(spread < 0.5, spread - 1.0, spread) * self.scale * moved

    def inward(self, direction: np.ndarray) -> np.ndarray:
        """The direction, turned round in the inputs that a bound stops."""
        ahead = self.point + _AT_A_BOUND * direction
        return np.where((ahead < self.probes.lower) | (ahead > self.probes.upper), -direction, direction)

    def behind(self, slots: Iterable[int]) -> int:
        mask = 0
        for slot in slots:
            mask |= self.survey.inputs[slot]
        return mask

    def along(self, direction: np.ndarray, steps: np.ndarray, noise: Any = None) -> list[Any]:
        """The inputs at many steps along a ray."""
        pairs = zip(self.point.tolist(), direction.tolist(), strict=True)
        return [Many(x + steps * d, noise) if d else x for x, d in pairs]

    def up_to(self, wanted: Iterable[int], inputs: Sequence[Any]) -> list[Any]:
        """The forward pass through what some slots need. The others keep the values that they have at the point."""
        code, slots, needed = self.program.code, self.slots.copy(), set(wanted)
        for slot in range(max(needed), -1, -1):
            if slot in needed and self.survey.inputs[slot] and code[slot][0] != INPUT:
                needed.update(code[slot][1:])
        for slot in sorted(needed):
            op, *arguments = code[slot]
            if self.survey.inputs[slot]:
                slots[slot] = inputs[arguments[0]] if op == INPUT else op(*[slots[a] for a in arguments])
        return slots

    def gradients(self, decisions: Sequence[int]) -> np.ndarray:
        """Of the gaps, in units of `scale`."""
        moved = list(members(self.behind(decisions)))
        inputs: list[Any] = self.point.tolist()
        for k, seed in zip(moved, np.diag(self.scale[moved]), strict=True):
            inputs[k] = Pair(inputs[k], seed)
        slots = self.up_to(decisions, inputs)
        dots = [dot_of(gap(self.program.code[slot], slots)) for slot in decisions]
        rows = [np.zeros(len(moved)) + (0.0 if dot is None else dot) for dot in dots]
        return np.nan_to_num(np.array(rows), nan=0.0, posinf=0.0, neginf=0.0)

    def with_recording(self, recording: Recording) -> "Place":
        return self if recording is self.recording else Place(recording, self.point, self.passive, self.probes)

    def moved_to(self, point: np.ndarray) -> "Place | None":
        """The function at another point. It is recorded again only if it takes another path."""
        place = Place(self.recording, point, self.passive, self.probes)
        if guards_hold(self.program, place.slots):
            return place
        recording = self.probes.record(point) if self.allows(point) else None
        return None if recording is None else Place(recording, point, self.passive, self.probes)

    def values_at(self, point: np.ndarray) -> np.ndarray | None:
        slots = replay(self.program, point.tolist(), self.passive, self.constants)
        if guards_hold(self.program, slots):
            return np.array([slots[slot] for slot in self.program.outputs])
        values = self.probes.values(point) if self.allows(point) else None
        return np.array(values) if values is not None and len(values) == len(self.outputs) else None

    def allows(self, point: np.ndarray) -> bool:
        return bool(np.all((self.probes.lower <= point) & (point <= self.probes.upper)))
