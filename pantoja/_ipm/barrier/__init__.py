"""The iterations of the interior-point method: the barrier, the direction and the line search, over whole passes.

This is scalar code that allocates nothing. Python runs it where a pass needs Python, and machine code otherwise.
"""

from .direction import DELTA, solve
from .iteration import ENDINGS, ITERATIONS, run_iterations
from .layout import BLOCKED, FILTER_SIZE, HISTORY, NEGLIGIBLE, PAUSED, RESTORED, RUNAWAY, STATIONARY, Ipm, State
from .progress import FOLLOWING, measure_progress, relative_violation

__all__ = [
    "BLOCKED",
    "DELTA",
    "ENDINGS",
    "FILTER_SIZE",
    "FOLLOWING",
    "HISTORY",
    "ITERATIONS",
    "Ipm",
    "NEGLIGIBLE",
    "PAUSED",
    "RESTORED",
    "RUNAWAY",
    "STATIONARY",
    "State",
    "measure_progress",
    "relative_violation",
    "run_iterations",
    "solve",
]
