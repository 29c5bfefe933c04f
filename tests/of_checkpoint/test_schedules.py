"""Every schedule, run on one mock machine that holds positions in place of data."""

import pickle
import tracemalloc
from collections import Counter
from functools import cache
from itertools import islice
from math import ceil, comb, sqrt

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from checkpoint import (
    Advance,
    Cost,
    MultiLevel,
    Record,
    Restore,
    RestoreCarry,
    Reverse,
    Revolve,
    SquareRoot,
    Store,
    StoreAll,
    StoreCarry,
    Substitute,
)

LENGTHS = [0, 1, 2, 3, 4, 5, 7, 8, 9, 10, 13, 15, 16, 17, 26, 27, 28, 31, 35, 36, 37, 63, 64, 65, 97, 99, 100, 101]
SCHEDULES = [
    StoreAll(),
    SquareRoot(),
    *(MultiLevel(levels) for levels in (1, 2, 3, 6, 10**9)),
    *(Revolve(snapshots) for snapshots in (2, 3, 5, 10, 10**9)),
    Revolve(1, block=4),
    Revolve(1, carries=4),
    Revolve(4, block=3, carries=1),
    Revolve(2, block=7, carries=3),
]


class Machine:
    """Runs a stream, and fails at the first action that the vocabulary does not allow."""

    def __init__(self, actions, steps, nested):
        self.steps, self.nested = steps, nested
        self.state, self.carry = 0, steps
        self.trace = self.previous = None
        self.states, self.carries = {}, {}
        self.reached, self.lowest, self.substituted = 0, steps, 0
        self.forwards, self.reverses = Counter(), Counter()
        self.tally = Counter()
        for action in actions:
            self.run(action)
            self.previous = action
        assert (self.reached, self.lowest, self.substituted) == (steps, 0, steps if nested else 0)
        assert sorted(self.states) == list(range(len(self.states)))
        assert sorted(self.carries) == list(range(len(self.carries)))
        self.cost = Cost(snapshots=len(self.states), carries=len(self.carries), **self.tally)

    def run(self, action):
        match action:
            case Advance(start, stop):
                self.forward(start, stop, "advanced")
            case Record(start, stop):
                self.forward(start, stop, "recorded")
                self.trace = (start, stop)
                self.tally["trace"] = max(self.tally["trace"], stop - start)
            case Store(step, slot):
                assert step == self.state
                self.states[slot] = step
            case Restore(step, slot):
                assert self.reached == self.steps and self.states.get(slot) == step
                self.state = step
            case Reverse(start, stop, keep):
                self.reverse(start, stop, keep)
            case StoreCarry(step, slot):
                assert self.nested and self.reached == self.steps and step == self.carry
                self.carries[slot] = step
            case RestoreCarry(step, slot):
                assert self.substituted and self.carries.get(slot) == step
                self.carry = step
            case Substitute(start, stop):
                assert self.previous == Reverse(start, stop, True) and self.trace == (start, stop)
                assert start == self.substituted
                self.state = self.substituted = stop
            case _:
                raise AssertionError(f"{action!r} is no action")

    def forward(self, start, stop, kind):
        assert self.state == start < stop <= self.steps
        self.state, self.reached = stop, max(self.reached, stop)
        self.tally[kind] += stop - start
        self.forwards.update(range(start, stop))

    def reverse(self, start, stop, keep):
        assert self.reached == self.steps and self.carry == stop
        assert self.trace and self.trace[0] <= start < stop <= self.trace[1]
        self.carry, self.lowest = start, min(self.lowest, start)
        self.tally["reversed"] += stop - start
        self.reverses.update(range(start, stop))
        if keep:
            assert self.nested
            self.tally["gains"] = max(self.tally["gains"], stop - start)


def check(schedule, steps, nested):
    machine = Machine(schedule.nested(steps) if nested else schedule.actions(steps), steps, nested)
    assert machine.cost == schedule.cost(steps, nested)
    return machine


@pytest.mark.parametrize(
    "actions",
    [
        [Record(0, 2)],
        [Record(0, 1), Reverse(0, 1)],
        [Advance(0, 1), Record(1, 2), Reverse(0, 2)],
        [Advance(0, 1), Record(1, 2), Reverse(1, 2), Record(0, 1), Reverse(0, 1)],
        [Advance(0, 1), Record(1, 2), Reverse(1, 2), Restore(0, 0), Record(0, 1), Reverse(0, 1)],
        [Record(0, 2), Reverse(0, 1), Reverse(1, 2)],
        [Record(0, 2), Reverse(0, 2, True)],
    ],
)
def test_the_machine_rejects_wrong_streams(actions):
    with pytest.raises(AssertionError):
        Machine(actions, 2, nested=False)


@pytest.mark.parametrize("nested", [False, True])
@pytest.mark.parametrize("schedule", SCHEDULES, ids=repr)
def test_streams_are_valid_and_cost_what_was_announced(schedule, nested):
    for steps in LENGTHS:
        check(schedule, steps, nested)


@settings(max_examples=60, deadline=None, derandomize=True)
@given(st.integers(1, 150), st.integers(1, 12), st.integers(1, 20), st.integers(1, 12), st.booleans())
def test_revolve_keeps_to_its_counts(steps, snapshots, block, carries, nested):
    cost = check(Revolve(snapshots, block=block, carries=carries), steps, nested).cost
    assert cost.snapshots <= snapshots and cost.carries <= carries and cost.trace <= block


