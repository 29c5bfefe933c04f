"""The row reduction of step 3: [[A, Bᵀ, ·], [B, C, c]] becomes D = A - BᵀC⁻¹B, the new a, E = C⁻¹B and C⁻¹c.

The adjoined column is in PULLED_LINEAR. Controls that a bound holds are left out, so C is over the m free ones.
"""

import math
from typing import Any

import numpy as np

from .hooks import add_multiple, load, store, zeros
from .layout import (
    CONFINE,
    CONTROL,
    DONE,
    ESCAPE,
    EXACT,
    FAINT,
    HOLD_AND_CONFINE,
    HOLD_FIRM,
    IGNORE,
    INDEFINITE,
    LANES,
    LARGEST_CONTROL,
    LARGEST_STEP,
    LIFT,
    LINEAR,
    PIVOT_SIZES,
    PIVOTS,
    PULLED_ADJOINT,
    PULLED_LINEAR,
    REPAIR,
    SCALE,
    SINGULAR,
    STEP,
    TEMPORARY,
    Given,
    Settings,
    Work,
)
from .pivots import diagonalise, eliminate

FREE, HELD = 0, 1  # rows of `Work.order`
AT_A_BOUND, ON_THE_WAY = 1, 2  # why a control is held
SMALLEST_UNIT = 1e-4  # Controls smaller than this are measured against it.
_TARGET = TEMPORARY
# A pivot that is zero to rounding becomes this multiple of its terms: enough that rounding in c gives no real step.
_FLAT_LIFT = 1e-6


def reduce_rows(
    work: Work, given: Given, settings: Settings, i: int, q: int, p: int, gains: np.ndarray, tally: Any
) -> int:
    vectors, M = work.vectors, work.M
    for k in range(p):
        work.order[HELD, k], vectors[STEP, k] = 0, 0.0
    if settings.bounds != IGNORE:
        _hold_at_bounds(work, given, settings, i, q, p, tally)
    while True:
        m = _gather_free_block(work, q, p)
        status = _factor(work, given, settings, i, q, p, m, tally)
        if status != DONE:
            return status
        _solve_for_free_controls(work, q, p, m)
        if _move_to_target(work, given, settings, i, m):
            break

    for k in range(p):
        gains[k] = -vectors[STEP, k]
        note_step(vectors, k, vectors[STEP, k], vectors[PULLED_LINEAR, q + k], tally)
    for j in range(q):
        a = vectors[PULLED_LINEAR, j]
        for k in range(p):
            a += M[q + k, j] * vectors[STEP, k]
        vectors[LINEAR, j] = a
    _eliminate_controls(work, q, p, m, gains)
    return DONE


def note_step(vectors: np.ndarray, k: int, step: float, slope: float, tally: Any) -> None:
    tally["slope"] += step * slope
    if step != 0.0:
        tally["slope_square"] += slope * slope
    vectors[LARGEST_STEP, k] = max(vectors[LARGEST_STEP, k], abs(step))
    vectors[LARGEST_CONTROL, k] = max(vectors[LARGEST_CONTROL, k], abs(vectors[CONTROL, k]))


def _hold_at_bounds(work: Work, given: Given, settings: Settings, i: int, q: int, p: int, tally: Any) -> None:
    # A verdict goes by the gradient itself, as c would make the held controls depend on the shift.
    slopes = PULLED_ADJOINT if settings.margin != 0.0 else PULLED_LINEAR
    for k in range(p):
        control, slope = work.vectors[CONTROL, k], work.vectors[slopes, q + k]
        slack = settings.tol * max(abs(control), SMALLEST_UNIT)
        down, up = given.lower[i, k] - control, given.upper[i, k] - control
        at_lower, at_upper = down >= -slack, up <= slack
        if not (at_lower or at_upper):
            continue
        outward = slope if at_lower else -slope
        weak = not (at_lower and at_upper) and abs(slope) <= slack * work.vectors[PIVOT_SIZES, k]
        if weak:
            tally["weak"] += 1
        if (at_lower and at_upper) or (settings.bounds > HOLD_FIRM if weak else outward > 0.0):
            work.order[HELD, k] = AT_A_BOUND
            work.vectors[STEP, k] = down if at_lower else up


