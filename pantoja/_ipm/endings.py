"""How a solve by the interior-point method ended, in words."""

import math

import numpy as np

from .. import _kkt as kkt
from .._analysis import Outline, limit_name, stages_in_words, worst_finding
from .._results import ENDINGS, Status
from .._transcription import Transcription, violations
from . import barrier
from .restoration import INFEASIBLE
from .solver import STOPPED, Solver

_MOST_NAMED = 3

STATUSES = {
    barrier.STATIONARY: Status.CONVERGED,
    barrier.PAUSED: Status.MAX_ITERATIONS,
    barrier.RUNAWAY: Status.UNBOUNDED,
    INFEASIBLE: Status.INFEASIBLE,
    STOPPED: Status.CALLBACK,
}


def unmet_condition(transcription: Transcription, solver: Solver, outline: Outline) -> str:
    """Why the point where a solve has stalled is no answer."""
    solver.iterate.verdict.error = math.nan
    solver.is_feasible()
    if math.isnan(solver.iterate.verdict.error):
        return "the model has no derivatives at the last point"
    if solver.iterate.verdict.error <= 1.0:
        return "the slope or the curvature still promises a lower cost"
    return worst_finding(solver.iterate.verdict, transcription.layout, transcription.limits, outline)


def message_of(
    status: Status, transcription: Transcription, solver: Solver, outline: Outline, feasible: bool, unmet: str
) -> str:
    state = solver.state
    if status == Status.CONVERGED:
        text = "Converged: the answer is feasible and stationary, with no clear negative curvature."
    elif status == Status.INFEASIBLE:
        text = (
            f"Infeasible: {_what_cannot_hold(transcription, solver, outline)}. No nearby point does better; "
            "if there should be a feasible one, try another start. Otherwise relax the limit, or make it soft."
        )
    elif status == Status.UNBOUNDED:
        text = (
            f"The cost keeps falling as the states or controls grow: it is {solver.iterate.accepted.cost:.3g}. "
            "Check the signs in the cost, charge for the controls, or bound them."
        )
    elif status == Status.MAX_ITERATIONS:
        text = f"Not converged after {state.iteration} iterations. "
        text += "Raise max_iterations, or solve again from this result."
    elif status == Status.STALLED:
        text = (
            f"Stalled: no step makes progress, yet {unmet}. If that is little, rounding is the limit: raise tol, or "
            "move the origin nearer. If not, the best point may lie on a kink or at the edge of the model's domain; "
            "smooth the model, or use bounds."
        )
    else:
        text = ENDINGS[status].replace("these controls", "this result")
    if status not in (Status.CONVERGED, Status.INFEASIBLE):
        text += (
            " This is the best feasible point that it met."
            if feasible
            else " No point that it met was feasible, and nor is this one."
        )
    return text + _left_out(transcription, outline) if len(transcription.idle) else text


def _subject(transcription: Transcription, outline: Outline, entry: int) -> str:
    return limit_name(transcription.layout, transcription.limits, outline, entry)


def _what_cannot_hold(transcription: Transcription, solver: Solver, outline: Outline) -> str:
    passes = transcription.passes
    found: dict[tuple[int, str], list[tuple[int, float, float]]] = {}
    inverse_scale = solver.measures["inverse_scale"]
    worst = max(
        (
            (broken * inverse_scale[constraints["entry"]]).max()
            for _, constraints, broken in violations(passes.form, passes.point)
        ),
        default=0.0,
    )
    for rows, constraints, broken in violations(passes.form, passes.point):
        for row, place in np.argwhere(broken * inverse_scale[constraints["entry"]] > 1e-3 * worst).tolist():
            constraint = constraints[row, place]
            relation = "=" if constraint["mode"] <= kkt.PINNED else ">=" if constraint["sign"] > 0 else "<="
            found.setdefault((int(constraint["entry"]), relation), []).append(
                (rows.start + row - 1, constraint["exact"], broken[row, place])
            )
    tables = sorted(
        ((key, np.array(rows)) for key, rows in found.items()),
        key=lambda item: -item[1][:, 2].max() * inverse_scale[item[0][0]],
    )
    parts = []
    for (entry, relation), table in tables[:_MOST_NAMED]:
        limit = "its limit" if np.ptp(table[:, 1]) else f"{table[0, 1]:.6g}"
        parts.append(
            f"{_subject(transcription, outline, entry)} {relation} {limit} cannot hold at "
            f"{stages_in_words(table[:, 0].astype(int))}; the least violation is {table[:, 2].max():.3g}"
        )
    more = f". Further limits that give way: {len(tables) - _MOST_NAMED}" if len(tables) > _MOST_NAMED else ""
    return ". With it, ".join(parts) + more


def _left_out(transcription: Transcription, outline: Outline) -> str:
    """A mention of the rows that x0 alone breaks."""
    layout, point, notes = transcription.layout, transcription.passes.point, []
    for group in layout.constraints:
        _, lower, upper, _ = transcription.limits[group]
        values, first = layout.take(point, group, 0, 0, np.nan)[0], layout.groups[group].start
        broken = np.maximum(lower[0] - values, values - upper[0])
        scales = transcription.passes.iterate.measures["scale"][layout.groups[group]]
        for entry in np.flatnonzero(broken > 1e-12 * scales).tolist():
            if first + entry in transcription.idle:
                notes.append(f"{_subject(transcription, outline, first + entry)} by {broken[entry]:.3g}")
    return f" At stage 0, x0 breaks {', and '.join(notes[:_MOST_NAMED])}, which no control can change." if notes else ""