@cache
def fewest_advances(n, s):
    if n == 1 or s == 1:
        return n * (n - 1) // 2
    return min(k + fewest_advances(k, s) + fewest_advances(n - k, s - 1) for k in range(1, n))


@pytest.mark.parametrize("s", [1, 2, 3, 4, 7])
def test_revolve_is_optimal(s):
    for n in range(1, 60):
        cost = check(Revolve(s), n, nested=False).cost
        assert (cost.advanced, cost.recorded) == (fewest_advances(n, s), n)
        assert cost.snapshots <= s


@pytest.mark.parametrize("n, s, advances", [(10, 3, 15), (100, 5, 316), (1000, 10, 3636), (10**6, 50, 4658945)])
def test_revolve_meets_the_known_counts(n, s, advances):
    assert Revolve(s).cost(n).advanced == advances
    nested = Revolve(s).cost(n, nested=True)
    assert (nested.reversed, nested.snapshots, nested.carries) == (advances + n, s, s)


def test_one_snapshot_of_each_kind_costs_a_cube():
    assert check(Revolve(1), 20, nested=True).cost.advanced == comb(21, 3)
    assert Revolve(1).cost(10**6, nested=True).advanced == comb(10**6 + 1, 3)


def test_store_all_is_one_sweep_each_way():
    assert list(StoreAll().actions(9)) == [Record(0, 9), Reverse(0, 9, False)]
    assert list(StoreAll().nested(9)) == [Record(0, 9), Reverse(0, 9, True), Substitute(0, 9)]


@pytest.mark.parametrize("steps", LENGTHS[1:] + [1023, 1024, 1025])
def test_square_root_redoes_all_but_the_first_segment_once(steps):
    machine, root = check(SquareRoot(), steps, nested=True), ceil(sqrt(steps))
    cost = machine.cost
    assert max(cost.snapshots, cost.carries, cost.trace, cost.gains) <= root
    assert [machine.reverses[i] for i in range(steps)] == [1] * root + [2] * (steps - root)
    assert list(SquareRoot().nested(steps)) == list(MultiLevel(1).nested(steps))


@pytest.mark.parametrize("levels", [1, 2, 3, 5])
def test_multi_level_repeats_a_step_at_most_once_a_level(levels):
    for steps in [*LENGTHS[1:], 728, 729, 730]:
        assert max(check(MultiLevel(levels), steps, nested=False).forwards.values()) <= levels + 1
        assert max(check(MultiLevel(levels), steps, nested=True).reverses.values()) <= levels + 1


def test_two_levels_hold_a_hundred_of_each_thing_for_a_million_steps():
    cost = MultiLevel(2).cost(10**6, nested=True)
    assert (cost.gains, cost.snapshots, cost.carries) == (100, 198, 198)


def test_the_short_block_is_the_one_repeated():
    assert Revolve(1, block=90).cost(100).advanced == 10
    assert Revolve(1, block=90).cost(100, nested=True).reversed == 110


@pytest.mark.parametrize("schedule", [Revolve(30), MultiLevel(8)], ids=repr)
def test_streams_are_lazy(schedule):
    tracemalloc.start()
    try:
        count = sum(1 for _ in islice(schedule.nested(10**12), 2000))
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert count == 2000 and peak < 50_000


def test_thousands_of_snapshots_need_no_recursion():
    assert check(Revolve(3000), 3500, nested=True).cost.carries == 3000


@pytest.mark.parametrize("schedule", SCHEDULES, ids=repr)
def test_schedules_are_values(schedule):
    assert pickle.loads(pickle.dumps(schedule)) == schedule
    assert {eval(repr(schedule))} == {schedule}


def test_actions_of_different_kinds_differ():
    assert Advance(0, 1) != Record(0, 1)
    assert pickle.loads(pickle.dumps(Reverse(0, 1, True))) == Reverse(0, 1, True)


def test_numpy_integers_do_not_overflow():
    assert Revolve(np.int8(50)).cost(np.int32(10**6)).advanced == 4658945


@pytest.mark.parametrize(
    "make, error, message",
    [
        (lambda: Revolve(0), ValueError, "snapshots must be at least 1, not 0"),
        (lambda: Revolve(2.5), TypeError, "snapshots must be an integer, not 2.5"),
        (lambda: Revolve(True), TypeError, "snapshots must be an integer"),
        (lambda: Revolve(2, block=0), ValueError, "block must be at least 1"),
        (lambda: Revolve(2, carries=0), ValueError, "carries must be at least 1"),
        (lambda: MultiLevel(-1), ValueError, "levels must be at least 1, not -1"),
        (lambda: SquareRoot().actions(-1), ValueError, "steps must be at least 0, not -1"),
        (lambda: StoreAll().nested("9"), TypeError, "steps must be an integer, not '9'"),
        (lambda: StoreAll().cost(1e6), TypeError, "steps must be an integer"),
    ],
)
def test_bad_counts_are_refused_at_once(make, error, message):
    with pytest.raises(error, match=message):
        make()
