"""A cart that is brought to rest, with an answer from SciPy for any limits that a test adds."""

from dataclasses import replace

import numpy as np
from scipy.optimize import minimize

import pantoja

N, H = 10, 0.1
U0 = np.zeros((N, 1))


def coast(x, u, h=H):
    return np.array([x[0] + h * x[1] + h * h / 2 * u[0], x[1] + h * u[0]])


def cart(**changes):
    problem = pantoja.Problem(
        coast,
        [1.0, 0.0],
        lambda x, u: u @ u,
        final_constraints=pantoja.Constraint(lambda x: x, equals=0, name="rest"),
        state_names=["position", "speed"],
        control_names=["force"],
    )
    return replace(problem, **changes)


def rollout(u, step=coast):
    x = [np.array([1.0, 0.0])]
    for control in np.reshape(u, (N, 1)):
        x.append(step(x[-1], control))
    return np.array(x)


def by_scipy(room=lambda x, u: 1.0, step=coast):
    """The best controls that end at rest, with `room(states, controls)` nowhere negative."""
    limits = [
        {"type": "eq", "fun": lambda u: rollout(u, step)[-1]},
        {"type": "ineq", "fun": lambda u: np.ravel(room(rollout(u, step), u))},
    ]
    found = minimize(lambda u: u @ u / 100, np.zeros(N), jac="3-point", method="SLSQP", constraints=limits, tol=1e-13)
    assert found.success, found.message
    return found.x


def assert_answer(result, u):
    assert result.success, result.message
    np.testing.assert_allclose(np.ravel(result.u), u, atol=1e-4)
