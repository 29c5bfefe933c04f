"""Many solves at once."""

import inspect
import math
import numbers
import pickle
import traceback
from collections.abc import Iterable
from concurrent.futures import FIRST_COMPLETED, Executor, Future, ThreadPoolExecutor, wait
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar

import numpy as np

from .._continuous import ContinuousProblem, ContinuousResult, Phases
from .._descent import make_method
from .._horizon import runs_native
from .._ipm import LIBRARIES
from .._model import Problem, needs_interior
from .._results import Result, Status
from .._riccati import SWEEPS
from .._solve import solve

AnyProblem = Problem | ContinuousProblem | Phases
Task = tuple[AnyProblem, Any, dict[str, Any]]


@dataclass(frozen=True, eq=False)
class Failure:
    """Stands in `solve_many`'s list for a solve that raised an exception, or whose worker was lost."""

    error: BaseException
    """The exception; or a RuntimeError with its text, if it cannot be pickled."""
    message: str
    traceback: str = field(repr=False)

    success: ClassVar[bool] = False
    status: ClassVar[str] = "failed"
    cost: ClassVar[float] = math.inf
    """Infinite, so that the least cost in a list is never a failure's."""

    def __str__(self) -> str:
        return f"Failed: {self.message}"


Outcome = Result | ContinuousResult | Failure


def solve_many(
    problems: AnyProblem | Iterable[AnyProblem], starts: Any, executor: Executor | None = None, **options: Any
) -> list[Outcome]:
    """Solve one problem from many starts, many problems from one start, or each problem from its own.

    Many starts are a list, and one start is a NumPy array or a result. `options` go to every `solve`. The results keep
    their order, with a `Failure` in place of any solve that raised. The work goes to a process on each local core, or
    else to `executor`, which may be any `concurrent.futures` executor.
    """
    inspect.signature(solve).bind(None, None, **options)
    pairs = _pairs(problems, starts)
    if all(isinstance(problem, Problem) for problem, _ in pairs):
        make_method(options.get("method", "auto"), options.get("options"))
    if executor is not None and not hasattr(executor, "submit"):
        raise TypeError(f"executor must be a concurrent.futures executor, but it is {executor!r}")
    tasks = [(problem, start, options) for problem, start in pairs]
    outcomes = _on_local_cores(tasks) if executor is None else _on_executor(tasks, executor)
    # The caller may have only the standard pickle, which knows fewer kinds of exception than cloudpickle.
    return [
        replace(each, error=_portable(each.error, pickle)) if isinstance(each, Failure) else each for each in outcomes
    ]


def _pairs(problems: Any, starts: Any) -> list[tuple[AnyProblem, Any]]:
    single = isinstance(problems, AnyProblem)
    if not single and not isinstance(problems, Iterable):
        raise TypeError(f"problems must be a pantoja.Problem or a list of them, but it is {problems!r}")
    problems = [problems] if single else list(problems)
    for k, problem in enumerate(problems):
        if not isinstance(problem, AnyProblem):
            raise TypeError(f"problems[{k}] must be a pantoja.Problem, but it is a {type(problem).__name__}")
    starts = _starts(starts, None if single else len(problems))
    if len(problems) == 1:
        problems = problems * len(starts)
    elif len(starts) == 1:
        starts = starts * len(problems)
    if len(problems) != len(starts):
        raise ValueError(
            f"there are {len(problems)} problems and {len(starts)} starts; give one start for each, or [u0] for all"
        )
    return list(zip(problems, starts, strict=True))


def _starts(starts: Any, problems: int | None) -> list[Any]:
    if isinstance(starts, Result | ContinuousResult):
        return [starts]
    if not np.iterable(starts):
        raise TypeError(f"starts must be an array of controls or a list of them, but it is {starts!r}")
    if isinstance(starts, np.ndarray) and starts.dtype != object and starts.ndim <= 2:
        if starts.ndim == 2 and starts.shape[1] > 1 and problems in (None, len(starts)):
            raise ValueError(
                f"starts has shape {starts.shape}, which may be one start or {len(starts)} of them; "
                "pass [starts] for one, or list(starts) for one a row"
            )
        return [starts]
    starts = list(starts)
    return [starts] if starts and all(isinstance(entry, numbers.Real) for entry in starts) else starts


