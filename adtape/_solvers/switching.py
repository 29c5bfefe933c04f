"""The further blocks that an equation with switches needs."""

from collections.abc import Sequence
from typing import Any

from .._calculus import rules
from .integrator import Integrator, greatest, le, least, lt, moved, select
from .pieces import Pieces

MOST_STALLS = 100.0  # switches in a row, with no time between them
AT_A_SWITCH = 1e-7  # of a step: so near that a straight line finds the switch to rounding


class SwitchingIntegrator(Integrator):
    """Steps close in on each switch, and never pass it with the wrong mode.

    The time of a switch depends on the start, so derivatives jump there. The state is carried to the switch's own time
    by the old piece, and back by the new one. That lag has no value, so two terms of its series are exact.
    """

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self.blocks += [self.shorten, self.cross] + ([self.arrive, self.leave, self.resume] if self.order else [])

    def cells(self, width: int) -> dict[str, Any]:
        return {
            **super().cells(width),
            **dict.fromkeys(["closing", "which", "fraction", "stalls", "crossed_at", "lateness"], 1),
            **dict.fromkeys(["next_modes", "began_on"], [1] * len(self.surfaces)),
            "lag": [width] * (self.parts - 1),
        }

    def start(self, c: Any) -> Any:
        onwards = super().start(c)
        c.began_on = [le(switch.margin, switch.slack) for switch in self.pieces(c, c.y).switches]
        c.closing = c.stalls = c.crossed_at = 0.0
        return onwards

    def checked(self, pieces: Pieces, otherwise: Any) -> Any:
        overdrawn = sum((lt(switch.margin, -switch.slack) for switch in pieces.switches), 0.0)
        return select(overdrawn, self.label(self.shorten), otherwise)

    def tied(self, c: Any) -> Any:
        switches = self.pieces(c, c.y, c.modes).switches
        near = [le(switches[k].margin, switches[k].slack) * rules.finite(switches[k].slack) for k in self.kinks]
        return lt(0.0, sum(near, 0.0))

    def accept(self, c: Any) -> Any:
        """After a step that stopped just short of a switch, look for it just ahead."""
        c.reach, c.closing = select(c.closing, 0.004 * c.h, least(30.0 * c.reach, 1.0)), 0.0
        return super().accept(c)

    def shorten(self, c: Any) -> Any:
        """A trial point is past a switch. A secant estimates how far along the first one is."""
        c.fraction, c.which = 2.0, 0.0
        for k, (switch, first) in enumerate(
            zip(self.pieces(c, c.point, c.modes).switches, c.first_margins, strict=True)
        ):
            fraction = select(lt(0.0, first), least(1.0, rules.div(first, first - switch.margin)), 0.0)
            sooner = lt(switch.margin, -switch.slack) * lt(fraction, c.fraction)
            c.fraction, c.which = select(sooner, fraction, c.fraction), select(sooner, float(k), c.which)
        c.reach, c.closing = c.offset * greatest(0.998 * c.fraction, 1e-3), 1.0
        return select(le(c.offset, AT_A_SWITCH * c.step), self.label(self.cross), self.label(self.attempt))

    def _chosen(self, c: Any, numbers: Sequence[Any]) -> Any:
        """The one that belongs to the switch at hand."""
        chosen: Any = 0.0
        for k, number in enumerate(numbers):
            chosen = select(rules.eq(c.which, float(k)), number, chosen)
        return chosen

    def cross(self, c: Any) -> Any:
        """Move to the switch. Another surface that has been passed too keeps its mode, and has its own turn."""
        kinds = [float(self.surfaces.index(surface)) for surface in self.surfaces]
        kind = self._chosen(c, kinds)
        held = [select(rules.eq(kind, own), 0.0, lt(margin, 0.0)) for own, margin in zip(kinds, c.margins, strict=True)]
        c.stray, c.next_modes = c.point[: self.size], self.pieces(c, c.point, c.modes, held).modes
        fraction = least(c.fraction + 1e-6, 1.0)
        c.y, c.s = moved(c.y, fraction, moved(c.point, -1.0, c.y)), c.s + fraction * c.offset
        c.stalls, c.crossed_at = select(lt(c.s - c.crossed_at, 1e-5 * c.step), c.stalls + 1.0, 0.0), c.s
        c.reach, c.closing, c.h = 1.0, 0.0, 0.0
        if not self.order:
            c.modes = c.next_modes
        onwards = self.evaluate(c, c.y, self.label(self.arrive if self.order else self.begin))
        return select(lt(c.stalls, MOST_STALLS), onwards, self.label(self.finish))

    def _carried(self, c: Any, lag: list[Any]) -> list[Any]:
        """The state y after this lag, where `slope` is its slope."""
        y, f = self.split(c.y), self.split(c.slope)
        parts = [y[0], *(moved(part, time, f[0]) for part, time in zip(y[1:], lag, strict=True))]
        if self.order == 2:
            (a, b, _), bend = lag, self.along(c, c.y, f[0])[: self.size]
            parts[3] = moved(moved(moved(parts[3], a, f[2]), b, f[1]), a * b, bend)
        return [entry for part in parts for entry in part]

    def arrive(self, c: Any) -> Any:
        """The first derivatives of the lag. A start on a switch takes those of the side that the solution goes to."""
        lateness = rules.div(-1.0, self._chosen(c, self.along(c, c.y, c.slope[: self.size])[self.size :]))
        at_the_start = self._chosen(c, c.began_on) * lt(c.s, 1e-6)
        c.lateness = select(at_the_start, 0.0, select(rules.finite(lateness), lateness, 0.0))
        c.lag = [self._lag(c, margins) for margins in self.evaluated(c, c.y)[1][1:3]] + [0.0] * (self.order - 1)
        c.y = self._carried(c, c.lag)
        return self.label(self.leave)

    def _lag(self, c: Any, margins: list[Any]) -> Any:
        return select(c.lateness, c.lateness * self._chosen(c, margins), 0.0)

    def leave(self, c: Any) -> Any:
        """The lag's second derivative, from what is left of the margin's."""
        if self.order == 2:
            c.lag = [*c.lag[:2], self._lag(c, self.evaluated(c, c.y)[1][3])]
            c.y = c.y[: -self.size] + moved(c.y[-self.size :], c.lag[2], c.slope[: self.size])
        c.modes = c.next_modes
        return self.evaluate(c, c.y, self.label(self.resume))

    def resume(self, c: Any) -> Any:
        c.y = self._carried(c, [-time for time in c.lag])
        return self.evaluate(c, c.y, self.label(self.begin))
