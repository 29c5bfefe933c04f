"""The extended conjugate gradient method, on the linear regulator with its dynamics as a penalty.

Equation numbers are those of Aderibigbe and Apanapudor. The unknown z has one row a stage, [x_{i+1}, u_i], and
the penalised cost is zᵀHz - 2bᵀz + constant. H is applied stage by stage, and never formed.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from numbers import Integral, Real

import numpy as np
from numpy.typing import ArrayLike

_EPS = float(np.finfo(float).eps)

# The largest relative residual that may be put down to rounding, and still count as convergence.
_WORST_ROUNDING = 1e-4


@dataclass(frozen=True, eq=False)
class EcgmResult:
    """Where `ecgm` ended. With scalar coefficients and a scalar x0, `x` and `u` have one dimension."""

    x: np.ndarray = field(repr=False)
    """The states, (stages + 1, q), with x0 first."""
    u: np.ndarray = field(repr=False)
    """The controls, (stages, p)."""
    cost: float
    """The penalised cost."""
    defect: float
    """The largest entry of x[i + 1] - A x[i] - D u[i] in size, which falls as 1 / penalty."""
    residual: float
    """The norm of the penalised cost's gradient, relative to that of the cost without the penalty."""
    iterations: int
    success: bool
    message: str


def ecgm(
    A: ArrayLike,
    D: ArrayLike,
    P: ArrayLike,
    Q: ArrayLike,
    x0: ArrayLike,
    stages: int,
    *,
    penalty: float,
    tol: float = 1e-10,
    direction: str = "classical",
    max_iterations: int | None = None,
) -> EcgmResult:
    """Minimise the sum over i < stages of x[i+1]ᵀ P x[i+1] + u[i]ᵀ Q u[i] + penalty |x[i+1] - A x[i] - D u[i]|².

    A is (q, q), D is (q, p), P is positive semidefinite and Q is positive definite. A number stands for that
    multiple of the identity, and a vector D for one control. `direction` is "classical", "polak-ribiere" or
    "closed-form". The iteration stops when the relative residual is below `tol`, or after `max_iterations`, by
    default 1000 and 100 more for each unknown.
    """
    if not isinstance(direction, str) or direction not in _DIRECTIONS:
        raise ValueError(f"direction must be one of {', '.join(map(repr, _DIRECTIONS))}, not {direction!r}")
    stages, tol = _count("stages", stages, 1), _positive("tol", tol)
    regulator = _Regulator(A, D, P, Q, x0, _positive("penalty", penalty))
    q, p = regulator.D.shape
    limit = 1000 + 100 * stages * (q + p) if max_iterations is None else _count("max_iterations", max_iterations, 0)

    # The answer is linear in x0, so solve at unit size, where squared norms stay in range.
    unit = float(np.abs(regulator.x0).max()) or 1.0
    start = regulator.x0 / unit
    with np.errstate(over="ignore", invalid="ignore"):
        z, iterations = _iterate(regulator, start, stages, _DIRECTIONS[direction], tol, limit)
        residual, rounding = regulator.residual(z, start)
        defects = regulator.defects(z, start)
        cost = float(np.vdot(z, z @ regulator.weights) + regulator.penalty * np.vdot(defects, defects)) * unit * unit

    success = residual <= max(tol, min(rounding, _WORST_ROUNDING))
    if success:
        message = "converged" if residual <= tol else f"converged as far as rounding allows, to {residual:.1e}"
    elif iterations == limit:
        message = f"the residual is still {residual:.1e} after {limit} iterations: raise max_iterations"
    else:
        message = f"rounding or overflow stopped the residual at {residual:.1e}: lower the penalty, or rescale"
    x, u = np.vstack([regulator.x0, unit * z[:, :q]]), unit * z[:, q:]
    if all(np.ndim(value) == 0 for value in (A, D, P, Q, x0)):
        x, u = x[:, 0], u[:, 0]
    return EcgmResult(x, u, cost, unit * float(np.abs(defects).max()), residual, iterations, success, message)


class _Regulator:
    """Checked coefficients, and the products that the iteration needs."""

    def __init__(self, A: ArrayLike, D: ArrayLike, P: ArrayLike, Q: ArrayLike, x0: ArrayLike, penalty: float) -> None:
        self.x0 = np.atleast_1d(_real("x0", x0))
        if self.x0.ndim != 1:
            raise ValueError(f"x0 must be a number or a vector, but has shape {self.x0.shape}")
        q = self.x0.size
        inputs = _real("D", D)
        if inputs.ndim > 2 or (inputs.ndim and len(inputs) != q):
            raise ValueError(f"D must have a row for each of the {q} entries of x0, but has shape {inputs.shape}")
        self.D = inputs.reshape(q, -1) if inputs.ndim else inputs * np.eye(q)
        p = self.D.shape[1]
        self.A = _square("A", A, q, "entry of x0")
        self.penalty = penalty
        self.weights = np.zeros((q + p, q + p))
        self.weights[:q, :q] = _weight("P", _square("P", P, q, "entry of x0"), definite=False)
        self.weights[q:, q:] = _weight("Q", _square("Q", Q, p, "column of D"), definite=True)
        spectrum = np.linalg.eigvalsh(self.weights)
        self.lightest = float(spectrum[spectrum > _EPS * spectrum[-1]][0])

    def defects(self, z: np.ndarray, x0: np.ndarray) -> np.ndarray:
        x, u = z[:, : x0.size], z[:, x0.size :]
        defects = x - u @ self.D.T
        defects[0] -= self.A @ x0
        defects[1:] -= x[:-1] @ self.A.T
        return defects

    def gradient(self, z: np.ndarray, x0: np.ndarray) -> np.ndarray:
        """Half the gradient, Hz - b. With x0 = 0 that is Hz."""
        force = self.penalty * self.defects(z, x0)
        g = z @ self.weights
        g[:, : x0.size] += force
        g[:-1, : x0.size] -= force[1:] @ self.A
        g[:, x0.size :] -= force @ self.D
        return g

    def scale(self, z: np.ndarray) -> float:
        """What a gradient is small against.

        The first gradient will not do: it grows with the penalty, so a large penalty would stop the iteration at
        any point that obeys the dynamics. The second term serves where P is singular and the optimum costs nothing.
        """
        return float(np.linalg.norm(z @ self.weights) + self.lightest * np.linalg.norm(z))

    def residual(self, z: np.ndarray, x0: np.ndarray) -> tuple[float, float]:
        """The relative residual, computed afresh, and how large rounding alone could make it."""
        size, scale = float(np.linalg.norm(self.gradient(z, x0))), self.scale(z)
        if not scale > 0:
            return (0.0 if size == 0 else np.inf), 0.0
        gain = 1 + np.linalg.norm(self.A, 2) + np.linalg.norm(self.D, 2)
        return size / scale, float(100 * _EPS * (1 + self.penalty * gain**2 * np.linalg.norm(z) / scale))