def _on_executor(tasks: list[Task], executor: Executor) -> list[Outcome]:
    from .shipping import Packer

    packer = None if isinstance(executor, ThreadPoolExecutor) else Packer()
    pending: list[Future[Any] | Failure] = []
    try:
        for task in tasks:
            try:
                job = (_attempt, task) if packer is None else (_attempt_packed, packer.pack(task))
                pending.append(executor.submit(*job))
            except Exception as error:  # The model cannot be pickled, or an earlier one has broken the executor.
                pending.append(_failure(error))
        return [entry if isinstance(entry, Failure) else _collect(entry) for entry in pending]
    except KeyboardInterrupt:
        for entry in pending:
            if not isinstance(entry, Failure):
                entry.cancel()
        raise


def _on_local_cores(tasks: list[Task]) -> list[Outcome]:
    import multiprocessing

    import loky

    from .shipping import Packer
    from .workers import Workers

    cores = min(loky.cpu_count(), len(tasks))
    if cores <= 1 or multiprocessing.current_process().daemon:  # A daemonic process may not have children.
        return [_attempt_here(task) for task in tasks]
    _build_first(tasks)
    packer, waiting = Packer(), list(enumerate(tasks))[::-1]
    outcomes: dict[int, Outcome] = {}
    workers, numbering = Workers(packer.file_times()), {}
    done: set[Future[Any]] = set()
    try:
        while waiting or workers.running or done:
            while waiting and len(workers.running) < cores:
                k, task = waiting.pop()
                try:
                    package = packer.pack(task)
                except Exception:  # An object may refuse to be pickled in any way. Its problem is solved here, below.
                    continue
                numbering[workers.submit(_attempt_packed, package)] = k
            for future in done:  # Only now, so that no worker waits while its result is unpickled.
                k = numbering.pop(future)
                if not isinstance(future.exception(), _CannotUnpack):
                    outcomes[k] = _collect(future)
            done = wait(workers.running, return_when=FIRST_COMPLETED).done
            for future in done:
                workers.release(future)
    finally:
        workers.stop_running()
    return [outcomes[k] if k in outcomes else _attempt_here(task) for k, task in enumerate(tasks)]


def _build_first(tasks: list[Task]) -> None:
    """After installing, build machine code here, and not in every worker."""
    options = tasks[0][2]
    interior = options.get("method") == "interior" or options.get("states") is not None
    libraries: set[Any] = set()
    for problem, start, _ in tasks:
        warm = isinstance(start, Result) and start.method == "interior"
        with suppress(ValueError, TypeError):  # Its own solve will report bad parameters.
            needed = interior or warm or not isinstance(problem, Problem) or needs_interior(problem)
            libraries.update(LIBRARIES if needed else [SWEEPS])
    runs_native(options.get("engine", "auto"), *libraries)


def _attempt(task: Task) -> Outcome:
    problem, start, options = task
    try:
        return solve(problem, start, **options)
    except (Exception, SystemExit) as error:  # Whatever one model raises, the others go on.
        return _failure(error)


def _attempt_here(task: Task) -> Outcome:
    outcome = _attempt(task)
    if outcome.status == Status.INTERRUPTED:  # `solve` took the Ctrl-C that was meant for the whole batch.
        raise KeyboardInterrupt
    return outcome


class _CannotUnpack(pickle.UnpicklingError):
    """The model was pickled, but the worker lacks something that it refers to."""


def _attempt_packed(package: bytes) -> bytes:
    import cloudpickle

    from .shipping import unpack

    try:
        task = unpack(package)
    except Exception as error:  # Unpickling runs imports, which may raise anything.
        raise _CannotUnpack(f"the worker cannot load the problem: {error!r}") from error
    return cloudpickle.dumps(_attempt(task))


def _collect(future: Future[Any]) -> Outcome:
    try:
        outcome = future.result()
        return pickle.loads(outcome) if isinstance(outcome, bytes) else outcome
    except Exception as error:  # Each kind of executor has its own errors for a lost worker.
        return _failure(error)


def _failure(error: BaseException) -> Failure:
    import cloudpickle

    message = "".join(traceback.format_exception_only(error)).strip()
    return Failure(_portable(error, cloudpickle), message, "".join(traceback.format_exception(error)))


def _portable(error: BaseException, pickler: Any) -> BaseException:
    """A copy that survives pickling. It has no traceback, whose frames would keep a solve's storage alive."""
    try:
        return pickle.loads(pickler.dumps(error))
    except Exception:  # An exception may hold anything, or have a constructor that its pickle does not fit.
        return RuntimeError(f"{type(error).__name__}: {error}")
