"""A proof that a strict local minimum lies near some controls.

Steps of DDP at high precision refine them to a centre. Let H exceed λI throughout a ball around that, and the gradient
at the centre be under λ/2 times the ball's radius. Then the cost is higher all over the ball's surface than at its
centre, so it has a minimum inside, and convexity makes that strict. A control that the gradient presses against its
bound throughout the ball stays there, and is left out.
"""

import math
from collections.abc import Iterator, Sequence

import numpy as np
from flint import arb, arb_mat, ctx

from .pivots import PRECISIONS, Rows, bounding, precision, reduce_rows
from .recursion import Limits, roll_out
from .stage import Stage, State, Undecided, advance, column, differentiate

_STEPS = 24
_SLOW_STEPS = 4  # that may fail to converge quadratically, as they do while the bounds settle
_NEAR = 1e-6  # to a bound, relatively, where a control with no curvature of its own is moved onto it

# For each free control, in the order of elimination: its place in (1, x, u), and its row over its pivot.
_Rule = list[tuple[int, list[arb]]]


def enclose(stages: Sequence[Stage], states: Sequence[np.ndarray], limits: Limits | None) -> float:
    """How far from these stages' controls a strict local minimum lies at most. `states` are theirs, in doubles."""
    centre = _Centre(stages, states, limits)
    for bits in PRECISIONS:
        try:
            with precision(bits):
                centre.refine()
                return _rounded_up(centre.distance() + centre.prove(), stages)
        except Undecided as failure:
            if failure.final or bits == PRECISIONS[-1]:
                raise
    raise AssertionError


def _rounded_up(distance: arb, stages: Sequence[Stage]) -> float:
    """To two digits, and far enough to hold the minimum when that is rounded to doubles."""
    largest = max(np.abs(stage.u).max(initial=0.0) for stage in stages)
    return float(f"{1.06 * max(float(distance.upper()) + 4.0 * math.ulp(largest), 1e-300):.1e}")


