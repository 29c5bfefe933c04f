"""Which limits hold a point where it is."""

import numpy as np

from .. import _kkt as kkt
from .. import _riccati as riccati
from .._transcription import Passes, by_chunks, spread
from .fitting import FAR, TRACE, differentiate, evaluate, judged, loosened, move_costates, solve_refined

INACTIVE, WEAKLY_ACTIVE, STRONGLY_ACTIVE = range(3)  # A weak limit is reached, but has no clear multiplier.


class Examination:
    """A point that has its multipliers: how near it is to an answer, and how active each row is: its `hold`."""

    def __init__(self, passes: Passes, cost_scale: float, tol: float) -> None:
        self.passes, self.iterate, self.cost_scale = passes, passes.iterate, cost_scale
        self.curvature_scale = cost_scale  # what a kept row's regularisation is relative to
        iterate, form = passes.iterate, loosened(passes.form)
        self.stages = len(form.kinds) - 2
        passes.reform(form)
        self._modes = form.constraints["mode"].astype(np.int8)[form.kinds]
        self._settle_without_moving_slacks()
        self.cost = float(self.iterate.merit.cost + self.iterate.merit.cost_error + self.iterate.merit.soft_cost)
        self.hold = self._classify(tol)
        verdict = judged(passes, tol)
        self.error, self.feasible = tol * verdict.error, verdict.feasible
        self.total = max(verdict.cost_size, 1e-16 * cost_scale * self.stages)
        # The soft limits that are passed, or may as well be: they are part of the cost.
        self.beyond = np.zeros(self.hold.shape, bool)
        for rows, constraints, _ in by_chunks(form, passes.point):
            z, hold = iterate.slacks["z"][rows], self.hold[rows]
            self.beyond[rows] = (
                (constraints["mode"] == kkt.SOFT) & (hold < STRONGLY_ACTIVE) & (z > 0.5 * constraints["penalty"])
            )
            faint = (hold == WEAKLY_ACTIVE) & (z * iterate.measures["scale"][constraints["entry"]] < TRACE * cost_scale)
            z[(constraints["mode"] >= kkt.BOUND) & ((hold == INACTIVE) | faint) & ~self.beyond[rows]] = 1.0 / FAR
        constraints = form.constraints.copy()
        constraints["mode"][constraints["mode"] == kkt.SOFT] = kkt.INEQUALITY
        passes.reform(form.replace(constraints=constraints))
        self.iterate.system.barrier = 0.0

    def _settle_without_moving_slacks(self) -> None:
        iterate, form = self.iterate, self.passes.form
        t = iterate.slacks["t"].copy()
        evaluate(self.passes)
        iterate.slacks["t"] = t
        for rows, constraints, inside in by_chunks(form, self.passes.point) if iterate.elastics.size else ():
            iterate.elastics["e"][rows] = np.maximum(
                t[rows] - inside, 1e-13 * iterate.measures["scale"][constraints["entry"]]
            )
        differentiate(self.passes)

    def _classify(self, tol: float) -> np.ndarray:
        """By Tapia's test, which needs no scale: a step with no barrier takes away all of a slack that is to vanish,
        or all of its multiplier; or half of each, where both are to."""
        passes, system, iterate = self.passes, self.iterate.system, self.iterate
        hold = np.where(self._modes == kkt.EQUALITY, STRONGLY_ACTIVE, INACTIVE).astype(np.int8)
        if self._modes.max(initial=0) < kkt.BOUND:
            return hold
        system.barrier, system.delta, system.distance_weight = 0.0, 1e-12 / (self.cost_scale * self.stages), 1
        for curvature, shift in (1.0, 1e-9), (1.0, 1e-5), (0.0, 1.0):
            system.hessian_weight, system.shift = curvature, shift * self.cost_scale
            if solve_refined(passes, 1) == riccati.DONE:
                break
        system.hessian_weight, system.distance_weight = 1.0, 0
        for rows, constraints, inside in by_chunks(passes.form, passes.point):
            slacks, size = iterate.slacks[rows], iterate.measures["scale"][constraints["entry"]]
            with np.errstate(all="ignore"):
                z, dz, far = slacks["z"], slacks["dz"], np.maximum(slacks["t"], np.abs(inside)) / size
                if iterate.elastics.size:  # A multiplier may be near its charge, as well as near zero.
                    spare = constraints["penalty"] - z
                    z, dz = np.minimum(z, spare), np.where(spare < z, -dz, dz)
                near, multiplier = (
                    far / np.clip(constraints["room"] / size, 1e-6, 1.0) ** (constraints["room"] > 0.0),
                    z * size / self.cost_scale,
                )
                stays = (dz > -0.2 * z) & (((dz < 0.2 * z) & (multiplier > near)) | (multiplier > 1e4 * near))
                strong = (far < max(1e-4, tol)) & (multiplier > 1e-6) & stays
                reached = slacks["t"] + slacks["dt"] < 0.1 * slacks["t"]
                if iterate.elastics.size:
                    elastics = iterate.elastics[rows]
                    reached = np.where(inside < 0.0, elastics["e"] + elastics["de"] < 0.1 * elastics["e"], reached)
                free = (far > 1e-2) | (
                    (near > max(1e-6, tol)) & ((dz < -0.9 * z) | (near > 1e4 * multiplier)) & ~reached
                )
            hold[rows] = np.where(
                constraints["mode"] >= kkt.BOUND,
                np.where(strong, STRONGLY_ACTIVE, np.where(free, INACTIVE, WEAKLY_ACTIVE)),
                hold[rows],
            )
        return hold

    def outweigh_curvature(self) -> None:
        """Make the kept rows outweigh the curvature and the thresholds too, which a cost near zero does not tell.

        This takes the derivatives afresh.
        """
        iterate = self.iterate
        self.passes.run(kkt.DIFFERENTIATE)
        curvature = iterate.measures["curvature_sum"] / self.stages + np.abs(iterate.measures["threshold"])
        self.curvature_scale = max(self.cost_scale, float((curvature * iterate.measures["scale"] ** 2).max()))

    def keep(self, least_hold: int, delta: float) -> None:
        """From now on, a solve keeps only the limits that are at least so active."""
        t = self.iterate.slacks["t"]
        t[...] = FAR
        t[self.hold >= least_hold] = FAR**-2  # Far less than a multiplier that stands for zero.
        self.iterate.system.delta = delta / (self.curvature_scale * self.stages)

    def is_definite(self, delta: float, margin: float, shift: float, least_hold: int = STRONGLY_ACTIVE) -> bool:
        """Factor, keeping those limits. If so, the iterate has Newton's step; if not, it has the stage."""
        system = self.iterate.system
        self.keep(least_hold, delta)
        system.margin, system.shift, system.rhs = margin, shift, kkt.NEWTON
        status = self.passes.run(kkt.FACTOR)
        system.escape_stage = self.passes.row if status == riccati.INDEFINITE else -1
        return status == riccati.DONE

    def take_aim(self, delta: float) -> bool:
        """Give the iterate Newton's step to the stationary point. A weak limit's slack and multiplier both shrink."""
        passes, iterate = self.passes, self.iterate
        self.keep(STRONGLY_ACTIVE, delta)
        for rows, constraints, inside in by_chunks(passes.form, passes.point):
            slacks, size = iterate.slacks[rows], iterate.measures["scale"][constraints["entry"]]
            weak = (self.hold[rows] == WEAKLY_ACTIVE) & ~self.beyond[rows] & (slacks["z"] > 1.0 / FAR)
            slacks["t"][weak] = np.maximum(inside, 1e-13 * size)[weak]
        self.iterate.system.margin = self.iterate.system.shift = 0.0
        return solve_refined(passes, 1) == riccati.DONE

    def move_multipliers(self, alpha: float) -> None:
        """Those of the dynamics, and of the limits that are reached; never to zero, which the passes divide by."""
        move_costates(self.passes, alpha)
        for rows, _, _ in by_chunks(self.passes.form, self.passes.point):
            slacks, reached = self.iterate.slacks[rows], self.hold[rows] > INACTIVE
            moved = slacks["z"] + alpha * slacks["dz"]
            slacks["z"][reached] = np.where(moved == 0.0, 1.0 / FAR, moved)[reached]

    def held(self, least_hold: int) -> np.ndarray:
        """For each quantity, whether a limit holds it at least so actively."""
        form = self.passes.form
        return (
            spread(form, form.entries.shape[1], (self.hold >= least_hold) * form.constraints["sign"][form.kinds]) != 0.0
        )

    def departure(self, least_hold: int, most_hold: int = STRONGLY_ACTIVE) -> float:
        """How far the step moves the limits that hold so, relative to their sizes."""
        iterate, form, largest = self.iterate, self.passes.form, 0.0
        for rows, constraints, _ in by_chunks(form, iterate.step):
            moved = (
                np.take_along_axis(iterate.step[rows], constraints["column"], axis=1)
                * iterate.measures["inverse_scale"][constraints["entry"]]
            )
            chosen = (self.hold[rows] >= least_hold) & (self.hold[rows] <= most_hold)
            largest = max(largest, np.abs(moved[chosen]).max(initial=0.0))
        return largest
