"""The details of a result of the interior-point method."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .. import _riccati as riccati
from .._analysis import (
    Answer,
    Certificate,
    Examination,
    Outline,
    Sensitivity,
    Track,
    certificate_at,
    covariance_of,
    gains_at,
    sensitivity_of,
    with_multipliers,
)
from .._transcription import Multipliers


@dataclass(frozen=True)
class ConstrainedModel:
    answer: Answer

    def states(self) -> Any:
        return self.answer.states()

    def gains(self) -> Any:
        return gains_at(self._settled())

    def certificate(self) -> Certificate:
        answer = self._settled()
        examined = Examination(answer.reopen(riccati.MAGNITUDE), answer.cost_scale, answer.tol)
        return certificate_at(answer, examined, 0.0, converged=self.answer.settled)

    def multipliers(self) -> Multipliers:
        return self.answer.multipliers()

    def covariance(self) -> np.ndarray:
        return covariance_of(self.answer, bool(self.certificate().positive_definite))

    def sensitivity(self, name: str) -> Sensitivity:
        return sensitivity_of(self.answer, name)

    def bounds(self) -> tuple[np.ndarray, np.ndarray] | None:
        return self.answer.bounds()

    def outline(self) -> Outline:
        return self.answer.outline

    def tracks(self) -> tuple[Track, ...]:
        return self.answer.tracks()

    def _settled(self) -> Answer:
        return self.answer if self.answer.settled else with_multipliers(self.answer)