class _Centre:
    def __init__(self, stages: Sequence[Stage], states: Sequence[np.ndarray], limits: Limits | None) -> None:
        self._given, self._limits = stages, limits
        self._stages = [_with_controls(stage, [arb(u) for u in stage.u.tolist()]) for stage in stages]
        self._states = [State([arb(x) for x in row.tolist()], [i > 0] * len(row)) for i, row in enumerate(states)]
        self._x0 = states[0]
        self._gain = self._first_gain = arb(0)  # what the last step promised, and the first
        self._least_pivot = arb(1)
        self._held: set[tuple[int, int]] = set()  # stage and control
        self._steps = self._slow_steps = 0

    def _bounds(self, stage: Stage, k: int) -> tuple[float, float]:
        if self._limits is None:
            return -math.inf, math.inf
        return float(self._limits.lower[stage.number, k]), float(self._limits.upper[stage.number, k])

    def refine(self) -> None:
        """Until the next step would be lost in rounding. Where H is singular at the limit, steps shrink too slowly."""
        while True:
            before, rules = self._gain, self._rules()
            moved = self._follow(rules)
            self._steps += 1
            self._first_gain = max(self._first_gain, self._gain)
            # The first step starts from states in doubles, and so misses by their rounding.
            if self._steps > 1 and not moved and self._gain <= arb(2) ** -(ctx.prec * 3 // 4) * self._cost_scale:
                return
            self._slow_steps += self._steps > 1 and self._gain > before / 1000
            if self._slow_steps > _SLOW_STEPS or self._steps > _STEPS:
                raise Undecided("Newton's method does not converge quadratically from here", final=True)

    def _rules(self) -> list[tuple[_Rule, dict[int, float]]]:
        """For each stage, last first: how its free controls answer its state, and the bounds that hold the others."""
        a, D, rules = arb_mat(0, 1), arb_mat(0, 0), []
        self._gain, self._cost_scale, self._held, pivots = arb(0), arb(0), set(), []
        for stage, x, following in self._backwards(self._stages, self._states):
            _, pulled, M = differentiate(stage, x, following, a, D)
            q, slopes = len(x.balls) + 1, [arb(0), *pulled.mid().entries()]
            rows = [slopes] + [[slope, *row] for slope, row in zip(slopes[1:], M.mid().tolist(), strict=True)]
            bounds = {k: self._holding(stage, k, slopes[q + k], rows[q + k][q + k]) for k in range(len(stage.u))}
            held, rule = {k: bound for k, bound in bounds.items() if bound is not None}, []
            self._held |= {(stage.number, k) for k in held}
            for k, pivot, ratios in reduce_rows(stage.number, rows, q, [q + k for k in bounds if k not in held]):
                if not pivot > 0:
                    raise Undecided(f"the pivot at stage {stage.number} is not positive", final=True)
                rule.append((k, [ratio.mid() for ratio in ratios]))
                pivots.append(pivot.mid())
                self._gain = (self._gain + pivot * ratios[0] ** 2).mid()
                self._cost_scale = (self._cost_scale + pivot * stage.u[k - q] ** 2).mid()
            a, D = column([row[0].mid() for row in rows[1:q]]), _matrix([row[1:q] for row in rows[1:q]]).mid()
            rules.append((rule, held))
        self._least_pivot = min(pivots, default=arb(1))
        self._cost_scale = max(self._cost_scale, self._first_gain)
        return rules

    @staticmethod
    def _backwards(stages: list[Stage], states: list[State]) -> Iterator[tuple[Stage, State, State]]:
        return zip(reversed(stages), reversed(states[:-1]), reversed(states[1:]), strict=True)

    def _holding(self, stage: Stage, k: int, slope: arb, curvature: arb) -> float | None:
        """The bound that this control's own Newton step would cross, if any."""
        (lower, upper), u = self._bounds(stage, k), stage.u[k]
        bound = lower if slope > 0 else upper
        if lower == upper:
            return bound
        if math.isinf(bound) or slope.is_zero():
            return None
        gap, room = abs(u - bound), upper - lower if upper - lower < math.inf else abs(bound)
        near = curvature > 0 or gap <= _NEAR * room or gap * abs(curvature) <= _NEAR * abs(slope)
        return bound if near and gap * abs(curvature) < abs(slope) else None

    def _follow(self, rules: list[tuple[_Rule, dict[int, float]]]) -> bool:
        """Take the step. Gives whether a bound moved a control, which the step did not foresee."""
        x, moved = self._states[0], False
        for i, (stage, (rule, held)) in enumerate(zip(self._stages, reversed(rules), strict=True)):
            z = [arb(1), *(new - old for new, old in zip(x.balls, self._states[i].balls, strict=True))]
            q, z = len(z), z + [arb(0)] * len(stage.u)
            for k, ratios in reversed(rule):
                z[k] = -sum((ratio * entry for ratio, entry in zip(ratios, z, strict=True)), arb(0))
            controls = []
            for k, old in enumerate(stage.u):
                (lower, upper), wanted = self._bounds(stage, k), (old + z[q + k]).mid()
                controls.append(arb(held[k]) if k in held else min(max(wanted, arb(lower)), arb(upper)))
                moved = moved or (k in held and controls[k] != wanted)
            self._stages[i], self._states[i] = _with_controls(stage, controls), x
            balls, moves = advance(self._stages[i], x)
            x = State([ball.mid() for ball in balls], moves)
        self._states[-1] = x
        return moved

    def distance(self) -> arb:
        pairs = zip(self._stages, self._given, strict=True)
        gaps = (new - old for centre, stage in pairs for new, old in zip(centre.u, stage.u.tolist(), strict=True))
        return max((gap.abs_upper() for gap in gaps), default=arb(0))

    def prove(self) -> arb:
        """The radius of a ball around the centre that holds a strict local minimum."""
        least = (self._least_pivot * arb(2) ** -(ctx.prec // 8)).mid()
        radius = (4 * self._gradient_norm() / least).upper()
        if radius.is_zero():
            radius = arb(2) ** -(4 * ctx.prec)
        ball = arb(0, radius)
        stages = [_with_controls(stage, [u + ball for u in stage.u]) for stage in self._stages]
        adjoint, D = arb_mat(0, 1), arb_mat(0, 0)
        for stage, x, following in self._backwards(stages, roll_out(stages, self._x0)):
            _, pulled, M = differentiate(stage, x, following, adjoint, D)
            q, slopes, rows, free = len(x.balls), pulled.entries(), M.tolist(), []
            for k in range(len(stage.u)):
                if (stage.number, k) not in self._held or not self._is_pressed(stage.number, k, slopes[q + k]):
                    free.append(q + k)
                    rows[q + k][q + k] -= least
            if not all(pivot > 0 for _, pivot, _ in reduce_rows(stage.number, rows, q, free)):
                raise Undecided(f"the pivot at stage {stage.number} is not positive throughout the ball")
            adjoint, D = column(slopes[:q]), _matrix(bounding(rows, q, -1))
        return radius

    def _is_pressed(self, i: int, k: int, slope: arb) -> bool:
        (lower, upper), u = self._bounds(self._stages[i], k), self._stages[i].u[k]
        return bool(lower == upper or (u == lower and slope > 0) or (u == upper and slope < 0))

    def _gradient_norm(self) -> arb:
        """At the centre, without the entries that can only raise the cost within the bounds."""
        adjoint, square = arb_mat(0, 1), arb(0)
        for stage, x, following in self._backwards(self._stages, roll_out(self._stages, self._x0)):
            q, size = len(x.balls), len(following.balls)
            slopes = differentiate(stage, x, following, adjoint, arb_mat(size, size))[1].entries()
            for k, slope in enumerate(slopes[q:]):
                if not self._is_pressed(stage.number, k, slope):
                    square += slope.abs_upper() ** 2
            adjoint = column(slopes[:q])
        return square.upper().sqrt()


def _with_controls(stage: Stage, controls: list[arb]) -> Stage:
    return stage._replace(u=np.array(controls, dtype=object))


def _matrix(rows: Rows) -> arb_mat:
    return arb_mat(len(rows), len(rows), [entry for row in rows for entry in row])
