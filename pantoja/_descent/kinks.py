"""A way off a kink, where the slopes of the sides that the model took may hide a descent."""

from collections.abc import Iterator
from itertools import product

import numpy as np

from .. import _riccati as riccati
from .._common import NumericalError, chunks, sign_patterns
from .._horizon import Trajectory
from .displacing import control_sizes, noise
from .methods import Point

_ASIDE = 1e-7  # relative to the controls' size: clear of rounding, and too near for curvature to matter
_LENGTHS = (1e-1, 1e-2, 1e-3, 1e-5, 1e-7, 1e-9)
_STAGES, _OUTWARD, _ALL = range(3)


def blur(point: Point) -> float:
    """How far the controls may be from where they are heading, which may be a kink."""
    reach = point.settings.reduction.reach
    return 1e-11 * reach + 4.0 * min(float(point.convex.largest_step.max()), point.tol * reach)


def leave_kink(point: Point) -> Trajectory | None:
    """Controls that clearly cost less, found by the slopes just to each side."""
    sizes = control_sizes(point)
    for direction in _descents(point, sizes):
        longest = float((np.maximum(direction.max(axis=0), -direction.min(axis=0)) / np.where(sizes, sizes, 1.0)).max())
        for length in _LENGTHS if 0.0 < longest < np.inf else ():
            trial = point.nudged(point.u, direction, length / longest)
            if trial is not None and point.is_clearly_beaten(trial):
                return trial
            del trial
    return None


def _descents(point: Point, sizes: np.ndarray) -> Iterator[np.ndarray]:
    """For each side: the way there, at the stages that gain by it; the descent of the controls that do; that of all.

    A side's slopes are found again for each direction, so that one array serves under a budget.
    """
    slopes = point.blank()
    lengths = np.maximum(_ASIDE * sizes, 16.0 * np.minimum(point.convex.largest_step, point.tol * sizes))
    for (seed, signs), kind in product(enumerate(sign_patterns(len(sizes))), (_OUTWARD, _ALL, _STAGES)):
        if seed > 1 and kind != _STAGES:
            continue
        aside = point.nudged(point.u, noise(point, slopes, signs, lengths, seed), 1.0)
        if aside is None:
            continue
        try:
            point.horizon.factor(aside, riccati.NEWTON.but(pivots=riccati.SKIP), gradient=slopes)
        except NumericalError:  # That side has no derivatives, so no step could go on from it.
            continue
        for rows in chunks(slopes):
            moved = aside.u[rows] - point.u[rows]
            gains = -moved * slopes[rows]
            if kind == _STAGES:
                slopes[rows] = moved * (gains.sum(axis=1, keepdims=True) > 0.0)
            else:
                slopes[rows] *= -(sizes**2) * ((gains > 0.0) | (kind == _ALL))
        del aside
        yield slopes
