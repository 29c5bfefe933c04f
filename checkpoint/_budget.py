"""Choose the fastest schedule that fits in a number of bytes.

The search runs over `Revolve` with blocks, and ranks by an estimate that takes a few microseconds.
"""

from bisect import bisect_left
from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache
from itertools import product
from math import ceil
from typing import NamedTuple

from ._schedules import Revolve, Schedule, StoreAll
from ._spacing import Binomial

__all__ = ["Sizes", "Times", "fastest", "least", "storage"]

# A schedule is ruled out when it exceeds both, so that the least budget still gives an answer in reasonable time.
_SLOWDOWN = 30
_PATIENCE = 2e6  # microseconds

# Restore, Store, Advance, Record and Reverse.
_ACTIONS_PER_BLOCK = 5


class Sizes(NamedTuple):
    """Bytes in a state snapshot, a row of the trace, a carry snapshot, and one step's gains."""

    state: int
    trace: int
    carry: int
    gains: int


class Times(NamedTuple):
    """Microseconds for a forward step, a reverse step, and the overhead of one action."""

    forward: float
    reverse: float
    action: float


def storage(schedule: Schedule, steps: int, sizes: Sizes, nested: bool) -> int:
    """The bytes in the schedule's slots, trace and gains."""
    cost = schedule.cost(steps, nested)
    return _bytes(sizes, cost.snapshots, cost.carries, cost.trace, cost.gains)


def least(steps: int, sizes: Sizes, times: Times, nested: bool) -> int:
    """The smallest budget for which `fastest` gives a schedule."""
    search = _Search(steps, sizes, times, nested)
    return search.bytes(_leanest(search))


@lru_cache(maxsize=64)
def fastest(steps: int, budget: int, sizes: Sizes, times: Times, nested: bool) -> Schedule | None:
    """The quickest schedule found whose `storage` is within `budget`, or None if that is below `least`."""
    if storage(StoreAll(), steps, sizes, nested) <= budget:
        return StoreAll()
    search = _Search(steps, sizes, times, nested)
    leanest = _leanest(search)
    if search.bytes(leanest) > budget:
        return None
    block, snapshots, carries = search.quickest(budget, leanest)
    return Revolve(snapshots, block=block, carries=carries if nested else None)


class _Plan(NamedTuple):
    block: int
    snapshots: int
    carries: int


@dataclass(frozen=True)
class _Search:
    steps: int
    sizes: Sizes
    times: Times
    nested: bool

    def spare(self, block: int) -> int:
        """The most snapshots of either kind that blocks of this length can use."""
        return (self.steps - 1) // block

    def bytes(self, plan: _Plan) -> int:
        block, snapshots, carries = plan
        if self.nested:
            return _bytes(self.sizes, snapshots, carries, block, block)
        return _bytes(self.sizes, snapshots, 0, block, 0)

    def time(self, plan: _Plan) -> float:
        block, snapshots, carries = plan
        n = self.spare(block) + 1
        short = n * block - self.steps
        states = Binomial(snapshots)
        advanced, swept, visits = float(block * states.advances(n)), self.steps, n
        if self.nested:
            outer = Binomial(carries)
            again = outer.advances(n)
            swept += block * again - short * outer.repeats(n)
            visits += again
            # Charge every later sweep at the rate of the longest: the exact sum is too slow for a search.
            longest = outer.split(n, 0)
            advanced += block * again * states.advances(longest) / longest
        else:
            advanced -= short * states.repeats(n)
        forward, reverse, action = self.times
        return (advanced + swept) * forward + swept * reverse + _ACTIONS_PER_BLOCK * visits * action

    def fill(self, budget: int, snapshots: int, carries: int) -> _Plan | None:
        """The plan that spends on its block whatever these snapshots leave."""
        fixed = self.bytes(_Plan(0, snapshots, carries))
        row = self.bytes(_Plan(1, snapshots, carries)) - fixed
        if budget < fixed + row:
            return None
        block = min((budget - fixed) // max(row, 1), self.steps - 1) or 1
        spare = self.spare(block)
        return _Plan(block, min(snapshots, spare), min(carries, spare))

    def quickest(self, budget: int, start: _Plan) -> _Plan:
        """Try a coarse grid of snapshot counts, then walk downhill from the best in ever smaller strides."""
        best, record = start, self.time(start)

        def improves(snapshots: int, carries: int) -> bool:
            nonlocal best, record
            plan = self.fill(budget, snapshots, carries)
            if plan is None or (time := self.time(plan)) >= record:
                return False
            best, record = plan, time
            return True

        for carries in _ladder(1, self.steps if self.nested else 1, 2):
            for snapshots in _ladder(1, self.steps, 2):
                plan = self.fill(budget, snapshots, carries)
                if plan is None or plan.snapshots < snapshots // 2 or plan.carries < carries // 2:
                    break
                improves(snapshots, carries)
        for stride in (0.4, 0.2, 0.1, 0.04, 0.01):
            moved = True
            while moved:
                around = product(_around(best.snapshots, stride), _around(best.carries, stride) if self.nested else [1])
                moved = any([improves(*counts) for counts in around])
        return best


@lru_cache(maxsize=64)
def _leanest(search: _Search) -> _Plan:
    """The plan with the fewest bytes found among those that are not absurdly slow. Storing all is one of them."""
    forward, reverse, _ = search.times
    limit = max(_SLOWDOWN * search.steps * (forward + reverse), _PATIENCE)
    best = _Plan(search.steps, 0, 0)

    for block in _ladder(1, search.steps - 1, 1.2):
        if search.bytes(_Plan(block, 1, 1)) >= search.bytes(best):
            break
        spare = search.spare(block)
        if search.time(_Plan(block, spare, spare)) > limit:
            continue
        fewest = _fewest(search, _Plan(block, spare, spare), "carries", limit).carries if search.nested else 1
        for carries in _ladder(fewest, spare if search.nested else 1, 1.1):
            if search.bytes(_Plan(block, 1, carries)) >= search.bytes(best):
                break
            plan = _fewest(search, _Plan(block, spare, carries), "snapshots", limit)
            if search.bytes(plan) < search.bytes(best) and search.time(plan) <= limit:
                best = plan
    return best


def _fewest(search: _Search, plan: _Plan, field: str, limit: float) -> _Plan:
    """`plan`, with one of its counts lowered as far as the time limit allows."""

    def quick(count: int) -> bool:
        return search.time(plan._replace(**{field: count})) <= limit

    # The answer is usually tiny beside the count, so bracket it from below.
    most, high = getattr(plan, field), 1
    while high < most and not quick(high):
        high *= 2
    return plan._replace(
        **{field: bisect_left(range(most), True, min(high // 2 + 1, most), min(high, most), key=quick)}
    )


def _bytes(sizes: Sizes, snapshots: int, carries: int, trace: int, gains: int) -> int:
    return snapshots * sizes.state + carries * sizes.carry + (trace + 1) * sizes.trace + gains * sizes.gains


def _ladder(first: int, last: int, ratio: float) -> Iterator[int]:
    while first <= last:
        yield first
        first = max(first + 1, int(first * ratio))


def _around(count: int, stride: float) -> list[int]:
    change = ceil(count * stride)
    return [max(count - change, 1), count, count + change]
