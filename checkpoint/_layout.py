"""Blocks of steps and rules for snapshots, turned into streams of actions and into exact counts."""

from collections.abc import Iterator
from dataclasses import dataclass

from ._actions import Action, Advance, Record, Restore, RestoreCarry, Reverse, Store, StoreCarry, Substitute
from ._spacing import Spacing


@dataclass(frozen=True, slots=True)
class Cost:
    """What a schedule stores and computes, exactly."""

    snapshots: int = 0
    """Slots for states."""
    carries: int = 0
    """Slots for carries."""
    trace: int = 0
    """Steps in the longest `Record`. The trace holds one state more than this."""
    gains: int = 0
    """Steps in the longest `Reverse` that keeps its gains."""
    advanced: int = 0
    """Forward steps in every `Advance` together."""
    recorded: int = 0
    """Forward steps in every `Record` together."""
    reversed: int = 0
    """Steps in every `Reverse` together."""


@dataclass(frozen=True, slots=True)
class Layout:
    """`steps` steps, recorded `block` at a time.

    Where the blocks do not come out even, the short one goes where work is repeated most: first in a single
    reversal, and last in a nested one.
    """

    steps: int
    block: int
    states: Spacing
    carries: Spacing

    @property
    def blocks(self) -> int:
        return -(-self.steps // self.block)

    @property
    def shortfall(self) -> int:
        return -self.steps % self.block

    def single(self) -> Iterator[Action]:
        for action in self._sweep(0, self.blocks, self.shortfall):
            yield action
            if isinstance(action, Record):
                yield Reverse(action.start, action.stop)

    def nested(self) -> Iterator[Action]:
        """Reverse the backward sweep itself: the same recursion as `_sweep`, mirrored, with carries for states."""
        held: list[int] = []
        for low in range(self.blocks):
            if held:
                high = held[-1]
                yield RestoreCarry(self._position(high), len(held) - 1)
            else:
                high = self.blocks
            at = due = high
            for action in self._sweep(low, high):
                yield action
                if not isinstance(action, Record):
                    continue
                # Only after a Record, because the first carry comes from the last state.
                last = at == low + 1
                if at == due and not last:
                    if not held or held[-1] != at:
                        yield StoreCarry(action.stop, len(held))
                        held.append(at)
                    due -= self.carries.split(at - low, len(held) - 1)
                yield Reverse(action.start, action.stop, last)
                if last:
                    yield Substitute(action.start, action.stop)
                at -= 1
            if held and held[-1] == low + 1:
                held.pop()

    def cost(self, nested: bool) -> Cost:
        n, longest = self.blocks, min(self.block, self.steps)
        if n == 0:
            return Cost()
        snapshots = self.states.slots(n)
        if not nested:
            advanced = self._repeated(self.states)
            return Cost(snapshots, 0, longest, 0, advanced, self.steps, self.steps)
        advanced = self.block * (self.states.advances(n) + self.carries.inner_advances(n, self.states))
        swept = self.steps + self._repeated(self.carries)
        return Cost(snapshots, self.carries.slots(n), longest, longest, advanced, swept, swept)

    def _repeated(self, spacing: Spacing) -> int:
        """The steps that `spacing` advances over, when it starts at the short block."""
        return self.block * spacing.advances(self.blocks) - self.shortfall * spacing.repeats(self.blocks)

    def _position(self, boundary: int, offset: int = 0) -> int:
        return min(max(boundary * self.block - offset, 0), self.steps)

    def _sweep(self, low: int, high: int, offset: int = 0) -> Iterator[Action]:
        """Record the blocks from high - 1 down to low, given that the current state is the start of block `low`."""
        held: list[int] = []
        for top in range(high, low, -1):
            at = held[-1] if held else low
            step = self._position(at, offset)
            if held:
                yield Restore(step, len(held) - 1)
            while top - at > 1:
                if not held or held[-1] != at:
                    yield Store(step, len(held))
                    held.append(at)
                at += self.states.split(top - at, len(held) - 1)
                start, step = step, self._position(at, offset)
                yield Advance(start, step)
            yield Record(step, self._position(top, offset))
            if held and held[-1] == at:
                held.pop()
