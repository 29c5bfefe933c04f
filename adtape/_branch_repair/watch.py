"""Guards that send a point back to be recorded if it lands on a tie or within a tolerance that was not looked at.

An `if` needs none, as a thin branch is a path of its own. But one path serves both sides of a selection.
"""

from collections import Counter
from collections.abc import Sequence
from functools import lru_cache
from typing import Any, NamedTuple

from .._calculus import PASSIVE, VARYING, Program, Recording, Steadiness, frozen, replay, rescaled, rules, steadiness
from .decisions import catches_failure, gap, nearest_whole, survey, within_tolerance
from .place import Place
from .staircase import FEWEST
from .writer import Writer, any_of, rewritten

_STRAIGHT = (rules.add, rules.sub, rules.neg, rules.select)
_SEVERAL = 4


class _Watch(NamedTuple):
    program: Program  # with the new guard, and a constant for each watched decision that says if it was looked at
    origins: dict[int, int]
    alarms: Program  # whose outputs say which of these decisions are on their tie, or within their tolerance
    kinds: list[Any]


def watched(place: Place, by_kind: bool = False) -> Recording:
    """The recording, for use only where no decisions are tied but those that are so here.

    With `by_kind`, several ties that are written alike answer for all that are, as in the cells of a grid. Otherwise
    a moving front would need a recording at every stage.
    """
    program, slots = place.program, place.slots
    tolerances = tuple((slot, k, nearest_whole(program, k, slots)) for slot, k in place.tolerances.items())
    watch = _watch(program, len(place.constants), tolerances)
    if watch is None:
        return place.recording
    slots = replay(watch.alarms, place.point.tolist(), place.passive, place.constants)
    seen = [slots[slot] for slot in watch.alarms.outputs]
    if by_kind:
        counts = Counter(kind for kind, tied in zip(watch.kinds, seen, strict=True) if tied)
        seen = [1.0 if counts[kind] >= _SEVERAL else tied for kind, tied in zip(watch.kinds, seen, strict=True)]
    return rewritten(place.recording, watch.program, watch.origins, seen)


def floored(recording: Recording, floors: dict[int, float]) -> Recording:
    """The recording, for use only where some slots are at least this large."""
    if not floors:
        return recording
    written = _floored(recording.program, len(recording.constants), tuple(floors))
    return rewritten(recording, *written, [*floors.values()])


@lru_cache(maxsize=32)
def _floored(program: Program, constants: int, divisors: tuple[int, ...]) -> tuple[Program, dict[int, int]]:
    writer = Writer(program, constants)
    slots, guards = writer.copy(lambda slot: slot)
    small = any_of([rules.lt(abs(frozen(slots[slot])), writer.constant(None)) for slot in divisors])
    return writer.finished([slots[slot] for slot in program.outputs], [*guards, (rescaled(small, 0.0), False)])


