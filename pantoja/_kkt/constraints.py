"""The algebra of one side. Eliminating its slacks leaves sign · dv + compliance · dz = -miss, for its quantity v."""

import math
from typing import Any

from .._riccati import EPSILON
from .layout import BOUND, EQUALITY, INEQUALITY, PINNED, SOFT

_SPREAD = 1e10  # how far a multiplier may stray from barrier / slack


def has_slack(constraint: Any) -> bool:
    return constraint["mode"] >= BOUND


def is_exact(constraint: Any) -> bool:
    return constraint["mode"] == BOUND or constraint["mode"] == PINNED


def excess(constraint: Any, value: float) -> float:
    """g: how far inside its limit a value is."""
    return constraint["sign"] * (value - constraint["limit"])


def inverse_sigma(constraint: Any, slack: Any, e: float) -> float:
    total = constraint["relaxation"]
    if has_slack(constraint):
        total += slack["t"] / slack["z"]
    if constraint["mode"] == SOFT:
        total += e / (constraint["penalty"] - slack["z"])
    return total


def regularisation(measure: Any, delta: float) -> float:
    """What is added to 1 / Σ, so that no weight is infinite and dependent rows do no harm."""
    return delta * measure["scale"] * measure["scale"]


def metric(measure: Any) -> float:
    """What a unit shift adds to the Hessian's diagonal."""
    return measure["inverse_scale"] * measure["inverse_scale"]


def beyond_rounding(constraint: Any, g: float, residual: float) -> float:
    """A row whose value or limit is huge has a residual from rounding alone."""
    return max(0.0, abs(residual) - 4.0 * EPSILON * (abs(g) + abs(constraint["limit"])))


def moved_slack(constraint: Any, slack: Any, g: float, e: float, alpha: float) -> float:
    """t after a step. It follows g where they differ only by the rounding of a far limit."""
    t = slack["t"] + alpha * slack["dt"] if alpha != 0.0 else slack["t"]
    if constraint["mode"] == BOUND:  # t keeps its digits beside a limit that is not zero, where g has lost them.
        return g if max(g, 1e9 * abs(g - t)) > 1e-6 * abs(constraint["limit"]) and g > 0.0 else t
    return t if abs(t - (g + e)) > 4.0 * EPSILON * (abs(g) + abs(constraint["limit"])) or g + e <= 0.0 else g + e


def inside(constraint: Any, slack: Any, size: float, bound_push: float, barrier: float) -> float:
    """How far inside its limit a start should be. A multiplier from an earlier solve may ask for less."""
    distance = bound_push * min(size, constraint["room"])
    return min(distance, barrier / slack["z"]) if slack["z"] > 0.0 else distance


def centre(
    constraint: Any, slack: Any, g: float, size: float, bound_push: float, barrier: float, first_multiplier: float
) -> float:
    """Give a row its first slack, and any `first_multiplier` over its scale, or less if it is far. Gives e."""
    z = slack["z"]
    if constraint["mode"] == EQUALITY or constraint["mode"] == PINNED:
        return 0.0
    if constraint["mode"] == SOFT:
        penalty = constraint["penalty"]
        if 0.0 < z < penalty and first_multiplier == 0.0:  # As for a hard limit, the multiplier is trusted.
            distance = max(bound_push * min(size, constraint["room"]), barrier / penalty)
            slack["t"] = max(g, min(distance, barrier / z))
            e = max(-g, min(distance, barrier / (penalty - z)))
            slack["z"] = min(
                max(z, min(barrier / slack["t"], 0.5 * penalty)), max(penalty - barrier / e, 0.5 * penalty)
            )
            slack["z"] = min(slack["z"], penalty * (1.0 - 1e-15))
            return e
        least = barrier / penalty
        slack["t"] = least + _positive_root(g, least * least)
        slack["z"] = min(barrier / slack["t"], penalty * (1.0 - 1e-15))
        return least + _positive_root(-g, least * least)
    if constraint["mode"] == INEQUALITY and constraint["relaxation"] > 0.0:
        slack["t"] = _positive_root(g, barrier * constraint["relaxation"])
    else:
        slack["t"] = max(g, inside(constraint, slack, size, bound_push, barrier))
    slack["z"] = (
        first_multiplier / max(size, 0.1 * slack["t"]) if first_multiplier > 0.0 else max(z, barrier / slack["t"])
    )
    return 0.0


def _positive_root(b: float, c: float) -> float:
    """Of t² - b t - c, without cancellation."""
    radical = math.sqrt(b * b + 4.0 * c)
    return 0.5 * (b + radical) if b > 0.0 else 2.0 * c / (radical - b)


def safe_multiplier(constraint: Any, z: float, t: float, barrier: float) -> float:
    central = barrier / t
    z = max(min(z, _SPREAD * central), central * (1.0 / _SPREAD))
    return min(z, constraint["penalty"] * (1.0 - 1e-15)) if constraint["mode"] == SOFT else z
