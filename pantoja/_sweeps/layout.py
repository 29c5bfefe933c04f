"""The arrays that the sweeps and the stage kernels share."""

import sys
from typing import Any, NamedTuple

import numpy as np

from .vectors import Vectors

EPSILON = sys.float_info.epsilon
LANES = 8
FAINT = 1e-290  # Terms below this have lost digits to underflow, and their reciprocals may overflow.
SATURATED = 1e150  # the most that a measure of error grows to, so that it does not overflow

# A state row: the path that the stage takes, the state's size, the state, then values saved for the doublet pass.
PATH, SIZE, STATE = 0, 1, 2
GUEST = -1  # a path that is not in the model's table

# Entries of the report.
COST, GUARDS_HOLD, AT_A_ROOT, HARMLESS, KINK, CONTROL_KINK, REDUCED, WORST_PIVOT = range(8)

# Entries of the request. The SECOND kernel reduces if there is no margin, and the MAGNITUDE kernel if there is.
MAY_REDUCE, SHIFT, FLAT, MARGIN, STATE_ERROR, BLUR = range(6)

# A path's kernels.
VALUE, FIRST, SECOND, MAGNITUDE, CHECK = range(5)

# How a path's kernels give M: whole, as in the paper; or as the sparse J and Hessian, which the sweeps multiply out.
FUSED, SPARSE, IMPLICIT = range(3)
APART = 3  # the same two, with the cost's gradient, where multiple shooting keeps them

# Why a sweep stopped.
DONE, NEEDS_PYTHON, NOT_FINITE, UNSOLVED, NO_DERIVATIVE, SINGULAR, INDEFINITE = range(7)

# The sweeps.
ROLL, STEER, BACKWARD, SUBSTITUTE, MULTIPLY = range(5)


class Given(NamedTuple):
    """Arrays with a row for each stage. One with no rows is absent."""

    u: np.ndarray
    sizes: np.ndarray  # of the controls
    data: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    diagonal: np.ndarray  # Λ
    blocks: np.ndarray  # Λ
    rhs: np.ndarray
    vector: np.ndarray  # v, in H v
    gradient: np.ndarray
    lifts: np.ndarray  # the multiples of I that LIFT added
    out: np.ndarray


_DIMENSIONS = {"sizes": 1, "blocks": 3, "lifts": 1}
ABSENT = Given(*(np.empty((0,) * _DIMENSIONS.get(name, 2)) for name in Given._fields))

TALLY = np.dtype(
    [
        (name, np.float64)
        for name in (
            "cost",
            "cost_error",  # what rounding lost from the sum
            "cost_size",
            "gradient_square",  # of the controls that no bound holds
            "slope",  # of the cost along the step
            "slope_square",  # of c, which unlike the gradient stays modest in an unstable plant
            "growth",
            "worst_pivot",
            "curvature",  # vᵀ (H + Λ) v
            "curvature_size",
            "term_size",  # the largest term behind an entry of (H + Λ) v
            "largest",  # entry written to `out`
            "largest_tangent",  # entry of s, in step 4
            "largest_state",  # and of x
            "drift",  # the most that one stage's rounding moves the later states, in units of rounding
            "drift_sum",  # the same, added over the stages
            "final_size",  # of the last state
            "state_size",  # the largest state, or control's term in one
        )
    ]
    + [
        (name, np.int64)
        for name in ("positive", "negative", "flat", "weak", "worst_stage", "smallest_stage", "kink_stage")
    ]
)


class Work(NamedTuple):
    """Working storage. The matrices are square, and padded to whole vectors."""

    model: Any  # the model, or for machine code its tables
    vectors: Vectors
    passive: np.ndarray
    D: np.ndarray
    M: np.ndarray
    M_sizes: np.ndarray  # the size of the terms behind M
    wide: np.ndarray  # D, with the Hessian of an implicit stage, or in magnitude
    R: np.ndarray  # an implicit stage's Jacobian
    panel: np.ndarray
    turned: np.ndarray
    C: np.ndarray
    V: np.ndarray  # C⁻¹ = Vᵀ diag(pivots)⁻¹ V
    Z: np.ndarray  # V B, then below it the same over the pivots
    order: np.ndarray  # free controls, whether each is held, and row exchanges
    trace: np.ndarray
    jacobians: np.ndarray  # a row for each stage of a range, or only one; then one for magnitudes
    gains: np.ndarray  # C⁻¹c, then E = C⁻¹B by rows


class Span(NamedTuple):
    """Which stages to sweep, and where their rows are."""

    start: int
    stop: int
    trace_start: int  # the stage in the first row of the trace
    gains_start: int  # the same for the gains, or -1 to keep none
    jacobians_kept: bool
    rows_start: int  # the same for the rows that a rollout writes
    rows_mask: int  # 1 to alternate between two rows, or -1 to keep all
    tangent: int  # the column at which a row's tangent starts, or 0
