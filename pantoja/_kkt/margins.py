"""A certificate's allowance for rounding: a multiple of the size of its terms, on each entry of M's diagonal."""

from typing import Any

import numpy as np

from .._riccati import MAGNITUDE, PathEntry, Work
from .layout import Form, Iterate
from .stage import differentiate_stage, load_inputs, seed_multipliers


def add_margin(
    work: Work,
    form: Form,
    iterate: Iterate,
    k: int,
    shape: Any,
    path: PathEntry,
    row: np.ndarray,
    derivatives: np.ndarray,
) -> None:
    """D has both triangles. The sizes come from the stage's derivatives taken again, with nothing cancelling."""
    vectors, M, n = work.vectors, work.M, path.q + path.p
    sizes, hessian = work.jacobians[work.jacobians.shape[0] - 1], path.hessian
    starts, rows, entries = path.starts, path.rows, form.entries[form.kinds[k]]
    load_inputs(work, form, k, shape, iterate.points[iterate.current, k])
    seed_multipliers(work, form, iterate, k, shape)
    for j in range(path.outputs):
        vectors.weight[j] = abs(vectors.weight[j])
    differentiate_stage(work, form, path, MAGNITUDE, k, row, sizes)
    terms = vectors.temporary
    for j in range(n):
        terms[j] = abs(M[j, j])
        for a in range(starts[j], starts[j + 1]):
            for b in range(starts[j], starts[j + 1]):
                terms[j] += abs(sizes[a] * derivatives[b] * work.D[rows[a], rows[b]])
    for entry in range(path.hessian_entries):
        # An error off the diagonal is covered by the two on it, in the ratio of the variables' sizes.
        j, other, size = hessian[3 * entry], hessian[3 * entry + 1], abs(sizes[path.entries + entry])
        ratio = iterate.measures[entries[other]]["scale"] * iterate.measures[entries[j]]["inverse_scale"]
        terms[j] += size * ratio
        if j != other:
            terms[other] += size / ratio
    for j in range(n):
        M[j, j] += iterate.system.margin * terms[j]
