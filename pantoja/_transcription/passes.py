"""The storage of multiple shooting, and whole passes over it, in the order that a schedule gives."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

import checkpoint
from adtape._native import raise_pending
from checkpoint._budget import Sizes, Times, fastest, least, storage

from .. import _shooting as at
from .. import _sweeps as sweeps
from .._common import Record, available_memory
from .._engine import Unit, describe, runs_native
from .._horizon import Planner, Stats, stage_times, tape_allowance
from .._model import Model, Outgrown, aligned
from .scales import spans

UNITS = ("shooting", "barrier")
_PAUSE = 30_000  # microseconds between chances to stop
_INTERPRETER = 100_000  # bytes of Python's own objects in any call
_RECORDING = 220  # bytes for each operation, while a stage is recorded and checked
_TRIVIAL = 32_000_000  # bytes that are not worth asking the system about
_BACKWARD = (at.FACTOR, at.RESOLVE)
_SOLVING = (*_BACKWARD, at.ESCAPE)


def new_iterate(form: at.Form, entries: int) -> at.Iterate:
    shapes, rows, sides = form.shapes, len(form.kinds), form.sides.shape[1]
    inputs, width = int((shapes["q"] + shapes["p"]).max()), form.entries.shape[1]
    iterate = at.Iterate(
        points=np.zeros((2, rows, width)),
        step=np.zeros((rows, width)),
        costates=np.zeros((rows, shapes["following"].max())),
        gradient=np.zeros((rows, inputs)),
        slacks=np.zeros((rows, sides), at.SLACK),
        elastics=np.zeros((rows, sides * (form.sides["mode"] == at.SOFT).any()), at.ELASTIC),
        best=np.zeros((rows, inputs)),
        measures=np.zeros(entries, at.ENTRY),
        influence=np.zeros((entries + 2, entries)),
        counts=np.zeros(at.KEEP + 1, np.int64),
        dials=np.zeros(1, at.DIALS),
    )
    iterate.dials["weight"] = iterate.dials["curvature"] = iterate.dials["primal"] = 1.0
    iterate.measures["span"] = spans(form, entries)
    return iterate


class Passes:
    """`row` is where the last pass stopped. `allowed` is the bytes of the iterate that a budget does not count."""

    work: sweeps.Work
    store: at.Store
    _carries: np.ndarray
    _tables: Any

    def __init__(
        self, model: Model, form: at.Form, iterate: at.Iterate, passive: np.ndarray, planner: Planner, allowed: int
    ) -> None:
        self.model, self.form, self.iterate, self.planner = model, form, iterate, planner
        self.watch: Callable[[], None] | None = None
        self.row = self.peak = 0
        self.awaits_build = False
        self._passive, self._allowed = passive.copy(), allowed
        self._unit = Unit("shooting") if model.native else None
        self._rows, self.dials = len(form.kinds), Record(iterate.dials)
        self._all = at.Range(0, self._rows, 0, True)
        self.allocate()

    def allocate(self) -> None:
        """Make room for the paths that the model has now. What was stored is lost."""
        model, shapes, lanes = self.model, self.form.shapes, sweeps.LANES
        if hasattr(self, "work"):
            self._passive = self.work.passive
            del self.work, self.store, self._carries
        self._capacity = _, row, entries, side = model.capacity
        p, q = max(1, int(shapes["p"].max())), int(shapes["following"].max())
        gains, padded = (
            int((shapes["p"] * (shapes["q"] + shapes["p"] + 1) + shapes["following"]).max()),
            -(-q // lanes) * lanes,
        )
        sides = self.form.sides.shape[1]
        small = {"vectors": (len(sweeps.ROWS), side), "D": (side, side), "M": (side, side), "panel": (lanes, side)}
        small |= {"turned": (side, lanes), "Z": (2 * p, side), "C": (p, p), "V": (p, p)}
        fixed = sum(rows * columns for rows, columns in small.values()) + 16 * side + entries + len(model.scratch)
        slot = 2 * (sweeps.STATE + row) + entries + gains + q * (padded + 1) + 2 * sides
        self.schedule = self._choose_schedule(8 * fixed, Sizes(8 * q * (q + 1), 8 * slot, 0, 0))
        cost = self.schedule.cost(self._rows, False)
        self.whole, slots = cost.trace >= self._rows, cost.trace
        matrices = {name: aligned(rows * columns).reshape(rows, columns) for name, (rows, columns) in small.items()}
        absent = np.empty((0, side))
        self.work = sweeps.Work(
            model=model,
            vectors=sweeps.Vectors(matrices.pop("vectors")),
            passive=self._passive,
            M_sizes=absent,
            wide=absent,
            R=absent,
            order=np.arange(side)[None].repeat(3, axis=0),
            trace=np.zeros((2 * slots + 1, sweeps.STATE + row)),
            jacobians=np.empty((slots + 1, entries)),
            gains=np.empty((slots, gains)),
            **matrices,
        )
        kept = aligned(slots * q * padded).reshape(-1, padded), *np.empty((2, slots, sides)), np.empty((slots, q))
        self.store = at.Store(*kept, *np.zeros((3, 2 * side)))
        self._carries = np.empty((cost.snapshots, q + 1, q))
        self._stride = max(1, int(_PAUSE / stage_times(model).reverse))
        self._tables = None
        self.per_pause = self._stride // self._rows

    def _choose_schedule(self, fixed: int, sizes: Sizes) -> checkpoint.Schedule:
        model, planner, rows = self.model, self.planner, self._rows
        kept = sum(array.nbytes for array in (*self.iterate, *self.form[:4]))
        if planner.budget is not None:  # A point that is in doubt is copied.
            kept += sum(array.nbytes for array in self.essentials())
        fixed += _INTERPRETER + planner.held + max(0, kept - self._allowed) + tape_allowance(model)
        fixed += (_RECORDING if model.native else 600) * model.longest
        budget, schedule = planner.budget, planner.schedule
        times = Times(stage_times(model).reverse, 0.3 * stage_times(model).reverse, 20.0)
        if schedule is not None:
            needed = fixed + storage(schedule, rows, sizes, False)
        else:
            needed, schedule = fixed + storage(checkpoint.StoreAll(), rows, sizes, False), checkpoint.StoreAll()
            if budget is None and needed > _TRIVIAL and needed > (room := available_memory()) // 2:
                budget = room // 4
            if budget is not None and needed > budget:
                needed = fixed + least(rows, sizes, times, False)
                schedule = fastest(rows, max(budget, needed) - fixed, sizes, times, False) or schedule
        if planner.budget is not None and needed > planner.budget and not planner.elastic:
            raise planner.refusal(needed)
        model.allowance = math.inf if planner.budget is None else tape_allowance(model)
        self.peak = max(self.peak, fixed + storage(schedule, rows, sizes, False))
        return schedule

    def reform(self, form: at.Form) -> None:
        """Use other sides, or other data, from now on."""
        self.form, self._tables = form, None

    @property
    def is_brief(self) -> bool:
        """Whether machine code can do a whole pass in one call, soon enough for Ctrl-C to act."""
        return self._unit is not None and self.whole and self._stride >= self._rows and not self.model.guests

    def handle(self) -> tuple[int, bytes]:
        """The address of the passes' machine code, and their arguments for the whole horizon."""
        assert self._unit is not None
        return self._unit.address, self._described(self._all)

    def takes_up_machine_code(self) -> bool:
        """Whether it has just done so, having run in Python while that was built. What was stored is then lost."""
        if not (self.awaits_build and runs_native("auto", UNITS, 0.0)):
            return False
        guests, self.model = self.model.guests, self.model.in_machine_code()
        self.model.guests, self._unit, self.awaits_build = guests, Unit("shooting"), False
        self.allocate()
        return True

    def _described(self, span: at.Range) -> bytes:
        tables = self.model.tables()
        if tables is not self._tables:
            work = tables, self.work.vectors.block, *self.work[2:]
            self._tables, self._arguments = tables, describe((work, self.form, self.iterate, self.store))
            self._whole = describe(self._all) + self._arguments
        return self._whole if span is self._all else describe(span) + self._arguments

    def run(self, kind: int) -> int:
        """One pass. FACTOR and RESOLVE go on to substitute. Raises Outgrown where a new path needs `allocate`."""
        if self.model.capacity != self._capacity:
            raise Outgrown
        if kind not in _SOLVING:
            return self._sweep(kind, 0, self._rows, 0 if self.whole else -1)
        if not self.whole:
            return self._follow_schedule(kind == at.ESCAPE)
        if kind == at.ESCAPE:
            return self._sweep(kind, 0, self._rows, 0)
        return self._sweep(kind, 0, self._rows, 0) or self._sweep(at.SUBSTITUTE, 0, self._rows, 0)

    def _follow_schedule(self, escape: bool) -> int:
        """The forward pass needs the backward pass's results in reverse. So a schedule's steps count from the end."""
        rows, q, work = self._rows, self._carries.shape[2], self.work
        lowest, first = int(self.dials["stage"]) * escape, 0
        for action in self.schedule.actions(rows):
            status = sweeps.DONE
            match action:
                case checkpoint.Advance(start=start, stop=stop) | checkpoint.Record(start=start, stop=stop):
                    first = rows - stop if type(action) is checkpoint.Record else -1
                    status = self._sweep(at.FACTOR, max(rows - stop, lowest), rows - start, first)
                    if escape and status == sweeps.INDEFINITE:
                        status = sweeps.DONE
                case checkpoint.Reverse(start=start, stop=stop):
                    status = self._sweep(at.ESCAPE if escape else at.SUBSTITUTE, rows - stop, rows - start, first)
                case checkpoint.Store(slot=slot):
                    self._carries[slot, :q], self._carries[slot, q] = work.D[:q, :q], work.vectors.linear[:q]
                case checkpoint.Restore(slot=slot):
                    work.D[:q, :q], work.vectors.linear[:q] = self._carries[slot, :q], self._carries[slot, q]
            if status != sweeps.DONE:
                return status
        return sweeps.DONE

    def _sweep(self, kind: int, start: int, stop: int, first: int) -> int:
        """Sweep a range in strides. Machine code hands over to Python for any stage that it has no path for."""
        backward, status = kind in _BACKWARD, sweeps.DONE
        stride = self._rows if kind in (at.ACCEPT, at.KEEP) else self._stride
        while start < stop:
            if status == sweeps.NEEDS_PYTHON:
                low, high = self.row, self.row + 1
            else:
                low, high = (max(start, stop - stride), stop) if backward else (start, min(stop, start + stride))
            span = self._all if self.whole and high - low == self._rows else at.Range(low, high, first, self.whole)
            if self._unit is None or status == sweeps.NEEDS_PYTHON:
                with np.errstate(all="ignore"):
                    self.row, status = at.run_pass(kind, span, self.work, self.form, self.iterate, self.store)
            else:
                self.model.failure = None
                self.row, status = self._unit(kind, self._described(span))
            raise_pending()
            if status not in (sweeps.DONE, sweeps.NEEDS_PYTHON):
                return status
            start, stop = (start, self.row + (status != sweeps.DONE)) if backward else (self.row, stop)
            if self.watch is not None and start < stop:
                self.watch()
        return sweeps.DONE

    def essentials(self) -> list[np.ndarray]:
        """Views of all that an evaluation needs to give the point back, with its multipliers."""
        iterate, inputs = self.iterate, self.point[:, : self.iterate.best.shape[1]]
        return [inputs, iterate.costates, iterate.slacks["t"], iterate.slacks["z"], iterate.elastics["e"]]

    def clear_slacks(self) -> None:
        """And their multipliers. NumPy fills records many times more slowly than numbers."""
        self.iterate.slacks.view(float).fill(0.0)

    def forget_guests(self) -> None:
        """Of trials that were not taken. One that the point does need is recorded again."""
        guests, now = self.model.guests, int(self.dials["now"])
        if guests and (
            len(guests) > 3 * self._rows or not self.whole or self.work.trace[now:-1:2, sweeps.PATH].min() >= 0
        ):
            guests.clear()

    def stats(self) -> Stats:
        counts, model = self.iterate.counts.tolist(), self.model
        doublets = counts[at.DIFFERENTIATE] + counts[at.SURVEY] + (0 if self.whole else counts[at.FACTOR])
        plain = counts[at.EVALUATE] + (0 if self.whole else doublets)
        backward = counts[at.FACTOR] + counts[at.RESOLVE] if self.whole else counts[at.SUBSTITUTE]
        sweeps = (counts[at.EVALUATE] + counts[at.DIFFERENTIATE] + counts[at.SUBSTITUTE] + backward) // self._rows
        engine = "native" if model.native else "python"
        return Stats(engine, self.schedule, doublets, plain, 0, sweeps, self.peak, model.recordings, model.compilations)

    @property
    def point(self) -> Any:
        return self.iterate.points[self.dials["now"]]
