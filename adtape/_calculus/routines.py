"""Routines: functions with several results that no straight-line code gives, such as a root or an ODE's end state.

Each entry of a routine's result, and of its derivatives, is a primitive. So every pass takes them as it takes a sine.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from .primitive import Partial, Primitive

Index = tuple[int, ...]  # a result, and then the arguments by which it is differentiated, in rising order


class Linked(NamedTuple):
    """A C function of three pointers to doubles: the arguments, the results and some room to work in."""

    address: int
    results: int
    work: int
    owner: Any  # keeps the address valid


class Routine:
    """One call of some order gives all the entries of that order, and all but the values of the orders below."""

    name: str

    def __init__(self) -> None:
        self._entries: dict[Index, Entry] = {}
        self._latest: dict[int, tuple[tuple[float, ...], Sequence[float]]] = {}

    def entry(self, index: Index) -> "Entry":
        if index not in self._entries:

            def evaluate(*point: float) -> float:
                return self.results(len(index) - 1, point)[self.place(index, len(index) - 1)]

            label = self.name + (f"[{index[0]}]" if len(index) == 1 else f"'s derivative {list(index)}")
            self._entries.setdefault(index, Entry(label, evaluate, self.partials(index), routine=self, index=index))
        return self._entries[index]

    def results(self, order: int, point: tuple[float, ...]) -> Sequence[float]:
        latest = self._latest.get(order)
        if latest is None or latest[0] != point:
            latest = self._latest[order] = point, self.compute(order, point)
        return latest[1]

    def forget(self) -> None:
        """A registered function inside may have changed its parameters."""
        self._latest = {}

    def compute(self, order: int, point: tuple[float, ...]) -> Sequence[float]:
        raise NotImplementedError

    def linked(self, order: int) -> Linked:
        """`compute`, for machine code to call."""
        raise NotImplementedError

    def place(self, index: Index, order: int) -> int:
        """Where an entry is, among the results of a call of this order."""
        raise NotImplementedError

    def partials(self, index: Index) -> tuple[Partial | None, ...]:
        raise NotImplementedError

    def covering(self, arguments: Sequence[Any]) -> "Routine":
        """This routine, or one like it that has partials by every argument that is being followed."""
        raise NotImplementedError

    def tolerance(self, result: int, point: tuple[float, ...]) -> float:
        """How far from a result the library's own answer may rightly be."""
        raise NotImplementedError

    def recipe(self) -> tuple[Callable[..., "Routine"], tuple[Any, ...]]:
        """A function that gives this routine again, and its arguments: plain data and programs."""
        raise NotImplementedError


@dataclass(frozen=True, eq=False, repr=False, slots=True, kw_only=True)
class Entry(Primitive):
    routine: Routine
    index: Index

    def __call__(self, *arguments: Any) -> Any:
        return Primitive.__call__(self.routine.covering(arguments).entry(self.index), *arguments)

    def uncertainty(self, result: float, values: list[float], errors: list[float]) -> float:
        """How far the plain run's number may be from this, if its arguments are off by `errors`."""
        if len(self.index) > 1:
            return 1e-9 * abs(result)
        bound = self.routine.tolerance(self.index[0], tuple(values))
        for partial, value, error in zip(self.partials, values, errors, strict=True):
            if partial is not None and error > 1e-12 * (1.0 + abs(value)):  # Rounding is not worth a derivative.
                bound += error * abs(partial(result, *values))
        return bound

    def __reduce__(self) -> tuple[Any, ...]:
        return _entry, (*self.routine.recipe(), self.index)


def _entry(make: Callable[..., Routine], arguments: tuple[Any, ...], index: Index) -> Entry:
    return make(*arguments).entry(index)
