"""A way off a kink, where the slopes of the sides that the model took may hide a descent."""

from collections.abc import Iterator

import numpy as np

from .._arguments import largest
from .._errors import NumericalError
from .._machine import Trajectory
from .._sweeps import layout as at
from .base import Point

_ASIDE = 1e-7  # relative to the controls' size: clear of rounding, and too near for curvature to matter
_LENGTHS = (1e-1, 1e-2, 1e-3, 1e-4, 1e-5)
_WORTHWHILE = 1e6  # roundings of the cost


def leave_kink(point: Point) -> Trajectory | None:
    """Controls that clearly cost less, found by the slopes just to either side."""
    for direction in _descents(point):
        size = largest(direction)
        for length in _LENGTHS if 0.0 < size < np.inf else ():
            trial = point.nudged(point.u, direction, length * point.settings.reach / size)
            if trial is not None and trial.cost < point.cost - _WORTHWHILE * point.rounding:
                return trial
            del trial
    return None


def _descents(point: Point) -> Iterator[np.ndarray]:
    """For each side, the descent of the controls that gain by going that way, and then that of all."""
    slopes = point.blank()
    for side in (1.0, -1.0):
        for only_outward in (True, False):
            aside = point.nudged(point.u, 1.0, side * _ASIDE * point.settings.reach)
            if aside is None:
                break
            try:
                point.horizon.factor(aside, at.Settings(at.SKIP), gradient=slopes)
            except NumericalError:  # That side has no derivatives, so no step could go on from it.
                break
            del aside
            np.negative(slopes, out=slopes)
            yield (np.maximum if side > 0 else np.minimum)(slopes, 0.0, out=slopes) if only_outward else slopes
