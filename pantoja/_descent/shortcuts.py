"""The end of a solve whose model does not answer to the last corrections.

Within a small-angle guard or a loop's tolerance the slope is the smooth function's, but the value stays put. A
regulator ends there, with a gain that is promised and cannot be had.
"""

from .endings import way_off_a_kink
from .methods import Point

_MOST_LOST = 1e-6  # of the cost's size

WITHIN_SHORTCUTS = (
    "Converged as far as the model can tell: what is left to gain is below the error of its own shortcuts or loops. "
    "For a smaller correction, tighten their tolerances."
)


def is_held_by_shortcuts(point: Point, following: Point | None) -> bool:
    """Whether the step to `following` failed, and promised no more than the model's jumps can hide."""
    promised = -0.5 * float(point.convex.tally.slope)
    hidden = min(point.horizon.model.jump, _MOST_LOST) * point.trajectory.cost_size
    if not (point.definite and 0.0 < promised <= hidden):
        return False
    if following is not None and (
        point.cost - following.cost > 0.25 * promised + point.rounding
        or following.relative_step < 0.5 * point.relative_step
    ):
        return False
    return way_off_a_kink(point)[1] is None
