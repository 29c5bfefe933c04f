"""Points just beside a special case, where the general one divides by almost nothing.

The value of sin(x) / x is sound at x = 1e-8, but its curvature is all rounding. So it is extrapolated there too.
"""

import numpy as np

from .._calculus import Program, rules
from .decisions import COMPARISONS
from .narrowness import STEPS
from .neighbours import continued, jets, measure
from .numbers import Many, orders, values_of
from .place import Place
from .verdict import Verdict

SMALL = 2.5e-4  # a divisor
_LARGEST_PAD = 1.5e-7


def divisors(place: Place) -> tuple[int, ...]:
    """Those that a test of their inputs or a tiny addition keeps from zero, without their constant factors."""
    program, inputs = place.program, place.survey.inputs
    if not place.survey.divided:
        return ()
    tested = {
        inputs[slot]
        for slot in place.survey.decisions
        if program.code[slot][0] is rules.eq
        or (program.code[slot][0] in COMPARISONS and any(_is_zero(place, a) for a in program.code[slot][1:]))
        or slot in place.tolerances
    }
    quotients = (program.code[slot] for slot in program.differentiated if program.code[slot][0] is rules.div)
    found = {_bare(program, divisor) for _, _, divisor in quotients if program.active[divisor]}
    return tuple(sorted(slot for slot in found if inputs[slot] in tested or _pad(place, slot)))


def _pad(place: Place, slot: int) -> float:
    """The tiny number in a sum such as norm(v) + 1e-12, or else zero."""
    code, active = place.program.code, place.program.active
    if code[slot][0] is not rules.add:
        return 0.0
    length, pad = sorted(code[slot][1:], key=lambda a: not active[a])
    is_padded = code[length][0] is rules.sqrt and not active[pad] and 0.0 < place.slots[pad] <= _LARGEST_PAD
    return place.slots[pad] if is_padded else 0.0


def _is_zero(place: Place, slot: int) -> bool:
    return not place.program.active[slot] and place.slots[slot] == 0.0


def _bare(program: Program, slot: int) -> int:
    while program.code[slot][0] is rules.mul:
        varying = [a for a in program.code[slot][1:] if program.active[a]]
        if len(varying) > 1:
            break
        slot = varying[0]
    return slot


def beside(place: Place, small: list[int]) -> Verdict | None:
    """Lends limits to the outputs that are smooth across the zero of these divisors. None if that zero is far off."""
    direction = place.direction(place.behind(small))
    slots = place.up_to(small, place.along(direction, STEPS))
    doubled = [np.abs(values_of(slots[slot]) - place.slots[slot]) > abs(place.slots[slot]) for slot in small]
    reach = max((float(STEPS[row][-1]) for row in doubled if np.any(row)), default=0.0)
    rays = place.inward(direction), place.inward(-direction)
    sides = [side for ray in rays if reach and (side := continued(place, place, ray, reach))]
    singular = [j for j in range(len(place.outputs)) if any(side.is_singular(j) for side in sides)]
    if not singular:
        return None
    tangent = np.where(direction != 0.0, direction, place.direction(seed=3))
    for side in sides:
        measure(side, place, tangent, 4 * reach)

    # A pad shifts the values by about itself.
    shift = 4 * reach * max(_pad(place, slot) / max(abs(place.slots[slot]), 1e-300) for slot in small)
    noise = np.random.default_rng(0)
    slots = jets(place, [Many(np.full(8, x), noise) for x in place.point], place.outcomes, tangent)
    verdict = Verdict([], 0.0, tangent, [None] * len(place.outputs), [], True, small)
    for j in singular:
        own = values_of(orders(slots[place.program.outputs[j]])[0])
        limits, errors = np.array([side.jets[j] for side in sides]), np.sum([side.errors[j] for side in sides], axis=0)
        errors[0] += shift * np.abs(limits[:, 1]).max()
        joins = abs(limits[0, 0] - np.mean(own)) <= 4 * np.ptp(own) + errors[0]
        if joins and (np.ptp(limits, axis=0) <= errors + 1e-7 * np.abs(limits).max()).all():
            verdict.sides[j] = sides[0]
    return verdict