def _gather_free_block(work: Work, q: int, p: int) -> int:
    m = 0
    for k in range(p):
        if not work.order[HELD, k]:
            work.order[FREE, m] = k
            for j in range(m + 1):
                work.C[m, j] = work.M[q + k, q + work.order[FREE, j]]
            m += 1
    return m


def _factor(work: Work, given: Given, settings: Settings, i: int, q: int, p: int, m: int, tally: Any) -> int:
    """Factor C, count its pivots, and treat them as the settings say."""
    V, d, free = work.V, work.vectors[PIVOTS], work.order[FREE]
    if settings.pivots == LIFT or not eliminate(work.C, V, d, m):
        diagonalise(work.C, V, d, m, settings.pivots != LIFT)
    status, lift = DONE, 0.0
    for k in range(m):
        size, length = 0.0, 0.0
        for j in range(m):
            size += V[k, j] * V[k, j] * work.vectors[PIVOT_SIZES, free[j]]
            length += V[k, j] * V[k, j]
        if size < settings.faint:
            size, d[k] = 0.0, 0.0
        flat = abs(d[k]) <= settings.flat * size
        if (0.0 if flat else d[k]) < tally["worst_pivot"] * length:
            tally["worst_pivot"], tally["worst_stage"] = 0.0 if flat else d[k] / length, i
            _note_direction(work, p, m, k, math.sqrt(length))
        if flat:
            tally["flat"] += 1
            tally["smallest_stage"] = i
        elif d[k] > 0.0:
            tally["positive"] += 1
        else:
            tally["negative"] += 1

        if settings.pivots == EXACT:
            if d[k] == 0.0 and settings.margin != 0.0 and _has_no_terms(work, i, q, p, m, k):
                d[k] = 1.0  # It divides only zeros.
            elif d[k] == 0.0:
                status = SINGULAR
        elif settings.pivots == LIFT:
            least = settings.least + settings.floor * size
            lift = max(lift, (least if least > 0.0 else _lift_from_nothing(work, settings, q, m, k)) - d[k])
        elif flat:
            d[k] = _FLAT_LIFT * size if size > 0.0 else _lift_from_nothing(work, settings, q, m, k)
        elif d[k] < 0.0:
            if settings.pivots == REPAIR:
                d[k] = max(-d[k], settings.floor * size)
            else:
                status = INDEFINITE
    if settings.pivots == LIFT:
        for k in range(m):
            d[k] += lift
        if i < given.lifts.shape[0]:
            given.lifts[i] = lift
    return status


def _has_no_terms(work: Work, i: int, q: int, p: int, m: int, k: int) -> bool:
    """Whether nothing at all adds to a pivot or couples with it, so that it stands for a zero eigenvalue."""
    for j in range(m):
        row = q + work.order[FREE, j]
        if work.V[k, j] != 0.0:
            for column in range(0 if i > 0 else q, q + p):
                if work.M_sizes[max(row, column), min(row, column)] != 0.0:
                    return False
    return True


def _note_direction(work: Work, p: int, m: int, k: int, length: float) -> None:
    for j in range(p):
        work.vectors[ESCAPE, j] = 0.0
    for j in range(m):
        work.vectors[ESCAPE, work.order[FREE, j]] = work.V[k, j] / length


def _lift_from_nothing(work: Work, settings: Settings, q: int, m: int, k: int) -> float:
    """A pivot for a direction with no curvature, small enough that any coupling to the state shows as negative."""
    V, free = work.V, work.order[FREE]
    slope = 0.0
    for j in range(m):
        slope += V[k, j] * work.vectors[PULLED_LINEAR, q + free[j]]
    pivot = abs(slope) / settings.reach
    for column in range(q):
        coupling = 0.0
        for j in range(m):
            coupling += V[k, j] * work.M[q + free[j], column]
        own = abs(work.M[column, column])
        pivot = max(pivot, 1e-3 * min(coupling * coupling / own, abs(coupling)) if own > 0.0 else 1e-3 * abs(coupling))
    return pivot if pivot > FAINT else 1.0


