"""Definiteness along held rows, at states that are given.

With G the held rows and any ρ: if H + ρ GᵀG is positive definite, so is H where Gv = 0. And if H - ρ GᵀG has more
negative eigenvalues than G has rank, H has one where Gv = 0. For a large ρ the first always decides (Finsler), and so
does the second if the rank is known.
"""

from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np
from flint import arb, arb_mat, ctx, fmpq, fmpq_mat

from adtape._calculus import Program, Recording

from .balls import Ball
from .pivots import PRECISIONS, Rows, bounding, precision, reduce_rows
from .stage import Code, Evaluation, Stage, Undecided, identity, require_finite, rows_of, stack

HELD_PRECISIONS = PRECISIONS[:3]  # Nothing widens along the horizon, so these are plenty.


class HeldStage(NamedTuple):
    """A stage of multiple shooting. Its quantities are its inputs, and then its outputs."""

    number: int
    recording: Recording
    passive: np.ndarray
    inputs: np.ndarray  # q states, and then the controls
    moving: list[bool]
    q: int
    multipliers: np.ndarray  # of the outputs, whose first are the next state
    held: np.ndarray  # for each quantity
    sizes: np.ndarray  # for each quantity
    thresholds: np.ndarray  # for each input


def prove_along_held(stages: Callable[[], Iterable[HeldStage]], definite: bool, scale: float, doubt: float) -> int:
    """Prove that H less its thresholds is positive definite along the held rows, or else that it is not.

    `stages` gives them last first. The cost has this `scale`, and the proof holds even if H is wrong by `doubt` over
    each input's squared size. Gives the bits that this took, or raises Undecided.
    """
    for bits in HELD_PRECISIONS:
        try:
            with precision(bits):
                _sweep_back(stages(), 1 if definite else -1, scale, doubt)
            break
        except Undecided as failure:
            if failure.final or bits == HELD_PRECISIONS[-1]:
                raise
    return bits


def proof_bytes(operations: int, inputs: int) -> int:
    """What one stage of this size needs, and so the whole proof."""
    return (200 + HELD_PRECISIONS[-1] // 8) * (2 * operations * (inputs + 3) + 12 * inputs * inputs)


def _sweep_back(stages: Iterable[HeldStage], sign: int, scale: float, doubt: float) -> None:
    codes: dict[Program, Code] = {}
    D: Rows = []
    negative = rank = 0
    weight = sign * arb(2) ** (ctx.prec // 2) * scale
    for stage in stages:
        program = stage.recording.program
        if program not in codes:
            codes[program] = Code.of(program)
        n, q = len(stage.inputs), stage.q
        J, M = _derivatives(stage, codes[program], D)
        free = [k for k in range(q, n) if not stage.held[k]]
        moving = [j for j in range(q) if stage.moving[j]] + free
        quantities, held = identity(n).tolist() + J.tolist(), np.flatnonzero(stage.held).tolist()
        for k in held:
            if k < q or k >= n:  # A held control is simply left out.
                row = arb_mat(1, n, quantities[k]) / arb(float(stage.sizes[k]))
                M += row.transpose() * row * weight
        rank += _most_rank([[quantities[k][j] for j in moving] for k in held])
        rows = M.tolist()
        for k in range(n):
            rows[k][k] -= arb(float(stage.thresholds[k])) + sign * doubt / arb(float(stage.sizes[k])) ** 2
        for _, pivot, _ in reduce_rows(max(stage.number, 0), rows, q, free):
            negative += pivot < 0
            if sign > 0 and not pivot > 0:
                raise Undecided(f"the pivot at stage {max(stage.number, 0)} is not positive")
        D = bounding(rows, q, -sign)
    if sign < 0 and negative <= rank:
        raise Undecided("the active constraints may be dependent, which balls cannot tell")


def _derivatives(stage: HeldStage, code: Code, D: Rows) -> tuple[arb_mat, arb_mat]:
    """The outputs' Jacobian, and the Lagrangian's Hessian plus Jᵀ D J."""
    n, inputs = len(stage.inputs), [arb(value) for value in stage.inputs.tolist()]
    if not n:
        return arb_mat(len(stage.multipliers), 0), arb_mat(0, 0)
    recorded = Stage(
        max(stage.number, 0), code, stage.recording.constants, stage.passive, stage.inputs[stage.q :], None
    )
    doublets = Evaluation(recorded, inputs, stage.moving).doublets(identity(n))
    J = stack(doublets.J, n)
    DJ = rows_of(arb_mat(D) * stack(doublets.J[: len(D)], n)) if D else []
    weights = [Ball.exactly(value) for value in stage.multipliers.tolist()]
    M = stack(doublets.reverse(weights, DJ + [None] * (len(weights) - len(DJ))), n)
    require_finite(recorded, J, M)
    return J, M


def _most_rank(rows: Rows) -> int:
    """Rows that are exact have an exact rank. Each other one may add to it."""
    exact = [row for row in rows if all(entry.is_exact() for entry in row)]
    fractions = [[fmpq(man) * fmpq(2) ** int(exp) for man, exp in (e.man_exp() for e in row)] for row in exact]
    return len(rows) - len(exact) + (int(fmpq_mat(fractions).rank()) if exact and exact[0] else 0)
