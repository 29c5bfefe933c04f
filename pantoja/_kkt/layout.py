"""The arrays of multiple shooting.

Row k of each belongs to stage k - 1. The first is a stage before the start, whose controls are the free parameters;
they are the first states of all later stages. A stage's *quantities* are its state and control, then for each next
state the defect f(x, u) - x_next, then its constraints' values. A *constraint row* is one limit on one quantity.
"""

import math
from typing import Annotated

import numpy as np

from adtape._codegen import ArrayType, Integers, Matrix, StridedMatrix, Struct, Vector


def _record(integers: str, reals: str = "") -> np.dtype:
    fields = [(name, np.int64) for name in integers.split()] + [(name, np.float64) for name in reals.split()]
    return np.dtype(fields)


# The passes.
EVALUATE, ACCEPT, DIFFERENTIATE, SURVEY, JUDGE, FACTOR, RESOLVE, SUBSTITUTE, ESCAPE, KEEP = range(10)

MISFIT = 7  # beside the sweeps' reasons to stop: a stage gave more or fewer values than its shape has

# Which right-hand side a solve has. All but the first add to the step.
NEWTON = 0
REFINE = 1  # the residual of the step
CORRECT = 2  # what the last trial showed of the constraints' curvature
RECENTRE = 3  # `recentre` more for each product of a slack and its multiplier, less that of their steps

# What a constraint row is. With g = sign · (quantity - limit), it asks for:
OFF = 0
EQUALITY = 1  # g = 0
PINNED = 2  # g = 0 at every trial, for a state or a control
BOUND = 3  # g = t ≥ 0 at every trial, for a state or a control
INEQUALITY = 4  # g = t ≥ 0
SOFT = 5  # g = t - e, with t, e ≥ 0, at a cost of `penalty` · e

# `room` is the distance to the opposite limit. A row may be missed by r, at a cost of r² / (2 relaxation).
# A state's `limit` lies a little beyond the `exact` one, which the model sees: the dynamics may leave it no inside.
CONSTRAINT_ROW = np.dtype(
    [(name, np.int32) for name in ("mode", "column", "entry", "sign")]
    + [(name, np.float64) for name in ("limit", "exact", "room", "penalty", "relaxation")]
)
SLACK = _record("", "t z dt dz")  # z is the multiplier
ELASTIC = _record("", "e de")
SHAPE = _record("q p following outputs constraints")  # `outputs` counts the next state and the constraints

# An *entry* is one state, control or constraint's row, along the whole horizon.
ENTRY = _record(
    "",
    # Its scale, the reciprocal, the first one, and the least extent that it counts as. Then the relaxation of a
    # state's equation, and a certificate's threshold.
    "scale inverse_scale first_scale least_scale relaxation threshold "
    # How far it goes from the start before the constraints that it enters are no longer nearly linear.
    "bend "
    # Its least and greatest values, now and at the start; its magnitude; and how far it moves, along the horizon or
    # since the start. For an output, `reach` is how far its inputs move it.
    "low high first_low first_high largest extent reach "
    # The most by which it misses its equations, and its hard limits; and the Lagrangian's derivative by it.
    "primal_residual violation dual_residual "
    # The largest terms behind that derivative, and the largest curvature. Then the cost's
    # derivative and the curvature, summed over the stages; and two lengths that the verdict finds from these.
    "terms curvature slope_sum curvature_sum cost_length response",
)
DYNAMICS = 2  # as a finding's relation, beside a constraint row's sign, or 0 for an equality
LEAST = 1e-6  # of its first scale, the least that an entry counts as


class TrialOptions(Struct):
    """How EVALUATE places the trial, and how ACCEPT moves the multipliers."""

    alpha: float
    dual_alpha: float
    costate_alpha: float
    roll: bool  # the states follow the dynamics
    feedback: bool  # and the controls answer to them
    centre: bool  # move it inside its bounds, and give it new slacks
    bound_push: float
    first_multiplier: float  # over a row's scale; or zero, to keep the multipliers


class System(Struct):
    """The Newton equations that FACTOR and RESOLVE solve."""

    rhs: int
    barrier: float
    shift: float  # on the Hessian's diagonal, over each variable's squared scale
    delta: float  # the dual regularisation, times each row's squared scale
    state_delta: float  # the same, for a state's bound
    kappa_d: float = 1e-4  # times the barrier: damping towards each limit, or a lone one would push without end
    bound_relaxation: float  # how far a state's limit lies beyond the exact one, over its scale
    cost_weight: float = 1.0
    hessian_weight: float = 1.0
    primal_weight: float = 1.0  # of the constraints' residuals
    distance_weight: float  # if not zero: distances to limits count by this factor, and nothing counts as violated
    margin: float  # for rounding, in a certificate
    recentre: float
    relaxed_dynamics: bool
    escape_stage: int


