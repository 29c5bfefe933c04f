"""Controls that are a local minimum of the Hamiltonian at their point, but not the least.

Each collocation point chooses its control for itself, so a few may settle in a worse basin than their neighbours'. The
discrete problem sees a minimum there, although the continuous one would gain by moving the jump between the basins.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from .model import Phase
from .sampling import Sampler
from .scales import Scales
from .trajectory import Trajectory

_JUMP = 0.2  # of a control's size, between two points
_CLEAR = 1e-3  # a gain, relative to the cost at stake for each unit of time
_MOST_ROUNDS = 200


def improved(
    phase: Phase, sampler: Sampler, path: Trajectory, parameters: Mapping[str, Any], scales: Scales
) -> tuple[Trajectory, np.ndarray]:
    """The trajectory with the better control carried across each jump while that gains; and each interval's gain."""
    assert path.duals is not None
    count = path.weights.size
    t, x = path.times(path.rule.points).ravel(), path.x.reshape(count, -1)
    u, costates = path.u.reshape(count, phase.p).copy(), path.duals.costates.reshape(count, -1)
    gains, slack = np.zeros(count), 1e-7 * scales.rows.max(axis=0)

    def hamiltonian(points: np.ndarray, controls: np.ndarray) -> np.ndarray:
        """Infinite where a control is not allowed."""
        rate, cost, rows = sampler(t[points], x[points], controls, parameters)
        values = (costates[points] * rate).sum(axis=1) + cost[:, 0] + phase.rows.charges(rows)[:, 0]
        allowed = (phase.rows.limits.violation(rows) <= slack)[:, phase.rows.is_hard].all(axis=1)
        return np.where(allowed, values, np.inf)

    jumps = np.flatnonzero((np.abs(np.diff(u, axis=0)) > _JUMP * scales.controls).any(axis=1))
    # Each jump is tried in both directions: the point that might change, and the step to the one after it.
    points, steps = np.append(jumps, jumps + 1), np.repeat([-1, 1], len(jumps))
    for _ in range(_MOST_ROUNDS):
        if not len(points):
            break
        candidates = u[points - steps]
        with np.errstate(all="ignore"):
            own, other = np.split(hamiltonian(np.tile(points, 2), np.vstack([u[points], candidates])), 2)
            gain = own - other
        # Within a switch the Hamiltonian is level, but for the pull of the damping and the barrier.
        better = np.isfinite(own) & (gain > _CLEAR * scales.stake / max(path.duration, 1e-300))
        points, steps = points[better], steps[better]
        u[points], gains[points] = candidates[better], gains[points] + gain[better]
        inside = (points + steps >= 0) & (points + steps < count)
        points, steps = (points + steps)[inside], steps[inside]
    return replace(path, u=u.reshape(path.u.shape)), (gains.reshape(path.weights.shape) * path.weights).sum(axis=1)
