"""What stands between a stationary point and success: it may be a saddle, a flat place, an inflection or a kink.

Where the pivots leave a doubt, the point is displaced and solved again. If that leads to nothing clearly better, the
first point stands.
"""

from collections.abc import Callable, Iterator
from functools import partial
from itertools import chain, islice, product

import numpy as np

from .. import _kkt as kkt
from .. import _riccati as riccati
from .._common import NumericalError, sign_patterns
from .._transcription import CONTROLS, by_chunks
from . import barrier
from .kinks import full_scales, is_on_a_kink, may_have_kinks, steps_below
from .lengths import scales_to_try, shortened
from .snapping import snaps_to_an_answer
from .snapshot import Snapshot
from .solver import Solver

_FAINT = 1e-8  # curvature, relative to the cost's scale
_PLAIN = 1e3  # and a negative one that is no answer, whatever the searches find
_PROBE_ITERATIONS = 60
_OUTGROWN = 1e3  # times the scale that the cost had at a flat place
_BEYOND = 16.0  # steps, which pass the inflection of any power up to this
_SNAPPING = 1e-4  # the scaled error below which a solve that is stuck may be at an answer but for zeros
_LEVEL = 1e-6  # the barrier with which a displaced point starts

Restores = Callable[[Solver, int], bool]  # whether it comes near to feasible, by that iteration


def descend(solver: Solver, most: int, restores: Restores | None = None) -> int:
    """Iterate, and give STATIONARY only for a point that is beyond doubt."""
    while True:
        status = solver.run(most)
        is_stuck = status == barrier.BLOCKED and solver.state.error < _SNAPPING and not solver.state.restoring
        if (status == barrier.NEGLIGIBLE or is_stuck) and snaps_to_an_answer(solver):
            continue
        if status == barrier.NEGLIGIBLE:
            measures = solver.measures
            is_oversized = (measures["scale"] > barrier.FOLLOWING.excess * measures["largest"]) & (
                measures["largest"] > 0.0
            )
            if is_oversized.any() and not solver.state.seems_feasible:
                return barrier.BLOCKED
            continue
        if status != barrier.STATIONARY:
            return status
        status = _look_further(solver, restores)
        if status != barrier.PAUSED:
            return status
        if solver.state.iteration > most:
            solver.state.iteration = most
            del solver.history[most:]


def _past_an_inflection(solver: Solver) -> np.ndarray | None:
    """The Newton step with no barrier, at unit length, if the curvature is quite another a few such steps on.

    The iterations creep towards an inflection, and the barrier may even make a minimum just before it.
    """
    passes, system = solver.passes, solver.iterate.system
    direction, cost_scale = solver.iterate.direction, float(solver.state.cost_scale)
    creeps = direction.largest_control > 0.3 * solver.state.step > 0.0 and direction.longest > 1e-11
    creeps = creeps or bool(_after_halving(solver, 5))
    if direction.least_pivot > 0.1 * cost_scale and not creeps:
        return None
    longest, pivot, shift = _bare_step(solver), float(direction.least_pivot), float(system.shift)
    if not longest > 0.0 or (pivot > 1e3 * longest * cost_scale and not creeps):
        return None
    snapshot, step = Snapshot(solver), passes.iterate.step
    step *= min(_BEYOND, 0.1 / longest)  # A budget has no room for a copy.
    passes.point[:] += step
    try:
        solver.begin(cost_scale, float(system.barrier) / cost_scale, 1e-4, 0.0)
        bends = passes.run(kkt.DIFFERENTIATE) == riccati.DONE and (
            barrier.solve(solver.ipm, 1e-12) != riccati.DONE or not 0.25 * pivot < direction.least_pivot < 4.0 * pivot
        )
    except NumericalError:  # The model is not defined there.
        bends = False
    snapshot.go_back()
    if bends and _solve_afresh(solver, shift / cost_scale) == riccati.DONE and (longest := _bare_step(solver)) > 0.0:
        return step / longest
    return None