# Each takes the new gradient g, the one before, and a memory that starts at zero. It gives p and the next memory.
_Direction = Callable[[np.ndarray, np.ndarray, np.ndarray], tuple[np.ndarray, np.ndarray]]


def _classical(g: np.ndarray, before: np.ndarray, p: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    p = np.vdot(g, g) / np.vdot(before, before) * p - g  # (2.8)
    return p, p


def _polak_ribiere(g: np.ndarray, before: np.ndarray, p: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    p = np.vdot(g, g - before) / np.vdot(before, before) * p - g  # (3.3)
    return p, p


def _closed_form(g: np.ndarray, before: np.ndarray, total: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    total = total + g / np.vdot(g, g)  # (3.5)
    return -np.vdot(g, g) * total, total


_DIRECTIONS: dict[str, _Direction] = {
    "classical": _classical,
    "polak-ribiere": _polak_ribiere,
    "closed-form": _closed_form,
}


def _iterate(
    regulator: _Regulator, x0: np.ndarray, stages: int, direction: _Direction, tol: float, limit: int
) -> tuple[np.ndarray, int]:
    """Conjugate gradients from z = 0, with one step length for states and controls, and no restart."""
    z = np.zeros((stages, len(regulator.weights)))
    memory, rest = np.zeros_like(z), np.zeros_like(x0)
    g = before = regulator.gradient(z, x0)
    for iteration in range(limit):
        # The updated gradient drifts from the true one, so aim lower than what will be checked.
        if np.linalg.norm(g) <= max(tol, _EPS) / 2 * regulator.scale(z):
            return z, iteration
        p, memory = direction(g, before, memory)
        Hp = regulator.gradient(p, rest)
        curvature = np.vdot(p, Hp)
        if not 0 < curvature < np.inf:
            return z, iteration
        alpha = np.vdot(g, g) / curvature  # (2.7)
        z += alpha * p
        before, g = g, g + alpha * Hp
    return z, limit


def _real(name: str, value: ArrayLike) -> np.ndarray:
    try:
        array = np.asarray(value)
    except ValueError as error:
        raise ValueError(f"{name} has rows of different lengths") from error
    if array.dtype.kind not in "iuf":
        raise TypeError(f"{name} must hold real numbers, not {value!r:.60}")
    if array.size == 0:
        raise ValueError(f"{name} is empty")
    if not np.isfinite(array).all():
        raise ValueError(f"{name} must be finite, but holds {array[~np.isfinite(array)][0]}")
    return array.astype(float)


def _square(name: str, value: ArrayLike, size: int, each: str) -> np.ndarray:
    matrix = _real(name, value)
    if matrix.ndim == 0 or matrix.size == size == 1:
        return matrix.item() * np.eye(size)
    if matrix.shape != (size, size):
        raise ValueError(f"{name} must be {size} by {size}, with a row for each {each}, but has shape {matrix.shape}")
    return matrix


def _weight(name: str, matrix: np.ndarray, *, definite: bool) -> np.ndarray:
    size, skew = np.abs(matrix).max(), np.abs(matrix - matrix.T).max()
    if skew > 1e-10 * size:
        raise ValueError(f"{name} must be symmetric, but differs from its transpose by {skew:.3g}")
    matrix = (matrix + matrix.T) / 2
    lowest = np.linalg.eigvalsh(matrix)[0]
    if lowest <= 0 if definite else lowest < -1e-12 * size:
        kind = "definite" if definite else "semidefinite"
        raise ValueError(f"{name} must be positive {kind}, but has the eigenvalue {lowest:.3g}")
    return matrix


def _positive(name: str, value: object) -> float:
    if isinstance(value, bool) or not isinstance(value, Real):
        raise TypeError(f"{name} must be a number, not {value!r}")
    if not 0 < float(value) < np.inf:
        raise ValueError(f"{name} must be positive and finite, not {value}")
    return float(value)


def _count(name: str, value: object, least: int) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral):
        raise TypeError(f"{name} must be an integer, not {value!r}")
    if int(value) < least:
        raise ValueError(f"{name} must be at least {least}, not {value}")
    return int(value)
