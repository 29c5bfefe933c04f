"""Hold a driven pendulum still for 200,000 stages, in one megabyte of working storage.

Under the budget, the sweeps keep a few states and recompute the rest. The answer is the same.
"""

import numpy as np

import pantoja

STAGES, STEP = 200_000, 0.01


def dynamics(x, u, i):
    wind = 0.5 * np.sin(0.7 * STEP * i)
    spin = x[1] + STEP * (u[0] + wind - np.sin(x[0]) - 0.1 * x[1])
    return np.array([x[0] + STEP * spin, spin])


problem = pantoja.Problem(dynamics, [0.5, 0.0], lambda x, u: STEP * (x @ x + u @ u))
u0 = np.zeros(STAGES)

if __name__ == "__main__":
    free, capped = pantoja.solve(problem, u0), pantoja.solve(problem, u0, memory="1MB")
    for name, result in ("No budget", free), ("1MB", capped):
        stats = result.stats
        print(f"{name}: cost {result.cost:.9f} in {stats.peak_bytes / 1e6:.2f} MB, by {stats.schedule}")
        print(f"    {stats.stage_evaluations:,} stages differentiated, and {stats.plain_evaluations:,} simulated")
    assert capped.success and capped.stats.peak_bytes <= 1_000_000 and np.allclose(capped.u, free.u, atol=1e-6)
