"""The multipliers at a point, and which limits hold it there."""

import math

import numpy as np

from .. import _barrier as barrier
from .. import _shooting as at
from .. import _sweeps as sweeps
from .._transcription import Passes, by_chunks, by_shape, failure, settle

FREE, WEAK, FIRM = range(3)  # A weak limit is reached, but has no clear multiplier.
_DELTA = 1e-9
_NEARER = 1e-4  # Limits are brought this much nearer, so that a gradient counts for more than a gap.
_STEPS = 60
_FAR = 1e100  # a slack that makes a side weigh nothing


def loosened(form: at.Form) -> at.Form:
    """With no limit that moves the point: it is judged as it is."""
    sides = form.sides.copy()
    sides["limit"] = sides["exact"]
    sides["mode"] += (sides["mode"] == at.BOUND).astype(np.int32) - (sides["mode"] == at.PINNED)
    return form._replace(sides=sides)


def _evaluate(passes: Passes, push: float | None = None) -> None:
    status = settle(passes, push=push)
    if status != sweeps.DONE:
        raise failure(passes, status, True)


def _differentiate(passes: Passes) -> None:
    status = passes.run(at.DIFFERENTIATE)
    if status != sweeps.DONE:
        raise failure(passes, status, False)


def solve_refined(passes: Passes, refinements: int = 2) -> int:
    dials = passes.iterate.dials[0]
    dials["mode"] = at.NEWTON
    status = passes.run(at.FACTOR)
    dials["mode"] = at.REFINE
    for _ in range(refinements):
        status = status or passes.run(at.RESOLVE)
    dials["mode"] = at.NEWTON
    return status


def find_multipliers(passes: Passes, unit: float) -> None:
    """Those that leave the least of the gradient and of complementarity, each with the sign that its limit allows.

    They solve the dual of a convex problem: the linearised one, with a multiple of I for its Hessian. An interior-point
    iteration on that moves the slacks and the multipliers, and never the point.
    """
    iterate, dials, stages = passes.iterate, passes.iterate.dials[0], len(passes.form.kinds) - 2
    passes.reform(form := loosened(passes.form))
    iterate.slacks.fill(0.0)
    iterate.costates.fill(0.0)
    dials["barrier"], dials["pull"] = 0.1 * unit, unit
    _evaluate(passes, push=0.1)
    modes = form.sides["mode"][form.kinds]
    paired, equal = modes >= at.BOUND, modes == at.EQUALITY
    pairs = np.count_nonzero(paired) + np.count_nonzero(modes == at.SOFT)
    dials["curvature"], dials["shift"], dials["delta"] = 0.0, unit, _DELTA / (unit * stages)
    dials["forgiving"] = _NEARER
    slacks, polishing = iterate.slacks, 0
    for _ in range(_STEPS):
        _differentiate(passes)
        mean = dials["gap"] / max(1, pairs)
        polishing += mean < 1e-15 * unit
        if polishing > 2:
            break
        dials["barrier"] = max(mean * min(0.1, math.sqrt(mean / unit) * 10), 1e-16 * unit) if pairs else 0.0
        if solve_refined(passes, 1) != sweeps.DONE:
            break
        alpha = min(1.0, 0.995 * min(dials["most_alpha"], dials["most_dual_alpha"]))
        slacks["t"] += alpha * slacks["dt"] * paired
        slacks["z"] += alpha * slacks["dz"] * (paired | equal)
        iterate.elastics["e"] += alpha * iterate.elastics["de"]
        for shape, own in by_shape(form):
            first = shape["q"] + shape["p"]
            iterate.costates[own, : shape["following"]] += alpha * iterate.step[own, first : first + shape["following"]]
    dials["curvature"], dials["forgiving"] = 1.0, 0
    for rows, sides, inside in by_chunks(form, passes.point):
        slacks["t"][rows] = np.maximum(inside, 1e-13 * iterate.measures["size"][sides["entry"]])


