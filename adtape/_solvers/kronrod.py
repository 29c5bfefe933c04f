"""Integrals: QUADPACK's bisection finds the mesh, and the integrator then takes each interval nearly to rounding.

The state is the variable of integration, and then the integrals so far.
"""

import functools
import math
from typing import Any

import numpy as np
from numpy.polynomial import legendre

from .._calculus import rules
from .chain import Pass
from .integrator import Integrator, greatest, le, lt, select

_SHARE = 0.02  # of the tolerance, for one interval: by default QUADPACK has at most 50
_NARROWEST = 2.0**-36  # An interval with a jump is never resolved. The integrator locates that.
_SINGULAR = 2.0**-13  # An end that is not resolved at this width is taken to be singular.
_MOST_INTERVALS = 20_000.0


@functools.cache
def kronrod_rule(n: int) -> tuple[list[float], list[float], list[float]]:
    """The 2n + 1 nodes on [0, 1], with Kronrod's weights and those of Gauss's rule of n points."""
    gauss, gauss_weights = legendre.leggauss(n)
    # The new nodes are the roots of the polynomial of degree n + 1 that P_n makes orthogonal to all lower ones.
    points, weights = legendre.leggauss(2 * n + 2)
    basis = legendre.legvander(points, n + 1)
    moments = (basis[:, :-1].T * (weights * basis[:, n])) @ basis
    added = legendre.legroots([*np.linalg.solve(moments[:, :-1], -moments[:, -1]), 1.0]).real
    nodes, coarse = np.sort([*gauss, *added]), np.zeros(2 * n + 1)
    coarse[1::2] = gauss_weights
    fine = np.linalg.solve(legendre.legvander(nodes, 2 * n).T, np.eye(2 * n + 1)[0])
    return (0.5 + 0.5 * nodes).tolist(), fine.tolist(), (0.5 * coarse).tolist()


class Bisection(Pass):
    """It has QUADPACK's nodes and error estimate, and bisects every interval that QUADPACK might.

    It works from left to right, so it needs no list of intervals. With `wary`, it gives up at a singular end.
    """

    def __init__(self, points: int, wary: bool) -> None:
        self._nodes, self._fine, self._coarse = kronrod_rule(points // 2)
        self._wary = wary
        self.blocks = [self.start, self.advance, self.sample, self.judge, self.stray]

    def cells(self, width: int) -> dict[str, Any]:
        return {
            **dict.fromkeys(["s", "h", "left", "intervals", "scale"], 1),
            **dict.fromkeys(["nodes", "values"], [1] * len(self._nodes)),
        }

    def start(self, c: Any) -> Any:
        c.s, c.h, c.intervals, c.scale = 0.0, 1.0, 0.0, 0.0
        c.nodes, c.values = list(self._nodes), [0.0] * len(self._nodes)
        return self.label(self.advance)

    def advance(self, c: Any) -> Any:
        c.left, c.intervals = float(len(self._nodes)), c.intervals + 1.0
        return self.label(self.sample)

    def _point(self, c: Any, node: Any) -> list[Any]:
        size = self.follower.size
        return [c.arguments[0] + (c.s + node * c.h) * c.arguments[size], *c.arguments[1:size]]

    def sample(self, c: Any) -> Any:
        """Both lists turn by one place, so that no block needs an index."""
        pieces = self.follower.pieces(c, self._point(c, c.nodes[0]))
        # An irregular mixture of several integrands has the features of each.
        value = sum((math.sqrt(k) * slope for k, slope in enumerate(pieces.slopes[1:], 1)), 0.0)
        c.nodes, c.values, c.left = [*c.nodes[1:], c.nodes[0]], [*c.values[1:], value], c.left - 1.0
        onwards = select(c.left, self.label(self.sample), self.label(self.judge))
        return select(pieces.covered, onwards, self.label(self.stray))

    def stray(self, c: Any) -> Any:
        c.follower.covered, c.follower.stray = 0.0, self._point(c, c.nodes[-1])
        return self.follower.label(self.follower.finish)

    def _error(self, c: Any) -> Any:
        def integral(weights: list[float], values: list[Any]) -> Any:
            return sum((weight * value for weight, value in zip(weights, values, strict=True)), 0.0)

        mean = integral(self._fine, c.values)
        spread = c.h * integral(self._fine, [abs(value - mean) for value in c.values])
        ratio = rules.div(200.0 * c.h * abs(mean - integral(self._coarse, c.values)), spread)
        c.scale = greatest(c.scale, c.h * integral(self._fine, [abs(value) for value in c.values]))
        return spread * select(lt(ratio, 1.0), ratio * rules.sqrt(ratio), 1.0)

    def judge(self, c: Any) -> Any:
        error, (absolute, relative, _) = self._error(c), c.arguments[-3:]
        # A small absolute tolerance, as the first sign of a narrow peak is its tail.
        resolved = le(error, greatest(1e-6 * absolute, greatest(_SHARE * relative, 1e-14) * c.scale))
        done = select(le(c.h, _NARROWEST) + le(_MOST_INTERVALS, c.intervals), 1.0, resolved)
        sound = rules.finite(error)
        if self._wary:
            at_an_end = le(c.s, 0.0) + le(1.0, c.s + c.h)
            # Nothing is known of the derivatives' ends where the integrand is zero.
            sound = select(at_an_end * le(c.h, _SINGULAR), resolved, sound) * lt(0.0, c.scale)
        c.s = c.follower.stop = select(done, c.s + c.h, c.s)
        c.h = select(done, _widest_at(c.s, c.h), 0.5 * c.h)
        onwards = select(done, self.follower.label(self.follower.advance), self.label(self.advance))
        return select(sound, onwards, self.follower.label(self.follower.finish))


def _widest_at(s: Any, h: Any) -> Any:
    """The width of the interval that is waiting at s: the largest power of two that divides s, which h does."""
    for factor in (2.0**32, 2.0**16, 2.0**8, 16.0, 4.0, 2.0):
        count = rules.div(s, factor * h)
        h = select(rules.eq(rules.floor(count), count), factor * h, h)
    return h


class Quadrature(Integrator):
    """Like QUADPACK's, its rule never uses the ends of a step, where a quotient may be all rounding error."""

    closed = False
    derivative_tolerances = 1e-12, 1e-11
    shortest = 1e-13  # A shorter step means that a derivative is singular, and that too much of it lies beyond the end.

    def sizes(self, c: Any, given: list[Any]) -> list[Any]:
        """Errors are relative to the integral of the integrand's magnitude, so its units do not matter."""
        bisection, cells = self.guide, c.guide
        while bisection.guide is not None:
            bisection, cells = bisection.guide, cells.guide
        size = select(lt(0.0, cells.scale), greatest(1e-3 * cells.scale, 1e-140), 1e-20)
        return [given[0], *[size] * (self.size - 1)]