def _bare_step(solver: Solver) -> float:
    """Solve with the stored factors and no barrier. Gives the step's length, or zero if there is none."""
    system = solver.iterate.system
    level, system.barrier, system.rhs = float(system.barrier), 0.0, kkt.NEWTON
    status, system.barrier = solver.passes.run(kkt.RESOLVE), level
    return float(solver.iterate.direction.longest) if status == riccati.DONE else 0.0


def _displacements(solver: Solver, shift: float, onward: np.ndarray | None, scales: np.ndarray) -> Iterator[np.ndarray]:
    """Past an inflection; along negative curvature, either way; and where there may be kinks, to every side."""
    passes, layout = solver.passes, solver.layout
    if onward is not None:
        yield from (length * onward for length in (0.1, 0.01, 0.001))
    direction, lengths = np.zeros(passes.iterate.step.shape), [0.1]
    if shift > _FAINT * solver.state.cost_scale and _solve_afresh(solver, _FAINT) == riccati.INDEFINITE:
        solver.iterate.system.escape_stage = passes.row
        if passes.run(kkt.ESCAPE) == riccati.DONE and solver.iterate.direction.longest > 0.0:
            direction += passes.iterate.step / solver.iterate.direction.longest
            # From far beyond a limit that is near, a solve may come straight back.
            inside = 0.5 * float(solver.iterate.direction.max_alpha * solver.iterate.direction.longest)
            lengths = [inside] * (inside < 0.05) + lengths
    # Each stage may be on a saddle of its own, so all the controls are shaken too.
    weight = 0.01 if direction.any() else 1.0
    random, free = np.random.default_rng(0), layout.free
    scales = weight * np.append(scales[:free], scales[layout.groups[CONTROLS]])
    patterns = islice(sign_patterns(len(scales)), None if may_have_kinks(solver) else 2)
    for length, (number, signs) in product(lengths, enumerate(patterns)):
        noise = random.uniform(0.5, 1.5, (layout.stages, len(scales))) * scales
        noise *= random.choice((1.0, -1.0), noise.shape) if signs is None else signs
        moved = direction * (-1.0) ** number
        layout.put(moved, CONTROLS, 0, layout.take(moved, CONTROLS, 0, layout.stages - 1) + noise[:, free:])
        moved[0, :free] += noise[0, :free]
        moved *= length
        yield moved


def _owes_its_curvature_to_the_barrier(solver: Solver, pivot: float) -> bool:
    """Whether the least pivot is faint without the weights of the limits that are not reached."""
    if not solver.state.pairs:
        return False
    if pivot > 1e5 * solver.iterate.system.barrier:
        return False
    passes, scales, slacks, snapshot = solver.passes, full_scales(solver), solver.iterate.slacks, Snapshot(solver)
    for rows, constraints, inside in by_chunks(passes.form, passes.point):
        slacks["z"][rows][(constraints["mode"] >= kkt.BOUND) & (inside > 1e-3 * scales[constraints["entry"]])] *= 1e-9
    is_faint = (
        _solve_afresh(solver, 1e-12) != riccati.DONE
        or solver.iterate.direction.least_pivot <= _FAINT * solver.state.cost_scale
    )
    snapshot.go_back()
    return bool(is_faint)


def _solve_afresh(solver: Solver, shift: float) -> int:
    """The stored derivatives may be those of a look elsewhere."""
    return solver.passes.run(kkt.DIFFERENTIATE) or barrier.solve(solver.ipm, shift)


def _after_halving(solver: Solver, last: int) -> list[float]:
    """Wherever the `last` steps did no more than about halve, twice in a row: the next one's ratio."""
    steps = [row[barrier.HISTORY.index("step")] for row in solver.history[-last:]] + [
        solver.iterate.direction.largest_control
    ]
    runs = zip(steps, steps[1:], steps[2:], steps[3:], strict=False)
    return [d / c for a, b, c, d in runs if 0.3 * a < b < a and 0.3 * b < c < b]


def _has_lost_its_slope(solver: Solver) -> bool:
    """Whether steps that were only halving have vanished at once, as cancellation makes them for u - sin(u)."""
    return min(_after_halving(solver, 8), default=1.0) < 1e-8


