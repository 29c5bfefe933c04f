"""What a solve returns."""

import os
from dataclasses import dataclass, field
from enum import StrEnum
from functools import cached_property
from typing import TYPE_CHECKING, Any, Protocol

import numpy as np

from ._stats import Stats

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from ._certificate import Certificate


class Status(StrEnum):
    """How a solve ended. Each compares equal to its text."""

    CONVERGED = "converged"
    MAX_ITERATIONS = "max_iterations"
    TIME_LIMIT = "time_limit"
    STALLED = "stalled"
    UNBOUNDED = "unbounded"
    CALLBACK = "callback"
    INTERRUPTED = "interrupted"

    def __repr__(self) -> str:
        return repr(self.value)


@dataclass(frozen=True)
class Iteration:
    """One entry of a solve's history."""

    iteration: int
    cost: float
    gradient_norm: float
    """Over the controls that no bound holds. NaN if the solve was cut short before it was known."""
    step: float
    """The largest change to any control in the step that led here."""
    regularisation: float
    """How far that step departed from a pure Newton or DDP step, in the method's own measure."""


@dataclass(frozen=True)
class Progress(Iteration):
    """What a callback gets."""

    u: Any = field(repr=False)
    """The present controls, read-only."""


class Details(Protocol):
    """Where a result gets what is computed on first use."""

    def states(self) -> Any: ...
    def gains(self) -> Any: ...
    def certificate(self) -> "Certificate": ...
    def bounds(self) -> tuple[np.ndarray, np.ndarray] | None: ...


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """The best controls that a solve found.

    `x`, `gains` and `certificate` are computed on first use, from tapes of the model as it was solved.
    """

    u: Any
    """Shaped like u0."""
    cost: float
    status: Status
    message: str
    history: list[Iteration]
    """The start, and then each accepted step."""
    method: str
    stats: Stats
    _details: Details

    @property
    def success(self) -> bool:
        """Whether the controls are stationary to the tolerance, with no clear negative curvature."""
        return self.status == Status.CONVERGED

    @property
    def iterations(self) -> int:
        return len(self.history) - 1

    @cached_property
    def x(self) -> Any:
        """The N + 1 states."""
        return self._details.states()

    @cached_property
    def gains(self) -> Any:
        """N matrices, p by q: in a nearby state x, the best control is u[i] + gains[i] @ (x - self.x[i])."""
        return self._details.gains()

    @cached_property
    def certificate(self) -> "Certificate":
        return self._details.certificate()

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the whole result as an .npz file, for `pantoja.load`. This computes `x`, `gains` and `certificate`."""
        from ._result_file import save

        save(self, path)

    def plot(self, path: str | os.PathLike[str] | None = None) -> "Figure":
        """Draw the states, the controls with their bounds, and the convergence.

        With `path`, the figure is written there, in the format that its name ends in. Without, `pyplot.show` shows it.
        """
        from ._plot import plot

        return plot(self, path)

    def __repr__(self) -> str:
        return f"<Result: {self.status}, cost {self.cost:.10g}, {self.iterations} iterations>"

    def __str__(self) -> str:
        lines = {
            "cost": f"{self.cost:.12g}, from {self.history[0].cost:.6g}",
            "iterations": f"{self.iterations}, by method {self.method!r} on the {self.stats.engine} engine",
            "gradient": f"{self.history[-1].gradient_norm:.2e}".replace("nan", "not known"),
            "controls": self._describe_controls(),
        }
        return "\n".join([self.message, *(f"  {name:<11} {text}" for name, text in lines.items())])

    def _describe_controls(self) -> str:
        listed = isinstance(self.u, list)
        values = np.concatenate(self.u) if listed else self.u.reshape(len(self.u), -1)
        sizes = np.array([len(row) for row in self.u] if listed else values.shape[1:])
        width = f"{sizes.min()} to {sizes.max()}" if np.ptp(sizes) else sizes[0]
        text = f"{width} at each of {len(self.u):,} stages, from {values.min():.4g} to {values.max():.4g}"
        bounds = self._details.bounds()
        if bounds is None:
            return text
        lower, upper = (side[np.arange(sizes.max()) < sizes[:, None]] if listed else side for side in bounds)
        return f"{text}; {np.count_nonzero((values <= lower) | (values >= upper)):,} at a bound"
