import tracemalloc
from itertools import product

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from checkpoint import Revolve, SquareRoot, StoreAll
from checkpoint._budget import Sizes, Times, fastest, least, storage

SMALL = Sizes(state=8 * 13, trace=8 * 37, carry=8 * 170, gains=8 * 160)
WIDE = Sizes(state=1600, trace=1608, carry=165_000, gains=8100)
QUICK = Times(forward=0.1, reverse=0.3, action=20)
SLOW = Times(forward=1, reverse=60, action=20)


def arithmetic(schedule, steps, times, nested):
    cost = schedule.cost(steps, nested)
    return (cost.advanced + cost.recorded) * times.forward + cost.reversed * times.reverse


def test_storage_adds_up_slots_trace_and_gains():
    sizes = Sizes(state=1, trace=100, carry=10**4, gains=10**6)
    assert storage(SquareRoot(), 100, sizes, True) == 10_09_11_09
    assert storage(SquareRoot(), 100, sizes, False) == 11_09


@settings(max_examples=150, deadline=None, derandomize=True)
@given(
    st.one_of(st.integers(0, 40), st.integers(1, 10**6)),
    st.builds(Sizes, *[st.sampled_from([0, 8, 104, 1600, 165_000])] * 4),
    st.sampled_from([QUICK, SLOW, Times(1e3, 1e5, 20)]),
    st.booleans(),
    st.floats(0, 1),
)
def test_a_schedule_is_found_from_the_least_budget_up_and_fits(steps, sizes, times, nested, share):
    low, high = least(steps, sizes, times, nested), storage(StoreAll(), steps, sizes, nested)
    assert fastest(steps, low - 1, sizes, times, nested) is None
    assert fastest(steps, high, sizes, times, nested) == StoreAll()
    for budget in low, low + 1, low + int((high - low) * share**4), max(low, high - 1):
        assert storage(fastest(steps, budget, sizes, times, nested), steps, sizes, nested) <= budget


@pytest.mark.parametrize("nested", [False, True])
@pytest.mark.parametrize("steps", [1000, 10**5, 10**6])
@pytest.mark.parametrize("sizes, times", [(SMALL, QUICK), (WIDE, SLOW)])
def test_the_least_budget_is_not_absurdly_slow(sizes, times, steps, nested):
    schedule = fastest(steps, least(steps, sizes, times, nested), sizes, times, nested)
    cost = schedule.cost(steps, nested)
    time = arithmetic(schedule, steps, times, nested) + 5 * times.action * cost.reversed / cost.trace
    assert time <= max(30 * arithmetic(StoreAll(), steps, times, nested), 2e6)


@pytest.mark.parametrize(
    "steps, budget, sizes, times", [(10**6, 3_300_000, SMALL, QUICK), (5000, 6 * 10**6, WIDE, SLOW)]
)
def test_a_square_root_budget_reverses_each_step_twice_at_most(steps, budget, sizes, times):
    assert fastest(steps, budget, sizes, times, True).cost(steps, True).reversed < 2 * steps


@pytest.mark.parametrize("nested", [False, True])
def test_a_nearly_sufficient_budget_repeats_little(nested):
    budget = storage(StoreAll(), 10**5, SMALL, nested) * 95 // 100
    assert fastest(10**5, budget, SMALL, QUICK, nested).cost(10**5, nested).recorded < 1.06e5
    assert fastest(10**5, budget, SMALL, QUICK, False).cost(10**5).advanced < 0.06e5


@pytest.mark.parametrize("budget", [600_000, 900_000, 1_500_000, 2_500_000])
def test_the_search_is_close_to_an_exhaustive_one(budget):
    steps, times = 400, Times(forward=1, reverse=60, action=0)
    rivals = []
    for snapshots, carries in product(range(1, 40), range(1, 12)):
        block = (budget - WIDE.trace - snapshots * WIDE.state - carries * WIDE.carry) // (WIDE.trace + WIDE.gains)
        if block > 0:
            rivals.append(arithmetic(Revolve(snapshots, block=block, carries=carries), steps, times, True))
    assert arithmetic(fastest(steps, budget, WIDE, times, True), steps, times, True) <= 1.02 * min(rivals)


def test_the_search_itself_takes_little_memory():
    tracemalloc.start()
    try:
        schedule = fastest(999_983, 400_000, SMALL, QUICK, True)
        held = storage(schedule, 999_983, SMALL, True)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert held <= 400_000 and peak < 30_000