def _look_further(solver: Solver, restores: Restores | None) -> int:
    """PAUSED at a better point; or STATIONARY; or BLOCKED, if this one is in doubt and plainly no answer."""
    state, shift, pivot = solver.state, float(solver.iterate.system.shift), float(solver.iterate.direction.least_pivot)
    faint, kinked = _FAINT * state.cost_scale, is_on_a_kink(solver)
    onward = _past_an_inflection(solver) if shift <= faint else None
    is_steady = shift <= faint < pivot and not kinked and onward is None and not _has_lost_its_slope(solver)
    is_steady = (
        is_steady
        and solver.state.cost_size >= 1e-14 * solver.iterate.system.cost_weight * solver.iterate.accepted.cost_size
    )
    is_steady = is_steady and not _owes_its_curvature_to_the_barrier(solver, pivot)
    # Where the curvature is feeble, the point is known only roughly, and may as well be on a kink.
    near_a_kink = kinked or ((onward is not None or pivot < 1e-4 * state.cost_scale) and may_have_kinks(solver))
    if is_steady and not near_a_kink:
        return barrier.STATIONARY
    # A cost that was snapped to zero has no size of its own.
    size = max(state.cost_size, state.snapped * 1e-2 * solver.first_cost_scale)
    merit, visible = _merit(solver), 10.0 * state.tol * size
    margin = merit - state.best_cost if state.has_best and not state.restoring else 0.0
    if near_a_kink and margin > 10.0 * visible:
        return barrier.BLOCKED
    level = merit - visible
    if is_steady:
        is_lower = not state.restoring and steps_below(solver, level, full_scales(solver), near_a_kink)
        return barrier.PAUSED if is_lower else barrier.STATIONARY
    for scales in scales_to_try(solver):
        if not state.restoring and steps_below(solver, level, scales, near_a_kink):
            return barrier.PAUSED
        displacements = partial(_displacements, solver, shift, onward, scales)
        if _leads_below(solver, chain(displacements(), shortened(solver, displacements())), level, restores):
            return barrier.PAUSED
    return barrier.BLOCKED if margin > 1e4 * visible or shift > _PLAIN * solver.first_cost_scale else barrier.STATIONARY


def _leads_below(solver: Solver, displacements: Iterator[np.ndarray], level: float, restores: Restores | None) -> bool:
    """Whether a solve from one of the displaced points does. If so, the solver stays there."""
    state, snapshot = solver.state, Snapshot(solver)
    cost = float(solver.iterate.accepted.cost)
    for displacement in displacements:
        solver.passes.point[:] += displacement
        state.last_shift, state.delta_factor = 0.0, 1.0
        try:
            with snapshot.unseen():
                solver.begin(float(state.cost_scale), _LEVEL, 1e-4, 0.0)
                change = abs(float(solver.iterate.merit.cost) - cost) / state.stages
                if change > _OUTGROWN * state.cost_scale and not state.restoring:
                    solver.passes.clear_slacks()
                    solver.begin(change, _LEVEL, 1e-4, 0.0)
                status = solver.run(state.iteration + _PROBE_ITERATIONS)
                is_promising = status == barrier.BLOCKED and _merit(solver) < level and not state.seems_feasible
                if is_promising and restores and restores(solver, state.iteration + _PROBE_ITERATIONS):
                    status = solver.run(state.iteration + _PROBE_ITERATIONS)
            feasible = solver.iterate.accepted.violation <= 1e-4 if state.restoring else state.seems_feasible
            better = status == barrier.RESTORED or (
                _merit(solver) < level and (feasible or status in (barrier.PAUSED, barrier.RUNAWAY))
            )
        except NumericalError:  # The model is not defined there.
            better = False
        if better:
            snapshot.go_on()
            return True
        snapshot.go_back()
    return False


def _merit(solver: Solver) -> float:
    state = solver.state
    return float(
        solver.iterate.accepted.penalty
        if state.restoring
        else solver.iterate.accepted.cost + solver.iterate.accepted.soft_cost
    )
