"""The controls, states and parameters that a command is given, fitted to the model."""

import warnings
from contextlib import chdir, suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._common import Controls, NumericalError, show
from .._files import ControlsFileError, is_saved_result, read_controls, read_states, read_uneven_states
from .._model import Parameters, Problem, joined, needs_interior
from .._results import Result, load
from .model_file import ModelFile


@dataclass(frozen=True)
class Point:
    problem: Problem  # with any fixed parameters that the command sets
    controls: Any
    states: Any
    free: dict[str, Any]
    result: Result | None  # a saved one that is this very point, and so has its multipliers

    @property
    def start(self) -> Any:
        return self.controls if self.result is None else self.result

    def lacking(self) -> list[str]:
        return [name for name in Parameters(self.problem.parameters).free if name not in self.free]

    def as_guess(self) -> Problem:
        """The problem, with these guesses for its free parameters."""
        given = self.problem.parameters
        return _with(self.problem, {name: replace(given[name], guess=value) for name, value in self.free.items()})


def point_of(
    model: ModelFile, path: str | None, states_path: str | None, settings: list[str], judged: bool = False
) -> Point:
    """What is given on its own overrides what a saved result has.

    One that is to be `judged` keeps the fixed parameters that it was solved with. A start gets the model's.
    """
    known = Parameters(model.problem.parameters)
    values = dict(setting(text, known) for text in settings)
    problem = _with(model.problem, {name: value for name, value in values.items() if name in known.fixed})
    free = {name: value for name, value in values.items() if name in known.free}
    with chdir(model.folder):
        saved = load(path) if path is not None and is_saved_result(path) else None
        if saved is not None and path is not None:
            problem = _with(problem, _fixed_parameters(saved, known, values, path, judged))
        controls = _controls(model, path, saved)
        given = Controls("u0", controls, optional=True)
        shape, may_vary = given.shape, given.listed or given.nested_list
        if saved is None and not shape[1] and path is not None and states_path is None:
            states_path = path  # There is nothing else for the file to hold.
        states = None if states_path is None else _states(problem, states_path, shape[0], may_vary)
        if saved is None or path is None or not (saved.method == "interior" or needs_interior(problem)):
            return Point(problem, controls, states, free, None)
        altered = states is not None or bool(free) or not (_has(saved, "x") and _has(saved, "multipliers"))
        if states is None and _has(saved, "x"):
            states = _states(problem, path, shape[0], may_vary)
    free = _saved_parameters(saved, known, path) | free
    same = not altered and _equal(controls, saved.u) and _equal(states, saved.x)
    return Point(problem, controls, states, free, saved if same else None)


def _with(problem: Problem, parameters: dict[str, Any]) -> Problem:
    return replace(problem, parameters={**problem.parameters, **parameters}) if parameters else problem


def setting(text: str, known: Parameters) -> tuple[str, Any]:
    name, equals, numbers = (part.strip() for part in text.partition("="))
    if not equals or name not in known.names:
        raise ValueError(f"--parameter {text} must be NAME=VALUE, and the model's parameters are {list(known.names)}")
    present = np.asarray(known.fixed[name] if name in known.fixed else known.free[name][0])
    try:
        value = np.array([float(entry.strip("[] ")) for entry in numbers.split(",")]).reshape(present.shape)
    except ValueError:
        wanted = f"{present.size} numbers, with commas between" if present.size != 1 else "one number, such as 2.5"
        raise ValueError(f"--parameter {text} must have {wanted}") from None
    if not np.isfinite(value).all():
        raise ValueError(f"--parameter {text} must be finite")
    whole = present.dtype.kind in "iub" and (abs(value) < 2**53).all() and not (value % 1).any()
    value = value.astype(int) if whole else value  # The model may count or index with it.
    return name, value if value.ndim else value.item()


def _controls(model: ModelFile, path: str | None, saved: Result | None) -> Any:
    """u0, or the controls in a file. These must have u0's shape, or a file cut short would pass for whole."""
    u0, names = model.u0, model.problem.control_names
    if path is None:
        if u0 is None:
            raise ValueError(f"{model.name} does not define u0, the starting controls: add u0 = np.zeros((N, p))")
        return u0
    like = u0 if u0 is not None or saved is None else saved.u
    if like is None:
        return read_controls(path, names=names)
    shape = Controls("u0", like, optional=True)
    if not np.ptp(shape.sizes) and shape.shape[1]:
        table = read_controls(path, None if u0 is None else shape.shape[1], shape.shape[0], names)
        return table.tolist() if shape.nested_list and not shape.listed else shape.restore(table)
    if saved is not None:
        return shape.restore(shape.like(path, saved.u))
    if shape.shape[1]:
        raise ValueError(f"{path}: the model's controls vary in size, so give a result saved as .npz")
    return u0


def _states(problem: Problem, path: str, stages: int, may_vary: bool) -> Any:
    if is_saved_result(path) and isinstance(x := load(path).x, list) and len(set(map(len, x))) > 1:
        return x
    if may_vary:
        with suppress(ControlsFileError):  # The usual reader takes more forms, or says what is wrong.
            if len(set(map(len, x := read_uneven_states(path, stages + 1)))) > 1:
                return x
    return read_states(path, None if callable(problem.x0) else np.size(problem.x0), stages + 1, problem.state_names)


def _has(saved: Result, part: str) -> bool:
    try:
        return getattr(saved, part) is not None
    except NumericalError:  # It was saved without it.
        return False


def _fixed_parameters(saved: Result, known: Parameters, given: Any, path: str, judged: bool) -> dict[str, Any]:
    """Those that the saved result has other values for. Each is named in a warning."""
    kept = {}
    for name, value in saved.parameters.items():
        if name in known.fixed and name not in given and not np.array_equal(value, own := known.fixed[name]):
            if judged and np.shape(value) == np.shape(own):
                kept[name] = value
            words = f"{path} was solved with {name} = {show(value)}, but the model has {show(own)}"
            used = "the saved value" if name in kept else "the model's value"
            warnings.warn(f"{words}. Using {used}; --parameter {name}=VALUE sets another", stacklevel=2)
    return kept


def _saved_parameters(saved: Result, known: Parameters, path: str) -> dict[str, Any]:
    found = {name: value for name, value in saved.parameters.items() if name in known.free}
    for name, value in found.items():
        if np.shape(value) != (shape := known.shapes()[name]):
            raise ValueError(f"{path}: parameter {name!r} has shape {np.shape(value)}, but the model's has {shape}")
    return found


def _equal(one: Any, other: Any) -> bool:
    first, second = (joined(rows if isinstance(rows, list) else [rows]) for rows in (one, other))
    return np.array_equal(first, second)
