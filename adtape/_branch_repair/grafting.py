"""Writes a verdict as a recording: the thin path's values, with the derivatives of the paths beside it."""

from typing import Any

import numpy as np

from .._calculus import Recording, Symbol, frozen, graft, members, rules
from .decisions import following, gap, outcome, steered
from .neighbours import NODES, Side, extrapolated, output_jets
from .place import Place, Unsettled
from .singularity import SMALL
from .verdict import NO_LIMIT, Verdict
from .writer import Guard, Writer, any_of

_JOIN = 1e-11  # Values that differ by more than this fraction, beyond what was seen at the point, are looked at again.
_CONVERGED = 1e3  # times that, for an extrapolation and one of lower order


def grafted(place: Place, watched: Recording, verdict: Verdict) -> Recording:
    """`watched` is the place's recording with its further guards."""
    lenders = list({id(side): side for side in verdict.sides if side is not None}.values())
    is_kink = verdict.reach > 0.0 and not verdict.smooth
    if not lenders and not is_kink:
        return watched
    writer = Writer(watched.program, len(watched.constants))
    slots, guards = writer.copy(watched.lines.get)
    outputs = [slots[slot] for slot in watched.program.outputs]
    loans = {id(side): _Loan(writer, place, side) for side in lenders}
    for j, side in enumerate(verdict.sides):
        if side is None:
            continue
        borrowed, change, error = loans[id(side)].output(j)
        if borrowed is outputs[j] or Symbol not in (type(borrowed), type(outputs[j])):
            continue
        allowance = _JOIN * (abs(frozen(borrowed)) + change)
        if verdict.divisors:  # The path's own value is no check there, as it has lost digits itself.
            miss, allowance = error, _CONVERGED * allowance + writer.constant(16 * side.errors[j, 0])
        else:
            miss, allowance = borrowed - outputs[j], allowance + writer.constant(verdict.allowances[j])
        guards.append((rules.le(abs(frozen(miss)), frozen(allowance)), True))
        outputs[j] = graft(outputs[j], borrowed)
    for loan in loans.values():
        guards += loan.guards
    is_whole = any(loans[id(side)].guards or side.step for side in lenders)
    guards.append(_still_thin(writer, place, verdict, is_whole))
    if is_kink:
        # A tie that always holds, so that whoever looks for kinks finds one.
        moving = sum((writer.inputs[k] for k in members(place.behind(verdict.narrow))), 0.0)
        guards.append((rules.le(graft(0.0, moving), 0.0), True))
    program, lines = writer.finished(outputs, guards)
    pinned = watched.pinned or any(side.place.recording.pinned for side in lenders)
    jumps = zip(verdict.allowances, place.outputs, verdict.sides, strict=False) if verdict.reach else ()
    jump = max(
        (float(allowance / (1.0 + abs(value))) for allowance, value, side in jumps if side), default=watched.jump
    )
    recording = Recording(program, np.append(watched.constants, writer.added), lines, pinned, jump)
    if any(side.step for side in lenders) and not _is_faithful(place, recording, verdict):
        # A loop that ends on an exact zero has converged, and may have the limits as its own derivatives.
        if not verdict.narrow or _is_faithful(place, place.recording, verdict):
            return watched
        raise Unsettled(verdict.narrow[-1], NO_LIMIT)
    return recording


def _is_faithful(place: Place, recording: Recording, verdict: Verdict) -> bool:
    """Whether the limits, which were found with random rounding, hold with the true one."""
    written = place.with_recording(recording)
    found = output_jets(written, place.point, {}, verdict.tangent)[:, 1:]
    return all(
        (np.abs(found[j] - side.jets[j, 1:]) <= 16 * side.errors[j, 1:] + 1e-7 * np.abs(side.jets[j, 1:]).sum()).all()
        for j, side in enumerate(verdict.sides)
        if side is not None and side.is_singular(j)
    )


def _still_thin(writer: Writer, place: Place, verdict: Verdict, whole: bool) -> Guard:
    """That the point is on the thin set, or unless the `whole` is needed, on one of its ties."""
    code = place.program.code
    slots = following(place.program, (writer.inputs, writer.passive, writer.constants), {})
    left = [rules.le(SMALL, abs(frozen(slots[slot]))) for slot in verdict.divisors]
    for slot in verdict.narrow:
        if not place.gap(slot):
            left.append(rules.eq(rules.eq(gap(code[slot], slots), 0.0), 0.0))
        elif slot in place.survey.selecting:
            left.append(rules.eq(rules.eq(outcome(code[slot], slots), place.outcomes[slot]), 0.0))
    if whole or verdict.reach:
        return any_of(left), False
    return any_of([rules.eq(gone, 0.0) for gone in left]), True


class _Loan:
    """One side's path, written out at the point, and at the nodes of its extrapolation if it has one."""

    def __init__(self, writer: Writer, place: Place, side: Side) -> None:
        self._side, recording = side, side.place.recording
        program, code = recording.program, recording.program.code
        # The two paths start alike, and share that code only if they share its constants.
        constants = [
            writer.constants[k] if place.constants[k : k + 1] == [value] else writer.constant(value)
            for k, value in enumerate(side.place.constants)
        ]
        outcomes: dict[int, Any] = {}

        def decide(slot: int, slots: list[Any]) -> Any:
            taken: Any = side.outcomes[slot]
            if not side.is_void(slot):
                own = outcome(code[slot], slots)
                if slot in side.widths:
                    width = writer.constant(side.widths[slot]) if side.widths[slot] else 0.0
                    taken = writer.constant(taken) if code[slot][0] is rules.floor else taken
                    taken = rules.select(rules.le(abs(gap(code[slot], slots)), width), taken, own)
                else:
                    taken = own
            outcomes[slot] = taken
            return taken

        def note(slot: int, _: list[Any]) -> None:
            writer.tag(recording.lines.get(slot))

        self._slots = steered(program, (writer.inputs, writer.passive, constants), side.outcomes, decide, note)
        self.guards = [
            (self._slots[slot], expected)
            for slot, expected in program.guards
            if not side.is_void(slot) and recording is not place.recording
        ]
        self._nodes = []
        shifts = [writer.constant(d * side.step) if d and side.step else 0.0 for d in side.ray.tolist()]
        for node in range(1, NODES + 1) if side.step else ():
            inputs = [x + float(node) * shift for x, shift in zip(writer.inputs, shifts, strict=True)]
            self._nodes.append(following(program, (inputs, writer.passive, constants), outcomes, note))
        for slot, slack in side.slack.items():
            limit = extrapolated([gap(code[slot], slots) for slots in self._nodes])
            self.guards.append((rules.lt(side.sign(slot) * limit, writer.constant(-slack)), False))

    def output(self, j: int) -> tuple[Any, Any, Any]:
        """Its value, how much that changes over the nodes, and how much it would differ with one node less."""
        slot = self._side.place.program.outputs[j]
        if not self._side.is_singular(j):
            return self._slots[slot], 0.0, 0.0
        values = [slots[slot] for slots in self._nodes]
        change = abs(frozen(values[-1] - values[0])) + abs(frozen(values[NODES // 2] - values[0]))
        return extrapolated(values), change, extrapolated(values) - extrapolated(values[:-1])
