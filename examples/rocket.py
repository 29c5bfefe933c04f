"""A sounding rocket climbs as high as it can, in SI units, with a free final time and a limit on the air's pressure."""

import math

import numpy as np

import pantoja

STAGES, FULL, EMPTY = 150, 1000.0, 400.0  # kg


def pressure(x, u):
    height, speed, _ = x
    return 0.5 * 1.225 * math.exp(-height / 8500) * speed**2


def rate(x, u, drag_area):
    _, speed, mass = x
    return [speed, (u[0] - drag_area * pressure(x, u)) / mass - 9.81, -u[0] / 2500]


problem = pantoja.Problem(
    pantoja.rk4(rate, lambda T: T / STAGES),
    x0=[0.0, 0.0, FULL],
    final_cost=lambda x: -x[0],
    bounds=(0, 40e3),
    state_bounds=([0, 0, EMPTY], None),
    constraints=pantoja.Constraint(pressure, upper=50e3, name="dynamic pressure"),
    parameters={"T": pantoja.Free(100.0, lower=1.0), "drag_area": 0.1},
    state_names=["height", "speed", "mass"],
    control_names=["thrust"],
)
u0 = np.full(STAGES, 15e3)
states = np.linspace([0, 300, FULL], [50e3, 300, EMPTY], STAGES + 1)

if __name__ == "__main__":
    result = pantoja.solve(problem, u0, states=states)
    print(result)
    assert result.success
    gain = 1e3 * result.multipliers.constraints[0].sum()
    print(f"It reaches {-result.cost:.0f} m, and each further kPa that the hull could bear would add {gain:.0f} m.")
    result.plot("rocket.png", time=result.parameters["T"] / STAGES)
    assert gain > 0 and abs(result.x[-1, 2] - EMPTY) < 1e-3
