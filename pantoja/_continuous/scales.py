"""What the errors of a phase are relative to, from differences of its functions along a trajectory."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .calls import TIME
from .model import Box, Phase
from .sampling import Sampler, Samples
from .trajectory import Trajectory

_STEP = 1e-3  # of a difference, relative to the variable's size
_NOISE = 1e-7  # A variable this far below what it could be is zero but for the solver's tolerance.
_LEAST_RANGE = 1e-3  # of its magnitude, the least that a state counts as moving
_WIDEST = 1e3  # Bounds further apart than this say nothing of a control that stays at zero.


@dataclass(frozen=True)
class Scales:
    """A scale is zero where nothing suggests one."""

    states: np.ndarray  # how far each moves
    state_sizes: np.ndarray  # and how large it is
    controls: np.ndarray
    rows: np.ndarray  # (n, m), since a row's slopes may be far larger away from its limit
    final_rows: np.ndarray
    cost: float  # how much the cost changes when each variable moves by a thousandth of its scale
    stake: float  # how much of the cost hangs on the states and controls
    jacobians: np.ndarray  # (n, q, q), of the rate by the state
    controlled: np.ndarray  # for each row, whether a control moves it

    def moved(self, old: Trajectory, new: Trajectory) -> "Scales":
        """For the same trajectory on another mesh."""
        k = old.locate(new.mesh[:-1] + new.widths / 2)[0]
        return replace(self, rows=self.rows[k], jacobians=self.jacobians[k])


def measure_scales(
    phase: Phase, sampler: Sampler, path: Trajectory, parameters: Mapping[str, Any], earlier: Scales | None = None
) -> Scales:
    q, nodes = phase.q, path.node_states
    magnitudes = np.abs(nodes).max(axis=(0, 1))
    states = np.clip(np.ptp(nodes, axis=(0, 1)), _LEAST_RANGE * magnitudes, magnitudes)
    controls = _control_sizes(path, earlier)
    values, slopes = _differences(sampler, path, parameters, np.append(states, controls))

    # A state that should stay at zero holds only the solver's noise, and no mesh resolves that.
    jacobians = slopes.rate[:, :q].swapaxes(1, 2)
    memory = 1.0 / np.maximum(np.abs(np.diagonal(jacobians, axis1=1, axis2=2)), 1.0 / max(path.duration, 1e-300))
    gains = (np.abs(slopes.rate) * memory[:, None]).min(axis=0, initial=np.inf, where=slopes.rate != 0.0)
    gains[gains == np.inf] = 0.0
    np.fill_diagonal(gains, 0.0)
    # Means over time, as an impulse in a control says nothing of how far a state could go.
    means = np.tensordot(path.widths[:, None] * path.rule.weights, np.abs(np.concatenate([path.x, path.u], axis=2)))
    means[q:] = np.where(controls > np.abs(path.u).max(axis=(0, 1)), controls, means[q:])
    quiet = np.zeros(q, bool)
    for _ in range(q):
        reach = np.append(np.where(quiet, states, means[:q]), means[q:]) @ gains
        found = ~quiet & (magnitudes <= _NOISE * reach) & (reach > 0.0)
        if not found.any():
            break
        states, quiet = np.where(found, 0.1 * reach, states), quiet | found
    sizes = np.append(states, controls)
    if quiet.any():
        values, slopes = _differences(sampler, path, parameters, sizes)

    ending, final = _final_slopes(phase, path, parameters, states)
    cost = path.duration * path.widths @ np.abs(slopes.cost[..., 0]) @ sizes + np.abs(final[:, 0]) @ states
    rows = _row_scales(phase.rows.limits, values.rows, sizes @ np.abs(slopes.rows))
    controlled = (slopes.rows[:, q:] != 0.0).any(axis=(0, 1))
    final_rows = states @ np.abs(final[:, 1:])
    # A cost such as the least time hangs on the states only through the constraints, as the costates show.
    if path.duals is not None:
        stake = max(cost, np.median(np.abs(path.duals.costates) @ states))
    else:
        stake = cost or abs(ending) or np.abs(final[:, 0]).sum() * states.max()
    sizes = np.maximum(states, magnitudes)
    return Scales(states, sizes, controls, rows, final_rows, _STEP * float(cost), float(stake), jacobians, controlled)


def _control_sizes(path: Trajectory, earlier: Scales | None) -> np.ndarray:
    """Their magnitudes; but for one that stays at zero, what it might have been."""
    magnitudes, span = np.abs(path.u).max(axis=(0, 1)), path.bounds.upper - path.bounds.lower
    possible = np.where(span <= _WIDEST, span, 0.0)
    if earlier is not None:
        possible = np.maximum(possible, earlier.controls)
    is_zero = magnitudes <= _NOISE * possible
    if path.duals is not None:  # The barrier keeps a control a little way off its bound.
        at_zero = np.where(path.duals.bounds < 0.0, path.bounds.lower, path.bounds.upper) == 0.0
        is_zero |= (at_zero & (path.duals.bounds != 0.0)).all(axis=(0, 1))
    return np.where(is_zero, np.maximum(possible, magnitudes / _NOISE), magnitudes)


def _steps(point: np.ndarray, sizes: np.ndarray, box: Box) -> np.ndarray:
    """Towards the further bound, and not past it."""
    step = _STEP * np.where(sizes > 0.0, sizes, 1.0)
    above, below = box.upper - point, point - box.lower
    return np.where(above >= below, np.minimum(step, above), -np.minimum(step, below))


def _differences(
    sampler: Sampler, path: Trajectory, parameters: Mapping[str, Any], sizes: np.ndarray
) -> tuple[Samples, Samples]:
    """The values at a point of each interval, and their slopes as (n, q + p, entries). One that is not known is 0."""
    middle, q = path.rule.s // 2, path.x.shape[2]
    point = np.hstack([path.x[:, middle], path.u[:, middle]])
    steps = _steps(point, sizes, Box(*np.hstack([path.state_bounds, path.bounds])))
    moved = point[:, None] + steps[:, None] * np.eye(len(sizes) + 1, len(sizes), -1)
    t = np.broadcast_to(path.times(path.rule.points[middle : middle + 1]), moved.shape[:2])
    samples = sampler(t, moved[..., :q], moved[..., q:], parameters)
    with np.errstate(all="ignore"):
        slopes = [_known((part[:, 1:] - part[:, :1]) / steps[..., None]) for part in samples]
    return Samples(*(_known(part[:, 0]) for part in samples)), Samples(*slopes)


def _known(values: np.ndarray) -> np.ndarray:
    return np.where(np.isfinite(values), values, 0.0)


def _final_slopes(
    phase: Phase, path: Trajectory, parameters: Mapping[str, Any], states: np.ndarray
) -> tuple[float, np.ndarray]:
    """The final cost; and as (q, 1 + rows), the slopes of that and of the final constraints."""
    table = np.zeros((phase.q + 1, 1 + len(phase.final_rows)))
    end, named = path.x[-1, -1], {**parameters, TIME: path.start + path.duration}
    steps = _steps(end, states, path.state_bounds)
    with np.errstate(all="ignore"):
        for row, x in zip(table, end + steps * np.eye(phase.q + 1, phase.q, -1), strict=True):
            row[:] = np.nan
            with suppress(ArithmeticError, ValueError):  # That point may be outside the model's domain.
                row[:] = [phase.end_cost(x, named), *phase.final_rows((x,), named)]
        return float(_known(table[0, 0])), _known((table[1:] - table[0]) / steps[:, None])


def _row_scales(limits: Box, values: np.ndarray, reach: np.ndarray) -> np.ndarray:
    """A row's limit, or else its range; but within bounds set by how far the variables could move it."""
    largest = np.abs(_known(np.array(limits))).max(axis=0)
    own = np.where(largest > 0.0, largest, np.where(limits.lower == limits.upper, np.inf, np.ptp(values, axis=0)))
    reach = np.maximum(reach, 1e-2 * reach.max(axis=0))
    return np.where(reach > 0.0, np.clip(own, 1e-2 * reach, reach), _known(own))
