"""The barrier problem's cost, and Wächter and Biegler's filter (Mathematical Programming 106, 2006).

A violation is a sum over all equations, each relative to its size. So the constants here hold in any units.
"""

import math

from ..._riccati import EPSILON
from .layout import Ipm

_ARMIJO = 1e-8
_VIOLATION_GAIN, _MERIT_GAIN = 1e-5, 1e-8
_JUMP = 4.0  # the most that one step may multiply a violation by, unless that stays small
_SMALL_VIOLATION, _MOST_VIOLATION = 1.0, 10.0  # The second is times the first violation, or 1.
_DESCENT_UNIT = 1e4  # times one stage's cost


def merit_slope(ipm: Ipm) -> float:
    direction = ipm.iterate.direction
    return direction.slope - ipm.iterate.system.barrier * direction.log_slope


def trial_gain(ipm: Ipm) -> float:
    """By how much the trial's merit is lower, taken part by part so that a large one hides no other."""
    system, merit = ipm.iterate.system, ipm.iterate.merit
    barrier = ipm.iterate.accepted.logs - merit.logs - system.kappa_d * (ipm.iterate.accepted.damping - merit.damping)
    cost = ipm.iterate.accepted.cost - merit.cost - merit.cost_error
    return system.cost_weight * cost + ipm.iterate.accepted.penalty - merit.penalty - system.barrier * barrier


def rounding(ipm: Ipm) -> float:
    system, state = ipm.iterate.system, ipm.state
    terms = system.cost_weight * ipm.iterate.accepted.cost_size + ipm.iterate.accepted.penalty + state.cost_noise
    return 10.0 * EPSILON * (terms + system.barrier * (abs(ipm.iterate.accepted.logs) + state.pairs))


def _merit(ipm: Ipm) -> float:
    system = ipm.iterate.system
    barrier = system.barrier * (ipm.iterate.accepted.logs - system.kappa_d * ipm.iterate.accepted.damping)
    return system.cost_weight * ipm.iterate.accepted.cost + ipm.iterate.accepted.penalty - barrier


def reset_filter(ipm: Ipm) -> None:
    state = ipm.state
    state.filter_size = 0
    state.theta_max = _MOST_VIOLATION * max(1.0, ipm.iterate.accepted.violation)
    state.theta_min = 1e-4 * max(1.0, ipm.iterate.accepted.violation)


def shortest_step(ipm: Ipm, slope: float) -> float:
    """Below which no step could be acceptable."""
    state = ipm.state
    shortest, descent = _VIOLATION_GAIN, -slope / (_DESCENT_UNIT * state.cost_scale)
    if descent > 0.0:
        shortest = min(shortest, _MERIT_GAIN * ipm.iterate.accepted.violation / descent)
        if ipm.iterate.accepted.violation <= state.theta_min:
            shortest = min(shortest, _switch(ipm, slope))
    return max(0.05 * shortest, 1e-12)


def _switch(ipm: Ipm, slope: float) -> float:
    """The length beyond which a step promises so much for the merit that it must deliver."""
    state = ipm.state
    descent = -slope / (_DESCENT_UNIT * state.cost_scale)
    if not descent > 0.0:
        return math.inf
    return math.exp(min(50.0, 1.1 * math.log(ipm.iterate.accepted.violation + 1e-300) - 2.3 * math.log(descent)))


def is_acceptable(ipm: Ipm, alpha: float, slope: float) -> bool:
    merit, state = ipm.iterate.merit, ipm.state
    violation, before, gain = merit.violation, ipm.iterate.accepted.violation, trial_gain(ipm) + rounding(ipm)
    noise = (10.0 * EPSILON + state.noise) * state.stages
    if not (violation <= min(state.theta_max, max(_JUMP * before, _SMALL_VIOLATION)) and gain > -math.inf):
        return False
    if state.restoring and merit.penalty > _JUMP * (ipm.iterate.accepted.penalty + before * before):
        return False
    if before <= state.theta_min and alpha > _switch(ipm, slope):
        progress = gain >= -_ARMIJO * alpha * slope
    else:
        progress = violation < (1.0 - _VIOLATION_GAIN if before > noise else 0.5) * before
        progress = progress or gain >= _MERIT_GAIN * before * state.cost_scale
        # Near the answer, only the multipliers may have anything left to gain.
        progress = progress or (violation <= noise and ipm.iterate.direction.longest < 1e-6)
    level = _merit(ipm) - gain
    for entry in range(min(state.filter_size, ipm.filter.shape[0])):
        if violation > ipm.filter[entry, 0] + noise and level > ipm.filter[entry, 1]:
            return False
    return progress


def extend_filter(ipm: Ipm, alpha: float, slope: float) -> None:
    """Unless the trial delivered for the merit, no later point may be as bad as this one in both ways."""
    state = ipm.state
    if alpha > _switch(ipm, slope) and trial_gain(ipm) + rounding(ipm) >= -_ARMIJO * alpha * slope:
        return
    entry = state.filter_size % ipm.filter.shape[0]
    ipm.filter[entry, 0] = (1.0 - _VIOLATION_GAIN) * ipm.iterate.accepted.violation
    ipm.filter[entry, 1] = _merit(ipm) - _MERIT_GAIN * ipm.iterate.accepted.violation * state.cost_scale
    state.filter_size += 1
