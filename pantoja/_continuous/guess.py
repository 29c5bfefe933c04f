"""From the user's guesses, which need no grid, to trajectories on a first mesh."""

import math
import numbers
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._common import initial_state, real_array, show
from .._model import WrongResult
from .._results import Result
from .calls import TIME
from .model import Model, Phase
from .phase_result import PhaseResult
from .problem import Phases
from .radau import Radau, radau
from .result import ContinuousResult
from .rollout import rolled_out
from .trajectory import Iterate, Trajectory, fractions

_FIRST_INTERVALS = 16  # of a problem with one phase
_POINTS = 4  # in an interval
_COLUMN = 8  # entries of u0, from which it may have been meant as one control over time


@dataclass(frozen=True)
class _Given:
    """One phase's guess: rows that are spread evenly, or an earlier answer."""

    u: np.ndarray
    x: np.ndarray | None = None
    earlier: Trajectory | None = None


def opened(phases: Phases, listed: bool, u0: Any, states: Any, mesh: Any, most: int) -> tuple[Model, Iterate]:
    """The checked model, and its first iterate. For a problem that is `listed`, each guess has an entry for a phase."""
    count, results = len(phases), [u0] if isinstance(u0, Result | ContinuousResult) else u0 if listed else []
    guesses = zip(_by_phase("u0", u0, count, listed), _by_phase("states", states, count, listed), strict=True)
    given = [_given(f" of phase {k}" * listed, *pair) for k, pair in enumerate(guesses)]
    model = Model(phases, [each.u.shape[1] for each in given])
    known = [result.parameters for result in results if isinstance(result, Result | ContinuousResult)]
    parameters = model.values({name: value for values in known for name, value in values.items()})
    meshes = _meshes(mesh, count, listed)
    paths: list[Trajectory] = []
    with np.errstate(all="ignore"):
        for phase, guess, own in zip(model.phases, given, meshes, strict=True):
            if own is None:
                intervals = max(1, min(math.ceil(_FIRST_INTERVALS / math.sqrt(count)), most // count))
                own = np.linspace(0.0, 1.0, intervals + 1) if guess.earlier is None else guess.earlier.mesh
            paths.append(_first_path(phase, guess, own, parameters, paths[-1] if paths else None))
    rule = _rule(model)
    return model, Iterate([path if path.rule is rule else path.on(path.mesh, rule) for path in paths], parameters)


def _rule(model: Model) -> Radau:
    """A stage's work grows as the cube of its points times its variables, so a large model gets a lower order."""
    width = max(phase.q for phase in model.phases) + max(phase.p for phase in model.phases)
    return radau(_POINTS if width <= 16 else 3)


def _by_phase(name: str, guess: Any, count: int, listed: bool) -> list[Any]:
    if isinstance(guess, ContinuousResult):
        if len(guess.phases) != count:
            raise ValueError(f"{name} is a result with {len(guess.phases)} phase(s), but the problem has {count}")
        return list(guess.phases)
    if not listed or (guess is None and name == "states"):
        return [guess] * count
    if not isinstance(guess, list | tuple) or len(guess) != count:
        raise ValueError(f"{name} must be a list with a guess for each of the {count} phases, but it is {guess!r:.200}")
    return list(guess)


def _given(suffix: str, u0: Any, states: Any) -> _Given:
    if isinstance(u0, ContinuousResult):
        (u0,) = _by_phase("u0" + suffix, u0, 1, False)
    if isinstance(u0, Result):
        u0, states = np.reshape(u0.u, (len(u0.u), -1)), u0.x if states is None else states
    x = None if states is None else _numbers("states" + suffix, states)
    if isinstance(u0, PhaseResult):
        return _Given(u0.u, x, u0._path)
    if u0 is None:
        raise TypeError(f"u0{suffix} must be a vector of controls, or rows of them; with no control, it is []")
    return _Given(np.atleast_2d(_numbers("u0" + suffix, u0)), x)


def _numbers(name: str, guess: Any) -> np.ndarray:
    array = real_array(name, guess)
    if array.ndim > 2 or (array.ndim == 2 and not len(array)):
        raise ValueError(f"{name} must be one vector, or rows spread evenly over time, but it has shape {array.shape}")
    if not np.isfinite(array).all():
        raise ValueError(f"{name} must be finite, but it is {show(array)}")
    return array


def _meshes(mesh: Any, count: int, listed: bool) -> list[np.ndarray | None]:
    """For phases, a list has an entry for each. Anything else serves them all, as does a list of fractions."""
    by_phase = listed and isinstance(mesh, list | tuple) and not (len(mesh) and np.ndim(mesh[0]) == 0 == mesh[0])
    if by_phase and len(mesh) != count:
        raise ValueError(f"mesh must have an entry for each of the {count} phases, but it is {mesh!r:.200}")
    return [None if each is None else _mesh(each) for each in (mesh if by_phase else [mesh] * count)]


def _mesh(mesh: Any) -> np.ndarray:
    if isinstance(mesh, numbers.Integral) and not isinstance(mesh, bool):
        if int(mesh) < 1:
            raise ValueError(f"mesh must have at least 1 interval, but it is {mesh}")
        return np.linspace(0.0, 1.0, int(mesh) + 1)
    points = real_array("mesh", mesh)
    if (
        points.ndim != 1
        or not len(points)
        or not (np.diff(points) > 0.0).all()
        or points[0] < 0
        or not points[-1] <= 1 + 1e-12
    ):
        raise ValueError(
            "mesh must be a whole number of intervals, or fractions of the duration that rise from 0 to 1, but it is "
            f"{show(points)}"
        )
    return np.concatenate([[0.0], points[(points > 0.0) & (points < 1.0 - 1e-12)], [1.0]])


def _spread(rows: np.ndarray, places: np.ndarray) -> np.ndarray:
    """Rows that lie evenly over [0, 1], joined by straight lines."""
    position = places * (len(rows) - 1)
    below = np.minimum(position.astype(int), max(0, len(rows) - 2))
    return rows[below] + (position - below)[..., None] * (rows[np.minimum(below + 1, len(rows) - 1)] - rows[below])


def _first_path(
    phase: Phase, guess: _Given, mesh: np.ndarray, parameters: Mapping[str, Any], before: Trajectory | None
) -> Trajectory:
    start, earlier = 0.0 if before is None else before.start + before.duration, guess.earlier
    duration = phase.duration
    if earlier is not None and earlier.duration > 0.0:
        duration = min(max(earlier.duration, phase.shortest), phase.longest)
    x0 = _first_state(phase, None if before is None else before.x[-1, -1], {**parameters, TIME: start})
    rows = _state_rows(phase, guess)
    rule = radau(_POINTS) if earlier is None else earlier.rule
    places = fractions(mesh, rule.points)
    x = _spread(x0[None] if rows is None else rows, places)
    path = Trajectory(
        start, duration, mesh, x0, x, _spread(guess.u, places), phase.bounds, phase.state_bounds, np.zeros(len(x), int)
    )
    if earlier is not None:
        moved = earlier.on(mesh, rule)
        path = replace(path, u=moved.u, x=moved.x if rows is None else x, duals=moved.duals)
    if before is not None and rows is not None:
        path = replace(path, x0=rows[0])
    elif before is not None and earlier is not None:
        path = replace(path, x0=earlier.x0)
    path = replace(path, x=phase.state_bounds.clip(path.x), u=phase.bounds.clip(path.u))

    named = {**parameters, TIME: float(path.times(rule.points)[0, 0])}
    phase.measure(_inside(path.x[0, 0], *phase.state_bounds), _inside(path.u[0, 0], *phase.bounds), named)
    if len(guess.u) == 1:
        _refuse_a_column(phase, _inside(path.x[0, 0], *phase.state_bounds), path.u[0, 0], named)
    if rows is None and earlier is None:
        u = guess.u
        path = rolled_out(phase, path, lambda at: u[0] if len(u) == 1 else _spread(u, np.array(at)), parameters) or path
    phase.measure_end(_inside(path.x[-1, -1], *phase.state_bounds), {**parameters, TIME: start + duration})
    if path.duals is not None and (path.duals.rows.shape[2], len(path.duals.final_rows)) != (
        len(phase.rows),
        len(phase.final_rows),
    ):
        path = replace(path, duals=None)
    return path


def _refuse_a_column(phase: Phase, x: np.ndarray, u: np.ndarray, named: Mapping[str, Any]) -> None:
    """A `Problem` takes np.zeros(N) for one control at N stages. Here it would be N controls."""
    if phase.p < _COLUMN or len(phase.rows) or phase.problem.control_names is not None:
        return
    u = _inside(u, *phase.bounds)
    moved = phase.bounds.clip(u + 1e-3 * (1.0 + np.abs(u)) * np.sqrt(np.arange(2, len(u) + 2)))
    rates = [phase.rate((x, np.append(first[0], rest[1:])), named) for first, rest in ((u, u), (u, moved), (moved, u))]
    if rates[0] == rates[1] != rates[2]:
        raise ValueError(
            f"u0{phase.suffix} has {phase.p} entries, but {phase.rate.name} depends on u[0] alone. u0 is one control "
            f"vector; for one control over time, give it the shape ({phase.p}, 1). If there are {phase.p} controls, "
            "give their control_names"
        )


def _inside(values: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
    """A model is more likely to be defined there than on its bounds."""
    margin = 1e-3 * np.minimum(upper - lower, np.where(values == 0.0, 1.0, np.abs(values)))
    return np.clip(values, lower + margin, upper - margin)


def _first_state(phase: Phase, before: np.ndarray | None, named: Mapping[str, Any]) -> np.ndarray:
    values = np.array(phase.start(before, named), float)
    call = phase.jump or phase.x0
    if call is not None:
        call.length = len(values)
    if phase.jump is None:
        values = initial_state(values)
    elif not len(values):
        raise WrongResult(f"{phase.jump.name} returned no values, but a phase needs a state{phase.jump.place()}")
    phase.set_states(len(values))
    return np.where(np.isfinite(values), values, 0.0)


def _state_rows(phase: Phase, guess: _Given) -> np.ndarray | None:
    rows, q = guess.x, phase.q
    if rows is not None and rows.ndim < 2:
        rows = rows.reshape((-1, 1) if q == 1 and rows.size else (1, -1))
    if rows is not None and rows.shape[1] != q:
        raise ValueError(f"states{phase.suffix} has rows of {rows.shape[1]} values, but {phase.origin()} has {q}")
    if rows is None and guess.earlier is not None and (count := len(guess.earlier.x0)) != q:
        raise ValueError(f"u0{phase.suffix} is a result with {count} states, but {phase.origin()} has {q}")
    return rows
