"""The verdict on a point and its multipliers: the only way to "converged", "feasible" or a certificate.

Each equation at each stage is judged by its own terms, as in a componentwise backward error (Oettli and Prager), so
units do not matter and a large term elsewhere hides nothing. A variable may be off by `tol` times how far it moves
along the horizon, plus a few roundings of its magnitude. The solver's scales play no part. A variable's first scale
counts only where the cost, at this point, agrees that so much is negligible; so a wrong one cannot excuse a point.
"""

import math
from typing import Any

import numpy as np

from .._riccati import DONE, EPSILON, FAINT, NEEDS_PYTHON, PathEntry, Span, Work, can_run
from .constraints import has_slack
from .layout import BOUND, DYNAMICS, OFF, SOFT, Finding, Form, Iterate, Verdict
from .stage import is_fixed, path_at, refresh_stage, row_of, seed_multipliers, slot_of

_ROUNDINGS = 16.0
_OWN_SIZE = 100.0  # For feasibility, a variable counts as moving by at most this many times its size at that stage,
_ELSEWHERE = 1e-4  # or by this part of how far it moves at others.
_OTHER_STAGES = 1e-2  # of its largest terms at any stage, the least that an equation counts as having
_LEAST_OF_OTHERS = 1e-10  # and times tol, since the recursion's rounding carries over from those stages
_VANISHING = 1e-8  # of its variation, the least that the cost counts as
_VANISHED = 1e-25  # a cost, over what its curvature makes of the variables' magnitudes
_FLAT = 1e3  # times its first scale, the most that a variable counts as
_NOTHING = 1e-230  # The passes divide by multipliers, so a far smaller number stands for one that is zero.
_COST_ROUNDING = 1e-16


def judge(work: Work, form: Form, iterate: Iterate, span: Span) -> tuple[int, int]:
    """After DIFFERENTIATE."""
    for k in range(span.start, span.stop):
        if k == 0:
            _start_verdict(iterate, form.kinds.shape[0] - 2)
        shape, slot = form.shapes[form.kinds[k]], slot_of(span, k)
        point, row = iterate.points[iterate.current, k], work.trace[row_of(iterate.current, slot)]
        if span.jacobians_kept and not can_run(row):
            return k, NEEDS_PYTHON
        status = DONE if span.jacobians_kept else refresh_stage(work, form, iterate, span, k, shape, True)
        if status != DONE:
            return k, status
        path, derivatives = path_at(work, form, k, shape, point, row), work.jacobians[slot]
        seed_multipliers(work, form, iterate, k, shape)
        _allow_for_variables(work, form, iterate, k, shape, path, derivatives)
        _allow_for_outputs(work, path, derivatives)
        _judge_equations(work, form, iterate, k, shape)
        for s in range(shape["constraints"]):
            if form.constraints[form.kinds[k], s]["mode"] != OFF:
                _judge_constraint(work, form, iterate, k, shape, s)
    if span.stop == form.kinds.shape[0]:
        _conclude(iterate)
    return span.stop, DONE


def _start_verdict(iterate: Iterate, stages: int) -> None:
    """Find each variable's lengths, and the size of the cost."""
    verdict, cost = iterate.verdict, iterate.accepted.cost_size + iterate.accepted.soft_cost
    rounding = _ROUNDINGS * EPSILON * verdict.leniency
    variation, noise, slopes, bowl = iterate.accepted.soft_cost, 0.0, iterate.accepted.soft_cost, 0.0
    for entry in range(iterate.measures.shape[0]):
        measure = iterate.measures[entry]
        terms, curvature, largest = measure["terms"], measure["curvature"], measure["largest"]
        measure["cost_length"] = cost_length(measure, cost / stages)
        measure["response"] = min(terms / curvature, measure["cost_length"]) if curvature > 0.0 else 0.0
        length = _length(measure, largest)
        variation += (measure["slope_sum"] + 0.5 * measure["curvature_sum"] * length) * length
        noise += (stages * terms + measure["curvature_sum"] * rounding * largest) * rounding * largest
        slopes += measure["slope_sum"]
        length = min(largest, measure["first_scale"])
        bowl += measure["curvature_sum"] * length * length
    verdict.cost_size = min(variation, cost + _VANISHING * variation)
    verdict.cost_rounding, verdict.is_flat = noise + _NOTHING, slopes == 0.0
    verdict.stage_cost, verdict.vanished_cost = verdict.cost_size / stages, cost / stages * (cost < _VANISHED * bowl)
    verdict.negligible = _COST_ROUNDING * verdict.leniency * verdict.stage_cost + _NOTHING
    verdict.gap, verdict.allowed_gap = 0.0, math.inf
    verdict.feasibility.error = verdict.stationarity.error = verdict.complementarity.error = 0.0


