"""The multipliers that fit a point best."""

import math

import numpy as np

from .. import _barrier as barrier
from .. import _shooting as at
from .. import _sweeps as sweeps
from .._transcription import Layout, Passes, by_chunks, by_shape, failure, limit_sizes, measure_scales, settle

FAR = 1e100  # a slack that makes a side weigh nothing
_DELTA = 1e-9
_NEARER = 1e-4  # Limits are brought this much nearer, so that a gradient counts for more than a gap.
_STEPS = 80
_LEAST_BARRIER = 1e-26  # Its root is what a limit with no multiplier is left with.
TRACE = 1e-11  # A smaller multiplier may be that alone.
_REACHES = 1e-6, math.inf  # how far away a limit may be, relatively, and still take up what is left
_POLISHINGS = 30
_NEGLIGIBLE = 1e-6
_ENLARGEMENTS = 6  # Each is held back by the barrier's trace on the multipliers of so small a variable.
_NEARLY = 1e-2


def loosened(form: at.Form) -> at.Form:
    """With no limit that moves the point: it is judged as it is."""
    sides = form.sides.copy()
    sides["limit"] = sides["exact"]
    sides["mode"] += (sides["mode"] == at.BOUND).astype(np.int32) - (sides["mode"] == at.PINNED)
    return form._replace(sides=sides)


def evaluate(passes: Passes, push: float | None = None) -> None:
    status = settle(passes, push=push)
    if status != sweeps.DONE:
        raise failure(passes, status, True)


def differentiate(passes: Passes) -> None:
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


