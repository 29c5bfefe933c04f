"""Ways in which people really write models. Each must differentiate twice, unedited.

SMOOTH: f takes an array of 3 and returns a number. Check it at both POINTS, in either order, against
differences of f itself. SPECIAL: exact values at points where peers return NaN. REFUSED: the derivative
is hard to follow, so the answer is either right or a TapeError that names the user's line.
"""

import copy
import functools
import math
from dataclasses import dataclass
from math import atan2, cos, sin

import numpy as np
from numpy import zeros
from scipy import special

POINTS = [np.array([0.3, -0.7, 1.2]), np.array([-0.9, 0.4, 0.6])]
MASS = np.array([[2, 1, 0], [1, 3, 1], [0, 1, 4]])


def math_module(x):
    return math.sin(x[0]) * math.exp(x[1]) + math.hypot(x[0], x[2]) + math.pow(x[2], 2.5) + math.fabs(x[1]) ** 3


def imported_names(x):
    return sin(x[0]) * cos(x[1]) + atan2(x[1], x[2])


def import_inside(x):
    from math import copysign, sqrt

    return copysign(1.0, x[0]) * sqrt(x[2]) * x[1] ** 2


def fill_zeros(x):
    rate = np.zeros(3)
    rate[0] = x[1] * x[2]
    rate[1:] = np.sin(x[:2])
    rate[2] += rate[0] ** 2
    return rate @ rate


def fill_blocks(x):
    m = zeros((3, 3), dtype=np.float64)
    m[:2, :2] = np.outer(x[:2], x[1:])
    m[2][2] = x[0]
    view = m[0]
    view *= x[2]
    return np.trace(m @ (m + np.eye(3)).T)


def conversions(x):
    y = np.array([float(x[0]), x[1] * x[2], 1], dtype=float)
    return np.asarray(y).astype(float).dot(np.copy(x)) * x[:1].item()


def plain_lists(x):
    a, b, c = x
    rates = []
    for k in range(3):
        rates.append(a * b**k + c)
    return sum(r * r for r in rates)


def branches(x):
    force = x[0] ** 3 if x[0] > 0 else -x[0] * x[1]
    if x[1] < 0 and x[2] >= 1:
        force *= x[2]
    return force + max(x[0], x[1]) ** 2 + min(x[2], 1.0) ** 2 + (x[0] > 0) * x[1] ** 2


def loop_to_convergence(x):
    root = 1.0
    while abs(root * root - x[2]) > 1e-14:
        root = (root + x[2] / root) / 2
    return root * x[0]


def wrapped_angle(x):
    return ((7 * x[0] + np.pi) % (2 * np.pi) - np.pi) ** 2 * x[1]


def selections(x):
    y = np.where(x > 0, x**2, -x) + np.clip(x, -0.5 * x[2], 1.0) + np.maximum(x, 0.1) * np.abs(x) * np.sign(x)
    y[x < 0] *= 2
    return np.sum(y**2) + np.max(x) ** 2


def linear_algebra(x):
    m = MASS + np.diag(x**2)
    return np.linalg.solve(m, x) @ np.linalg.inv(m)[0] + np.linalg.det(m) + np.linalg.norm(np.cross(x, MASS[0]))


def column_vectors(x):
    turn = np.array([[math.cos(x[0]), 0], [math.sin(x[0]), 0], [0.0, 0.1]])
    return float(((turn @ x[1:].reshape(2, 1) + x[:, None]) ** 2).sum())


def stencils(x):
    y = np.hstack([0.0, x, x[0] * x[1]])
    return np.mean((np.roll(y, 1) - 2 * y) ** 2) + np.cumsum(np.diff(y) ** 2)[-1] + np.einsum("i,ij,j", x, MASS, x)


def tables(x):
    gain = [1.5, 2.5, 4.0][int(x[2])]
    return gain * np.interp(x[0], [-1.0, 0.0, 1.0], [0.0, 2.0, 3.0]) * np.polyval([1.0, -2.0, 0.5], x[1])


def special_functions(x):
    return special.expit(x[0]) * special.erf(x[1]) + np.log1p(x[2]) * np.arctan(x[0]) + np.logaddexp(x[0], x[1])


def writes_into_its_input(x):
    x[0] = x[0] * x[1]
    x += 1
    return x.prod()


def asks_for_a_float(x):
    assert np.isfinite(x).all(), f"bad state {x[0]:.3f}"
    return x[0] ** 2 * x[1] if isinstance(x[0], float) and np.isscalar(x[1]) else 0.0


@dataclass
class Cart:
    drag: float = 0.3

    def __post_init__(self):
        self.force = np.zeros(2)

    @staticmethod
    def lean(angle):
        return math.tan(angle)

    def energy(self, x, scale):
        self.friction = self.drag * x[1] * abs(x[1])
        return scale * self.friction * self.lean(x[0]) * copy.deepcopy(x)[2]

    def reuses_a_buffer(self, x):
        self.force[:] = x[0] * x[1], x[2]
        return self.force @ self.force


bound_method = functools.partial(Cart().energy, scale=2.0)

SMOOTH = [
    math_module,
    imported_names,
    import_inside,
    fill_zeros,
    fill_blocks,
    conversions,
    plain_lists,
    branches,
    loop_to_convergence,
    wrapped_angle,
    selections,
    linear_algebra,
    column_vectors,
    stencils,
    tables,
    special_functions,
    writes_into_its_input,
    asks_for_a_float,
    bound_method,
]

# name: (f, point, gradient, Hessian)
SPECIAL = {
    "squared norm at zero": (lambda x: np.linalg.norm(x) ** 2, [0, 0], [0, 0], [[2, 0], [0, 2]]),
    "powers of zero": (lambda x: x[0] ** 2 + x[0] ** 1 + x[0] ** 0 + x[1] ** 2.5, [0, 0], [1, 0], [[2, 0], [0, 0]]),
    "negative base": (lambda x: x[0] ** 3.0 * x[1], [-2, 1], [12, -8], [[-12, 12], [12, 0]]),
    "root in the unused arm": (
        lambda x: np.where(x > 0, np.sqrt(x), x * x).sum(),
        [-1, 4],
        [-2, 0.25],
        [[2, 0], [0, -1 / 32]],
    ),
    "zero exponent": (lambda x: x[0] ** x[1], [2, 0], [0, math.log(2)], [[0, 0.5], [0.5, math.log(2) ** 2]]),
    "constant result": (lambda x: 3.0, [1, 2], [0, 0], [[0, 0], [0, 0]]),
}

REFUSED = [
    Cart().reuses_a_buffer,
    lambda x: special.airy(x[0])[0] * x[1],
    lambda x: special.wofz(x[0] + 1j).real * x[1],
    lambda x: float(repr(float(x[0]))) * x[1],
    lambda x: np.linalg.eigvals(MASS + np.diag(x))[0],
]
