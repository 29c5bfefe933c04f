"""Runs the iterations, in machine code wherever it can, and keeps their history."""

import math
import time
from collections.abc import Callable

import numpy as np

from adtape._codegen import raise_pending

from .. import _kkt as kkt
from .. import _riccati as riccati
from .._horizon import runs_native
from .._model import Outgrown
from .._results import OutOfTime
from .._transcription import CONTROLS, Layout, Passes, failure, settle
from . import barrier

LIBRARIES = kkt.PASSES, barrier.ITERATIONS
STOPPED = 15  # by the callback
FIRST_MULTIPLIER = 0.1  # a limit's first multiplier, relative to one stage's cost over its size
_BOUND_RELAXATION = 1e-4  # times tol
_FIT_DELTA = 1e-8
_RING = 64  # rows of history, and so the most iterations in one call of machine code
_RETREATS = 20


class Solver:
    """`report` gets the number of each new row of the history, and says whether to stop."""

    def __init__(self, passes: Passes, layout: Layout, tol: float) -> None:
        self.passes, self.layout = passes, layout
        self.iterate, self.measures = passes.iterate, passes.iterate.measures
        controls = layout.counts[:, CONTROLS].max()
        self.state = barrier.State(tol=tol, stages=layout.stages, controls=controls, variables=layout.variables.stop)
        self.iterate.verdict.tol = tol
        self.ipm = barrier.Ipm(
            passes=passes,
            arguments=passes.arguments,
            iterate=self.iterate,
            state=self.state,
            filter=np.zeros((barrier.FILTER_SIZE, 2)),
            history=np.zeros((_RING, len(barrier.HISTORY))),
        )
        if passes.model.native and runs_native("auto", barrier.ITERATIONS):
            self.ipm.passes_address = kkt.PASSES.load().address
        self.history: list[list[float]] = []
        self.report: Callable[[int], bool] | None = None
        self.deadline = math.inf
        self.dead_ends = 0  # least violations that restorations have met
        self.was_restoring = False  # when the last solve ended
        self._counted: kkt.Form | None = None

    def restart(self) -> None:
        """Forget the last solve's history."""
        state, self.history, self.was_restoring = self.state, [], False
        self.dead_ends, state.delta_factor = 0, 1.0
        self.iterate.system.bound_relaxation = _BOUND_RELAXATION * state.tol
        state.iteration, state.has_best, state.seems_feasible = 0, False, False
        state.step = state.last_shift = self.iterate.system.shift = 0.0

    def begin(self, cost_scale: float, level: float, bound_push: float, first_multiplier: float) -> None:
        """Start from the point, with the barrier at `level` times the cost's scale for one stage.

        It is moved inside its bounds by `bound_push` times its scales. With no `first_multiplier`, the multipliers
        are kept, but are at least central.
        """
        state, form = self.state, self.passes.form
        if form is not self._counted:
            pairs = np.count_nonzero(form.constraints["mode"] >= kkt.BOUND, axis=1) + np.count_nonzero(
                form.constraints["mode"] == kkt.SOFT, axis=1
            )
            state.pairs, self._counted = pairs @ np.bincount(form.kinds), form
        state.cost_scale, self.iterate.system.barrier, self.iterate.options.first_multiplier = (
            cost_scale,
            level * cost_scale,
            first_multiplier * cost_scale,
        )
        self.take_up(bound_push)

    def take_up(self, bound_push: float | None) -> None:
        """Go on from a point that has been changed."""
        status = settle(self.passes, bound_push=bound_push)
        if status != riccati.DONE:
            raise failure(self.passes, status, True)
        self.state.fresh, self.state.stale, self.state.snapped = True, True, False

    def estimate_multipliers(self) -> None:
        """Those of the dynamics and the equalities, by least squares: the same recursion, with no curvature."""
        system, passes, cost_scale = self.iterate.system, self.passes, self.state.cost_scale
        if passes.run(kkt.DIFFERENTIATE) != riccati.DONE:
            return
        system.hessian_weight = system.primal_weight = 0.0
        system.shift, system.rhs, system.delta = (
            cost_scale,
            kkt.NEWTON,
            _FIT_DELTA / (cost_scale * self.layout.stages),
        )
        status = passes.run(kkt.FACTOR)
        system.hessian_weight, system.primal_weight, system.shift = 1.0, 1.0, 0.0
        # The primal error is delta times the largest. Nearly dependent rows make it huge, and then zero does better.
        if status == riccati.DONE and self.iterate.direction.primal_error < 1e3 * _FIT_DELTA:
            self.iterate.current, self.iterate.options.costate_alpha = 1 - self.iterate.current, 1.0
            passes.run(kkt.ACCEPT)

    def run(self, most: int) -> int:
        """Until there is a reason to end, or the count of iterations reaches `most`."""
        state = self.state
        while True:
            status = self._iterate_briefly(most)
            for number in range(len(self.history), state.iteration + 1 - state.stale):
                self.history.append(self.ipm.history[number % _RING].tolist())
                if self.report is not None and self.report(number) and status == barrier.PAUSED:
                    return STOPPED
            if status == riccati.NO_DERIVATIVE:
                if not self._retreat():
                    return barrier.BLOCKED
            elif status != barrier.PAUSED or state.iteration >= most:
                return status
            self.check_time()

    @property
    def first_cost_scale(self) -> float:
        """The cost's scale, or the first one if it has followed the cost down since."""
        return float(max(self.state.cost_scale, self.state.first_cost_scale))

    def is_feasible(self) -> bool:
        """By the verdict, at the point as it was last evaluated."""
        self.iterate.verdict.leniency = barrier.ENDINGS.leniency
        return (
            self.passes.run(kkt.DIFFERENTIATE) or self.passes.run(kkt.JUDGE)
        ) == riccati.DONE and self.iterate.verdict.feasible

    def check_time(self, *progress: int) -> None:
        if self.deadline < math.inf and time.monotonic() > self.deadline:
            raise OutOfTime

    def _iterate_briefly(self, most: int) -> int:
        state, passes = self.state, self.passes
        first, status = int(state.iteration), riccati.NEEDS_PYTHON
        watched = self.report is not None or self.deadline < math.inf
        steps = 0 if watched and not self.history else 1
        if self.ipm.passes_address and passes.spans_all():
            state.stop = min(most, first + (steps if watched else max(1, min(_RING - 1, passes.per_pause // 3))))
            status = self._in_machine_code()
        while status == riccati.NEEDS_PYTHON:
            state.stop = min(most, max(state.iteration + steps * (not state.stale), first + steps))
            try:
                with np.errstate(all="ignore"):
                    status = barrier.run_iterations(self.ipm)
                passes.forget_guests()
            except Outgrown:
                passes.allocate()
                self.take_up(None)
        return status

    def _in_machine_code(self) -> int:
        status = barrier.ITERATIONS.load().call(self.ipm.address)
        raise_pending()
        if status == riccati.NO_DERIVATIVE:  # Only a pass that Python runs tells its stage.
            self.passes.run(kkt.DIFFERENTIATE)
        return status

    def _retreat(self) -> bool:
        """The last step ended where there are no derivatives, so go part of the way back."""
        passes = self.passes
        error, before = (
            failure(passes, riccati.NO_DERIVATIVE, False),
            passes.iterate.points[1 - self.iterate.current].copy(),
        )
        if not self.history:
            raise error
        for retreat in range(_RETREATS + 1):
            passes.point[:] = 0.5 * (passes.point + before) if retreat < _RETREATS else before
            if settle(passes, bound_push=1e-8) == riccati.DONE and passes.run(kkt.DIFFERENTIATE) == riccati.DONE:
                self.take_up(None)
                return retreat < _RETREATS
        raise error
