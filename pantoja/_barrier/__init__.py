"""The iterations of the interior-point method: the barrier, the direction and the line search, over whole passes.

This is scalar code that allocates nothing. Python runs it where a pass needs Python, and machine code otherwise.
"""

from . import hooks
from .direction import DELTA, solve
from .iteration import iterate
from .layout import BLOCKED, FILTER_SIZE, HISTORY, MEMORY, PAUSED, RESTORED, RUNAWAY, STATIONARY, Method, Passes
from .merit import rounding, trial_gain
from .progress import cost_unit, judge, relative_breach
from .search import try_step

__all__ = [
    "BLOCKED",
    "DELTA",
    "FILTER_SIZE",
    "HISTORY",
    "MEMORY",
    "Method",
    "PAUSED",
    "Passes",
    "RESTORED",
    "RUNAWAY",
    "STATIONARY",
    "cost_unit",
    "hooks",
    "iterate",
    "judge",
    "relative_breach",
    "rounding",
    "solve",
    "trial_gain",
    "try_step",
]
