"""The sweeps' scratch vectors: the rows of one block, which the kernels address by number and the sweeps by name."""

from functools import cached_property

import numpy as np

from adtape._codegen import Matrix, Struct


class Vectors(Struct):
    """With D, the first CARRIED rows are what one stage of the backward sweep hands to the next."""

    adjoint: np.ndarray  # x̄
    linear: np.ndarray  # a
    scale: np.ndarray  # the size of the terms behind D's diagonal
    probe: np.ndarray  # how rounding errors in x̄ have grown, in units of rounding
    sensitivity: np.ndarray  # of a random sum of this and all later states, to this state
    control: np.ndarray
    weight: np.ndarray  # the scalar parts of the next state's adjoint doublets
    cost_slope: np.ndarray  # the running cost's gradient
    input_adjoint: np.ndarray  # Jᵀ x̄
    input_linear: np.ndarray  # Jᵀ a
    report: np.ndarray  # from a kernel
    tangent: np.ndarray  # s, then t
    residual: np.ndarray  # of an implicit stage
    pivots: np.ndarray
    pivot_sizes: np.ndarray
    step: np.ndarray
    largest_step: np.ndarray  # over the stages, for each control
    largest_control: np.ndarray
    escape: np.ndarray  # the direction of the worst pivot
    temporary: np.ndarray
    second_temporary: np.ndarray
    third_temporary: np.ndarray
    request: np.ndarray  # to a kernel that can do the row reduction too
    coins: np.ndarray  # this stage's signs for `probe`
    draws: np.ndarray  # and its weights for `sensitivity`
    drift: np.ndarray  # what such a kernel measured: the stage's drift, and the size of its state
    state_sizes: np.ndarray  # by which an implicit stage judges its corrections
    block: Matrix


ROWS = {name: row for row, name in enumerate(Vectors.__annotations__) if name != "block"}
CARRIED = ROWS["control"]


def _name_row(name: str, row: int) -> None:
    def view(vectors: Vectors) -> np.ndarray:
        return vectors.block[row]

    setattr(Vectors, name, named := cached_property(view))
    named.__set_name__(Vectors, name)


for _name, _row in ROWS.items():
    _name_row(_name, _row)
