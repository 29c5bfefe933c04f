"""The sweeps that run with time: steps 1 and 4 of Algorithm 4.1, and DDP's rollout under feedback."""

import math

import numpy as np

from .layout import (
    COST,
    DONE,
    EPSILON,
    FIRST,
    NEEDS_PYTHON,
    NO_DERIVATIVE,
    NOT_FINITE,
    SIZE,
    STATE,
    Given,
    PathEntry,
    Span,
    Tally,
    Work,
)
from .paths import can_run, path_of
from .settings import Forward
from .sparse import tangent_product
from .stage import add_cost, advance, differentiate, is_on_a_kink, load_stage


def roll_out(
    work: Work, given: Given, settings: Forward, span: Span, rows: np.ndarray, tally: Tally, steer: bool
) -> tuple[int, int]:
    """Step 1: the states in plain arithmetic. Every sweep gives the stage at which it stopped, and why."""
    vectors = work.vectors
    for i in range(span.start, span.stop):
        row = rows[(i - span.rows_start) & span.rows_mask]
        following = rows[(i + 1 - span.rows_start) & span.rows_mask]
        p = load_stage(work, given, i)
        if steer and not _steer(work, given, settings, span, i, p, row):
            return i, NOT_FINITE
        status = advance(work, given, i, p, row, following)
        if status != DONE:
            return i, status
        blur = settings.blur
        if blur != 0.0 and is_on_a_kink(work, path_of(work, i, p, row, following), i, row, following, blur):
            tally.kink_stage = i
        if span.tangent:
            path = path_of(work, i, p, row, following)
            if not differentiate(work, path, FIRST, row, following, work.jacobians[0], work.M):
                return i, NO_DERIVATIVE
            load_tangent(work, given, span, i, path, row)
            tangent_product(path, work.jacobians[0], vectors.tangent, vectors.temporary)
            for j in range(path.outputs):
                following[span.tangent + j] = vectors.temporary[j]
        add_cost(tally, vectors.report[COST])
    return span.stop, DONE


def load_tangent(work: Work, given: Given, span: Span, i: int, path: PathEntry, row: np.ndarray) -> None:
    for j in range(path.q):
        work.vectors.tangent[j] = row[span.tangent + j]
    for k in range(path.p):
        work.vectors.tangent[path.q + k] = given.vector[i, k]


def _steer(work: Work, given: Given, settings: Forward, span: Span, i: int, p: int, row: np.ndarray) -> bool:
    """Correct the control by the feedback on the true state's departure from the trace."""
    vectors, q = work.vectors, int(row[SIZE])
    for j in range(q):
        vectors.tangent[j] = row[STATE + j] - work.trace[i - span.trace_start, STATE + j]
    for k in range(p):
        before = vectors.control[k]
        control = before + _control_step(work, settings, span, i, k, q, p)
        if not math.isfinite(control):
            return False
        if given.lower.shape[0]:
            # A step to a bound must end on it, whatever the rounding.
            rounding = 2 * EPSILON * (abs(before) + abs(control))
            if control <= given.lower[i, k] + rounding:
                control = given.lower[i, k]
            elif control >= given.upper[i, k] - rounding:
                control = given.upper[i, k]
        vectors.control[k] = given.out[i, k] = control
    return True


def with_feedback(t: float, gains: np.ndarray, k: int, q: int, p: int, s: np.ndarray) -> float:
    """t less entry k of E s."""
    for j in range(q):
        t -= gains[p + k * q + j] * s[j]
    return t


def _control_step(work: Work, settings: Forward, span: Span, i: int, k: int, q: int, p: int) -> float:
    """Entry k of t = -E s - C⁻¹c."""
    gains = work.gains[i - span.gains_start]
    t = -settings.alpha * gains[k] if settings.alpha != 0.0 else 0.0
    if i > _first_moved(settings):
        t = with_feedback(t, gains, k, q, p, work.vectors.tangent)
    if i == settings.push_stage:
        t += settings.push * work.vectors.escape[k]
    return t


def _first_moved(settings: Forward) -> int:
    """Up to this stage s = 0, and the gains need not exist."""
    return max(settings.push_stage, 0) if settings.alpha == 0.0 else 0


def substitute(work: Work, given: Given, settings: Forward, span: Span, tally: Tally) -> tuple[int, int]:
    """Step 4: from s = 0, t = -E s - C⁻¹c and then s = f_x s + f_u t."""
    vectors = work.vectors
    for i in range(span.start, min(span.stop, given.u.shape[0])):
        row, following = work.trace[i - span.trace_start], work.trace[i + 1 - span.trace_start]
        if not can_run(row):
            return i, NEEDS_PYTHON
        p = load_stage(work, given, i)
        path = path_of(work, i, p, row, following)
        for k in range(p):
            t = vectors.tangent[path.q + k] = _control_step(work, settings, span, i, k, path.q, p)
            if not math.isfinite(t):
                return i, NOT_FINITE
            given.out[i, k] = given.out[i, k] + t if settings.accumulate else t
            tally.largest = max(tally.largest, abs(t))
        if i < _first_moved(settings):
            for j in range(path.outputs):
                vectors.tangent[j] = 0.0
            continue
        J = work.jacobians[i - span.gains_start if span.jacobians_kept else 0]
        if not span.jacobians_kept:  # Algorithm 5.1 saves their room.
            differentiate(work, path, FIRST, row, following, J, work.M)
        tangent_product(path, J, vectors.tangent, vectors.temporary)
        for j in range(path.outputs):
            vectors.tangent[j] = vectors.temporary[j]
        if settings.measures:
            _measure_states(vectors.tangent, following, path.outputs, tally)
    return span.stop, DONE


def _measure_states(s: np.ndarray, following: np.ndarray, q: int, tally: Tally) -> None:
    for j in range(q):
        tally.largest_tangent = max(tally.largest_tangent, abs(s[j]))
        tally.largest_state = max(tally.largest_state, abs(following[STATE + j]))
