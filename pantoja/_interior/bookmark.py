"""A stationary point that the solver can come back to, after a look elsewhere."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from .solver import Solver


class Bookmark:
    def __init__(self, solver: Solver) -> None:
        self._solver = solver
        self._copies = [array.copy() for array in self._arrays()]
        self._barrier, self._rows = float(solver.dials["barrier"]), len(solver.history)

    def _arrays(self) -> list[np.ndarray]:
        return [*self._solver.passes.essentials(), self._solver.measures, self._solver.method.memory]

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
        solver.dials["barrier"] = self._barrier
        has_best = memory["best_cost"] == self._copies[-1]["best_cost"][0] and memory["has_best"]
        for array, copy in zip(self._arrays(), self._copies, strict=True):
            array[:] = copy
        solver.take_up(None)
        memory["has_best"], memory["stale"], memory["fresh"] = has_best, 0, 0
