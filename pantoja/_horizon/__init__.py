"""Whole passes over the horizon, within a budget: a plan picks the schedule, and a machine follows it."""

from .exact import solve_exactly
from .failures import failure_at
from .machine import Machine, Trajectory, new_tallies
from .passes import Factors, Horizon, open_horizon
from .plan import (
    BACKWARD_ONLY,
    FEEDBACK,
    PRODUCT,
    STEP,
    Planner,
    TooLittleMemory,
    Use,
    python_seconds,
    stage_times,
    tape_allowance,
)
from .stationary import (
    DEFAULT_TOL,
    curvature_is_shrinking,
    descent_settings,
    is_deceptive,
    is_stationary,
    promises_a_gain,
    relative_step,
    repaired,
)
from .stats import Stats

__all__ = [
    "BACKWARD_ONLY",
    "DEFAULT_TOL",
    "FEEDBACK",
    "Factors",
    "Horizon",
    "Machine",
    "PRODUCT",
    "Planner",
    "STEP",
    "Stats",
    "TooLittleMemory",
    "Trajectory",
    "Use",
    "curvature_is_shrinking",
    "descent_settings",
    "failure_at",
    "is_deceptive",
    "is_stationary",
    "new_tallies",
    "open_horizon",
    "promises_a_gain",
    "python_seconds",
    "relative_step",
    "repaired",
    "solve_exactly",
    "stage_times",
    "tape_allowance",
]
