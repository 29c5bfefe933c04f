"""The `pantoja` command."""

import argparse
import json
import math
import os
import sys
import time
import warnings
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, redirect_stdout
from dataclasses import fields, is_dataclass
from typing import Any, NamedTuple, NoReturn

import numpy as np

from adtape import TapeError
from checkpoint import Schedule

from .._certify import certify
from .._common import Controls, check_writable
from .._files import write_controls, write_states
from .._horizon import runs_native
from .._ipm import LIBRARIES
from .._model import Problem
from .._plants import quadrotor
from .._results import Result, check_plot, save
from .._riccati import SWEEPS
from .._solve import solve
from . import continuous
from .model_file import model_file, users_traceback
from .point import point_of

_YES, _NO, _BAD_INPUT = 0, 1, 2


class _Report(NamedTuple):
    code: int
    text: str
    facts: dict[str, Any]


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command, and give its exit code."""
    arguments = _parser().parse_args(argv)
    try:
        with _output_to_standard_error(), warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: _complain(f"warning: {message}")
            report = arguments.run(arguments)
    except KeyboardInterrupt:
        facts = {"cost": None, arguments.verdict: False if arguments.verdict == "success" else None}
        report = _Report(_NO, "Interrupted.", facts | {"status": "interrupted"})
    except (Exception, SystemExit) as error:
        frames = users_traceback(error)
        if frames is not None:
            print(frames, end="", file=sys.stderr)
        elif isinstance(error, ValueError | TypeError | OSError | ImportError | MemoryError | TapeError):
            _complain("\n".join([str(error) or type(error).__name__, *getattr(error, "__notes__", ())]))
        else:  # A bug of ours, which needs its whole traceback.
            raise
        return _BAD_INPUT
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"  # It may lack a letter in one of the user's names.
    text = report.text.encode(encoding, "backslashreplace").decode(encoding)
    try:
        print(json.dumps(_plain(report.facts), allow_nan=False) if arguments.json else text, flush=True)
    except BrokenPipeError:  # The reader has had enough, as `head` does. Python would flush again at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    return report.code


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(_BAD_INPUT, f"pantoja: {message}\nSee '{self.prog} --help'.\n")


def _parser() -> argparse.ArgumentParser:
    parser = _Parser(
        prog="pantoja",
        description="Solve and certify optimal control problems.",
        epilog="Exit code: 0 for a converged solve or a True verdict, 1 for any other ending, 2 for bad input.",
    )
    commands = parser.add_subparsers(required=True, metavar="{demo,solve,certify,compile}")
    demo = commands.add_parser("demo", help="solve a quadrotor's flight of 1000 stages")
    demo.set_defaults(run=_demo, verdict="success")
    solver = commands.add_parser("solve", help="find the best controls for a model")
    solver.set_defaults(run=_solve, verdict="success")
    certifier = commands.add_parser("certify", help="decide whether the Hessian at some controls is positive definite")
    certifier.set_defaults(run=_certify, verdict="positive_definite")
    compiler = commands.add_parser("compile", help="compile pantoja for this machine now, so that no later run waits")
    compiler.set_defaults(run=_compile, verdict="success", json=False)
    for command in solver, certifier:
        command.add_argument("model", metavar="MODEL.py", help="a Python file that defines `problem` and `u0`")
        command.add_argument("--states", metavar="FILE", help="the N + 1 states, in any form that controls may have")
        command.add_argument(
            "--parameter", metavar="NAME=VALUE", action="append", default=[], help="set one, as in T=2.5 or k=1,2,3"
        )
        command.add_argument("--memory", metavar="SIZE", help="cap the working storage, as in 64MB")

    table = "a saved result, or controls as .csv, .txt, .npy or .npz, one row a stage"
    solver.add_argument("--start", metavar="FILE", help=f"start from this, and not u0: {table}")
    solver.add_argument("--method", metavar="M", default="auto", help="the method (default: auto)")
    solver.add_argument("--out", metavar="FILE", help="write the controls as .csv, or the whole result as .npz")
    solver.add_argument("--states-out", metavar="FILE", help="write the states as .csv")
    solver.add_argument("--plot", metavar="FILE", help="draw the result as .png, .pdf or .svg")
    continuous.add_options(solver)
    certifier.add_argument("controls", metavar="CONTROLS", help=table)
    certifier.add_argument("--threshold", metavar="T", type=float, default=0.0, help="eigenvalues must exceed this")
    certifier.add_argument("--rigorous", action="store_true", help="prove the verdict in ball arithmetic")
    certifier.add_argument("--enclose", action="store_true", help="prove too that a minimum lies within a radius")
    certifier.add_argument("--check", action="store_true", help="exit with 0 only at a strict local minimum")
    for command in demo, solver, certifier:
        command.add_argument("--json", action="store_true", help="print one JSON object, and not text")
    return parser


def _compile(arguments: argparse.Namespace) -> _Report:
    try:
        runs_native("native", SWEEPS, *LIBRARIES)
    except ValueError as error:
        return _Report(_NO, str(error), {})
    return _Report(_YES, "pantoja is compiled for this machine.", {})


def _demo(arguments: argparse.Namespace) -> _Report:
    plant = quadrotor(1000)
    print("A quadrotor flies to the origin: 12 states, 4 controls, 1000 stages.")
    problem = Problem(plant.step, plant.x0, plant.cost, plant.final)
    began = time.perf_counter()
    solve(problem, plant.u0, max_iterations=0)
    print(f"Compiling took {time.perf_counter() - began:.3g} s, and is not in the time below.")
    return _timed_solve(problem, plant.u0)[1]


def _solve(arguments: argparse.Namespace) -> _Report:
    out, states_out, plot = arguments.out, arguments.states_out, arguments.plot
    if out is not None:
        check_writable(out)
        if not out.lower().endswith((".csv", ".npz")):
            raise ValueError(f"--out {out} must end in .csv, for the controls, or .npz, for the whole result")
    if states_out is not None:
        check_writable(states_out)
        if not states_out.lower().endswith(".csv"):
            raise ValueError(f"--states-out {states_out} must end in .csv")
        if out is not None and os.path.normcase(os.path.realpath(out)) == os.path.normcase(
            os.path.realpath(states_out)
        ):
            raise ValueError(f"--out and --states-out are both {out}; give each its own file")
    if plot is not None:
        check_plot(plot)
    with model_file(arguments.model) as model:
        if not isinstance(model.problem, Problem):
            success, text, facts = continuous.solve_in_time(model, arguments)
            return _Report(_YES if success else _NO, text, facts)
        continuous.refuse_options(arguments)
        point = point_of(model, arguments.start, arguments.states, arguments.parameter)
        if out is not None and out.lower().endswith(".csv"):
            _require_table(point.controls)
        options = {"method": arguments.method, "memory": arguments.memory}
        states = model.states if point.states is None else point.states
        result, report = _timed_solve(point.as_guess(), point.start, states=states, **options)
    with ExitStack() as writing:  # Last first. A file that cannot be written must not cost the others.
        if plot is not None:
            writing.callback(result.plot, plot)
        if states_out is not None:
            writing.callback(lambda: write_states(states_out, result.x, model.problem.state_names))
        if out is not None:
            writing.callback(_write, result, out)
    return report


def _require_table(u: Any) -> None:
    sizes = Controls("u0", u, optional=True).sizes
    if np.ptp(sizes):
        raise ValueError("the model's controls vary in size, which a .csv cannot hold; give --out an .npz file")
    if not sizes[0]:
        raise ValueError("the model has no controls for a .csv to hold; give --out an .npz file, or use --states-out")


def _timed_solve(problem: Problem, u0: Any, **options: Any) -> tuple[Result, _Report]:
    began = time.perf_counter()
    result = solve(problem, u0, verbose=True, **options)
    seconds = time.perf_counter() - began
    names = "success", "status", "message", "cost", "violation", "parameters", "iterations", "method"
    facts = {name: getattr(result, name) for name in names}
    facts.update(
        gradient_norm=result.history[-1].gradient_norm, stages=len(result.u), seconds=seconds, stats=result.stats
    )
    return result, _Report(_YES if result.success else _NO, f"{result}\n  {'time':<11} {seconds:.3g} s", facts)


def _write(result: Result, path: str) -> None:
    whole = path.lower().endswith(".npz")
    try:
        save(result, path) if whole else write_controls(path, result.u)
    except KeyboardInterrupt:
        # Gains and a certificate take sweeps of their own, and Ctrl-C must not cost the controls.
        save(result, path, details=False) if whole else write_controls(path, result.u)
        _complain(f"interrupted, so {path} has the controls but may lack states, gains or a certificate")


def _certify(arguments: argparse.Namespace) -> _Report:
    with model_file(arguments.model) as model:
        if not isinstance(model.problem, Problem):
            raise ValueError("certify needs a Problem in stages; a continuous result has its last mesh's certificate")
        options = {name: getattr(arguments, name) for name in ("threshold", "enclose", "memory")}
        options["rigorous"] = arguments.rigorous or arguments.enclose
        point = point_of(model, arguments.controls, arguments.states, arguments.parameter, judged=True)
        if lacking := point.lacking():
            raise ValueError(
                f"{lacking[0]} is free: give a saved result, or its value as --parameter {lacking[0]}=VALUE"
            )
        certificate = certify(point.problem, point.start, states=point.states, parameters=point.free, **options)
    facts = {field.name: getattr(certificate, field.name) for field in fields(certificate)}
    facts["rigorous"] = certificate.rigorous
    holds = certificate.positive_definite and (certificate.radius is not None or not arguments.enclose)
    holds = holds and (not arguments.check or certificate._conclusion() == "strict local minimum")
    return _Report(_YES if holds else _NO, str(certificate), facts)


@contextmanager
def _output_to_standard_error() -> Iterator[None]:
    """Keep standard output for the report, even from a model that prints through compiled code or a subprocess."""
    with ExitStack() as stack:
        if sys.__stdout__ is not None and sys.__stderr__ is not None:
            sys.__stdout__.flush()
            original = os.dup(1)
            stack.callback(os.close, original)
            stack.callback(os.dup2, original, 1)
            stack.callback(sys.__stdout__.flush)
            os.dup2(2, 1)
        stack.enter_context(redirect_stdout(sys.stderr))
        yield


def _complain(text: str) -> None:
    print(f"pantoja: {text}", file=sys.stderr)


def _plain(value: Any) -> Any:
    """A value in JSON's own types, which have no NaN or infinity."""
    if isinstance(value, Schedule):
        return repr(value)
    if is_dataclass(value):
        value = vars(value)
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict):
        return {key: _plain(part) for key, part in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(part) for part in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
