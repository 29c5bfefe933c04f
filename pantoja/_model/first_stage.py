"""Stage 0, when x0 is fixed: nothing needs a derivative by x0, and what depends on it alone cannot be changed."""

from collections.abc import Callable, Container, Sequence
from typing import Any

from adtape._branch_repair import Writer, rewritten, steered
from adtape._calculus import CONSTANT, INPUT, PASSIVE, Program, Recording, frozen, rules


def reached(program: Program, is_source: Callable[[int], bool], zeros: Container[int] = ()) -> list[bool]:
    """For each slot, whether its value depends on a source. A product with one of the constants in `zeros` does not."""
    found: list[bool] = []
    for slot, (op, *rest) in enumerate(program.code):
        arguments = [] if type(op) is str else [program.code[a] for a in rest]
        vanishes = op is rules.mul and any(a[0] == CONSTANT and a[1] in zeros for a in arguments)
        found.append(is_source(slot) or (bool(arguments) and not vanishes and any(found[a] for a in rest)))
    return found


def reading(program: Program, passives: Container[int]) -> list[bool]:
    """The slots that depend on these passive inputs."""
    code = program.code
    return reached(program, lambda slot: code[slot][0] == PASSIVE and code[slot][1] in passives)


def moving(recording: Recording, fixed: Container[int]) -> list[bool]:
    """The slots that depend on an input which is not `fixed`."""
    code, zeros = recording.program.code, {k for k, value in enumerate(recording.constants.tolist()) if value == 0.0}
    return reached(recording.program, lambda slot: code[slot][0] == INPUT and code[slot][1] not in fixed, zeros)


def without_fixed_roots(
    recording: Recording, point: Sequence[float], passive: Sequence[float], fixed: range
) -> Recording | None:
    """A path for stage 0 alone, if an output feels a root of zero that cannot move, as an empty tank's outflow does."""
    program = recording.program
    if not any(instruction[0] is rules.sqrt for instruction in program.code):
        return None
    # What moves is taken off its guess, which may well be a factor of zero.
    point = [value if k in fixed else 1.1 * value + 0.1 for k, value in enumerate(point)]
    leaves, moves = (point, passive, recording.constants.tolist()), moving(recording, fixed)
    values = steered(program, leaves, (), lambda *_: None)
    roots = [k for k, (op, *_) in enumerate(program.code) if op is rules.sqrt and values[k] == 0.0 and not moves[k]]
    changed = steered(program, leaves, roots, lambda *_: 1.0) if roots else values
    felt = {slot for slot in program.outputs if roots and changed[slot] != values[slot]}
    if not felt:
        return None
    writer = Writer(program, len(recording.constants))
    slots, guards = writer.copy(lambda slot: slot)

    def held(slot: int, _: Any) -> Any:
        return frozen(slots[slot])

    symbols = writer.inputs, writer.passive, writer.constants
    others = steered(program, symbols, roots, held, lambda slot, _: writer.tag(slot))
    outputs = [(others if slot in felt else slots)[slot] for slot in program.outputs]
    guards += [(rules.eq(slots[program.code[root][1]], 0.0), True) for root in roots]
    return rewritten(recording, *writer.finished(outputs, guards))


def lacks_derivatives(program: Program) -> list[bool]:
    """For each output, whether it has such a root, and so no derivative by x0."""
    code = program.code
    found = reached(program, lambda slot: code[slot][0] is frozen and code[code[slot][1]][0] is rules.sqrt)
    return [found[slot] for slot in program.outputs]