class Merit(Struct):
    """The parts of the barrier problem's cost at a point, and its constraint violation θ."""

    cost: float
    cost_error: float  # what rounding lost from the sum
    cost_size: float
    soft_cost: float  # what the soft limits charge
    penalty: float  # the same by their slacks, and what the relaxed rows cost
    logs: float
    product: float  # of the slacks that are not yet in `logs`
    damping: float
    violation: float


class Residuals(Struct):
    """What DIFFERENTIATE measures over all entries."""

    gap: float  # the slacks times their multipliers
    least_gap: float
    most_gap: float
    gradient_square: float  # of the Lagrangian


class Direction(Struct):
    """What SUBSTITUTE measures of the step."""

    max_alpha: float  # before a slack reaches zero
    max_dual_alpha: float
    slope: float
    log_slope: float
    curvature: float
    lagrangian_curvature: float
    shift_curvature: float
    longest: float  # over the scales
    largest_control: float
    dual_error: float  # in its own equations
    primal_error: float
    least_pivot: float = math.inf
    primal_gap: float  # the change in the gap, by the slacks, by the multipliers, and by both
    dual_gap: float
    both_gap: float


class Finding(Struct):
    """The worst equation of one kind."""

    error: float  # over what is allowed
    amount: float
    row: int
    entry: int
    relation: int


class Verdict(Struct):
    tol: float
    leniency: float = 1.0  # a factor on what is allowed for rounding
    error: float = math.inf  # over what is allowed, so at most 1 at an answer
    feasible: bool
    feasibility: Finding
    stationarity: Finding
    complementarity: Finding
    is_flat: bool  # whether the cost has no slope at all
    cost_size: float  # or its variation, if a constant makes that smaller
    stage_cost: float
    vanished_cost: float
    cost_rounding: float
    negligible: float  # a change in one stage's cost
    gap: float
    allowed_gap: float  # of the row that allows the least
    allowed_gain: float  # that a further step may promise


class KinkSearch(Struct):
    wanted: bool
    blur: float
    stage: int = -1  # the last that is within `blur` of a kink


class Form(Struct):
    """The problem. Stages of one kind share a row of `shapes`, `entries` and `constraints`."""

    kinds: Annotated[np.ndarray, ArrayType(np.int32, 1)]
    shapes: Annotated[np.ndarray, ArrayType(SHAPE, 1)]
    entries: Annotated[np.ndarray, ArrayType(np.int32, 2)]  # of each quantity
    constraints: Annotated[np.ndarray, ArrayType(CONSTRAINT_ROW, 2)]
    data: StridedMatrix
    fixed_from: int  # the first entry of the state at stage 0 that cannot move


class Iterate(Struct):
    points: Annotated[np.ndarray, ArrayType(float, 3)]  # two sets of quantities: the point's, and the trial's
    current: int  # which is the point
    step: Matrix  # of the quantities; but of the costates, in the defects' places
    costates: Matrix  # the multipliers of a stage's defects
    gradient: Matrix  # of the Lagrangian
    slacks: Annotated[np.ndarray, ArrayType(SLACK, 2)]
    elastics: Annotated[np.ndarray, ArrayType(ELASTIC, 2)]  # with no columns, if no row is soft
    best: Matrix  # the states and controls of the best feasible point
    measures: Annotated[np.ndarray, ArrayType(ENTRY, 1)]
    influence: Matrix  # what SURVEY gives: the sums of |J| by entries
    counts: Integers  # of the stages that each kind of pass has been through
    options: TrialOptions
    system: System
    merit: Merit  # of the last trial
    accepted: Merit  # of the point
    verdict: Verdict
    residuals: Residuals
    direction: Direction
    kinks: KinkSearch


class Store(Struct):
    """What is kept of each stage in a range, beside `Work`'s rows; and room for one stage's sums."""

    D: Matrix  # the D that comes into each stage, in as many rows as the largest state has entries
    weights: Matrix  # Σ, for each constraint row
    residuals: Matrix  # the right-hand side of each row's equation
    defects: Matrix  # and of each equation of the dynamics
    rhs: Vector
    diagonal: Vector
    carry: Vector  # s, from one stage of a forward pass to the next
