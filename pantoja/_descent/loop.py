"""The loop that every method of single shooting runs in."""

import math
import time
from collections.abc import Callable
from typing import Any

import numpy as np

from .._common import Controls, NumericalError, largest
from .._horizon import Horizon, TooLittleMemory, Trajectory, is_deceptive
from .._methods import Method, Move, Point, escape, under_feedback
from .._results import Iteration, Progress, Status
from .._sweeps import layout as at
from .kinks import blur, leave_kink
from .shaking import from_a_shaken_start, shaken_below

_RUNAWAY = 1e20  # times the size at the start
_LOCAL = 1e-4  # A relative step below this is well inside the region where Newton's method converges.
_PATIENCE = 10  # steps with no visible progress
_FAINT = 1e-7  # curvature, relative to the terms behind it


class _OutOfTime(BaseException):
    """Not an Exception, so that nothing takes it for a failure of the model."""


class Reporter:
    def __init__(self, controls: Controls, callback: Callable[[Progress], Any] | None, verbose: bool) -> None:
        self._controls, self._callback, self._verbose = controls, callback, verbose

    def report(self, entry: Iteration, u: np.ndarray) -> bool:
        """Whether the callback asks to stop."""
        if self._verbose:
            if entry.iteration == 0:
                print(f"{'iteration':>9} {'cost':>19} {'gradient':>10} {'step':>10} {'regularisation':>14}")
            print(
                f"{entry.iteration:9d} {entry.cost:19.12g} {entry.gradient_norm:10.2e} {entry.step:10.2e} "
                f"{entry.regularisation:14.2g}",
                flush=True,
            )
        if self._callback is None or entry.iteration == 0:
            return False
        view = u.view()
        view.flags.writeable = False
        answer = self._callback(Progress(**vars(entry), u=self._controls.restore(view)))
        return isinstance(answer, bool | np.bool_) and bool(answer)


