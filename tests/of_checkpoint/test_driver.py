import runpy
from pathlib import Path

import pytest

from checkpoint import MultiLevel, Revolve, SquareRoot, StoreAll, backwards

SCHEDULES = [StoreAll(), SquareRoot(), MultiLevel(2), Revolve(1), Revolve(3), Revolve(2, block=4)]


def logistic(x, i):
    return (3.9 + 0.001 * i) * x * (1 - x)


@pytest.mark.parametrize("steps", [0, 1, 2, 17, 50])
@pytest.mark.parametrize("schedule", SCHEDULES, ids=repr)
def test_states_come_back_in_reverse_at_the_announced_cost(schedule, steps):
    states, calls = [0.3], []
    for i in range(steps):
        states.append(logistic(states[-1], i))

    def counted(x, i):
        calls.append(i)
        return logistic(x, i)

    assert list(backwards(counted, 0.3, steps, schedule)) == list(enumerate(states))[::-1]
    cost = schedule.cost(steps)
    assert len(calls) == cost.advanced + cost.recorded


@pytest.mark.parametrize("schedule", [None, *SCHEDULES], ids=repr)
def test_the_step_and_the_caller_may_both_change_states_in_place(schedule):
    def grow(state, i):
        state["seen"].append(i)
        return state

    initial, visited = {"seen": []}, []
    for _, state in backwards(grow, initial, 11, schedule):
        visited.append(state.pop("seen"))
    assert visited == [list(range(i)) for i in range(11, -1, -1)]
    assert initial == {"seen": []}


def test_only_the_announced_states_are_alive():
    class State:
        alive = peak = 0

        def __init__(self):
            State.alive += 1
            State.peak = max(State.peak, State.alive)

        def __del__(self):
            State.alive -= 1

    for _ in backwards(lambda state, i: state, State(), 500, Revolve(5), copy=lambda state: State()):
        pass
    # Besides the slots: the current state, the trace, the state last yielded, and one being copied.
    assert 5 < State.peak <= 5 + 4


@pytest.mark.parametrize(
    "arguments, error, message",
    [
        ((logistic, 0.3, -1), ValueError, "steps must be at least 0"),
        ((logistic, 0.3, 5, SquareRoot), TypeError, r"such as SquareRoot\(\)"),
        ((0.3, logistic, 5), TypeError, "step must be a function"),
    ],
)
def test_bad_arguments_are_refused_before_the_first_state(arguments, error, message):
    with pytest.raises(error, match=message):
        backwards(*arguments)


def test_a_step_that_returns_nothing_is_named():
    with pytest.raises(TypeError, match="step returned None at step 0"):
        next(backwards(lambda state, i: state.append(i), [], 3))


def test_the_example_agrees_with_a_difference_quotient(capsys):
    runpy.run_path(str(Path(__file__).parents[2] / "examples" / "reverse_a_loop.py"), run_name="__main__")
    *adjoints, difference = [float(line.split()[-1]) for line in capsys.readouterr().out.splitlines()[1:]]
    assert difference > 1e-3
    assert adjoints == pytest.approx([difference] * 4, abs=2e-8)
