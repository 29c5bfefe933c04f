"""The algebra of one side. Eliminating its slacks leaves sign · dv + compliance · dz = -miss, for its quantity v."""

import math
from typing import Any

from .._sweeps import EPSILON
from .layout import BOUND, EQUALITY, INEQUALITY, PINNED, SOFT

_SPREAD = 1e10  # how far a multiplier may stray from barrier / slack


def has_slack(side: Any) -> bool:
    return side["mode"] >= BOUND


def is_exact(side: Any) -> bool:
    return side["mode"] == BOUND or side["mode"] == PINNED


def excess(side: Any, value: float) -> float:
    """g: how far inside its limit a value is."""
    return side["sign"] * (value - side["limit"])


def compliance(side: Any, slack: Any, e: float) -> float:
    total = side["give"]
    if has_slack(side):
        total += slack["t"] / slack["z"]
    if side["mode"] == SOFT:
        total += e / (side["charge"] - slack["z"])
    return total


def regularisation(side: Any, size: float, delta: float) -> float:
    """What is added to the compliance, so that no weight is infinite and dependent rows do no harm."""
    return 0.0 if side["mode"] == BOUND else delta * size * size


def moved_slack(side: Any, slack: Any, g: float, e: float, alpha: float) -> float:
    """t after a step. Where g has risen further, t follows, which lowers both the barrier and the violation.

    It also follows where they differ only by the rounding of a far limit.
    """
    t = slack["t"] + alpha * slack["dt"] if alpha != 0.0 else slack["t"]
    if side["mode"] == BOUND:  # t keeps its digits beside a limit that is not zero, where g has lost them.
        return g if max(g, 1e9 * abs(g - t)) > 1e-6 * abs(side["limit"]) and g > 0.0 else t
    return t if t - (g + e) > 4.0 * EPSILON * abs(side["limit"]) or g + e <= 0.0 else g + e


def inside(side: Any, slack: Any, size: float, push: float, barrier: float) -> float:
    """How far inside its limit a start should be. A multiplier from an earlier solve may ask for less."""
    distance = push * min(size, side["room"])
    return min(distance, barrier / slack["z"]) if slack["z"] > 0.0 else distance


def centre(side: Any, slack: Any, g: float, size: float, push: float, barrier: float, pull: float) -> float:
    """Give a side its first slack, and its multiplier: any `pull` over its size, or less if it is far. Gives e."""
    z = slack["z"]
    if side["mode"] == EQUALITY or side["mode"] == PINNED:
        return 0.0
    if side["mode"] == SOFT:
        charge = side["charge"]
        if 0.0 < z < charge and pull == 0.0:  # As for a hard limit, the multiplier is trusted.
            distance = max(push * min(size, side["room"]), barrier / charge)
            slack["t"] = max(g, min(distance, barrier / z))
            e = max(-g, min(distance, barrier / (charge - z)))
            slack["z"] = min(max(z, min(barrier / slack["t"], 0.5 * charge)), max(charge - barrier / e, 0.5 * charge))
            slack["z"] = min(slack["z"], charge * (1.0 - 1e-15))
            return e
        least = barrier / charge
        slack["t"] = least + _positive_root(g, least * least)
        slack["z"] = min(barrier / slack["t"], charge * (1.0 - 1e-15))
        return least + _positive_root(-g, least * least)
    if side["mode"] == INEQUALITY and side["give"] > 0.0:
        slack["t"] = _positive_root(g, barrier * side["give"])
    else:
        slack["t"] = max(g, inside(side, slack, size, push, barrier))
    slack["z"] = pull / max(size, 0.1 * slack["t"]) if pull > 0.0 else max(z, barrier / slack["t"])
    return 0.0


def _positive_root(b: float, c: float) -> float:
    """Of t² - b t - c, without cancellation."""
    radical = math.sqrt(b * b + 4.0 * c)
    return 0.5 * (b + radical) if b > 0.0 else 2.0 * c / (radical - b)


def safe_multiplier(side: Any, z: float, t: float, barrier: float) -> float:
    central = barrier / t
    z = max(min(z, _SPREAD * central), central * (1.0 / _SPREAD))
    return min(z, side["charge"] * (1.0 - 1e-15)) if side["mode"] == SOFT else z
