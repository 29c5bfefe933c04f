"""What stands between a stationary point and success: it may be a saddle, a flat place, an inflection or a kink.

Where the pivots leave a doubt, the point is displaced and solved again. If that leads to nothing clearly better, the
first point stands.
"""

from collections.abc import Callable, Iterator
from functools import partial
from itertools import chain, islice, product

import numpy as np

from .. import _barrier as barrier
from .. import _shooting as at
from .. import _sweeps as sweeps
from .._common import NumericalError, sign_patterns
from .._transcription import CONTROLS, by_chunks
from .bookmark import Bookmark
from .kinks import full_sizes, is_on_a_kink, may_have_kinks, steps_below
from .lengths import shortened, sizes_to_try
from .sharpening import sharpens
from .solver import Solver

_FAINT = 1e-8  # curvature, relative to the cost's scale
_PLAIN = 1e3  # and a negative one that is no answer, whatever the searches find
_PROBE_ITERATIONS = 60
_OUTGROWN = 1e3  # times the scale that the cost had at a flat place
_BEYOND = 16.0  # steps, which pass the inflection of any power up to this
_LEVEL = 1e-6  # the barrier with which a displaced point starts

Restores = Callable[[Solver, int], bool]  # whether it comes near to feasible, by that iteration


def descend(solver: Solver, most: int, restores: Restores | None = None) -> int:
    """Iterate, and give STATIONARY only for a point that is beyond doubt."""
    while True:
        status = solver.iterate(most)
        if status != barrier.STATIONARY:
            return status
        status = _look_further(solver, restores)
        if status == barrier.BLOCKED or (status == barrier.STATIONARY and not sharpens(solver)):
            return status
        if solver.memory["iteration"] > most:
            solver.memory["iteration"] = most
            del solver.history[most:]


def _past_an_inflection(solver: Solver) -> np.ndarray | None:
    """The Newton step with no barrier, at unit length, if the curvature is quite another a few such steps on.

    The iterations creep towards an inflection, and the barrier may even make a minimum just before it.
    """
    passes, dials, unit = solver.passes, solver.dials, float(solver.memory["unit"])
    creeps = dials["largest_control"] > 0.3 * solver.memory["step"] > 0.0 and dials["longest"] > 1e-11
    creeps = creeps or bool(_after_halving(solver, 5))
    if dials["least_pivot"] > 0.1 * unit and not creeps:
        return None
    longest, pivot, shift = _bare_step(solver), float(dials["least_pivot"]), float(dials["shift"])
    if not longest > 0.0 or (pivot > 1e3 * longest * unit and not creeps):
        return None
    mark, step = Bookmark(solver), passes.iterate.step
    step *= min(_BEYOND, 0.1 / longest)  # A budget has no room for a copy.
    passes.point[:] += step
    try:
        solver.begin(unit, float(dials["barrier"]) / unit, 1e-4, 0.0)
        bends = passes.run(at.DIFFERENTIATE) == sweeps.DONE and (
            barrier.solve(solver.method, 1e-12) != sweeps.DONE or not 0.25 * pivot < dials["least_pivot"] < 4.0 * pivot
        )
    except NumericalError:  # The model is not defined there.
        bends = False
    mark.go_back()
    if bends and _solve_afresh(solver, shift / unit) == sweeps.DONE and (longest := _bare_step(solver)) > 0.0:
        return step / longest
    return None


def _bare_step(solver: Solver) -> float:
    """Solve with the stored factors and no barrier. Gives the step's length, or zero if there is none."""
    dials = solver.dials
    level, dials["barrier"], dials["mode"] = float(dials["barrier"]), 0.0, at.NEWTON
    status, dials["barrier"] = solver.passes.run(at.RESOLVE), level
    return float(dials["longest"]) if status == sweeps.DONE else 0.0


def _displacements(solver: Solver, shift: float, onward: np.ndarray | None, sizes: np.ndarray) -> Iterator[np.ndarray]:
    """Past an inflection; along negative curvature, either way; and where there may be kinks, to every side."""
    dials, passes, layout = solver.dials, solver.passes, solver.layout
    if onward is not None:
        yield from (length * onward for length in (0.1, 0.01, 0.001))
    direction, lengths = np.zeros(passes.iterate.step.shape), [0.1]
    if shift > _FAINT * solver.memory["unit"] and _solve_afresh(solver, _FAINT) == sweeps.INDEFINITE:
        dials["stage"] = passes.row
        if passes.run(at.ESCAPE) == sweeps.DONE and dials["longest"] > 0.0:
            direction += passes.iterate.step / dials["longest"]
            # From far beyond a limit that is near, a solve may come straight back.
            inside = 0.5 * float(dials["most_alpha"] * dials["longest"])
            lengths = [inside] * (inside < 0.05) + lengths
    # Each stage may be on a saddle of its own, so all the controls are shaken too.
    weight = 0.01 if direction.any() else 1.0
    random, free = np.random.default_rng(0), layout.free
    sizes = weight * np.append(sizes[:free], sizes[layout.groups[CONTROLS]])
    patterns = islice(sign_patterns(len(sizes)), None if may_have_kinks(solver) else 2)
    for length, (number, signs) in product(lengths, enumerate(patterns)):
        noise = random.uniform(0.5, 1.5, (layout.stages, len(sizes))) * sizes
        noise *= random.choice((1.0, -1.0), noise.shape) if signs is None else signs
        moved = direction * (-1.0) ** number
        layout.put(moved, CONTROLS, 0, layout.take(moved, CONTROLS, 0, layout.stages - 1) + noise[:, free:])
        moved[0, :free] += noise[0, :free]
        moved *= length
        yield moved


