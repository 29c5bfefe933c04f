"""Quadratic problems whose Hessians are known exactly, in rational arithmetic."""

import numpy as np
from flint import fmpq, fmpq_mat

import pantoja


def rational(matrix):
    rows = np.atleast_2d(matrix)
    return fmpq_mat(*rows.shape, [fmpq(*float(entry).as_integer_ratio()) for entry in rows.flat])


def _step(x, u, table):
    return table[:24].reshape(6, 4)[4:] @ np.concatenate([x, u])


def _cost(x, u, table):
    z = np.concatenate([x, u])
    return 0.5 * (z @ (table[:16].reshape(4, 4) @ z))


def regulator(tables):
    """Two states and two controls. Each stage's table is its 4 × 4 weights, with [f_x f_u] below them."""
    stages = len(tables)
    problem = pantoja.Problem(_step, np.zeros(2), _cost, data=np.reshape(tables, (stages, 24)))
    unit, tangents = np.eye(2 * stages), fmpq_mat(2, 2 * stages)
    H = fmpq_mat(2 * stages, 2 * stages)
    for i, table in enumerate(tables):
        Z = fmpq_mat(tangents.tolist() + rational(unit[2 * i : 2 * i + 2]).tolist())
        H += Z.transpose() * (rational(table[:4]) + rational(table[:4].T)) * Z / 2
        tangents = rational(table[4:]) * Z
    return problem, np.zeros((stages, 2)), H


def hard_regulator(rng):
    """Often singular, unstable, sparse or badly scaled."""
    stages = int(rng.integers(1, 7))
    whole, sparse, signed = rng.random(3) < (0.5, 0.3, 0.4)
    growth, rank = rng.choice([0.5, 1.0, 4.0, 1024.0]), int(rng.integers(1, 6))

    def entries(*shape):
        values = rng.integers(-3, 4, shape) * 1.0 if whole else rng.standard_normal(shape)
        return values * (rng.random(shape) < 0.5) if sparse else values

    tables = []
    for _ in range(stages):
        factor = entries(rank, 4)
        signs = np.where(signed & (rng.random(rank) < 0.2), -1.0, 1.0)
        tables.append(np.vstack([factor.T * signs @ factor, entries(2, 4) * [growth, growth, 1, 1]]))
    tables = np.array(tables)
    if rng.random() < 0.5:
        units = np.append([1, 1], 10.0 ** rng.integers(-8, 9, 2))
        tables *= units
        tables[:, :4] *= units[:, None] * 10.0 ** rng.integers(-8, 9)
    return regulator(tables)


def exact_inertia(H, threshold=0.0):
    """By Descartes' rule of signs, which is exact when every root is real."""
    n = H.nrows()
    coefficients = (H - rational(threshold * np.eye(n))).charpoly().coeffs()
    zero = next(k for k, c in enumerate(coefficients) if c != 0)
    signs = [c > 0 for c in coefficients if c != 0]
    positive = sum(a != b for a, b in zip(signs, signs[1:], strict=False))
    return positive, n - positive - zero, zero


def exact_excess(H, v, threshold=0.0):
    """vᵀ(H - threshold·I)v."""
    row = rational(np.ravel(v))
    return (row * (H - rational(threshold * np.eye(H.nrows()))) * row.transpose())[0, 0]
