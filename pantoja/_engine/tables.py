"""A model's paths, as machine code sees them."""

from typing import NamedTuple

import numpy as np

# These fields of a path are also attributes of the Python engine's paths. The tables of sparsity are addresses here.
SIZES = (
    "q",
    "p",
    "outputs",
    "height",
    "form",
    "final",
    "kinked",
    "unrolled",
    "entries",
    "hessian_entries",
    "residual_entries",
)
SPARSITY = ("starts", "rows", "row_starts", "columns", "by_rows", "places", "hessian")
PATH_RECORD = np.dtype(
    [(name, np.int64) for name in (*SIZES, *SPARSITY, "constants", "stage", "next")] + [("kernels", np.int64, 5)]
)

NO_PATH = -1
ANY_STAGE = -1
FIRST_SHARED, LAST_USED = 0, 1


class Tables(NamedTuple):
    """Paths are in linked lists: one of those that any stage may take, and one for each stage of its own."""

    paths: np.ndarray
    bookmarks: np.ndarray
    first_own: np.ndarray  # empty if no path belongs to one stage
    scratch: np.ndarray
    implicit: bool
