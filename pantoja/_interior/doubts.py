"""What stands between a stationary point and success: it may be a saddle, a flat place, an inflection or a kink.

Where the pivots leave a doubt, the point is displaced and solved again. If that leads to nothing clearly better, the
first point stands.
"""

from collections.abc import Iterator
from itertools import islice

import numpy as np

from .. import _barrier as barrier
from .. import _shooting as at
from .. import _sweeps as sweeps
from .._common import NumericalError, sign_patterns
from .._transcription import CONTROLS, SLACKS
from .solver import Solver

_FAINT = 1e-8  # curvature, relative to the cost's scale
_BLUR = 1e-9  # how near to a kink is on it, relative to the sizes
_PROBE_ITERATIONS = 60
_SHARPENINGS, _SHARPER = 4, 1e-5
_LEVEL = 1e-6  # the barrier with which a displaced point starts


def descend(solver: Solver, most: int) -> int:
    """Iterate, and give STATIONARY only for a point that is beyond doubt."""
    sharpenings = 0
    while True:
        status = solver.iterate(most)
        if status == barrier.STATIONARY and sharpenings < _SHARPENINGS and _sharpens(solver):
            sharpenings += 1
            continue
        if status != barrier.STATIONARY or not (_goes_further(solver) or _finds_better(solver)):
            return status
        if solver.memory["iteration"] > most:
            solver.memory["iteration"] = most
            del solver.history[most:]


def _sharpens(solver: Solver) -> bool:
    """An entry counts as at least a part of its first size. After a start far too large, that is too much."""
    memory, dials, measures = solver.memory, solver.dials, solver.measures
    if memory["restoring"] or not 0.0 < memory["cost_size"] < 1e-3 * dials["variation"]:
        return False
    variables = measures[: solver.layout.groups[SLACKS].start]
    coarse = variables["largest"] < variables["least"]
    if not coarse.any() or (variables["least"] < 1e-15 * variables["size"]).any():
        return False
    rows = measures[len(variables) :]
    variables["least"][coarse] *= _SHARPER
    rows["least"] *= _SHARPER
    memory["least_unit"] *= _SHARPER**2
    solver.take_up(None)
    return True


def _goes_further(solver: Solver) -> bool:
    """Where the curvature is still shrinking, as towards an inflection, a multiple of the last step gains far more."""
    method, dials, memory = solver.method, solver.dials, solver.memory
    if not dials["longest"] > 1e-7 or dials["most_alpha"] < 8.0:
        return False
    best, gain, alpha = 0.0, 0.0, 8.0
    while alpha < dials["most_alpha"] and alpha * dials["longest"] < 1.0:
        if barrier.try_step(method, alpha, False) != sweeps.DONE or barrier.trial_gain(
            method
        ) < gain - barrier.rounding(method):
            break
        best, gain, alpha = alpha, barrier.trial_gain(method), 2.0 * alpha
    if not gain > max(10.0 * memory["tol"] * barrier.cost_unit(method), barrier.rounding(method)):
        return False
    barrier.try_step(method, best, False)
    if dials["violation"] > max(memory["violation"], 1e-6) * 10.0:  # The gain may come from breaking the constraints.
        dials["least_pivot"] = 0.0
        return False
    dials["alpha"], dials["dual_alpha"], dials["costate_alpha"] = best, 0.0, 0.0
    solver.passes.run(at.ACCEPT)
    memory["iteration"] += 1
    solver.begin(float(memory["unit"]), _LEVEL, 1e-4, 0.0)
    return True


def _displacements(solver: Solver) -> Iterator[np.ndarray]:
    """Along negative curvature, either way; where the cost is flat, anywhere; and off a kink, every way."""
    dials, passes, layout, faint = solver.dials, solver.passes, solver.layout, _FAINT * solver.memory["unit"]
    kinked = _is_on_a_kink(solver)
    if dials["shift"] <= faint and dials["least_pivot"] > faint and not kinked:
        return
    direction = np.zeros(passes.iterate.step.shape)
    if dials["shift"] > faint and barrier.solve(solver.method, _FAINT) == sweeps.INDEFINITE:
        dials["stage"] = passes.row
        if passes.run(at.ESCAPE) == sweeps.DONE and dials["longest"] > 0.0:
            direction += passes.iterate.step / dials["longest"]
    # Each stage may be on a saddle of its own, so all the controls are shaken too.
    weight, sizes = 0.01 if direction.any() else 1.0, solver.measures["size"]
    random, free = np.random.default_rng(0), layout.free
    sizes = weight * np.append(sizes[:free], sizes[layout.groups[CONTROLS]])
    for number, signs in enumerate(islice(sign_patterns(len(sizes)), None if kinked else 2)):
        noise = random.uniform(0.5, 1.5, (layout.stages, len(sizes))) * sizes
        noise *= random.choice((1.0, -1.0), noise.shape) if signs is None else signs
        moved = direction * (-1.0) ** number
        layout.put(moved, CONTROLS, 0, layout.take(moved, CONTROLS, 0, layout.stages - 1) + noise[:, free:])
        moved[0, :free] += noise[0, :free]
        moved *= 0.1
        yield moved


def _is_on_a_kink(solver: Solver) -> bool:
    passes, dials = solver.passes, solver.dials
    model = passes.model
    if not model.guests and not any(path.kinked for path in model.paths):
        return False
    model.require(sweeps.CHECK)
    blur = _BLUR * solver.measures["size"][: solver.layout.groups[SLACKS].start].min()
    dials["kinks"], dials["kink_stage"], dials["push"] = 1, -1, blur
    try:
        passes.run(at.DIFFERENTIATE)
    finally:
        dials["kinks"] = 0
    return bool(dials["kink_stage"] >= 0)


def _finds_better(solver: Solver) -> bool:
    passes, memory, dials = solver.passes, solver.memory, solver.dials
    iterate, kept = passes.iterate, None
    for displacement in _displacements(solver):
        if kept is None:
            arrays = iterate.costates, iterate.slacks, iterate.elastics, iterate.measures, solver.method.memory
            kept = passes.point.copy(), [array.copy() for array in arrays], float(dials["barrier"]), len(solver.history)
            merit, visible = _merit(solver), 100.0 * memory["tol"] * barrier.cost_unit(solver.method)
        passes.point[:] += displacement
        report, solver.report = solver.report, None
        try:
            solver.begin(float(memory["unit"]), _LEVEL, 1e-4, 0.0)
            status = solver.iterate(memory["iteration"] + _PROBE_ITERATIONS)
            feasible = memory["violation"] <= 1e-4 if memory["restoring"] else memory["feasible"]
            better = status in (barrier.RESTORED, barrier.RUNAWAY) or (
                _merit(solver) < merit - visible and (feasible or status == barrier.PAUSED)
            )
        except NumericalError:  # The model is not defined there.
            better = False
        finally:
            solver.report = report
            del solver.history[kept[3] :]
        if better:  # The whole excursion counts as one iteration.
            memory["iteration"], memory["stale"] = kept[3], 1
            return True
        passes.point[:], dials["barrier"] = kept[0], kept[2]
        has_best = memory["best_cost"] == kept[1][-1]["best_cost"][0] and memory["has_best"]
        for array, copy in zip(arrays, kept[1], strict=True):
            array[:] = copy
        solver.take_up(None)
        memory["has_best"], memory["stale"], memory["fresh"] = has_best, 0, 0
    return False


def _merit(solver: Solver) -> float:
    memory = solver.memory
    return float(memory["penalty"] if memory["restoring"] else memory["cost"] + memory["charges"])
