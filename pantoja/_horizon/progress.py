"""A line on the terminal that shows how far a long sweep has come, and is gone when the sweep ends."""

import os
import shutil
import sys
import threading
from time import monotonic

from .. import _riccati as riccati
from .runner import Watch

_DELAY = 1.0  # seconds of a call before anything shows
_REFRESH = 0.2
_BAR = 20

# A schedule repeats the sweeps of lower rank in pieces, so only the highest so far moves steadily.
_SWEEPS = {
    riccati.ROLL: (0, "rolling out"),
    riccati.BACKWARD: (1, "backward sweep"),
    riccati.MULTIPLY: (1, "Hessian product"),
    riccati.SUBSTITUTE: (2, "forward sweep"),
    riccati.STEER: (2, "trying a step"),
}


def _wanted() -> bool:
    if os.environ.get("PANTOJA_PROGRESS") == "0" or threading.current_thread() is not threading.main_thread():
        return False
    try:
        return sys.stderr.isatty()
    except (AttributeError, ValueError):  # Standard error is absent, closed, or replaced by something simpler.
        return False


class ProgressLine:
    def __init__(self, stages: int) -> None:
        self._stages, self._wanted = stages, _wanted()
        self._due = monotonic() + _DELAY
        self._kind, self._stage = riccati.ROLL, 0
        self._width = 0  # of what is on the screen

    def begin(self, watch: Watch | None) -> Watch | None:
        """The watch for one pass over the horizon: `watch`, and on a terminal this line too."""
        if not self._wanted:
            return watch
        self._kind, self._due = riccati.ROLL, max(self._due, monotonic() + _REFRESH)

        def both(kind: int, stage: int) -> None:
            self._update(kind, stage)
            if watch is not None:
                watch(kind, stage)

        return both

    def clear(self) -> None:
        if self._width:
            # Two more columns, for the ^C that a terminal echoes.
            print("\r" + " " * (self._width + 2), end="\r", file=sys.stderr, flush=True)
            self._width = 0

    def _update(self, kind: int, stage: int) -> None:
        if _SWEEPS[kind][0] >= _SWEEPS[self._kind][0]:
            self._kind, self._stage = kind, min(stage, self._stages)
        if monotonic() < self._due:
            return
        self._due = monotonic() + _REFRESH
        done = self._stages - self._stage if self._kind in (riccati.BACKWARD, riccati.MULTIPLY) else self._stage
        bar = "#" * (_BAR * done // self._stages)
        text = f"{_SWEEPS[self._kind][1]:<15} {100 * done // self._stages:3d}% [{bar:<{_BAR}}] {self._stages:,} stages"
        # A line that wraps cannot be overwritten.
        text = text[: shutil.get_terminal_size().columns - 3]
        self._width = len(text)
        print("\r" + text, end="", file=sys.stderr, flush=True)
