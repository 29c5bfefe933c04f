"""A search on the cost's quartic model, over the descent direction, negative curvature and the previous step."""

import itertools
from dataclasses import dataclass, field
from functools import cache

import numpy as np

from ..._horizon import Trajectory
from .base import Move, Point, dot, norm
from .newton import Line, Newton
from .taylor import Taylor

_QUARTIC = (0.0, 1.0, 1 / 2, 1 / 6, 1 / 24)
_WIDTHS = (4.0, 2.0, 1.0, 0.5)  # of the boxes in which the model is trusted, in lengths of the line search's step
_INDEPENDENT = 1e-6


@dataclass
class Subspace(Newton):
    """Newton's method, with its step replaced by the model's minimum wherever that lowers the cost."""

    keeps_budget = False
    _model: Taylor | None = field(default=None, init=False)
    _previous: np.ndarray | None = field(default=None, init=False)

    def step(self, point: Point) -> Move | None:
        move = super().step(point)
        self._previous = None if move is None else move.trajectory.u - point.u
        return move

    def improve(self, point: Point, line: Line) -> Trajectory:
        best, gain = line.trial, point.cost - line.trial.cost
        if gain <= 100 * point.rounding:  # Rounding would hide any improvement.
            return best
        model = self._model = self._model or Taylor(point.horizon, _QUARTIC)
        basis = _basis(line.length * line.direction, line.concave_direction(), self._previous)
        values = []
        for node in _nodes(len(basis)):
            value = model.value(point.u, np.tensordot(node, basis, 1))
            if value is None:
                return super().improve(point, line)
            values.append(value / gain)
        quartic = Quartic(len(basis), np.array(values))
        for width in _WIDTHS:
            trial = point.moved(np.tensordot(quartic.minimum(width), basis, 1))
            if trial is not None and trial.cost < best.cost - point.rounding:
                best = trial
            elif best is not line.trial:
                break
        return best


def _basis(step: np.ndarray, *others: np.ndarray | None) -> np.ndarray:
    """The step, and orthogonal directions of the same length that span the others too."""
    size = norm(step)
    basis = [step / size]
    for other in others:
        if other is not None:
            rest = other - sum(dot(other, unit) * unit for unit in basis)
            if norm(rest) > _INDEPENDENT * norm(other):
                basis.append(rest / norm(rest))
    return size * np.array(basis)


@cache
def _powers(dimension: int) -> np.ndarray:
    """The exponents of every monomial of degree 1 to 4."""
    return np.array([row for row in itertools.product(range(5), repeat=dimension) if 1 <= sum(row) <= 4])


def _nodes(dimension: int) -> np.ndarray:
    """With the origin, a lattice on a simplex around it, whose values determine a quartic."""
    return np.array([0.0, 0.5, -0.5, 1.0, -1.0])[_powers(dimension)]


class Quartic:
    """The polynomial of degree 4 that is zero at the origin, and has these values at the nodes."""

    def __init__(self, dimension: int, values: np.ndarray) -> None:
        self._dimension, self._powers = dimension, _powers(dimension)
        self._coefficients = np.linalg.solve(self._monomials(_nodes(dimension)), values)

    def _monomials(self, points: np.ndarray) -> np.ndarray:
        return (points[..., None, :] ** self._powers).prod(axis=-1)

    def __call__(self, points: np.ndarray) -> np.ndarray:
        return self._monomials(points) @ self._coefficients

    def _gradient(self, point: np.ndarray) -> np.ndarray:
        lowered = np.maximum(self._powers - np.eye(self._dimension, dtype=int)[:, None], 0)
        return (self._powers.T * (point**lowered).prod(axis=-1)) @ self._coefficients

    def minimum(self, width: float) -> np.ndarray:
        """A least point within `width` of (1, 0, ...) in every coordinate, from the best start on a coarse grid."""
        from scipy.optimize import minimize

        centre = np.eye(self._dimension)[0]
        grid = centre + width * np.array(list(itertools.product((0.0, -0.5, 0.5, -1.0, 1.0), repeat=self._dimension)))
        box = list(zip(centre - width, centre + width, strict=True))
        start, options = grid[np.argmin(self(grid))], {"ftol": 1e-14, "gtol": 1e-10, "maxiter": 50}
        return minimize(self, start, jac=self._gradient, bounds=box, method="L-BFGS-B", options=options).x
