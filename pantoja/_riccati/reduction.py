"""The row reduction of step 3: [[A, Bᵀ, ·], [B, C, c]] becomes D = A - BᵀC⁻¹B, the new a, E = C⁻¹B and C⁻¹c.

The adjoined column is in `input_linear`. Controls that a bound holds are left out, so C is over the m free ones.
"""

import math

import numpy as np

from adtape._codegen import LANES, add_multiple, load_vector, store_vector, zeros

from .bounds import FREE, HELD, hold_at_bounds, move_to_target
from .layout import DONE, FAINT, INDEFINITE, SINGULAR, Given, Tally, Work
from .pivots import diagonalise, eliminate
from .settings import EXACT, IGNORE, LIFT, REPAIR, Settings
from .vectors import ROWS, Vectors

_TEMPORARY = ROWS["temporary"]
# A pivot that is zero to rounding becomes this multiple of its terms: enough that rounding in c gives no real step.
_FLAT_LIFT = 1e-6


def reduce_rows(
    work: Work, given: Given, settings: Settings, i: int, q: int, p: int, gains: np.ndarray, tally: Tally
) -> int:
    vectors, M = work.vectors, work.M
    for k in range(p):
        work.order[HELD, k], vectors.step[k] = 0, 0.0
    if settings.reduction.bounds != IGNORE:
        hold_at_bounds(work, given, settings, i, q, p, tally)
    while True:
        m = _gather_free_block(work, q, p)
        status = _factor(work, given, settings, i, q, p, m, tally)
        if status != DONE:
            return status
        _solve_for_free_controls(work, q, p, m)
        if move_to_target(work, given, settings, i, m):
            break

    for k in range(p):
        gains[k] = -vectors.step[k]
        note_step(vectors, k, vectors.step[k], vectors.input_linear[q + k], tally)
    for j in range(q):
        a = vectors.input_linear[j]
        for k in range(p):
            a += M[q + k, j] * vectors.step[k]
        vectors.linear[j] = a
    eliminate_controls(work, q, p, m, gains)
    return DONE


def factor_stage(work: Work, q: int, p: int, gains: np.ndarray) -> bool:
    """The same reduction of M alone, with every control free. C's factors are kept after E, for `reduce_column`.

    False if a pivot is not positive. `escape` is then the direction of the least.
    """
    C, V, pivots = work.C, work.V, work.vectors.pivots
    _gather_free_block(work, q, p)
    if not eliminate(C, V, pivots, p):
        diagonalise(C, V, pivots, p, True)
        worst = 0
        for k in range(p):
            worst = k if pivots[k] < pivots[worst] else worst
        _note_direction(work, p, p, worst, 1.0)
        return False
    eliminate_controls(work, q, p, p, gains)
    for j in range(p):
        for k in range(j + 1):
            gains[p * (q + 1 + j) + k] = V[j, k] if k < j else 1.0 / pivots[j]
    return True


def reduce_column(column: np.ndarray, q: int, p: int, gains: np.ndarray, a: np.ndarray) -> None:
    """Reduce an adjoined column by the factors that were kept. That leaves the new a, and C⁻¹c."""
    for j in range(q):
        a[j] = column[j]
    for j in range(p):
        gains[j] = 0.0
        for state in range(q):
            a[state] -= gains[p + j * q + state] * column[q + j]
    for j in range(p):  # C⁻¹ = Vᵀ diag(pivots)⁻¹ V, and V has a unit diagonal.
        start, total = p * (q + 1 + j), column[q + j]
        for k in range(j):
            total += gains[start + k] * column[q + k]
        total *= gains[start + j]
        gains[j] += total
        for k in range(j):
            gains[k] += gains[start + k] * total


def note_step(vectors: Vectors, k: int, step: float, slope: float, tally: Tally) -> None:
    tally.slope += step * slope
    if step != 0.0:
        tally.slope_square += slope * slope
    vectors.largest_step[k] = max(vectors.largest_step[k], abs(step))
    vectors.largest_control[k] = max(vectors.largest_control[k], abs(vectors.control[k]))


def _gather_free_block(work: Work, q: int, p: int) -> int:
    m = 0
    for k in range(p):
        if not work.order[HELD, k]:
            work.order[FREE, m] = k
            for j in range(m + 1):
                work.C[m, j] = work.M[q + k, q + work.order[FREE, j]]
            m += 1
    return m


