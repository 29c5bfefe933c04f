"""The first iterate: the states if there is no guess, the scales, and the slacks and multipliers."""

import numpy as np

from .. import _shooting as at
from .. import _sweeps as sweeps
from .._common import NumericalError
from .._horizon import failure_at
from .._model import Outgrown, ShootingModel, WrongResult
from .layout import STATES, Layout
from .opening import Opened
from .passes import Passes
from .scales import first_sizes, limit_sizes

_EXPLOSION = 1e5  # the growth of a rollout beyond which its states are no guide
_SHAKEN = 2e-2  # the push of the last plan, which shakes the guess too


def settle(passes: Passes, *, push: float | None = None, roll: bool = False) -> int:
    """Evaluate the point where it is. With `push`, it is moved inside its bounds first, and given new slacks."""
    dials = passes.dials
    dials["alpha"] = dials["dual_alpha"] = dials["costate_alpha"] = 0.0
    dials["centre"], dials["push"], dials["roll"] = push is not None, push or 0.0, roll
    try:
        while True:
            try:
                return passes.run(at.EVALUATE) or passes.run(at.ACCEPT)
            except Outgrown:
                passes.allocate()
    finally:
        dials["centre"] = dials["roll"] = 0


def tighten(passes: Passes, layout: Layout) -> int:
    """Give each slack of an evaluated point its hinge's value, so that the cost is the model's own."""
    # One slack may be a term in another's rows.
    for _ in range(max(map(len, layout.room))):
        loose = False
        for slacks, hinges, starts, stages in layout.hinges:
            excess = np.minimum.reduceat(layout.take(passes.point, hinges, *stages), starts, axis=1)
            values = layout.take(passes.point, slacks, *stages) - excess
            layout.put(passes.point, slacks, stages[0], values)
            loose = loose or bool((np.abs(excess) > 8 * sweeps.EPSILON * np.abs(values).max(axis=0)).any())
        status = settle(passes)
        if status != sweeps.DONE or not loose:
            return status
    return sweeps.DONE


def failure(passes: Passes, status: int, trial: bool) -> Exception:
    """Why the last pass stopped, at the trial or at the point."""
    work, k, form = passes.work, passes.row, passes.form
    shape, point = form.shapes[form.kinds[k]], passes.iterate.points[passes.iterate.dials["now"][0] ^ trial, k]
    row = np.zeros(work.trace.shape[1])
    with np.errstate(all="ignore"):
        at.evaluate_stage(work, form, k, shape, point, row)
    if status == at.MISFIT:
        return WrongResult(
            f"the dynamics and constraints gave {int(work.trace[at.OUTPUTS, sweeps.SIZE])} values at stage {k - 1}, "
            f"where they gave {shape['outputs']} at the start. Their lengths may depend on the stage, but not on x or u"
        )
    outputs, source = work.trace[at.OUTPUTS], passes.model.source
    broken = np.flatnonzero(~np.isfinite(outputs[sweeps.STATE : sweeps.STATE + shape["outputs"]]))
    culprit = None
    if status == sweeps.NOT_FINITE and k and len(broken) and isinstance(source, ShootingModel):
        culprit = source.output_at(k - 1, int(broken[0]), int(shape["following"]), int(shape["outputs"]))
    return failure_at(work, status, k - 1, int(shape["p"]), row, outputs, culprit)


def survey(opened: Opened, roll: bool) -> None:
    """Evaluate the guess and take its derivatives, falling back on plainer guesses while that fails."""
    roll = roll and not opened.layout.implicit
    plans = [(roll, 0.0), (roll, 1e-2)] + [(False, 0.0), (False, 1e-2)] * roll + [(False, _SHAKEN)]
    failed: list[tuple[bool, float]] = []
    while plans:
        roll, push = plans.pop(0)
        status, _ = _try_survey(opened, roll, push)
        if _lays_out_again(opened, status):
            plans.insert(0, (roll, push))
        elif status == sweeps.DONE and not (roll and _has_exploded(opened)):
            return
        else:
            failed += [(roll, push)] * (status != sweeps.DONE)
            opened.restart()
    # Explaining a failure takes as long as a small solve, so the first is met again only now that it matters.
    status, trial = _try_survey(opened, *failed[0])
    if status == sweeps.DONE:
        raise NumericalError("the model cannot be run from this start")
    raise failure(opened.passes, status, trial)


