"""The loop that every method of single shooting runs in."""

import math
import time
from collections.abc import Callable

from .. import _riccati as riccati
from .._common import NumericalError, largest
from .._horizon import Horizon, TooLittleMemory, Trajectory
from .._results import ENDINGS, Iteration, OutOfTime, Reporter, Status
from .endings import Judge, converged, unbounded, way_off_a_kink
from .methods import Method, Move, Point, escape, under_feedback
from .second_order import Trend, is_in_doubt, look_further, shaken_below
from .shortcuts import WITHIN_SHORTCUTS, is_held_by_shortcuts

_LOCAL = 1e-4  # A relative step below this is well inside the region where Newton's method converges.
_CRAWL = 1e-9
_PATIENCE = 10  # steps with no visible progress


class Descent:
    def __init__(
        self, horizon: Horizon, rule: Method, start: Trajectory, tol: float, deadline: float, reporter: Reporter
    ):
        self._horizon, self._rule, self._tol, self._deadline, self._reporter = horizon, rule, tol, deadline, reporter
        # One assignment changes both, so that Ctrl-C cannot part them.
        self._state = start, [Iteration(0, start.cost, math.nan, 0.0, 0.0)]
        self._saddles = 0
        self._judge = Judge(start, tol)

    @property
    def best(self) -> Trajectory:
        return self._state[0]

    @property
    def history(self) -> list[Iteration]:
        return self._state[1]

    def until(self, max_iterations: int, done: int, gives_up: Callable[[int], bool]) -> tuple[Status, str]:
        """An earlier run has `done` some of the iterations. `gives_up` gets their count, and may end them sooner."""
        self._horizon.watch = self._check_time
        try:
            return self._iterate(max_iterations, done, gives_up)
        except OutOfTime:
            return Status.TIME_LIMIT, ENDINGS[Status.TIME_LIMIT]
        except KeyboardInterrupt:
            return Status.INTERRUPTED, ENDINGS[Status.INTERRUPTED]
        except TooLittleMemory as error:
            if len(self.history) == 1:
                raise
            return Status.STALLED, f"Stalled: the model took more paths than the budget has room for, and {error}."
        finally:
            self._horizon.watch = None

    def _check_time(self, kind: int, stage: int) -> None:
        if time.monotonic() > self._deadline:
            raise OutOfTime

    def _iterate(self, max_iterations: int, done: int, gives_up: Callable[[int], bool]) -> tuple[Status, str]:
        point = Point(self._horizon, self.best, self._tol)
        idle, growing, stalls, shortest = 0, 0, 0, point.relative_step
        trend = None
        while True:
            entry = self.history[-1] = Iteration(**{**vars(self.history[-1]), "gradient_norm": point.gradient_norm})
            stop = self._reporter.report(entry, point.u)
            stationary = self._rule.is_stationary(point)
            settled = stationary and point.definite and not self._judge.gains_in_tiny_steps(point)
            kink, way_off = way_off_a_kink(point) if settled else (None, None)
            if settled and way_off is None and is_in_doubt(point, trend):
                way_off = _move(look_further(point))
            if settled and way_off is None:
                return converged(kink)
            if stop:
                return Status.CALLBACK, ENDINGS[Status.CALLBACK]
            if self._judge.runs_away(point, growing >= _PATIENCE):
                return unbounded(point)
            if done + entry.iteration >= max_iterations or gives_up(entry.iteration):
                if stationary and not point.definite and self._leave_saddle(point) is None:
                    return self._judge.ending(point, way_off_a_kink(point)[1] is None)
                return Status.MAX_ITERATIONS, (
                    f"Not converged after {max_iterations} iterations. Raise max_iterations, or solve again from "
                    "these controls."
                )
            following = self._advance(point, stationary) if idle < _PATIENCE and not settled else None
            if not settled and is_held_by_shortcuts(point, following):
                return Status.CONVERGED, WITHIN_SHORTCUTS
            if following is None and not settled:
                # A minimum on a kink would be left and met again without end.
                stalls += 1
                way_off = way_off_a_kink(point)[1] if stationary or stalls <= _PATIENCE else None
            if way_off is not None:
                following = self._accept(point, way_off)
            if following is None:
                return self._judge.ending(point, stationary and way_off is None)
            # Along a kink, steps may gain next to nothing of what they promise, without end.
            least = max(100 * point.rounding, _CRAWL * min(-point.convex.tally.slope, point.trajectory.cost_size))
            visible = following.cost < point.cost - least or following.relative_step < 0.9 * shortest
            idle, shortest = (0, following.relative_step) if visible else (idle + 1, shortest)
            # Taming an unstable plant can take huge controls too, but those shrink again.
            growing = growing + 1 if following.settings.reduction.reach > point.settings.reduction.reach else 0
            point, trend = following, Trend.at(point)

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
        if trial is None and point.exact.tally.weak:
            # The bounds may block that direction either way, and yet leave another.
            held = point.factor(bounds=riccati.HOLD_ALL)
            trial = escape(point, held) if held.status == riccati.INDEFINITE else None
        if trial is None:
            trial = look_further(point) if stationary else None
        elif self._saddles:
            # Each stage may be on a saddle of its own, which would take an iteration each.
            trial = shaken_below(point, trial)
        self._saddles += trial is not None
        return _move(trial)

    def _polish(self, point: Point) -> Point | None:
        """Where rounding hides the gain in cost, a step is judged by whether the next one is much shorter."""
        trial = point.convex.steer(point.blank()) if point.relative_step < _LOCAL else None
        if (
            trial is None
            or trial.cost - point.cost > 1e-6 * point.trajectory.cost_size - 1e6 * point.convex.tally.slope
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


def _move(trial: Trajectory | None) -> Move | None:
    return None if trial is None else Move(trial)
