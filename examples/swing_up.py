"""Swing a pole on a cart from hanging to upright with a limited force, certify the answer, and draw it."""

import numpy as np

import pantoja

STAGES, STEP = 200, 0.02
UPRIGHT = np.array([0.0, np.pi, 0.0, 0.0])


def rate(x, u):
    _, angle, speed, spin = x
    sine, cosine = np.sin(angle), np.cos(angle)
    push = (u[0] + 0.1 * sine * (0.5 * spin**2 + 9.81 * cosine)) / (1.0 + 0.1 * sine**2)
    return [speed, spin, push, -(push * cosine + 9.81 * sine) / 0.5]


problem = pantoja.Problem(
    pantoja.rk4(rate, STEP),
    x0=np.zeros(4),
    running_cost=lambda x, u: 0.1 * STEP * (np.sum((x - UPRIGHT) ** 2) + u[0] ** 2),
    final_cost=lambda x: 100 * np.sum((x - UPRIGHT) ** 2),
    bounds=(-5.0, 5.0),
)
u0 = np.zeros(STAGES)

if __name__ == "__main__":
    result = pantoja.solve(problem, u0)
    print(result)
    print(result.certificate)
    result.plot("swing_up.png")
    print(f"The pole ends {abs(np.degrees(result.x[-1, 1]) - 180):.2f} degrees from upright; see swing_up.png.")
    assert result.success and result.certificate.positive_definite
