"""The first iterate: the states if there is no guess, the scales, and the slacks and multipliers."""

import numpy as np

from .. import _kkt as kkt
from .. import _riccati as riccati
from .._common import NumericalError
from .._horizon import failure_at
from .._model import Outgrown, ShootingModel, WrongResult
from .layout import FINAL_HINGES, STATES, Layout
from .opening import Transcription
from .passes import Passes
from .quantities import by_chunks
from .scales import first_scales, limit_distances

_EXPLOSION = 1e5  # the growth of a rollout beyond which its states are no guide
_NO_MULTIPLIER = 1e-250  # The passes divide by a multiplier.
_SHAKEN = 2e-2  # the push of the last plan, which shakes the guess too


def settle(passes: Passes, *, bound_push: float | None = None, roll: bool = False) -> int:
    """Evaluate the point where it is. With `bound_push`, it is moved inside its bounds first, and given new slacks."""
    options = passes.iterate.options
    options.alpha = options.dual_alpha = options.costate_alpha = 0.0
    options.centre, options.bound_push, options.roll = bound_push is not None, bound_push or 0.0, roll
    try:
        while True:
            try:
                return passes.run(kkt.EVALUATE) or passes.run(kkt.ACCEPT)
            except Outgrown:
                passes.allocate()
    finally:
        options.centre = options.roll = False


def tighten(passes: Passes, layout: Layout) -> int:
    """Give each slack of an evaluated point its hinge's value, so that the cost is the model's own."""
    # One slack may be a term in another's rows.
    for _ in range(max(map(len, layout.room))):
        loose = False
        for slacks, hinges, starts, stages in layout.hinges:
            excess = np.minimum.reduceat(layout.take(passes.point, hinges, *stages), starts, axis=1)
            values = layout.take(passes.point, slacks, *stages) - excess
            layout.put(passes.point, slacks, stages[0], values)
            loose = loose or bool((np.abs(excess) > 8 * riccati.EPSILON * np.abs(values).max(axis=0)).any())
        status = settle(passes)
        if status != riccati.DONE or not loose:
            return status
    return riccati.DONE


def drop_idle_multipliers(passes: Passes, least: np.ndarray) -> None:
    """Those below the least for their entry."""
    form, iterate = passes.form, passes.iterate
    for rows, constraints, _ in by_chunks(form, passes.point):
        z, costates, kinds = iterate.slacks["z"][rows], iterate.costates[rows], form.kinds[rows]
        z[np.abs(z) <= least[constraints["entry"]]] = _NO_MULTIPLIER
        columns = (form.shapes["q"] + form.shapes["p"])[kinds, None] + np.arange(costates.shape[1])
        entries = form.entries[kinds[:, None], np.minimum(columns, form.entries.shape[1] - 1)]
        costates[np.abs(costates) <= least[entries]] = 0.0


def failure(passes: Passes, status: int, trial: bool) -> Exception:
    """Why the last pass stopped, at the trial or at the point."""
    work, k, form = passes.work, passes.row, passes.form
    shape, point = form.shapes[form.kinds[k]], passes.iterate.points[passes.iterate.current ^ trial, k]
    row = np.zeros(work.trace.shape[1])
    with np.errstate(all="ignore"):
        kkt.evaluate_stage(work, form, k, shape, point, row)
    if status == kkt.MISFIT:
        return WrongResult(
            f"the dynamics and constraints gave {int(work.trace[kkt.OUTPUTS, riccati.SIZE])} values at stage {k - 1}, "
            f"where they gave {shape['outputs']} at the start. Their lengths may depend on the stage, but not on x or u"
        )
    outputs, source = work.trace[kkt.OUTPUTS], passes.model.source
    broken = np.flatnonzero(~np.isfinite(outputs[riccati.STATE : riccati.STATE + shape["outputs"]]))
    culprit = None
    if status == riccati.NOT_FINITE and k and len(broken) and isinstance(source, ShootingModel):
        culprit = source.output_at(k - 1, int(broken[0]), int(shape["following"]), int(shape["outputs"]))
    return failure_at(work, status, k - 1, int(shape["p"]), row, outputs, culprit)


def survey(transcription: Transcription, roll: bool) -> None:
    """Evaluate the guess and take its derivatives, falling back on plainer guesses while that fails."""
    roll = roll and not transcription.layout.implicit
    plans = [(roll, 0.0), (roll, 1e-2)] + [(False, 0.0), (False, 1e-2)] * roll + [(False, _SHAKEN)]
    failed: list[tuple[bool, float]] = []
    while plans:
        roll, bound_push = plans.pop(0)
        status, _ = _try_survey(transcription, roll, bound_push)
        if _lays_out_again(transcription, status):
            plans.insert(0, (roll, bound_push))
        elif status == riccati.DONE and not (roll and _has_exploded(transcription)):
            return
        else:
            failed += [(roll, bound_push)] * (status != riccati.DONE)
            transcription.restart()
    # Explaining a failure takes as long as a small solve, so the first is met again only now that it matters.
    status, trial = _try_survey(transcription, *failed[0])
    if status == riccati.DONE:
        raise NumericalError("the model cannot be run from this start")
    raise failure(transcription.passes, status, trial)


