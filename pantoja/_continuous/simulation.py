"""The states that a result's controls lead to, by SciPy's integrators, which share nothing with the collocation."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from .._common import NumericalError
from .calls import TIME
from .model import Model, Phase
from .phase_result import joined
from .problem import as_phases
from .result import ContinuousResult
from .trajectory import Trajectory

_RTOL = 1e-11
_STIFF = 40  # explicit steps in one interval


def simulate_continuous(problem: Any, result: Any) -> Any:
    """At `result.t`, with its durations and free parameters."""
    phases = as_phases(problem)
    if not isinstance(result, ContinuousResult):
        raise TypeError(
            f"a continuous problem is simulated with the result of a solve, and not a {type(result).__name__}"
        )
    if len(result.phases) != len(phases):
        raise ValueError(f"the result has {len(result.phases)} phase(s), but the problem has {len(phases)}")
    model = Model(phases, [phase.u.shape[1] for phase in result.phases])
    parameters, tables = model.values(result.parameters), []
    x = None
    for phase, solved in zip(model.phases, result.phases, strict=True):
        path = solved._path
        if not phase.is_free and not np.isclose(phase.duration, path.duration, rtol=1e-12, atol=0.0):
            raise ValueError(
                f"duration{phase.suffix} is {phase.duration:g}, but the result's controls last {path.duration:g}"
            )
        x = np.array(phase.start(x, {**parameters, TIME: path.start}), float)
        if len(x) != len(path.x0):
            raise ValueError(f"the result{phase.suffix} has {len(path.x0)} states, but {phase.origin()} has {len(x)}")
        phase.rate.length = len(x)
        tables.append(_integrated(phase, path, x, parameters))
        x = tables[-1][-1]
    return joined(tables)


def _integrated(phase: Phase, path: Trajectory, x: np.ndarray, parameters: Mapping[str, Any]) -> np.ndarray:
    """An interval at a time, in a time of its own, as the controls may jump between them."""
    from scipy.integrate import DOP853, Radau

    sizes = np.abs(path.node_states).max(axis=(0, 1))
    atol = _RTOL * np.where(sizes > 0.0, np.maximum(sizes, 1e-6 * sizes.max()), sizes.max() or 1.0)
    points, rows = path.rule.points, [x]
    for k, (start, end) in enumerate(path.times(np.array([0.0, 1.0])).tolist()):

        def rate(within: float, state: np.ndarray, k: int = k, start: float = start, end: float = end) -> np.ndarray:
            # A model that jumps at the interval's very end has the same value just before.
            within = min(max(within, 1e-12), 1.0 - 1e-12)
            u = path.controls_in(np.array([k]), np.array([within]))[0]
            values = phase.rate((state, u), {**parameters, TIME: start + within * (end - start)})
            return path.duration * path.widths[k] * np.array(values, float)

        found: list[np.ndarray] = []
        stepper, steps = DOP853(rate, 0.0, rows[-1], 1.0, rtol=_RTOL, atol=atol), 0
        while len(found) < len(points):
            complaint, steps = stepper.step(), steps + 1
            if complaint is not None or not np.isfinite(stepper.y).all():
                when = start + stepper.t * (end - start)
                raise NumericalError(
                    f"the simulation{phase.suffix} fails at t = {when:.8g}: {complaint or 'it overflows'}"
                )
            reached = points[len(found) : np.searchsorted(points, stepper.t, "right")]
            found += list(stepper.dense_output()(reached).T) if len(reached) else []
            if steps == _STIFF and stepper.t < 1.0:
                stepper = Radau(rate, stepper.t, stepper.y, 1.0, rtol=_RTOL, atol=atol)
        rows += found
    return np.array(rows)
