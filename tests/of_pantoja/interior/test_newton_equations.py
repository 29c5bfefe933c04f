"""The recursion's step and inertia for the barrier problem, against a dense KKT system."""

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from scipy.linalg import null_space

import pantoja
from pantoja import _barrier, _shooting, _sweeps
from pantoja._common import Controls
from pantoja._horizon import Planner
from pantoja._interior import Session
from pantoja._transcription import CONTROLS, STATES, Guess, Opened

Q, P = 2, 2


class Model:
    """Quadratic throughout, so that differences of unit length are exact."""

    def __init__(self, random, curvature):
        self.x0, self.F, self.G = random.normal(size=Q), random.normal(size=(Q, Q + P)), random.normal(size=(2, Q + P))
        self.W, self.slope = random.normal(size=(Q + P, Q + P)), random.normal(size=Q + P)
        self.W += curvature * np.eye(Q + P)

    def step(self, x, u):
        return self.F @ np.concatenate([x, u]) + 0.3 * x[::-1] * u

    def cost(self, x, u):
        z = np.concatenate([x, u])
        return z @ self.W @ z + self.slope @ z

    def rows(self, x, u):
        return self.G @ np.concatenate([x, u]) + 0.2 * u * u

    def end(self, x):
        return [x[0] + x[1] ** 2, 2 * x[0] + 2 * x[1] ** 2, x[1]]

    def problem(self, equality):
        return pantoja.Problem(
            self.step,
            self.x0,
            self.cost,
            lambda x: x @ x,
            bounds=([-2, -np.inf], 2),
            state_bounds=(-np.inf, [3, np.inf]),
            constraints=pantoja.Constraint(self.rows, [-1, 0.5 if equality else -np.inf], [1, 0.5]),
            final_constraints=pantoja.Constraint(self.end, [1, 2, -1], [1, 2, np.inf]),
        )

    def quantities(self, w, stages):
        """The cost, and for each stage its state, control, defect and rows."""
        u, x = w[: stages * P].reshape(-1, P), [self.x0, *w[stages * P :].reshape(-1, Q)]
        table = [[*x[i], *u[i], *(self.step(x[i], u[i]) - x[i + 1]), *self.rows(x[i], u[i])] for i in range(stages)]
        last = [*x[-1], *self.end(x[-1]), 0.0, 0.0, 0.0]
        return np.append(sum(map(self.cost, x, u)) + x[-1] @ x[-1], [*table, last])


def dense_step(model, opened, w):
    """The step, and the least curvature along the equations."""
    stages, passes, unit = opened.stages, opened.passes, np.eye(len(w))
    iterate, barrier = passes.iterate, passes.iterate.dials["barrier"][0]
    values, ahead, behind = (np.array([model.quantities(w + s * e, stages) for e in unit]).T for s in (0, 1, -1))
    values, slopes, width = values[:, 0], (ahead - behind) / 2, 2 * Q + P + 2
    weights, gradient = np.eye(len(values))[0], slopes[0].copy()
    equations, misses, H = [], [], np.zeros((len(w), len(w)))
    for i in range(stages + 1):
        for j in range(Q * (i < stages)):
            k = 1 + i * width + Q + P + j
            weights[k] = iterate.costates[i + 1, j]
            equations.append(slopes[k]), misses.append(values[k])
        for side, slack in zip(passes.form.sides[passes.form.kinds[i + 1]], iterate.slacks[i + 1], strict=True):
            if side["mode"] == _shooting.OFF:
                continue
            k, t, z = 1 + i * width + side["column"], slack["t"], slack["z"]
            g, row = side["sign"] * (values[k] - side["limit"]), side["sign"] * slopes[k]
            weights[k] -= side["sign"] * z
            if side["mode"] == _shooting.EQUALITY:
                equations.append(row), misses.append(g)
            else:
                drag = _shooting.DRAG * barrier / iterate.measures["size"][side["entry"]]
                H += z / t * np.outer(row, row)
                gradient += (drag - barrier / t + z / t * (g - t)) * row
    single = weights @ ahead
    pairs = np.array([[weights @ model.quantities(w + a + b, stages) for a in unit] for b in unit])
    H += pairs - single - single[:, None] + weights @ values
    A = np.array(equations)
    system = np.block([[H, A.T], [A, np.zeros((len(A), len(A)))]])
    step = np.linalg.lstsq(system, -np.append(gradient, misses), rcond=1e-13)[0][: len(w)]
    Z = null_space(A, 1e-10)
    return step, np.linalg.eigvalsh(Z.T @ H @ Z).min(), np.linalg.svd(A, compute_uv=False)[-2]


def variables(opened, table):
    stages, take = opened.stages, opened.layout.take
    return np.append(take(table, CONTROLS, 0, stages - 1), take(table, STATES, 1, stages))


def compared(seed, stages, curvature, equality, engine):
    """Whether the system has the right inertia; None if that is too near to call."""
    random = np.random.default_rng(seed)
    model = Model(random, curvature)
    guess = Guess(Controls("u0", random.normal(size=(stages, P))), random.normal(size=(stages + 1, Q)))
    opened = Opened(model.problem(equality), guess, Planner(None, None), engine)
    session = Session(opened, 1e-8)
    session.start()
    passes, dials = opened.passes, session.solver.dials
    passes.iterate.costates[:] = random.normal(size=passes.iterate.costates.shape)
    dials["delta"] = 1e-8 / session.solver.memory["unit"]
    assert passes.run(_shooting.DIFFERENTIATE) == _sweeps.DONE
    status = _barrier.solve(session.solver.method, 0.0)
    step, least, independence = dense_step(model, opened, variables(opened, passes.point))
    if abs(least) < 1e-2 or independence < 1e-2:
        return None
    assert status == (_sweeps.DONE if least > 0 else _sweeps.INDEFINITE)
    if least > 0:
        dials["mode"] = _shooting.REFINE
        assert all(passes.run(_shooting.RESOLVE) == _sweeps.DONE for _ in range(3))
        assert variables(opened, passes.iterate.step) == pytest.approx(step, abs=1e-7 * np.abs(step).max())
    return least > 0


@settings(max_examples=20)
@given(st.integers(0, 10**6), st.integers(2, 4), st.sampled_from([-30.0, -3.0, 0.0, 5.0]), st.booleans())
def test_the_step_and_the_inertia_are_the_dense_ones(engine, seed, stages, curvature, equality):
    assume(compared(seed, stages, curvature, equality, engine) is not None)


def test_both_inertias_are_met():
    assert {compared(seed, 3, curvature, False, "native") for seed in range(4) for curvature in (-30, 5)} >= {
        True,
        False,
    }
