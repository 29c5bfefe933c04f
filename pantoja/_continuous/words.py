"""A continuous result in words."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from .._common import show

_MOST_LINES = 12  # under one heading
_MOST_SPANS = 3


def described(result: Any) -> str:
    intervals, phases = sum(len(phase.mesh) - 1 for phase in result.phases), result.phases
    error = f"{result.error:.1e}" if np.isfinite(result.error) else "not known"
    meshes = f"{len(result.meshes)} mesh{'es' * (len(result.meshes) > 1)}"
    lines = [
        ("cost", f"{result.cost:.12g}"),
        ("error", f"{error}, on {intervals:,} intervals"),
        ("iterations", f"{result.iterations}, over {meshes} on the {result.stats.engine} engine"),
        ("duration", f"{result.duration:.8g}"),
    ]
    if len(phases) > 1:
        lines += _under("phases", [f"{k}: t from {each.t[0]:.8g} to {each.t[-1]:.8g}" for k, each in enumerate(phases)])
    values, free = result.parameters, result._discrete._details.outline().free
    texts = [
        f"{name} = {show(values[name]) if np.ndim(values[name]) else f'{values[name]:.8g}'}"
        for name in free
        if name in values
    ]
    lines += _under("parameters", texts)
    if all(phase._path.duals is not None for phase in phases):
        lines += _under("active", [text for phase in phases for text in _active(phase)] or ["no inequality"])
    return "\n".join([result.message, *(f"  {name:<11} {text}" for name, text in lines)])


def _under(heading: str, texts: list[str]) -> list[tuple[str, str]]:
    if len(texts) > _MOST_LINES:
        texts[_MOST_LINES - 1 :] = [f"and {len(texts) - _MOST_LINES + 1} more"]
    return [(heading * (k == 0), text) for k, text in enumerate(texts)]


def entry_names(names: tuple[str, ...] | None, letter: str, count: int) -> list[str]:
    return list(names) if names is not None else [f"{letter}[{k}]" for k in range(count)]


def row_names(phase: Any) -> list[str]:
    pairs = zip(phase._limits.labels, phase._limits.lengths, strict=True)
    return [f"entry {k} of {label}" if length > 1 else label for label, length in pairs for k in range(length)]


def _active(phase: Any) -> Iterator[str]:
    path, limits, times = phase._path, phase._limits, phase.t[1:]
    groups = [
        (entry_names(phase.control_names, "u", path.u.shape[2]), path.duals.bounds, path.bounds),
        (entry_names(phase.state_names, "x", path.x.shape[2]), path.duals.state_bounds, path.state_bounds),
        (row_names(phase), path.duals.rows, (limits.lower, limits.upper)),
    ]
    for names, multipliers, (lower, upper) in groups:
        for k in np.flatnonzero(lower < upper).tolist():
            for relation, sign, limit in (">=", -1, lower[k]), ("<=", 1, upper[k]):
                held = sign * multipliers[..., k].ravel() > 0.0
                spans = np.flatnonzero(np.diff(np.pad(held, 1))).reshape(-1, 2)
                ends = [(times[first] if first else phase.t[0], times[after - 1]) for first, after in spans]
                subject = f"{names[k]} {relation} {limit:.6g}"
                if len(ends) > _MOST_SPANS:
                    yield f"{subject} in {len(ends)} spans from t = {ends[0][0]:.4g} to {ends[-1][1]:.4g}"
                elif ends:
                    words = [" to ".join(dict.fromkeys(f"{time:.4g}" for time in span)) for span in ends]
                    yield f"{subject} at t = {', '.join(words)}"
