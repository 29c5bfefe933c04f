"""Structural sparsity: which derivatives can be other than zero, and which directions can share a lane."""

from collections import Counter
from collections.abc import Collection, Iterator, Sequence

from . import rules
from .program import CONSTANT, INPUT, Program
from .surrogates import graft, rescaled

_LINEAR = (rules.add, rules.sub, rules.neg, rules.fabs, rules.select, graft, rescaled)


def members(mask: int) -> Iterator[int]:
    while mask:
        lowest = mask & -mask
        yield lowest.bit_length() - 1
        mask ^= lowest


def patterns(program: Program, zeros: Collection[int]) -> tuple[list[int], list[int]]:
    """Bit masks over the inputs: one for each row of the Jacobian, and of any weighted sum of the Hessians.

    `zeros` are the constants that are known to be zero.
    """
    depends: list[int] = []
    meetings: set[tuple[int, int]] = set()
    vanishing: set[int] = set()
    for slot, (op, *arguments) in enumerate(program.code):
        mask = 0
        if type(op) is str:
            mask = 1 << arguments[0] if op == INPUT else 0
            if op == CONSTANT and arguments[0] in zeros:
                vanishing.add(slot)
        elif op is rules.mul and not vanishing.isdisjoint(arguments):
            vanishing.add(slot)
        else:
            masks = [depends[a] if rule else 0 for a, rule in zip(arguments, op.partials, strict=True)]
            for part in masks:
                mask |= part
            if op is rules.mul:
                meetings.add((masks[0], masks[1]))
            elif op is rules.div:
                meetings.add((mask, masks[1]))
            elif op not in _LINEAR:
                meetings.add((mask, mask))
        depends.append(mask)

    hessian = [0] * program.inputs
    for left, right in meetings:
        if left and right:
            for rows, columns in ((left, right), (right, left)):
                for row in members(rows):
                    hessian[row] |= columns
    return [depends[slot] for slot in program.outputs], hessian


def workloads(program: Program) -> list[int]:
    """For each input, how many operations depend on it."""
    depends: list[int] = []
    for slot, (op, *arguments) in enumerate(program.code):
        mask = 1 << arguments[0] if op == INPUT else 0
        if type(op) is not str and program.active[slot]:
            for argument in arguments:
                mask |= depends[argument]
        depends.append(mask)
    counts = Counter(depends)
    return [sum(count for mask, count in counts.items() if mask >> k & 1) for k in range(program.inputs)]


def colours(rows: Sequence[int], columns: int) -> list[int]:
    """A lane for each column, so that no row has two entries in one lane."""
    neighbours = [0] * columns
    for row in set(rows):
        for column in members(row):
            neighbours[column] |= row
    lanes: list[int] = []  # the columns in each lane
    result = []
    for column in range(columns):
        lane = next((k for k, taken in enumerate(lanes) if not taken & neighbours[column]), len(lanes))
        if lane == len(lanes):
            lanes.append(0)
        lanes[lane] |= 1 << column
        result.append(lane)
    return result
