"""The test for a stationary point, which `solve` and `certify` share.

It asks how far each stage's own Newton correction C⁻¹c would move the controls. That is a length in the controls' own
units, so it depends neither on the cost's scale, nor on a constant added to the cost, nor on the number of stages.
"""

import numpy as np

from ._arguments import largest
from ._horizon import Factors, Horizon
from ._machine import Trajectory
from ._sweeps import layout as at
from ._sweeps.reduction import SMALLEST_UNIT

DEFAULT_TOL = 1e-8


def descent_settings(horizon: Horizon, trajectory: Trajectory, tol: float) -> at.Settings:
    """DDP's backward sweep, stopping at a negative pivot.

    At a stationary point its pivots are Newton's. Unlike x̄, its adjoint stays accurate in an unstable plant.
    """
    return at.Settings(
        pivots=at.STRICT,
        bounds=at.CONFINE if horizon.bounded else at.IGNORE,
        feedback=True,
        flat=1e-13,
        floor=1e-3,
        tol=min(tol, DEFAULT_TOL),
        reach=max(1.0, largest(trajectory.u)),
    )


def relative_step(factors: Factors) -> float:
    """The largest correction to any control, over that control's largest size along the horizon."""
    sizes = factors.largest_control
    return float((factors.largest_step / np.maximum(sizes, SMALLEST_UNIT * max(1.0, sizes.max()))).max())


def is_stationary(factors: Factors, tol: float) -> bool:
    return factors.status == at.DONE and relative_step(factors) <= tol
