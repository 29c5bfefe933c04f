"""A verdict with constraints, proved in ball arithmetic."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from ... import _kkt as kkt
from ..._common import format_size
from ..._horizon import TooLittleMemory
from ..._transcription import UNKNOWNS, Layout, Passes
from ..active import STRONGLY_ACTIVE, WEAKLY_ACTIVE, Examination

if TYPE_CHECKING:
    from ..._proof import HeldStage


def reserve_for_proof(passes: Passes) -> None:
    """Set aside a share of the budget for one stage in balls."""
    from ..._proof import proof_bytes

    shapes, planner = passes.form.shapes, passes.planner
    if planner.budget is None:
        return
    planner.held += proof_bytes(passes.model.longest, int((shapes["q"] + shapes["p"]).max())) + 2 * passes.model.bytes
    try:
        passes.allocate()
    except TooLittleMemory as error:
        error.args = (
            f"memory={planner.stated} is too small for rigorous=True, which keeps a stage's derivatives in balls: the "
            f"least that works is {format_size(error.least)}",
        )
        raise


def prove(layout: Layout, examined: Examination, definite: bool, doubt: float) -> int | str:
    """The bits that prove this verdict, or why none do."""
    from ..._proof import Undecided, prove_along_held

    least_hold = STRONGLY_ACTIVE if definite else WEAKLY_ACTIVE
    try:
        return prove_along_held(
            lambda: _stages(layout, examined, least_hold), definite, examined.curvature_scale, doubt
        )
    except Undecided as failure:
        return str(failure)


def _stages(layout: Layout, examined: Examination, least_hold: int) -> Iterator["HeldStage"]:
    """Last first."""
    from ..._proof import HeldStage

    passes, unknowns = examined.passes, layout.groups[UNKNOWNS]
    form, iterate, work = passes.form, passes.iterate, passes.work
    for k in reversed(range(len(form.kinds))):
        shape, point, row = form.shapes[form.kinds[k]], passes.point[k], np.zeros(work.trace.shape[1])
        q, p, following, outputs, _ = shape.tolist()
        with np.errstate(all="ignore"):
            kkt.evaluate_stage(work, form, k, shape, point, row)
        recording = passes.model.path_of(work, k - 1, p, row, work.trace[kkt.OUTPUTS]).recording
        constraints, forces, held = form.constraints[form.kinds[k]], np.zeros(len(point)), np.zeros(len(point), bool)
        np.subtract.at(
            forces,
            constraints["column"],
            (constraints["mode"] != kkt.OFF) * constraints["sign"] * iterate.slacks["z"][k],
        )
        forces[q + p : q + p + following] = iterate.costates[k, :following]
        # An implicit stage's unknown repeats the bounds of the state that it becomes.
        repeated = (constraints["entry"] >= unknowns.start) & (constraints["entry"] < unknowns.stop)
        held[constraints["column"][(examined.hold[k] >= least_hold) & ~repeated]] = True
        measures = iterate.measures[form.entries[form.kinds[k], : q + p + outputs]]
        moving = [k != 1 or not form.fixed_from <= j < q for j in range(q + p)]
        thresholds = measures["threshold"][: q + p] * (np.arange(q + p) >= q)
        rest = forces[q + p : q + p + outputs], held[: q + p + outputs], measures["scale"], thresholds
        yield HeldStage(k - 1, recording, work.passive.copy(), point[: q + p], moving, q, *rest)
