"""How near a point is to an answer by the solver's scales, and how those follow the point. This only steers."""

from dataclasses import dataclass
from typing import Any

from ..._kkt import ACCEPT, cost_length
from ..._riccati import DONE, EPSILON
from .layout import Ipm, run_pass
from .merit import reset_filter
from .search import try_step


@dataclass(frozen=True)
class Following:
    lag: float = 10.0  # how far a scale may fall behind what it scales
    excess: float = 1e4  # and how far it may exceed it
    review: int = 40  # iterations, after which they follow whether or not the point has settled
    met: float = 1e-2  # of its first scale, the most by which a row counts as met


FOLLOWING = Following()


def measure_progress(ipm: Ipm) -> None:
    """Note the size of the cost, the noise from the rounding of the variables, and the point's error."""
    state, measures, merit = ipm.state, ipm.iterate.measures, ipm.iterate.accepted
    size = ipm.iterate.system.cost_weight * merit.cost_size + merit.penalty
    variation, noise, cost_noise, slopes = merit.penalty, 0.0, 0.0, merit.penalty
    for entry in range(measures.shape[0]):
        measure = measures[entry]
        length = max(measure["extent"], min(measure["first_scale"], cost_length(measure, size / state.stages)))
        variation += (measure["slope_sum"] + 0.5 * measure["curvature_sum"] * length) * length
        slopes += measure["slope_sum"]
        noise = max(noise, 4.0 * EPSILON * measure["largest"] * measure["inverse_scale"])
        cost_noise += (measure["slope_sum"] + measure["curvature_sum"] * EPSILON * measure["largest"]) * measure[
            "largest"
        ]
    state.cost_size = min(variation, size + 1e-10 * variation) if slopes > 0.0 else state.cost_scale * state.stages
    state.noise, state.cost_noise = noise, cost_noise + variation
    error, largest, feasible = ipm.iterate.residuals.gap / state.cost_size, 0.0, True
    for entry in range(measures.shape[0]):
        measure = measures[entry]
        length = max(measure["extent"], measure["reach"])
        terms = max(_terms(measure), state.cost_size / state.stages / measure["extent"])
        error = max(error, measure["primal_residual"] / length, measure["dual_residual"] / terms)
        largest = max(largest, measure["violation"])
        feasible = feasible and measure["violation"] <= (state.tol + noise) * length
    state.error, state.largest_violation, state.seems_feasible = max(0.0, error - noise), largest, feasible


def _terms(measure: Any) -> float:
    return measure["terms"] + measure["curvature"] * measure["extent"]


def scaled_error(ipm: Ipm) -> float:
    """How far the point misses its equations and its gradient is from zero, in the scales."""
    error = 0.0
    for entry in range(ipm.iterate.measures.shape[0]):
        measure = ipm.iterate.measures[entry]
        terms = max(0.3 * _terms(measure), ipm.state.cost_scale * measure["inverse_scale"])
        error = max(error, measure["primal_residual"] * measure["inverse_scale"], measure["dual_residual"] / terms)
    return max(0.0, error - ipm.state.noise)


def relative_violation(ipm: Ipm) -> float:
    violation = 0.0
    for entry in range(ipm.iterate.measures.shape[0]):
        measure = ipm.iterate.measures[entry]
        violation = max(violation, measure["violation"] * measure["inverse_scale"])
    return violation


def growth(ipm: Ipm, since_the_start: bool) -> float:
    """The most that any state or control has moved, over its scale or its first scale."""
    most = 0.0
    for entry in range(ipm.iterate.measures.shape[0]):
        measure = ipm.iterate.measures[entry]
        most = max(most, measure["extent"] / (measure["first_scale"] if since_the_start else measure["scale"]))
    return most


def follow_scales(ipm: Ipm, settled: bool, eager: bool) -> int:
    """Move each scale that is far from what it scales. Until the point has `settled`, they only grow."""
    state, moved = ipm.state, False
    cost_scale = state.cost_size / state.stages
    if cost_scale > FOLLOWING.excess * state.cost_scale and not state.restoring:
        ipm.iterate.system.barrier *= cost_scale / (FOLLOWING.lag * state.cost_scale)
        state.cost_scale, state.delta_factor, moved = cost_scale / FOLLOWING.lag, 1.0, True
    is_slow = (state.iteration + 1) % FOLLOWING.review == 0 and not state.restoring  # The scales may be the cause.
    if not (moved or settled or is_slow or eager or growth(ipm, False) > FOLLOWING.lag):
        return DONE
    if not state.restoring:
        if settled or growth(ipm, False) > FOLLOWING.lag:
            state.cost_scale = max(state.cost_scale, cost_scale / FOLLOWING.lag)
        # The cost at a point that breaks the constraints may be far too small.
        if settled and ipm.iterate.accepted.violation < 1e-3:
            state.cost_scale = min(state.cost_scale, cost_scale * FOLLOWING.lag)
    rows_are_met = is_slow or _are_rows_met(ipm)
    for entry in range(ipm.iterate.measures.shape[0]):
        measure = ipm.iterate.measures[entry]
        length, scale = max(measure["extent"], measure["reach"]), measure["scale"]
        if is_slow or (settled and not state.restoring):
            _lower_floor(measure, cost_scale)
        if length > FOLLOWING.lag * scale:
            scale = length if rows_are_met or entry < state.variables else scale
        elif is_slow and FOLLOWING.lag * length < scale:
            scale = min(scale, max(length, measure["violation"], 1e3 * measure["least_scale"]))
        elif settled and max(length, measure["violation"]) * FOLLOWING.excess < scale:
            scale = min(scale, max(100.0 * length, 1e3 * measure["least_scale"]))
        moved = moved or scale != measure["scale"]
        measure["scale"], measure["inverse_scale"] = scale, 1.0 / scale
    return _measure_again(ipm) if moved else DONE


def _are_rows_met(ipm: Ipm) -> bool:
    """Rows' scales that followed their violation would let it run away, since the filter measures by them."""
    for entry in range(ipm.state.variables, ipm.iterate.measures.shape[0]):
        measure = ipm.iterate.measures[entry]
        if measure["violation"] > FOLLOWING.met * measure["first_scale"] + 1e3 * EPSILON * measure["reach"]:
            return False
    return True


def _lower_floor(measure: Any, cost_scale: float) -> None:
    """An entry that does not move keeps a part of its first scale, unless that is worth far more than the cost."""
    length = max(cost_length(measure, cost_scale), measure["reach"] if measure["largest"] == 0.0 else 0.0)
    if length > 0.0:
        measure["least_scale"] = min(measure["least_scale"], max(1e-3 * length, 1e-8 * measure["least_scale"]))


def _measure_again(ipm: Ipm) -> int:
    options = ipm.iterate.options
    options.dual_alpha = options.costate_alpha = 0.0
    status = try_step(ipm, 0.0, False)
    if status == DONE:
        run_pass(ipm, ACCEPT)
        most = ipm.state.theta_max
        reset_filter(ipm)
        ipm.state.theta_max = max(2.0 * ipm.iterate.accepted.violation, min(most, ipm.state.theta_max))
    return status