def _factor(work: Work, given: Given, settings: Settings, i: int, q: int, p: int, m: int, tally: Tally) -> int:
    """Factor C, count its pivots, and treat them as the settings say."""
    V, d, free = work.V, work.vectors.pivots, work.order[FREE]
    if settings.reduction.pivots == LIFT or not eliminate(work.C, V, d, m):
        diagonalise(work.C, V, d, m, settings.reduction.pivots != LIFT)
    status, lift = DONE, 0.0
    for k in range(m):
        size, length = 0.0, 0.0
        for j in range(m):
            size += V[k, j] * V[k, j] * work.vectors.pivot_sizes[free[j]]
            length += V[k, j] * V[k, j]
        if size < settings.reduction.faint:
            size, d[k] = 0.0, 0.0
        flat = abs(d[k]) <= settings.reduction.flat * size
        if (0.0 if flat else d[k]) < tally.worst_pivot * length:
            tally.worst_pivot, tally.worst_stage = 0.0 if flat else d[k] / length, i
            _note_direction(work, p, m, k, math.sqrt(length))
        if flat:
            tally.flat += 1
            tally.smallest_stage = i
        elif d[k] > 0.0:
            tally.positive += 1
        else:
            tally.negative += 1

        if settings.reduction.pivots == EXACT:
            if d[k] == 0.0 and settings.rounding.margin != 0.0 and _has_no_terms(work, i, q, p, m, k):
                d[k] = 1.0  # It divides only zeros.
            elif d[k] == 0.0:
                status = SINGULAR
        elif settings.reduction.pivots == LIFT:
            least = settings.reduction.least + settings.reduction.floor * size
            lift = max(lift, (least if least > 0.0 else _lift_from_nothing(work, settings, q, m, k)) - d[k])
        elif flat:
            d[k] = _FLAT_LIFT * size if size > 0.0 else _lift_from_nothing(work, settings, q, m, k)
        elif d[k] < 0.0:
            if settings.reduction.pivots == REPAIR:
                d[k] = max(-d[k], settings.reduction.floor * size)
            else:
                status = INDEFINITE
    if settings.reduction.pivots == LIFT:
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
        work.vectors.escape[j] = 0.0
    for j in range(m):
        work.vectors.escape[work.order[FREE, j]] = work.V[k, j] / length


def _lift_from_nothing(work: Work, settings: Settings, q: int, m: int, k: int) -> float:
    """A pivot for a direction with no curvature, small enough that any coupling to the state shows as negative."""
    V, free = work.V, work.order[FREE]
    slope = 0.0
    for j in range(m):
        slope += V[k, j] * work.vectors.input_linear[q + free[j]]
    pivot = abs(slope) / settings.reduction.reach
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
    c, y = vectors.second_temporary, vectors.third_temporary
    for j in range(m):
        c[j] = vectors.input_linear[q + free[j]]
        if m < p:
            for k in range(p):
                if work.order[HELD, k]:
                    c[j] += work.M[q + max(k, free[j]), q + min(k, free[j])] * vectors.step[k]
    for k in range(m):
        total = 0.0
        for j in range(m):
            total += V[k, j] * c[j]
        y[k] = total / vectors.pivots[k]
    for j in range(m):
        total = 0.0
        for k in range(m):
            total -= V[k, j] * y[k]
        vectors.temporary[j] = total


def eliminate_controls(work: Work, q: int, p: int, m: int, gains: np.ndarray) -> None:
    """With Z = V B and Y = diag(d)⁻¹ Z: E = Vᵀ Y and D = A - Zᵀ Y. The rows of Z are kept negated."""
    M, V, Z, free = work.M, work.V, work.Z, work.order[FREE]
    for k in range(m):
        inverse = -1.0 / work.vectors.pivots[k]
        for block in range(0, q, LANES):
            total = zeros()
            for j in range(m):
                total = add_multiple(total, -V[k, j], load_vector(M, q + free[j], block))
            store_vector(Z, k, block, total)
            store_vector(Z, m + k, block, add_multiple(zeros(), inverse, total))
    for block in range(0, q, LANES):
        for j in range(block, q):
            total = load_vector(M, j, block)
            for k in range(m):
                total = add_multiple(total, Z[k, j], load_vector(Z, m + k, block))
            store_vector(work.D, j, block, total)

    if m < p:
        for k in range(p, p + p * q):
            gains[k] = 0.0
    for j in range(m):
        for block in range(0, q, LANES):
            total = zeros()
            for k in range(m):
                total = add_multiple(total, V[k, j], load_vector(Z, m + k, block))
            store_vector(work.vectors.block, _TEMPORARY, block, total)
        for column in range(q):
            gains[p + free[j] * q + column] = work.vectors.temporary[column]


def watch_growth(work: Work, settings: Settings, i: int, q: int, outputs: int, p: int, tally: Tally) -> bool:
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
        scale = vectors.scale[j] = max(abs(work.M[j, j]), 0.5 * vectors.scale[j] if j < outputs else 0.0)
        if eliminated > tally.growth * scale:
            tally.growth = eliminated / scale if scale > 0.0 else math.inf
            if not tally.flat:
                tally.smallest_stage = i
        if settings.rounding.margin != 0.0:
            work.D[j, j] += settings.rounding.margin * eliminated
        check += 0.0 * work.D[j, j] + 0.0 * vectors.linear[j]
    return check == 0.0
