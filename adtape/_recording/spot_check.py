"""Checks of a finished tape at a point where it was not recorded."""

import math
from collections.abc import Sequence

import numpy as np

from .._calculus import DECREED, Entry, Pair, Program, dot_of, fmod, forward, guards_hold, replay, rules
from .plain_check import MARGIN, allow_for_solvers, irregular_direction, rounding_bounds

_STEP = 1e-5  # of an input's size
_DISCRETE = (rules.lt, rules.le, rules.eq, rules.floor)


def agrees(program: Program, slots: list[float], expected: Sequence[float], outputs: Sequence[int]) -> bool:
    """Whether these outputs are the expected ones, within rounding and the tolerances of any solvers.

    An output that is not finite agrees with anything, as no answer rests on it.
    """
    if len(outputs) != len(expected):
        return False
    gaps = {k: abs(slots[program.outputs[k]] - value) for k, value in zip(outputs, expected, strict=True)}
    sizes = {k: abs(slots[program.outputs[k]]) for k in gaps}
    apart = [k for k, gap in gaps.items() if math.isfinite(sizes[k]) and not gap <= 1e-11 * sizes[k]]
    if apart:
        slack = [0.0] * len(program.outputs)
        allow_for_solvers(program, slots, slack)
        apart = [k for k in apart if not gaps[k] <= slack[k]]
    if apart:
        bounds = rounding_bounds(program, slots)
        apart = [k for k in apart if not gaps[k] <= MARGIN * bounds[program.outputs[k]]]
    return not apart


def solver_calls(program: Program) -> list[int]:
    """The slots that hold a result of an integrator or a root finder, and have a derivative."""
    return [slot for slot, (op, *_) in enumerate(program.code) if type(op) is Entry and program.active[slot]]


def wrong_slope(program: Program, point: list[float], passive: list[float], constants: list[float]) -> int | None:
    """The first solver's result whose derivative along one direction is not that of its values, if any.

    The values are the tape's own, which are far smoother than SciPy's. Differences count only on one smooth piece,
    and where four of them agree.
    """
    if any(op in DECREED or op is fmod for op, *_ in program.code):
        return None
    x, centre = np.array(point), replay(program, point, passive, constants)
    direction = irregular_direction(len(point)) * (np.abs(x) + 1e-3 * (np.abs(x).max(initial=0.0) or 1.0))
    discrete = [slot for slot, (op, *_) in enumerate(program.code) if op in _DISCRETE]
    calls, quotients = solver_calls(program), []
    for step in (_STEP, -_STEP, 0.6 * _STEP, -0.6 * _STEP):
        slots = replay(program, (x + step * direction).tolist(), passive, constants)
        if not guards_hold(program, slots) or any(slots[slot] != centre[slot] for slot in discrete):
            return None
        quotients.append([(slots[slot] - centre[slot]) / step for slot in calls])
    doublets = forward(program, list(map(Pair, point, direction.tolist())), passive, constants)
    # An integrator's errors spread to all of its results.
    noise = 1e-9 / _STEP * max(abs(centre[slot]) for slot in calls)
    for slot, mean, spread in zip(calls, np.mean(quotients, axis=0), np.ptp(quotients, axis=0), strict=True):
        if abs((dot_of(doublets[slot]) or 0.0) - mean) > 10.0 * spread + 1e-3 * abs(mean) + noise:
            return slot
    return None
