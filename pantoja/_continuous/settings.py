"""The options of a continuous solve, checked."""

import numbers
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from .._common import real_number
from .._options import Stopping

MOST_INTERVALS = 5000
_LEAST_TOL = 1e-12  # Rounding allows a mesh's problem no less.


@dataclass(frozen=True)
class Settings:
    accuracy: float | None
    stopping: Stopping  # for each mesh
    deadline: float
    verbose: bool
    storage: tuple[Any, Any]
    engine: str
    max_intervals: int

    @classmethod
    def checked(
        cls,
        accuracy: Any,
        stopping: Stopping,
        began: float,
        verbose: bool,
        storage: tuple[Any, Any],
        engine: str,
        method: Any,
        options: Any,
    ) -> "Settings":
        if method not in ("auto", "interior"):
            raise ValueError(f'method {method!r} cannot take a continuous problem; use method="auto" or "interior"')
        if options is not None and (not isinstance(options, Mapping) or set(options) - {"max_intervals"}):
            raise ValueError(
                f'a continuous problem has the one option "max_intervals", but options is {options!r:.200}'
            )
        most = (options or {}).get("max_intervals", MOST_INTERVALS)
        if not isinstance(most, numbers.Integral) or isinstance(most, bool) or int(most) < 1:
            raise ValueError(f"max_intervals must be a whole number above 0, but it is {most!r}")
        if accuracy is not None:
            accuracy = real_number("accuracy", accuracy, 0.0, strictly=True)
            # The estimate leaves out the solver's own error, so that must be well below it.
            stopping = stopping._replace(tol=min(stopping.tol, max(accuracy / 100, _LEAST_TOL)))
        return cls(accuracy, stopping, began + stopping.time_limit, verbose, storage, engine, int(most))
