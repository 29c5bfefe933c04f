"""How near a point is to an answer, and the scales that follow from that."""

from ..._kkt import ACCEPT, cost_measure, own_size
from ..._riccati import DONE
from .layout import Ipm, run_pass
from .merit import note_merit, reset_filter
from .search import try_step

_LAG = 10.0  # how far a scale may fall behind what it scales
_EXCESS = 1e4  # and how far it may exceed it


def infeasibility(ipm: Ipm) -> float:
    """How far the point misses its equations and its gradient is from zero, in the method's scales."""
    error, cost_scale = 0.0, ipm.state.cost_scale
    for entry in range(ipm.iterate.measures.shape[0]):
        measure = ipm.iterate.measures[entry]
        terms = max(0.3 * measure["terms"], cost_scale * measure["inverse_scale"])
        error = max(error, measure["primal_residual"] * measure["inverse_scale"], measure["dual_residual"] / terms)
    return error


def relative_violation(ipm: Ipm) -> float:
    violation = 0.0
    for entry in range(ipm.iterate.measures.shape[0]):
        violation = max(
            violation, ipm.iterate.measures[entry]["violation"] * ipm.iterate.measures[entry]["inverse_scale"]
        )
    return violation


def growth(ipm: Ipm, since_the_start: bool) -> float:
    """The most that any state or control exceeds its scale, or the least that it counted as at the start."""
    most = 0.0
    for entry in range(ipm.iterate.measures.shape[0]):
        measure = ipm.iterate.measures[entry]
        most = max(most, measure["largest"] / (measure["least_scale"] if since_the_start else measure["scale"]))
    return most


def follow_sizes(ipm: Ipm, settled: bool, eager: bool) -> int:
    """Move each scale that is far from what it scales. Until the point has `settled`, they only grow."""
    state, moved = ipm.state, False
    if not (settled or eager or growth(ipm, False) > _LAG):
        return DONE
    for entry in range(ipm.iterate.measures.shape[0]):
        measure = ipm.iterate.measures[entry]
        size = own_size(measure)
        if size > _LAG * measure["scale"] or (settled and size * _EXCESS < measure["scale"]):
            size = size if size > measure["scale"] else max(100.0 * size, 1e3 * measure["least_scale"])
            moved = moved or size != measure["scale"]
            measure["scale"], measure["inverse_scale"] = size, 1.0 / size
    if settled and not state.restoring:
        # The sizes stop shrinking too. If this went on, the equalities would give way to any negative curvature.
        cost_scale = max(cost_measure(ipm.iterate, ipm.state), 1e6 * state.least_cost_scale) / state.stages
        state.cost_scale = max(state.cost_scale, cost_scale / _LAG)
        if state.merit.violation < 1e-3:  # The cost at a point that breaks the constraints may be far too small.
            state.cost_scale = min(state.cost_scale, cost_scale * _LAG)
    return _measure_again(ipm) if moved else DONE


def _measure_again(ipm: Ipm) -> int:
    options = ipm.iterate.options
    options.dual_alpha = options.costate_alpha = 0.0
    status = try_step(ipm, 0.0, False)
    if status == DONE:
        run_pass(ipm, ACCEPT)
        note_merit(ipm)
        reset_filter(ipm)
    return status
