"""A stationary point that the solver can come back to, after a look elsewhere."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from .solver import Solver


class Snapshot:
    def __init__(self, solver: Solver) -> None:
        self._solver = solver
        self._copies = [array.copy() for array in self._arrays()]
        self._best_cost = solver.state.best_cost
        self._barrier, self._rows = float(solver.iterate.system.barrier), len(solver.history)

    def _arrays(self) -> list[np.ndarray]:
        state = self._solver.state
        return [
            *self._solver.passes.essentials(),
            self._solver.measures,
            state.words,
            self._solver.iterate.accepted.words,
        ]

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
        self._solver.state.iteration, self._solver.state.stale = self._rows, True

    def copy_back(self) -> None:
        for array, copy in zip(self._arrays(), self._copies, strict=True):
            array[:] = copy

    def go_back(self) -> None:
        solver, state = self._solver, self._solver.state
        solver.iterate.system.barrier = self._barrier
        has_best = state.best_cost == self._best_cost and state.has_best
        self.copy_back()
        snapped = state.snapped
        solver.take_up(None)
        state.has_best, state.stale, state.fresh, state.snapped = has_best, False, False, snapped
