"""Whole passes over the horizon, within a budget: a plan picks the schedule, and a machine follows it."""

from .engine import runs_native
from .exact import solve_exactly
from .failures import failure_at
from .machine import Machine, Trajectory
from .passes import Factors, Horizon, open_horizon
from .plan import (
    BACKWARD_ONLY,
    FEEDBACK,
    PRODUCT,
    RECORDING,
    STEP,
    Demand,
    Planner,
    TooLittleMemory,
    Use,
    doubles_in,
    new_work,
    rollout_demand,
    stage_matrices,
    stage_times,
    tape_allowance,
)
from .runner import Runner, Watch, follow, stride_for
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
    "Demand",
    "FEEDBACK",
    "Factors",
    "Horizon",
    "Machine",
    "PRODUCT",
    "Planner",
    "RECORDING",
    "Runner",
    "STEP",
    "Stats",
    "TooLittleMemory",
    "Trajectory",
    "Use",
    "Watch",
    "curvature_is_shrinking",
    "descent_settings",
    "doubles_in",
    "failure_at",
    "follow",
    "is_deceptive",
    "is_stationary",
    "new_work",
    "open_horizon",
    "promises_a_gain",
    "relative_step",
    "repaired",
    "rollout_demand",
    "runs_native",
    "solve_exactly",
    "stage_matrices",
    "stage_times",
    "stride_for",
    "tape_allowance",
]
