"""How an answer moves with a fixed parameter or with x0.

The parameter becomes a free one that a limit pins, by rewiring the tapes. Moving that limit is one more right-hand side
for the recursion that keeps the active limits.
"""

import warnings
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from adtape._calculus import INPUT, PASSIVE, Recording

from .. import _kkt as kkt
from .. import _riccati as riccati
from .._common import NumericalError
from .._model import Tapes, is_pinned, rewired
from .._stage import Key
from .._transcription import CONTROLS, FREE, STATES, Limit, tabulate
from .active import STRONGLY_ACTIVE, WEAKLY_ACTIVE, Examination
from .answer import Answer
from .gains import factor_firmly

_HUGE = 2.0**70  # The equations are linear. A change this large leaves nothing of what the point itself still misses.


@dataclass(frozen=True, eq=False)
class Sensitivity:
    """The derivatives of an answer, with its active constraints held. The parameter's axes come last."""

    cost: Any
    u: Any
    x: Any
    parameters: dict[str, Any]
    """Of the free ones."""
    one_sided: bool = False
    """Whether a limit is reached with a zero multiplier, so that these hold only for changes that leave it."""


def sensitivity_of(answer: Answer, name: str) -> Sensitivity:
    outline, free = answer.outline, answer.layout.free
    fixed = {key: value for key, value in outline.parameters.items() if key not in outline.free}
    if name not in fixed and name != "x0":
        what = (
            "is free, so it has no fixed value to vary" if name in outline.free else "is no parameter of this problem"
        )
        raise ValueError(f"{name!r} {what}; sensitivity takes one of {[*fixed, 'x0']}")
    count, states = 0, answer.layout.sizes[answer.layout.which[0]].q
    if name in fixed:
        # The passive inputs end with the fixed parameters and x0.
        start = (
            len(answer.passive) - states - sum(np.size(fixed[key]) for key in list(fixed)[list(fixed).index(name) :])
        )
        shape, count = np.shape(fixed[name]), np.size(fixed[name])
        answer = _promoted(answer, range(start, start + count), name)
    else:
        shape = (states,)
    examined = Examination(answer.reopen(), answer.cost_scale, answer.tol)
    if factor_firmly(examined) > 1e-8:
        raise NumericalError(
            "the Hessian is not positive definite along the active constraints, so this is no minimum to follow"
        )
    columns = [_response(answer, examined, k, bool(count)) for k in range(int(np.prod(shape)))]
    cost, u, x, theta, weak = (
        np.stack(part, axis=-1).reshape(np.shape(part[0]) + shape) for part in zip(*columns, strict=True)
    )
    if weak.any():
        warnings.warn(
            f"a limit is reached with a zero multiplier, so the derivatives by {name} are one-sided: they hold for "
            "changes that move away from it",
            RuntimeWarning,
            stacklevel=4,
        )
    states = answer.layout.shaped(x, STATES, 0, answer.controls.listed)
    return Sensitivity(
        cost[()], answer.shaped_controls(u), states, answer.free_values(theta[count : count + free]), bool(weak.any())
    )


def _response(answer: Answer, examined: Examination, entry: int, pinned: bool) -> tuple[Any, ...]:
    passes, layout = examined.passes, answer.layout
    system, direction = examined.iterate.system, examined.iterate.direction
    iterate, form, stages = passes.iterate, passes.form, layout.stages
    # Stage -1 has a pin for each entry of the parameter, and a defect for each of x0.
    place, index = (form.constraints["limit"], (0, entry)) if pinned else (passes.point, (0, 2 * layout.free + entry))
    before, change = place[index], _HUGE * answer.sizes[entry if pinned else layout.free + entry]
    place[index], system.rhs = before + change, kkt.NEWTON
    status, system.rhs = passes.run(kkt.RESOLVE), kkt.REFINE
    for _ in range(8):
        if status == riccati.DONE and (direction.primal_error > 1e-13 * direction.longest or _ == 0):
            status = passes.run(kkt.RESOLVE)
    place[index] = before
    if status != riccati.DONE or not np.isfinite(direction.slope):
        raise NumericalError("the sensitivity overflows, or the model has no derivative by this at the answer")
    if direction.primal_error > 1e-6 * direction.longest:
        raise NumericalError(
            "the active constraints cannot all be kept as this changes, so the answer has no derivative by it"
        )
    step, constraints = iterate.step / change, form.constraints[form.kinds]
    moved = constraints["sign"] * np.take_along_axis(step, constraints["column"], axis=1)
    cost = direction.slope / change - (iterate.slacks["z"] * moved)[examined.beyond].sum()
    weak = examined.departure(WEAKLY_ACTIVE, STRONGLY_ACTIVE - 1) > 1e-6 * direction.longest
    return (
        cost,
        layout.take(step, CONTROLS, 0, stages - 1),
        layout.take(step, STATES, 0, stages),
        step[0, : layout.free],
        weak,
    )


def _promoted(answer: Answer, passives: range, name: str) -> Answer:
    """With these passive inputs as the first free parameters, each pinned at its value."""
    count, values, old = len(passives), answer.passive[passives.start : passives.stop], answer.layout

    def promoted(recording: Recording, key: Key) -> tuple[Recording, Key]:
        program = recording.program
        if is_pinned(program, passives):
            raise ValueError(
                f"the model uses {name} as a plain number (as a count or an index, in a test for equality, or in code "
                "that cannot be followed), so there is no derivative by it"
            )
        leaves = {(INPUT, k): (INPUT, k + count) for k in range(program.inputs)}
        leaves |= {(PASSIVE, place): (INPUT, k) for k, place in enumerate(passives)}
        passed = [] if key.final else [(INPUT, k) for k in range(count)]
        program = rewired(program, leaves, [*passed, *program.outputs], program.inputs + count, program.passives)
        q, p = (key.q + count, key.p) if key.q else (0, key.p + count)
        return replace(recording, program=program), key._replace(program=program, q=q, p=p)

    paths = [(*promoted(recording, key), stage) for recording, key, stage in answer.tapes.paths]
    guests = {(i, values.tobytes() + point): promoted(*path) for (i, point), path in answer.tapes.guests.items()}
    layout, limits = replace(old, free=old.free + count), dict(answer.limits)
    _, lower, upper, _ = limits.get(FREE, Limit("", np.empty((1, 0)), np.empty((1, 0))))
    limits[FREE] = Limit("parameters", np.append(values, lower)[None], np.append(values, upper)[None])
    fixed_from = answer.form.fixed_from + count
    form = tabulate(layout, limits, answer.idle + count, answer.form.data, fixed_from)

    rows, width = len(answer.point), answer.slacks.shape[1]
    point = np.zeros((rows, form.entries.shape[1]))
    point[:, :count], point[:, count : count + answer.point.shape[1]] = values, answer.point
    slacks = np.zeros((rows, form.constraints.shape[1]), kkt.SLACK)
    own = int(answer.form.shapes["constraints"][0])
    slacks[1:, :width], slacks[0, count : count + own] = answer.slacks[1:], answer.slacks[0, :own]
    sizes = np.where(values == 0.0, 1.0, np.abs(values))
    return replace(
        answer,
        tapes=Tapes(False, paths, guests),
        layout=layout,
        limits=limits,
        form=form,
        point=point,
        costates=np.hstack([np.zeros((rows, count)), answer.costates]),
        slacks=slacks,
        sizes=np.append(sizes, answer.sizes),
        first_scales=np.append(sizes, answer.first_scales),
    )
