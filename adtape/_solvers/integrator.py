"""Integrates y' = f(y) over 0 ≤ s ≤ 1 by extrapolation, as the blocks of a flowchart.

A step is taken with more and more substeps, and the results are extrapolated to substeps of length zero until two
columns of the tableau agree. Substeps are Gragg's smoothed midpoint rule, or for a stiff equation the linearly implicit
Euler rule. The end state is found nearly to rounding whatever was asked for, so that it is a smooth function of the
start.

A state has 1, 2 or 4 parts, one after the other in one list: its value, its derivatives along directions a and b, and
its second derivative along both. Each SIMD lane has directions of its own. The derivatives obey the variational
equations, and are under the same control of errors. They are guided by the value's own run, so they step over nothing
that it saw.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any

from .._calculus import Program, rules
from .._codegen import END, lanes_of
from .chain import Pass
from .equations import along, lifted, outputs_of
from .pieces import Pieces, held_piece

select, lt, le = rules.select, rules.lt, rules.le

COLUMNS = 7
VALUE_TOLERANCE = 3e-13  # for the last entry but one of a column; the last is better still
MOST_STEPS = 200_000.0
LONGEST_REST = 1e-3  # of the span, in a special case of the code


def least(a: Any, b: Any) -> Any:
    return select(lt(b, a), b, a)


def greatest(a: Any, b: Any) -> Any:
    return select(lt(a, b), b, a)


def moved(start: Sequence[Any], factor: Any, direction: Sequence[Any]) -> list[Any]:
    return [a + factor * b for a, b in zip(start, direction, strict=True)]


class Integrator(Pass):
    """The program's inputs are the state and the varied parameters, and its passive inputs the other parameters.
    `positions` gives the argument for each of these, and `kinks` the switches that the varied ones move.
    The last arguments are the size below which each entry of the
    state counts as small, the caller's absolute and relative tolerances, and the longest step.
    """

    closed = True  # Without the smoothing, a rate that depends on time alone is never sampled at a step's ends.
    shortest = 1e-40  # step
    derivative_tolerances = 1e-12, 1e-9  # the caller's is taken, between these

    def __init__(self, program: Program, size: int, positions: list[int], kinks: list[int], order: int) -> None:
        self.program, self.size, self.order, self.parts = program, size, order, 2**order
        self._positions, self.kinks = positions, kinks
        self.piece, self.surfaces = held_piece(program, size)
        self._lifted = lifted(self.piece, order)
        self.blocks = [self.start, self.rate, self.begin, self.advance, self.attempt, self.column]
        self.blocks += [self.midpoint, self.extrapolate, self.accept, self.reject, self.finish]

    def cells(self, width: int) -> dict[str, Any]:
        state = [1] * self.size + [width] * (self.size * (self.parts - 1))
        numbers = "s step reach h substep offset column left weight error steps rejections implicit then checking"
        return {
            **dict.fromkeys(["y", "first_slope", "point", "slope", "change", "earlier"], state),
            **dict.fromkeys(["modes", "margins", "first_margins"], [1] * len(self.surfaces)),
            **dict.fromkeys([*numbers.split(), "covered", "singular", "rest", "stop"], 1),
            "tableau": state * COLUMNS,
            "stray": [1] * self.size,
        }

    # The equation.

    def leaves(self, c: Any, state: Sequence[Any]) -> tuple[list[Any], list[Any]]:
        numbers = [c.arguments[k] for k in self._positions]
        return [*state[: self.size], *numbers[self.size : self.program.inputs]], numbers[self.program.inputs :]

    def pieces(self, c: Any, state: Sequence[Any], modes: Any = None, held: Any = None) -> Pieces:
        return Pieces(self.program, self.size, self.leaves(c, state), modes, held)

    def split(self, state: Sequence[Any]) -> list[list[Any]]:
        return [list(state[k : k + self.size]) for k in range(0, len(state), self.size)]

    def _seeds(self, c: Any) -> list[list[Any]]:
        """The derivatives of the program's inputs at the start: along a, along b, and along both."""
        count = self.program.inputs
        return [c.seeds[:count], c.seeds[count:], [0.0] * count][: self.parts - 1]

    def parts_of(self, program: Program, c: Any, state: Sequence[Any]) -> list[list[Any]]:
        """Each part of the outputs of a lifted program of the state."""
        inputs, passive = self.leaves(c, state)
        for part, seeds in zip(self.split(state)[1:], self._seeds(c), strict=True):
            inputs += part + seeds[self.size :]
        outputs, count = outputs_of(program, inputs, passive + c.modes), len(program.outputs) // self.parts
        return [outputs[k : k + count] for k in range(0, len(outputs), count)]

    def evaluated(self, c: Any, state: Sequence[Any]) -> tuple[list[Any], list[list[Any]]]:
        """The slope with all its parts, and each part of the margins."""
        parts = self.parts_of(self._lifted, c, state)
        return [entry for part in parts for entry in part[: self.size]], [part[self.size :] for part in parts]

    def along(self, c: Any, state: Sequence[Any], direction: Sequence[Any]) -> list[Any]:
        """The derivatives of the slopes' and margins' values, along a direction in the state."""
        inputs, passive = self.leaves(c, state)
        return along(self.piece, inputs, direction, passive + c.modes)[len(self.piece.outputs) :]

    def evaluate(self, c: Any, point: list[Any], then: Any, checking: float = 0.0) -> float:
        """Go to `rate`, and from there to the label `then`."""
        c.point, c.then, c.checking = point, then, checking
        return self.label(self.rate)

    # The blocks.

    def start(self, c: Any) -> Any:
        c.y = [c.arguments[k] for k in range(self.size)]
        c.y += [entry for seeds in self._seeds(c) for entry in seeds[: self.size]]
        c.stray, c.modes = c.y[: self.size], self.pieces(c, c.y).modes
        c.s = c.steps = c.rejections = c.implicit = c.singular = c.rest = c.h = 0.0
        c.step, c.reach, c.stop = least(1.0, c.arguments[-1]), 1.0, float(self.guide is None)
        return self.evaluate(c, c.y, self.label(self.begin))

    def rate(self, c: Any) -> Any:
        """The slope at `point`. A trial point that no known path covers is taken to be too far away."""
        pieces = self.pieces(c, c.point, c.modes)
        c.slope = self.evaluated(c, c.point)[0] if self.order else pieces.slopes
        c.covered, c.margins = pieces.covered, [switch.margin for switch in pieces.switches]
        return select(c.checking, self.checked(pieces, select(c.covered, c.then, self.label(self.reject))), c.then)

    def checked(self, pieces: Pieces, otherwise: Any) -> Any:
        """Where to go from a trial point. An equation with switches has more to check."""
        return otherwise

    def begin(self, c: Any) -> Any:
        """A new step, from y and its slope."""
        c.first_slope, c.first_margins = c.slope, c.margins
        if self.order:
            singular = self.pieces(c, c.y, c.modes).singular()
            c.rest, c.singular = c.rest + singular * c.singular * c.h, singular
        sound = c.covered * rules.finite(sum(c.slope[: self.size], 0.0)) * le(c.rest, LONGEST_REST)
        onwards = self.label(self.advance)
        if self.follower is not None:
            c.follower.stop = c.s
            onwards = select(lt(c.follower.s, c.s), self.follower.label(self.follower.advance), onwards)
        return select(sound * lt(c.s, 1.0), onwards, self.label(self.finish))

    def advance(self, c: Any) -> Any:
        if self.guide is None:
            return self.next_step(c)
        ask = select(c.stop, self.guide.label(self.guide.advance), self.guide.label(self.guide.start))
        return select(lt(c.s, c.stop), self.next_step(c), ask)

    def next_step(self, c: Any) -> Any:
        return self.label(self.attempt)

    def crawls(self, c: Any) -> Any:
        """Whether steps are still short once a transient has had time to die."""
        return lt(20.0, c.steps) * lt(100.0 * c.step, 1.0 - c.s)

    def wanted(self, c: Any) -> Any:
        return least(c.step, c.reach)

    def attempt(self, c: Any) -> Any:
        c.h = least(self.wanted(c), c.stop - c.s)
        c.tableau = [0.0] * (COLUMNS * len(c.y))
        c.column, c.error, c.steps = 0.0, math.inf, c.steps + 1.0
        hopeful = lt(2e-16 * c.s + self.shortest, c.step) * lt(c.steps, MOST_STEPS)
        return select(hopeful, self.label(self.column), self.label(self.finish))

    def column(self, c: Any) -> Any:
        c.column = c.column + 1.0
        c.left = select(c.implicit, c.column, 2.0 * c.column)
        c.substep, c.offset, c.weight = rules.div(c.h, c.left), 0.0, 1.0
        c.change = c.earlier = [0.0] * len(c.y)
        c.slope = c.first_slope
        return self.label(self.midpoint)

    def midpoint(self, c: Any) -> Any:
        c.change, c.earlier = moved(c.earlier, c.weight * c.substep, c.slope), c.change
        c.weight = 2.0
        return self.next_substep(c, self.midpoint, self.closed)

    def next_substep(self, c: Any, block: Callable[[Any], Any], closed: bool) -> Any:
        """The last point is too rough to be checked. The extrapolated one is, later."""
        c.left, c.offset = c.left - 1.0, c.offset + c.substep
        then = select(c.left, self.label(block), self.label(self.extrapolate))
        again = self.evaluate(c, moved(c.y, 1.0, c.change), then, c.left)
        return again if closed else select(c.left, again, then)

    def extrapolate(self, c: Any) -> Any:
        """Neville's scheme. Entries beyond this column's number repeat the best, so the last is always that."""
        count = len(c.y)
        before = [c.tableau[k : k + count] for k in range(0, len(c.tableau), count)]
        rows = [c.change]
        if self.closed:
            beyond = moved(c.earlier, c.substep, c.slope)
            rows = [[select(c.implicit, a, 0.5 * (a + b)) for a, b in zip(c.change, beyond, strict=True)]]
        for k, old in enumerate(before[:-1], 1):
            ratio = rules.div(c.column, c.column - float(k))
            weight = select(lt(float(k), c.column), rules.div(1.0, select(c.implicit, ratio, ratio * ratio) - 1.0), 0.0)
            rows.append(moved(rows[-1], weight, moved(rows[-1], -1.0, old)))
        c.tableau = [entry for row in rows for entry in row]
        end = moved(c.y, 1.0, rows[-1])
        # The last correction is the change since the column before, over the square of the column's number. A stiff
        # equation's columns share part of their error, which in derivatives is some ten times that change.
        share = select(c.implicit, 10.0 if self.order else 0.5, rules.div(1.0, c.column * c.column))
        error = share * share * self._error(c, moved(rows[-1], -1.0, before[-1]), end)
        converged = le(3.0, c.column) * le(error, 1.0)
        hopeful = lt(c.column, float(COLUMNS)) * lt(error, select(le(4.0, c.column), c.error, math.inf))
        c.error, c.offset = error, c.h
        onwards = select(hopeful, self.label(self.column), self.label(self.reject))
        checked = self.evaluate(c, end, self.label(self.accept), 1.0)
        if not self.surfaces:  # Nothing needs the slope at the very end.
            checked = select(lt(c.h, 1.0 - c.s), checked, self.label(self.accept))
        return select(converged, checked, onwards)

    def _error(self, c: Any, differences: list[Any], end: list[Any]) -> Any:
        """Squared, over the tolerance. Noise in the rate causes rejections, so they ease it towards the caller's."""
        *small, _, asked, _ = c.arguments[-self.size - 3 :]
        tight, loose = self.derivative_tolerances
        tolerance = greatest(tight, least(loose, asked)) if self.order else VALUE_TOLERANCE
        tolerance = greatest(tolerance, least(tolerance * (1e-4 * c.rejections * c.rejections), 0.01 * asked))
        entries = zip(differences, c.y, end, self.sizes(c, small) * self.parts, strict=True)
        terms = [rules.div(d * d, a * a + b * b + size * size) for d, a, b, size in entries]
        total = sum(terms[: self.size] + lanes_of(sum(terms[self.size :], 0.0)), 0.0)
        return rules.div(total, tolerance * tolerance)

    def sizes(self, c: Any, given: list[Any]) -> list[Any]:
        """For each entry of the state, the size below which its error counts as absolute."""
        return given

    def _fitting_factor(self, c: Any) -> Any:
        """For the step at which the last column would just do."""
        return 0.85 * rules.power(c.error, select(c.implicit, -0.5 / COLUMNS, -0.5 / (2 * COLUMNS - 1)))

    def accept(self, c: Any) -> Any:
        c.y, c.s = c.point, select(lt(c.h, c.stop - c.s), c.s + c.h, c.stop)
        spare = float(COLUMNS) - c.column
        factor = select(spare, select(lt(spare, 2.0), 1.3, 2.5), least(self._fitting_factor(c), 1.3))
        c.step = select(lt(c.h, c.step), c.step, least(factor * c.step, c.arguments[-1]))
        return self.label(self.begin)

    def reject(self, c: Any) -> Any:
        near = c.covered * le(float(COLUMNS), c.column) * lt(c.error, 1e16)
        c.step = c.h * select(near, least(self._fitting_factor(c), 0.7), 0.25)
        c.stray, c.rejections = c.point[: self.size], c.rejections + 1.0
        return self.label(self.attempt)

    def reached(self, c: Any) -> Any:
        return le(1.0, c.s) * le(c.rest, LONGEST_REST)

    def tied(self, c: Any) -> Any:
        """Whether the end is on a switch that the varied arguments can move."""
        return 0.0

    def finish(self, c: Any) -> Any:
        """The derivatives; or the state, whether it was reached, and any point that no known path covered."""
        solved = self.reached(c)
        if self.follower is not None:
            c.follower.stop = 1.0
            return select(solved, *map(self.follower.label, (self.follower.advance, self.follower.finish)))
        state = [select(solved, entry, math.nan) for entry in c.y]
        c.results = state[self.size :] if self.order else [*state, solved, self.tied(c), c.covered, *c.stray]
        return END
