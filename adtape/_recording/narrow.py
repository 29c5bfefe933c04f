"""Narrow floats. A copy in float32 or float16 is a rounding with slope 1, and what follows it is done in doubles."""

import warnings
from typing import Any

from .._calculus import PRECISIONS, Program, Recording, rules

_SLACK = 8.0  # Narrow results are seldom from long sums, and a wide margin would hide a lost derivative.

_warned: list[Any] = [None, set()]  # the warning filters in force, and the lines that were named under them


class PrecisionWarning(UserWarning):
    """A result depends on a copy of the inputs in float32 or float16."""


def precisions(program: Program, double: float) -> list[float]:
    """For each slot, the relative rounding of the plain run, which may go on in the narrow type."""
    found: list[float] = []
    for op, *arguments in program.code:
        if type(op) is str:
            found.append(double)
        else:
            found.append(max(PRECISIONS.get(op, 0.0) / _SLACK, *[found[a] for a in arguments]))
    return found


def warn_of_narrowing(recording: Recording) -> None:
    """Warn once for a line, although a solve may record it many times."""
    program = recording.program
    roundings = [slot for slot in recording.lines if program.code[slot][0] in PRECISIONS]
    if not roundings:
        return
    used = set(program.outputs)
    for slot in range(len(program.code) - 1, roundings[0], -1):
        op, *arguments = program.code[slot]
        if slot in used and type(op) is not str and program.active[slot]:
            used.update(arguments[1:] if op is rules.select else arguments)
    slot = next((slot for slot in roundings if slot in used and program.active[slot]), -1)
    if _warned[0] is not warnings.filters:
        _warned[:] = warnings.filters, set()
    if slot >= 0 and recording.lines[slot] not in _warned[1]:
        rounding = program.code[slot][0]
        message = (
            f"the result passes through {rounding.name}, which limits the tolerance: it is right to about "
            f"{PRECISIONS[rounding]:.0e} of its size. The rounding is given slope 1. For more, keep it in float64"
        )
        warnings.warn_explicit(message, PrecisionWarning, *recording.lines[slot])
        _warned[1].add(recording.lines[slot])
