"""The stage kernels of the Python engine: the doublet arithmetic on floats, with NumPy arrays as vector parts."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from adtape._calculus import at_a_root, forward, guards_hold, harmless, on_a_kink

from .. import _riccati as riccati
from .doublets import Point, StageDoublets, cost_slope
from .structure import Structure


def run_kernel(
    structure: Structure,
    constants: np.ndarray,
    kernel: int,
    work: riccati.Work,
    row: np.ndarray,
    following: np.ndarray,
    J: np.ndarray,
    M: np.ndarray,
) -> None:
    program, report = structure.program, work.vectors.report
    inputs = stage_inputs(work, structure.p, row, following, structure.form == riccati.IMPLICIT).tolist()
    point = inputs, work.passive.tolist(), constants.data  # A list of a long table would be slow to make.
    slots = forward(program, *point)
    if kernel == riccati.VALUE:
        *outputs, report[riccati.COST] = (slots[slot] for slot in program.outputs)
        target = work.vectors.residual if structure.form == riccati.IMPLICIT else following[riccati.STATE :]
        target[: len(outputs)] = outputs
        report[riccati.GUARDS_HOLD] = guards_hold(program, slots)
    elif kernel == riccati.CHECK:
        report[riccati.HARMLESS] = harmless(program, slots)
        blur = float(work.vectors.request[riccati.BLUR])
        report[riccati.KINK], report[riccati.CONTROL_KINK] = (
            on_a_kink(program, slots, part, blur) for part in structure.moving
        )
    else:
        report[riccati.AT_A_ROOT] = at_a_root(program, slots)
        if structure.form == riccati.FUSED:
            _whole_stage(structure, point, kernel, work, J, M)
        else:
            _packed_stage(structure, point, slots, kernel, work)


def stage_inputs(work: riccati.Work, p: int, row: np.ndarray, following: np.ndarray, implicit: bool) -> np.ndarray:
    """(x, u), after the next state if that is implicit."""
    state = slice(riccati.STATE, riccati.STATE + int(row[riccati.SIZE]))
    parts = [row[state], work.vectors.control[:p]]
    return np.concatenate([following[state], *parts] if implicit else parts)


def _whole_stage(
    structure: Structure, point: Point, kernel: int, work: riccati.Work, out: np.ndarray, M: np.ndarray
) -> None:
    vectors, n, outputs = work.vectors, structure.q + structure.p, structure.outputs
    D = np.tril(work.D[:outputs, :outputs])
    D += np.tril(D, -1).T
    if kernel == riccati.MAGNITUDE:
        np.abs(D, out=D)
    J = np.empty((outputs, n))
    # Columns are independent, so a wide stage can take them a block at a time.
    for first in range(0, n, work.model.block):
        width = min(work.model.block, n - first)
        block = slice(first, first + width)
        stage = StageDoublets(structure.program, point, list(np.eye(n, width, -first)), kernel == riccati.MAGNITUDE)
        J[:, block] = _matrix(stage.J, width)
        vectors.cost_slope[block] = _matrix([stage.cost_slope], width)
        if kernel != riccati.FIRST:
            rows = stage.reverse(vectors.weight[:outputs].tolist(), list(D @ J[:, block]))
            M[:n, block] = _matrix(rows, width)
    out[: structure.entries] = [J[entry] for entry in structure.jacobian_entries]
    vectors.input_adjoint[:n] = vectors.adjoint[:outputs] @ J
    vectors.input_linear[:n] = vectors.linear[:outputs] @ J


def _packed_stage(structure: Structure, point: Point, slots: list[float], kernel: int, work: riccati.Work) -> None:
    stride, n = structure.padded_directions, structure.q + structure.p
    seeds = list(np.eye(stride)[structure.lanes])
    stage = StageDoublets(structure.program, point, seeds, kernel == riccati.MAGNITUDE)
    rows = list(stage.J)
    if kernel != riccati.FIRST:
        weights = work.vectors.weight[: structure.outputs + 1].tolist()
        cost_weight = weights[structure.outputs] if structure.key.apart else 1.0
        rows += stage.reverse(weights[: structure.outputs], [None] * structure.outputs, cost_weight)
    work.model.scratch[: len(rows) * stride] = _matrix(rows, stride).ravel()
    if kernel != riccati.MAGNITUDE:
        work.vectors.cost_slope[:n] = [slope or 0.0 for slope in cost_slope(structure.program, slots)[-n:]]


def _matrix(rows: Sequence[Any], columns: int) -> np.ndarray:
    matrix = np.zeros((len(rows), columns))
    for j, row in enumerate(rows):
        if row is not None:
            matrix[j] = row
    return matrix
