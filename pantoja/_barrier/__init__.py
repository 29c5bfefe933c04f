"""The iterations of the interior-point method: the barrier, the direction and the line search, over whole passes.

This is scalar code that allocates nothing. Python runs it where a pass needs Python, and machine code otherwise.
"""

from . import hooks, tuning
from .direction import solve
from .iteration import iterate, relative_breach
from .layout import BLOCKED, FILTER_SIZE, HISTORY, MEMORY, PAUSED, RESTORED, RUNAWAY, STATIONARY, Method, Passes
from .progress import cost_unit, judge, least_barrier, rescale
from .search import block_point, note_merit, reset_filter, rounding, take_trial, trial_gain, try_step

__all__ = [
    "BLOCKED",
    "FILTER_SIZE",
    "HISTORY",
    "MEMORY",
    "Method",
    "PAUSED",
    "Passes",
    "RESTORED",
    "RUNAWAY",
    "STATIONARY",
    "block_point",
    "cost_unit",
    "hooks",
    "iterate",
    "judge",
    "least_barrier",
    "note_merit",
    "relative_breach",
    "rescale",
    "reset_filter",
    "rounding",
    "solve",
    "take_trial",
    "trial_gain",
    "try_step",
    "tuning",
]
