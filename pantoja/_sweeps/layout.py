"""The arrays that the sweeps and the stage kernels share."""

import sys
from typing import Any, NamedTuple

import numpy as np

EPSILON = sys.float_info.epsilon
LANES = 8
FAINT = 1e-290  # Terms below this have lost digits to underflow, and their reciprocals may overflow.
SATURATED = 1e150  # the most that a measure of error grows to, so that it does not overflow

# A state row: the path that the stage takes, the state's size, the state, then values saved for the doublet pass.
PATH, SIZE, STATE = 0, 1, 2
GUEST = -1  # a path that is not in the model's table

# Rows of `Work.vectors`. With D, the first five are the carry that one stage of the backward sweep hands to the next.
ADJOINT = 0  # x̄
LINEAR = 1  # a
SCALE = 2  # the size of the terms behind D's diagonal
PROBE = 3  # how rounding errors in x̄ have grown, in units of rounding
SENSITIVITY = 4  # of a random sum of this and all later states, to this state
CARRIED = 5
CONTROL = 5
WEIGHT = 6  # the scalar parts of the next state's adjoint doublets
COST_SLOPE = 7  # the running cost's gradient
PULLED_ADJOINT = 8  # Jᵀ x̄
PULLED_LINEAR = 9  # Jᵀ a
REPORT = 10
TANGENT = 11  # s, then t
RESIDUAL = 12
PIVOTS = 13
PIVOT_SIZES = 14
STEP = 15
LARGEST_STEP = 16  # over the stages, for each control
LARGEST_CONTROL = 17
ESCAPE = 18  # the direction of the worst pivot
TEMPORARY = 19  # and the next two
REQUEST = 22  # to a kernel that can do the row reduction too
COINS = 23  # this stage's signs for PROBE
DRAWS = 24  # and its weights for SENSITIVITY
DRIFT = 25  # what such a kernel measured: the stage's drift, and the size of its state
STATE_SIZES = 26  # by which an implicit stage judges its corrections
VECTORS = 27

# Entries of the report.
COST, GUARDS_HOLD, AT_A_ROOT, HARMLESS, KINK, CONTROL_KINK, REDUCED, WORST_PIVOT = range(8)

# Entries of the request. The SECOND kernel reduces if there is no margin, and the MAGNITUDE kernel if there is.
MAY_REDUCE, SHIFT, FLAT, MARGIN, STATE_ERROR, BLUR = range(6)

# A path's kernels.
VALUE, FIRST, SECOND, MAGNITUDE, CHECK = range(5)

# How a path's kernels give M: whole, as in the paper; or as the sparse J and Hessian, which the sweeps multiply out.
FUSED, SPARSE, IMPLICIT = range(3)

# Why a sweep stopped.
DONE, NEEDS_PYTHON, NOT_FINITE, UNSOLVED, NO_DERIVATIVE, SINGULAR, INDEFINITE = range(7)

# The sweeps.
ROLL, STEER, BACKWARD, SUBSTITUTE, MULTIPLY = range(5)

# What to do with the pivots.
EXACT = 0  # take them as they are
STRICT = 1  # stop at a negative one, and lift those that are zero to rounding
REPAIR = 2  # replace a negative one by its size, or by `floor` times that of its terms
LIFT = 3  # add the multiple of I that makes C's eigenvalues at least `least` + `floor` times the size of its terms
SKIP = 4  # only the gradient is wanted

# What to do with controls at their bounds.
IGNORE = 0
CONFINE = 1  # keep the step inside the bounds
HOLD_FIRM = 2  # hold those whose multiplier is clearly not zero
HOLD_ALL = 3  # hold those with a zero multiplier too
HOLD_AND_CONFINE = 4  # hold them all, and keep the others' step inside the bounds


class Settings(NamedTuple):
    """How a sweep runs. The defaults give the exact Newton step."""

    pivots: int = EXACT
    bounds: int = IGNORE
    feedback: bool = False  # weight the dynamics' curvature by `curvature` · a, as DDP does, and not by x̄
    curvature: float = 1.0
    shift: float = 0.0
    state_shift: float = 0.0  # added to A's diagonal, which charges a step for how far it moves the states
    margin: float = 0.0  # add this multiple of the size of their terms to the diagonals of M and D
    drift: float = 0.0  # the margin also covers what this relative error in the states does to the adjoint
    scale: float = 0.0  # the size that it is relative to, or the last state's if that is larger
    flat: float = 8 * EPSILON  # a pivot within this multiple of the size of its terms is zero to rounding
    faint: float = 0.0  # a pivot with smaller terms is zero, as under a long discount
    floor: float = 0.0
    least: float = 0.0
    tol: float = 0.0  # a control this close to a bound, relatively, is at it
    reach: float = 1.0  # the step along a direction that has slope but no curvature
    alpha: float = 1.0  # the multiple of C⁻¹c in the forward sweep
    push_stage: int = -1  # add `push` times the worst pivot's direction at this stage
    push: float = 0.0
    accumulate: bool = False  # add to `out`
    residual: bool = False  # give b - (H + Λ) v, and not the product
    blur: float = 0.0  # if not zero, a rollout looks for kinks within this of its states and controls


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
    vectors: np.ndarray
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
