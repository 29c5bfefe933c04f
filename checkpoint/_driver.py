"""Run a user's time-stepping loop backwards under a schedule."""

from collections.abc import Callable, Iterator
from copy import deepcopy
from typing import TypeVar

from ._actions import Action, Advance, Record, Restore, Reverse, Store
from ._schedules import Schedule, SquareRoot

State = TypeVar("State")


def backwards(
    step: Callable[[State, int], State],
    initial: State,
    steps: int,
    schedule: Schedule | None = None,
    *,
    copy: Callable[[State], State] = deepcopy,
) -> Iterator[tuple[int, State]]:
    """Yield (i, state i) for i from `steps` down to 0, where state i + 1 is `step(state i, i)`.

    `step` is called again for states that the schedule (by default `SquareRoot()`) did not keep, so it must give
    the same answer each time. It may update its argument in place and return it, because whatever is kept goes
    through `copy`. `initial` is left alone, and the caller may keep or change the states yielded.
    """
    if not callable(step):
        raise TypeError(f"step must be a function of (state, i), not {step!r}")
    if schedule is None:
        schedule = SquareRoot()
    if not isinstance(schedule, Schedule):
        raise TypeError(f"schedule must be a Schedule such as SquareRoot() or Revolve(10), not {schedule!r}")
    return _run(schedule.actions(steps), step, copy(initial), steps, copy)


def _run(
    actions: Iterator[Action],
    step: Callable[[State, int], State],
    state: State,
    steps: int,
    copy: Callable[[State], State],
) -> Iterator[tuple[int, State]]:
    def following(state: State, i: int) -> State:
        result = step(state, i)
        if result is None:
            raise TypeError(f"step returned None at step {i}: return the new state, even if it was updated in place")
        return result

    slots: dict[int, State] = {}
    trace: dict[int, State] = {}
    if steps == 0:
        yield 0, state
    for action in actions:
        match action:
            case Store(_, slot):
                slots[slot] = copy(state)
            case Restore(_, slot):
                state = copy(slots[slot])
            case Advance(start, stop):
                for i in range(start, stop):
                    state = following(state, i)
            case Record(start, stop):
                for i in range(start, stop):
                    trace[i] = copy(state)
                    state = following(state, i)
                if stop == steps:
                    yield stop, copy(state)
            case Reverse(start, stop):
                for i in reversed(range(start, stop)):
                    yield i, trace.pop(i)