def _length(measure: Any, size: float) -> float:
    """A variable that is the same at every stage has no movement. Its magnitude or its first scale stands in, but only
    as far as the cost allows, since either may be anything."""
    stand_in = min(max(size, measure["first_scale"]), measure["cost_length"])
    return max(measure["high"] - measure["low"], stand_in, measure["response"])


def _flat_length(verdict: Verdict, measure: Any) -> float:
    """Where the curvature is faint, doubles locate the least cost only roughly. A cost that has all but vanished has
    no size to be accurate against, so there it is enough that a step would gain no more than is left."""
    if not measure["curvature"] > 0.0:
        return 0.0
    if verdict.vanished_cost > 0.0:
        return math.sqrt(verdict.leniency * verdict.vanished_cost / measure["curvature"]) / verdict.tol
    return min(math.sqrt(verdict.stage_cost / measure["curvature"]), _FLAT * measure["first_scale"])


def cost_length(measure: Any, cost: float) -> float:
    """How far a variable goes before its terms come to this much cost. Zero if it has none."""
    terms, curvature = measure["terms"], measure["curvature"]
    size = terms + math.sqrt(cost) * math.sqrt(curvature)
    return cost / size if size > 0.0 else 0.0


def _allow_for_variables(
    work: Work, form: Form, iterate: Iterate, k: int, shape: Any, path: PathEntry, derivatives: np.ndarray
) -> None:
    """How far each may be off, for optimality and for feasibility; and what its stationarity equation may miss."""
    vectors, verdict, kind, n = work.vectors, iterate.verdict, form.kinds[k], path.q + path.p
    point, tol, rounding = iterate.points[iterate.current, k], verdict.tol, _ROUNDINGS * EPSILON * verdict.leniency
    rounded, optimal, feasible, allowed = vectors.pivots, vectors.tangent, vectors.step, vectors.temporary
    for j in range(n):
        measure, size = iterate.measures[form.entries[kind, j]], abs(point[j])
        movement = measure["high"] - measure["low"]
        length = _length(measure, size)
        moves = not is_fixed(form, k, j, path.q)
        rounded[j], optimal[j] = moves * rounding * size, moves * tol * length
        feasible[j] = moves * tol * _local_length(measure, size)
        terms = abs(iterate.system.cost_weight * derivatives[path.entries + path.hessian_entries + j])
        terms += abs(iterate.costates[k - 1, j]) if j < path.q else 0.0
        for entry in range(path.starts[j], path.starts[j + 1]):
            terms += abs(derivatives[entry] * vectors.weight[path.rows[entry]])
        terms += min(1.0, max(_OTHER_STAGES, _LEAST_OF_OTHERS / tol)) * (
            measure["terms"] + measure["curvature"] * movement
        )
        allowed[j] = tol * terms + verdict.negligible / max(length, measure["first_scale"]) if moves else math.inf
    for s in range(shape["constraints"]):
        constraint = form.constraints[kind, s]
        if constraint["mode"] != OFF and constraint["column"] < n:
            allowed[constraint["column"]] += tol * abs(iterate.slacks[k, s]["z"])
    for entry in range(path.hessian_entries):
        j, other, curvature = (
            path.hessian[3 * entry],
            path.hessian[3 * entry + 1],
            abs(derivatives[path.entries + entry]),
        )
        allowed[j] += curvature * (optimal[other] + rounded[other])
        if j != other:
            allowed[other] += curvature * (optimal[j] + rounded[j])
        else:
            allowed[j] += curvature * tol * _flat_length(verdict, iterate.measures[form.entries[kind, j]])


def _local_length(measure: Any, size: float) -> float:
    """A value that has run away at one stage must not excuse what another breaks."""
    movement = measure["high"] - measure["low"]
    elsewhere = _ELSEWHERE * min(movement, measure["first_scale"])
    stand_in = min(measure["cost_length"], max(measure["first_scale"], measure["bend"]))
    if measure["cost_length"] == 0.0 and movement == 0.0:
        stand_in = measure["bend"]
    stand_in = min(max(stand_in, measure["response"]), max(size, _ELSEWHERE * measure["first_scale"]))
    return max(min(movement, max(_OWN_SIZE * size, elsewhere)), stand_in)


