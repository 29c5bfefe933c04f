"""What a solve returns."""

import copy
import os
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, Protocol

import numpy as np

from .._analysis import Certificate, Outline, Sensitivity, Track
from .._horizon import Stats
from .._model import named
from .._transcription import Multipliers
from .history import Iteration, Status
from .plain_data import VERSION, Reader, Writer
from .saving import DETAILS, save
from .words import described

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_STORED = ("u", "cost", "status", "message", "history", "method", "stats", "_details")


class Details(Protocol):
    """Where a result gets what is computed on first use."""

    def states(self) -> Any: ...
    def gains(self) -> Any: ...
    def certificate(self) -> Certificate: ...
    def multipliers(self) -> Multipliers: ...
    def sensitivity(self, name: str) -> Sensitivity: ...
    def covariance(self) -> np.ndarray: ...
    def bounds(self) -> tuple[np.ndarray, np.ndarray] | None: ...
    def outline(self) -> Outline: ...
    def tracks(self) -> tuple[Track, ...]: ...


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """The best controls that a solve found.

    `x`, `gains`, `multipliers` and `certificate` are computed on first use, from tapes of the model as it was solved.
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
        """Whether the answer is feasible and stationary to the tolerance, with no clear negative curvature."""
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

    @cached_property
    def multipliers(self) -> Multipliers:
        return self._details.multipliers()

    @property
    def parameters(self) -> dict[str, Any]:
        """Every parameter's value: as it was given if it is fixed, and as it was found if it is free."""
        return copy.deepcopy(self._details.outline().parameters)

    @property
    def violation(self) -> float:
        """The largest violation of a hard limit or of the dynamics, in the model's units."""
        return self._details.outline().violation

    @cached_property
    def covariance(self) -> np.ndarray:
        """The inverse of the cost's Hessian by the free parameters, with all else at its best and active limits held.

        Its rows follow `parameters`, each flattened. It is the estimate's covariance if the cost is half the sum of the
        squared residuals, each divided by its standard deviation.
        """
        if not self._details.outline().free:
            raise ValueError("a covariance is that of the free parameters, but this problem has none")
        if not self.success:
            raise ValueError(f"only an answer has a covariance, but this solve ended as {self.status!r}")
        return self._details.covariance()

    @property
    def standard_errors(self) -> dict[str, Any]:
        """The roots of the covariance's diagonal, for each free parameter and in its shape."""
        outline = self._details.outline()
        return named(
            {name: np.shape(outline.parameters[name]) for name in outline.free}, np.sqrt(self.covariance.diagonal())
        )

    def sensitivity(self, name: str) -> Sensitivity:
        """The derivatives of the best cost, controls, states and free parameters by a fixed parameter, or by "x0"."""
        if not self.success:
            raise ValueError(f"only an answer has sensitivities, but this solve ended as {self.status!r}")
        return self._details.sensitivity(name)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the whole result as an .npz file, for `pantoja.load`. This computes all that it has."""
        save(self, path)

    def plot(self, path: str | os.PathLike[str] | None = None, *, time: Any = None) -> "Figure":
        """Draw the states, the controls and the constraints, each with their limits, and the convergence.

        `time` is the length of a step, or the N + 1 times of the states; by default the axis counts stages.
        With `path`, the figure is written there, in the format that its name ends in. Without, `pyplot.show` shows it.
        """
        from .picture import plot

        return plot(self, path, time)

    def __reduce__(self) -> tuple[Any, ...]:
        stored = {name: value for name, value in vars(self).items() if name in (*_STORED, *DETAILS)}
        return _unpickle, (VERSION, Writer().plain(stored))

    def __repr__(self) -> str:
        return f"<Result: {self.status}, cost {self.cost:.10g}, {self.iterations} iterations>"

    def __str__(self) -> str:
        return described(self, self._details)


def _unpickle(version: int, attributes: dict[str, Any]) -> Result:
    return result_from(Reader("result", version).restored(attributes))


def result_from(stored: dict[str, Any]) -> Result:
    result = Result(*(stored[name] for name in _STORED))
    vars(result).update({name: stored[name] for name in DETAILS if name in stored})
    return result


_unpickle.__module__ = "pantoja"  # Stored pickles name it, so it must be found there in every release.
