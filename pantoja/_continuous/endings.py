"""How a continuous solve ended, in words and in times, and the result that it returns."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from .._results import Status
from .attempt import Attempt, Attempts
from .calls import TIME
from .model import Model, Phase
from .phase_result import Limits, PhaseResult
from .result import ContinuousResult
from .scales import Scales
from .trajectory import Iterate, Trajectory

_MOST_SPANS = 4  # that a message names
_COUNTS = "stage_evaluations", "plain_evaluations", "jacobian_evaluations", "sweeps", "recordings", "compilations"


class Ending(NamedTuple):
    attempt: Attempt
    status: Status
    message: str


def reached(attempt: Attempt, accuracy: float | None) -> Ending:
    how = "on the mesh that was given" if accuracy is None else f"within the accuracy of {accuracy:g}"
    text = f"Converged {how}: the answer is feasible and stationary, with no clear negative curvature."
    return Ending(attempt, Status.CONVERGED, text)


def inaccurate(attempt: Attempt, accuracy: float, why: str) -> Ending:
    assert attempt.assessment is not None
    parts = attempt.assessment.parts
    text = (
        f"Inaccurate: the error is {attempt.error:.1e}, in the {max(parts, key=parts.__getitem__)}, and accuracy is "
        f"{accuracy:g}. It falls short at {_in_words(shortfalls(attempt, accuracy))}. The mesh is no finer "
        f"because {why}. If the model jumps at those times, start a phase there; if a control grows without limit or "
        "chatters, bound it or charge for it. Otherwise raise accuracy."
    )
    return Ending(attempt, Status.INACCURATE, text)


def shortfalls(attempt: Attempt, accuracy: float | None) -> np.ndarray:
    """A row for each span of time in which the error is too large, with its start and its end."""
    if attempt.assessment is None or accuracy is None or attempt.error <= accuracy:
        return np.empty((0, 2))
    return _spans(attempt.iterate.phases, [excess > 1.0 for excess in attempt.assessment.excess(accuracy)])


def _spans(paths: list[Trajectory], marked: list[np.ndarray]) -> np.ndarray:
    ends = np.vstack([path.times(np.array([0.0, 1.0])) for path in paths])
    first, after = np.flatnonzero(np.diff(np.pad(np.concatenate(marked), 1))).reshape(-1, 2).T
    return np.column_stack([ends[first, 0], ends[after - 1, 1]])


def _in_words(spans: np.ndarray) -> str:
    words = [" to ".join(dict.fromkeys(f"{time:.6g}" for time in span)) for span in spans[:_MOST_SPANS]]
    more = f", and in {len(spans) - _MOST_SPANS:,} more spans" * (len(spans) > _MOST_SPANS)
    return f"t = {', '.join(words)}{more}"


def broken_at_start(model: Model, guess: Iterate, scales: Scales, accuracy: float | None) -> str | None:
    """No mesh has a point at t = 0, so a fixed start that breaks a limit must be caught before."""
    phase, path, tol = model.phases[0], guess.phases[0], accuracy or 1e-9
    if phase.x0 is not None and not phase.x0.names.isdisjoint(model.parameters.free):
        return None
    outside = phase.state_bounds.violation(path.x0)
    found = [
        (f"state_bounds for {phase.state_name(k)}", outside[k])
        for k in np.flatnonzero(outside > tol * scales.states).tolist()
    ]
    fixed = phase.rows.is_hard & ~scales.controlled
    fixed &= np.repeat(
        [call.names.isdisjoint(model.parameters.free) for call in phase.rows.calls], phase.rows.lengths
    ).astype(bool)
    if fixed.any() and not found:
        broken = _violation_at_start(phase, path, guess)
        found = [
            (phase.rows.label(k), broken[k]) for k in np.flatnonzero(fixed & (broken > tol * scales.rows[0])).tolist()
        ]
    if not found:
        return None
    subject, amount = found[0]
    return f"Infeasible: x0 breaks {subject} by {amount:.3g}, and limits hold from t = 0. Relax it, or make it soft."


def _violation_at_start(phase: Phase, path: Trajectory, guess: Iterate) -> np.ndarray:
    try:
        with np.errstate(all="ignore"):
            values = phase.rows((path.x0, path.u[0, 0]), {**guess.parameters, TIME: 0.0})
    except (ArithmeticError, ValueError):  # The model need have no value at its very start.
        return np.zeros(len(phase.rows))
    return phase.rows.limits.violation(np.array(values, float))


def failure(model: Model, attempt: Attempt) -> str:
    if attempt.discrete.status != Status.INFEASIBLE:
        return f"{attempt.discrete.message} The mesh has {attempt.iterate.intervals:,} intervals."
    found = [each for k in range(len(model.phases)) for each in _broken(model.phases[k], k, attempt)]
    worst = max((relative for relative, _ in found), default=0.0)
    texts = [text for relative, text in sorted(found, reverse=True) if relative > 1e-3 * worst][:3]
    broken = ". With it, ".join(texts) or "the limits cannot hold where a phase starts"
    return (
        f"Infeasible: {broken}. No nearby point does better; if there should be a feasible one, try another guess. "
        "Otherwise relax a limit, or allow more time."
    )


def without_a_solution(attempt: Attempt) -> str:
    return (
        f"Stalled: on a mesh of {attempt.iterate.intervals:,} intervals, no states were found that follow the rate. "
        "They may blow up before the end; if not, give a finer mesh, or a guess of the states."
    )


def _broken(phase: Phase, k: int, attempt: Attempt) -> list[tuple[float, str]]:
    """What does not hold at the point of least violation, each with its violation relative to its scale."""
    path, scales, found = attempt.iterate.phases[k], attempt.scales[k], []

    def note(subject: str, broken: np.ndarray, scale: float) -> None:
        if (most := broken.max()) > 1e-9 * scale:
            when = _in_words(_spans([path], [broken > 1e-2 * most]))
            found.append((most / (scale or 1.0), f"{subject} at {when}, by {most:.3g}"))

    with np.errstate(all="ignore"):
        rates, rows = attempt.at_points[k]
        moves = path.rule.slopes @ (path.x - path.node_states[:, :1])
        defects = np.abs(moves - (path.duration * path.widths)[:, None, None] * rates).max(axis=1)
        bounded = "within the bounds, " * bool(np.isfinite(np.hstack([phase.bounds, phase.state_bounds])).any())
        for entry, column in enumerate(defects.T):
            note(
                f"{bounded}{phase.state_name(entry)}{phase.suffix} cannot follow its rate",
                column,
                scales.states[entry],
            )
        for row in np.flatnonzero(phase.rows.is_hard).tolist():
            broken = phase.rows.limits.violation(rows)[..., row].max(axis=1)
            note(f"{phase.rows.label(row)} cannot hold", broken, scales.rows[:, row].max())
        named = {**attempt.iterate.parameters, TIME: path.start + path.duration}
        broken = phase.final_rows.limits.violation(np.array(phase.final_rows((path.x[-1, -1],), named), float))
    for row in np.flatnonzero(phase.final_rows.is_hard & (broken > 1e-9 * scales.final_rows)).tolist():
        found.append(
            (
                broken[row] / (scales.final_rows[row] or 1.0),
                f"{phase.final_rows.label(row)} cannot hold, by {broken[row]:.3g}",
            )
        )
    return found


def result_of(ending: Ending, attempts: Attempts, accuracy: float | None) -> ContinuousResult:
    attempt, phases = ending.attempt, []
    for k, phase in enumerate(attempts.model.phases):
        rows, problem = phase.rows, phase.problem
        limits = Limits(
            tuple(call.name for call in rows.calls), tuple(rows.lengths), tuple(phase.final_rows.lengths), *rows.limits
        )
        names = problem.state_names, problem.control_names
        own = attempt.columns[k], attempt.durations.get(k)
        phases.append(PhaseResult(*names, attempt.iterate.phases[k], attempt.at_points[k][1], limits, *own))
    every = [result.stats for result in attempts.results]
    counts: dict[str, Any] = {name: sum(getattr(stats, name) for stats in every) for name in _COUNTS}
    stats = replace(attempt.discrete.stats, peak_bytes=max(stats.peak_bytes for stats in every), **counts)
    error = attempt.cost, attempt.error, shortfalls(attempt, accuracy)
    return ContinuousResult(
        phases, *error, ending.status, ending.message, attempts.history, attempts.meshes, stats, attempt.discrete
    )
