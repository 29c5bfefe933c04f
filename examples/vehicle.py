"""A car changes lane, within the limits of its steering and its engine.

`Car` is written as for any simulator, with `math`, `np.zeros` and an `if`. It knows nothing of pantoja.
"""

import math

import numpy as np

import pantoja


class Car:
    """A kinematic bicycle. State: position (2), heading, speed. Command: steering angle, acceleration."""

    def __init__(self, front=1.2, rear=1.5, drag=0.002, interval=0.1):
        self.front, self.rear, self.drag, self.interval = front, rear, drag, interval

    @property
    def wheelbase(self):
        return self.front + self.rear

    def resistance(self, speed):
        if speed < 0:
            return -self.drag * speed**2
        return self.drag * speed**2

    def derivative(self, state, command):
        heading, speed = float(state[2]), float(state[3])
        slip = math.atan(self.rear / self.wheelbase * math.tan(command[0]))
        change = np.zeros(4)
        change[0] = speed * math.cos(heading + slip)
        change[1] = speed * math.sin(heading + slip)
        change[2] = speed / self.rear * math.sin(slip)
        change[3] = command[1] - self.resistance(speed)
        return change

    def step(self, state, command):
        halfway = state + self.interval / 2 * self.derivative(state, command)
        return state + self.interval * self.derivative(halfway, command)


def miss(state, waypoint):
    return (state[0] - waypoint[0]) ** 2 + (state[1] - waypoint[1]) ** 2


STAGES = 80
car = Car()
along = 10.0 * car.interval * np.arange(STAGES + 1)
path = np.column_stack([along, 1.75 * (1 + np.tanh((along - 40) / 5))])
limits = np.array([0.08, 1.5])

problem = pantoja.Problem(
    car.step,
    x0=[0.0, 0.0, 0.0, 9.0],
    running_cost=lambda x, u, waypoint: miss(x, waypoint) + u[0] ** 2 + 0.05 * u[1] ** 2,
    final_cost=miss,
    data=path,
    bounds=(-limits, limits),
)
u0 = np.zeros((STAGES, 2))

if __name__ == "__main__":
    result = pantoja.solve(problem, u0)
    worst = np.linalg.norm(result.x[:, :2] - path, axis=1).max()
    print(result)
    print(f"The car is never more than {worst:.2f} m from its waypoint.")
    assert result.success and worst < 0.5 and (abs(result.u) <= limits).all()
