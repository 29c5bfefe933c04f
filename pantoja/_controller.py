"""The same problem solved again and again, as in a control loop."""

import copy
import inspect
import pickle
import time
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy.random  # noqa: F401  (a step that is in doubt must not wait for it)

from ._common import NumericalError, explaining_memory
from ._crosscheck import check_point
from ._descent import make_method
from ._horizon import Planner
from ._ipm import Outcome, RelaxingSession, WarmStart
from ._model import Problem, functions
from ._options import Stopping, guess_from, stopping
from ._results import VERSION, Reader, Reporter, Result, Status, Writer, controller_of_version_1
from ._riccati import CHECK
from ._solve import solve
from ._transcription import Transcription, change, shift_back, take_inputs

_FAILED = frozenset({Status.STALLED, Status.UNBOUNDED, Status.INFEASIBLE})
_CUT_SHORT = frozenset({Status.MAX_ITERATIONS, Status.TIME_LIMIT, Status.CALLBACK})
_ARGUMENTS = ("problem", "guess", "memory", "schedule", "engine", "verbose")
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
        with explaining_memory(u0, problem.x0):
            self._open()

    def _open(self) -> None:
        began = time.monotonic()
        problem, guess, memory, schedule, engine, verbose = self._arguments
        transcription = Transcription(problem, guess, Planner.from_arguments(memory, schedule), engine, owns_data=True)
        self._session = RelaxingSession(transcription, self._limits.tol)
        self._reporter = Reporter(guess.controls, self._limits.callback, verbose, interior=True)
        self._session.start()  # This meets the paths of the first guess, and shows at once if that cannot be run.
        transcription.model.require(CHECK)
        check_point(transcription, began)
        self.reset()

    def check(self) -> None:
        """Compare the frozen model with the model as it is now, at every stage of the latest plan.

        A solve does not call the model, so it makes no such check. A difference raises `adtape.TapeError`.
        """
        check_point(self._session.transcription, None)

    def reset(self) -> None:
        """Start the next solve from `u0` again."""
        self._warm_start: WarmStart | None = None  # the last usable answer
        self._age = 0  # the stages by which it is out of date
        self._has_moved = True  # whether the inputs have changed since
        self._point_of: WarmStart | None = None  # the answer that the session's point still is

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
        deadline, transcription = time.monotonic() + self._limits.time_limit, self._session.transcription
        self._has_moved |= change(transcription, x0, data, parameters)
        transcription.passes.iterate.counts.fill(0)
        transcription.model.recordings = transcription.model.compilations = 0
        self._age += bool(self._shift if shift is None else shift)
        warm = None if self._warm_start is None else self._solve_warm(self._warm_start, deadline)
        outcome = warm or self._solve_cold(deadline)
        if outcome is warm and warm.result.status in _FAILED:
            outcome = min(warm, self._if_possible(self._solve_cold, deadline) or warm, key=Outcome.rank)
        status = outcome.result.status
        if status not in _FAILED or (status == Status.STALLED and outcome.feasible):
            self._warm_start, self._age, self._has_moved = outcome.warm_start, 0, False
        return outcome.result

    def _solve_warm(self, warm_start: WarmStart, deadline: float) -> Outcome | None:
        """None if the model cannot be run from there."""
        session, transcription = self._session, self._session.transcription
        if warm_start.point.shape != transcription.passes.iterate.step.shape:  # A new path needed another layout.
            return None
        point_of, self._point_of = self._point_of, None
        if point_of is not warm_start:
            session.go_back_to(warm_start)
        for _ in range(min(self._age, transcription.stages)):
            shift_back(transcription)
        try:
            session.start_again(warm_start, self._has_moved or self._age > 0)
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
        self._point_of = outcome.warm_start
        return outcome

    def __getstate__(self) -> dict[str, Any]:
        import cloudpickle

        transcription, warm_start = self._session.transcription, self._warm_start
        fields = self._limits._asdict() | dict(zip(_ARGUMENTS, self._arguments, strict=True))
        fields |= {"shift": self._shift, "age": self._age, "has_moved": self._has_moved}
        fields |= {
            "warm_start": warm_start and warm_start.stored(transcription),
            "tapes": transcription.model.tapes({}),
        }
        source = transcription.source
        fields |= {"x0": source.x0, "data": source.data, "parameters": transcription.parameters.fixed}
        # The model may be lambdas, which the standard pickle refuses.
        return {"version": VERSION, "state": cloudpickle.dumps(Writer().plain(fields))}

    def __setstate__(self, stored: dict[str, Any]) -> None:
        reader, state = Reader("controller", stored["version"]), stored["state"]
        fields = controller_of_version_1(state) if stored["version"] == 1 else reader.restored(pickle.loads(state))
        self._limits = Stopping(*(fields[name] for name in Stopping._fields))
        self._shift, self._arguments = fields["shift"], tuple(fields[name] for name in _ARGUMENTS)
        self._open()
        transcription, warm_start = self._session.transcription, fields["warm_start"]
        take_inputs(transcription, fields["x0"], fields["data"], fields["parameters"])
        transcription.take_tapes(fields["tapes"])
        self._warm_start = warm_start and WarmStart.restored(transcription, warm_start)
        self._age, self._has_moved = fields["age"], fields["has_moved"]
