"""The vocabulary of schedules.

Actions drive a machine with a current state (at first state 0), numbered slots for states, and one trace buffer.
For a nested reversal it also has a current carry (at first the carry at the last position), numbered slots for
carries, and one gains buffer. Step i takes state i to state i + 1, and a range holds the steps start <= i < stop.
"""

from dataclasses import dataclass


# Not named tuples, under which Advance(0, 1) would equal Record(0, 1).
@dataclass(frozen=True, slots=True)
class Advance:
    """Take the current state from `start` to `stop`, and keep nothing."""

    start: int
    stop: int


@dataclass(frozen=True, slots=True)
class Record:
    """Take the current state from `start` to `stop`, and replace the trace with those states, both ends included."""

    start: int
    stop: int


@dataclass(frozen=True, slots=True)
class Store:
    """Copy the current state, which is state `step`, into a slot."""

    step: int
    slot: int


@dataclass(frozen=True, slots=True)
class Restore:
    """Copy state `step` from a slot to the current state. The slot keeps it."""

    step: int
    slot: int


@dataclass(frozen=True, slots=True)
class Reverse:
    """Take the carry from `stop` down to `start`, along the trace. With `keep`, this range's gains fill the buffer."""

    start: int
    stop: int
    keep: bool = False


@dataclass(frozen=True, slots=True)
class StoreCarry:
    """Copy the current carry, which is at position `step`, into a carry slot."""

    step: int
    slot: int


@dataclass(frozen=True, slots=True)
class RestoreCarry:
    """Copy the carry at position `step` from a carry slot to the current carry. The slot keeps it."""

    step: int
    slot: int


@dataclass(frozen=True, slots=True)
class Substitute:
    """Run the last, forward sweep over the range that the trace and the gains hold, and make state `stop` current."""

    start: int
    stop: int


Action = Advance | Record | Store | Restore | Reverse | StoreCarry | RestoreCarry | Substitute
