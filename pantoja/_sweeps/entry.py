"""The one way into the sweeps, so that machine code is one function to compile, cache and load."""

import numpy as np

from .backward import sweep_back
from .forward import roll_out, substitute
from .layout import (
    BACKWARD,
    MULTIPLY,
    STEER,
    SUBSTITUTE,
    Given,
    Span,
    Work,
)
from .product import multiply
from .settings import (
    Settings,
)


def sweep(
    kind: int, work: Work, given: Given, settings: Settings, span: Span, rows: np.ndarray, tallies: np.ndarray
) -> tuple[int, int]:
    if kind == BACKWARD:
        return sweep_back(work, given, settings, span, tallies[0])
    if kind == SUBSTITUTE:
        return substitute(work, given, settings.forward, span, tallies[0])
    if kind == MULTIPLY:
        return multiply(work, given, settings, span, tallies[0])
    return roll_out(work, given, settings.forward, span, rows, tallies[0], kind == STEER)
