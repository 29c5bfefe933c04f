"""What stands between a stationary point and success, where second derivatives cannot tell that it is a minimum.

That is so where curvature vanishes or is still shrinking, and where bounds have zero multipliers. To decide it is
NP-hard, so the descent goes on from displaced points. If nothing clearly better comes, the first point stands.
"""

from typing import NamedTuple

import numpy as np

from .. import _riccati as riccati
from .._common import NumericalError, sign_patterns
from .._horizon import Trajectory, curvature_is_shrinking
from .displacing import control_sizes, noise
from .methods import Auto, Point

_SIZES = (1e-3, 1e-6, 1e-9)  # relative to the controls; an unstable plant allows only the least
_DISPLACEMENTS = 0.1, 1e-3
_STEPS = 25
_VISIBLE = 4e3 * riccati.EPSILON


class Trend(NamedTuple):
    """What is remembered of the iterate before."""

    steps: np.ndarray  # each control's largest
    pivot: float  # the least

    @classmethod
    def at(cls, point: Point) -> "Trend":
        return cls(point.convex.largest_step, float(point.exact.tally.worst_pivot))


def is_in_doubt(point: Point, before: Trend | None) -> bool:
    """Where the steps fell fast and the least pivot did not, the curvature is steady, and no sweep need ask."""
    factors = point.exact
    if factors.tally.flat or (before is not None and factors.tally.worst_pivot < 0.6 * before.pivot < np.inf):
        return True
    settled = 1e-14 * factors.largest_control if before is None else 0.1 * before.steps
    return bool((factors.largest_step > settled).any()) and curvature_is_shrinking(factors)


def look_further(point: Point) -> Trajectory | None:
    """Controls that clearly cost less."""
    sizes = control_sizes(point)
    trial = _beyond(point, sizes)
    if trial is not None:
        return trial
    # A small displacement finds a saddle's narrow way down, and a large one shows a fall of high order.
    for length in _DISPLACEMENTS[: 1 if point.definite else 2]:
        for seed, signs in enumerate(sign_patterns(len(sizes))):
            trial = _descended(point, point.steered(noise(point, point.blank(), signs, length * sizes, seed)))
            if trial is not None:
                return trial
    return None


def _beyond(point: Point, sizes: np.ndarray) -> Trajectory | None:
    """Newton's method creeps towards an inflection, and a large multiple of its step goes through it."""
    longest = float((point.convex.largest_step / np.where(sizes > 0.0, sizes, np.inf)).max())
    best, length = None, _DISPLACEMENTS[0]
    while 0.0 < longest < length < 100.0:
        trial = point.convex.steer(point.blank(), length / longest)
        if trial is None or not _is_below(trial, best or point.trajectory, 0.0):
            break
        best, length = trial, 4.0 * length
    return best


def _descended(point: Point, trial: Trajectory | None) -> Trajectory | None:
    method, size = Auto(), 0.0 if trial is None else min(trial.cost_size, point.trajectory.cost_size / riccati.EPSILON)
    for _ in range(_STEPS):
        if trial is None or _is_below(trial, point.trajectory, size):
            return trial
        try:
            inner = Point(point.horizon, trial, point.tol)
            spent = inner.definite and -inner.convex.tally.slope <= 0.01 * _VISIBLE * size
            move = None if spent or inner.relative_step <= point.tol else method.step(inner)
        except NumericalError:  # This start leads nowhere.
            break
        trial = None if move is None else move.trajectory
    return None


def _is_below(trial: Trajectory, other: Trajectory, size: float) -> bool:
    """Beyond the rounding of a cost of this `size` too, which an exact hit's own cost says nothing of."""
    return trial.cost < other.cost - _VISIBLE * max(other.cost_size, size)


def shaken_below(point: Point, trial: Trajectory) -> Trajectory:
    """A trial that has left a saddle, with all its controls shaken if that keeps half of its gain."""
    for size in _SIZES:
        direction = np.random.default_rng(0).standard_normal(trial.u.shape)
        shaken = point.nudged(trial.u, direction, size * point.settings.reduction.reach)
        if shaken is not None and shaken.cost < 0.5 * (point.cost + trial.cost):
            return shaken
        del shaken, direction
    return trial
