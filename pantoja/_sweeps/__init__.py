"""Algorithm 4.1 over a range of stages, written once: the Python engine runs this code, and Numba compiles it.

So it keeps to loops over arrays that it is handed, and allocates nothing. The final cost is stage N, with no control
and no next state. Only the lower triangles of D and M = [[A, Bᵀ], [B, C]] are kept, so D is exactly symmetric.
"""

from . import hooks, layout
from .entry import sweep
from .layout import (
    COST,
    DONE,
    EPSILON,
    FAINT,
    FUSED,
    GUARDS_HOLD,
    IMPLICIT,
    LANES,
    NEEDS_PYTHON,
    NOT_FINITE,
    PATH,
    REPORT,
    RESIDUAL,
    SATURATED,
    SIZE,
    SPARSE,
    STATE,
    TALLY,
    VALUE,
    Given,
    Settings,
    Span,
    Work,
)
from .reduction import SMALLEST_UNIT
from .stage import load_stage

__all__ = [
    "COST",
    "DONE",
    "EPSILON",
    "FAINT",
    "FUSED",
    "GUARDS_HOLD",
    "Given",
    "IMPLICIT",
    "LANES",
    "NEEDS_PYTHON",
    "NOT_FINITE",
    "PATH",
    "REPORT",
    "RESIDUAL",
    "SATURATED",
    "SIZE",
    "SMALLEST_UNIT",
    "SPARSE",
    "STATE",
    "Settings",
    "Span",
    "TALLY",
    "VALUE",
    "Work",
    "hooks",
    "layout",
    "load_stage",
    "sweep",
]
