"""The recursion's step and inertia for the barrier problem, against a dense KKT system."""

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from scipy.linalg import null_space

import pantoja
from pantoja import _kkt, _riccati
from pantoja._common import Controls
from pantoja._horizon import Planner
from pantoja._ipm import Session
from pantoja._ipm import barrier as _barrier
from pantoja._transcription import CONTROLS, STATES, Guess, Transcription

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


def dense_step(model, transcription, w):
    """The step, and the least curvature along the equations."""
    stages, passes, cost_scale = transcription.stages, transcription.passes, np.eye(len(w))
    iterate, barrier = passes.iterate, passes.iterate.system.barrier
    values, ahead, behind = (np.array([model.quantities(w + s * e, stages) for e in cost_scale]).T for s in (0, 1, -1))
    values, derivatives, width = values[:, 0], (ahead - behind) / 2, 2 * Q + P + 2
    weights, gradient = np.eye(len(values))[0], derivatives[0].copy()
    equations, residuals, H = [], [], np.zeros((len(w), len(w)))
    for i in range(stages + 1):
        for j in range(Q * (i < stages)):
            k = 1 + i * width + Q + P + j
            weights[k] = iterate.costates[i + 1, j]
            equations.append(derivatives[k]), residuals.append(values[k])
        for constraint, slack in zip(
            passes.form.constraints[passes.form.kinds[i + 1]], iterate.slacks[i + 1], strict=True
        ):
            if constraint["mode"] == _kkt.OFF:
                continue
            k, t, z = 1 + i * width + constraint["column"], slack["t"], slack["z"]
            g, row = constraint["sign"] * (values[k] - constraint["limit"]), constraint["sign"] * derivatives[k]
            weights[k] -= constraint["sign"] * z
            if constraint["mode"] == _kkt.EQUALITY:
                equations.append(row), residuals.append(g)
            else:
                drag = iterate.system.kappa_d * barrier / iterate.measures["scale"][constraint["entry"]]
                H += z / t * np.outer(row, row)
                gradient += (drag - barrier / t + z / t * (g - t)) * row
    single = weights @ ahead
    pairs = np.array([[weights @ model.quantities(w + a + b, stages) for a in cost_scale] for b in cost_scale])
    H += pairs - single - single[:, None] + weights @ values
    A = np.array(equations)
    system = np.block([[H, A.T], [A, np.zeros((len(A), len(A)))]])
    step = np.linalg.lstsq(system, -np.append(gradient, residuals), rcond=1e-13)[0][: len(w)]
    Z = null_space(A, 1e-10)
    return step, np.linalg.eigvalsh(Z.T @ H @ Z).min(), np.linalg.svd(A, compute_uv=False)[-2]


def variables(transcription, table):
    stages, take = transcription.stages, transcription.layout.take
    return np.append(take(table, CONTROLS, 0, stages - 1), take(table, STATES, 1, stages))


def compared(seed, stages, curvature, equality, engine):
    """Whether the system has the right inertia; None if that is too near to call."""
    random = np.random.default_rng(seed)
    model = Model(random, curvature)
    guess = Guess(Controls("u0", random.normal(size=(stages, P))), random.normal(size=(stages + 1, Q)))
    transcription = Transcription(model.problem(equality), guess, Planner(None, None), engine)
    session = Session(transcription, 1e-8)
    session.start()
    passes, system = transcription.passes, session.solver.iterate.system
    passes.iterate.costates[:] = random.normal(size=passes.iterate.costates.shape)
    system.delta = 1e-8 / session.solver.state.cost_scale
    assert passes.run(_kkt.DIFFERENTIATE) == _riccati.DONE
    status = _barrier.solve(session.solver.ipm, 0.0)
    step, least, independence = dense_step(model, transcription, variables(transcription, passes.point))
    if abs(least) < 1e-2 or independence < 1e-2:
        return None
    assert status == (_riccati.DONE if least > 0 else _riccati.INDEFINITE)
    if least > 0:
        system.rhs = _kkt.REFINE
        assert all(passes.run(_kkt.RESOLVE) == _riccati.DONE for _ in range(3))
        assert variables(transcription, passes.iterate.step) == pytest.approx(step, abs=1e-7 * np.abs(step).max())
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
