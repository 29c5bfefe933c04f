"""How near a point is to an answer."""

from typing import Any

from .layout import Iterate

_LEEWAY = 100.0  # on the tolerance, for a violation relative to its own stage's terms


def cost_measure(iterate: Iterate, state: Any) -> float:
    """What the cost is measured against: its size, or its variation if a constant makes that smaller."""
    state = state
    size = iterate.system.cost_weight * state.merit.cost_size + state.merit.penalty
    variation = iterate.residuals.variation + state.merit.penalty
    if size < 1e-16 * variation:  # It is heading for zero.
        size = 1e-8 * variation
    return max(min(size, variation), state.least_cost_scale)


def own_size(measure: Any) -> float:
    return max(measure["extent"], measure["reach"])


def judge(iterate: Iterate, state: Any) -> None:
    """Note the point's error and its breach of the limits, each relative to the sizes that it has now."""
    residuals, state, cost_scale = iterate.residuals, state, cost_measure(iterate, state)
    local = residuals.local_violation / _LEEWAY
    error, violation, feasible = max(residuals.gap / cost_scale, local), 0.0, local <= state.tol
    for entry in range(iterate.measures.shape[0]):
        measure = iterate.measures[entry]
        terms = max(measure["terms"], cost_scale / state.stages / measure["extent"])
        error = max(error, measure["primal_residual"] / own_size(measure), measure["dual_residual"] / terms)
        violation = max(violation, measure["violation"])
        feasible = feasible and measure["violation"] <= state.tol * own_size(measure)
    state.error, state.largest_violation, state.feasible = error, violation, feasible