class Descent:
    def __init__(
        self, horizon: Horizon, rule: Method, start: Trajectory, tol: float, deadline: float, reporter: Reporter
    ):
        self._horizon, self._rule, self._tol, self._deadline, self._reporter = horizon, rule, tol, deadline, reporter
        # One assignment changes both, so that Ctrl-C cannot part them.
        self._state = start, [Iteration(0, start.cost, math.nan, 0.0, 0.0)]
        self._saddles = 0
        self._negligible = 1e-4 * at.EPSILON * start.cost_size
        self._limits = _RUNAWAY * max(1.0, largest(start.u)), start.cost - _RUNAWAY**2 * (1.0 + start.cost_size)

    @property
    def best(self) -> Trajectory:
        return self._state[0]

    @property
    def history(self) -> list[Iteration]:
        return self._state[1]

    def until(self, max_iterations: int) -> tuple[Status, str]:
        self._horizon.watch = self._check_time
        try:
            return self._iterate(max_iterations)
        except _OutOfTime:
            return (
                Status.TIME_LIMIT,
                "The time limit was reached. Raise time_limit, or solve again from these controls.",
            )
        except KeyboardInterrupt:
            return (
                Status.INTERRUPTED,
                "Interrupted. These are the best controls so far; solve again from them to go on.",
            )
        except TooLittleMemory as error:
            if len(self.history) == 1:
                raise
            return Status.STALLED, f"Stalled: the model took more paths than the budget has room for, and {error}."
        finally:
            self._horizon.watch = None

    def _check_time(self, kind: int, stage: int) -> None:
        if time.monotonic() > self._deadline:
            raise _OutOfTime

    def _iterate(self, max_iterations: int) -> tuple[Status, str]:
        point = Point(self._horizon, self.best, self._tol)
        idle, growing, stalls, shortest = 0, 0, 0, point.relative_step
        while True:
            entry = self.history[-1] = Iteration(**{**vars(self.history[-1]), "gradient_norm": point.gradient_norm})
            stop = self._reporter.report(entry, point.u)
            stationary = self._rule.is_stationary(point)
            settled = stationary and point.definite and not self._gains_in_tiny_steps(point)
            kink, way_off = self._way_off_a_kink(point) if settled else (None, None)
            if settled and way_off is None:
                aside = (
                    ""
                    if kink is None
                    else f" Stage {kink} sits on a kink, and a search to either side found no descent."
                )
                return Status.CONVERGED, f"Converged: the controls are stationary, with no negative curvature.{aside}"
            if stop:
                return Status.CALLBACK, "The callback stopped the solve."
            if (point.settings.reach > self._limits[0] and growing >= _PATIENCE) or point.cost < self._limits[1]:
                return Status.UNBOUNDED, (
                    f"The cost keeps falling as the controls grow: it is {point.cost:.3g}, with controls up to "
                    f"{point.settings.reach:.3g}. Check the signs in the cost, charge for the controls, or bound them."
                )
            if entry.iteration >= max_iterations:
                if stationary and not point.definite and self._leave_saddle(point) is None:
                    return self._ending(point, self._way_off_a_kink(point)[1] is None)
                return Status.MAX_ITERATIONS, (
                    f"Not converged after {max_iterations} iterations. Raise max_iterations, or solve again from "
                    "these controls."
                )
            following = self._advance(point, stationary) if idle < _PATIENCE and not settled else None
            if following is None and not settled:
                # A minimum on a kink would be left and met again without end.
                stalls += 1
                way_off = self._way_off_a_kink(point)[1] if stationary or stalls <= _PATIENCE else None
            if way_off is not None:
                following = self._accept(point, way_off)
            if following is None:
                return self._ending(point, stationary and way_off is None)
            visible = following.cost < point.cost - 100 * point.rounding or following.relative_step < 0.9 * shortest
            idle, shortest = (0, following.relative_step) if visible else (idle + 1, shortest)
            # Taming an unstable plant can take huge controls too, but those shrink again.
            growing = growing + 1 if following.settings.reach > point.settings.reach else 0
            point = following

    def _gains_in_tiny_steps(self, point: Point) -> bool:
        """Whether the controls pass as stationary only because the next step is tiny, although it would matter."""
        factors = point.convex
        if point.relative_step > self._tol:
            return False
        tiny_controls = (factors.largest_step > self._tol * factors.largest_control).any()
        if tiny_controls and -factors.tally["slope"] > max(point.rounding, self._negligible):
            return True
        return is_deceptive(factors, self._tol)

    def _way_off_a_kink(self, point: Point) -> tuple[int | None, Move | None]:
        stage = self._horizon.kink_stage(point.trajectory, blur(point))
        trial = None if stage is None else leave_kink(point)
        return stage, None if trial is None else Move(trial)

    def _advance(self, point: Point, stationary: bool) -> Point | None:
        """The next iterate: by the method, or else along negative curvature, or else by a step too small to check."""
        for attempt in (self._leave_saddle, self._rule.step) if stationary else (self._rule.step, self._leave_saddle):
            try:
                move = attempt(point)
            except NumericalError:  # One of its own sweeps overflowed, so it has no step to offer.
                continue
            if move is None:
                continue
            if stationary and not point.definite and move.trajectory.cost >= point.cost - point.rounding:
                return None
            return self._accept(point, move)
        return self._polish(point)

    def _accept(self, point: Point, move: Move) -> Point | None:
        """Take a move; or a shorter one, if it ends where the derivatives fail."""
        state = self._state
        for shortening in range(8):
            self._state = move.trajectory, [*state[1], self._entry(point, move, len(state[1]))]
            try:
                return Point(self._horizon, move.trajectory, self._tol)
            except NumericalError:
                self._state = state
            found = under_feedback(point, point.convex, length=0.5 * 0.25**shortening)
            if found is None:
                break
            move = Move(found[0], move.regularisation)
        return None

    def _entry(self, point: Point, move: Move, iteration: int) -> Iteration:
        step = largest(move.trajectory.u - point.u)
        return Iteration(iteration, move.trajectory.cost, math.nan, step, float(move.regularisation))

    def _leave_saddle(self, point: Point) -> Move | None:
        if point.definite:
            return None
        stationary = self._rule.is_stationary(point)
        trial = escape(point, point.exact)
        if trial is None and point.exact.tally["weak"]:
            # The bounds may block that direction either way, and yet leave another.
            held = point.factor(bounds=at.HOLD_ALL)
            trial = escape(point, held) if held.status == at.INDEFINITE else None
        if trial is None:
            trial = from_a_shaken_start(point) if point.exact.tally["weak"] and stationary else None
        elif self._saddles:
            # Each stage may be on a saddle of its own, which would take an iteration each.
            trial = shaken_below(point, trial)
        self._saddles += trial is not None
        return None if trial is None else Move(trial)

    def _polish(self, point: Point) -> Point | None:
        """Where rounding hides the gain in cost, a step is judged by whether the next one is much shorter."""
        trial = point.convex.steer(point.blank()) if point.relative_step < _LOCAL else None
        if (
            trial is None
            or trial.cost - point.cost > 1e-6 * point.trajectory.cost_size - 1e6 * point.convex.tally["slope"]
        ):
            return None
        try:
            following = Point(self._horizon, trial, self._tol)
        except NumericalError:
            return None
        if not following.relative_step < 0.5 * point.relative_step:
            return None
        self._state = trial, [*self.history, self._entry(point, Move(trial), len(self.history))]
        return following

    def _ending(self, point: Point, stationary: bool) -> tuple[Status, str]:
        if stationary and point.factor(flat=_FAINT, bounds=at.HOLD_ALL * self._horizon.bounded).status == at.DONE:
            weak = " A control at a bound has a zero multiplier, and a search off it found no descent."
            aside = weak if point.exact.tally["weak"] else ""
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
