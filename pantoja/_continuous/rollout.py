"""The states that a guess of the controls leads to."""

import warnings
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from .._model import WrongResult
from .calls import TIME
from .model import Model, Phase
from .trajectory import Iterate, Trajectory

_ROUGH = 1e-3, 500  # a tolerance, and the most steps
_CLOSE = 1e-10, 10_000
_STEPS_AN_INTERVAL = 2
_EXPLOSION = 1e6  # times its size early on, by which a state may grow in a rollout that is worth having


def rolled_out(
    phase: Phase, path: Trajectory, control: Callable[[float], np.ndarray], parameters: Mapping[str, Any]
) -> Trajectory | None:
    """Roughly, on its own mesh. `control` takes a fraction of the duration. None if the states blow up."""
    solution = _integrated(phase, path, control, parameters, *_ROUGH)
    if solution is None:
        return None
    path = _with_states(path, solution)
    table = np.abs(path.x).reshape(-1, phase.q)
    early = np.maximum(np.abs(path.x0), table[: 1 + len(table) // 8].max(axis=0))
    return None if (table.max(axis=0) > _EXPLOSION * early)[early > 0.0].any() else path


def along_steps(model: Model, guess: Iterate) -> Iterate | None:
    """Closely, on a mesh that follows the integrator's steps, and so resolves whatever happens fast."""
    paths: list[Trajectory] = []
    for phase, path in zip(model.phases, guess.phases, strict=True):
        if paths:
            with np.errstate(all="ignore"):
                x0 = np.array(phase.start(paths[-1].x[-1, -1], {**guess.parameters, TIME: path.start}), float)
            path = replace(path, x0=x0)

        def control(place: float, path: Trajectory = path) -> np.ndarray:
            return path.at(np.array([place]))[1][0]

        solution = _integrated(phase, path, control, guess.parameters, *_CLOSE) if np.isfinite(path.x0).all() else None
        if solution is None:
            return None
        mesh = np.union1d(path.mesh, np.round(solution.ts[::_STEPS_AN_INTERVAL], 12))
        paths.append(_with_states(path.on(mesh[np.append(np.diff(mesh) > 1e-12, True)], path.rule), solution))
    return replace(guess, phases=paths)


def _with_states(path: Trajectory, solution: Any) -> Trajectory:
    places = (path.times(path.rule.points).ravel() - path.start) / path.duration
    return replace(path, x=path.state_bounds.clip(solution(places).T).reshape(path.x.shape))


def _integrated(
    phase: Phase,
    path: Trajectory,
    control: Callable[[float], np.ndarray],
    parameters: Mapping[str, Any],
    tolerance: float,
    most: int,
) -> Any:
    """The states as a function of the fraction of the duration. None if that fails, or takes too many steps."""
    from scipy.integrate import LSODA, OdeSolution

    def rate(place: float, x: np.ndarray) -> np.ndarray:
        arrays = phase.state_bounds.clip(x), phase.bounds.clip(control(min(place, 1.0)))
        values = phase.rate(arrays, {**parameters, TIME: path.start + path.duration * place})
        return path.duration * np.array(values, float)

    places, pieces, size = [0.0], list[Any](), np.abs(path.x0).max() or 1.0
    try:
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.filterwarnings("ignore", "lsoda")  # It warns where it fails, and that is handled here.
            stepper = LSODA(rate, 0.0, path.x0, 1.0, rtol=tolerance, atol=1e-4 * tolerance * size)
            while stepper.status == "running":
                failed = stepper.step() is not None or not np.isfinite(stepper.y).all()
                if failed or len(pieces) == most or stepper.t <= places[-1]:
                    return None
                places.append(stepper.t)
                pieces.append(stepper.dense_output())
    except WrongResult:
        raise
    except (ArithmeticError, ValueError):  # as math.sqrt raises outside its domain
        return None
    return OdeSolution(places, pieces)
