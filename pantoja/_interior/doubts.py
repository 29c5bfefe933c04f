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
from .._transcription import CONTROLS, LEAST, SLACKS
from .bookmark import Bookmark
from .sharpening import sharpens
from .solver import Solver

_FAINT = 1e-8  # curvature, relative to the cost's scale
_BLUR = 1e-9  # how near to a kink is on it, relative to the sizes
_PROBE_ITERATIONS = 60
_OUTGROWN = 1e3  # times the scale that the cost had at a flat place
_BEYOND = 16.0  # steps, which pass the inflection of any power up to this
_LEVEL = 1e-6  # the barrier with which a displaced point starts


def descend(solver: Solver, most: int) -> int:
    """Iterate, and give STATIONARY only for a point that is beyond doubt."""
    while True:
        status = solver.iterate(most)
        if status != barrier.STATIONARY:
            return status
        status = _look_further(solver)
        if status == barrier.BLOCKED or (status == barrier.STATIONARY and not sharpens(solver)):
            return status
        if solver.memory["iteration"] > most:
            solver.memory["iteration"] = most
            del solver.history[most:]


def _past_an_inflection(solver: Solver) -> np.ndarray | None:
    """The Newton step with no barrier, at unit length, if the curvature is negative a few such steps on.

    The iterations creep towards an inflection, and the barrier may even make a minimum just before it.
    """
    passes, dials, unit = solver.passes, solver.dials, float(solver.memory["unit"])
    creeps = dials["largest_control"] > 0.3 * solver.memory["step"] > 0.0 and dials["longest"] > 1e-11
    if dials["least_pivot"] > 0.1 * unit and not creeps:
        return None
    level, dials["barrier"], dials["mode"] = float(dials["barrier"]), 0.0, at.NEWTON
    status, dials["barrier"] = passes.run(at.RESOLVE), level
    longest = float(dials["longest"])
    if status != sweeps.DONE or not longest > 0.0 or (dials["least_pivot"] > 1e3 * longest * unit and not creeps):
        return None
    mark, step = Bookmark(solver), passes.iterate.step.copy()
    passes.point[:] += min(_BEYOND, 0.1 / longest) * step
    try:
        solver.begin(unit, level / unit, 1e-4, 0.0)
        bends = passes.run(at.DIFFERENTIATE) == sweeps.DONE and barrier.solve(solver.method, _FAINT) != sweeps.DONE
    except NumericalError:  # The model is not defined there.
        bends = False
    mark.go_back()
    step /= longest
    return step if bends else None


def _displacements(solver: Solver) -> Iterator[np.ndarray]:
    """Along negative curvature, either way; where the cost is flat, anywhere; and off a kink, every way."""
    dials, passes, layout, faint = solver.dials, solver.passes, solver.layout, _FAINT * solver.memory["unit"]
    is_convex, is_flat = dials["shift"] <= faint, dials["least_pivot"] <= faint or _has_lost_its_slope(solver)
    kinked = _is_on_a_kink(solver)
    if is_convex and (onward := _past_an_inflection(solver)) is not None:
        yield 0.1 * onward
    if is_convex and not is_flat and not kinked:
        return
    direction = np.zeros(passes.iterate.step.shape)
    if not is_convex and barrier.solve(solver.method, _FAINT) == sweeps.INDEFINITE:
        dials["stage"] = passes.row
        if passes.run(at.ESCAPE) == sweeps.DONE and dials["longest"] > 0.0:
            direction += passes.iterate.step / dials["longest"]
    # Each stage may be on a saddle of its own, so all the controls are shaken too.
    weight, sizes = (
        0.01 if direction.any() else 1.0,
        np.maximum(solver.measures["size"], solver.measures["least"] / LEAST),
    )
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


def _has_lost_its_slope(solver: Solver) -> bool:
    """Whether steps that were only halving have vanished at once, as cancellation makes them for u - sin(u)."""
    steps = [row[barrier.HISTORY.index("step")] for row in solver.history[-8:]] + [solver.dials["largest_control"]]
    runs = zip(steps, steps[1:], steps[2:], steps[3:], strict=False)
    return any(0.3 * a < b < a and 0.3 * b < c < b and d < 1e-8 * c for a, b, c, d in runs)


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


def _look_further(solver: Solver) -> int:
    """PAUSED at a better point; or STATIONARY; or BLOCKED, if this one is in doubt and a far better one was met."""
    memory, mark, cost = solver.memory, None, float(solver.memory["cost"])
    merit, visible = _merit(solver), 10.0 * memory["tol"] * barrier.cost_unit(solver.method)
    is_beaten = memory["has_best"] and not memory["restoring"] and memory["best_cost"] < merit - 1e4 * visible
    for displacement in _displacements(solver):
        mark = mark or Bookmark(solver)
        solver.passes.point[:] += displacement
        try:
            with mark.unseen():
                solver.begin(float(memory["unit"]), _LEVEL, 1e-4, 0.0)
                change = abs(float(solver.dials["cost"]) - cost) / memory["stages"]
                if change > _OUTGROWN * memory["unit"] and not memory["restoring"]:
                    solver.passes.iterate.slacks.fill(0.0)
                    solver.begin(change, _LEVEL, 1e-4, 0.0)
                status = solver.iterate(memory["iteration"] + _PROBE_ITERATIONS)
            feasible = memory["violation"] <= 1e-4 if memory["restoring"] else memory["feasible"]
            better = status in (barrier.RESTORED, barrier.RUNAWAY) or (
                _merit(solver) < merit - visible and (feasible or status == barrier.PAUSED)
            )
        except NumericalError:  # The model is not defined there.
            better = False
        if better:
            mark.go_on()
            return barrier.PAUSED
        mark.go_back()
    return barrier.BLOCKED if mark is not None and is_beaten else barrier.STATIONARY


def _merit(solver: Solver) -> float:
    memory = solver.memory
    return float(memory["penalty"] if memory["restoring"] else memory["cost"] + memory["charges"])
