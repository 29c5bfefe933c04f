"""What a solve returns."""

import os
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, Protocol

import numpy as np

import checkpoint
from adtape._calculus import Program, Recording
from adtape._register import Entries

from .._certificates import Certificate, Inertia
from .._common import Controls
from .._horizon import Planner, Stats
from .._model import Tapes
from .._stage import Key
from . import pickling
from .history import Iteration, Status
from .saving import SCHEDULES, save
from .solved import SolvedModel
from .stored import Stored

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Details(Protocol):
    """Where a result gets what is computed on first use."""

    def states(self) -> Any: ...
    def gains(self) -> Any: ...
    def certificate(self) -> Certificate: ...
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
    def certificate(self) -> Certificate:
        return self._details.certificate()

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the whole result as an .npz file, for `pantoja.load`. This computes `x`, `gains` and `certificate`."""
        save(self, path)

    def plot(self, path: str | os.PathLike[str] | None = None) -> "Figure":
        """Draw the states, the controls with their bounds, and the convergence.

        With `path`, the figure is written there, in the format that its name ends in. Without, `pyplot.show` shows it.
        """
        from .picture import plot

        return plot(self, path)

    def __reduce__(self) -> tuple[Any, ...]:
        return _unpickle, (pickling.VERSION, _forms().plain(vars(self)))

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


def _forms() -> pickling.Forms:
    return pickling.Forms(_KINDS)


def _unpickle(version: int, attributes: dict[str, Any]) -> Result:
    if version > pickling.VERSION:
        raise ValueError(
            f"this result was pickled in version {version} of the form, but this pantoja reads only up to version "
            f"{pickling.VERSION}; upgrade pantoja"
        )
    result = object.__new__(Result)
    vars(result).update(_forms().restored(attributes))
    return result


_unpickle.__module__ = "pantoja"  # Stored pickles name it, so it must be found there in every release.

# Stored pickles have these names too. A class may move or be renamed, and a field that it gains needs a default.
_KINDS: dict[str, type] = {
    "status": Status,
    "iteration": Iteration,
    "stats": Stats,
    "certificate": Certificate,
    "inertia": Inertia,
    "stored": Stored,
    "solved": SolvedModel,
    "controls": Controls,
    "planner": Planner,
    "tapes": Tapes,
    "key": Key,
    "recording": Recording,
    "program": Program,
    "registered": Entries,
    **{name: getattr(checkpoint, name) for name in SCHEDULES},
}
