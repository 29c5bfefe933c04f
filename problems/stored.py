"""The problems behind the stored samples in tests/data. A sample is never made again, so these must not change."""

import numpy as np
from scipy.integrate import solve_ivp

import pantoja
from pantoja import Constraint, Free

STAGES = 10


def limited():
    """Every kind of limit, a free and a fixed parameter, and data."""
    return pantoja.Problem(
        lambda x, u, h, mass: x + h * np.array([x[1], u[0] / mass - np.sin(x[0])]),
        [1.0, 0.0],
        lambda x, u, target: u @ u + (x[0] - target) ** 2,
        lambda x, h: 300 * h,
        data=np.linspace(0.5, 0.0, STAGES),
        bounds=(-3, 3),
        state_bounds=([None, -0.9], None),
        constraints=Constraint(lambda x, u: x[1] * u[0], upper=0.5, soft=0.5, name="power"),
        final_constraints=Constraint(lambda x: x, equals=0, name="rest"),
        parameters={"h": Free(0.2, 0.01), "mass": 1.0},
        state_names=["angle", "spin"],
        control_names=["torque"],
    )


def hinged():
    return pantoja.Problem(
        lambda x, u: x + 0.2 * np.array([x[1], u[0]]),
        [1.0, 0.0],
        lambda x, u: x @ x + 0.3 * abs(u[0]) + 0.1 * u @ u,
        lambda x: np.maximum(x[0], 0.0) + x[1] ** 2,
        state_bounds=([None, -0.5], None),
    )


def integrated(**limits):
    def step(x, u):
        return solve_ivp(lambda t, y: [y[1], u[0] - np.sin(y[0])], (0, 0.2), x, rtol=1e-9, atol=1e-11).y[:, -1]

    return pantoja.Problem(step, [1.0, 0.0], lambda x, u: x @ x + 0.1 * u @ u, **limits)


def implicit():
    residual = pantoja.Implicit(lambda y, x, u: y - x - 0.2 * (u - y**3))
    return pantoja.Problem(residual, [1.0], lambda x, u: x @ x + u @ u, state_bounds=(0.4, None))


def tracking():
    """For a controller. Its model has a branch."""
    return pantoja.Problem(
        lambda x, u, drag: x + 0.1 * np.array([x[1], u[0] - (drag * x[1] ** 2 if x[1] > 0 else 0.0)]),
        [0.0, 0.0],
        lambda x, u, goal: (x[0] - goal["place"]) ** 2 + 0.05 * u @ u,
        data=[{"place": 1.0}] * STAGES,
        bounds=(-2, 2),
        state_bounds=([None, -0.8], [None, 0.8]),
        constraints=Constraint(lambda x, u: x[0], upper=0.9, soft=5),
        parameters={"drag": 0.1},
    )


RESULTS = {
    "limited": limited,
    "hinged": hinged,
    "integrated": integrated,
    "integrated, limited": lambda: integrated(state_bounds=([None, -0.6], None)),
    "implicit": implicit,
}
