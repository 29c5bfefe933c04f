"""The storage of multiple shooting, and whole passes over it, in the order that a schedule gives."""

import math
from typing import Any

import numpy as np

from adtape._codegen import LANES
from checkpoint._budget import Sizes, Times

from .. import _kkt as kkt
from .. import _riccati as riccati
from .._horizon import (
    RECORDING,
    Demand,
    Planner,
    Runner,
    Stats,
    doubles_in,
    follow,
    new_work,
    stage_matrices,
    stage_times,
    stride_for,
    tape_allowance,
)
from .._model import Model, Outgrown, aligned

_INTERPRETER = 100_000  # bytes of Python's own objects in any call
_PYTHON_ENGINE = 600  # bytes for each operation of a stage
_BACKWARD = (kkt.FACTOR, kkt.RESOLVE)
_SOLVING = (*_BACKWARD, kkt.ESCAPE)


def new_iterate(form: kkt.Form, entries: int) -> kkt.Iterate:
    shapes, rows, constraints = form.shapes, len(form.kinds), form.constraints.shape[1]
    inputs, width = int((shapes["q"] + shapes["p"]).max()), form.entries.shape[1]
    return kkt.Iterate(
        points=np.zeros((2, rows, width)),
        step=np.zeros((rows, width)),
        costates=np.zeros((rows, shapes["following"].max())),
        gradient=np.zeros((rows, inputs)),
        slacks=np.zeros((rows, constraints), kkt.SLACK),
        elastics=np.zeros((rows, constraints * (form.constraints["mode"] == kkt.SOFT).any()), kkt.ELASTIC),
        best=np.zeros((rows, inputs)),
        measures=np.zeros(entries, kkt.ENTRY),
        influence=np.zeros((entries, entries)),
        counts=np.zeros(kkt.KEEP + 1, np.int64),
        options=kkt.TrialOptions(),
        system=kkt.System(),
        merit=kkt.Merit(),
        accepted=kkt.Merit(),
        verdict=kkt.Verdict(feasibility=kkt.Finding(), stationarity=kkt.Finding(), complementarity=kkt.Finding()),
        residuals=kkt.Residuals(),
        direction=kkt.Direction(),
        kinks=kkt.KinkSearch(),
    )


def _array_bytes(record: Any) -> int:
    return sum(getattr(getattr(record, name), "nbytes", 0) for name in record.layout if name != "data")


