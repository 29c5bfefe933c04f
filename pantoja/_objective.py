"""A problem's states, cost and derivatives at given controls, without a solve."""

import math
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from adtape import DomainError

from . import _riccati as riccati
from ._common import Controls, real_array
from ._horizon import BACKWARD_ONLY, PRODUCT, Horizon, Planner, Trajectory, Use, open_horizon
from ._model import Parameters, Problem, joined, named, refuse_constraints
from ._results import Result

if TYPE_CHECKING:
    from scipy.optimize import Bounds


def simulate(problem: Any, u: Any, *, engine: str = "auto") -> Any:
    """The N + 1 states that the controls `u` lead to, with any free parameter at its guess. Every limit is ignored.

    `u` may be a result, whose free parameters are then used too. For a continuous problem it must be: SciPy integrates
    its controls, and the states are those at `result.t`, to compare with `result.x`.
    """
    if not isinstance(problem, Problem):
        from ._continuous import simulate_continuous

        return simulate_continuous(problem, u)
    if isinstance(u, Result):
        known = Parameters(problem.parameters)
        found = named(known.shapes(), joined(known.with_free(u.parameters)))
        problem, u = replace(problem, parameters={**problem.parameters, **found}) if found else problem, u.u
    controls = Controls("u", u, optional=True)
    horizon = open_horizon(problem, controls, Planner(None, None), engine, [BACKWARD_ONLY], ())
    states = horizon.states(Trajectory(controls.values))
    return list(states) if controls.listed else states


def objective(problem: Problem, u0: Any, *, memory: int | str | None = None, engine: str = "auto") -> "Objective":
    """The total cost as a function of one flat vector of controls, as `scipy.optimize.minimize` takes it.

        f = pantoja.objective(problem, u0)
        found = minimize(f.fun, f.x0, jac=f.jac, hessp=f.hessp, method="trust-ncg")
        u = f.unflatten(found.x)

    Every call reads the model afresh. `memory` caps the working storage of each.
    """
    return Objective(problem, u0, memory, engine)


class Objective:
    """What `objective` returns. Vectors hold the controls stage by stage, and `x0` is the start in that form."""

    def __init__(self, problem: Problem, u0: Any, memory: int | str | None, engine: str) -> None:
        refuse_constraints(problem, "objective")
        self._problem, self._memory, self._engine = problem, memory, engine
        self._controls = controls = Controls("u0", u0)
        self._present = np.arange(controls.shape[1]) < controls.sizes[:, None]
        self.x0: np.ndarray = controls.values[self._present]
        # A bad start gets its explanation here, where `fun` would only say infinity.
        self._open(BACKWARD_ONLY).cost(Trajectory(controls.values))
        controls.forget_values()

    @property
    def bounds(self) -> "Bounds | None":
        """The problem's bounds on the vector, if it has any."""
        from scipy.optimize import Bounds

        bounds = self._controls.bounds(self._problem.bounds)
        return None if bounds is None else Bounds(*(side[self._present] for side in bounds))

    def fun(self, x: Any) -> float:
        """The cost, which is infinite where the rollout overflows or leaves the model's domain."""
        trajectory = self._trial(self._open(BACKWARD_ONLY), x)
        return math.inf if trajectory is None else trajectory.cost

    def jac(self, x: Any) -> np.ndarray:
        """The gradient, which is NaN where the cost is infinite."""
        horizon, gradient = self._open(BACKWARD_ONLY, riccati.FIRST), np.full(self._present.shape, math.nan)
        trajectory = self._trial(horizon, x)
        if trajectory is not None:
            horizon.gradient(trajectory, gradient)
        return gradient[self._present]

    def hessp(self, x: Any, p: Any) -> np.ndarray:
        """The Hessian at `x`, times `p`."""
        vector = self._table("p", p)
        if not np.isfinite(vector).all():  # Krylov methods pass these when they break down, and then recover.
            return np.full(self.x0.shape, math.nan)
        horizon, product = self._open(PRODUCT, riccati.FIRST, riccati.SECOND), np.zeros(self._present.shape)
        horizon.product(Trajectory(self._table("x", x)), vector, riccati.NEWTON, out=product)
        return product[self._present]

    def flatten(self, u: Any) -> np.ndarray:
        """Controls shaped like u0, as a vector."""
        return self._controls.like("u", u)[self._present]

    def unflatten(self, x: Any) -> Any:
        """A vector, as controls shaped like u0."""
        return self._controls.restore(self._table("x", x))

    def _trial(self, horizon: Horizon, x: Any) -> Trajectory | None:
        try:
            return horizon.trial(self._table("x", x))
        except DomainError:  # The first stage is recorded before the rollout, which takes care of the others.
            return None

    def _table(self, name: str, values: Any) -> np.ndarray:
        vector, table = real_array(name, values), np.zeros(self._present.shape)
        if vector.shape != self.x0.shape:
            raise ValueError(f"{name} must be a vector of {self.x0.size} controls, but it has shape {vector.shape}")
        table[self._present] = vector
        return table

    def _open(self, use: Use, *kernels: int) -> Horizon:
        planner = Planner.from_arguments(self._memory, None)
        return open_horizon(self._problem, self._controls, planner, self._engine, [use], kernels)
