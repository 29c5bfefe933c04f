"""The recursion that keeps the active limits, and its feedback gains."""

from typing import Any

import numpy as np

from .._common import NumericalError
from .._transcription import CONTROLS, STATES
from .active import STRONGLY_ACTIVE, Examination
from .answer import Answer


def gains_at(answer: Answer) -> Any:
    """The matrices -E of that recursion. Free parameters stay as they are."""
    examined = Examination(answer.reopen(whole=True), answer.cost_scale, answer.tol)
    passes, layout = examined.passes, answer.layout
    factor_along_active(
        examined, (1e-8, 1e-10)
    )  # Gains are not refined, so a larger weight's rounding would stay in them.
    gains, counts = [], layout.counts[layout.which[:-1]]
    held = layout.take(examined.held(STRONGLY_ACTIVE), CONTROLS, 0, layout.stages - 1) != 0.0
    for k, (q, p) in enumerate(counts[:, [STATES, CONTROLS]].tolist(), 1):
        shape = passes.form.shapes[passes.form.kinds[k]]
        table = passes.work.gains[k, shape["p"] : shape["p"] * (shape["q"] + 1)].reshape(shape["p"], shape["q"])
        gains.append(np.where(held[k - 1, :p, None], 0.0, -table[:p, layout.free : layout.free + q]))
    same = len({each.shape for each in gains}) == 1 and not answer.controls.listed
    return np.array(gains) if same else gains


def factor_along_active(examined: Examination, deltas: tuple[float, ...] = (1e-10, 1e-8)) -> float:
    """Factor with the strongly active limits kept. Gives the shift that this needed, relative to the cost's scale."""
    examined.outweigh_curvature()
    for shift in (0.0, *10.0 ** np.arange(-10, 30, 2)):
        if any(examined.is_definite(delta, 0.0, shift * examined.cost_scale) for delta in deltas):
            return shift
    raise NumericalError("the recursion overflows at this point")
