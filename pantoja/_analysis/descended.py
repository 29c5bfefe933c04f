"""The answer of single shooting in the form of multiple shooting, which can explain it."""

from dataclasses import replace

import numpy as np

from adtape._calculus import Recording

from .. import _kkt as kkt
from .._common import Controls
from .._horizon import Planner
from .._model import START, Tapes, fixed_start, in_shooting_form
from .._stage import Key
from .._transcription import CONTROLS, STATES, UNKNOWNS, Layout, Limit, StageSizes, tabulate
from .answer import Answer
from .fitting import find_multipliers, scale_and_fit
from .outline import Outline


def answer_of_descent(
    tapes: Tapes,
    start: Recording | None,
    passive: np.ndarray,
    given: dict[str, np.ndarray],
    u: np.ndarray,
    states: np.ndarray | list[np.ndarray],
    rest: tuple[Controls, float, Outline, Planner, bool],
) -> Answer:
    """`start` is x0 as a function of the parameters, if it is one. Otherwise x0 ends `passive`."""
    controls, tol, outline, planner, native = rest
    stages, q0 = len(u), len(states[0])
    if isinstance(states, np.ndarray) and not np.ptp(given["sizes"]):
        distinct, which = [StageSizes(q0, u.shape[1], (q0,))], np.zeros(stages + 1, np.int8)
    else:
        sizes = [StageSizes(len(states[i]), int(p), (len(states[i + 1]),)) for i, p in enumerate(given["sizes"])]
        distinct = list(dict.fromkeys(sizes))
        which = np.array([*map(distinct.index, sizes), 0])
        width = max(map(len, states))
        states = np.array([np.pad(row, (0, width - len(row))) for row in states])
    which[-1] = len(distinct)
    layout = Layout(0, tapes.implicit, (*distinct, StageSizes(distinct[which[-2]].lengths[0], 0, (0,))), which)

    def reshaped(recording: Recording, key: Key) -> tuple[Recording, Key]:
        program = in_shooting_form(recording.program, 0, key.q, key.implicit, key.final)
        return replace(recording, program=program), Key(
            program, key.q, key.p + key.q * key.implicit, key.final, False, True
        )

    def moved(point: bytes, key: Key) -> bytes:
        split = 8 * key.q * key.implicit
        return point[split:] + point[:split]

    start = start or fixed_start(0, len(passive) - q0, q0)
    paths = [(start, Key(start.program, 0, 0, False, False, True), START)]
    paths += [(*reshaped(recording, key), stage) for recording, key, stage in tapes.paths]
    guests = {(i, moved(point, path[1])): reshaped(*path) for (i, point), path in tapes.guests.items()}
    limits = {CONTROLS: Limit.compact("bounds", given["lower"], given["upper"])} if len(given["lower"]) else {}
    idle = np.empty(0, int)
    form = tabulate(layout, limits, idle, given["data"], 0)
    point = np.zeros((stages + 2, form.entries.shape[1]))
    layout.put(point, STATES, 0, states)
    layout.put(point, CONTROLS, 0, u)
    if tapes.implicit:
        layout.put(point, UNKNOWNS, 0, states[1:])
    costates, slacks = (
        np.zeros((stages + 2, states.shape[1])),
        np.zeros((stages + 2, form.constraints.shape[1]), kkt.SLACK),
    )
    ones = np.ones(layout.entries)
    parts = Tapes(False, paths, guests), layout, limits, idle, form, passive, controls, point, costates, slacks
    return with_multipliers(Answer(*parts, ones, ones, 1.0, tol, outline, planner, native), rescale=True)


def with_multipliers(answer: Answer, rescale: bool = False) -> Answer:
    """The same point, with the multipliers that fit it best."""
    passes, cost_scale = answer.reopen(), answer.cost_scale
    if rescale:
        cost_scale = scale_and_fit(passes, answer.layout, answer.tol)
    else:
        find_multipliers(passes, cost_scale, answer.tol)
    iterate, measures = passes.iterate, passes.iterate.measures
    found = {"point": passes.point, "costates": iterate.costates, "slacks": iterate.slacks, "cost_scale": cost_scale}
    return replace(
        answer, **found, scales=measures["scale"].copy(), first_scales=measures["first_scale"].copy(), settled=True
    )
