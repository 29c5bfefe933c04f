"""Model-predictive control: a cart balances a pole and follows a moving target, while gusts push the pole.

Each step solves again with a new state, new data and the last plan, shifted. Only the first compiles anything.
"""

from dataclasses import replace

import numpy as np

import pantoja

STEPS, HORIZON, INTERVAL = 150, 50, 0.04


def rate(x, u):
    _, tilt, speed, spin = x
    sine, cosine = np.sin(tilt), np.cos(tilt)
    push = (u[0] + 0.1 * sine * (0.5 * spin**2 - 9.81 * cosine)) / (1.0 + 0.1 * sine**2)
    return [speed, spin, push, (9.81 * sine - push * cosine) / 0.5]


def error(x, target):
    return 10 * (x[0] - target) ** 2 + x[1] ** 2 + 0.1 * (x[2] ** 2 + x[3] ** 2)


def main():
    dynamics = pantoja.rk4(rate, INTERVAL)
    targets = 0.5 * np.sin(INTERVAL * np.arange(STEPS + HORIZON + 1))
    x, plan = np.zeros(4), np.zeros((HORIZON, 1))
    problem = pantoja.Problem(
        dynamics, x, lambda x, u, target: error(x, target) + 0.05 * u[0] ** 2, error, data=targets, bounds=(-8.0, 8.0)
    )
    random, compilations, misses = np.random.default_rng(0), [], []
    for i in range(STEPS):
        result = pantoja.solve(replace(problem, x0=x, data=targets[i:]), plan, tol=1e-6)
        assert result.success, result.message
        x = dynamics(x, result.u[0]) + [0.0, 0.0, 0.0, random.normal(0, 0.03)]
        plan = np.vstack([result.u[1:], result.u[-1:]])
        compilations.append(result.stats.compilations)
        misses.append(abs(x[0] - targets[i + 1]))
        if i % 25 == 0:
            print(f"{i * INTERVAL:4.1f} s: cart at {x[0]:+.3f}, target {targets[i + 1]:+.3f}, tilt {x[1]:+.3f}")
    print(f"Mean miss {np.mean(misses):.3f} m. Compilations after the first step: {sum(compilations[1:])}.")
    assert np.mean(misses) < 0.1 and not any(compilations[1:])


if __name__ == "__main__":
    main()
