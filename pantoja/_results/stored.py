"""What a loaded result has in place of its model."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._certificates import Certificate
from .._common import NumericalError


@dataclass(frozen=True)
class Stored:
    """The details of a loaded result."""

    values: dict[str, Any]
    missing: dict[str, str]
    limits: tuple[np.ndarray, np.ndarray] | None

    def states(self) -> Any:
        return self._get("x")

    def gains(self) -> Any:
        return self._get("gains")

    def certificate(self) -> Certificate:
        return self._get("certificate")

    def bounds(self) -> tuple[np.ndarray, np.ndarray] | None:
        return self.limits

    def _get(self, name: str) -> Any:
        if name in self.missing:
            raise NumericalError(f"this result was saved without its {name}: {self.missing[name]}")
        return self.values[name]
