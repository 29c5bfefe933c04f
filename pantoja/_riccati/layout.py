"""The arrays that the sweeps and the stage kernels share."""

import math
import sys
from typing import Annotated, Any

import numpy as np

from adtape._codegen import ArrayType, IntegerMatrix, Integers, Matrix, StridedMatrix, Struct, Vector

from .vectors import Vectors

EPSILON = sys.float_info.epsilon
FAINT = 1e-290  # Terms below this have lost digits to underflow, and their reciprocals may overflow.
SATURATED = 1e150  # the most that a measure of error grows to, so that it does not overflow

# A state row: the path that the stage takes, the state's size, the state, then values saved for the doublet pass.
PATH, SIZE, STATE = 0, 1, 2
GUEST = -1  # a path that is not in the model's table
NO_PATH = -1
ANY_STAGE = -1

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


class Given(Struct):
    """Arrays with a row for each stage. One with no rows is absent."""

    u: StridedMatrix
    sizes: Annotated[np.ndarray, ArrayType(np.int64, 1, strided=True)]  # of the controls
    data: StridedMatrix
    lower: StridedMatrix
    upper: StridedMatrix
    diagonal: StridedMatrix  # Λ
    blocks: Annotated[np.ndarray, ArrayType(float, 3, strided=True)]  # Λ
    rhs: StridedMatrix
    vector: StridedMatrix  # v, in H v
    gradient: StridedMatrix
    lifts: Vector  # the multiples of I that LIFT added
    out: StridedMatrix


ABSENT = Given()


class Tally(Struct):
    """What a sweep measures on its way."""

    cost: float
    cost_error: float  # what rounding lost from the sum
    cost_size: float
    gradient_square: float  # of the controls that no bound holds
    slope: float  # of the cost along the step
    slope_square: float  # of c, which unlike the gradient stays modest in an unstable plant
    growth: float
    worst_pivot: float = math.inf
    curvature: float  # vᵀ (H + Λ) v
    curvature_size: float
    term_size: float  # the largest term behind an entry of (H + Λ) v
    largest: float  # entry written to `out`
    largest_tangent: float  # entry of s, in step 4
    largest_state: float  # and of x
    drift: float  # the most that one stage's rounding moves the later states, in units of rounding
    drift_sum: float  # the same, added over the stages
    final_size: float  # of the last state
    state_size: float  # the largest state, or control's term in one
    positive: int
    negative: int
    flat: int
    weak: int
    worst_stage: int = -1
    smallest_stage: int
    kink_stage: int = -1


Indices = Annotated[np.ndarray, ArrayType(np.uint32, 1)]


class PathEntry(Struct):
    """One path of a model, as machine code sees it. The Python engine's paths have the same sizes and tables."""

    q: int
    p: int
    outputs: int
    height: int
    form: int
    final: bool
    kinked: bool
    unrolled: bool
    entries: int
    hessian_entries: int
    residual_entries: int
    starts: Indices
    rows: Indices
    row_starts: Indices
    columns: Indices
    by_rows: Indices
    places: Indices
    hessian: Indices
    kernels: Integers  # addresses
    constants: Vector
    stage: int
    next: int


class PathTable(Struct):
    """Paths are in linked lists: one of those that any stage may take, and one for each stage of its own."""

    paths: IntegerMatrix  # the words of a `PathEntry` in each row
    first_shared: int = NO_PATH
    last_used: int = NO_PATH
    first_own: Integers  # empty if no path belongs to one stage
    scratch: Vector
    implicit: bool


class Work(Struct):
    """Working storage. The matrices are square, and padded to whole vectors."""

    model: Any
    table: PathTable
    vectors: Vectors
    passive: Vector
    D: Matrix
    M: Matrix
    M_sizes: Matrix  # the size of the terms behind M
    wide: Matrix  # D, with the Hessian of an implicit stage, or in magnitude
    R: Matrix  # an implicit stage's Jacobian
    panel: Matrix
    turned: Matrix
    C: Matrix
    V: Matrix  # C⁻¹ = Vᵀ diag(pivots)⁻¹ V
    Z: Matrix  # V B, then below it the same over the pivots
    order: IntegerMatrix  # free controls, whether each is held, and row exchanges
    trace: Matrix
    jacobians: Matrix  # a row for each stage of a range, or only one; then one for magnitudes
    gains: Matrix  # C⁻¹c, then E = C⁻¹B by rows


class Span(Struct):
    """Which stages to sweep, and where their rows are."""

    start: int
    stop: int
    reached: int  # the stage at which the sweep stopped
    trace_start: int  # the stage in the first row of the trace
    gains_start: int  # the same for the gains, or -1 to keep none
    jacobians_kept: bool  # for all stages. If not, a sweep takes them afresh
    rows_start: int  # the stage in the first of the rows that a rollout writes
    rows_mask: int  # 1 to alternate between two rows, or -1 to keep all
    tangent: int  # the column at which a row's tangent starts, or 0
