"""What a loaded result has in place of its model."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._analysis import Certificate, Outline, Sensitivity, Track
from .._common import NumericalError
from .._transcription import Multipliers


@dataclass(frozen=True)
class Stored:
    """The details of a loaded result."""

    values: dict[str, Any]
    missing: dict[str, str]
    limits: tuple[np.ndarray, np.ndarray] | None
    summary: Outline = Outline()
    limited: tuple[Track, ...] = ()

    def states(self) -> Any:
        return self._get("x")

    def gains(self) -> Any:
        return self._get("gains")

    def certificate(self) -> Certificate:
        return self._get("certificate")

    def bounds(self) -> tuple[np.ndarray, np.ndarray] | None:
        return self.limits

    def multipliers(self) -> Multipliers:
        return self._get("multipliers")

    def covariance(self) -> np.ndarray:
        return self._get("covariance")

    def sensitivity(self, name: str) -> Sensitivity:
        raise ValueError(
            "a loaded result has no model, and so no sensitivities; use pantoja.solve(problem, result) first"
        )

    def outline(self) -> Outline:
        return self.summary

    def tracks(self) -> tuple[Track, ...]:
        return self.limited

    def _get(self, name: str) -> Any:
        if name not in self.values:
            reason = self.missing.get(name, "the version that saved it had none")
            raise NumericalError(f"this result was saved without its {name}: {reason}")
        return self.values[name]
