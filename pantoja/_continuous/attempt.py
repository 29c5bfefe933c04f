"""One solve on one mesh, and its assessment."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._common import NumericalError, show
from .._options import guess_from
from .._results import Iteration, Progress, Result
from .._runs import Runs
from .estimate import estimated
from .model import Model
from .phase_result import MeshRecord, on_grid
from .refinement import Assessment
from .sampling import Sampler
from .scales import Scales, measure_scales
from .settings import Settings
from .trajectory import Columns, Iterate
from .transcription import UNEASED, Easing, Transcription
from .weierstrass import improved

_DAMPING_LOSS = 10.0  # By rounding off a switch, the damping loses up to this many times its own charge.


@dataclass(frozen=True)
class Attempt:
    """Only an answer has an assessment."""

    discrete: Result
    iterate: Iterate
    cost: float
    scales: list[Scales]
    columns: list[Columns]
    durations: dict[int, str]  # what the discrete problem calls those that are free
    assessment: Assessment | None
    at_points: list[tuple[np.ndarray, np.ndarray]]  # each phase's rates and constraints

    @property
    def error(self) -> float:
        return math.inf if self.assessment is None else self.assessment.error


class Attempts:
    """Makes them, and keeps the record of all."""

    def __init__(self, model: Model, settings: Settings) -> None:
        self.model, self._settings = model, settings
        self._samplers = [Sampler(phase, tuple(model.parameters.free)) for phase in model.phases]
        self.history: list[Iteration] = []
        self.meshes: list[MeshRecord] = []
        self.results: list[Result] = []

    def scales(self, iterate: Iterate, earlier: list[Scales] | None = None) -> list[Scales]:
        return [
            measure_scales(
                phase, self._samplers[k], iterate.phases[k], iterate.parameters, earlier[k] if earlier else None
            )
            for k, phase in enumerate(self.model.phases)
        ]

    def solve(self, guess: Iterate, scales: list[Scales], most: int, easing: Easing = UNEASED) -> Attempt:
        settings, transcription = self._settings, Transcription(self.model, guess, scales, easing)
        problem, (controls, states, multipliers) = transcription.problem(), transcription.start()
        stopping = settings.stopping._replace(max_iterations=most, callback=self._callback(transcription))
        runs = Runs(problem, stopping, settings.deadline, False, settings.storage, settings.engine)
        try:
            discrete = runs.interior(guess_from(problem, "u0", controls, states)[0], multipliers)
        except NumericalError as error:
            raise self._in_time(error, transcription) from None
        iterate, assessment = transcription.read(discrete), None
        damping = transcription.damping_costs(iterate)
        cost = discrete.cost - float(sum(each.sum() for each in damping))
        if discrete.success and easing == UNEASED:
            scales = self.scales(iterate, scales)
            iterate, assessment = self._assessed(iterate, scales, cost, damping)
            at_points = [(errors.rates, errors.rows) for errors in assessment.phases]
        else:
            samples = [
                sampler(path.times(path.rule.points), path.x, path.u, iterate.parameters)
                for sampler, path in zip(self._samplers, iterate.phases, strict=True)
            ]
            at_points = [(each.rate, each.rows) for each in samples]
        attempt = Attempt(
            discrete,
            iterate,
            cost,
            scales,
            transcription.columns,
            transcription.stages.durations,
            assessment,
            at_points,
        )
        self._note(attempt)
        return attempt

    def _in_time(self, error: NumericalError, transcription: Transcription) -> NumericalError:
        """The error in the user's functions and times, and not in stages."""
        guess = transcription.guess
        for phase, sampler, path in zip(self.model.phases, self._samplers, guess.phases, strict=True):
            times = path.times(path.rule.points)
            broken = np.argwhere(~np.isfinite(np.concatenate(sampler(times, path.x, path.u, guess.parameters), axis=2)))
            if len(broken):
                k, j, entry = broken[0].tolist()
                return NumericalError(
                    f"{phase.output_name(entry)} is not finite at the guess, at t = {times[k, j]:.6g} with x = "
                    f"{show(path.x[k, j])} and u = {show(path.u[k, j])}. Give a guess, or bounds, inside its domain"
                )
        if error.stage is not None:
            error.add_note(f"Stage {error.stage} of the mesh's problem is {transcription.stage_in_words(error.stage)}.")
        return error

    def _assessed(
        self, iterate: Iterate, scales: list[Scales], cost: float, damping: list[np.ndarray]
    ) -> tuple[Iterate, Assessment]:
        paths, found, starts = [], [], []
        for k, phase in enumerate(self.model.phases):
            arguments = self._samplers[k], iterate.phases[k], iterate.parameters, scales[k]
            path, errors = estimated(phase, *arguments, self._settings.accuracy or 0.0)
            paths.append(path)
            better, gains = improved(phase, self._samplers[k], path, iterate.parameters, scales[k])
            starts.append(better)
            found.append(replace(errors, cost=errors.cost + _DAMPING_LOSS * damping[k] + gains))
        # A cost near zero has no relative error, so it counts as at least a small part of what it could vary by.
        scale = max(abs(cost), sum(own.cost for own in scales))
        return replace(iterate, phases=paths), Assessment(found, scale or math.inf, starts)

    def _callback(self, transcription: Transcription) -> Any:
        callback, done = self._settings.stopping.callback, max(0, len(self.history) - 1)

        def translated(progress: Progress) -> Any:
            assert callback is not None
            u = on_grid([columns.values(progress.u)[1] for columns in transcription.columns])
            return callback(replace(progress, iteration=done + progress.iteration, u=u))

        return None if callback is None else translated

    def _note(self, attempt: Attempt) -> None:
        discrete, done = attempt.discrete, max(0, len(self.history) - 1)
        self.history += [
            replace(entry, iteration=done + entry.iteration) for entry in discrete.history[bool(self.history) :]
        ]
        record = MeshRecord(attempt.iterate.intervals, discrete.iterations, attempt.cost, attempt.error)
        self.meshes.append(record)
        self.results.append(discrete)
        if self._settings.verbose:
            if len(self.meshes) == 1:
                print(f"{'mesh':>4} {'intervals':>9} {'iterations':>10} {'cost':>19} {'error':>10}")
            ending = f"{record.error:10.2e}" if attempt.assessment else "eased" if discrete.success else discrete.status
            counts = f"{len(self.meshes):4d} {record.intervals:9d} {record.iterations:10d}"
            print(f"{counts} {record.cost:19.12g} {ending:>10}", flush=True)
