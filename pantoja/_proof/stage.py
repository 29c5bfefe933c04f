"""One stage in balls: its branches decided, its next state enclosed, and its doublets."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from flint import arb, arb_mat, ctx

from adtape._calculus import (
    CONSTANT,
    INPUT,
    LITERAL,
    PASSIVE,
    Instruction,
    Program,
    constant_count,
    graft,
    read_stored,
    regularised,
    root,
    rules,
    stored,
    unscaled,
)

from .._stage import StageDoublets
from .balls import ENCLOSURES, NAN, ONE, Ball, can_enclose, truth

_INFLATIONS = 6
_SMOOTH = {op: ENCLOSURES[op.name] for op in (rules.add, rules.sub, rules.mul, rules.div)}  # and so need no checks


class Undecided(Exception):
    """The balls do not settle something. `final` if more precision cannot help."""

    def __init__(self, reason: str, final: bool = False) -> None:
        super().__init__(reason)
        self.final = final


class Code(NamedTuple):
    """A recorded program, whose literals follow its constants."""

    program: Program
    first_literal: int
    literals: list[float]

    @classmethod
    def of(cls, program: Program) -> "Code":
        """Rewriting the roots would fold literals in floats, so they become constants first."""
        program, first = unscaled(program), constant_count(program)
        literals = list(dict.fromkeys(leaf[1] for leaf in program.code if leaf[0] == LITERAL))
        code = [(CONSTANT, first + literals.index(leaf[1])) if leaf[0] == LITERAL else leaf for leaf in program.code]
        return cls(regularised.__wrapped__(replace(program, code=tuple(code)))[0], first, literals)


class Stage(NamedTuple):
    """What the rollout in floats took at one stage."""

    number: int
    code: Code
    constants: np.ndarray
    passive: np.ndarray
    u: np.ndarray  # of floats or of balls
    guess: np.ndarray | None  # the next state, if that is implicit


class State(NamedTuple):
    balls: list[arb]
    moves: list[bool]  # whether each depends on the controls


class Evaluation:
    """A stage's values at some inputs, with every branch decided for the whole of their balls."""

    def __init__(self, stage: Stage, inputs: Sequence[arb], moving: Sequence[bool]) -> None:
        self._stage, self._inputs = stage, [Ball(ball) for ball in inputs]
        program = stage.code.program
        constants = [*stage.constants[: stage.code.first_literal].tolist(), *stage.code.literals]
        leaves = {PASSIVE: stage.passive.tolist(), CONSTANT: constants}
        slots: list[Ball] = []
        moves: list[bool] = []
        self._slots, self._moves = slots, moves
        self._doubts: set[int] = set()
        for op, *rest in program.code:
            if op == INPUT:
                value, moved = self._inputs[rest[0]], moving[rest[0]]
            elif type(op) is str:
                value, moved = Ball.exactly(leaves[op][rest[0]] if op in leaves else rest[0]), False
            elif op is stored:
                places = {slot: float(slots[slot].arb) for slot in rest}
                value, moved = Ball.exactly(read_stored(program, (op, *rest), places, stage.constants.data)), False
            else:
                value, moved = self._apply(op, rest)
            slots.append(value)
            moves.append(moved)
        for slot, expected in program.guards:
            taken = self._test(slot)
            if taken is None:
                raise Undecided(f"stage {stage.number} is on a branch's boundary, or too near it to tell")
            if taken != expected:
                raise Undecided(f"in exact arithmetic, stage {stage.number} takes another branch than in doubles", True)
        self.outputs = State([slots[slot].arb for slot in program.outputs], [moves[slot] for slot in program.outputs])
        if not all(ball.is_finite() for ball in self.outputs.balls):
            raise self._failure()

    def _test(self, slot: int) -> bool | None:
        taken = truth(self._slots[slot].arb)
        return None if self._moves[slot] and not taken else taken

    def _apply(self, op: Any, arguments: list[int]) -> tuple[Ball, bool]:
        slots, moves = self._slots, self._moves
        if op in _SMOOTH:
            a, b = arguments
            return Ball(_SMOOTH[op](slots[a].arb, slots[b].arb)), moves[a] or moves[b]
        if op is rules.select:
            taken = self._test(arguments[0])
            chosen = arguments[1 if taken else 2]
            return (Ball(NAN), False) if taken is None else (slots[chosen], moves[chosen])
        if op is graft:
            reason = "is on a branch's boundary or in a special case, whose derivatives come from the paths beside it"
            raise Undecided(f"stage {self._stage.number} {reason}", True)
        if not can_enclose(op):
            raise Undecided(f"stage {self._stage.number} uses {op.name}, which has no enclosure in balls", True)
        values, moved = [slots[a] for a in arguments], any(moves[a] for a in arguments)
        is_itself = op in (rules.lt, rules.le, rules.eq) and arguments[0] == arguments[1]
        if moved and not is_itself and _at_a_jump(op.name, values):
            self._doubts.add(len(slots))
            return Ball(NAN), False  # A finite ball would pass through arithmetic, as a mask does, with no slope.
        result = op(*values)
        if not any(op.partials) and not result.arb.is_exact():
            self._doubts.add(len(slots))
        return result, moved and any(op.partials)

    def _failure(self) -> Undecided:
        where = f"stage {self._stage.number}"
        if self._doubts:
            return Undecided(f"{where} is on a kink, or too near one to tell")
        return Undecided(f"the balls at {where} are too wide, or reach outside an operation's domain")

    def doublets(self, seeds: arb_mat) -> StageDoublets:
        """The doublet pass from the rows of `seeds`, along the arms that were taken."""
        program, moves = self._stage.code.program, self._moves
        code: list[Instruction] = []
        alias = list(range(len(moves)))
        for slot, (op, *rest) in enumerate(program.code):
            if op is rules.select and moves[slot]:
                alias[slot] = alias[rest[1 if self._test(rest[0]) else 2]]
            if op is rules.select or not moves[slot]:
                code.append((CONSTANT, slot))
            elif op == INPUT:
                code.append((op, *rest))
            else:  # A proof must not give a tiny root the zero derivative that `root` does.
                code.append((rules.sqrt if op is root else op, *[alias[a] for a in rest]))
        *outputs, cost = (alias[slot] for slot in program.outputs)
        # The cost's adjoint starts as the float 1, and this factor makes it a ball.
        code += [(CONSTANT, len(moves)), (rules.mul, cost, len(code))]
        smooth = Program(tuple(code), (*outputs, len(code) - 1), (), program.inputs, 0)
        return StageDoublets(smooth, (self._inputs, [], [*self._slots, Ball(ONE)]), rows_of(seeds))


