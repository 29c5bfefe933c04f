"""Which decisions confine a point to a thin set, and how far that set reaches."""

from collections.abc import Container, Iterable, Sequence

import numpy as np

from .._calculus import rules
from .decisions import following, outcome
from .numbers import EPSILON, values_of
from .place import Place

FARTHEST = 0.25  # of a long step
SHORT = 4e-3
_TIGHT = 1.5e-6
STEPS = FARTHEST * 0.5 ** np.arange(100)
_HAIR = 1e-5
_PARALLEL = 1.0 - 1e-6
_PARTS = 64


def flips(place: Place, decisions: Sequence[int], direction: np.ndarray, steps: np.ndarray) -> np.ndarray:
    """For each decision and step, whether the outcome differs from that at the point."""
    slots = place.up_to(decisions, place.along(direction, steps))
    outcomes = [values_of(outcome(place.program.code[slot], slots)) for slot in decisions]
    return np.array(
        [np.broadcast_to(o != place.outcomes[k], len(steps)) for k, o in zip(decisions, outcomes, strict=True)]
    )


def edges(place: Place, decisions: Sequence[int], direction: np.ndarray) -> dict[int, float]:
    """For the decisions that flip along a ray, a step that does so, and is at most twice the least."""
    if not decisions:
        return {}
    flipped = flips(place, decisions, direction, STEPS)
    return {slot: float(STEPS[row][-1]) for slot, row in zip(decisions, flipped, strict=True) if row.any()}


def narrow_decisions(place: Place, without: Container[int] = ()) -> list[int]:
    """Those that flip on both sides of the point, and those that leave no room between them."""
    close = [slot for slot in place.close if slot not in without]
    if not close:
        return []
    found = _pinching(place, close)
    widths = {slot: width for slot in close if (width := widest(place, slot))}
    mask = place.behind(widths)
    for seed in range(2 if mask & mask - 1 else 1):  # One direction may run nearly along a thin set.
        direction = place.direction(mask, 7 * seed)
        ahead = edges(place, [slot for slot in widths if slot not in found], direction)
        back = edges(place, list(ahead), -direction)
        found |= {slot for slot in back if max(ahead[slot], back[slot]) <= widths[slot]}
    return sorted(found - _echoes(place, found))


def _echoes(place: Place, narrow: set[int]) -> set[int]:
    """The later turns of a loop that selects its old value once it has converged. They repeat the first one's test."""
    bands = {slot for slot in narrow & place.survey.selecting if place.gap(slot) and slot in place.tolerances}
    behind: list[frozenset[float]] = []  # for each slot, the gaps of the bands that it depends on
    found = set()
    for slot, (op, *arguments) in enumerate(place.program.code[: max(bands) + 1] if len(bands) > 1 else ()):
        gaps = frozenset[float]().union(*[behind[a] for a in arguments if type(op) is not str])
        if slot in bands and place.gap(slot) in gaps:
            found.add(slot)
        behind.append(gaps | {place.gap(slot)} if slot in bands else gaps)
    if not found:
        return found
    # One shortcut that feeds another has its edge near that one's.
    steps = edges(place, sorted(bands), place.direction(place.behind(bands)))
    first = max(steps.get(slot, 0.0) for slot in bands - found)
    return {slot for slot in found if steps.get(slot, np.inf) > 1e3 * first}


def widest(place: Place, slot: int) -> float:
    """How far off a decision's edges may be. A wide path may still be that of a loop which stopped too soon."""
    distance = abs(place.gap(slot))
    if not distance:
        return SHORT
    if slot in place.exits:
        return FARTHEST
    if slot in place.tolerances:
        return FARTHEST if place.is_wide(slot) or distance <= _TIGHT * max(1.0, place.size(slot)) else SHORT
    # Two small numbers that are compared with each other, or with zero, are near a true kink.
    is_limited = any(place.slots[a] and not place.program.active[a] for a in place.program.code[slot][1:])
    return _HAIR if is_limited else 0.0


def normals(place: Place, decisions: Sequence[int]) -> tuple[np.ndarray, np.ndarray]:
    """Unit vectors that point away from each decision's edge, or zeros if it has none; and the distances to these."""
    gradients = place.gradients(decisions)
    lengths = np.linalg.norm(gradients, axis=1)
    gaps = np.array([place.gap(slot) for slot in decisions])
    sides = np.array([_side(place, slot) for slot in decisions])
    return np.nan_to_num(gradients * (sides / lengths)[:, None]), np.abs(gaps) / lengths


def _side(place: Place, slot: int) -> float:
    """The sign of the gaps that have the outcome that was taken."""
    op, distance = place.program.code[slot][0], place.gap(slot)
    return np.sign(distance) if distance or op is rules.eq else -1.0 if op is rules.le else 1.0


def _pinching(place: Place, close: list[int]) -> set[int]:
    if len(close) < 2:
        return set()
    units, distances = normals(place, close)
    cosines = units @ units.T
    # A bisection has dozens of edges on each side, of which the nearest will do.
    nearer = (cosines > _PARALLEL) & (distances > 0.0) & (distances < distances[:, None])
    nearest = np.array([len(set(distances[row].tolist())) < 2 for row in nearer])
    opposed = (cosines < -_PARALLEL) & (distances + distances[:, None] <= SHORT)
    found = nearest & opposed.any(axis=1)
    # Three or more ties can exclude each other although no two do, as in a ≥ b ≥ c ≥ a.
    tied = (distances == 0.0) & units.any(axis=1)
    if tied.sum() > 2 and not found[tied].any():
        inside = np.linalg.lstsq(units[tied], np.ones(tied.sum()), rcond=None)[0]
        if (units[tied] @ inside <= 1e-9).any():
            found |= tied
    return {slot for slot, pinches in zip(close, found, strict=True) if pinches}


def seamless(place: Place, decisions: Iterable[int], direction: np.ndarray) -> set[int]:
    """The decisions at whose edge the function is seen to be continuous, as that of a dead zone or of Huber's loss is.

    A shortcut leaves a small jump there.
    """
    bands = [slot for slot in decisions if place.gap(slot)]
    code, verdicts, found = place.program.code, {}, set()
    for ray in (direction, -direction) if bands else ():
        for slot, step in edges(place, bands, ray).items():
            kind = code[slot][0], abs(place.gap(slot))
            if kind not in verdicts and (verdict := _is_seamless(place, slot, ray, step)) is not None:
                verdicts[kind] = verdict
            if verdicts.get(kind):
                found.add(slot)
    return found


def _is_seamless(place: Place, slot: int, ray: np.ndarray, outside: float) -> bool | None:
    inside = outside / 2
    for _ in range(2):
        steps = np.linspace(inside, outside, _PARTS + 1)
        first = max(int(np.argmax(flips(place, [slot], ray, steps)[0])), 1)
        inside, outside = steps[first - 1], steps[first]
    before = place.moved_to(place.point + inside * ray)
    if before is None:
        return None
    misses = []
    for step in (outside, outside * (1.0 + 4 / _PARTS)):
        point = place.point + step * ray
        values = place.values_at(point)
        if values is None or len(values) != len(before.outputs):
            return None
        slots = following(before.program, before.leaves(point.tolist()), before.outcomes)
        misses.append(np.abs(values - [slots[output] for output in before.program.outputs]))
    rounding = 8 * EPSILON * np.abs(before.outputs)
    return bool((misses[0] <= 0.05 * misses[1] + rounding).all() and (misses[1] > 4 * rounding).any())
