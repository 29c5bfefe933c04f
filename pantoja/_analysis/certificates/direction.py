"""A direction that keeps the active limits, and whose curvature is below a threshold."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple

import numpy as np

from ... import _kkt as kkt
from ... import _riccati as riccati
from ..._transcription import CONTROLS, Layout, by_chunks
from ..active import INACTIVE, WEAKLY_ACTIVE, Examination
from ..fitting import solve_refined

_DELTAS = (1e-8, 1e-10, 1e-11)  # the rows' compliances
_DEPARTURE = 1e-10  # how far a direction may move an active row, relatively
_PROJECTIONS = 4
_HUGE = 2.0**100  # A trial this far along the step keeps none of the point's digits.


class Direction(NamedTuple):
    """Of unit length."""

    controls: np.ndarray
    free: np.ndarray
    curvature: float


def find_direction(
    layout: Layout, examined: Examination, threshold: float, margin: float, doubt: float
) -> Direction | None:
    """One that is found stays in the iterate, as its step."""
    passes, system, direction = examined.passes, examined.iterate.system, examined.iterate.direction

    def excess() -> float:
        """By a product, which knows nothing of the pivots."""
        along = direction.lagrangian_curvature + doubt * direction.shift_curvature / system.shift
        return float(along) - threshold * _choices(layout, passes.iterate.step)[2]

    # A pivot that survives a wide margin gives a direction whose curvature is easy to check.
    for lift in (1e-2 * examined.cost_scale, 1e-5 * examined.cost_scale, 0.0):
        for delta in _DELTAS:
            if examined.is_definite(delta, margin, doubt + lift, WEAKLY_ACTIVE):
                break
            if system.escape_stage < 0 or passes.run(kkt.ESCAPE) != riccati.DONE:
                continue
            promised = excess()
            if promised < 0.0 and _project(examined) and excess() < 0.1 * promised:
                controls, free, square = _choices(layout, passes.iterate.step)
                if square > 0.0:
                    length = math.sqrt(square)
                    return Direction(controls / length, free / length, float(direction.lagrangian_curvature) / square)
    return None


def _choices(layout: Layout, step: np.ndarray) -> tuple[np.ndarray, np.ndarray, float]:
    """A step's controls and free parameters, and their squared length."""
    controls, free = layout.take(step, CONTROLS, 0, layout.stages - 1), step[0, : layout.free].copy()
    return controls, free, float(np.vdot(controls, controls) + free @ free)


@contextmanager
def _least_squares(examined: Examination, delta: float) -> Iterator[None]:
    """Solves have a multiple of I for their Hessian, and keep the limits that are reached as they are."""
    system, measures = examined.iterate.system, examined.iterate.measures
    thresholds, measures["threshold"] = measures["threshold"].copy(), 0.0
    system.hessian_weight, system.primal_weight, system.margin, system.shift = 0.0, 0.0, 0.0, examined.curvature_scale
    examined.keep(WEAKLY_ACTIVE, delta)
    yield
    system.hessian_weight, system.primal_weight, measures["threshold"] = 1.0, 1.0, thresholds


def _project(examined: Examination) -> bool:
    """A finite weight lets the step leave the limits a little. Bring it back by the least change, if one will do."""
    passes, iterate = examined.passes, examined.iterate
    with _least_squares(examined, 1e-10):
        for _ in range(_PROJECTIONS):
            # This kind of solve takes away what the trial shows of the limits.
            np.multiply(iterate.step, _HUGE, out=iterate.points[1 - iterate.current])
            iterate.points[1 - iterate.current] += passes.point
            iterate.slacks["dt"], iterate.options.alpha, iterate.system.rhs = 0.0, _HUGE, kkt.CORRECT
            kept = (
                passes.run(kkt.FACTOR) == riccati.DONE
                and examined.departure(WEAKLY_ACTIVE) <= _DEPARTURE * iterate.direction.longest
            )
            if kept:
                break
    return bool(kept)


def multipliers_agree(layout: Layout, examined: Examination, threshold: float) -> bool:
    """Whether other multipliers that fit the point, if there are any, give the step the same curvature."""
    passes, system = examined.passes, examined.iterate.system
    direction, iterate = examined.iterate.direction, examined.iterate
    held, slacks, step = examined.hold > INACTIVE, iterate.slacks, iterate.step[:, : iterate.best.shape[1]]
    if not held.any():
        return True
    iterate.best[:] = step  # Only a solve needs that room.
    along, rng = float(direction.lagrangian_curvature), np.random.default_rng(0)
    excess = along - threshold * _choices(layout, iterate.step)[2]
    for rows, constraints, _ in by_chunks(passes.form, passes.point):
        typical = (
            np.abs(slacks["z"][rows]) + examined.cost_scale * iterate.measures["inverse_scale"][constraints["entry"]]
        )
        slacks["z"][rows] += held[rows] * typical * rng.uniform(0.5, 1.5, typical.shape)
    # Least squares takes them to the nearest that fit, which are the first again unless the rows are dependent.
    with _least_squares(examined, 1e-9):
        status = passes.run(kkt.DIFFERENTIATE) or solve_refined(passes)
        if status == riccati.DONE:
            examined.move_multipliers(1.0)
            # A solve with nothing on its right-hand side leaves the step as it is, and measures it.
            step[:], slacks["dt"], system.recentre, system.rhs = iterate.best, 0.0, 0.0, kkt.RECENTRE
            status = passes.run(kkt.DIFFERENTIATE) or passes.run(kkt.FACTOR)
    return status == riccati.DONE and abs(direction.lagrangian_curvature - along) <= 1e-3 * abs(excess)
