"""A result in words."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from .._analysis import Outline, Track, stages_in_words
from .._common import show

_MOST_ACTIVE = 12  # lines


def described(result: Any, details: Any) -> str:
    outline, tracks = details.outline(), details.tracks()
    lines = [
        ("cost", f"{result.cost:.12g}, from {result.history[0].cost:.6g}"),
        ("iterations", f"{result.iterations}, by method {result.method!r} on the {result.stats.engine} engine"),
        ("gradient", f"{result.history[-1].gradient_norm:.2e}".replace("nan", "not known")),
        ("controls", _controls(result.u, details.bounds(), outline, tracks)),
    ]
    values = [outline.parameters[name] for name in outline.free]
    free = [
        f"{name} = {show(value) if np.ndim(value) else f'{value:.8g}'}"
        for name, value in zip(outline.free, values, strict=True)
    ]
    lines += _under("parameters", free)
    if result.method == "interior":
        active = [line for track in tracks for line in _active(track, outline)]
        if len(active) > _MOST_ACTIVE:
            active[_MOST_ACTIVE - 1 :] = [f"and {len(active) - _MOST_ACTIVE + 1} more; see result.multipliers"]
        lines += [("violation", f"{outline.violation:.2e}"), *_under("active", active or ["no limit"])]
    return "\n".join([result.message, *(f"  {name:<11} {text}" for name, text in lines)])


def _under(heading: str, texts: list[str]) -> list[tuple[str, str]]:
    return [(heading * (k == 0), text) for k, text in enumerate(texts)]


def _controls(u: Any, bounds: tuple[np.ndarray, np.ndarray] | None, outline: Outline, tracks: tuple[Track, ...]) -> str:
    listed = isinstance(u, list)
    values = np.concatenate(u) if listed else u.reshape(len(u), u.size // len(u))
    if not values.size:
        return f"none, over {len(u):,} stages"
    sizes = np.array([len(row) for row in u] if listed else values.shape[1:])
    width = f"{sizes.min()} to {sizes.max()}" if np.ptp(sizes) else str(sizes[0])
    if outline.control_names is not None and len(outline.control_names) <= 6:
        width += f" ({', '.join(outline.control_names)})"
    text = f"{width} at each of {len(u):,} stages, from {values.min():.4g} to {values.max():.4g}"
    if bounds is None:
        return text
    lower, upper = (side[np.arange(sizes.max()) < sizes[:, None]] if listed else side for side in bounds)
    held = [track.active for track in tracks if track.kind == "bounds"] or [(values <= lower) | (values >= upper)]
    return f"{text}; {np.count_nonzero(held[0]):,} at a bound"


def _active(track: Track, outline: Outline) -> Iterator[str]:
    lower, upper = (np.broadcast_to(side, track.values.shape) for side in (track.lower, track.upper))
    equal, entries = (lower == upper) & (track.active != 0), track.values.shape[1]
    if (
        track.kind.endswith("constraints")
        and equal.any()
        and (equal == equal[:, :1]).all()
        and not (track.active * ~equal).any()
    ):
        yield f"{track.label}, an equality, at {stages_in_words(np.flatnonzero(equal[:, 0]) + track.first)}"
        return
    for entry in range(entries):
        sides = [
            ("=", equal, lower),
            (">=", ~equal & (track.active < 0), lower),
            ("<=", ~equal & (track.active > 0), upper),
        ]
        for relation, held, limit in sides:
            stages = np.flatnonzero(held[:, entry])
            if len(stages):
                limits = limit[stages, entry]
                value = "its limit" if np.ptp(limits) else f"{limits[0]:.6g}"
                subject = outline.subject(track.kind, track.label, entry, entries)
                yield f"{subject} {relation} {value} at {stages_in_words(stages + track.first)}"