def _owes_its_curvature_to_the_barrier(solver: Solver, pivot: float) -> bool:
    """Whether the least pivot is faint without the weights of the limits that are not reached."""
    if not solver.memory["pairs"]:
        return False
    dials, crowding = solver.dials, max(1.0, (solver.measures["size"] / solver.measures["span"]).max())
    if pivot > 1e5 * dials["barrier"] * crowding**2:
        return False
    passes, sizes, slacks, mark = solver.passes, full_sizes(solver), solver.passes.iterate.slacks, Bookmark(solver)
    for rows, sides, inside in by_chunks(passes.form, passes.point):
        slacks["z"][rows][(sides["mode"] >= at.BOUND) & (inside > 1e-3 * sizes[sides["entry"]])] *= 1e-9
    is_faint = _solve_afresh(solver, 1e-12) != sweeps.DONE or dials["least_pivot"] <= _FAINT * solver.memory["unit"]
    mark.go_back()
    return bool(is_faint)


def _solve_afresh(solver: Solver, shift: float) -> int:
    """The stored derivatives may be those of a look elsewhere."""
    return solver.passes.run(at.DIFFERENTIATE) or barrier.solve(solver.method, shift)


def _after_halving(solver: Solver, last: int) -> list[float]:
    """Wherever the `last` steps did no more than about halve, twice in a row: the next one's ratio."""
    steps = [row[barrier.HISTORY.index("step")] for row in solver.history[-last:]] + [solver.dials["largest_control"]]
    runs = zip(steps, steps[1:], steps[2:], steps[3:], strict=False)
    return [d / c for a, b, c, d in runs if 0.3 * a < b < a and 0.3 * b < c < b]


def _has_lost_its_slope(solver: Solver) -> bool:
    """Whether steps that were only halving have vanished at once, as cancellation makes them for u - sin(u)."""
    return min(_after_halving(solver, 8), default=1.0) < 1e-8


def _look_further(solver: Solver, restores: Restores | None) -> int:
    """PAUSED at a better point; or STATIONARY; or BLOCKED, if this one is in doubt and plainly no answer."""
    memory, shift, pivot = solver.memory, float(solver.dials["shift"]), float(solver.dials["least_pivot"])
    faint, kinked = _FAINT * memory["unit"], is_on_a_kink(solver)
    onward = _past_an_inflection(solver) if shift <= faint else None
    is_steady = shift <= faint < pivot and not kinked and onward is None and not _has_lost_its_slope(solver)
    is_steady = is_steady and solver.dials["variation"] >= 1e-14 * solver.dials["weight"] * memory["cost_size"]
    is_steady = is_steady and not _owes_its_curvature_to_the_barrier(solver, pivot)
    # Where the curvature is feeble, the point is known only roughly, and may as well be on a kink.
    near_a_kink = kinked or ((onward is not None or pivot < 1e-4 * memory["unit"]) and may_have_kinks(solver))
    if is_steady and not near_a_kink:
        return barrier.STATIONARY
    merit, visible = _merit(solver), 10.0 * memory["tol"] * barrier.cost_unit(solver.method)
    margin = merit - memory["best_cost"] if memory["has_best"] and not memory["restoring"] else 0.0
    if near_a_kink and margin > 10.0 * visible:
        return barrier.BLOCKED
    level = merit - visible
    if is_steady:
        is_lower = not memory["restoring"] and steps_below(solver, level, full_sizes(solver), near_a_kink)
        return barrier.PAUSED if is_lower else barrier.STATIONARY
    for sizes in sizes_to_try(solver):
        if not memory["restoring"] and steps_below(solver, level, sizes, near_a_kink):
            return barrier.PAUSED
        displacements = partial(_displacements, solver, shift, onward, sizes)
        if _leads_below(solver, chain(displacements(), shortened(solver, displacements())), level, restores):
            return barrier.PAUSED
    return barrier.BLOCKED if margin > 1e4 * visible or shift > _PLAIN * solver.full_unit else barrier.STATIONARY


def _leads_below(solver: Solver, displacements: Iterator[np.ndarray], level: float, restores: Restores | None) -> bool:
    """Whether a solve from one of the displaced points does. If so, the solver stays there."""
    memory, mark = solver.memory, Bookmark(solver)
    cost = float(memory["cost"])
    for displacement in displacements:
        solver.passes.point[:] += displacement
        memory["last_shift"] = 0.0
        try:
            with mark.unseen():
                solver.begin(float(memory["unit"]), _LEVEL, 1e-4, 0.0)
                change = abs(float(solver.dials["cost"]) - cost) / memory["stages"]
                if change > _OUTGROWN * memory["unit"] and not memory["restoring"]:
                    solver.passes.clear_slacks()
                    solver.begin(change, _LEVEL, 1e-4, 0.0)
                status = solver.iterate(memory["iteration"] + _PROBE_ITERATIONS)
                is_promising = status == barrier.BLOCKED and _merit(solver) < level and not memory["feasible"]
                if is_promising and restores and restores(solver, memory["iteration"] + _PROBE_ITERATIONS):
                    status = solver.iterate(memory["iteration"] + _PROBE_ITERATIONS)
            feasible = memory["violation"] <= 1e-4 if memory["restoring"] else memory["feasible"]
            better = status == barrier.RESTORED or (
                _merit(solver) < level and (feasible or status in (barrier.PAUSED, barrier.RUNAWAY))
            )
        except NumericalError:  # The model is not defined there.
            better = False
        if better:
            mark.go_on()
            return True
        mark.go_back()
    return False


def _merit(solver: Solver) -> float:
    memory = solver.memory
    return float(memory["penalty"] if memory["restoring"] else memory["cost"] + memory["charges"])
