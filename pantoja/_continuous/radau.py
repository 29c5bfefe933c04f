"""Radau's collocation points on [0, 1], and the polynomials through them."""

from functools import cache

import numpy as np
from numpy.polynomial import legendre

# The shapes of a control between its points. Beside a corner or a jump, a polynomial would overshoot a constraint.
POLYNOMIAL, LINES, STEPS = range(3)


def lagrange(nodes: np.ndarray, at: np.ndarray) -> np.ndarray:
    """A row for each of `at`, with the weights of the nodes' values in their polynomial. At a node they are exact."""
    same = np.eye(len(nodes), dtype=bool)
    factors = (at[:, None, None] - nodes) / np.where(same, 1.0, nodes[:, None] - nodes)
    return np.where(same, 1.0, factors).prod(axis=2)


def _legendre_basis(nodes: np.ndarray) -> np.ndarray:
    """A column for each node, with the Legendre coefficients of its Lagrange polynomial."""
    return np.linalg.inv(legendre.legvander(2 * nodes - 1, len(nodes) - 1))


def _integrals(nodes: np.ndarray) -> np.ndarray:
    """A row for each node, with the weights that integrate from 0 to there."""
    return legendre.legval(2 * nodes - 1, legendre.legint(_legendre_basis(nodes), lbnd=-1)).T / 2


class Radau:
    """Radau IIA with s points, of which the last is 1. It has order 2s - 1, and is L-stable.

    A state is the polynomial through its values at `nodes`, and a control that through its values at `points`.
    `checks` are Lobatto's points, which include both ends, and whose quadrature is of higher order.
    """

    def __init__(self, s: int) -> None:
        self.s = s
        self.points = np.append((np.sort(legendre.legroots([0] * (s - 1) + [-1, 1]).real)[:-1] + 1) / 2, 1.0)
        self.nodes = np.append(0.0, self.points)
        self.weights = _integrals(self.points)[-1]
        # The slopes at the points, from how far the state has moved by each.
        self.slopes = np.linalg.inv(_integrals(self.points))
        self.highest = _legendre_basis(self.points)[-1]  # gives a control's last Legendre coefficient
        inner = np.sort(legendre.legroots(legendre.legder([0] * (s + 2) + [1])).real)
        self.checks = np.concatenate([[0.0], (inner + 1) / 2, [1.0]])
        self.check_integrals = _integrals(self.checks)
        self.nodes_to_checks = lagrange(self.nodes, self.checks)
        self.points_to_checks = lagrange(self.points, self.checks)
        self.shapes_to_checks = np.array(
            [self.control_weights(np.full(s + 3, shape), self.checks) for shape in (POLYNOMIAL, LINES, STEPS)]
        )
        # A limit is broken most between two checks, and is sought on this finer grid.
        dense = np.interp(np.arange(4 * len(self.checks) - 3) / 4, np.arange(len(self.checks)), self.checks)
        self.nodes_to_dense, self.checks_to_dense = lagrange(self.nodes, dense), lagrange(self.checks, dense)

    def control_weights(self, shapes: np.ndarray, within: np.ndarray) -> np.ndarray:
        """A row for each fraction of an interval, with the weights of the control at its nodes, by its shape there."""
        weights = np.zeros((len(within), self.s + 1))
        weights[:, 1:] = lagrange(self.points, within)
        if shapes.any():
            corners = np.eye(self.s + 1)
            lines = np.transpose([np.interp(within, self.nodes, corner) for corner in corners])
            weights = np.choose(shapes[:, None], [weights, lines, corners[1 + self.cell(within)]])
        return weights

    def cell(self, within: np.ndarray) -> np.ndarray:
        """The point whose share of the interval, by the quadrature's weights, has each fraction."""
        return np.searchsorted(np.cumsum(self.weights)[:-1], within)


radau = cache(Radau)
