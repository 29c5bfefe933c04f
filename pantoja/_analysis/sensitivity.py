"""How an answer moves with a fixed parameter or with x0.

The tapes get one more free parameter, which a limit pins, and which moves the fixed one along a direction. Moving that
limit is one more right-hand side for the recursion that keeps the active limits. Each entry is a direction in turn.
"""

import math
import warnings
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from adtape._branch_repair import Writer, rewritten
from adtape._calculus import Recording, replay, rules

from .. import _kkt as kkt
from .. import _riccati as riccati
from .._common import NumericalError
from .._model import Tapes, is_pinned, lacks_derivatives, reading
from .._stage import Key
from .._transcription import CONTROLS, FREE, STATES, Limit, tabulate
from .active import STRONGLY_ACTIVE, WEAKLY_ACTIVE, Examination
from .answer import Answer
from .gains import factor_along_active

_COMPARISONS = rules.eq, rules.lt, rules.le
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
    """Whether a limit is reached with a zero multiplier, or a branch's boundary, so that these hold to one side."""


def sensitivity_of(answer: Answer, name: str) -> Sensitivity:
    outline, free = answer.outline, answer.layout.free
    fixed = {key: value for key, value in outline.parameters.items() if key not in outline.free}
    if name not in fixed and name != "x0":
        what = (
            "is free, so it has no fixed value to vary" if name in outline.free else "is no parameter of this problem"
        )
        raise ValueError(f"{name!r} {what}; sensitivity takes one of {[*fixed, 'x0']}")
    count, states = int(name in fixed), answer.layout.sizes[answer.layout.which[0]].q
    if name in fixed:
        # The passive inputs end with the fixed parameters and x0.
        start = (
            len(answer.passive) - states - sum(np.size(fixed[key]) for key in list(fixed)[list(fixed).index(name) :])
        )
        shape, places = np.shape(fixed[name]), range(start, start + np.size(fixed[name]))
        on_a_branch, answer = _is_on_a_branch(answer, places, name), _promoted(answer, places)
    else:
        shape, on_a_branch, answer = (states,), False, _with_moving_start(answer)
    examined, columns = Examination(answer.reopen(), answer.cost_scale, answer.tol), []
    for entry in range(int(np.prod(shape))):
        passive, size = examined.passes.work.passive, 1.0
        if count:
            size, passive[-len(places) :] = abs(passive[places[entry]]) or 1.0, 0.0
            passive[entry - len(places)] = size
        if (count or not entry) and factor_along_active(examined) > 1e-8:
            raise NumericalError(
                "the Hessian is not positive definite along the active constraints, so this is no minimum to follow"
            )
        columns.append(_response(answer, examined, None if count else entry, size))
    cost, u, x, theta, weak = (
        np.stack(part, axis=-1).reshape(np.shape(part[0]) + shape) for part in zip(*columns, strict=True)
    )
    if on_a_branch:
        warnings.warn(
            f"the model branches exactly at this value of {name}, so the derivatives by it are one-sided: they hold "
            "for the branch that is taken",
            RuntimeWarning,
            stacklevel=4,
        )
    if weak.any():
        warnings.warn(
            f"a limit is reached with a zero multiplier, so the derivatives by {name} are one-sided: they hold for "
            "changes that move away from it",
            RuntimeWarning,
            stacklevel=4,
        )
    states = answer.layout.shaped(x, STATES, 0, answer.controls.listed)
    parameters = answer.free_values(theta[count : count + free])
    return Sensitivity(cost[()], answer.shaped_controls(u), states, parameters, on_a_branch or bool(weak.any()))


def _response(answer: Answer, examined: Examination, entry: int | None, size: float) -> tuple[Any, ...]:
    """To an `entry` of x0; or to the pinned parameter, of which one unit is `size`."""
    passes, layout = examined.passes, answer.layout
    system, direction = examined.iterate.system, examined.iterate.direction
    iterate, form, stages = passes.iterate, passes.form, layout.stages
    # Stage -1 has the pin, and a defect for each entry of x0.
    place, index = (
        (form.constraints["limit"], (0, 0)) if entry is None else (passes.point, (0, 2 * layout.free + entry))
    )
    before, change = place[index], _HUGE * answer.scales[0 if entry is None else layout.free + entry]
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
    change *= size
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


def _recordings(answer: Answer) -> list[Recording]:
    return [path[0] for path in answer.tapes.paths] + [path[0] for path in answer.tapes.guests.values()]


