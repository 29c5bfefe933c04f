"""Looks at the paths on both sides of a thin set, and settles whose derivatives each output gets."""

from collections.abc import Container, Sequence
from dataclasses import dataclass

import numpy as np

from .narrowness import FARTHEST, SHORT, edges, narrow_decisions, seamless, widest
from .neighbours import Side, continued, measure, output_jets
from .numbers import EPSILON
from .place import Place, Unsettled
from .staircase import refuse_staircase

_LEAST_STEP = 1e-9  # off a tie, so that no rounding takes the step back
_SMALL_JUMP = 0.03  # relative to 1 + an output's size. The estimate that this bounds is about 16 times a true jump.
_ROUNDS = 3

_UNSEEN = "a tape sees only this branch, which holds only very near the point. Use adtape.grad"
NO_LIMIT = (
    "this special case has the wrong slope, and the general one has no limit of its first and second derivatives "
    "here. Give the special case its linear and quadratic terms"
)
_DEEPEST = 2  # pieces beside pieces. Far along a periodic table they are all narrow, and have no end.


@dataclass
class Verdict:
    narrow: list[int]
    reach: float  # of the thin set; zero for ties
    tangent: np.ndarray  # along which the sides were measured
    sides: list[Side | None]  # for each output, the side that lends its derivatives
    allowances: list[float]  # for the difference between that side's value and the path's own
    smooth: bool  # whether the sides agree
    divisors: Sequence[int] = ()  # that are small, if the point is not on a thin set but beside one


def settle(place: Place, narrow: list[int]) -> Verdict | None:
    """None if the path's own derivatives stand."""
    pieces = _pieces(place, narrow)
    if pieces and (verdict := _smoothed(place, narrow)):
        return verdict
    rest = narrow_decisions(place, without=pieces) if pieces else narrow
    return _Look(place, rest, pieces_too=False, kept=pieces).verdict() if rest else None


def _pieces(place: Place, narrow: list[int]) -> set[int]:
    """The decisions that bound a wide or a continuous piece, which is meant to have its own derivatives."""
    wide = {slot for slot in narrow if place.is_wide(slot) and slot not in place.exits}
    return wide | seamless(place, [slot for slot in narrow if slot not in wide], place.direction(place.behind(narrow)))


def _smoothed(place: Place, narrow: list[int], depth: int = 0) -> Verdict | None:
    """The verdict, if the pieces only avoid a division by zero, or end a loop."""
    verdict = _Look(place, narrow, pieces_too=True, depth=depth).verdict()
    return verdict if verdict is not None and verdict.smooth else None