def move_costates(passes: Passes, alpha: float) -> None:
    iterate = passes.iterate
    for shape, own in by_shape(passes.form):
        first, count = shape["q"] + shape["p"], shape["following"]
        for rows in np.array_split(own, 1 + len(own) // 1024):
            iterate.costates[rows, :count] += alpha * iterate.step[rows, first : first + count]


def judged(passes: Passes, unit: float, tol: float) -> tuple[float, bool, float]:
    """By the test that a solve stops on, with the true distances to the limits in place of the slacks: the point's
    error, whether it is feasible, and the whole cost's scale."""
    iterate, memory, stages = passes.iterate, np.zeros(1, barrier.MEMORY), len(passes.form.kinds) - 2
    differentiate(passes)
    gap = 0.0
    for rows, sides, inside in by_chunks(passes.form, passes.point):
        z, soft = iterate.slacks["z"][rows], sides["mode"] == at.SOFT
        gap += np.where(sides["mode"] >= at.BOUND, z * np.maximum(inside, 0.0), 0.0).sum()
        gap += ((sides["charge"][soft] - z[soft]) * np.maximum(-inside[soft], 0.0)).sum()
    iterate.dials["gap"], iterate.measures["miss"] = gap, 0.0
    memory["tol"], memory["stages"], memory["least_unit"] = tol, stages, 1e-16 * unit * stages
    memory["cost_size"], memory["penalty"] = iterate.dials["cost_size"], iterate.dials["charges"]
    method = barrier.Method(passes, iterate.dials, iterate.measures, memory, np.empty(0), np.empty(0))
    barrier.judge(method)
    return float(memory["error"][0]), bool(memory["feasible"][0]), barrier.cost_unit(method)


def scale_and_fit(passes: Passes, layout: Layout, tol: float) -> float:
    """Give a point that comes with neither its scales and its multipliers. Gives the cost's scale for one stage."""
    unit = measure_scales(passes, layout)
    find_multipliers(passes, unit, tol)
    for _ in range(_ENLARGEMENTS):
        if not _enlarge_negligible(passes, layout, unit):
            break
        find_multipliers(passes, unit, tol)
    return unit


def _enlarge_negligible(passes: Passes, layout: Layout, unit: float) -> bool:
    """A variable that a barrier has left just off zero throughout is far smaller than its natural size, and would
    seem far from its limit. It gets a size at which it matters to the cost, and so does what it moves."""
    measures, count, n = passes.iterate.measures, layout.entries, layout.variables.stop
    influence, size = passes.iterate.influence[:, :n] / layout.stages, measures["size"]
    curvature, slope = influence[count:]
    with np.errstate(divide="ignore", over="ignore"):
        natural = np.minimum(unit / np.maximum(slope, measures["terms"][:n]), np.sqrt(unit / curvature))
    caps = limit_sizes(passes.form, count)[1][:n]
    known = (slope > 0.0) | (curvature > 0.0) | (caps < math.inf)
    growth = np.where(
        known & (np.minimum(natural, caps) * _NEGLIGIBLE > size[:n]), np.minimum(1e-2 * natural, caps), 0.0
    )
    if not growth.any():
        return False
    np.fill_diagonal(influence, 0.0)
    for _ in range(2):  # the states, and then the rows that those move
        growth = np.maximum(growth, influence[:n] @ growth)
    size[:] = np.maximum(size, np.append(growth, influence[n:count] @ growth))
    measures["least"] *= size * measures["per_size"]
    measures["per_size"] = 1.0 / size
    return True


def find_multipliers(passes: Passes, unit: float, tol: float) -> None:
    """Those that leave the least of the gradient and of complementarity, each with the sign that its limit allows.

    They solve the dual of a convex problem: the linearised one, with a multiple of I for its Hessian. An interior-point
    iteration on that moves the slacks and the multipliers, and never the point.
    """
    iterate, dials, stages = passes.iterate, passes.iterate.dials[0], len(passes.form.kinds) - 2
    passes.reform(form := loosened(passes.form))
    passes.clear_slacks()
    iterate.costates.fill(0.0)
    dials["barrier"], dials["pull"] = 0.1 * unit, unit
    evaluate(passes, push=0.1)
    modes = form.sides["mode"].astype(np.int8)[form.kinds]
    paired, equal = modes >= at.BOUND, modes == at.EQUALITY
    pairs = int(np.count_nonzero(paired) + np.count_nonzero(modes == at.SOFT))
    dials["curvature"], dials["shift"], dials["delta"] = 0.0, unit, _DELTA / (unit * stages)
    differentiate(passes)
    dials["forgiving"] = _NEARER
    slacks, mean, stalls = iterate.slacks, math.inf, 0
    for _ in range(_STEPS):
        before, mean = mean, dials["gap"] / max(1, pairs) / unit
        stalls += mean < 1e3 * _LEAST_BARRIER and mean >= 0.6 * before
        if stalls > 1 or _predict_and_correct(passes, pairs, _LEAST_BARRIER * unit) != sweeps.DONE:
            break
        alpha = min(1.0, 0.995 * min(dials["most_alpha"], dials["most_dual_alpha"]))
        slacks["t"] += alpha * slacks["dt"] * paired
        slacks["z"] += alpha * slacks["dz"] * (paired | equal)
        iterate.elastics["e"] += alpha * iterate.elastics["de"]
        for rows, sides, _ in by_chunks(form, passes.point) if iterate.elastics.size else ():
            most = np.where(sides["mode"] == at.SOFT, sides["charge"] * (1.0 - 1e-15), math.inf)
            slacks["z"][rows] = np.minimum(slacks["z"][rows], most)
        move_costates(passes, alpha)
        differentiate(passes)
    _drop_what_cancels(passes)
    error = judged(passes, unit, tol)[0] if pairs else 0.0
    for reach in _REACHES:
        if error > 0.1 * tol:
            error = _polish(passes, unit, tol, reach, error)
    dials["curvature"], dials["forgiving"] = 1.0, 0
    for rows, sides, inside in by_chunks(form, passes.point):
        slacks["t"][rows] = np.maximum(inside, 1e-13 * iterate.measures["size"][sides["entry"]])


def _predict_and_correct(passes: Passes, pairs: int, least: float) -> int:
    """Mehrotra's step."""
    dials = passes.iterate.dials[0]
    dials["barrier"], dials["mode"] = 0.0, at.NEWTON
    status = passes.run(at.FACTOR)
    if pairs and status == sweeps.DONE:
        alpha, gap = min(1.0, dials["most_alpha"], dials["most_dual_alpha"]), dials["gap"]
        reached = gap + alpha * (dials["primal_gap"] + dials["dual_gap"] + alpha * dials["both_gap"])
        dials["recentre"], dials["mode"] = max(max(reached / gap, 0.1) ** 3 * gap / pairs, least), at.RECENTRE
        status = passes.run(at.RESOLVE)
    dials["mode"] = at.REFINE
    status, dials["mode"] = status or passes.run(at.RESOLVE), at.NEWTON
    return status


def _drop_what_cancels(passes: Passes) -> None:
    """Of a hard limit's two sides, only one can have a multiplier."""
    for rows, sides, _ in by_chunks(passes.form, passes.point):
        z, hard = passes.iterate.slacks["z"][rows], sides["mode"] == at.INEQUALITY
        opposed = hard[:, :-1] & hard[:, 1:] & (sides["column"][:, :-1] == sides["column"][:, 1:])
        shared = opposed * np.minimum(z[:, :-1], z[:, 1:])
        for side in z[:, :-1], z[:, 1:]:
            side[opposed] = (side - shared + 1.0 / FAR)[opposed]


def _polish(passes: Passes, unit: float, tol: float, reach: float, error: float) -> float:
    """Lower the error if least squares can, with each multiplier's change counting times its limit's distance.

    Far limits have a part in it, since a barrier holds its answer a little off the true one.
    """
    iterate, dials, form = passes.iterate, passes.iterate.dials[0], passes.form
    slacks, kept = iterate.slacks, (iterate.slacks["z"].copy(), iterate.best[:, : iterate.costates.shape[1]])
    kept[1][:] = iterate.costates  # Only a solve needs that room.
    iterate.elastics["e"], dials["primal"], dials["barrier"] = 1.0 / FAR, 0.0, 0.0
    for rows, sides, inside in by_chunks(form, passes.point):
        z, size = slacks["z"][rows], iterate.measures["size"][sides["entry"]]
        z[(sides["mode"] >= at.BOUND) & (z < np.minimum(TRACE * unit / size, 1e-3 * sides["charge"]))] = 1.0 / FAR
        slacks["t"][rows] = np.where(np.abs(inside) <= reach * size, z * (inside**2 / unit + 1.0 / FAR), FAR)
    differentiate(passes)
    for _ in range(_POLISHINGS):
        if solve_refined(passes) != sweeps.DONE:
            break
        signed = True
        for rows, sides, _ in by_chunks(form, passes.point):
            z = slacks["z"][rows] + slacks["dz"][rows]
            wrong = (sides["mode"] >= at.BOUND) & ~((z > 0.0) & (z < sides["charge"]))
            slacks["t"][rows][wrong], signed = FAR, signed and not wrong.any()
        if signed:
            slacks["z"] += slacks["dz"]
            move_costates(passes, 1.0)
            break
    dials["primal"], polished = 1.0, judged(passes, unit, tol)[0]
    if not polished < min(error, _NEARLY):  # At a point that is far from stationary, far limits explain nothing.
        slacks["z"], iterate.costates[:] = kept
        return error
    return polished
