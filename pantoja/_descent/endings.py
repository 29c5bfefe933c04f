"""The judgement of how a solve by single shooting ended."""

from .. import _riccati as riccati
from .._common import NumericalError, largest
from .._horizon import TooLittleMemory, Trajectory, is_deceptive
from .._results import Status
from .kinks import blur, leave_kink
from .methods import Move, Point

_RUNAWAY = 1e20  # times the size at the start
_FAINT, _MARGIN = 1e-7, 1e-10  # curvature, relative to the terms behind it


class Judge:
    def __init__(self, start: Trajectory, tol: float) -> None:
        self._tol = tol
        self._negligible = 1e-4 * riccati.EPSILON * start.cost_size
        self._limits = _RUNAWAY * max(1.0, largest(start.u)), start.cost - _RUNAWAY**2 * (1.0 + start.cost_size)

    def runs_away(self, point: Point, growing: bool) -> bool:
        return (growing and point.settings.reduction.reach > self._limits[0]) or point.cost < self._limits[1]

    def gains_in_tiny_steps(self, point: Point) -> bool:
        """Whether the controls pass as stationary only because the next step is tiny, although it would matter."""
        factors = point.convex
        if point.relative_step > self._tol:
            return False
        tiny_controls = (factors.largest_step > self._tol * factors.largest_control).any()
        if tiny_controls and -factors.tally.slope > max(point.rounding, self._negligible):
            return True
        return is_deceptive(factors, self._tol)

    def ending(self, point: Point, stationary: bool) -> tuple[Status, str]:
        if stationary and is_deceptive(point.convex, self._tol):
            return Status.STALLED, (
                "Stalled: no step lowers the cost, although the least correction promises much. The plant may be too "
                "unstable for these controls, so give a guess of the states; or the cost may have a pole here."
            )
        if stationary and _is_semidefinite(point):
            weak = " A control at a bound has a zero multiplier, and a search off it found no descent."
            aside = weak if point.exact.tally.weak else ""
            return Status.CONVERGED, f"Converged: the controls are stationary, with no clear negative curvature.{aside}"
        if stationary:
            return Status.STALLED, (
                f"Stalled at a saddle: the curvature is negative at stage {point.exact.stage}, but no step along it "
                "lowers the cost visibly. Remove any large constant from the cost, or try another start."
            )
        return Status.STALLED, (
            f"Stalled: no step lowers the cost, yet a correction of {point.relative_step:.1e} of the controls' size "
            f"remains, and tol is {self._tol:.1e}. If that is small, rounding is the limit, so raise tol. If not, the "
            "best controls may lie on a kink or at the edge of the model's domain; smooth the model, or use bounds."
        )


def _is_semidefinite(point: Point) -> bool:
    """To rounding. Where H is singular, D cancels to noise, whose terms are noise too; a margin keeps their size."""
    settings = {"flat": _FAINT, "bounds": riccati.HOLD_ALL * point.horizon.bounded}
    if point.factor(**settings).status == riccati.DONE:
        return True
    horizon = point.horizon
    horizon.model.require(riccati.MAGNITUDE)
    horizon.make_room(0)
    try:
        return point.factor(margin=_MARGIN, **settings).status == riccati.DONE
    except (NumericalError, TooLittleMemory):  # That leaves the first answer standing.
        return False


def way_off_a_kink(point: Point) -> tuple[int | None, Move | None]:
    stage = point.horizon.kink_stage(point.trajectory, blur(point))
    trial = None if stage is None else leave_kink(point)
    return stage, None if trial is None else Move(trial)


def converged(kink: int | None) -> tuple[Status, str]:
    aside = "" if kink is None else f" Stage {kink} sits on a kink, and a search to either side found no descent."
    return Status.CONVERGED, f"Converged: the controls are stationary, with no negative curvature.{aside}"


def unbounded(point: Point) -> tuple[Status, str]:
    return Status.UNBOUNDED, (
        f"The cost keeps falling as the controls grow: it is {point.cost:.3g}, with controls up to "
        f"{point.settings.reduction.reach:.3g}. Check the signs in the cost, charge for the controls, or bound them."
    )
