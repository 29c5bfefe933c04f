"""The plants of the control loops, and pantoja's controller for one."""

from typing import NamedTuple

import numpy as np

import pantoja
from pantoja._plants import _cartpole_rate, _quadrotor_rate
from problems import answers
from problems.tasks import INF, Task, as_problem, rk4, vec


class Loop(NamedTuple):
    """After each step the state gets normal `noise`. After every `period` steps the run starts afresh."""

    task: Task
    noise: np.ndarray
    period: int


class Ours:
    name = "pantoja"

    def __init__(self, task):
        self.controller = pantoja.Controller(as_problem(task), task.u0, states=task.x_guess, engine="native")

    def reset(self):
        self.controller.reset()

    def solve(self, x0):
        self.result = self.controller.solve(x0)

    def answer(self):
        return answers.from_result(self.result)


def _cartpole(name, x0, **limits):
    """The pole is charged for leaning, whether up or down, so that both loops share the peers' compiled code."""
    h, weights = 0.04, vec(1, 0, 0.1, 0.1)

    def miss(x):
        return (weights * x) @ x + 10 * np.sin(x[1]) ** 2

    return Task(
        name=name,
        step=lambda x, u, i: rk4(_cartpole_rate, x, u, h),
        x0=x0,
        cost=lambda x, u, i: h * (miss(x) + 0.01 * (u @ u)),
        final=lambda x: 10 * miss(x),
        u0=np.zeros((50, 1)),
        x_guess=np.tile(x0, (51, 1)),
        **limits,
    )


def balance():
    """The pole stays upright, under noise on its angle and rate. There are no limits."""
    return Loop(_cartpole("balance", vec(0.2, np.pi + 0.05, 0, 0)), vec(0, 0.002, 0, 0.002), 250)


def carry():
    """The hanging pole is carried 3 m, with at most 2 N and 0.8 m/s."""
    speed = vec(INF, INF, 0.8, INF)
    task = _cartpole("carry", vec(-3, 0, 0, 0), bounds=(-2.0, 2.0), state_bounds=(-speed, speed))
    return Loop(task, vec(0, 0.002, 0, 0.002), 100)


def obstacle():
    """The quadrotor flies 4 m, past a pillar that stands half way."""
    h, x0 = 0.05, vec(-4, *[0] * 11)
    task = Task(
        name="obstacle",
        step=lambda x, u, i: rk4(_quadrotor_rate, x, u, h),
        x0=x0,
        cost=lambda x, u, i: h * (x @ x + 0.1 * (u @ u)),
        final=lambda x: 10 * (x @ x),
        u0=np.zeros((30, 4)),
        bounds=(-4.0, 4.0),
        path=[(lambda x, u, i: np.array([(x[0] + 2) ** 2 + (x[1] - 0.2) ** 2]), 0.25, INF)],
    )
    return Loop(task, vec(*[0] * 6, *[0.002] * 6), 50)


LOOPS = [balance, carry, obstacle]