def _allow_for_outputs(work: Work, path: PathEntry, derivatives: np.ndarray) -> None:
    """The same allowances; and the most that a unit multiplier adds to any equation, over what that may miss."""
    vectors = work.vectors
    rounded, optimal, feasible, share = vectors.pivot_sizes, vectors.residual, vectors.state_sizes, vectors.probe
    for i in range(path.outputs):
        rounded[i] = optimal[i] = feasible[i] = share[i] = 0.0
    for j in range(path.q + path.p):
        inverse = 1.0 / max(vectors.temporary[j], FAINT)
        for entry in range(path.starts[j], path.starts[j + 1]):
            i, gain = path.rows[entry], abs(derivatives[entry])
            rounded[i] += gain * vectors.pivots[j]
            optimal[i] += gain * vectors.tangent[j]
            feasible[i] += gain * vectors.step[j]
            share[i] = max(share[i], gain * inverse)


def _judge_equations(work: Work, form: Form, iterate: Iterate, k: int, shape: Any) -> None:
    """Stationarity by each variable, and the dynamics."""
    vectors, verdict, n = work.vectors, iterate.verdict, shape["q"] + shape["p"]
    points, entries = iterate.points[iterate.current], form.entries[form.kinds[k]]
    for j in range(n):
        _note(verdict.stationarity, abs(iterate.gradient[k, j]), vectors.temporary[j], k, entries[j], 0)
    for j in range(shape["following"]):
        size = abs(points[k + 1, j])
        own = verdict.tol * _local_length(iterate.measures[entries[n + j]], size)
        allowed = vectors.pivot_sizes[j] + vectors.state_sizes[j] + own + _ROUNDINGS * EPSILON * verdict.leniency * size
        _note(verdict.feasibility, abs(points[k, n + j]), allowed, k, entries[n + j], DYNAMICS)


def _judge_constraint(work: Work, form: Form, iterate: Iterate, k: int, shape: Any, s: int) -> None:
    """A row is complementary if its distance from the limit, times its multiplier, is negligible beside the product of
    how far the row moves and the terms of every equation that the multiplier enters."""
    vectors, verdict, constraint = work.vectors, iterate.verdict, form.constraints[form.kinds[k], s]
    column, n, z = constraint["column"], shape["q"] + shape["p"], iterate.slacks[k, s]["z"]
    value = iterate.points[iterate.current, k, column]
    g, rounded = (
        constraint["sign"] * (value - constraint["exact"]),
        _ROUNDINGS * EPSILON * verdict.leniency * abs(value),
    )
    if column < n:  # The model sees a bounded variable on its bound, so a hair beyond it is no violation.
        optimal, share = vectors.tangent[column], 1.0 / max(vectors.temporary[column], FAINT)
        feasible = optimal if constraint["mode"] == BOUND else vectors.step[column]
    else:
        optimal, feasible, share = (
            vectors.residual[column - n],
            vectors.state_sizes[column - n],
            vectors.probe[column - n],
        )
        rounded += vectors.pivot_sizes[column - n]
    entry, sign = constraint["entry"], constraint["sign"] if has_slack(constraint) else 0
    if constraint["mode"] == SOFT:
        _judge_pair(iterate, -g - rounded, constraint["penalty"] - z, optimal, share, k, entry, sign)
    else:
        _note(verdict.feasibility, -g if has_slack(constraint) else abs(g), feasible + rounded, k, entry, sign)
    if has_slack(constraint):
        _judge_pair(iterate, g - rounded if z >= 0.0 else math.inf, abs(z), optimal, share, k, entry, sign)


def _judge_pair(
    iterate: Iterate, distance: float, z: float, allowed: float, share: float, k: int, entry: int, sign: int
) -> None:
    verdict = iterate.verdict
    if distance > 0.0 and z > 0.0 and share > 0.0:
        allowed_gap = max(max(distance, allowed / verdict.tol) / share, verdict.negligible)
        verdict.gap += distance * z
        verdict.allowed_gap = min(verdict.allowed_gap, allowed_gap)
        _note(verdict.complementarity, distance * z, allowed_gap, k, entry, sign)


def _note(finding: Finding, amount: float, allowed: float, k: int, entry: int, relation: int) -> None:
    if not amount <= 0.0 and not amount <= finding.error * allowed:
        finding.error = amount / allowed if amount < math.inf and allowed > 0.0 else math.inf
        finding.amount, finding.row, finding.entry, finding.relation = amount, k, entry, relation


def _conclude(iterate: Iterate) -> None:
    verdict = iterate.verdict
    verdict.allowed_gain = verdict.tol * verdict.cost_size + verdict.cost_rounding
    verdict.error = max(verdict.stationarity.error, verdict.complementarity.error)
    if verdict.gap > verdict.error * verdict.allowed_gain:
        verdict.error = verdict.gap / verdict.allowed_gain
    if verdict.is_flat:  # Multipliers of zero are then exact.
        verdict.error = 0.0
    verdict.feasible = verdict.feasibility.error <= 1.0
    verdict.error = max(verdict.error, verdict.feasibility.error)
