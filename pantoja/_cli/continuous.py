"""`pantoja solve` for a problem in continuous time."""

import argparse
import csv
import io
import time
import warnings
from collections.abc import Callable
from contextlib import ExitStack, chdir
from dataclasses import replace
from typing import Any

import numpy as np

from .._common import atomic_write
from .._continuous import ContinuousResult, Phases, as_phases, save, shared_parameters
from .._files import is_saved_result
from .._load import load
from .._model import Parameters
from .._solve import solve
from .model_file import ModelFile
from .point import setting

_MOST_ROWS = 10_000_000
_FACTS = "success", "status", "message", "cost", "error", "shortfalls", "duration", "parameters", "iterations", "meshes"

Times = Callable[[ContinuousResult], np.ndarray]


def add_options(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("for a problem in continuous time")
    group.add_argument(
        "--accuracy", metavar="A", help="the relative error to reach (default: 1e-6), or none to keep the mesh"
    )
    group.add_argument("--mesh", metavar="N", type=int, help="the number of intervals in each phase's first mesh")
    group.add_argument("--times", metavar="LIST", help="the rows of a .csv, as in 0,0.5,2 or START:STOP:STEP or ::0.1")


def refuse_options(arguments: argparse.Namespace) -> None:
    """For a problem in stages."""
    for name in "accuracy", "mesh", "times":
        if getattr(arguments, name) is not None:
            raise ValueError(f"--{name} is for a ContinuousProblem, but this model's problem has stages")


def solve_in_time(model: ModelFile, arguments: argparse.Namespace) -> tuple[bool, str, dict[str, Any]]:
    """Solve, and write the files. Gives whether that succeeded, and the report as text and as facts."""
    times, options = _times(arguments.times), _options(arguments)
    problem, (u0, states) = _with_parameters(model.problem, arguments.parameter), _guess(model, arguments)
    began = time.perf_counter()
    result = solve(problem, u0, states=states, verbose=True, **options)
    seconds = time.perf_counter() - began
    with chdir(model.folder), ExitStack() as writing:  # Last first. A file that fails must not cost the others.
        if arguments.plot is not None:
            writing.callback(result.plot, arguments.plot)
        if arguments.states_out is not None:
            writing.callback(_write_table, arguments.states_out, result, times, False)
        if arguments.out is not None and arguments.out.lower().endswith(".csv"):
            writing.callback(_write_table, arguments.out, result, times, True)
        elif arguments.out is not None:
            writing.callback(_save, result, arguments.out)
    facts = {name: getattr(result, name) for name in _FACTS}
    facts.update(durations=[phase.duration for phase in result.phases], seconds=seconds, stats=result.stats)
    return result.success, f"{result}\n  {'time':<11} {seconds:.3g} s", facts


def _options(arguments: argparse.Namespace) -> dict[str, Any]:
    options = {"method": arguments.method, "memory": arguments.memory, "mesh": arguments.mesh}
    if arguments.accuracy is not None:
        try:
            options["accuracy"] = None if arguments.accuracy.lower() == "none" else float(arguments.accuracy)
        except ValueError:
            raise ValueError(f"--accuracy {arguments.accuracy} must be a number, such as 1e-8, or none") from None
    return options


def _with_parameters(problem: Any, settings: list[str]) -> Any:
    """A free parameter gets the value as its guess."""
    phases = as_phases(problem)
    declared = shared_parameters(phases)
    known = Parameters(declared)
    values = dict(setting(text, known) for text in settings)
    values |= {name: replace(declared[name], guess=value) for name, value in values.items() if name in known.free}
    changed = [
        replace(phase, parameters={name: values.get(name, value) for name, value in (phase.parameters or {}).items()})
        for phase in phases
    ]
    return Phases(*changed) if isinstance(problem, Phases) else changed[0]


def _guess(model: ModelFile, arguments: argparse.Namespace) -> tuple[Any, Any]:
    if arguments.states is not None:
        raise ValueError(
            f"--states is for a problem in stages; define states in {model.name}, or give --start a result"
        )
    if arguments.start is None:
        if model.u0 is None:
            raise ValueError(f"{model.name} does not define u0, the guess of the controls: add one, such as u0 = [0.0]")
        return model.u0, model.states
    with chdir(model.folder):
        if not is_saved_result(arguments.start):
            open(arguments.start, "rb").close()  # A file that is missing says so.
            raise ValueError(
                f"--start {arguments.start} must be a result that was saved as .npz, for a continuous problem"
            )
        return load(arguments.start), None


def _times(text: str | None) -> Times | None:
    """The end of a free duration is known only later, but the text is checked at once."""
    if text is None:
        return None
    try:
        numbers = [
            float(part) if part.strip() or ":" not in text else None for part in text.split(":" if ":" in text else ",")
        ]
    except ValueError:
        numbers = []
    given = [number for number in numbers if number is not None]
    if (
        not given
        or not all(0.0 <= number < np.inf for number in given)
        or (":" in text and not (len(numbers) == 3 and numbers[2]))
    ):
        raise ValueError(
            f"--times {text} must be times from 0 on, as in 0,0.5,2; or START:STOP:STEP, as in 0:5:0.1 or ::0.1"
        )

    def times(result: ContinuousResult) -> np.ndarray:
        chosen, end = np.array(given), result.duration
        if ":" in text:
            start, stop, step = numbers[0] or 0.0, end if numbers[1] is None else numbers[1], given[-1]
            if (count := (min(stop, end + step) - start) / step + 1e-9) > _MOST_ROWS:
                raise ValueError(f"--times {text} asks for {count:.3g} rows, and the most is {_MOST_ROWS:,}")
            # Rounding to 15 digits turns 3 × 0.1 into 0.3.
            chosen = np.array([float(f"{start + k * step:.15g}") for k in range(int(np.floor(count)) + 1)])
            if numbers[1] is None and (not len(chosen) or chosen[-1] < end * (1 - 1e-9)):
                chosen = np.append(chosen, end)
        if (late := chosen > end * (1 + 1e-9)).any():
            warnings.warn(f"the answer ends at t = {end:.9g}, so the later of --times are left out", stacklevel=2)
        return chosen[~late]

    return times


def _write_table(path: str, result: ContinuousResult, times: Times | None, controls: bool) -> None:
    """The time, the phase if there are several, and a column for each name. A phase leaves the others' cells empty."""
    chosen = None if times is None else times(result)
    starts, columns = [phase.t[0] for phase in result.phases[1:]], dict[str, int]()
    rows: list[tuple[int, list[Any], dict[int, float]]] = []
    for k, phase in enumerate(result.phases):
        t, table = phase.t, phase.u if controls else phase.x
        places = np.arange(len(t)) + len(rows)
        if chosen is not None:
            places = np.flatnonzero(np.searchsorted(starts, chosen, "right") == k)
            t, table = chosen[places], phase.at(chosen[places])[controls]
        names = phase.control_names if controls else phase.state_names
        own = [
            columns.setdefault(name, len(columns))
            for name in names or [f"{'xu'[controls]}{j}" for j in range(table.shape[1])]
        ]
        rows += [
            (place, [when, k], dict(zip(own, row, strict=True)))
            for place, when, row in zip(places.tolist(), t.tolist(), table.tolist(), strict=True)
        ]
    text, leading = io.StringIO(), 1 + bool(starts)
    writer = csv.writer(text, lineterminator="\n")
    # A spreadsheet would run a name that looks like a formula.
    writer.writerow(["t", "phase"][:leading] + ["'" * (name.lstrip()[0] in "=+-@") + name for name in columns])
    for _, first, cells in sorted(rows, key=lambda row: row[0]):
        writer.writerow(first[:leading] + [cells.get(j, "") for j in range(len(columns))])
    with atomic_write(path) as file:
        file.write(text.getvalue().encode("ascii" if text.getvalue().isascii() else "utf-8-sig"))


def _save(result: ContinuousResult, path: str) -> None:
    try:
        save(result, path)
    except KeyboardInterrupt:  # A certificate takes sweeps of its own, and Ctrl-C must not cost the answer.
        save(result, path, details=False)
        warnings.warn(f"interrupted, so {path} may lack a certificate", stacklevel=2)
