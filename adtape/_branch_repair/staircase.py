"""A search by comparisons alone, such as a bisection, has a slope that none of its paths has."""

import numpy as np

from .._calculus import rules
from .decisions import COMPARISONS, following
from .narrowness import SHORT, normals
from .place import Place, Unsettled

FEWEST = 8  # comparisons
_STEPS = (SHORT, 1e-4, 1e-6)
_MULTIPLES = np.array([-2.0, -1.0, 1.0, 2.0])
_ADVICE = (
    "a search by comparisons, such as a bisection, has none. After it, take two Newton steps on the equation that it "
    "solves, or use scipy.optimize.brentq"
)


def refuse_staircase(place: Place, blamed: int | None = None) -> None:
    crowd = _crowd(place)
    if not crowd:
        return
    direction = place.direction()
    for ray in (place.inward(direction), place.inward(-direction)):
        if any(_drifts(place, ray * step) for step in _STEPS):
            raise Unsettled(crowd[-1] if blamed is None else blamed, _ADVICE)


def _crowd(place: Place) -> list[int]:
    """Comparisons whose edges are parallel, and close in on the point."""
    code = place.program.code
    if sum(code[slot][0] in COMPARISONS for slot in place.survey.decisions) < FEWEST:
        return []
    rounded: list[bool] = []  # Rounding is a staircase too, but its slope is meant to be zero.
    for op, *arguments in code:
        rounded.append(type(op) is not str and (op is rules.floor or any(rounded[a] for a in arguments)))
    near = [
        slot
        for slot in place.survey.decisions
        if code[slot][0] in COMPARISONS and not rounded[slot] and abs(place.gap(slot)) <= 0.1 * max(1, place.size(slot))
    ]
    if len(near) < 4:
        return []
    units, distances = normals(place, near)
    for nearest in np.argsort(distances):
        if not distances[nearest] <= SHORT / 4:
            break
        parallel = np.abs(units @ units[nearest]) > 0.999
        if len(set(distances[parallel].tolist())) >= 4:
            return [slot for slot, member in zip(near, parallel, strict=True) if member]
    return []


def _drifts(place: Place, step: np.ndarray) -> bool:
    """Whether, some way along a ray, the function leaves its path at a steady rate. A kink or a jump does not."""
    centre = place.moved_to(place.point + 16 * step)
    if centre is None:
        return False
    rates = []
    for multiple in _MULTIPLES:
        point = centre.point + multiple * step
        values = centre.values_at(point)
        if values is None:
            return False
        slots = following(centre.program, centre.leaves(point.tolist()), centre.outcomes)
        rates.append((values - [slots[slot] for slot in centre.program.outputs]) / multiple)
    mean = np.mean(rates, axis=0)
    steady = (np.abs(rates - mean) <= 0.35 * np.abs(mean)).all(axis=0)
    return bool((steady & (np.abs(mean) > 1e-12 * np.abs(centre.outputs))).any())
