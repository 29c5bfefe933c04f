"""The multipliers that fit a point best."""

import math

import numpy as np

from .. import _kkt as kkt
from .. import _riccati as riccati
from .._transcription import (
    Layout,
    Passes,
    adopt_scales,
    by_chunks,
    by_shape,
    failure,
    limit_distances,
    measure_scales,
    settle,
)

_LENIENCY = 64.0
FAR = 1e100  # a slack that makes a constraint row weigh nothing
_DELTA, _LEAST_DELTA = 1e-9, 1e-20
_SETTLED = 1e-3  # times tol, what the regularisation may leave of a row's equation
_NEARER = 1e-4  # Limits are brought this much nearer, so that a gradient counts for more than a gap.
_STEPS = 80
_LEAST_BARRIER = 1e-26  # Its root is what a limit with no multiplier is left with.
TRACE = 1e-11  # A smaller multiplier may be that alone.
_REACHES = 1e-6, math.inf  # how far away a limit may be, relatively, and still take up what is left
_POLISHINGS = 30
_NEGLIGIBLE = 1e-6
_ENLARGEMENTS = 6  # Each is held back by the barrier's trace on the multipliers of so small a variable.
_NEARLY = 1e-2


def loosened(form: kkt.Form) -> kkt.Form:
    """With no limit that moves the point: it is judged as it is."""
    constraints = form.constraints.copy()
    constraints["limit"] = constraints["exact"]
    constraints["mode"] += (constraints["mode"] == kkt.BOUND).astype(np.int32) - (constraints["mode"] == kkt.PINNED)
    return form.replace(constraints=constraints)


def evaluate(passes: Passes, bound_push: float | None = None) -> None:
    status = settle(passes, bound_push=bound_push)
    if status != riccati.DONE:
        raise failure(passes, status, True)


def differentiate(passes: Passes) -> None:
    status = passes.run(kkt.DIFFERENTIATE)
    if status != riccati.DONE:
        raise failure(passes, status, False)


def solve_refined(passes: Passes, refinements: int = 2) -> int:
    system = passes.iterate.system
    system.rhs = kkt.NEWTON
    status = passes.run(kkt.FACTOR)
    system.rhs = kkt.REFINE
    for _ in range(refinements):
        status = status or passes.run(kkt.RESOLVE)
    system.rhs = kkt.NEWTON
    return status


