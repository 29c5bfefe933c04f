"""Steps 1 to 3 of Algorithm 4.1 in balls, at the present precision."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from flint import arb, arb_mat, ctx

from .pivots import PRECISIONS, reduce_rows
from .stage import Stage, State, Undecided, advance, differentiate


class Limits(NamedTuple):
    lower: np.ndarray
    upper: np.ndarray
    slack: float
    sizes: np.ndarray  # the largest of each control, over the stages


def roll_out(stages: Sequence[Stage], x0: np.ndarray) -> list[State]:
    states = [State([arb(entry) for entry in x0.tolist()], [False] * len(x0))]
    for stage in stages:
        states.append(advance(stage, states[-1]))
        if any(ball.rad() > 1 + ball.abs_lower() for ball in states[-1].balls) and ctx.prec < PRECISIONS[-1]:
            raise Undecided(f"the balls of the state after stage {stage.number} are too wide to go on with")
    return states


class _Elimination(NamedTuple):
    """A stage's row reduction in doubles, which is enough for a direction."""

    J: np.ndarray
    rows: list[tuple[int, np.ndarray]]  # each pivot's place in (x, u), and its row over the pivot


class Recursion:
    """The signs of the pivots of H - threshold·I, as far back as they are certain.

    `blocked` says why not all of them are. With `hold_weak`, bounds hold the controls with a zero multiplier too.
    """

    def __init__(
        self, stages: Sequence[Stage], x0: np.ndarray, limits: Limits | None, threshold: float, hold_weak: bool
    ) -> None:
        self._stages, self._limits, self._threshold, self._hold_weak = stages, limits, threshold, hold_weak
        self.positive = self.negative = self.zero = self.weak = 0
        self.blocked: Undecided | None = None
        self.worst: tuple[arb, int] | None = None  # pivot and stage
        self.witness: tuple[arb, int, int] | None = None  # a pivot that is not positive, its stage and its place
        self._eliminations: list[_Elimination] = []  # from the last stage back to the witness
        try:
            self._sweep_back(roll_out(stages, x0))
        except Undecided as doubt:
            self.blocked = doubt.with_traceback(None)

    def _sweep_back(self, states: list[State]) -> None:
        adjoint, D = arb_mat(0, 1), arb_mat(0, 0)
        for stage in reversed(self._stages):
            following = states.pop()
            q = len(states[-1].balls)
            J, pulled, M = differentiate(stage, states[-1], following, adjoint, D)
            slopes, rows = pulled.entries(), M.tolist()
            free = [k for k in range(q, len(rows)) if not self._is_held(stage, states[-1], k - q, slopes[k], rows[k])]
            for k in free:
                rows[k][k] -= self._threshold
            if not self.negative:
                self._eliminations.append(_Elimination(_midpoints(J.entries()).reshape(J.nrows(), len(rows)), []))
            for k, pivot, ratios in reduce_rows(stage.number, rows, q, free):
                self._count(stage.number, k, pivot)
                if ratios and not self.negative:
                    self._eliminations[-1].rows.append((k, _midpoints(ratios)))
            adjoint, D = arb_mat(q, 1, slopes[:q]), arb_mat(q, q, [e for row in rows[:q] for e in row[:q]])

    def _is_held(self, stage: Stage, x: State, k: int, slope: arb, curvatures: list[arb]) -> bool:
        """Nothing here has a unit of its own, so the answer is the same in any."""
        if self._limits is None:
            return False
        (lower, upper, slack, sizes), control = self._limits, float(stage.u[k])
        low, high = lower[stage.number, k], upper[stage.number, k]
        near = min(slack * abs(control), 1e-3 * (high - low))
        at_lower, at_upper = control - low <= near, high - control <= near
        if not (at_lower or at_upper):
            # A bound of zero has no size. The slope holds a control that is too near it for the curvature to matter.
            gap, bend = control - low if slope > 0 else high - control, abs(curvatures[len(x.balls) + k])
            close = gap <= slack * (high - low) if high - low < math.inf else gap < math.inf and bend > 0
            return bool(close and gap * bend < slack * abs(slope))
        if at_lower and at_upper:
            return True
        # A multiplier is zero if moving the stage's state and controls within the tolerance could make it so.
        moves = [*x.balls, *sizes[: len(stage.u)].tolist()]
        faint = slack * sum((abs(bend * move) for bend, move in zip(curvatures, moves, strict=True)), arb(0))
        if abs(slope) > faint:
            return bool(slope > 0) == at_lower
        if not abs(slope) <= faint and not slope.rad() < max(faint.abs_lower(), arb(2) ** -(ctx.prec // 2)):
            raise Undecided(f"the ball of a multiplier at stage {stage.number} is too wide")
        self.weak += 1
        return self._hold_weak

    def _count(self, i: int, k: int, pivot: arb) -> None:
        if self.worst is None or pivot.mid() < self.worst[0]:
            self.worst = pivot.mid(), i
        if pivot > 0:
            self.positive += 1
            return
        if not self.negative and (pivot < 0 or self.witness is None):
            self.witness = pivot, i, k
        self.negative += pivot < 0
        self.zero += pivot.is_zero()

    def direction(self, out: np.ndarray) -> None:
        """Step 4 from the witness, whose pivot is the curvature along the result."""
        assert self.witness is not None
        _, first, place = self.witness
        tangent = None
        for stage in self._stages[first:-1]:
            J, rows = self._eliminations[len(self._stages) - 1 - stage.number]
            z, q = np.zeros(J.shape[1]), J.shape[1] - len(stage.u)
            if tangent is None:
                z[place] = 1.0
            else:
                z[:q] = tangent
            for k, ratios in reversed(rows):
                z[k] = -ratios @ z
            out[stage.number, : len(stage.u)], tangent = z[q:], J @ z


def _midpoints(balls: Sequence[arb]) -> np.ndarray:
    return np.array([float(ball) for ball in balls])
