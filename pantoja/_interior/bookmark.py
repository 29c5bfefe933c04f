"""A stationary point that the solver can come back to, after a look elsewhere."""

from collections.abc import Iterator
from contextlib import contextmanager

from .solver import Solver


class Bookmark:
    def __init__(self, solver: Solver) -> None:
        iterate, self._solver = solver.passes.iterate, solver
        self._arrays = iterate.costates, iterate.slacks, iterate.elastics, iterate.measures, solver.method.memory
        self._point, self._copies = solver.passes.point.copy(), [array.copy() for array in self._arrays]
        self._barrier, self._rows = float(solver.dials["barrier"]), len(solver.history)

    @contextmanager
    def unseen(self) -> Iterator[None]:
        """Iterations that are neither reported nor kept in the history."""
        solver = self._solver
        report, solver.report = solver.report, None
        try:
            yield
        finally:
            solver.report = report
            del solver.history[self._rows :]

    def go_on(self) -> None:
        """From where the solver is now. The whole excursion counts as one iteration."""
        self._solver.memory["iteration"], self._solver.memory["stale"] = self._rows, 1

    def go_back(self) -> None:
        solver, memory = self._solver, self._solver.memory
        solver.passes.point[:], solver.dials["barrier"] = self._point, self._barrier
        has_best = memory["best_cost"] == self._copies[-1]["best_cost"][0] and memory["has_best"]
        for array, copy in zip(self._arrays, self._copies, strict=True):
            array[:] = copy
        solver.take_up(None)
        memory["has_best"], memory["stale"], memory["fresh"] = has_best, 0, 0