def _lays_out_again(transcription: Transcription, status: int) -> bool:
    """Whether a pass has met other sizes than those that were taken for all stages."""
    varies = (status == kkt.MISFIT or not transcription.is_as_laid_out()) and not transcription.by_stage
    if varies or transcription.lacks_room:
        transcription.lay_out(by_stage=varies or transcription.by_stage)
        return True
    return False


def _try_survey(transcription: Transcription, roll: bool, bound_push: float) -> tuple[int, bool]:
    """`bound_push` moves the guess off its limits, where a model may not be defined."""
    if bound_push == _SHAKEN:
        transcription.shake()
    passes, layout = transcription.passes, transcription.layout
    iterate, measures = passes.iterate, passes.iterate.measures
    size = np.ones(layout.entries)
    if bound_push:
        limits, caps = limit_distances(passes.form, measures)
        size = np.where(limits > 0.0, np.minimum(limits, caps), 1.0)
    measures["scale"], measures["inverse_scale"], iterate.system.barrier = size, 1.0, 1e-100
    iterate.options.first_multiplier = iterate.system.bound_relaxation = 0.0
    passes.clear_slacks()
    status = settle(passes, bound_push=bound_push, roll=roll) or tighten(passes, layout)
    return (status, True) if status != riccati.DONE else (_survey(passes), False)


def _survey(passes: Passes) -> int:
    """With no multipliers, the curvature is the cost's own."""
    passes.iterate.slacks["z"] = 0.0
    passes.iterate.influence.fill(0.0)
    return passes.run(kkt.SURVEY)


def _has_exploded(transcription: Transcription) -> bool:
    layout, measures = transcription.layout, transcription.passes.iterate.measures
    early = layout.take(transcription.passes.point, STATES, 0, max(2, layout.stages // 8) if layout.stages > 1 else 1)
    early, states = np.ptp(early, axis=0), measures[layout.groups[STATES]]
    growth = (states["high"] - states["low"]) / np.where(early > 1e-14 * states["largest"], early, np.inf)
    return bool((growth > _EXPLOSION).any())


def measure_scales(passes: Passes, layout: Layout) -> float:
    """Scale a point that is taken as it is. Gives the cost's scale for one stage."""
    form = passes.form
    passes.reform(form.replace(shapes=_without_constraints(form.shapes)))
    passes.iterate.measures["scale"] = passes.iterate.measures["inverse_scale"] = 1.0
    passes.iterate.measures["least_scale"] = 0.0
    status = settle(passes)
    if status != riccati.DONE or (status := _survey(passes)) != riccati.DONE:
        raise failure(passes, status, status != riccati.NO_DERIVATIVE)
    passes.reform(form)
    return set_scales(passes, layout)


def rescale(passes: Passes, layout: Layout, frugal: bool) -> float:
    """Scale the point as if it were the guess. Gives the cost's scale for one stage."""
    status = _survey(passes)
    if status != riccati.DONE:
        raise failure(passes, status, False)
    return set_scales(passes, layout, frugal)


def _without_constraints(shapes: np.ndarray) -> np.ndarray:
    shapes = shapes.copy()
    shapes["constraints"] = 0
    return shapes


def set_scales(passes: Passes, layout: Layout, frugal: bool = False) -> float:
    """After a survey. Gives the cost's scale for one stage."""
    _measure_bends(passes, layout)
    scales, variation = first_scales(layout, passes.form, passes.iterate, frugal)
    adopt_scales(passes, scales, scales)
    measures = passes.iterate.measures
    measures["first_low"], measures["first_high"] = measures["low"], measures["high"]
    passes.clear_slacks()
    return variation / layout.stages


def _measure_bends(passes: Passes, layout: Layout) -> None:
    """Slope over curvature, in the constraints alone."""
    iterate, form = passes.iterate, passes.form
    measures, kept = iterate.measures, iterate.measures.copy()
    kept["bend"] = 0.0
    if layout.entries > layout.groups[FINAL_HINGES].stop:
        rows = form.constraints
        weights = (rows["entry"] >= layout.groups[FINAL_HINGES].stop) * (1.5 + 0.5 * rows["sign"])
        iterate.slacks["z"], iterate.system.cost_weight = weights.astype(np.int8)[form.kinds], 0.0
        status, iterate.system.cost_weight = passes.run(kkt.DIFFERENTIATE), 1.0
        curved = (measures["curvature"] > 0.0) & (status == riccati.DONE)
        kept["bend"][curved] = measures["terms"][curved] / measures["curvature"][curved]
    measures[:] = kept


def adopt_scales(passes: Passes, scales: np.ndarray, first: np.ndarray) -> None:
    measures = passes.iterate.measures
    measures["scale"], measures["inverse_scale"] = scales, 1.0 / scales
    measures["first_scale"], measures["least_scale"] = first, kkt.LEAST * np.minimum(first, scales)


def roll_out(transcription: Transcription) -> None:
    """Evaluate the guess with no regard to any limit, and its states by the dynamics if it has none."""
    while True:
        passes, form = transcription.passes, transcription.passes.form
        passes.reform(form.replace(shapes=_without_constraints(form.shapes)))
        status = settle(passes, roll=transcription.guess.states is None and not transcription.layout.implicit)
        status = status or tighten(passes, transcription.layout)
        passes.reform(form)
        if not _lays_out_again(transcription, status):
            break
    if status != riccati.DONE:
        raise failure(passes, status, True)
