"""A model as it was solved: tapes and constants, which answer later questions without calling the user's code."""

from dataclasses import replace
from typing import Any

import numpy as np

from adtape._calculus import Recording

from .. import _sweeps as at
from .._answers import Answer, Outline, Sensitivity, Track, answer_of_descent, sensitivity_of
from .._certificates import USES, Certificate, certificate_of
from .._common import Controls
from .._engine import runs_native
from .._horizon import FEEDBACK, Horizon, Trajectory, Use, descent_settings, repaired
from .._model import Model, Problem, UserModel
from .._transcription import Multipliers


class SolvedModel:
    # Pickles of version 0 lack these.
    _passive: np.ndarray | None = None
    _start: Recording | None = None
    _outline = Outline()

    def __init__(
        self, horizon: Horizon, trajectory: Trajectory, controls: Controls, tol: float, problem: Problem
    ) -> None:
        model, source = horizon.model, horizon.model.source
        assert isinstance(source, UserModel)
        self._outline = Outline(problem.state_names, problem.control_names, source.parameters.fixed)
        if source.functions.start is not None:
            self._start = source.record_start(np.empty(0), None, None)
        if trajectory.guests and not model.keeps_guests:
            model.keeps_guests, model.allowance = True, float("inf")
            horizon.cost(trajectory)
        self._tapes, self._native = model.tapes(trajectory.guests), model.native
        self._u, self._x0, self._controls, self._tol = trajectory.u.copy(), horizon.x0, controls, tol
        self._given = {name: _compact(getattr(horizon.given, name)) for name in ("sizes", "data", "lower", "upper")}
        self._passive = horizon.passive
        self._planner = replace(horizon.planner, held=0)

    def bounds(self) -> tuple[np.ndarray, np.ndarray] | None:
        """The lower and upper bounds, each (N, p)."""
        given = self._arrays()
        return (given.lower, given.upper) if len(given.lower) else None

    def states(self) -> Any:
        horizon, trajectory = self._reopen([FEEDBACK])
        states = horizon.states(trajectory)
        return list(states) if self._controls.listed else states

    def gains(self) -> Any:
        horizon, trajectory = self._reopen([FEEDBACK])
        settings = descent_settings(horizon, trajectory, self._tol).but(bounds=at.HOLD_FIRM * horizon.bounded)
        factors = horizon.factor(trajectory, settings)
        if factors.status != at.DONE:
            factors = repaired(horizon, trajectory, settings.but(curvature=0.0))
        gains = factors.gains()
        return list(gains) if self._controls.listed else gains

    def certificate(self) -> Certificate:
        horizon, trajectory = self._reopen(USES, at.MAGNITUDE)
        return certificate_of(horizon, trajectory, self._controls.restore, tol=self._tol)

    def outline(self) -> Outline:
        return self._outline

    def tracks(self) -> tuple[Track, ...]:
        return ()

    def multipliers(self) -> Multipliers:
        return self._answer().multipliers()

    def sensitivity(self, name: str) -> Sensitivity:
        return sensitivity_of(self._answer(), name)

    def _answer(self) -> Answer:
        given = self._arrays()._asdict()
        passive = (
            np.append(np.zeros(max(1, given["data"].shape[1])), self._x0) if self._passive is None else self._passive
        )
        rest = self._controls, self._tol, self._outline, self._planner, self._native
        return answer_of_descent(self._tapes, self._start, passive, given, self._u, self.states(), rest)

    def _arrays(self) -> at.Given:
        return at.ABSENT._replace(**{name: np.broadcast_to(*parts) for name, parts in self._given.items()})

    def _reopen(self, uses: list[Use], *kernels: int) -> tuple[Horizon, Trajectory]:
        native = self._native and runs_native("auto")
        model = Model(None, self._tapes.implicit, self._u.shape, native, (at.SECOND, *kernels))
        trajectory = Trajectory(self._u, guests=model.restore(self._tapes))
        # A budget that sufficed for the solve must not make its result unreadable.
        horizon = Horizon(model, self._x0, self._arrays(), replace(self._planner, elastic=True), uses, self._passive)
        model.keeps_guests = True
        return horizon, trajectory


def _compact(array: np.ndarray) -> tuple[np.ndarray, tuple[int, ...]]:
    """A copy in which a broadcast axis stays one entry long, and the shape to broadcast it to."""
    return array[tuple(slice(None if stride else 1) for stride in array.strides)].copy(), array.shape
