"""Plants in plain NumPy, for the demo, the tests and the benchmarks. Each builder takes the number of stages."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np


class Plant(NamedTuple):
    """Minimise the sum of `cost(x, u)` plus `final(x)`, where `step(x, u)` is the next state. `u0` has shape (N, p)."""

    name: str
    step: Callable[[np.ndarray, np.ndarray], np.ndarray]
    cost: Callable[[np.ndarray, np.ndarray], float]
    final: Callable[[np.ndarray], float]
    x0: np.ndarray
    u0: np.ndarray


def _rk4(rate: Callable[[np.ndarray, np.ndarray], np.ndarray], x: np.ndarray, u: np.ndarray, h: float) -> np.ndarray:
    k1 = rate(x, u)
    k2 = rate(x + h / 2 * k1, u)
    k3 = rate(x + h / 2 * k2, u)
    k4 = rate(x + h * k3, u)
    return x + h / 6 * (k1 + 2 * k2 + 2 * k3 + k4)


def _cartpole_rate(x: np.ndarray, u: np.ndarray) -> np.ndarray:
    """State: position, angle from hanging, and their rates. Control: force on the cart."""
    s, c, spin = np.sin(x[1]), np.cos(x[1]), x[3]
    mass = 1.0 + 0.1 * s * s
    push = (u[0] + 0.1 * s * (0.5 * spin * spin + 9.81 * c)) / mass
    swing = -(push * c + 9.81 * s) / 0.5
    return np.array([x[2], spin, push, swing])


def cartpole(stages: int = 1000, h: float = 0.02) -> Plant:
    """Damp a hanging pole: 4 states, 1 control."""
    return Plant(
        "cartpole",
        lambda x, u: _rk4(_cartpole_rate, x, u, h),
        lambda x, u: h * (x @ x + 0.1 * (u @ u)),
        lambda x: 10 * (x @ x),
        np.array([0.2, 0.02, 0.0, 0.0]),
        np.zeros((stages, 1)),
    )


def swingup(stages: int = 200) -> Plant:
    """Swing the same pole upright in 4 seconds. Unstable at the goal; several local minima."""
    h = 4 / stages
    goal = np.array([0.0, np.pi, 0.0, 0.0])
    return Plant(
        "swingup",
        lambda x, u: _rk4(_cartpole_rate, x, u, h),
        lambda x, u: h * (0.1 * ((x - goal) @ (x - goal)) + 0.1 * (u @ u)),
        lambda x: 100 * ((x - goal) @ (x - goal)),
        np.zeros(4),
        np.zeros((stages, 1)),
    )


def _quadrotor_rate(x: np.ndarray, u: np.ndarray) -> np.ndarray:
    """State: position, Euler angles, velocity, body rates. Control: extra thrust, 3 torques."""
    sr, cr = np.sin(x[3]), np.cos(x[3])
    sp, cp = np.sin(x[4]), np.cos(x[4])
    sy, cy = np.sin(x[5]), np.cos(x[5])
    thrust, p, q, r = 9.81 + u[0], x[9], x[10], x[11]
    turn = sr * q + cr * r
    return np.array([
        x[6], x[7], x[8],
        p + turn * sp / cp, cr * q - sr * r, turn / cp,
        thrust * (cy * sp * cr + sy * sr) - 0.1 * x[6],
        thrust * (sy * sp * cr - cy * sr) - 0.1 * x[7],
        thrust * cp * cr - 9.81 - 0.1 * x[8],
        u[1] - 0.8 * q * r - p, u[2] + 0.8 * p * r - q, u[3] - r,
    ])  # fmt: skip


def quadrotor(stages: int = 1000) -> Plant:
    """Fly to the origin in 3 seconds: 12 states, 4 controls. Indefinite Hessian at the start."""
    h = 3 / stages
    return Plant(
        "quadrotor",
        lambda x, u: _rk4(_quadrotor_rate, x, u, h),
        lambda x, u: h * (x @ x + 0.1 * (u @ u)),
        lambda x: 10 * (x @ x),
        np.array([1.0, -1.0, 0.5, 0.0, 0.0, 0.5] + [0.0] * 6),
        np.zeros((stages, 4)),
    )


def rod(stages: int = 1000, cells: int = 48) -> Plant:
    """Viscous Burgers flow with a cubic sink, steered from both ends: `cells` states, 2 controls."""

    def step(x: np.ndarray, u: np.ndarray) -> np.ndarray:
        edge = np.concatenate([u[:1], x, u[1:]])
        left, right = edge[:-2], edge[2:]
        return x + 0.2 * (left - 2 * x + right) - 0.05 * x * (right - left) - 0.01 * x * x * x

    return Plant(
        "rod",
        step,
        lambda x, u: 0.01 * (x @ x + u @ u),
        lambda x: x @ x,
        0.3 * np.sin(np.linspace(0, 3, cells)),
        np.zeros((stages, 2)),
    )
