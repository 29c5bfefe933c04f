"""What the interior-point method remembers, beside the iterate."""

import math
from typing import Any

from adtape._codegen import Matrix, Struct, call_compiled, machine_form

from ..._kkt import FACTOR, RESOLVE, SUBSTITUTE, Iterate, Pass
from ..._riccati import DONE

# Why the iterations stopped. The sweeps' NEEDS_PYTHON and NO_DERIVATIVE may be the reason too.
PAUSED = 8
STATIONARY = 9  # to the tolerance; `shift` says what the Hessian needed to be definite
BLOCKED = 10  # no step is acceptable
RESTORED = 11  # a search for feasibility has gained what was asked of it
RUNAWAY = 12
NEGLIGIBLE = 13  # the verdict says no, although all errors are negligible in the scales

HISTORY = ("cost", "gradient_norm", "step", "regularisation", "violation", "barrier")
FILTER_SIZE = 64


class State(Struct):
    tol: float
    stop: int  # the iteration at which to pause
    stages: int
    controls: int
    variables: int  # the entries that come before the rows
    pairs: int  # of a slack and its multiplier
    warm: bool
    restoring: bool
    goal: float  # the violation at which a restoration ends
    cost_scale: float  # for one stage
    first_cost_scale: float
    cost_size: float  # or its variation, if a constant makes that smaller
    noise: float  # from the rounding of the variables, over their scales
    cost_noise: float
    iteration: int
    stale: bool  # until the point's derivatives are taken
    fresh: bool  # if the point is not the result of a step
    error: float
    largest_violation: float
    seems_feasible: bool
    passes_verdict: bool
    allowed_gap: float = math.inf
    near_misses: int
    next_snap: int
    snapped: bool
    rays: int
    delta_factor: float = 1.0  # on the dual regularisation, by what the last solves showed
    step: float  # that led to the point
    has_best: bool
    best_cost: float
    filter_size: int
    theta_max: float
    theta_min: float
    last_shift: float  # that the Hessian needed
    least_shift: float
    adaptive: bool  # whether the barrier follows Mehrotra's rule
    least_error: float
    backtracked: bool
    setbacks: int  # These three count the iterations in a row that went badly.
    small_steps: int
    short_steps: int


class Ipm(Struct):
    passes: Any
    passes_address: int  # of their machine code
    arguments: Pass
    iterate: Iterate
    state: State
    filter: Matrix  # pairs of a violation and a merit, which a trial must beat in one or the other
    history: Matrix  # a ring of rows, one for each iteration


def run_pass(ipm: Ipm, kind: int) -> int:
    """One pass over the whole horizon. FACTOR and RESOLVE go on to substitute, if the pivots are positive."""
    return ipm.passes.run(kind)


@machine_form(run_pass)
def _run_compiled_pass(ipm: Ipm, kind: int) -> int:
    status = call_compiled(ipm.passes_address, kind, ipm.arguments)
    if status == DONE and kind in (FACTOR, RESOLVE):
        return call_compiled(ipm.passes_address, SUBSTITUTE, ipm.arguments)
    return status
