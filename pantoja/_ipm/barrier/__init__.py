"""The iterations of the interior-point method: the barrier, the direction and the line search, over whole passes.

This is scalar code that allocates nothing. Python runs it where a pass needs Python, and machine code otherwise.
"""

from .direction import DELTA, solve
from .iteration import ITERATIONS, run_iterations
from .layout import BLOCKED, FILTER_SIZE, HISTORY, PAUSED, RESTORED, RUNAWAY, STATIONARY, Ipm, State
from .progress import relative_violation

__all__ = [
    "BLOCKED",
    "DELTA",
    "FILTER_SIZE",
    "HISTORY",
    "ITERATIONS",
    "Ipm",
    "PAUSED",
    "RESTORED",
    "RUNAWAY",
    "STATIONARY",
    "State",
    "relative_violation",
    "run_iterations",
    "solve",
]
