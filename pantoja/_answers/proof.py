"""A verdict with constraints, proved in ball arithmetic."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from .. import _shooting as at
from .._common import format_size
from .._horizon import TooLittleMemory
from .._transcription import STATES, UNKNOWNS, Layout, Passes, spread
from .active import FIRM, WEAK, Examination

if TYPE_CHECKING:
    from .._proof import HeldStage


def reserve_for_proof(passes: Passes) -> None:
    """Set aside a share of the budget for one stage in balls."""
    from .._proof import proof_bytes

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
    from .._proof import Undecided, prove_along_held

    held = examined.held(FIRM if definite else WEAK)
    if layout.implicit:  # The unknown next state repeats the bounds of the state that it becomes.
        unknowns = layout.take(held, UNKNOWNS, 0, layout.stages - 1)
        layout.put(held, STATES, 1, layout.take(held, STATES, 1, layout.stages) + unknowns)
        layout.put(held, UNKNOWNS, 0, np.zeros_like(unknowns))
    try:
        return prove_along_held(lambda: _stages(examined.passes, held), definite, examined.unit, doubt)
    except Undecided as failure:
        return str(failure)


def _stages(passes: Passes, held: np.ndarray) -> Iterator["HeldStage"]:
    """Last first."""
    from .._proof import HeldStage

    form, iterate, work = passes.form, passes.iterate, passes.work
    forces = spread(form, form.entries.shape[1], -iterate.slacks["z"])
    for k in reversed(range(len(form.kinds))):
        shape, point, row = form.shapes[form.kinds[k]], passes.point[k], np.zeros(work.trace.shape[1])
        q, p, following, outputs, _ = shape.tolist()
        with np.errstate(all="ignore"):
            at.evaluate_stage(work, form, k, shape, point, row)
        recording = passes.model.path_of(work, k - 1, p, row, work.trace[at.OUTPUTS]).recording
        multipliers = np.append(iterate.costates[k, :following], forces[k, q + p + following : q + p + outputs])
        measures = iterate.measures[form.entries[form.kinds[k], : q + p + outputs]]
        moving = [k != 1 or not form.fixed_from <= j < q for j in range(q + p)]
        thresholds = measures["threshold"][: q + p] * (np.arange(q + p) >= q)
        rest = multipliers, held[k, : q + p + outputs], measures["size"], thresholds
        yield HeldStage(k - 1, recording, work.passive.copy(), point[: q + p], moving, q, *rest)
