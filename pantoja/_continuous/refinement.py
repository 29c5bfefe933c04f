"""The next mesh, from the errors on the last."""

from dataclasses import dataclass

import numpy as np

from .estimate import Errors
from .scales import Scales
from .trajectory import Trajectory

_MARGIN = 4.0  # A new interval aims this far below its share of the error.
_MOST_PIECES = 8
_GRADING, _MOST_GRADES = 6.0, 3  # Intervals shrink towards a jump by this factor, this many times.
_SUDDEN = 0.75  # the share of a quantity's variation, in two steps between points, that makes a jump of it
_LAYER = 0.5  # the share of a state's variation, in an interval's first or last step, that makes a layer of it
_ROUGH = 0.05  # and the share that its polynomial must fail to follow
_NARROWEST = 1e-13  # interval, relative to the time


@dataclass(frozen=True)
class Assessment:
    """The errors of all phases, with what the cost's are relative to."""

    phases: list[Errors]
    cost_scale: float
    improved: list[Trajectory]  # for the next mesh to start from

    @property
    def parts(self) -> dict[str, float]:
        return {
            "cost": float(sum(errors.cost.sum() for errors in self.phases) / self.cost_scale),
            "dynamics": max(float(max(each.dynamics.max(), each.drift.sum(axis=0).max())) for each in self.phases),
            "constraints": max(float(errors.constraints.max()) for errors in self.phases),
        }

    @property
    def error(self) -> float:
        return max(self.parts.values())

    def excess(self, accuracy: float) -> list[np.ndarray]:
        """For each phase and interval, how many times too large its error is."""
        cost = _share(np.concatenate([errors.cost for errors in self.phases]), accuracy * self.cost_scale)
        found = []
        for errors in self.phases:
            drifts = [column / _share(column, accuracy) for column in errors.drift.T]
            found.append(
                np.max([errors.dynamics / accuracy, errors.constraints / accuracy, errors.cost / cost, *drifts], axis=0)
            )
        return found


def _share(errors: np.ndarray, allowed: float) -> float:
    """The most that each may be, for their sum to be `allowed`."""
    ordered = np.sort(np.minimum(errors, 2 * allowed))
    levels = (allowed - np.cumsum(ordered) + ordered) / np.arange(len(ordered), 0, -1)
    return float(levels[np.argmax(levels < ordered)]) if ordered.sum() > allowed else allowed


def refined(path: Trajectory, errors: Errors, excess: np.ndarray, scales: Scales) -> np.ndarray:
    """The new points of the mesh. Each interval is cut evenly by the method's order, and also around any jump in it."""
    # An interval that only just passes may fail once its neighbours change, which would cost another mesh.
    chosen = np.flatnonzero(excess * 2 > 1.0)
    wanted = np.minimum(excess[chosen] * _MARGIN, 1e30)
    pieces = np.minimum(np.ceil(wanted ** (1.0 / path.rule.s)), _MOST_PIECES).astype(int)
    grades = np.minimum(np.ceil(np.log(wanted) / np.log(_GRADING)), _MOST_GRADES).astype(int)
    jumps = _jumps(path, errors, np.append(scales.states, scales.controls))[chosen]
    added = [np.empty(0)]
    for k, count, depth, jump in zip(chosen.tolist(), pieces.tolist(), grades.tolist(), jumps.tolist(), strict=True):
        left, right = path.mesh[k : k + 2]
        cuts = _cuts(count, depth, jump)
        narrowest = _NARROWEST * (right + path.start / max(path.duration, 1e-300))
        if np.diff(cuts).min() * (right - left) > narrowest:
            added.append(left + (right - left) * cuts[1:-1])
    return np.concatenate(added)


def _cuts(count: int, depth: int, jump: float) -> np.ndarray:
    """Fractions of an interval, from 0 to 1."""
    if np.isnan(jump):
        return np.linspace(0.0, 1.0, count + 1)
    # A layer at an end may be of any thinness, and its place is known. It gets twice the grades, at half the steps.
    exponents = np.arange(1.0, depth + 1) if 0.0 < jump < 1.0 else np.arange(1.0, 3 * depth + 1) / 2
    distances = _GRADING**-exponents
    cuts = np.concatenate([[jump, 0.5], jump - distances, jump + distances])
    # Each keeps its distance from those that matter more, so that no sliver is left.
    kept = [0.0, 1.0]
    for cut in sorted(cuts[(cuts > 0.0) & (cuts < 1.0)].tolist(), key=lambda cut: abs(cut - jump)):
        if min(abs(cut - other) for other in kept) > 0.3 * max(abs(cut - jump), 0.1 * distances[-1]):
            kept.append(cut)
    return np.sort(kept)


def _jumps(path: Trajectory, errors: Errors, sizes: np.ndarray) -> np.ndarray:
    """For each interval, the fraction of it at which a rate or a control changes suddenly, or NaN.

    The solver makes the integral over the interval right, so that says where a step between the neighbours' values is.
    """
    rule, n = path.rule, len(path.widths)
    steps = (path.duration * path.widths)[:, None, None]
    values = np.concatenate([errors.rates, path.u], axis=2)
    first = (rule.points_to_checks[0] @ values[0])[None]
    before, after = np.vstack([first, values[:-1, -1]]), np.vstack([values[1:, 0], values[-1:, -1]])
    sequence = np.concatenate([before[:, None], values, after[:, None]], axis=1)
    changes = np.abs(np.diff(sequence, axis=1))
    per_size = 1.0 / np.where(sizes > 0.0, sizes, np.inf)
    weights = np.concatenate(
        [steps[:, 0] * per_size[: len(path.x0)], path.widths[:, None] * per_size[len(path.x0) :]], axis=1
    )
    roughness = np.abs(rule.highest @ values) + np.abs(rule.points_to_checks[0] @ values - before)
    k, entry = np.arange(n), np.argmax(roughness * weights, axis=1)
    changes, height = changes[k, :, entry], (before - after)[k, entry]
    with np.errstate(all="ignore"):
        is_rough = np.maximum(roughness[k, entry] / _ROUGH, changes[:, -1] / _LAYER) > changes.sum(axis=1)
        is_sudden = (changes[:, 1:] + changes[:, :-1]).max(axis=1) > _SUDDEN * changes.sum(axis=1)
        place = np.where(
            is_rough & is_sudden, np.clip((rule.weights @ values - after)[k, entry] / height, 0.0, 1.0), np.nan
        )
    # A state that makes most of its move before the first point, or after the last but one, has a layer there.
    moves = np.abs(np.diff(path.node_states, axis=1))[k, :, np.argmax(errors.drift, axis=1)]
    is_layer = moves[:, [0, -1]] > _LAYER * moves.sum(axis=1, keepdims=True)
    return np.where(is_layer[:, 0], 0.0, np.where(is_layer[:, 1], 1.0, place))
