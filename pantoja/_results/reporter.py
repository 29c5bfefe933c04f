"""What a solve tells while it runs, and the endings that any method may have."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from .._common import Controls
from .history import Iteration, Progress, Status

ENDINGS = {
    Status.TIME_LIMIT: "The time limit was reached. Raise time_limit, or solve again from these controls.",
    Status.INTERRUPTED: "Interrupted. These are the best controls so far; solve again from them to go on.",
    Status.CALLBACK: "The callback stopped the solve.",
}


class OutOfTime(BaseException):
    """Not an Exception, so that nothing takes it for a failure of the model."""


class Reporter:
    def __init__(
        self,
        controls: Controls,
        callback: Callable[[Progress], Any] | None,
        verbose: bool,
        interior: bool = False,
        done: int = 0,
    ) -> None:
        """The count goes on from the iterations that an earlier run has `done`."""
        self._done = done
        self.is_wanted, self._interior = bool(verbose) or callback is not None, interior
        self._controls, self._callback, self._verbose = controls, callback, verbose

    def report(self, entry: Iteration, u: np.ndarray) -> bool:
        """Whether the callback asks to stop."""
        is_start = entry.iteration == 0
        entry = replace(entry, iteration=self._done + entry.iteration) if self._done else entry
        if self._verbose:
            if is_start:
                print(
                    f"{'iteration':>9} {'cost':>19} {'gradient':>10} {'step':>10} {'regularisation':>14}"
                    + f" {'violation':>10} {'barrier':>10}" * self._interior
                )
            print(
                f"{entry.iteration:9d} {entry.cost:19.12g} {entry.gradient_norm:10.2e} {entry.step:10.2e} "
                f"{entry.regularisation:14.2g}" + f" {entry.violation:10.2e} {entry.barrier:10.2e}" * self._interior,
                flush=True,
            )
        if self._callback is None or is_start:
            return False
        view = u.view()
        view.flags.writeable = False
        answer = self._callback(Progress(**vars(entry), u=self._controls.restore(view)))
        return isinstance(answer, bool | np.bool_) and bool(answer)
