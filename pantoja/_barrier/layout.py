"""What the interior-point method remembers, beside the iterate."""

from typing import Any, NamedTuple

import numpy as np

# Why the iterations stopped. The sweeps' NEEDS_PYTHON and NO_DERIVATIVE may be the reason too.
PAUSED = 8
STATIONARY = 9  # to the tolerance; `shift` says what the Hessian needed to be definite
BLOCKED = 10  # no step is acceptable
RESTORED = 11  # a search for feasibility has gained what was asked of it
RUNAWAY = 12

_COUNTS = (
    # `stale` is set until the point's derivatives are taken, and `fresh` if it is not the result of a step.
    "iteration stop stale fresh warm stages controls pairs filled restoring feasible has_best "
    # Whether the barrier follows Mehrotra's rule; and counts of the iterations in a row that went badly.
    "adaptive backtracked setbacks small_steps short_steps"
)
_NUMBERS = (
    # What is asked; the cost's scale and the least that it counts as; and the point's merit, in parts.
    "tol goal unit least_unit cost cost_size charges penalty logs drag violation "
    # The filter's limits, and the last shift that the Hessian needed.
    "most_violation small_violation last_shift damping "
    # The point: how far it is from an answer, and from feasible; and the step that led to it.
    "record error breach best_cost step"
)
MEMORY = np.dtype([(name, np.int64) for name in _COUNTS.split()] + [(name, np.float64) for name in _NUMBERS.split()])
HISTORY = ("cost", "gradient_norm", "step", "regularisation", "violation", "barrier")
FILTER_SIZE = 64


class Passes(NamedTuple):
    """In machine code, the passes' address and that of their arguments."""

    function: int
    arguments: int


class Method(NamedTuple):
    passes: Any
    dials: np.ndarray
    measures: np.ndarray
    memory: np.ndarray
    filter: np.ndarray  # pairs of a violation and a merit, which a trial must beat in one or the other
    history: np.ndarray  # a ring of rows, one for each iteration
