"""What a backward sweep with a margin measures: the size of each stage's terms, and how rounding errors grow."""

import math
from typing import Any

import numpy as np

from .hooks import indices
from .layout import (
    ADJOINT,
    COINS,
    CONTROL,
    DRAWS,
    MAGNITUDE,
    PROBE,
    REQUEST,
    SATURATED,
    SENSITIVITY,
    STATE,
    STATE_ERROR,
    TEMPORARY,
    WEIGHT,
    Settings,
    Work,
)
from .sparse import pull
from .stage import differentiate, note_kink


def measure_terms(
    work: Work, settings: Settings, path: Any, i: int, row: np.ndarray, following: np.ndarray, J: np.ndarray, tally: Any
) -> None:
    """M again with nothing cancelling, which bounds its rounding errors; and whether the stage is on a kink."""
    vectors = work.vectors
    for j in range(path.outputs):
        vectors[WEIGHT, j] = abs(vectors[ADJOINT, j]) + abs(vectors[PROBE, j])
    for j in range(path.q):
        # A hash of the place, so that a recomputed stage draws the same.
        key = (i * 30011 + j * 7919 + 12345) & 0xFFFFF
        bits = key * key * 40503 >> 12
        vectors[COINS, j] = (bits >> 16 & 2) - 1
        # Between 0.5 and 1.5 in size, since equal sizes could cancel exactly.
        vectors[DRAWS, j] = (0.5 + (bits & 0xFFFF) / 65536) * (2 * (bits & 1) - 1)
    vectors[REQUEST, STATE_ERROR] = state_error(settings, tally)
    differentiate(work, path, MAGNITUDE, row, following, J, work.M_sizes)
    note_kink(work, path, i, row, following, 0.0, tally)


def state_error(settings: Settings, tally: Any) -> float:
    """The error in the states that the margin must cover, in units of the margin."""
    return settings.drift * max(settings.scale, tally["final_size"]) / settings.margin


def covering_size(sizes: np.ndarray, shift: float, j: int, q: int, p: int) -> float:
    """The size of a diagonal entry's terms, raised to cover a coupling to a control whose own terms are larger."""
    size = sizes[j, j] + (shift if j >= q else 0.0)
    for k in range(max(q, j + 1), q + p):
        if sizes[k, k] + shift > 0.0:
            size = max(size, sizes[k, j] * (sizes[k, j] / (sizes[k, k] + shift)))
    return size


def carry_probe(work: Work, path: Any, J: np.ndarray, error: float) -> None:
    """Carry one sample of rounding errors back with x̄. Bounds would grow exponentially even for a stable plant.

    An `error` in the state is one of about M times that in x̄, which an unstable plant magnifies again.
    """
    vectors = work.vectors
    for j in range(path.outputs, path.height):  # An implicit stage's J has I below it.
        vectors[PROBE, j] = 0.0
    pull(vectors, path, J, PROBE, TEMPORARY)
    for j in range(path.q):
        fresh = abs(vectors[ADJOINT, j])
        if error != 0.0:
            for k in range(path.q):
                fresh += abs(error * work.M[max(j, k), min(j, k)])
        vectors[PROBE, j] = _saturated(vectors[TEMPORARY, j] + vectors[COINS, j] * fresh)


def carry_drift(
    vectors: np.ndarray, path: Any, i: int, row: np.ndarray, following: np.ndarray, J: np.ndarray, tally: Any
) -> None:
    """Tally how far this stage's rounding moves the later states. Its terms count too, as they may cancel."""
    q, starts, rows = path.q, indices(path.starts), indices(path.rows)
    drift, size = 0.0, 0.0
    for j in range(path.outputs):
        drift += abs(vectors[SENSITIVITY, j] * following[STATE + j])
    for j in range(q + path.p):
        value = abs(row[STATE + j] if j < q else vectors[CONTROL, j - q])
        total, terms, gain = 0.0, 0.0, 0.0
        for k in range(starts[j], starts[j + 1]):
            if rows[k] < path.outputs:
                term = J[k] * vectors[SENSITIVITY, rows[k]]
                total, terms, gain = total + term, terms + abs(term), max(gain, abs(J[k]))
        vectors[TEMPORARY, j] = total
        if i > 0 or j >= q or math.isfinite(terms):  # x₀ need have no derivatives.
            drift += terms * value
        size = max(size, value if j < q else gain * value)
    for j in range(q):
        vectors[SENSITIVITY, j] = _saturated(vectors[TEMPORARY, j] + vectors[DRAWS, j])
    note_drift(drift, size, tally)
    if path.p == 0 and path.outputs == 0:
        tally["final_size"] = tally["state_size"]


def note_drift(drift: float, size: float, tally: Any) -> None:
    tally["drift"], tally["state_size"] = max(tally["drift"], drift), max(tally["state_size"], size)
    tally["drift_sum"] += drift


def _saturated(error: float) -> float:
    return max(-SATURATED, min(error, SATURATED))
