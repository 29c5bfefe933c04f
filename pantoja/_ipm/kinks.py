"""Kinks that have no slack. Newton's method sees one side of them, so their other sides are tried by value.

The same trials serve for a flat place.
"""

from itertools import product

import numpy as np

from adtape._branch_repair import survey

from .. import _kkt as kkt
from .. import _riccati as riccati
from .._common import sign_patterns
from .._transcription import CONTROLS, SLACKS, settle, tighten
from .snapshot import Snapshot
from .solver import Solver

_BLUR = 1e-7  # how near to a kink is on it, relative to the scales
_LENGTHS = 1e-1, 1e-3
_LONE_STAGES = 8
_PUSH = 1e-10  # inside the limits; each that is reached is then missed by as much


def may_have_kinks(solver: Solver) -> bool:
    model = solver.passes.model
    kinked = [path for path in model.paths if path.structure.kinked]
    return bool(model.guests) or any(survey(path.recording.program).decisions for path in kinked)


def is_on_a_kink(solver: Solver, near: float = _BLUR) -> bool:
    passes, kinks = solver.passes, solver.iterate.kinks
    if not may_have_kinks(solver):
        return False
    passes.model.require(riccati.CHECK)
    scales = full_scales(solver)
    blur = near * max(scales[: solver.layout.groups[SLACKS].start].min(), *scales[solver.layout.groups[CONTROLS]], 0.0)
    kinks.wanted, kinks.stage, solver.iterate.kinks.blur = True, -1, blur
    try:
        passes.run(kkt.DIFFERENTIATE)
    finally:
        kinks.wanted = False
    return bool(kinks.stage >= 0)


def full_scales(solver: Solver) -> np.ndarray:
    """Scales follow the point down, which would leave no displacement to speak of at zero."""
    return np.maximum(solver.measures["scale"], solver.measures["least_scale"] / kkt.LEAST)


def steps_below(solver: Solver, level: float, scales: np.ndarray, by_stage: bool) -> bool:
    """Move to a rollout of nearby controls that keeps the limits and costs less than `level`, if one is found.

    All stages are moved together, and `by_stage`, a few of them alone too.
    """
    passes, layout, merit, snapshot = solver.passes, solver.layout, solver.iterate.merit, Snapshot(solver)
    last, random = layout.stages - 1, np.random.default_rng(0)
    start, reach, allowed = (
        passes.point.copy(),
        scales[layout.groups[CONTROLS]],
        2.0 * _PUSH * (1 + solver.state.pairs),
    )
    u, stages = layout.take(start, CONTROLS, 0, last), np.arange(last + 1)[:, None]
    lone = dict.fromkeys(np.linspace(0, last, _LONE_STAGES * by_stage).round())  # np.unique would import a module.
    choices = [stages >= 0, *(stages == i for i in lone)]
    for signs, chosen, length in product(sign_patterns(len(reach)), choices, _LENGTHS):
        passes.point[:] = start
        signs = random.choice((1.0, -1.0), u.shape) if signs is None else signs
        layout.put(passes.point, CONTROLS, 0, u + length * reach * signs * chosen)
        if (settle(passes, bound_push=_PUSH, roll=True) or tighten(passes, layout)) != riccati.DONE:
            continue
        # A rollout that passes a state's bound is held on it, which shows as a defect.
        is_lower = merit.cost + merit.soft_cost < level
        if is_lower and settle(passes, bound_push=_PUSH) == riccati.DONE and merit.violation <= allowed:
            passes.clear_slacks()
            solver.state.last_shift = 0.0
            solver.begin(float(solver.state.cost_scale), 1e-9, _PUSH, 0.0)
            snapshot.go_on()
            return True
    snapshot.go_back()
    return False