class Examination:
    """A point that has its multipliers: how near it is to an answer, and each side's `hold`: FREE, WEAK or FIRM."""

    def __init__(self, passes: Passes, unit: float, tol: float) -> None:
        self.passes, self.dials, self.unit = passes, passes.iterate.dials[0], unit
        iterate, form = passes.iterate, loosened(passes.form)
        self.stages = len(form.kinds) - 2
        passes.reform(form)
        self._modes = form.sides["mode"][form.kinds].astype(np.int8)
        self._settle_without_moving_slacks()
        self.cost = float(self.dials["cost"] + self.dials["cost_error"] + self.dials["charges"])
        self.hold = self._classify()
        self._judge(tol)
        z = iterate.slacks["z"]
        self.beyond = (self._modes == at.SOFT) & (self.hold == FREE) & (z > 0.5 * form.sides["charge"][form.kinds])
        z[(self._modes >= at.BOUND) & (self.hold == FREE) & ~self.beyond] = 1.0 / _FAR
        sides = form.sides.copy()
        sides["mode"][sides["mode"] == at.SOFT] = at.INEQUALITY
        passes.reform(form._replace(sides=sides))
        self.dials["barrier"] = 0.0

    def _settle_without_moving_slacks(self) -> None:
        iterate, form = self.passes.iterate, self.passes.form
        t = iterate.slacks["t"].copy()
        _evaluate(self.passes)
        iterate.slacks["t"] = t
        for rows, sides, inside in by_chunks(form, self.passes.point) if iterate.elastics.size else ():
            iterate.elastics["e"][rows] = np.maximum(t[rows] - inside, 1e-13 * iterate.measures["size"][sides["entry"]])
        _differentiate(self.passes)

    def _classify(self) -> np.ndarray:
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
                near, force = np.maximum(slacks["t"], np.abs(inside)) / size, slacks["z"] * size / self.unit
                stays = np.abs(slacks["dz"]) < 0.2 * slacks["z"]
                fades = slacks["dz"] < -0.9 * slacks["z"]
                if iterate.elastics.size:
                    spare = sides["charge"] - slacks["z"]
                    stays, fades = stays & (np.abs(slacks["dz"]) < 0.2 * spare), fades | (slacks["dz"] > 0.9 * spare)
                    force = np.minimum(force, spare * size / self.unit)
            firm = (near < 1e-4) & (force > 1e-6) & ((stays & (force > near)) | (force > 1e4 * near))
            free = (near > 1e-2) | ((near > 1e-6) & (fades | (near > 1e4 * force)))
            hold[rows] = np.where(
                sides["mode"] >= at.BOUND, np.where(firm, FIRM, np.where(free, FREE, WEAK)), hold[rows]
            )
        return hold

    def _judge(self, tol: float) -> None:
        """By the test that a solve stops on, with the true distances to the limits in place of the slacks."""
        passes, dials, iterate = self.passes, self.dials, self.passes.iterate
        memory, gap = np.zeros(1, barrier.MEMORY), 0.0
        for rows, sides, inside in by_chunks(passes.form, passes.point):
            z, soft = iterate.slacks["z"][rows], sides["mode"] == at.SOFT
            gap += np.where(sides["mode"] >= at.BOUND, z * np.maximum(inside, 0.0), 0.0).sum()
            gap += ((sides["charge"][soft] - z[soft]) * np.maximum(-inside[soft], 0.0)).sum()
        dials["gap"], iterate.measures["miss"] = gap, 0.0
        memory["tol"], memory["stages"], memory["least_unit"] = tol, self.stages, 1e-16 * self.unit * self.stages
        memory["cost_size"], memory["penalty"] = dials["cost_size"], dials["charges"]
        method = barrier.Method(passes, iterate.dials, iterate.measures, memory, np.empty(0), np.empty(0))
        barrier.judge(method)
        self.error, self.feasible = float(memory["error"][0]), bool(memory["feasible"][0])
        self.total, self.gradient_norm = barrier.cost_unit(method), math.sqrt(dials["gradient_square"])

    def keep(self, least_hold: int, delta: float) -> None:
        """From now on, a solve keeps the limits that hold at least so firmly, with this compliance, and no others."""
        self.passes.iterate.slacks["t"] = np.where(self.hold >= least_hold, 1.0 / _FAR, _FAR)
        self.dials["delta"] = delta / (self.unit * self.stages)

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