def _at_a_jump(name: str, values: list[Ball]) -> bool:
    """Whether the operation may fail to be smooth around these arguments."""
    a, b = values[0].arb, values[-1].arb
    if name in ("lt", "le", "eq"):
        return not (a < b or a > b)
    if name == "fabs":
        return not truth(a)
    if name in ("floor", "fmod"):
        return bool((a if name == "floor" else a / b).contains_integer())
    return name == "atan2" and not (truth(a) or b > 0)


def identity(n: int) -> arb_mat:
    return arb_mat(n, n, [int(j == k) for j in range(n) for k in range(n)])


def rows_of(matrix: arb_mat) -> list[arb_mat]:
    return [arb_mat(1, matrix.ncols(), row) for row in matrix.tolist()]


def stack(rows: Sequence[arb_mat | None], width: int) -> arb_mat:
    return arb_mat(len(rows), width, [e for row in rows for e in ([0] * width if row is None else row.entries())])


def part(matrix: arb_mat, start: int, stop: int) -> arb_mat:
    """Some of the columns."""
    return arb_mat(matrix.nrows(), stop - start, [e for row in matrix.tolist() for e in row[start:stop]])


def column(balls: Sequence[arb]) -> arb_mat:
    return arb_mat(len(balls), 1, list(balls))


