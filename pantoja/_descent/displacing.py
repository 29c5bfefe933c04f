"""Ways to move all the controls off a point, in their own units."""

import numpy as np

from .._common import chunks
from .methods import Point

_FELT = 1e-6, 1.0  # changes in the cost, relative to its size
_LEAP, _LEAPS = 16.0, 12


def noise(point: Point, out: np.ndarray, signs: np.ndarray | None, lengths: np.ndarray, seed: int = 0) -> np.ndarray:
    """Of unequal sizes, since a kink may lie along the controls' difference. It turns back from any bound."""
    random, given = np.random.default_rng(seed), point.horizon.given
    for rows in chunks(out):
        shape = out[rows].shape
        out[rows] = random.uniform(0.5, 1.5, shape) * lengths
        out[rows] *= random.choice((1.0, -1.0), shape) if signs is None else signs
        if point.horizon.bounded:
            moved = point.u[rows] + out[rows]
            out[rows] *= np.where((moved < given.lower[rows]) | (moved > given.upper[rows]), -1.0, 1.0)
    return out


def control_sizes(point: Point) -> np.ndarray:
    """For each control, a change that the cost feels, but that does not swamp it.

    A control's own size is no guide where it is zero, or is heading there.
    """
    given, sizes = point.horizon.given, point.convex.largest_control.copy()
    for k, own in enumerate(sizes):
        room = _room(given.lower[:, k], given.upper[:, k]) if point.horizon.bounded else np.inf
        size = first = own or min(room, 1.0)
        change = _change(point, k, size)
        growing = change < _FELT[0]
        for _ in range(_LEAPS if point.trajectory.cost_size else 0):
            if (change >= _FELT[0] or size >= room) if growing else (change <= _FELT[1] or size <= own):
                break
            size = min(room, size * _LEAP) if growing else size / _LEAP
            change = _change(point, k, size)
        if growing and change == 0.0:  # It may count only together with another.
            size = first
        # Where the cost is all but zero, it feels any change. So the size must also be one that the bounds suggest.
        sizes[k] = max(size, 1e-3 * room) if room < np.inf and growing else size
    return sizes


def _room(lower: np.ndarray, upper: np.ndarray) -> float:
    return max(float((upper[rows] - lower[rows]).max()) for rows in chunks(lower[:, None]))


def _change(point: Point, k: int, size: float) -> float:
    lengths = size * (np.arange(point.u.shape[1]) == k)
    trial = point.steered(noise(point, point.blank(), None, lengths))
    return np.inf if trial is None else abs(trial.cost - point.cost) / (point.trajectory.cost_size or 1.0)