class Passes:
    """`allowed` is the bytes of the iterate that a budget does not count."""

    work: riccati.Work
    store: kkt.Store
    carries: np.ndarray

    def __init__(
        self, model: Model, form: kkt.Form, iterate: kkt.Iterate, passive: np.ndarray, planner: Planner, allowed: int
    ) -> None:
        self.model, self.form, self.iterate, self.planner = model, form, iterate, planner
        self.peak, self.rows, self._span = 0, len(form.kinds), riccati.Span()
        self._passive, self._allowed = passive.copy(), allowed
        self.arguments = kkt.Pass(form=form, iterate=iterate, span=self._span)
        self.runner = Runner(model, kkt.PASSES, self.arguments)
        self.allocate()

    def allocate(self) -> None:
        """Make room for the paths that the model has now. What was stored is lost."""
        model, shapes = self.model, self.form.shapes
        if hasattr(self, "work"):
            del self.work, self.store, self.carries, vars(self.arguments)["work"], vars(self.arguments)["store"]
        self._capacity = _, row, entries, side = model.capacity
        q, constraints = int(shapes["following"].max()), self.form.constraints.shape[1]
        gains = int((shapes["p"] * (shapes["q"] + shapes["p"] + 1) + shapes["following"]).max())
        matrices, padded = stage_matrices(model, max(1, int(shapes["p"].max()))), -(-q // LANES) * LANES
        fixed = doubles_in(matrices) + 16 * side + entries + len(model.scratch)
        slot = 2 * (riccati.STATE + row) + entries + gains + q * (padded + 1) + 2 * constraints
        self._plan(8 * fixed, Sizes(8 * q * (q + 1), 8 * slot, 0, 0))
        cost = self.schedule.cost(self.rows, False)
        self.whole = self._span.jacobians_kept = cost.trace >= self.rows
        slots = cost.trace
        long = {
            "trace": (2 * slots + 1, riccati.STATE + row),
            "jacobians": (slots + 1, entries),
            "gains": (slots, gains),
        }
        self.work = self.arguments.work = new_work(model, matrices, self._passive, **long)
        self.work.trace.fill(0.0)
        self.store = self.arguments.store = kkt.Store(
            D=aligned(slots * q * padded).reshape(-1, padded),
            weights=np.empty((slots, constraints)),
            residuals=np.empty((slots, constraints)),
            defects=np.empty((slots, q)),
            **dict(zip(("rhs", "diagonal", "carry"), np.zeros((3, 2 * side)), strict=True)),
        )
        self.carries = np.empty((cost.snapshots, q + 1, q))
        self._stride = stride_for(stage_times(model).reverse)
        self.per_pause = self._stride // self.rows

    def _plan(self, fixed: int, sizes: Sizes) -> None:
        model, planner, stage = self.model, self.planner, stage_times(self.model).reverse
        kept = _array_bytes(self.iterate) + _array_bytes(self.form)
        if planner.budget is not None:  # The second-order check copies the point.
            kept += sum(array.nbytes for array in self.essentials())
        fixed += _INTERPRETER + max(0, kept - self._allowed) + tape_allowance(model)
        fixed += (RECORDING if model.native else _PYTHON_ENGINE) * model.longest
        demand = Demand(self.rows, fixed, sizes, Times(stage, 0.3 * stage, 20.0))
        plan = planner.plan(demand)
        if plan is None:
            raise planner.refusal(planner.least(demand))
        model.allowance = math.inf if planner.budget is None else tape_allowance(model)
        self.schedule, self.peak = plan.schedule, max(self.peak, plan.bytes)

    def reform(self, form: kkt.Form) -> None:
        """Use other constraint rows, or other data, from now on."""
        self.form = self.arguments.form = form

    @property
    def row(self) -> int:
        """Where the last pass stopped."""
        return self._span.reached

    def spans_all(self) -> bool:
        """Whether machine code can do a whole pass in one call, soon enough for Ctrl-C to act. If so, it is set to."""
        span = self._span
        span.start, span.stop, span.gains_start = 0, self.rows, 0
        return self.model.native and self.whole and self._stride >= self.rows and not self.model.guests

    def run(self, kind: int) -> int:
        """One pass. FACTOR and RESOLVE go on to substitute. Raises Outgrown where a new path needs `allocate`."""
        if self.model.capacity != self._capacity:
            raise Outgrown
        if kind not in _SOLVING:
            return self.sweep(kind, 0, self.rows, 0 if self.whole else -1)
        if not self.whole:
            return next(follow(self.schedule.actions(self.rows), _Reversal(self, kind == kkt.ESCAPE)), riccati.DONE)
        if kind == kkt.ESCAPE:
            return self.sweep(kind, 0, self.rows, 0)
        return self.sweep(kind, 0, self.rows, 0) or self.sweep(kkt.SUBSTITUTE, 0, self.rows, 0)

    def sweep(self, kind: int, start: int, stop: int, first: int) -> int:
        """`first` is the stage in the first slot of the store, or -1 to keep nothing."""
        self._span.gains_start, stride = first, self.rows if kind in (kkt.ACCEPT, kkt.KEEP) else self._stride
        return self.runner.sweep(kind, start, stop, kind in _BACKWARD, stride)

    def essentials(self) -> list[np.ndarray]:
        """Views of all that an evaluation needs to give the point back, with its multipliers."""
        iterate, inputs = self.iterate, self.point[:, : self.iterate.best.shape[1]]
        return [inputs, iterate.costates, iterate.slacks["t"], iterate.slacks["z"], iterate.elastics["e"]]

    def clear_slacks(self) -> None:
        """And their multipliers. NumPy fills records many times more slowly than numbers."""
        self.iterate.slacks.view(float).fill(0.0)

    def forget_guests(self) -> None:
        """Of trials that were not taken. One that the point does need is recorded again."""
        guests, now = self.model.guests, int(self.iterate.current)
        if guests and (
            len(guests) > 3 * self.rows or not self.whole or self.work.trace[now:-1:2, riccati.PATH].min() >= 0
        ):
            guests.clear()

    def stats(self) -> Stats:
        counts, model = self.iterate.counts.tolist(), self.model
        doublets = counts[kkt.DIFFERENTIATE] + counts[kkt.SURVEY] + (0 if self.whole else counts[kkt.FACTOR])
        plain = counts[kkt.EVALUATE] + (0 if self.whole else doublets)
        backward = counts[kkt.FACTOR] + counts[kkt.RESOLVE] if self.whole else counts[kkt.SUBSTITUTE]
        sweeps = (counts[kkt.EVALUATE] + counts[kkt.DIFFERENTIATE] + counts[kkt.SUBSTITUTE] + backward) // self.rows
        engine = "native" if model.native else "python"
        return Stats(engine, self.schedule, doublets, plain, 0, sweeps, self.peak, model.recordings, model.compilations)

    @property
    def point(self) -> Any:
        return self.iterate.points[self.iterate.current]


class _Reversal:
    """The forward pass needs the backward pass's results in reverse. So a schedule's steps count from the end.

    An action reports a status other than DONE, which ends the pass.
    """

    def __init__(self, passes: Passes, escape: bool) -> None:
        self._passes, self._escape, self._first = passes, escape, 0
        self._lowest = passes.iterate.system.escape_stage * escape

    def advance(self, start: int, stop: int, keep: bool) -> int | None:
        rows = self._passes.rows
        self._first = rows - stop if keep else -1
        status = self._passes.sweep(kkt.FACTOR, max(rows - stop, self._lowest), rows - start, self._first)
        return None if self._escape and status == riccati.INDEFINITE else status or None

    def reverse(self, start: int, stop: int, keep: bool) -> int | None:
        rows, kind = self._passes.rows, kkt.ESCAPE if self._escape else kkt.SUBSTITUTE
        return self._passes.sweep(kind, rows - stop, rows - start, self._first) or None

    def move_state(self, step: int, slot: int, store: bool) -> None:
        work, carry = self._passes.work, self._passes.carries[slot]
        q = carry.shape[1]
        if store:
            carry[:q], carry[q] = work.D[:q, :q], work.vectors.linear[:q]
        else:
            work.D[:q, :q], work.vectors.linear[:q] = carry[:q], carry[q]