def _evaluate(stage: Stage, x: State, following: Sequence[arb] = ()) -> Evaluation:
    inputs = [*following, *x.balls, *map(arb, stage.u.tolist())]
    return Evaluation(stage, inputs, [True] * len(following) + x.moves + [True] * len(stage.u))


def advance(stage: Stage, x: State) -> State:
    if stage.guess is not None:
        return State(_enclose_root(stage, x, stage.guess), [True] * len(x.balls))
    balls, moves = _evaluate(stage, x).outputs
    return State(balls[:-1], moves[:-1])


def _residual(stage: Stage, x: State, y: arb_mat) -> tuple[arb_mat, arb_mat]:
    """r, and its Jacobian by the next state."""
    q, evaluation = y.nrows(), _evaluate(stage, x, y.entries())
    seeds = part(identity(2 * q + len(stage.u)), 0, q)
    return column(evaluation.outputs.balls[:-1]), stack(evaluation.doublets(seeds).J, q)


def _solve(stage: Stage, matrix: arb_mat, right: arb_mat) -> arb_mat:
    try:
        return matrix.solve(right)
    except ZeroDivisionError:
        raise Undecided(f"the implicit residual's Jacobian at stage {stage.number} may be singular") from None


def _enclose_root(stage: Stage, x: State, guess: np.ndarray) -> list[arb]:
    """Krawczyk's test: if a box maps into its own interior, it holds exactly one root, for every x in its ball."""
    y, unit = column([arb(entry) for entry in guess.tolist()]), identity(len(guess))
    for _ in range((ctx.prec // 24).bit_length()):  # Each of Newton's steps doubles the correct bits.
        r, slope = _residual(stage, x, y)
        inverse = _solve(stage, slope.mid(), unit).mid()
        y = (y - inverse * r).mid()
    step = offset = -inverse * column(_evaluate(stage, x, y.entries()).outputs.balls[:-1])
    least = arb(2) ** -ctx.prec * (max(entry.abs_upper() for entry in y.entries()) + arb(2) ** -ctx.prec)
    for _ in range(_INFLATIONS):
        box = column([arb(0, (2 * abs(entry) + least).abs_upper()) for entry in offset.entries()])
        offset = step + (unit - inverse * _residual(stage, x, y + box)[1]) * box
        if all(outer.contains_interior(inner) for outer, inner in zip(box.entries(), offset.entries(), strict=True)):
            return list((y + offset).entries())
    raise Undecided(f"no ball around the implicit state after stage {stage.number} is shown to hold one root")


def differentiate(stage: Stage, x: State, following: State, adjoint: arb_mat, D: arb_mat) -> tuple[arb_mat, ...]:
    """J, the new x̄ with the gradient below it, and M = [[A, Bᵀ], [B, C]]."""
    n = len(x.balls) + len(stage.u)
    if stage.guess is None:
        doublets = _evaluate(stage, x).doublets(identity(n))
        J = stack(doublets.J, n)
        M = stack(doublets.reverse([Ball(weight) for weight in adjoint.entries()], rows_of(D * J)), n)
    else:
        q, evaluation = len(x.balls), _evaluate(stage, x, following.balls)
        R = stack(evaluation.doublets(identity(q + n)).J, q + n)
        J = -_solve(stage, part(R, 0, q), part(R, q, q + n))
        multipliers = -_solve(stage, part(R, 0, q).transpose(), adjoint)
        seeds = stack(rows_of(J) + rows_of(identity(n)), n)
        doublets = evaluation.doublets(seeds)
        curvature = stack(doublets.reverse([Ball(weight) for weight in multipliers.entries()], [None] * q), n)
        M = seeds.transpose() * curvature + J.transpose() * D * J
    pulled = J.transpose() * adjoint + stack([doublets.cost_slope], n).transpose()
    require_finite(stage, J, M)
    return J, pulled, M


def require_finite(stage: Stage, *matrices: arb_mat) -> None:
    if not all(ball.is_finite() for matrix in matrices for ball in matrix.entries()):
        raise Undecided(f"the derivatives at stage {stage.number} cannot be enclosed")