class _Look:
    def __init__(
        self, place: Place, narrow: list[int], pieces_too: bool, kept: Container[int] = (), depth: int = 0
    ) -> None:
        self._place, self._narrow, self._pieces_too = place, narrow, pieces_too
        self._kept, self._reach, self._depth = kept, 0.0, depth
        self._is_shortcut = not place.tolerances.keys().isdisjoint(narrow)
        mask = place.behind(narrow)
        for remaining in range(_ROUNDS, -1, -1):
            self._step_out(mask)
            before = mask, self._reach
            mask |= self._hidden() if remaining else 0
            if (mask, self._reach) == before:
                break
            mask = -1 if remaining == 1 else mask
        self._tangent = np.where(self._rays[0] != 0.0, self._rays[0], place.direction(seed=3))
        self._own = output_jets(place, place.point, place.outcomes, self._tangent)

    def _step_out(self, mask: int) -> None:
        """Find rays in these inputs, a step along them that leaves the thin set, and the function there."""
        place = self._place
        rays = [place.inward(way * place.direction(mask)) for way in (1.0, -1.0)]
        self._rays = rays[:1] if np.array_equal(rays[0], rays[1]) else rays
        steps = [edge for ray in self._rays for edge in edges(place, self._narrow, ray).items()]
        # A gap that curves back may change sign again, far from the thin set.
        steps = [(slot, step) for slot, step in steps if step <= max(widest(place, slot), SHORT)]
        self._widen([step for slot, step in steps if place.gap(slot)])
        nearest = dict(sorted(steps, key=lambda edge: -edge[1]))
        ties = [max(16 * step, _LEAST_STEP) for slot, step in nearest.items() if not place.gap(slot)]
        self._near = max([self._reach, *ties]) or _LEAST_STEP
        self._outside = [place.moved_to(place.point + self._near * ray) for ray in self._rays]

    def _widen(self, steps: Sequence[float]) -> None:
        self._reach = min(max([self._reach, *(2 * step for step in steps)]), FARTHEST)

    def _hidden(self) -> int:
        """One shortcut may hide another, with a wider tolerance or in other inputs. Gives their mask."""
        mask = 0
        for there, ray in zip(self._outside, self._rays, strict=True):
            if there is not None and there.recording is not self._place.recording:
                refuse_staircase(there, self._narrow[-1])
                hidden = narrow_decisions(there)
                mask |= there.behind(hidden)
                bands = [slot for slot in hidden if there.gap(slot) and not self._is_a_later_turn(there, slot)]
                pieces = _pieces(there, bands)
                if pieces and not (self._depth < _DEEPEST and _smoothed(there, bands, self._depth + 1)):
                    bands = [slot for slot in bands if slot not in pieces]
                self._widen([*edges(there, bands, ray).values()])
        return mask

    def _is_a_later_turn(self, there: Place, slot: int) -> bool:
        return slot in there.exits or bool(there.limits([slot]) & self._place.limits(self._narrow) - {0.0})

    def verdict(self) -> Verdict | None:
        place = self._place
        if place.probes.blind and None in self._outside and self._near <= SHORT:
            raise Unsettled(self._narrow[-1], _UNSEEN)
        # Round a path this wide, only a longer run of its loop can know better.
        is_loop = self._reach > SHORT and not place.exits.keys().isdisjoint(self._narrow)
        least = place.turns + 1 if is_loop else 0
        pairs = zip(self._outside, self._rays, strict=True)
        sides = [side for there, ray in pairs if (side := self._continued(there, ray, least))]
        if not sides:
            return None  # The function may exist on the thin set alone, as one that asserts a unit length does.
        if verdict := self._from_longer_runs(sides):
            return verdict
        verdict = self._judged(sides)
        if is_loop and not verdict.smooth:
            return None
        if not self._pieces_too:
            self._refuse_lost_slopes(verdict, sides)
        return verdict

    def _continued(self, there: Place | None, ray: np.ndarray, least_turns: int) -> Side | None:
        if there is None or there.turns < least_turns:
            return None
        kept = self._kept if there.recording is self._place.recording else ()
        return continued(self._place, there, ray, self._reach, self._narrow, kept)

    def _from_longer_runs(self, sides: list[Side]) -> Verdict | None:
        """Just outside, a loop still runs too few times. The farther off it starts, the more turns its path has."""
        step = FARTHEST
        while step > self._near and (self._is_shortcut or not self._place.survey.selecting.issuperset(self._narrow)):
            places = [side.place.moved_to(self._place.point + step * side.ray) for side in sides]
            pairs = list(zip(sides, places, strict=True))
            if all(
                there and there.recording is side.place.recording and there.turns <= side.place.turns
                for side, there in pairs
            ):
                break
            longer = [self._continued(there, side.ray, side.place.turns + 1) for side, there in pairs]
            if any(longer):
                verdict = self._judged([new or old for new, old in zip(longer, sides, strict=True)])
                if verdict.smooth:
                    return verdict
            step /= 8
        return None

    def _judged(self, sides: list[Side]) -> Verdict:
        for side in sides:
            if not len(side.jets):
                measure(side, self._place, self._tangent, self._reach)
        lenders, allowances, agreed = zip(*(self._judged_output(j, sides) for j in range(len(self._own))), strict=True)
        return Verdict(self._narrow, self._reach, self._tangent, list(lenders), list(allowances), all(agreed))

    def _judged_output(self, j: int, sides: list[Side]) -> tuple[Side | None, float, bool]:
        """Each array has a value, a slope and a curvature."""
        reach = self._reach
        jets, errors = np.array([side.jets[j] for side in sides]), np.sum([side.errors[j] for side in sides], axis=0)
        known, own = (np.nan_to_num(part, posinf=0.0, neginf=0.0) for part in (jets, self._own[j]))
        misses = np.abs(known - own)
        miss, sizes = misses.max(axis=0), np.abs(known).max(axis=0)
        jump = 4 * reach * (miss[1] + reach * miss[2])  # what the thin path's own derivatives lose before its edge
        rounding = errors[0] + (16 * EPSILON * sizes[0] if reach else 1e-12 * (sizes[0] + sizes[1]))
        noise = errors + [rounding + 0.01 * jump, *[1e-9 * sizes[1:].sum()] * 2]
        agree = bool((np.ptp(jets, axis=0) <= 0.05 * miss + noise).all())
        has_cause = any(side.is_singular(j) or self._ends_a_loop(side.place) for side in sides)
        small = _SMALL_JUMP * (1.0 + sizes[0])
        is_small = jump <= small or (agree and has_cause and 16 * miss[0] <= small)
        joins = is_small and miss[0] <= jump + 1e-7 * (1.0 + sizes[0])
        if self._pieces_too:
            lends = joins and agree and (has_cause or (miss <= noise).all())
        else:  # At a true kink, one side lends only what the path is sure to lack.
            lacks = miss[0] <= rounding or (reach > 0.0 and has_cause)
            lends = joins and (agree or (lacks and (self._is_shortcut or not reach)))

        def merit(k: int) -> tuple[float, ...]:
            """The most accurate side; or at a kink, the side that the path took, if it took one."""
            if agree:
                return sides[k].errors[j, 2], -sides[k].place.turns
            return *(misses[k, 1:] > noise[1:]), sides[k].ray @ np.abs(sides[k].ray) < 0.0

        usable = [k for k in range(len(sides)) if lends and np.isfinite(jets[k, 0])]
        lender = sides[min(usable, key=merit)] if usable else None
        return lender, 4 * (miss[0] + jump + rounding), bool(lends and agree)

    def _ends_a_loop(self, there: Place) -> bool:
        return there.turns > self._place.turns and not there.exits.keys().isdisjoint(there.tolerances)

    def _refuse_lost_slopes(self, verdict: Verdict, sides: list[Side]) -> None:
        """Where no limit was found, the function may still be seen to have a slope that the path has not."""
        place, ray, step = self._place, self._rays[0], min(max(16 * self._near, 1e-6), FARTHEST)
        has_limit = np.isfinite([side.jets for side in sides]).all(axis=(0, 2))
        lacking = ~has_limit & np.array([side is None for side in verdict.sides])
        if not lacking.any():
            return
        values = [place.values_at(place.point + k * step * ray) if k else place.outputs for k in (-1, 0, 1, 2)]
        if any(part is None for part in values):
            return
        slopes = output_jets(place, place.point, place.outcomes, ray)[:, 1]
        rises = np.diff(np.array(values), axis=0) - step * slopes
        steady = np.ptp(rises, axis=0) <= 0.1 * np.abs(rises[1])
        if (lacking & steady & (np.abs(rises[1]) > 1e-12 * np.abs(place.outputs))).any():
            raise Unsettled(self._narrow[-1], NO_LIMIT)
