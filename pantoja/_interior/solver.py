"""Runs the iterations, in machine code wherever it can, and keeps their history."""

import math
import time
from collections.abc import Callable

import numpy as np

from adtape._native import raise_pending

from .. import _barrier as barrier
from .. import _shooting as at
from .. import _sweeps as sweeps
from .._common import Record
from .._engine import Unit, address, describe
from .._model import Outgrown
from .._results import OutOfTime
from .._transcription import CONTROLS, Layout, Passes, failure, settle

STOPPED = 14  # by the callback
PULL = 0.1  # a limit's first multiplier, relative to one stage's cost over its size
LEAST_UNIT = 1e-16  # of its first variation, the least that the cost counts as
_RING = 64  # rows of history, and so the most iterations in one call of machine code
_RETREATS = 20


class Solver:
    """`report` gets the number of each new row of the history, and says whether to stop."""

    def __init__(self, passes: Passes, layout: Layout, tol: float) -> None:
        self.passes, self.layout = passes, layout
        iterate, memory = passes.iterate, np.zeros(1, barrier.MEMORY)
        self.dials, self.measures, self.memory = passes.dials, iterate.measures, Record(memory)
        self.memory["tol"], self.memory["stages"] = tol, layout.stages
        self.memory["controls"] = layout.counts[:, CONTROLS].max()
        arrays = np.zeros((barrier.FILTER_SIZE, 2)), np.zeros((_RING, len(barrier.HISTORY)))
        self.method = barrier.Method(passes, iterate.dials, iterate.measures, memory, *arrays)
        self.history: list[list[float]] = []
        self.report: Callable[[int], bool] | None = None
        self.deadline = math.inf
        self.dead_ends = 0  # least violations that restorations have met
        self.is_sharp = False  # whether the floors of the sizes have been checked
        self.was_restoring = False  # when the last solve ended
        self._unit: Unit | None = None
        self._arguments = self._handle = b""
        self._counted: at.Form | None = None

    def restart(self) -> None:
        """Forget the last solve's history."""
        memory, self.history, self.was_restoring = self.memory, [], False
        self.dead_ends = 0
        memory["iteration"] = memory["has_best"] = memory["feasible"] = 0
        memory["step"] = memory["last_shift"] = self.dials["shift"] = 0.0

    def begin(self, unit: float, level: float, push: float, pull: float) -> None:
        """Start from the point, with the barrier at `level` times the cost's scale `unit`.

        It is moved `push` inside its bounds, relatively. With no `pull`, each multiplier is at least central.
        """
        memory, form = self.memory, self.passes.form
        if form is not self._counted:
            pairs = np.count_nonzero(form.sides["mode"] >= at.BOUND, axis=1) + np.count_nonzero(
                form.sides["mode"] == at.SOFT, axis=1
            )
            memory["pairs"], self._counted = pairs @ np.bincount(form.kinds), form
        memory["unit"], self.dials["barrier"], self.dials["pull"] = unit, level * unit, pull * unit
        self.take_up(push)

    def take_up(self, push: float | None) -> None:
        """Go on from a point that has been changed."""
        status = settle(self.passes, push=push)
        if status != sweeps.DONE:
            raise failure(self.passes, status, True)
        self.memory["fresh"] = self.memory["stale"] = 1

    def estimate_multipliers(self) -> None:
        """Those of the dynamics and the equalities, by least squares: the same recursion, with no curvature."""
        dials, passes, unit = self.dials, self.passes, self.memory["unit"]
        if passes.run(at.DIFFERENTIATE) != sweeps.DONE:
            return
        dials["curvature"] = dials["primal"] = 0.0
        dials["shift"], dials["mode"], dials["delta"] = unit, at.NEWTON, barrier.DELTA / (unit * self.layout.stages)
        status = passes.run(at.FACTOR)
        dials["curvature"], dials["primal"], dials["shift"] = 1.0, 1.0, 0.0
        # `unmet` is delta times the largest. Rows that are nearly dependent make it huge, and then zero does better.
        if status == sweeps.DONE and dials["unmet"] < 1e3 * barrier.DELTA:
            dials["now"], dials["costate_alpha"] = 1 - dials["now"], 1.0
            passes.run(at.ACCEPT)

    def iterate(self, most: int) -> int:
        """Until there is a reason to end, or the count of iterations reaches `most`."""
        memory = self.memory
        while True:
            status = self._iterate_briefly(most)
            for number in range(len(self.history), memory["iteration"] + 1 - memory["stale"]):
                self.history.append(self.method.history[number % _RING].tolist())
                if self.report is not None and self.report(number) and status == barrier.PAUSED:
                    return STOPPED
            if status == sweeps.NO_DERIVATIVE:
                if not self._retreat():
                    return barrier.BLOCKED
            elif status != barrier.PAUSED or memory["iteration"] >= most:
                return status
            self.check_time()

    @property
    def full_unit(self) -> float:
        """The cost's scale, or the first one if it has followed the cost down since."""
        return float(max(self.memory["unit"], self.memory["least_unit"] / LEAST_UNIT / self.memory["stages"]))

    def check_time(self) -> None:
        if self.deadline < math.inf and time.monotonic() > self.deadline:
            raise OutOfTime

    def _iterate_briefly(self, most: int) -> int:
        memory, passes = self.memory, self.passes
        if passes.takes_up_machine_code():
            self.take_up(None)
        first, status = int(memory["iteration"]), sweeps.NEEDS_PYTHON
        watched = self.report is not None or self.deadline < math.inf
        steps = 0 if watched and not self.history else 1
        if passes.is_brief:
            memory["stop"] = min(most, first + (steps if watched else max(1, min(_RING - 1, passes.per_pause // 3))))
            status = self._in_machine_code()
        while status == sweeps.NEEDS_PYTHON:
            memory["stop"] = min(most, max(memory["iteration"] + steps * (not memory["stale"]), first + steps))
            try:
                with np.errstate(all="ignore"):
                    status = barrier.iterate(self.method)
                passes.forget_guests()
            except Outgrown:
                passes.allocate()
                self.take_up(None)
        return status

    def load(self) -> None:
        """Now, and not in the first iteration."""
        if self._unit is None and self.passes.model.native:
            self._unit = Unit("barrier")

    def _in_machine_code(self) -> int:
        function, arguments = self.passes.handle()
        if arguments is not self._arguments:
            self.load()
            self._arguments = arguments
            self._handle = describe(((function, address(np.frombuffer(arguments, np.uint8))), self.method[1:]))
        assert self._unit is not None
        status = self._unit(0, self._handle)[1]
        raise_pending()
        if status == sweeps.NO_DERIVATIVE:  # Only a pass that Python runs tells its stage.
            self.passes.run(at.DIFFERENTIATE)
        return status

    def _retreat(self) -> bool:
        """The last step ended where there are no derivatives, so go part of the way back."""
        passes = self.passes
        error, before = (
            failure(passes, sweeps.NO_DERIVATIVE, False),
            passes.iterate.points[1 - self.dials["now"]].copy(),
        )
        if not self.history:
            raise error
        for retreat in range(_RETREATS + 1):
            passes.point[:] = 0.5 * (passes.point + before) if retreat < _RETREATS else before
            if settle(passes, push=1e-8) == sweeps.DONE and passes.run(at.DIFFERENTIATE) == sweeps.DONE:
                self.take_up(None)
                return retreat < _RETREATS
        raise error
