"""The same problem solved again and again, as in a control loop."""

import copy
import inspect
import time
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy.random  # noqa: F401  (a step that is in doubt must not wait for it)

from ._common import NumericalError
from ._horizon import Planner
from ._interior import Outcome, Plan, Session
from ._methods import make_method
from ._model import Problem, functions
from ._options import Stopping, guess_from, stopping
from ._results import Reporter, Result, Status
from ._solve import solve
from ._sweeps import CHECK
from ._transcription import Opened, change, shift_back

_FAILED = frozenset({Status.STALLED, Status.UNBOUNDED, Status.INFEASIBLE})
_CUT_SHORT = frozenset({Status.MAX_ITERATIONS, Status.TIME_LIMIT, Status.CALLBACK})
_HOPELESS = 100  # iterations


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
        opened.model.require(CHECK)
        self.reset()

    def reset(self) -> None:
        """Start the next solve from `u0` again."""
        self._plan: Plan | None = None  # the last usable answer
        self._age = 0  # the stages by which it is out of date
        self._has_moved = True  # whether the inputs have changed since
        self._point_of: Plan | None = None  # the answer that the session's point still is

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
        One that fails is forgotten, so the next starts from the answer before it. Ctrl-C is raised, to end the loop.
        """
        deadline, opened = time.monotonic() + self._limits.time_limit, self._session.opened
        self._has_moved |= change(opened, x0, data, parameters)
        opened.passes.iterate.counts.fill(0)
        opened.model.recordings = opened.model.compilations = 0
        self._age += bool(self._shift if shift is None else shift)
        warm = None if self._plan is None else self._solve_warm(self._plan, deadline)
        outcome = warm or self._solve_cold(deadline)
        if outcome is warm and warm.result.status in _FAILED:
            outcome = min(warm, self._if_possible(self._solve_cold, deadline) or warm, key=Outcome.rank)
        status = outcome.result.status
        if status not in _FAILED or (status == Status.STALLED and outcome.feasible):
            self._plan, self._age, self._has_moved = outcome.plan, 0, False
        return outcome.result

    def _solve_warm(self, plan: Plan, deadline: float) -> Outcome | None:
        """None if the model cannot be run from there."""
        session, opened = self._session, self._session.opened
        if plan.point.shape != opened.passes.iterate.step.shape:  # A new path needed another layout.
            return None
        point_of, self._point_of = self._point_of, None
        if point_of is not plan:
            session.go_back_to(plan)
        for _ in range(min(self._age, opened.stages)):
            shift_back(opened)
        try:
            session.start_again(plan, self._has_moved or self._age > 0)
            return self._run(deadline)
        except NumericalError:
            return None

    def _solve_cold(self, deadline: float) -> Outcome:
        """From the rollout of an unstable plant, the best plan nearby may be to let it fall. So rest is tried too."""
        self._point_of, rest = None, None
        if self._session.is_cheaper_at_rest():
            with suppress(NumericalError):  # The model has no derivatives there.
                rest = self._solve_from_guess(deadline, at_rest=True)
        if rest is None:
            return self._solve_from_guess(deadline)
        if rest.result.status in _CUT_SHORT and rest.result.iterations < _HOPELESS:
            return rest
        return min(self._if_possible(self._solve_from_guess, deadline) or rest, rest, key=Outcome.rank)

    def _solve_from_guess(self, deadline: float, at_rest: bool = False) -> Outcome:
        self._point_of = None
        self._session.start_afresh(at_rest)
        return self._run(deadline)

    def _if_possible(self, attempt: Callable[[float], Outcome], deadline: float) -> Outcome | None:
        """A second attempt, unless the time is up or the model cannot be run from its start."""
        with suppress(NumericalError):
            return attempt(deadline) if time.monotonic() < deadline else None
        return None

    def _run(self, deadline: float) -> Outcome:
        status = self._session.run(self._limits.max_iterations, deadline, self._reporter)
        if status == Status.INTERRUPTED:
            raise KeyboardInterrupt
        outcome = self._session.outcome(status, goes_on=True)
        self._point_of = outcome.plan
        return outcome

    def __getstate__(self) -> dict[str, Any]:
        import cloudpickle

        # The model may be lambdas, which the standard pickle refuses.
        plan = None if self._plan is None else self._plan._asdict()
        settings = tuple(self._limits), self._shift, self._arguments
        state = *settings, plan, self._age, self._has_moved, self._session.snapshot()
        return {"version": 1, "state": cloudpickle.dumps(state)}

    def __setstate__(self, stored: dict[str, Any]) -> None:
        import cloudpickle

        limits, self._shift, self._arguments, plan, age, has_moved, snapshot = cloudpickle.loads(stored["state"])
        self._limits = Stopping(*limits)
        self._open()
        self._session.take_snapshot(snapshot)
        self._plan, self._age, self._has_moved = None if plan is None else Plan(**plan), age, has_moved
