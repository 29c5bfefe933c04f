"""Rules for where the next snapshot goes, and what each rule costs.

To visit n blocks in reverse, take a snapshot, advance `split` blocks, reverse the far part with one more slot in
use, then restore the snapshot and reverse the near part. Every count here is in blocks.
"""

from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from math import comb


class Spacing(ABC):
    __slots__ = ()

    @abstractmethod
    def split(self, n: int, slot: int) -> int:
        """How far to advance, with n >= 2 blocks ahead of the snapshot in `slot`."""

    @abstractmethod
    def slots(self, n: int) -> int:
        """The most snapshots held at once."""

    @abstractmethod
    def repeats(self, n: int) -> int:
        """How often the first block is advanced over. No block is advanced over more often."""

    @abstractmethod
    def advances(self, n: int) -> int:
        """All the blocks advanced over."""

    @abstractmethod
    def inner_advances(self, n: int, inner: "Spacing") -> int:
        """The sum of `inner.advances(k)` over the length k of every near part.

        Where this rule places carries, each near part is swept again, and `inner` supplies its states.
        """

    def advances_below(self, n: int) -> int:
        """The sum of `advances(k)` over 1 <= k < n."""
        return sum(map(self.advances, range(1, n)))


@dataclass(frozen=True, slots=True)
class Binomial(Spacing):
    """Griewank and Walther's rule: s snapshots and r repeats reach C(s + r, s) blocks."""

    snapshots: int

    def split(self, n: int, slot: int) -> int:
        s = self.snapshots - slot
        r, reach = _reach(n, s)
        near = reach * r // (s + r)
        far = near * s // (s + r - 1)
        # Of the optimal splits, this one leaves a part of binomial size, so that few sizes ever occur.
        return min(near, n - far)

    def slots(self, n: int) -> int:
        return min(self.snapshots, n - 1)

    def repeats(self, n: int) -> int:
        return _reach(n, self.snapshots)[0]

    def advances(self, n: int) -> int:
        r, reach = _reach(n, self.snapshots)
        return r * n - reach * r // (self.snapshots + 1)

    def advances_below(self, n: int) -> int:
        s = self.snapshots
        if s == 1:
            return comb(n, 3)
        # advances(k) is the sum over r of max(0, k - C(s + r, s)).
        return sum(comb(n - comb(s + r, s), 2) for r in range(self.repeats(n)))

    def inner_advances(self, n: int, inner: Spacing) -> int:
        total = 0
        parts = Counter({n: 1})
        for slot in range(self.snapshots - 1):
            deeper: Counter[int] = Counter()
            # Below this size every near part is one block, which needs no advance.
            while parts and (size := max(parts)) > self.snapshots - slot + 1:
                count = parts.pop(size)
                near = self.split(size, slot)
                total += count * inner.advances(near)
                parts[near] += count
                deeper[size - near] += count
            if not deeper:
                return total
            parts = deeper
        return total + sum(count * inner.advances_below(size) for size, count in parts.items())


def _reach(n: int, s: int) -> tuple[int, int]:
    """The least r with C(s + r, s) >= n, and that coefficient."""
    if s == 1:
        return n - 1, n
    r, reach = 0, 1
    while reach < n:
        r += 1
        reach = reach * (s + r) // r
    return r, reach


@dataclass(frozen=True, slots=True)
class Radix(Spacing):
    """Evenly spaced snapshots at each level, `base` times closer than at the level above.

    The near parts spell n - 1 in that base: digit j counts those of base**j blocks.
    """

    base: int

    def split(self, n: int, slot: int) -> int:
        return self.base ** (self.repeats(n) - 1)

    def slots(self, n: int) -> int:
        # The largest digit sum of a number below n.
        most = above = 0
        for level, digit in reversed(list(self._digits(n))):
            if digit:
                most = max(most, above + digit - 1 + level * (self.base - 1))
            above += digit
        return max(most, above)

    def repeats(self, n: int) -> int:
        return sum(1 for _ in self._digits(n))

    def advances(self, n: int) -> int:
        base = self.base
        return sum(digit * base**level * (base + level * (base - 1)) // base for level, digit in self._digits(n))

    def inner_advances(self, n: int, inner: Spacing) -> int:
        total = within = 0
        for level, digit in self._digits(n):
            part = inner.advances(self.base**level) + within
            total += digit * part
            within += (self.base - 1) * part
        return total

    def _digits(self, n: int) -> Iterator[tuple[int, int]]:
        level, rest = 0, n - 1
        while rest:
            rest, digit = divmod(rest, self.base)
            yield level, digit
            level += 1