def _lays_out_again(opened: Opened, status: int) -> bool:
    """Whether a pass has met other sizes than those that were taken for all stages."""
    varies = (status == at.MISFIT or not opened.is_as_laid_out()) and not opened.by_stage
    if varies or opened.lacks_room:
        opened.lay_out(by_stage=varies or opened.by_stage)
        return True
    return False


def _try_survey(opened: Opened, roll: bool, push: float) -> tuple[int, bool]:
    """`push` moves the guess off its limits, where a model may not be defined."""
    if push == _SHAKEN:
        opened.shake()
    passes, layout = opened.passes, opened.layout
    iterate, (limits, caps) = passes.iterate, limit_sizes(passes.form, layout.entries)
    size = np.where(limits > 0.0, np.minimum(limits, caps), 1.0)
    size[layout.variables.stop :] = 1.0
    iterate.measures["size"], iterate.measures["per_size"], iterate.dials["barrier"] = size, 1.0, 1e-100
    iterate.dials["pull"] = 0.0
    passes.clear_slacks()
    iterate.influence.fill(0.0)
    status = settle(passes, push=push, roll=roll) or tighten(passes, layout)
    return (status, True) if status != sweeps.DONE else (passes.run(at.SURVEY), False)


def _has_exploded(opened: Opened) -> bool:
    layout, measures = opened.layout, opened.passes.iterate.measures
    early = np.abs(layout.take(opened.passes.point, STATES, 0, max(1, layout.stages // 8))).max(axis=0)
    growth = measures["largest"][layout.groups[STATES]] / np.where(early > 0.0, early, np.inf)
    return bool((growth > _EXPLOSION).any())


def measure_scales(passes: Passes, layout: Layout) -> float:
    """Scale a point that is taken as it is. Gives the cost's scale for one stage."""
    form = passes.form
    passes.reform(form._replace(shapes=_without_sides(form.shapes)))
    passes.iterate.measures["size"] = passes.iterate.measures["per_size"] = 1.0
    passes.iterate.measures["least"] = 0.0
    status = settle(passes)
    if status != sweeps.DONE or (status := passes.run(at.SURVEY)) != sweeps.DONE:
        raise failure(passes, status, status != sweeps.NO_DERIVATIVE)
    passes.reform(form)
    return _adopt_scales(passes, layout)


def _without_sides(shapes: np.ndarray) -> np.ndarray:
    shapes = shapes.copy()
    shapes["sides"] = 0
    return shapes


def _adopt_scales(passes: Passes, layout: Layout) -> float:
    measures = passes.iterate.measures
    sizes, variation = first_sizes(layout, passes.form, passes.iterate)
    measures["size"], measures["per_size"], measures["least"] = sizes, 1.0 / sizes, at.LEAST * sizes
    passes.clear_slacks()
    return variation / layout.stages


def set_scales(opened: Opened, tol: float) -> float:
    """After `survey`. Gives the cost's scale for one stage."""
    passes, layout = opened.passes, opened.layout
    unit, sizes, sides = _adopt_scales(passes, layout), passes.iterate.measures["size"], passes.form.sides
    states = (
        (sides["mode"] == at.BOUND) & (sides["entry"] >= layout.free) & (sides["entry"] < layout.groups[STATES].stop)
    )
    if states.any():
        part = sides[states]
        slack = 1e-4 * tol * np.minimum(sizes[part["entry"]], part["room"]) + 8 * sweeps.EPSILON * np.abs(part["exact"])
        sides["limit"][states] = part["exact"] - part["sign"] * slack
    return unit


def roll_out(opened: Opened) -> None:
    """Evaluate the guess with no regard to any limit, and its states by the dynamics if it has none."""
    while True:
        passes, form = opened.passes, opened.passes.form
        passes.reform(form._replace(shapes=_without_sides(form.shapes)))
        status = settle(passes, roll=opened.guess.states is None and not opened.layout.implicit)
        status = status or tighten(passes, opened.layout)
        passes.reform(form)
        if not _lays_out_again(opened, status):
            break
    if status != sweeps.DONE:
        raise failure(passes, status, True)
