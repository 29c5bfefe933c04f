"""A model as it was solved: tapes and constants, which answer later questions without calling the user's code."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from adtape._calculus import Recording

from .. import _riccati as riccati
from .._analysis import (
    USES,
    Answer,
    Certificate,
    Outline,
    Sensitivity,
    Track,
    answer_of_descent,
    certificate_of,
    sensitivity_of,
)
from .._common import Controls
from .._horizon import FEEDBACK, Horizon, Planner, Trajectory, Use, descent_settings, repaired, runs_native
from .._model import Model, Problem, Tapes, UserModel
from .._transcription import Multipliers


@dataclass(frozen=True, eq=False)
class SolvedModel:
    tapes: Tapes
    native: bool
    u: np.ndarray
    x0: np.ndarray
    controls: Controls  # for their shape
    tol: float
    given: dict[str, tuple[np.ndarray, tuple[int, ...]]]  # arrays of `Given`, each with the shape to broadcast it to
    passive: np.ndarray
    planner: Planner
    start: Recording | None  # x0, if it is a function of the parameters
    summary: Outline

    @classmethod
    def of(
        cls, horizon: Horizon, trajectory: Trajectory, controls: Controls, tol: float, problem: Problem
    ) -> "SolvedModel":
        model, source = horizon.model, horizon.model.source
        assert isinstance(source, UserModel)
        outline = Outline(problem.state_names, problem.control_names, source.parameters.fixed)
        start = None if source.functions.start is None else source.record_start(np.empty(0), None, None)
        if trajectory.guests and not model.keeps_guests:
            model.keeps_guests, model.allowance = True, float("inf")
            horizon.cost(trajectory)
        given = {name: _compact(getattr(horizon.given, name)) for name in ("sizes", "data", "lower", "upper")}
        point = trajectory.u.copy(), horizon.x0, controls, tol, given, horizon.passive
        return cls(
            model.tapes(trajectory.guests), model.native, *point, replace(horizon.planner, held=0), start, outline
        )

    def bounds(self) -> tuple[np.ndarray, np.ndarray] | None:
        """The lower and upper bounds, each (N, p)."""
        given = self._arrays()
        return (given.lower, given.upper) if len(given.lower) else None

    def states(self) -> Any:
        horizon, trajectory = self._reopen([FEEDBACK])
        states = horizon.states(trajectory)
        return list(states) if self.controls.listed else states

    def gains(self) -> Any:
        horizon, trajectory = self._reopen([FEEDBACK])
        settings = descent_settings(horizon, trajectory, self.tol).but(bounds=riccati.HOLD_FIRM * horizon.bounded)
        factors = horizon.factor(trajectory, settings)
        if factors.status != riccati.DONE:
            factors = repaired(horizon, trajectory, settings.but(curvature=0.0))
        gains = factors.gains()
        return list(gains) if self.controls.listed else gains

    def certificate(self) -> Certificate:
        horizon, trajectory = self._reopen(USES, riccati.MAGNITUDE)
        return certificate_of(horizon, trajectory, self.controls.restore, tol=self.tol)

    def outline(self) -> Outline:
        return self.summary

    def tracks(self) -> tuple[Track, ...]:
        return ()

    def multipliers(self) -> Multipliers:
        return self._answer().multipliers()

    def covariance(self) -> np.ndarray:
        raise AssertionError("single shooting has no free parameters")

    def sensitivity(self, name: str) -> Sensitivity:
        return sensitivity_of(self._answer(), name)

    def _answer(self) -> Answer:
        given = vars(self._arrays())
        rest = self.controls, self.tol, self.summary, self.planner, self.native
        return answer_of_descent(self.tapes, self.start, self.passive, given, self.u, self.states(), rest)

    def _arrays(self) -> riccati.Given:
        return riccati.ABSENT.replace(**{name: np.broadcast_to(*parts) for name, parts in self.given.items()})

    def _reopen(self, uses: list[Use], *kernels: int) -> tuple[Horizon, Trajectory]:
        native = self.native and runs_native("auto", riccati.SWEEPS)
        model = Model(None, self.tapes.implicit, self.u.shape, native, (riccati.SECOND, *kernels))
        trajectory = Trajectory(self.u, guests=model.restore(self.tapes))
        # A budget that sufficed for the solve must not make its result unreadable.
        horizon = Horizon(model, self.x0, self._arrays(), replace(self.planner, elastic=True), uses, self.passive)
        model.keeps_guests = True
        return horizon, trajectory


def _compact(array: np.ndarray) -> tuple[np.ndarray, tuple[int, ...]]:
    """A copy in which a broadcast axis stays one entry long, and the shape to broadcast it to."""
    return array[tuple(slice(None if stride else 1) for stride in array.strides)].copy(), array.shape
