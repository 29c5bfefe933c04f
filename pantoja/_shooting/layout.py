"""The arrays of multiple shooting.

Row k of each belongs to stage k - 1. The first is a stage before the start, whose controls are the free parameters;
they are the first states of all later stages. A stage's *quantities* are its state and control, then for each next
state the defect f(x, u) - x_next, then its constraints' values. A *side* is one limit on one quantity.
"""

from typing import NamedTuple

import numpy as np


def _record(integers: str, reals: str = "") -> np.dtype:
    fields = [(name, np.int64) for name in integers.split()] + [(name, np.float64) for name in reals.split()]
    return np.dtype(fields)


# The passes.
EVALUATE, ACCEPT, DIFFERENTIATE, SURVEY, FACTOR, RESOLVE, SUBSTITUTE, ESCAPE, KEEP = range(9)

MISFIT = 7  # beside the sweeps' reasons to stop: a stage gave more or fewer values than its shape has

# Which right-hand side a solve has. All but the first add to the step.
NEWTON = 0
REFINE = 1  # the residual of the step
CORRECT = 2  # what the last trial showed of the constraints' curvature
RECENTRE = 3  # `recentre` more for each product of a slack and its multiplier, less that of their steps

# What a side is. With g = sign · (quantity - limit), it asks for:
OFF = 0
EQUALITY = 1  # g = 0
PINNED = 2  # g = 0 at every trial, for a state or a control
BOUND = 3  # g = t ≥ 0 at every trial, for a state or a control
INEQUALITY = 4  # g = t ≥ 0
SOFT = 5  # g = t - e, with t, e ≥ 0, at a cost of `charge` · e

# `room` is the distance to the opposite limit. A side that has `give` may be missed by r, at a cost of r² / (2 give).
# A state's `limit` lies a little beyond the `exact` one, which the model sees: the dynamics may leave it no inside.
SIDE = np.dtype(
    [(name, np.int32) for name in ("mode", "column", "entry", "sign")]
    + [(name, np.float64) for name in ("limit", "exact", "room", "charge", "give")]
)
SLACK = _record("", "t z dt dz")  # z is the multiplier
ELASTIC = _record("", "e de")
SHAPE = _record("q p following outputs sides")  # `outputs` counts the next state and the constraints

# An *entry* is one state, control or constraint's row, along the whole horizon.
ENTRY = _record(
    "",
    # The size by which the method scales it, its reciprocal, the least that it counts as, and a state's `give`.
    "size per_size least give threshold "
    # The most that it counts as varying by, where bounds hold it far closer than its size.
    "span "
    # Measured: its largest value, and that or `least`; the terms behind it, as an output; how far its equations are
    # missed, and its hard limits; and the Lagrangian's slope by it, with the terms behind that.
    "largest extent reach miss breach residual terms",
)

# What a pass is asked to do, and what it found.
DIALS = _record(
    "now mode roll steer centre softened kinks stage kink_stage",
    "barrier shift delta weight curvature primal forgiving margin push pull recentre alpha dual_alpha costate_alpha "
    # The last trial's merit, in parts.
    "cost cost_error cost_size charges penalty logs product drag violation "
    # The point's complementarity; the cost's variation over the spans, and over the extents; the Lagrangian's slope.
    "gap least_gap most_gap variation full_variation gradient_square "
    # Once a variable has far outgrown its first size: the most that a stage breaks anything by, over its own terms.
    "local_breach "
    # The step: how far it may go, its slope, curvature and length, and how well it solves its equations.
    "most_alpha most_dual_alpha slope log_slope bend lagrangian_bend shift_bend longest largest_control unsolved unmet "
    "least_pivot primal_gap dual_gap both_gap",
)
LEAST = 1e-6  # of its first size, the least that an entry counts as
DRAG = 1e-4  # times the barrier: a pull towards each limit, or the barrier of a lone one would push without end


class Form(NamedTuple):
    """The problem. Stages of one kind share a row of `shapes`, `entries` and `sides`."""

    kinds: np.ndarray
    shapes: np.ndarray
    entries: np.ndarray  # of each quantity
    sides: np.ndarray
    data: np.ndarray
    fixed_from: int  # the first entry of the state at stage 0 that cannot move


class Iterate(NamedTuple):
    points: np.ndarray  # two sets of quantities: the point is `now`, and the other is the trial
    step: np.ndarray  # of the quantities; but of the costates, in the defects' places
    costates: np.ndarray  # the multipliers of a stage's defects
    gradient: np.ndarray  # of the Lagrangian
    slacks: np.ndarray
    elastics: np.ndarray  # with no columns, if no side is soft
    best: np.ndarray  # the states and controls of the best feasible point
    measures: np.ndarray  # for each entry
    influence: np.ndarray  # what SURVEY gives: the sums of |J| by entries, then of |W|'s diagonal and the cost's slope
    counts: np.ndarray  # of the stages that each kind of pass has been through
    dials: np.ndarray


class Store(NamedTuple):
    """What is kept of each stage in a range, beside `Work`'s rows; and room for one stage's sums."""

    D: np.ndarray  # the D that comes into each stage, in as many rows as the largest state has entries
    weights: np.ndarray  # Σ, for each side
    misses: np.ndarray  # the right-hand side of each side's equation
    defects: np.ndarray  # and of each equation of the dynamics
    force: np.ndarray
    stiffness: np.ndarray
    carry: np.ndarray  # s, and the costates' step, from one stage of a forward pass to the next


class Range(NamedTuple):
    start: int
    stop: int
    first: int  # the stage in the first slot of the store, or -1 to keep nothing
    whole: bool  # whether the store holds all stages. If not, a pass takes its derivatives afresh
