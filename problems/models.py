"""Control problems with known answers: Coleman and Liao's six, as CUTEst defines them, and the plants.

A DTOC builder takes N as CUTEst counts it, in time points, so it has N - 1 stages. Its `step` and `cost` take the
stage number as well.
"""

import json
from collections import namedtuple
from pathlib import Path

import numpy as np

from pantoja._plants import Plant, cartpole, quadrotor, rod, swingup


def as_problem(model, **options):
    """The model as a `pantoja.Problem`, which gets `options` such as `bounds`."""
    from pantoja import Problem

    return Problem(model.step, model.x0, model.cost, model.final, **options)


def _indices(nx, nu):
    """1-based row and column numbers, ready to broadcast to (nx, nu)."""
    return np.arange(1.0, nx + 1)[:, None], np.arange(1.0, nu + 1)[None, :]


MU = {"DTOC1L": 0.0, "DTOC1NA": 0.005, "DTOC1NB": 0.05, "DTOC1NC": 0.5, "DTOC1ND": 1.0}


def dtoc1(N, mu=0.0, nu=2, nx=4):
    """Quartic costs; linear dynamics plus one bilinear scalar added to every state."""
    r, c = _indices(nx, nu)
    A = 0.5 * np.eye(nx) + 0.25 * (np.eye(nx, k=1) - np.eye(nx, k=-1))
    B = (r - c) / (nx + nu)
    C = mu * (r + c) / (nx + nu)

    def step(x, u, i):
        return A @ x + B @ u + np.sum(x * (C @ u), keepdims=True)

    def final(x):
        return np.sum((x + 0.25) ** 4)

    def cost(x, u, i):
        return final(x) + np.sum((u + 0.5) ** 4)

    return Plant("DTOC1", step, cost, final, np.zeros(nx), np.zeros((N - 1, nu)))


def dtoc2(N):
    """Sine dynamics, 4 states and 2 controls; many local minima."""
    r, c = _indices(4, 2)
    C = (r + c) / 8

    def step(x, u, i):
        return np.sin(x) + C @ np.sin(u)

    def final(x):
        return np.sum(x * x)

    def cost(x, u, i):
        return final(x) * (1 + np.sin(np.sum(u * u) / 2) ** 2)

    return Plant("DTOC2", step, cost, final, r[:, 0] / 8, np.zeros((N - 1, 2)))


def dtoc3(N):
    """Linear-quadratic oscillator.  The initial state is not charged."""
    h = 1 / N

    def step(x, u, i):
        return np.array([x[0] + h * x[1], x[1] + h * (u[0] - x[0])])

    def final(x):
        return h * (x[0] ** 2 + x[1] ** 2 / 2)

    def cost(x, u, i):
        return 3 * h * u[0] ** 2 + (final(x) if i > 0 else 0.0)

    return Plant("DTOC3", step, cost, final, np.array([15.0, 5.0]), np.zeros((N - 1, 1)))


def dtoc4(N):
    """Van der Pol oscillator (velocity, position), Euler steps of 5 / N."""
    h = 5 / N

    def step(x, u, i):
        v, q = x
        return np.array([v + h * ((1 - q * q) * v - q + u[0]), q + h * v])

    def cost(x, u, i):
        return h * ((1.0 if i > 0 else 0.5) * np.sum(x * x) + u[0] ** 2)

    def final(x):
        return h / 2 * np.sum(x * x)

    return Plant("DTOC4", step, cost, final, np.array([0.0, 1.0]), np.zeros((N - 1, 1)))


def dtoc5(N):
    """Euler steps of x' = x^2 - u, with no terminal cost."""
    h = 1 / N

    def step(x, u, i):
        return x + h * (x * x - u)

    def cost(x, u, i):
        return h * (x[0] ** 2 + u[0] ** 2)

    return Plant("DTOC5", step, cost, lambda x: 0.0, np.ones(1), np.zeros((N - 1, 1)))


def dtoc6(N):
    """Running sum of exponentials; Murray and Yakowitz's n is N - 1."""

    def step(x, u, i):
        return x + np.exp(u)

    def cost(x, u, i):
        return (step(x, u, i)[0] ** 2 + u[0] ** 2) / 2

    return Plant("DTOC6", step, cost, lambda x: 0.0, np.zeros(1), np.zeros((N - 1, 1)))


def make(name, N, **sizes):
    """Build by CUTEst name, e.g. make("DTOC1NB", 50, nu=5, nx=10)."""
    if name in MU:
        return dtoc1(N, MU[name], **sizes)._replace(name=name)
    return {"DTOC2": dtoc2, "DTOC3": dtoc3, "DTOC4": dtoc4, "DTOC5": dtoc5, "DTOC6": dtoc6}[name](N, **sizes)


# Build a row with make(name, N, **options). Test against `optimum`, from IPOPT at tolerance 1e-12: `published` is
# CUTEst's figure, with as few as 2 correct digits. With `several_minima`, any strict local minimum is right.
DTOC_OPTIMA = json.loads((Path(__file__).parent / "data" / "optima.json").read_text())

# From IPOPT. The controls lie within ±`limit`, where there is one.
OptimumRow = namedtuple("OptimumRow", "label model limit optimum several_minima")
PLANT_OPTIMA = [
    OptimumRow("cartpole(1000)", cartpole(1000), None, 0.0570890943934, False),
    OptimumRow("swingup(200)", swingup(200), None, 8.02886851521, True),
    OptimumRow("quadrotor(1000)", quadrotor(1000), None, 4.1025907202, False),
    OptimumRow("rod(1000)", rod(1000), None, 6.2489612226, False),
    OptimumRow("swingup(200) within 3", swingup(200), 3.0, 11.6595256024, True),
    OptimumRow("quadrotor(200) within 2", quadrotor(200), 2.0, 4.14238635125, False),
]

# At u = 0, from a dense Hessian made by CasADi. `positive` and `negative` count eigenvalues.
HessianRow = namedtuple("HessianRow", "label model cost positive negative smallest_eigenvalue step_length")
HESSIAN_TABLE = [
    HessianRow("dtoc2(10)", dtoc2(10), 3.75479415352, 18, 0, 4.1587757957e-05, 1761.79033887),
    HessianRow("dtoc4(10)", dtoc4(10), 819.838647139, 4, 5, -6358.81213708, 66.098601604),
    HessianRow("dtoc4(50)", dtoc4(50), 14.8768182172, 48, 1, -0.233218093734, 10.4842399292),
    HessianRow("dtoc6(6)", dtoc6(6), 27.5, 5, 0, 6.7359612805, 1.05813684486),
    HessianRow("cartpole(40)", cartpole(40), 0.470618633486, 40, 0, 0.00402001977284, 2.5649154018),
    HessianRow("quadrotor(12)", quadrotor(12), 32.5, 33, 15, -7.89349033722, 27.3775669468),
    HessianRow("rod(10, cells=12)", rod(10, cells=12), 0.445024894863, 20, 0, 0.0190960663994, 1.55726515734),
]
