"""A way off a kink, where the slopes of the sides that the model took may hide a descent."""

from collections.abc import Iterator
from itertools import product

import numpy as np

from .. import _sweeps as at
from .._common import NumericalError, largest
from .._horizon import Trajectory
from .._methods import Point

_ASIDE = 1e-7  # relative to the controls' size: clear of rounding, and too near for curvature to matter
_LENGTHS = (1e-1, 1e-2, 1e-3, 1e-5, 1e-7, 1e-9)


def blur(point: Point) -> float:
    """How far the controls may be from where they are heading, which may be a kink."""
    reach = point.settings.reduction.reach
    return 1e-11 * reach + 4.0 * min(float(point.convex.largest_step.max()), point.tol * reach)


def leave_kink(point: Point) -> Trajectory | None:
    """Controls that clearly cost less, found by the slopes just to either side."""
    for direction in _descents(point):
        size = largest(direction)
        for length in _LENGTHS if 0.0 < size < np.inf else ():
            trial = point.nudged(point.u, direction, length * point.settings.reduction.reach / size)
            if trial is not None and point.is_clearly_beaten(trial):
                return trial
            del trial
    return None


def _descents(point: Point) -> Iterator[np.ndarray]:
    """For each side, the descent of the controls that gain by going that way, and then that of all.

    The controls go aside by unequal amounts, since a kink may lie along their difference. A side's slopes are found
    again for its second direction, so that one array serves under a budget.
    """
    slopes = point.blank()
    for side, only_outward in product((1.0, -1.0), (True, False)):
        np.random.default_rng(0).random(out=slopes)
        slopes += 0.5
        aside = point.nudged(point.u, slopes, side * max(_ASIDE * point.settings.reduction.reach, 4.0 * blur(point)))
        if aside is None:
            continue
        try:
            point.horizon.factor(aside, at.NEWTON.but(pivots=at.SKIP), gradient=slopes)
        except NumericalError:  # That side has no derivatives, so no step could go on from it.
            continue
        del aside
        np.negative(slopes, out=slopes)
        yield (np.maximum if side > 0 else np.minimum)(slopes, 0.0, out=slopes) if only_outward else slopes
