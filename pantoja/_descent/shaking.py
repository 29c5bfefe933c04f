"""Seeded noise on the controls, for saddles that the direction of one pivot cannot leave."""

import numpy as np

from .._common import NumericalError, chunks
from .._horizon import Trajectory
from .._methods import Auto, Point

_SIZES = (1e-3, 1e-6, 1e-9)  # relative to the controls; an unstable plant allows only the least
_SEEDS = 4
_STEPS = 25


def shaken_below(point: Point, trial: Trajectory) -> Trajectory:
    """A trial that has left a saddle, with all its controls shaken if that keeps half of its gain."""
    for size in _SIZES:
        shaken = _shaken(point, trial.u, size, 0)
        if shaken is not None and shaken.cost < 0.5 * (point.cost + trial.cost):
            return shaken
        del shaken
    return trial


def from_a_shaken_start(point: Point) -> Trajectory | None:
    """Controls that clearly cost less, from a few steps of the default method.

    Where bounds have zero multipliers, they may block every pivot's direction and yet leave others. To decide that is
    NP-hard, so this only searches.
    """
    for seed in range(_SEEDS):
        trial, method = _shaken(point, point.u, _SIZES[0], seed), Auto()
        for _ in range(_STEPS):
            if trial is None:
                break
            if point.is_clearly_beaten(trial):
                return trial
            try:
                inner = Point(point.horizon, trial, point.tol)
                move = method.step(inner) if inner.relative_step > point.tol else None
            except NumericalError:  # This start leads nowhere.
                break
            trial = None if move is None else move.trajectory
    return None


def _shaken(point: Point, u: np.ndarray, size: float, seed: int) -> Trajectory | None:
    noise, given = np.random.default_rng(seed).standard_normal(u.shape), point.horizon.given
    length = size * point.settings.reduction.reach
    if point.horizon.bounded:  # A bound would stop half of the controls that it holds from moving at all.
        for rows in chunks(u):
            moved = u[rows] + length * noise[rows]
            noise[rows] *= np.where((moved < given.lower[rows]) | (moved > given.upper[rows]), -1.0, 1.0)
    return point.nudged(u, noise, length)
