"""A certificate's allowance for rounding: a multiple of the size of its terms, on each entry of M's diagonal."""

from typing import Any

import numpy as np

from .._sweeps import MAGNITUDE, Work, hooks
from .layout import Form, Iterate
from .stage import differentiate_stage, load_inputs, seed_multipliers


def add_margin(
    work: Work, form: Form, iterate: Iterate, k: int, shape: Any, path: Any, row: np.ndarray, slopes: np.ndarray
) -> None:
    """D has both triangles. The sizes come from the stage's derivatives taken again, with nothing cancelling."""
    dials, vectors, M, n = iterate.dials[0], work.vectors, work.M, path.q + path.p
    sizes, hessian = work.jacobians[work.jacobians.shape[0] - 1], hooks.indices(path.hessian)
    starts, rows, entries = hooks.indices(path.starts), hooks.indices(path.rows), form.entries[form.kinds[k]]
    load_inputs(work, form, k, shape, iterate.points[dials["now"], k])
    seed_multipliers(work, form, iterate, k, shape)
    for j in range(path.outputs):
        vectors.weight[j] = abs(vectors.weight[j])
    differentiate_stage(work, form, path, MAGNITUDE, k, row, sizes)
    terms = vectors.temporary
    for j in range(n):
        terms[j] = abs(M[j, j])
        for a in range(starts[j], starts[j + 1]):
            for b in range(starts[j], starts[j + 1]):
                terms[j] += abs(sizes[a] * slopes[b] * work.D[rows[a], rows[b]])
    for entry in range(path.hessian_entries):
        # An error off the diagonal is covered by the two on it, in the ratio of the variables' sizes.
        j, other, size = hessian[3 * entry], hessian[3 * entry + 1], abs(sizes[path.entries + entry])
        ratio = iterate.measures[entries[other]]["size"] * iterate.measures[entries[j]]["per_size"]
        terms[j] += size * ratio
        if j != other:
            terms[other] += size / ratio
    for j in range(n):
        M[j, j] += dials["margin"] * terms[j]
