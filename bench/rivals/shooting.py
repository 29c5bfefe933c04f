"""Whole solves by Fatrop and IPOPT, through CasADi: multiple shooting, expanded, with exact Hessians."""

import casadi as ca
import numpy as np

from bench.rivals.casadi_tools import Buffered, trace

TOLERANCE = 1e-9


class Shooting:
    """The variables are x₀, u₀, x₁, ... in turn, the order in which Fatrop finds the stages."""

    def __init__(self, plant, solver, **options):
        self.stages, self.q = len(plant.u0), len(plant.x0)
        problem = _transcribe(plant)
        settings = {"print_time": False, solver: {"print_level": 0, "tol": TOLERANCE, **options}}
        if solver == "fatrop":
            settings |= {"structure_detection": "auto", "equality": [True] * problem["g"].numel()}
        else:
            settings[solver]["sb"] = "yes"
        # Nothing here needs the parameters' multipliers, which cost one more evaluation.
        settings |= {"calc_lam_p": False}
        function = ca.nlpsol(solver, solver, problem, settings)
        self._call = Buffered(function)
        for name in ("lbg", "ubg"):
            self._call.inputs[function.index_in(name)][:] = 0.0

    def solve(self, x0, x, u):
        """States, controls and cost at the optimum that is reached from the guess x, u."""
        guess = np.concatenate([np.hstack([x[:-1], u]).ravel(), x[-1]])
        variables, cost, *_ = self._call(guess, x0)
        stages = variables[0, : -self.q].reshape(self.stages, -1)
        return np.vstack([stages[:, : self.q], variables[:, -self.q :]]), stages[:, self.q :].copy(), cost.item()

    def stats(self):
        """CasADi's account of the last solve, with `success` and `iter_count`."""
        return self._call.buffer.stats()


def _transcribe(plant):
    (stages, p), q = plant.u0.shape, len(plant.x0)
    x, u = ca.SX.sym("x", q), ca.SX.sym("u", p)
    step = ca.Function("step", [x, u], [trace(plant.step, x, u)])
    cost = ca.Function("cost", [x, u], [trace(plant.cost, x, u)])
    final = ca.Function("final", [x], [trace(plant.final, x)])

    X, U = ca.SX.sym("X", q, stages + 1), ca.SX.sym("U", p, stages)
    x0 = ca.SX.sym("x0", q)
    gaps = X[:, 1:] - step.map(stages)(X[:, :-1], U)
    return {
        "x": ca.vertcat(ca.vec(ca.vertcat(X[:, :-1], U)), X[:, -1]),
        "p": x0,
        "f": ca.sum2(cost.map(stages)(X[:, :-1], U)) + final(X[:, -1]),
        # Fatrop wants each stage's gap before that stage's other constraints.
        "g": ca.vertcat(gaps[:, 0], X[:, 0] - x0, ca.vec(gaps[:, 1:])),
    }