def _with_moving_start(answer: Answer) -> Answer:
    """The solve needed no derivatives by x0, and may have none."""
    layout, form = answer.layout, answer.form
    q, p = layout.tables[0][layout.which[0], :2].tolist()
    entries = layout.tables[1][layout.which[0], q + p :].tolist()
    for recording in (recording for recording, _, stage in answer.tapes.paths if stage == 0):
        *rows, cost = lacks_derivatives(recording.program)
        if cost or any(lacks and entry not in answer.idle for lacks, entry in zip(rows, entries, strict=False)):
            raise NumericalError("the model takes a square root of zero at x0, so the answer has no derivative by it")
    return replace(answer, form=form.replace(fixed_from=q))


def _is_on_a_branch(answer: Answer, places: range, name: str) -> bool:
    """Whether a comparison of these passive inputs is tied. One that tests for equality leaves no derivative."""
    found = False
    for recording in _recordings(answer):
        program, code = recording.program, recording.program.code
        depends = reading(program, places)
        # NaN stands for what varies by stage.
        passive = [math.nan, *answer.passive[1:].tolist()]
        passive[: answer.form.data.shape[1]] = [math.nan] * answer.form.data.shape[1]
        values = replay(program, [math.nan] * program.inputs, passive, recording.constants.tolist())
        tied = set()
        for slot, (op, *arguments) in enumerate(code):
            if depends[slot] and op in (*_COMPARISONS, rules.fabs):
                a, b = values[arguments[0]], 0.0 if op is rules.fabs else values[arguments[1]]
                is_number = code[arguments[0]][0] not in (*_COMPARISONS, rules.select, rules.finite)
                tied |= {op} if a == b and is_number and arguments[:1] != arguments[1:] else set()
        if rules.eq in tied or is_pinned(program, places):
            raise ValueError(
                f"the model uses {name} as a plain number (as a count or an index, in a test for equality, or in code "
                "that cannot be followed), so there is no derivative by it"
            )
        found = found or bool(tied)
    return found


def _promoted(answer: Answer, places: range) -> Answer:
    """With a first free parameter that is pinned at zero. It moves these passive inputs along a direction, which
    follows the other passive inputs."""
    pin, old, first = np.zeros(1), answer.layout, len(answer.passive)

    def promoted(recording: Recording, key: Key) -> tuple[Recording, Key]:
        program = replace(recording.program, inputs=recording.program.inputs + 1, passives=first + len(places))
        writer = Writer(program, len(recording.constants))
        along, *writer.inputs = writer.inputs
        for k, place in enumerate(places):
            writer.passive[place] = writer.passive[place] + along * writer.passive[first + k]
        slots, guards = writer.copy(lambda slot: slot)
        outputs = [along] * (not key.final) + [slots[slot] for slot in program.outputs]
        recording = rewritten(recording, *writer.finished(outputs, guards))
        q, p = (key.q + 1, key.p) if key.q else (0, key.p + 1)
        return recording, key._replace(program=recording.program, q=q, p=p)

    paths = [(*promoted(recording, key), stage) for recording, key, stage in answer.tapes.paths]
    guests = {(i, pin.tobytes() + point): promoted(*path) for (i, point), path in answer.tapes.guests.items()}
    layout, limits = replace(old, free=old.free + 1), dict(answer.limits)
    _, lower, upper, _ = limits.get(FREE, Limit("", np.empty((1, 0)), np.empty((1, 0))))
    limits[FREE] = Limit("parameters", np.append(pin, lower)[None], np.append(pin, upper)[None])
    form = tabulate(layout, limits, answer.idle + 1, answer.form.data, answer.form.fixed_from + 1)

    rows, width = len(answer.point), answer.slacks.shape[1]
    point = np.zeros((rows, form.entries.shape[1]))
    point[:, 1 : 1 + answer.point.shape[1]] = answer.point
    slacks = np.zeros((rows, form.constraints.shape[1]), kkt.SLACK)
    own = int(answer.form.shapes["constraints"][0])
    slacks[1:, :width], slacks[0, 1 : 1 + own] = answer.slacks[1:], answer.slacks[0, :own]
    return replace(
        answer,
        tapes=Tapes(False, paths, guests),
        layout=layout,
        limits=limits,
        form=form,
        point=point,
        costates=np.hstack([np.zeros((rows, 1)), answer.costates]),
        slacks=slacks,
        scales=np.append(1.0, answer.scales),
        first_scales=np.append(1.0, answer.first_scales),
        passive=np.append(answer.passive, np.zeros(len(places))),
    )
