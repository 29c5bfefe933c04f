"""What a backward sweep with a margin measures: the size of each stage's terms, and how rounding errors grow."""

import math

import numpy as np

from .layout import MAGNITUDE, SATURATED, STATE, STATE_ERROR, PathEntry, Tally, Work
from .settings import Rounding
from .sparse import adjoint_product
from .stage import differentiate, is_on_a_kink
from .vectors import Vectors


def measure_terms(
    work: Work,
    settings: Rounding,
    path: PathEntry,
    i: int,
    row: np.ndarray,
    following: np.ndarray,
    J: np.ndarray,
    tally: Tally,
) -> None:
    """M again with nothing cancelling, which bounds its rounding errors; and whether the stage is on a kink."""
    vectors = work.vectors
    for j in range(path.outputs):
        vectors.weight[j] = abs(vectors.adjoint[j]) + abs(vectors.probe[j])
    for j in range(path.q):
        # A hash of the place, so that a recomputed stage draws the same.
        key = (i * 30011 + j * 7919 + 12345) & 0xFFFFF
        bits = key * key * 40503 >> 12
        vectors.coins[j] = (bits >> 16 & 2) - 1
        # Between 0.5 and 1.5 in size, since equal sizes could cancel exactly.
        vectors.draws[j] = (0.5 + (bits & 0xFFFF) / 65536) * (2 * (bits & 1) - 1)
    vectors.request[STATE_ERROR] = _state_error(settings, tally)
    differentiate(work, path, MAGNITUDE, row, following, J, work.M_sizes)
    if is_on_a_kink(work, path, i, row, following, 0.0):
        tally.kink_stage = i


def _state_error(settings: Rounding, tally: Tally) -> float:
    """The error in the states that the margin must cover, in units of the margin."""
    return settings.drift * max(settings.scale, tally.final_size) / settings.margin


def _covering_size(sizes: np.ndarray, shift: float, j: int, q: int, p: int) -> float:
    """The size of a diagonal entry's terms, raised to cover a coupling to a control whose own terms are larger."""
    size = sizes[j, j] + (shift if j >= q else 0.0)
    for k in range(max(q, j + 1), q + p):
        if sizes[k, k] + shift > 0.0:
            size = max(size, sizes[k, j] * (sizes[k, j] / (sizes[k, k] + shift)))
    return size


def add_margin(work: Work, margin: float, shift: float, q: int, p: int) -> None:
    for j in range(q + p):
        work.M[j, j] += margin * _covering_size(work.M_sizes, abs(shift), j, q, p)


def carry_errors(
    work: Work,
    settings: Rounding,
    path: PathEntry,
    i: int,
    row: np.ndarray,
    following: np.ndarray,
    J: np.ndarray,
    tally: Tally,
) -> None:
    _carry_drift(work.vectors, path, i, row, following, J, tally)
    _carry_probe(work, path, J, _state_error(settings, tally))


def _carry_probe(work: Work, path: PathEntry, J: np.ndarray, error: float) -> None:
    """Carry one sample of rounding errors back with x̄. Bounds would grow exponentially even for a stable plant.

    An `error` in the state is one of about M times that in x̄, which an unstable plant magnifies again.
    """
    vectors = work.vectors
    for j in range(path.outputs, path.height):  # An implicit stage's J has I below it.
        vectors.probe[j] = 0.0
    adjoint_product(path, J, vectors.probe, vectors.temporary)
    for j in range(path.q):
        fresh = abs(vectors.adjoint[j])
        if error != 0.0:
            for k in range(path.q):
                fresh += abs(error * work.M[max(j, k), min(j, k)])
        vectors.probe[j] = _saturated(vectors.temporary[j] + vectors.coins[j] * fresh)


def _carry_drift(
    vectors: Vectors, path: PathEntry, i: int, row: np.ndarray, following: np.ndarray, J: np.ndarray, tally: Tally
) -> None:
    """Tally how far this stage's rounding moves the later states. Its terms count too, as they may cancel."""
    q, starts, rows = path.q, path.starts, path.rows
    drift, size = 0.0, 0.0
    for j in range(path.outputs):
        drift += abs(vectors.sensitivity[j] * following[STATE + j])
    for j in range(q + path.p):
        value = abs(row[STATE + j] if j < q else vectors.control[j - q])
        total, terms, gain = 0.0, 0.0, 0.0
        for k in range(starts[j], starts[j + 1]):
            if rows[k] < path.outputs:
                term = J[k] * vectors.sensitivity[rows[k]]
                total, terms, gain = total + term, terms + abs(term), max(gain, abs(J[k]))
        vectors.temporary[j] = total
        if i > 0 or j >= q or math.isfinite(terms):  # x₀ need have no derivatives.
            drift += terms * value
        size = max(size, value if j < q else gain * value)
    for j in range(q):
        vectors.sensitivity[j] = _saturated(vectors.temporary[j] + vectors.draws[j])
    note_drift(drift, size, tally)
    if path.p == 0 and path.outputs == 0:
        tally.final_size = tally.state_size


def note_drift(drift: float, size: float, tally: Tally) -> None:
    tally.drift, tally.state_size = max(tally.drift, drift), max(tally.state_size, size)
    tally.drift_sum += drift


def _saturated(error: float) -> float:
    return max(-SATURATED, min(error, SATURATED))
