"""Whether some controls are a strict local minimum."""

from typing import Any

import numpy as np

from ._certificates import USES, Certificate, certificate_of, open_point
from ._common import Controls, real_number
from ._horizon import DEFAULT_TOL, Trajectory
from ._model import Problem


def certify(
    problem: Problem,
    u: Any,
    *,
    threshold: float = 0.0,
    tol: float = DEFAULT_TOL,
    rigorous: bool = False,
    memory: int | str | None = None,
    engine: str = "auto",
) -> Certificate:
    """Decide whether H - threshold·I is positive definite at the controls `u`, and whether they are stationary.

    H is the Hessian of the total cost by the controls that no bound holds. The verdict is None, with a reason, where
    rounding could change it; False comes with a direction that shows it. `tol` is as in `solve`. With `rigorous`, the
    verdict is proved in ball arithmetic, which needs python-flint. `memory` caps the working storage.
    """
    threshold, tol = real_number("threshold", threshold), real_number("tol", tol, 0.0, strictly=True)
    if not isinstance(rigorous, bool | np.bool_):
        raise TypeError(f"rigorous must be True or False, but it is {rigorous!r}")
    controls = Controls("u", u)
    horizon, trajectory = open_point(problem, controls, memory, engine, USES), Trajectory(controls.values)
    if not rigorous:
        return certificate_of(horizon, trajectory, controls.restore, threshold=threshold, tol=tol)

    from ._proof import Prover

    prover = Prover(horizon, trajectory, tol)
    estimate = certificate_of(horizon, trajectory, controls.restore, threshold=threshold, tol=tol)
    return prover.settle(estimate, controls.restore)
