"""Which limits hold a point where it is."""

import numpy as np

from .. import _shooting as at
from .. import _sweeps as sweeps
from .._transcription import Passes, by_chunks, spread
from .fitting import FAR, TRACE, differentiate, evaluate, judged, loosened, move_costates, solve_refined

FREE, WEAK, FIRM = range(3)  # A weak limit is reached, but has no clear multiplier.


class Examination:
    """A point that has its multipliers: how near it is to an answer, and each side's `hold`: FREE, WEAK or FIRM."""

    def __init__(self, passes: Passes, unit: float, tol: float) -> None:
        self.passes, self.dials, self.unit = passes, passes.iterate.dials[0], unit
        self.stiffness = unit  # what a kept row's compliance is relative to
        iterate, form = passes.iterate, loosened(passes.form)
        self.stages = len(form.kinds) - 2
        passes.reform(form)
        self._modes = form.sides["mode"].astype(np.int8)[form.kinds]
        self._settle_without_moving_slacks()
        self.cost = float(self.dials["cost"] + self.dials["cost_error"] + self.dials["charges"])
        self.hold = self._classify(tol)
        self.error, self.feasible, self.total = judged(passes, unit, tol)
        # The soft limits that are passed, or may as well be: they are part of the cost.
        self.beyond = np.zeros(self.hold.shape, bool)
        for rows, sides, _ in by_chunks(form, passes.point):
            z, hold = iterate.slacks["z"][rows], self.hold[rows]
            self.beyond[rows] = (sides["mode"] == at.SOFT) & (hold < FIRM) & (z > 0.5 * sides["charge"])
            faint = (hold == WEAK) & (z * iterate.measures["size"][sides["entry"]] < TRACE * unit)
            z[(sides["mode"] >= at.BOUND) & ((hold == FREE) | faint) & ~self.beyond[rows]] = 1.0 / FAR
        sides = form.sides.copy()
        sides["mode"][sides["mode"] == at.SOFT] = at.INEQUALITY
        passes.reform(form._replace(sides=sides))
        self.dials["barrier"] = 0.0

    def _settle_without_moving_slacks(self) -> None:
        iterate, form = self.passes.iterate, self.passes.form
        t = iterate.slacks["t"].copy()
        evaluate(self.passes)
        iterate.slacks["t"] = t
        for rows, sides, inside in by_chunks(form, self.passes.point) if iterate.elastics.size else ():
            iterate.elastics["e"][rows] = np.maximum(t[rows] - inside, 1e-13 * iterate.measures["size"][sides["entry"]])
        differentiate(self.passes)

    def _classify(self, tol: float) -> np.ndarray:
        """By Tapia's test, which needs no scale: a step with no barrier takes away all of a slack that is to vanish,
        or all of its multiplier; or half of each, where both are to."""
        passes, dials, iterate = self.passes, self.dials, self.passes.iterate
        hold = np.where(self._modes == at.EQUALITY, FIRM, FREE).astype(np.int8)
        if self._modes.max(initial=0) < at.BOUND:
            return hold
        dials["barrier"], dials["delta"], dials["forgiving"] = 0.0, 1e-12 / (self.unit * self.stages), 1
        for curvature, shift in (1.0, 1e-9), (1.0, 1e-5), (0.0, 1.0):
            dials["curvature"], dials["shift"] = curvature, shift * self.unit
            if solve_refined(passes, 1) == sweeps.DONE:
                break
        dials["curvature"], dials["forgiving"] = 1.0, 0
        for rows, sides, inside in by_chunks(passes.form, passes.point):
            slacks, size = iterate.slacks[rows], iterate.measures["size"][sides["entry"]]
            with np.errstate(all="ignore"):
                z, dz, far = slacks["z"], slacks["dz"], np.maximum(slacks["t"], np.abs(inside)) / size
                if iterate.elastics.size:  # A multiplier may be near its charge, as well as near zero.
                    spare = sides["charge"] - z
                    z, dz = np.minimum(z, spare), np.where(spare < z, -dz, dz)
                near, force = (
                    far / np.clip(sides["room"] / size, 1e-6, 1.0) ** (sides["room"] > 0.0),
                    z * size / self.unit,
                )
                stays = (dz > -0.2 * z) & (((dz < 0.2 * z) & (force > near)) | (force > 1e4 * near))
                firm = (far < max(1e-4, tol)) & (force > 1e-6) & stays
                reached = slacks["t"] + slacks["dt"] < 0.1 * slacks["t"]
                if iterate.elastics.size:
                    elastics = iterate.elastics[rows]
                    reached = np.where(inside < 0.0, elastics["e"] + elastics["de"] < 0.1 * elastics["e"], reached)
                free = (far > 1e-2) | ((near > max(1e-6, tol)) & ((dz < -0.9 * z) | (near > 1e4 * force)) & ~reached)
            hold[rows] = np.where(
                sides["mode"] >= at.BOUND, np.where(firm, FIRM, np.where(free, FREE, WEAK)), hold[rows]
            )
        return hold

    def outweigh_curvature(self) -> None:
        """Make kept rows stiff beside the curvature and the thresholds too, which a cost near zero does not tell.

        This takes the derivatives afresh.
        """
        iterate = self.passes.iterate
        iterate.influence.fill(0.0)
        self.passes.run(at.SURVEY)
        curvature = iterate.influence[-2] / self.stages + np.abs(iterate.measures["threshold"])
        self.stiffness = max(self.unit, float((curvature * iterate.measures["size"] ** 2).max()))

    def keep(self, least_hold: int, delta: float) -> None:
        """From now on, a solve keeps the limits that hold at least so firmly, with this compliance, and no others."""
        t = self.passes.iterate.slacks["t"]
        t[...] = FAR
        t[self.hold >= least_hold] = FAR**-2  # Far less than a multiplier that stands for zero.
        self.dials["delta"] = delta / (self.stiffness * self.stages)

    def is_definite(self, delta: float, margin: float, shift: float, least_hold: int = FIRM) -> bool:
        """Factor, keeping those limits. If so, the iterate has Newton's step; if not, the dials have the stage."""
        dials = self.dials
        self.keep(least_hold, delta)
        dials["margin"], dials["shift"], dials["mode"] = margin, shift, at.NEWTON
        status = self.passes.run(at.FACTOR)
        dials["stage"] = self.passes.row if status == sweeps.INDEFINITE else -1
        return status == sweeps.DONE

    def take_aim(self, delta: float) -> bool:
        """Give the iterate Newton's step to the stationary point. A weak limit's slack and multiplier both shrink."""
        passes, iterate = self.passes, self.passes.iterate
        self.keep(FIRM, delta)
        for rows, sides, inside in by_chunks(passes.form, passes.point):
            slacks, size = iterate.slacks[rows], iterate.measures["size"][sides["entry"]]
            weak = (self.hold[rows] == WEAK) & ~self.beyond[rows] & (slacks["z"] > 1.0 / FAR)
            slacks["t"][weak] = np.maximum(inside, 1e-13 * size)[weak]
        self.dials["margin"] = self.dials["shift"] = 0.0
        return solve_refined(passes, 1) == sweeps.DONE

    def move_multipliers(self, alpha: float) -> None:
        """Those of the dynamics, and of the limits that are reached; never to zero, which the passes divide by."""
        move_costates(self.passes, alpha)
        for rows, _, _ in by_chunks(self.passes.form, self.passes.point):
            slacks, reached = self.passes.iterate.slacks[rows], self.hold[rows] > FREE
            moved = slacks["z"] + alpha * slacks["dz"]
            slacks["z"][reached] = np.where(moved == 0.0, 1.0 / FAR, moved)[reached]

    def held(self, least_hold: int) -> np.ndarray:
        """For each quantity, whether a limit holds it at least so firmly."""
        form = self.passes.form
        return spread(form, form.entries.shape[1], (self.hold >= least_hold) * form.sides["sign"][form.kinds]) != 0.0

    def departure(self, least_hold: int, most_hold: int = FIRM) -> float:
        """How far the step moves the limits that hold so, relative to their sizes."""
        iterate, form, largest = self.passes.iterate, self.passes.form, 0.0
        for rows, sides, _ in by_chunks(form, iterate.step):
            moved = (
                np.take_along_axis(iterate.step[rows], sides["column"], axis=1)
                * iterate.measures["per_size"][sides["entry"]]
            )
            chosen = (self.hold[rows] >= least_hold) & (self.hold[rows] <= most_hold)
            largest = max(largest, np.abs(moved[chosen]).max(initial=0.0))
        return largest
