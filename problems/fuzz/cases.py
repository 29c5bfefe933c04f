"""The problems. Each model also runs on a whole batch of points at once, for the referee."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

import pantoja

ALIKE = 10  # seeds in a row share a model's form, and so its machine code

Term = Callable[[Any], Any]

ACTUATORS: dict[str, Term] = {
    "linear": lambda v: v,
    "cubic": lambda v: v**3,
    "saturating": np.tanh,
    "one way": lambda v: np.maximum(v, 0.0),
    "paired": lambda v: np.minimum(np.maximum(v, 0.0), np.maximum(-v[::-1], 0.0)),
    "dead band": lambda v: v - np.clip(v, -0.2, 0.2),
}
EFFORTS: dict[str, Term] = {
    "square": lambda v: (v * v).sum(axis=0),
    "free": lambda v: 0.0 * v[0],
    "cube": lambda v: (v**3).sum(axis=0),
    "shifted cube": lambda v: ((v - 0.3) ** 3).sum(axis=0),
    "quartic": lambda v: (v**4).sum(axis=0),
    "two wells": lambda v: ((v * v - 0.25) ** 2).sum(axis=0),
    "fuel": lambda v: np.abs(v).sum(axis=0),
    "peak": lambda v: np.abs(v).max(axis=0),
    "dead zone": lambda v: np.maximum(np.abs(v) - 0.2, 0.0).sum(axis=0),
    "ridge": lambda v: (v * v - 0.5 * np.abs(v)).sum(axis=0),
}
ERRORS: dict[str, Term] = {
    "square": lambda y: (y * y).sum(axis=0),
    "none": lambda y: 0.0 * y[0],
    "hinge": lambda y: np.maximum(y[0], 0.0) + y[1] * y[1],
    "sum": lambda y: np.abs(y).sum(axis=0),
}
_SMOOTH = {"linear", "cubic", "saturating", "square", "free", "cube", "shifted cube", "quartic", "two wells", "none"}


@dataclass(frozen=True)
class Case:
    """In its own units, in which all is of order one: states y, and controls v."""

    form: tuple[str, str, str, str]  # the actuator, the effort, and the running and the final error
    A: np.ndarray
    B: np.ndarray
    bend: float
    y0: np.ndarray
    goal: np.ndarray
    weight: float
    offset: float
    limits: tuple[float, float] | None
    v0: np.ndarray
    units: tuple[np.ndarray, np.ndarray, float]  # of the states, the controls and the cost
    method: str

    @property
    def is_smooth(self) -> bool:
        return _SMOOTH.issuperset(self.form)

    def step(self, y: Any, v: Any) -> Any:
        return self.A @ y + self.B @ ACTUATORS[self.form[0]](v) + self.bend * np.sin(y[::-1])

    def running(self, y: Any, v: Any) -> Any:
        return self.weight * EFFORTS[self.form[1]](v) + 0.1 * ERRORS[self.form[2]](y)

    def final(self, y: Any) -> Any:
        return ERRORS[self.form[3]]((y.T - self.goal).T) + self.offset

    def problem(self) -> pantoja.Problem:
        state, control, cost = self.units
        return pantoja.Problem(
            lambda x, u: state * self.step(x / state, u / control),
            state * self.y0,
            lambda x, u: cost * self.running(x / state, u / control),
            lambda x: cost * self.final(x / state),
            bounds=None if self.limits is None else (self.limits[0] * control, self.limits[1] * control),
        )


def case_of(seed: int) -> Case:
    shape, random = np.random.default_rng([0, seed // ALIKE]), np.random.default_rng([1, seed])
    p = int(shape.integers(1, 3))
    actuator = str(shape.choice(list(ACTUATORS), p=[0.5, 0.1, 0.1, 0.1, 0.1, 0.1]))
    errors = (str(shape.choice(list(ERRORS), p=odds)) for odds in ([0.4, 0.4, 0.1, 0.1], [0.7, 0.1, 0.1, 0.1]))
    form: Any = actuator, str(shape.choice(list(EFFORTS))), *errors
    unstable = actuator == "linear" and random.random() < 0.3
    stages = int(random.integers(30, 300) if unstable else random.integers(1, 8))
    A = np.eye(2) + 0.2 * random.standard_normal((2, 2))
    A *= (random.uniform(1.05, 1.3) if unstable else random.uniform(0.7, 1.1)) / np.abs(np.linalg.eigvals(A)).max()
    choices = [(-1.0, 1.0), (0.0, 1.0), (-0.3, 0.5), (-50.0, 50.0), None]
    limits = choices[random.integers(3 if "cube" in form[1] else 5)]
    v0 = [np.zeros((stages, p)), random.uniform(-1, 1, (stages, p)), np.ones((stages, p))][random.integers(3)]
    exponents = random.uniform(-1, 1, p + 3) * random.choice([0.0, 3.0, 12.0])
    return Case(
        form,
        A,
        random.standard_normal((2, p)) * (1.0 if unstable else 0.4),
        0.0 if unstable else float(random.choice([0.0, 0.2])),
        random.standard_normal(2) * (0.1 if unstable else random.choice([0.0, 1.0])),
        random.standard_normal(2) * (not unstable),
        float(10 ** random.uniform(-2, 0)),
        float(random.choice([0.0, 0.0, 10.0])),
        limits,
        v0 if limits is None else np.clip(v0, *limits),
        (10 ** exponents[:2], 10 ** exponents[2:-1], float(10 ** exponents[-1])),
        str(random.choice(["auto", "interior"], p=[0.75, 0.25])),
    )
