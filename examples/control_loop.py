"""Model-predictive control: a cart balances a pole and follows a moving target, under a soft limit on its speed.

A kick breaks that limit. The controller pays for the excess, and brings the cart back inside.
"""

import time

import numpy as np

import pantoja

STEPS, HORIZON, INTERVAL = 200, 50, 0.04
TOP_SPEED, KICK_STEP = 0.8, 100


def rate(x, u):
    _, tilt, speed, spin = x
    sine, cosine = np.sin(tilt), np.cos(tilt)
    push = (u[0] + 0.1 * sine * (0.5 * spin**2 - 9.81 * cosine)) / (1.0 + 0.1 * sine**2)
    return [speed, spin, push, (9.81 * sine - push * cosine) / 0.5]


def error(x, target):
    return 10 * (x[0] - target) ** 2 + x[1] ** 2 + 0.1 * (x[2] ** 2 + x[3] ** 2)


def main():
    dynamics, x = pantoja.rk4(rate, INTERVAL), np.zeros(4)
    targets = 0.5 * np.sin(INTERVAL * np.arange(STEPS + HORIZON + 1))
    problem = pantoja.Problem(
        dynamics,
        x,
        lambda x, u, target: error(x, target) + 0.05 * u[0] ** 2,
        error,
        data=targets,
        bounds=(-8.0, 8.0),
        constraints=pantoja.Constraint(lambda x, u: x[2], -TOP_SPEED, TOP_SPEED, soft=100.0, name="speed"),
    )
    controller = pantoja.Controller(problem, np.zeros((HORIZON, 1)))
    random, seconds, speeds = np.random.default_rng(0), [], []
    for i in range(STEPS):
        if i == KICK_STEP:
            x = x + [0.0, 0.0, -1.0, 0.0]
        began = time.perf_counter()
        result = controller.solve(x, data=targets[i:])
        seconds.append(time.perf_counter() - began)
        assert result.success, result.message
        if i % 20 == 0:
            print(f"{i * INTERVAL:4.1f} s: cart at {x[0]:+.3f}, target {targets[i]:+.3f}, speed {x[2]:+.3f}")
        speeds.append(abs(x[2]))
        x = dynamics(x, result.u[0]) + [0.0, 0.0, 0.0, random.normal(0, 0.01)]

    too_fast = np.flatnonzero(np.array(speeds) > TOP_SPEED + 0.01)
    print(f"Over the limit from step {too_fast[0]} to {too_fast[-1]}. Median step: {1e3 * np.median(seconds):.2f} ms.")
    assert too_fast[0] == KICK_STEP and too_fast[-1] < KICK_STEP + 50 and abs(x[0] - targets[STEPS]) < 0.1


if __name__ == "__main__":
    main()
