"""The path on one side of a thin set, continued to the point itself.

Where it divides by zero there, as sin(x) / x does, its limit is extrapolated from points along the ray.
"""

import math
from collections.abc import Container, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .._calculus import Instruction, graft, rules
from .decisions import following, gap, nearest_whole, outcome, size, steered
from .narrowness import FARTHEST
from .numbers import EPSILON, Jet, orders, values_of
from .place import Place

NODES = 8
_STEPS = FARTHEST * 0.5 ** np.arange(56)
_ACCURATE = 1e-6  # the largest error of a limit, relative to the derivatives nearby
_ROUNDING = 1e-13

# How near a singularity leaves a slot: with no reliable derivatives, or with no reliable value either.
_SOUND, _ROUGH, _VOID = range(3)
_VOIDING = {rules.div, rules.log, rules.log2, rules.log10, rules.power, rules.atan2, rules.atanh}


@dataclass
class Side:
    place: Place  # the path, at the point on the ray where it was found
    ray: np.ndarray
    outcomes: dict[int, float] = field(default_factory=dict)  # of all its decisions
    widths: dict[int, float] = field(default_factory=dict)  # the gaps up to which decisions are overruled
    harm: list[int] = field(default_factory=list)
    jets: np.ndarray = field(default_factory=lambda: np.empty(0))  # for each output: value, slope and curvature
    errors: np.ndarray = field(default_factory=lambda: np.empty(0))
    step: float = 0.0  # between the points of the extrapolation
    slack: dict[int, float] = field(default_factory=dict)  # how far the limits of void gaps are on the wrong side

    def is_singular(self, output: int) -> bool:
        return self.harm[self.place.program.outputs[output]] != _SOUND

    def is_void(self, slot: int) -> bool:
        """Whether an operation's arguments have no value at the point."""
        op, *arguments = self.place.program.code[slot]
        return type(op) is not str and any(self.harm[a] == _VOID for a in arguments)

    def void_decisions(self) -> list[int]:
        code = self.place.program.code
        return [
            slot for slot in self.outcomes if self.is_void(slot) and code[slot][0] in (rules.lt, rules.le, rules.fabs)
        ]

    def sign(self, slot: int) -> float:
        """Of the gaps that give a decision its outcome."""
        return -1.0 if self.outcomes[slot] else 1.0


def continued(
    here: Place, there: Place, ray: np.ndarray, reach: float, narrow: Sequence[int] = (), kept: Container[int] = ()
) -> Side | None:
    """None if the path found `there` is cut off from `here` by more than the thin set, which ends within `reach`.

    The decisions in `kept` are never overruled.
    """
    program, side = there.program, Side(there, ray)
    if len(there.outputs) != len(here.outputs) or not np.isfinite(there.outputs).all():
        return None
    code, harm = program.code, side.harm

    def slots_at(step: float) -> list[float]:
        return following(program, there.leaves((here.point + step * ray).tolist()), there.outcomes)

    edge, clear = slots_at(reach), slots_at(min(max(64 * reach, 1e-6), FARTHEST))

    tolerances = here.limits(narrow)

    def decide(slot: int, slots: list[float]) -> float:
        taken, own = there.outcomes[slot], outcome(code[slot], slots)
        if own != taken and not side.is_void(slot):
            travel = abs(gap(code[slot], edge) - gap(code[slot], slots)) if reach else 0.0
            width = _width(there, slot, slots, travel, tolerances)
            if width is None or slot in kept:
                taken = own
            else:
                side.widths[slot] = width
        side.outcomes[slot] = taken
        return taken

    def note(slot: int, slots: list[float]) -> None:
        op, *arguments = code[slot]
        if type(op) is str or (slot in side.outcomes and op is not rules.fabs):
            harm.append(_SOUND)
        elif op is graft:
            harm.append(harm[arguments[1]])
        elif op is rules.select:
            harm.append(max(harm[arguments[1 if slots[arguments[0]] else 2]], harm[arguments[0]] & _VOID))
        else:
            room = _clearance(code[slot], slots) if program.active[slot] else math.inf
            near = room < math.inf and 16 * room <= _clearance(code[slot], clear)
            harm.append(max(near * (_VOID if op in _VOIDING else _ROUGH), *(harm[a] for a in arguments)))

    slots = steered(program, there.leaves(here.point.tolist()), there.outcomes, decide, note)
    if any(bool(slots[slot]) != expected and harm[slot] != _VOID for slot, expected in program.guards):
        return None
    return side


