"""Heat a batch reactor to make the most of B, where A turns into B and B decays.

A first turns into a short-lived intermediate, which reacts a thousand times within one stage. An explicit step of that
length overflows, so the dynamics are the backward Euler equation, given as a residual.
"""

import numpy as np

import pantoja

STAGES, STEP = 100, 0.01


def rate(x, u):
    a, intermediate, b = x
    first, second, decay = 3 * np.exp(u[0]) * a, 1e5 * intermediate, 0.5 * np.exp(2 * u[0]) * b
    return np.array([-first, first - second, second - decay])


problem = pantoja.Problem(
    pantoja.Implicit(lambda x_next, x, u: x_next - x - STEP * rate(x_next, u)),
    x0=[1.0, 0.0, 0.0],
    running_cost=lambda x, u: 1e-3 * STEP * u[0] ** 2,
    final_cost=lambda x: -x[2],
)
u0 = np.zeros(STAGES)

if __name__ == "__main__":
    result, unheated = pantoja.solve(problem, u0), pantoja.simulate(problem, u0)
    print(result)
    print(f"The yield of B is {result.x[-1, 2]:.4f}, and {unheated[-1, 2]:.4f} at a constant temperature.")
    assert result.success and result.x[-1, 2] > unheated[-1, 2]
