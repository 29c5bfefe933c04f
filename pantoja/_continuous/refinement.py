"""The next mesh, from the errors on the last."""

import math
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
    """The new points of the mesh. An interval is cut evenly, or in grades towards a jump or a layer in it."""
    # An interval that only just passes may fail once its neighbours change, which would cost another mesh.
    chosen = np.flatnonzero(excess * 2 > 1.0)
    wanted = np.minimum(excess * _MARGIN, 1e30)
    jumps, layers = _jumps(path, errors, np.append(scales.states, scales.controls)), _layers(path, errors)
    added = [np.empty(0)]
    for k in chosen.tolist():
        grades = min(math.ceil(math.log(wanted[k], _GRADING)), _MOST_GRADES)
        if not math.isnan(layers[k]):  # It may be of any thinness, and its place is known: more grades, in finer steps.
            cuts = _graded(layers[k], np.arange(1.0, 3 * grades + 1) / 2)
        elif not math.isnan(jumps[k]):
            cuts = _graded(jumps[k], np.arange(1.0, grades + 1))
        else:
            cuts = np.linspace(0.0, 1.0, 1 + min(math.ceil(wanted[k] ** (1.0 / path.rule.s)), _MOST_PIECES))
        left, right = path.mesh[k : k + 2]
        if np.diff(cuts).min() * (right - left) > _NARROWEST * (right + path.start / max(path.duration, 1e-300)):
            added.append(left + (right - left) * cuts[1:-1])
    return np.concatenate(added)


def _graded(place: float, exponents: np.ndarray) -> np.ndarray:
    """Fractions of an interval, from 0 to 1."""
    distances = _GRADING**-exponents
    cuts = np.concatenate([[place, 0.5], place - distances, place + distances])
    # Each keeps its distance from those that matter more, so that no sliver is left.
    kept = [0.0, 1.0]
    for cut in sorted(cuts[(cuts > 0.0) & (cuts < 1.0)].tolist(), key=lambda cut: abs(cut - place)):
        if min(abs(cut - other) for other in kept) > 0.3 * max(abs(cut - place), 0.1 * distances[-1]):
            kept.append(cut)
    return np.sort(kept)


def _layers(path: Trajectory, errors: Errors) -> np.ndarray:
    """For each interval, 0 or 1 if its worst state makes most of its move at that end, or else NaN."""
    moves = np.abs(np.diff(path.node_states, axis=1))[np.arange(len(path.widths)), :, np.argmax(errors.drift, axis=1)]
    is_layer = moves[:, [0, -1]] > _LAYER * moves.sum(axis=1, keepdims=True)
    return np.where(is_layer[:, 0], 0.0, np.where(is_layer[:, 1], 1.0, np.nan))


def _jumps(path: Trajectory, errors: Errors, sizes: np.ndarray) -> np.ndarray:
    """For each interval, the fraction of it at which a rate or a control changes suddenly, or NaN.

    The solver makes the integral over the interval right, so that says where a step between the neighbours' values is.
    """
    rule, k = path.rule, np.arange(len(path.widths))
    values = np.concatenate([errors.rates * path.duration, path.u], axis=2) / np.where(sizes > 0.0, sizes, np.inf)
    starts = rule.points_to_checks[0] @ values
    before, after = np.vstack([starts[:1], values[:-1, -1]]), np.vstack([values[1:, 0], values[-1:, -1]])
    roughness = np.abs(rule.highest @ values) + np.abs(starts - before)
    entry = np.argmax(roughness, axis=1)
    sequence = np.concatenate([before[:, None], values, after[:, None]], axis=1)[k, :, entry]
    changes = np.abs(np.diff(sequence, axis=1))
    means = np.pad(rule.weights @ values, ((1, 1), (0, 0)), mode="edge")
    variation = changes.sum(axis=1)
    with np.errstate(all="ignore"):
        is_rough = (roughness[k, entry] > _ROUGH * variation) | (changes[:, -1] > _SUDDEN * variation)
        # Beside a singular arc's junction the control rings about one level, which must not pass for further jumps.
        is_rough &= np.abs(means[k + 2, entry] - means[k, entry]) > _SUDDEN * np.ptp(sequence, axis=1)
        is_sudden = (changes[:, 1:] + changes[:, :-1]).max(axis=1) > _SUDDEN * variation
        place = np.clip((means[k + 1, entry] - sequence[:, -1]) / (sequence[:, 0] - sequence[:, -1]), 0.0, 1.0)
    return np.where(is_rough & is_sudden, place, np.nan)