def _solve_for_free_controls(work: Work, q: int, p: int, m: int) -> None:
    """The target: -C⁻¹c, given the steps of the held controls."""
    vectors, V, free = work.vectors, work.V, work.order[FREE]
    c, y = vectors[TEMPORARY + 1], vectors[TEMPORARY + 2]
    for j in range(m):
        c[j] = vectors[PULLED_LINEAR, q + free[j]]
        if m < p:
            for k in range(p):
                if work.order[HELD, k]:
                    c[j] += work.M[q + max(k, free[j]), q + min(k, free[j])] * vectors[STEP, k]
    for k in range(m):
        total = 0.0
        for j in range(m):
            total += V[k, j] * c[j]
        y[k] = total / vectors[PIVOTS, k]
    for j in range(m):
        total = 0.0
        for k in range(m):
            total -= V[k, j] * y[k]
        vectors[_TARGET, j] = total


def _move_to_target(work: Work, given: Given, settings: Settings, i: int, m: int) -> bool:
    """Move the step to the target; or, returning False, as far as the first bound in the way, which then holds."""
    vectors, free = work.vectors, work.order[FREE]
    fraction, blocked, limit = 1.0, -1, 0.0
    if settings.bounds in (CONFINE, HOLD_AND_CONFINE):
        for j in range(m):
            k, target = free[j], vectors[_TARGET, j]
            allowed = min(max(target, given.lower[i, k] - vectors[CONTROL, k]), given.upper[i, k] - vectors[CONTROL, k])
            if abs(allowed - target) > 0.0:
                part = (allowed - vectors[STEP, k]) / (target - vectors[STEP, k])
                if part <= fraction:
                    fraction, blocked, limit = part, k, allowed
    if blocked < 0:
        for j in range(m):
            vectors[STEP, free[j]] = vectors[_TARGET, j]
        return True
    for j in range(m):
        vectors[STEP, free[j]] += fraction * (vectors[_TARGET, j] - vectors[STEP, free[j]])
    work.order[HELD, blocked], vectors[STEP, blocked] = ON_THE_WAY, limit
    return False


def _eliminate_controls(work: Work, q: int, p: int, m: int, gains: np.ndarray) -> None:
    """With Z = V B and Y = diag(d)⁻¹ Z: E = Vᵀ Y and D = A - Zᵀ Y. The rows of Z are kept negated."""
    M, V, Z, free = work.M, work.V, work.Z, work.order[FREE]
    for k in range(m):
        inverse = -1.0 / work.vectors[PIVOTS, k]
        for block in range(0, q, LANES):
            total = zeros()
            for j in range(m):
                total = add_multiple(total, -V[k, j], load(M, q + free[j], block))
            store(Z, k, block, total)
            store(Z, m + k, block, add_multiple(zeros(), inverse, total))
    for block in range(0, q, LANES):
        for j in range(block, q):
            total = load(M, j, block)
            for k in range(m):
                total = add_multiple(total, Z[k, j], load(Z, m + k, block))
            store(work.D, j, block, total)

    if m < p:
        for k in range(p, p + p * q):
            gains[k] = 0.0
    for j in range(m):
        for block in range(0, q, LANES):
            total = zeros()
            for k in range(m):
                total = add_multiple(total, V[k, j], load(Z, m + k, block))
            store(work.vectors, TEMPORARY, block, total)
        for column in range(q):
            gains[p + free[j] * q + column] = work.vectors[TEMPORARY, column]


def watch_growth(work: Work, settings: Settings, i: int, q: int, outputs: int, p: int, tally: Any) -> bool:
    """Note how far the elimination outgrew A, and allow for its rounding. False if D or a is not finite."""
    vectors, Z = work.vectors, work.Z
    m = p
    for k in range(p):
        m -= work.order[HELD, k] != 0
    check = 0.0
    for j in range(q):
        eliminated = 0.0
        for k in range(m):
            eliminated += abs(Z[k, j] * Z[m + k, j])
        # Remembering the last stages' sizes keeps a diagonal that passes through zero from looking like growth.
        scale = vectors[SCALE, j] = max(abs(work.M[j, j]), 0.5 * vectors[SCALE, j] if j < outputs else 0.0)
        if eliminated > tally["growth"] * scale:
            tally["growth"] = eliminated / scale if scale > 0.0 else math.inf
            if not tally["flat"]:
                tally["smallest_stage"] = i
        if settings.margin != 0.0:
            work.D[j, j] += settings.margin * eliminated
        check += 0.0 * work.D[j, j] + 0.0 * vectors[LINEAR, j]
    return check == 0.0
