"""The same problem solved again and again, as in a control loop."""

import copy
import inspect
import math
import time
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from ._common import NumericalError
from ._horizon import Planner
from ._interior import Session
from ._methods import make_method
from ._model import Problem, functions
from ._options import guess_from, stopping
from ._results import Reporter, Result, Status
from ._solve import solve
from ._transcription import Opened, change, shift_back

_USABLE = (Status.CONVERGED, Status.MAX_ITERATIONS, Status.TIME_LIMIT, Status.CALLBACK)


class Controller:
    """Records, checks and compiles a problem once, and then solves it from one state after another.

    `options` are those of `solve`. The model is frozen: only `x0`, `data` and the fixed parameters may change, through
    `solve`. Each solve starts from the last answer, shifted by one stage unless `shift` is false.
    """

    def __init__(self, problem: Problem, u0: Any, *, shift: bool = True, **options: Any) -> None:
        functions(problem)
        bound = inspect.signature(solve).bind(problem, u0, **options)
        bound.apply_defaults()
        given = bound.arguments
        make_method(given["method"], given["options"])
        if given["method"] not in ("auto", "interior"):
            raise ValueError(f'a Controller uses method="interior", but it was given {given["method"]!r}')
        self._limits = stopping(given["tol"], given["max_iterations"], given["time_limit"], given["callback"])
        guess = copy.deepcopy(guess_from(problem, "u0", u0, given["states"])[0])
        frozen = {name: copy.deepcopy(getattr(problem, name)) for name in ("bounds", "state_bounds", "parameters")}
        self._shift, self._arguments = (
            bool(shift),
            (replace(problem, **frozen), guess, given["memory"], given["schedule"], given["engine"], given["verbose"]),
        )
        self._open()

    def _open(self) -> None:
        problem, guess, memory, schedule, engine, verbose = self._arguments
        opened = Opened(problem, guess, Planner.from_arguments(memory, schedule), engine, patient=True)
        self._session = Session(opened, self._limits.tol)
        self._reporter = Reporter(guess.controls, self._limits.callback, verbose, interior=True)
        self._session.start()  # This meets the paths of the first guess, and shows at once if that cannot be run.
        self._session.solver.load()
        self._warm = False

    def reset(self) -> None:
        """Start the next solve from `u0` again."""
        self._warm = False

    def solve(
        self,
        x0: Any = None,
        data: Any = None,
        parameters: Mapping[str, Any] | None = None,
        *,
        shift: bool | None = None,
    ) -> Result:
        """The best controls from the state `x0`. What is left as None stays as it was last given.

        With `max_iterations=1`, this is a real-time iteration. A solve that is cut short returns its latest point.
        """
        session, limits = self._session, self._limits
        deadline = math.inf if limits.time_limit == math.inf else time.monotonic() + limits.time_limit
        opened = session.opened
        change(opened, x0, data, parameters)
        warm, self._warm = self._warm, False
        opened.passes.iterate.counts.fill(0)
        opened.model.recordings = opened.model.compilations = 0
        status = None
        if warm:
            if self._shift if shift is None else shift:
                shift_back(opened)
            try:
                session.start_again()
                status = session.run(limits.max_iterations, deadline, self._reporter)
            except NumericalError:  # The model cannot be run from the last answer, but perhaps from the first guess.
                status = None
        if status in (None, Status.STALLED, Status.UNBOUNDED):
            opened.restart()
            session.start()
            status = session.run(limits.max_iterations, deadline, self._reporter)
        result = session.result(status, latest=True, copy=True)
        self._warm = status in _USABLE
        return result

    def __getstate__(self) -> dict[str, Any]:
        import cloudpickle

        # The model may be lambdas, which the standard pickle refuses.
        state = self._limits, self._shift, self._arguments, self._warm, self._session.snapshot()
        return {"version": 1, "state": cloudpickle.dumps(state)}

    def __setstate__(self, stored: dict[str, Any]) -> None:
        import cloudpickle

        self._limits, self._shift, self._arguments, warm, snapshot = cloudpickle.loads(stored["state"])
        self._open()
        self._session.take_snapshot(snapshot)
        self._warm = warm
