"""Goes on where a kink is in the way, with a slack for every corner and a penalty that rises until each is tight."""

from contextlib import suppress

from .._common import NumericalError
from .._horizon import TooLittleMemory
from .._results import Reporter, Status
from .._riccati import DONE
from .._transcription import CONTROLS, STATES, Transcription, relaxations, settle
from . import barrier
from .kinks import is_on_a_kink, may_have_kinks
from .session import Session
from .snapshot import Snapshot
from .solver import STOPPED

_PATIENCE, _EXCURSION, _AT_ONE_PENALTY, _SHARPENING = 20, 160, 100, 10  # iterations
_NEAR = 1e-2  # to a kink, relative to the scales
_SMALL = 1e-6  # a scaled error
_SHARPER = 1e-2, 1e-4, 1e-6, 1e-8  # times tol
_FAILED = Status.STALLED, Status.INFEASIBLE, Status.UNBOUNDED, Status.MAX_ITERATIONS


class RelaxingSession(Session):
    """A relaxation that succeeds takes the problem's place, so a controller goes straight to it from then on."""

    _watches = _crawls = False

    def run(self, most: int, deadline: float, reporter: Reporter | None) -> Status:
        self._watches = True
        status = super().run(most, deadline, reporter)
        crawls, self._watches, self._crawls = self._crawls, False, False
        is_stuck = status in (Status.STALLED, Status.INFEASIBLE) and (self._is_relaxed or may_have_kinks(self.solver))
        try:
            if (crawls or is_stuck) and (ending := self._relax(most, deadline, reporter)):
                return ending
        except KeyboardInterrupt:  # Between two runs.
            return Status.INTERRUPTED
        return super().run(most, deadline, reporter) if crawls else status

    @property
    def _is_relaxed(self) -> bool:
        return self.transcription.source.penalty is not None

    def _solve(self, most: int) -> int:
        solver, report, errors = self.solver, self.solver.report, list[float]()

        def watch(number: int) -> bool:
            if report is not None and report(number):
                return True
            errors.append(float(solver.state.error))
            is_nearly_done = errors[-1] <= max(_SMALL, 0.1 * min(errors[-10:-3], default=0.0))
            if _PATIENCE <= number < most and not solver.state.restoring:
                barriers = {row[barrier.HISTORY.index("barrier")] for row in solver.history[-_PATIENCE:]}
                is_slow = number >= 3 * _PATIENCE or (len(barriers) == 1 and not is_nearly_done)
                self._crawls = is_slow or (not is_nearly_done and is_on_a_kink(solver, _NEAR))
            return self._crawls

        if self._watches and most > _PATIENCE and may_have_kinks(solver):
            solver.report = watch
        status = super()._solve(most)
        self._crawls &= status == STOPPED
        is_loose = status == barrier.STATIONARY and self._is_relaxed and not self._tightens(most)
        return barrier.BLOCKED if is_loose else status

    def _tightens(self, most: int) -> bool:
        """A minimum of the relaxation is the model's own if, with tight slacks, it is feasible and costs the same."""
        solver = self.solver
        state, verdict, merit = solver.state, solver.iterate.verdict, solver.iterate.accepted
        for sharper in _SHARPER:
            least, allowed, loose = merit.cost + merit.soft_cost, float(verdict.allowed_gain), Snapshot(solver)
            cost, state.largest_violation = self._choose_point(False, False)
            if abs(cost - least) > 100.0 * allowed:
                return False
            # A state that rests at zero is allowed no defect at all, so it must follow its slack.
            if not solver.is_feasible() and not solver.layout.implicit and settle(solver.passes, roll=True) == DONE:
                cost, state.largest_violation = self._choose_point(False, False)
            if solver.is_feasible() and abs(cost - least) <= allowed:
                return True
            # It may be only the barrier that keeps a slack off its rows.
            loose.go_back()
            state.stale, state.tol, verdict.tol = True, sharper * self._tol, sharper * self._tol
            try:
                solver.run(min(most, state.iteration + _SHARPENING))
            finally:
                state.tol = verdict.tol = self._tol
            if not solver.is_feasible() or verdict.error > 1.0:
                return False
        return False

    def _relax(self, most: int, deadline: float, reporter: Reporter | None) -> Status | None:
        """None if that leads nowhere. The iterations count all the same."""
        solver, latest = self.solver, self.transcription
        most = min(most, len(solver.history) + _EXCURSION)

        def started(relaxed: Transcription) -> RelaxingSession:
            layout, point, trial = latest.layout, latest.passes.point, RelaxingSession(relaxed, self._tol)
            u, x = layout.take(point, CONTROLS, 0, layout.stages - 1), layout.take(point, STATES, 0, layout.stages)
            relaxed.place(u, x, point[0, : layout.free])
            trial.start(at_rest=True)
            return trial

        # If the relaxation cannot be run, or has no room in the budget, the point that was reached still stands.
        with suppress(NumericalError, TooLittleMemory):
            for relaxed in relaxations(latest, lambda free: started(free).solver.first_cost_scale):
                if (done := len(solver.history)) >= most:
                    break
                trial = started(relaxed)
                trial.solver.history, trial.solver.state.iteration = solver.history, done
                status = Session.run(trial, min(most, done + _AT_ONE_PENALTY), deadline, reporter)
                solver.state.iteration = len(solver.history) - 1
                if status == Status.CONVERGED:
                    self.transcription, self.solver = relaxed, trial.solver
                if status not in _FAILED:
                    return status
                if status in (Status.INFEASIBLE, Status.MAX_ITERATIONS):  # A higher penalty is no help.
                    break
                latest = latest if status == Status.UNBOUNDED else relaxed
        return None
