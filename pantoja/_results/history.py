"""How a solve went, and how it ended."""

from dataclasses import dataclass, field
from enum import StrEnum
from typing import Any


class Status(StrEnum):
    """How a solve ended. Each compares equal to its text."""

    CONVERGED = "converged"
    MAX_ITERATIONS = "max_iterations"
    TIME_LIMIT = "time_limit"
    INACCURATE = "inaccurate"
    INFEASIBLE = "infeasible"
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
    violation: float = field(default=0.0, kw_only=True)
    """The largest violation of a hard limit or of the dynamics, in the model's units."""
    barrier: float = field(default=0.0, kw_only=True)
    """The interior-point method's weight on the logarithm of each distance to a limit."""


@dataclass(frozen=True)
class Progress(Iteration):
    """What a callback gets."""

    u: Any = field(repr=False)
    """The present controls, read-only."""
