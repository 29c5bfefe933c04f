"""Swing up Gymnasium's pendulum through its own `step`, and replay the torques in the real environment."""

import gymnasium
import numpy as np

import pantoja

STAGES = 100
HANGING = np.array([3.0, 0.0])  # the angle from upright, and its rate

model = gymnasium.make("Pendulum-v1").unwrapped


def step(x, u):
    model.state = x
    model.step(u)
    return model.state


def cost(x, u):
    """The environment's own cost, but with no kink where the angle wraps."""
    return 2 * (1 - np.cos(x[0])) + 0.1 * x[1] ** 2 + 0.001 * u[0] ** 2


# The environment clips its torque, and a bound just inside keeps the answer off that kink.
limit = 0.999 * model.max_torque
problem = pantoja.Problem(step, HANGING, cost, lambda x: 100 * cost(x, [0.0]), bounds=(-limit, limit))
u0 = np.zeros((STAGES, 1))

if __name__ == "__main__":
    result = pantoja.solve(problem, u0)
    print(result)

    env = gymnasium.make("Pendulum-v1")
    env.reset(seed=0)
    env.unwrapped.state = HANGING.copy()
    total = 0.0
    for torque in result.u:
        (cosine, sine, spin), reward, *_ = env.step(torque)
        total += reward
    angle = np.degrees(np.arctan2(sine, cosine))
    print(f"In the environment the return is {total:.1f}, and the pendulum ends {abs(angle):.3f} degrees from upright.")
    assert result.success and abs(angle) < 1 and abs(spin) < 0.1
