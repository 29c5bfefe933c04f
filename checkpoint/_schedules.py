"""The named schedules: each picks a block length and rules for placing snapshots."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import KW_ONLY, dataclass
from operator import index

from ._actions import Action
from ._layout import Cost, Layout
from ._spacing import Binomial, Radix


class Schedule(ABC):
    """A way to reverse a loop of any length. It holds no data and no progress, so it can be shared and reused."""

    def actions(self, steps: int) -> Iterator[Action]:
        """The single reversal: one pass up to `steps`, then every step reversed once, the last first."""
        return self._checked_layout(steps).single()

    def nested(self, steps: int) -> Iterator[Action]:
        """The nested reversal: a whole single reversal, then a forward sweep that uses what it computed."""
        return self._checked_layout(steps).nested()

    def cost(self, steps: int, nested: bool = False) -> Cost:
        """The storage and work of `actions(steps)`, or of `nested(steps)`, found without running either."""
        return self._checked_layout(steps).cost(nested)

    def _checked_layout(self, steps: int) -> Layout:
        return self._layout(_count("steps", steps, least=0))

    @abstractmethod
    def _layout(self, steps: int) -> Layout: ...


@dataclass(frozen=True)
class StoreAll(Schedule):
    """Keep everything and repeat nothing."""

    def _layout(self, steps: int) -> Layout:
        return Layout(steps, max(steps, 1), Binomial(1), Binomial(1))


@dataclass(frozen=True)
class SquareRoot(Schedule):
    """About √N segments of √N steps, with a snapshot for each. Nested, this is Christianson's Algorithm 5.1."""

    def _layout(self, steps: int) -> Layout:
        return MultiLevel(1)._layout(steps)


@dataclass(frozen=True)
class MultiLevel(Schedule):
    """`levels` levels of evenly spaced snapshots.

    With m the (levels + 1)th root of N, it holds m steps of trace and fewer than m snapshots a level. A single
    reversal runs no step forward more than levels + 1 times, and a nested one reverses none more often than that.
    """

    levels: int

    def __post_init__(self) -> None:
        object.__setattr__(self, "levels", _count("levels", self.levels))

    def _layout(self, steps: int) -> Layout:
        base = _base(steps, self.levels + 1)
        return Layout(steps, base, Radix(base), Radix(base))


@dataclass(frozen=True, repr=False)
class Revolve(Schedule):
    """Binomial checkpointing with at most `snapshots` stored states, the initial one included.

    The single reversal takes the fewest forward steps possible. The nested one also holds at most `carries`
    carries, by default as many as states. `block` treats that many steps as one: a longer trace, for fewer actions
    and fewer repeats.
    """

    snapshots: int
    _: KW_ONLY
    block: int = 1
    carries: int | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "snapshots", _count("snapshots", self.snapshots))
        object.__setattr__(self, "block", _count("block", self.block))
        if self.carries is not None:
            object.__setattr__(self, "carries", _count("carries", self.carries))

    def __repr__(self) -> str:
        block = "" if self.block == 1 else f", block={self.block}"
        carries = "" if self.carries is None else f", carries={self.carries}"
        return f"Revolve(snapshots={self.snapshots}{block}{carries})"

    def _layout(self, steps: int) -> Layout:
        return Layout(steps, self.block, Binomial(self.snapshots), Binomial(self.carries or self.snapshots))


def _count(name: str, value: object, least: int = 1) -> int:
    """`value` as a Python int, which cannot overflow as NumPy's can."""
    if isinstance(value, bool) or not hasattr(value, "__index__"):
        raise TypeError(f"{name} must be an integer, not {value!r}")
    count = index(value)
    if count < least:
        raise ValueError(f"{name} must be at least {least}, not {count}")
    return count


def _base(steps: int, digits: int) -> int:
    """The least base, from 2 up, with base**digits >= steps."""
    digits = min(digits, max(steps.bit_length(), 1))
    base = max(2, int(steps ** (1 / digits)))
    while base**digits < steps:
        base += 1
    return base
