"""Factor the m × m block C as C⁻¹ = Vᵀ diag(d)⁻¹ V. Row k of V is a direction along which C has curvature d[k]."""

import math

import numpy as np

from .layout import EPSILON

_ROTATION_SWEEPS = 60


def eliminate(C: np.ndarray, V: np.ndarray, d: np.ndarray, m: int) -> bool:
    """Row-reduce [C I] in order, which is stable while the pivots are positive. False if one is not clearly so.

    C's upper triangle is used as workspace, and its lower triangle is kept.
    """
    for k in range(m):
        pivot = C[k, k]
        for j in range(k):
            entry = C[k, j]
            for r in range(j):
                entry -= C[r, k] * C[r, j] * d[r]
            C[j, k] = entry / d[j]
            pivot -= entry * C[j, k]
        if not pivot > 4 * m * EPSILON * abs(C[k, k]):
            return False
        d[k] = pivot
        for j in range(k):
            entry = 0.0
            for r in range(j, k):
                entry -= C[r, k] * V[r, j]
            V[k, j], V[j, k] = entry, 0.0
        V[k, k] = 1.0
    return True


def diagonalise(C: np.ndarray, V: np.ndarray, d: np.ndarray, m: int, equilibrate: bool) -> None:
    """Jacobi's rotations, which are stable for any inertia and any diagonal. C is overwritten.

    Equilibrating first makes the result independent of the controls' units; without it, d holds C's eigenvalues.
    """
    for j in range(m):
        for k in range(j):
            C[k, j] = C[j, k]
            V[j, k] = V[k, j] = 0.0
        V[j, j] = 1.0
    if equilibrate:
        _equilibrate(C, V, d, m)
    for _ in range(_ROTATION_SWEEPS):
        rotated = False
        for j in range(m):
            for k in range(j):
                if abs(C[j, k]) > 0.1 * EPSILON * math.sqrt(abs(C[j, j])) * math.sqrt(abs(C[k, k])):
                    _rotate(C, V, m, j, k)
                    rotated = True
        if not rotated:
            break
    for k in range(m):
        d[k] = 0.0 if equilibrate and abs(C[k, k]) <= 4 * m * EPSILON else C[k, k]


def _equilibrate(C: np.ndarray, V: np.ndarray, factors: np.ndarray, m: int) -> None:
    """Scale rows and columns alike until each has its largest entry near 1."""
    for turn in range(60):
        balanced = turn > 0
        for j in range(m):
            largest = 0.0
            for k in range(m):
                largest = max(largest, abs(C[j, k]))
            if turn == 0 and abs(C[j, j]) > 1e-100 * largest:
                largest = abs(C[j, j])  # A start that is the same in any units.
            factors[j] = 1.0 / math.sqrt(largest) if largest > 0.0 else 1.0
            balanced = balanced and 0.7 < factors[j] < 1.4
        if balanced:
            return
        for j in range(m):
            V[j, j] *= factors[j]
            for k in range(m):
                C[j, k] = C[j, k] * factors[j] * factors[k]


def _rotate(C: np.ndarray, V: np.ndarray, m: int, j: int, k: int) -> None:
    """Make C[j, k] zero."""
    ratio = (C[j, j] - C[k, k]) / (2.0 * C[j, k])
    tangent = math.copysign(1.0, ratio) / (abs(ratio) + math.sqrt(1.0 + ratio * ratio))
    cosine = 1.0 / math.sqrt(1.0 + tangent * tangent)
    sine = tangent * cosine
    C[j, j] += tangent * C[j, k]
    C[k, k] -= tangent * C[j, k]
    C[j, k] = C[k, j] = 0.0
    for r in range(m):
        V[j, r], V[k, r] = cosine * V[j, r] + sine * V[k, r], cosine * V[k, r] - sine * V[j, r]
        if r != j and r != k:
            C[j, r], C[k, r] = cosine * C[j, r] + sine * C[k, r], cosine * C[k, r] - sine * C[j, r]
            C[r, j], C[r, k] = C[j, r], C[k, r]
