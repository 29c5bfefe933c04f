"""The user's MODEL.py: running it, and showing its errors."""

import os
import sys
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np

from adtape._recording import is_library

from .._continuous import ContinuousProblem, Phases
from .._model import Problem

# Not "__main__", so that a script's own guarded solve does not run; and not the file's name, which a library may have.
_MODULE = "__model__"


@dataclass(frozen=True)
class ModelFile:
    name: str
    problem: Any  # a Problem, a ContinuousProblem or Phases
    u0: Any
    states: Any
    folder: str  # where the command was given, as the model may move elsewhere


@contextmanager
def model_file(name: str) -> Iterator[ModelFile]:
    """Run the file as Python runs a script: its neighbours can be imported, and it sees none of our arguments."""
    try:
        source = Path(name).read_bytes()
    except OSError as error:
        raise ValueError(f"cannot read {name}: {error.strerror}") from None
    if b"\0" in source or name.lower().endswith(".csv"):
        raise ValueError(f"{name} is not a Python file in UTF-8; MODEL.py comes first, and defines problem and u0")
    module = sys.modules[_MODULE] = ModuleType(_MODULE)
    module.__file__ = path = os.path.abspath(name)
    outer, folder = (sys.argv, sys.path), os.getcwd()
    sys.argv, sys.path = [name], [os.path.dirname(os.path.realpath(name)), *sys.path]
    try:
        exec(compile(source, path, "exec", dont_inherit=True), vars(module))
        if not hasattr(module, "problem"):
            raise ValueError(f"{name} does not define problem: add problem = pantoja.Problem(...) at its top level")
        if not isinstance(module.problem, Problem | ContinuousProblem | Phases):
            raise ValueError(f"problem in {name} must be a pantoja.Problem, not a {type(module.problem).__name__}")
        yield ModelFile(name, module.problem, getattr(module, "u0", None), _guess(module), folder)
    finally:
        sys.argv, sys.path = outer
        del sys.modules[_MODULE]
        os.chdir(folder)


def _guess(module: ModuleType) -> Any:
    """A model may use the name `states` for something else, such as their number or their names."""
    states: Any = getattr(module, "states", None)
    if isinstance(states, list | tuple):
        return None if all(isinstance(row, str) for row in states) else states
    return states if hasattr(states, "__array__") and np.ndim(states) > 0 else None


def users_traceback(error: BaseException) -> str | None:
    """A traceback of the user's own frames, or None if the error passed through none."""
    summaries = traceback.extract_tb(error.__traceback__)
    frames = (frame for frame, _ in traceback.walk_tb(error.__traceback__))
    own = [summary for summary, frame in zip(summaries, frames, strict=False) if not is_library(frame.f_globals)]
    if not own and not isinstance(error, SyntaxError):
        return None
    cause = None if error.__cause__ is None else users_traceback(error.__cause__)
    lines = [cause, "\nThat caused:\n\n"] if cause else []
    if own:
        lines += ["Traceback (most recent call last):\n", *traceback.format_list(own)]
    return "".join(lines + traceback.format_exception_only(error))
