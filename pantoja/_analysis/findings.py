"""The verdict's findings in the user's names: the equation, the stage and the amount."""

from .. import _kkt as kkt
from .._transcription import CONTROLS, FIRST_CONSTRAINT, FREE, RESIDUALS, SLACKS, STATES, UNKNOWNS, Layout, Limit
from .outline import Outline

_LIMITS = {1: "its lower limit", -1: "its upper limit", 0: "the value that it must equal"}


def _group_of(layout: Layout, entry: int) -> tuple[int, int, int]:
    """An entry's group, its place there, and the group's length."""
    group, part = next((k, part) for k, part in enumerate(layout.groups) if part.start <= entry < part.stop)
    return group, entry - part.start, part.stop - part.start


def _variable(layout: Layout, outline: Outline, entry: int) -> str:
    group, place, _ = _group_of(layout, entry)
    if group == FREE:
        return f"entry {place} of the free parameters" if layout.free > 1 else outline.free[0]
    if group >= SLACKS:
        return f"hinge {place}"
    return "the next " * (group == UNKNOWNS) + outline.entry_name("bounds" * (group == CONTROLS), place)


def limit_name(layout: Layout, limits: dict[int, Limit], outline: Outline, entry: int) -> str:
    group, place, length = _group_of(layout, entry)
    if RESIDUALS <= group < FIRST_CONSTRAINT:
        return f"{'the implicit residual' if group == RESIDUALS else 'a hinge'}, entry {place}"
    label = limits[STATES if group == UNKNOWNS else group].label
    return outline.subject(label if group <= UNKNOWNS else "", label, place, length)


def worst_finding(verdict: kkt.Verdict, layout: Layout, limits: dict[int, Limit], outline: Outline) -> str:
    """For a verdict that says no."""
    findings = verdict.feasibility, verdict.stationarity, verdict.complementarity
    finding = max(findings, key=lambda each: each.error) if verdict.feasible else verdict.feasibility
    if not finding.error > 1.0:
        return f"the limits' distances times their multipliers add up to {verdict.gap:.3g}"
    entry, amount, where = int(finding.entry), finding.amount, f" at stage {finding.row - 1}" * (finding.row > 0)
    if finding is verdict.stationarity:
        text = f"the Lagrangian's derivative by {_variable(layout, outline, entry)}{where} is {amount:.3g}"
    elif finding.relation == kkt.DYNAMICS:
        text = f"{_variable(layout, outline, entry)} at stage {finding.row} is {amount:.3g} off what the dynamics give"
    else:
        name, limit = limit_name(layout, limits, outline, entry), _LIMITS[int(finding.relation)]
        text = f"{name} misses {limit} by {amount:.3g}{where}"
        if finding is verdict.complementarity:
            text = f"{name} is off {limit}{where}, and that distance times its multiplier is {amount:.3g}"
    return f"{text}, which is {finding.error:.2g} times what tol allows"
