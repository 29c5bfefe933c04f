"""A rocket of two stages lifts the most mass into a circular orbit, in SI units. It may coast between the burns."""

import math

import numpy as np

import pantoja
from pantoja import Constraint, ContinuousProblem, Free

EARTH, MU, ORBIT = 6.371e6, 3.986e14, 300e3
BOOSTER, BOOSTER_DRY, UPPER = 90e3, 7e3, 25e3  # kg: the first stage's fuel and its structure; all that it carries
NAMES = ["height", "climb", "speed", "mass"]  # The speed is along the ground.


def pressure(x):
    return 0.5 * 1.225 * math.exp(-x[0] / 7200) * (x[1] ** 2 + x[2] ** 2)


def flight(thrust, exhaust):
    def rate(x, u):
        height, climb, speed, mass = x
        radius, pitch = EARTH + height, u[0] if thrust else 0.0
        drag = 0.5 * 1.225 * math.exp(-height / 7200) * 4.0 * math.hypot(climb, speed) / mass
        return [
            climb,
            thrust / mass * math.sin(pitch) - drag * climb - MU / radius**2 + speed**2 / radius,
            thrust / mass * math.cos(pitch) - drag * speed - climb * speed / radius,
            -thrust / exhaust,
        ]

    return rate


steering = {"bounds": (-math.pi / 2, math.pi / 2), "control_names": ["pitch"], "state_names": NAMES}
boost = ContinuousProblem(
    flight(1.8e6, 2900),
    x0=[0.0, 10.0, 0.0, BOOSTER + BOOSTER_DRY + UPPER],
    duration=BOOSTER * 2900 / 1.8e6,
    constraints=Constraint(pressure, upper=35e3, name="dynamic pressure"),
    **steering,
)
coast = ContinuousProblem(
    flight(0.0, 1.0), jump=lambda x: x - [0, 0, 0, BOOSTER_DRY], duration=Free(30.0, 5.0, 300.0), state_names=NAMES
)
insertion = ContinuousProblem(
    flight(3e5, 4400),
    final_cost=lambda x: -x[3],
    duration=Free(250.0, 10.0, 340.0),
    final_constraints=Constraint(lambda x: x[:3], equals=[ORBIT, 0, math.sqrt(MU / (EARTH + ORBIT))], name="orbit"),
    **steering,
)
problem = pantoja.Phases(boost, coast, insertion)
u0 = [[[1.5], [0.6]], [], [0.1]]

if __name__ == "__main__":
    result = pantoja.solve(problem, u0, verbose=True)
    print(result)
    assert result.success
    print(f"{-result.cost:.1f} kg reach the orbit, after a coast of {result.phases[1].duration:.1f} s.")
    result.plot("staged_rocket.png")
    assert np.allclose(pantoja.simulate(problem, result)[-1], result.x[-1], rtol=1e-4, atol=0.1)