def _width(there: Place, slot: int, slots: list[float], travel: float, tolerances: set[float]) -> float | None:
    """If a decision differs on the two paths because of the thin set, a bound on its gap within that."""
    program = there.program
    distance = abs(gap(program.code[slot], slots))
    if distance <= travel:
        return 2 * travel
    if any(not program.active[a] and distance <= slots[a] in tolerances for a in program.code[slot][1:]):
        return 2 * max(tolerances)  # It is the narrow test again, in a later turn of its loop.
    if slot in there.survey.selecting:
        return None
    if there.is_within(slot, slots) and not there.is_wide(slot):
        limit = there.tolerances[slot]
        return 2 * abs(slots[limit] - nearest_whole(program, limit, slots))
    rounding = _ROUNDING * max(size(program.code, slot, slots), there.size(slot))
    return 2 * rounding if distance <= rounding else None


def _clearance(instruction: Instruction, slots: list[float]) -> float:
    """How far an operation's arguments are from where it has no derivative."""
    op, a, b = instruction[0], slots[instruction[1]], slots[instruction[-1]]
    if op in (rules.asin, rules.acos, rules.acosh, rules.atanh):
        return abs(1.0 - abs(a))
    if op is rules.atan2:
        return math.hypot(a, b)
    if op is rules.power:
        return math.inf if b >= 0.0 and b % 1.0 == 0.0 else abs(a)
    return abs(b) if op in _VOIDING or op in (rules.sqrt, rules.cbrt) else math.inf


def jets(place: Place, inputs: list[Any], outcomes: dict[int, float], tangent: np.ndarray) -> list[Any]:
    return following(place.program, place.leaves(list(map(Jet, inputs, tangent.tolist()))), outcomes)


def output_jets(place: Place, point: np.ndarray, outcomes: dict[int, float], tangent: np.ndarray) -> np.ndarray:
    slots = jets(place, point.tolist(), outcomes, tangent)
    return np.array([orders(slots[slot]) for slot in place.program.outputs])


def extrapolated(values: Any) -> Any:
    """The polynomial through these values at 1, 2, ... steps, at no step."""
    return sum((float((-1) ** k * math.comb(len(values), k + 1)) * value for k, value in enumerate(values)), 0.0)


def measure(side: Side, here: Place, tangent: np.ndarray, reach: float) -> None:
    """Fill in the side's jets at the point. They are NaN for an output that has no limit."""
    side.jets = output_jets(side.place, here.point, side.outcomes, tangent)
    side.errors = np.zeros_like(side.jets)
    singular = [j for j in range(len(side.jets)) if side.is_singular(j)]
    if not singular:
        return
    side.jets[singular] = np.nan
    program, steps = side.place.program, _STEPS[min(reach, FARTHEST) <= _STEPS]
    nodes, where = np.unique(np.outer(steps, np.arange(1, NODES + 2)), return_inverse=True)
    slots = jets(side.place, here.along(side.ray, nodes, np.random.default_rng(0)), side.outcomes, tangent)

    def sampled(number: Any) -> np.ndarray:
        """By order, step and node."""
        parts = [np.broadcast_to(values_of(part), nodes.shape) for part in orders(number)]
        return np.array(parts)[:, where.reshape(len(steps), -1)]

    samples = np.array([sampled(slots[program.outputs[j]]) for j in singular])
    errors, sizes = np.abs(np.diff(samples, NODES)[..., 0]), np.abs(samples).max(axis=-1)
    sizes[:, 1] += 1e-3 * sizes[:, 0]
    sizes[:, 2] += sizes[:, 1]
    relative = np.nan_to_num(np.where(errors == 0.0, 0.0, errors / sizes), nan=np.inf).max(axis=1)
    has_limit = (relative <= _ACCURATE).any(axis=1)
    if not has_limit.any():
        return
    best = _best_step(relative[has_limit].max(axis=0))
    side.step = float(steps[best])
    for j, sample, error, fit in zip(singular, samples, errors, relative[:, best] <= _ACCURATE, strict=True):
        if fit:
            side.jets[j] = extrapolated(sample[:, best, :NODES].T)
            side.errors[j] = 4 * error[:, best] + 2**NODES * EPSILON * np.abs(sample[:, best]).max(axis=-1)
    for slot in side.void_decisions():
        gaps = sampled(gap(program.code[slot], slots))[0, best, :NODES]
        side.slack[slot] = 2 * max(-side.sign(slot) * float(extrapolated(gaps)), 0.0) + 1e-9 * float(np.abs(gaps).max())


def _best_step(errors: np.ndarray) -> int:
    """From the last run of steps that fit: longer ones may pass over a small feature, and rounding spoils shorter."""
    fits = errors <= _ACCURATE
    if not fits.any():
        return int(np.argmin(errors))
    first = last = int(np.flatnonzero(fits)[-1])
    while first and errors[first - 1] <= 1e3 * _ACCURATE:
        first -= 1
    run = errors[first : last + 1]
    return first + int(np.argmax(run <= max(run.min(), _ROUNDING)))