def move_costates(passes: Passes, alpha: float) -> None:
    iterate = passes.iterate
    for shape, own in by_shape(passes.form):
        first, count = shape["q"] + shape["p"], shape["following"]
        for rows in np.array_split(own, 1 + len(own) // 1024):
            iterate.costates[rows, :count] += alpha * iterate.step[rows, first : first + count]


def judged(passes: Passes, tol: float) -> kkt.Verdict:
    verdict = passes.iterate.verdict
    verdict.tol, verdict.leniency = tol, _LENIENCY
    differentiate(passes)
    passes.run(kkt.JUDGE)
    return verdict


def scale_and_fit(passes: Passes, layout: Layout, tol: float) -> float:
    """Give a point that comes with neither its scales and its multipliers. Gives the cost's scale for one stage."""
    cost_scale = measure_scales(passes, layout)
    find_multipliers(passes, cost_scale, tol)
    for _ in range(_ENLARGEMENTS):
        if not _enlarge_negligible(passes, layout, cost_scale):
            break
        find_multipliers(passes, cost_scale, tol)
    return cost_scale


def _enlarge_negligible(passes: Passes, layout: Layout, cost_scale: float) -> bool:
    """A variable that a barrier has left just off zero throughout is far smaller than its natural size, and would
    seem far from its limit. It gets a size at which it matters to the cost, and so does what it moves."""
    measures, count, n = passes.iterate.measures, layout.entries, layout.variables.stop
    influence, size = passes.iterate.influence[:, :n] / layout.stages, measures["scale"]
    curvature, slope = (measures[name][:n] / layout.stages for name in ("curvature_sum", "slope_sum"))
    with np.errstate(divide="ignore", over="ignore"):
        natural = np.minimum(cost_scale / np.maximum(slope, measures["terms"][:n]), np.sqrt(cost_scale / curvature))
    caps = limit_distances(passes.form, measures)[1][:n]
    known = (slope > 0.0) | (curvature > 0.0) | (caps < math.inf)
    growth = np.where(
        known & (np.minimum(natural, caps) * _NEGLIGIBLE > size[:n]), np.minimum(1e-2 * natural, caps), 0.0
    )
    if not growth.any():
        return False
    np.fill_diagonal(influence, 0.0)
    for _ in range(2):  # the states, and then the rows that those move
        growth = np.maximum(growth, influence[:n] @ growth)
    size = np.maximum(size, np.append(growth, influence[n:count] @ growth))
    adopt_scales(passes, size, size)
    return True


def find_multipliers(passes: Passes, cost_scale: float, tol: float) -> None:
    """Those that leave the least of the gradient and of complementarity, each with the sign that its limit allows.

    They solve the dual of a convex problem: the linearised one, with a multiple of I for its Hessian. An interior-point
    iteration on that moves the slacks and the multipliers, and never the point.
    """
    iterate, system = passes.iterate, passes.iterate.system
    direction, stages = passes.iterate.direction, len(passes.form.kinds) - 2
    passes.reform(form := loosened(passes.form))
    passes.clear_slacks()
    iterate.costates.fill(0.0)
    system.barrier, iterate.options.first_multiplier = 0.1 * cost_scale, cost_scale
    evaluate(passes, bound_push=0.1)
    modes = form.constraints["mode"].astype(np.int8)[form.kinds]
    paired, equal = modes >= kkt.BOUND, modes == kkt.EQUALITY
    pairs = int(np.count_nonzero(paired) + np.count_nonzero(modes == kkt.SOFT))
    system.hessian_weight, system.shift, system.delta = 0.0, cost_scale, _DELTA / (cost_scale * stages)
    differentiate(passes)
    system.distance_weight = _NEARER
    slacks, mean, stalls, missed, left = iterate.slacks, math.inf, 0, math.inf, math.inf
    for _ in range(_STEPS):
        before, mean = mean, iterate.residuals.gap / max(1, pairs) / cost_scale
        stalls += (
            mean < 1e3 * _LEAST_BARRIER and mean >= 0.6 * before and iterate.residuals.gradient_square >= 0.5 * left
        )
        left = iterate.residuals.gradient_square
        if stalls > 1 or _predict_and_correct(passes, pairs, _LEAST_BARRIER * cost_scale) != riccati.DONE:
            break
        # Along an unstable plant the multipliers are huge, and the regularisation lets them only creep.
        missed, creeps = direction.primal_error, direction.primal_error > max(0.3 * missed, _SETTLED * tol)
        if creeps and mean < 1e-12 and system.delta * cost_scale * stages > _LEAST_DELTA:
            system.delta, stalls = 1e-3 * system.delta, 0
        alpha = min(1.0, 0.995 * min(direction.max_alpha, direction.max_dual_alpha))
        slacks["t"] += alpha * slacks["dt"] * paired
        slacks["z"] += alpha * slacks["dz"] * (paired | equal)
        iterate.elastics["e"] += alpha * iterate.elastics["de"]
        for rows, constraints, _ in by_chunks(form, passes.point) if iterate.elastics.size else ():
            most = np.where(constraints["mode"] == kkt.SOFT, constraints["penalty"] * (1.0 - 1e-15), math.inf)
            slacks["z"][rows] = np.minimum(slacks["z"][rows], most)
        move_costates(passes, alpha)
        differentiate(passes)
    _drop_what_cancels(passes)
    error = tol * judged(passes, tol).error if pairs else 0.0
    for reach in _REACHES:
        if error > 0.1 * tol:
            error = _polish(passes, cost_scale, tol, reach, error)
    system.hessian_weight, system.distance_weight = 1.0, 0
    for rows, constraints, inside in by_chunks(form, passes.point):
        slacks["t"][rows] = np.maximum(inside, 1e-13 * iterate.measures["scale"][constraints["entry"]])


def _predict_and_correct(passes: Passes, pairs: int, least: float) -> int:
    """Mehrotra's step."""
    system, direction = passes.iterate.system, passes.iterate.direction
    system.barrier, system.rhs = 0.0, kkt.NEWTON
    status = passes.run(kkt.FACTOR)
    if pairs and status == riccati.DONE:
        alpha, gap = min(1.0, direction.max_alpha, direction.max_dual_alpha), passes.iterate.residuals.gap
        reached = gap + alpha * (direction.primal_gap + direction.dual_gap + alpha * direction.both_gap)
        system.recentre, system.rhs = max(max(reached / gap, 0.1) ** 3 * gap / pairs, least), kkt.RECENTRE
        status = passes.run(kkt.RESOLVE)
    system.rhs = kkt.REFINE
    status, system.rhs = status or passes.run(kkt.RESOLVE), kkt.NEWTON
    return status


def _drop_what_cancels(passes: Passes) -> None:
    """Of a hard limit's two sides, only one can have a multiplier."""
    for rows, constraints, _ in by_chunks(passes.form, passes.point):
        z, hard = passes.iterate.slacks["z"][rows], constraints["mode"] == kkt.INEQUALITY
        opposed = hard[:, :-1] & hard[:, 1:] & (constraints["column"][:, :-1] == constraints["column"][:, 1:])
        shared = opposed * np.minimum(z[:, :-1], z[:, 1:])
        for constraint in z[:, :-1], z[:, 1:]:
            constraint[opposed] = (constraint - shared + 1.0 / FAR)[opposed]


def _polish(passes: Passes, cost_scale: float, tol: float, reach: float, error: float) -> float:
    """Lower the error if least squares can, with each multiplier's change counting times its limit's distance.

    Far limits have a part in it, since a barrier holds its answer a little off the true one.
    """
    iterate, system, form = passes.iterate, passes.iterate.system, passes.form
    slacks, kept = iterate.slacks, (iterate.slacks["z"].copy(), iterate.best[:, : iterate.costates.shape[1]])
    kept[1][:] = iterate.costates  # Only a solve needs that room.
    iterate.elastics["e"], system.primal_weight, system.barrier = 1.0 / FAR, 0.0, 0.0
    for rows, constraints, inside in by_chunks(form, passes.point):
        z, size = slacks["z"][rows], iterate.measures["scale"][constraints["entry"]]
        z[
            (constraints["mode"] >= kkt.BOUND)
            & (z < np.minimum(TRACE * cost_scale / size, 1e-3 * constraints["penalty"]))
        ] = 1.0 / FAR
        slacks["t"][rows] = np.where(np.abs(inside) <= reach * size, z * (inside**2 / cost_scale + 1.0 / FAR), FAR)
    differentiate(passes)
    for _ in range(_POLISHINGS):
        if solve_refined(passes) != riccati.DONE:
            break
        signed = True
        for rows, constraints, _ in by_chunks(form, passes.point):
            z = slacks["z"][rows] + slacks["dz"][rows]
            wrong = (constraints["mode"] >= kkt.BOUND) & ~((z > 0.0) & (z < constraints["penalty"]))
            slacks["t"][rows][wrong], signed = FAR, signed and not wrong.any()
        if signed:
            slacks["z"] += slacks["dz"]
            move_costates(passes, 1.0)
            break
    system.primal_weight, polished = 1.0, tol * judged(passes, tol).error
    if not polished < min(error, _NEARLY):  # At a point that is far from stationary, far limits explain nothing.
        slacks["z"], iterate.costates[:] = kept
        return error
    return polished
