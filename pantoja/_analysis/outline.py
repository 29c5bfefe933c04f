"""What a result prints and plots, in the user's names."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np


@dataclass(frozen=True, eq=False)
class Track:
    """A limited quantity along the horizon. The arrays broadcast to a row for each stage, from `first` on."""

    kind: str  # the argument of `Problem` that limits it
    label: str
    first: int
    values: np.ndarray  # filled out with NaN where sizes vary
    lower: np.ndarray
    upper: np.ndarray
    active: np.ndarray  # 1 where it is held at its upper limit, or has passed it; -1 for the lower; else 0


@dataclass(frozen=True, eq=False)
class Outline:
    state_names: tuple[str, ...] | None = None
    control_names: tuple[str, ...] | None = None
    parameters: dict[str, Any] = field(default_factory=dict)
    free: tuple[str, ...] = ()
    violation: float = 0.0

    def entry_name(self, kind: str, entry: int) -> str:
        names, letter = (self.control_names, "u") if kind == "bounds" else (self.state_names, "x")
        return names[entry] if names is not None and entry < len(names) else f"{letter}[{entry}]"

    def subject(self, kind: str, label: str, entry: int, entries: int) -> str:
        """What a message calls one entry of a limit."""
        if kind in ("bounds", "state_bounds"):
            return f"{kind}: {self.entry_name(kind, entry)}"
        return f"entry {entry} of {label}" if entries > 1 else label


def stages_in_words(stages: np.ndarray, most: int = 4) -> str:
    runs = np.split(stages, np.flatnonzero(np.diff(stages) != 1) + 1)
    words = [str(run[0]) if len(run) == 1 else f"{run[0]} to {run[-1]}" for run in runs[:most]]
    if len(runs) > most:
        words.append(f"{sum(map(len, runs[most:])):,} more")
    listed = words[0] if len(words) == 1 else f"{', '.join(words[:-1])} and {words[-1]}"
    return f"stage{'s' * (len(stages) > 1)} {listed}"
