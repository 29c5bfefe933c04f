"""An answer on one mesh. Where the plain solve fails, other starts are tried, within one count of iterations."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from .._results import Status
from .attempt import Attempt, Attempts
from .rollout import along_steps
from .scales import Scales
from .settings import Settings
from .trajectory import Iterate, fractions
from .transcription import UNEASED, Easing

CUT_SHORT = Status.TIME_LIMIT, Status.INTERRUPTED, Status.CALLBACK

_PATIENCE = 100  # iterations, before another start is tried
_FACTOR = 4  # by which a mesh is made finer, or a limit on the durations moves
_MOST_EASINGS = 8


def answer_on_mesh(attempts: Attempts, settings: Settings, guess: Iterate, scales: list[Scales]) -> Attempt:
    """The first success; or else the failure that says most."""
    retries, failures = _Retries(attempts, settings, guess, scales), []
    for attempt, is_eased in retries.each():
        if attempt.assessment is not None or attempt.discrete.status in CUT_SHORT:
            return attempt
        failures += [attempt] * (not is_eased)
        if retries.left <= 0:
            break
    verdicts = [each for each in failures if each.discrete.status in (Status.INFEASIBLE, Status.UNBOUNDED)]
    return (verdicts or failures)[-1]


class _Retries:
    def __init__(self, attempts: Attempts, settings: Settings, guess: Iterate, scales: list[Scales]) -> None:
        self._attempts, self._settings, self._guess, self._scales = attempts, settings, guess, scales
        self._phases, self.left = attempts.model.phases, settings.stopping.max_iterations

    def each(self) -> Iterator[tuple[Attempt, bool]]:
        """Attempts, each with whether its problem was an easier one."""
        guess, is_warm = self._guess, self._guess.phases[0].duals is not None
        yield (latest := self._solve(guess, self._scales)), False
        if is_warm:  # The last mesh's multipliers may hold on to the wrong limits.
            yield (latest := self._solve(_without_multipliers(guess), self._scales)), False
        elif any(phase.p or phase.rows.is_hard.any() for phase in self._phases):
            yield from self._constraints_last()
        if not is_warm and any(phase.is_free for phase in self._phases):
            yield from self._durations_from_above()
        if latest.discrete.status == Status.MAX_ITERATIONS:
            yield (latest := self._solve(latest.iterate, self._scales, most=self.left)), False
        if self._settings.accuracy is None or (is_warm and latest.discrete.status != Status.INFEASIBLE):
            return
        # A coarse mesh may have no answer where the problem has one.
        most = self._settings.max_intervals
        if not is_warm and (close := along_steps(self._attempts.model, guess)) is not None and close.intervals <= most:
            yield self._solve(close), False
        if _FACTOR * guess.intervals <= most:
            yield self._solve(_finer(guess), most=self.left), False

    def _solve(
        self, guess: Iterate, scales: list[Scales] | None = None, easing: Easing = UNEASED, most: int = _PATIENCE
    ) -> Attempt:
        scales = scales or self._attempts.scales(guess, self._scales)
        attempt = self._attempts.solve(guess, scales, min(most, self.left), easing)
        self.left -= attempt.discrete.iterations
        return attempt

    def _constraints_last(self) -> Iterator[tuple[Attempt, bool]]:
        """Far from an answer, curved constraints hem the steps in. A convex charge on the controls does not."""
        yield (easier := self._solve(self._guess, self._scales, Easing(tethered=True))), True
        if easier.discrete.success:
            yield self._solve(_without_multipliers(easier.iterate)), False

    def _durations_from_above(self) -> Iterator[tuple[Attempt, bool]]:
        """A duration that is cut too soon leaves the controls no effect, and no way back to a feasible point.

        So the durations are first held long enough, and that limit is then lowered until it holds none of them.
        """
        low, high = np.transpose([(phase.shortest, phase.longest) for phase in self._phases])
        guess, factor, solved = self._guess, 1.0, False
        first = np.array([path.duration for path in guess.phases])
        for _ in range(_MOST_EASINGS):
            shortest = np.clip(factor * first, low, high)
            yield (easier := self._solve(guess, easing=Easing(shortest=tuple(shortest.tolist())))), True
            if easier.discrete.success:
                guess, factor, solved = _without_multipliers(easier.iterate), factor / _FACTOR, True
                if all(
                    path.duration > 1.01 * held or held == least
                    for path, held, least in zip(guess.phases, shortest, low, strict=True)
                ):
                    yield self._solve(easier.iterate), False
                    return
            elif solved or (shortest == high).all() or factor > _FACTOR:
                return
            else:
                factor *= _FACTOR


def _without_multipliers(iterate: Iterate) -> Iterate:
    return replace(iterate, phases=[replace(path, duals=None) for path in iterate.phases])


def _finer(iterate: Iterate) -> Iterate:
    within = np.arange(_FACTOR) / _FACTOR
    meshes = [np.append(fractions(path.mesh, within), 1.0) for path in iterate.phases]
    return replace(
        iterate, phases=[path.on(mesh, path.rule) for path, mesh in zip(iterate.phases, meshes, strict=True)]
    )
