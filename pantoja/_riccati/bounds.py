"""Bounds on the controls, inside the row reduction: which controls they hold, and how far a step may go."""

import math

from .layout import Given, Tally, Work
from .settings import CONFINE, HOLD_AND_CONFINE, HOLD_FIRM, Settings

FREE, HELD = 0, 1  # rows of `Work.order`
AT_A_BOUND, ON_THE_WAY = 1, 2  # why a control is held
SMALLEST_UNIT = 1e-4  # Controls smaller than this are measured against it.


def hold_at_bounds(work: Work, given: Given, settings: Settings, i: int, q: int, p: int, tally: Tally) -> None:
    # A verdict goes by the gradient itself, as c would make the held controls depend on the shift.
    slopes = work.vectors.input_adjoint if settings.rounding.margin != 0.0 else work.vectors.input_linear
    for k in range(p):
        control, slope = work.vectors.control[k], slopes[q + k]
        slack = settings.reduction.tol * max(abs(control), settings.reduction.unit)
        down, up = given.lower[i, k] - control, given.upper[i, k] - control
        slack = min(slack, 1e-3 * (up - down))
        at_lower, at_upper = down >= -slack, up <= slack
        if not (at_lower or at_upper):
            if settings.rounding.margin != 0.0 and _is_pressed(down, up, slope, work.vectors.pivot_sizes[k], settings):
                work.order[HELD, k], work.vectors.step[k] = AT_A_BOUND, down if slope > 0.0 else up
            continue
        outward = slope if at_lower else -slope
        # A control of zero has no size to judge its multiplier by. To call one weak only leaves a question open.
        faint = settings.reduction.tol * max(abs(control), min(SMALLEST_UNIT, up - down))
        weak = not (at_lower and at_upper) and abs(slope) <= faint * work.vectors.pivot_sizes[k]
        if weak:
            tally.weak += 1
        if (at_lower and at_upper) or (settings.reduction.bounds > HOLD_FIRM if weak else outward > 0.0):
            work.order[HELD, k] = AT_A_BOUND
            work.vectors.step[k] = down if at_lower else up


def _is_pressed(down: float, up: float, slope: float, bend: float, settings: Settings) -> bool:
    """Against a bound, in any units. An interior-point method leaves a control a hair from a bound of zero."""
    gap, tol = -down if slope > 0.0 else up, settings.reduction.tol
    close = gap <= tol * (up - down) if up - down < math.inf else gap < math.inf and bend > 0.0
    return close and gap * bend < tol * abs(slope)


def move_to_target(work: Work, given: Given, settings: Settings, i: int, m: int) -> bool:
    """Move the step to the target; or, returning False, as far as the first bound in the way, which then holds."""
    vectors, free = work.vectors, work.order[FREE]
    fraction, blocked, limit = 1.0, -1, 0.0
    if settings.reduction.bounds in (CONFINE, HOLD_AND_CONFINE):
        for j in range(m):
            k, target = free[j], vectors.temporary[j]
            allowed = min(max(target, given.lower[i, k] - vectors.control[k]), given.upper[i, k] - vectors.control[k])
            if abs(allowed - target) > 0.0:
                part = (allowed - vectors.step[k]) / (target - vectors.step[k])
                if part <= fraction:
                    fraction, blocked, limit = part, k, allowed
    if blocked < 0:
        for j in range(m):
            vectors.step[free[j]] = vectors.temporary[j]
        return True
    for j in range(m):
        vectors.step[free[j]] += fraction * (vectors.temporary[j] - vectors.step[free[j]])
    work.order[HELD, blocked], vectors.step[blocked] = ON_THE_WAY, limit
    return False
