"""The whole of repair, from the cheapest test to the dearest."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from .._calculus import Program, Recording, rules
from .decisions import DECISIONS
from .grafting import grafted
from .narrowness import narrow_decisions
from .place import Place, Probes
from .ranges import GROWING, in_range
from .singularity import SMALL, beside, divisors
from .staircase import refuse_staircase
from .verdict import settle
from .watch import floored, watched
from .writer import Writer, rewritten

SUSPECT = DECISIONS | GROWING | {rules.sqrt}  # A program with none of these, and no extreme number, needs no repair.


def repaired(
    recording: Recording, point: np.ndarray, passive: Sequence[float], probes: Probes, extreme: bool, reused: bool
) -> Recording:
    """A recording with the same values, and with the function's own derivatives wherever its guards hold.

    `extreme` says that some operation had an argument beyond MODERATE. Unless the recording is to be `reused`, it
    holds for the point alone. Raises Unsettled.
    """
    operations = {instruction[0] for instruction in recording.program.code}
    with np.errstate(all="ignore"):
        if _may_be_thin(recording.program, operations):
            recording = _widened(Place(recording, point, passive, probes), reused)
            operations = {instruction[0] for instruction in recording.program.code}
        if extreme or not operations.isdisjoint(GROWING):
            recording = in_range(recording, point.tolist(), passive, extreme)
    return recording


def _may_be_thin(program: Program, operations: set[Any]) -> bool:
    decisions = operations & DECISIONS
    if decisions == {rules.finite} and rules.select not in operations and all(held for _, held in program.guards):
        decisions = set()  # These are Python's own checks of its divisions.
    return bool(decisions) or operations >= {rules.sqrt, rules.div}


def _widened(place: Place, reused: bool) -> Recording:
    if not np.isfinite(place.outputs).all():
        return _for_failures(place) if reused else place.recording
    refuse_staircase(place)
    narrow = narrow_decisions(place)
    verdict = settle(place, narrow) if narrow else None
    recording = watched(place, by_kind=not (verdict and verdict.smooth)) if reused else place.recording
    if verdict is not None:
        recording = grafted(place, recording, verdict)
        if any(side and side.step for side in verdict.sides):
            return recording
    elif not divisors(place):
        return recording
    return _without_a_singularity(place.with_recording(recording), reused)


def _without_a_singularity(place: Place, reused: bool) -> Recording:
    floors = dict.fromkeys(divisors(place), SMALL)
    small = [slot for slot in floors if not abs(place.slots[slot]) >= SMALL]
    verdict = beside(place, small) if small else None
    # A divisor that is small only in its units is looked at again once it has shrunk.
    floors.update({slot: 0.0 if verdict else abs(place.slots[slot]) / 8 for slot in small})
    recording = floored(place.recording, floors) if reused else place.recording
    return recording if verdict is None else grafted(place, recording, verdict)


def _for_failures(place: Place) -> Recording:
    """Nothing can be learnt where the outputs are not finite. So a path that may be thin serves only such points."""
    if not place.close and not divisors(place):
        return watched(place)
    writer = Writer(place.program, len(place.constants))
    slots, guards = writer.copy(lambda slot: slot)
    outputs = [slots[slot] for slot in place.program.outputs]
    return rewritten(place.recording, *writer.finished(outputs, [*guards, (rules.finite(sum(outputs, 0.0)), False)]))
