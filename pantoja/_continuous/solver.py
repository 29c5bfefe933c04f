"""Solves on finer and finer meshes, each from the last answer, until the error is small enough."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np

from adtape import DomainError
from adtape._recording import state

from .._common import NumericalError
from .._results import ENDINGS, Status
from .attempt import Attempt, Attempts
from .endings import Ending, broken_at_start, failure, inaccurate, reached, result_of, without_a_solution
from .guess import opened
from .problem import Phases, as_phases
from .refinement import refined
from .result import ContinuousResult
from .retries import CUT_SHORT, answer_on_mesh
from .settings import Settings
from .trajectory import Iterate
from .transcription import has_fitting_units

_MOST_MESHES = 40


def solve_continuous(problem: Any, u0: Any, states: Any, mesh: Any, settings: Settings) -> ContinuousResult:
    model, guess = opened(as_phases(problem), isinstance(problem, Phases), u0, states, mesh, settings.max_intervals)
    attempts = Attempts(model, settings)
    with _sharing_pieces():
        ending = _Refinement(attempts, settings).run(guess)
    return result_of(ending, attempts, settings.accuracy)


@contextmanager
def _sharing_pieces() -> Iterator[None]:
    """A stage calls the model at several points, and would have a path for every mix of a table's pieces."""
    outer, state.shares_pieces = state.shares_pieces, True
    try:
        yield
    finally:
        state.shares_pieces = outer


class _Refinement:
    def __init__(self, attempts: Attempts, settings: Settings) -> None:
        self._attempts, self._settings = attempts, settings
        self._best: Attempt | None = None

    def run(self, guess: Iterate) -> Ending:
        try:
            return self._refine(guess)
        except KeyboardInterrupt:
            if self._best is None:
                raise
            return self._cut_short(Status.INTERRUPTED, self._best)

    def _refine(self, guess: Iterate) -> Ending:
        accuracy, model = self._settings.accuracy, self._attempts.model
        scales = self._attempts.scales(guess)
        if (ending := broken_at_start(model, guess, scales[0], accuracy)) is not None:
            return Ending(self._attempts.solve(guess, scales, 0), Status.INFEASIBLE, ending)
        for _ in range(_MOST_MESHES):
            try:
                attempt, best = answer_on_mesh(self._attempts, self._settings, guess, scales), self._best
            except (NumericalError, DomainError) as error:  # The last answer leaves the domain between its points.
                if self._best is None:
                    raise
                return self._inaccurate(f"the model fails on the next ({error})")
            if attempt.assessment is None:
                return self._failed(attempt)
            if accuracy is None or attempt.error <= accuracy:
                return reached(self._in_fitting_units(attempt), accuracy)
            self._best = attempt if best is None or attempt.error <= best.error else best
            if time.monotonic() > self._settings.deadline:
                return self._cut_short(Status.TIME_LIMIT, attempt)
            guess, last = self._next_guess(attempt, accuracy), attempt.iterate
            if guess.intervals == last.intervals:
                full = last.intervals >= self._settings.max_intervals
                return self._inaccurate(
                    f"it has reached max_intervals, {last.intervals:,}" if full else "its intervals cannot be shorter"
                )
            scales = [own.moved(*paths) for own, *paths in zip(attempt.scales, last.phases, guess.phases, strict=True)]
        return self._inaccurate(f"it has been refined {_MOST_MESHES} times")

    def _in_fitting_units(self, attempt: Attempt) -> Attempt:
        """In units that are far off, rounding hides the curvature from the certificate and the sensitivities."""
        if has_fitting_units(attempt.columns, attempt.scales):
            return attempt
        again = self._attempts.solve(attempt.iterate, attempt.scales, self._settings.stopping.max_iterations)
        return again if again.error <= (self._settings.accuracy or 2 * attempt.error) else attempt

    def _next_guess(self, attempt: Attempt, accuracy: float) -> Iterate:
        """If there is no room for all new intervals, the worst of the old ones get it."""
        assert attempt.assessment is not None
        paths, excess = attempt.assessment.improved, attempt.assessment.excess(accuracy)
        cuts = [refined(*each) for each in zip(paths, attempt.assessment.phases, excess, attempt.scales, strict=True)]
        urgency = np.concatenate([own[path.locate(new)[0]] for own, path, new in zip(excess, paths, cuts, strict=True)])
        kept = np.zeros(len(urgency), bool)
        kept[
            np.argsort(-urgency, kind="stable")[: max(0, self._settings.max_intervals - attempt.iterate.intervals)]
        ] = True
        parts = np.split(kept, np.cumsum([len(new) for new in cuts])[:-1])
        meshes = [np.union1d(path.mesh, new[part]) for path, new, part in zip(paths, cuts, parts, strict=True)]
        return replace(
            attempt.iterate, phases=[path.on(mesh, path.rule) for path, mesh in zip(paths, meshes, strict=True)]
        )

    def _failed(self, attempt: Attempt) -> Ending:
        status = attempt.discrete.status
        if status in CUT_SHORT:
            return self._cut_short(status, attempt)
        if status == Status.INFEASIBLE and not self._attempts.model.has_limits:
            if self._best is None:
                return Ending(attempt, Status.STALLED, without_a_solution(attempt))
        elif self._best is None or status in (Status.INFEASIBLE, Status.UNBOUNDED):
            return Ending(attempt, status, failure(self._attempts.model, attempt))
        return self._inaccurate(f"the solve on one of {attempt.iterate.intervals:,} intervals ended as {status!r}")

    def _cut_short(self, status: Status, attempt: Attempt) -> Ending:
        text = ENDINGS[status].replace("these controls", "this result")
        if self._best is None:
            return Ending(attempt, status, f"{text} No mesh has been solved yet, so the error is not known.")
        return Ending(
            self._best, status, f"{text} This is the best mesh's answer, with an error of {self._best.error:.1e}."
        )

    def _inaccurate(self, why: str) -> Ending:
        assert self._best is not None and self._settings.accuracy is not None
        return inaccurate(self._best, self._settings.accuracy, why)
