"""Differentiate a long simulation with respect to its start, holding only a few of its states.

Heat spreads along a ring and radiates away. How does the last temperature of cell 0 depend on each first one?
"""

import numpy as np

import checkpoint

STEPS = 2000
DIFFUSION = 0.2
RADIATION = 1e-4


def spread(values: np.ndarray) -> np.ndarray:
    return values + DIFFUSION * (np.roll(values, 1) - 2 * values + np.roll(values, -1))


def step(temperature: np.ndarray, i: int) -> np.ndarray:
    return spread(temperature) - RADIATION * temperature**4


def simulate(temperature: np.ndarray) -> float:
    for i in range(STEPS):
        temperature = step(temperature, i)
    return float(temperature[0])


def gradient(start: np.ndarray, schedule: checkpoint.Schedule) -> np.ndarray:
    adjoint = np.zeros_like(start)
    for i, temperature in checkpoint.backwards(step, start, STEPS, schedule):
        if i == STEPS:
            adjoint[0] = 1.0
        else:
            # Diffusion is symmetric, so it is its own transpose.
            adjoint = spread(adjoint) - 4 * RADIATION * temperature**3 * adjoint
    return adjoint


def main() -> None:
    start = 1.0 + 0.5 * np.sin(np.linspace(0, 2 * np.pi, 100, endpoint=False))
    print(f"{'schedule':24}{'states held':>12}{'forward steps':>15}{'d end[0] / d start[5]':>24}")
    for schedule in checkpoint.StoreAll(), checkpoint.SquareRoot(), checkpoint.MultiLevel(2), checkpoint.Revolve(10):
        cost = schedule.cost(STEPS)
        held, work = cost.snapshots + cost.trace + 1, cost.advanced + cost.recorded
        print(f"{schedule!r:24}{held:12}{work:15}{gradient(start, schedule)[5]:24.8f}")
    nudge = 1e-4 * np.eye(start.size)[5]
    print(f"{'central difference':51}{(simulate(start + nudge) - simulate(start - nudge)) / 2e-4:24.8f}")


if __name__ == "__main__":
    main()