@lru_cache(maxsize=32)
def _watch(program: Program, constants: int, tolerances: tuple[tuple[int, int, float], ...]) -> _Watch | None:
    code, (decisions, selecting, inputs, _) = program.code, survey(program)
    decisions = [slot for slot in decisions if slot in selecting or not catches_failure(code[slot])]
    limits = {slot: rest for slot, *rest in tolerances}
    curved, searches = _curved(program), _searches(program)
    # These can be thin alone. Any other needs a second tie in the same inputs.
    alone = {slot for slot in decisions if slot in limits or code[slot][0] is rules.eq or slot in searches}
    alone |= {slot for slot in selecting if any(curved[a] for a in code[slot][1:])}
    groups = [group for group in _groups(decisions, inputs) if len(group) > 1 and not selecting.isdisjoint(group)]
    if not selecting and not program.passives:
        alone = set()
    if not (groups or alone):
        return None

    writer = Writer(program, constants)
    slots, guards = writer.copy(lambda slot: slot)
    steady = _steadiness(program, slots)
    outputs = [slots[slot] for slot in program.outputs]
    # With no derivatives, the tests below are taken for no kinks.
    slots = [frozen(number) if moves else number for number, moves in zip(slots, program.active, strict=True)]
    alarms: dict[int, Any] = {}
    for slot in sorted(alone.union(*groups)):
        if slot in limits:
            alarm = within_tolerance(code[slot], int(limits[slot][0]), slots, limits[slot][1])
        elif slot in searches:
            alarm = rules.le(abs(gap(code[slot], slots)), 0.02 * abs(gap(code[searches[slot]], slots)))
        else:
            alarm = rules.eq(gap(code[slot], slots), 0.0)
        alarms[slot] = rules.select(any_of([steady[a].varies for a in code[slot][1:]]), alarm, 0.0)
    new = {slot: rules.select(writer.constant(None), 0.0, alarm) for slot, alarm in alarms.items()}
    raised = [new[slot] for slot in sorted(alone)]
    for group in groups:
        several = rules.lt(1.5, sum((alarms[slot] for slot in group), 0.0))
        raised.append(rules.select(several, any_of([new[slot] for slot in group]), 0.0))
    guards.append((rescaled(any_of(raised), 0.0), False))
    kinds = [_kind(program, slot, 2) for slot in alarms]
    return _Watch(*writer.finished(outputs, guards), writer.finished([*alarms.values()], [])[0], kinds)


def _kind(program: Program, slot: int, depth: int) -> Any:
    op, *arguments = program.code[slot]
    return op if type(op) is str or not depth else (op, *[_kind(program, a, depth - 1) for a in arguments])


def _groups(decisions: Sequence[int], inputs: Sequence[int]) -> list[list[int]]:
    """The decisions, divided so that no two groups share an input."""
    groups: dict[int, list[int]] = {}
    for slot in decisions:
        mask, group = inputs[slot], [slot]
        for other in [other for other in groups if other & mask]:
            mask, group = mask | other, groups.pop(other) + group
        groups[mask] = group
    return list(groups.values())


def _curved(program: Program) -> list[bool]:
    """For each slot, whether it may touch zero without crossing, at a point where no selection is tied."""
    curved: list[bool] = []
    active = program.active
    for slot, (op, *arguments) in enumerate(program.code):
        if type(op) is str or not active[slot]:
            curved.append(False)
            continue
        scales = (op is rules.mul and not all(active[a] for a in arguments)) or (
            op is rules.div and not active[arguments[1]]
        )
        curved.append(not (scales or op in _STRAIGHT) or any(curved[a] for a in arguments))
    return curved


def _searches(program: Program) -> dict[int, int]:
    """The comparisons that end a chain in which each chooses the next one's constants, each with the chain's first."""
    chains: list[tuple[int, int]] = []  # for each slot, the length of the chain behind it and its first comparison
    decisions, found = set(survey(program).decisions), {}
    for slot, (op, *arguments) in enumerate(program.code):
        length, first = (0, slot) if type(op) is str else max(chains[a] for a in arguments)
        if slot in decisions and op in (rules.lt, rules.le):
            length, first = length + 1, first if length else slot
            if length == FEWEST + 2:
                found[slot] = first
        elif op is rules.select and program.active[slot]:
            length, first = max(chains[a] for a in arguments[1:])
        chains.append((length, first))
    return found


def _steadiness(program: Program, slots: Sequence[Any]) -> list[Steadiness]:
    """A tie between things that are constant nearby, such as two clamps that hold, is no edge."""
    steady: list[Steadiness] = []
    data: list[bool] = []  # A factor that comes from the data may be zero at some stages only.
    for slot, (op, *arguments) in enumerate(program.code):
        data.append(op == PASSIVE if type(op) is str else not program.active[slot] and any(data[a] for a in arguments))
        if not program.active[slot]:
            steady.append(Steadiness(0.0, slots[slot]))
        elif type(op) is str:
            steady.append(VARYING)
        else:
            values, known = [slots[a] for a in arguments], [steady[a] for a in arguments]
            steady.append(steadiness(op, values, known, any(data[a] for a in arguments)))
    return steady
