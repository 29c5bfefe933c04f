"""The test for a stationary point, which `solve` and `certify` share.

It asks how far each stage's own Newton correction C⁻¹c would move the controls. That is a length in the controls' own
units, so it depends neither on the cost's scale, nor on a constant added to the cost, nor on the number of stages.
"""

import numpy as np

from .. import _riccati as riccati
from .._common import DerivativeError, NumericalError, largest
from .._riccati import SMALLEST_UNIT
from .machine import Trajectory
from .passes import Factors, Horizon
from .plan import FEEDBACK, Use

DEFAULT_TOL = 1e-8
_SHIFTS = 40
_VISIBLE = 100 * riccati.EPSILON  # a gain, relative to the size of the cost's terms
_LARGE = 1e-6  # the same
_NARROW = 1e-2  # A control whose range is a smaller part of its magnitude than this is measured by its range.
_BEYOND = 16.0  # steps, which pass the inflection of any power up to this


def descent_settings(horizon: Horizon, trajectory: Trajectory, tol: float) -> riccati.Settings:
    """DDP's backward sweep, stopping at a negative pivot.

    At a stationary point its pivots are Newton's. Unlike x̄, its adjoint stays accurate in an unstable plant.
    """
    return riccati.NEWTON.but(
        pivots=riccati.STRICT,
        bounds=riccati.CONFINE if horizon.bounded else riccati.IGNORE,
        feedback=True,
        flat=1e-13,
        faint=riccati.FAINT
        if trajectory.cost_size > riccati.FAINT**0.5
        else 0.0,  # If all of the cost fades, it has no minimum.
        floor=1e-3,
        tol=min(tol, DEFAULT_TOL),
        reach=max(1.0, largest(trajectory.u)),
    )


def repaired(horizon: Horizon, trajectory: Trajectory, settings: riccati.Settings, use: Use | None = None) -> Factors:
    """Factors with positive pivots: by repairs or, where those snowball until they overflow, by a shift."""
    try:
        return horizon.factor(trajectory, settings.but(pivots=riccati.REPAIR), use)
    except DerivativeError:
        raise
    except NumericalError:
        shift = 0.0
        for _ in range(_SHIFTS):
            factors = horizon.factor(trajectory, settings.but(pivots=riccati.STRICT, shift=shift), use)
            if factors.status == riccati.DONE:
                return factors
            shift = 4.0 * max(shift, -float(factors.tally.worst_pivot))
        raise


def relative_step(factors: Factors) -> float:
    """The largest correction to any control, over that control's largest size along the horizon."""
    sizes = factors.largest_control
    return float((factors.largest_step / np.maximum(sizes, SMALLEST_UNIT * max(1.0, sizes.max()))).max())


def is_stationary(factors: Factors, tol: float) -> bool:
    return factors.status == riccati.DONE and relative_step(factors) <= tol


def promises_a_gain(factors: Factors) -> bool:
    return -0.5 * float(factors.tally.slope) > _VISIBLE * factors.trajectory.cost_size


def is_deceptive(factors: Factors, tol: float) -> bool:
    """Whether a correction that passes for short leads somewhere all the same. `factors` must be able to steer.

    Beside a pole of the cost, each correction is as short as the distance to the pole, and the next gains as much. A
    control that is zero has no size of its own, and may be far smaller than the others that it is measured against.
    One whose origin is far away is far larger than it moves. And in an unstable plant, the least correction may
    change all the later states.
    """
    if not promises_a_gain(factors):
        return False
    trajectory, promised = factors.trajectory, -0.5 * float(factors.tally.slope)
    if promised > _LARGE * trajectory.cost_size and _moves_the_states(factors):
        return True
    trial = factors.steer(np.zeros(trajectory.u.shape))
    if trial is None or trajectory.cost - trial.cost < 0.9 * promised:
        return False
    allowed = tol * np.ptp(trajectory.u, axis=0) / _NARROW + 16.0 * riccati.EPSILON * factors.largest_control
    is_far = (allowed < factors.largest_step) & (factors.largest_step <= tol * factors.largest_control)
    if promised > tol * tol * trajectory.cost_size / _NARROW and is_far.any():
        return True
    try:
        following = factors.horizon.factor(trial, factors.settings, FEEDBACK)
    except NumericalError:  # The step gained, so this was no minimum, whatever lies beyond.
        return True
    ratio = following.tally.slope / factors.tally.slope  # of the gains; steps that gain nothing cannot mask it
    overshadowed = (factors.largest_step > tol * np.maximum(factors.largest_control, SMALLEST_UNIT)).any()
    return bool(following.status != riccati.DONE or ratio > 0.3 or (overshadowed and ratio < 1e-4))


def _moves_the_states(factors: Factors) -> bool:
    """States that are all heading for zero have no size of their own, and are measured against the start."""
    change, size = factors.state_change()
    start = largest(factors.horizon.x0) or SMALLEST_UNIT * factors.settings.reduction.reach
    return change > max(1e-4 * size, DEFAULT_TOL * start)


def curvature_is_shrinking(factors: Factors) -> bool:
    """Whether the least pivot is quite another a few steps on, as it is beside an inflection. `factors` must steer."""
    before = float(factors.tally.worst_pivot)
    u, sizes = factors.trajectory.u, factors.largest_control
    if (factors.largest_step > 1e-15 * sizes).any():
        trial = factors.steer(np.zeros(u.shape), _BEYOND)
    else:  # The slope may be lost to cancellation, as that of u - sin(u) is.
        moved = u * (1.0 - np.minimum(0.9, 1e-6 * factors.settings.reduction.reach / np.where(sizes, sizes, 1.0)))
        if factors.horizon.bounded:
            lower, upper = factors.horizon.given.lower, factors.horizon.given.upper
            np.copyto(moved, u, where=(u <= lower) | (u >= upper))
            np.clip(moved, lower, upper, out=moved)
        trial = factors.steer(moved, 0.0, controls=moved)
    if trial is None:
        return False
    try:
        beyond = factors.horizon.factor(trial, factors.settings, FEEDBACK)
    except NumericalError:  # The edge of the model's domain, where curvature grows if anything.
        return False
    if beyond.status != riccati.DONE or beyond.tally.flat > factors.tally.flat:
        return True
    # A bound that holds another control there changes the pivots, but not the curvature.
    return (
        beyond.tally.positive == factors.tally.positive and not 0.5 * before <= beyond.tally.worst_pivot <= 2.0 * before
    )
